//! Labelled place/transition nets with arc weights.

use serde::{Deserialize, Serialize};

use crate::timing::Timing;

/// A number of tokens, or the weight of an arc.
pub type Tokens = u64;

/// Declares an index type, so that one kind of index cannot stand in for another.
#[macro_export]
macro_rules! index_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            /// The id of the item at this position.
#[inline]
            pub fn new(index: usize) -> Self {
                Self(u32::try_from(index).expect("the limits on input keep indices below 2^32"))
            }

            /// The position of the item.
#[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

index_type!(
    /// An index into [`Net::places`].
    PlaceId
);
index_type!(
    /// An index into [`Net::transitions`].
    TransitionId
);

/// A multiset of places: sorted by place, each place once, no zero weights.
pub type Bag = Vec<(PlaceId, Tokens)>;

/// Makes a [`Bag`] from arcs in any order, adding up those that repeat a place.
pub fn bag(arcs: impl IntoIterator<Item = (PlaceId, Tokens)>) -> Bag {
    let mut bag: Bag = arcs.into_iter().filter(|&(_, weight)| weight > 0).collect();
    bag.sort_unstable();
    bag.dedup_by(|later, kept| {
        let repeats = later.0 == kept.0;
        if repeats {
            kept.1 = kept.1.saturating_add(later.1);
        }
        repeats
    });
    bag
}

/// Where an editor drew a node, in pixels, with y growing downwards.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// From the left.
    pub x: f32,
    /// From the top.
    pub y: f32,
}

/// A holder of tokens.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// Unique among the places. A transition may have the same id.
    pub id: String,
    /// The editor's caption, where it differs from the id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Its initial marking.
    pub tokens: Tokens,
    /// Where its editor drew it, if any did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position: Option<Point>,
}

/// A transition with its arcs. [`Self::rule`] says when it may fire.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Transition {
    /// Unique among the transitions.
    pub id: String,
    /// The visible action, or `None` for a silent transition.
    pub label: Option<String>,
    /// Its preplaces, and how many tokens it takes from each.
    pub pre: Bag,
    /// Its postplaces, and how many tokens it gives to each.
    pub post: Bag,
    /// Its inhibitor arcs. It is disabled while one of these places holds that many tokens or more.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inhibitors: Bag,
    /// The places that it empties, after it takes and before it gives. Sorted, and each once.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub resets: Vec<PlaceId>,
    /// Its time in the file, if the file was read with a time unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timing: Option<Timing>,
    /// What it was unfolded from, if the file held a coloured net.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub colour: Option<Box<Colour>>,
    /// Where its editor drew it, if any did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position: Option<Point>,
}

/// One binding of a coloured transition, such as `eat(3)`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Colour {
    /// The label of the coloured transition, which all its bindings share: `eat`.
    pub label: String,
    /// Each variable with its value, in the order of the values in the unfolded name.
    pub binding: Vec<(String, String)>,
}

/// A labelled place/transition net, with its initial marking.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Net {
    /// The name in its file, or else the file's own.
    pub name: String,
    /// In the order of the file. A marking is a slice in the same order.
    pub places: Vec<Place>,
    /// In the order of the file.
    pub transitions: Vec<Transition>,
}

impl Net {
    /// The place with this index, which must be of this net.
    #[inline]
    pub fn place(&self, id: PlaceId) -> &Place {
        &self.places[id.index()]
    }

    /// The transition with this index, which must be of this net.
    #[inline]
    pub fn transition(&self, id: TransitionId) -> &Transition {
        &self.transitions[id.index()]
    }

    /// All its places, in order.
    pub fn place_ids(&self) -> impl ExactSizeIterator<Item = PlaceId> + use<> {
        (0..self.places.len()).map(PlaceId::new)
    }

    /// All its transitions, in order.
    pub fn transition_ids(&self) -> impl ExactSizeIterator<Item = TransitionId> + use<> {
        (0..self.transitions.len()).map(TransitionId::new)
    }

    /// Appends a place. The caller keeps the ids unique.
    pub fn add_place(&mut self, id: impl Into<String>, tokens: Tokens) -> PlaceId {
        self.places.push(Place { id: id.into(), tokens, ..Place::default() });
        PlaceId::new(self.places.len() - 1)
    }

    /// Appends a transition, adding up arcs that repeat a place. The caller keeps the ids unique.
    pub fn add_transition(
        &mut self,
        id: impl Into<String>,
        label: Option<String>,
        pre: impl IntoIterator<Item = (PlaceId, Tokens)>,
        post: impl IntoIterator<Item = (PlaceId, Tokens)>,
    ) -> TransitionId {
        let pre = bag(pre);
        let post = bag(post);
        self.transitions.push(Transition { id: id.into(), label, pre, post, ..Transition::default() });
        TransitionId::new(self.transitions.len() - 1)
    }

    /// The tokens of each place at the start.
    pub fn initial_marking(&self) -> Vec<Tokens> {
        self.places.iter().map(|place| place.tokens).collect()
    }

    /// A self-loop counts as two arcs, and a weighted arc as one.
    pub fn arc_count(&self) -> usize {
        self.transitions
            .iter()
            .map(|t| t.pre.len() + t.post.len() + t.inhibitors.len() + t.resets.len())
            .sum()
    }

    /// Whether it has neither inhibitor nor reset arcs, as the paper's nets do.
    pub fn is_place_transition(&self) -> bool {
        self.transitions.iter().all(|t| t.inhibitors.is_empty() && t.resets.is_empty())
    }

    /// For each place, its posttransitions in ascending order.
    pub fn consumers(&self) -> Vec<Vec<TransitionId>> {
        self.transitions_by_place(|transition| &transition.pre)
    }

    /// For each place, its pretransitions in ascending order.
    pub fn producers(&self) -> Vec<Vec<TransitionId>> {
        self.transitions_by_place(|transition| &transition.post)
    }

    fn transitions_by_place(&self, side: impl Fn(&Transition) -> &Bag) -> Vec<Vec<TransitionId>> {
        let mut lists = vec![Vec::new(); self.places.len()];
        for id in self.transition_ids() {
            for &(place, _) in side(self.transition(id)) {
                lists[place.index()].push(id);
            }
        }
        lists
    }

    /// No transition is silent, and no two share a label.
    pub fn is_plain(&self) -> bool {
        let mut seen = hashbrown::HashSet::new();
        self.transitions.iter().all(|t| t.label.as_ref().is_some_and(|label| seen.insert(label)))
    }
}
