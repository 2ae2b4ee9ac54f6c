//! Reads `.ndr`, in which Tina's editor saves a net with its coordinates.
//!
//! Each line is a kind and its fields. An anchor, such as `nw`, says where a caption goes.

use super::syntax::{self, ARC_SIGNS, Interval, Name};
use crate::format::builder::{Builder, Flow, Node};
use crate::format::error::{ParseError, Quoted, Result, did_you_mean};
use crate::format::number::point;
use crate::format::scanner::{Scanner, is_blank};
use crate::format::{Loaded, ReadOptions};
use crate::net::Point;

const ANCHORS: [&str; 9] = ["n", "ne", "e", "se", "s", "sw", "w", "nw", "c"];

/// Whether the text starts with a node or a note at some coordinates.
pub fn is_drawing(text: &str) -> bool {
    let mut words = text.split(is_blank).filter(|word| !word.is_empty());
    matches!(words.next(), Some("p" | "t" | "n" | "a")) && point(words.next(), words.next(), 1.0).is_some()
}

pub fn read(scanner: Scanner, options: ReadOptions) -> Result<Loaded> {
    let mut scanner = scanner.with_comments(&[("#", "\n")])?;
    let mut builder = Builder::new(options);
    let mut edges = Vec::new();
    let mut is_named = false;
    while !scanner.rest().is_empty() {
        let line = scanner.line();
        let kind = scanner.take_while(|c| !is_blank(c));
        let fields = fields(&mut scanner)?;
        match kind {
            "p" => place(&mut builder, &fields, line)?,
            "t" => transition(&mut builder, &fields, line)?,
            "e" => edges.push((fields, line)),
            "h" => {
                builder.net.name = fields.first().map(|name| name.text.to_string()).unwrap_or_default();
                is_named = true;
            }
            // A note, which some files call an annotation.
            "n" | "a" => {}
            _ => {
                let cause =
                    format!("expected `p`, `t`, `e`, `n` or `h` to start a line, found {}", Quoted(kind));
                return Err(ParseError::at(line, cause));
            }
        }
        scanner.skip_blanks()?;
    }
    for (fields, line) in edges {
        edge(&mut builder, &fields, line)?;
    }
    if !is_named {
        builder
            .notices
            .push("the drawing lacks the `h` line that ends one, so it may be truncated".to_owned());
    }
    builder.finish()
}

/// The rest of the line. A name in braces may go on over several.
fn fields<'a>(scanner: &mut Scanner<'a>) -> Result<Vec<Name<'a>>> {
    let mut fields = Vec::new();
    loop {
        scanner.take_while(|c| is_blank(c) && c != '\n');
        let line = scanner.line();
        let is_braced = scanner.eat("{");
        let text =
            if is_braced { syntax::braced(scanner)? } else { scanner.take_while(|c| !is_blank(c)).into() };
        if text.is_empty() && !is_braced {
            return Ok(fields);
        }
        fields.push(Name { text, is_braced, line });
    }
}

fn are_anchors<'a>(fields: impl IntoIterator<Item = &'a Name<'a>>) -> bool {
    fields.into_iter().all(|field| ANCHORS.contains(&&*field.text))
}

fn malformed(line: usize, form: &str) -> ParseError {
    ParseError::at(line, format!("expected a line of the form `{form}`"))
}

fn position(x: &Name, y: &Name) -> Option<Point> {
    point(Some(&x.text), Some(&y.text), 1.0)
}

/// An edge names its ends alone, so a place and a transition cannot share a name.
fn check_unused(builder: &Builder, name: &Name) -> Result<()> {
    match builder.find(&name.text).next() {
        Some(Node::Place(_)) => Err(ParseError::duplicate(name.line, "place", &name.text)),
        Some(Node::Transition(_)) => Err(ParseError::duplicate(name.line, "transition", &name.text)),
        None => Ok(()),
    }
}

fn place(builder: &mut Builder, fields: &[Name], line: usize) -> Result<()> {
    let label = match fields {
        [_, _, _, _, anchor] if are_anchors([anchor]) => None,
        [_, _, _, _, first, label, last] if are_anchors([first, last]) => Some(label),
        _ => return Err(malformed(line, "p X Y NAME MARKING ANCHOR [LABEL ANCHOR]")),
    };
    let name = &fields[2];
    check_unused(builder, name)?;
    let place = builder.new_place(&name.text, line)?;
    builder.place_mut(place).position = position(&fields[0], &fields[1]);
    if let Some(label) = label {
        syntax::set_label(builder, Node::Place(place), label);
    }
    let tokens = syntax::count(&fields[3].text, line, format_args!("the marking of {}", Quoted(&name.text)))?;
    builder.add_tokens(place, tokens, line)
}

fn transition(builder: &mut Builder, fields: &[Name], line: usize) -> Result<()> {
    let (bounds, label) = match fields {
        [_, _, _, low, high, anchor] if are_anchors([anchor]) => ([low, high], None),
        [_, _, _, first, low, high, second, label, last] if are_anchors([first, second, last]) => {
            ([low, high], Some(label))
        }
        _ => return Err(malformed(line, "t X Y NAME [ANCHOR] EARLIEST LATEST ANCHOR [LABEL ANCHOR]")),
    };
    let name = &fields[2];
    check_unused(builder, name)?;
    let transition = builder.new_transition(&name.text, line)?;
    builder.transition_mut(transition).position = position(&fields[0], &fields[1]);
    if let Some(label) = label {
        syntax::set_label(builder, Node::Transition(transition), label);
    }
    // A minus sign marks a bound that the interval leaves out.
    let is_open = bounds.map(|bound| bound.text.starts_with('-'));
    let [low, high] = bounds.map(|bound| bound.text.strip_prefix('-').unwrap_or(&bound.text));
    let interval = Interval::new(low, high, is_open).ok_or_else(|| {
        ParseError::at(line, format!("expected the times of {}, such as `2 5` or `0 w`", Quoted(&name.text)))
    })?;
    interval.apply(transition, builder, line)
}

fn edge(builder: &mut Builder, fields: &[Name], line: usize) -> Result<()> {
    let (ends, weight) = match fields {
        // A curved edge has an angle and a radius after each end.
        [source, target, weight, anchor] | [source, _, _, target, _, _, weight, anchor]
            if are_anchors([anchor]) =>
        {
            ([&*source.text, &*target.text], &*weight.text)
        }
        _ => return Err(malformed(line, "e SOURCE [ANGLE RADIUS] TARGET [ANGLE RADIUS] WEIGHT ANCHOR")),
    };
    let owner = format_args!("the arc from {} to {}", Quoted(ends[0]), Quoted(ends[1]));
    let (place, transition, is_to_transition) =
        match (node(builder, ends[0], line)?, node(builder, ends[1], line)?) {
            (Node::Place(place), Node::Transition(transition)) => (place, transition, true),
            (Node::Transition(transition), Node::Place(place)) => (place, transition, false),
            (Node::Place(_), Node::Place(_)) => {
                return Err(ParseError::at(line, format!("{owner} joins two places")));
            }
            (Node::Transition(_), Node::Transition(_)) => {
                return Err(ParseError::unsupported(
                    line,
                    format!("{owner} gives one transition priority over another"),
                ));
            }
        };
    let sign = ARC_SIGNS.into_iter().find(|sign| weight.starts_with(sign));
    let flow = syntax::flow(sign, is_to_transition, ends, line)?;
    let weight = match flow {
        Flow::Reset => 1,
        _ => syntax::count(&weight[sign.map_or(0, str::len)..], line, format_args!("the weight of {owner}"))?,
    };
    builder.add_arc(transition, flow, place, weight, line)
}

fn node(builder: &Builder, id: &str, line: usize) -> Result<Node> {
    builder.find(id).next().ok_or_else(|| {
        let hint = did_you_mean(id, builder.ids());
        ParseError::at(line, format!("no place or transition is called {}{hint}", Quoted(id)))
    })
}
