//! Reads a trace from a file, a directory or a live run, and filters, checks and converts it.

mod format;
mod perfetto;
mod record;
mod rows;
mod shiviz;
mod source;
mod viewer;
mod xes;

pub use format::Format;
pub use source::Source;
pub use viewer::{Filter, TraceError, Verdict, Viewer};
