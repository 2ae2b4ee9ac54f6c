//! Which firing's tokens each firing took. Tokens are anonymous, so the oldest are taken to go first.

use std::collections::VecDeque;

use lsga_net::Transition;
use lsga_net::{PlaceId, Tokens};

/// Of older tokens in a place, only the count is kept, so memory does not grow with the trace.
const REMEMBERED_PER_PLACE: usize = 256;

struct Pile<T> {
    total: u128,
    /// The newest tokens, by the firing that made them.
    known: VecDeque<(T, Tokens)>,
    older: u128,
}

pub(crate) struct Provenance<T>(Vec<Pile<T>>);

impl<T: Clone> Provenance<T> {
    pub fn new(marking: &[Tokens]) -> Self {
        Self(
            marking
                .iter()
                .map(|&tokens| Pile { total: tokens.into(), known: VecDeque::new(), older: tokens.into() })
                .collect(),
        )
    }

    /// Takes a transition's tokens and returns their makers, or else the first place that has too few.
    pub fn take(&mut self, transition: &Transition) -> Result<Vec<T>, PlaceId> {
        if let Some(&(place, _)) =
            transition.pre.iter().find(|(place, weight)| self.0[place.index()].total < (*weight).into())
        {
            return Err(place);
        }
        let mut makers = Vec::new();
        for &(place, weight) in &transition.pre {
            let pile = &mut self.0[place.index()];
            let from_older = pile.older.min(weight.into());
            pile.total -= u128::from(weight);
            pile.older -= from_older;
            let mut wanted = weight - from_older as Tokens;
            while wanted > 0
                && let Some((maker, tokens)) = pile.known.front_mut()
            {
                let taken = wanted.min(*tokens);
                wanted -= taken;
                *tokens -= taken;
                makers.push(maker.clone());
                pile.known.pop_front_if(|(_, tokens)| *tokens == 0);
            }
        }
        Ok(makers)
    }

    pub fn post(&mut self, transition: &Transition, maker: &T) {
        for &(place, weight) in &transition.post {
            let pile = &mut self.0[place.index()];
            pile.total += u128::from(weight);
            pile.known.push_back((maker.clone(), weight));
            if pile.known.len() > REMEMBERED_PER_PLACE {
                pile.older += pile.known.pop_front().map_or(0, |(_, tokens)| u128::from(tokens));
            }
        }
    }

    pub fn marking(&self) -> Vec<Tokens> {
        self.0.iter().map(|pile| Tokens::try_from(pile.total).unwrap_or(Tokens::MAX)).collect()
    }
}
