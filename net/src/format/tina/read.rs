//! Reads the `.net` format.

use std::collections::BTreeMap;

use super::KEYWORDS;
use super::syntax::{self, ARC_SIGNS, Interval, Name};
use crate::format::builder::{Builder, Flow, Node};
use crate::format::error::{ParseError, Quoted, Result, did_you_mean};
use crate::format::number::is_digits;
use crate::format::scanner::{Scanner, is_word_char};
use crate::format::{Loaded, ReadOptions, SILENT};
use crate::net::{PlaceId, Tokens, TransitionId};

pub fn read(scanner: Scanner, options: ReadOptions) -> Result<Loaded> {
    let scanner = scanner.with_comments(&[("#", "\n")])?;
    let builder = Builder::new(options);
    let mut parser = Parser { scanner, builder, last_line: 0, visible_tau: None, intervals: BTreeMap::new() };
    while !parser.scanner.rest().is_empty() {
        parser.declaration()?;
    }
    let Parser { mut builder, visible_tau, .. } = parser;
    if visible_tau.is_some_and(|t| builder.net.transition(t).label.as_deref() == Some(SILENT)) {
        builder
            .notices
            .push("the transition called `tau` is visible; to make it silent, write `tr tau : tau`".into());
    }
    builder.finish()
}

/// The scanner always stands at the start of a token.
struct Parser<'a> {
    scanner: Scanner<'a>,
    builder: Builder,
    /// Where the last token ended.
    last_line: usize,
    visible_tau: Option<TransitionId>,
    /// Kept only if times count.
    intervals: BTreeMap<TransitionId, Interval>,
}

impl<'a> Parser<'a> {
    fn skip(&mut self) -> Result<()> {
        self.last_line = self.scanner.line();
        self.scanner.skip_blanks()
    }

    fn eat(&mut self, sign: &str) -> Result<bool> {
        Ok(self.scanner.eat(sign) && self.skip().map(|()| true)?)
    }

    /// The bare word that comes next, or an empty string.
    fn peek_word(&self) -> &'a str {
        let rest = self.scanner.rest();
        let is_inside = |(index, c): &(usize, char)| match c {
            '-' => *index > 0 && !rest[*index..].starts_with("->"),
            _ => is_word_char(*c) || matches!(c, '\'' | '.'),
        };
        &rest[..rest.char_indices().find(|at| !is_inside(at)).map_or(rest.len(), |(index, _)| index)]
    }

    fn is_at_name(&self) -> bool {
        let word = self.peek_word();
        self.scanner.rest().starts_with('{') || !(word.is_empty() || KEYWORDS.contains(&word))
    }

    fn starts_line(&self) -> bool {
        self.scanner.line() > self.last_line
    }

    fn expected(&self, wanted: &str) -> ParseError {
        if self.starts_line() {
            return ParseError::at(self.last_line, format!("expected {wanted} before the end of the line"));
        }
        let mut error = self.scanner.expected(wanted);
        if KEYWORDS.contains(&self.peek_word()) {
            error.cause += "; as a name, this keyword needs braces";
        }
        error
    }

    fn name(&mut self, wanted: &str) -> Result<Name<'a>> {
        let line = self.scanner.line();
        let is_braced = self.scanner.eat("{");
        let text = match self.peek_word() {
            _ if is_braced => syntax::braced(&mut self.scanner)?,
            // A keyword can be nothing but a name here, unless it starts a line.
            word if word.is_empty() || (self.starts_line() && !self.is_at_name()) => {
                return Err(self.expected(wanted));
            }
            word => self.scanner.take(word.len()).into(),
        };
        self.skip()?;
        Ok(Name { text, is_braced, line })
    }

    fn declaration(&mut self) -> Result<()> {
        let keyword = self.peek_word();
        let line = self.scanner.line();
        // `an` is another spelling of `nt`, but no keyword: elsewhere it is a name.
        if !KEYWORDS.contains(&keyword) && keyword != "an" {
            let mut error =
                self.scanner.expected("`tr`, `pl`, `net`, or an indented line that goes on with the last");
            error.cause += &did_you_mean(keyword, KEYWORDS);
            return Err(error);
        }
        if !matches!(keyword, "tr" | "pl") && !self.starts_line() && !self.builder.net.places.is_empty() {
            return Err(ParseError::at(
                line,
                format!("`{keyword}` is a keyword; as a name, write it `{{{keyword}}}`"),
            ));
        }
        self.eat(keyword)?;
        match keyword {
            "tr" => self.transition_declaration(),
            "pl" => self.place_declaration(),
            "lb" => self.label_declaration(),
            "net" => self.name("the net's name").map(|name| self.builder.net.name = name.text.into()),
            "nt" | "an" => {
                (0..3).try_for_each(|_| self.name("a note's name, 0 or 1, and its text").map(drop))
            }
            _ => {
                let first = self.name("a transition")?;
                Err(ParseError::unsupported(
                    line,
                    format!("`pr` gives transition {} a priority", Quoted(&first.text)),
                ))
            }
        }
    }

    fn place(&mut self, name: &Name) -> Result<PlaceId> {
        self.builder.find_place(&name.text).map_or_else(|| self.builder.new_place(&name.text, name.line), Ok)
    }

    fn transition(&mut self, name: &Name) -> Result<TransitionId> {
        if let Some(known) = self.builder.find_transition(&name.text) {
            return Ok(known);
        }
        let transition = self.builder.new_transition(&name.text, name.line)?;
        if name.text == SILENT && !name.is_braced {
            self.visible_tau = Some(transition);
        }
        Ok(transition)
    }

    fn label(&mut self, node: Node) -> Result<()> {
        let label = self.name("a label")?;
        syntax::set_label(&mut self.builder, node, &label);
        Ok(())
    }

    fn transition_declaration(&mut self) -> Result<()> {
        let name = self.name("a transition's name")?;
        let transition = self.transition(&name)?;
        let node = Node::Transition(transition);
        if self.eat(":")? {
            self.label(node)?;
        }
        if self.scanner.rest().starts_with(['[', ']']) {
            self.interval(transition)?;
        }
        self.arcs(node)
    }

    fn place_declaration(&mut self) -> Result<()> {
        let name = self.name("a place's name")?;
        let place = self.place(&name)?;
        if self.eat(":")? {
            if let Some(number) = self.lone_number() {
                let id = &name.text;
                let notice =
                    format!("`pl {id} : {number}` gives a caption; for tokens, write `pl {id} ({number})`");
                self.builder.notices.push(notice);
            }
            self.label(Node::Place(place))?;
        }
        if let Some(number) = self.lone_number() {
            let id = if name.is_braced { format!("{{{}}}", name.text) } else { name.text.to_string() };
            let example = format!("pl {id} ({number})");
            let cause = format!("a place's tokens go in round brackets: write {}", Quoted(&example));
            return Err(ParseError::at(name.line, cause));
        }
        if self.eat("(")? {
            let tokens = self.number(format_args!("the marking of {}", Quoted(&name.text)))?;
            self.builder.add_tokens(place, tokens, name.line)?;
            if !self.eat(")")? {
                return Err(self.expected("`)`"));
            }
        }
        self.arcs(Node::Place(place))
    }

    /// A number that is all that is left of a declaration, and so was surely meant as a marking.
    fn lone_number(&self) -> Option<&'a str> {
        let mut ahead = self.scanner.clone();
        let is_spacing = |c| matches!(c, ' ' | '\t' | '=' | '[' | ']');
        ahead.take_while(is_spacing);
        let number = ahead.take_while(is_word_char);
        ahead.take_while(is_spacing);
        ahead.skip_blanks().ok()?;
        let is_last = ahead.rest().is_empty() || KEYWORDS.contains(&ahead.peek_while(is_word_char));
        (is_last && is_digits(number) && !self.starts_line()).then_some(number)
    }

    fn label_declaration(&mut self) -> Result<()> {
        let Name { text, line, .. } = self.name("a place or a transition")?;
        match (self.builder.find_place(&text), self.builder.find_transition(&text)) {
            (Some(place), None) => self.label(Node::Place(place)),
            (None, Some(transition)) => self.label(Node::Transition(transition)),
            _ => Err(ParseError::at(
                line,
                format!("`lb` needs exactly one node called {} above it", Quoted(&text)),
            )),
        }
    }

    fn interval(&mut self, transition: TransitionId) -> Result<()> {
        let start = self.scanner.take(1);
        let line = self.scanner.line();
        let bounds = self.scanner.take_while(|c| !matches!(c, '[' | ']' | '\n'));
        let is_open = [start == "]", self.scanner.rest().starts_with('[')];
        let interval =
            bounds.split_once(',').and_then(|(low, high)| Interval::new(low.trim(), high.trim(), is_open));
        let is_ended = self.eat("[")? || self.eat("]")?;
        let (Some(mut interval), true) = (interval, is_ended) else {
            return Err(ParseError::at(line, "expected a time interval such as `[2,5]` or `[0,w[`"));
        };
        if self.builder.has_time_unit() {
            interval =
                self.intervals.get(&transition).map_or(interval, |earlier| earlier.intersect(interval));
            self.intervals.insert(transition, interval);
        }
        interval.apply(transition, &mut self.builder, line)
    }

    fn number(&mut self, what: std::fmt::Arguments) -> Result<Tokens> {
        let line = self.scanner.line();
        let rest = self.scanner.rest();
        let sign = usize::from(self.scanner.eat("-"));
        let text = &rest[..sign + self.peek_word().len()];
        if text.is_empty() {
            return Err(self.expected("a number"));
        }
        self.scanner.take(text.len() - sign);
        self.skip()?;
        syntax::count(text, line, what)
    }

    fn arcs(&mut self, node: Node) -> Result<()> {
        let mut has_inputs = false;
        while self.is_at_name() && (has_inputs || self.may_go_on(node)) {
            self.arc(node, true)?;
            has_inputs = true;
        }
        if !self.eat("->")? {
            return if has_inputs { Err(self.expected("`->`")) } else { Ok(()) };
        }
        while self.is_at_name() && self.may_go_on(node) {
            self.arc(node, false)?;
        }
        Ok(())
    }

    /// To Tina a line end is a space, so a mistyped keyword passes for one more output. Here a further
    /// line must be indented, or start with a name that cannot be such a slip.
    fn may_go_on(&self, node: Node) -> bool {
        let is_known = |word| match node {
            Node::Transition(_) => self.builder.find_place(word).is_some(),
            Node::Place(_) => self.builder.find_transition(word).is_some(),
        };
        let could_be_keyword = |word: &str| !word.is_empty() && word.chars().all(char::is_alphabetic);
        !self.starts_line()
            || self.scanner.is_indented()
            || !could_be_keyword(self.peek_word())
            || is_known(self.peek_word())
    }

    fn arc(&mut self, node: Node, is_input: bool) -> Result<()> {
        let name = self.name("a name")?;
        let (place, transition, is_to_transition) = match node {
            Node::Transition(transition) => (self.place(&name)?, transition, is_input),
            Node::Place(place) => (place, self.transition(&name)?, !is_input),
        };
        let sign = ARC_SIGNS.into_iter().find(|sign| self.scanner.eat(sign));
        let net = &self.builder.net;
        let ends = [net.place(place).id.as_str(), &net.transition(transition).id];
        let flow = syntax::flow(sign, is_to_transition, ends, name.line)?;
        let weight = match sign {
            Some(_) if flow == Flow::Reset => self.skip().map(|()| 1)?,
            Some(_) => self
                .skip()
                .and_then(|()| self.number(format_args!("the weight at {}", Quoted(&name.text))))?,
            None => 1,
        };
        self.builder.add_arc(transition, flow, place, weight, name.line)
    }
}
