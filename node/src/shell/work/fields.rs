//! Reads the fields that some work sets, however they came.

use crate::case::{Data, DataError, MOST_DATA_BYTES};
use crate::{Failure, Retry};

/// The most that is read of one result. It leaves room for white space around the largest data.
pub(super) const MOST_RESULT_BYTES: usize = 8 * MOST_DATA_BYTES;

/// How an attempt ended: with the fields that it sets, if any, or with its failure.
pub type Outcome = Result<Option<Data>, Failure>;

/// A JSON object sets fields. Nothing at all, or `null`, sets none.
pub(super) fn parse(text: &[u8]) -> Result<Option<Data>, DataError> {
    match trim(text) {
        b"" | b"null" | b"{}" => Ok(None),
        json => {
            let json = str::from_utf8(json).map_err(|error| DataError::Syntax(error.to_string()))?;
            Data::parse(json).map(Some)
        }
    }
}

/// Drops a byte-order mark, and white space at either end.
pub(super) fn trim(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii()
}

/// The failure for a result that cannot be used. `what` names it, as in "the worker's answer".
pub(super) fn refusal(what: &str, error: &DataError) -> Failure {
    let retry = match error {
        DataError::TooLarge(_) | DataError::TooDeep => Retry::Never,
        DataError::NotAnObject | DataError::Syntax(_) => Retry::AfterBackoff,
    };
    Failure { error: format!("{what} is refused: {error}"), retry }
}

/// The failure for a result of over [`MOST_RESULT_BYTES`].
pub(super) fn too_large(what: &str) -> Failure {
    let error =
        format!("{what} is refused: it is too large, and the limit on data is {MOST_DATA_BYTES} bytes");
    Failure { error, retry: Retry::Never }
}
