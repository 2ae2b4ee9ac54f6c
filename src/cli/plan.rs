//! `lsga plan`, and the flags that choose a plan for the other commands.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use lsga_coordinator::deploy::{Preview, Topology};
use lsga_coordinator::run::{MOST_SHARDS, config};
use lsga_net::draw::Figure;
use lsga_net::text::printable;
use lsga_net::{Net, format};
use lsga_node::spec::Actions;
use lsga_planner::plan::{ComponentId, Plan, Restrictions, Strategy};

use super::exit::{Exit, Failure, Outcome};
use super::files::{NetArgs, write_output};
use super::outputs::{format_by_extension, protect};

#[derive(Debug, clap::Args)]
pub struct StrategyArgs {
    /// What to do where transitions compete for tokens [default: auto]
    #[arg(long, value_parser = strategy_parser())]
    pub strategy: Option<Strategy>,
    /// Refuse a plan that is not proved to keep all of the net's behaviour
    #[arg(long)]
    pub strict: bool,
}

/// For the commands that study a net without running it.
#[derive(Debug, clap::Args)]
pub struct ConfigArgs {
    /// The run's configuration, for its cases, timers and failure branches
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

impl ConfigArgs {
    pub fn restrictions(&self, net: &Net) -> Result<Restrictions, Failure> {
        Ok(config::restrictions(&self.actions(net)?, net))
    }

    pub fn actions(&self, net: &Net) -> Result<Actions, Failure> {
        let Some(path) = &self.config else { return Ok(Actions::default()) };
        Ok(config::read(path, net)?)
    }
}

pub fn strategy_parser() -> impl TypedValueParser<Value = Strategy> {
    let describe = |strategy: Strategy| {
        PossibleValue::new(strategy.name()).help(match strategy {
            Strategy::Auto => "Keep everything where that can be proved, and serialise elsewhere",
            Strategy::Replicate => "Apply the paper's replicating protocol to every cluster",
            Strategy::Serialise => "Make each cluster one component; may lose concurrency",
            Strategy::Prechoice => "Choose silently before each action; loses the moment of choice",
            Strategy::BusyWait => "Pass tokens round their consumers; may spin for ever",
        })
    };
    PossibleValuesParser::new(Strategy::ALL.map(describe)).try_map(|name| name.parse::<Strategy>())
}

impl StrategyArgs {
    pub fn plan_restricted(&self, net: Net, restrictions: &Restrictions) -> Result<Plan, Failure> {
        self.plan_on(None, net, restrictions)
    }

    /// Also spreads the clusters that a topology asks to.
    pub fn plan_on(
        &self,
        topology: Option<&Topology>,
        net: Net,
        restrictions: &Restrictions,
    ) -> Result<Plan, Failure> {
        let plan = Plan::build_restricted(net, self.strategy.unwrap_or_default(), restrictions);
        let mut plan = plan.map_err(|error| Failure::new(Exit::BadInput, error))?;
        // A plan that must not run is refused for that, whatever the topology says.
        if let Some(topology) = topology
            && plan.unproved_replication().is_none()
        {
            plan = topology.spread(plan, restrictions)?;
        }
        self.admit(&plan)?;
        Ok(plan)
    }

    /// Applies `--strict`, which a stored plan must pass too.
    pub fn admit(&self, plan: &Plan) -> Result<(), Failure> {
        let (exit, verdict) = match plan.exact() {
            Some(false) if self.strict => (Exit::No, "is not exact"),
            None if self.strict => (Exit::Undecided, "is not proved exact"),
            _ => return Ok(()),
        };
        Err(Failure::new(
            exit,
            format!("refused by --strict: the plan {verdict}.\n{}", plan.losses().join("\n")),
        ))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// A summary for people
    #[value(aliases = ["txt", "log", "out"])]
    Text,
    /// The plan file
    Json,
    /// The composed net, control places included
    #[value(alias = "xml")]
    Pnml,
    /// A drawing for Graphviz, with a box round each component. A replicated cluster is only its components
    /// and their links
    #[value(alias = "gv")]
    Dot,
    /// The same drawing, as an image
    Svg,
}

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    #[command(flatten)]
    strategy: StrategyArgs,
    #[command(flatten)]
    config: ConfigArgs,
    /// Preview `lsga run --nodes N`: the placement, the traffic, and what stops while each node is down
    #[arg(long, value_name = "N", conflicts_with = "topology", value_parser = super::process::parse_node_count)]
    nodes: Option<NonZeroUsize>,
    /// With --nodes, preview `lsga run --shards N`
    #[arg(long, value_name = "N", requires = "nodes", conflicts_with = "topology")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_SHARDS)))]
    shards: Option<u32>,
    /// Plan as `lsga deploy` does with this topology, and preview its nodes in the same way
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// What to write [default: by the extension of --output, else text]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The same as --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// List every cluster, component and node in the summary, however many there are
    #[arg(long)]
    all: bool,
    /// In a drawing, show every place and transition of a replicated cluster too
    #[arg(long)]
    detail: bool,
    /// Draw only this component, with the places that it posts to
    #[arg(long, value_name = "NAME", conflicts_with = "detail")]
    component: Option<String>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Outcome {
    let inputs = [Some(args.net.path.as_path()), args.config.config.as_deref(), args.topology.as_deref()];
    protect(&inputs, &[args.output.as_deref()], None)?;
    let format = match (args.format, &args.output) {
        (Some(format), _) => format,
        (None, _) if args.json => Format::Json,
        (None, Some(path)) => format_by_extension(path)?.unwrap_or(Format::Text),
        (None, None) => Format::Text,
    };
    let has_preview = matches!(format, Format::Text | Format::Json);
    if args.nodes.is_some() && !has_preview {
        return Err(Failure::new(Exit::BadInput, "the preview of --nodes is text or JSON"));
    }
    if (args.detail || args.component.is_some()) && !matches!(format, Format::Dot | Format::Svg) {
        return Err(Failure::new(
            Exit::BadInput,
            "--detail and --component are for a drawing: add --format svg or dot",
        ));
    }
    let net = args.net.load()?;
    let topology = args.topology.as_deref().map(Topology::read).transpose()?;
    let actions = args.config.actions(&net)?;
    let restrictions = config::restrictions(&actions, &net);
    let plan = args.strategy.plan_on(topology.as_ref(), net, &restrictions)?;
    let preview = match (&topology, args.nodes) {
        (Some(topology), _) if has_preview => Some(Preview::of_deployment(&plan, actions, topology)?),
        (_, Some(nodes)) => {
            let preview = Preview::of_local_run(&plan, actions, nodes.get(), args.shards.unwrap_or(1));
            Some(preview.map_err(|error| Failure::new(Exit::BadInput, error))?)
        }
        _ => None,
    };
    let component = args.component.as_deref().map(|name| find_component(&plan, name)).transpose()?;
    let draw = |figure: &Figure, out: &mut dyn Write| match format {
        Format::Dot => figure.write_dot(out),
        _ => figure.write_svg(out),
    };
    write_output(args.output.as_deref(), |out| match format {
        Format::Text => {
            plan.write_summary(args.all, out)?;
            if restrictions.cases.is_some() {
                writeln!(
                    out,
                    "That is about one case. Each has its own components, and different cases overlap."
                )?;
            }
            preview.as_ref().map_or(Ok(()), |preview| preview.write_summary(args.all, out))
        }
        Format::Json => plan.write_json_with(preview.as_ref(), out),
        Format::Pnml => format::write_pnml(&plan.lsga_net(), out),
        Format::Dot | Format::Svg => match component {
            Some(component) => plan.with_component_figure(component, |figure| draw(figure, out)),
            None if args.detail => draw(&plan.figure(), out),
            None => draw(&plan.overview(), out),
        },
    })?;
    // The process is about to end, and freeing a large plan piece by piece takes seconds.
    std::mem::forget(plan);
    Ok(Exit::Yes)
}

fn find_component(plan: &Plan, name: &str) -> Result<ComponentId, Failure> {
    let index = plan.components.iter().position(|component| component.name == name);
    index.map(ComponentId::new).ok_or_else(|| {
        let cause = format!("the plan has no component `{}`; `lsga plan --all` lists them", printable(name));
        Failure::new(Exit::BadInput, cause)
    })
}
