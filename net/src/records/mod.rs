//! Files of records, one for each case: JSON Lines, a JSON array, or CSV.
//!
//! Text is decoded as in [`crate::text`], so a line break within a quoted cell is always `\n`.

mod json;
mod layout;
mod rows;
mod table;

use std::io::{self, Read};
use std::path::Path;

use crate::InputError;
use crate::text::{self, Decoder, suggest};

/// One record of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    /// Where it starts, counted from 1.
    pub line: usize,
    /// The key field's value as text, or else the record's number from 1. Never blank.
    pub key: String,
    /// A JSON object on one line. Its numbers and strings are spelt as in the file, and CSV cells are strings.
    pub json: String,
}

/// Hands each record of a file to `take`, in order. `-` is standard input. An empty file is refused, since
/// that is what a failed export leaves: `[]` or a header alone is a file of no records.
///
/// An error from `take` ends the reading, and is reported at the record's line. Any error can come after
/// earlier records were taken, so act on them only once this has returned.
pub fn read(
    path: &Path,
    key_field: Option<&str>,
    mut take: impl FnMut(Record) -> Result<(), String>,
) -> Result<(), InputError> {
    let source = text::open_source(path, text::MAX_FILE_BYTES)?;
    read_source(source, &text::display_name(path), key_field, &mut take)
}

/// Like [`read`], for a file's content. `file` is its name.
pub fn read_bytes(
    bytes: &[u8],
    file: &str,
    key_field: Option<&str>,
    mut take: impl FnMut(Record) -> Result<(), String>,
) -> Result<(), InputError> {
    read_source(Box::new(bytes), file, key_field, &mut take)
}

/// An [`InputError`] that lacks only the file's name.
struct Refusal {
    line: usize,
    cause: String,
}

impl Refusal {
    fn new(line: usize, cause: impl Into<String>) -> Self {
        Self { line, cause: cause.into() }
    }
}

/// Numbers the records, and hands them on.
struct Sink<'a> {
    key_field: Option<&'a str>,
    take: &'a mut dyn FnMut(Record) -> Result<(), String>,
    count: usize,
}

impl Sink<'_> {
    /// `key` is the value of the key field, if there is such a field.
    fn push(&mut self, line: usize, key: Option<String>, json: String) -> Result<(), Refusal> {
        self.count += 1;
        let key = key.unwrap_or_else(|| self.count.to_string());
        if key.trim().is_empty() {
            return Err(Refusal::new(
                line,
                format!("the key `{}` is empty", self.key_field.unwrap_or_default()),
            ));
        }
        (self.take)(Record { line, key, json }).map_err(|cause| Refusal::new(line, cause))
    }
}

fn read_source(
    mut source: Box<dyn Read + Send + '_>,
    file: &str,
    key_field: Option<&str>,
    take: &mut dyn FnMut(Record) -> Result<(), String>,
) -> Result<(), InputError> {
    let mut start = Vec::new();
    let peeked = source.by_ref().take(16).read_to_end(&mut start);
    peeked.map_err(|error| text::read_failure(file, None, &error))?;
    if let Some(kind) = foreign_format(&start) {
        return Err(InputError::new(
            file,
            None,
            format!("this is {kind}; save the cases as CSV or JSON Lines"),
        ));
    }
    let decoder = Decoder::whole(Box::new(io::Cursor::new(start).chain(source)), file)?;
    let text = text::read_all(decoder, file)?;
    let mut sink = Sink { key_field, take, count: 0 };
    read_text(&text, file, &mut sink)
        .map_err(|Refusal { line, cause }| InputError::new(file, Some(line), cause))
}

fn foreign_format(start: &[u8]) -> Option<&'static str> {
    const SIGNATURES: [(&[u8], &str); 6] = [
        (b"PK\x03\x04", "a spreadsheet or a zip archive"),
        (b"\xd0\xcf\x11\xe0", "a spreadsheet or another Office file"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"PAR1\x15", "a Parquet file"),
        (b"%PDF-", "a PDF file"),
        (b"{\\rtf", "rich text"),
    ];
    SIGNATURES.iter().find(|(signature, _)| start.starts_with(signature)).map(|&(_, kind)| kind)
}

fn read_text(text: &str, file: &str, sink: &mut Sink) -> Result<(), Refusal> {
    // Some Windows tools still end a file with Ctrl-Z.
    let text = text.trim_end_matches('\u{1a}');
    let content = text.trim_start();
    let first_line = text::line_at(text, text.len() - content.len());
    if content.starts_with("```") {
        return Err(Refusal::new(
            first_line,
            "this is a Markdown fence; remove it, and the one that closes it",
        ));
    }
    let name = file.to_lowercase();
    let extension = name.trim_end_matches(".gz").rsplit_once('.').map_or("", |(_, extension)| extension);
    // A table's first cell may begin with a bracket too.
    let is_table = matches!(extension, "csv" | "tsv") && !json::fills_lines(content);
    if content.starts_with(['{', '[']) && !is_table {
        return json::read(text, sink);
    }
    if content.starts_with('<') && content.trim_end().ends_with('>') {
        return Err(Refusal::new(first_line, "this is XML or HTML; save the cases as CSV or JSON Lines"));
    }
    if let Some(line) = json::start_below_text(text) {
        let cause =
            format!("this is no JSON object, but JSON starts on line {line}; remove what is above it");
        return Err(Refusal::new(first_line, cause));
    }
    let layout = layout::detect(text, sink.key_field)?;
    if matches!(extension, "json" | "jsonl" | "ndjson") && layout.header.cells.len() == 1 {
        return Err(Refusal::new(first_line, "this record is not a JSON object, such as {\"id\": 1}"));
    }
    table::read(layout, sink)
}

/// Says that `names` lack the key field, and which of them may be meant.
fn no_such_key(holder: &str, field: &str, names: &[&str]) -> String {
    const SHOWN: usize = 10;
    let hint = match suggest(field, names.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if names.is_empty() => "it has no fields".to_owned(),
        None => {
            let shown: Vec<_> = names.iter().take(SHOWN).map(|name| format!("`{name:.40}`")).collect();
            format!("it has {}{}", shown.join(", "), if names.len() > SHOWN { " and more" } else { "" })
        }
    };
    format!("{holder} has no field `{field}` for the key; {hint}")
}
