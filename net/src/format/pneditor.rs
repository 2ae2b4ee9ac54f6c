//! Reads PNEditor's `.pflow` files, and Petriflow, which grew out of them.
//!
//! They say in child elements what PNML says in attributes, so each node is respelled and read as PNML.

use super::ReadOptions;
use super::choice::Choice;
use super::error::{ParseError, Quoted, Result, some_of};
use super::pnml::Draft;
use super::recognise::not_a_net;
use super::xml::{Element, Xml};

/// For each kind of node, PNML's attribute for each of its fields. Of two for one attribute, the later counts.
const PLACE: &[(&str, &str)] = &[
    ("id", "id"),
    ("title", "name"),
    ("label", "name"),
    ("x", "positionX"),
    ("y", "positionY"),
    ("tokens", "initialMarking"),
    ("tokenLimit", "capacity"),
];
const TRANSITION: &[(&str, &str)] =
    &[("id", "id"), ("title", "name"), ("label", "name"), ("x", "positionX"), ("y", "positionY")];
const ARC: &[(&str, &str)] =
    &[("sourceId", "source"), ("destinationId", "target"), ("type", "type"), ("multiplicity", "weight")];
const REFERENCE: &[(&str, &str)] = &[("id", "id"), ("connectedPlaceId", "ref")];

/// Reads the document whose root has just been entered.
pub(super) fn read(xml: &mut Xml, root: &Element, options: ReadOptions, choice: &mut Choice) -> Result<()> {
    let mut reader = Reader { draft: Draft::new(options), ..Reader::default() };
    reader.read_subnet(xml, true)?;
    let Reader { mut draft, id, title, static_places, has_nodes, has_data } = reader;
    if !has_nodes {
        return Err(not_a_net(root));
    }
    if has_data {
        draft.builder.notices.push("ignored: Petriflow's data fields, and the actions on them".to_owned());
    }
    if !static_places.is_empty() {
        let ids = some_of(static_places.iter().map(String::as_str), 3);
        draft.builder.notices.push(format!("to run cases, list the static places as `shared`: {ids}"));
    }
    draft.builder.net.name.clone_from(if title.is_empty() { &id } else { &title });
    choice.offer(&id, &title, || draft.finish());
    Ok(())
}

#[derive(Default)]
struct Reader {
    draft: Draft,
    id: String,
    title: String,
    static_places: Vec<String>,
    has_nodes: bool,
    has_data: bool,
}

impl Reader {
    fn read_subnet(&mut self, xml: &mut Xml, is_top: bool) -> Result<()> {
        while let Some(element) = xml.enter()? {
            if element.is("subnet") || element.is("rootSubnet") {
                self.draft.pages.enter("");
                self.read_subnet(xml, false)?;
                self.draft.pages.leave();
                continue;
            }
            let element = xml.complete(element)?;
            match element.name().to_ascii_lowercase().as_str() {
                "place" => self.place(&element)?,
                "transition" => self.transition(&element)?,
                "arc" => self.arc(&element)?,
                "referenceplace" => self.draft.add(&respell(&element, REFERENCE, 2)?)?,
                "id" if is_top => element.text().clone_into(&mut self.id),
                "title" if is_top => element.text().clone_into(&mut self.title),
                "data" => self.has_data = true,
                "extends" if !element.children.is_empty() || !element.text().is_empty() => {
                    let what = "this process extends another, and so has a part of its net in another file";
                    return Err(ParseError::unsupported(element.line, what));
                }
                _ => check_holds_no_nodes(&element)?,
            }
        }
        Ok(())
    }

    fn place(&mut self, element: &Element) -> Result<()> {
        self.has_nodes = true;
        self.draft.add(&respell(element, PLACE, 1)?)?;
        if field(element, "isStatic").or_else(|| field(element, "static")) == Some("true") {
            self.static_places.extend(field(element, "id").map(str::to_owned));
        }
        Ok(())
    }

    fn transition(&mut self, element: &Element) -> Result<()> {
        self.has_nodes = true;
        self.draft.add(&respell(element, TRANSITION, 1)?)?;
        let id = field(element, "id").unwrap_or_default();
        let builder = &mut self.draft.builder;
        // Petrinator, a fork of PNEditor, adds guards and times.
        if let Some(guard) = element.child("guard").filter(|guard| guard.text() != "none") {
            builder.check_guard(id, guard.text(), guard.line)?;
        }
        for child in &element.children {
            let what = match child.name() {
                "trigger" if child.attribute("type") == Some("time") => "a time trigger",
                "timed" if child.text() == "true" => "one of Petrinator's times",
                _ => continue,
            };
            builder.unsupported_time(child.line, format!("transition {} has {what}", Quoted(id)))?;
        }
        Ok(())
    }

    fn arc(&mut self, element: &Element) -> Result<()> {
        let mut arc = respell(element, ARC, 2)?;
        let kind = field(element, "type");
        let names_its_weight =
            field(element, "multiplicity").is_some_and(|weight| weight.starts_with(char::is_alphabetic));
        if field(element, "reference").is_some() || kind == Some("variable") || names_its_weight {
            let source = Quoted(arc.required("source")?);
            let target = Quoted(arc.required("target")?);
            let what =
                format!("the arc from {source} to {target} takes its weight from a variable or a place");
            return Err(ParseError::unsupported(element.line, what));
        }
        // These only repeat the arc's direction.
        if matches!(kind, Some("regular_pt" | "regular_tp")) {
            arc.set_attribute("type", "regular");
        }
        self.draft.add(&arc)
    }
}

fn field<'e>(node: &'e Element, name: &str) -> Option<&'e str> {
    node.child(name).map(Element::text).filter(|text| !text.is_empty())
}

/// The node as PNML has it. The first `required` of its fields must be there.
fn respell(node: &Element, fields: &[(&str, &str)], required: usize) -> Result<Element> {
    let mut respelled = Element::new(node.name(), node.line);
    for (index, &(name, attribute)) in fields.iter().enumerate() {
        match field(node, name) {
            Some(value) => respelled.set_attribute(attribute, value),
            None if index < required => {
                return Err(ParseError::at(node.line, format!("this <{}> has no <{name}>", node.name())));
            }
            None => {}
        }
    }
    Ok(respelled)
}

/// Unknown elements, such as roles, are skipped, unless that would lose a part of the net.
fn check_holds_no_nodes(unknown: &Element) -> Result<()> {
    let is_node = |element: &Element| {
        element.child("tokens").is_some() || element.child("sourceId").is_some() || element.is("transition")
    };
    match unknown.children.iter().chain([unknown]).find(|element| is_node(element)) {
        Some(node) => Err(ParseError::at(
            node.line,
            format!("this <{}> holds a part of the net in a way that lsga does not know", unknown.name()),
        )),
        None => Ok(()),
    }
}
