//! `lsga submit`, `lsga cases` and `lsga cancel`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use lsga_coordinator::http::messages::{CaseBody, CasePage};
use lsga_coordinator::http::{Client, ClientError};
use lsga_coordinator::run::{CaseFile, Submission, random_hex};
use lsga_coordinator::supervisor::{CaseResult, CaseState};
use lsga_net::text::printable;
use lsga_node::case::{CaseId, CaseKey};
use serde::Serialize;

use super::control::{Args, parse_data};
use super::exit::{Exit, Failure, Outcome};
use super::files::{print_answer, print_notices, write_output};

/// A request ends with the case that brings it to either size.
const REQUEST_CASES: usize = 1000;
const REQUEST_BYTES: usize = 4 << 20;
/// How long a file waits before it asks a full run again.
const FULL_RUN_PAUSE: Duration = Duration::from_millis(50);

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Give a run one case, or those of a file
    Submit {
        /// Cases as JSON Lines, a JSON array or CSV, or - for standard input
        #[arg(conflicts_with_all = ["case", "data"])]
        file: Option<PathBuf>,
        /// The field of the file that has each case's key [default: the record's number]
        #[arg(long, value_name = "FIELD", requires = "file")]
        key: Option<String>,
        /// The case's key. Submitting it again with the same data changes nothing [default: a fresh one]
        #[arg(long, value_name = "KEY", value_parser = CaseKey::new, allow_hyphen_values = true)]
        case: Option<CaseKey>,
        /// The case's data, as a JSON object
        #[arg(long, value_name = "JSON")]
        data: Option<String>,
        /// Wait until each case has ended or failed, and exit with 4 unless it is done
        #[arg(long)]
        wait: bool,
        #[command(flatten)]
        args: Args,
    },
    /// List a run's cases, or say where one is and what it waits for
    Cases {
        /// The key of one case
        key: Option<String>,
        /// Only those that are open, done, failed or cancelled
        #[arg(long, value_name = "STATE", conflicts_with = "key")]
        state: Option<CaseState>,
        #[command(flatten)]
        args: Args,
    },
    /// End a case's work, remove its tokens, and give back the shared ones that it holds
    Cancel {
        /// The case's key
        key: String,
        #[command(flatten)]
        args: Args,
    },
}

pub fn run(command: Command) -> Outcome {
    match command {
        Command::Submit { file: Some(path), key, wait, args, .. } => {
            submit_file(&path, key.as_deref(), wait, &args)
        }
        Command::Submit { case, data, wait, args, .. } => submit_one(case, data.as_deref(), wait, &args),
        Command::Cases { key: Some(key), args, .. } => show(&key, &args),
        Command::Cases { state, args, .. } => list(state, &args),
        Command::Cancel { key, args } => cancel(&key, &args),
    }
}

fn await_case(client: &Client, mut result: CaseResult) -> Result<CaseResult, ClientError> {
    while result.state == CaseState::Open {
        result = client.case(&result.case, true)?;
    }
    Ok(result)
}

fn submit_one(key: Option<CaseKey>, data: Option<&str>, wait: bool, args: &Args) -> Outcome {
    let key = match key {
        Some(key) => key,
        None => CaseKey::new(&random_hex::<8>()?).map_err(|error| Failure::new(Exit::RunFailed, error))?,
    };
    let case = Submission { key, data: data.map(parse_data).transpose()?.unwrap_or_default() };
    let result = args.call(|client| {
        let result = client.submit(&case, wait)?;
        if wait { await_case(client, result) } else { Ok(result) }
    })?;
    if !wait {
        return args
            .say(Exit::Yes, format!("The case {} is {}.", printable(&result.case), result.state.name()));
    }
    let exit = if result.state == CaseState::Done { Exit::Yes } else { Exit::RunFailed };
    args.say(exit, result.to_string().trim_end())
}

#[derive(Debug, Default, Serialize)]
struct FileReport {
    submitted: usize,
    /// Those that the run did not have already.
    new: u64,
    /// With `--wait`.
    #[serde(skip_serializing_if = "Option::is_none")]
    done: Option<usize>,
}

impl std::fmt::Display for FileReport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Cases submitted: {}, of which {} new", self.submitted, self.new)?;
        match self.done {
            Some(done) => writeln!(f, " and {done} done."),
            None => writeln!(f, "."),
        }
    }
}

/// The file's cases from `first` on, as many as fit one request and at most `most`.
fn request(file: &CaseFile, first: usize, most: usize) -> Vec<CaseBody> {
    let mut bytes = 0;
    let cases = (first..file.len()).take(most).map(|index| file.get(index));
    let fitting = cases.take_while(|case| {
        let had_room = bytes < REQUEST_BYTES;
        bytes += case.data.as_json().len();
        had_room
    });
    fitting.map(|case| CaseBody::from(&case)).collect()
}

fn submit_file(path: &Path, key_field: Option<&str>, wait: bool, args: &Args) -> Outcome {
    let file = CaseFile::read(path, key_field)?;
    let client = args.client()?;
    let at_its_line = |error: ClientError| match &error {
        ClientError::Refused { body, .. } if let Some(key) = &body.case => {
            Failure::new(Exit::No, file.error(key, &body.error))
        }
        _ => error.into(),
    };
    let mut report = FileReport::default();
    // The whole file is checked first, so that a conflict starts none of it.
    while report.submitted < file.len() {
        let cases = request(&file, report.submitted, REQUEST_CASES);
        report.new += client.check_cases(&cases).map_err(at_its_line)?.new;
        report.submitted += cases.len();
    }
    let mut next = 0;
    let mut most = REQUEST_CASES;
    let mut has_waited = false;
    while next < file.len() {
        let cases = request(&file, next, most);
        match client.submit_many(&cases) {
            Ok(_) => {
                next += cases.len();
                most = (most * 2).min(REQUEST_CASES);
            }
            Err(ClientError::Refused { status: 429, .. }) if cases.len() > 1 => most = cases.len() / 2,
            Err(ClientError::Refused { status: 429, .. }) => {
                if !std::mem::replace(&mut has_waited, true) {
                    print_notices(&[
                        "the run has its `max_open` of cases, so the rest wait until some end".into()
                    ]);
                }
                std::thread::sleep(FULL_RUN_PAUSE);
            }
            Err(error) => return Err(at_its_line(error)),
        }
    }
    if wait {
        let done = report.done.insert(0);
        for index in 0..file.len() {
            let result = await_case(&client, client.case(file.get(index).key.as_str(), true)?)?;
            *done += usize::from(result.state == CaseState::Done);
        }
    }
    print_answer(&report, args.json)?;
    Ok(if report.done.is_none_or(|done| done == file.len()) { Exit::Yes } else { Exit::RunFailed })
}

fn show(key: &str, args: &Args) -> Outcome {
    let Some(run) = args.ended_run()? else {
        let result = args.call(|client| client.case(key, false))?;
        return args.say(Exit::Yes, result.to_string().trim_end());
    };
    let unknown = || Failure::new(Exit::BadInput, format!("the run remembers no case {key:?}"));
    print_answer(&run.find_case(key)?.ok_or_else(unknown)?.1, args.json)?;
    Ok(Exit::Yes)
}

fn list(state: Option<CaseState>, args: &Args) -> Outcome {
    let Some(run) = args.ended_run()? else {
        let client = args.client()?;
        return write_list(|after| Ok(client.cases(state, after)?), args.json);
    };
    let page_after = |after| {
        let cases =
            run.list_cases(CaseId(after), state).take(REQUEST_CASES).collect::<Result<Vec<_>, _>>()?;
        let next = cases.last().map(|(id, _)| id.0);
        Ok(CasePage { cases: cases.into_iter().map(|(_, result)| result).collect(), next })
    };
    write_list(page_after, args.json)
}

/// Streams the pages, since a run may remember millions of cases.
fn write_list(page_after: impl Fn(u64) -> Result<CasePage, Failure>, json: bool) -> Outcome {
    let mut page = page_after(0)?;
    let mut failure = None;
    write_output(None, |out| {
        let mut shown = 0;
        if json {
            out.write_all(b"{\"cases\":[")?;
        }
        loop {
            for result in &page.cases {
                write_listed(result, shown == 0, json, out)?;
                shown += 1;
            }
            let Some(after) = page.next else { break };
            page = page_after(after).unwrap_or_else(|error| {
                failure = Some(error);
                CasePage::default()
            });
        }
        match shown {
            _ if json => writeln!(out, "]}}"),
            0 => writeln!(out, "No such cases."),
            _ => Ok(()),
        }
    })?;
    failure.map_or(Ok(Exit::Yes), Err)
}

fn write_listed(result: &CaseResult, is_first: bool, json: bool, out: &mut dyn Write) -> io::Result<()> {
    if json {
        out.write_all(if is_first { b"" } else { b"," })?;
        return Ok(serde_json::to_writer(out, result)?);
    }
    let places: Vec<&str> = result.marking.keys().map(String::as_str).collect();
    let remark = result.error.clone().unwrap_or_else(|| places.join(", "));
    writeln!(out, "{:9}  {:16}  {}", result.state.name(), printable(&result.case), printable(&remark))
}

fn cancel(key: &str, args: &Args) -> Outcome {
    let reply = args.call(|client| client.cancel(key))?;
    if !reply.not_returned.is_empty() {
        let places = reply.not_returned.join(", ");
        _ = writeln!(
            io::stderr(),
            "note: no place invariant says what a case holds of {}, so nothing goes back there",
            printable(&places)
        );
    }
    match reply.state {
        CaseState::Cancelled => args.say(Exit::Yes, format!("Cancelled {}.", printable(key))),
        _ => args
            .say(Exit::Undecided, "The cancellation is stored, and waits for a node that is out of reach."),
    }
}
