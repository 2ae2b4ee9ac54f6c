//! Reads a request's body within the limits, and bounds the requests that are in hand.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{DefaultBodyLimit, FromRequest, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use tokio::sync::Semaphore;

use super::connection::Meter;
use super::limits::{BODY_BYTES, Limits};
use crate::http::guard::HasToken;
use crate::http::routes::ApiError;

/// These are answered however many requests wait, so that a run can always be seen and stopped.
const NEVER_REFUSED: [&str; 5] = ["/api/status", "/api/pause", "/api/resume", "/api/stop", "/metrics"];

struct Admission {
    body_timeout: Duration,
    pending: Semaphore,
}

/// The guard must be put around the result, so that no body is read for a request that it refuses.
pub fn limit_requests<S: Clone + Send + Sync + 'static>(router: Router<S>, limits: Limits) -> Router<S> {
    let admission =
        Admission { body_timeout: limits.timeout, pending: Semaphore::new(limits.pending_requests()) };
    router.layer(from_fn_with_state(Arc::new(admission), admit)).layer(DefaultBodyLimit::max(BODY_BYTES))
}

async fn admit(
    State(admission): State<Arc<Admission>>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    // Such a request only reads. It gets no memory for a body, and no shelter from eviction.
    if request.extensions().get::<HasToken>().is_none() {
        return Ok(next.run(request.map(|_| Body::empty())).await);
    }
    let request = read_body(request, admission.body_timeout).await?;
    let permit = admission.pending.try_acquire();
    if permit.is_err() && !NEVER_REFUSED.contains(&request.uri().path()) {
        let refusal =
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "too many requests are waiting; try again");
        return Ok(([(header::RETRY_AFTER, "1")], refusal).into_response());
    }
    let meter = request.extensions().get::<Meter>().cloned().expect("the server gives each request one");
    meter.usage().is_pending = permit.is_ok();
    let response = next.run(request).await;
    meter.usage().is_pending = false;
    Ok(response)
}

async fn read_body(request: Request, timeout: Duration) -> Result<Request, ApiError> {
    if request.body().is_end_stream() {
        return Ok(request);
    }
    let too_large =
        || ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {} MiB", BODY_BYTES >> 20));
    if request.body().size_hint().lower() > BODY_BYTES as u64 {
        return Err(too_large());
    }
    let (head, body) = request.into_parts();
    let reading = Bytes::from_request(Request::from_parts(head.clone(), body), &());
    match tokio::time::timeout(timeout, reading).await {
        Ok(Ok(bytes)) => Ok(Request::from_parts(head, bytes.into())),
        Ok(Err(rejection)) if rejection.status() == StatusCode::PAYLOAD_TOO_LARGE => Err(too_large()),
        Ok(Err(rejection)) => Err(ApiError::new(rejection.status(), rejection.body_text())),
        Err(_) => Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, format!("the body took over {timeout:?}"))),
    }
}
