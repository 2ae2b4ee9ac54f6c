//! What a run did over time: throughput, stalls and latencies, for reports and comparisons.

mod latency;
mod meter;
mod token_ages;

use std::time::Duration;

pub use latency::{Latencies, Percentiles};
pub(crate) use meter::Meter;
use serde::Serialize;

use crate::expect::FaultSpan;

/// The measurements of one invocation. Times are in seconds since it began.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Measures {
    /// How long it ran.
    pub seconds: f64,
    /// The span of each entry of the series.
    pub interval: Duration,
    /// Of all transitions together.
    pub all: Activity,
    /// The first actions to fire, by name. The colours of a transition are one action.
    pub actions: Vec<(String, Activity)>,
    /// From a case's submission to its end.
    pub case_latencies: Latencies,
    /// Firings in gaps, which are spread evenly over the gap, and have no latency.
    pub unordered_firings: u64,
    /// The latest faults.
    pub faults: Vec<FaultSpan>,
}

/// The firings of some transitions.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Activity {
    /// How many there were in each interval.
    pub series: Vec<f64>,
    /// How many there were in all.
    pub firings: u64,
    /// The longest time without one. Unknown where only counts are checked.
    pub longest_stall: Option<Stall>,
    /// From the making of the last token that a firing took, to that firing's end.
    pub latencies: Latencies,
}

/// A time in which nothing fired.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Stall {
    /// When it began.
    pub at: f64,
    /// How long it lasted.
    pub seconds: f64,
}
