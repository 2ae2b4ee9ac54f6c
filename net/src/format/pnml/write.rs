//! Writes PNML of the 2009 P/T grammar, with a `<type>` on inhibitor and reset arcs.

use std::borrow::Cow;
use std::io::{self, Write};

use hashbrown::HashSet;

use crate::format::names::{Names, changed_labels};
use crate::net::{Bag, Net, Point};
use crate::text::{fits_xml, xml_escape};

const SILENT_MARK: &str = r#"<toolspecific tool="ProM" version="6.4" activity="$invisible$"/>"#;

pub fn write(net: &Net, out: &mut dyn Write) -> io::Result<Vec<String>> {
    let names = Names::across_kinds(net, xml_id);
    let own = own_prefix(&names);
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml">"#)?;
    writeln!(out, r#"  <net id="{own}net" type="http://www.pnml.org/version-2009/grammar/ptnet">"#)?;
    writeln!(out, "    <name><text>{}</text></name>", xml_escape(&net.name))?;
    writeln!(out, r#"    <page id="{own}page">"#)?;
    for (place, id) in net.places.iter().zip(&names.places) {
        start_node(out, "place", id, place.name.as_ref().unwrap_or(&place.id), place.position)?;
        if place.tokens > 0 {
            write!(out, "<initialMarking><text>{}</text></initialMarking>", place.tokens)?;
        }
        writeln!(out, "</place>")?;
    }
    for (transition, id) in net.transitions.iter().zip(&names.transitions) {
        start_node(
            out,
            "transition",
            id,
            transition.label.as_ref().unwrap_or(&transition.id),
            transition.position,
        )?;
        writeln!(out, "{}</transition>", if transition.label.is_none() { SILENT_MARK } else { "" })?;
    }
    let mut number = 0;
    for (transition, id) in net.transitions.iter().zip(&names.transitions) {
        let resets: Bag = transition.resets.iter().map(|&place| (place, 1)).collect();
        let sides = [
            (&transition.pre, true, ""),
            (&transition.post, false, ""),
            (&transition.inhibitors, true, r#"<type value="inhibitor"/>"#),
            (&resets, true, r#"<type value="reset"/>"#),
        ];
        for (side, is_input, kind) in sides {
            for &(place, weight) in side {
                let place = &names.places[place.index()];
                let [source, target] =
                    if is_input { [place, id] } else { [id, place] }.map(|id| xml_escape(id));
                write!(out, r#"      <arc id="{own}arc{number}" source="{source}" target="{target}""#)?;
                match weight {
                    1 if kind.is_empty() => writeln!(out, "/>")?,
                    1 => writeln!(out, ">{kind}</arc>")?,
                    _ => writeln!(out, "><inscription><text>{weight}</text></inscription>{kind}</arc>")?,
                }
                number += 1;
            }
        }
    }
    writeln!(out, "    </page>\n  </net>\n</pnml>")?;
    Ok(names.notice(net).into_iter().chain(changed_labels(net, holdable)).collect())
}

fn start_node(
    out: &mut dyn Write,
    tag: &str,
    id: &str,
    name: &str,
    position: Option<Point>,
) -> io::Result<()> {
    write!(out, r#"      <{tag} id="{}"><name><text>{}</text></name>"#, xml_escape(id), xml_escape(name))?;
    position
        .map_or(Ok(()), |Point { x, y }| write!(out, r#"<graphics><position x="{x}" y="{y}"/></graphics>"#))
}

/// Spells an id as an `xsd:ID`. The node's `<name>` keeps what the user wrote.
fn xml_id(id: &str) -> Cow<'_, str> {
    let starts_well = id.starts_with(can_start_id);
    if starts_well && id.chars().all(can_continue_id) {
        return id.into();
    }
    let spelt = id.replace(|c| !can_continue_id(c), "_");
    if spelt.starts_with(can_start_id) { spelt.into() } else { format!("_{spelt}").into() }
}

/// XML's letters. The symbols that only its fifth edition allows are left out, as validators refuse them.
fn can_start_id(c: char) -> bool {
    c == '_' || (c.is_alphabetic() && can_continue_id(c))
}

fn can_continue_id(c: char) -> bool {
    matches!(c, 'A'..='Z' | 'a'..='z' | '0'..='9' | '_' | '-' | '.' | '\u{b7}'
        | '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}' | '\u{f8}'..='\u{37d}' | '\u{37f}'..='\u{1fff}'
        | '\u{3005}' | '\u{3041}'..='\u{30fe}' | '\u{3105}'..='\u{312c}' | '\u{4e00}'..='\u{9fa5}' | '\u{ac00}'..='\u{d7a3}')
}

/// What is left of a name once it has been written and read.
fn holdable(name: &str) -> Cow<'_, str> {
    match name.trim() {
        "" => "_".into(),
        name if name.chars().all(fits_xml) => name.into(),
        name => name.replace(|c| !fits_xml(c), "_").into(),
    }
}

/// The net, the page and the arcs need ids too, and these must differ from every node's.
fn own_prefix(names: &Names) -> String {
    let stems = names.places.iter().chain(&names.transitions).filter_map(|id| {
        let stem = id.trim_end_matches(|c: char| c.is_ascii_digit());
        ["net", "page", "arc"].into_iter().find_map(|word| stem.strip_suffix(word))
    });
    let taken: HashSet<&str> = stems.collect();
    let mut prefix = String::new();
    let mut number = 0;
    while taken.contains(prefix.as_str()) {
        number += 1;
        prefix = format!("x{number}_");
    }
    prefix
}
