//! Tells a file's format by its content.

use std::path::Path;

use super::choice::Choice;
use super::error::{ParseError, Quoted, Result};
use super::scanner::{Scanner, is_word_char};
use super::xml::{Element, Xml};
use super::{Loaded, ReadOptions, apt, foreign, lola, pneditor, pnml, pnpro, tina};

const KNOWN_FORMATS: &str =
    "lsga reads PNML, Tina .net and .ndr, LoLA, APT, GreatSPN PNPRO, TAPAAL, PNEditor and Petriflow";

pub(super) fn read_xml(mut xml: Xml, options: ReadOptions) -> Result<Loaded> {
    let root =
        xml.enter()?.ok_or_else(|| ParseError::in_file("the XML has no elements: it may be truncated"))?;
    if let Some(description) = foreign::describe_xml(&root) {
        return Err(ParseError::at(root.line, description));
    }
    let mut choice = Choice::new(options.net);
    match root.name().to_ascii_lowercase().as_str() {
        "pnml" | "net" => pnml::read(&mut xml, &root, options, &mut choice)?,
        "document" | "process" => pneditor::read(&mut xml, &root, options, &mut choice)?,
        "project" => pnpro::read(&mut xml, options, &mut choice)?,
        _ => return Err(not_a_net(&root)),
    }
    xml.finish()?;
    choice.finish()
}

pub(super) fn not_a_net(root: &Element) -> ParseError {
    let cause = format!("this is XML with the root {}, not a net; {KNOWN_FORMATS}", Quoted(root.name()));
    ParseError::at(root.line, cause)
}

pub(super) fn read_text(scanner: Scanner, file: &str, options: ReadOptions) -> Result<Loaded> {
    let mut choice = Choice::new(options.net);
    let loaded = text_reader(&scanner, file)?(scanner, options)?;
    choice.offer("", &loaded.net.name.clone(), || Ok(loaded));
    choice.finish()
}

type TextReader = fn(Scanner, ReadOptions) -> Result<Loaded>;

/// The first word settles it. If it does not, the extension picks the reader that words the error.
fn text_reader(scanner: &Scanner, file: &str) -> Result<TextReader> {
    let start = scanner.clone().with_comments(&[("#", "\n"), ("//", "\n"), ("/*", "*/"), ("{", "}")]);
    let start = start.unwrap_or_else(|_| scanner.clone());
    let word = start.peek_while(is_word_char);
    if tina::KEYWORDS.contains(&word) {
        return Ok(tina::read);
    } else if tina::is_drawing(start.rest()) {
        return Ok(tina::read_drawing);
    } else if word == "PLACE" || lola::HIGH_LEVEL_STARTS.contains(&word) {
        return Ok(lola::read);
    }
    let is_apt = start.rest().starts_with('.');
    // A comment before an APT net may mention anything.
    let heads = if is_apt { vec![&start] } else { vec![scanner, &start] };
    for from in heads {
        let head: String = from.rest().chars().take(200).collect();
        if let Some(description) = foreign::describe_text(&head) {
            return Err(ParseError::at(from.line(), description));
        }
    }
    let extension =
        Path::new(file.trim_end_matches(".gz")).extension().unwrap_or_default().to_ascii_lowercase();
    match extension.to_str().unwrap_or_default() {
        _ if is_apt => Ok(apt::read),
        "net" => Ok(tina::read),
        "ndr" => Ok(tina::read_drawing),
        "lola" => Ok(lola::read),
        "apt" | "apn" => Ok(apt::read),
        _ => {
            let error = start.expected("the start of a net");
            Err(ParseError::at(start.line(), format!("{}; {KNOWN_FORMATS}", error.cause)))
        }
    }
}
