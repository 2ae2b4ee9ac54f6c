//! The arguments that name a net, and where output goes.
