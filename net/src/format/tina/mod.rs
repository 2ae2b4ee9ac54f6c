//! Tina's `.net` format.

mod read;
mod write;

pub(super) use read::read;
pub(super) use write::write;

pub(super) const KEYWORDS: [&str; 6] = ["tr", "pl", "net", "lb", "nt", "pr"];
