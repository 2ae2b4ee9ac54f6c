//! The control commands' side of the API.

use std::time::Duration;

use lsga_planner::text::printable;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use ureq::Body;
use ureq::http::Response;

use super::Endpoint;
use super::routes::CURSOR_HEADER;
use crate::summary::Summary;
use crate::supervisor::{FIRE_PATIENCE, RunStatus};

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("cannot reach the run at {url}: {cause}")]
    Unreachable { url: String, cause: String },
    /// The coordinator answered, with an HTTP status and a JSON body.
    #[error("{}", printable(.body["error"].as_str().unwrap_or("the request was refused")))]
    Refused { status: u16, body: Value },
}

#[derive(Debug)]
pub struct TracePage {
    /// Whole lines. There may be none even where the cursor has moved, since protocol steps move it too.
    pub lines: Vec<u8>,
    /// The `from` of the next page. It stays the same once the reader has caught up.
    pub cursor: u64,
}

pub struct Client {
    pub endpoint: Endpoint,
    agent: ureq::Agent,
}

impl Client {
    pub fn new(endpoint: Endpoint) -> Self {
        // A proxy would see the token.
        Self {
            endpoint,
            agent: lsga_node::shell::http_client(FIRE_PATIENCE + Duration::from_secs(15), false),
        }
    }

    fn unreachable(&self, cause: impl ToString) -> ClientError {
        ClientError::Unreachable { url: self.endpoint.url.clone(), cause: cause.to_string() }
    }

    /// A request with a body is a POST.
    fn call(
        &self,
        route: &str,
        query: &[(&str, &str)],
        body: Option<&[u8]>,
    ) -> Result<Response<Vec<u8>>, ClientError> {
        let (url, query) = (format!("{}/api/{route}", self.endpoint.url), query.iter().copied());
        let bearer = format!("Bearer {}", self.endpoint.token.as_deref().unwrap_or_default());
        let sent = match body {
            Some(body) => self.agent.post(url).query_pairs(query).header("Authorization", bearer).send(body),
            None => self.agent.get(url).query_pairs(query).header("Authorization", bearer).call(),
        };
        let (head, body): (_, Body) = sent.map_err(|error| self.unreachable(error))?.into_parts();
        let body = body.into_with_config().read_to_vec().map_err(|error| self.unreachable(error))?;
        if !head.status.is_success() {
            let body = serde_json::from_slice(&body)
                .unwrap_or_else(|_| json!({ "error": format!("HTTP {}", head.status) }));
            return Err(ClientError::Refused { status: head.status.as_u16(), body });
        }
        Ok(Response::from_parts(head, body))
    }

    fn parse<T: DeserializeOwned>(&self, response: &Response<Vec<u8>>) -> Result<T, ClientError> {
        serde_json::from_slice(response.body())
            .map_err(|error| self.unreachable(format!("its answer makes no sense ({error})")))
    }

    pub fn status(&self) -> Result<RunStatus, ClientError> {
        self.parse(&self.call("status", &[], None)?)
    }

    /// `from` is `start`, `kept`, `now` or a cursor.
    pub fn trace(&self, from: &str, with_protocol: bool) -> Result<TracePage, ClientError> {
        let response =
            self.call("trace", &[("from", from), ("protocol", &with_protocol.to_string())], None)?;
        let cursor =
            response.headers().get(CURSOR_HEADER).and_then(|cursor| cursor.to_str().ok()?.parse().ok());
        let cursor = cursor.ok_or_else(|| self.unreachable("its answer has no cursor"))?;
        Ok(TracePage { lines: response.into_body(), cursor })
    }

    /// For `pause`, `resume`, `step`, `fire` and `retry`.
    pub fn command(&self, route: &str, label: Option<&str>) -> Result<Value, ClientError> {
        self.parse(&self.call(route, &[], Some(json!({ "label": label }).to_string().as_bytes()))?)
    }

    pub fn inject(&self, script: &str, name: &str) -> Result<Value, ClientError> {
        self.parse(&self.call("faults", &[("name", name)], Some(script.as_bytes()))?)
    }

    /// Waits until the run has drained, and tells `waiting` what holds it up whenever that changes.
    pub fn stop(&self, mut waiting: impl FnMut(&str)) -> Result<Summary, ClientError> {
        let mut last_cause = Value::Null;
        loop {
            let response = self.call("stop", &[], Some(b""))?;
            let mut answer: Value = self.parse(&response)?;
            let Some(cause) = answer.get_mut("waiting_for").map(Value::take) else {
                return self.parse(&response);
            };
            if cause != last_cause {
                waiting(&printable(cause.as_str().unwrap_or_default()));
            }
            last_cause = cause;
        }
    }
}
