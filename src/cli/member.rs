//! `lsga node`, `lsga coordinator` and `lsga health`: the processes of a deployment.

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;

use lsga_coordinator::Transient;
use lsga_coordinator::deploy::{CREDENTIALS, STATE, prepare_working_directory};
use lsga_coordinator::handover::import_node;
use lsga_coordinator::live::{Serve, serve};
use lsga_coordinator::run::config;
use lsga_node::credentials::Credentials;
use lsga_node::shell::{self, Functions, Launch, NodeFile, health};

use super::exit::{Exit, Failure, Outcome};
use super::process::{GsoArgs, block_on, parse_address};

#[derive(Debug, clap::Args)]
pub struct MemberArgs {
    /// This member's folder, as `lsga deploy` wrote it
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// Where its journal is kept [default: FOLDER/state]
    #[arg(long, value_name = "DIR", env = "LSGA_DIR")]
    dir: Option<PathBuf>,
    /// Where its key and certificates are [default: FOLDER/credentials]
    #[arg(long, value_name = "DIR", env = "LSGA_CREDENTIALS")]
    credentials: Option<PathBuf>,
    /// The UDP address to listen on [default: as the folder says]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    gso: GsoArgs,
}

impl MemberArgs {
    fn directory(&self) -> PathBuf {
        self.dir.clone().unwrap_or_else(|| self.folder.join(STATE))
    }

    fn credentials(&self) -> PathBuf {
        self.credentials.clone().unwrap_or_else(|| self.folder.join(CREDENTIALS))
    }
}

#[derive(Debug, clap::Args)]
pub struct NodeArgs {
    #[command(flatten)]
    member: MemberArgs,
    /// Count the actions with this label that have begun and not ended as fired, without their work
    #[arg(long, value_name = "LABEL")]
    skip_held: Vec<String>,
    /// Started by `lsga run`, which pipes in the rest. The name is for those who list processes
    #[arg(long, value_name = "NAME", hide = true)]
    pub child: Option<String>,
}

#[derive(Debug, clap::Args)]
pub struct CoordinatorArgs {
    #[command(flatten)]
    member: MemberArgs,
    /// Serve the dashboard, API and metrics on this port or at this host:port [default: as the folder says]
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    ui: Option<SocketAddr>,
}

#[derive(Debug, clap::Args)]
pub struct HealthArgs {
    /// Where the node or coordinator keeps its journal
    #[arg(long, value_name = "DIR", env = "LSGA_DIR", default_value = STATE)]
    dir: PathBuf,
    /// Ask only whether it is running, as a probe that restarts it should. A node that waits for the
    /// coordinator then passes
    #[arg(long)]
    alive: bool,
}

/// Runs `lsga node`.
pub fn node(args: NodeArgs, functions: Functions) -> Outcome {
    if args.child.is_some() {
        return Ok(if block_on(shell::run_as_child(functions))? { Exit::Yes } else { Exit::RunFailed });
    }
    let NodeArgs { member: args, skip_held, .. } = args;
    let mut file = NodeFile::read(&args.folder).map_err(|cause| Failure::new(Exit::BadInput, cause))?;
    file.listen = args.listen.unwrap_or(file.listen);
    file.gso &= !args.gso.no_gso;
    let credentials = Credentials::read(&args.credentials())
        .map_err(|error| member_failure(error, |error| Failure::new(Exit::BadInput, error)))?;
    let work = prepare_working_directory(&args.folder, &args.directory())
        .map_err(|error| member_failure(error, Failure::from))?;
    config::anchor(&mut file.spec.actions, &work, &work)?;
    if file.spec.is_imported {
        import_node(&file.spec, &credentials.run, &args.folder, &args.directory())
            .map_err(|error| member_failure(error, Failure::from))?;
    }
    let launch = Launch { file, credentials, directory: args.directory(), skip_held };
    block_on(shell::run(launch, functions, std::future::pending()))
        .map_err(try_again)?
        .map_err(|error| member_failure(error, |error| Failure::new(Exit::RunFailed, error)))?;
    Ok(Exit::Yes)
}

/// Runs `lsga coordinator`.
pub fn coordinator(CoordinatorArgs { member, ui }: CoordinatorArgs) -> Outcome {
    let options = Serve {
        credentials: member.credentials(),
        directory: member.directory(),
        folder: member.folder,
        listen: member.listen,
        ui,
        no_gso: member.gso.no_gso,
    };
    block_on(serve(options)).map_err(try_again)?.map_err(|error| member_failure(error, Failure::from))?;
    Ok(Exit::Yes)
}

/// A service manager gives up on the usual exit codes, so those are only for a `lasting` cause.
fn member_failure<E: Transient + Display>(error: E, lasting: impl FnOnce(E) -> Failure) -> Failure {
    if error.is_transient() { Failure::new(Exit::TryAgain, error) } else { lasting(error) }
}

/// A runtime fails to start only for want of memory or descriptors.
fn try_again(failure: Failure) -> Failure {
    Failure { exit: Exit::TryAgain, ..failure }
}

/// Runs `lsga health`.
pub fn check_health(args: HealthArgs) -> Outcome {
    let checked = if args.alive { health::check_alive(&args.dir) } else { health::check(&args.dir) };
    checked.map(|()| Exit::Yes).map_err(|cause| Failure::new(Exit::No, cause))
}
