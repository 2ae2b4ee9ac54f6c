//! The `lsga` binary as its users meet it, with real processes, sockets and signals.

mod actions;
mod analysis;
mod api_limits;
mod browser;
mod bundles;
mod checkout;
mod control;
mod corpus;
mod crashes;
mod deploy;
mod docker;
mod docs;
mod faults;
mod install;
mod journals;
mod manual;
mod members;
mod outputs;
mod posts;
mod processes;
mod run;
mod security;
mod stored;
mod streams;
mod support;
mod traces;
