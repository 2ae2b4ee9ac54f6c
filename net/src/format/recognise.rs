//! Tells a file's format by its content, and says what a file is when it is no net that lsga reads.

use std::path::Path;

use super::choice::Choice;
use super::error::{ParseError, Quoted, Result};
use super::scanner::{Scanner, is_word_char};
use super::xml::Xml;
use super::{Loaded, ReadOptions, apt, lola, pnml, pnpro, tina};

const KNOWN_FORMATS: &str = "lsga reads PNML, Tina .net, LoLA, APT and GreatSPN PNPRO";

pub(super) fn read_xml(mut xml: Xml, options: ReadOptions) -> Result<Loaded> {
    let root =
        xml.enter()?.ok_or_else(|| ParseError::in_file("the XML has no elements: it may be truncated"))?;
    let foreign = |what: &str| Err(ParseError::at(root.line, what));
    let mut choice = Choice::new(options.net);
    match root.name().to_ascii_lowercase().as_str() {
        "pnml" | "net" => pnml::read(&mut xml, &root, options, &mut choice)?,
        "project" => pnpro::read(&mut xml, options, &mut choice)?,
        "snoopy" => return foreign("this is a native Snoopy file; export it from Snoopy as PNML"),
        "workspaceelements" => return Err(ParseError::coloured(root.line, "it is a CPN Tools model")),
        "html" => return foreign("this is a web page, not a net; download the raw file"),
        _ => {
            return foreign(&format!(
                "this is XML with the root {}, not a net; {KNOWN_FORMATS}",
                Quoted(root.name())
            ));
        }
    }
    xml.finish()?;
    choice.finish()
}

pub(super) fn read_text(scanner: Scanner, file: &str, options: ReadOptions) -> Result<Loaded> {
    let mut choice = Choice::new(options.net);
    let loaded = text_reader(&scanner, file)?(scanner)?;
    choice.offer("", &loaded.net.name.clone(), || Ok(loaded));
    choice.finish()
}

type TextReader = fn(Scanner) -> Result<Loaded>;

/// The first word settles it. If it does not, the extension picks the reader that words the error.
fn text_reader(scanner: &Scanner, file: &str) -> Result<TextReader> {
    let start = scanner.clone().with_comments(&[("#", "\n"), ("//", "\n"), ("/*", "*/"), ("{", "}")]);
    let start = start.unwrap_or_else(|_| scanner.clone());
    let word = start.peek_while(is_word_char);
    let head: String = scanner.rest().chars().take(200).collect();
    let extension =
        Path::new(file.trim_end_matches(".gz")).extension().unwrap_or_default().to_ascii_lowercase();
    let foreign = |what: &str| Err(ParseError::at(start.line(), what));
    match extension.to_str().unwrap_or_default() {
        _ if tina::KEYWORDS.contains(&word) => Ok(tina::read),
        _ if word == "PLACE" || lola::HIGH_LEVEL_STARTS.contains(&word) => Ok(lola::read),
        _ if start.rest().starts_with('.') => Ok(apt::read),
        _ if head.contains("de.renew.") || head.contains("CH.ifa.draw.") => {
            foreign("this is a native Renew drawing; export it from Renew as a P/T net in PNML")
        }
        _ if head.starts_with("version https://git-lfs") => {
            foreign("this is a Git LFS pointer; run `git lfs pull`")
        }
        _ if head.starts_with("{\\rtf") => foreign("this is rich text; save it as plain text"),
        "net" => Ok(tina::read),
        "lola" => Ok(lola::read),
        "apt" | "apn" => Ok(apt::read),
        "ndr" => foreign("this is a Tina drawing; export it from Tina as .net or PNML"),
        _ => {
            let error = start.expected("the start of a net");
            foreign(&format!("{}; {KNOWN_FORMATS}", error.cause))
        }
    }
}
