//! The JSON bodies of the API, which its routes and its client share.

use serde::{Deserialize, Serialize};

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
}

/// The body of `POST /api/retry`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RetryBody {
    /// Only actions with this label.
    pub label: Option<String>,
}

/// The reply to `POST /api/fire`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fired {
    /// The label.
    pub fired: String,
    /// Where it fired.
    pub node: String,
}

/// The reply to `POST /api/retry`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Retried {
    /// How many given-up actions run again.
    pub retried: usize,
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
}

impl ErrorBody {
    /// An error with nothing but its cause.
    pub fn new(error: impl ToString) -> Self {
        Self { error: error.to_string(), ..Self::default() }
    }
}
