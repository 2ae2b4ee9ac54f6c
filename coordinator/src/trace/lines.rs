//! The trace as JSON Lines.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsga_net::InputError;
use lsga_net::TransitionId;
use lsga_node::events::Batch;
use lsga_node::journal::JournalError;
use lsga_node::{Clock, NodeId, WallTime};

use super::events::changes_of;
use super::{Change, Chunk, GapLine, Removal, firings_in};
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
    /// By shard and by transition of the plan, the part of its lines that never changes.
    openings: BTreeMap<u32, Vec<Option<Box<str>>>>,
    time: (Clock, String),
    buffer: Vec<u8>,
}

impl LineWriter {
    /// For the chunks of a run with this layout.
    pub fn new(layout: Arc<Layout>) -> Self {
        let openings = BTreeMap::new();
        Self { layout, openings, time: (Clock::default(), format_time(WallTime::MIN)), buffer: Vec::new() }
    }

    /// Writes a line for each firing, cancellation and gap, and with `with_protocol` for each protocol step.
    pub fn write(&mut self, chunk: &Chunk, with_protocol: bool, out: &mut impl Write) -> io::Result<()> {
        self.buffer.clear();
        let mut sequence = chunk.start.firings;
        for (node, batch) in chunk.batches() {
            self.write_batch(node, batch, with_protocol, &mut sequence, out)?;
        }
        out.write_all(&self.buffer)
    }

    /// `sequence` counts the user's firings so far.
    fn write_batch(
        &mut self,
        node: NodeId,
        batch: Batch<'_>,
        with_protocol: bool,
        sequence: &mut u64,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let Self { layout, openings, time, buffer } = self;
        let layout: &Layout = layout;
        if batch.clock != time.0 {
            *time = (batch.clock, format_time(batch.clock.wall_time()));
        }
        let shard = node.0 - layout.first_shard(node).0;
        let openings = openings.entry(shard).or_insert_with(|| vec![None; layout.plan.net.transitions.len()]);
        for change in changes_of(layout, node, batch) {
            let event = match change {
                Change::Event(event) if with_protocol || event.fired.is_some() => event,
                Change::Event(_) => continue,
                Change::Gap(gap) => {
                    *sequence += write_gap(layout, gap, buffer)?;
                    continue;
                }
                Change::Removal(removal) => {
                    write_removal(layout, removal, buffer)?;
                    continue;
                }
            };
            let opening =
                openings[event.step.index()].get_or_insert_with(|| opening(layout, node, event.step));
            buffer.extend_from_slice(opening.as_bytes());
            buffer.extend_from_slice(time.1.as_bytes());
            if let Some(started) = event.started {
                write!(buffer, "\",\"started\":\"{}", format_time(started.wall_time()))?;
            }
            if event.fired.is_some() {
                *sequence += 1;
                buffer.extend_from_slice(b"\",\"seq\":");
                serde_json::to_writer(&mut *buffer, sequence)?;
            } else {
                buffer.extend_from_slice(b"\",\"protocol\":true");
            }
            if let Some(case) = event.case {
                buffer.extend_from_slice(b",\"case\":");
                serde_json::to_writer(&mut *buffer, case)?;
            }
            buffer.extend_from_slice(b"}\n");
            if buffer.len() >= BUFFER_BYTES {
                out.write_all(buffer)?;
                buffer.clear();
            }
        }
        Ok(())
    }
}

/// Returns the number of its firings.
fn write_gap(layout: &Layout, gap: GapLine<'_>, out: &mut Vec<u8>) -> io::Result<u64> {
    let mut counts = BTreeMap::<&str, u64>::new();
    for (fired, count) in firings_in(layout, gap.node, gap.batch) {
        *counts.entry(&layout.plan.source.transition(fired).id).or_default() += count;
    }
    let firings: u64 = counts.values().sum();
    let line = serde_json::json!({
        "v": LINE_VERSION,
        "firings": firings,
        "gap": counts,
        "node": layout.name(gap.node),
        "time": format_time(gap.batch.clock.wall_time()),
        "until": format_time(gap.batch.last_clock().wall_time()),
    });
    writeln!(out, "{line}")?;
    Ok(firings)
}

fn write_removal(layout: &Layout, removal: Removal<'_>, out: &mut Vec<u8>) -> io::Result<()> {
    let id = |place| layout.plan.source.place(place).id.as_str();
    let returned: BTreeMap<_, _> =
        removal.refund(layout).into_iter().map(|(place, tokens)| (id(place), tokens)).collect();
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

fn opening(layout: &Layout, node: NodeId, step: TransitionId) -> Box<str> {
    let plan = &layout.plan;
    let transition = layout
        .users_transition(step)
        .map_or_else(|| plan.net.transition(step), |fired| plan.source.transition(fired));
    let component = &plan.components[plan.component_of_transition[step.index()].index()];
    let version = if layout.cases.is_some() { LINE_VERSION } else { PLAIN_LINE_VERSION };
    let quoted = serde_json::Value::from;
    format!(
        "{{\"v\":{version},\"transition\":{},\"label\":{},{}\"node\":{},\"component\":{},\"time\":\"",
        quoted(transition.id.as_str()),
        quoted(transition.label.as_deref().unwrap_or("tau")),
        if transition.label.is_none() { "\"silent\":true," } else { "" },
        quoted(layout.name(node)),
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
