//! Cases: tokens with identity and data.

mod data;
mod guard;
mod key;

pub use data::{Data, DataError, MOST_DATA_BYTES, MOST_DATA_DEPTH};
pub use guard::{Guard, GuardError, MOST_GUARD_BYTES};
pub use key::{CaseId, CaseKey, KeyError, MOST_KEY_BYTES};
