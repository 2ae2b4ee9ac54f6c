//! The commands that talk to a run that is going on.

use std::io::{self, Write};
use std::path::PathBuf;

use lsga_coordinator::api::{Client, ClientError, Endpoint};
use lsga_planner::text::{self, printable};
use serde_json::Value;

use super::exit::{Exit, Failure, Outcome};
use super::files::print_answer;
use super::scenario::report;

/// Which run to talk to.
#[derive(Debug, clap::Args)]
pub struct TargetArgs {
    /// The run's directory [default: your only run on this machine]
    #[arg(long, value_name = "DIR", env = "LSGA_DIR")]
    pub dir: Option<PathBuf>,
    /// The address of the run's dashboard, or its link with the token
    #[arg(long, value_name = "URL", env = "LSGA_URL", hide_env_values = true)]
    pub url: Option<String>,
    /// The run's token, with --url. The variable keeps it out of the process list
    #[arg(long, value_name = "TOKEN", env = "LSGA_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

impl TargetArgs {
    pub fn client(&self) -> Result<Client, Failure> {
        let endpoint = match (&self.url, &self.dir) {
            (Some(url), _) => Ok(Endpoint::new(url.clone(), self.token.clone())),
            (None, Some(directory)) => Endpoint::in_directory(directory),
            (None, None) => Endpoint::only_run(),
        };
        endpoint.map(Client::new).map_err(|cause| Failure::new(Exit::BadInput, cause))
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        let exit = match error {
            ClientError::Refused { status: 409, .. } => Exit::No,
            ClientError::Refused { status: 400..500, .. } => Exit::BadInput,
            ClientError::Refused { status: 504, .. } => Exit::Undecided,
            _ => Exit::RunFailed,
        };
        Self::new(exit, error)
    }
}

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    target: TargetArgs,
    /// Print the answer as one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Show a run's nodes, links, tokens in flight and marking
    Status {
        /// Print only the dashboard's link, with the token that lets it control the run
        #[arg(long, conflicts_with = "json")]
        link: bool,
        #[command(flatten)]
        args: Args,
    },
    /// Fire a manual action once
    Fire {
        /// The action's label
        label: String,
        #[command(flatten)]
        args: Args,
    },
    /// Run failed actions again
    Retry {
        /// Only those with this label
        label: Option<String>,
        #[command(flatten)]
        args: Args,
    },
    /// Bar a run's transitions; actions that have begun still end
    Pause(Args),
    /// Let one transition of a paused run fire
    Step(Args),
    /// Let a paused or stopped run go on
    Resume(Args),
    /// Let a run's tokens arrive, and report its marking
    Stop(Args),
    /// Start a fault script in a run that allows faults
    Inject {
        /// The script, in TOML, or - for standard input
        script: PathBuf,
        #[command(flatten)]
        args: Args,
    },
}

pub fn run(command: Command) -> Outcome {
    match command {
        Command::Status { link: true, args } => {
            writeln!(io::stdout(), "{}", args.target.client()?.endpoint.link())?
        }
        Command::Status { args, .. } => print_answer(&args.target.client()?.status()?, args.json)?,
        Command::Stop(args) => {
            let summary =
                args.target.client()?.stop(|cause| _ = writeln!(io::stderr(), "Waiting for {cause}."))?;
            return report(&summary, args.json);
        }
        Command::Fire { label, args } => {
            return args.send(
                |client| client.command("fire", Some(&label)),
                |answer| {
                    Ok(format!(
                        "Fired {} on {}.",
                        printable(&label),
                        printable(answer["node"].as_str().unwrap_or_default())
                    ))
                },
            );
        }
        Command::Retry { label, args } => {
            return args.send(
                |client| client.command("retry", label.as_deref()),
                |answer| match answer["retried"].as_u64() {
                    Some(count @ 1..) => Ok(format!("Failed actions that run again: {count}.")),
                    _ => Err("No such action has run out of retries."),
                },
            );
        }
        Command::Pause(args) => {
            return args.send(|client| client.command("pause", None), |_| Ok("Paused.".into()));
        }
        Command::Resume(args) => {
            return args.send(|client| client.command("resume", None), |_| Ok("Resumed.".into()));
        }
        Command::Step(args) => {
            return args.send(
                |client| client.command("step", None),
                |answer| match answer["stepped"].as_bool() {
                    Some(true) => Ok("One transition may fire.".into()),
                    _ => Err("No transition is ready to fire."),
                },
            );
        }
        Command::Inject { script, args } => {
            let (text, name) = (text::read_text(&script)?, script.display().to_string());
            return args.send(
                |client| client.inject(&text, &name),
                |answer| {
                    Ok(format!("Faults scheduled: {}. `lsga status` reports on them.", answer["scheduled"]))
                },
            );
        }
    }
    Ok(Exit::Yes)
}

impl Args {
    /// `word` puts the answer into a sentence, which is an error if the answer is no.
    fn send(
        &self,
        request: impl FnOnce(&Client) -> Result<Value, ClientError>,
        word: impl FnOnce(&Value) -> Result<String, &'static str>,
    ) -> Outcome {
        let answer = request(&self.target.client()?);
        if let (true, Ok(body) | Err(ClientError::Refused { body, .. })) = (self.json, &answer) {
            writeln!(io::stdout(), "{body}")?;
        }
        let sentence = word(&answer?);
        if !self.json {
            writeln!(io::stdout(), "{}", sentence.as_deref().unwrap_or_else(|&no| no))?;
        }
        Ok(if sentence.is_ok() { Exit::Yes } else { Exit::No })
    }
}
