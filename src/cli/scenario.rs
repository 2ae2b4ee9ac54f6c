//! The flags that `run` and `simulate` share.

use lsga_coordinator::RunError;
use lsga_coordinator::run::{CaseFile, Check, Keep, MOST_SHARDS, config};
use lsga_node::spec::Actions;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use lsga_coordinator::handover::Import;
use lsga_coordinator::http;
use lsga_coordinator::live::{CaseFiles, ResultWriter, Show};
use lsga_coordinator::run::{
    Faults, Horizon, Layout, Overrides, Script, Setup, Stage, fresh_seed, parse_duration, parse_time_unit,
};
use lsga_coordinator::supervisor::Summary;
use lsga_net::Net;
use lsga_planner::plan::{Plan, Restrictions};

use super::exit::{Exit, Failure, Outcome};
use super::experiment::{ExperimentArgs, exit_of};
use super::files::{print_answer, write_output};
use super::outputs;
use super::plan::StrategyArgs;

/// How a net is cut up and spread.
#[derive(Debug, clap::Args)]
pub struct PlacementArgs {
    #[command(flatten)]
    pub strategy: StrategyArgs,
    /// Use at most this many nodes [default: one for each component, up to 64]
    #[arg(long, value_name = "N", value_parser = super::process::parse_node_count)]
    pub nodes: Option<NonZeroUsize>,
}

#[derive(Debug, clap::Args)]
pub struct ScenarioArgs {
    /// Run each node that has no shared place this many times, each for some of the cases' keys
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_SHARDS)))]
    pub shards: Option<u32>,
    /// What is checked as the run goes: the order of all firings, or only their counts, which leaves no trace
    /// and costs the least [default: order]
    #[arg(long, value_name = "order|counts")]
    pub check: Option<Check>,
    /// Stop soon after this many firings
    #[arg(long, value_name = "N")]
    firings: Option<u64>,
    /// Stop after this long, as in 5s or 10m
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Seeds the choices among transitions, and --chaos [default: a random one]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Bind labels to work, guards, timers or manual approval, as this TOML file says
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Run each case of this file to its end: JSON Lines, a JSON array or CSV, or - for standard input
    #[arg(long, value_name = "FILE")]
    cases: Option<PathBuf>,
    /// The field that has each case's key [default: the record's number]
    #[arg(long, value_name = "FIELD", requires = "cases")]
    key: Option<String>,
    /// When the run ends, write each case's result to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    results: Option<PathBuf>,
    /// Make each visible transition take this long, as in 500ms
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pace: Option<Duration>,
    /// Honour the times in the net's file, with one unit of them lasting this long, as in 1s
    #[arg(long, value_name = "TIME", value_parser = parse_time_unit)]
    pub time_unit: Option<Duration>,
    /// Sync each journal write to the disk, so that the run survives a power loss
    #[arg(long)]
    fsync: bool,
    /// Write every firing to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Inject the faults of this TOML script, or of example:NAME
    #[arg(long, value_name = "FILE")]
    faults: Option<PathBuf>,
    /// Inject faults that are drawn from the seed
    #[arg(long, conflicts_with = "faults")]
    pub chaos: bool,
    /// Where --chaos saves its faults as a script, and a sweep the few that make a seed fail [default: in
    /// --dir, else a temporary file]
    #[arg(long, value_name = "FILE")]
    pub save_faults: Option<PathBuf>,
    #[command(flatten)]
    pub experiment: ExperimentArgs,
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
}

/// What the plan for a net that is to run, here or elsewhere, must keep to.
pub fn restrictions(actions: &Actions, net: &Net, import: Option<&Import>) -> Restrictions {
    let mut restrictions = config::restrictions(actions, net);
    if let Some(import) = import {
        let mut whole = import.held_transitions();
        whole.extend(restrictions.whole);
        restrictions.whole = whole.into_iter().collect();
    }
    restrictions
}

/// Refuses a plan that is not safe to run.
pub fn runnable(plan: Plan) -> Result<Plan, Failure> {
    if let Some(refusal) = plan.unproved_replication() {
        return Err(Failure::new(Exit::No, refusal));
    }
    Ok(plan)
}

impl ScenarioArgs {
    /// The layout of a run that begins now.
    pub fn new_layout(
        &self,
        placement: &PlacementArgs,
        net: Net,
        actions: Actions,
        overrides: &Overrides<'_>,
        keep: Option<Keep>,
        import: Option<&Import>,
    ) -> Result<Layout, Failure> {
        let restrictions = restrictions(&actions, &net, import);
        let plan = runnable(placement.strategy.plan_restricted(net, &restrictions)?)?;
        let mut setup = Setup::local(&plan, placement.nodes.map(usize::from), fresh_seed());
        setup.actions = actions;
        setup.time_unit = self.time_unit;
        setup.origin = import.map(|import| import.digest.clone());
        setup.check = self.check.unwrap_or_default();
        setup.keep = match setup.check {
            Check::Counts if self.trace.is_some() || keep.is_some_and(|keep| keep != Keep::None) => {
                return Err(Failure::new(
                    Exit::BadInput,
                    "--check counts leaves no trace to write or to keep",
                ));
            }
            Check::Counts => Keep::None,
            Check::Order if self.trace.is_some() => keep.unwrap_or(Keep::All),
            Check::Order => keep.unwrap_or_default(),
        };
        if let Some(count) = self.shards {
            setup.shard_where_possible(&plan, count).map_err(|error| Failure::new(Exit::BadInput, error))?;
        }
        Ok(overrides.lay_out(plan, setup)?)
    }

    pub fn overrides<'a>(&'a self, functions: &'a [&'a str]) -> Overrides<'a> {
        Overrides {
            config: self.config.as_deref(),
            functions,
            seed: self.seed,
            fsync: self.fsync,
            pace: self.pace,
        }
    }

    pub fn case_files(&self) -> CaseFiles {
        CaseFiles { cases: self.cases.clone(), key: self.key.clone(), results: self.results.clone() }
    }

    /// Takes those of a stored run's files of cases that no flag replaces.
    pub fn inherit(&mut self, stored: CaseFiles) {
        let files = self.case_files().or(stored);
        self.cases = files.cases;
        self.key = files.key;
        self.results = files.results;
    }

    /// Reads the file of `--cases`.
    pub fn cases(&self, layout: &Layout) -> Result<Option<Arc<CaseFile>>, Failure> {
        if layout.cases.is_none() && (self.cases.is_some() || self.results.is_some()) {
            let cause = "--cases and --results need a --config with `version = 2` and a [cases] table, which may be empty";
            return Err(Failure::new(Exit::BadInput, cause));
        }
        let Some(path) = &self.cases else { return Ok(None) };
        Ok(Some(Arc::new(CaseFile::read(path, self.key.as_deref())?)))
    }

    /// What writes the file of `--results`. It refuses one that cannot be written now, not after the run.
    pub fn result_writer(&self) -> Result<Option<ResultWriter>, Failure> {
        let Some(path) = self.results.clone() else { return Ok(None) };
        outputs::check_json_lines(&path)?;
        Ok(Some(Box::new(move |results| {
            let written = write_output(Some(&path), |out| {
                for result in results {
                    serde_json::to_writer(&mut *out, &result.map_err(io::Error::other)?)?;
                    writeln!(out)?;
                }
                Ok(())
            });
            written.map_err(|failure| RunError::Failed(failure.message))
        })))
    }

    /// Refuses an output that would overwrite an input, another output or a file of the run.
    pub fn protect(&self, inputs: &[Option<&Path>], run_directory: Option<&Path>) -> Result<(), Failure> {
        let inputs = [
            inputs,
            &[
                self.faults.as_deref(),
                self.config.as_deref(),
                self.cases.as_deref(),
                self.experiment.expect.as_deref(),
            ],
        ]
        .concat();
        outputs::protect(
            &inputs,
            &[
                self.trace.as_deref(),
                self.save_faults.as_deref(),
                self.results.as_deref(),
                self.experiment.report.as_deref(),
            ],
            run_directory,
        )
    }

    pub fn horizon(&self) -> Horizon {
        Horizon { firings: self.firings, duration: self.duration }
    }

    pub fn faults(&self, layout: &Layout, stage: Stage) -> Result<Faults, Failure> {
        Ok(match &self.faults {
            Some(path) => {
                let text = super::examples::read_fault_script(path)?;
                Faults::Script(Script::parse(&text, &path.display().to_string(), layout, stage)?)
            }
            None if self.chaos => Faults::Chaos,
            None => Faults::None,
        })
    }

    /// The faults of one run. Those of `--chaos` are saved.
    pub fn script(
        &self,
        layout: &Layout,
        stage: Stage,
        directory: Option<&Path>,
    ) -> Result<Option<Script>, Failure> {
        if self.save_faults.is_some() && !self.chaos {
            return Err(Failure::new(Exit::BadInput, "--save-faults needs --chaos, or a sweep with --seeds"));
        }
        let script = self.faults(layout, stage)?.script(layout, self.horizon(), stage);
        if self.chaos
            && let Some(script) = &script
        {
            let directory =
                || directory.map_or_else(http::private_directory, |directory| Ok(directory.to_owned()));
            let usual =
                || directory().map(|directory| directory.join(format!("chaos-{}.toml", layout.setup.seed)));
            let path = self.save_faults.clone().map_or_else(usual, Ok)?;
            outputs::protect(&[], &[self.trace.as_deref(), Some(&path)], None)?;
            script.save(&path, layout)?;
            _ = writeln!(
                io::stderr(),
                "The faults of seed {} are saved in {}.",
                layout.setup.seed,
                path.display()
            );
        }
        Ok(script)
    }

    pub fn show(&self) -> Show {
        if self.json || self.cases.is_some() { Show::Progress } else { Show::Firings }
    }
}

/// Prints the summary of a run that has been stopped.
pub fn report(summary: &Summary, json: bool) -> Outcome {
    print_answer(summary, json)?;
    Ok(exit_of(summary))
}
