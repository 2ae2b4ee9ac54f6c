//! Seeded random nets against brute force.

use std::collections::HashMap;
use std::ops::Range;
use std::panic::{catch_unwind, resume_unwind};

use lsga_net::Net;
use lsga_planner::analysis::{
    Answer, Method, Need, ObstacleKind, Report, Standing, Verdict, check_with, survey,
};
use lsga_planner::cluster::Clusters;
use lsga_planner::explore::{Budget, Ending, explore};

use crate::brute_force::{Truth, assert_witnesses_hold, enables, is_pure_m, replay, shares};
use crate::generate::{inflated, random_net};
use crate::{ample, checked};

/// `LSGA_SEEDS` makes a longer run.
fn seeds() -> Range<u64> {
    0..std::env::var("LSGA_SEEDS").map_or(1000, |seeds| seeds.parse().unwrap())
}

fn for_each_net(test: impl FnMut(u64, &Net, &Truth)) {
    for_each_of(random_net, test);
}

pub fn for_each_of(generate: impl Fn(u64) -> Net, mut test: impl FnMut(u64, &Net, &Truth)) {
    for seed in seeds() {
        let net = generate(seed);
        if let Err(panic) = catch_unwind(std::panic::AssertUnwindSafe(|| test(seed, &net, &Truth::of(&net))))
        {
            eprintln!("failing seed: {seed}\n{net:?}");
            resume_unwind(panic);
        }
    }
}

/// For each property, whether the report says that a marking shows it, and whether brute force saw one.
pub fn claims(report: &Report, truth: &Truth) -> [(Option<bool>, bool); 6] {
    let fails = |property: Option<bool>| property.map(|holds| !holds);
    [
        (fails(report.distributed), truth.any(|seen| seen.concurrent)),
        (fails(report.essentially_distributed), truth.any(|seen| seen.visible)),
        (fails(report.externally_distributed), truth.any(|seen| seen.both_visible)),
        (fails(report.structural_conflict), truth.any(|seen| seen.shared)),
        (report.pure_m, truth.any(|seen| seen.pure_m)),
        (fails(report.one_safe), truth.markings.iter().flatten().any(|&tokens| tokens > 1)),
    ]
}

/// Every yes replays, and brute force contradicts no no.
pub fn assert_sound(net: &Net, report: &Report, truth: &Truth, claims: &[(Option<bool>, bool)]) {
    assert_witnesses_hold(net, report);
    assert!(!claims.contains(&(Some(false), true)), "{claims:?}");
    for (&standing, seen) in report.standings.iter().zip(&truth.clusters) {
        assert!(standing != Standing::Sequential || !seen.visible);
        assert!(
            standing != Standing::Replicable
                || !(seen.shared || seen.pure_m || seen.is_source || seen.is_tested)
        );
    }
    if truth.is_complete && report.verdict != Verdict::Unknown {
        assert_eq!(report.verdict, truth.verdict(net));
    }
}

#[test]
fn check_decides_every_net_as_brute_force_does() {
    let mut cases: HashMap<String, usize> = HashMap::new();
    for_each_net(|_, net, truth| {
        let report = checked(net);
        assert_sound(net, &report, truth, &claims(&report, truth));
        assert!(report.one_safe.is_some() && !report.standings.contains(&Standing::Undecided));
        let mut count = |case: String| *cases.entry(case).or_default() += 1;
        count(format!("{:?}", report.verdict));
        report.obstacles.iter().for_each(|obstacle| count(format!("{:?}", obstacle.kind)));
        report.standings.iter().for_each(|standing| count(format!("{standing:?}")));
        if report.obstacles.iter().any(|o| o.kind == ObstacleKind::LongM && o.transitions.len() > 3) {
            count("chain of four".into());
        }
        if !truth.is_complete && report.pure_m == Some(false) {
            count("refuted past brute force".into());
        }
    });
    let verdicts = ["Distributed", "Distributable", "NotDistributable", "OutsideTheorem"];
    let shapes = ["PureM", "SharedPreplace", "Source", "LongM", "chain of four", "Replicable"];
    for case in verdicts.into_iter().chain(shapes).chain(["refuted past brute force"]) {
        assert!(cases.get(case).is_some_and(|&count| count >= 15), "too few of {case}: {cases:?}");
    }
}

/// How many more noes and yeses the methods give than the structure and the initial marking do.
fn gains_alone(methods: &'static [Method]) -> (usize, usize) {
    let mut noes = 0;
    let mut yeses = 0;
    for_each_net(|seed, net, truth| {
        let run = |net, methods, work| check_with(net, methods, &mut Budget::unlimited().with_work(work));
        let report = run(net, methods, 150_000);
        let answers = claims(&report, truth);
        assert_sound(net, &report, truth, &answers);
        for (answer, unaided) in answers.iter().zip(claims(&run(net, &[], 20_000), truth)) {
            noes += usize::from(unaided.0.is_none() && answer.0 == Some(false));
            yeses += usize::from(unaided.0.is_none() && answer.0 == Some(true));
        }
        let huge = inflated(net, seed);
        let report = run(&huge, methods, 50_000);
        assert_sound(&huge, &report, truth, &claims(&report, truth)[..5]);
    });
    (noes, yeses)
}

#[test]
fn place_pairs_alone_are_sound() {
    assert!(gains_alone(&[Method::PlacePairs]).0 > 500);
}

#[test]
fn invariants_alone_are_sound() {
    assert!(gains_alone(&[Method::Invariants]).0 > 500);
}

#[test]
fn the_state_equation_alone_is_sound() {
    assert!(gains_alone(&[Method::StateEquation]).0 > 500);
}

#[test]
fn walks_alone_are_sound() {
    assert!(gains_alone(&[Method::Walks]).1 > 500);
}

#[test]
fn each_complete_search_alone_is_sound() {
    for methods in [&[Method::Enumeration], &[Method::Guided], &[Method::Backward], &[Method::Generalising]] {
        let (noes, yeses) = gains_alone(methods);
        assert!(noes > 500 && yeses > 500, "{methods:?}: {noes} noes, {yeses} yeses");
    }
}

#[test]
fn the_methods_together_are_sound_without_enumeration() {
    let (noes, yeses) = gains_alone(&Method::ALL[1..]);
    assert!(noes > 500 && yeses > 500, "{noes} noes, {yeses} yeses");
}

#[test]
fn huge_token_counts_change_no_verdict() {
    for_each_net(|seed, net, truth| {
        if truth.is_complete {
            assert_eq!(checked(&inflated(net, seed)).verdict, truth.verdict(net));
        }
    });
}

#[test]
fn a_survey_settles_what_the_plan_needs_and_is_repeatable() {
    for_each_net(|_, net, truth| {
        let clusters = Clusters::of(net);
        for need in [Need::Concurrency, Need::Auto, Need::Replication] {
            let all = survey(net, &clusters, need);
            assert_eq!(all, survey(net, &clusters, need));
            for (facts, seen) in all.iter().zip(&truth.clusters) {
                let answers = [
                    facts.visibly_concurrent.decided(),
                    facts.shared_concurrent.decided(),
                    facts.pure_m.decided(),
                ];
                for (answer, is_seen) in answers.into_iter().zip([seen.visible, seen.shared, seen.pure_m]) {
                    assert!(answer != Some(false) || !is_seen);
                }
                let [visible, bars @ ..] = answers;
                let knows_replication = seen.is_source || bars.contains(&Some(true)) || !bars.contains(&None);
                assert!(match need {
                    Need::Concurrency => visible.is_some(),
                    Need::Auto => visible == Some(false) || (visible.is_some() && knows_replication),
                    Need::Replication => knows_replication,
                });
                if let Answer::Yes(pair) = &facts.visibly_concurrent {
                    assert!(enables(net, &replay(net, &pair.trace), &pair.transitions));
                    assert!(pair.transitions.iter().any(|&t| net.transition(t).label.is_some()));
                }
                if let Answer::Yes(pair) = &facts.shared_concurrent {
                    assert!(enables(net, &replay(net, &pair.trace), &pair.transitions));
                    assert!(shares(net, pair.transitions[0], pair.transitions[1]));
                }
                if let Answer::Yes(m) = &facts.pure_m {
                    assert!(is_pure_m(net, &replay(net, &m.trace), m.transitions));
                }
            }
        }
    });
}

#[test]
fn explore_counts_as_brute_force_does_and_shows_growth() {
    let mut unbounded = 0;
    for_each_net(|_, net, truth| {
        let space = explore(net, &mut ample().with_work(if truth.is_complete { u64::MAX } else { 300_000 }));
        if let Answer::Yes(trace) = &space.deadlock {
            let marking = replay(net, trace);
            assert!(net.transition_ids().all(|t| !enables(net, &marking, &[t])));
        }
        if truth.is_complete {
            let figures = (space.ending, space.states, space.edges, space.deadlock.decided());
            assert_eq!(
                figures,
                (Ending::Complete, truth.markings.len() as u64, truth.edges, Some(truth.deadlock))
            );
            let bound =
                |place: usize| truth.markings.iter().map(|marking| marking[place] as u64).max().unwrap();
            assert_eq!(space.bounds, (0..net.places.len()).map(bound).collect::<Vec<_>>());
            assert_eq!(
                Some(space.most_tokens),
                truth.markings.iter().map(|marking| marking.iter().sum()).max()
            );
        } else if let Ending::Unbounded(growth) = space.ending {
            let before = replay(net, &growth.trace);
            let after = replay(net, &[growth.trace, growth.cycle].concat());
            let richer: Vec<_> = net.place_ids().filter(|p| after[p.index()] > before[p.index()]).collect();
            assert!(before.iter().zip(&after).all(|(old, new)| old <= new) && !richer.is_empty());
            assert_eq!(growth.places, richer);
            unbounded += 1;
        }
    });
    assert!(unbounded >= 50, "{unbounded}");
}
