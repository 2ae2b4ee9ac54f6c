//! The firing rule (the paper's Definition 2.4), with inhibitor and reset arcs.
//!
//! Ask here whether a transition is enabled, rather than reading its arcs, so that a new kind of arc has
//! one place to change.

use std::ops::{AddAssign, SubAssign};

use crate::net::{PlaceId, Tokens, Transition};

/// What a marking counts its tokens in: [`Tokens`], or a wider type where a run may outgrow that.
pub trait Count: Copy + Ord + From<Tokens> + AddAssign + SubAssign {
    /// The sum, unless it is too large to hold.
    fn checked_add(self, tokens: Tokens) -> Option<Self>;
}

macro_rules! impl_count {
    ($($number:ty),*) => {$(
        impl Count for $number {
            #[inline]
            fn checked_add(self, tokens: Tokens) -> Option<Self> {
                <$number>::checked_add(self, tokens.into())
            }
        }
    )*};
}
impl_count!(u64, u128, i128);

/// A preplace that holds fewer tokens than a transition takes from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shortfall {
    /// The preplace.
    pub place: PlaceId,
    /// The weight of its arc: all that the transition needs there, not only what is absent.
    pub needed: Tokens,
}

/// Why a transition did not fire. The marking is as it was.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum FireError {
    /// It is not enabled. This is the first preplace that lacks tokens.
    #[error("a preplace lacks tokens")]
    NotEnabled(Shortfall),
    /// It is not enabled, since this place holds as many tokens as its inhibitor arc's weight, or more.
    #[error("an inhibitor arc forbids it")]
    Inhibited(PlaceId),
    /// This postplace would hold more tokens than can be counted.
    #[error("a postplace would hold too many tokens to count")]
    Overflow(PlaceId),
}

/// The arcs of one transition, wherever they are stored. A marking has a count for each place of the net.
#[derive(Debug, Clone, Copy)]
pub struct FiringRule<'a> {
    pre: &'a [(PlaceId, Tokens)],
    post: &'a [(PlaceId, Tokens)],
    inhibitors: &'a [(PlaceId, Tokens)],
    resets: &'a [PlaceId],
}

impl<'a> FiringRule<'a> {
    /// For arcs that are kept outside a [`Transition`]. Each side lists a place at most once.
    #[inline]
    pub fn new(pre: &'a [(PlaceId, Tokens)], post: &'a [(PlaceId, Tokens)]) -> Self {
        Self { pre, post, inhibitors: &[], resets: &[] }
    }

    /// The same rule with these inhibitor and reset arcs.
    #[inline]
    pub fn extended(self, inhibitors: &'a [(PlaceId, Tokens)], resets: &'a [PlaceId]) -> Self {
        Self { inhibitors, resets, ..self }
    }

    /// Whether the transition may fire.
    #[inline]
    pub fn is_enabled<C: Count>(self, marking: &[C]) -> bool {
        self.first_shortfall(marking).is_none() && self.first_inhibitor(marking).is_none()
    }

    /// The first place whose inhibitor arc disables the transition.
    #[inline(always)]
    pub fn first_inhibitor<C: Count>(self, marking: &[C]) -> Option<PlaceId> {
        for &(place, weight) in self.inhibitors {
            if marking[place.index()] >= C::from(weight) {
                return Some(place);
            }
        }
        None
    }

    /// A plain loop, since lightly optimised builds do not inline iterator adapters, and searches live here.
    #[inline(always)]
    fn first_shortfall<C: Count>(self, marking: &[C]) -> Option<Shortfall> {
        for &(place, needed) in self.pre {
            if marking[place.index()] < C::from(needed) {
                return Some(Shortfall { place, needed });
            }
        }
        None
    }

    /// The preplaces that lack tokens, in the order of the arcs. [`Self::first_inhibitor`] may disable it too.
    #[inline]
    pub fn shortfalls<C: Count>(self, marking: &[C]) -> impl Iterator<Item = Shortfall> {
        let lacking = self.pre.iter().filter(|&&(place, weight)| marking[place.index()] < C::from(weight));
        lacking.map(|&(place, needed)| Shortfall { place, needed })
    }

    /// Takes the transition's input tokens and gives its output tokens, or else changes nothing.
    // Always inlined, so that the online check unrolls it for a transition with one arc on each side.
    #[inline(always)]
    pub fn fire<C: Count>(self, marking: &mut [C]) -> Result<(), FireError> {
        if !self.resets.is_empty() {
            return self.fire_with_resets(marking);
        }
        self.consume(marking)?;
        self.produce(marking).inspect_err(|_| self.restore(marking))
    }

    fn fire_with_resets<C: Count>(self, marking: &mut [C]) -> Result<(), FireError> {
        let before: Vec<C> = self.resets.iter().map(|place| marking[place.index()]).collect();
        self.consume(marking)?;
        self.produce(marking).inspect_err(|_| {
            self.restore(marking);
            for (place, &tokens) in self.resets.iter().zip(&before) {
                marking[place.index()] = tokens;
            }
        })
    }

    /// The start of a firing that takes time. It also empties the places that the transition resets.
    #[inline(always)]
    pub fn consume<C: Count>(self, marking: &mut [C]) -> Result<(), FireError> {
        if let Some(shortfall) = self.first_shortfall(marking) {
            return Err(FireError::NotEnabled(shortfall));
        }
        if let Some(place) = self.first_inhibitor(marking) {
            return Err(FireError::Inhibited(place));
        }
        for &(place, weight) in self.pre {
            marking[place.index()] -= C::from(weight);
        }
        for &place in self.resets {
            marking[place.index()] = C::from(0);
        }
        Ok(())
    }

    /// The end of a firing that [`Self::consume`] started.
    #[inline(always)]
    pub fn produce<C: Count>(self, marking: &mut [C]) -> Result<(), FireError> {
        for &(place, weight) in self.post {
            if marking[place.index()].checked_add(weight).is_none() {
                return Err(FireError::Overflow(place));
            }
        }
        for &(place, weight) in self.post {
            marking[place.index()] += C::from(weight);
        }
        Ok(())
    }

    /// Puts back the tokens that [`Self::consume`] has just taken, but not those that it reset.
    #[inline(always)]
    pub fn restore<C: Count>(self, marking: &mut [C]) {
        for &(place, weight) in self.pre {
            marking[place.index()] += C::from(weight);
        }
    }
}

impl Transition {
    /// Its firing rule, which can also start and end a firing apart.
    #[inline]
    pub fn rule(&self) -> FiringRule<'_> {
        FiringRule::new(&self.pre, &self.post).extended(&self.inhibitors, &self.resets)
    }

    /// Short for [`FiringRule::is_enabled`].
    pub fn is_enabled<C: Count>(&self, marking: &[C]) -> bool {
        self.rule().is_enabled(marking)
    }

    /// Short for [`FiringRule::shortfalls`].
    pub fn shortfalls<C: Count>(&self, marking: &[C]) -> impl Iterator<Item = Shortfall> {
        self.rule().shortfalls(marking)
    }

    /// Short for [`FiringRule::fire`].
    pub fn fire<C: Count>(&self, marking: &mut [C]) -> Result<(), FireError> {
        self.rule().fire(marking)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: PlaceId = PlaceId(0);
    const B: PlaceId = PlaceId(1);
    const C: PlaceId = PlaceId(2);

    /// Takes two from A, reads B, and gives three to C.
    fn rule() -> FiringRule<'static> {
        FiringRule::new(&[(A, 2), (B, 1)], &[(B, 1), (C, 3)])
    }

    #[test]
    fn a_firing_moves_tokens_by_the_weights() {
        let mut marking = [3, Tokens::MAX, 1];
        assert!(rule().is_enabled(&marking));
        assert_eq!(rule().fire(&mut marking), Ok(()));
        assert_eq!(marking, [1, Tokens::MAX, 4]);
    }

    #[test]
    fn a_disabled_transition_says_what_it_lacks_and_changes_nothing() {
        let lacking: Vec<_> = rule().shortfalls::<Tokens>(&[1, 0, 0]).collect();
        assert_eq!(lacking, [Shortfall { place: A, needed: 2 }, Shortfall { place: B, needed: 1 }]);

        let mut marking: [Tokens; 3] = [2, 0, 0];
        assert!(!rule().is_enabled(&marking));
        assert_eq!(rule().fire(&mut marking), Err(FireError::NotEnabled(lacking[1])));
        assert_eq!(marking, [2, 0, 0]);
    }

    #[test]
    fn an_inhibitor_arc_disables_from_its_weight_on() {
        let rule = rule().extended(&[(C, 2)], &[]);
        assert!(rule.is_enabled::<Tokens>(&[2, 1, 1]));
        let mut marking: [Tokens; 3] = [2, 1, 2];
        assert_eq!(rule.fire(&mut marking), Err(FireError::Inhibited(C)));
        assert_eq!(marking, [2, 1, 2]);
    }

    #[test]
    fn a_reset_comes_between_taking_and_giving_and_an_overflow_undoes_it() {
        let rule = rule().extended(&[], &[A, B]);
        let mut marking: [Tokens; 3] = [7, 5, 0];
        assert_eq!(rule.fire(&mut marking), Ok(()));
        assert_eq!(marking, [0, 1, 3]);

        let mut marking = [7, 5, Tokens::MAX];
        assert_eq!(rule.fire(&mut marking), Err(FireError::Overflow(C)));
        assert_eq!(marking, [7, 5, Tokens::MAX]);
    }

    #[test]
    fn an_overflow_changes_nothing_and_a_wider_count_has_none() {
        let mut marking = [2, 1, Tokens::MAX - 2];
        assert_eq!(rule().fire(&mut marking), Err(FireError::Overflow(C)));
        assert_eq!(marking, [2, 1, Tokens::MAX - 2]);

        let mut wide = marking.map(u128::from);
        assert_eq!(rule().fire(&mut wide), Ok(()));
        assert_eq!(wide, [0, 1, 1 << 64]);
    }
}
