//! The credentials of a deployment.

use std::io;
use std::path::{Path, PathBuf};

use lsga_node::NodeId;
use lsga_node::credentials::{Authority, Credentials};
use lsga_node::shell::read_versioned;

use super::bundle::Bundle;
use super::folders::Members;
use super::topology::COORDINATOR;
use crate::RunError;
use crate::live::{COORDINATOR_FILE, CoordinatorFile};
use crate::run::random_hex;

/// In a member's folder, where its key and certificates are by default.
pub const CREDENTIALS: &str = "credentials";

/// One authority's credentials, for each member in turn.
struct CredentialSet {
    members: Vec<Credentials>,
    is_new: bool,
}

/// A whole set in the members' directories is kept unless `renew`. Otherwise all are made anew, since the
/// authority's key is gone, but for the same run, so that its journals still fit.
fn find_or_issue(members: &[(NodeId, PathBuf)], renew: bool) -> io::Result<CredentialSet> {
    let found: Vec<Credentials> =
        members.iter().filter_map(|(_, directory)| Credentials::read(directory).ok()).collect();
    if !renew && found.len() == members.len() && found.iter().all(|one| one.has_same_authority(&found[0])) {
        return Ok(CredentialSet { members: found, is_new: false });
    }
    let run = match found.first() {
        Some(credentials) => credentials.run.clone(),
        None => random_hex::<8>()?,
    };
    let authority = Authority::new(&run)?;
    let issued = members.iter().map(|&(member, _)| authority.issue(member)).collect::<io::Result<_>>()?;
    Ok(CredentialSet { members: issued, is_new: true })
}

/// Each node, and last the coordinator.
pub(super) fn members(node_names: &[String]) -> impl Iterator<Item = (NodeId, &str)> {
    (0..).map(NodeId).zip(node_names.iter().map(String::as_str)).chain([(NodeId::COORDINATOR, COORDINATOR)])
}

/// Adds each member's credentials in its `directory`. Those of an earlier bundle in the same place are kept,
/// so that its run can go on.
pub(super) fn add(
    bundle: &mut Bundle,
    all: &Members<'_>,
    directory: impl Fn(&str) -> PathBuf,
) -> io::Result<Vec<Credentials>> {
    let directories: Vec<_> = members(&all.layout.setup.node_names)
        .map(|(id, name)| (id, bundle.directory().join(directory(name))))
        .collect();
    let set = find_or_issue(&directories, false)?;
    for (name, credentials) in all.names().zip(&set.members) {
        for (file, text, mode) in credentials.files() {
            bundle.add_credential(directory(name).join(file), text, mode);
        }
    }
    Ok(set.members)
}

/// Gives credentials to each member's folder under `folders`, and says whether any are new.
pub fn make_credentials(folders: &Path, renew: bool) -> Result<bool, RunError> {
    let path = folders.join(COORDINATOR).join(COORDINATOR_FILE);
    let file: CoordinatorFile = read_versioned(&path, CoordinatorFile::VERSION).map_err(RunError::Usage)?;
    let directories: Vec<_> = members(&file.setup.node_names)
        .map(|(id, name)| (id, folders.join(name).join(CREDENTIALS)))
        .collect();
    let set = find_or_issue(&directories, renew)?;
    if set.is_new {
        for ((_, directory), credentials) in directories.iter().zip(&set.members) {
            credentials.write(directory)?;
        }
    }
    Ok(set.is_new)
}

/// Copies one member's credentials, so that the key belongs to this process's user alone.
pub fn copy_credentials(from: &Path, to: &Path) -> Result<(), RunError> {
    let credentials = Credentials::read(from).map_err(|error| RunError::Usage(error.to_string()))?;
    Ok(credentials.write(to)?)
}
