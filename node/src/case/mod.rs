//! Cases: tokens with identity and data.

mod credit;
mod data;
mod guard;
mod key;
mod stream;
mod view;

pub use credit::Credit;
pub use data::{Data, DataError, MOST_DATA_BYTES, MOST_DATA_DEPTH};
pub use guard::{Guard, GuardError, MOST_GUARD_BYTES};
pub use key::{CaseId, CaseKey, KeyError, MOST_KEY_BYTES};
pub use stream::{CaseFailure, Content, Cursor, Item, Position, RolledBack, Segment, Stream, TokenGroup};
pub use view::{CaseView, Wait};
