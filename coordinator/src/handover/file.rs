//! The file of `lsga export`: one JSON object, with a line for each place, action and case.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;
use lsga_net::{InputError, Tokens, text};
use lsga_node::WallTime;
use lsga_node::case::{CaseKey, Data};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::supervisor::CaseState;
use crate::wording::count;

pub(super) const FORMAT: &str = "lsga-export";
/// Format 1 had no exports.
pub(super) const VERSION: u32 = 2;

/// A stopped run's state.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExportFile {
    pub(super) format: String,
    pub(super) version: u32,
    pub(super) net: String,
    pub(super) run: String,
    pub(super) exported_at: Time,
    /// The free tokens of every place that is not per case, empty ones too.
    pub(super) marking: BTreeMap<String, Tokens>,
    pub(super) case_places: Vec<String>,
    /// By transition.
    pub(super) enabled_since: BTreeMap<String, Time>,
    pub(super) held: Vec<Held>,
    pub(super) cases: Vec<Case>,
}

/// An action that has taken its tokens and not ended.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Held {
    pub transition: String,
    pub inputs: BTreeMap<String, Tokens>,
    /// Its idempotency key.
    pub key: String,
    pub has_work: bool,
    /// When it began, or last failed.
    pub since: Time,
    pub failures: u32,
    pub failures_in_a_row: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retry_at: Option<Time>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub given_up: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// For the action of a case.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub carries: Option<Stamped>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Case {
    pub case: CaseKey,
    pub state: CaseState,
    pub submitted: Box<RawValue>,
    pub submitted_at: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub result: Option<CaseEnd>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tokens: Vec<Group>,
    /// By transition.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub enabled_since: BTreeMap<String, Time>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub held: Vec<Held>,
    /// The data of firings that made no token.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub consumed: Option<Stamped>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CaseEnd {
    pub ended_at: Time,
    pub marking: BTreeMap<String, Tokens>,
    pub data: Box<RawValue>,
}

/// Tokens of one case that are alike.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Group {
    pub place: String,
    pub count: Tokens,
    pub carries: Stamped,
}

/// Data, with the order of the writes to its fields.
#[derive(Debug, Clone)]
pub(super) struct Stamped(pub Data);

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StampedFields {
    data: Box<RawValue>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    written: BTreeMap<String, u64>,
}

impl Serialize for Stamped {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let data = RawValue::from_string(self.0.as_json().to_owned()).map_err(serde::ser::Error::custom)?;
        StampedFields { data, written: self.0.stamps() }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Stamped {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let StampedFields { data, written } = StampedFields::deserialize(deserializer)?;
        Ok(Self(Data::parse(data.get()).map_err(D::Error::custom)?.with_stamps(&written)))
    }
}

/// Written as RFC 3339.
#[derive(Debug, Clone, Copy)]
pub(super) struct Time(pub WallTime);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&(Timestamp::UNIX_EPOCH + Duration::from_nanos(self.0.as_nanos())))
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let nanos = text.parse::<Timestamp>().ok().and_then(|time| time.as_nanosecond().try_into().ok());
        let wrong = || D::Error::custom(format!("{text:?} is not a time like 2026-01-31T12:00:00Z"));
        Ok(Self(WallTime::from_nanos(nanos.ok_or_else(wrong)?)))
    }
}

impl ExportFile {
    /// Also returns the file's text.
    pub(super) fn read(path: &Path) -> Result<(Self, String), InputError> {
        #[derive(Deserialize)]
        struct Head {
            format: Option<String>,
            version: Option<u32>,
        }
        let json = text::read_text(path)?;
        let refuse = |cause: String| InputError::new(path.display(), None, cause);
        let foreign = "it is not a whole file of `lsga export`";
        let head: Head =
            serde_json::from_str(&json).map_err(|error| refuse(format!("{foreign}: {error}")))?;
        match head.version {
            _ if head.format.as_deref() != Some(FORMAT) => return Err(refuse(foreign.into())),
            Some(found) if found > VERSION => {
                return Err(refuse(format!(
                    "it has format version {found}, and this lsga reads up to {VERSION}; use a newer lsga"
                )));
            }
            _ => {}
        }
        let file = serde_json::from_str(&json).map_err(|error| refuse(error.to_string()))?;
        Ok((file, json))
    }

    /// Writes the file.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut serializer = serde_json::Serializer::with_formatter(&mut *out, LineFormatter::default());
        self.serialize(&mut serializer)?;
        writeln!(out)
    }

    /// What it holds, for a person.
    pub fn describe(&self) -> String {
        let open = self.cases.iter().filter(|case| case.result.is_none()).count() as u64;
        let held = self.held.len() + self.cases.iter().map(|case| case.held.len()).sum::<usize>();
        let tokens = self.marking.values().fold(0, |sum: u64, &tokens| sum.saturating_add(tokens));
        format!(
            "{}, {}, {} and {}",
            count(tokens, "plain token"),
            count(open, "open case"),
            count(held as u64, "held action"),
            count(self.cases.len() as u64 - open, "result")
        )
    }
}

/// Starts a line for each entry of the two outer levels, and for nothing deeper.
#[derive(Default)]
struct LineFormatter {
    depth: usize,
    has_entries: bool,
}

impl LineFormatter {
    const DEEPEST_BROKEN: usize = 2;

    fn open<W: ?Sized + Write>(&mut self, out: &mut W, bracket: &str) -> io::Result<()> {
        self.depth += 1;
        self.has_entries = false;
        out.write_all(bracket.as_bytes())
    }

    fn begin_entry<W: ?Sized + Write>(&mut self, out: &mut W, is_first: bool) -> io::Result<()> {
        self.has_entries = true;
        if !is_first {
            out.write_all(b",")?;
        }
        if self.depth <= Self::DEEPEST_BROKEN { write!(out, "\n{}", "  ".repeat(self.depth)) } else { Ok(()) }
    }

    fn close<W: ?Sized + Write>(&mut self, out: &mut W, bracket: &str) -> io::Result<()> {
        self.depth -= 1;
        if std::mem::replace(&mut self.has_entries, true) && self.depth < Self::DEEPEST_BROKEN {
            write!(out, "\n{}", "  ".repeat(self.depth))?;
        }
        out.write_all(bracket.as_bytes())
    }
}

impl serde_json::ser::Formatter for LineFormatter {
    fn begin_array<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.open(out, "[")
    }

    fn begin_array_value<W: ?Sized + Write>(&mut self, out: &mut W, is_first: bool) -> io::Result<()> {
        self.begin_entry(out, is_first)
    }

    fn end_array<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.close(out, "]")
    }

    fn begin_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.open(out, "{")
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, is_first: bool) -> io::Result<()> {
        self.begin_entry(out, is_first)
    }

    fn end_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.close(out, "}")
    }
}
