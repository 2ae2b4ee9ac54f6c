//! The `lsga` binary as its users meet it, with real processes, sockets and signals.

mod actions;
mod analysis;
mod browser;
mod control;
mod corpus;
mod crashes;
mod deploy;
mod docker;
mod faults;
mod install;
mod journals;
mod manual;
mod outputs;
mod run;
mod security;
mod stored;
mod support;
mod traces;
