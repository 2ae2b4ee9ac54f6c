//! Reads GreatSPN's project files.

mod timing;

use std::fmt::Display;

use super::ReadOptions;
use super::builder::{Builder, Flow, Ignored};
use super::choice::Choice;
use super::constants::Constants;
use super::error::{ParseError, Quoted, Result};
use super::number::point;
use super::xml::{Element, Xml};
use crate::net::{Point, Tokens};

/// GreatSPN draws on a grid, on which a place is two units wide.
const PIXELS_PER_UNIT: f32 = 20.0;

/// Reads the `<project>` that has just been entered. An error in the XML ends the reading, while one in a net
/// only spoils that net.
pub(super) fn read(xml: &mut Xml, options: ReadOptions, choice: &mut Choice) -> Result<()> {
    while let Some(page) = xml.enter()? {
        if !page.is("gspn") {
            xml.skip()?;
            continue;
        }
        let name = page.attribute("name").unwrap_or_default();
        read_net(xml, name, options, choice)?;
    }
    Ok(())
}

/// A constant may follow the place that uses it, so the nodes are gathered first. The arcs are streamed.
fn read_net(xml: &mut Xml, name: &str, options: ReadOptions, choice: &mut Choice) -> Result<()> {
    let mut nodes = Vec::new();
    let mut next = xml.enter()?;
    while let Some(part) = next.take_if(|part| !part.is("edges")) {
        while let Some(node) = xml.enter()? {
            xml.skip()?;
            if part.is("nodes") {
                nodes.push(node);
            }
        }
        next = xml.enter()?;
    }
    let mut net = NetReader { builder: Builder::new(options), constants: constants(&nodes) };
    let mut outcome = nodes.iter().try_for_each(|node| net.add_node(node));
    while let Some(part) = next {
        if part.is("nodes") {
            outcome = Err(ParseError::at(part.line, "the <nodes> must come before the <edges>"));
        }
        xml.skim(|element| {
            if element.is("arc") && outcome.is_ok() {
                outcome = net.add_arc(element);
            }
        })?;
        next = xml.enter()?;
    }
    choice.offer("", name, || {
        outcome?;
        net.builder.net.name = name.to_owned();
        net.builder.finish()
    });
    Ok(())
}

fn constants(nodes: &[Element]) -> Constants {
    let mut constants = Constants::default();
    for node in nodes {
        match (node.name(), node.attribute("name"), node.attribute("value")) {
            ("constant", Some(name), Some(value)) => constants.define(name, value),
            ("template", Some(name), _) => constants.define_parameter(name),
            _ => {}
        }
    }
    constants
}

fn coloured(line: usize, evidence: impl Display) -> ParseError {
    let cause = format!(
        "this is a coloured net: {evidence}; export it from GreatSPN as PNML, which lsga unfolds, though that drops its times"
    );
    ParseError::at(line, cause)
}

fn given<'e>(element: &'e Element, name: &str) -> Option<&'e str> {
    element.attribute(name).filter(|value| !value.is_empty())
}

/// The file gives the top left corner.
fn centre(node: &Element, width: f32) -> Option<Point> {
    let corner = point(node.attribute("x"), node.attribute("y"), PIXELS_PER_UNIT)?;
    Some(Point { x: corner.x + width / 2.0 * PIXELS_PER_UNIT, y: corner.y + PIXELS_PER_UNIT })
}

struct NetReader {
    builder: Builder,
    constants: Constants,
}

impl NetReader {
    fn count(&mut self, expression: &str, line: usize, what: impl Display) -> Result<Tokens> {
        if expression.contains('<') && !expression.contains('#') {
            return Err(coloured(line, format!("{what} is {}", Quoted(expression))));
        }
        self.constants.count(expression, line, what)
    }

    fn add_node(&mut self, node: &Element) -> Result<()> {
        if !node.is("place") && !node.is("transition") {
            return Ok(());
        }
        let id = node.required("name")?;
        let line = node.line;
        let owner = format_args!("{} {}", node.name(), Quoted(id));
        let kind = node.attribute("type").unwrap_or_default();
        if kind.starts_with("CONT") {
            return Err(ParseError::unsupported(line, format!("{owner} is continuous")));
        }
        if let Some(domain) = given(node, "domain") {
            return Err(coloured(line, format!("{owner} has the colour domain {}", Quoted(domain))));
        }
        if node.is("place") {
            let marking = given(node, "marking").unwrap_or("0");
            let tokens = self.count(marking, line, format_args!("the marking of {owner}"))?;
            let place = self.builder.new_place(id, line)?;
            self.builder.place_mut(place).position = centre(node, 2.0);
            return self.builder.add_tokens(place, tokens, line);
        }
        self.builder.check_guard(id, given(node, "guard").unwrap_or_default(), line)?;
        let transition = self.builder.new_transition(id, line)?;
        self.builder.transition_mut(transition).position =
            centre(node, if kind == "IMM" { 0.3 } else { 0.9 });
        if self.builder.has_time_unit() {
            return self.builder.set_timing(transition, timing::timing(node, &mut self.constants)?, line);
        }
        self.builder.ignore(Ignored::Rates);
        if kind != "IMM" {
            self.builder.ignore(Ignored::Timing);
            return Ok(());
        }
        let priority = given(node, "priority").unwrap_or("1");
        let priority = self.count(priority, line, format_args!("the priority of {owner}"))?;
        self.builder.set_priority(transition, priority, line)
    }

    fn add_arc(&mut self, arc: &Element) -> Result<()> {
        let tail = arc.required("tail")?;
        let head = arc.required("head")?;
        let line = arc.line;
        let owner = format_args!("the arc from {} to {}", Quoted(tail), Quoted(head));
        // GreatSPN wrote `type` for `kind` before file version 110, and `multiplicity` for `mult` before 120.
        let kind =
            given(arc, "kind").or_else(|| given(arc, "type")).map_or_else(|| arc.required("kind"), Ok)?;
        let weight = given(arc, "mult").or_else(|| given(arc, "multiplicity")).unwrap_or("1");
        let (place, transition, flow) = match kind {
            "INPUT" => (tail, head, Flow::Consume),
            "OUTPUT" => (head, tail, Flow::Produce),
            "INHIBITOR" => (tail, head, Flow::Inhibit),
            kind => {
                return Err(ParseError::unsupported(
                    line,
                    format!("{owner} is of the unknown kind {}", Quoted(kind)),
                ));
            }
        };
        let place = self.builder.declared_place(place, line)?;
        let transition = self.builder.declared_transition(transition, line)?;
        let weight = self.count(weight, line, format_args!("the weight of {owner}"))?;
        self.builder.add_arc(transition, flow, place, weight, line)
    }
}
