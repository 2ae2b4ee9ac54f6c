//! Nets far past enumeration, and budgets that run out.

use std::ops::ControlFlow;

use lsga_net::Net;
use lsga_planner::analysis::{Answer, Method, Need, Standing, Verdict, check, check_with, survey};
use lsga_planner::cluster::Clusters;
use lsga_planner::explore::{Budget, Exhausted};

use crate::paper::{long_m, philosophers};
use crate::{ample, checked, net};

fn long_ms(copies: usize) -> String {
    (0..copies).map(|copy| long_m(&format!("_{copy}"), true)).collect()
}

fn assert_replicable(net: &Net, clusters: usize) {
    let report = checked(net);
    assert_eq!((report.verdict, report.one_safe), (Verdict::Distributable, Some(true)));
    assert_eq!(
        report.standings.iter().filter(|&&standing| standing == Standing::Replicable).count(),
        clusters
    );
    let facts = survey(net, &Clusters::of(net), Need::Auto);
    let concurrent: Vec<_> = facts.iter().filter(|facts| facts.visibly_concurrent != Answer::No).collect();
    assert_eq!(concurrent.len(), clusters);
    assert!(
        concurrent.iter().all(|facts| facts.pure_m == Answer::No && facts.shared_concurrent == Answer::No)
    );
}

#[test]
fn a_thousand_philosophers_are_not_distributable() {
    let report = checked(&net(&philosophers(1000)));
    assert_eq!((report.verdict, report.one_safe), (Verdict::NotDistributable, Some(true)));
}

#[test]
fn two_hundred_independent_long_ms_are_distributable() {
    assert_replicable(&net(&long_ms(200)), 200);
}

#[test]
fn two_hundred_long_ms_that_pass_a_baton_are_distributable() {
    let pass = |k: usize| format!("tr pass{k} baton{k} odd_{k} -> odd_{k} baton{}\n", (k + 1) % 200);
    let net = net(&format!("{}pl baton0 (1)\n{}", long_ms(200), (0..200).map(pass).collect::<String>()));
    assert_replicable(&net, 200);
}

#[test]
fn two_hundred_long_ms_in_one_cluster_are_distributable() {
    let bridge = |k: usize| format!("tr bridge{k} may_a_{k} may_c_{k} ab_{k} ab_{} ->\n", k + 1);
    assert_replicable(&net(&(long_ms(200) + &(0..199).map(bridge).collect::<String>())), 1);
}

fn is_surveyed_as_sequential(net: &Net) -> bool {
    survey(net, &Clusters::of(net), Need::Auto).iter().all(|facts| facts.visibly_concurrent == Answer::No)
}

#[test]
fn a_survey_settles_a_long_ring_and_one_huge_cluster() {
    let mut ring = Net::default();
    let mut choice = Net::default();
    let places: Vec<_> = (0..100_000).map(|k| ring.add_place(format!("p{k}"), u64::from(k == 0))).collect();
    let hub = choice.add_place("hub", 1);
    let busy = choice.add_place("busy", 0);
    choice.add_transition("release", None, [(busy, 1)], [(hub, 1)]);
    for (k, &place) in places.iter().enumerate() {
        ring.add_transition(
            format!("t{k}"),
            Some(format!("t{k}")),
            [(place, 1)],
            [(places[(k + 1) % places.len()], 1)],
        );
        let own = choice.add_place(format!("p{k}"), 1);
        choice.add_transition(format!("t{k}"), Some(format!("t{k}")), [(hub, 1), (own, 1)], [(busy, 1)]);
    }
    assert!(is_surveyed_as_sequential(&ring));
    assert!(is_surveyed_as_sequential(&choice));
}

#[test]
fn a_trap_proves_what_the_state_equation_alone_cannot() {
    // Each enters only while the other's flag is down, and the equation does not see what is only read.
    let side = |me: &str, other: &str| {
        format!(
            "pl idle{me} (1)\npl down{me} (1)\ntr raise{me} idle{me} down{me} -> waits{me}
             tr enter{me} waits{me} down{other} -> inside{me} down{other}\ntr leave{me} inside{me} -> idle{me} down{me}\n"
        )
    };
    let net = net(&format!("{}{}tr clash inside1 inside2 -> alarm*2", side("1", "2"), side("2", "1")));
    let report = check_with(&net, &[Method::StateEquation], &mut Budget::unlimited().with_work(5_000_000));
    assert_eq!(report.one_safe, Some(true));
}

#[test]
fn a_pure_m_is_found_behind_a_long_count_among_many_distractions() {
    let noise: String = (0..40)
        .map(|k| format!("tr on{k} off{k} -> lit{k}\ntr off{k} lit{k} -> off{k} junk\npl off{k} (1)\n"))
        .collect();
    let m =
        "pl clock (1)\npl q (1)\npl key (1)\ntr tick clock -> clock ticks junk\ntr open ticks*5000 key -> p
             tr t p ->\ntr u p q ->\ntr v q ->\n";
    let report = checked(&net(&(noise + m)));
    assert_eq!(report.verdict, Verdict::NotDistributable);
    assert_eq!(report.pure_m_witness().unwrap().trace.len(), 5001);
}

/// Its pure M lies 2^62 firings away, so it can neither be shown nor refuted.
fn out_of_reach() -> Net {
    let wait =
        "pl clock (1)\npl key (1)\ntr tick clock -> clock ticks\ntr open ticks*4611686018427387904 key -> p";
    net(&format!("{wait}\npl q (1)\ntr t p ->\ntr u p q ->\ntr v q ->"))
}

#[test]
fn what_the_budget_does_not_reach_is_undecided() {
    let net = out_of_reach();
    let report = check(&net, &mut Budget::unlimited().with_work(3_000_000));
    assert_eq!(
        (report.verdict, report.pure_m, report.exhausted),
        (Verdict::Unknown, None, Some(Exhausted::Work))
    );
    assert_eq!(report.structural_conflict, Some(true));
    assert!(
        survey(&net, &Clusters::of(&net), Need::Auto).iter().any(|facts| facts.pure_m == Answer::Undecided)
    );
}

#[test]
fn a_watcher_or_a_lack_of_memory_stops_a_check() {
    let mut calls = 0;
    let mut watched = ample().with_watcher(move |_| {
        calls += 1;
        if calls < 3 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    assert_eq!(check(&out_of_reach(), &mut watched).exhausted, Some(Exhausted::Time));
    assert_eq!(check(&out_of_reach(), &mut ample().with_memory(100)).exhausted, Some(Exhausted::Memory));
}
