//! Streams a trace through its check, its filter and an export.

use std::cell::RefCell;
use std::io::{self, Write};
use std::path::Path;

use lsga_net::{InputError, Net};
use lsga_node::journal::JournalError;

use super::check::{CaseRules, Check, CheckError, Verdict};
use super::expectations::{CaseChange, TraceJudge};
use super::filter::Filter;
use super::format::{Entry, Export, ExportError, Format};
use super::perfetto::Perfetto;
use super::record::Record;
use super::rows::Rows;
use super::shiviz::Shiviz;
use super::source::Source;
use super::xes::Xes;
use crate::RunError;
use crate::health::{Incident, read_incidents};
use crate::http::ClientError;

const NO_CASE_RULES: &str = "this trace has cases, so checking it needs the shared places: give the run's \
    configuration, with its `[cases]` table, as --config, or its directory as --dir";

/// Why a trace could not be shown to its end.
#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    /// It is not a firing sequence of the net.
    #[error(transparent)]
    Illegal(InputError),
    /// It could not be read.
    #[error(transparent)]
    Run(#[from] RunError),
    /// The live run could not be asked.
    #[error(transparent)]
    Client(#[from] ClientError),
    /// The output could not be written.
    #[error(transparent)]
    Output(#[from] io::Error),
}

impl From<InputError> for TraceError {
    fn from(error: InputError) -> Self {
        Self::Run(error.into())
    }
}

impl From<JournalError> for TraceError {
    fn from(error: JournalError) -> Self {
        Self::Run(error.into())
    }
}

/// One pass over a trace.
pub struct Viewer<'a, 'net> {
    /// Where the lines come from.
    pub source: &'a Source,
    /// Whether to wait for more at the end.
    pub follow: bool,
    /// Which lines are shown. All are checked.
    pub filter: &'a Filter,
    /// The net to check the trace against.
    pub net: Option<&'a Net>,
    /// How that net is read as one case. A trace without cases does not use them.
    pub cases: Option<&'a CaseRules>,
    /// Without one, the trace is only checked.
    pub format: Option<Format>,
    /// The run's directory, which has its faults. A trace has only firings.
    pub directory: Option<&'a Path>,
    /// Is given every line, shown or not.
    pub judge: Option<&'a RefCell<TraceJudge<'net>>>,
}

/// What a pass has found.
#[derive(Debug)]
pub enum Finding {
    /// There was no net to check the trace against.
    Unchecked,
    /// It is a firing sequence of the net.
    Legal(Verdict),
    /// It has a gap at this line, after which nothing could be checked.
    Gap(usize),
}

impl Viewer<'_, '_> {
    /// Writes the trace to `out`.
    pub fn view(&self, out: &mut dyn Write) -> Result<Finding, TraceError> {
        match self.format {
            Some(Format::Perfetto) => self.stream(Perfetto::new(&|| self.incidents()), out),
            Some(Format::Shiviz) => self.stream(Shiviz::default(), out),
            Some(Format::Xes) => self.stream(Xes::default(), out),
            format => self.stream(Rows::new(format), out),
        }
    }

    /// An export is of use without them, so their absence is no error.
    fn incidents(&self) -> Vec<Incident> {
        let found = match (self.source, self.directory) {
            (Source::Live { client, .. }, directory) => match (client.incidents(), directory) {
                (Ok(reply), _) => Ok(reply.incidents),
                (Err(_), Some(directory)) => read_incidents(directory),
                (Err(error), None) => Err(error.to_string()),
            },
            (_, Some(directory)) => read_incidents(directory),
            (_, None) => Ok(Vec::new()),
        };
        found.unwrap_or_else(|cause| {
            tracing::warn!("the export shows no faults: {cause}");
            Vec::new()
        })
    }

    fn stream<E: Export>(&self, export: E, out: &mut dyn Write) -> Result<Finding, TraceError> {
        let mut pass = Pass { viewer: self, export, check: None, has_begun: false, first_gap: None };
        self.source.read(self.follow, self.filter.with_protocol, &mut |line| match line {
            None => Ok(out.flush()?),
            Some((_, line)) if line.trim().is_empty() => Ok(()),
            Some((number, line)) => pass.take(number, line, out),
        })?;
        if !pass.has_begun {
            pass.begin(None, out)?;
        }
        pass.export.end(out)?;
        out.flush()?;
        Ok(match (pass.first_gap, &pass.check) {
            (Some(line), _) => Finding::Gap(line),
            (None, Some(check)) => Finding::Legal(check.verdict()),
            (None, None) => Finding::Unchecked,
        })
    }
}

struct Pass<'a, 'net, E: Export> {
    viewer: &'a Viewer<'a, 'net>,
    export: E,
    check: Option<Check<'a, E::Origin>>,
    has_begun: bool,
    first_gap: Option<usize>,
}

impl<E: Export> Pass<'_, '_, E> {
    /// A trace has no header, so its first line says whether it has cases.
    fn begin(&mut self, first: Option<&Record>, out: &mut dyn Write) -> io::Result<()> {
        let has_cases = first.and_then(Record::has_cases).unwrap_or(self.viewer.cases.is_some());
        let rules = if has_cases { self.viewer.cases } else { None };
        self.check = self.viewer.net.map(|net| Check::new(net, rules)).transpose()?;
        self.has_begun = true;
        self.export.begin(has_cases, out)
    }

    fn take(&mut self, number: usize, line: &str, out: &mut dyn Write) -> Result<(), TraceError> {
        let viewer = self.viewer;
        let at_line = |cause: String| InputError::new(viewer.source.name(), Some(number), cause);
        let record = Record::parse(line).map_err(at_line)?;
        if !self.has_begun {
            self.begin(Some(&record), out)?;
        }
        let judge = |case| match viewer.judge {
            Some(judge) if !record.protocol => judge.borrow_mut().take(&record, case).map_err(at_line),
            _ => Ok(()),
        };
        if record.gap.is_some() {
            judge(CaseChange::default())?;
            self.check = None;
            self.first_gap.get_or_insert(number);
            return Ok(self.export.gap(&record, line, out)?);
        }
        let mut begun = None;
        if let Some(check) = &mut self.check
            && !record.protocol
        {
            begun = Some(check.begin(&record).map_err(|error| match error {
                CheckError::Illegal(cause) => TraceError::Illegal(at_line(cause)),
                CheckError::NoCaseRules => at_line(NO_CASE_RULES.into()).into(),
                CheckError::Spill(error) => error.into(),
            })?);
        }
        let entry = Entry {
            record: &record,
            line,
            makers: begun.as_ref().map(|begun| begun.makers.as_slice()).unwrap_or_default(),
            is_shown: viewer.filter.shows(&record),
            starts_case: begun.as_ref().is_some_and(|begun| begun.starts_case),
        };
        let origin = self.export.entry(entry, out).map_err(|error| match error {
            ExportError::Record(cause) => at_line(cause).into(),
            ExportError::Output(error) => TraceError::Output(error),
        })?;
        let mut case = CaseChange::default();
        if let (Some(check), Some(begun)) = (&mut self.check, begun) {
            case.begins = begun.starts_case;
            check.finish(&record, begun, &origin)?;
            case.ends = record.case().is_some_and(|key| !check.is_open(key));
        }
        Ok(judge(case)?)
    }
}
