//! The `lsga` command line.

mod budget;
mod cases;
mod check;
mod control;
mod convert;
mod deploy;
mod examples;
mod exit;
mod experiment;
mod explore;
mod files;
mod handover;
mod logging;
mod member;
mod notes;
mod outputs;
mod plan;
mod process;
mod run;
mod scenario;
mod simulate;
mod sweep;
mod trace;
mod verify;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use exit::{Exit, Outcome};
use logging::LogArgs;
use lsga_node::shell::Functions;
use lsga_node::shell::output::Stream;
use tracing::Level;

const NAME: &str = "lsga";

/// Runs a Petri net as a distributed system.
#[derive(Debug, Parser)]
#[command(name = NAME, version, after_help = "To begin: lsga run example:order")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logging: LogArgs,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a net as processes that post tokens to each other over QUIC
    Run(run::Args),
    /// Run a net in one process, with virtual time, network and disks, and compare many such runs
    Simulate(simulate::Args),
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
    #[command(flatten)]
    Cases(cases::Command),
    #[command(flatten)]
    Control(control::Command),
    /// Write a stopped run's tokens, cases and held actions to a file, from which another run can go on
    Export(handover::ExportArgs),
    #[command(flatten)]
    Deploy(deploy::Command),
    /// Be one node of a deployment
    Node(member::NodeArgs),
    /// Be the coordinator of a deployment
    Coordinator(member::CoordinatorArgs),
    /// Exit with 0 if a deployed node or coordinator is alive
    Health(member::HealthArgs),
    /// List, print or write out the example nets and scripts
    Examples(examples::Args),
    /// Print the script that completes lsga's commands in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command that `arguments` name, with `functions` bound to their labels.
pub fn main(arguments: Vec<OsString>, functions: Functions) -> ExitCode {
    let exit = dispatch(Cli::parse_from(arguments), functions).unwrap_or_else(|failure| {
        if !failure.message.is_empty() {
            Stream::Stderr.print(&format!("error: {}\n", failure.message));
        }
        failure.exit
    });
    Stream::Stderr.drain();
    ExitCode::from(exit as u8)
}

fn dispatch(Cli { command, logging }: Cli, functions: Functions) -> Outcome {
    let is_service =
        matches!(command, Command::Coordinator(_) | Command::Node(member::NodeArgs { child: None, .. }));
    logging.install(if is_service { Level::INFO } else { Level::WARN });
    let bound_labels: Vec<&str> = functions.keys().map(String::as_str).collect();
    match command {
        Command::Run(args) => run::run(args, &bound_labels, &logging),
        Command::Simulate(args) => simulate::run(args, &bound_labels),
        Command::Check(args) => check::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Verify(args) => verify::run(args),
        Command::Explore(args) => explore::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Trace(args) => trace::run(args),
        Command::Cases(command) => cases::run(command),
        Command::Control(command) => control::run(command),
        Command::Export(args) => handover::export(args),
        Command::Deploy(command) => deploy::run(command, &bound_labels),
        Command::Node(args) => member::node(args, functions),
        Command::Coordinator(args) => member::coordinator(args),
        Command::Health(args) => member::check_health(args),
        Command::Examples(args) => examples::run(args),
        Command::Completions { shell } => {
            // The generator panics if it cannot write.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), NAME, &mut script);
            Ok(io::stdout().write_all(&script).map(|()| Exit::Yes)?)
        }
    }
}
