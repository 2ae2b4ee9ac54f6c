//! Prechoice and busy waiting (the paper's Section 5), which distribute any cluster but change its behaviour.

use hashbrown::HashMap;
use lsga_net::{PlaceId, TransitionId, bag};

use super::builder::{Builder, ones};
use super::{ComponentId, Role};
use crate::cluster::Cluster;

/// One component makes every choice silently, and each action follows in a component of its own.
pub(super) fn prechoice(builder: &mut Builder, cluster: &Cluster) {
    let source = builder.source;
    let chooser = builder.component(format!("choose({})", builder.joint_name(&cluster.transitions)));
    for &original in &cluster.transitions {
        let transition = source.transition(original);
        if transition.label.is_none() {
            builder.original(original, chooser, None);
            continue;
        }
        let id = &transition.id;
        let chosen = builder.place(format!("chosen({id})"), 0);
        let pre = transition.pre.iter().copied();
        builder.step(format!("choose({id})"), Role::Protocol, chooser, pre, [(chosen, 1)]);
        let component = builder.component(id.clone());
        builder.original(original, component, Some(vec![(chosen, 1)]));
        for &(place, weight) in &transition.pre {
            builder.decodings[place.index()][0].push((chosen, weight));
        }
    }
}

/// A place as one of its consumers holds it.
struct LocalCopy {
    copy: PlaceId,
    original: TransitionId,
    consumer: TransitionId,
    component: ComponentId,
}

/// Each transition is a component, and the tokens of a shared place go round its consumers one by one.
pub(super) fn busy_wait(builder: &mut Builder, cluster: &Cluster) {
    let source = builder.source;
    let mut rounds = HashMap::<PlaceId, Vec<LocalCopy>>::new();
    for &original in &cluster.transitions {
        let transition = source.transition(original);
        // The first consumer holds the place itself, where new tokens arrive.
        let copy_of = |&(place, weight)| match rounds.contains_key::<PlaceId>(&place) {
            true => (builder.place(format!("{}@{}", source.place(place).id, transition.id), 0), weight),
            false => (place, weight),
        };
        let copies: Vec<_> = transition.pre.iter().map(copy_of).collect();
        let component = builder.component(transition.id.clone());
        let consumer = builder.original(original, component, Some(bag(copies.iter().copied())));
        for (&(place, _), (copy, _)) in transition.pre.iter().zip(copies) {
            rounds.entry(place).or_default().push(LocalCopy { copy, original, consumer, component });
        }
    }
    for place in &cluster.places {
        let round = &rounds[place];
        if round.len() < 2 {
            continue;
        }
        for (here, next) in round.iter().zip(round.iter().cycle().skip(1)) {
            let id = format!("pass({}@{})", source.place(*place).id, source.transition(here.original).id);
            let role = Role::Pass { consumer: here.consumer };
            builder.step(id, role, here.component, [(here.copy, 1)], [(next.copy, 1)]);
        }
        builder.decodings[place.index()] = vec![bag(ones(round.iter().map(|local| &local.copy)))];
    }
}
