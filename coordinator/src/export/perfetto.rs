//! Trace events for Perfetto: a process for each node, a track for each component, and a flow for each
//! token that goes from one track to another.

use std::collections::HashMap;
use std::io::{self, Write};

use serde_json::{Value, json};

use super::format::{Entry, Export, ExportError};
use crate::export::record::Record;

/// A flow needs a slice round each end, so a firing that takes no time is drawn this wide, after the last.
const INSTANT_NS: i128 = 20;
const DAY_NS: i128 = 86_400_000_000_000;

/// A track, and a moment just inside a slice's end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Anchor {
    process: usize,
    track: usize,
    time_ns: i128,
}

#[derive(Default)]
pub(super) struct Perfetto {
    processes: HashMap<String, usize>,
    /// For each component, its tracks and when each is free. Overlapping actions need several.
    tracks: HashMap<(usize, String), Vec<(usize, i128)>>,
    track_count: usize,
    flow_count: u64,
    /// Times count from a midnight shortly before, as microseconds since 1970 lose nanoseconds in a float.
    origin_ns: Option<i128>,
    last_end_ns: i128,
    has_events: bool,
}

fn microseconds(time_ns: i128) -> f64 {
    time_ns as f64 / 1000.0
}

impl Perfetto {
    fn write(&mut self, event: &Value, out: &mut dyn Write) -> io::Result<()> {
        let comma = if std::mem::replace(&mut self.has_events, true) { "," } else { "" };
        write!(out, "{comma}\n{event}")
    }

    fn track(
        &mut self,
        record: &Record,
        (start, end): (i128, i128),
        out: &mut dyn Write,
    ) -> io::Result<(usize, usize)> {
        let next = self.processes.len() + 1;
        let process = *self.processes.entry(record.node.clone()).or_insert(next);
        if process == next {
            self.write(
                &json!({"ph": "M", "name": "process_name", "pid": process, "args": {"name": record.node}}),
                out,
            )?;
        }
        let name = if record.is_cancellation() { "cancellations" } else { &record.component };
        let tracks = self.tracks.entry((process, name.to_owned())).or_default();
        if let Some((track, free_from)) = tracks.iter_mut().find(|(_, free_from)| *free_from <= start) {
            *free_from = end;
            return Ok((process, *track));
        }
        self.track_count += 1;
        let track = self.track_count;
        tracks.push((track, end));
        self.write(
            &json!({"ph": "M", "name": "thread_name", "pid": process, "tid": track, "args": {"name": name}}),
            out,
        )?;
        Ok((process, track))
    }
}

impl Export for Perfetto {
    type Origin = Option<Anchor>;

    fn begin(&mut self, _has_cases: bool, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(br#"{"displayTimeUnit":"ns","traceEvents":["#)
    }

    fn entry(
        &mut self,
        entry: Entry<'_, Self::Origin>,
        out: &mut dyn Write,
    ) -> Result<Self::Origin, ExportError> {
        let Entry { record, makers, is_shown, .. } = entry;
        if !is_shown {
            return Ok(makers.iter().copied().flatten().max_by_key(|anchor| anchor.time_ns));
        }
        let (started, ended) = record.span().map_err(ExportError::Record)?;
        let origin = *self.origin_ns.get_or_insert((started.as_nanosecond() / DAY_NS - 1) * DAY_NS);
        let end = (ended.as_nanosecond() - origin).max(self.last_end_ns) + INSTANT_NS;
        let after_makers = makers.iter().flatten().map(|maker| maker.time_ns + 1).max().unwrap_or_default();
        let start = if started < ended {
            (started.as_nanosecond() - origin).max(after_makers)
        } else {
            end - INSTANT_NS
        };
        self.last_end_ns = end;
        let (process, track) = self.track(record, (start, end), out)?;
        let mut slice = json!({
            "ph": "X", "name": record.name(), "cat": if record.protocol { "protocol" } else { "firing" },
            "pid": process, "tid": track, "ts": microseconds(start), "dur": microseconds(end - start),
            "args": {"transition": record.transition(), "seq": record.seq, "time": record.time},
        });
        if let Some(key) = record.case() {
            slice["args"]["case"] = key.into();
        }
        if record.is_cancellation() {
            slice["cat"] = "cancel".into();
            slice["args"]["removed"] = json!(record.removed);
            slice["args"]["returned"] = json!(record.returned);
        }
        self.write(&slice, out)?;
        let mut sources: Vec<Anchor> =
            makers.iter().copied().flatten().filter(|maker| maker.track != track).collect();
        sources.dedup();
        for source in sources {
            self.flow_count += 1;
            for (phase, Anchor { process, track, time_ns }) in
                [("s", source), ("f", Anchor { process, track, time_ns: start + 2 })]
            {
                let flow = json!({
                    "ph": phase, "bp": "e", "id": self.flow_count, "cat": "token", "name": "token",
                    "pid": process, "tid": track, "ts": microseconds(time_ns),
                });
                self.write(&flow, out)?;
            }
        }
        Ok(Some(Anchor { process, track, time_ns: end - 2 }))
    }

    fn end(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(b"\n]}\n")
    }
}
