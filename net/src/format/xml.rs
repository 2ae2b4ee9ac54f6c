//! Streams an XML document element by element. No entity is expanded and nothing is fetched.

use std::io::{BufRead, Read, Take};

use quick_xml::errors::{Error, IllFormedError};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::error::{ParseError, Quoted, Result};
use crate::text::{Decoder, count_line_ends};

/// This also bounds the recursion of everything that walks elements.
const MAX_DEPTH: usize = 256;
/// For one tag, one run of text, or one place, transition or arc with all that it holds.
const MAX_ITEM_BYTES: u64 = 32 << 20;
const MAX_ATTRIBUTES: usize = 256;

#[derive(Debug, Clone, Default)]
pub(super) struct Element {
    /// The name, then each attribute's name and value, parted by NULs, which no document can hold.
    /// A large net has millions of elements, and this takes one allocation for each.
    tag: String,
    name_len: usize,
    /// The [`name_bit`] of each attribute. Most searches are for one that is absent, and end here.
    attribute_bits: u64,
    text: String,
    pub children: Vec<Element>,
    pub line: usize,
}

impl Element {
    pub fn new(name: &str, line: usize) -> Self {
        Self { tag: name.to_owned(), name_len: name.len(), line, ..Self::default() }
    }

    pub fn set_attribute(&mut self, name: &str, value: &str) {
        let mut tag = self.name().to_owned();
        let others = self.attributes().filter(|(key, _)| !key.eq_ignore_ascii_case(name));
        for (key, value) in others.chain([(name, value)]) {
            tag.extend(["\0", key, "\0", value]);
        }
        self.tag = tag;
        self.attribute_bits |= name_bit(name);
    }

    /// Without any namespace prefix.
    pub fn name(&self) -> &str {
        &self.tag[..self.name_len]
    }

    /// Tools disagree on capitals, as in `initialMarking` and `initialmarking`.
    pub fn is(&self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name)
    }

    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut rest = &self.tag[self.name_len..];
        let mut field = move || {
            let tail = rest.get(1..)?;
            let (field, after) = tail.split_at(tail.bytes().position(|byte| byte == 0).unwrap_or(tail.len()));
            rest = after;
            Some(field)
        };
        std::iter::from_fn(move || Some((field()?, field()?)))
    }

    #[inline]
    pub fn attribute(&self, name: &str) -> Option<&str> {
        if self.attribute_bits & name_bit(name) == 0 {
            return None;
        }
        self.attributes().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        let value = self.attribute(name).filter(|value| !value.is_empty());
        value.ok_or_else(|| ParseError::at(self.line, format!("this <{}> has no `{name}`", self.name())))
    }

    pub fn text(&self) -> &str {
        self.text.trim()
    }

    #[inline]
    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children.iter().find(|child| child.is(name))
    }
}

#[inline]
fn name_bit(name: &str) -> u64 {
    let initial = name.bytes().next().unwrap_or(0).to_ascii_lowercase();
    1 << ((usize::from(initial) + 11 * (name.len() % 64)) % 64)
}

pub(super) struct Xml<'a> {
    reader: Reader<Take<Decoder<'a>>>,
    buffer: Vec<u8>,
    /// The lines on which the open elements start.
    open: Vec<usize>,
}

impl<'a> Xml<'a> {
    pub fn new(decoder: Decoder<'a>) -> Self {
        let mut reader = Reader::from_reader(decoder.take(MAX_ITEM_BYTES));
        reader.config_mut().expand_empty_elements = true;
        Self { reader, buffer: Vec::new(), open: Vec::new() }
    }

    /// Enters the current element's next child, and returns it without its content.
    /// If there is none, leaves the current element.
    pub fn enter(&mut self) -> Result<Option<Element>> {
        self.reader.get_mut().set_limit(MAX_ITEM_BYTES);
        self.advance(None)
    }

    /// Reads the content of the element just entered, and leaves it.
    pub fn complete(&mut self, mut element: Element) -> Result<Element> {
        while let Some(child) = self.advance(Some(&mut element.text))? {
            element.children.push(self.complete(child)?);
        }
        Ok(element)
    }

    /// Leaves the current element, showing `visit` each element within it, without its content.
    pub fn skim(&mut self, mut visit: impl FnMut(&Element)) -> Result<()> {
        let depth = self.open.len();
        while self.open.len() >= depth.max(1) {
            self.enter()?.inspect(&mut visit);
        }
        Ok(())
    }

    pub fn skip(&mut self) -> Result<()> {
        self.skim(|_| {})
    }

    /// Checks that no element follows the root, which has been left.
    pub fn finish(mut self) -> Result<()> {
        match self.enter()? {
            Some(extra) => Err(ParseError::at(extra.line, "malformed XML: a second document starts here")),
            None => Ok(()),
        }
    }

    fn line(&self) -> usize {
        self.reader.get_ref().get_ref().line()
    }

    fn advance(&mut self, mut text: Option<&mut String>) -> Result<Option<Element>> {
        loop {
            let line = self.line();
            self.buffer.clear();
            let event = self.reader.read_event_into(&mut self.buffer);
            if self.reader.get_ref().limit() == 0 {
                let cause = format!("one element is larger than the limit of {} MiB", MAX_ITEM_BYTES >> 20);
                return Err(ParseError::at(line, cause));
            }
            let mut keep = |piece: &str| match &mut text {
                Some(text) if text.is_empty() => text.push_str(piece.trim_start()),
                Some(text) => text.push_str(piece),
                None => {}
            };
            match event {
                Ok(Event::Start(_)) if self.open.len() == MAX_DEPTH => {
                    return Err(ParseError::at(
                        line,
                        format!("elements are nested deeper than the limit of {MAX_DEPTH}"),
                    ));
                }
                Ok(Event::Start(tag)) => {
                    self.open.push(line);
                    return element(&tag, line).map(Some);
                }
                Ok(Event::End(_)) => {
                    self.open.pop();
                    return Ok(None);
                }
                Ok(Event::Text(piece)) => keep(&piece),
                Ok(Event::CData(piece)) => keep(&piece),
                Ok(Event::GeneralRef(name)) => keep(resolve(&name, &mut [0; 4], line)?),
                Ok(Event::DocType(declarations)) => check_doctype(&declarations, line)?,
                Ok(Event::Eof) => {
                    return self.open.last().map_or(Ok(None), |&start| Err(truncated(line, start)));
                }
                Ok(_) => {}
                Err(error) => return Err(self.malformed(&error, line)),
            }
        }
    }

    fn malformed(&mut self, error: &Error, line: usize) -> ParseError {
        let start = self.open.last().copied().unwrap_or(line);
        let is_at_end = self.reader.get_mut().fill_buf().is_ok_and(<[u8]>::is_empty);
        match error {
            Error::Io(error) => ParseError::at(self.line(), error),
            Error::Syntax(_) if is_at_end => {
                ParseError::at(line, format!("the file is truncated or malformed: {error}"))
            }
            Error::IllFormed(IllFormedError::MismatchedEndTag { expected, found }) => {
                let expected = Quoted(expected);
                let found = Quoted(found);
                ParseError::at(
                    line,
                    format!("malformed XML: {found} is closed, but {expected} of line {start} is still open"),
                )
            }
            Error::IllFormed(IllFormedError::UnclosedReference) => {
                ParseError::at(line, "malformed XML: a lone `&` must be written `&amp;`")
            }
            _ => ParseError::at(line, format!("malformed XML: {error}")),
        }
    }
}

fn truncated(line: usize, start: usize) -> ParseError {
    ParseError::at(
        line,
        format!("the file is truncated: it ends inside the element that starts on line {start}"),
    )
}

fn element(start: &BytesStart, line: usize) -> Result<Element> {
    let name = start.local_name().into_inner();
    let mut tag = String::with_capacity(start.len());
    tag.push_str(name);
    let mut attribute_bits = 0;
    let malformed =
        |error: Error| ParseError::at(line, format!("malformed XML in the tag {}: {error}", Quoted(name)));
    for (index, attribute) in start.attributes().enumerate() {
        if index == MAX_ATTRIBUTES {
            return Err(ParseError::at(
                line,
                format!("an element has more attributes than the limit of {MAX_ATTRIBUTES}"),
            ));
        }
        let attribute = attribute.map_err(|error| malformed(error.into()))?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?;
        attribute_bits |= name_bit(attribute.key.into_inner());
        tag.extend(["\0", attribute.key.into_inner(), "\0", value.trim()]);
    }
    Ok(Element { tag, name_len: name.len(), attribute_bits, line, ..Element::default() })
}

fn resolve<'b>(name: &BytesRef, buffer: &'b mut [u8; 4], line: usize) -> Result<&'b str> {
    match name.resolve_char_ref() {
        Ok(Some(c)) => Ok(c.encode_utf8(buffer)),
        Ok(None) => resolve_xml_entity(name).ok_or_else(|| {
            ParseError::at(
                line,
                format!("the entity {} is not built into XML, and lsga expands no others", Quoted(name)),
            )
        }),
        Err(error) => Err(ParseError::at(line, format!("malformed XML: {error}"))),
    }
}

/// Default values for attributes would change the net without being seen.
fn check_doctype(declarations: &str, line: usize) -> Result<()> {
    let has_default = |&(start, _): &(usize, &str)| {
        let rest = &declarations[start + 1..];
        rest.find(['"', '\'', '>', '<']).is_some_and(|end| rest[end..].starts_with(['"', '\'']))
    };
    match declarations.match_indices("<!ATTLIST").find(has_default) {
        Some((start, _)) => Err(ParseError::at(
            line + count_line_ends(&declarations.as_bytes()[..start]),
            "the DOCTYPE gives attributes default values, which lsga does not apply",
        )),
        None => Ok(()),
    }
}
