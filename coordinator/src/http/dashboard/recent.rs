//! The latest firings, with those whose tokens they took. At speed, this is a sample of the run.

use std::collections::VecDeque;

use serde_json::{Value, json};

use crate::http::Core;
use crate::trace::Provenance;

const FIRINGS: usize = 48;

pub(super) fn describe(core: &Core) -> Value {
    let layout = core.supervisor.layout();
    let net = &layout.plan.source;
    let end = core.store.end().firings;
    let mut latest = VecDeque::new();
    for chunk in core.store.recent().filter(|chunk| chunk.end.firings + FIRINGS as u64 > end) {
        let events = chunk.events(layout).filter(|event| event.sequence + FIRINGS as u64 > end);
        latest.extend(events.filter_map(|event| Some((event, net.transition(event.fired?)))));
    }
    let mut marking = core.supervisor.tally().marking.clone();
    for (_, transition) in latest.iter().rev() {
        transition.post.iter().for_each(|&(place, weight)| {
            marking[place.index()] = marking[place.index()].saturating_sub(weight)
        });
        transition.pre.iter().for_each(|&(place, weight)| {
            marking[place.index()] = marking[place.index()].saturating_add(weight)
        });
    }
    let mut tokens = Provenance::new(&marking);
    let firings = latest.into_iter().map(|(event, transition)| {
        let after = tokens.take(transition).unwrap_or_default();
        tokens.post(transition, &event.sequence);
        json!({
            "seq": event.sequence, "transition": transition.id, "label": transition.label, "node": event.node,
            "component": layout.plan.component_of_transition[event.step.index()], "time": event.clock.0 as f64 / 1e6, "after": after,
        })
    });
    firings.collect()
}
