//! The routes of cases. All need the token, even to read, since they show the cases' data.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use lsga_net::text::printable;
use lsga_node::case::{CaseId, CaseKey, Data, DataError};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::guard::HasToken;
use super::messages::{CancelBody, Cancelled, CaseBody, CasePage, Checked};
use super::routes::{Answer, ApiError, ask};
use super::{Core, Handle};
use crate::RunError;
use crate::run::{Submission, parse_duration, random_hex};
use crate::supervisor::{CaseResult, CaseState, SubmitError};

/// The most cases in one request, and in one page of a list.
pub(super) const MOST_CASES_AT_ONCE: usize = 10_000;
const USUAL_PAGE_CASES: usize = 1000;
/// A page ends with the case that brings its data to this size.
const PAGE_BYTES: usize = 1 << 20;
const LONGEST_WAIT: Duration = Duration::from_secs(300);
const CANCEL_PATIENCE: Duration = Duration::from_secs(10);

pub(super) fn router() -> Router<Handle> {
    Router::new()
        .route("/api/cases", get(list).post(submit))
        .route("/api/cases/{*key}", get(one))
        .route("/api/cancel", post(cancel))
}

fn require(token: Option<Extension<HasToken>>) -> Result<(), ApiError> {
    let refusal = || {
        ApiError::new(
            StatusCode::UNAUTHORIZED,
            "cases need the run's token, as `Authorization: Bearer TOKEN`",
        )
    };
    token.map(drop).ok_or_else(refusal)
}

fn bad_request(cause: impl ToString) -> ApiError {
    ApiError::new(StatusCode::BAD_REQUEST, cause)
}

pub(super) fn no_such_case(key: &str) -> ApiError {
    ApiError::new(
        StatusCode::NOT_FOUND,
        format!("there is no case {:?}, or it ended too long ago", printable(key)),
    )
}

pub(super) fn parse_data(json: &RawValue) -> Result<Data, ApiError> {
    Data::parse(json.get()).map_err(|error| match error {
        DataError::TooLarge(_) => ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, error),
        error => bad_request(error),
    })
}

impl From<SubmitError> for ApiError {
    fn from(error: SubmitError) -> Self {
        match error {
            SubmitError::Conflict(ref key) => {
                Self::new(StatusCode::CONFLICT, &error).about_case(key.as_str())
            }
            SubmitError::Full(_) => Self::new(StatusCode::TOO_MANY_REQUESTS, error),
            SubmitError::Run(error) => error.into(),
        }
    }
}

#[derive(Deserialize)]
struct CaseQuery {
    wait: Option<String>,
    #[serde(default)]
    check: bool,
}

impl CaseQuery {
    fn deadline(&self) -> Result<Option<Instant>, ApiError> {
        let wait = self.wait.as_deref().map(parse_duration).transpose().map_err(bad_request)?;
        Ok(wait.map(|wait| Instant::now() + wait.min(LONGEST_WAIT)))
    }
}

fn submission(body: CaseBody) -> Result<Submission, ApiError> {
    let key = match body.case {
        None => random_hex::<8>().map_err(RunError::from)?,
        Some(number) if number.get().starts_with(|first: char| first.is_ascii_digit() || first == '-') => {
            number.get().to_owned()
        }
        Some(text) => serde_json::from_str(text.get())
            .map_err(|_| bad_request("`case` must be a string or a number"))?,
    };
    let data = body.data.as_deref().map(parse_data).transpose()?.unwrap_or_default();
    Ok(Submission { key: CaseKey::new(&key).map_err(bad_request)?, data })
}

/// A case as it is now, and if it is open and someone waits, a receiver for when it has ended or failed.
struct Watched(CaseResult, Option<oneshot::Receiver<CaseResult>>);

impl Watched {
    async fn settle(self, deadline: Option<Instant>) -> Result<CaseResult, CaseResult> {
        let (Some(settled), Some(deadline)) = (self.1, deadline) else { return Ok(self.0) };
        timeout_at(deadline, settled).await.ok().and_then(Result::ok).ok_or(self.0)
    }
}

fn watch(core: &mut Core, (id, result): (CaseId, CaseResult), waits: bool) -> Watched {
    let settled = (waits && result.state == CaseState::Open).then(|| core.when_settled(id));
    Watched(result, settled)
}

/// Like [`ask`], for a call that may refuse a submission.
async fn ask_about<T: Send + 'static>(
    handle: &Handle,
    call: impl FnOnce(&mut Core) -> Result<T, SubmitError> + Send + 'static,
) -> Result<T, ApiError> {
    let answer = handle.with(call).await.ok_or_else(ApiError::over)?;
    Ok(answer?)
}

async fn submit(State(handle): State<Handle>, Query(query): Query<CaseQuery>, body: Bytes) -> Answer {
    let deadline = query.deadline()?;
    let is_list = body.trim_ascii_start().starts_with(b"[");
    let bodies = match is_list {
        true => serde_json::from_slice(&body),
        false => serde_json::from_slice(&body).map(|one| vec![one]),
    };
    let bodies: Vec<CaseBody> = bodies.map_err(|error| {
        bad_request(format!(
            "the body is not like {{\"case\": \"a1\", \"data\": {{}}}}, or an array of such: {error}"
        ))
    })?;
    if bodies.len() > MOST_CASES_AT_ONCE {
        let cause = format!("one request may have {MOST_CASES_AT_ONCE} cases");
        return Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, cause));
    }
    let submissions: Vec<Submission> = bodies.into_iter().map(submission).collect::<Result<_, _>>()?;
    if query.check {
        let count = move |core: &mut Core| core.supervisor.count_new_cases(&submissions);
        let new = ask_about(&handle, count).await?;
        return Ok(Json(Checked { new }).into_response());
    }
    let taken = ask_about(&handle, move |core| {
        let cases = core.supervisor.submit(&submissions, core.clock.now())?;
        let watched: Vec<_> = cases.into_iter().map(|case| watch(core, case, deadline.is_some())).collect();
        Ok((watched, core.when_committed()))
    });
    let (watched, committed) = taken.await?;
    committed.await.map_err(|_| ApiError::over())?;
    let mut results = Vec::new();
    for case in watched {
        results.push(match case.settle(deadline).await {
            Ok(result) => result,
            // It has moved on meanwhile. If the run is over, the case is durable all the same.
            Err(early) => find(&handle, early.case.clone()).await.map_or(early, |(_, result)| result),
        });
    }
    Ok(match results.as_slice() {
        [one] if !is_list => Json(one).into_response(),
        _ => Json(results).into_response(),
    })
}

async fn find(handle: &Handle, key: String) -> Result<(CaseId, CaseResult), ApiError> {
    let unknown = no_such_case(&key);
    ask(handle, move |core| core.supervisor.find_case(&key)).await?.ok_or(unknown)
}

async fn one(
    State(handle): State<Handle>,
    token: Option<Extension<HasToken>>,
    Path(key): Path<String>,
    Query(query): Query<CaseQuery>,
) -> Answer {
    require(token)?;
    let deadline = query.deadline()?;
    let unknown = no_such_case(&key);
    let found = ask(&handle, move |core| {
        Ok(core.supervisor.find_case(&key)?.map(|case| (case.0, watch(core, case, deadline.is_some()))))
    });
    let Some((id, watched)) = found.await? else { return Err(unknown) };
    let (Ok(result) | Err(result)) = watched.settle(deadline).await;
    if result.state.has_ended() {
        return Ok(Json(result).into_response());
    }
    let inspected = ask(&handle, move |core| core.inspect(id)).await?.await.map_err(|_| ApiError::over())?;
    Ok(Json(inspected.ok_or(unknown)?).into_response())
}

#[derive(Deserialize)]
struct ListQuery {
    state: Option<String>,
    #[serde(default)]
    after: u64,
    limit: Option<usize>,
}

async fn list(
    State(handle): State<Handle>,
    token: Option<Extension<HasToken>>,
    Query(query): Query<ListQuery>,
) -> Answer {
    require(token)?;
    let state = query.state.as_deref().map(str::parse::<CaseState>).transpose().map_err(bad_request)?;
    let limit = query.limit.unwrap_or(USUAL_PAGE_CASES).clamp(1, MOST_CASES_AT_ONCE);
    let page = ask(&handle, move |core| {
        let mut page = CasePage { cases: Vec::new(), next: None };
        let mut bytes = 0;
        for case in core.supervisor.list_cases(CaseId(query.after), state) {
            let (id, result) = case?;
            bytes += result.data.get().len();
            page.cases.push(result);
            if page.cases.len() == limit || bytes >= PAGE_BYTES {
                page.next = Some(id.0);
                break;
            }
        }
        Ok(page)
    });
    Ok(Json(page.await?).into_response())
}

async fn cancel(State(handle): State<Handle>, body: Bytes) -> Answer {
    let CancelBody { case: key } = serde_json::from_slice(&body)
        .map_err(|error| bad_request(format!("the body is not like {{\"case\": \"a1\"}}: {error}")))?;
    let unknown = no_such_case(&key);
    let begun = ask(&handle, move |core| {
        let Some((id, result)) = core.supervisor.cancel(&key)? else { return Ok(None) };
        let layout = core.supervisor.layout();
        let unrefunded = layout.cases.iter().flat_map(|cases| cases.unrefunded());
        let not_returned: Vec<String> =
            unrefunded.map(|&place| layout.plan.source.place(place).id.clone()).collect();
        let ended = (!result.state.has_ended()).then(|| core.when_ended(id));
        Ok(Some((Watched(result, ended), core.when_committed(), not_returned)))
    });
    let (watched, committed, not_returned) = begun.await?.ok_or(unknown)?;
    committed.await.map_err(|_| ApiError::over())?;
    let (Ok(result) | Err(result)) = watched.settle(Some(Instant::now() + CANCEL_PATIENCE)).await;
    let status = match result.state {
        CaseState::Done => {
            let cause = format!("the case {:?} is done, so nothing is left to cancel", result.case);
            return Err(ApiError::new(StatusCode::CONFLICT, cause));
        }
        CaseState::Cancelled => StatusCode::OK,
        CaseState::Open | CaseState::Failed => StatusCode::ACCEPTED,
    };
    let CaseResult { case, state, marking, .. } = result;
    Ok((status, Json(Cancelled { case, state, marking, not_returned })).into_response())
}
