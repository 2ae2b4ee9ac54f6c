//! `lsga simulate`.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use lsga_coordinator::live::{Console, describe};
use lsga_coordinator::run::{Faults, Layout, Stage, parse_duration};
use lsga_coordinator::simulation::{Contender, DEFAULT_LATENCY, Scenario, Simulation, Sweep};
use lsga_coordinator::trace::TraceFile;
use lsga_net::Net;
use lsga_planner::plan::Strategy;
use tokio::signal::unix::{SignalKind, signal};

use super::exit::{Exit, Failure, Outcome};
use super::experiment::Setting;
use super::files::NetArgs;
use super::notes::print_for_run;
use super::outputs;
use super::plan::{StrategyArgs, strategy_parser};
use super::process::{parse_node_count, runtime};
use super::scenario::{PlacementArgs, ScenarioArgs};
use super::sweep::{Sweeps, Variant};

/// For a comparison without `--seeds`.
const COMPARED_SEEDS: u64 = 10;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

#[derive(Debug, clap::Args)]
#[command(after_help = "Lists compare every combination, as in:\n  \
    lsga simulate example:kitchen --strategy auto,serialise --nodes 2,4 --latency 100us,5ms --seeds 20")]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    /// What to do where transitions compete for tokens. A list compares several [default: auto]
    #[arg(long, value_parser = strategy_parser(), value_delimiter = ',')]
    strategy: Vec<Strategy>,
    /// Refuse a plan that is not proved to keep all of the net's behaviour
    #[arg(long)]
    strict: bool,
    /// Use at most this many nodes. A list compares several [default: one for each component, up to 64]
    #[arg(long, value_name = "N", value_parser = parse_node_count, value_delimiter = ',')]
    nodes: Vec<NonZeroUsize>,
    /// The one-way delay between any two nodes. A list compares several [default: 20us]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, value_delimiter = ',')]
    latency: Vec<Duration>,
    /// Simulate this many seeds, from --seed or 0 on, and shrink the faults of one that fails. Without a
    /// limit, each makes 200 firings [default: 10 in a comparison]
    #[arg(long, value_name = "N")]
    seeds: Option<u64>,
    #[command(flatten)]
    scenario: ScenarioArgs,
}

/// The values of a list, or `None` alone if it was not given.
fn or_default<T: Copy>(values: &[T]) -> Vec<Option<T>> {
    if values.is_empty() { vec![None] } else { values.iter().copied().map(Some).collect() }
}

impl Args {
    fn placements(&self) -> Vec<PlacementArgs> {
        let placements = or_default(&self.strategy).into_iter().flat_map(|strategy| {
            let placement = move |nodes| PlacementArgs {
                strategy: StrategyArgs { strategy, strict: self.strict },
                nodes,
            };
            or_default(&self.nodes).into_iter().map(placement)
        });
        placements.collect()
    }

    fn latencies(&self) -> impl Iterator<Item = Duration> {
        or_default(&self.latency).into_iter().map(|latency| latency.unwrap_or(DEFAULT_LATENCY))
    }

    fn is_comparison(&self) -> bool {
        self.strategy.len() > 1 || self.nodes.len() > 1 || self.latency.len() > 1
    }

    fn lay_out(&self, placement: &PlacementArgs, net: Net, functions: &[&str]) -> Result<Layout, Failure> {
        let overrides = self.scenario.overrides(functions);
        let actions = overrides.actions(&net, Default::default())?;
        self.scenario.new_layout(placement, net, actions, &overrides, None, None)
    }

    /// All of it that is the same for every placement, which the faults are not.
    fn scenario(&self, layout: &Layout) -> Result<Scenario, Failure> {
        let flags = &self.scenario;
        let cases = flags.cases(layout)?;
        if layout.cases.is_some() && cases.is_none() {
            let cause = "nobody can submit a case to a simulation, so it needs --cases FILE";
            return Err(Failure::new(Exit::BadInput, cause));
        }
        Ok(Scenario {
            horizon: flags.horizon(),
            latency: self.latencies().next().unwrap_or(DEFAULT_LATENCY),
            expectations: flags.experiment.expectations(layout)?,
            measures: flags.experiment.report.is_some(),
            cases,
            ..Scenario::default()
        })
    }
}

pub fn run(args: Args, functions: &[&str]) -> Outcome {
    args.scenario.protect(&[Some(&args.net.path)], None)?;
    let net = args.net.load_timed(args.scenario.time_unit)?;
    match args.seeds.or(args.is_comparison().then_some(COMPARED_SEEDS)) {
        Some(seeds) => run_many(&args, &net, seeds, functions),
        None => run_one(&args, args.lay_out(&args.placements()[0], net, functions)?),
    }
}

fn run_one(args: &Args, layout: Layout) -> Outcome {
    let flags = &args.scenario;
    print_for_run(&layout.plan, &layout.setup.actions, false);
    let mut scenario = args.scenario(&layout)?;
    let write_results = flags.result_writer()?;
    watch_for_interrupts()?;
    let script = flags.script(&layout, Stage::Simulated, None)?;
    let setting = Setting::of(&layout, script.as_ref(), true);
    scenario.faults = script.map_or(Faults::None, Faults::Script);
    let mut simulation = Simulation::new(layout, &scenario)?;
    let layout = simulation.layout().clone();
    let mut file = flags.trace.as_ref().map(|path| TraceFile::create(path, layout.clone())).transpose()?;
    let mut console = Console::new(layout.clone(), flags.show());
    if !flags.json {
        console.note(&format!("Simulating {} Times are virtual.", describe(&layout, "node", "nodes")));
        if layout.cases.is_some() {
            console.note("No work is run, so guards see only the data that was submitted.");
        }
    }
    let summary = simulation.run(&INTERRUPTED, |chunk, start| {
        console.take(chunk, start);
        Ok(file.iter_mut().try_for_each(|file| file.append(chunk))?)
    });
    drop(console);
    let summary = summary?;
    if let Some(write) = write_results {
        write(&mut simulation.results())?;
    }
    flags.experiment.conclude(summary, setting, flags.json)
}

fn run_many(args: &Args, net: &Net, seeds: u64, functions: &[&str]) -> Outcome {
    let flags = &args.scenario;
    if flags.trace.is_some() || flags.case_files().results.is_some() {
        let cause =
            "--trace and --results are for a single run, so they cannot be used with --seeds or a list";
        return Err(Failure::new(Exit::BadInput, cause));
    }
    flags.save_faults.as_deref().map(outputs::check_writable).transpose()?;
    let variants = variants(args, net, functions)?;
    watch_for_interrupts()?;
    let first = flags.seed.unwrap_or(0);
    Sweeps { flags, net: &net.name, seeds: first..first.saturating_add(seeds), interrupt: &INTERRUPTED }
        .run(variants)
}

/// A combination that cannot run is listed with the reason, unless none can.
fn variants(args: &Args, net: &Net, functions: &[&str]) -> Result<Vec<Variant>, Failure> {
    let mut variants: Vec<Variant> = Vec::new();
    let mut common = None;
    let mut first_refusal = None;
    for placement in args.placements() {
        let prepared = args.lay_out(&placement, net.clone(), functions).and_then(|layout| {
            let faults = args.scenario.faults(&layout, Stage::Simulated)?;
            Ok((layout, faults))
        });
        if let (Ok((layout, _)), None) = (&prepared, &common) {
            print_for_run(&layout.plan, &layout.setup.actions, false);
            common = Some(args.scenario(layout)?);
        }
        for latency in args.latencies() {
            let layout = prepared.as_ref().ok().map(|(layout, _)| layout);
            let contender = Contender {
                strategy: placement.strategy.strategy.unwrap_or_default().name(),
                nodes: layout.map_or(placement.nodes.map_or(0, usize::from), |layout| layout.nodes().len()),
                latency: latency.as_secs_f64(),
                exact: layout.and_then(|layout| layout.plan.exact()),
                refused: prepared.as_ref().err().map(|failure| failure.message.clone()),
                sweep: Sweep::default(),
            };
            // A plan with few components uses the same nodes under several counts.
            if variants.iter().any(|other| other.contender.name() == contender.name()) {
                continue;
            }
            let run = prepared.as_ref().ok().zip(common.as_ref()).map(|((layout, faults), common)| {
                (layout.clone(), Scenario { faults: faults.clone(), latency, ..common.clone() })
            });
            variants.push(Variant { contender, run });
        }
        first_refusal = first_refusal.or(prepared.err());
    }
    match (common, first_refusal) {
        (None, Some(refusal)) => Err(refusal),
        _ => Ok(variants),
    }
}

/// The first signal drains the run, and the second ends the process.
fn watch_for_interrupts() -> Result<(), Failure> {
    let runtime = runtime()?;
    let [interrupt, terminate] = [SignalKind::interrupt(), SignalKind::terminate()]
        .map(|kind| runtime.block_on(async { signal(kind) }));
    let mut interrupt = interrupt?;
    let mut terminate = terminate?;
    std::thread::Builder::new().spawn(move || {
        loop {
            runtime.block_on(async {
                tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            });
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                std::process::exit(Exit::RunFailed as i32);
            }
        }
    })?;
    Ok(())
}
