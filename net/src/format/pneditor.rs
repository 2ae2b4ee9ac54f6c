//! Reads PNEditor's `.pflow` files, and Petriflow, which grew out of them.
//!
//! They say in child elements what PNML says in attributes, so each node is respelled and read as PNML.

use super::ReadOptions;
use super::choice::Choice;
use super::error::{ParseError, Quoted, Result, some_of};
use super::pnml::Draft;
use super::recognise::not_a_net;
use super::xml::{Element, Xml};

/// For each kind of node, PNML's attribute for each of its fields.
const PLACE: &[(&str, &str)] = &[
    ("id", "id"),
    ("label", "name"),
    ("x", "positionX"),
    ("y", "positionY"),
    ("tokens", "initialMarking"),
    ("tokenLimit", "capacity"),
];
const TRANSITION: &[(&str, &str)] =
    &[("id", "id"), ("label", "name"), ("x", "positionX"), ("y", "positionY")];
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
        let is_timer = |child: &&Element| child.is("trigger") && child.attribute("type") == Some("time");
        if let Some(trigger) = element.children.iter().find(is_timer) {
            let id = Quoted(field(element, "id").unwrap_or_default());
            self.draft
                .builder
                .unsupported_time(trigger.line, format!("transition {id} has a time trigger"))?;
        }
        Ok(())
    }

    fn arc(&mut self, element: &Element) -> Result<()> {
        let arc = respell(element, ARC, 2)?;
        if field(element, "reference").is_some() || field(element, "type") == Some("variable") {
            let source = Quoted(arc.required("source")?);
            let target = Quoted(arc.required("target")?);
            let what =
                format!("the arc from {source} to {target} takes its weight from a variable or a place");
            return Err(ParseError::unsupported(element.line, what));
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
