//! Streams a trace through its check, its filter and an export.

use std::collections::HashMap;
use std::fmt;
use std::io::{self, Write};

use lsga_net::{InputError, Net};
use lsga_node::journal::JournalError;
use serde::Serialize;
use wildmatch::WildMatch;

use super::format::{Entry, Export, ExportError, Format};
use super::perfetto::Perfetto;
use super::record::Record;
use super::rows::Rows;
use super::shiviz::Shiviz;
use super::source::Source;
use super::xes::Xes;
use crate::RunError;
use crate::http::ClientError;
use crate::supervisor::{NamedMarking, name_marking};
use crate::trace::Provenance;
use crate::wording::{self, count};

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

/// Which lines are shown, by wildcard patterns.
#[derive(Debug)]
pub struct Filter {
    labels: Vec<WildMatch>,
    nodes: Vec<WildMatch>,
    with_protocol: bool,
}

impl Filter {
    /// No patterns let everything pass.
    pub fn new(labels: &[String], nodes: &[String], with_protocol: bool) -> Self {
        let compile = |patterns: &[String]| patterns.iter().map(|pattern| WildMatch::new(pattern)).collect();
        Self { labels: compile(labels), nodes: compile(nodes), with_protocol }
    }

    fn shows(&self, record: &Record) -> bool {
        let passes = |patterns: &[WildMatch], text| {
            patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches(text))
        };
        (self.with_protocol || !record.protocol)
            && (passes(&self.labels, record.label()) || passes(&self.labels, &record.transition))
            && passes(&self.nodes, &record.node)
    }
}

/// Of a trace that is a firing sequence of the net.
#[derive(Debug, Serialize)]
pub struct Verdict {
    legal: bool,
    firings: u64,
    marking: NamedMarking,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}, all legal.\nFinal marking: {}",
            count(self.firings, "firing"),
            wording::marking(&self.marking, 40)
        )
    }
}

/// One pass over a trace.
pub struct Viewer<'a> {
    /// Where the lines come from.
    pub source: &'a Source,
    /// Whether to wait for more at the end.
    pub follow: bool,
    /// Which lines are shown. All are checked.
    pub filter: &'a Filter,
    /// The net to check the trace against.
    pub net: Option<&'a Net>,
    /// Without one, the trace is only checked.
    pub format: Option<Format>,
}

impl Viewer<'_> {
    /// There is a verdict if there is a net.
    pub fn view(&self, out: &mut dyn Write) -> Result<Option<Verdict>, TraceError> {
        match self.format {
            Some(Format::Perfetto) => self.stream(Perfetto::default(), out),
            Some(Format::Shiviz) => self.stream(Shiviz::default(), out),
            Some(Format::Xes) => self.stream(Xes, out),
            format => self.stream(Rows(format), out),
        }
    }

    fn stream<E: Export>(&self, mut export: E, out: &mut dyn Write) -> Result<Option<Verdict>, TraceError> {
        let transitions = self.net.iter().flat_map(|net| &net.transitions);
        let by_id: HashMap<&str, _> =
            transitions.map(|transition| (transition.id.as_str(), transition)).collect();
        let mut tokens = Provenance::new(&self.net.map(Net::initial_marking).unwrap_or_default());
        let mut firings = 0;
        let mut has_begun = false;
        self.source.read(self.follow, self.filter.with_protocol, &mut |line| {
            if !std::mem::replace(&mut has_begun, true) {
                export.begin(out)?;
            }
            let Some((number, line)) = line else { return Ok(out.flush()?) };
            if line.trim().is_empty() {
                return Ok(());
            }
            let at_line = |cause: String| InputError::new(self.source.name(), Some(number), cause);
            let record = Record::parse(line).map_err(at_line)?;
            let mut fired = None;
            let mut makers = Vec::new();
            if let Some(net) = self.net
                && !record.protocol
            {
                firings += 1;
                let illegal =
                    |cause| TraceError::Illegal(at_line(format!("firing {firings} is illegal: {cause}")));
                if let Some(found) = record.seq.filter(|&found| found != firings) {
                    return Err(illegal(format!(
                        "it is numbered {found}, so firings are missing or repeated"
                    )));
                }
                let id = record.transition.as_str();
                let transition =
                    *by_id.get(id).ok_or_else(|| illegal(format!("the net has no transition {id}")))?;
                makers = tokens
                    .take(transition)
                    .map_err(|place| illegal(format!("{id} lacks tokens in {}", net.place(place).id)))?;
                fired = Some(transition);
            }
            let entry =
                Entry { record: &record, line, makers: &makers, is_shown: self.filter.shows(&record) };
            let origin = export.entry(entry, out).map_err(|error| match error {
                ExportError::Record(cause) => at_line(cause).into(),
                ExportError::Output(error) => TraceError::Output(error),
            })?;
            if let Some(transition) = fired {
                tokens.post(transition, &origin);
            }
            Ok(())
        })?;
        if !has_begun {
            export.begin(out)?;
        }
        export.end(out)?;
        out.flush()?;
        Ok(self.net.map(|net| Verdict {
            legal: true,
            firings,
            marking: name_marking(net, &tokens.marking()),
        }))
    }
}
