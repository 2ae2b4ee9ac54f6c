//! A trace in the formats of other tools. Each is written as it streams past.

use std::io::{self, Write};

use super::record::Record;

/// What a trace can be written as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// A line for people.
    Text,
    /// JSON Lines, as they were read.
    Jsonl,
    /// A table with a header.
    Csv,
    /// Trace events with flow arrows.
    Perfetto,
    /// An event log for process mining.
    Xes,
    /// A log with vector clocks.
    Shiviz,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum ExportError {
    /// The line lacks something that this format needs.
    #[error("{0}")]
    Record(String),
    #[error(transparent)]
    Output(#[from] io::Error),
}

pub(super) struct Entry<'a, Origin> {
    pub record: &'a Record,
    pub line: &'a str,
    /// The firings whose tokens this one took, if the net is known.
    pub makers: &'a [Origin],
    /// One that the filter hides still passes its causes on.
    pub is_shown: bool,
    /// It is the first line of its case, which is known only with the net.
    pub starts_case: bool,
}

pub(super) trait Export {
    /// What later firings need to know of this one.
    type Origin: Clone;

    fn begin(&mut self, has_cases: bool, out: &mut dyn Write) -> io::Result<()>;

    fn entry(
        &mut self,
        entry: Entry<'_, Self::Origin>,
        out: &mut dyn Write,
    ) -> Result<Self::Origin, ExportError>;

    /// A stretch of firings whose order is not known. Most formats have no way to show one.
    fn gap(&mut self, _record: &Record, _line: &str, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }

    fn end(&mut self, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }
}
