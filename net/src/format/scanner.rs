//! A cursor over the text of a net, for the formats that are not XML.

use super::error::{ParseError, Quoted, Result};
use crate::text::count_line_ends;

/// How each kind of comment opens and closes.
type Comments = &'static [(&'static str, &'static str)];

#[derive(Clone)]
pub(super) struct Scanner<'a> {
    text: &'a str,
    rest: &'a str,
    line: usize,
    comments: Comments,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, first_line: usize) -> Self {
        // DOS tools end a file with Ctrl-Z.
        let text = text.trim_end_matches('\u{1a}');
        Self { text, rest: text, line: first_line, comments: &[] }
    }

    /// Sets the format's comments, and moves to the first token.
    pub fn with_comments(mut self, comments: Comments) -> Result<Self> {
        self.comments = comments;
        self.skip_blanks().map(|()| self)
    }

    pub fn rest(&self) -> &'a str {
        self.rest
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// Whether a space or a tab is just behind the cursor.
    pub fn is_indented(&self) -> bool {
        self.text[..self.text.len() - self.rest.len()].ends_with([' ', '\t'])
    }

    pub fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.line += count_line_ends(taken.as_bytes());
        self.rest = rest;
        taken
    }

    pub fn take_while(&mut self, accept: impl Fn(char) -> bool) -> &'a str {
        self.take(self.peek_while(accept).len())
    }

    pub fn peek_while(&self, accept: impl Fn(char) -> bool) -> &'a str {
        &self.rest[..self.rest.find(|c| !accept(c)).unwrap_or(self.rest.len())]
    }

    /// Consumes `text` if it comes next.
    pub fn eat(&mut self, text: &str) -> bool {
        let is_next = self.rest.starts_with(text);
        if is_next {
            self.take(text.len());
        }
        is_next
    }

    /// Consumes `text` if it comes next, and then any blanks and comments.
    pub fn eat_token(&mut self, text: &str) -> Result<bool> {
        Ok(self.eat(text) && self.skip_blanks().map(|()| true)?)
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat_token(text)? { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take_while(is_blank);
            let Some(&(_, close)) = self.comments.iter().find(|(open, _)| self.eat(open)) else {
                return Ok(());
            };
            match self.rest.find(close) {
                Some(end) => self.take(end + close.len()),
                None if close == "\n" => self.take(self.rest.len()),
                None => {
                    return Err(ParseError::at(
                        self.line,
                        format!("this comment is never closed by `{close}`"),
                    ));
                }
            };
        }
    }

    /// An error for what comes next.
    pub fn expected(&self, wanted: &str) -> ParseError {
        let cause = match self.rest.split(is_blank).next().filter(|word| !word.is_empty()) {
            Some(word) => format!("expected {wanted}, found {}", Quoted(word)),
            None if self.rest.is_empty() => {
                format!("expected {wanted}, but the file ends: it may be truncated")
            }
            None => format!("expected {wanted}"),
        };
        ParseError::at(self.line, cause)
    }
}

/// Pasting from a web page and joining files leave invisible characters between words.
pub(super) fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

/// A letter, digit or mark of any script. Arrows, dashes and other signs that look like syntax are not.
pub(crate) fn is_word_char(c: char) -> bool {
    let is_sign = matches!(c, ..'\u{300}' | '\u{2000}'..='\u{2bff}' | '\u{3000}'..='\u{303f}' | '\u{fe10}'..='\u{ffff}');
    c.is_alphanumeric() || matches!(c, '_' | '\u{200c}' | '\u{200d}') || !(is_sign || is_blank(c))
}
