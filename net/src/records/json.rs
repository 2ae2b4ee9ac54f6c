//! JSON objects, one after another or in one array. Values are never converted, so numbers stay exact.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Refusal, Sink, no_such_key};
use crate::text::count_line_ends;

pub(super) fn read(text: &str, sink: &mut Sink) -> Result<(), Refusal> {
    let mut cursor = Cursor { rest: text, line: 1 };
    if !cursor.eat('[') {
        while !cursor.is_at_end() {
            cursor.record(sink)?;
        }
        return Ok(());
    }
    let opened = cursor.line;
    let mut is_first = true;
    while !cursor.eat(']') {
        let is_separated = is_first || cursor.eat(',');
        if cursor.is_at_end() {
            return Err(Refusal::new(
                opened,
                "the array that starts here is never closed; is the file cut short?",
            ));
        }
        if !is_separated {
            return Err(Refusal::new(cursor.line, "a comma or `]` must follow each record of an array"));
        }
        cursor.record(sink)?;
        is_first = false;
    }
    if cursor.is_at_end() {
        return Ok(());
    }
    Err(Refusal::new(cursor.line, "there is more text after the end of the array"))
}

/// Whether the text starts with a JSON value, after which its last line has nothing more.
pub(super) fn fills_lines(text: &str) -> bool {
    let Ok(value) = first_value(text) else { return false };
    text[value.len()..].lines().next().is_none_or(|rest| rest.trim().is_empty())
}

/// The line on which JSON starts, if it does so below a title or a comment.
pub(super) fn start_below_text(text: &str) -> Option<usize> {
    const LINES_TRIED: usize = 10;
    let mut rest = text;
    let mut quotes = 0;
    for (index, line) in text.split_inclusive('\n').take(LINES_TRIED).enumerate() {
        let is_in_cell = quotes % 2 == 1;
        if !is_in_cell && line.trim_start().starts_with(['{', '[']) && fills_lines(rest.trim_start()) {
            return Some(index + 1);
        }
        quotes += line.matches('"').count();
        rest = &rest[line.len()..];
    }
    None
}

/// `text` must not start with white space.
fn first_value(text: &str) -> serde_json::Result<&str> {
    <&RawValue>::deserialize(&mut serde_json::Deserializer::from_str(text)).map(RawValue::get)
}

struct Cursor<'a> {
    rest: &'a str,
    line: usize,
}

impl Cursor<'_> {
    fn advance(&mut self, bytes: usize) {
        self.line += count_line_ends(&self.rest.as_bytes()[..bytes]);
        self.rest = &self.rest[bytes..];
    }

    /// Skips blanks first, and the byte-order marks that joining files leaves between records.
    fn is_at_end(&mut self) -> bool {
        let content = self.rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        self.advance(self.rest.len() - content.len());
        self.rest.is_empty()
    }

    fn eat(&mut self, mark: char) -> bool {
        let is_next = !self.is_at_end() && self.rest.starts_with(mark);
        if is_next {
            self.advance(mark.len_utf8());
        }
        is_next
    }

    fn record(&mut self, sink: &mut Sink) -> Result<(), Refusal> {
        let line = self.line;
        let refuse = |cause: &str| Err(Refusal::new(line, cause));
        match self.rest.chars().next() {
            Some('{') => {}
            Some(']') => {
                return refuse("a record must come before this `]`; JSON allows no comma after the last");
            }
            Some(',') => {
                return refuse("a record must come before this comma; JSON Lines has none between records");
            }
            Some('/' | '#') => return refuse("JSON has no comments"),
            _ => return refuse("this record is not a JSON object, such as {\"id\": 1}"),
        }
        let object = first_value(self.rest).map_err(|error| syntax_error(line, &error))?;
        let Fields(mut fields) = serde_json::from_str(object).map_err(|error| syntax_error(line, &error))?;
        let key = sink.key_field.map(|field| key_of(&fields, field)).transpose();
        let key = key.map_err(|cause| Refusal::new(line, cause))?;
        fields.sort_unstable_by(|a, b| a.0.0.cmp(&b.0.0));
        if let Some(pair) = fields.windows(2).find(|pair| pair[0].0.0 == pair[1].0.0) {
            return refuse(&format!("the record has the field `{:.40}` twice", pair[0].0.0));
        }
        self.advance(object.len());
        sink.push(line, key, without_blanks(object))
    }
}

/// `error` counts its lines from the record's start.
fn syntax_error(record_line: usize, error: &serde_json::Error) -> Refusal {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&message[..], |(cause, _)| cause);
    // A line that is cut short shows only when the next one starts.
    let is_cut_short = error.is_eof() || (error.line() == 2 && error.column() <= 1);
    let line = if is_cut_short { record_line } else { record_line + error.line().saturating_sub(1) };
    let cause = match cause {
        _ if error.is_eof() => "the file ends within it",
        "expected value" => "expected a value; text needs double quotes, and JSON has no NaN or Infinity",
        "key must be a string" => {
            "expected a field's name in double quotes; the last field has no comma after it"
        }
        _ => cause,
    };
    Refusal::new(line, format!("this record is not valid JSON: {cause}"))
}

fn key_of(fields: &[(Name, &RawValue)], field: &str) -> Result<String, String> {
    let Some((_, value)) = fields.iter().find(|(name, _)| name.0 == field) else {
        let names: Vec<_> = fields.iter().map(|(name, _)| &*name.0).collect();
        return Err(no_such_key("the record", field, &names));
    };
    let value = value.get();
    let kind = match value.chars().next() {
        Some('"') => match serde_json::from_str(value) {
            Ok(text) => return Ok(text),
            Err(_) => "half of a surrogate pair",
        },
        Some('n') => "null",
        Some('[') => "an array",
        Some('{') => "an object",
        _ => return Ok(value.to_owned()),
    };
    Err(format!("the key `{field}` holds {kind}, and must be text, a number or a boolean"))
}

/// Valid JSON without the white space between its tokens, so that it fits one line.
fn without_blanks(json: &str) -> String {
    let bytes = json.as_bytes();
    let mut compact = String::with_capacity(json.len());
    let mut copied = 0;
    let mut is_in_string = false;
    let mut at = 0;
    while at < bytes.len() {
        match bytes[at] {
            b'\\' => at += 1,
            b'"' => is_in_string = !is_in_string,
            b' ' | b'\t' | b'\n' if !is_in_string => {
                compact.push_str(&json[copied..at]);
                copied = at + 1;
            }
            _ => {}
        }
        at += 1;
    }
    compact.push_str(&json[copied..]);
    compact
}

/// A field's name, borrowed unless it has escapes.
#[derive(Deserialize)]
struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's fields in the order written, repeated ones too.
struct Fields<'a>(Vec<(Name<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Fields(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Fields<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(field) = map.next_entry()? {
            self.0.push(field);
        }
        Ok(self)
    }
}
