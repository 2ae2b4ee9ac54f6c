//! When a transition of a timed net fires.

use serde::{Deserialize, Serialize};

/// How long a transition must be enabled before it fires. Times are in seconds, finite and not negative.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Timing {
    /// A time drawn uniformly between the two. For a fixed delay, and for `[a,∞)`, they are equal.
    Uniform {
        /// The shortest wait.
        earliest: f64,
        /// The longest wait.
        latest: f64,
    },
    /// An exponentially distributed time.
    Exponential {
        /// Firings in a second, for each server at work. It is above zero.
        rate: f64,
        /// How many enablings are served at once, or `None` for all of them.
        servers: Option<u32>,
    },
    /// At once, and before any timed transition of its component.
    Immediate {
        /// Its share of the choice among the enabled ones of its priority. It is above zero.
        weight: f64,
        /// A higher one goes first.
        priority: u32,
    },
}
