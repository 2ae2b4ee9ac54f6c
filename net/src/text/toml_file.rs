//! Settings in TOML.

use serde::de::DeserializeOwned;

use super::{line_at, suggest};
use crate::InputError;

/// Reads TOML into `T`. An error names the line, and suggests a key or variant for a mistyped one.
pub fn parse_toml<T: DeserializeOwned>(text: &str, file: &str) -> Result<T, InputError> {
    toml::from_str(text).map_err(|error| {
        let line = error.span().map(|span| line_at(text, span.start));
        let message = error.message().trim();
        let source = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
        let cause = match suggestion(message) {
            Some(word) => format!("{message}; did you mean `{word}`?"),
            None if source.contains(['“', '”', '‘', '’']) => {
                format!("{message}; this line has curly quotes, and TOML needs straight ones")
            }
            None => message.to_owned(),
        };
        InputError::new(file, line, cause)
    })
}

/// Serde words these errors as "unknown field `a`, expected one of `b`, `c`".
fn suggestion(message: &str) -> Option<&str> {
    let rest =
        message.strip_prefix("unknown field `").or_else(|| message.strip_prefix("unknown variant `"))?;
    let (word, expected) = rest.rsplit_once("`, expected ")?;
    suggest(word, expected.split('`').skip(1).step_by(2))
}
