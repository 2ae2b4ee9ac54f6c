//! The latest firings, with those whose tokens they took. At speed, this is a sample of the run.

use lsga_net::Bag;
use serde_json::{Value, json};

use crate::http::Core;
use crate::run::Layout;
use crate::trace::{Change, Event, Provenance};

/// What a firing or a cancellation does to the user's net.
pub(super) struct Effect<'a> {
    pub case: Option<&'a str>,
    pub takes: Bag,
    pub gives: Bag,
}

impl<'a> Effect<'a> {
    /// `None` for a protocol step or a gap.
    pub fn of(layout: &Layout, change: &Change<'a>) -> Option<Self> {
        match change {
            Change::Event(event) => {
                let transition = layout.plan.source.transition(event.fired?);
                Some(Self { case: event.case, takes: transition.pre.clone(), gives: transition.post.clone() })
            }
            Change::Removal(removal) => {
                let takes = vec![(removal.place, removal.count)];
                Some(Self { case: Some(removal.case), takes, gives: removal.refund(layout) })
            }
            Change::Gap(_) => None,
        }
    }
}

pub(super) fn describe(core: &Core, count: u64) -> Value {
    let layout = core.supervisor.layout();
    let before = core.store.end().firings.saturating_sub(count);
    let chunks = core.store.recent().filter(|chunk| chunk.end.firings > before);
    let is_late_firing =
        |change: &Change<'_>| matches!(change, Change::Event(event) if event.sequence > before);
    let changes = chunks.flat_map(|chunk| chunk.changes(layout)).skip_while(|change| !is_late_firing(change));
    let latest: Vec<_> = changes.filter_map(|change| Some((change, Effect::of(layout, &change)?))).collect();

    let mut marking = core.supervisor.traced_marking();
    for (_, effect) in latest.iter().rev() {
        for &(place, weight) in &effect.gives {
            marking[place.index()] = marking[place.index()].saturating_sub(weight);
        }
        for &(place, weight) in &effect.takes {
            marking[place.index()] = marking[place.index()].saturating_add(weight);
        }
    }
    let mut tokens = Provenance::new(&marking, layout.cases.as_ref());
    let mut firings = Vec::new();
    for (change, Effect { case, takes, gives }) in latest {
        // What a case had before the sample has no maker to draw an arrow from.
        if let Some(key) = case
            && !tokens.is_open(key)
        {
            tokens.open(key, &Bag::new());
        }
        let makers: Vec<Option<u64>> = tokens.take(case, &takes);
        let mut maker = None;
        if let Change::Event(event) = change {
            maker = Some(event.sequence);
            firings.extend(firing(layout, &event, makers.into_iter().flatten().collect()));
        }
        tokens.post(case, &gives, &maker);
    }
    firings.into()
}

fn firing(layout: &Layout, event: &Event<'_>, after: Vec<u64>) -> Option<Value> {
    let transition = layout.plan.source.transition(event.fired?);
    Some(json!({
        "seq": event.sequence, "transition": transition.id, "label": transition.label, "node": event.node,
        "component": layout.plan.component_of_transition[event.step.index()],
        "time": event.clock.0 as f64 / 1e6, "after": after, "case": event.case,
    }))
}
