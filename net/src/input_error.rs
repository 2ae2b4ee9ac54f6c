use std::fmt;

use crate::text::printable;

/// A file that cannot be used, with the place and the cause.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct InputError {
    /// The file as the user named it.
    pub file: String,
    /// Counted from 1. Absent when the cause is in no one line, as with a missing file.
    pub line: Option<usize>,
    /// What is wrong, as the file spelled it. Displaying the error escapes it.
    pub cause: String,
}

impl InputError {
    /// An error in `file`, at `line` if one is to blame.
    pub fn new(file: impl fmt::Display, line: Option<usize>, cause: impl fmt::Display) -> Self {
        Self { file: file.to_string(), line, cause: cause.to_string() }
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", printable(&self.file))?;
        if let Some(line) = self.line {
            write!(f, ":{line}")?;
        }
        write!(f, ": {}", printable(&self.cause))
    }
}

impl std::error::Error for InputError {}
