//! The record of a run's faults: those that were injected, and those that the coordinator has seen.

use std::path::{Path, PathBuf};

use lsga_node::WallTime;
use lsga_node::journal::replace_file;
use lsga_node::shell::read_versioned;
use serde::{Deserialize, Serialize};

use crate::trace::format_time;

const VERSION: u32 = 1;
/// In a run's directory.
const FILE: &str = "coordinator/incidents.json";
/// An endless run keeps its latest incidents.
const MOST_KEPT: usize = 1000;

/// How an [`Incident`] is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum IncidentKind {
    /// A script injected it.
    Injected,
    /// A node stopped acknowledging.
    Silent,
    /// A node's process or connection ended.
    Down,
    /// Two nodes that answer the coordinator did not reach each other.
    Cut,
}

/// One fault, for as long as it lasted.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Incident {
    /// Rises by one with each incident of the run.
    pub number: u64,
    /// How it is known.
    pub kind: IncidentKind,
    /// For a person.
    pub text: String,
    /// The members that it struck.
    pub nodes: Vec<String>,
    /// In RFC 3339, by the coordinator's clock.
    pub began: String,
    /// `None` while it lasts.
    pub ended: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct IncidentFile {
    version: u32,
    saved: String,
    incidents: Vec<Incident>,
}

fn read_file(path: &Path) -> Result<IncidentFile, String> {
    if path.exists() { read_versioned(path, VERSION) } else { Ok(IncidentFile::default()) }
}

/// The incidents of the run in `directory`, oldest first. The error names the file and the cause.
pub fn read_incidents(directory: &Path) -> Result<Vec<Incident>, String> {
    Ok(read_file(&directory.join(FILE))?.incidents)
}

/// The run does not depend on it, so trouble with its file is only logged.
pub(super) struct IncidentLog {
    path: PathBuf,
    incidents: Vec<Incident>,
    is_saved: bool,
    has_warned: bool,
}

impl IncidentLog {
    /// What an earlier coordinator left open is known to have lasted only until it last wrote.
    pub fn open(directory: &Path) -> Self {
        let path = directory.join(FILE);
        let IncidentFile { saved, mut incidents, .. } = read_file(&path).unwrap_or_else(|cause| {
            tracing::warn!("the record of faults starts anew: {cause}");
            IncidentFile::default()
        });
        for incident in &mut incidents {
            incident.ended.get_or_insert_with(|| saved.clone());
        }
        Self { path, incidents, is_saved: true, has_warned: false }
    }

    pub fn incidents(&self) -> &[Incident] {
        &self.incidents
    }

    /// Returns the incident's number.
    pub fn begin(&mut self, kind: IncidentKind, text: String, nodes: Vec<String>, began: WallTime) -> u64 {
        let number = self.incidents.last().map_or(0, |last| last.number.wrapping_add(1));
        if self.incidents.len() >= MOST_KEPT {
            let oldest_ended = self.incidents.iter().position(|incident| incident.ended.is_some());
            self.incidents.remove(oldest_ended.unwrap_or(0));
        }
        self.incidents.push(Incident { number, kind, text, nodes, began: format_time(began), ended: None });
        self.is_saved = false;
        number
    }

    pub fn end(&mut self, number: u64, ended: WallTime) {
        if let Some(incident) = self.incidents.iter_mut().rfind(|incident| incident.number == number) {
            incident.ended = Some(format_time(ended));
            self.is_saved = false;
        }
    }

    /// Writes the file if anything has changed.
    pub fn save(&mut self, now: WallTime) {
        if std::mem::replace(&mut self.is_saved, true) {
            return;
        }
        let file =
            IncidentFile { version: VERSION, saved: format_time(now), incidents: self.incidents.clone() };
        let bytes = serde_json::to_vec(&file).map_err(std::io::Error::other);
        if let Err(error) = bytes.and_then(|bytes| replace_file(&self.path, &bytes, 0o666, false))
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!("cannot keep the record of faults in {}: {error}", self.path.display());
        }
    }
}
