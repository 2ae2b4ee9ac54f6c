//! `lsga simulate` over many seeds: a sweep, or a comparison of several.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;

use lsga_coordinator::expect::Verdict;
use lsga_coordinator::http;
use lsga_coordinator::live::LiveLine;
use lsga_coordinator::report::ShownRun;
use lsga_coordinator::run::{Faults, Layout, Stage};
use lsga_coordinator::simulation::{Comparison, Contender, Scenario, Simulation, Sweep, shrink, sweep};
use lsga_net::text::printable;
use serde::Serialize;

use super::exit::{Exit, Failure, Outcome};
use super::experiment::CommandLine;
use super::files::print_answer;
use super::scenario::ScenarioArgs;

/// Each seed must end.
const USUAL_FIRINGS: u64 = 200;

/// One combination of a strategy, a node count and a latency.
pub struct Variant {
    /// With its sweep still empty.
    pub contender: Contender,
    /// Absent if it is refused.
    pub run: Option<(Layout, Scenario)>,
}

/// A failing seed, cut down to the faults that matter.
#[derive(Serialize)]
struct Reproduction {
    failing_seed: u64,
    faults_before_shrinking: usize,
    /// In words.
    shrunk_faults: Vec<String>,
    /// Absent if the seed had no faults.
    saved_faults: Option<PathBuf>,
    /// Those of the run under the shrunk script.
    breaches: Vec<Verdict>,
    command: String,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Results<'a> {
    Sweep(&'a Sweep),
    Comparison { comparison: &'a [Contender] },
}

#[derive(Serialize)]
struct Answer<'a> {
    #[serde(flatten)]
    results: Results<'a>,
    #[serde(flatten)]
    reproduction: Option<Reproduction>,
    /// Null if no seed failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    failing_seed: Option<()>,
}

impl fmt::Display for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.results {
            Results::Sweep(sweep) => write!(f, "{sweep}")?,
            Results::Comparison { comparison } => write!(f, "{}", Comparison(comparison))?,
        }
        let Some(found) = &self.reproduction else { return Ok(()) };
        let seed = found.failing_seed;
        match (found.shrunk_faults.len(), found.faults_before_shrinking) {
            (0, _) => writeln!(f, "Seed {seed} fails with no fault at all.")?,
            (after, before) => writeln!(f, "Seed {seed} fails with {after} of its {before} faults:")?,
        }
        found.shrunk_faults.iter().try_for_each(|fault| writeln!(f, "  {fault}"))?;
        found.breaches.iter().try_for_each(|verdict| write!(f, "{verdict}"))?;
        writeln!(f, "To see it again: {}", printable(&found.command))
    }
}

pub struct Sweeps<'a> {
    pub flags: &'a ScenarioArgs,
    pub net: &'a str,
    pub seeds: Range<u64>,
    pub interrupt: &'a AtomicBool,
}

impl Sweeps<'_> {
    pub fn run(&self, mut variants: Vec<Variant>) -> Outcome {
        self.simulate_all(&mut variants);
        let contenders: Vec<Contender> = variants.iter().map(|variant| variant.contender.clone()).collect();
        let has_error = |variant: &&Variant| variant.contender.sweep.errors().next().is_some();
        let has_failure = |variant: &&Variant| !variant.contender.sweep.failed.is_empty();
        let (failing, exit) = match (variants.iter().find(has_error), variants.iter().find(has_failure)) {
            (Some(variant), _) => (Some(variant), Exit::RunFailed),
            (None, Some(variant)) => (Some(variant), Exit::No),
            (None, None) => (None, Exit::Yes),
        };
        let reproduced = failing.map(|variant| self.reproduce(variant, variants.len() > 1)).transpose()?;
        let (reproduction, shown) = reproduced.flatten().unzip();
        let answer = Answer {
            results: match &contenders[..] {
                [only] => Results::Sweep(&only.sweep),
                comparison => Results::Comparison { comparison },
            },
            failing_seed: reproduction.is_none().then_some(()),
            reproduction,
        };
        let printed = print_answer(&answer, self.flags.json);
        if self.flags.experiment.report.is_some() {
            let shown = shown.flatten().or_else(|| self.longest_stall(&variants));
            let command = CommandLine::of_this_process();
            self.flags.experiment.write_report(self.net, true, &command, &contenders, shown.as_ref())?;
        }
        printed.map(|()| exit)
    }

    fn simulate_all(&self, variants: &mut [Variant]) {
        let mut line = LiveLine::on_terminal();
        let total = variants.iter().flat_map(|variant| &variant.run).count() as u64;
        let total = total.saturating_mul(self.seeds.end - self.seeds.start);
        let mut done = 0;
        let mut failed = 0;
        for Variant { contender, run } in variants {
            let Some((layout, scenario)) = run else { continue };
            if scenario.horizon.duration.is_none() && scenario.cases.is_none() {
                scenario.horizon.firings.get_or_insert(USUAL_FIRINGS);
            }
            scenario.measures = true;
            contender.sweep = sweep(layout, scenario, self.seeds.clone(), self.interrupt, |so_far| {
                if let Some(line) = &mut line
                    && so_far.seeds.is_multiple_of(10)
                {
                    let failed = failed + so_far.failed.len();
                    line.show(&format!("{} of {total} seeds, {failed} failed", done + so_far.seeds));
                }
            });
            done += contender.sweep.seeds;
            failed += contender.sweep.failed.len();
        }
    }

    /// Shrinks the variant's first failure, and saves its script.
    fn reproduce(
        &self,
        variant: &Variant,
        is_compared: bool,
    ) -> Result<Option<(Reproduction, Option<ShownRun>)>, Failure> {
        let Variant { contender, run } = variant;
        let (Some((layout, scenario)), Some(failure)) = (run, contender.sweep.first_failure()) else {
            return Ok(None);
        };
        let seed = failure.seed;
        let Some(shrunk) = shrink(layout, scenario, seed, self.interrupt) else { return Ok(None) };
        let saved_faults = match &self.flags.save_faults {
            Some(path) => Some(path.clone()),
            None if matches!(scenario.faults, Faults::None) => None,
            None => Some(http::private_directory()?.join(format!("shrunk-{seed}.toml"))),
        };
        if let Some(path) = &saved_faults {
            shrunk.script.save(path, layout)?;
        }
        let command =
            repeating_command(scenario, seed, saved_faults.as_deref(), is_compared.then_some(contender));
        let summary = shrunk.outcome.ok();
        let verdicts = summary.iter().flat_map(|summary| &summary.expectations);
        let reproduction = Reproduction {
            failing_seed: seed,
            faults_before_shrinking: shrunk.faults_before,
            shrunk_faults: shrunk.script.describe(layout),
            breaches: verdicts.filter(|verdict| verdict.is_broken()).cloned().collect(),
            command: command.to_string(),
            saved_faults,
        };
        let heading = format!("Seed {seed} ({}), with only the faults that matter", contender.name());
        let script = Some(shrunk.script.to_toml(layout));
        Ok(Some((reproduction, summary.map(|summary| ShownRun { heading, summary, script }))))
    }

    /// Simulates again the seed in which nothing fired for longest.
    fn longest_stall(&self, variants: &[Variant]) -> Option<ShownRun> {
        let stalls =
            variants.iter().filter_map(|variant| Some((variant, variant.contender.sweep.longest_stall?)));
        let (variant, worst) = stalls.max_by(|(_, a), (_, b)| a.stall.seconds.total_cmp(&b.stall.seconds))?;
        let (mut layout, scenario) = variant.run.clone()?;
        layout.setup.seed = worst.seed;
        let script = scenario.faults.script(&layout, scenario.horizon, Stage::Simulated);
        let script = script.map(|script| script.to_toml(&layout));
        let summary = Simulation::new(layout, &scenario).ok()?.run(self.interrupt, |_, _| Ok(())).ok()?;
        let heading =
            format!("Seed {} ({}), which had the longest stall", worst.seed, variant.contender.name());
        Some(ShownRun { heading, summary, script })
    }
}

/// This command, for one seed and its saved faults.
fn repeating_command(
    scenario: &Scenario,
    seed: u64,
    faults: Option<&Path>,
    choice: Option<&Contender>,
) -> CommandLine {
    let mut command = CommandLine::of_this_process();
    command.remove_switch("--chaos");
    for flag in ["--seeds", "--save-faults", "--report"] {
        command.remove(flag);
    }
    if let Some(contender) = choice {
        command.set("--strategy", contender.strategy);
        command.set("--nodes", contender.nodes);
        command.set("--latency", humantime::format_duration(scenario.latency));
    }
    if let Some(firings) = scenario.horizon.firings {
        command.set("--firings", firings);
    }
    command.set("--seed", seed);
    if let Some(path) = faults {
        command.set("--faults", path.display());
    }
    command
}
