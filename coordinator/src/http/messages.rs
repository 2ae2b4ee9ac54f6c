//! The JSON bodies of the API, which its routes and its client share.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::health::Incident;
use crate::run::Submission;
use crate::supervisor::{CaseResult, CaseState};
use crate::supervisor::{NamedMarking, RunState};

/// The body of `POST /api/fire`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FireBody {
    /// The manual action.
    pub label: Option<String>,
    /// Requests with one id fire at most once between them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request: Option<String>,
    /// The case to fire for. Without one, it is the one that has waited longest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
    /// Fields to set on the case's data.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub data: Option<Box<RawValue>>,
}

/// The body of `POST /api/retry`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RetryBody {
    /// Only actions with this label.
    pub label: Option<String>,
    /// Only those of this case.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
}

/// The reply to `POST /api/fire`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fired {
    /// The label.
    pub fired: String,
    /// Where it fired.
    pub node: String,
    /// The case that it fired for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
}

/// The reply to `POST /api/retry`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Retried {
    /// How many given-up actions run again.
    pub retried: u64,
}

/// The reply to `POST /api/step`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stepped {
    /// Whether a transition was ready, and may now fire.
    pub stepped: bool,
}

/// The reply to `POST /api/faults`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Scheduled {
    /// The number of faults in the script.
    pub scheduled: usize,
}

/// The reply to `GET /api/incidents`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Incidents {
    /// The run's latest faults, oldest first.
    pub incidents: Vec<Incident>,
}

/// The reply to `POST /api/pause` and `/api/resume`, and to a stop that is held up.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Progress {
    /// Absent only from a coordinator of the first release.
    pub state: Option<RunState>,
    /// What holds the change up, if it is not complete.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiting_for: Option<String>,
}

/// The body of every reply that is not a success.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ErrorBody {
    /// The cause, for a person.
    pub error: String,
    /// The tokens that a refused manual action lacks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing: Option<NamedMarking>,
    /// The id with which to repeat a request whose outcome is not known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request: Option<String>,
    /// The case whose key has other data.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<String>,
}

impl ErrorBody {
    /// An error with nothing but its cause.
    pub fn new(error: impl ToString) -> Self {
        Self { error: error.to_string(), ..Self::default() }
    }
}

/// One case in the body of `POST /api/cases`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CaseBody {
    /// Its key, as a string or a number. Without one it gets a fresh key.
    pub case: Option<Box<RawValue>>,
    /// A JSON object.
    pub data: Option<Box<RawValue>>,
}

impl From<&Submission> for CaseBody {
    fn from(case: &Submission) -> Self {
        Self { case: serde_json::value::to_raw_value(case.key.as_str()).ok(), data: raw(&case.data) }
    }
}

/// Data as the field of a body.
pub fn raw(data: &lsga_node::case::Data) -> Option<Box<RawValue>> {
    RawValue::from_string(data.as_json().to_owned()).ok()
}

/// The reply to `POST /api/cases?check=true`, which starts no case.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checked {
    /// How many of the cases the run does not have.
    pub new: u64,
}

/// The reply to `GET /api/cases`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct CasePage {
    /// In the order of their submission.
    pub cases: Vec<CaseResult>,
    /// The `after` of the next page, if there may be one.
    pub next: Option<u64>,
}

/// The body of `POST /api/cancel`.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CancelBody {
    /// The case's key.
    pub case: String,
}

/// The reply to `POST /api/cancel`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cancelled {
    /// The case's key.
    pub case: String,
    /// `cancelled`, unless a node that has a part of the case is out of reach.
    pub state: CaseState,
    /// The tokens that it still has.
    pub marking: NamedMarking,
    /// The shared places to which a cancellation gives nothing back, since no invariant says how much.
    pub not_returned: Vec<String>,
}
