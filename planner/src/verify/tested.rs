//! Overlap in nets with inhibitor or reset arcs, for which the paper defines none.
//!
//! Two transitions can overlap where both are enabled and there are tokens for both. What a marking is while
//! such a pair runs is left open, so state spaces are compared only if no such pair is in a cluster with a
//! tested place.

use std::borrow::Cow;

use lsga_net::Net;

use crate::analysis::{Answer, Need, survey};
use crate::cluster::Clusters;

/// The net with a control place for each cluster that has a tested place, if those are proved to change nothing.
///
/// They keep the tokens that a running action holds from being taken for absent.
pub(super) fn with_control_places(net: &Net) -> Option<Cow<'_, Net>> {
    if net.is_place_transition() {
        return Some(Cow::Borrowed(net));
    }
    let clusters = Clusters::of(net);
    let mut controlled = net.clone();
    for (cluster, facts) in clusters.list.iter().zip(survey(net, &clusters, Need::Concurrency)) {
        if cluster.tested.is_empty() {
            continue;
        }
        if facts.visibly_concurrent != Answer::No {
            return None;
        }
        let control = controlled.add_place("", 1);
        for member in &cluster.transitions {
            let transition = &mut controlled.transitions[member.index()];
            transition.pre.push((control, 1));
            transition.post.push((control, 1));
        }
    }
    Some(Cow::Owned(controlled))
}
