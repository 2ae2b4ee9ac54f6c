//! The formats with one line for each line of the trace.

use std::borrow::Cow;
use std::io::{self, Write};

use lsga_net::text::printable;

use super::format::{Entry, Export, ExportError, Format};
use super::record::Record;
use crate::wording;

/// Text, JSON Lines, CSV, or nothing at all.
pub(super) struct Rows {
    format: Option<Format>,
    has_cases: bool,
}

/// A spreadsheet would take a cell that starts with one of these for a formula, unless a quote comes first.
fn cell(text: &str) -> Cow<'_, str> {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}").into() } else { text.into() }
}

fn sequence_number(record: &Record) -> String {
    record.seq.map(|seq| seq.to_string()).unwrap_or_default()
}

fn kind(record: &Record) -> &'static str {
    if record.is_cancellation() {
        "cancel"
    } else if record.protocol {
        "protocol"
    } else if record.silent {
        "silent"
    } else {
        "visible"
    }
}

fn write_text(record: &Record, out: &mut dyn Write) -> io::Result<()> {
    let [time, node, name] = [&record.time, &record.node, record.name()].map(printable);
    write!(out, "{:>8}  {time}  {node:8} {name}", sequence_number(record))?;
    if record.is_cancellation() {
        write!(out, " (removes {}", wording::marking(&record.removed, 10))?;
        if !record.returned.is_empty() {
            write!(out, "; returns {}", wording::marking(&record.returned, 10))?;
        }
        write!(out, ")")?;
    } else if record.silent || record.protocol {
        write!(out, " ({})", kind(record))?;
    }
    if let Some(key) = record.case() {
        write!(out, "  case {}", printable(key))?;
    }
    writeln!(out)
}

impl Rows {
    pub fn new(format: Option<Format>) -> Self {
        Self { format, has_cases: false }
    }

    fn write_csv(&self, record: &Record, out: &mut dyn Write) -> Result<(), ExportError> {
        let seq = sequence_number(record);
        let mut cells = vec![
            seq.as_str(),
            &record.time,
            record.started.as_deref().unwrap_or_default(),
            &record.node,
            &record.component,
            record.transition(),
            record.label(),
            kind(record),
        ];
        if self.has_cases {
            cells.push(record.case().unwrap_or_default());
        } else if record.case().is_some() {
            let cause = "it has a case, and the table has no column for that, since the first line has none";
            return Err(ExportError::Record(cause.into()));
        }
        let cells: Vec<_> = cells.into_iter().map(cell).collect();
        let mut row = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
        row.write_record(cells.iter().map(|cell| cell.as_bytes())).map_err(io::Error::from)?;
        Ok(out.write_all(&row.into_inner().map_err(csv::IntoInnerError::into_error)?)?)
    }
}

impl Export for Rows {
    type Origin = ();

    fn begin(&mut self, has_cases: bool, out: &mut dyn Write) -> io::Result<()> {
        self.has_cases = has_cases;
        if self.format == Some(Format::Csv) {
            let case = if has_cases { ",case" } else { "" };
            writeln!(out, "seq,time,started,node,component,transition,label,kind{case}")?;
        }
        Ok(())
    }

    fn gap(&mut self, record: &Record, line: &str, out: &mut dyn Write) -> io::Result<()> {
        let [time, node] = [&record.time, &record.node].map(|text| printable(text));
        match self.format {
            Some(Format::Jsonl) => writeln!(out, "{}", line.trim()),
            Some(Format::Text) => {
                let counts = wording::marking(record.gap.iter().flatten(), 10);
                writeln!(out, "{:>8}  {time}  {node:8} a gap, with these firings: {counts}", "")
            }
            _ => Ok(()),
        }
    }

    fn entry(&mut self, entry: Entry<'_, ()>, out: &mut dyn Write) -> Result<(), ExportError> {
        if !entry.is_shown {
            return Ok(());
        }
        match self.format {
            None => Ok(()),
            Some(Format::Csv) => self.write_csv(entry.record, out),
            Some(Format::Text) => Ok(write_text(entry.record, out)?),
            Some(_) => Ok(writeln!(out, "{}", entry.line.trim())?),
        }
    }
}
