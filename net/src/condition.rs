//! Linear conditions on a marking, such as `a_busy + b_busy <= 1`.

use std::collections::BTreeMap;

use crate::format::is_word_char;
use crate::net::{Net, PlaceId};
use crate::text::{printable, suggest};

/// The largest number that a condition may hold, so that no sum over a marking outgrows 128 bits.
const MAX_NUMBER: i64 = 1_000_000_000_000_000;

/// How a [`Condition`]'s sum must compare with its bound. Tokens are whole, so `<` is `AtMost` one less.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    /// `<=`
    AtMost,
    /// `>=`
    AtLeast,
    /// `=` or `==`
    Equal,
    /// `!=`
    NotEqual,
}

/// A weighted sum of places' tokens, compared with a number.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Condition {
    /// Sorted by place, each place once, and no factor zero.
    pub terms: Vec<(PlaceId, i64)>,
    /// How the sum must compare with the bound.
    pub comparison: Comparison,
    /// The number on the other side.
    pub bound: i64,
}

/// Why a text is no [`Condition`] on a net.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}, at character {column}")]
pub struct ConditionError {
    /// Counted from 1.
    pub column: usize,
    /// What is wrong there. It is printable.
    pub cause: String,
}

impl Condition {
    /// Reads two sums with a comparison between them. Places are named by id, spelt as in a `.net` file.
    pub fn parse(text: &str, net: &Net) -> Result<Self, ConditionError> {
        let mut parser = Parser { text, rest: text.trim_start(), net, factors: BTreeMap::new(), constant: 0 };
        parser.sum(1)?;
        let (comparison, adjustment) = parser.comparison()?;
        parser.sum(-1)?;
        if !parser.rest.is_empty() {
            return Err(parser.expected("`+`, `-` or the end; a condition has one comparison"));
        }
        let terms = parser.factors.into_iter().filter(|&(_, factor)| factor != 0).collect();
        Ok(Self { terms, comparison, bound: adjustment - parser.constant })
    }

    /// The weighted sum of a marking's tokens.
    pub fn sum<C: Copy + Into<i128>>(&self, marking: &[C]) -> i128 {
        let term =
            |&(place, factor): &(PlaceId, i64)| marking[place.index()].into().saturating_mul(factor.into());
        self.terms.iter().map(term).fold(0, i128::saturating_add)
    }

    /// Whether it holds in a marking with this [`Self::sum`].
    pub fn accepts(&self, sum: i128) -> bool {
        let bound = i128::from(self.bound);
        match self.comparison {
            Comparison::AtMost => sum <= bound,
            Comparison::AtLeast => sum >= bound,
            Comparison::Equal => sum == bound,
            Comparison::NotEqual => sum != bound,
        }
    }

    /// Whether it holds in the marking.
    pub fn holds<C: Copy + Into<i128>>(&self, marking: &[C]) -> bool {
        self.accepts(self.sum(marking))
    }
}

/// Gathers the left side minus the right side. `rest` always starts at a token.
struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    net: &'a Net,
    factors: BTreeMap<PlaceId, i64>,
    constant: i64,
}

enum Operand {
    Number(i64),
    Place(PlaceId),
}

impl<'a> Parser<'a> {
    fn error(&self, cause: String) -> ConditionError {
        let read = &self.text[..self.text.len() - self.rest.len()];
        ConditionError { column: read.chars().count() + 1, cause }
    }

    fn expected(&self, wanted: &str) -> ConditionError {
        self.error(format!("expected {wanted}"))
    }

    fn too_large(&self) -> ConditionError {
        self.error(format!("a number may be {MAX_NUMBER} at most"))
    }

    fn advance(&mut self, bytes: usize) {
        self.rest = self.rest[bytes..].trim_start();
    }

    fn eat(&mut self, sign: &str) -> bool {
        let is_next = self.rest.starts_with(sign);
        if is_next {
            self.advance(sign.len());
        }
        is_next
    }

    /// With what it adds to the bound.
    fn comparison(&mut self) -> Result<(Comparison, i64), ConditionError> {
        use Comparison::{AtLeast, AtMost, Equal, NotEqual};
        let signs = [
            ("<=", AtMost, 0),
            ("≤", AtMost, 0),
            ("<", AtMost, -1),
            (">=", AtLeast, 0),
            ("≥", AtLeast, 0),
            (">", AtLeast, 1),
            ("==", Equal, 0),
            ("=", Equal, 0),
            ("!=", NotEqual, 0),
            ("≠", NotEqual, 0),
        ];
        match signs.into_iter().find(|(sign, ..)| self.eat(sign)) {
            Some((_, comparison, adjustment)) => Ok((comparison, adjustment)),
            None => Err(self.expected("`+`, `-`, or one of `<=`, `<`, `=`, `!=`, `>` and `>=`")),
        }
    }

    fn sum(&mut self, side: i64) -> Result<(), ConditionError> {
        let mut sign = if self.eat("-") { -1 } else { 1 };
        loop {
            self.term(sign * side)?;
            if self.eat("+") {
                sign = 1;
            } else if self.eat("-") {
                sign = -1;
            } else {
                return Ok(());
            }
        }
    }

    /// Numbers and at most one place, with `*` between them.
    fn term(&mut self, mut factor: i64) -> Result<(), ConditionError> {
        let bounded =
            |number: Option<i64>| number.filter(|number| number.unsigned_abs() <= MAX_NUMBER as u64);
        let mut place = None;
        loop {
            match self.operand()? {
                Operand::Number(number) => {
                    factor = bounded(factor.checked_mul(number)).ok_or_else(|| self.too_large())?;
                }
                Operand::Place(_) if place.is_some() => {
                    return Err(self.error("a product of two places is not linear".to_owned()));
                }
                Operand::Place(found) => place = Some(found),
            }
            if !self.eat("*") {
                break;
            }
        }
        let too_large = self.too_large();
        let total = match place {
            Some(place) => self.factors.entry(place).or_default(),
            None => &mut self.constant,
        };
        *total = bounded(total.checked_add(factor)).ok_or(too_large)?;
        Ok(())
    }

    fn operand(&mut self) -> Result<Operand, ConditionError> {
        let (name, length) = if self.rest.starts_with('{') {
            self.braced_name()?
        } else {
            let word = self.word();
            if word.is_empty() {
                return Err(self.expected("a place or a whole number"));
            }
            let digits = word.bytes().take_while(u8::is_ascii_digit).count();
            if digits == word.len()
                || (digits > 0 && word[digits..].starts_with('-') && self.find(word).is_none())
            {
                let number = word[..digits].parse().map_err(|_| self.too_large())?;
                self.advance(digits);
                return Ok(Operand::Number(number));
            }
            (word.to_owned(), word.len())
        };
        let place = self.find(&name).ok_or_else(|| self.unknown(&name, length))?;
        self.advance(length);
        Ok(Operand::Place(place))
    }

    fn word(&self) -> &'a str {
        let is_inside = |c| is_word_char(c) || matches!(c, '\'' | '.' | '-');
        let word = &self.rest[..self.rest.find(|c| !is_inside(c)).unwrap_or(self.rest.len())];
        if word.starts_with('-') { "" } else { word }
    }

    /// The name, and how many bytes spell it.
    fn braced_name(&self) -> Result<(String, usize), ConditionError> {
        let mut name = String::new();
        let mut chars = self.rest.char_indices().skip(1).peekable();
        while let Some((index, c)) = chars.next() {
            match c {
                '}' => return Ok((name, index + 1)),
                '\\' => {
                    name.push(chars.next_if(|(_, c)| matches!(c, '{' | '}' | '\\')).map_or('\\', |(_, c)| c))
                }
                _ => name.push(c),
            }
        }
        Err(self.error("this `{` is never closed".to_owned()))
    }

    /// The place with this id, or else the only one with this caption, which is what an editor shows.
    fn find(&self, name: &str) -> Option<PlaceId> {
        let net = self.net;
        if let Some(place) = net.place_ids().find(|&place| net.place(place).id == name) {
            return Some(place);
        }
        let mut captioned = net.place_ids().filter(|&place| net.place(place).name.as_deref() == Some(name));
        let first = captioned.next();
        if captioned.next().is_none() { first } else { None }
    }

    fn unknown(&self, name: &str, length: usize) -> ConditionError {
        let ids = self.net.places.iter().map(|place| place.id.as_str());
        let captions = self.net.places.iter().filter_map(|place| place.name.as_deref());
        let hint = if captions.clone().any(|caption| caption == name) {
            " (several places have that caption, so give the id)".to_owned()
        } else if self.rest[length..].starts_with('(') {
            " (a name with brackets goes in braces, as in `{fork(1)}`)".to_owned()
        } else if name.split_once('-').is_some_and(|(first, _)| self.find(first).is_some()) {
            " (a minus sign needs spaces round it)".to_owned()
        } else if let Some(near) = suggest(name, ids.chain(captions)) {
            format!(" (did you mean `{}`?)", printable(near))
        } else {
            String::new()
        };
        self.error(format!("the net has no place `{}`{hint}", printable(name)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn net() -> Net {
        let mut net = Net::default();
        for id in ["a", "b", "to-do", "fork(1)", "7", "x}y"] {
            net.add_place(id, 0);
        }
        net.places[1].name = Some("busy cook".to_owned());
        net
    }

    fn parsed(text: &str) -> (Vec<(u32, i64)>, Comparison, i64) {
        let condition = Condition::parse(text, &net()).unwrap();
        let terms = condition.terms.iter().map(|&(place, factor)| (place.0, factor)).collect();
        (terms, condition.comparison, condition.bound)
    }

    #[test]
    fn both_sides_are_gathered_into_one_sum() {
        assert_eq!(parsed("a + b <= 1"), (vec![(0, 1), (1, 1)], Comparison::AtMost, 1));
        assert_eq!(parsed(" 2*a + 3 < b*4 - a"), (vec![(0, 3), (1, -4)], Comparison::AtMost, -4));
        assert_eq!(parsed("-to-do>5-2"), (vec![(2, -1)], Comparison::AtLeast, 4));
        assert_eq!(
            parsed(r"{fork(1)} + {7} == 7 + {x\}y}"),
            (vec![(3, 1), (4, 1), (5, -1)], Comparison::Equal, 7)
        );
        assert_eq!(parsed("{busy cook} + a != a"), (vec![(1, 1)], Comparison::NotEqual, 0));
    }

    #[test]
    fn it_is_judged_on_the_largest_markings() {
        let condition = Condition::parse("1000000000000000*a > b", &net()).unwrap();
        assert!(condition.holds(&[u64::MAX, u64::MAX]));
        assert!(!condition.holds(&[0_u64, 0]));
    }

    #[test]
    fn a_refusal_names_the_cause_and_the_place() {
        for (text, expected) in [
            ("", "expected a place or a whole number, at character 1"),
            ("a + b", "or one of `<=`"),
            ("a <= 1 <= b", "one comparison, at character 8"),
            ("a * b = 0", "not linear"),
            ("a-b = 0", "a minus sign needs spaces"),
            ("to_do = 0", "did you mean `to-do`?"),
            ("fork(1) = 0", "goes in braces"),
            ("a <= 1.5", "no place `1.5`"),
            ("{a = 0", "never closed"),
            ("a = 99999999999999999999", "at most"),
            ("1000000000*1000000000*a = 0", "at most"),
        ] {
            let error = Condition::parse(text, &net()).unwrap_err().to_string();
            assert!(error.contains(expected), "{text}: {error}");
        }
    }
}
