//! The plan as a versioned JSON file.

use std::io::{self, Write};

use lsga_net::InputError;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Plan, Reason, validate};

const FORMAT: &str = "lsga-plan";
/// The newest that can be read. A file has the oldest version that can hold its plan.
const VERSION: u64 = 2;

#[derive(Serialize)]
struct Written<'a, P> {
    format: &'a str,
    version: u64,
    digest: String,
    exact: Option<bool>,
    losses: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    placement: Option<P>,
    plan: &'a Plan,
}

/// Read first and alone, since the rest of a newer file may have any shape.
#[derive(Deserialize)]
struct Header {
    format: Option<String>,
    version: Option<u64>,
}

#[derive(Deserialize)]
struct Body {
    digest: String,
    plan: Plan,
}

impl Plan {
    /// The digest in lower-case hexadecimal.
    pub fn digest_text(&self) -> String {
        self.digest().iter().map(|byte| format!("{byte:02x}")).collect()
    }

    fn file_version(&self) -> u64 {
        let is_new = |reason: &Reason| {
            matches!(reason, Reason::PerCase | Reason::Cases | Reason::Whole | Reason::Spread)
        };
        let needs_second = self.decisions.iter().any(|decision| is_new(&decision.reason))
            || !self.source.is_place_transition()
            || self.source.transitions.iter().any(|t| t.timing.is_some() || t.colour.is_some());
        if needs_second { 2 } else { 1 }
    }

    /// Writes the plan file, which [`Self::from_json`] reads back.
    pub fn write_json(&self, out: impl Write) -> io::Result<()> {
        self.write_json_with(None::<()>, out)
    }

    /// Like [`Self::write_json`], with one more field that is not read back.
    pub fn write_json_with(&self, placement: Option<impl Serialize>, out: impl Write) -> io::Result<()> {
        let digest = self.digest_text();
        let exact = self.exact();
        let losses = self.losses();
        let mut out = io::BufWriter::new(out);
        serde_json::to_writer(
            &mut out,
            &Written {
                format: FORMAT,
                version: self.file_version(),
                digest,
                exact,
                losses,
                placement,
                plan: self,
            },
        )?;
        writeln!(out)?;
        out.flush()
    }

    /// Reads what [`Plan::write_json`] wrote. Every index in the result is in range. `file` is for messages.
    pub fn from_json(text: &str, file: &str) -> Result<Self, InputError> {
        let refuse = |cause: String| Err(InputError::new(file, None, cause));
        let header: Header = parse(text, file)?;
        match (header.format.as_deref(), header.version) {
            (Some(FORMAT), Some(1..=VERSION)) => {}
            (Some(FORMAT), Some(version)) if version > VERSION => {
                return refuse(format!(
                    "the plan has version {version}, and this lsga reads up to {VERSION}: upgrade it"
                ));
            }
            _ => {
                return refuse(format!(
                    "not a plan: it lacks \"format\": \"{FORMAT}\" with a known \"version\""
                ));
            }
        }
        let Body { digest, plan } = parse(text, file)?;
        if let Err(cause) = validate::check(&plan) {
            return refuse(format!("the plan is damaged: {cause}"));
        }
        if digest != plan.digest_text() {
            return refuse("the plan does not match its digest: it was edited or damaged".to_owned());
        }
        Ok(plan)
    }
}

fn parse<T: DeserializeOwned>(text: &str, file: &str) -> Result<T, InputError> {
    serde_json::from_str(text).map_err(|error| {
        InputError::new(file, Some(error.line().max(1)), format!("not a readable plan: {error}"))
    })
}
