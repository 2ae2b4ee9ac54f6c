//! The coordinator of a deployed run. Others start it and the nodes, in any order.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;

use lsga_node::NodeId;
use lsga_node::credentials::Credentials;
use lsga_node::shell::{health, read_versioned};
use lsga_node::transport::{Mesh, MeshConfig};
use serde::{Deserialize, Serialize};

use super::console::{Console, Show};
use super::directory::{RunDirectory, read_layout};
use super::driver::Driver;
use super::local::describe;
use super::resume::CaseFiles;
use crate::RunError;
use crate::Transient;
use crate::handover::read_part;
use crate::http::{self, Listen};
use crate::http::{Core, Handle};
use crate::run::Setup;
use crate::supervisor::Rules;

/// In the coordinator's folder, its [`CoordinatorFile`].
pub const COORDINATOR_FILE: &str = "coordinator.json";
/// In the coordinator's folder, the plan.
pub const PLAN_FILE: &str = "plan.json";

/// The contents of `coordinator.json`, which lies beside the plan.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CoordinatorFile {
    /// Of this file's format.
    pub version: u32,
    /// The UDP address that the nodes dial.
    pub listen: SocketAddr,
    /// Whether to send several datagrams in one call.
    pub gso: bool,
    /// Where the dashboard and the API listen.
    pub ui: SocketAddr,
    /// Each node's `host:port`.
    pub addresses: Vec<String>,
    /// The placement and the settings of the run.
    pub setup: Setup,
}

impl CoordinatorFile {
    /// The format that is written, and the newest that is read.
    pub const VERSION: u32 = 2;
}

/// How to start a deployed coordinator.
#[derive(Debug, Clone)]
pub struct Serve {
    /// Its folder of the bundle.
    pub folder: PathBuf,
    /// Where its key and certificates are.
    pub credentials: PathBuf,
    /// Where its journal and the trace are kept.
    pub directory: PathBuf,
    /// Overrides the folder's UDP address.
    pub listen: Option<SocketAddr>,
    /// Overrides the folder's address for the dashboard.
    pub ui: Option<SocketAddr>,
    /// Sends each datagram by itself, whatever the folder says.
    pub no_gso: bool,
}

/// Runs until SIGTERM or SIGINT. The nodes go on without it.
pub async fn serve(options: Serve) -> Result<(), RunError> {
    let path = options.folder.join(COORDINATOR_FILE);
    let file: CoordinatorFile = read_versioned(&path, CoordinatorFile::VERSION).map_err(RunError::Usage)?;
    let layout = Arc::new(read_layout(&options.folder.join(PLAN_FILE), file.setup, &path)?);
    let credentials = Credentials::read(&options.credentials).map_err(|error| {
        if error.is_transient() { RunError::Io(error) } else { RunError::Usage(error.to_string()) }
    })?;
    let directory = RunDirectory::open(Some(&options.directory))?;
    if let Some(stored) = directory.stored()? {
        let differences = [
            ("another plan", stored.layout.digest != layout.digest),
            ("a run with another check", stored.layout.setup.check != layout.setup.check),
            ("another run", stored.run != credentials.run),
            ("a run that keeps another share of its trace", stored.layout.setup.keep != layout.setup.keep),
        ];
        if let Some((what, _)) = differences.iter().find(|(_, differs)| *differs) {
            return Err(RunError::Failed(format!(
                "{} belongs to {what}; use a new directory",
                directory.path().display()
            )));
        }
    }
    let ui = options.ui.unwrap_or(file.ui);
    let listen = Listen { address: Some(ui), is_public: true };
    let listener = listen.bind().await.map_err(|error| with_cause(error, ui))?;
    let rules = Rules { deployed: true, stay: true, ..Rules::default() };
    let (mut supervisor, store) =
        directory.begin(&credentials.run, &layout, None, CaseFiles::default(), rules)?;
    if supervisor.lacks_import() {
        supervisor.import(&read_part(&options.folder)?)?;
    }
    let mut mesh = Mesh::bind(MeshConfig {
        id: NodeId::COORDINATOR,
        name: layout.name(NodeId::COORDINATOR),
        credentials: &credentials,
        listen: options.listen.unwrap_or(file.listen),
        peers: layout.nodes().map(|node| (node, layout.name(node).to_owned())).collect(),
        frame_bytes: layout.tuning.frame_bytes,
        gso: file.gso && !options.no_gso,
    })?;
    for (node, address) in layout.nodes().zip(file.addresses) {
        mesh.set_address(node, address, true);
    }

    let (handle, calls) = Handle::new();
    let server =
        http::Server::start(listener, handle, http::lasting_token(directory.path())?, directory.path())?;
    let mut console = Console::new(layout.clone(), Show::Log);
    console.note(&format!("Coordinating {}", describe(&layout, "node", "nodes")));
    console.note(&format!(
        "The dashboard is at {}; `lsga status --link` gives a link that can control it.",
        server.url()
    ));
    tokio::spawn(health::keep_alive(options.directory, Arc::default()));
    let mut driver = Driver::new(Core::new(supervisor, store, mesh, directory.path()), calls, console)?;
    let ended = driver.drive().await;
    driver.shut_down().await;
    server.stop().await;
    ended.map(drop)
}

/// To a local run, any address that it cannot serve on is a wrong flag. Here it may be busy or not yet
/// assigned, which a second attempt shows.
fn with_cause(refusal: RunError, address: SocketAddr) -> RunError {
    match TcpListener::bind(address) {
        Err(cause) if !cause.is_transient() => refusal,
        _ => io::Error::new(io::ErrorKind::AddrInUse, refusal.to_string()).into(),
    }
}
