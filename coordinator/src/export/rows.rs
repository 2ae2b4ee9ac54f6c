//! The formats with one line for each firing.

use std::borrow::Cow;
use std::io::{self, Write};

use lsga_net::text::printable;

use super::format::{Entry, Export, ExportError, Format};

/// Text, JSON Lines, CSV, or nothing at all.
pub struct Rows(pub Option<Format>);

/// A spreadsheet would take a cell that starts with one of these for a formula, unless a quote comes first.
fn cell(text: &str) -> Cow<'_, str> {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}").into() } else { text.into() }
}

impl Export for Rows {
    type Origin = ();

    fn begin(&mut self, out: &mut dyn Write) -> io::Result<()> {
        match self.0 {
            Some(Format::Csv) => out.write_all(b"seq,time,started,node,component,transition,label,kind\n"),
            _ => Ok(()),
        }
    }

    fn entry(
        &mut self,
        Entry { record, line, is_shown, .. }: Entry<'_, ()>,
        out: &mut dyn Write,
    ) -> Result<(), ExportError> {
        let Some(format) = self.0 else { return Ok(()) };
        if !is_shown {
            return Ok(());
        }
        let seq = record.seq.map(|seq| seq.to_string()).unwrap_or_default();
        let kind = if record.protocol {
            "protocol"
        } else if record.silent {
            "silent"
        } else {
            "visible"
        };
        match format {
            Format::Csv => {
                let started = record.started.as_deref().unwrap_or_default();
                let cells = [
                    &seq,
                    &record.time,
                    started,
                    &record.node,
                    &record.component,
                    &record.transition,
                    record.label(),
                    kind,
                ];
                let mut row = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
                row.write_record(cells.map(cell).iter().map(|cell| cell.as_bytes()))
                    .map_err(io::Error::from)?;
                out.write_all(&row.into_inner().map_err(csv::IntoInnerError::into_error)?)?;
            }
            Format::Text => {
                let [time, node, name] = [&record.time, &record.node, record.name()].map(printable);
                let remark =
                    if record.silent || record.protocol { format!(" ({kind})") } else { String::new() };
                writeln!(out, "{seq:>8}  {time}  {node:8} {name}{remark}")?;
            }
            _ => writeln!(out, "{}", line.trim())?,
        }
        Ok(())
    }
}
