//! PNML, as the standard has it and as editors write it.

mod arcs;
mod colours;
mod draft;
mod guards;
mod labels;
mod pages;
mod places;
mod symmetric;
mod tapaal;
mod timing;
mod write;
mod xor;

pub(super) use draft::Draft;
pub(super) use write::write;

use super::ReadOptions;
use super::choice::Choice;
use super::error::{ParseError, Quoted, Result};
use super::xml::{Element, Xml};
use tapaal::{Component, Model};

/// Reads the document whose root, a `<pnml>` or a bare `<net>`, has just been entered.
pub(super) fn read<'a>(
    xml: &mut Xml,
    root: &Element,
    options: ReadOptions<'a>,
    choice: &mut Choice<'a>,
) -> Result<()> {
    if root.is("net") {
        return read_net(xml, root, options, choice);
    }
    let mut tapaal = Model::default();
    let mut in_modules = Choice::new(options.net);
    while let Some(element) = xml.enter()? {
        if element.is("net") && tapaal.owns(&element) {
            tapaal.components.push(read_component(xml, &element, options)?);
        } else if element.is("net") {
            read_net(xml, &element, options, choice)?;
        } else if element.is("module") {
            read_module(xml, options, &mut in_modules)?;
        } else if Model::is_global(&element) {
            tapaal.add_global(xml.complete(element)?);
        } else {
            xml.skip()?;
        }
    }
    tapaal.offer(options, choice);
    // Beside a net, modules are only the parts that it may use.
    if choice.is_empty() {
        *choice = in_modules;
    }
    Ok(())
}

fn read_module(xml: &mut Xml, options: ReadOptions, choice: &mut Choice) -> Result<()> {
    while let Some(element) = xml.enter()? {
        if element.is("net") { read_net(xml, &element, options, choice)? } else { xml.skip()? }
    }
    Ok(())
}

fn read_net(xml: &mut Xml, net: &Element, options: ReadOptions, choice: &mut Choice) -> Result<()> {
    let id = net.attribute("id").unwrap_or_default();
    let NetReader { draft, name, .. } = NetReader::read(xml, net, options, None)?;
    choice.offer(id, &name, || {
        let draft = draft?;
        if !draft.is_symmetric() && has_type(net, &["symmetric", "highlevel", "hlpn", "hlnet", "colo"]) {
            let kind = Quoted(net.attribute("type").unwrap_or_default());
            return Err(ParseError::coloured(
                net.line,
                format!("its type is {kind}, but no place has a sort"),
            ));
        }
        let mut loaded = draft.finish()?;
        loaded.net.name = if name.is_empty() { id } else { &name }.to_owned();
        Ok(loaded)
    });
    Ok(())
}

fn read_component(xml: &mut Xml, net: &Element, options: ReadOptions) -> Result<Component> {
    let NetReader { draft, name, held } = NetReader::read(xml, net, options, Some(Vec::new()))?;
    Ok(Component {
        id: net.attribute("id").unwrap_or_default().to_owned(),
        name,
        is_active: net.attribute("active") != Some("false"),
        parts: draft.map(|_| held.unwrap_or_default()),
    })
}

/// An error in the XML ends the reading. An error in a net only spoils that net.
struct NetReader {
    draft: Result<Draft>,
    name: String,
    /// If there is this list, the net's parts go here and not into the draft.
    held: Option<Vec<Element>>,
}

impl NetReader {
    fn read(xml: &mut Xml, net: &Element, options: ReadOptions, held: Option<Vec<Element>>) -> Result<Self> {
        let name = net.attribute("name").unwrap_or_default().to_owned();
        let mut reader = Self { draft: check_type(net).map(|()| Draft::new(options)), name, held };
        reader.read_content(xml, true)?;
        Ok(reader)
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
            if !Draft::is_part(&element) {
                self.read_other(xml, element, is_top)?;
                continue;
            }
            let element = xml.complete(element)?;
            match &mut self.held {
                Some(held) => held.push(element),
                None => self.apply(|draft| draft.add(&element)),
            }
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

/// Whether the last part of the net's type has one of these words.
fn has_type(net: &Element, words: &[&str]) -> bool {
    let kind = net.attribute("type").unwrap_or_default();
    let last = kind.trim_end_matches('/').rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
    words.iter().any(|word| last.contains(word))
}

fn check_type(net: &Element) -> Result<()> {
    let cause = if has_type(net, &["yawl"]) {
        "this is a YAWL net, with its own splits and joins; convert it to a Petri net with ProM"
    } else if has_type(net, &["refnet"]) {
        "this is a Renew reference net, a coloured net with Java inscriptions; export it as a P/T net"
    } else {
        return Ok(());
    };
    Err(ParseError::at(net.line, cause))
}
