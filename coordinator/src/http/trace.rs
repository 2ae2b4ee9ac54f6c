//! The route that reads the trace, a page at a time.

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Deserialize;
use tokio::sync::Mutex;

use super::routes::{Answer, ApiError, CURSOR_HEADER, ask};
use crate::RunError;
use crate::export::CasePattern;
use crate::http::{Core, Handle};
use crate::trace::{LineWriter, Start};

/// A page ends with the batch that brings it to this size.
const PAGE_BYTES: usize = 1 << 20;

/// Readers queue here, and not in front of the coordinator's other callers.
static TURN: Mutex<()> = Mutex::const_new(());

#[derive(Deserialize)]
pub(super) struct TraceQuery {
    from: Option<String>,
    #[serde(default)]
    protocol: bool,
    case: Option<String>,
}

/// The field of a line that names its case.
#[derive(Deserialize)]
struct Keyed {
    #[serde(alias = "cancel")]
    case: String,
}

struct Page {
    lines: Vec<u8>,
    /// The batch to go on from.
    cursor: u64,
}

pub(super) async fn page(State(handle): State<Handle>, Query(query): Query<TraceQuery>) -> Answer {
    let bad_start = |_| ApiError::new(StatusCode::BAD_REQUEST, "`from` is start, kept, now or a cursor");
    let start = match query.from.as_deref().unwrap_or("start") {
        "start" => Start::Batch(0),
        "kept" => Start::OldestKept,
        "now" => Start::Now,
        cursor => Start::Batch(cursor.parse().map_err(bad_start)?),
    };
    let case = query.case.as_deref().map(CasePattern::new);
    let _turn = TURN.lock().await;
    let Page { lines, cursor } = ask(&handle, move |core| {
        let page = read(core, start, query.protocol, case.as_ref())?;
        core.reader = Some((core.clock.now(), page.cursor));
        Ok(page)
    })
    .await?;
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], [(CURSOR_HEADER, cursor)], lines).into_response())
}

fn read(
    core: &Core,
    start: Start,
    with_protocol: bool,
    case: Option<&CasePattern>,
) -> Result<Page, RunError> {
    let stored = core.store.read(start)?;
    let layout = core.supervisor.layout();
    let first_batch = if let Start::Batch(batch) = start { batch } else { 0 };
    let mut writer = LineWriter::new(layout.clone());
    let mut page = Page { lines: Vec::new(), cursor: stored.next };
    let batches = stored.chunks.iter().flat_map(|chunk| chunk.split(layout));
    for batch in batches.skip_while(|batch| batch.end.batches <= first_batch) {
        match case {
            None => writer.write(&batch, with_protocol, &mut page.lines)?,
            Some(case)
                if batch.changes(layout).filter_map(|change| change.case()).any(|key| case.matches(key)) =>
            {
                let mut lines = Vec::new();
                writer.write(&batch, with_protocol, &mut lines)?;
                copy_lines_of(case, &lines, &mut page.lines);
            }
            Some(_) => {}
        }
        if page.lines.len() >= PAGE_BYTES {
            page.cursor = batch.end.batches;
            break;
        }
    }
    page.lines.shrink_to_fit();
    Ok(page)
}

fn copy_lines_of(case: &CasePattern, lines: &[u8], out: &mut Vec<u8>) {
    for line in lines.split_inclusive(|&byte| byte == b'\n') {
        if serde_json::from_slice(line).is_ok_and(|line: Keyed| case.matches(&line.case)) {
            out.extend_from_slice(line);
        }
    }
}
