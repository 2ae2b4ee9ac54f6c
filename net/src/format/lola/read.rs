//! Reads LoLA's format.

use super::{HIGH_LEVEL_STARTS, KEYWORDS, is_name_char};
use crate::format::builder::{Builder, Flow, Ignored};
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::number::count;
use crate::format::scanner::Scanner;
use crate::format::{Loaded, ReadOptions};
use crate::net::{PlaceId, Tokens};

pub fn read(scanner: Scanner, options: ReadOptions) -> Result<Loaded> {
    let scanner = scanner.with_comments(&[("{", "}"), ("/*", "*/")])?;
    let mut parser = Parser { scanner, builder: Builder::new(options) };
    parser.refuse_high_level(&HIGH_LEVEL_STARTS)?;
    parser.expect_keyword("PLACE")?;
    while !parser.eat_keyword("MARKING")? {
        parser.places()?;
    }
    parser.weighted_places("the marking of", Builder::add_tokens)?;
    while !parser.scanner.rest().is_empty() {
        if matches!(parser.peek_word(), "FORMULA" | "ANALYSE") && !parser.scanner.rest().contains("CONSUME") {
            parser.builder.notices.push("ignored: the verification task after the net".to_owned());
            break;
        }
        parser.transition()?;
    }
    parser.builder.finish()
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    builder: Builder,
}

impl<'a> Parser<'a> {
    fn peek_word(&self) -> &'a str {
        self.scanner.peek_while(is_name_char)
    }

    fn eat_keyword(&mut self, keyword: &str) -> Result<bool> {
        Ok(self.peek_word() == keyword && self.scanner.eat_token(keyword)?)
    }

    fn expect_keyword(&mut self, keyword: &str) -> Result<()> {
        if self.eat_keyword(keyword)? { Ok(()) } else { Err(self.scanner.expected(&format!("`{keyword}`"))) }
    }

    fn refuse_high_level(&self, keywords: &[&str]) -> Result<()> {
        match self.peek_word() {
            word if keywords.contains(&word) => {
                Err(ParseError::coloured(self.scanner.line(), format!("it uses {word}")))
            }
            _ => Ok(()),
        }
    }

    fn word(&mut self, wanted: &str) -> Result<(&'a str, usize)> {
        match (self.peek_word(), self.scanner.line()) {
            (word, _) if word.is_empty() || KEYWORDS.contains(&word) => Err(self.scanner.expected(wanted)),
            (word, line) => self.scanner.eat_token(word).map(|_| (word, line)),
        }
    }

    /// Items parted by commas, up to a semicolon.
    fn list(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        while !self.scanner.eat_token(";")? {
            item(self)?;
            if !self.scanner.eat_token(",")? && !self.scanner.rest().starts_with(';') {
                return Err(self.scanner.expected("`,` or `;`"));
            }
        }
        Ok(())
    }

    /// `SAFE` is the author's promise of a bound, for LoLA to pack its states by. It is no capacity.
    fn places(&mut self) -> Result<()> {
        if self.eat_keyword("SAFE")? && !self.scanner.eat_token(":")? {
            let (bound, line) = self.word("a bound or `:`")?;
            count(bound, line, "the bound after SAFE")?;
            self.scanner.expect(":")?;
        }
        self.list(|parser| {
            let (id, line) = parser.word("a place or `MARKING`")?;
            if parser.scanner.rest().starts_with(':') {
                return Err(ParseError::coloured(line, format!("place {} has a sort", Quoted(id))));
            }
            parser.builder.new_place(id, line).map(drop)
        })
    }

    fn weighted_places(
        &mut self,
        what: &str,
        mut add: impl FnMut(&mut Builder, PlaceId, Tokens, usize) -> Result<()>,
    ) -> Result<()> {
        self.list(|parser| {
            let (id, line) = parser.word("a place or `;`")?;
            let place = parser.builder.declared_place(id, line)?;
            let mut tokens = 1;
            if parser.scanner.eat_token(":")? {
                let (number, line) = parser.word("a number")?;
                tokens = count(number, line, format_args!("{what} {}", Quoted(id)))?;
            }
            add(&mut parser.builder, place, tokens, line)
        })
    }

    fn transition(&mut self) -> Result<()> {
        self.expect_keyword("TRANSITION")?;
        let (id, line) = self.word("a transition's name")?;
        let transition = self.builder.new_transition(id, line)?;
        if self.eat_keyword("WEAK")? || self.eat_keyword("STRONG")? {
            self.expect_keyword("FAIR")?;
            self.builder.ignore(Ignored::Fairness);
        }
        self.refuse_high_level(&["VAR", "GUARD"])?;
        for (keyword, flow) in [("CONSUME", Flow::Consume), ("PRODUCE", Flow::Produce)] {
            self.expect_keyword(keyword)?;
            self.weighted_places("the weight at", |builder, place, weight, line| {
                builder.add_arc(transition, flow, place, weight, line)
            })?;
        }
        Ok(())
    }
}
