//! Which firing's tokens each firing took. The tokens of one case in one place are alike, as are those of a
//! shared place, so the oldest are taken to go first.

use std::collections::{BTreeMap, HashMap, VecDeque};

use lsga_net::{Bag, FiringRule, PlaceId, Tokens};
use lsga_planner::cases::CaseNet;

/// Of older tokens in a place, only the count is kept, so memory does not grow with the trace.
const REMEMBERED_PER_PLACE: usize = 256;

struct Pile<T> {
    total: u128,
    /// The newest tokens, by the firing that made them.
    known: VecDeque<(T, Tokens)>,
    older: u128,
}

impl<T: Clone> Pile<T> {
    fn new(tokens: Tokens) -> Self {
        Self { total: tokens.into(), known: VecDeque::new(), older: tokens.into() }
    }

    fn take(&mut self, weight: Tokens, makers: &mut Vec<T>) {
        let from_older = self.older.min(weight.into());
        self.total = self.total.saturating_sub(weight.into());
        self.older -= from_older;
        let mut wanted = weight - from_older as Tokens;
        while wanted > 0
            && let Some((maker, tokens)) = self.known.front_mut()
        {
            let taken = wanted.min(*tokens);
            wanted -= taken;
            *tokens -= taken;
            makers.push(maker.clone());
            self.known.pop_front_if(|(_, tokens)| *tokens == 0);
        }
    }

    fn post(&mut self, weight: Tokens, maker: &T) {
        self.total += u128::from(weight);
        self.known.push_back((maker.clone(), weight));
        if self.known.len() > REMEMBERED_PER_PLACE {
            self.older += self.known.pop_front().map_or(0, |(_, tokens)| u128::from(tokens));
        }
    }
}

/// Tokens with their makers. A `case` names whose tokens are meant in the per-case places.
pub(crate) struct Provenance<'a, T> {
    cases: Option<&'a CaseNet>,
    /// For each place, the tokens of no open case: plain ones, and what closed cases have left.
    common: Vec<Pile<T>>,
    open: HashMap<String, BTreeMap<PlaceId, Pile<T>>>,
    /// The marking that one firing sees, filled in for its preplaces only.
    visible: Vec<u128>,
}

impl<'a, T: Clone> Provenance<'a, T> {
    /// With `cases`, only the shared places of `marking` count.
    pub fn new(marking: &[Tokens], cases: Option<&'a CaseNet>) -> Self {
        let pile = |(place, &tokens)| {
            let is_plain = cases.is_none_or(|cases| cases.is_shared(PlaceId(place)));
            Pile::new(if is_plain { tokens } else { 0 })
        };
        let common = (0..).zip(marking).map(pile).collect();
        Self { cases, common, open: HashMap::new(), visible: vec![0; marking.len()] }
    }

    /// Gives a new case its tokens.
    pub fn open(&mut self, case: &str, start: &Bag) {
        let piles = start.iter().map(|&(place, tokens)| (place, Pile::new(tokens)));
        self.open.insert(case.to_owned(), piles.collect());
    }

    /// Whether the case has been opened, and not closed.
    pub fn is_open(&self, case: &str) -> bool {
        self.open.contains_key(case)
    }

    /// The places in which an open case has tokens of its own.
    pub fn marked_places(&self, case: &str) -> impl Iterator<Item = PlaceId> {
        let piles = self.open.get(case).into_iter().flatten();
        piles.filter(|(_, pile)| pile.total > 0).map(|(&place, _)| place)
    }

    /// Forgets a case. Its tokens still count in [`Self::marking`].
    pub fn close(&mut self, case: &str) {
        for (place, pile) in self.open.remove(case).unwrap_or_default() {
            self.common[place.index()].total += pile.total;
            self.common[place.index()].older += pile.total;
        }
    }

    fn pile(&mut self, case: Option<&str>, place: PlaceId) -> &mut Pile<T> {
        if self.cases.is_some_and(|cases| !cases.is_shared(place))
            && let Some(piles) = case.and_then(|case| self.open.get_mut(case))
        {
            return piles.entry(place).or_insert_with(|| Pile::new(0));
        }
        &mut self.common[place.index()]
    }

    /// The first place that has too few of these tokens.
    pub fn lacking(&mut self, case: Option<&str>, tokens: &Bag) -> Option<PlaceId> {
        for &(place, _) in tokens {
            self.visible[place.index()] = self.pile(case, place).total;
        }
        FiringRule::new(tokens, &[]).shortfalls(&self.visible).next().map(|shortfall| shortfall.place)
    }

    /// The first place that has as many tokens as these inhibitor arcs' weights. No such place is per case.
    pub fn inhibiting(&self, inhibitors: &Bag) -> Option<PlaceId> {
        let mut arcs = inhibitors.iter();
        arcs.find(|&&(place, weight)| self.common[place.index()].total >= weight.into())
            .map(|&(place, _)| place)
    }

    /// Empties these places, none of which is per case, and adds the makers of their tokens to `makers`.
    pub fn reset(&mut self, places: &[PlaceId], makers: &mut Vec<T>) {
        for place in places {
            let pile = std::mem::replace(&mut self.common[place.index()], Pile::new(0));
            makers.extend(pile.known.into_iter().map(|(maker, _)| maker));
        }
    }

    /// Takes as many of these tokens as there are, and returns their makers.
    pub fn take(&mut self, case: Option<&str>, tokens: &Bag) -> Vec<T> {
        let mut makers = Vec::new();
        for &(place, weight) in tokens {
            self.pile(case, place).take(weight, &mut makers);
        }
        makers
    }

    /// Adds the tokens that `maker` has made.
    pub fn post(&mut self, case: Option<&str>, tokens: &Bag, maker: &T) {
        for &(place, weight) in tokens {
            self.pile(case, place).post(weight, maker);
        }
    }

    /// The sum over all cases, closed ones too.
    pub fn marking(&self) -> Vec<Tokens> {
        let mut totals: Vec<u128> = self.common.iter().map(|pile| pile.total).collect();
        for (place, pile) in self.open.values().flatten() {
            totals[place.index()] += pile.total;
        }
        totals.into_iter().map(|total| Tokens::try_from(total).unwrap_or(Tokens::MAX)).collect()
    }
}
