//! `lsga deploy` and `lsga credentials`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use lsga_coordinator::deploy::{self, Deployment, Topology, parse_image};
use lsga_coordinator::run::{config, parse_duration, parse_time_unit};

use super::exit::{Exit, Failure, Outcome};
use super::files::NetArgs;
use super::handover::ImportArgs;
use super::plan::StrategyArgs;
use super::scenario::{restrictions, runnable};

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Write the files that run a net on Compose, plain hosts or Kubernetes
    Deploy(Box<Args>),
    /// Make the keys and certificates of a deployment, unless it has them
    Credentials {
        /// The directory that holds the members' folders
        #[arg(value_name = "DIR")]
        folders: PathBuf,
        /// Replace them. The run and its journals go on, once every member is restarted
        #[arg(long)]
        renew: bool,
        /// Make none, but copy the credentials of one member, which are in DIR, to a key file of mode 0600 here
        #[arg(long, value_name = "DIR", conflicts_with = "renew")]
        copy_to: Option<PathBuf>,
    },
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Target {
    /// A Compose file, with one container for each member
    Compose,
    /// A folder and a systemd unit for each member
    Hosts,
    /// StatefulSets, a headless service and secrets
    Kubernetes,
}

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    net: NetArgs,
    /// The TOML file that names the nodes, and may pin transitions to them
    #[arg(long, value_name = "FILE")]
    topology: PathBuf,
    /// What runs the members
    #[arg(long, value_enum, default_value = "compose")]
    target: Target,
    /// Where to write the bundle
    #[arg(short, long, value_name = "DIR", default_value = "bundle")]
    output: PathBuf,
    /// Overwrite files that exist and differ
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    strategy: StrategyArgs,
    #[command(flatten)]
    import: ImportArgs,
    /// Carry these actions, and the files that their commands name, into the bundle
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Make each visible transition take this long, as in 500ms
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    pace: Option<Duration>,
    /// Honour the times in the net's file, with one unit of them lasting this long, as in 1s
    #[arg(long, value_name = "TIME", value_parser = parse_time_unit)]
    time_unit: Option<Duration>,
    /// The executable that the members run [default: this one]
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// Build the image from source, with the Dockerfile of the lsga checkout that --output names
    #[arg(long, conflicts_with = "binary")]
    from_source: bool,
    /// The image to build on, which must have your actions' commands [default: scratch where that will
    /// do, else debian:stable-slim]
    #[arg(long, value_name = "IMAGE", value_parser = parse_image)]
    base_image: Option<String>,
    /// What to call the image that is built
    #[arg(long, value_name = "IMAGE", value_parser = parse_image)]
    image: Option<String>,
}

/// Runs one of these commands. `functions` are the labels that this program binds to Rust functions.
pub fn run(command: Command, functions: &[&str]) -> Outcome {
    let report = match command {
        Command::Deploy(args) => write_bundle(*args, functions)?,
        Command::Credentials { folders, copy_to: Some(copy), .. } => {
            deploy::copy_credentials(&folders, &copy)?;
            "Copied the credentials.\n".into()
        }
        Command::Credentials { folders, renew, .. } => match deploy::make_credentials(&folders, renew)? {
            true => "Made a key and a certificate for each member.\n".into(),
            false => "Every member has its credentials already.\n".into(),
        },
    };
    io::stdout().write_all(report.as_bytes())?;
    Ok(Exit::Yes)
}

fn write_bundle(args: Args, functions: &[&str]) -> Result<String, Failure> {
    if args.from_source && !args.output.join("Dockerfile").is_file() {
        return Err(Failure::new(
            Exit::BadInput,
            "with --from-source, --output must be the root of an lsga checkout",
        ));
    }
    let mut net = args.net.load_timed(args.time_unit)?;
    let topology = Topology::read(&args.topology)?;
    let net_file = if args.net.path == Path::new("-") { Path::new("/dev/stdin") } else { &args.net.path };
    let inputs = [net_file, &args.topology]
        .into_iter()
        .chain(args.config.as_deref())
        .chain(args.import.from.as_deref());
    let inputs = inputs.map(Path::to_owned).collect();
    let binary = match args.binary {
        None if !args.from_source => Some(std::env::current_exe()?),
        named => named,
    };
    let mut actions = args
        .config
        .as_ref()
        .map(|path| config::read_to_run(path, &net, functions))
        .transpose()?
        .unwrap_or_default();
    config::bind_functions(&mut actions, &net, functions);
    actions.pace = args.pace.or(actions.pace).filter(|pace| !pace.is_zero());
    let import = args.import.read(&mut net, &actions)?;
    let restrictions = restrictions(&actions, &net, import.as_ref());
    let plan = runnable(args.strategy.plan_on(Some(&topology), net, &restrictions)?)?;
    super::notes::print_for_run(&plan, &actions, import.is_some());
    let deployment = Deployment {
        target: match args.target {
            Target::Compose => deploy::Target::Compose,
            Target::Hosts => deploy::Target::Hosts,
            Target::Kubernetes => deploy::Target::Kubernetes,
        },
        topology: &topology,
        actions,
        time_unit: args.time_unit,
        import: import.as_ref(),
        actions_home: args.config.as_deref().and_then(Path::parent).unwrap_or(Path::new("")),
        binary,
        inputs,
        base_image: args.base_image,
        image: args.image,
        output: &args.output,
        overwrite: args.force,
    };
    Ok(deployment.write(plan)?)
}
