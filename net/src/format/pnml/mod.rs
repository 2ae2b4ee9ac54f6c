//! PNML, as the standard has it and as editors write it.

mod arcs;
mod draft;
mod guards;
mod labels;
mod pages;
mod timing;
mod write;

pub(super) use write::write;

use super::ReadOptions;
use super::choice::Choice;
use super::error::{ParseError, Quoted, Result};
use super::xml::{Element, Xml};
use draft::Draft;

/// Reads the document whose root, a `<pnml>` or a bare `<net>`, has just been entered.
pub(super) fn read(xml: &mut Xml, root: &Element, options: ReadOptions, choice: &mut Choice) -> Result<()> {
    if root.is("net") {
        return NetReader::read(xml, root, None, options, choice);
    }
    let mut refusal = None;
    while let Some(element) = xml.enter()? {
        if element.is("net") {
            NetReader::read(xml, &element, refusal.clone(), options, choice)?;
            continue;
        }
        if element.is("shared-place") || element.is("shared-transition") {
            refusal.get_or_insert(ParseError::at(
                element.line,
                format!(
                    "this TAPAAL model is made of components that share {}; export it from TAPAAL as PNML, which joins them",
                    Quoted(element.attribute("name").unwrap_or_default())
                ),
            ));
        }
        xml.skip()?;
    }
    Ok(())
}

/// An error in the XML ends the reading. An error in a net only spoils that net.
struct NetReader {
    draft: Result<Draft>,
    name: String,
}

impl NetReader {
    fn read(
        xml: &mut Xml,
        net: &Element,
        refusal: Option<ParseError>,
        options: ReadOptions,
        choice: &mut Choice,
    ) -> Result<()> {
        let id = net.attribute("id").unwrap_or_default();
        let name = net.attribute("name").unwrap_or_default().to_owned();
        let draft = match refusal {
            Some(error) => Err(error),
            None => check_type(net).map(|()| Draft::new(options)),
        };
        let mut reader = Self { draft, name };
        reader.read_content(xml, true)?;
        let Self { draft, name } = reader;
        choice.offer(id, &name, || {
            let mut loaded = draft?.finish()?;
            loaded.net.name = if name.is_empty() { id } else { &name }.to_owned();
            Ok(loaded)
        });
        Ok(())
    }

    fn apply(&mut self, step: impl FnOnce(&mut Draft) -> Result<()>) {
        if let Ok(draft) = &mut self.draft
            && let Err(error) = step(draft)
        {
            self.draft = Err(error);
        }
    }

    fn with_pages(&mut self, step: impl FnOnce(&mut pages::Pages)) {
        if let Ok(draft) = &mut self.draft {
            step(&mut draft.pages);
        }
    }

    fn read_content(&mut self, xml: &mut Xml, is_top: bool) -> Result<()> {
        while let Some(element) = xml.enter()? {
            let add = if element.is("place") {
                Draft::add_place
            } else if element.is("transition") {
                Draft::add_transition
            } else if element.is("arc") || arcs::is_arc(&element) {
                Draft::add_arc
            } else if element.is("referencePlace") || element.is("referenceTransition") {
                Draft::add_reference
            } else {
                self.read_other(xml, element, is_top)?;
                continue;
            };
            let element = xml.complete(element)?;
            self.apply(|draft| add(draft, &element));
        }
        Ok(())
    }

    fn read_other(&mut self, xml: &mut Xml, element: Element, is_top: bool) -> Result<()> {
        if element.is("page") {
            self.with_pages(|pages| pages.enter(element.attribute("id").unwrap_or_default()));
            self.read_content(xml, false)?;
            self.with_pages(pages::Pages::leave);
        } else if element.is("net") && !is_top {
            self.with_pages(pages::Pages::mark_subprocess);
            self.read_content(xml, false)?;
        } else if element.is("definition") && element.attribute("expression").is_some() {
            xml.skip()?;
            self.apply(|draft| draft.add_definition(&element));
        } else if element.is("toolspecific") && element.attribute("tool") == Some("StochasticPetriNet") {
            let annotation = xml.complete(element)?;
            self.apply(|draft| timing::check_net_annotation(&annotation, &mut draft.builder));
        } else if element.is("name") && is_top {
            labels::content(&xml.complete(element)?).clone_into(&mut self.name);
        } else {
            let mut error = hidden_meaning(&element, &element);
            xml.skim(|inner| error = error.take().or_else(|| hidden_meaning(&element, inner)))?;
            if let Some(error) = error {
                self.apply(|_| Err(error));
            }
        }
        Ok(())
    }
}

/// Unknown elements are skipped, unless that would lose a part of the net.
fn hidden_meaning(outer: &Element, inner: &Element) -> Option<ParseError> {
    let is_node =
        (inner.is("place") || inner.is("transition") || inner.is("arc")) && inner.attribute("id").is_some();
    let is_aside = outer.is("toolspecific") || outer.is("finalmarkings");
    let cause = if is_node && !is_aside {
        format!("this <{}> is inside a <{}>, which lsga does not know", inner.name(), outer.name())
    } else if outer.is("instance") {
        "this net uses an <instance> of a module; save it flattened".to_owned()
    } else if outer.is("initialmarkings") && inner.is("place") {
        "the marking is given in <initialmarkings>, and lsga reads only each place's <initialMarking>"
            .to_owned()
    } else if inner.is("priority") && (!is_aside || inner.attributes().count() >= 2) {
        return Some(ParseError::unsupported(inner.line, "the net orders its transitions by priority"));
    } else {
        return None;
    };
    Some(ParseError::at(inner.line, cause))
}

fn check_type(net: &Element) -> Result<()> {
    let kind = net.attribute("type").unwrap_or_default();
    let last = kind.trim_end_matches('/').rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    if last.contains("yawl") {
        return Err(ParseError::unsupported(net.line, "this is a YAWL net, with its own splits and joins"));
    }
    if ["symmetric", "highlevel", "hlpn", "hlnet", "colo", "refnet"].iter().any(|word| last.contains(word)) {
        return Err(ParseError::coloured(net.line, format!("its type is {}", Quoted(kind))));
    }
    Ok(())
}
