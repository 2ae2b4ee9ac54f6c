//! One line of a trace, read back.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Deserialize;

use crate::supervisor::NamedMarking;
use crate::trace::LINE_VERSION;

/// The first `v` in which only runs with cases write their firings.
const CASES_VERSION: u32 = 2;

/// Only `transition` or `cancel` is needed, so that a firing sequence from elsewhere can be checked too.
#[derive(Debug, Deserialize)]
pub(super) struct Record {
    v: Option<u32>,
    transition: Option<String>,
    case: Option<String>,
    cancel: Option<String>,
    #[serde(default)]
    pub removed: NamedMarking,
    #[serde(default)]
    pub returned: NamedMarking,
    label: Option<String>,
    #[serde(default)]
    pub silent: bool,
    #[serde(default)]
    pub protocol: bool,
    #[serde(default)]
    pub node: String,
    #[serde(default)]
    pub component: String,
    #[serde(default)]
    pub time: String,
    pub started: Option<String>,
    pub seq: Option<u64>,
    /// For a gap, how often each transition fired in it.
    pub gap: Option<BTreeMap<String, u64>>,
    /// When a gap ends.
    pub until: Option<String>,
}

impl Record {
    pub fn parse(line: &str) -> Result<Self, String> {
        let record: Self = serde_json::from_str(line).map_err(|error| {
            let cause = error.to_string();
            let cause = cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause);
            format!("this is not a line of a trace: {cause}, at column {}", error.column())
        })?;
        match record.v {
            Some(found) if found > LINE_VERSION => Err(format!(
                "it has format version {found}, and this lsga reads up to {LINE_VERSION}; use a newer lsga"
            )),
            _ if record.gap.is_none() && record.transition.is_some() == record.cancel.is_some() => {
                Err("this is not a line of a trace: it needs one of the fields `transition` and `cancel`"
                    .into())
            }
            _ => Ok(record),
        }
    }

    /// Whether its run has cases, if the line tells.
    pub fn has_cases(&self) -> Option<bool> {
        match self.case() {
            Some(_) => Some(true),
            None if self.gap.is_some() => None,
            None => self.v.map(|version| version >= CASES_VERSION),
        }
    }

    /// The key of the case that fired or was cancelled.
    pub fn case(&self) -> Option<&str> {
        self.cancel.as_deref().or(self.case.as_deref())
    }

    pub fn is_cancellation(&self) -> bool {
        self.cancel.is_some()
    }

    /// Its id, which is empty for a cancellation.
    pub fn transition(&self) -> &str {
        self.transition.as_deref().unwrap_or_default()
    }

    pub fn label(&self) -> &str {
        self.label.as_deref().or(self.transition.as_deref()).unwrap_or("cancel")
    }

    /// The label, unless that is only "tau".
    pub fn name(&self) -> &str {
        if self.silent { self.transition() } else { self.label() }
    }

    /// When it began and ended.
    pub fn span(&self) -> Result<(Timestamp, Timestamp), String> {
        let ended = parse_time(&self.time)?;
        Ok((self.started.as_deref().map_or(Ok(ended), parse_time)?.min(ended), ended))
    }
}

pub(super) fn parse_time(text: &str) -> Result<Timestamp, String> {
    text.trim().parse().map_err(|_| format!("{text:?} is not an RFC 3339 time"))
}
