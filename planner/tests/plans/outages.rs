//! What is foreseen of a placement: its traffic, and what stops with each node.

use lsga_net::{Net, TransitionId};
use lsga_planner::cases::CaseNet;
use lsga_planner::placement::{flows, outages};
use lsga_planner::plan::{Plan, Strategy};

use crate::nets::{net, plan};

/// Node 1 has the components with these names, and node 0 the rest.
fn apart(plan: &Plan, names: &[&str]) -> Vec<usize> {
    plan.components.iter().map(|component| usize::from(names.contains(&component.name.as_str()))).collect()
}

/// What stops, starves and likely starves without these components.
fn without(plan: &Plan, cases: Option<&CaseNet>, names: &[&str]) -> [String; 3] {
    let outage = outages(plan, cases, &apart(plan, names), 2).remove(1);
    let ids = |list: Vec<TransitionId>| {
        list.iter().map(|&t| plan.source.transition(t).id.as_str()).collect::<Vec<_>>().join(" ")
    };
    [outage.stops, outage.starves, outage.likely_starves.unwrap()].map(ids)
}

fn pooled() -> (Net, CaseNet) {
    let source = net("pl pool (2); tr accept new -> ready; tr take ready pool -> busy
         tr pack busy -> packed pool; tr ship packed -> end");
    let shared: Vec<_> = source.place_ids().filter(|&p| source.place(p).id == "pool").collect();
    let cases = CaseNet::new(&source, &shared).unwrap();
    (source, cases)
}

#[test]
fn a_ring_starves_and_an_unrelated_one_goes_on() {
    let rings = net("tr a p -> q; tr b q -> r; tr c r -> p; pl p (1); tr x s -> t; tr y t -> s; pl s (1)");
    assert_eq!(without(&plan(&rings, Strategy::Auto), None, &["b"]), ["b", "a c", ""]);
}

#[test]
fn what_comes_before_the_node_or_has_another_supply_does_not_starve() {
    let line = net("tr a p -> q; tr b q -> r; tr c r -> s; pl p (1)");
    assert_eq!(without(&plan(&line, Strategy::Auto), None, &["b"]), ["b", "c", ""]);
    let merge = net("tr a -> p; tr b -> p; tr c p ->");
    assert_eq!(without(&plan(&merge, Strategy::Auto), None, &["b"]), ["b", "", ""]);
    let reader = net("tr b once -> flag; tr c flag -> flag; pl once (1); pl flag (1)");
    assert_eq!(without(&plan(&reader, Strategy::Auto), None, &["b"]), ["b", "", ""]);
}

#[test]
fn a_token_that_may_get_stuck_is_only_estimated_to() {
    let source =
        net("pl key (1); tr a key -> with_a; tr b key -> with_b; tr a2 with_a -> key; tr b2 with_b -> key");
    assert_eq!(without(&plan(&source, Strategy::Auto), None, &["b2"]), ["b2", "", "a b a2"]);
}

#[test]
fn cases_keep_arriving_and_use_up_a_pool() {
    let (source, cases) = pooled();
    let plan = plan(&source, Strategy::Serialise);
    assert_eq!(without(&plan, Some(&cases), &["pack"]), ["pack", "take ship", ""]);
    assert_eq!(without(&plan, Some(&cases), &["ship"]), ["ship", "", ""]);
}

#[test]
fn traffic_counts_tokens_for_each_firing() {
    let (source, cases) = pooled();
    let pooled = plan(&source, Strategy::Serialise);
    let found = flows(&pooled, Some(&cases), &apart(&pooled, &["pack"]));
    assert_eq!(found.len(), 2);
    for (flow, expected) in found.iter().zip([0.25, 0.5]) {
        assert!((flow.tokens_per_firing.unwrap() - expected).abs() < 0.01 && !flow.circulates, "{flow:?}");
    }
    let waiting = plan(&net("tr a p ->; tr b p ->"), Strategy::BusyWait);
    let found = flows(&waiting, None, &[0, 1]);
    assert!(found.len() == 2 && found.iter().all(|flow| flow.circulates && flow.tokens_per_firing.is_none()));
}
