//! Tells which nodes and links of a live run are out, and keeps a record of its faults.
//!
//! One sign serves for every cause: what was sent is not acknowledged. The coordinator sends each node a
//! heartbeat, and nodes report the same of their own links. The supervisor is only read from here, so a
//! false alarm cannot change the run.

mod incidents;
mod monitor;

pub use incidents::{Incident, IncidentKind, read_incidents};
pub(crate) use monitor::{Monitor, News};
