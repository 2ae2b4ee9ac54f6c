//! Where the lines of a trace come from.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use lsga_net::{InputError, Net, Tokens, text};

use super::TraceError;
use crate::RunError;
use crate::http::{Client, ClientError};
use crate::live::open_kept_trace;
use crate::run::Layout;
use crate::trace::{LineWriter, Start, TraceStore};

const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How long a follower waits for a coordinator that may be restarting.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Where a trace is read from.
pub enum Source {
    /// A file of JSON Lines.
    File(PathBuf),
    /// What a run has kept in its directory.
    Kept {
        /// The run's net, plan and configuration.
        layout: Arc<Layout>,
        /// Its trace.
        store: Box<TraceStore>,
        /// Where to begin.
        start: Start,
    },
    /// The API of a run that is going on.
    Live {
        /// Speaks to the run.
        client: Client,
        /// Where to begin.
        start: Start,
    },
}

/// Takes a line and its number. `None` means that no more lines are ready.
pub(super) type Take<'a> = &'a mut dyn FnMut(Option<(usize, &str)>) -> Result<(), TraceError>;

impl Source {
    /// Opens the trace that the run in `directory` has kept.
    pub fn kept(directory: &Path, start: Start) -> Result<Self, RunError> {
        open_kept_trace(directory).map(|(layout, store)| Self::Kept { layout, store: Box::new(store), start })
    }

    pub(super) fn name(&self) -> String {
        if let Self::File(path) = self { path.display().to_string() } else { "the run's trace".into() }
    }

    /// The net, if it is known and the trace starts from its initial marking.
    pub fn net(&self) -> Option<&Net> {
        if let Self::Kept { layout, start: Start::Batch(0), .. } = self
            && !self.has_imported_cases()
        {
            Some(&layout.plan.source)
        } else {
            None
        }
    }

    /// Gives `net` the marking that its run began with, if that came from an export. Says whether it did.
    pub fn apply_imported_marking(&self, net: &mut Net) -> bool {
        let Self::Kept { layout, .. } = self else { return false };
        if layout.setup.origin.is_none() {
            return false;
        }
        let imported: HashMap<&str, Tokens> =
            layout.plan.source.places.iter().map(|place| (place.id.as_str(), place.tokens)).collect();
        for place in &mut net.places {
            place.tokens = imported.get(place.id.as_str()).copied().unwrap_or(place.tokens);
        }
        true
    }

    /// Whether its run is known to go on from an export with cases, whose earlier firings the trace lacks.
    pub fn has_imported_cases(&self) -> bool {
        matches!(self, Self::Kept { layout, .. } if layout.setup.origin.is_some() && layout.cases.is_some())
    }

    pub(super) fn read(&self, follow: bool, with_protocol: bool, take: Take<'_>) -> Result<(), TraceError> {
        let mut number = 0;
        let mut take_all = |lines: &[u8], take: Take<'_>| {
            String::from_utf8_lossy(lines).lines().try_for_each(|line| {
                number += 1;
                take(Some((number, line)))
            })
        };
        match self {
            Self::File(path) if follow && path.is_file() => {
                follow_file(path, &mut |line| take_all(line, take).and_then(|()| take(None)))
            }
            Self::File(path) => text::open_lines(path)?.try_for_each(|line| {
                let line = line?;
                take(Some((line.number, &line.text))).and_then(|()| if follow { take(None) } else { Ok(()) })
            }),
            Self::Kept { layout, store, start } => {
                let mut writer = LineWriter::new(layout.clone());
                let mut lines = Vec::new();
                store.read_all(*start, |chunk| {
                    lines.clear();
                    writer.write(chunk, with_protocol, &mut lines)?;
                    take_all(&lines, take)
                })
            }
            Self::Live { client, start } => read_live(client, *start, follow, with_protocol, &mut |lines| {
                take_all(lines, take).and_then(|()| take(None))
            }),
        }
    }
}

type TakeBytes<'a> = &'a mut dyn FnMut(&[u8]) -> Result<(), TraceError>;

/// A file that is still being written is lsga's own, so it is plain UTF-8.
fn follow_file(path: &Path, take: TakeBytes<'_>) -> Result<(), TraceError> {
    let failed = |error| InputError::new(path.display(), None, error);
    let mut file = BufReader::new(File::open(path).map_err(failed)?);
    let mut line = Vec::new();
    loop {
        file.read_until(b'\n', &mut line).map_err(failed)?;
        if line.ends_with(b"\n") { take(&std::mem::take(&mut line))? } else { sleep(POLL_INTERVAL) }
    }
}

fn read_live(
    client: &Client,
    start: Start,
    follow: bool,
    with_protocol: bool,
    take: TakeBytes<'_>,
) -> Result<(), TraceError> {
    let mut cursor = match start {
        Start::Batch(batch) => batch.to_string(),
        Start::OldestKept => "kept".into(),
        Start::Now => "now".into(),
    };
    // A fast run would never be caught up with, so a plain read ends where the trace stood at its start.
    let end = client.trace("now", false)?.cursor;
    let mut last_heard = Instant::now();
    loop {
        let page = match client.trace(&cursor, with_protocol) {
            Err(ClientError::Unreachable { .. } | ClientError::Refused { status: 503, .. }) if follow => {
                if last_heard.elapsed() > RECONNECT_TIMEOUT {
                    return Ok(());
                }
                sleep(POLL_INTERVAL);
                continue;
            }
            page => page?,
        };
        last_heard = Instant::now();
        take(&page.lines)?;
        if !follow && page.cursor >= end {
            return Ok(());
        }
        if std::mem::replace(&mut cursor, page.cursor.to_string()) == cursor {
            sleep(POLL_INTERVAL);
        }
    }
}
