//! XES, for process mining. Silent transitions leave no event, as in any log.
//!
//! A run without cases is one trace. With cases, each is a trace, and since XES cannot interleave them, they
//! wait in a temporary file until the end.

use std::io::{self, Write};

use lsga_net::text::xml_escape;
use rusqlite::{Connection, OptionalExtension};

use super::format::{Entry, Export, ExportError};
use super::record::Record;
use super::spill::{spill_error, temporary_database};

const HEAD: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<log xes.version="1.0" xmlns="http://www.xes-standard.org/">
  <extension name="Concept" prefix="concept" uri="http://www.xes-standard.org/concept.xesext"/>
  <extension name="Time" prefix="time" uri="http://www.xes-standard.org/time.xesext"/>
  <extension name="Organizational" prefix="org" uri="http://www.xes-standard.org/org.xesext"/>
  <extension name="Lifecycle" prefix="lifecycle" uri="http://www.xes-standard.org/lifecycle.xesext"/>
"#;
const TRACE_END: &[u8] = b"  </trace>\n";
const SCHEMA: &str = "
    CREATE TABLE cases (id INTEGER PRIMARY KEY, key TEXT, shown INTEGER DEFAULT 0, cancelled INTEGER DEFAULT 0);
    CREATE INDEX by_key ON cases (key);
    CREATE TABLE events (case_id INTEGER, xml TEXT);
    CREATE INDEX by_case ON events (case_id)";

#[derive(Default)]
pub(super) struct Xes {
    /// Whether the one trace of a run without cases has begun.
    has_run_trace: bool,
    cases: Option<SpilledCases>,
}

fn begin_trace(name: &str, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "  <trace>\n    <string key=\"concept:name\" value=\"{}\"/>", xml_escape(name))
}

/// `None` for a line that leaves no event.
fn event(record: &Record) -> Result<Option<String>, ExportError> {
    if record.is_cancellation() || record.silent && !record.protocol {
        return Ok(None);
    }
    let (_, ended) = record.span().map_err(ExportError::Record)?;
    let time = format!("{ended:.6}").replace('Z', "+00:00");
    let [name, node, transition] = [record.name(), &record.node, record.transition()].map(xml_escape);
    Ok(Some(format!(
        r#"    <event>
      <string key="concept:name" value="{name}"/>
      <date key="time:timestamp" value="{time}"/>
      <string key="org:resource" value="{node}"/>
      <string key="lifecycle:transition" value="complete"/>
      <string key="transition" value="{transition}"/>
    </event>
"#
    )))
}

impl Export for Xes {
    type Origin = ();

    fn begin(&mut self, has_cases: bool, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(HEAD.as_bytes())?;
        self.has_run_trace = !has_cases;
        if self.has_run_trace { begin_trace("run", out) } else { Ok(()) }
    }

    fn entry(&mut self, entry: Entry<'_, ()>, out: &mut dyn Write) -> Result<(), ExportError> {
        let xml = if entry.is_shown { event(entry.record)? } else { None };
        if let Some(key) = entry.record.case() {
            let cases = match &mut self.cases {
                Some(cases) => cases,
                none => none.insert(SpilledCases(temporary_database(SCHEMA).map_err(spill_error)?)),
            };
            cases.add(key, &entry, xml).map_err(spill_error)?;
        } else if self.has_run_trace
            && let Some(xml) = xml
        {
            out.write_all(xml.as_bytes())?;
        }
        Ok(())
    }

    fn end(&mut self, out: &mut dyn Write) -> io::Result<()> {
        if self.has_run_trace {
            out.write_all(TRACE_END)?;
        }
        if let Some(cases) = &self.cases {
            cases.write(out)?;
        }
        out.write_all(b"</log>\n")
    }
}

struct SpilledCases(Connection);

impl SpilledCases {
    fn add(&self, key: &str, entry: &Entry<'_, ()>, xml: Option<String>) -> rusqlite::Result<()> {
        let mut latest =
            self.0.prepare_cached("SELECT id FROM cases WHERE key = ? ORDER BY id DESC LIMIT 1")?;
        let id: i64 = match latest.query_row([key], |row| row.get(0)).optional()? {
            Some(id) if !entry.starts_case => id,
            _ => self.0.prepare_cached("INSERT INTO cases (key) VALUES (?)")?.insert([key])?,
        };
        let mark = "UPDATE cases SET shown = shown OR ?, cancelled = cancelled OR ? WHERE id = ?";
        self.0.prepare_cached(mark)?.execute((entry.is_shown, entry.record.is_cancellation(), id))?;
        if let Some(xml) = xml {
            self.0.prepare_cached("INSERT INTO events VALUES (?, ?)")?.execute((id, xml))?;
        }
        Ok(())
    }

    /// In the order of their first lines.
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let prepare = |sql| self.0.prepare(sql).map_err(spill_error);
        let mut cases = prepare("SELECT id, key, cancelled FROM cases WHERE shown ORDER BY id")?;
        let mut events = prepare("SELECT xml FROM events WHERE case_id = ? ORDER BY rowid")?;
        for case in cases.query_map([], |row| <(i64, String, bool)>::try_from(row)).map_err(spill_error)? {
            let (id, key, is_cancelled) = case.map_err(spill_error)?;
            begin_trace(&key, out)?;
            if is_cancelled {
                out.write_all(b"    <boolean key=\"cancelled\" value=\"true\"/>\n")?;
            }
            for xml in events.query_map([id], |row| row.get::<_, String>(0)).map_err(spill_error)? {
                out.write_all(xml.map_err(spill_error)?.as_bytes())?;
            }
            out.write_all(TRACE_END)?;
        }
        Ok(())
    }
}
