//! How a node learns who it is: from a deployed folder, or from the `lsga run` that started it.

use std::io::{self, Read};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::credentials::Credentials;
use crate::spec::NodeSpec;
use crate::{NodeId, codec};

/// The name of the [`NodeFile`] in a deployed node's folder.
pub const NODE_FILE: &str = "node.json";
const NODE_FILE_VERSION: u32 = 2;

/// Another member that a node talks to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contact {
    /// Its number in the run.
    pub id: NodeId,
    /// Its name, for logs.
    pub name: String,
    /// `host:port`. In a local run, the coordinator hands out the nodes' addresses.
    pub address: Option<String>,
}

/// The contents of `node.json`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeFile {
    /// Of this format. Version 1 lacks only fields that have defaults.
    pub version: u32,
    /// The UDP address to listen on.
    pub listen: SocketAddr,
    /// Whether to send several datagrams in one system call.
    pub gso: bool,
    /// The coordinator, and the peers with which there is a channel.
    pub contacts: Vec<Contact>,
    /// What the node runs.
    pub spec: NodeSpec,
}

impl NodeFile {
    /// A file of the present version.
    pub fn new(listen: SocketAddr, gso: bool, contacts: Vec<Contact>, spec: NodeSpec) -> Self {
        Self { version: NODE_FILE_VERSION, listen, gso, contacts, spec }
    }

    /// Reads the file in a node's folder. The error names the file and the cause.
    pub fn read(folder: &Path) -> Result<Self, String> {
        read_versioned(&folder.join(NODE_FILE), NODE_FILE_VERSION)
    }
}

/// Reads a JSON file that has a `version`, unless that is newer than `known`.
pub fn read_versioned<T: serde::de::DeserializeOwned>(path: &Path, known: u32) -> Result<T, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let failed = |cause: &dyn std::fmt::Display| format!("{}: {cause}", path.display());
    let bytes = std::fs::read(path).map_err(|error| failed(&error))?;
    let Versioned { version } = serde_json::from_slice(&bytes).map_err(|error| failed(&error))?;
    if version > known {
        let cause =
            format!("it has format version {version}, and this lsga reads up to {known}; use a newer lsga");
        return Err(failed(&cause));
    }
    serde_json::from_slice(&bytes).map_err(|error| failed(&error))
}

/// All that a node is started with.
#[derive(Debug, Serialize, Deserialize)]
pub struct Launch {
    /// Its program and its contacts.
    pub file: NodeFile,
    /// Its key and certificates.
    pub credentials: Credentials,
    /// Where the journal is.
    pub directory: PathBuf,
    /// Held actions with these labels count as fired without their work.
    pub skip_held: Vec<String>,
}

impl Launch {
    /// The form in which a parent pipes this to its child, which keeps a local run's keys off the disk.
    pub fn to_pipe(&self) -> Vec<u8> {
        let body = codec::encode(self);
        [&(body.len() as u64).to_le_bytes()[..], &body].concat()
    }

    /// Reads what [`Launch::to_pipe`] wrote, and no more.
    pub fn from_pipe(mut pipe: impl Read) -> io::Result<Self> {
        let mut length = [0; 8];
        pipe.read_exact(&mut length)?;
        let mut body = Vec::new();
        pipe.take(u64::from_le_bytes(length)).read_to_end(&mut body)?;
        codec::decode(&body).map_err(io::Error::other)
    }
}
