//! The TOML file of expectations.

use std::path::Path;
use std::time::Duration;

use humantime::format_duration;
use lsga_net::text::{self, printable};
use lsga_net::{Condition, InputError, Net, PlaceId, Transition};
use lsga_planner::cases::CaseNet;
use serde::Deserialize;
use toml::Spanned;
use wildmatch::WildMatch;

use crate::run::{Time, TomlFile, unknown};

const VERSION: u32 = 1;

/// The expectations of one file, for one net.
#[derive(Debug, Clone, Default)]
pub struct Expectations {
    pub(super) list: Vec<Expectation>,
    /// The places in which a case starts. A trace does not show when they are filled.
    pub(super) start_places: Vec<PlaceId>,
    pub(super) has_cases: bool,
}

#[derive(Debug, Clone)]
pub(super) struct Expectation {
    /// In words.
    pub text: String,
    pub kind: Kind,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    Always(Condition),
    Fires {
        /// By transition.
        matches: Vec<bool>,
        every: Duration,
    },
    CasesEndWithin(Duration),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: Option<u32>,
    #[serde(default)]
    expect: Vec<Spanned<Entry>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    always: Option<Spanned<String>>,
    fires: Option<Spanned<String>>,
    every: Option<Spanned<Time>>,
    cases_end_within: Option<Spanned<Time>>,
}

impl Expectations {
    /// Reads a TOML file, and checks its names against the net. `cases` says how the net is read as one case.
    pub fn read(path: &Path, net: &Net, cases: Option<&CaseNet>) -> Result<Self, InputError> {
        Self::parse(&text::read_text(path)?, &path.display().to_string(), net, cases)
    }

    /// The same for a text, which errors call `name`.
    pub fn parse(text: &str, name: &str, net: &Net, cases: Option<&CaseNet>) -> Result<Self, InputError> {
        let source = TomlFile { name, text };
        let file: File = source.parse(VERSION)?;
        if file.expect.is_empty() {
            return Err(InputError::new(name, None, "the file has no [[expect]]"));
        }
        let list = file.expect.iter().map(|entry| read_entry(entry, source, net, cases.is_some()));
        Ok(Self {
            list: list.collect::<Result<_, _>>()?,
            start_places: cases.iter().flat_map(|cases| cases.start()).map(|&(place, _)| place).collect(),
            has_cases: cases.is_some(),
        })
    }

    /// Whether any of them is about time.
    pub(crate) fn needs_times(&self) -> bool {
        self.list.iter().any(|expectation| !matches!(expectation.kind, Kind::Always(_)))
    }
}

fn read_entry(
    entry: &Spanned<Entry>,
    source: TomlFile<'_>,
    net: &Net,
    has_cases: bool,
) -> Result<Expectation, InputError> {
    let positive = |time: &Spanned<Time>| match time.get_ref().0 {
        Duration::ZERO => Err(source.error(time.span(), "this time must be above zero")),
        time => Ok(time),
    };
    match entry.get_ref() {
        Entry { always: Some(text), fires: None, every: None, cases_end_within: None } => {
            let condition =
                Condition::parse(text.get_ref(), net).map_err(|error| source.error(text.span(), error))?;
            let text = format!("always {}", printable(text.get_ref().trim()));
            Ok(Expectation { text, kind: Kind::Always(condition) })
        }
        Entry { always: None, fires: Some(pattern), every: Some(every), cases_end_within: None } => {
            let every = positive(every)?;
            let text =
                format!("{} fires at least every {}", printable(pattern.get_ref()), format_duration(every));
            Ok(Expectation {
                text,
                kind: Kind::Fires { matches: find_transitions(pattern, source, net)?, every },
            })
        }
        Entry { always: None, fires: Some(pattern), every: None, cases_end_within: None } => {
            Err(source.error(pattern.span(), "`fires` needs `every`, like \"2s\""))
        }
        Entry { always: None, fires: None, every: None, cases_end_within: Some(limit) } => {
            if !has_cases {
                let cause = "`cases_end_within` needs cases, and so a --config with a [cases] table";
                return Err(source.error(limit.span(), cause));
            }
            let limit = positive(limit)?;
            let text = format!("cases end within {}", format_duration(limit));
            Ok(Expectation { text, kind: Kind::CasesEndWithin(limit) })
        }
        _ => {
            let cause = "each [[expect]] has one of `always`, `fires` with `every`, and `cases_end_within`";
            Err(source.error(entry.span(), cause))
        }
    }
}

/// All that a pattern may call a transition: its label, its id, and the label that its colours share.
fn names(transition: &Transition) -> impl Iterator<Item = &str> {
    let folded = transition.colour.as_ref().map(|colour| colour.label.as_str());
    [transition.label.as_deref(), Some(transition.id.as_str()), folded].into_iter().flatten()
}

fn find_transitions(
    pattern: &Spanned<String>,
    source: TomlFile<'_>,
    net: &Net,
) -> Result<Vec<bool>, InputError> {
    let wanted = WildMatch::new(pattern.get_ref());
    let matches: Vec<bool> =
        net.transitions.iter().map(|transition| names(transition).any(|name| wanted.matches(name))).collect();
    if !matches.contains(&true) {
        let known = net.transitions.iter().flat_map(names);
        return Err(
            source.error(pattern.span(), unknown("transition that matches", pattern.get_ref(), known))
        );
    }
    Ok(matches)
}
