//! The trace as JSON Lines.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsga_net::InputError;
use lsga_node::journal::JournalError;
use lsga_node::{Clock, WallTime};

use super::{Change, Chunk, Event, GapLine, Removal, firings_in};
use crate::run::Layout;

/// The newest `v` of a line. A trace has no header, since it has exactly one line for each firing.
pub const LINE_VERSION: u32 = 2;
/// Without cases, lines are as they were in version 1, so that its readers go on taking them.
const PLAIN_LINE_VERSION: u32 = 1;
const BUFFER_BYTES: usize = 128 << 10;

/// RFC 3339, in UTC, to the nanosecond. The fixed width lets times be sorted as text.
pub fn format_time(time: WallTime) -> String {
    format!("{:.9}", jiff::Timestamp::from_nanosecond(time.as_nanos().into()).unwrap_or(jiff::Timestamp::MAX))
}

/// Turns chunks into JSON Lines.
pub struct LineWriter {
    layout: Arc<Layout>,
    /// For each transition of the plan and each shard that was seen to fire it, the part of its lines
    /// that never changes.
    openings: Vec<Vec<Option<Box<str>>>>,
    time: (Clock, String),
    buffer: Vec<u8>,
}

impl LineWriter {
    /// For the chunks of a run with this layout.
    pub fn new(layout: Arc<Layout>) -> Self {
        let openings = vec![Vec::new(); layout.plan.net.transitions.len()];
        Self { layout, openings, time: (Clock::default(), format_time(WallTime::MIN)), buffer: Vec::new() }
    }

    /// Writes a line for each firing, cancellation and gap, and with `with_protocol` for each protocol step.
    pub fn write(&mut self, chunk: &Chunk, with_protocol: bool, out: &mut impl Write) -> io::Result<()> {
        self.buffer.clear();
        for change in chunk.changes(&self.layout) {
            let event = match change {
                Change::Event(event) if with_protocol || event.fired.is_some() => event,
                Change::Event(_) => continue,
                Change::Gap(gap) => {
                    write_gap(&self.layout, &gap, &mut self.buffer)?;
                    continue;
                }
                Change::Removal(removal) => {
                    write_removal(&self.layout, &removal, &mut self.buffer)?;
                    continue;
                }
            };
            if event.clock != self.time.0 {
                self.time = (event.clock, format_time(event.clock.wall_time()));
            }
            let shard = event.node.index() - self.layout.node_of_transition(event.step).index();
            let openings = &mut self.openings[event.step.index()];
            if openings.len() <= shard {
                openings.resize(shard + 1, None);
            }
            let opening = openings[shard].get_or_insert_with(|| opening(&self.layout, &event));
            self.buffer.extend_from_slice(opening.as_bytes());
            self.buffer.extend_from_slice(self.time.1.as_bytes());
            if let Some(started) = event.started {
                write!(self.buffer, "\",\"started\":\"{}", format_time(started.wall_time()))?;
            }
            if event.fired.is_some() {
                self.buffer.extend_from_slice(b"\",\"seq\":");
                serde_json::to_writer(&mut self.buffer, &event.sequence)?;
            } else {
                self.buffer.extend_from_slice(b"\",\"protocol\":true");
            }
            if let Some(case) = event.case {
                self.buffer.extend_from_slice(b",\"case\":");
                serde_json::to_writer(&mut self.buffer, case)?;
            }
            self.buffer.extend_from_slice(b"}\n");
            if self.buffer.len() >= BUFFER_BYTES {
                out.write_all(&self.buffer)?;
                self.buffer.clear();
            }
        }
        out.write_all(&self.buffer)
    }
}

fn write_gap(layout: &Layout, gap: &GapLine<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    let mut counts = BTreeMap::<&str, u64>::new();
    for (fired, count) in firings_in(layout, gap.node, gap.batch) {
        *counts.entry(&layout.plan.source.transition(fired).id).or_default() += count;
    }
    let line = serde_json::json!({
        "v": LINE_VERSION,
        "firings": counts.values().sum::<u64>(),
        "gap": counts,
        "node": layout.name(gap.node),
        "time": format_time(gap.batch.clock.wall_time()),
        "until": format_time(gap.batch.last_clock().wall_time()),
    });
    writeln!(out, "{line}")
}

fn write_removal(layout: &Layout, removal: &Removal<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    let id = |place| layout.plan.source.place(place).id.as_str();
    let refund = layout.cases.iter().flat_map(|cases| cases.refund(removal.place));
    let returned: BTreeMap<_, _> =
        refund.map(|&(place, weight)| (id(place), weight.saturating_mul(removal.count))).collect();
    let line = serde_json::json!({
        "v": LINE_VERSION,
        "cancel": removal.case,
        "removed": { id(removal.place): removal.count },
        "returned": returned,
        "node": layout.name(removal.node),
        "time": format_time(removal.clock.wall_time()),
    });
    writeln!(out, "{line}")
}

fn opening(layout: &Layout, event: &Event<'_>) -> Box<str> {
    let plan = &layout.plan;
    let transition =
        event.fired.map_or_else(|| plan.net.transition(event.step), |fired| plan.source.transition(fired));
    let component = &plan.components[plan.component_of_transition[event.step.index()].index()];
    let version = if layout.cases.is_some() { LINE_VERSION } else { PLAIN_LINE_VERSION };
    let quoted = serde_json::Value::from;
    format!(
        "{{\"v\":{version},\"transition\":{},\"label\":{},{}\"node\":{},\"component\":{},\"time\":\"",
        quoted(transition.id.as_str()),
        quoted(transition.label.as_deref().unwrap_or("tau")),
        if transition.label.is_none() { "\"silent\":true," } else { "" },
        quoted(layout.name(event.node)),
        quoted(component.name.as_str()),
    )
    .into()
}

/// The file of `--trace`.
pub struct TraceFile {
    path: PathBuf,
    file: File,
    lines: LineWriter,
}

impl TraceFile {
    /// Empties the file if it exists.
    pub fn create(path: &Path, layout: Arc<Layout>) -> Result<Self, InputError> {
        let refused =
            |error| InputError::new(path.display(), None, format!("cannot write the trace: {error}"));
        Ok(Self {
            path: path.to_owned(),
            file: File::create(path).map_err(refused)?,
            lines: LineWriter::new(layout),
        })
    }

    /// Writes a chunk's lines.
    pub fn append(&mut self, chunk: &Chunk) -> Result<(), JournalError> {
        self.lines
            .write(chunk, false, &mut self.file)
            .map_err(|error| JournalError::io(self.path.display(), error))
    }
}
