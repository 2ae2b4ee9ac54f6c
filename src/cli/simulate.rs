//! `lsga simulate`.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use lsga_coordinator::live::{Console, LiveLine, describe};
use lsga_coordinator::run::{Faults, Layout, Stage, parse_duration};
use lsga_coordinator::simulation::{DEFAULT_LATENCY, Scenario, Simulation, sweep};
use lsga_coordinator::trace::TraceFile;
use tokio::signal::unix::{SignalKind, signal};

use super::exit::{Exit, Failure, Outcome};
use super::files::{NetArgs, print_answer};
use super::process::runtime;
use super::scenario::{ScenarioArgs, report};

/// Each seed of a sweep must end.
const SWEEP_FIRINGS: u64 = 200;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// The one-way delay between any two nodes [default: 20us]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    latency: Option<Duration>,
    /// Simulate this many seeds, from --seed or 0 on, and name those that fail. Without a limit, each
    /// makes 200 firings
    #[arg(long, value_name = "N", conflicts_with_all = ["trace", "save_faults", "results"])]
    seeds: Option<u64>,
}

pub fn run(args: Args, functions: &[&str]) -> Outcome {
    let flags = &args.scenario;
    flags.protect(&[Some(&args.net.path)], None)?;
    let net = args.net.load()?;
    let overrides = flags.overrides(functions);
    let actions = overrides.actions(&net, Default::default())?;
    let layout = flags.new_layout(net, actions, &overrides, None, None)?;
    let mut scenario = Scenario {
        horizon: flags.horizon(),
        latency: args.latency.unwrap_or(DEFAULT_LATENCY),
        cases: flags.cases(&layout)?,
        ..Scenario::default()
    };
    if layout.cases.is_some() && scenario.cases.is_none() {
        return Err(Failure::new(
            Exit::BadInput,
            "nobody can submit a case to a simulation, so it needs --cases FILE",
        ));
    }
    let write_results = flags.result_writer()?;
    watch_for_interrupts()?;
    if let Some(seeds) = args.seeds {
        scenario.faults = flags.faults(&layout, Stage::Simulated)?;
        return run_sweep(&layout, scenario, flags, seeds);
    }
    scenario.faults = flags.script(&layout, Stage::Simulated, None)?.map_or(Faults::None, Faults::Script);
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
    let summary = simulation.run(&INTERRUPTED, |chunk| {
        console.take(chunk);
        Ok(file.iter_mut().try_for_each(|file| file.append(chunk))?)
    });
    drop(console);
    let summary = summary?;
    if let Some(write) = write_results {
        write(&mut simulation.results())?;
    }
    report(&summary, flags.json)
}

fn run_sweep(layout: &Layout, mut scenario: Scenario, flags: &ScenarioArgs, seeds: u64) -> Outcome {
    if scenario.horizon.duration.is_none() && scenario.cases.is_none() {
        scenario.horizon.firings.get_or_insert(SWEEP_FIRINGS);
    }
    let first = flags.seed.unwrap_or(0);
    let mut line = LiveLine::on_terminal();
    let result = sweep(layout, &scenario, first..first.saturating_add(seeds), &INTERRUPTED, |so_far| {
        if let Some(line) = &mut line
            && so_far.seeds.is_multiple_of(100)
        {
            line.show(&format!("{} of {seeds} seeds, {} failed", so_far.seeds, so_far.failed.len()));
        }
    });
    drop(line);
    print_answer(&result, flags.json)?;
    Ok(if result.failed.is_empty() { Exit::Yes } else { Exit::RunFailed })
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
