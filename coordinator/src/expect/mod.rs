//! Expectations: what a user says should be true of a run, and whether it was.

mod fault_log;
mod file;
mod judge;
mod verdict;

pub use fault_log::FaultSpan;
pub use file::Expectations;
pub(crate) use judge::{Ending, Judge};
pub use verdict::{Breach, Verdict, Verdicts};
