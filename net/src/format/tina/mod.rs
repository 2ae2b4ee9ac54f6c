//! Tina's `.net` format, and the drawings of its editor.

mod drawing;
mod read;
mod syntax;
mod write;

pub(super) use drawing::{is_drawing, read as read_drawing};
pub(super) use read::read;
pub(super) use write::write;

pub(super) const KEYWORDS: [&str; 6] = ["tr", "pl", "net", "lb", "nt", "pr"];
