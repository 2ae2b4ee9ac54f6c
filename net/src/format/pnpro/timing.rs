//! The times of GreatSPN's transitions, with the defaults that its editor leaves out of a file.

use super::given;
use crate::Timing;
use crate::format::constants::Constants;
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::xml::Element;

/// A transition's timing, in the file's unit.
pub fn timing(transition: &Element, constants: &mut Constants) -> Result<Timing> {
    let line = transition.line;
    let id = transition.required("name")?;
    let owner = format_args!("transition {}", Quoted(id));
    let delay = given(transition, "delay").unwrap_or("1");
    match given(transition, "type").unwrap_or("EXP") {
        "IMM" => {
            let weight = given(transition, "weight").unwrap_or("1");
            let priority = given(transition, "priority").unwrap_or("1");
            Ok(Timing::Immediate {
                weight: constants.real(weight, line, format_args!("the weight of {owner}"))?,
                priority: constants.small_count(priority, line, format_args!("the priority of {owner}"))?,
            })
        }
        "EXP" => {
            // Despite its name, the `delay` of an exponential transition is a rate.
            let rate = constants.real(delay, line, format_args!("the rate of {owner}"))?;
            let servers = match given(transition, "nservers") {
                None | Some("Infinite") => None,
                Some(servers) => Some(constants.small_count(
                    servers,
                    line,
                    format_args!("the number of servers of {owner}"),
                )?),
            };
            Ok(Timing::Exponential { rate, servers })
        }
        "GEN" => {
            let Some([earliest, latest]) = uniform_bounds(delay) else {
                return Err(ParseError::distribution(line, owner, delay));
            };
            let mut time = |bound| constants.real(bound, line, format_args!("the delay of {owner}"));
            Ok(Timing::Uniform { earliest: time(earliest)?, latest: time(latest)? })
        }
        kind => Err(ParseError::distribution(line, owner, kind)),
    }
}

/// The bounds of a density that is an impulse, `I[t]`, or `Uniform[a, b]`.
fn uniform_bounds(density: &str) -> Option<[&str; 2]> {
    let (name, arguments) = density.strip_suffix(']')?.split_once('[')?;
    match name.trim() {
        _ if arguments.contains(']') => None,
        "I" => Some([arguments; 2]),
        "Uniform" => arguments.split_once(',').map(<[&str; 2]>::from),
        _ => None,
    }
}
