//! Why a net cannot be read, and the wording that all formats share.

use std::fmt::{self, Display};

use crate::text::suggest;

/// An [`InputError`](crate::InputError) that does not yet know its file.
#[derive(Debug, Clone)]
pub(super) struct ParseError {
    pub line: Option<usize>,
    pub cause: String,
}

pub(super) type Result<T> = std::result::Result<T, ParseError>;

impl ParseError {
    pub fn at(line: usize, cause: impl Display) -> Self {
        Self { line: Some(line), cause: cause.to_string() }
    }

    pub fn in_file(cause: impl Display) -> Self {
        Self { line: None, cause: cause.to_string() }
    }

    pub fn duplicate(line: usize, kind: &str, id: &str) -> Self {
        Self::at(line, format!("duplicate id: there is already a {kind} {}", Quoted(id)))
    }

    /// For a feature that changes what a net can do, and that no [`Net`](crate::Net) expresses.
    pub fn unsupported(line: usize, what: impl Display) -> Self {
        Self::at(line, format!("{what}, which lsga cannot run"))
    }

    pub fn coloured(line: usize, evidence: impl Display) -> Self {
        let remedy = "lsga unfolds colours only from PNML, as a symmetric net or as PIPE's token colours";
        Self::at(line, format!("this is a coloured net: {evidence}; {remedy}"))
    }

    /// For a time that no [`Timing`](crate::Timing) expresses.
    pub fn untimeable(line: usize, what: impl Display) -> Self {
        Self::at(line, format!("{what}; --time-unit cannot honour that, and without it times are ignored"))
    }

    pub fn distribution(line: usize, owner: impl Display, name: &str) -> Self {
        let what = format!(
            "{owner} has the distribution {}, not a fixed, uniform or exponential time",
            Quoted(name)
        );
        Self::untimeable(line, what)
    }

    pub fn special_arc(line: usize, kind: &str, source: &str, target: &str) -> Self {
        let source = Quoted(source);
        let target = Quoted(target);
        Self::unsupported(line, format!("the arc from {source} to {target} is a {kind} arc"))
    }
}

/// Text from a file, in backticks, and cut short if it would swamp the message.
pub(super) struct Quoted<'a>(pub &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(80) {
            Some((cut, _)) => write!(f, "`{}…`", &self.0[..cut]),
            None => write!(f, "`{}`", self.0),
        }
    }
}

/// The end of a message about an unknown word; empty if no known word is near.
pub(super) fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    suggest(word, known).map(|near| format!("; did you mean {}?", Quoted(near))).unwrap_or_default()
}

/// The first few of a list that may be long.
pub(super) fn some_of<'a>(names: impl ExactSizeIterator<Item = &'a str>, shown: usize) -> String {
    let hidden = names.len().saturating_sub(shown);
    let list = names.take(shown).map(|name| Quoted(name).to_string()).collect::<Vec<_>>().join(", ");
    if hidden == 0 { list } else { format!("{list} and {hidden} more") }
}
