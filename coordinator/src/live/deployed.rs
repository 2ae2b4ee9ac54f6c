//! The coordinator of a deployed run. Others start it and the nodes, in any order.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use lsga_node::NodeId;
use lsga_node::credentials::Credentials;
use lsga_node::shell::{health, read_versioned};
use lsga_node::transport::{Mesh, MeshConfig};
use serde::{Deserialize, Serialize};

use super::console::{Console, Show};
use super::core::{Core, Handle};
use super::directory::{RunDirectory, read_layout};
use super::driver::Driver;
use super::local::describe;
use crate::RunError;
use crate::api::{self, Listen};
use crate::setup::Setup;
use crate::supervisor::Rules;

pub const COORDINATOR_FILE: &str = "coordinator.json";
pub const PLAN_FILE: &str = "plan.json";

/// The contents of `coordinator.json`, which lies beside the plan.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CoordinatorFile {
    pub version: u32,
    pub listen: SocketAddr,
    pub gso: bool,
    /// Where the dashboard and the API listen.
    pub ui: SocketAddr,
    /// Each node's `host:port`.
    pub addresses: Vec<String>,
    pub setup: Setup,
}

impl CoordinatorFile {
    pub const VERSION: u32 = 1;
}

#[derive(Debug, Clone)]
pub struct Serve {
    pub folder: PathBuf,
    pub credentials: PathBuf,
    pub directory: PathBuf,
    /// These override the folder's.
    pub listen: Option<SocketAddr>,
    pub ui: Option<SocketAddr>,
    pub no_gso: bool,
}

/// Runs until SIGTERM or SIGINT. The nodes go on without it.
pub async fn serve(options: Serve) -> Result<(), RunError> {
    let path = options.folder.join(COORDINATOR_FILE);
    let file: CoordinatorFile = read_versioned(&path, CoordinatorFile::VERSION).map_err(RunError::Usage)?;
    let layout = Arc::new(read_layout(&options.folder.join(PLAN_FILE), file.setup, &path)?);
    let credentials =
        Credentials::read(&options.credentials).map_err(|error| RunError::Usage(error.to_string()))?;
    let directory = RunDirectory::open(Some(&options.directory))?;
    if let Some(stored) = directory.stored()? {
        let differences = [
            ("another plan", stored.layout.digest != layout.digest),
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
    let listener = Listen { address: Some(options.ui.unwrap_or(file.ui)), is_public: true }.bind().await?;
    let rules = Rules { deployed: true, stay: true, ..Rules::default() };
    let (supervisor, store) = directory.begin(&credentials.run, &layout, None, rules)?;
    let mut mesh = Mesh::bind(MeshConfig {
        id: NodeId::COORDINATOR,
        name: layout.name(NodeId::COORDINATOR),
        credentials: &credentials,
        listen: options.listen.unwrap_or(file.listen),
        peers: layout.nodes().map(|node| (node, layout.name(node).to_owned())).collect(),
        frame_bytes: layout.tuning.frame_bytes,
        gso: file.gso && !options.no_gso,
    })?;
    layout.nodes().zip(file.addresses).for_each(|(node, address)| mesh.set_address(node, address, true));

    let (handle, calls) = Handle::new();
    let server =
        api::Server::start(listener, handle, api::lasting_token(directory.path())?, directory.path())?;
    let mut console = Console::new(layout.clone(), Show::Log);
    console.note(&format!("Coordinating {}", describe(&layout, "node", "nodes")));
    console.note(&format!(
        "The dashboard is at {}; `lsga status --link` gives a link that can control it.",
        server.url()
    ));
    tokio::spawn(health::keep_alive(options.directory));
    let mut driver = Driver::new(Core::new(supervisor, store, mesh), calls, console)?;
    let ended = driver.drive().await;
    driver.shut_down().await;
    server.stop().await;
    ended.map(drop)
}
