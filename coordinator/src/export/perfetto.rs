//! Trace events for Perfetto: a process for each node, a track for each component, and a flow for each
//! token that goes from one track to another. Faults have a process of their own.

use std::collections::HashMap;
use std::io::{self, Write};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::format::{Entry, Export, ExportError};
use crate::health::{Incident, IncidentKind};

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

/// Gives the run's faults. It is asked last, since a trace that is followed has no end in sight.
pub(super) type Incidents<'a> = &'a dyn Fn() -> Vec<Incident>;

#[derive(Default)]
pub(super) struct Perfetto<'a> {
    incidents: Option<Incidents<'a>>,
    /// Where a trace begins that lacks the run's first firings.
    tail_from: Option<Timestamp>,
    processes: HashMap<String, usize>,
    /// For each component, its tracks and when each is free. Overlapping actions need several.
    tracks: HashMap<(usize, String), Vec<(usize, i128)>>,
    track_count: usize,
    flow_count: u64,
    /// Times count from a midnight shortly before, as microseconds since 1970 lose nanoseconds in a float.
    origin_ns: Option<i128>,
    last_end_ns: i128,
    has_lines: bool,
    has_events: bool,
}

fn microseconds(time_ns: i128) -> f64 {
    time_ns as f64 / 1000.0
}

impl<'a> Perfetto<'a> {
    pub fn new(incidents: Incidents<'a>) -> Self {
        Self { incidents: Some(incidents), ..Self::default() }
    }

    /// The first time that is asked for fixes the origin.
    fn since_origin(&mut self, time: Timestamp) -> i128 {
        let time_ns = time.as_nanosecond();
        time_ns - *self.origin_ns.get_or_insert((time_ns / DAY_NS - 1) * DAY_NS)
    }

    fn write_incident(&mut self, incident: &Incident, out: &mut dyn Write) -> io::Result<()> {
        let Ok(began) = incident.began.parse::<Timestamp>() else { return Ok(()) };
        let ended = incident.ended.as_ref().and_then(|time| time.parse::<Timestamp>().ok());
        if ended.zip(self.tail_from).is_some_and(|(ended, from)| ended < from) {
            return Ok(());
        }
        let start = self.since_origin(began).max(0);
        let end = ended.map(|time| self.since_origin(time).max(start + INSTANT_NS));
        let name = if incident.kind == IncidentKind::Injected { "injected" } else { "observed" };
        let (process, track) = self.track("faults", name, (start, end.unwrap_or(i128::MAX)), out)?;
        // A slice that only begins is drawn to the end of the trace.
        let mut slice = json!({
            "ph": "B", "name": incident.text, "cat": "fault", "pid": process, "tid": track,
            "ts": microseconds(start),
            "args": {"kind": incident.kind, "nodes": incident.nodes, "time": incident.began},
        });
        if let Some(end) = end {
            slice["ph"] = "X".into();
            slice["dur"] = microseconds(end - start).into();
        }
        self.write(&slice, out)
    }

    fn write(&mut self, event: &Value, out: &mut dyn Write) -> io::Result<()> {
        let comma = if std::mem::replace(&mut self.has_events, true) { "," } else { "" };
        write!(out, "{comma}\n{event}")
    }

    fn track(
        &mut self,
        process_name: &str,
        name: &str,
        (start, end): (i128, i128),
        out: &mut dyn Write,
    ) -> io::Result<(usize, usize)> {
        let next = self.processes.len() + 1;
        let process = *self.processes.entry(process_name.to_owned()).or_insert(next);
        if process == next {
            self.write(
                &json!({"ph": "M", "name": "process_name", "pid": process, "args": {"name": process_name}}),
                out,
            )?;
        }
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

impl Export for Perfetto<'_> {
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
        if !std::mem::replace(&mut self.has_lines, true) && record.seq.is_some_and(|seq| seq > 1) {
            self.tail_from = record.span().ok().map(|(started, _)| started);
        }
        if !is_shown {
            return Ok(makers.iter().copied().flatten().max_by_key(|anchor| anchor.time_ns));
        }
        let (started, ended) = record.span().map_err(ExportError::Record)?;
        let started_ns = self.since_origin(started);
        let end = self.since_origin(ended).max(self.last_end_ns) + INSTANT_NS;
        let after_makers = makers.iter().flatten().map(|maker| maker.time_ns + 1).max().unwrap_or_default();
        let start = if started < ended { started_ns.max(after_makers) } else { end - INSTANT_NS };
        self.last_end_ns = end;
        let name = if record.is_cancellation() { "cancellations" } else { &record.component };
        let (process, track) = self.track(&record.node, name, (start, end), out)?;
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
        for incident in self.incidents.map(|incidents| incidents()).unwrap_or_default() {
            self.write_incident(&incident, out)?;
        }
        out.write_all(b"\n]}\n")
    }
}
