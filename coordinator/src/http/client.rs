//! The control commands' side of the API.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use lsga_net::text::printable;
use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::Body;
use ureq::http::{Response, StatusCode};

use super::Endpoint;
use super::messages::{
    CancelBody, Cancelled, CaseBody, CasePage, Checked, ErrorBody, FireBody, Fired, Incidents, Progress,
    Retried, RetryBody, Scheduled, Stepped,
};
use super::routes::CURSOR_HEADER;
use crate::run::Submission;
use crate::supervisor::{CaseResult, CaseState};
use crate::supervisor::{FIRE_PATIENCE, RunStatus, Summary};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

/// How long one request waits for a case to end. It is within the limit of any call.
const CASE_WAIT: (&str, &str) = ("wait", "20s");
/// How long a pause waits for every node to confirm it.
const PAUSE_PATIENCE: Duration = Duration::from_secs(12);

/// Why a call has no answer, or a negative one.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// No answer came.
    #[error("cannot reach the run at {url}: {cause}")]
    Unreachable {
        /// The run's address.
        url: String,
        /// For a person.
        cause: String,
        /// The request may have arrived all the same.
        may_have_arrived: bool,
    },
    /// The coordinator answered, and not with a success.
    #[error("{}", printable(&.body.error))]
    Refused {
        /// The HTTP status.
        status: u16,
        /// What it said.
        body: ErrorBody,
    },
    /// What was asked for may have happened, or may still.
    #[error("{}", printable(&.0.error))]
    Undecided(ErrorBody),
}

/// One answer of `GET /api/trace`.
#[derive(Debug)]
pub struct TracePage {
    /// Whole lines. There may be none even where the cursor has moved, since protocol steps move it too.
    pub lines: Vec<u8>,
    /// The `from` of the next page. It stays the same once the reader has caught up.
    pub cursor: u64,
}

/// Calls the API of one run.
pub struct Client {
    /// Where the run is.
    pub endpoint: Endpoint,
    agent: ureq::Agent,
}

impl Client {
    /// Connects anew as each call needs.
    pub fn new(endpoint: Endpoint) -> Self {
        // A proxy would see the token.
        Self {
            endpoint,
            agent: lsga_node::shell::http_client(FIRE_PATIENCE + Duration::from_secs(15), false),
        }
    }

    fn unreachable(&self, cause: impl ToString) -> ClientError {
        ClientError::Unreachable {
            url: self.endpoint.url.clone(),
            cause: cause.to_string(),
            may_have_arrived: true,
        }
    }

    fn failed(&self, error: ureq::Error) -> ClientError {
        let was_not_sent = match &error {
            ureq::Error::Io(error) => error.kind() == ErrorKind::ConnectionRefused,
            error => {
                matches!(error, ureq::Error::HostNotFound | ureq::Error::BadUri(_) | ureq::Error::Http(_))
            }
        };
        ClientError::Unreachable {
            url: self.endpoint.url.clone(),
            cause: error.to_string(),
            may_have_arrived: !was_not_sent,
        }
    }

    /// A request with a body is a POST.
    fn call(
        &self,
        route: &str,
        query: &[(&str, &str)],
        body: Option<&[u8]>,
    ) -> Result<Response<Vec<u8>>, ClientError> {
        let url = format!("{}/api/{route}", self.endpoint.url);
        let query = query.iter().copied();
        let bearer = format!("Bearer {}", self.endpoint.token.as_deref().unwrap_or_default());
        let sent = match body {
            Some(body) => self.agent.post(url).query_pairs(query).header("Authorization", bearer).send(body),
            None => self.agent.get(url).query_pairs(query).header("Authorization", bearer).call(),
        };
        let (head, body): (_, Body) = sent.map_err(|error| self.failed(error))?.into_parts();
        let body = body.into_with_config().read_to_vec().map_err(|error| self.unreachable(error))?;
        if !head.status.is_success() {
            let body = serde_json::from_slice(&body)
                .unwrap_or_else(|_| ErrorBody::new(format!("HTTP {}", head.status)));
            return Err(ClientError::Refused { status: head.status.as_u16(), body });
        }
        Ok(Response::from_parts(head, body))
    }

    fn parse<T: DeserializeOwned>(&self, response: &Response<Vec<u8>>) -> Result<T, ClientError> {
        serde_json::from_slice(response.body())
            .map_err(|error| self.unreachable(format!("its answer makes no sense ({error})")))
    }

    /// The run as it is now.
    pub fn status(&self) -> Result<RunStatus, ClientError> {
        self.parse(&self.call("status", &[], None)?)
    }

    /// The run's latest faults.
    pub fn incidents(&self) -> Result<Incidents, ClientError> {
        self.parse(&self.call("incidents", &[], None)?)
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

    fn post<T: DeserializeOwned>(&self, route: &str, body: &impl Serialize) -> Result<T, ClientError> {
        self.post_with(route, &[], body)
    }

    fn post_with<T: DeserializeOwned>(
        &self,
        route: &str,
        query: &[(&str, &str)],
        body: &impl Serialize,
    ) -> Result<T, ClientError> {
        let body = serde_json::to_vec(body).map_err(|error| self.unreachable(error))?;
        self.parse(&self.call(route, query, Some(&body))?)
    }

    /// Fires a manual action. If the outcome is not known, the error says how to ask again safely.
    pub fn fire(&self, body: &FireBody) -> Result<Fired, ClientError> {
        let request = body.request.as_deref().unwrap_or_default();
        self.post("fire", body).map_err(|error| match error {
            ClientError::Unreachable { may_have_arrived: true, .. }
            | ClientError::Refused { status: 504, .. } => {
                let cause = format!("{error}. It may have fired; ask again with --request {request:?}");
                ClientError::Undecided(ErrorBody { request: body.request.clone(), ..ErrorBody::new(cause) })
            }
            error => error,
        })
    }

    /// Submits one case. With `wait`, the answer comes when it is no longer open, or after a while.
    pub fn submit(&self, case: &Submission, wait: bool) -> Result<CaseResult, ClientError> {
        self.post_with("cases", if wait { &[CASE_WAIT] } else { &[] }, &CaseBody::from(case))
    }

    /// Submits all of the cases, or none.
    pub fn submit_many(&self, cases: &[CaseBody]) -> Result<Vec<CaseResult>, ClientError> {
        self.post("cases", &cases)
    }

    /// Asks whether the cases conflict with any that the run has.
    pub fn check_cases(&self, cases: &[CaseBody]) -> Result<Checked, ClientError> {
        self.post_with("cases", &[("check", "true")], &cases)
    }

    /// One case. With `wait`, the answer comes when it is no longer open, or after a while.
    pub fn case(&self, key: &str, wait: bool) -> Result<CaseResult, ClientError> {
        let route = format!("cases/{}", utf8_percent_encode(key, NON_ALPHANUMERIC));
        self.parse(&self.call(&route, if wait { &[CASE_WAIT] } else { &[] }, None)?)
    }

    /// A page of the cases in `state`, or of all.
    pub fn cases(&self, state: Option<CaseState>, after: u64) -> Result<CasePage, ClientError> {
        let after = after.to_string();
        let query: Vec<_> = [("after", after.as_str())]
            .into_iter()
            .chain(state.map(|state| ("state", state.name())))
            .collect();
        self.parse(&self.call("cases", &query, None)?)
    }

    /// Cancels a case.
    pub fn cancel(&self, key: &str) -> Result<Cancelled, ClientError> {
        self.post("cancel", &CancelBody { case: key.to_owned() })
    }

    /// Runs given-up actions again.
    pub fn retry(&self, body: &RetryBody) -> Result<Retried, ClientError> {
        self.post("retry", body)
    }

    /// Lets one transition of a paused run fire.
    pub fn step(&self) -> Result<Stepped, ClientError> {
        self.post("step", &())
    }

    /// Lets a paused or stopped run go on.
    pub fn resume(&self) -> Result<Progress, ClientError> {
        self.post("resume", &())
    }

    /// Starts a fault script. `name` is for error messages.
    pub fn inject(&self, script: &str, name: &str) -> Result<Scheduled, ClientError> {
        self.parse(&self.call("faults", &[("name", name)], Some(script.as_bytes()))?)
    }

    /// Waits until every node has confirmed the pause, and tells `waiting` what holds it up meanwhile.
    pub fn pause(&self, waiting: impl FnMut(&str)) -> Result<Progress, ClientError> {
        self.parse(&self.complete("pause", Some(PAUSE_PATIENCE), waiting)?)
    }

    /// Waits until the run has drained, and tells `waiting` what holds it up whenever that changes.
    pub fn stop(&self, waiting: impl FnMut(&str)) -> Result<Summary, ClientError> {
        self.parse(&self.complete("stop", None, waiting)?)
    }

    /// The export file of a stopped run. Tells `waiting` what holds it up whenever that changes.
    pub fn export(&self, waiting: impl FnMut(&str)) -> Result<Vec<u8>, ClientError> {
        Ok(self.complete("export", None, waiting)?.into_body())
    }

    /// Asks again for as long as the answer is that it is under way.
    fn complete(
        &self,
        route: &str,
        patience: Option<Duration>,
        mut waiting: impl FnMut(&str),
    ) -> Result<Response<Vec<u8>>, ClientError> {
        let began = Instant::now();
        let mut last_cause = String::new();
        loop {
            let response = self.call(route, &[], Some(b""))?;
            if response.status() != StatusCode::ACCEPTED {
                return Ok(response);
            }
            let cause = self.parse::<Progress>(&response)?.waiting_for.unwrap_or_default();
            if patience.is_some_and(|patience| began.elapsed() >= patience) {
                let cause = format!(
                    "the {route} is not complete: it still waits for {cause}, and takes hold there on contact"
                );
                return Err(ClientError::Undecided(ErrorBody::new(cause)));
            }
            if cause != last_cause {
                waiting(&printable(&cause));
            }
            last_cause = cause;
        }
    }
}
