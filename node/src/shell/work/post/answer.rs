//! What the answer to a POST means for the action.

use std::pin::Pin;
use std::time::{Duration, SystemTime};

use hyper::StatusCode;
use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderMap};

use crate::case::DataError;
use crate::shell::work::fields::{self, MOST_RESULT_BYTES, Outcome};
use crate::spec::PostVersion;
use crate::{Failure, Retry};

/// So that one wrong header cannot park an action for good.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// How far into a body its opening brace is looked for.
const SNIFFED_BYTES: usize = 1024;
/// Request Timeout, Conflict (the key's first request is still running), Too Early and Too Many Requests.
const TRANSIENT_CLIENT_ERRORS: [u16; 4] = [408, 409, 425, 429];

pub(super) fn judge(
    status: StatusCode,
    headers: &HeaderMap,
    version: PostVersion,
    now: SystemTime,
) -> Result<(), Failure> {
    if status.is_success() {
        return Ok(());
    }
    let is_permanent = status.is_client_error() && !TRANSIENT_CLIENT_ERRORS.contains(&status.as_u16());
    let retry = match retry_after(headers, now) {
        Some(wait) => Retry::NotBefore(wait.min(LONGEST_RETRY_AFTER)),
        None if is_permanent && version == PostVersion::V2 => Retry::Never,
        None => Retry::AfterBackoff,
    };
    Err(Failure { error: format!("the POST was answered with {status}"), retry })
}

/// Reads a body for as long as it may be a JSON object within the limit.
pub(super) async fn read_object(mut body: Incoming) -> hyper::Result<Vec<u8>> {
    let mut text = Vec::new();
    while text.len() <= MOST_RESULT_BYTES
        && let Some(frame) = std::future::poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await
    {
        text.extend_from_slice(&frame?.into_data().unwrap_or_default());
        let start = fields::trim(&text[..text.len().min(SNIFFED_BYTES)]);
        if start.first().is_some_and(|&first| first != b'{') {
            return Ok(Vec::new());
        }
    }
    Ok(text)
}

/// The fields that the body of a success sets: none, unless it is a JSON object.
pub(super) fn fields(body: &[u8]) -> Outcome {
    const WHAT: &str = "the answer to the POST";
    if body.len() > MOST_RESULT_BYTES {
        return Err(fields::too_large(WHAT));
    }
    match fields::parse(body) {
        Err(DataError::NotAnObject | DataError::Syntax(_)) => Ok(None),
        parsed => parsed.map_err(|error| fields::refusal(WHAT, &error)),
    }
}

fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let value = text(header::RETRY_AFTER)?;
    if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(value.parse().map_or(Duration::MAX, Duration::from_secs));
    }
    // The date is by the receiver's clock, which may differ from ours.
    let sent = text(header::DATE).and_then(|date| httpdate::parse_http_date(date).ok()).unwrap_or(now);
    Some(httpdate::parse_http_date(value).ok()?.duration_since(sent).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn retry(status: u16, headers: &[(&'static str, &str)], version: PostVersion) -> Retry {
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let now = httpdate::parse_http_date("Sun, 06 Nov 1994 08:49:00 GMT").unwrap();
        judge(status.try_into().unwrap(), &headers.collect(), version, now).unwrap_err().retry
    }

    #[test]
    fn retry_after_is_read_in_every_form_and_bounded() {
        let wait = |seconds| Retry::NotBefore(Duration::from_secs(seconds));
        let cases = [
            ("7", wait(7)),
            ("99999999999999999999999", wait(3600)),
            ("Sun, 06 Nov 1994 08:49:37 GMT", wait(37)),
            ("Sunday, 06-Nov-94 08:49:37 GMT", wait(37)),
            ("Sun Nov  6 08:49:37 1994", wait(37)),
            ("Sat, 05 Nov 1994 08:49:37 GMT", wait(0)),
            ("-1", Retry::AfterBackoff),
            ("", Retry::AfterBackoff),
        ];
        for (value, expected) in cases {
            assert_eq!(retry(503, &[("retry-after", value)], PostVersion::V1), expected, "{value}");
        }
        let skewed =
            [("retry-after", "Sun, 06 Nov 1994 10:00:05 GMT"), ("date", "Sun, 06 Nov 1994 10:00:00 GMT")];
        assert_eq!(retry(429, &skewed, PostVersion::V2), wait(5));
    }

    #[test]
    fn only_version_2_gives_up_on_a_plain_client_error() {
        for status in [400, 401, 404, 422] {
            assert_eq!(retry(status, &[], PostVersion::V1), Retry::AfterBackoff);
            assert_eq!(retry(status, &[], PostVersion::V2), Retry::Never);
        }
        for status in [302, 408, 409, 425, 429, 500] {
            assert_eq!(retry(status, &[], PostVersion::V2), Retry::AfterBackoff);
        }
        assert_eq!(retry(403, &[("retry-after", "0")], PostVersion::V2), Retry::NotBefore(Duration::ZERO));
    }
}
