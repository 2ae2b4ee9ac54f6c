//! Writes LoLA's format, which has no labels.

use std::borrow::Cow;
use std::io::{self, Write};

use super::{KEYWORDS, is_name_char};
use crate::format::error::some_of;
use crate::format::names::Names;
use crate::net::{Net, PlaceId, Tokens};

pub fn write(net: &Net, out: &mut dyn Write) -> io::Result<Vec<String>> {
    let names = Names::per_kind(net, holdable);
    let weighted =
        |&(place, tokens): &(PlaceId, Tokens)| format!("{}: {tokens}", names.places[place.index()]);
    let marked =
        net.place_ids().map(|place| (place, net.place(place).tokens)).filter(|&(_, tokens)| tokens > 0);
    writeln!(out, "PLACE\n  {};\n", names.places.join(",\n  "))?;
    writeln!(out, "MARKING\n  {};", marked.map(|entry| weighted(&entry)).collect::<Vec<_>>().join(",\n  "))?;
    for (transition, id) in net.transitions.iter().zip(&names.transitions) {
        writeln!(out, "\nTRANSITION {id}")?;
        for (keyword, side) in [("CONSUME", &transition.pre), ("PRODUCE", &transition.post)] {
            writeln!(out, "  {keyword} {};", side.iter().map(weighted).collect::<Vec<_>>().join(", "))?;
        }
    }
    Ok(names.notice(net).into_iter().chain(lost_labels(net)).collect())
}

fn holdable(id: &str) -> Cow<'_, str> {
    if KEYWORDS.contains(&id) || id.starts_with("/*") {
        format!("_{}", id.replace(|c| !is_name_char(c), "_")).into()
    } else if id.chars().all(is_name_char) {
        id.into()
    } else {
        id.replace(|c| !is_name_char(c), "_").into()
    }
}

fn lost_labels(net: &Net) -> Option<String> {
    let lost: Vec<_> = net.transitions.iter().filter(|t| t.label.as_ref() != Some(&t.id)).collect();
    let ids = some_of(lost.iter().map(|transition| transition.id.as_str()), 3);
    (!lost.is_empty()).then(|| {
        format!("LoLA has no labels or silent transitions, so these are now visible under their ids: {ids}")
    })
}
