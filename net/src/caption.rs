//! Places and transitions by the names that people know them by.

use crate::net::{Place, Transition};
use crate::text::printable;

/// Some editors' captions are whole paragraphs.
const LONGEST_CAPTION: usize = 60;

impl Place {
    /// Its name in text for people: `cold [p3]` if it has a caption, and otherwise its id. It is printable.
    pub fn shown(&self) -> String {
        captioned(&self.id, self.name.as_deref())
    }
}

impl Transition {
    /// Its name in text for people: `brew [t4]` if its label is not its id. It is printable.
    pub fn shown(&self) -> String {
        captioned(&self.id, self.label.as_deref())
    }
}

/// The id stays, since captions need not be unique, and since JSON and traces have only the id.
fn captioned(id: &str, caption: Option<&str>) -> String {
    let Some(caption) = caption.filter(|caption| says_more(caption, id)) else {
        return printable(id).into_owned();
    };
    let mut line = caption.split_whitespace().collect::<Vec<_>>().join(" ");
    if let Some((end, _)) = line.char_indices().nth(LONGEST_CAPTION) {
        line.replace_range(end.., "…");
    }
    format!("{} [{}]", printable(&line), printable(id))
}

/// Many editors make an id from the caption, by changing its case or its separators.
fn says_more(caption: &str, id: &str) -> bool {
    fn essence(text: &str) -> impl Iterator<Item = char> {
        text.chars().filter(|&c| !c.is_whitespace() && !"_-".contains(c)).flat_map(char::to_lowercase)
    }
    essence(caption).next().is_some() && !essence(caption).eq(essence(id))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caption_comes_first_if_it_says_more_than_the_id() {
        assert_eq!(captioned("p16", Some("order\n  placed")), "order placed [p16]");
        assert_eq!(captioned("noID", Some("\x1b[2J")), "\\u{1b}[2J [noID]");
        assert_eq!(captioned("p", Some(&"é".repeat(99))), format!("{}… [p]", "é".repeat(60)));
        for caption in [None, Some("To pack"), Some(" ")] {
            assert_eq!(captioned("to_pack", caption), "to_pack");
        }
    }
}
