//! Finds a transition's guards, wherever an editor put them.

use super::colours::condition_label;
use super::labels::{content, is_among};
use crate::format::xml::Element;

const GUARD_NAMES: [&str; 2] = ["guard", "condition"];

/// A condition on data, under which a transition may fire.
pub struct Guard<'e> {
    /// For a guard that is a tree of elements and has no text, the name of its root.
    pub text: &'e str,
    pub line: usize,
}

/// The guards in a transition's labels and attributes, and at any depth of its `<toolspecific>` data.
/// A condition that is a term is left out, since unfolding the net may honour it.
pub fn guards(transition: &Element) -> Vec<Guard<'_>> {
    let mut found = Vec::new();
    collect(transition, false, &mut found);
    found
}

/// Whether the element is a guard, by its name or as a property.
pub fn is_guard(element: &Element) -> bool {
    is_among(element.name(), &GUARD_NAMES)
        || element.attribute("key").is_some_and(|key| is_among(key, &GUARD_NAMES))
}

fn collect<'e>(element: &'e Element, is_tool_data: bool, found: &mut Vec<Guard<'e>>) {
    for text in GUARD_NAMES.iter().filter_map(|name| element.attribute(name)) {
        found.push(Guard { text, line: element.line });
    }
    let term = if is_tool_data { None } else { condition_label(element) };
    for child in element.children.iter().filter(|&child| term.is_none_or(|term| !std::ptr::eq(term, child))) {
        if is_guard(child) {
            let line = child.child("text").unwrap_or(child).line;
            found.extend(expressions(child).into_iter().map(|text| Guard { text, line }));
        } else if is_tool_data || child.is("toolspecific") {
            collect(child, true, found);
        }
    }
}

/// What a guard says: its own text, or else that of each of its parts. An empty guard says nothing.
pub fn expressions(guard: &Element) -> Vec<&str> {
    let text = content(guard);
    if !text.is_empty() {
        return vec![text];
    }
    if let Some(text) = guard.attribute("expression").or_else(|| guard.attribute("expr")) {
        return vec![text];
    }
    let is_layout = |part: &Element| is_among(part.name(), &["graphics", "toolspecific", "text", "value"]);
    let is_wrapper = |part: &Element| is_guard(part) || is_among(part.name(), &["structure", "expression"]);
    let mut found = Vec::new();
    for part in guard.children.iter().filter(|part| !is_layout(part)) {
        if is_wrapper(part) || !content(part).is_empty() {
            found.extend(expressions(part));
        } else {
            found.push(part.name());
        }
    }
    found
}
