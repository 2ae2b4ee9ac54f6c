//! Turns the firings of a run into [`Measures`], in bounded memory.

use std::collections::HashMap;
use std::time::Duration;

use lsga_net::{PlaceId, Tokens, TransitionId};
use lsga_node::WallTime;

use super::token_ages::TokenAges;
use super::{Activity, Latencies, Measures, Stall};
use crate::expect::FaultSpan;
use crate::run::{Check, Layout};

/// When a series reaches this length, its intervals double.
const MOST_INTERVALS: usize = 256;
const FIRST_INTERVAL: Duration = Duration::from_nanos(15_625);
const MOST_ACTIONS: usize = 200;

#[derive(Debug)]
struct Track {
    activity: Activity,
    /// Since the start.
    last_firing: Duration,
}

impl Track {
    fn new() -> Self {
        Self { activity: Activity::default(), last_firing: Duration::ZERO }
    }

    fn note_stall(&mut self, until: Duration) {
        let seconds = until.saturating_sub(self.last_firing).as_secs_f64();
        if self.activity.longest_stall.is_none_or(|longest| seconds > longest.seconds) {
            self.activity.longest_stall = Some(Stall { at: self.last_firing.as_secs_f64(), seconds });
        }
    }

    fn add(&mut self, firings: u64, from: Duration, until: Duration, interval: Duration) {
        self.note_stall(from);
        self.last_firing = self.last_firing.max(until);
        self.activity.firings = self.activity.firings.saturating_add(firings);
        let [first, last] = [from, until].map(|time| (time.as_nanos() / interval.as_nanos()) as usize);
        let series = &mut self.activity.series;
        series.resize(series.len().max(last + 1), 0.0);
        for count in &mut series[first..=last] {
            *count += firings as f64 / (last - first + 1) as f64;
        }
    }
}

#[derive(Debug)]
pub(crate) struct Meter {
    start: WallTime,
    interval: Duration,
    all: Track,
    actions: Vec<(String, Track)>,
    /// For each transition that has fired, its index in `actions`, unless those were full.
    action_of: HashMap<TransitionId, Option<usize>>,
    /// Absent while a gap hides the order of firings.
    ages: Option<TokenAges>,
    case_latencies: Latencies,
    unordered_firings: u64,
}

impl Meter {
    pub fn new(layout: &Layout, marking: &[Tokens], start: WallTime) -> Self {
        Self {
            start,
            interval: FIRST_INTERVAL,
            all: Track::new(),
            actions: Vec::new(),
            action_of: HashMap::new(),
            ages: Some(TokenAges::new(&layout.plan.source, marking)),
            case_latencies: Latencies::default(),
            unordered_firings: 0,
        }
    }

    pub fn fire(&mut self, layout: &Layout, id: TransitionId, case: Option<&str>, time: WallTime) {
        let transition = layout.plan.source.transition(id);
        let case = case.zip(layout.cases.as_ref());
        let made = self.ages.as_mut().and_then(|ages| ages.fire(transition, case, time));
        let action = self.add(layout, id, 1, time, time);
        let Some(made) = made else { return };
        self.all.activity.latencies.record(time.since(made));
        if let Some(action) = action {
            self.actions[action].1.activity.latencies.record(time.since(made));
        }
    }

    pub fn cancel(&mut self, key: &str, returned: &[(PlaceId, Tokens)], time: WallTime) {
        if let Some(ages) = &mut self.ages {
            ages.cancel(key, returned, time);
        }
    }

    pub fn gap(&mut self, layout: &Layout, counts: &[(TransitionId, u64)], from: WallTime, until: WallTime) {
        self.ages = None;
        for &(id, firings) in counts.iter().filter(|&&(_, firings)| firings > 0) {
            self.unordered_firings = self.unordered_firings.saturating_add(firings);
            self.add(layout, id, firings, from, until.max(from));
        }
    }

    /// The order of firings is known, and they have led to `marking`.
    pub fn note_order(&mut self, layout: &Layout, marking: &[Tokens]) {
        self.ages.get_or_insert_with(|| TokenAges::new(&layout.plan.source, marking));
    }

    pub fn end_case(&mut self, took: Duration) {
        self.case_latencies.record(took);
    }

    /// Without an `end`, the run ended with its last firing.
    pub fn finish(&mut self, layout: &Layout, end: Option<WallTime>, faults: Vec<FaultSpan>) -> Measures {
        let end = end.map_or(self.all.last_firing, |end| end.since(self.start));
        let span = end.max(self.all.last_firing);
        self.reach(span);
        let intervals = (span.as_nanos() / self.interval.as_nanos()) as usize + 1;
        let close = |track: &mut Track| {
            track.note_stall(end);
            let mut activity = track.activity.clone();
            activity.series.resize(intervals, 0.0);
            if layout.setup.check == Check::Counts {
                activity.longest_stall = None;
            }
            activity
        };
        let mut actions: Vec<_> =
            self.actions.iter_mut().map(|(name, track)| (name.clone(), close(track))).collect();
        actions.sort_by(|(a, _), (b, _)| a.cmp(b));
        Measures {
            seconds: span.as_secs_f64(),
            interval: self.interval,
            all: close(&mut self.all),
            case_latencies: self.case_latencies.clone(),
            unordered_firings: self.unordered_firings,
            actions,
            faults,
        }
    }

    /// Returns the index of the transition's action.
    fn add(
        &mut self,
        layout: &Layout,
        id: TransitionId,
        firings: u64,
        from: WallTime,
        until: WallTime,
    ) -> Option<usize> {
        let [from, until] = [from, until].map(|time| time.since(self.start));
        self.reach(until);
        self.all.add(firings, from, until, self.interval);
        let action =
            (*self.action_of.entry(id).or_insert_with(|| find_action(&mut self.actions, layout, id)))?;
        self.actions[action].1.add(firings, from, until, self.interval);
        Some(action)
    }

    /// Makes the intervals long enough for a series to reach `time`.
    fn reach(&mut self, time: Duration) {
        while time >= self.interval * MOST_INTERVALS as u32 {
            self.interval *= 2;
            for track in self.actions.iter_mut().map(|(_, track)| track).chain([&mut self.all]) {
                let series = &mut track.activity.series;
                *series = series.chunks(2).map(|pair| pair.iter().sum()).collect();
            }
        }
    }
}

fn find_action(actions: &mut Vec<(String, Track)>, layout: &Layout, id: TransitionId) -> Option<usize> {
    let transition = layout.plan.source.transition(id);
    let name = match &transition.colour {
        Some(colour) => &colour.label,
        None => transition.label.as_ref().unwrap_or(&transition.id),
    };
    let known = actions.iter().position(|(other, _)| other == name);
    if known.is_none() && actions.len() < MOST_ACTIONS {
        actions.push((name.clone(), Track::new()));
        return Some(actions.len() - 1);
    }
    known
}
