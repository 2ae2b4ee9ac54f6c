//! Gathers a net's colours while it is read, since only its end shows whether it needs unfolding.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use hashbrown::HashMap;

use super::guards::{expressions, is_guard};
use super::labels::content;
use super::symmetric::Compiler;
use crate::format::builder::{Builder, Flow};
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::number::{count, sum};
use crate::format::unfold::sorts::{DOT, SortId, Value};
use crate::format::unfold::terms::{Counts, Multiset, Term};
use crate::format::unfold::{ColouredArc, ColouredNet, ColouredPlace, ColouredTransition, unfold};
use crate::format::xml::Element;
use crate::net::{PlaceId, Tokens, TransitionId};

/// A marking or the weight of an arc.
#[derive(Debug, Clone, Copy)]
pub enum Amount {
    Plain(Tokens),
    /// An index into [`Colours::inscriptions`].
    Coloured(usize),
}

enum Inscription {
    /// A label of a symmetric net.
    Term(Element),
    /// PIPE's count for each token colour, and their total.
    List(Counts, Tokens),
}

struct PlaceColours {
    sort: Option<Box<Element>>,
    marking: Amount,
    line: usize,
}

#[derive(Default)]
pub struct Colours {
    pub declarations: Vec<Element>,
    /// Whether a place or an arc has a label of a symmetric net.
    is_symmetric: bool,
    /// PIPE's colours that some count uses, each with its position in the order of first use.
    token_colours: HashMap<String, Value>,
    inscriptions: Vec<Inscription>,
    places: Vec<PlaceColours>,
    conditions: BTreeMap<TransitionId, Element>,
    arcs: Vec<InscribedArc>,
}

/// An arc that waits for the end of the net, since its weight has colours.
pub struct InscribedArc {
    pub transition: TransitionId,
    pub flow: Flow,
    pub place: PlaceId,
    pub weight: Amount,
    pub line: usize,
}

impl Colours {
    pub fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }

    /// Whether the net will be unfolded.
    pub fn are_used(&self) -> bool {
        self.is_symmetric || self.token_colours.len() > 1
    }

    /// A number, or PIPE's list of colours and counts, as in `Default,1,Red,0`.
    pub fn count(&mut self, text: &str, line: usize, what: impl Display) -> Result<Amount> {
        if !is_colour_list(text) {
            return count(text, line, what).map(Amount::Plain);
        }
        let (listed, total) = read_list(text, line, what)?;
        let mut counts = Vec::new();
        for (name, tokens) in listed {
            let next = self.token_colours.len() as Value;
            counts.push((*self.token_colours.entry_ref(name).or_insert(next), tokens));
        }
        Ok(self.keep(Inscription::List(counts, total)))
    }

    /// The `<hlinitialMarking>` or `<hlinscription>` of a node.
    pub fn term(&mut self, node: &Element, name: &str) -> Option<Amount> {
        let label = high_level_label(node, name)?;
        self.is_symmetric = true;
        Some(self.keep(Inscription::Term(label.clone())))
    }

    fn keep(&mut self, inscription: Inscription) -> Amount {
        self.inscriptions.push(inscription);
        Amount::Coloured(self.inscriptions.len() - 1)
    }

    /// Every place must be added, and may be added again.
    pub fn add_place(&mut self, place: PlaceId, element: &Element, marking: Amount) {
        let sort = sort_label(element).filter(|label| content(label) != "dot").cloned().map(Box::new);
        self.is_symmetric |= sort.is_some();
        let colours = PlaceColours { sort, marking, line: element.line };
        match self.places.get_mut(place.index()) {
            Some(known) => *known = colours,
            None => self.places.push(colours),
        }
    }

    pub fn add_condition(&mut self, transition: TransitionId, label: &Element) {
        self.conditions.insert(transition, label.clone());
    }

    pub fn add_arc(&mut self, arc: InscribedArc) {
        self.arcs.push(arc);
    }

    /// Gives the builder's nodes their tokens and remaining arcs, and unfolds them if there are several colours.
    pub fn finish(self, builder: &mut Builder) -> Result<()> {
        if !self.is_symmetric {
            for (&transition, label) in &self.conditions {
                let id = builder.net.transition(transition).id.clone();
                expressions(label)
                    .into_iter()
                    .try_for_each(|text| builder.check_guard(&id, text, label.line))?;
            }
        }
        if self.are_used() {
            return unfold(&self.coloured_net(builder)?, builder);
        }
        let total = |amount| match amount {
            Amount::Plain(tokens) => tokens,
            Amount::Coloured(index) => match self.inscriptions[index] {
                Inscription::List(_, total) => total,
                Inscription::Term(_) => unreachable!("a term makes the net symmetric"),
            },
        };
        for (place, colours) in builder.net.places.iter_mut().zip(&self.places) {
            place.tokens = total(colours.marking);
        }
        for &InscribedArc { transition, flow, place, weight, line } in &self.arcs {
            builder.add_arc(transition, flow, place, total(weight), line)?;
        }
        Ok(())
    }

    fn coloured_net(&self, builder: &Builder) -> Result<ColouredNet> {
        let mut compiler = Compiler::new(&self.declarations)?;
        let mut names: Vec<_> = self.token_colours.iter().collect();
        names.sort_unstable_by_key(|&(_, position)| position);
        let untyped = match self.is_symmetric {
            true => DOT,
            false => compiler.sorts.enumeration(names.into_iter().map(|(name, _)| name.clone()).collect()),
        };
        let mut reader = AmountReader { colours: self, builder, compiler, untyped };

        let mut places = Vec::new();
        for (id, place) in builder.net.place_ids().zip(&self.places) {
            let sort = place.sort.as_ref().map_or(Ok(untyped), |label| reader.compiler.place_sort(label))?;
            places.push(ColouredPlace { sort, marking: reader.marking(id, sort, place)?, line: place.line });
        }
        let mut transitions = Vec::new();
        for id in builder.net.transition_ids() {
            let guard = match self.conditions.get(&id) {
                Some(label) if self.is_symmetric => reader.compiler.guard(label)?,
                _ => Term::Constant(1),
            };
            let line = builder.transition_line(id);
            let arcs = builder.arcs(id).into_iter().map(|(flow, place, weight)| {
                reader.arc(flow, place, places[place.index()].sort, Amount::Plain(weight), line)
            });
            transitions.push(ColouredTransition { guard, arcs: arcs.collect::<Result<_>>()?, line });
        }
        for &InscribedArc { transition, flow, place, weight, line } in &self.arcs {
            let arc = reader.arc(flow, place, places[place.index()].sort, weight, line)?;
            transitions[transition.index()].arcs.push(arc);
        }
        let Compiler { sorts, variables, .. } = reader.compiler;
        Ok(ColouredNet { sorts, variables, places, transitions })
    }
}

/// Turns the amounts of a coloured net into multisets.
struct AmountReader<'a> {
    colours: &'a Colours,
    builder: &'a Builder,
    compiler: Compiler<'a>,
    /// The sort of a place that names none, and the only one that plain numbers and PIPE's lists fit.
    untyped: SortId,
}

impl AmountReader<'_> {
    fn tokens(&mut self, place: PlaceId, sort: SortId, amount: Amount, line: usize) -> Result<Multiset> {
        let colours = self.colours;
        let unspecified = || {
            let id = Quoted(&self.builder.net.place(place).id);
            ParseError::at(line, format!("the colours of the tokens for place {id} are not given here"))
        };
        match amount {
            Amount::Plain(0) => Ok(Multiset::Sum(Vec::new())),
            Amount::Plain(tokens) if sort == DOT => Ok(Multiset::of(tokens, 0)),
            Amount::Plain(tokens) => match colours.token_colours.get("Default") {
                Some(&colour) if sort == self.untyped => Ok(Multiset::of(tokens, colour)),
                _ => Err(unspecified()),
            },
            Amount::Coloured(index) => match &colours.inscriptions[index] {
                Inscription::Term(label) => self.compiler.tokens(label, sort),
                Inscription::List(..) if colours.is_symmetric => Err(unspecified()),
                Inscription::List(counts, _) => Ok(Multiset::Sum(
                    counts.iter().map(|&(colour, tokens)| Multiset::of(tokens, colour)).collect(),
                )),
            },
        }
    }

    fn marking(&mut self, id: PlaceId, sort: SortId, place: &PlaceColours) -> Result<Multiset> {
        let marking = self.tokens(id, sort, place.marking, place.line)?;
        let mut variables = BTreeSet::new();
        marking.collect_variables(&mut variables);
        if !variables.is_empty() {
            let id = Quoted(&self.builder.net.place(id).id);
            return Err(ParseError::at(place.line, format!("the marking of place {id} has a variable")));
        }
        Ok(marking)
    }

    fn arc(
        &mut self,
        flow: Flow,
        place: PlaceId,
        sort: SortId,
        weight: Amount,
        line: usize,
    ) -> Result<ColouredArc> {
        let tokens = match (flow, weight) {
            (Flow::Reset, _) | (Flow::Inhibit, Amount::Plain(1)) => None,
            (Flow::Inhibit, Amount::Plain(_)) if sort != DOT => {
                let id = Quoted(&self.builder.net.place(place).id);
                let what = format!("an inhibitor arc with a weight counts the tokens of all colours in {id}");
                return Err(ParseError::unsupported(line, what));
            }
            _ => Some(self.tokens(place, sort, weight, line)?),
        };
        Ok(ColouredArc { flow, place, tokens })
    }
}

/// A colour has a letter in its name, which tells the list from `1,000`.
pub fn is_colour_list(text: &str) -> bool {
    text.split_once(',').is_some_and(|(colour, _)| colour.contains(char::is_alphabetic))
}

/// The colours that have tokens in PIPE's list, and their total.
pub fn read_list(text: &str, line: usize, what: impl Display) -> Result<(Vec<(&str, Tokens)>, Tokens)> {
    let mut fields = text.split(',').map(str::trim);
    let mut counts = Vec::new();
    let mut total = 0;
    while let Some(colour) = fields.next() {
        let tokens = count(fields.next().unwrap_or(text), line, &what)?;
        total = sum(total, tokens, line, &what)?;
        if tokens > 0 {
            counts.push((colour, tokens));
        }
    }
    Ok((counts, total))
}

/// A place's `<type>`, if it is a sort and not an editor's kind of place.
pub fn sort_label(place: &Element) -> Option<&Element> {
    place.child("type").filter(|label| label.child("structure").is_some())
}

/// A transition's guard, if it is a term.
pub fn condition_label(transition: &Element) -> Option<&Element> {
    let label = transition.child("condition")?;
    label.child("structure").is_some_and(|structure| !structure.children.is_empty()).then_some(label)
}

/// None if the label only says again, in TAPAAL's black `dot` tokens, what the node's own attribute says.
fn high_level_label<'e>(node: &'e Element, name: &str) -> Option<&'e Element> {
    let label = node.child(name)?;
    let plain = node.attribute("initialMarking").or_else(|| node.attribute("weight"));
    let dots = content(label).trim_matches(['(', ')']).strip_suffix("'dot");
    (plain.is_none() || dots != plain).then_some(label)
}

/// Refuses a node with a high-level label other than the standard's, which are `known`.
pub fn check_labels(node: &Element, known: &[&str], owner: impl Display) -> Result<()> {
    for name in known {
        if let Some(second) = node.children.iter().filter(|label| label.is(name)).nth(1) {
            return Err(ParseError::at(second.line, format!("{owner} has a second <{name}>")));
        }
    }
    let is_high_level = |label: &&Element| {
        label.is("hlinitialMarking") || label.is("hlinscription") || label.child("structure").is_some()
    };
    let is_judged_elsewhere = |label: &Element| {
        label.is("toolspecific")
            || known.iter().any(|name| label.is(name))
            || (node.is("transition") && is_guard(label))
    };
    match node.children.iter().filter(|label| !is_judged_elsewhere(label)).find(is_high_level) {
        Some(label) => {
            Err(ParseError::coloured(label.line, format!("{owner} has a high-level <{}>", label.name())))
        }
        None => Ok(()),
    }
}
