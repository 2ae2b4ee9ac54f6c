//! Simulates many seeds, and sums them up.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use serde::Serialize;

use super::{Scenario, Simulation};
use crate::RunError;
use crate::measure::{Latencies, Percentiles, Stall};
use crate::run::Layout;
use crate::supervisor::{Outcome, Summary};
use crate::wording::{count, grouped, rate, seconds};

const SHOWN_ERRORS: usize = 5;

/// A simulation that broke a check or an expectation.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct FailedSeed {
    /// It repeats the failure.
    pub seed: u64,
    /// What failed.
    pub error: String,
    /// It ran to its end, and only an expectation broke.
    pub broke_expectation: bool,
}

/// How one expectation did over the seeds.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct ExpectationTotals {
    /// The expectation, in words.
    pub expect: String,
    /// False if any seed broke it, and `None` if any other could not judge it.
    pub held: Option<bool>,
    /// The seeds that broke it.
    pub broken_seeds: u64,
    /// The seeds that could not judge it.
    pub unjudged_seeds: u64,
}

/// The least, the middle and the greatest of the seeds' values.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Spread {
    /// The least.
    pub min: f64,
    /// The middle.
    pub median: f64,
    /// The greatest.
    pub max: f64,
}

/// The longest time in which nothing fired, in any seed.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct WorstStall {
    /// It repeats the stall.
    pub seed: u64,
    /// When it was in that run.
    #[serde(flatten)]
    pub stall: Stall,
}

/// The sum of many simulations. Rates, latencies and stalls are present if the scenario is measured.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Sweep {
    /// How many were run.
    pub seeds: u64,
    /// This and the other totals count the seeds that ran to their end.
    pub firings: u64,
    /// How many were injected.
    pub faults: u64,
    /// Of nodes.
    pub restarts: u64,
    /// Token messages between nodes.
    pub messages: u64,
    /// The seeds that ended with failed actions, or with cases that were not done.
    pub blocked: u64,
    /// Empty if all passed.
    pub failed: Vec<FailedSeed>,
    /// In the order of their file.
    pub expectations: Vec<ExpectationTotals>,
    /// Firings in a second.
    pub throughput: Option<Spread>,
    /// Of firings, in all seeds together.
    #[serde(rename = "firing_latency")]
    pub latency: Option<Percentiles>,
    /// Of cases, from their submission to their end.
    pub case_latency: Option<Percentiles>,
    /// The longest time without a firing.
    pub longest_stall: Option<WorstStall>,
}

/// What a sweep gathers from its seeds, beside its totals.
#[derive(Default)]
struct Samples {
    rates: Vec<f64>,
    latencies: Latencies,
    case_latencies: Latencies,
}

impl Sweep {
    fn add(&mut self, seed: u64, result: Result<Summary, RunError>, samples: &mut Samples) {
        self.seeds += 1;
        let summary = match result {
            Ok(summary) => summary,
            Err(error) => {
                return self.failed.push(FailedSeed {
                    seed,
                    error: error.to_string(),
                    broke_expectation: false,
                });
            }
        };
        self.firings += summary.firings;
        self.faults += summary.experiment.as_ref().map_or(0, |report| report.injected);
        self.restarts += summary.restarts;
        self.messages += summary.messages;
        self.blocked += u64::from(summary.outcome == Outcome::Blocked);
        self.add_verdicts(seed, &summary);
        let Some(measures) = &summary.measures else { return };
        if measures.seconds > 0.0 {
            samples.rates.push(measures.all.firings as f64 / measures.seconds);
        }
        samples.latencies.add(&measures.all.latencies);
        samples.case_latencies.add(&measures.case_latencies);
        // Seeds end in any order, so the lower one wins a tie.
        if let Some(stall) = measures.all.longest_stall
            && self
                .longest_stall
                .is_none_or(|worst| (stall.seconds, worst.seed) > (worst.stall.seconds, seed))
        {
            self.longest_stall = Some(WorstStall { seed, stall });
        }
    }

    fn add_verdicts(&mut self, seed: u64, summary: &Summary) {
        self.expectations.resize_with(summary.expectations.len(), ExpectationTotals::default);
        for (totals, verdict) in self.expectations.iter_mut().zip(&summary.expectations) {
            totals.expect.clone_from(&verdict.expect);
            totals.broken_seeds += u64::from(verdict.is_broken());
            totals.unjudged_seeds += u64::from(verdict.held.is_none());
            totals.held = match (totals.broken_seeds, totals.unjudged_seeds) {
                (0, 0) => Some(true),
                (0, _) => None,
                _ => Some(false),
            };
        }
        if let Some(verdict) = summary.expectations.iter().find(|verdict| verdict.is_broken()) {
            let error = format!("{}: {}", verdict.expect, verdict.detail);
            self.failed.push(FailedSeed { seed, error, broke_expectation: true });
        }
    }

    fn close(&mut self, mut samples: Samples) {
        self.failed.sort_by_key(|failure| failure.seed);
        samples.rates.sort_by(f64::total_cmp);
        if let (Some(&min), Some(&max)) = (samples.rates.first(), samples.rates.last()) {
            self.throughput = Some(Spread { min, median: samples.rates[samples.rates.len() / 2], max });
        }
        self.latency = samples.latencies.percentiles();
        self.case_latency = samples.case_latencies.percentiles();
    }

    /// The seeds that did not run to their end, which is worse than a broken expectation.
    pub fn errors(&self) -> impl Iterator<Item = &FailedSeed> {
        self.failed.iter().filter(|failure| !failure.broke_expectation)
    }

    /// The seed to look into first.
    pub fn first_failure(&self) -> Option<&FailedSeed> {
        self.errors().next().or(self.failed.first())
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
    let next = AtomicU64::new(0);
    let (sender, results) = std::sync::mpsc::channel();
    let mut sweep = Sweep::default();
    let mut samples = Samples::default();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            let sender = sender.clone();
            let next = &next;
            let seeds = &seeds;
            scope.spawn(move || {
                while !interrupt.load(Ordering::Relaxed)
                    && let Some(seed) = seeds.start.checked_add(next.fetch_add(1, Ordering::Relaxed))
                    && seed < seeds.end
                {
                    let mut layout = layout.clone();
                    layout.setup.seed = seed;
                    let result = Simulation::new(layout, scenario)
                        .and_then(|mut run| run.run(interrupt, |_, _| Ok(())));
                    _ = sender.send((seed, result));
                }
            });
        }
        drop(sender);
        for (seed, result) in results {
            sweep.add(seed, result, &mut samples);
            progress(&sweep);
        }
    });
    sweep.close(samples);
    sweep
}

impl ExpectationTotals {
    /// "broken in 3 of 20 seeds".
    pub(crate) fn describe(&self, seeds: u64) -> String {
        let seeds = count(seeds, "seed");
        match self.held {
            Some(true) => "held in every seed".to_owned(),
            Some(false) => format!("BROKEN in {} of {seeds}", grouped(self.broken_seeds)),
            None => format!("never broken, but not judged in {} of {seeds}", grouped(self.unjudged_seeds)),
        }
    }
}

impl fmt::Display for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for FailedSeed { seed, error, .. } in self.errors().take(SHOWN_ERRORS) {
            writeln!(f, "seed {seed} failed: {error}")?;
        }
        let totals =
            [count(self.firings, "firing"), count(self.faults, "fault"), count(self.restarts, "restart")];
        writeln!(f, "{}, {} failed: {}.", count(self.seeds, "seed"), self.failed.len(), totals.join(", "))?;
        if self.blocked > 0 {
            writeln!(f, "Blocked by failed actions or unfinished cases: {}.", count(self.blocked, "seed"))?;
        }
        if let Some(Spread { min, median, max }) = self.throughput {
            writeln!(
                f,
                "Firings a second: {} in the median, from {} to {}.",
                rate(median),
                rate(min),
                rate(max)
            )?;
        }
        if let Some(Percentiles { p50, p99, .. }) = self.case_latency {
            writeln!(f, "A case takes {} in the median, and {} at p99.", seconds(p50), seconds(p99))?;
        }
        if let Some(WorstStall { seed, stall }) = self.longest_stall {
            let lasted = seconds(stall.seconds);
            writeln!(f, "Longest stall: nothing fired for {lasted}, from {:.3} s in seed {seed}.", stall.at)?;
        }
        for totals in &self.expectations {
            writeln!(f, "  {}: {}", totals.expect, totals.describe(self.seeds))?;
        }
        Ok(())
    }
}
