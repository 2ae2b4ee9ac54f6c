//! The lines that a worker reads and prints.

use std::io::Write;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::process::Request;
use crate::shell::work::fields::{self, MOST_RESULT_BYTES, Outcome};

const WHAT: &str = "the worker's answer";
/// How much of a line that is no answer goes into the error.
const QUOTED_BYTES: usize = 120;
/// An answer that is too large is read past, up to this length.
const MOST_SKIPPED_BYTES: usize = 16 * MOST_RESULT_BYTES;

/// Appends the line for one job.
pub fn write_job(out: &mut Vec<u8>, id: u64, label: &str, request: &Request) {
    let Request { job, transition, colour } = request;
    let mut write = || -> std::io::Result<()> {
        write!(out, "{{\"id\":{id},\"label\":")?;
        serde_json::to_writer(&mut *out, label)?;
        out.extend_from_slice(b",\"transition\":");
        serde_json::to_writer(&mut *out, transition)?;
        if !colour.is_empty() {
            out.extend_from_slice(b",\"colour\":");
            serde_json::to_writer(&mut *out, colour)?;
        }
        out.extend_from_slice(b",\"key\":");
        serde_json::to_writer(&mut *out, &job.key)?;
        write!(out, ",\"attempt\":{},\"case\":", job.attempt)?;
        serde_json::to_writer(&mut *out, &job.case.as_ref().map(|case| case.key.as_str()))?;
        writeln!(out, ",\"data\":{}}}", job.case.as_ref().map_or("{}", |case| case.data.as_json()))
    };
    write().expect("a vector takes every write");
}

pub struct Answer {
    pub id: u64,
    pub outcome: Outcome,
}

#[derive(Deserialize)]
struct Line<'a> {
    id: u64,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
    #[serde(borrow)]
    error: Option<&'a RawValue>,
}

/// Turns a worker's output into answers, in bounded memory.
#[derive(Default)]
pub struct Decoder {
    /// The start of a line whose end has not come. It stops growing once it is too long.
    partial: Vec<u8>,
    /// The length of that line so far.
    length: usize,
}

impl Decoder {
    /// An error says what the worker did wrong. The answers before it stand.
    pub fn feed(&mut self, mut bytes: &[u8], answers: &mut Vec<Answer>) -> Result<(), String> {
        while let Some(newline) = bytes.iter().position(|&byte| byte == b'\n') {
            if self.length == 0 {
                answers.extend(parse(&bytes[..newline])?);
            } else {
                self.keep(&bytes[..newline])?;
                self.end_line(answers)?;
            }
            bytes = &bytes[newline + 1..];
        }
        self.keep(bytes)
    }

    /// Takes what is left as a whole line, as at the end of the output.
    pub fn end_line(&mut self, answers: &mut Vec<Answer>) -> Result<(), String> {
        let Self { partial, length } = std::mem::take(self);
        if length <= MOST_RESULT_BYTES {
            answers.extend(parse(&partial)?);
        } else if let Some(id) = leading_id(&partial) {
            answers.push(Answer { id, outcome: Err(fields::too_large(WHAT)) });
        }
        Ok(())
    }

    fn keep(&mut self, bytes: &[u8]) -> Result<(), String> {
        if self.length <= MOST_RESULT_BYTES {
            self.partial.extend_from_slice(bytes);
        }
        self.length += bytes.len();
        let is_nameless = self.length > MOST_RESULT_BYTES && leading_id(&self.partial).is_none();
        if is_nameless || self.length > MOST_SKIPPED_BYTES {
            return Err(format!("printed a line of over {MOST_RESULT_BYTES} bytes"));
        }
        Ok(())
    }
}

fn parse(line: &[u8]) -> Result<Option<Answer>, String> {
    let line = fields::trim(line);
    if line.is_empty() {
        return Ok(None);
    }
    // Serde would take an array for the fields in their order.
    if !line.starts_with(b"{") {
        return Err(rubbish(line, "a JSON object; other output belongs on standard error"));
    }
    let Line { id, data, error } =
        serde_json::from_slice(line).map_err(|error| rubbish(line, &format!("an answer ({error})")))?;
    let outcome = match error {
        Some(error) => Err(error_text(error).into()),
        None => fields::parse(data.map_or("", RawValue::get).as_bytes())
            .map_err(|error| fields::refusal(WHAT, &error)),
    };
    Ok(Some(Answer { id, outcome }))
}

fn error_text(error: &RawValue) -> String {
    match serde_json::from_str::<String>(error.get()) {
        Ok(text) if text.is_empty() => "the worker gave an error with no text".into(),
        Ok(text) => text,
        Err(_) => error.get().into(),
    }
}

fn rubbish(line: &[u8], wanted: &str) -> String {
    let start = String::from_utf8_lossy(&line[..line.len().min(QUOTED_BYTES)]);
    format!("printed {start:?}, which is not {wanted}")
}

/// The id of a line that begins like `{"id": 7,`.
fn leading_id(line: &[u8]) -> Option<u64> {
    let head = &line[..line.len().min(QUOTED_BYTES)];
    let comma = head.iter().position(|&byte| byte == b',')?;
    serde_json::from_slice::<Line>(&[&head[..comma], b"}"].concat()).ok().map(|line| line.id)
}
