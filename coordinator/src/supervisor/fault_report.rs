//! Watches the merged trace to tell what each fault did.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::time::Duration;

use lsga_net::TransitionId;
use lsga_node::events::Batch;
use lsga_node::wire::{ActionEffect, Effect};
use lsga_node::{NodeId, WallTime};
use serde::{Deserialize, Serialize};

use crate::run::{Fault, FaultKind, Layout};
use crate::trace::{Tally, firings_in};
use crate::wording::{self, count, some_of};

/// An endless run reports its latest faults.
const REPORTED_FAULTS: usize = 200;
const REPORTED_ACTIONS: usize = 100;
const SHOWN_FAULTS: usize = 3;
/// Firings this early in a fault were under way before it, so they do not count as going on.
const GRACE: Duration = Duration::from_millis(5);
const RECOVERY_PATIENCE: Duration = Duration::from_secs(60);

/// What one fault did to the run.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct FaultOutcome {
    /// The fault, in words.
    pub fault: String,
    /// Seconds since the first script began.
    pub at: f64,
    /// The firings that came before it.
    pub after_firings: u64,
    /// Seconds. Null while the fault goes on.
    pub lasted: Option<f64>,
    /// Actions that had fired before, and did not fire during the fault.
    pub stalled: Vec<String>,
    /// The actions that fired while it lasted.
    pub went_on: Vec<String>,
    /// Seconds from the fault's end to the next step of a killed or paused node, or to the next firing of
    /// a stalled action. Null if none followed.
    pub recovery: Option<f64>,
}

/// What a run's faults did to it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct FaultReport {
    /// How many faults have begun.
    pub injected: u64,
    /// The latest faults, in order.
    pub faults: Vec<FaultOutcome>,
}

#[derive(Debug)]
struct Watch {
    number: u64,
    started: WallTime,
    ended: Option<WallTime>,
    /// The nodes that were killed or paused.
    victims: Vec<NodeId>,
    /// A killed node is of no use until it is back, which may be after the fault's end.
    absent: Vec<NodeId>,
    back: WallTime,
    went_on: BTreeSet<TransitionId>,
    /// Known once the merge has passed the fault.
    stalled: Option<BTreeSet<TransitionId>>,
}

#[derive(Debug, Default)]
pub(crate) struct Observer {
    origin: Option<WallTime>,
    injected: u64,
    outcomes: VecDeque<FaultOutcome>,
    watches: Vec<Watch>,
}

fn seconds(from: WallTime, to: WallTime) -> f64 {
    to.since(from).as_micros() as f64 / 1e6
}

fn outcome_of(
    outcomes: &mut VecDeque<FaultOutcome>,
    injected: u64,
    number: u64,
) -> Option<&mut FaultOutcome> {
    let index = outcomes.len().checked_sub((injected - number) as usize)?;
    outcomes.get_mut(index)
}

impl Observer {
    pub fn begin(&mut self, now: WallTime) {
        self.origin.get_or_insert(now);
    }

    pub fn fault_started(
        &mut self,
        layout: &Layout,
        fault: &Fault,
        now: WallTime,
        after_firings: u64,
    ) -> u64 {
        if self.outcomes.len() == REPORTED_FAULTS {
            self.outcomes.pop_front();
            self.watches.retain(|watch| watch.number + REPORTED_FAULTS as u64 > self.injected);
        }
        let at = seconds(self.origin.unwrap_or(now), now);
        let number = self.injected;
        self.outcomes.push_back(FaultOutcome {
            fault: fault.describe(layout),
            at,
            after_firings,
            ..Default::default()
        });
        self.injected += 1;
        let is_victim = |node: &NodeId| *node != NodeId::COORDINATOR && fault.kind.stops_processes();
        let victims: Vec<NodeId> = fault.nodes.iter().copied().filter(is_victim).collect();
        let absent = if fault.kind == FaultKind::Pause { Vec::new() } else { victims.clone() };
        let went_on = BTreeSet::new();
        self.watches.push(Watch {
            number,
            started: now,
            ended: None,
            victims,
            absent,
            back: WallTime::MIN,
            went_on,
            stalled: None,
        });
        number
    }

    pub fn fault_ended(&mut self, number: u64, now: WallTime) {
        let Some(watch) = self.watches.iter_mut().find(|watch| watch.number == number) else { return };
        watch.ended = Some(now);
        watch.back = now;
        if let Some(outcome) = outcome_of(&mut self.outcomes, self.injected, number) {
            outcome.lasted = Some(seconds(watch.started, now));
        }
    }

    pub fn node_returned(&mut self, node: NodeId, now: WallTime) {
        for watch in self.watches.iter_mut().filter(|watch| watch.absent.contains(&node)) {
            watch.absent.retain(|&other| other != node);
            watch.back = now;
        }
    }

    /// `tally` already counts the batch.
    pub fn observe(&mut self, layout: &Layout, node: NodeId, batch: Batch<'_>, tally: &Tally) {
        let time = batch.clock.wall_time();
        let fired = || firings_in(layout, node, batch).map(|(fired, _)| fired);
        self.watches.retain_mut(|watch| {
            let Some(outcome) = outcome_of(&mut self.outcomes, self.injected, watch.number) else {
                return false;
            };
            let is_all_back = watch.absent.is_empty() && time > watch.back;
            let (Some(ended), true) = (watch.ended, is_all_back) else {
                if time > watch.started + GRACE && !watch.victims.contains(&node) {
                    fired().for_each(|transition| _ = watch.went_on.insert(transition));
                }
                return true;
            };
            let stalled = watch.stalled.get_or_insert_with(|| close(layout, &watch.went_on, tally, outcome));
            if watch.victims.contains(&node)
                || watch.victims.is_empty() && fired().any(|id| stalled.contains(&id))
            {
                outcome.recovery = Some(seconds(ended, time));
                return false;
            }
            (!watch.victims.is_empty() || !stalled.is_empty()) && time < ended + RECOVERY_PATIENCE
        });
    }

    /// `None` if no script was ever given.
    pub fn report(&self, layout: &Layout, tally: &Tally) -> Option<FaultReport> {
        self.origin?;
        let mut faults = self.outcomes.clone();
        for watch in self.watches.iter().filter(|watch| watch.stalled.is_none()) {
            if let Some(outcome) = outcome_of(&mut faults, self.injected, watch.number) {
                close(layout, &watch.went_on, tally, outcome);
            }
        }
        Some(FaultReport { injected: self.injected, faults: faults.into() })
    }
}

/// Fills in what stalled and what went on, and returns the stalled transitions.
fn close(
    layout: &Layout,
    went_on: &BTreeSet<TransitionId>,
    tally: &Tally,
    outcome: &mut FaultOutcome,
) -> BTreeSet<TransitionId> {
    let net = &layout.plan.source;
    let stalled: BTreeSet<_> =
        net.transition_ids().filter(|id| tally.counts[id.index()] > 0 && !went_on.contains(id)).collect();
    let actions = |ids: &BTreeSet<TransitionId>| -> BTreeSet<&String> {
        ids.iter().map(|&id| net.transition(id)).map(|t| t.label.as_ref().unwrap_or(&t.id)).collect()
    };
    let going = actions(went_on);
    outcome.stalled =
        actions(&stalled).difference(&going).take(REPORTED_ACTIONS).map(|&name| name.clone()).collect();
    outcome.went_on = going.into_iter().take(REPORTED_ACTIONS).cloned().collect();
    stalled
}

impl Fault {
    pub fn describe(&self, layout: &Layout) -> String {
        let names = |nodes: &[NodeId]| match nodes.len() {
            count if count > 2 && layout.nodes().eq(nodes.iter().copied()) => "all nodes".to_owned(),
            _ => some_of(nodes.iter().map(|&node| layout.name(node)), 4),
        };
        let (effect, peers, one_way) = match &self.kind {
            FaultKind::Kill { power_loss: true } => {
                return format!("kill {} with power loss", names(&self.nodes));
            }
            FaultKind::Kill { .. } => return format!("kill {}", names(&self.nodes)),
            FaultKind::Pause => return format!("pause {}", names(&self.nodes)),
            FaultKind::Action { effect, labels, rate } => {
                let verb = if *effect == ActionEffect::Fail { "fail" } else { "hang" };
                let share = if *rate < 1.0 { format!("{:.0}% of ", rate * 100.0) } else { String::new() };
                let is_everywhere = layout.nodes().eq(self.nodes.iter().copied());
                let place = if is_everywhere { String::new() } else { format!(" on {}", names(&self.nodes)) };
                return format!("{verb} {share}{}{place}", some_of(labels.iter().map(String::as_str), 4));
            }
            FaultKind::Network { effect, peers, one_way } => (effect, peers, one_way),
        };
        let what = match *effect {
            Effect::Block | Effect::DropIncoming => "partition".to_owned(),
            Effect::Lose { rate } => format!("lose {:.0}%", rate * 100.0),
            Effect::Duplicate { rate } => format!("duplicate {:.0}%", rate * 100.0),
            Effect::Reorder { rate, .. } => format!("reorder {:.0}%", rate * 100.0),
            Effect::Delay { delay, jitter } if jitter.is_zero() => format!("delay {delay:?}"),
            Effect::Delay { delay, jitter } => format!("delay {delay:?} to {:?}", delay + jitter),
        };
        format!("{what}: {} {} {}", names(&self.nodes), if *one_way { "->" } else { "<->" }, names(peers))
    }
}

impl FaultOutcome {
    /// "nothing", "everything", or so many of the stalled actions.
    pub(crate) fn describe_stalled(&self, most: usize) -> String {
        match (self.stalled.is_empty(), self.went_on.is_empty()) {
            (true, _) => "nothing".to_owned(),
            (false, true) => "everything".to_owned(),
            (false, false) => some_of(self.stalled.iter().map(String::as_str), most),
        }
    }

    /// How long it held its stalled actions up.
    fn harm(&self) -> f64 {
        if self.stalled.is_empty() {
            0.0
        } else {
            self.lasted.unwrap_or(f64::MAX) + self.recovery.unwrap_or(0.0)
        }
    }
}

/// The totals and the worst few. The JSON and the HTML report have them all.
impl fmt::Display for FaultReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} injected", count(self.injected, "fault"))?;
        let mut shown: Vec<&FaultOutcome> = self.faults.iter().collect();
        if shown.len() > SHOWN_FAULTS {
            let stalling = shown.iter().filter(|outcome| !outcome.stalled.is_empty());
            let total = stalling.clone().filter(|outcome| outcome.went_on.is_empty()).count();
            if self.injected > shown.len() as u64 {
                write!(f, ". Of the last {}", shown.len())?;
            }
            write!(f, ": {total} stalled every action, and {} some. The worst", stalling.count() - total)?;
            shown.sort_by(|a, b| b.harm().total_cmp(&a.harm()));
            shown.truncate(SHOWN_FAULTS);
        }
        writeln!(f, "{}", if shown.is_empty() { "." } else { ":" })?;
        for outcome in shown {
            write!(f, "  at {:.3} s: {}", outcome.at, outcome.fault)?;
            if let Some(lasted) = outcome.lasted.filter(|&lasted| lasted > 0.0) {
                write!(f, ", for {}", wording::seconds(lasted))?;
            }
            write!(f, "\n    stalled {}", outcome.describe_stalled(3))?;
            if let Some(recovery) = outcome.recovery {
                write!(f, "; recovered in {}", wording::seconds(recovery))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
