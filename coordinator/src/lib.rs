//! Starts and watches a run. The stable API is that of the `lsga` crate.
//!
//! Each module uses only those above it here:
//!
//! | Module | Job |
//! | --- | --- |
//! | [`run`] | What a run is: its configuration, its setup, each node's share of the plan, and fault scripts |
//! | [`trace`] | The merged trace: its chunks, their replay on the user's net, and their storage |
//! | [`expect`] | Expectations, and the judge that holds a trace against them |
//! | [`measure`] | Throughput, stalls and latencies over time |
//! | [`supervisor`] | **The core**, with no I/O: it hears reports and gives orders |
//! | [`handover`] | A stopped run's state as a file, and a new run's start from one |
//! | [`simulation`] | **A shell** that drives the core and the nodes in virtual time |
//! | [`report`] | One HTML page about a run, a sweep or a comparison |
//! | [`health`] | Which nodes and links of a live run are out, and the record of its faults |
//! | [`http`] | The API, the dashboard and the metrics, and the API's client |
//! | [`live`] | **A shell** that drives the core with sockets, files and processes |
//! | [`export`] | Reads a trace from anywhere, and writes it in other formats |
//! | [`deploy`] | Bundles for Compose, plain hosts and Kubernetes |

#![warn(missing_docs)]

pub mod deploy;
mod error;
pub mod expect;
pub mod export;
pub mod handover;
pub mod health;
pub mod http;
pub mod live;
pub mod measure;
pub mod report;
pub mod run;
pub mod simulation;
pub mod supervisor;
pub mod trace;
mod wording;

pub use error::{RunError, Transient};
