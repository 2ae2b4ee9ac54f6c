//! The steps of a batch, in the terms of the plan and the user's net.

use lsga_net::{Bag, PlaceId, Tokens, TransitionId};
use lsga_node::events::{Batch, Step, Steps};
use lsga_node::{Clock, NodeId};

use super::Chunk;
use crate::run::Layout;

/// A firing of the user's net, or a protocol step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Event<'a> {
    /// The number of the user's firings so far, this one included.
    pub sequence: u64,
    pub node: NodeId,
    /// A transition of the plan's own net.
    pub step: TransitionId,
    /// The transition of the user's net, unless this is a protocol step.
    pub fired: Option<TransitionId>,
    /// The key of the case that it fired for.
    pub case: Option<&'a str>,
    pub clock: Clock,
    /// When an action that took time began.
    pub started: Option<Clock>,
}

/// A cancellation takes the tokens of a case out of one place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Removal<'a> {
    pub node: NodeId,
    pub case: &'a str,
    pub place: PlaceId,
    pub count: Tokens,
    pub clock: Clock,
}

impl Removal<'_> {
    /// The shared tokens that go back for it.
    pub fn refund(&self, layout: &Layout) -> Bag {
        layout.cases.as_ref().map(|cases| cases.refund_for(self.place, self.count)).unwrap_or_default()
    }
}

/// Firings of one node whose order is not known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct GapLine<'a> {
    pub node: NodeId,
    pub batch: Batch<'a>,
}

/// What one line of the trace says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change<'a> {
    Event(Event<'a>),
    Removal(Removal<'a>),
    Gap(GapLine<'a>),
}

impl<'a> Change<'a> {
    /// The key of the case that it is about.
    pub fn case(&self) -> Option<&'a str> {
        match self {
            Self::Event(event) => event.case,
            Self::Removal(removal) => Some(removal.case),
            Self::Gap(_) => None,
        }
    }

    fn event(self) -> Option<Event<'a>> {
        match self {
            Self::Event(event) => Some(event),
            Self::Removal(_) | Self::Gap(_) => None,
        }
    }
}

impl Chunk {
    pub(crate) fn changes<'a>(&'a self, layout: &'a Layout) -> impl Iterator<Item = Change<'a>> {
        let mut sequence = self.start.firings;
        self.batches().flat_map(|(node, batch)| changes_of(layout, node, batch)).map(move |mut change| {
            match &mut change {
                Change::Event(event) => {
                    sequence += u64::from(event.fired.is_some());
                    event.sequence = sequence;
                }
                Change::Gap(gap) => {
                    sequence += firings_in(layout, gap.node, gap.batch).map(|(_, count)| count).sum::<u64>()
                }
                Change::Removal(_) => {}
            }
            change
        })
    }

    pub(crate) fn events<'a>(&'a self, layout: &'a Layout) -> impl Iterator<Item = Event<'a>> {
        self.changes(layout).filter_map(Change::event)
    }
}

/// The user's transitions that fire in a batch, each with a count. One may come more than once.
pub(crate) fn firings_in<'a>(
    layout: &'a Layout,
    node: NodeId,
    batch: Batch<'a>,
) -> impl Iterator<Item = (TransitionId, u64)> {
    Steps(batch.steps).filter_map(move |step| {
        let (local, count) = match step {
            Step::Fire(local) | Step::Finish { transition: local, .. } => (local, 1),
            Step::Count { transition, count } => (transition, count),
            _ => return None,
        };
        Some((
            layout.users_transition(*layout.shares.get(node.index())?.transitions.get(local.index())?)?,
            count,
        ))
    })
}

/// Its events have no sequence numbers yet.
#[inline(always)]
pub(crate) fn changes_of<'a>(
    layout: &'a Layout,
    node: NodeId,
    batch: Batch<'a>,
) -> impl Iterator<Item = Change<'a>> {
    let transitions = layout.shares.get(node.index()).map_or(&[][..], |share| &share.transitions);
    Changes { layout, node, batch, transitions, steps: Steps(batch.steps) }
}

struct Changes<'a> {
    layout: &'a Layout,
    node: NodeId,
    batch: Batch<'a>,
    transitions: &'a [TransitionId],
    steps: Steps<'a>,
}

impl<'a> Iterator for Changes<'a> {
    type Item = Change<'a>;

    // Writing a trace spends its time here, and a call would pass each change through memory.
    #[inline(always)]
    fn next(&mut self) -> Option<Change<'a>> {
        let Self { layout, node, batch, .. } = *self;
        let clock = batch.clock;
        let mut next_case = None;
        loop {
            let case = next_case.take();
            let (local, started) = match self.steps.next()? {
                Step::Fire(transition) => (transition, None),
                Step::Finish { transition, started, .. } => (transition, Some(started)),
                Step::Start(_) | Step::Abort(_) | Step::Count { .. } | Step::Reset { .. } => continue,
                Step::Gap { .. } => return Some(Change::Gap(GapLine { node, batch })),
                Step::Case { key, .. } => {
                    next_case = Some(key);
                    continue;
                }
                Step::Remove { place, count } => {
                    let place = PlaceId(place.0);
                    match case {
                        Some(case) if layout.is_per_case(place) => {
                            return Some(Change::Removal(Removal { node, case, place, count, clock }));
                        }
                        _ => continue,
                    }
                }
            };
            if let Some(&step) = self.transitions.get(local.index()) {
                let fired = layout.users_transition(step);
                return Some(Change::Event(Event { sequence: 0, node, step, fired, case, clock, started }));
            }
        }
    }
}
