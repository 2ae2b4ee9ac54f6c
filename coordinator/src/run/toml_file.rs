//! What the TOML files have in common: a version, durations, and errors that name a line.

use std::fmt::Display;
use std::ops::Range;
use std::time::Duration;

use lsga_net::{InputError, text};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::Spanned;

use crate::run::parse_duration;

#[derive(Debug, Clone, Copy)]
pub(crate) struct TomlFile<'a> {
    pub name: &'a str,
    pub text: &'a str,
}

impl TomlFile<'_> {
    /// The version comes first, since a newer file would otherwise be refused for a key that is right.
    pub fn parse<T: DeserializeOwned>(self, known_version: u32) -> Result<T, InputError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: Option<Spanned<u32>>,
        }
        let Versioned { version } = text::parse_toml(self.text, self.name)?;
        if let Some(found) = version.filter(|found| !(1..=known_version).contains(found.get_ref())) {
            let cause = format!(
                "this is format version {}, and this lsga reads 1 to {known_version}",
                found.get_ref()
            );
            return Err(self.error(found.span(), cause));
        }
        text::parse_toml(self.text, self.name)
    }

    pub fn error(self, span: Range<usize>, cause: impl Display) -> InputError {
        InputError::new(self.name, Some(text::line_at(self.text, span.start)), cause)
    }
}

/// "there is no node named "n7"; did you mean "n1"?"
pub(crate) fn unknown<'a>(what: &str, word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    match text::suggest(word, known) {
        Some(near) => format!("there is no {what} {word:?}; did you mean {near:?}?"),
        None => format!("there is no {what} {word:?}"),
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Time(pub Duration);

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer);
        let text = text.map_err(|_| D::Error::custom("a duration needs quotes and a unit, like \"5s\""))?;
        parse_duration(&text).map(Self).map_err(D::Error::custom)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&humantime::format_duration(self.0))
    }
}
