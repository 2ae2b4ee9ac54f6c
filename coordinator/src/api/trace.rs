//! The route that reads the trace, a page at a time.

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Deserialize;

use super::routes::{Answer, ApiError, CURSOR_HEADER, ask};
use crate::RunError;
use crate::live::Handle;
use crate::trace::{LineWriter, Start};

#[derive(Deserialize)]
pub(super) struct TraceQuery {
    from: Option<String>,
    #[serde(default)]
    protocol: bool,
}

pub(super) async fn page(State(handle): State<Handle>, Query(query): Query<TraceQuery>) -> Answer {
    let bad_start = |_| ApiError::new(StatusCode::BAD_REQUEST, "`from` is start, kept, now or a cursor");
    let start = match query.from.as_deref().unwrap_or("start") {
        "start" => Start::Batch(0),
        "kept" => Start::OldestKept,
        "now" => Start::Now,
        cursor => Start::Batch(cursor.parse().map_err(bad_start)?),
    };
    let (layout, page) = ask(&handle, move |core| {
        let page = core.store.read(start)?;
        core.reader = Some((core.clock.now(), page.next));
        Ok((core.supervisor.layout().clone(), page))
    })
    .await?;
    let (mut lines, mut body) = (LineWriter::new(layout), Vec::new());
    for chunk in &page.chunks {
        lines.write(chunk, query.protocol, &mut body).map_err(RunError::from)?;
    }
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], [(CURSOR_HEADER, page.next)], body).into_response())
}
