//! Who may call what.
//!
//! Anything but a GET needs the token in a header, which another site's page cannot send, since no request
//! from another origin is ever allowed. Without the token, a GET must also name this host by an address or a
//! bare name, so that a site cannot read a run by pointing its own domain at the loopback.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderMap, HeaderValue};
use axum::http::uri::Authority;
use axum::http::{Method, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::routes::ApiError;

const CONTENT_POLICY: &str =
    "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Marks a request that came with the right token.
#[derive(Clone, Copy)]
pub(super) struct HasToken;

struct Guard {
    token: String,
    is_public: bool,
}

pub(super) fn protect<S: Clone + Send + Sync + 'static>(
    router: Router<S>,
    token: String,
    is_public: bool,
) -> Router<S> {
    router.layer(from_fn_with_state(Arc::new(Guard { token, is_public }), check))
}

async fn check(State(guard): State<Arc<Guard>>, mut request: Request, next: Next) -> Response {
    let has_token = guard.has_token(request.headers());
    if has_token {
        request.extensions_mut().insert(HasToken);
    }
    let mut response = match guard.refusal(request.method(), request.headers(), has_token) {
        Some(refusal) => refusal.into_response(),
        None => next.run(request).await,
    };
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(CONTENT_POLICY));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

impl Guard {
    fn has_token(&self, headers: &HeaderMap) -> bool {
        let offered =
            headers.get(header::AUTHORIZATION).and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
        offered.is_some_and(|token| token.ct_eq(self.token.as_bytes()).into())
    }

    fn refusal(&self, method: &Method, headers: &HeaderMap, has_token: bool) -> Option<ApiError> {
        let text = |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
        let host = text(header::HOST).unwrap_or_default();
        if text(header::ORIGIN)
            .is_some_and(|origin| origin.split_once("://").is_none_or(|(_, site)| site != host))
        {
            return Some(ApiError::new(
                StatusCode::FORBIDDEN,
                "requests from another site's page are refused",
            ));
        }
        let is_open =
            self.is_public && matches!(*method, Method::GET | Method::HEAD) && is_address_or_bare_name(host);
        (!has_token && !is_open).then(|| {
            ApiError::new(
                StatusCode::UNAUTHORIZED,
                "this needs the run's token, as `Authorization: Bearer TOKEN`",
            )
        })
    }
}

fn is_address_or_bare_name(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        !name.contains('.') || name.parse::<IpAddr>().is_ok()
    })
}
