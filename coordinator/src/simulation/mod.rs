//! Runs the real engine, link logic and recovery code in one thread, with virtual time, network and disks.
//! One seed gives one run.

mod comparison;
mod disk;
mod operator;
mod processes;
mod shrink;
mod sweep;
mod work;
mod world;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub use comparison::{Comparison, Contender};
use lsga_node::spec::{Action, Actions, LONGEST_BACKOFF, Tuning, Work};
use lsga_node::{NodeId, WallTime};
use processes::Processes;
pub use shrink::{Shrunk, shrink};
pub use sweep::{ExpectationTotals, FailedSeed, Spread, Sweep, WorstStall, sweep};
pub use work::Workload;
use world::World;

use crate::RunError;
use crate::expect::Expectations;
use crate::run::{CaseFile, Faults, Horizon, Layout, Script, Stage, config};
use crate::supervisor::CaseResult;
use crate::supervisor::{Injection, Mode, Rules, Summary};
use crate::trace::{Chunk, Position};

/// How long a datagram takes, unless the user says.
pub const DEFAULT_LATENCY: Duration = Duration::from_micros(20);
/// With no fault going on, a run that neither steps nor ends for this long is stuck.
const PATIENCE: Duration = Duration::from_secs(60);
/// More than a restart takes, so that a restarted node can find its clock set back.
const STRESS_SKEW: Duration = Duration::from_millis(25);

/// What is done to a simulated run.
#[derive(Debug, Clone)]
pub struct Scenario {
    /// When it is stopped.
    pub horizon: Horizon,
    /// What strikes it.
    pub faults: Faults,
    /// One way, between any two members.
    pub latency: Duration,
    /// The members behave as deployed ones do: the nodes go on without the coordinator, which restarts from
    /// its journal alone. At the end, all are restarted, and must report the same stop.
    pub deployed: bool,
    /// Stands in for the work of actions.
    pub workload: Workload,
    /// A simulated person has given-up actions retried, and only a limit ends the run.
    pub retries_failures: bool,
    /// Cases to run to their end.
    pub cases: Option<Arc<CaseFile>>,
    /// The keys of cases to cancel, each with its time from the start.
    pub cancellations: Vec<(String, Duration)>,
    /// What the summary is to judge.
    pub expectations: Option<Arc<Expectations>>,
    /// The summary is to have [`Measures`](crate::measure::Measures).
    pub measures: bool,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            horizon: Horizon::default(),
            faults: Faults::None,
            latency: DEFAULT_LATENCY,
            deployed: false,
            workload: Workload::default(),
            retries_failures: false,
            cases: None,
            cancellations: Vec::new(),
            expectations: None,
            measures: false,
        }
    }
}

/// A whole run in one thread and in virtual time. One seed always gives the same run.
pub struct Simulation {
    processes: Processes,
    deployed: bool,
    /// How much of the trace has been handed on.
    taken: Position,
    patience: Duration,
}

impl Simulation {
    /// Nothing happens until it is run.
    pub fn new(mut layout: Layout, scenario: &Scenario) -> Result<Self, RunError> {
        let script = scenario.faults.script(&layout, scenario.horizon, Stage::Simulated);
        let mut rng = fastrand::Rng::with_seed(!layout.setup.seed).fork();
        // Only fsync promises to survive a power loss.
        layout.setup.fsync |= script.as_ref().is_some_and(Script::cuts_power);
        let is_stressed = script.as_ref().is_some_and(|script| script.stress);
        if is_stressed {
            let usual_backlog = layout.tuning.backlog_bytes;
            layout.tuning = small_limits(layout.tuning, &mut rng);
            // A small backlog makes gaps that no real run has, and they would hide what is to be judged.
            if scenario.expectations.is_some() {
                layout.tuning.backlog_bytes = usual_backlog;
            }
        }
        let patience =
            PATIENCE + longest_wait(&layout.setup.actions) + layout.longest_time() + scenario.latency * 100;
        let Horizon { firings, duration } = scenario.horizon;
        let rules = Rules {
            firings,
            duration,
            script,
            deployed: scenario.deployed,
            stay: scenario.retries_failures,
            cases: scenario.cases.clone(),
            expectations: scenario.expectations.clone(),
            measures: scenario.measures,
            ..Rules::default()
        };
        let skew = if is_stressed { STRESS_SKEW } else { Duration::ZERO };
        let mut world = World::new(rng, scenario.latency);
        world.keeps_order = layout.cases.is_some();
        let processes = Processes::new(Arc::new(layout), rules, scenario, world, skew)?;
        Ok(Self { processes, deployed: scenario.deployed, taken: Position::default(), patience })
    }

    /// The layout that it runs, whose tuning may differ from the one given.
    pub fn layout(&self) -> &Arc<Layout> {
        self.processes.supervisor.layout()
    }

    /// Hands each new stretch of the trace to `take`, with the time at which the run started. Setting
    /// `interrupt` drains the run and ends it.
    pub fn run(
        &mut self,
        interrupt: &AtomicBool,
        mut take: impl FnMut(&Chunk, WallTime) -> Result<(), RunError>,
    ) -> Result<Summary, RunError> {
        let summary = self.run_to_stop(interrupt, &mut take)?;
        self.check_end(&summary).map_err(RunError::Unsound)?;
        if self.deployed {
            self.processes.audit.is_stopped = true;
            for node in self.layout().nodes().chain([NodeId::COORDINATOR]) {
                self.processes.inject(Injection::Kill { node, power_loss: false });
                self.processes.inject(Injection::Revive(node));
            }
            let again = self.run_to_stop(interrupt, &mut take)?;
            if (again.firings, &again.held, &again.failed)
                != (summary.firings, &summary.held, &summary.failed)
            {
                return Err(RunError::Unsound("a restart changed the stopped deployment".into()));
            }
        }
        Ok(summary)
    }

    /// Every case as it is now.
    pub fn results(&self) -> impl Iterator<Item = Result<CaseResult, RunError>> {
        self.processes.supervisor.results()
    }

    fn run_to_stop(
        &mut self,
        interrupt: &AtomicBool,
        take: &mut impl FnMut(&Chunk, WallTime) -> Result<(), RunError>,
    ) -> Result<Summary, RunError> {
        let processes = &mut self.processes;
        let mut last_progress = processes.world.now;
        while let Some(event) = processes.world.next() {
            let now = processes.world.now;
            if processes.supervisor.has_active_fault() {
                last_progress = now;
            } else if now > last_progress + self.patience {
                break;
            }
            if let Some(mut chunk) = processes.play(event)? {
                chunk.skip_to(self.taken);
                if !chunk.is_empty() {
                    self.taken = chunk.end;
                    last_progress = now;
                    take(&chunk, processes.supervisor.started_at().unwrap_or(now))?;
                }
            }
            if let Some(summary) = processes.supervisor.summary()
                && !processes.operator.is_waiting()
                && (!self.deployed || processes.are_all_well())
            {
                return Ok(summary.clone());
            }
            if interrupt.load(Ordering::Relaxed) && processes.supervisor.mode() != Mode::Stopped {
                processes.supervisor.set_mode(Mode::Stopped, now)?;
                processes.wake(NodeId::COORDINATOR);
            }
        }
        let cause = processes.supervisor.waiting_for();
        Err(RunError::Unsound(format!(
            "it is stuck after {} firings with no fault left, waiting for {cause}",
            self.taken.firings
        )))
    }

    fn check_end(&self, summary: &Summary) -> Result<(), String> {
        if summary.firings != self.taken.firings {
            return Err("the trace came out with firings missing or repeated".into());
        }
        let Processes { supervisor, audit, operator, .. } = &self.processes;
        let net = &self.layout().plan.source;
        let mut held = Vec::new();
        for actions in supervisor.held_actions() {
            let label =
                config::action_label(&self.layout().setup.actions, net.transition(actions.transition));
            held.extend(std::iter::repeat_n(label.unwrap_or_default().to_owned(), actions.count as usize));
        }
        audit.check_end(self.layout(), supervisor.tally(), &held)?;
        operator.check_end(supervisor, &held)
    }
}

/// The longest that the actions can keep a healthy run from taking a step.
fn longest_wait(actions: &Actions) -> Duration {
    let wait = |action: &Action| {
        let attempt = match action.work {
            Some(Work::Delay(delay)) => delay,
            _ => action.takes.map_or(Duration::ZERO, |[_, most]| most),
        };
        let retry = action.backoff.max(LONGEST_BACKOFF).saturating_add(attempt);
        let work = attempt.saturating_add(retry.saturating_mul(action.retries.min(1000)));
        work.saturating_add(action.after.unwrap_or_default())
    };
    actions.by_label.values().map(wait).chain(actions.pace).max().unwrap_or_default()
}

/// Small limits, so that a short run also compacts its journals and fills its backlogs.
fn small_limits(tuning: Tuning, rng: &mut fastrand::Rng) -> Tuning {
    let report_bytes = 32 << rng.u32(..6);
    Tuning {
        batch_steps: 1 << rng.u32(..8),
        compact_bytes: 256 << rng.u32(..6),
        backlog_bytes: report_bytes << rng.u32(2..7),
        report_bytes,
        ..tuning
    }
}
