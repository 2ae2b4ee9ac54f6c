//! `lsga node`, `lsga coordinator` and `lsga health`: the processes of a cluster.

use std::net::SocketAddr;
use std::path::PathBuf;

use lsga_coordinator::actions;
use lsga_coordinator::deploy::{CREDENTIALS, FILES, STATE};
use lsga_coordinator::live::{Serve, serve};
use lsga_node::credentials::Credentials;
use lsga_node::shell::{self, Functions, Launch, NodeFile, health};
use tokio::runtime::Runtime;

use super::exit::{Exit, Failure, Outcome};
use super::run::parse_address;

#[derive(Debug, clap::Args)]
pub struct GsoArgs {
    /// Send each datagram by itself, for network cards and tunnels that drop segmented ones
    #[arg(long, env = "LSGA_NO_GSO", value_parser = clap::builder::FalseyValueParser::new())]
    pub no_gso: bool,
}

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
}

/// One thread, since a hand-off between threads costs more than a whole hop.
pub fn runtime() -> Result<Runtime, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| Failure::new(Exit::RunFailed, format!("cannot start the runtime: {error}")))
}

pub fn block_on<T>(work: impl Future<Output = T>) -> Result<T, Failure> {
    let runtime = runtime()?;
    let result = runtime.block_on(work);
    // A name lookup or a POST may still be blocked.
    runtime.shutdown_background();
    Ok(result)
}

pub fn node(args: NodeArgs, functions: Functions) -> Outcome {
    if args.child.is_some() {
        return Ok(if block_on(shell::run_as_child(functions))? { Exit::Yes } else { Exit::RunFailed });
    }
    let args = args.member;
    let mut file = NodeFile::read(&args.folder).map_err(|cause| Failure::new(Exit::BadInput, cause))?;
    (file.listen, file.gso) = (args.listen.unwrap_or(file.listen), file.gso && !args.gso.no_gso);
    let credentials =
        Credentials::read(&args.credentials()).map_err(|cause| Failure::new(Exit::BadInput, cause))?;
    actions::anchor(&mut file.spec.actions, &args.folder.join(FILES), &args.folder.join(FILES))?;
    let launch = Launch { file, credentials, directory: args.directory() };
    block_on(shell::run(launch, functions, std::future::pending()))?
        .map_err(|error| Failure::new(Exit::RunFailed, error))?;
    Ok(Exit::Yes)
}

pub fn coordinator(args: CoordinatorArgs) -> Outcome {
    let CoordinatorArgs { member, ui } = args;
    let (credentials, directory) = (member.credentials(), member.directory());
    let (folder, listen, no_gso) = (member.folder, member.listen, member.gso.no_gso);
    block_on(serve(Serve { folder, credentials, directory, listen, ui, no_gso }))??;
    Ok(Exit::Yes)
}

pub fn check_health(args: HealthArgs) -> Outcome {
    health::check(&args.dir).map(|()| Exit::Yes).map_err(|cause| Failure::new(Exit::No, cause))
}
