//! One PNML net in the making.

use hashbrown::HashMap;

use super::arcs::{self, Arc, Kind};
use super::colours::{Amount, Colours, InscribedArc, check_labels, condition_label, sort_label};
use super::guards::guards;
use super::labels::{check_spelling, is_among, is_silent, label, position};
use super::pages::{Border, Pages};
use super::timing::{TIMED_TYPES, Times};
use super::{places, xor};
use crate::format::builder::{Builder, Flow, Node};
use crate::format::error::{ParseError, Quoted, Result, did_you_mean};
use crate::format::xml::Element;
use crate::format::{Loaded, ReadOptions};
use crate::net::TransitionId;

/// The types that editors give to nodes that behave as in a P/T net.
const PLAIN_PLACES: [&str; 5] = ["place", "normal", "discrete", "channel", "dot"];
const PLAIN_TRANSITIONS: [&str; 5] = ["transition", "normal", "discrete", "and", "immediate"];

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
    /// Yasper's XOR transitions.
    choices: Vec<TransitionId>,
    times: Times,
}

impl Draft {
    pub fn new(options: ReadOptions) -> Self {
        Self { builder: Builder::new(options), ..Self::default() }
    }

    /// Whether this child of a net or a page is one for [`Self::add`].
    pub fn is_part(element: &Element) -> bool {
        is_among(
            element.name(),
            &["place", "transition", "arc", "referencePlace", "referenceTransition", "declaration"],
        ) || arcs::is_arc(element)
            || (element.is("definition") && element.attribute("expression").is_some())
    }

    pub fn add(&mut self, part: &Element) -> Result<()> {
        if part.is("place") {
            self.add_place(part)
        } else if part.is("transition") {
            self.add_transition(part)
        } else if part.is("referencePlace") || part.is("referenceTransition") {
            self.add_reference(part)
        } else if part.is("declaration") {
            self.colours.declarations.push(part.clone());
            Ok(())
        } else if part.is("definition") {
            self.add_definition(part);
            Ok(())
        } else {
            self.add_arc(part)
        }
    }

    pub fn is_symmetric(&self) -> bool {
        self.colours.is_symmetric()
    }

    fn add_place(&mut self, element: &Element) -> Result<()> {
        let id = element.required("id")?;
        let line = element.line;
        let owner = format_args!("place {}", Quoted(id));
        check_labels(element, &["type", "hlinitialMarking"], owner)?;
        check_spelling(element, "initialMarking")?;
        if let Some((kind, line)) = label(element, "type").filter(|(kind, _)| !is_among(kind, &PLAIN_PLACES))
            && sort_label(element).is_none()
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
        let marking = places::marking(element, &mut self.colours, owner)?;
        self.colours.add_place(place, element, marking);
        if let Some((tokens, line)) = places::capacity(element, owner)? {
            self.builder.set_capacity(place, tokens, line);
        }
        let bound = label(element, "invariant").filter(|(bound, _)| !bound.ends_with("inf"));
        if bound.is_some() || element.child("colorinvariant").is_some() {
            self.builder.unsupported_time(line, format_args!("{owner} has an invariant on token ages"))?;
        }
        Ok(())
    }

    fn add_transition(&mut self, element: &Element) -> Result<()> {
        let id = element.required("id")?;
        let line = element.line;
        let owner = format_args!("transition {}", Quoted(id));
        check_labels(element, &[], owner)?;
        for guard in guards(element) {
            self.builder.check_guard(id, guard.text, guard.line)?;
        }
        self.check_unused(id, line)?;
        let transition = self.builder.new_transition(id, line)?;
        self.pages.note_transition();
        if let Some(condition) = condition_label(element) {
            self.colours.add_condition(transition, condition);
        }
        let node = self.builder.transition_mut(transition);
        node.position = position(element);
        if is_silent(element) {
            node.label = None;
        } else if let Some((name, _)) = label(element, "name").filter(|&(name, _)| name != id) {
            node.label = Some(name.to_owned());
        }
        match label(element, "type").filter(|(kind, _)| !is_among(kind, &PLAIN_TRANSITIONS)) {
            None => {}
            Some((kind, _)) if is_among(kind, &["xor"]) => self.choices.push(transition),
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
    fn add_definition(&mut self, element: &Element) {
        for name in ["id", "name"].into_iter().filter_map(|key| element.attribute(key)) {
            self.times.constants.define(name, element.attribute("expression").unwrap_or_default());
        }
    }

    fn add_reference(&mut self, element: &Element) -> Result<()> {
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

    fn add_arc(&mut self, element: &Element) -> Result<()> {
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
        for &flow in flows {
            match weight {
                Amount::Plain(weight) => self.builder.add_arc(transition, flow, place, weight, line)?,
                Amount::Coloured(_) => {
                    self.colours.add_arc(InscribedArc { transition, flow, place, weight, line })
                }
            }
        }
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
        if let Some(&choice) = self.choices.first()
            && self.colours.are_used()
        {
            let what = format!(
                "{} is an XOR transition in a coloured net",
                Quoted(&self.builder.net.transition(choice).id)
            );
            return Err(ParseError::unsupported(self.builder.transition_line(choice), what));
        }
        self.colours.finish(&mut self.builder)?;
        xor::expand(&self.choices, &mut self.builder)?;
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
}
