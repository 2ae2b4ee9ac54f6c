//! The routes that read and control a run.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use lsga_planner::text;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::RunError;
use crate::faults::{Script, Stage};
use crate::live::{Core, Handle};
use crate::supervisor::{FireResult, Mode};

pub(super) const CURSOR_HEADER: &str = "lsga-cursor";
/// After this long, a stop that is held up answers with what it waits for.
const STOP_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub(crate) struct ApiError {
    status: StatusCode,
    body: Value,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, body: json!({ "error": message.to_string() }) }
    }

    fn over() -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "the run is over")
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(self.body)).into_response()
    }
}

impl From<RunError> for ApiError {
    fn from(error: RunError) -> Self {
        let status = match error {
            RunError::Input(_) => StatusCode::BAD_REQUEST,
            RunError::Usage(_) => StatusCode::CONFLICT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, error)
    }
}

pub(crate) type Answer = Result<Response, ApiError>;

/// Runs `call` on the coordinator, between two of its steps.
pub(crate) async fn ask<T: Send + 'static>(
    handle: &Handle,
    call: impl FnOnce(&mut Core) -> Result<T, RunError> + Send + 'static,
) -> Result<T, ApiError> {
    Ok(handle.with(call).await.ok_or_else(ApiError::over)??)
}

pub(super) fn router() -> Router<Handle> {
    Router::new()
        .route("/api/status", get(status))
        .route("/api/trace", get(super::trace::page))
        .route("/api/pause", post(|State(handle)| set_mode(handle, Mode::Paused)))
        .route("/api/resume", post(|State(handle)| set_mode(handle, Mode::Running)))
        .route("/api/step", post(step))
        .route("/api/stop", post(stop))
        .route("/api/fire", post(fire))
        .route("/api/retry", post(retry))
        .route("/api/faults", post(faults))
}

async fn status(State(handle): State<Handle>) -> Answer {
    Ok(Json(ask(&handle, |core| Ok(core.supervisor.status())).await?).into_response())
}

async fn set_mode(handle: Handle, mode: Mode) -> Answer {
    let state = ask(&handle, move |core| core.set_mode(mode).map(|()| core.supervisor.state())).await?;
    Ok(Json(json!({ "state": state })).into_response())
}

async fn step(State(handle): State<Handle>) -> Answer {
    let stepped = ask(&handle, |core| match core.supervisor.mode() {
        Mode::Paused => Ok(core.supervisor.allow_one_firing()),
        _ => Err(RunError::Usage("the run is not paused".into())),
    });
    Ok(Json(json!({ "stepped": stepped.await? })).into_response())
}

async fn stop(State(handle): State<Handle>) -> Answer {
    match tokio::time::timeout(STOP_PATIENCE, ask(&handle, Core::stop).await?).await {
        Ok(Ok(summary)) => Ok(Json(summary).into_response()),
        Ok(Err(_)) => {
            Err(ApiError::new(StatusCode::CONFLICT, "the run was resumed or left before it had drained"))
        }
        Err(_) => {
            let cause = ask(&handle, |core| Ok(core.supervisor.waiting_for())).await?;
            Ok((StatusCode::ACCEPTED, Json(json!({ "waiting_for": cause }))).into_response())
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Labelled {
    label: Option<String>,
}

fn label_in(body: &[u8]) -> Result<Option<String>, ApiError> {
    let parsed = if body.is_empty() { Ok(Labelled::default()) } else { serde_json::from_slice(body) };
    let refusal = |error| {
        ApiError::new(
            StatusCode::BAD_REQUEST,
            format!("the body is not like {{\"label\": \"pack\"}}: {error}"),
        )
    };
    Ok(parsed.map_err(refusal)?.label)
}

async fn fire(State(handle): State<Handle>, body: Bytes) -> Answer {
    let label =
        label_in(&body)?.ok_or_else(|| ApiError::new(StatusCode::BAD_REQUEST, "the body needs a `label`"))?;
    let asked = label.clone();
    match ask(&handle, move |core| Ok(core.fire(&asked))).await?.await.map_err(|_| ApiError::over())? {
        FireResult::Fired { node } => Ok(Json(json!({ "fired": label, "node": node })).into_response()),
        FireResult::Invalid(cause) => Err(ApiError::new(StatusCode::NOT_FOUND, cause)),
        FireResult::Unknown(cause) => Err(ApiError::new(StatusCode::GATEWAY_TIMEOUT, cause)),
        FireResult::Refused { reason, missing } => Err(ApiError {
            status: StatusCode::CONFLICT,
            body: json!({ "error": reason, "missing": missing }),
        }),
    }
}

async fn retry(State(handle): State<Handle>, body: Bytes) -> Answer {
    let label = label_in(&body)?;
    let retried =
        ask(&handle, move |core| Ok(core.supervisor.retry(label.as_deref(), &mut core.mesh))).await?;
    Ok(Json(json!({ "retried": retried })).into_response())
}

#[derive(Deserialize)]
struct FaultsQuery {
    /// The script's name in error messages.
    name: Option<String>,
}

async fn faults(State(handle): State<Handle>, Query(query): Query<FaultsQuery>, body: Bytes) -> Answer {
    let added = ask(&handle, move |core| {
        let name = query.name.as_deref().unwrap_or("the script");
        let script = Script::parse(&text::decode(&body, name)?, name, core.supervisor.layout(), Stage::Real)?;
        let count = script.faults.len();
        core.supervisor.add_script(script, core.clock.now()).map(|()| count)
    });
    Ok(Json(json!({ "scheduled": added.await? })).into_response())
}
