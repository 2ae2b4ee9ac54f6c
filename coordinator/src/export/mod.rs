//! Reads a trace from a file, a directory or a live run, and filters, checks and converts it.

mod check;
mod expectations;
mod filter;
mod format;
mod perfetto;
mod record;
mod rows;
mod shiviz;
mod source;
mod spill;
mod viewer;
mod xes;

pub use check::{CaseRules, Verdict};
pub use expectations::TraceJudge;
pub(crate) use filter::CasePattern;
pub use filter::Filter;
pub use format::Format;
pub use source::Source;
pub use viewer::{Finding, TraceError, Viewer};
