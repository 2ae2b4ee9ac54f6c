//! Text on its way in from files, and on its way out to a terminal or a document.

mod decoder;
mod encoding;
mod input;
mod toml_file;

use std::borrow::Cow;

pub(crate) use decoder::Decoder;
pub(crate) use encoding::Choice;
pub use encoding::{Encoding, UnknownEncoding};
pub use input::{Line, Lines, decode, open_lines, read_text};
pub(crate) use input::{MAX_FILE_BYTES, Source, display_name, open_source, read_all, read_failure};
pub use toml_file::parse_toml;

/// Escapes whatever a terminal would obey rather than show.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_obeyed =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_obeyed) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if is_obeyed(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    Cow::Owned(shown)
}

/// Makes text safe in XML or HTML, as content or inside either kind of quotes.
/// A character that XML cannot hold in any spelling becomes U+FFFD.
pub fn xml_escape(text: &str) -> Cow<'_, str> {
    let is_special = |c: char| c < ' ' || matches!(c, '&' | '<' | '>' | '"' | '\'') || !fits_xml(c);
    if !text.contains(is_special) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len() + 16);
    for c in text.chars() {
        match c {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            '\t' => escaped.push_str("&#9;"),
            '\n' => escaped.push_str("&#10;"),
            '\r' => escaped.push_str("&#13;"),
            _ => escaped.push(if fits_xml(c) { c } else { char::REPLACEMENT_CHARACTER }),
        }
    }
    Cow::Owned(escaped)
}

pub(crate) fn fits_xml(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// The line, counted from 1, that holds the byte at this offset.
pub fn line_at(text: &str, byte_offset: usize) -> usize {
    1 + count_line_ends(&text.as_bytes()[..byte_offset.min(text.len())])
}

pub(crate) fn count_line_ends(bytes: &[u8]) -> usize {
    bytes.iter().filter(|&&byte| byte == b'\n').count()
}

/// The known word that `word` is most likely a slip for, if any is near enough.
pub fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // Comparing two words is quadratic, and nobody mistypes a long one by hand.
    const MAX_WORD_BYTES: usize = 200;
    if word.len() > MAX_WORD_BYTES {
        return None;
    }
    let word = word.to_lowercase();
    let length = word.chars().count();
    let slips = (length / 3).max(1);
    known
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= 4 * slips)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= slips && distance < length)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}
