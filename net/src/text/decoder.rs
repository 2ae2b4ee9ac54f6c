//! Turns a stream of bytes in any marked or declared encoding into UTF-8 with `\n` line ends.

use std::io::{self, BufRead, Read};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::encoding::for_label;
use super::{Choice, count_line_ends};

const CHUNK_BYTES: usize = 64 << 10;
const MAX_DECLARATION_BYTES: usize = 1024;

enum Scheme {
    Standard(encoding_rs::Decoder),
    Utf32(fn([u8; 4]) -> u32),
    /// Declared as Latin-1 or ASCII, and only ASCII so far. Text editors save such files as UTF-8 and
    /// leave the declaration, so the first other bytes settle which it is.
    LatinOrUtf8,
}

impl Scheme {
    fn of(encoding: &'static Encoding) -> Self {
        Self::Standard(encoding.new_decoder_without_bom_handling())
    }
}

/// Hands out all the text before a bad byte, and only then the error, so that [`Self::line`] locates it.
pub(crate) struct Decoder<'a> {
    source: Box<dyn Read + Send + 'a>,
    scheme: Scheme,
    choice: Choice,
    undecoded: Vec<u8>,
    text: String,
    consumed: usize,
    line: usize,
    at_start: bool,
    after_cr: bool,
    source_ended: bool,
    finished: bool,
    error: Option<String>,
}

impl<'a> Decoder<'a> {
    pub fn new(source: Box<dyn Read + Send + 'a>, choice: Choice) -> io::Result<Self> {
        let mut decoder = Self {
            source,
            scheme: Scheme::of(UTF_8),
            choice,
            undecoded: Vec::new(),
            text: String::new(),
            consumed: 0,
            line: 1,
            at_start: true,
            after_cr: false,
            source_ended: false,
            finished: false,
            error: None,
        };
        while !decoder.source_ended && !shows_encoding(&decoder.undecoded) {
            decoder.read_more()?;
        }
        decoder.scheme = detect(&decoder.undecoded, choice)?;
        decoder.decode_chunk();
        Ok(decoder)
    }

    /// The line of the next byte, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// Consumes leading white space, and returns what is at hand of the text after it.
    pub fn skip_blanks(&mut self) -> io::Result<&str> {
        while !self.fill_buf()?.is_empty() {
            let rest = self.text.get(self.consumed..).unwrap_or_default();
            let blanks = rest.len() - rest.trim_start().len();
            if blanks == 0 {
                break;
            }
            self.consume(blanks);
        }
        Ok(self.text.get(self.consumed..).unwrap_or_default())
    }

    /// One read, so that a pipe's lines come through as they are written.
    fn read_more(&mut self) -> io::Result<()> {
        let held = self.undecoded.len();
        self.undecoded.resize(held + CHUNK_BYTES, 0);
        let result = loop {
            match self.source.read(&mut self.undecoded[held..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => break result,
            }
        };
        self.undecoded.truncate(held + *result.as_ref().unwrap_or(&0));
        self.source_ended = result? == 0;
        Ok(())
    }

    fn decode_chunk(&mut self) {
        self.text.clear();
        self.consumed = 0;
        self.finished = self.source_ended;
        let used = self.transcode();
        self.undecoded.drain(..used);
        if let Some(offset) = self.text.find('\0') {
            self.text.truncate(offset);
            self.error = Some("there is a NUL byte here, so this is not a text file".to_owned());
        }
        if self.at_start {
            // Tools that add a mark without looking leave two.
            let marks = self.text.len() - self.text.trim_start_matches('\u{feff}').len();
            self.text.drain(..marks);
            self.at_start = self.text.is_empty();
        }
        if self.text.is_empty() {
            return;
        }
        let ends_with_cr = self.text.ends_with('\r');
        if std::mem::replace(&mut self.after_cr, ends_with_cr) && self.text.starts_with('\n') {
            self.text.remove(0);
        }
        if self.text.contains('\r') {
            self.text = self.text.replace("\r\n", "\n").replace('\r', "\n");
        }
    }

    /// Appends to `text`, and returns how many of the undecoded bytes that took.
    fn transcode(&mut self) -> usize {
        let bytes = &self.undecoded[..];
        let last = self.source_ended;
        match &mut self.scheme {
            Scheme::Standard(decoder) => {
                self.text.reserve(3 * bytes.len() + 16);
                let (result, used) =
                    decoder.decode_to_string_without_replacement(bytes, &mut self.text, last);
                if result != DecoderResult::InputEmpty {
                    self.error = Some(self.choice.not_encoded_in(decoder.encoding().name()));
                }
                used
            }
            Scheme::Utf32(number) => {
                let (units, rest) = bytes.as_chunks::<4>();
                let mut chars = units.iter().map(|&unit| char::from_u32(number(unit)));
                let is_valid = chars.all(|c| c.map(|c| self.text.push(c)).is_some());
                if !is_valid || (last && !rest.is_empty()) {
                    self.error = Some(self.choice.not_encoded_in("UTF-32"));
                }
                4 * units.len()
            }
            Scheme::LatinOrUtf8 => {
                let (valid, is_utf8) = match std::str::from_utf8(bytes) {
                    Ok(text) => (text.len(), true),
                    Err(error) => (error.valid_up_to(), error.error_len().is_none() && !last),
                };
                if is_utf8 && bytes[..valid].is_ascii() {
                    self.text.push_str(&String::from_utf8_lossy(&bytes[..valid]));
                    return valid;
                }
                self.scheme = Scheme::of(if is_utf8 { UTF_8 } else { WINDOWS_1252 });
                self.transcode()
            }
        }
    }
}

impl BufRead for Decoder<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() {
            if let Some(error) = &self.error {
                return Err(io::Error::new(io::ErrorKind::InvalidData, error.clone()));
            }
            if self.finished {
                break;
            }
            self.read_more()?;
            self.decode_chunk();
        }
        Ok(&self.text.as_bytes()[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.line += count_line_ends(&self.text.as_bytes()[self.consumed..][..amount]);
        self.consumed += amount;
    }
}

impl Read for Decoder<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(out)?;
        self.consume(amount);
        Ok(amount)
    }
}

/// Whether these first bytes are enough for [`detect`].
fn shows_encoding(start: &[u8]) -> bool {
    let is_in_first_tag = start.trim_ascii_start().starts_with(b"<") && !start.contains(&b'>');
    start.len() >= MAX_DECLARATION_BYTES || (start.len() >= 4 && !is_in_first_tag)
}

/// Every format read here starts with an ASCII character, so zero bytes give away a wide encoding.
fn detect(start: &[u8], choice: Choice) -> io::Result<Scheme> {
    Ok(match start {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => Scheme::Utf32(u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => Scheme::Utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Scheme::of(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Scheme::of(UTF_16BE),
        [b'P', b'K', 3, 4, ..] => return Err(io::Error::other("this is a zip archive; unpack it first")),
        _ => match (choice, declared_encoding(start)) {
            (Choice::Offered(Some(_)), _) if start.starts_with("\u{feff}".as_bytes()) => Scheme::of(UTF_8),
            (Choice::Offered(Some(named)), _) => Scheme::of(named.0),
            (_, Some(label)) => declared_scheme(&label, choice)?,
            (_, None) => Scheme::of(UTF_8),
        },
    })
}

fn declared_scheme(label: &str, choice: Choice) -> io::Result<Scheme> {
    match for_label(label) {
        Some(encoding) if encoding == WINDOWS_1252 => Ok(Scheme::LatinOrUtf8),
        // The declaration was legible as ASCII, so a wide encoding is no longer true of the file.
        Some(encoding) => Ok(Scheme::of(encoding.output_encoding())),
        None if label.to_lowercase().replace('_', "-").starts_with("utf-32") => Ok(Scheme::of(UTF_8)),
        None => {
            Err(io::Error::other(format!("the encoding `{label}` is not supported; {}", choice.remedy())))
        }
    }
}

fn declared_encoding(start: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&start[..start.len().min(MAX_DECLARATION_BYTES)]);
    // Not only `<?xml`: some of PIPE's files start with `<?pipe.petrinet.xml`.
    let (declaration, _) = start.trim_start().strip_prefix("<?")?.split_once('>')?;
    let (_, value) = declaration.split_once("encoding")?;
    Some(value.split(['"', '\'']).nth(1)?.trim().to_owned())
}
