//! One line of a trace, read back.

use jiff::Timestamp;
use serde::Deserialize;

use crate::trace::LINE_VERSION;

/// Only `transition` is needed, so that a firing sequence from elsewhere can be checked too.
#[derive(Debug, Deserialize)]
pub(super) struct Record {
    v: Option<u32>,
    pub transition: String,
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
            _ => Ok(record),
        }
    }

    pub fn label(&self) -> &str {
        self.label.as_deref().unwrap_or(&self.transition)
    }

    /// The label, unless that is only "tau".
    pub fn name(&self) -> &str {
        if self.silent { &self.transition } else { self.label() }
    }

    /// When it began and ended.
    pub fn span(&self) -> Result<(Timestamp, Timestamp), String> {
        let parse = |text: &str| {
            text.trim().parse::<Timestamp>().map_err(|_| format!("{text:?} is not an RFC 3339 time"))
        };
        let ended = parse(&self.time)?;
        Ok((self.started.as_deref().map_or(Ok(ended), parse)?.min(ended), ended))
    }
}
