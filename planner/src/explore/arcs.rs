//! A net's arcs, laid out for searches.

use std::ops::Index;

use lsga_net::{FiringRule, Net, PlaceId, Tokens, TransitionId};

use super::tested::TestedArcs;

/// Many short lists in one allocation.
#[derive(Debug, Clone)]
pub(crate) struct Lists<T> {
    starts: Vec<usize>,
    items: Vec<T>,
}

impl<T: Copy> Lists<T> {
    pub fn new() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }

    /// Puts each item in the list that it names, keeping their order.
    pub fn grouped(lists: usize, items: impl Iterator<Item = (usize, T)> + Clone) -> Self {
        let mut starts = vec![0; lists + 2];
        items.clone().for_each(|(list, _)| starts[list + 2] += 1);
        (2..starts.len()).for_each(|list| starts[list] += starts[list - 1]);
        let mut grouped = items.clone().next().map_or(Vec::new(), |(_, any)| vec![any; starts[lists + 1]]);
        for (list, item) in items {
            grouped[starts[list + 1]] = item;
            starts[list + 1] += 1;
        }
        starts.pop();
        Self { starts, items: grouped }
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.starts.push(self.items.len());
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Every item, with the number of its list.
    pub fn entries(&self) -> impl Iterator<Item = (usize, T)> + Clone {
        (0..self.len()).flat_map(|list| self[list].iter().map(move |&item| (list, item)))
    }
}

impl<T> Index<usize> for Lists<T> {
    type Output = [T];

    fn index(&self, list: usize) -> &[T] {
        &self.items[self.starts[list]..self.starts[list + 1]]
    }
}

/// A borrowed [`Bag`](lsga_net::Bag).
pub(crate) type BagRef = [(PlaceId, Tokens)];

pub(crate) fn tokens_in(bag: &BagRef, place: PlaceId) -> Tokens {
    bag.binary_search_by_key(&place, |arc| arc.0).map_or(0, |found| bag[found].1)
}

pub(crate) fn covers(marking: &[Tokens], bag: &BagRef) -> bool {
    bag.iter().all(|&(place, weight)| marking[place.index()] >= weight)
}

/// Stands for any number of tokens, and for a count too large to hold. It stays once it is there.
pub(crate) const OMEGA: Tokens = Tokens::MAX;

/// What a firing does to one place whose count it alters.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Change {
    pub place: PlaceId,
    pub is_gain: bool,
    pub amount: Tokens,
}

impl Change {
    pub fn delta(self) -> i128 {
        if self.is_gain { self.amount.into() } else { -i128::from(self.amount) }
    }

    /// The place's tokens after the firing, which must be enabled.
    pub fn applied_to(self, tokens: Tokens) -> Tokens {
        match self.is_gain {
            true => tokens.saturating_add(self.amount),
            false if tokens == OMEGA => OMEGA,
            false => tokens - self.amount,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Arcs {
    pub initial: Vec<Tokens>,
    /// The inhibitor and reset arcs, if there are any. A search that takes more tokens to be no worse must be
    /// given arcs without these.
    pub tested: Option<TestedArcs>,
    pre: Lists<(PlaceId, Tokens)>,
    post: Lists<(PlaceId, Tokens)>,
    changes: Lists<Change>,
    consumers: Lists<(TransitionId, Tokens)>,
    increasers: Lists<(TransitionId, Tokens)>,
    heaviest_demand: Vec<Tokens>,
}

impl Arcs {
    pub fn of(net: &Net) -> Self {
        let tested = TestedArcs::of(net.transitions.iter(), net.places.len(), |place| place);
        Self { tested, ..Self::relaxed(net) }
    }

    /// Without the inhibitor and reset arcs. Each of the net's firing sequences then leaves as many tokens or more.
    pub fn relaxed(net: &Net) -> Self {
        let mut pre = Lists::new();
        let mut post = Lists::new();
        for transition in &net.transitions {
            pre.push(transition.pre.iter().copied());
            post.push(transition.post.iter().copied());
        }
        Self::new(net.initial_marking(), pre, post)
    }

    pub fn new(initial: Vec<Tokens>, pre: Lists<(PlaceId, Tokens)>, post: Lists<(PlaceId, Tokens)>) -> Self {
        let mut changes = Lists::new();
        for t in 0..pre.len() {
            changes.push(excess(&pre[t], &post[t], false).chain(excess(&post[t], &pre[t], true)));
        }
        let places = initial.len();
        let demands =
            pre.entries().map(|(t, (place, weight))| (place.index(), (TransitionId::new(t), weight)));
        let consumers = Lists::grouped(places, demands);
        let gains = changes.entries().filter(|(_, change)| change.is_gain);
        let gains = gains.map(|(t, change)| (change.place.index(), (TransitionId::new(t), change.amount)));
        let increasers = Lists::grouped(places, gains);
        let heaviest_demand =
            (0..places).map(|p| consumers[p].iter().map(|c| c.1).max().unwrap_or(0)).collect();
        Self { initial, tested: None, pre, post, changes, consumers, increasers, heaviest_demand }
    }

    pub fn with_tested(&self, tested: TestedArcs) -> Self {
        Self { tested: Some(tested), ..self.clone() }
    }

    pub fn places(&self) -> usize {
        self.initial.len()
    }

    pub fn transitions(&self) -> usize {
        self.pre.len()
    }

    pub fn place_ids(&self) -> impl Iterator<Item = PlaceId> + Clone + use<> {
        (0..self.places()).map(PlaceId::new)
    }

    pub fn transition_ids(&self) -> impl Iterator<Item = TransitionId> + Clone + use<> {
        (0..self.transitions()).map(TransitionId::new)
    }

    /// Places, transitions and arcs together: the work of one pass over the net.
    pub fn size(&self) -> usize {
        self.places() + self.transitions() + self.pre.items.len() + self.post.items.len()
    }

    pub fn pre(&self, t: TransitionId) -> &BagRef {
        &self.pre[t.index()]
    }

    pub fn post(&self, t: TransitionId) -> &BagRef {
        &self.post[t.index()]
    }

    pub fn changes(&self, t: TransitionId) -> &[Change] {
        &self.changes[t.index()]
    }

    /// With the weights of their arcs.
    pub fn consumers(&self, place: PlaceId) -> &[(TransitionId, Tokens)] {
        &self.consumers[place.index()]
    }

    /// The transitions that leave more tokens on the place than they found, and how many more.
    pub fn increasers(&self, place: PlaceId) -> &[(TransitionId, Tokens)] {
        &self.increasers[place.index()]
    }

    /// The largest weight of an arc that leaves the place.
    pub fn heaviest_demand(&self, place: PlaceId) -> Tokens {
        self.heaviest_demand[place.index()]
    }

    pub fn is_tested(&self, place: PlaceId) -> bool {
        self.tested.as_ref().is_some_and(|tested| tested.is_tested(place))
    }

    pub fn inhibitors(&self, t: TransitionId) -> &BagRef {
        self.tested.as_ref().map_or(&[], |tested| tested.inhibitors(t))
    }

    pub fn resets(&self, t: TransitionId) -> &[PlaceId] {
        self.tested.as_ref().map_or(&[], |tested| tested.resets(t))
    }

    /// The places that `t` resets, with the tokens that it leaves there. These override its `changes`.
    pub fn after_resets(&self, t: TransitionId) -> impl Iterator<Item = (PlaceId, Tokens)> {
        self.resets(t).iter().map(move |&place| (place, tokens_in(self.post(t), place)))
    }

    pub fn rule(&self, t: TransitionId) -> FiringRule<'_> {
        let rule = FiringRule::new(self.pre(t), self.post(t));
        match &self.tested {
            None => rule,
            Some(tested) => rule.extended(tested.inhibitors(t), tested.resets(t)),
        }
    }

    /// Unlike the [`FiringRule`], this keeps an [`OMEGA`] and saturates to it. `t` must be enabled.
    pub fn fire(&self, marking: &mut [Tokens], t: TransitionId) {
        for change in self.changes(t) {
            marking[change.place.index()] = change.applied_to(marking[change.place.index()]);
        }
        for (place, tokens) in self.after_resets(t) {
            marking[place.index()] = tokens;
        }
    }
}

/// By how much `bag` exceeds `other`, in each place where it does.
fn excess(bag: &BagRef, other: &BagRef, is_gain: bool) -> impl Iterator<Item = Change> {
    let over = bag.iter().map(|&(place, weight)| (place, weight.saturating_sub(tokens_in(other, place))));
    over.filter(|&(_, amount)| amount > 0).map(move |(place, amount)| Change { place, is_gain, amount })
}
