//! One PNML net in the making.

use hashbrown::HashMap;

use super::arcs::{self, Arc, Kind};
use super::guards::guards;
use super::labels::{
    Colours, check_spelling, check_uncoloured, is_among, is_silent, label, numeric_label, position, tool_data,
};
use super::pages::{Border, Pages};
use super::timing::{TIMED_TYPES, Times};
use crate::format::builder::{Builder, Flow, Node};
use crate::format::error::{ParseError, Quoted, Result, did_you_mean, some_of};
use crate::format::number::count;
use crate::format::xml::Element;
use crate::format::{Loaded, ReadOptions};
use crate::net::{TransitionId, bag};

/// The types that editors give to nodes that behave as in a P/T net.
const PLAIN_PLACES: [&str; 5] = ["place", "normal", "discrete", "channel", "dot"];
const PLAIN_TRANSITIONS: [&str; 5] = ["transition", "normal", "discrete", "and", "immediate"];
const MAX_XOR_PAIRS: usize = 1024;

struct Reference {
    id: String,
    target: String,
    is_place: bool,
    line: usize,
    node: Option<Node>,
}

#[derive(Default)]
pub struct Draft {
    pub builder: Builder,
    pub pages: Pages,
    colours: Colours,
    references: Vec<Reference>,
    reference_index: HashMap<String, usize>,
    /// Arcs whose source or target had not been seen.
    waiting_arcs: Vec<(Box<str>, Box<str>, Arc)>,
    /// Yasper's XOR transitions, with their lines.
    choices: Vec<(TransitionId, usize)>,
    times: Times,
}

impl Draft {
    pub fn new(options: ReadOptions) -> Self {
        Self { builder: Builder::new(options), ..Self::default() }
    }

    pub fn add_place(&mut self, element: &Element) -> Result<()> {
        let id = element.required("id")?;
        let line = element.line;
        let owner = format_args!("place {}", Quoted(id));
        check_uncoloured(element, owner)?;
        check_spelling(element, "initialMarking")?;
        if let Some((kind, line)) = label(element, "type").filter(|(kind, _)| !is_among(kind, &PLAIN_PLACES))
        {
            return Err(ParseError::unsupported(
                line,
                format!("{owner} has the type or colour set {}", Quoted(kind)),
            ));
        }
        let place = match self.builder.find_place(id).map(|place| (place, self.pages.repeat(place, line))) {
            Some((_, Some(Border::Copy))) => return Ok(()),
            Some((place, Some(Border::Original))) => place,
            _ => {
                self.check_unused(id, line)?;
                self.builder.new_place(id, line)?
            }
        };
        self.pages.note_place(place);
        self.builder.set_place_name(place, label(element, "name").map_or("", |(name, _)| name));
        self.builder.place_mut(place).position = position(element);
        self.builder.place_mut(place).tokens =
            match numeric_label(element, &["initialMarking", "marking"], owner)? {
                Some((text, line)) => {
                    self.colours.count(text, line, format_args!("the marking of {owner}"))?
                }
                None => 0,
            };
        let capacity = numeric_label(element, &["capacity"], owner)?;
        if let Some((text, line)) =
            capacity.or_else(|| tool_data(element).find_map(|data| label(data, "capacity")))
        {
            // PIPE writes 0 for no capacity.
            match count(text, line, format_args!("the capacity of {owner}"))? {
                0 => {}
                capacity => self.builder.set_capacity(place, capacity, line),
            }
        }
        let bound = label(element, "invariant").filter(|(bound, _)| !bound.ends_with("inf"));
        if bound.is_some() || element.child("colorinvariant").is_some() {
            self.builder.unsupported_time(line, format_args!("{owner} has an invariant on token ages"))?;
        }
        Ok(())
    }

    pub fn add_transition(&mut self, element: &Element) -> Result<()> {
        let id = element.required("id")?;
        let line = element.line;
        let owner = format_args!("transition {}", Quoted(id));
        check_uncoloured(element, owner)?;
        for guard in guards(element) {
            self.builder.check_guard(id, guard.text, guard.line)?;
        }
        self.check_unused(id, line)?;
        let transition = self.builder.new_transition(id, line)?;
        self.pages.note_transition();
        let node = self.builder.transition_mut(transition);
        node.position = position(element);
        if is_silent(element) {
            node.label = None;
        } else if let Some((name, _)) = label(element, "name").filter(|&(name, _)| name != id) {
            node.label = Some(name.to_owned());
        }
        match label(element, "type").filter(|(kind, _)| !is_among(kind, &PLAIN_TRANSITIONS)) {
            None => {}
            Some((kind, _)) if is_among(kind, &["xor"]) => self.choices.push((transition, line)),
            Some((kind, _)) if is_among(kind, &TIMED_TYPES) => {}
            Some((kind, line)) => {
                return Err(ParseError::unsupported(
                    line,
                    format!("{owner} is of the unknown type {}", Quoted(kind)),
                ));
            }
        }
        self.times.add_transition(transition, element, &mut self.builder)
    }

    /// One of PIPE's rate parameters.
    pub fn add_definition(&mut self, element: &Element) -> Result<()> {
        for name in ["id", "name"].into_iter().filter_map(|key| element.attribute(key)) {
            self.times.constants.define(name, element.attribute("expression").unwrap_or_default());
        }
        Ok(())
    }

    pub fn add_reference(&mut self, element: &Element) -> Result<()> {
        let id = element.required("id")?.to_owned();
        let target = element.required("ref")?.to_owned();
        let line = element.line;
        self.check_unused(&id, line)?;
        self.reference_index.insert(id.clone(), self.references.len());
        self.references.push(Reference {
            id,
            target,
            is_place: element.is("referencePlace"),
            line,
            node: None,
        });
        Ok(())
    }

    pub fn add_arc(&mut self, element: &Element) -> Result<()> {
        let arc = arcs::read(element, &mut self.colours, &mut self.builder)?;
        let source = element.required("source")?;
        let target = element.required("target")?;
        match element.attribute("transition") {
            // TAPAAL's transport arc goes from place to place, through a transition.
            Some(via) => {
                self.connect_or_wait(source, via, arc).and_then(|()| self.connect_or_wait(via, target, arc))
            }
            None => self.connect_or_wait(source, target, arc),
        }
    }

    fn check_unused(&self, id: &str, line: usize) -> Result<()> {
        let kind = match self.node(id) {
            _ if self.reference_index.contains_key(id) => "reference",
            Some(Node::Place(_)) => "place",
            Some(Node::Transition(_)) => "transition",
            None => return Ok(()),
        };
        Err(ParseError::duplicate(line, kind, id))
    }

    fn node(&self, id: &str) -> Option<Node> {
        self.builder.find(id).next().or_else(|| self.references[*self.reference_index.get(id)?].node)
    }

    fn connect_or_wait(&mut self, source: &str, target: &str, arc: Arc) -> Result<()> {
        if !self.connect(source, target, arc)? {
            self.waiting_arcs.push((source.into(), target.into(), arc));
        }
        Ok(())
    }

    /// Adds the arc if both its ends are known.
    fn connect(&mut self, source: &str, target: &str, Arc { kind, weight, line }: Arc) -> Result<bool> {
        let (place, transition, flow) = match (self.node(source), self.node(target)) {
            (Some(Node::Place(p)), Some(Node::Transition(t))) => (p, t, Flow::Consume),
            (Some(Node::Transition(t)), Some(Node::Place(p))) => (p, t, Flow::Produce),
            (Some(end), Some(_)) => {
                let kinds = if matches!(end, Node::Place(_)) { "places" } else { "transitions" };
                let source = Quoted(source);
                let target = Quoted(target);
                return Err(ParseError::at(
                    line,
                    format!("the arc from {source} to {target} joins two {kinds}"),
                ));
            }
            _ => return Ok(false),
        };
        let flows: &[Flow] = match kind {
            Kind::Normal => &[flow],
            // Yasper draws these from the transition, and others towards it.
            Kind::Read => &[Flow::Read],
            Kind::Inhibitor => &[Flow::Inhibit],
            Kind::Reset => &[Flow::Reset],
            Kind::Double => &[Flow::Consume, Flow::Produce],
        };
        flows.iter().try_for_each(|&flow| self.builder.add_arc(transition, flow, place, weight, line))?;
        Ok(true)
    }

    pub fn finish(mut self) -> Result<Loaded> {
        self.times.finish(&mut self.builder)?;
        self.resolve_references()?;
        for (source, target, arc) in std::mem::take(&mut self.waiting_arcs) {
            if !self.connect(&source, &target, arc)? {
                let missing = if self.node(&source).is_none() { &source } else { &target };
                let owner = format!("the arc from {} to {}", Quoted(&source), Quoted(&target));
                return Err(self.leads_nowhere(&owner, missing, arc.line));
            }
        }
        self.pages.flatten(&mut self.builder)?;
        self.expand_choices()?;
        self.builder.finish()
    }

    fn leads_nowhere(&self, owner: &str, missing: &str, line: usize) -> ParseError {
        let hint = did_you_mean(missing, self.builder.ids());
        ParseError::at(
            line,
            format!("{owner} leads nowhere: no place or transition has the id {}{hint}", Quoted(missing)),
        )
    }

    /// Settles each chain of references as a whole, so that long chains take linear time.
    fn resolve_references(&mut self) -> Result<()> {
        for first in 0..self.references.len() {
            let mut chain = vec![first];
            let mut last = first;
            let node = loop {
                let Reference { id, target, line, .. } = &self.references[last];
                if let Some(node) = self.node(target) {
                    break node;
                }
                let Some(&next) = self.reference_index.get(target) else {
                    return Err(self.leads_nowhere(&format!("the reference {}", Quoted(id)), target, *line));
                };
                if chain.len() > self.references.len() {
                    return Err(ParseError::at(
                        *line,
                        format!("the reference {} is part of a cycle", Quoted(id)),
                    ));
                }
                chain.push(next);
                last = next;
            };
            for index in chain {
                let reference = &mut self.references[index];
                if reference.is_place != matches!(node, Node::Place(_)) {
                    let cause =
                        format!("the reference {} leads to the other kind of node", Quoted(&reference.id));
                    return Err(ParseError::at(reference.line, cause));
                }
                reference.node = Some(node);
            }
        }
        Ok(())
    }

    /// An XOR transition takes from one of its inputs and gives to one of its outputs.
    fn expand_choices(&mut self) -> Result<()> {
        let mut expanded = Vec::new();
        for &(choice, line) in &self.choices {
            let original = self.builder.net.transition(choice).clone();
            let [inputs, outputs] = [&original.pre, &original.post].map(|side| bag(side.iter().copied()));
            if inputs.is_empty() || outputs.is_empty() {
                let what = format!("the XOR transition {} lacks an input or an output", Quoted(&original.id));
                return Err(ParseError::at(line, what));
            }
            let pairs = inputs.len().saturating_mul(outputs.len());
            if pairs == 1 {
                continue;
            }
            if pairs > MAX_XOR_PAIRS {
                let id = Quoted(&original.id);
                return Err(ParseError::at(
                    line,
                    format!("the XOR transition {id} has more than {MAX_XOR_PAIRS} ways to fire"),
                ));
            }
            let mut tests = self.builder.arcs(choice);
            tests.retain(|(flow, ..)| !matches!(flow, Flow::Consume | Flow::Produce));
            let ways = inputs.iter().flat_map(|input| outputs.iter().map(move |output| (input, output)));
            for (number, (input, output)) in (1..).zip(ways) {
                let id = self.builder.unused_id(&format!("{}_{number}", original.id));
                let way = self.builder.new_transition(&id, line)?;
                self.builder.transition_mut(way).label.clone_from(&original.label);
                self.builder.transition_mut(way).position = original.position;
                self.builder.transition_mut(way).timing = original.timing;
                for &(flow, place, weight) in &tests {
                    self.builder.add_arc(way, flow, place, weight, line)?;
                }
                self.builder.add_arc(way, Flow::Consume, input.0, input.1, line)?;
                self.builder.add_arc(way, Flow::Produce, output.0, output.1, line)?;
            }
            self.builder.drop_transition(choice);
            expanded.push(original.id);
        }
        if !expanded.is_empty() {
            let ids = some_of(expanded.iter().map(String::as_str), 3);
            self.builder
                .notices
                .push(format!("each XOR became a transition for each pair of an input and an output: {ids}"));
        }
        Ok(())
    }
}
