//! A timed run's throughputs and mean tokens, from its merged trace.
//!
//! A change of `d` tokens at the time `t` was absent from the marking for the first `t` of the period. So the
//! area under a place's tokens is its last count times the period, less the sum of `d · t`. That needs one sum
//! of times for each transition, and no marking until the end.

use std::collections::BTreeMap;
use std::fmt;

use lsga_net::{PlaceId, Tokens};
use lsga_node::events::{Batch, Step, Steps};
use lsga_node::{NodeId, WallTime};
use serde::{Deserialize, Serialize};

use crate::run::Layout;
use crate::wording::some_of;

const SHOWN: usize = 20;

/// How a timed net performed, from the start of this invocation to its last firing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Averages {
    /// The length of that period.
    pub seconds: f64,
    /// By transition, its firings in a second.
    pub throughput: BTreeMap<String, f64>,
    /// By place, its tokens averaged over time. Those in flight count in their destination, and those that an
    /// action holds where it took them. The trace does not show when a case starts, so the places where cases
    /// start are left out. `None` if a gap or `--check counts` hid the times of some firings.
    pub mean_tokens: Option<BTreeMap<String, f64>>,
}

/// Gathers [`Averages`] from the batches of the merged trace. Sums of times are in nanoseconds since `start`, and
/// may wrap on the way, since only the area that they add up to has to fit.
#[derive(Debug)]
pub(crate) struct Averager {
    start: WallTime,
    end: WallTime,
    /// By transition, how often it fired.
    counts: Vec<u64>,
    /// By transition, the sum of the times of its firings.
    times: Vec<u128>,
    /// By place, the sum of the times of the tokens that resets and cancellations took.
    removals: Vec<u128>,
    has_gap: bool,
}

impl Averager {
    /// For the steps from `start` on. `None` unless the run is timed.
    pub fn new(layout: &Layout, start: WallTime) -> Option<Self> {
        let net = &layout.plan.source;
        layout.is_timed().then(|| Self {
            start,
            end: start,
            counts: vec![0; net.transitions.len()],
            times: vec![0; net.transitions.len()],
            removals: vec![0; net.places.len()],
            has_gap: false,
        })
    }

    /// Takes the next batch that the replay has passed.
    pub fn observe(&mut self, layout: &Layout, node: NodeId, batch: Batch<'_>) {
        if batch.clock.wall_time() >= self.start {
            self.add(layout, node, batch);
        } else if self.end == self.start {
            // It is of an earlier invocation. If it is a gap that reaches into this one, the period follows it.
            self.start = self.start.max(batch.last_clock().wall_time());
            self.end = self.start;
        }
    }

    fn add(&mut self, layout: &Layout, node: NodeId, batch: Batch<'_>) {
        let time = batch.clock.wall_time().since(self.start).as_nanos();
        let mut has_changed = false;
        for (fired, count) in super::firings_in(layout, node, batch) {
            self.counts[fired.index()] = self.counts[fired.index()].saturating_add(count);
            self.times[fired.index()] = self.times[fired.index()].wrapping_add(time);
            has_changed = true;
        }
        for step in Steps(batch.steps) {
            match step {
                Step::Reset { place, count } => {
                    if let Some(place) = layout.users_place(node, place) {
                        self.remove(place, time.wrapping_mul(count.into()));
                    }
                }
                Step::Remove { place, count } => {
                    self.cancel(layout, PlaceId(place.0), time.wrapping_mul(count.into()));
                    has_changed = true;
                }
                _ => {}
            }
        }
        if has_changed {
            self.end = self.end.max(batch.last_clock().wall_time());
            self.has_gap |= batch.gap().is_some();
        }
    }

    fn remove(&mut self, place: PlaceId, times: u128) {
        self.removals[place.index()] = self.removals[place.index()].wrapping_add(times);
    }

    fn cancel(&mut self, layout: &Layout, place: PlaceId, times: u128) {
        self.remove(place, times);
        for &(shared, weight) in layout.cases.iter().flat_map(|cases| cases.refund(place)) {
            self.remove(shared, times.wrapping_mul(weight.into()).wrapping_neg());
        }
    }

    /// `marking` is the one after the last batch. `None` if no time has passed.
    pub fn averages(&self, layout: &Layout, marking: &[Tokens]) -> Option<Averages> {
        let period = self.end.since(self.start);
        if period.is_zero() {
            return None;
        }
        let seconds = period.as_secs_f64();
        let transitions = layout.plan.source.transitions.iter().zip(&self.counts);
        Some(Averages {
            seconds,
            throughput: transitions
                .map(|(fired, &count)| (fired.id.clone(), count as f64 / seconds))
                .collect(),
            mean_tokens: (!self.has_gap).then(|| self.mean_tokens(layout, marking, period.as_nanos())),
        })
    }

    fn mean_tokens(&self, layout: &Layout, marking: &[Tokens], period: u128) -> BTreeMap<String, f64> {
        let net = &layout.plan.source;
        let area = |(&tokens, &removals): (&Tokens, &u128)| {
            period.wrapping_mul(tokens.into()).wrapping_add(removals)
        };
        let mut areas: Vec<u128> = marking.iter().zip(&self.removals).map(area).collect();
        for (transition, times) in net.transitions.iter().zip(&self.times) {
            for &(place, weight) in &transition.pre {
                areas[place.index()] = areas[place.index()].wrapping_add(times.wrapping_mul(weight.into()));
            }
            for &(place, weight) in &transition.post {
                areas[place.index()] = areas[place.index()].wrapping_sub(times.wrapping_mul(weight.into()));
            }
        }
        let mean = |(place, area): (&lsga_net::Place, u128)| (place.id.clone(), area as f64 / period as f64);
        let mut means: BTreeMap<String, f64> = net.places.iter().zip(areas).map(mean).collect();
        for &(place, _) in layout.cases.iter().flat_map(|cases| cases.start()) {
            means.remove(&net.place(place).id);
        }
        means
    }
}

/// The highest ones, to three significant digits or more.
fn list(values: &BTreeMap<String, f64>) -> String {
    let mut values: Vec<(&String, f64)> = values.iter().map(|(id, &value)| (id, value)).collect();
    values.sort_by(|one, other| other.1.total_cmp(&one.1));
    let entry = |(id, value): (&String, f64)| {
        let decimals = if value > 0.0 { (2.0 - value.log10().floor()).clamp(0.0, 9.0) as usize } else { 0 };
        format!("{id} {value:.decimals$}")
    };
    some_of(values.into_iter().map(entry), SHOWN)
}

impl fmt::Display for Averages {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Firings a second: {}", list(&self.throughput))?;
        match &self.mean_tokens {
            Some(means) => writeln!(f, "Mean tokens: {}", list(means)),
            None => writeln!(f, "Mean tokens are not known, since some firings were only counted."),
        }
    }
}
