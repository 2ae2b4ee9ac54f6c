//! Joins the components of a TAPAAL model, which share places and transitions by name.

use hashbrown::{HashMap, HashSet};

use super::draft::Draft;
use crate::format::choice::Choice;
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::xml::Element;
use crate::format::{Loaded, ReadOptions};

/// One `<net>` of a model.
pub struct Component {
    pub id: String,
    pub name: String,
    pub is_active: bool,
    /// Its places, transitions, arcs and declarations.
    pub parts: Result<Vec<Element>>,
}

/// What a model says outside its components may come after them, so they are all kept until its end.
#[derive(Default)]
pub struct Model {
    pub components: Vec<Component>,
    /// By name.
    shared: HashMap<String, Element>,
    constants: HashMap<String, String>,
    declarations: Vec<Element>,
    features: Element,
}

impl Model {
    pub fn is_global(element: &Element) -> bool {
        ["shared-place", "shared-transition", "constant", "declaration", "feature"]
            .iter()
            .any(|name| element.is(name))
    }

    /// Takes an element for which [`Self::is_global`] holds.
    pub fn add_global(&mut self, element: Element) {
        let name = element.attribute("name").unwrap_or_default().to_owned();
        if element.is("constant") {
            self.constants.insert(name, element.attribute("value").unwrap_or_default().to_owned());
        } else if element.is("declaration") {
            self.declarations.push(element);
        } else if element.is("feature") {
            self.features = element;
        } else {
            self.shared.insert(name, element);
        }
    }

    /// Whether this `<net>` is a component, and not a net of its own.
    pub fn owns(&self, net: &Element) -> bool {
        net.attribute("active").is_some() || !self.shared.is_empty()
    }

    /// The net is all active components, unless the user asks for one.
    pub fn offer(&self, options: ReadOptions, choice: &mut Choice) {
        if options.net.is_none() && self.components.len() > 1 {
            let active: Vec<_> = self.components.iter().filter(|component| component.is_active).collect();
            return choice.offer("", "", || self.join(&active, options));
        }
        for component in &self.components {
            choice.offer(&component.id, &component.name, || {
                let mut loaded = self.join(&[component], options)?;
                loaded.net.name.clone_from(if component.name.is_empty() {
                    &component.id
                } else {
                    &component.name
                });
                if self.components.len() > 1 && !self.shared.is_empty() {
                    let id = Quoted(&component.id);
                    loaded
                        .notices
                        .push(format!("{id} was read alone; without --net, the components are joined"));
                }
                Ok(loaded)
            });
        }
    }

    fn join(&self, components: &[&Component], options: ReadOptions) -> Result<Loaded> {
        if components.is_empty() {
            return Err(ParseError::in_file(
                "no component of this TAPAAL model is active; choose one with --net",
            ));
        }
        let mut uses: HashMap<&str, usize> = HashMap::new();
        for component in components {
            for node in component.parts.as_ref().map_err(Clone::clone)?.iter().filter(|part| is_node(part)) {
                let id = self.shared_name(node).map_or_else(|| node.required("id"), Ok)?;
                *uses.entry(id).or_default() += 1;
            }
        }
        let mut draft = Draft::new(options);
        self.declarations.iter().try_for_each(|declaration| draft.add(declaration))?;
        let mut added = HashSet::new();
        for component in components {
            let parts = component.parts.as_deref().unwrap_or_default();
            let mut ids = HashMap::new();
            for node in parts.iter().filter(|part| is_node(part)) {
                let own = node.required("id")?;
                let joined = match self.shared_name(node) {
                    Some(name) => name.to_owned(),
                    // As in TAPAAL's queries.
                    None if uses[own] > 1 && components.len() > 1 => format!("{}.{own}", component.id),
                    None => own.to_owned(),
                };
                ids.insert(own, joined);
            }
            draft.pages.enter(&component.id);
            for part in parts {
                if self.shared_name(part).is_none_or(|name| added.insert(name)) {
                    draft.add(&self.settled(part, &ids))?;
                }
            }
            draft.pages.leave();
        }
        draft.finish()
    }

    fn shared_name<'e>(&self, node: &'e Element) -> Option<&'e str> {
        let name = node.attribute("name").or_else(|| node.attribute("id"))?;
        let kind = self.shared.get(name)?.name().get("shared-".len()..)?;
        node.is(kind).then_some(name)
    }

    /// A component's element as it is in the whole model.
    fn settled(&self, part: &Element, ids: &HashMap<&str, String>) -> Element {
        let mut settled = part.clone();
        if let Some(name) = self.shared_name(part) {
            let shared = &self.shared[name];
            for (key, value) in shared.attributes() {
                settled.set_attribute(key, value);
            }
            settled.children.retain(|label| shared.child(label.name()).is_none());
            settled.children.extend(shared.children.iter().cloned());
        }
        for key in ["id", "source", "target", "transition"] {
            if let Some(id) = part.attribute(key).and_then(|own| ids.get(own)) {
                settled.set_attribute(key, id);
            }
        }
        for key in ["weight", "initialMarking", "value", "rate", "a", "b"] {
            if let Some(value) = settled.attribute(key).and_then(|name| self.constants.get(name)) {
                settled.set_attribute(key, value);
            }
        }
        // The editor saves defaults for the features that a model does not use.
        if self.features.attribute("isStochastic") == Some("false") && part.is("transition") {
            settled.set_attribute("distribution", "");
        }
        if self.features.attribute("isColored") == Some("false") {
            settled.children.retain(|label| !label.is("hlinitialMarking") && !label.is("hlinscription"));
        }
        settled
    }
}

fn is_node(element: &Element) -> bool {
    element.is("place") || element.is("transition")
}
