//! The routes that read and control a run.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use lsga_net::text;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::cases::{no_such_case, parse_data};
use super::messages::{
    ErrorBody, FireBody, Fired, Incidents, Progress, Retried, RetryBody, Scheduled, Stepped,
};
use crate::RunError;
use crate::http::{Core, Handle};
use crate::run::{Script, Stage, random_hex};
use crate::supervisor::{FireRequest, FireResult, Mode, RunState};
use lsga_node::case::{CaseId, CaseKey};

pub(super) const CURSOR_HEADER: &str = "lsga-cursor";
/// After this long, a pause or a stop that is held up answers with what it waits for.
pub(super) const PROGRESS_INTERVAL: Duration = Duration::from_secs(3);
const LONGEST_REQUEST_ID_BYTES: usize = 256;

#[derive(Debug)]
pub(crate) struct ApiError {
    status: StatusCode,
    body: ErrorBody,
}

impl ApiError {
    pub fn new(status: StatusCode, message: impl ToString) -> Self {
        Self { status, body: ErrorBody::new(message) }
    }

    pub fn about_case(mut self, key: &str) -> Self {
        self.body.case = Some(key.to_owned());
        self
    }

    pub fn over() -> Self {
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
        .route("/metrics", get(super::metrics::serve))
        .route("/api/status", get(status))
        .route("/api/incidents", get(incidents))
        .route("/api/trace", get(super::trace::page))
        .route("/api/pause", post(pause))
        .route("/api/resume", post(resume))
        .route("/api/step", post(step))
        .route("/api/stop", post(stop))
        .route("/api/export", post(super::export::serve))
        .route("/api/fire", post(fire))
        .route("/api/retry", post(retry))
        .route("/api/faults", post(faults))
}

async fn status(State(handle): State<Handle>) -> Answer {
    Ok(Json(ask(&handle, |core| Ok(core.status())).await?).into_response())
}

async fn incidents(State(handle): State<Handle>) -> Answer {
    let incidents = ask(&handle, |core| Ok(core.monitor.incidents().to_vec())).await?;
    Ok(Json(Incidents { incidents }).into_response())
}

async fn progress(handle: &Handle) -> Answer {
    let progress = ask(handle, |core| {
        let state = core.supervisor.state();
        let is_held_up = matches!(state, RunState::Starting | RunState::Pausing | RunState::Stopping);
        Ok(Progress { state: Some(state), waiting_for: is_held_up.then(|| core.supervisor.waiting_for()) })
    });
    let progress = progress.await?;
    let status = if progress.waiting_for.is_some() { StatusCode::ACCEPTED } else { StatusCode::OK };
    Ok((status, Json(progress)).into_response())
}

async fn pause(State(handle): State<Handle>) -> Answer {
    match tokio::time::timeout(PROGRESS_INTERVAL, ask(&handle, Core::pause).await?).await {
        Ok(Err(_)) => {
            Err(ApiError::new(StatusCode::CONFLICT, "the run was resumed or stopped before it had paused"))
        }
        _ => progress(&handle).await,
    }
}

async fn resume(State(handle): State<Handle>) -> Answer {
    let state = ask(&handle, |core| core.set_mode(Mode::Running).map(|()| core.supervisor.state())).await?;
    Ok(Json(Progress { state: Some(state), waiting_for: None }).into_response())
}

async fn step(State(handle): State<Handle>) -> Answer {
    let stepped = ask(&handle, |core| match core.supervisor.mode() {
        Mode::Paused => Ok(core.supervisor.allow_one_firing()),
        _ => Err(RunError::Usage("the run is not paused".into())),
    });
    Ok(Json(Stepped { stepped: stepped.await? }).into_response())
}

async fn stop(State(handle): State<Handle>) -> Answer {
    match tokio::time::timeout(PROGRESS_INTERVAL, ask(&handle, Core::stop).await?).await {
        Ok(Ok(summary)) => Ok(Json(summary).into_response()),
        Ok(Err(_)) => {
            Err(ApiError::new(StatusCode::CONFLICT, "the run was resumed or left before it had drained"))
        }
        Err(_) => {
            let put_off = |core: &mut Core| {
                core.stop_put_off_at = Some(core.clock.now());
                Ok(core.supervisor.waiting_for())
            };
            let cause = ask(&handle, put_off).await?;
            Ok((
                StatusCode::ACCEPTED,
                Json(Progress { state: Some(RunState::Stopping), waiting_for: Some(cause) }),
            )
                .into_response())
        }
    }
}

/// No body at all stands for an empty object.
fn parse_body<T: DeserializeOwned + Default>(body: &[u8]) -> Result<T, ApiError> {
    if body.is_empty() {
        return Ok(T::default());
    }
    serde_json::from_slice(body).map_err(|error| {
        ApiError::new(
            StatusCode::BAD_REQUEST,
            format!("the body is not like {{\"label\": \"pack\"}}: {error}"),
        )
    })
}

/// Finds the number of the case that a body names, if it names one.
async fn identify(handle: &Handle, key: Option<String>) -> Result<Option<(CaseKey, CaseId)>, ApiError> {
    let Some(key) = key else { return Ok(None) };
    let unknown = no_such_case(&key);
    let (id, result) = ask(handle, move |core| core.supervisor.find_case(&key)).await?.ok_or(unknown)?;
    Ok(CaseKey::new(&result.case).ok().map(|key| (key, id)))
}

async fn fire(State(handle): State<Handle>, body: Bytes) -> Answer {
    let FireBody { label, request, case, data } = parse_body(&body)?;
    let label = label.ok_or_else(|| ApiError::new(StatusCode::BAD_REQUEST, "the body needs a `label`"))?;
    let request = request.map_or_else(random_hex::<16>, Ok).map_err(RunError::from)?;
    if !(1..=LONGEST_REQUEST_ID_BYTES).contains(&request.len()) {
        let cause = format!("a request id has 1 to {LONGEST_REQUEST_ID_BYTES} bytes");
        return Err(ApiError::new(StatusCode::BAD_REQUEST, cause));
    }
    let data = data.as_deref().map(parse_data).transpose()?;
    let wanted = FireRequest { label: label.clone(), case: identify(&handle, case).await?, data };
    let request_id = request.clone();
    let result = ask(&handle, move |core| Ok(core.fire(wanted, &request_id))).await?;
    let left = |_| FireResult::Unknown("the coordinator left before a node had answered".into());
    match result.await.unwrap_or_else(left) {
        FireResult::Fired { node, case } => Ok(Json(Fired { fired: label, node, case }).into_response()),
        FireResult::Invalid(cause) => Err(ApiError::new(StatusCode::NOT_FOUND, cause)),
        FireResult::Unknown(cause) => Err(ApiError {
            status: StatusCode::GATEWAY_TIMEOUT,
            body: ErrorBody { request: Some(request), ..ErrorBody::new(cause) },
        }),
        FireResult::Refused { reason, missing } => Err(ApiError {
            status: StatusCode::CONFLICT,
            body: ErrorBody { missing: Some(missing), ..ErrorBody::new(reason) },
        }),
    }
}

async fn retry(State(handle): State<Handle>, body: Bytes) -> Answer {
    let RetryBody { label, case } = parse_body(&body)?;
    let case = identify(&handle, case).await?.map(|(_, id)| id);
    let retried =
        ask(&handle, move |core| core.supervisor.retry(label.as_deref(), case, &mut core.mesh)).await?;
    Ok(Json(Retried { retried }).into_response())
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
    Ok(Json(Scheduled { scheduled: added.await? }).into_response())
}
