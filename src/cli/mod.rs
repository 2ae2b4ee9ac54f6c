//! The `lsga` command line.

mod budget;
mod check;
mod convert;
mod exit;
mod explore;
mod files;
mod plan;
mod trace;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Runs a Petri net as a distributed system.
#[derive(Debug, Parser)]
#[command(name = "lsga", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Say whether a net can be distributed, and what stands in the way
    Check(check::Args),
    /// Show the components that a net compiles to, and what they keep
    Plan(plan::Args),
    /// Prove a net equivalent to its plan, or to another net
    Verify(verify::Args),
    /// Count a net's states, and find its deadlocks and bounds
    Explore(explore::Args),
    /// Write a net in another format
    Convert(convert::Args),
    /// Follow, filter, check or export a trace
    Trace(trace::Args),
}

pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Check(args) => check::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Verify(args) => verify::run(args),
        Command::Explore(args) => explore::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Trace(args) => trace::run(args),
    };
    let exit = outcome.unwrap_or_else(|failure| {
        if !failure.message.is_empty() {
            eprintln!("error: {}", failure.message);
        }
        failure.exit
    });
    ExitCode::from(exit as u8)
}
