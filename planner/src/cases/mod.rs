//! A net read as the description of one case, with places that all cases share.
//!
//! This is the resource-constrained workflow net of van Hee, Sidorova and Voorhoeve.

mod check;
mod finite;
mod invariant;
mod refunds;

use lsga_net::text::printable;
use lsga_net::{Bag, Net, PlaceId, Tokens, TransitionId};

use crate::analysis::wording::abridged;
use crate::cluster::tested_by;
pub use check::{CaseReport, Coverage, DeadEnd, Firing, Search, check};
use refunds::Refunds;

/// Why a net cannot describe a case. Places and transitions are named by their ids.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CaseNetError {
    /// A shared place's index is not of this net.
    #[error("the net has no place number {}", .0.0)]
    UnknownPlace(PlaceId),
    /// A per-case place has an inhibitor or a reset arc.
    #[error(
        "`{}` has an inhibitor or a reset arc from the per-case place `{}`; with cases only a shared place may \
         have one",
        printable(.transition), printable(.place)
    )]
    TestedPlace {
        /// The transition.
        transition: String,
        /// The place.
        place: String,
    },
    /// No transition takes a token from a per-case place.
    #[error("no transition takes from a per-case place, so a case would have nothing to do")]
    NoSteps,
    /// A transition would make tokens that belong to no case.
    #[error(
        "`{}` gives to the per-case place `{}` and takes from none, so its tokens would belong to no case: \
         share that place, or give the transition a per-case input",
        printable(.transition), printable(.place)
    )]
    NoCaseInput {
        /// The transition.
        transition: String,
        /// Its first per-case postplace.
        place: String,
    },
    /// No per-case place has a token, and each has a producer.
    #[error(
        "a case has nowhere to start: no per-case place has a token, and each has a producer; \
         put a token where a case starts"
    )]
    NoStart,
    /// No per-case place has a token, and these have no producer.
    #[error(
        "a case could start at any of {}, since no per-case place has a token: put a token where a case starts",
        quoted(.0)
    )]
    SeveralStarts(Vec<String>),
    /// A case would start with tokens on these end places alone.
    #[error(
        "a case would be done as it starts, since nothing takes from {}: put a token where a case starts",
        quoted(.0)
    )]
    StartsAtEnd(Vec<String>),
}

fn quoted(ids: &[String]) -> String {
    abridged(ids, ", ", |id| format!("`{}`", printable(id)))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum PlaceKind {
    Shared,
    /// Per case, and consumed by something.
    Inner,
    /// Per case, and consumed by nothing.
    End,
}

/// Which parts of a net exist once for each case, where a case starts and ends, and what it holds.
///
/// Every index given to its methods must be of the net that it was made from.
#[derive(Debug, Clone)]
pub struct CaseNet {
    kinds: Vec<PlaceKind>,
    is_per_case: Vec<bool>,
    start: Bag,
    refunds: Refunds,
}

impl CaseNet {
    /// Every place of `net` that is not in `shared` is per case.
    pub fn new(net: &Net, shared: &[PlaceId]) -> Result<Self, CaseNetError> {
        let mut kinds = vec![PlaceKind::End; net.places.len()];
        for &(place, _) in net.transitions.iter().flat_map(|transition| &transition.pre) {
            kinds[place.index()] = PlaceKind::Inner;
        }
        for &place in shared {
            *kinds.get_mut(place.index()).ok_or(CaseNetError::UnknownPlace(place))? = PlaceKind::Shared;
        }
        let first_per_case =
            |bag: &Bag| bag.iter().map(|arc| arc.0).find(|place| kinds[place.index()] != PlaceKind::Shared);
        let mut is_per_case = Vec::with_capacity(net.transitions.len());
        for transition in &net.transitions {
            if let Some(place) = tested_by(transition).find(|place| kinds[place.index()] != PlaceKind::Shared)
            {
                let place = net.place(place).id.clone();
                return Err(CaseNetError::TestedPlace { transition: transition.id.clone(), place });
            }
            let has_input = first_per_case(&transition.pre).is_some();
            if !has_input && let Some(place) = first_per_case(&transition.post) {
                let place = net.place(place).id.clone();
                return Err(CaseNetError::NoCaseInput { transition: transition.id.clone(), place });
            }
            is_per_case.push(has_input);
        }
        if !is_per_case.contains(&true) {
            return Err(CaseNetError::NoSteps);
        }
        let start = find_start(net, &kinds)?;
        let mut cases = Self { kinds, is_per_case, start, refunds: Refunds::default() };
        cases.refunds = Refunds::of(net, &cases);
        Ok(cases)
    }

    /// Whether the place holds plain tokens for all cases.
    pub fn is_shared(&self, place: PlaceId) -> bool {
        self.kinds[place.index()] == PlaceKind::Shared
    }

    /// Whether the place is per case, and nothing consumes it.
    pub fn is_end(&self, place: PlaceId) -> bool {
        self.kinds[place.index()] == PlaceKind::End
    }

    /// Whether the transition fires for one case. The others touch shared places alone.
    pub fn is_per_case(&self, transition: TransitionId) -> bool {
        self.is_per_case[transition.index()]
    }

    /// The per-case tokens of a new case. At least one is outside the end places.
    pub fn start(&self) -> &Bag {
        &self.start
    }

    /// The shared tokens that go back for each token of this place that a cancellation removes.
    /// Empty for a shared place.
    ///
    /// Refunds decide which channels a run has, so they are in effect part of the stored format: one net
    /// must give the same refunds in every release that opens its runs.
    pub fn refund(&self, place: PlaceId) -> &Bag {
        &self.refunds.by_place[place.index()]
    }

    /// The shared tokens that go back when a cancellation removes `count` tokens of this place.
    pub fn refund_for(&self, place: PlaceId, count: Tokens) -> Bag {
        self.refund(place).iter().map(|&(shared, weight)| (shared, weight.saturating_mul(count))).collect()
    }

    /// The shared places that cases take tokens from, and for which no place invariant was found that says
    /// what a case holds, or which have an inhibitor or a reset arc. Nothing goes back to them. In ascending order.
    pub fn unrefunded(&self) -> &[PlaceId] {
        &self.refunds.unrefunded
    }

    /// `net` with exactly one case, at its start.
    pub fn started(&self, net: &Net) -> Net {
        let mut started = net.clone();
        for &(place, tokens) in &self.start {
            started.places[place.index()].tokens = tokens;
        }
        started
    }
}

fn find_start(net: &Net, kinds: &[PlaceKind]) -> Result<Bag, CaseNetError> {
    let ids = |bag: &Bag| bag.iter().map(|&(place, _)| net.place(place).id.clone()).collect();
    let per_case = || net.place_ids().filter(|place| kinds[place.index()] != PlaceKind::Shared);
    let mut start = lsga_net::bag(per_case().map(|place| (place, net.place(place).tokens)));
    if start.is_empty() {
        let producers = net.producers();
        start.extend(per_case().filter(|place| producers[place.index()].is_empty()).map(|place| (place, 1)));
        match start.len() {
            0 => return Err(CaseNetError::NoStart),
            1 => {}
            _ => return Err(CaseNetError::SeveralStarts(ids(&start))),
        }
    }
    if start.iter().all(|(place, _)| kinds[place.index()] == PlaceKind::End) {
        return Err(CaseNetError::StartsAtEnd(ids(&start)));
    }
    Ok(start)
}
