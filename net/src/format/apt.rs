//! Reads the nets of APT.

use super::builder::{Builder, Flow};
use super::error::{ParseError, Quoted, Result, did_you_mean};
use super::number::count;
use super::scanner::{Scanner, is_word_char};
use super::{Loaded, ReadOptions, SILENT};
use crate::net::{PlaceId, Tokens};

const SECTIONS: [&str; 9] = [
    "name",
    "description",
    "type",
    "options",
    "places",
    "transitions",
    "flows",
    "initial_marking",
    "final_markings",
];

/// Sections come in any order, so the first pass declares the nodes and the second joins and marks them.
pub(super) fn read(scanner: Scanner, options: ReadOptions) -> Result<Loaded> {
    let start = scanner.with_comments(&[("//", "\n"), ("/*", "*/")])?;
    let mut builder = Builder::new(options);
    for is_declaring in [true, false] {
        let mut parser =
            Parser { scanner: start.clone(), builder: &mut builder, is_declaring, is_marked: false };
        while !parser.scanner.rest().is_empty() {
            parser.section()?;
        }
    }
    builder.finish()
}

struct Parser<'a, 'b> {
    scanner: Scanner<'a>,
    builder: &'b mut Builder,
    is_declaring: bool,
    is_marked: bool,
}

impl<'a> Parser<'a, '_> {
    fn is_at_word(&self) -> bool {
        self.scanner.rest().starts_with(is_word_char)
    }

    fn word(&mut self, wanted: &str) -> Result<(&'a str, usize)> {
        match (self.scanner.peek_while(is_word_char), self.scanner.line()) {
            ("", _) => Err(self.scanner.expected(wanted)),
            (word, line) => self.scanner.eat_token(word).map(|_| (word, line)),
        }
    }

    fn string(&mut self) -> Result<&'a str> {
        let line = self.scanner.line();
        if !self.scanner.eat("\"") {
            return Err(self.scanner.expected("text in straight double quotes"));
        }
        let text = self.scanner.take_while(|c| c != '"');
        if self.scanner.eat_token("\"")? {
            Ok(text)
        } else {
            Err(ParseError::at(line, "this `\"` is never closed"))
        }
    }

    fn section(&mut self) -> Result<()> {
        if !self.scanner.eat(".") {
            return Err(self.scanner.expected("a section such as `.places`"));
        }
        let (section, line) = self.word("a section's name")?;
        match section {
            "name" => self.builder.net.name = self.string()?.to_owned(),
            "description" => _ = self.string()?,
            "options" if self.is_at_word() => _ = self.option_list()?,
            "options" => {}
            "type" => match self.word("`LPN` or `PN`")?.0 {
                "LPN" | "PN" => {}
                "LTS" => return Err(transition_system(line)),
                other => return Err(ParseError::unsupported(line, format!("the type is {}", Quoted(other)))),
            },
            "states" | "labels" | "arcs" => return Err(transition_system(line)),
            "places" => self.items(Self::place)?,
            "transitions" => self.items(Self::transition)?,
            "flows" => self.items(Self::flow)?,
            "initial_marking" if std::mem::replace(&mut self.is_marked, true) => {
                return Err(ParseError::at(line, "there is a second `.initial_marking`"));
            }
            "initial_marking" if self.scanner.rest().starts_with('{') => self.set(Builder::add_tokens)?,
            "initial_marking" | "final_markings" => {
                while self.scanner.rest().starts_with('{') {
                    self.set(|_, _, _, _| Ok(()))?;
                }
            }
            _ => {
                let hint = did_you_mean(section, SECTIONS);
                return Err(ParseError::at(line, format!("APT has no section {}{hint}", Quoted(section))));
            }
        }
        Ok(())
    }

    fn items(&mut self, item: fn(&mut Self) -> Result<()>) -> Result<()> {
        while self.is_at_word() {
            item(self)?;
        }
        Ok(())
    }

    fn place(&mut self) -> Result<()> {
        let (id, line) = self.word("a place")?;
        self.options()?;
        if self.is_declaring {
            self.builder.new_place(id, line)?;
        }
        Ok(())
    }

    fn transition(&mut self) -> Result<()> {
        let (id, line) = self.word("a transition")?;
        let label = self.options()?.into_iter().rfind(|&(key, label)| key == "label" && !label.is_empty());
        if self.is_declaring {
            let transition = self.builder.new_transition(id, line)?;
            if let Some((_, label)) = label {
                self.builder.transition_mut(transition).label = (label != SILENT).then(|| label.to_owned());
            }
        }
        Ok(())
    }

    fn flow(&mut self) -> Result<()> {
        let (id, line) = self.word("a transition")?;
        let transition =
            (!self.is_declaring).then(|| self.builder.declared_transition(id, line)).transpose()?;
        for (sign, flow) in [(":", Flow::Consume), ("->", Flow::Produce)] {
            self.scanner.expect(sign)?;
            self.set(|builder, p, weight, line| {
                transition.map_or(Ok(()), |t| builder.add_arc(t, flow, p, weight, line))
            })?;
        }
        self.options().map(drop)
    }

    /// Reads `{p, 2*q}`, and in the second pass hands each entry to `add`.
    fn set(&mut self, mut add: impl FnMut(&mut Builder, PlaceId, Tokens, usize) -> Result<()>) -> Result<()> {
        self.scanner.expect("{")?;
        while !self.scanner.eat_token("}")? {
            let number = self.scanner.peek_while(|c| is_word_char(c) || matches!(c, '-' | '+' | '.'));
            let mut after = self.scanner.clone();
            let mut tokens = 1;
            if after.eat_token(number)? && after.eat_token("*")? {
                tokens = count(number, self.scanner.line(), "this weight or marking")?;
                self.scanner = after;
            }
            let (id, line) = self.word("a place")?;
            if !self.is_declaring {
                let place = self.builder.declared_place(id, line)?;
                add(self.builder, place, tokens, line)?;
            }
            if !self.scanner.eat_token(",")? && !self.scanner.rest().starts_with('}') {
                return Err(self.scanner.expected("`,` or `}`"));
            }
        }
        Ok(())
    }

    fn options(&mut self) -> Result<Vec<(&'a str, &'a str)>> {
        if !self.scanner.eat_token("[")? {
            return Ok(Vec::new());
        }
        let options = self.option_list()?;
        self.scanner.expect("]").map(|()| options)
    }

    fn option_list(&mut self) -> Result<Vec<(&'a str, &'a str)>> {
        let mut options = Vec::new();
        while options.is_empty() || self.scanner.eat_token(",")? {
            let (key, line) = self.word("an option")?;
            let value = if !self.scanner.eat_token("=")? {
                ""
            } else if self.scanner.rest().starts_with('"') {
                self.string()?
            } else {
                let value = self.scanner.peek_while(|c| is_word_char(c) || matches!(c, '-' | '.'));
                self.scanner.eat_token(value).map(|_| value)?
            };
            // Tools built on APT keep their inhibitor arcs in options.
            if key.to_ascii_lowercase().starts_with("inhibit") && value != "false" {
                return Err(ParseError::at(
                    line,
                    format!(
                        "the option {} makes an inhibitor arc, which is no part of APT; export the net as PNML",
                        Quoted(key)
                    ),
                ));
            }
            options.push((key, value));
        }
        Ok(options)
    }
}

fn transition_system(line: usize) -> ParseError {
    ParseError::at(line, "this is an APT transition system, not a net")
}
