//! Runs a Petri net as a distributed system.

mod cli;

pub use cli::main;
