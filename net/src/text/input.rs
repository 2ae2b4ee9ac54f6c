//! Opens files and standard input, gzipped or not, as text.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::read::MultiGzDecoder;

use super::{Choice, Decoder};
use crate::InputError;

/// For a file that is read whole, before and after decompression.
pub(crate) const MAX_FILE_BYTES: u64 = 1 << 30;
const MAX_LINE_BYTES: u64 = 16 << 20;
/// Real nets shrink up to about fifty times. Small files may shrink as they like.
const MAX_INFLATION: u64 = 200;
const FREE_INFLATION_BYTES: u64 = 16 << 20;

pub(crate) type Source<'a> = Box<dyn Read + Send + 'a>;

/// Reads a whole file as text with `\n` line ends. `-` is standard input.
pub fn read_text(path: &Path) -> Result<String, InputError> {
    read_all(open(path)?, &display_name(path))
}

/// Decodes a whole file's bytes as text with `\n` line ends.
pub fn decode(bytes: &[u8], file: &str) -> Result<String, InputError> {
    read_all(Decoder::whole(Box::new(bytes), file)?, file)
}

/// Reads a file of any size line by line, in constant memory. `-` is standard input.
pub fn open_lines(path: &Path) -> Result<Lines, InputError> {
    let file = display_name(path);
    let decoder =
        unpack(open_source(path, u64::MAX)?, false).and_then(|source| Decoder::new(source, Choice::Absent));
    Ok(Lines { decoder: Some(decoder.map_err(|error| read_failure(&file, None, &error))?), file })
}

/// One line of a file that is read a line at a time.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Line {
    /// Counted from 1.
    pub number: usize,
    /// Without its line end.
    pub text: String,
}

/// The lines of a file, blank ones included. It ends after the first error.
pub struct Lines {
    decoder: Option<Decoder<'static>>,
    file: String,
}

impl Lines {
    /// The file's name, for messages.
    pub fn file(&self) -> &str {
        &self.file
    }
}

impl Iterator for Lines {
    type Item = Result<Line, InputError>;

    fn next(&mut self) -> Option<Self::Item> {
        let decoder = self.decoder.as_mut()?;
        let number = decoder.line();
        let mut text = String::new();
        let mut bounded = decoder.take(MAX_LINE_BYTES);
        let result = bounded.read_line(&mut text);
        let error = match result {
            _ if bounded.limit() == 0 => {
                io::Error::other(format!("the line is longer than the limit of {} MiB", MAX_LINE_BYTES >> 20))
            }
            Ok(0) => return None,
            Ok(_) => {
                text.truncate(text.trim_end_matches('\n').len());
                return Some(Ok(Line { number, text }));
            }
            Err(error) => error,
        };
        self.decoder = None;
        Some(Err(read_failure(&self.file, Some(number), &error)))
    }
}

impl<'a> Decoder<'a> {
    /// Decodes a source under the limits for a file that is read whole.
    pub(crate) fn whole(source: Source<'a>, file: &str) -> Result<Self, InputError> {
        Self::whole_as(source, file, Choice::Absent)
    }

    /// The same, for a file whose encoding the user may name.
    pub(crate) fn whole_as(source: Source<'a>, file: &str, choice: Choice) -> Result<Self, InputError> {
        let decoder = unpack(source, true).and_then(|source| Self::new(source, choice));
        decoder.map_err(|error| read_failure(file, None, &error))
    }
}

fn open(path: &Path) -> Result<Decoder<'static>, InputError> {
    Decoder::whole(open_source(path, MAX_FILE_BYTES)?, &display_name(path))
}

pub(crate) fn read_all(mut decoder: Decoder, file: &str) -> Result<String, InputError> {
    let mut text = String::new();
    match decoder.read_to_string(&mut text) {
        Ok(_) => Ok(text),
        Err(error) => Err(read_failure(file, Some(decoder.line()), &error)),
    }
}

pub(crate) fn display_name(path: &Path) -> String {
    if path == Path::new("-") { "standard input".to_owned() } else { path.display().to_string() }
}

pub(crate) fn read_failure(file: &str, line: Option<usize>, error: &io::Error) -> InputError {
    let cause = match error.kind() {
        io::ErrorKind::NotFound => "there is no such file".to_owned(),
        io::ErrorKind::IsADirectory => "this is a folder, not a file".to_owned(),
        io::ErrorKind::PermissionDenied => "there is no permission to read it".to_owned(),
        _ => error.to_string(),
    };
    InputError::new(file, line, cause)
}

pub(crate) fn open_source(path: &Path, max_bytes: u64) -> Result<Source<'static>, InputError> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    let checked = |file: File| if file.metadata()?.len() > max_bytes { Err(too_large()) } else { Ok(file) };
    match File::open(path).and_then(checked) {
        Ok(file) => Ok(Box::new(file)),
        Err(error) => Err(read_failure(&display_name(path), None, &error)),
    }
}

fn too_large() -> io::Error {
    io::Error::other(format!("the file is larger than the limit of {} GiB", MAX_FILE_BYTES >> 30))
}

fn unpack(mut source: Source<'_>, is_limited: bool) -> io::Result<Source<'_>> {
    let mut magic = Vec::new();
    source.by_ref().take(2).read_to_end(&mut magic)?;
    let is_gzip = magic == [0x1f, 0x8b];
    let stored_bytes = Arc::new(AtomicU64::new(0));
    let stored =
        Counted { source: Box::new(io::Cursor::new(magic).chain(source)), bytes: stored_bytes.clone() };
    let source: Source = if is_gzip { Box::new(MultiGzDecoder::new(stored)) } else { Box::new(stored) };
    Ok(Box::new(Unpacked { source, is_gzip, is_limited, stored_bytes, bytes: 0 }))
}

struct Counted<'a> {
    source: Source<'a>,
    bytes: Arc<AtomicU64>,
}

impl Read for Counted<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.source.read(out).inspect(|&amount| _ = self.bytes.fetch_add(amount as u64, Ordering::Relaxed))
    }
}

struct Unpacked<'a> {
    source: Source<'a>,
    is_gzip: bool,
    is_limited: bool,
    stored_bytes: Arc<AtomicU64>,
    bytes: u64,
}

impl Read for Unpacked<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let amount = self.source.read(out).map_err(|error| match error.raw_os_error() {
            None if self.is_gzip => {
                io::Error::other(format!("the gzip data is truncated or damaged ({error})"))
            }
            _ => error,
        })?;
        self.bytes += amount as u64;
        if !self.is_limited {
            return Ok(amount);
        }
        if self.bytes > MAX_FILE_BYTES {
            return Err(too_large());
        }
        if self.bytes > FREE_INFLATION_BYTES.max(MAX_INFLATION * self.stored_bytes.load(Ordering::Relaxed)) {
            return Err(io::Error::other(format!(
                "the gzip data grows past the limit of {MAX_INFLATION} times its size; if it is sound, unpack it first"
            )));
        }
        Ok(amount)
    }
}
