//! Writes the `.net` format, in the part of it that Tina itself reads.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};

use super::KEYWORDS;
use crate::format::SILENT;
use crate::format::names::{Names, changed_labels};
use crate::net::{Bag, Net};

pub fn write(net: &Net, out: &mut dyn Write) -> io::Result<Vec<String>> {
    let names = Names::per_kind(net, holdable);
    writeln!(out, "net {}", Name(&holdable(&net.name)))?;
    // Every place is declared first, which keeps their order and the isolated ones.
    for (place, id) in net.places.iter().zip(&names.places) {
        write!(out, "pl {}", Name(id))?;
        if let Some(name) = &place.name {
            write!(out, " : {}", Name(&holdable(name)))?;
        }
        match place.tokens {
            0 => writeln!(out)?,
            tokens => writeln!(out, " ({tokens})")?,
        }
    }
    let write_side = |out: &mut dyn Write, side: &Bag| {
        side.iter().try_for_each(|&(place, weight)| match weight {
            1 => write!(out, " {}", Name(&names.places[place.index()])),
            _ => write!(out, " {}*{weight}", Name(&names.places[place.index()])),
        })
    };
    for (transition, id) in net.transitions.iter().zip(&names.transitions) {
        write!(out, "tr {}", Name(id))?;
        match &transition.label {
            None => write!(out, " : {SILENT}")?,
            Some(label) if label != id => write!(out, " : {}", Name(&holdable(label)))?,
            Some(_) => {}
        }
        write_side(out, &transition.pre)?;
        for &(place, weight) in &transition.inhibitors {
            write!(out, " {}?-{weight}", Name(&names.places[place.index()]))?;
        }
        write!(out, " ->")?;
        write_side(out, &transition.post)?;
        writeln!(out)?;
    }
    Ok(names.notice(net).into_iter().chain(changed_labels(net, holdable)).collect())
}

fn holdable(name: &str) -> Cow<'_, str> {
    if name.contains(['\r', '\0']) { name.replace(['\r', '\0'], "_").into() } else { name.into() }
}

/// A name, in braces if it needs them.
struct Name<'a>(&'a str);

impl fmt::Display for Name<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(name) = *self;
        let is_word = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'\''));
        if is_word && !name.is_empty() && name != SILENT && !KEYWORDS.contains(&name) {
            return f.write_str(name);
        }
        write!(f, "{{{}}}", name.replace('\\', r"\\").replace('{', r"\{").replace('}', r"\}"))
    }
}
