//! The members' folders, which are alike on every target.

use std::net::SocketAddr;
use std::path::Path;

use lsga_node::NodeId;
use lsga_node::shell::{Contact, NODE_FILE, NodeFile};
use lsga_node::spec::{Actions, Work};

use super::address::Address;
use super::bundle::{Bundle, OWNER_ONLY, PLAIN};
use super::topology::COORDINATOR;
use super::{Deployment, carried, keys};
use crate::RunError;
use crate::handover::{IMPORT_FILE, PartFile};
use crate::live::{COORDINATOR_FILE, CoordinatorFile, PLAN_FILE};
use crate::run::Layout;

/// In a member's folder, where its journal is by default.
pub const STATE: &str = "state";

/// The nodes and the coordinator of a deployment.
pub(super) struct Members<'a> {
    /// The deployment's name.
    pub deployment: String,
    pub layout: &'a Layout,
}

impl Members<'_> {
    /// Each node's name, and last the coordinator's.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        keys::members(&self.layout.setup.node_names).map(|(_, name)| name)
    }

    pub fn have_commands(&self) -> bool {
        let mut actions = self.layout.setup.actions.by_label.values();
        actions.any(|action| matches!(action.work, Some(Work::Command { .. } | Work::Worker { .. })))
    }
}

/// Where the members listen.
pub(super) struct Addresses {
    /// In the order of [`Members::names`].
    pub members: Vec<Address>,
    pub dashboard: SocketAddr,
}

/// The subcommand of `lsga` that runs a member.
pub(super) fn subcommand(member: &str) -> &'static str {
    if member == COORDINATOR { "coordinator" } else { "node" }
}

/// Adds a folder for each member, under `root`.
pub(super) fn add(
    bundle: &mut Bundle,
    deployment: &Deployment<'_>,
    layout: &Layout,
    root: &Path,
    addresses: &Addresses,
) -> Result<(), RunError> {
    let gso = deployment.topology.file.gso.unwrap_or(true);
    let address = |member: NodeId| &addresses.members[member.index().min(layout.shares.len())];
    let contact =
        |id| Contact { id, name: layout.name(id).to_owned(), address: Some(address(id).public.clone()) };
    for spec in layout.specs(false) {
        let folder = root.join(&spec.name);
        let mode = mode_for(&spec.actions);
        let contacts = layout.peers(spec.id).chain([NodeId::COORDINATOR]).map(contact).collect();
        carried::add(bundle, &folder, &spec.actions, deployment.actions_home)?;
        let file = NodeFile::new(address(spec.id).listen, gso, contacts, spec);
        bundle.add_json(folder.join(NODE_FILE), &file, mode)?;
    }

    let folder = root.join(COORDINATOR);
    if let Some(parts) = deployment.import.map(|import| import.cut(layout)) {
        // These hold the cases' data.
        for (name, part) in layout.setup.node_names.iter().zip(parts.nodes) {
            bundle.add_json(root.join(name).join(IMPORT_FILE), &PartFile::new(part), OWNER_ONLY)?;
        }
        bundle.add_json(folder.join(IMPORT_FILE), &PartFile::new(parts.coordinator), OWNER_ONLY)?;
    }
    let file = CoordinatorFile {
        version: CoordinatorFile::VERSION,
        listen: address(NodeId::COORDINATOR).listen,
        gso,
        ui: addresses.dashboard,
        addresses: layout.nodes().map(|node| address(node).public.clone()).collect(),
        setup: layout.setup.clone(),
    };
    bundle.add_json(folder.join(COORDINATOR_FILE), &file, mode_for(&layout.setup.actions))?;
    let mut plan = Vec::new();
    layout.plan.write_json(&mut plan)?;
    bundle.add(folder.join(PLAN_FILE), plan, PLAIN);
    Ok(())
}

/// An action's URL or headers may hold a secret.
fn mode_for(actions: &Actions) -> u32 {
    let has_post = actions.by_label.values().any(|action| matches!(action.work, Some(Work::Post { .. })));
    if has_post { OWNER_ONLY } else { PLAIN }
}
