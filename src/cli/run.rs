//! `lsga run`.

use std::path::PathBuf;

use lsga_coordinator::http::Listen;
use lsga_coordinator::live::{FixedChoices, LocalRun, NodeCommand, RunDirectory, run_local};
use lsga_coordinator::run::{Check, Horizon, Keep, Stage};
use lsga_coordinator::supervisor::Rules;
use lsga_node::spec::Actions;

use super::exit::{Exit, Failure, Outcome};
use super::experiment::Setting;
use super::files::ReadArgs;
use super::handover::ImportArgs;
use super::logging::LogArgs;
use super::process::{GsoArgs, block_on, parse_address};
use super::scenario::{PlacementArgs, ScenarioArgs};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The net: a file, - for standard input, or example:NAME. It may be left out when --dir holds a run
    #[arg(value_name = "NET")]
    path: Option<PathBuf>,
    /// Which net to read from a file that holds several: its id, name or number
    #[arg(long, value_name = "NAME")]
    net: Option<String>,
    #[command(flatten)]
    reading: ReadArgs,
    #[command(flatten)]
    placement: PlacementArgs,
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    import: ImportArgs,
    /// Keep the journals here, and resume the run if there is one [default: a temporary directory]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// How much of the trace the run keeps: all, none, tail or a size like 64MB [default: all with
    /// --trace, else tail]
    #[arg(long, value_name = "AMOUNT")]
    keep_trace: Option<Keep>,
    /// When resuming, count the actions with this label that have begun and not ended as fired, without
    /// their work
    #[arg(long, value_name = "LABEL", requires = "dir")]
    skip_held: Vec<String>,
    /// Serve the dashboard and metrics, on a port or at host:port [default: 127.0.0.1:7480]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1)]
    ui: Option<Option<String>>,
    /// Begin paused, for `lsga step` or the dashboard
    #[arg(long)]
    paused: bool,
    /// Keep running when nothing can fire, so that failed actions can be retried
    #[arg(long)]
    stay: bool,
    #[command(flatten)]
    gso: GsoArgs,
}

impl Args {
    fn listen(&mut self) -> Result<Listen, Failure> {
        let address =
            match self.ui.as_ref().and_then(|text| Some((text.as_ref()?, parse_address(text.as_ref()?)))) {
                None => None,
                Some((_, Ok(address))) => Some(address),
                // In `lsga run --ui net.pnml`, the flag has taken the net for its value.
                Some((text, Err(_))) if self.path.is_none() => {
                    self.path = Some(text.into());
                    None
                }
                Some((_, Err(cause))) => return Err(Failure::new(Exit::BadInput, format!("--ui: {cause}"))),
            };
        Ok(Listen { address, is_public: self.ui.is_some() })
    }
}

pub fn run(mut args: Args, functions: &[&str], logging: &LogArgs) -> Outcome {
    let listen = args.listen()?;
    let inputs = [args.path.as_deref(), args.import.from.as_deref()];
    args.scenario.protect(&inputs, args.dir.as_deref())?;
    let load = |path| args.reading.load_timed(path, args.net.as_deref(), args.scenario.time_unit);
    let net = args.path.as_deref().map(load).transpose()?;
    let no_net = || {
        Failure::new(
            Exit::BadInput,
            "name a net, as in `lsga run example:order`, or a --dir that holds a run",
        )
    };
    if net.is_none() && args.dir.as_ref().is_none_or(|directory| !directory.is_dir()) {
        return Err(no_net());
    }
    let directory = RunDirectory::open(args.dir.as_deref())?;
    let stored = directory.stored()?;
    if let Some(stored) = &stored {
        args.scenario.inherit(stored.case_files.clone());
        args.scenario.protect(&inputs, args.dir.as_deref())?;
    }
    let scenario = &args.scenario;
    let overrides = scenario.overrides(functions);
    let mut trace_file = scenario.trace.clone();
    let mut resumes = None;
    let mut parts = None;
    let mut layout = match stored {
        Some(stored) => {
            let origin = args.import.digest()?;
            let fixed = FixedChoices {
                origin: origin.as_deref(),
                net: net.as_ref(),
                time_unit: scenario.time_unit,
                strategy: args.placement.strategy.strategy,
                most_nodes: args.placement.nodes.map(usize::from),
                keep: args.keep_trace,
                check: scenario.check,
                shards: scenario.shards,
            };
            let layout = stored.resume(&directory, &fixed, &overrides, &args.skip_held)?;
            if trace_file.is_none() {
                // The stored trace file is written on, so it is an output too.
                scenario.protect(&[stored.trace_file.as_deref()], None)?;
                trace_file = stored.trace_file;
            }
            args.placement.strategy.admit(&layout.plan)?;
            super::notes::print_for_run(&layout.plan, &layout.setup.actions, true);
            resumes = Some(stored.run);
            layout
        }
        None => {
            let mut net = net.ok_or_else(no_net)?;
            let actions = overrides.actions(&net, Actions::default())?;
            let import = args.import.read(&mut net, &actions)?;
            let layout = scenario.new_layout(
                &args.placement,
                net,
                actions,
                &overrides,
                args.keep_trace,
                import.as_ref(),
            )?;
            super::notes::print_for_run(&layout.plan, &layout.setup.actions, import.is_some());
            parts = import.map(|import| import.cut(&layout));
            layout
        }
    };
    layout.writes_trace_file = trace_file.is_some();
    if layout.writes_trace_file && layout.setup.check == Check::Counts {
        return Err(Failure::new(Exit::BadInput, "this run checks only counts, so it has no trace to write"));
    }

    let script = scenario.script(&layout, Stage::Real, args.dir.as_deref())?;
    let mut setting = Setting::of(&layout, script.as_ref(), false);
    setting.is_resumed = resumes.is_some();
    let Horizon { firings, duration } = scenario.horizon();
    let cases = scenario.cases(&layout)?;
    let waits_for_cases = layout.cases.is_some() && cases.is_none();
    let rules = Rules {
        deployed: false,
        keeps_results: scenario.case_files().results.is_some(),
        stay: args.stay || waits_for_cases,
        paused: args.paused,
        firings,
        duration,
        script,
        cases,
        expectations: scenario.experiment.expectations(&layout)?,
        measures: scenario.experiment.report.is_some(),
    };
    let arguments = [vec!["node".into()], logging.arguments(), vec!["--child".into()]].concat();
    let node_command = NodeCommand { program: std::env::current_exe()?, arguments };
    let run = LocalRun {
        directory,
        resumes,
        layout,
        import: parts,
        rules,
        trace_file,
        case_files: scenario.case_files(),
        listen,
        show: scenario.show(),
        gso: !args.gso.no_gso,
        node_command,
        write_results: scenario.result_writer()?,
        skip_held: args.skip_held.clone(),
    };
    scenario.experiment.conclude(block_on(run_local(run))??, setting, scenario.json)
}
