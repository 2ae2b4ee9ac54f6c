//! The commands that talk to a run that is going on.

use std::io::{self, Write};
use std::path::PathBuf;

use lsga_coordinator::http::messages::{FireBody, RetryBody, raw};
use lsga_coordinator::http::{Client, ClientError, Endpoint};
use lsga_coordinator::live::{open_ended_run, resume_command};
use lsga_coordinator::run::random_hex;
use lsga_coordinator::supervisor::Supervisor;
use lsga_net::text::printable;
use lsga_node::case::Data;
use lsga_node::journal::FileDisk;
use serde::Serialize;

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
            ClientError::Refused { status: 409 | 429, .. } => Exit::No,
            ClientError::Refused { status: 400..500, .. } => Exit::BadInput,
            ClientError::Undecided(_) => Exit::Undecided,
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
    pub json: bool,
}

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Show a run's nodes, links, tokens in flight and marking, or how the run in --dir has ended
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
        /// The case to fire for [default: the one that has waited longest]
        #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
        case: Option<String>,
        /// Fields to set on the case's data, as a JSON object
        #[arg(long, value_name = "JSON")]
        data: Option<String>,
        /// Fire at most once for this id, however often it is given [default: a fresh one]
        #[arg(long, value_name = "ID")]
        request: Option<String>,
        #[command(flatten)]
        args: Args,
    },
    /// Run failed actions again
    Retry {
        /// Only those with this label
        label: Option<String>,
        /// Only those of this case
        #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
        case: Option<String>,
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
        /// The script, in TOML, - for standard input, or example:NAME
        script: PathBuf,
        #[command(flatten)]
        args: Args,
    },
}

pub fn run(command: Command) -> Outcome {
    let waiting = |cause: &str| _ = writeln!(io::stderr(), "Waiting for {cause}.");
    match command {
        Command::Status { link: true, args } => {
            writeln!(io::stdout(), "{}", args.target.client()?.endpoint.link())?;
            Ok(Exit::Yes)
        }
        Command::Status { args, .. } => {
            let status = match (args.ended_run()?, &args.target.dir) {
                (Some(run), Some(directory)) => run.ended_status(resume_command(directory)),
                _ => args.client()?.status()?,
            };
            print_answer(&status, args.json)?;
            Ok(Exit::Yes)
        }
        Command::Stop(args) => report(&args.target.client()?.stop(waiting)?, args.json),
        Command::Fire { label, case, data, request, args } => {
            let request = request.map_or_else(random_hex::<16>, Ok)?;
            let data = data.as_deref().map(parse_data).transpose()?;
            let body = FireBody {
                label: Some(label),
                request: Some(request),
                case,
                data: data.as_ref().and_then(raw),
            };
            let reply = args.call(|client| client.fire(&body))?;
            let case = reply.case.map(|key| format!(" for {}", printable(&key))).unwrap_or_default();
            args.say(
                Exit::Yes,
                format!("Fired {}{case} on {}.", printable(&reply.fired), printable(&reply.node)),
            )
        }
        Command::Retry { label, case, args } => {
            match args.call(|client| client.retry(&RetryBody { label, case }))?.retried {
                0 => args.say(Exit::No, "No such action has run out of retries."),
                count => args.say(Exit::Yes, format!("Failed actions that run again: {count}.")),
            }
        }
        Command::Pause(args) => {
            args.call(|client| client.pause(waiting))?;
            args.say(Exit::Yes, "Paused.")
        }
        Command::Resume(args) => {
            args.call(Client::resume)?;
            args.say(Exit::Yes, "Resumed.")
        }
        Command::Step(args) => match args.call(Client::step)?.stepped {
            true => args.say(Exit::Yes, "One transition may fire."),
            false => args.say(Exit::No, "No transition is ready to fire."),
        },
        Command::Inject { script, args } => {
            let text = super::examples::read_fault_script(&script)?;
            let count = args.call(|client| client.inject(&text, &script.display().to_string()))?.scheduled;
            args.say(Exit::Yes, format!("Faults scheduled: {count}. `lsga status` reports on them."))
        }
    }
}

impl Args {
    pub fn client(&self) -> Result<Client, Failure> {
        self.target.client()
    }

    /// The run in `--dir`, if it is not going on.
    pub fn ended_run(&self) -> Result<Option<Supervisor<FileDisk>>, Failure> {
        match (&self.target.url, &self.target.dir) {
            (None, Some(directory)) if Endpoint::in_directory(directory).is_err() => {
                Ok(open_ended_run(directory)?)
            }
            _ => Ok(None),
        }
    }

    /// Makes one call. With `--json` it prints the reply, also when that is a refusal.
    pub fn call<T: Serialize>(
        &self,
        call: impl FnOnce(&Client) -> Result<T, ClientError>,
    ) -> Result<T, Failure> {
        let reply = call(&self.target.client()?);
        match &reply {
            Ok(body) if self.json => print_json(body)?,
            Err(ClientError::Refused { body, .. } | ClientError::Undecided(body)) if self.json => {
                print_json(body)?
            }
            _ => {}
        }
        Ok(reply?)
    }

    /// Tells a person the outcome, unless `--json` has taken standard output.
    pub fn say(&self, exit: Exit, sentence: impl std::fmt::Display) -> Outcome {
        if !self.json {
            writeln!(io::stdout(), "{sentence}")?;
        }
        Ok(exit)
    }
}

fn print_json(body: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", serde_json::to_string(body)?)
}

/// The error does not quote the data, which a clap parser's would.
pub fn parse_data(json: &str) -> Result<Data, Failure> {
    Data::parse(json).map_err(|error| Failure::new(Exit::BadInput, format!("--data: {error}")))
}
