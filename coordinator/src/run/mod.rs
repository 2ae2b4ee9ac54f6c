//! What a run is, before anything starts: its configuration, its setup, its layout and its faults.

mod case_file;
mod case_layout;
pub mod config;
mod faults;
mod layout;
mod quantity;
mod setup;
mod shards;
mod toml_file;

pub use case_file::{CaseFile, Submission};
pub(crate) use faults::{Fault, FaultKind, Trigger};
pub use faults::{Faults, Horizon, Script, Stage};
pub use layout::Layout;
pub use quantity::{parse_bytes, parse_duration, parse_time_unit};
pub(crate) use setup::hex;
pub use setup::{Check, Keep, Overrides, Setup, fresh_seed, random_hex};
pub use shards::{MOST_SHARDS, ShardError};
pub(crate) use toml_file::{Time, TomlFile, unknown};
