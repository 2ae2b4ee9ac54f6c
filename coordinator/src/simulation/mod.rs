//! Runs the real engine, link logic and recovery code in one thread, with virtual time, network and disks.
//! One seed gives one run.

mod cluster;
mod disk;
mod network;
mod sweep;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use cluster::Cluster;
use lsga_node::spec::Tuning;
use lsga_node::{NodeId, after};
use network::{DAWN, World};
pub use sweep::{Sweep, sweep};

use crate::RunError;
use crate::faults::{Faults, Horizon, Script, Stage};
use crate::layout::Layout;
use crate::summary::Summary;
use crate::supervisor::{Mode, Rules};
use crate::trace::{Chunk, Position};

pub const DEFAULT_LATENCY: Duration = Duration::from_micros(20);
/// With no fault going on, a run that neither steps nor ends for this long is stuck.
const PATIENCE: Duration = Duration::from_secs(60);
/// More than a restart takes, so that a restarted node can find its clock set back.
const STRESS_SKEW: Duration = Duration::from_millis(25);

#[derive(Debug, Clone)]
pub struct Scenario {
    pub horizon: Horizon,
    pub faults: Faults,
    /// One way, between any two members.
    pub latency: Duration,
}

impl Default for Scenario {
    fn default() -> Self {
        Self { horizon: Horizon::default(), faults: Faults::None, latency: DEFAULT_LATENCY }
    }
}

pub struct Simulation {
    cluster: Cluster,
    patience: Duration,
}

impl Simulation {
    pub fn new(mut layout: Layout, scenario: &Scenario) -> Result<Self, RunError> {
        let script = scenario.faults.script(&layout, scenario.horizon, Stage::Simulated);
        let mut rng = fastrand::Rng::with_seed(!layout.setup.seed).fork();
        // Only fsync promises to survive a power loss.
        layout.setup.fsync |= script.as_ref().is_some_and(Script::cuts_power);
        let is_stressed = script.as_ref().is_some_and(|script| script.stress);
        if is_stressed {
            layout.tuning = shrink(layout.tuning, &mut rng);
        }
        let patience = PATIENCE + layout.setup.actions.pace.unwrap_or_default() + scenario.latency * 100;
        let Horizon { firings, duration } = scenario.horizon;
        let rules = Rules { firings, duration, script, ..Rules::default() };
        let skew = if is_stressed { STRESS_SKEW } else { Duration::ZERO };
        Ok(Self {
            cluster: Cluster::new(Arc::new(layout), rules, World::new(rng, scenario.latency), skew)?,
            patience,
        })
    }

    pub fn layout(&self) -> &Arc<Layout> {
        self.cluster.supervisor.layout()
    }

    /// Hands each new stretch of the trace to `take`. Setting `interrupt` drains the run and ends it.
    pub fn run(
        mut self,
        interrupt: &AtomicBool,
        mut take: impl FnMut(&Chunk) -> Result<(), RunError>,
    ) -> Result<Summary, RunError> {
        let cluster = &mut self.cluster;
        let (mut taken, mut last_excuse) = (Position::default(), DAWN);
        while let Some(happening) = cluster.world.next() {
            let now = cluster.world.now;
            if cluster.supervisor.is_harming() {
                last_excuse = now;
            } else if now > after(last_excuse, self.patience) {
                break;
            }
            if let Some(mut chunk) = cluster.play(happening)? {
                chunk.skip_to(taken);
                if !chunk.is_empty() {
                    (taken, last_excuse) = (chunk.end, now);
                    take(&chunk)?;
                }
            }
            if let Some(summary) = cluster.supervisor.summary() {
                return match summary.firings == taken.firings {
                    true => Ok(summary.clone()),
                    false => {
                        Err(RunError::Unsound("the trace came out with firings missing or repeated".into()))
                    }
                };
            }
            if interrupt.load(Ordering::Relaxed) && cluster.supervisor.mode() != Mode::Stopped {
                cluster.supervisor.set_mode(Mode::Stopped, now)?;
                cluster.wake(NodeId::COORDINATOR, now);
            }
        }
        let cause = cluster.supervisor.waiting_for();
        Err(RunError::Unsound(format!(
            "it is stuck after {} firings with no fault left, waiting for {cause}",
            taken.firings
        )))
    }
}

/// Small limits, so that a short run also compacts its journals and fills its backlogs.
fn shrink(tuning: Tuning, rng: &mut fastrand::Rng) -> Tuning {
    let report_bytes = 32 << rng.u32(..6);
    Tuning {
        batch_steps: 1 << rng.u32(..8),
        compact_bytes: 256 << rng.u32(..6),
        backlog_bytes: report_bytes << rng.u32(2..7),
        report_bytes,
        ..tuning
    }
}
