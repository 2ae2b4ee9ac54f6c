//! Splits delimited text into rows and cells.
//!
//! The `csv` crate accepts any text, so an unclosed quote would swallow the rest of a file unnoticed.

use std::borrow::Cow;

use super::Refusal;
use crate::text::count_line_ends;

#[derive(Clone)]
pub(super) struct Cell<'a> {
    pub text: Cow<'a, str>,
    pub is_quoted: bool,
    /// Whether a space stands between the delimiter and the content.
    pub is_indented: bool,
}

impl Cell<'_> {
    pub fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }
}

#[derive(Clone)]
pub(super) struct Row<'a> {
    pub line: usize,
    /// At least one is not blank.
    pub cells: Vec<Cell<'a>>,
    /// Whether an empty row is right above it.
    pub follows_gap: bool,
}

impl Row<'_> {
    /// How many cells are not blank.
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_blank()).count()
    }

    /// How many cells there are without the blank ones at the end.
    pub fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_blank()).map_or(0, |last| last + 1)
    }
}

/// The rows that are not empty. It ends after the first error.
#[derive(Clone)]
pub(super) struct Rows<'a> {
    rest: &'a str,
    line: usize,
    /// An ASCII character other than a quote or a line end.
    delimiter: u8,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, first_line: usize, delimiter: u8) -> Self {
        Self { rest: text, line: first_line, delimiter }
    }

    pub fn delimiter(&self) -> char {
        self.delimiter.into()
    }

    fn cells(&mut self) -> Result<Vec<Cell<'a>>, Refusal> {
        // Joining files leaves their byte-order marks at the starts of lines.
        self.rest = self.rest.trim_start_matches('\u{feff}');
        let mut cells = Vec::new();
        loop {
            cells.push(self.cell()?);
            let Some(end) = self.rest.bytes().next() else { return Ok(cells) };
            self.rest = &self.rest[1..];
            if end == b'\n' {
                self.line += 1;
                return Ok(cells);
            }
        }
    }

    /// Stops before the delimiter or the line end.
    fn cell(&mut self) -> Result<Cell<'a>, Refusal> {
        let is_indented = self.rest.starts_with(' ');
        let content = if self.delimiter == b' ' { self.rest } else { self.rest.trim_start_matches(' ') };
        let Some(quoted) = content.strip_prefix('"') else {
            return Ok(Cell { text: self.up_to_delimiter().into(), is_quoted: false, is_indented });
        };
        let opened = self.line;
        let Some(length) = closing_quote(quoted) else {
            return Err(Refusal::new(opened, "a quote opens a cell here, and is never closed"));
        };
        let text = &quoted[..length];
        self.line += count_line_ends(text.as_bytes());
        self.rest = &quoted[length + 1..];
        if !self.up_to_delimiter().trim().is_empty() {
            let cause = format!(
                "a quote opens a cell here, and text follows the next quote, on line {}; \
                 close the cell, and write a quote within it twice",
                self.line
            );
            return Err(Refusal::new(opened, cause));
        }
        let text = if text.contains('"') { text.replace("\"\"", "\"").into() } else { text.into() };
        Ok(Cell { text, is_quoted: true, is_indented })
    }

    fn up_to_delimiter(&mut self) -> &'a str {
        let end = self.rest.bytes().position(|byte| byte == self.delimiter || byte == b'\n');
        let (text, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        text
    }
}

/// The offset of the first quote that is not doubled.
fn closing_quote(text: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += text[at..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some(at);
        }
        at += 2;
    }
}

impl<'a> Iterator for Rows<'a> {
    type Item = Result<Row<'a>, Refusal>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut follows_gap = false;
        while !self.rest.is_empty() {
            let line = self.line;
            match self.cells() {
                Ok(cells) if cells.iter().all(Cell::is_blank) => follows_gap = true,
                Ok(cells) => return Some(Ok(Row { line, cells, follows_gap })),
                Err(refusal) => {
                    self.rest = "";
                    return Some(Err(refusal));
                }
            }
        }
        None
    }
}
