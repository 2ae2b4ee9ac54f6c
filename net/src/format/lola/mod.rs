//! LoLA's format for low-level nets.

mod read;
mod write;

pub(super) use read::read;
pub(super) use write::write;

use super::scanner::is_blank;

const KEYWORDS: [&str; 9] =
    ["PLACE", "MARKING", "TRANSITION", "CONSUME", "PRODUCE", "SAFE", "WEAK", "STRONG", "FAIR"];
/// Only high-level nets start with these.
pub(super) const HIGH_LEVEL_STARTS: [&str; 2] = ["SORT", "FUNCTION"];

fn is_name_char(c: char) -> bool {
    !is_blank(c) && !c.is_control() && !matches!(c, ',' | ';' | ':' | '(' | ')' | '{' | '}')
}
