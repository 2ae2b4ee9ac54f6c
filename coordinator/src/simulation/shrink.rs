//! Finds the few faults of a failing script that matter.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{Scenario, Simulation};
use crate::RunError;
use crate::run::{Faults, Layout, Script, Stage};
use crate::supervisor::Summary;

/// Each trial is a whole simulation.
const MOST_TRIALS: usize = 400;

/// A failing seed, with the smallest script that was found to fail in the same way.
#[derive(Debug, Clone)]
pub struct Shrunk {
    /// The script fails with this seed.
    pub seed: u64,
    /// How many faults the seed's own script has.
    pub faults_before: usize,
    /// It has no faults if the seed fails without any.
    pub script: Script,
    /// The run under that script, or its error.
    pub outcome: Result<Summary, String>,
}

/// What must still go wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Symptom {
    Error,
    /// The expectation with this index is broken.
    Broken(usize),
}

impl Symptom {
    fn of(outcome: &Result<Summary, RunError>) -> Option<Self> {
        match outcome {
            Err(_) => Some(Self::Error),
            Ok(summary) => {
                summary.expectations.iter().position(|verdict| verdict.is_broken()).map(Self::Broken)
            }
        }
    }

    fn shows_in(self, outcome: &Result<Summary, RunError>) -> bool {
        match (self, outcome) {
            (Self::Error, outcome) => outcome.is_err(),
            (Self::Broken(index), Ok(summary)) => summary.expectations[index].is_broken(),
            (Self::Broken(_), Err(_)) => false,
        }
    }
}

struct Search<'a> {
    layout: Layout,
    scenario: &'a Scenario,
    interrupt: &'a AtomicBool,
    symptom: Symptom,
    trials: usize,
    script: Script,
    outcome: Result<Summary, RunError>,
}

fn simulate(
    layout: &Layout,
    scenario: &Scenario,
    script: &Script,
    interrupt: &AtomicBool,
) -> Result<Summary, RunError> {
    let scenario = Scenario { faults: Faults::Script(script.clone()), ..scenario.clone() };
    Simulation::new(layout.clone(), &scenario)?.run(interrupt, |_, _| Ok(()))
}

impl Search<'_> {
    /// Takes the script as the best so far, if it still fails.
    fn adopts(&mut self, script: Script) -> bool {
        if script == self.script || self.trials == MOST_TRIALS {
            return false;
        }
        self.trials += 1;
        let outcome = simulate(&self.layout, self.scenario, &script, self.interrupt);
        // An interrupted run would not be repeated by its script.
        if self.interrupt.load(Ordering::Relaxed) {
            self.trials = MOST_TRIALS;
            return false;
        }
        let fails = self.symptom.shows_in(&outcome);
        if fails {
            self.script = script;
            self.outcome = outcome;
        }
        fails
    }

    fn adopts_faults(&mut self, keeps: impl Fn(usize) -> bool) -> bool {
        let kept = self.script.faults.iter().enumerate().filter(|&(index, _)| keeps(index));
        self.adopts(Script { faults: kept.map(|(_, fault)| fault.clone()).collect(), ..self.script.clone() })
    }

    /// Drops runs of faults, ever shorter, until no single fault can go.
    fn drop_faults(&mut self) {
        let mut length = self.script.faults.len();
        while length > 0 {
            let before = self.script.faults.len();
            let mut start = 0;
            while start < self.script.faults.len() {
                if !self.adopts_faults(|index| !(start..start + length).contains(&index)) {
                    start += length;
                }
            }
            if length > 1 || self.script.faults.len() == before {
                length /= 2;
            }
        }
    }

    /// Each fault shifts the timing of the rest, so one or two may fail alone though none can be dropped.
    fn try_one_or_two(&mut self) -> bool {
        let count = self.script.faults.len();
        let mut pairs = (0..count).flat_map(|first| (0..first).map(move |second| [first, second]));
        (0..count).any(|only| self.adopts_faults(|index| index == only))
            || pairs.any(|pair| self.adopts_faults(|index| pair.contains(&index)))
    }

    fn drop_settings(&mut self) {
        self.adopts(Script { stress: false, ..self.script.clone() });
        self.adopts(Script { repeat: None, ..self.script.clone() });
    }
}

/// `None` if the seed does not fail. Setting `interrupt` ends the search with the best script so far.
pub fn shrink(layout: &Layout, scenario: &Scenario, seed: u64, interrupt: &AtomicBool) -> Option<Shrunk> {
    let mut layout = layout.clone();
    layout.setup.seed = seed;
    let script = scenario.faults.script(&layout, scenario.horizon, Stage::Simulated).unwrap_or_default();
    let faults_before = script.faults.len();
    let outcome = simulate(&layout, scenario, &script, &AtomicBool::new(false));
    let symptom = Symptom::of(&outcome)?;
    let mut search = Search { layout, scenario, interrupt, symptom, trials: 0, script, outcome };
    search.drop_settings();
    search.drop_faults();
    if search.script.faults.len() > 1 && search.try_one_or_two() {
        search.drop_faults();
    }
    search.drop_settings();
    let outcome = search.outcome.map_err(|error| error.to_string());
    Some(Shrunk { seed, faults_before, script: search.script, outcome })
}
