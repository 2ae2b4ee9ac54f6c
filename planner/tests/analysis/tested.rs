//! Nets with inhibitor and reset arcs, against brute force.

use std::collections::HashMap;

use lsga_net::{Net, PlaceId, Tokens};
use lsga_planner::analysis::{Answer, Method, ObstacleKind, Verdict, check_with};
use lsga_planner::explore::{Budget, Ending, Semantics, SystemError, TransitionSystem, explore};

use crate::brute_force::{Truth, enables, replay};
use crate::generate::{inflated, tested_net};
use crate::random::{assert_sound, claims, for_each_of};
use crate::{ample, checked, net};

fn place(net: &Net, id: &str) -> PlaceId {
    net.place_ids().find(|&place| net.place(place).id == id).unwrap()
}

/// Adds inhibitor arcs, or reset arcs where the weight is 0, each as its transition, place and weight.
pub fn with_arcs(text: &str, arcs: &[(&str, &str, Tokens)]) -> Net {
    let mut net = net(&text.replace("; ", "\n"));
    for &(transition, from, weight) in arcs {
        let from = place(&net, from);
        let transition = net.transitions.iter_mut().find(|t| t.id == transition).unwrap();
        if weight == 0 {
            transition.resets.push(from)
        } else {
            transition.inhibitors.push((from, weight))
        }
        transition.resets.sort_unstable();
        transition.inhibitors.sort_unstable();
    }
    net
}

fn without_arcs(net: &Net) -> Net {
    let mut net = net.clone();
    for transition in &mut net.transitions {
        transition.inhibitors.clear();
        transition.resets.clear();
    }
    net
}

#[test]
fn explore_agrees_with_brute_force() {
    let mut changed = 0;
    let mut unbounded = 0;
    for_each_of(tested_net, |_, net, truth| {
        let space = explore(net, &mut ample().with_work(if truth.is_complete { u64::MAX } else { 300_000 }));
        if let Answer::Yes(trace) = &space.deadlock {
            let marking = replay(net, trace);
            assert!(net.transition_ids().all(|t| !enables(net, &marking, &[t])));
        }
        if truth.is_complete {
            assert_eq!(
                (space.ending, space.states, space.edges, space.deadlock.decided()),
                (Ending::Complete, truth.markings.len() as u64, truth.edges, Some(truth.deadlock))
            );
            let most =
                |place: usize| truth.markings.iter().map(|marking| marking[place] as u64).max().unwrap();
            assert_eq!(space.bounds, (0..net.places.len()).map(most).collect::<Vec<_>>());
            let system = TransitionSystem::build(net, Semantics::Interleaving, &mut ample()).unwrap();
            assert_eq!((system.states(), system.edges()), (truth.markings.len(), truth.edges));
            changed += usize::from(Truth::of(&without_arcs(net)).edges != truth.edges);
        } else if let Ending::Unbounded(growth) = space.ending {
            let after = |rounds| replay(net, &[growth.trace.clone(), growth.cycle.repeat(rounds)].concat());
            let [before, last] = [19, 20].map(after);
            assert!(!growth.places.is_empty());
            assert!(growth.places.iter().all(|place| before[place.index()] < last[place.index()]));
            unbounded += 1;
        }
    });
    assert!(changed >= 200 && unbounded >= 30, "{changed} changed by the arcs, {unbounded} unbounded");
}

#[test]
fn check_decides_every_small_net_as_brute_force_does() {
    let mut cases: HashMap<String, usize> = HashMap::new();
    for_each_of(tested_net, |_, net, truth| {
        let report = match truth.is_complete {
            true => checked(net),
            false => check_with(net, Method::ALL, &mut Budget::unlimited().with_work(300_000)),
        };
        assert_sound(net, &report, truth, &claims(&report, truth));
        *cases.entry(format!("{:?}", report.verdict)).or_default() += 1;
        for obstacle in &report.obstacles {
            *cases.entry(format!("{:?}", obstacle.kind)).or_default() += 1;
        }
    });
    for case in ["Distributed", "Distributable", "OutsideTheorem", "TestedPlace", "PureM"] {
        assert!(cases.get(case).is_some_and(|&count| count >= 15), "too few of {case}: {cases:?}");
    }
    assert!(!cases.contains_key("NotDistributable"), "{cases:?}");
}

#[test]
fn each_method_is_sound_without_the_others() {
    let choices: [&[Method]; 4] = [
        &[Method::Enumeration],
        &[Method::Walks],
        &[Method::PlacePairs, Method::Invariants, Method::StateEquation],
        &[Method::Guided, Method::Backward, Method::Generalising],
    ];
    let mut decided = [0; 4];
    for_each_of(tested_net, |seed, net, truth| {
        for (methods, decided) in choices.into_iter().zip(&mut decided) {
            let report = check_with(net, methods, &mut Budget::unlimited().with_work(60_000));
            assert_sound(net, &report, truth, &claims(&report, truth));
            *decided += usize::from(report.verdict != Verdict::Unknown);
        }
        let huge = inflated(net, seed);
        let report = check_with(&huge, Method::ALL, &mut Budget::unlimited().with_work(60_000));
        assert_sound(&huge, &report, truth, &claims(&report, truth)[..5]);
    });
    assert!(decided.iter().all(|&count| count > 300), "{decided:?}");
}

#[test]
fn a_marking_that_covers_an_earlier_one_need_not_mean_growth() {
    let queue = with_arcs("tr arrive -> queue; tr serve queue ->", &[("arrive", "queue", 5)]);
    let space = explore(&queue, &mut ample());
    assert_eq!((space.ending, space.states, space.edges), (Ending::Complete, 6, 10));
    let refusal = TransitionSystem::build(&queue, Semantics::Step, &mut ample()).err();
    assert_eq!(refusal, Some(SystemError::TestedPlaces));

    let refill = with_arcs("tr refill -> tank*3", &[("refill", "tank", 0)]);
    assert_eq!(explore(&refill, &mut ample()).states, 2);
    let pile = with_arcs("tr make -> pile; tr idle ->", &[("idle", "pile", 1)]);
    assert!(matches!(explore(&pile, &mut ample()).ending, Ending::Unbounded(_)));
}

#[test]
fn a_pure_m_counts_only_if_the_arcs_allow_it() {
    let text = "pl p (1); pl q (1); pl shut (1); tr t p -> p; tr u p q -> p q; tr v q -> q";
    let shut = checked(&with_arcs(text, &[("v", "shut", 1)]));
    assert_eq!((shut.pure_m, shut.verdict), (Some(false), Verdict::Distributed));

    let net =
        with_arcs(&format!("{text}; pl key (1); tr open key ->"), &[("v", "shut", 1), ("open", "shut", 0)]);
    let opened = checked(&net);
    assert_eq!((opened.pure_m, opened.verdict), (Some(true), Verdict::OutsideTheorem));
    assert_eq!((opened.obstacles[0].kind, opened.obstacles[0].trace.len()), (ObstacleKind::PureM, 1));
    assert!(opened.describe(&net).to_string().contains("inhibitor or reset arcs"));
    let json = opened.to_json(&net);
    assert_eq!(["arcs", "inhibitor_arcs", "reset_arcs"].map(|field| &json[field]), [11, 1, 1]);
}

#[test]
fn a_source_overlaps_with_itself_even_if_what_tests_its_place_is_dead() {
    let net = with_arcs("tr make -> pile; tr dead never ->", &[("dead", "pile", 1)]);
    assert_eq!(checked(&net).distributed, Some(false));
}
