//! The credentials of a deployed cluster.

use std::io;
use std::path::{Path, PathBuf};

use lsga_node::NodeId;
use lsga_node::credentials::{Authority, Credentials};
use lsga_node::shell::read_versioned;

use super::topology::COORDINATOR;
use crate::RunError;
use crate::live::{COORDINATOR_FILE, CoordinatorFile};
use crate::setup::random_hex;

pub const CREDENTIALS: &str = "credentials";

/// Each member's credentials, and whether they are new. A whole set is kept unless `renew`. Otherwise all
/// are made anew, since the authority's key is gone, but for the same run, so that its journals still fit.
pub(super) fn ensure(members: &[(NodeId, PathBuf)], renew: bool) -> io::Result<(Vec<Credentials>, bool)> {
    let found: Vec<Credentials> =
        members.iter().filter_map(|(_, directory)| Credentials::read(directory).ok()).collect();
    if !renew && found.len() == members.len() && found.iter().all(|one| one.has_same_authority(&found[0])) {
        return Ok((found, false));
    }
    let authority = Authority::new(&found.first().map_or_else(random_hex::<8>, |one| Ok(one.run.clone()))?)?;
    let issue = |(member, directory): &(NodeId, PathBuf)| {
        let credentials = authority.issue(*member)?;
        credentials.write(directory).map(|()| credentials)
    };
    Ok((members.iter().map(issue).collect::<io::Result<_>>()?, true))
}

pub(super) fn members(node_names: &[String]) -> impl Iterator<Item = (NodeId, &str)> {
    (0..).map(NodeId).zip(node_names.iter().map(String::as_str)).chain([(NodeId::COORDINATOR, COORDINATOR)])
}

/// Gives credentials to each member's folder under `cluster`, and says whether any are new.
pub fn make_credentials(cluster: &Path, renew: bool) -> Result<bool, RunError> {
    let path = cluster.join(COORDINATOR).join(COORDINATOR_FILE);
    let file: CoordinatorFile = read_versioned(&path, CoordinatorFile::VERSION).map_err(RunError::Usage)?;
    let directories =
        members(&file.setup.node_names).map(|(id, name)| (id, cluster.join(name).join(CREDENTIALS)));
    Ok(ensure(&directories.collect::<Vec<_>>(), renew)?.1)
}
