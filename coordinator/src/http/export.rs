//! `POST /api/export`: the state of a stopped run, whose nodes may be on other machines.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use tokio::time::{Instant, sleep};

use super::messages::Progress;
use super::routes::{Answer, PROGRESS_INTERVAL, ask};
use crate::http::{Core, Handle};
use crate::{RunError, handover};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The file, once every node's state has come.
fn try_export(core: &mut Core) -> Result<Option<Vec<u8>>, RunError> {
    let Some(nodes) = core.supervisor.fetch_exports(&mut core.mesh)? else { return Ok(None) };
    let mut bytes = Vec::new();
    handover::export(&core.supervisor, &nodes, core.clock.now())?.write(&mut bytes)?;
    Ok(Some(bytes))
}

pub(super) async fn serve(State(handle): State<Handle>) -> Answer {
    let deadline = Instant::now() + PROGRESS_INTERVAL;
    while Instant::now() < deadline {
        if let Some(bytes) = ask(&handle, try_export).await? {
            return Ok(([(header::CONTENT_TYPE, "application/json")], bytes).into_response());
        }
        sleep(POLL_INTERVAL).await;
    }
    let progress = ask(&handle, |core| {
        Ok(Progress {
            state: Some(core.supervisor.state()),
            waiting_for: Some(core.supervisor.waiting_for()),
        })
    });
    Ok((StatusCode::ACCEPTED, Json(progress.await?)).into_response())
}
