//! Nets beyond the paper's in the simulator: with inhibitor and reset arcs, with times, and with colours.

mod arcs;
mod colours;
mod support;
mod times;
