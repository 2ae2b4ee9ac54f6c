//! The kinds and weights of arcs.

use super::colours::{Amount, Colours, check_labels, is_colour_list, read_list};
use super::labels::{BLACK_TOKEN, check_spelling, content, is_among, label, numeric_label, tool_data};
use crate::format::builder::Builder;
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::xml::Element;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Normal,
    Read,
    Inhibitor,
    Reset,
    /// An arc each way.
    Double,
}

#[derive(Debug, Clone, Copy)]
pub struct Arc {
    pub kind: Kind,
    pub weight: Amount,
    pub line: usize,
}

const KIND_LABELS: [&str; 5] = ["type", "arctype", "kind", "arckind", "nature"];

/// Whether an element of a page joins two nodes. If so it must be understood, whatever it is called.
pub fn is_arc(element: &Element) -> bool {
    let name = element.name().to_ascii_lowercase();
    name.ends_with("arc") || (element.attribute("source").is_some() && element.attribute("target").is_some())
}

pub fn read(element: &Element, colours: &mut Colours, builder: &mut Builder) -> Result<Arc> {
    let source = element.required("source")?;
    let target = element.required("target")?;
    let owner = format_args!("the arc from {} to {}", Quoted(source), Quoted(target));
    let mut kind = Kind::Normal;
    for (word, line) in kind_words(element) {
        match meaning(word) {
            Ok(Kind::Normal) => {}
            Ok(special) if kind == Kind::Normal || kind == special => kind = special,
            Ok(_) => return Err(ParseError::at(line, format!("{owner} is said to be of two kinds"))),
            Err(Some(refused)) => return Err(ParseError::special_arc(line, refused, source, target)),
            Err(None) => {
                return Err(ParseError::unsupported(
                    line,
                    format!("{owner} is of the unknown kind {}", Quoted(word)),
                ));
            }
        }
    }
    check_labels(element, &["hlinscription"], owner)?;
    check_spelling(element, "inscription")?;

    let mut inscription = numeric_label(element, &["inscription"], owner)?;
    inscription.take_if(|(text, _)| is_kind(text));
    // TAPAAL inscribes the ages that tokens must have, and keeps the weight apart.
    let ages = inscription.take_if(|(text, _)| text.starts_with(['[', '(']) && text.contains(','));
    if ages.is_some_and(|(ages, _)| !ages.replace(' ', "").starts_with("[0,inf)"))
        || element.child("colorinterval").is_some()
    {
        builder.unsupported_time(element.line, format_args!("{owner} has an interval of token ages"))?;
    }
    // TAPAAL gives an arc's kind in its tag, and its inhibitor arcs count tokens of any colour.
    let is_colour_blind =
        kind == Kind::Inhibitor && (element.attribute("type").is_some() || !element.is("arc"));
    let term = if is_colour_blind { None } else { colours.term(element, "hlinscription") };
    let what = format_args!("the weight of {owner}");
    let weight = match (term, numeric_label(element, &["weight", "multiplicity"], owner)?.or(inscription)) {
        _ if kind == Kind::Reset => Amount::Plain(1),
        (Some(term), _) => term,
        (None, None | Some((BLACK_TOKEN, _))) => Amount::Plain(1),
        // So do PIPE's, whose list may be all zeros.
        (None, Some((text, line))) if kind == Kind::Inhibitor && is_colour_list(text) => {
            Amount::Plain(read_list(text, line, what)?.1.max(1))
        }
        (None, Some((text, line))) => match colours.count(text, line, what)? {
            Amount::Plain(0) => {
                return Err(ParseError::at(line, format!("{what} is 0, and must be at least 1")));
            }
            weight => weight,
        },
    };
    Ok(Arc { kind, weight, line: element.line })
}

/// Every word by which the element may state its kind, with its line.
fn kind_words(element: &Element) -> Vec<(&str, usize)> {
    let mut words = Vec::new();
    if !element.is("arc") {
        words.push((element.name(), element.line));
    }
    for holder in tool_data(element).chain([element]) {
        let attributes = holder.attributes().map(|(name, value)| (name, value, holder.line));
        let children = holder.children.iter().map(|child| (child.name(), content(child), child.line));
        for (name, value, line) in attributes.chain(children) {
            if is_among(name, &KIND_LABELS) {
                // A tool may have types of its own, such as line styles.
                if !holder.is("toolspecific") || is_kind(value) {
                    words.push((value, line));
                }
            } else if matches!(value, "" | "true" | "1") && is_kind(name) {
                words.push((name, line));
            }
        }
    }
    words.extend(label(element, "inscription").filter(|(text, _)| is_kind(text)));
    words
}

/// Whether the word names a kind of arc other than the normal one.
fn is_kind(word: &str) -> bool {
    word.starts_with(char::is_alphabetic)
        && !is_colour_list(word)
        && !matches!(meaning(word), Ok(Kind::Normal) | Err(None))
}

/// The error is the usual name of a kind that cannot be run, or none for an unknown word.
fn meaning(word: &str) -> std::result::Result<Kind, Option<&'static str>> {
    if matches!(word, "id" | "source" | "target" | "inscription" | "graphics" | "1") {
        return Err(None);
    }
    let word = word.to_ascii_lowercase();
    match word.strip_suffix("arc").unwrap_or(&word).trim_end_matches([' ', '-', '_']) {
        "" | "normal" | "regular" | "ordinary" | "standard" | "default" | "input" | "output" | "timed"
        | "transport" => Ok(Kind::Normal),
        "read" | "test" | "informational" => Ok(Kind::Read),
        "biflow" | "both" | "double" | "bidirectional" => Ok(Kind::Double),
        "reset" | "clear" | "flush" => Ok(Kind::Reset),
        word if word.contains("stopwatch") => Err(Some("stopwatch")),
        "inhibitor" | "inhibitory" | "inhibit" | "inhibition" | "inhibiting" | "inhibited"
        | "tapninhibitor" => Ok(Kind::Inhibitor),
        // Roméo's logical inhibitor is the usual one, while its timed inhibitor stops a clock.
        "logicalinhibitor" => Ok(Kind::Inhibitor),
        word if word.contains("inhibit") => Err(Some("nonstandard inhibitor")),
        "transfer" => Err(Some("transfer")),
        _ => Err(None),
    }
}
