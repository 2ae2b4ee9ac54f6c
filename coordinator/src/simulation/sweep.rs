//! Simulates many seeds, and names those that fail.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use serde::Serialize;

use super::{Scenario, Simulation};
use crate::RunError;
use crate::run::Layout;
use crate::supervisor::Summary;
use crate::wording::count;

const SHOWN_FAILURES: usize = 20;

/// A simulation that broke a check.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct FailedSeed {
    /// It repeats the failure.
    pub seed: u64,
    /// The check that failed.
    pub error: String,
}

/// The sum of many simulations.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Sweep {
    /// How many were run.
    pub seeds: u64,
    /// These three count the seeds that passed.
    pub firings: u64,
    /// How many were injected.
    pub faults: u64,
    /// Of nodes.
    pub restarts: u64,
    /// Empty if all passed.
    pub failed: Vec<FailedSeed>,
}

impl Sweep {
    fn add(&mut self, seed: u64, result: Result<Summary, RunError>) {
        self.seeds += 1;
        match result {
            Err(error) => self.failed.push(FailedSeed { seed, error: error.to_string() }),
            Ok(summary) => {
                self.firings += summary.firings;
                self.faults += summary.experiment.map_or(0, |report| report.injected);
                self.restarts += summary.restarts;
            }
        }
    }
}

/// Uses every core. Setting `interrupt` ends the sweep early, and `progress` hears of each seed done.
pub fn sweep(
    layout: &Layout,
    scenario: &Scenario,
    seeds: Range<u64>,
    interrupt: &AtomicBool,
    mut progress: impl FnMut(&Sweep),
) -> Sweep {
    let (next, (sender, results)) = (AtomicU64::new(0), std::sync::mpsc::channel());
    let mut sweep = Sweep::default();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            let (sender, next, seeds) = (sender.clone(), &next, &seeds);
            scope.spawn(move || {
                while !interrupt.load(Ordering::Relaxed)
                    && let Some(seed) = seeds.start.checked_add(next.fetch_add(1, Ordering::Relaxed))
                    && seed < seeds.end
                {
                    let mut layout = layout.clone();
                    layout.setup.seed = seed;
                    let result =
                        Simulation::new(layout, scenario).and_then(|mut run| run.run(interrupt, |_| Ok(())));
                    _ = sender.send((seed, result));
                }
            });
        }
        drop(sender);
        for (seed, result) in results {
            sweep.add(seed, result);
            progress(&sweep);
        }
    });
    sweep.failed.sort_by_key(|failure| failure.seed);
    sweep
}

impl fmt::Display for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for FailedSeed { seed, error } in self.failed.iter().take(SHOWN_FAILURES) {
            writeln!(f, "seed {seed} failed: {error}")?;
        }
        let totals =
            [count(self.firings, "firing"), count(self.faults, "fault"), count(self.restarts, "restart")];
        writeln!(f, "{}, {} failed: {}.", count(self.seeds, "seed"), self.failed.len(), totals.join(", "))
    }
}
