//! `lsga trace`.

use std::cell::RefCell;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use lsga_coordinator::RunError;
use lsga_coordinator::expect::{Expectations, Verdict, Verdicts};
use lsga_coordinator::export::{CaseRules, Filter, Finding, Format, Source, TraceError, TraceJudge, Viewer};
use lsga_coordinator::health::read_incidents;
use lsga_coordinator::http::Endpoint;
use lsga_coordinator::run::config;
use lsga_coordinator::trace::Start;
use lsga_net::Net;
use serde_json::{Value, json};

use super::control::TargetArgs;
use super::exit::{Exit, Failure, Outcome};
use super::files::{ReadArgs, print_notices, write_output};
use super::outputs::{format_by_extension, protect};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum FormatArg {
    /// A line for people
    #[value(aliases = ["txt", "log", "out"])]
    Text,
    /// JSON Lines, as `lsga run --trace` writes
    #[value(alias = "ndjson")]
    Jsonl,
    /// A table, with a header
    Csv,
    /// Trace events for Perfetto, with flow arrows
    #[value(alias = "json")]
    Perfetto,
    /// An event log for process mining, without silent transitions
    Xes,
    /// A log with vector clocks for ShiViz
    Shiviz,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum FromArg {
    /// The first firing; refused if it is no longer kept
    Start,
    /// The oldest firing that is kept
    Kept,
    /// The next firing
    Now,
}

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("verdict").args(["against", "expect"]).multiple(true))]
pub struct Args {
    /// A trace file, or - for standard input [default: the trace of the run that --dir or --url names]
    file: Option<PathBuf>,
    #[command(flatten)]
    target: TargetArgs,
    /// Go on as firings come
    #[arg(short, long)]
    follow: bool,
    /// Where in a run's trace to begin [default: now with --follow, else start]
    #[arg(long, value_enum, conflicts_with = "file")]
    from: Option<FromArg>,
    /// Show protocol steps too. A run keeps them; the file of `lsga run --trace` has none
    #[arg(long)]
    protocol: bool,
    /// Only transitions whose label or id matches one of these; * and ? are wildcards
    #[arg(long, visible_alias = "transition", value_name = "PATTERN")]
    label: Vec<String>,
    /// Only nodes whose name matches one of these
    #[arg(long, value_name = "PATTERN")]
    node: Vec<String>,
    /// Only cases whose key matches one of these
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    case: Vec<String>,
    /// Replay the whole trace on this net, and exit with 1 at an illegal firing. Exports get their arrows
    /// from it
    #[arg(long, visible_alias = "check", value_name = "NET", conflicts_with = "from")]
    against: Option<PathBuf>,
    /// The run's configuration, whose shared places --against needs for a trace with cases [default: that
    /// of the run in --dir]
    #[arg(long, value_name = "FILE", requires = "against")]
    config: Option<PathBuf>,
    /// Judge the expectations of this TOML file, and exit with 1 if one is broken. It needs the net, from
    /// --against or from the run in --dir
    #[arg(long, value_name = "FILE", conflicts_with_all = ["format", "output", "follow", "from"])]
    expect: Option<PathBuf>,
    /// Which net to read from a file that holds several
    #[arg(long, value_name = "NAME", requires = "against")]
    net: Option<String>,
    #[command(flatten)]
    reading: ReadArgs,
    /// What to write [default: by the extension of --output, else text; only the verdict with --against]
    #[arg(long, value_enum)]
    format: Option<FormatArg>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the verdict of --against or --expect as one JSON object
    #[arg(long, requires = "verdict", conflicts_with_all = ["format", "follow"])]
    json: bool,
}

impl From<TraceError> for Failure {
    fn from(error: TraceError) -> Self {
        match error {
            TraceError::Illegal(cause) => Self::new(Exit::No, cause),
            TraceError::Run(error) => error.into(),
            TraceError::Client(error) => error.into(),
            TraceError::Output(error) => error.into(),
        }
    }
}

impl Args {
    fn wants_verdict(&self) -> bool {
        self.against.is_some() || self.expect.is_some()
    }

    /// `None` if only the verdict is wanted.
    fn format(&self) -> Result<Option<Format>, Failure> {
        let format = match (self.format, &self.output) {
            (Some(format), _) => format,
            (None, Some(path)) => format_by_extension(path)?.unwrap_or(FormatArg::Text),
            (None, None) if self.wants_verdict() => return Ok(None),
            (None, None) => FormatArg::Text,
        };
        Ok(Some(match format {
            FormatArg::Text => Format::Text,
            FormatArg::Jsonl => Format::Jsonl,
            FormatArg::Csv => Format::Csv,
            FormatArg::Perfetto => Format::Perfetto,
            FormatArg::Xes => Format::Xes,
            FormatArg::Shiviz => Format::Shiviz,
        }))
    }

    fn source(&self) -> Result<Source, Failure> {
        if let Some(file) = &self.file {
            return Ok(Source::File(file.clone()));
        }
        let start = match self.from {
            Some(FromArg::Kept) => Start::OldestKept,
            Some(FromArg::Now) => Start::Now,
            None if self.follow && self.against.is_none() => Start::Now,
            Some(FromArg::Start) | None => Start::Batch(0),
        };
        match (&self.target.url, &self.target.dir) {
            (None, Some(directory)) if !self.follow || Endpoint::in_directory(directory).is_err() => {
                Ok(Source::kept(directory, start)?)
            }
            _ => Ok(Source::Live { client: self.target.client()?, start }),
        }
    }

    /// How `net` is read as one case, if the configuration or the run says so.
    fn case_rules(&self, source: &Source, net: &Net) -> Result<Option<CaseRules>, Failure> {
        let rules = if let Some(path) = &self.config {
            CaseRules::of(&config::read(path, net)?, net)
        } else if let Source::Kept { layout, .. } = source {
            CaseRules::of(&layout.setup.actions, net)
        } else if let Some(directory) = &self.target.dir
            // A trace without cases needs no run there. One with cases says what it misses.
            && let Ok(Source::Kept { layout, .. }) = Source::kept(directory, Start::Now)
        {
            CaseRules::of(&layout.setup.actions, net)
        } else {
            Ok(None)
        };
        let misfit = |cause| RunError::Usage(format!("the run's cases do not fit this net: {cause}"));
        Ok(rules.map_err(misfit)?)
    }
}

/// Shows, checks or converts a trace.
pub fn run(args: Args) -> Outcome {
    let inputs =
        [args.file.as_deref(), args.against.as_deref(), args.config.as_deref(), args.expect.as_deref()];
    protect(&inputs, &[args.output.as_deref()], args.target.dir.as_deref())?;
    let format = args.format()?;
    let source = args.source()?;
    if args.wants_verdict() && source.has_imported_cases() {
        let cause = "this run goes on from an export, so its trace lacks the beginnings of its cases";
        return Err(Failure::new(Exit::Undecided, cause));
    }
    let mut given_net =
        args.against.as_ref().map(|path| args.reading.load(path, args.net.as_deref())).transpose()?;
    if let Some(net) = &mut given_net
        && source.apply_imported_marking(net)
    {
        print_notices(&["this run goes on from an export, so it is replayed from that marking".into()]);
    }
    let net = given_net.as_ref().or(source.net());
    if net.is_none() && matches!(format, Some(Format::Perfetto | Format::Shiviz)) {
        let notice = match source.has_imported_cases() {
            true => "there are no arrows, since this run's cases began in an earlier one",
            false => "there are no arrows without the net; name it with --against",
        };
        print_notices(&[notice.into()]);
    }
    let cases = match net {
        Some(net) => args.case_rules(&source, net)?,
        None => None,
    };
    let judge = match (&args.expect, net) {
        (None, _) => None,
        (Some(_), None) => {
            return Err(Failure::new(Exit::BadInput, "--expect needs the net; name it with --against"));
        }
        (Some(path), Some(net)) => {
            let expectations = Expectations::read(path, net, cases.as_ref().map(CaseRules::net))?;
            let incidents = args.target.dir.as_deref().and_then(|directory| read_incidents(directory).ok());
            Some(RefCell::new(TraceJudge::new(net, expectations, incidents)))
        }
    };
    let filter = Filter::new(&args.label, &args.node, &args.case, args.protocol);
    let view = |out: &mut dyn Write| {
        Viewer {
            source: &source,
            follow: args.follow,
            filter: &filter,
            net,
            cases: cases.as_ref(),
            format,
            directory: args.target.dir.as_deref(),
            judge: judge.as_ref(),
        }
        .view(out)
    };
    let verdict = match args.output.as_deref() {
        Some(path) if args.follow && path != Path::new("-") => {
            let refused = |error| RunError::Usage(format!("cannot write {}: {error}", path.display()));
            view(&mut io::BufWriter::new(std::fs::File::create(path).map_err(refused)?))
        }
        _ => {
            let mut verdict = Ok(Finding::Unchecked);
            let written = write_output(args.output.as_deref(), |out| {
                verdict = view(out);
                // An error here keeps a file that exists from being replaced by half an export.
                verdict.as_ref().map(drop).map_err(|_| io::ErrorKind::Other.into())
            });
            if verdict.is_ok() {
                written?;
            }
            verdict
        }
    };
    let expectations = judge.map(|judge| judge.into_inner().finish());
    conclude(&args, verdict, format.is_some(), expectations.as_deref())
}

/// Prints what was found, and gives the exit code. After an export, a legal trace needs no word.
fn conclude(
    args: &Args,
    finding: Result<Finding, TraceError>,
    has_exported: bool,
    expectations: Option<&[Verdict]>,
) -> Outcome {
    let print = |mut json: Value, text: String| {
        if let Some(expectations) = expectations {
            json["expectations"] = json!(expectations);
        }
        if args.json {
            writeln!(io::stdout(), "{json}")
        } else {
            write!(io::stdout(), "{text}{}", Verdicts(expectations.unwrap_or_default()))
        }
    };
    let is_broken = expectations.unwrap_or_default().iter().any(Verdict::is_broken);
    match &finding {
        Err(TraceError::Illegal(cause)) if args.json => {
            writeln!(io::stdout(), "{}", json!({ "legal": false, "error": cause.to_string() }))?
        }
        Ok(Finding::Legal(verdict)) if !has_exported || args.json => {
            print(json!(verdict), format!("{verdict}\n"))?
        }
        Ok(Finding::Gap(line)) if args.wants_verdict() => {
            let cause =
                format!("the trace is legal up to line {line}, where a gap hides the order of firings");
            print(json!({ "legal": null, "error": cause }), String::new())?;
            return Err(Failure::new(if is_broken { Exit::No } else { Exit::Undecided }, cause));
        }
        Ok(Finding::Gap(line)) => {
            print_notices(&[format!(
                "from line {line} on the trace has gaps, whose firings are only counted"
            )]);
        }
        _ => {}
    }
    Ok(finding.map(|_| if is_broken { Exit::No } else { Exit::Yes })?)
}
