//! Conditions that should always hold, against brute force and on nets too large for it.

use fastrand::Rng;
use lsga_net::{Comparison, Condition, Net};
use lsga_planner::analysis::{Invariance, Method, Proof, always, always_with};
use lsga_planner::explore::{Budget, Exhausted};

use crate::ample;
use crate::brute_force::{Marking, Truth, replay};
use crate::generate::{random_net, tested_net};
use crate::random::for_each_of;
use crate::tested::with_arcs;

fn sum(condition: &Condition, marking: &Marking) -> i64 {
    condition.terms.iter().map(|&(place, factor)| factor * marking[place.index()] as i64).sum()
}

/// Written apart from [`Condition::holds`].
fn holds(condition: &Condition, marking: &Marking) -> bool {
    let sum = sum(condition, marking);
    match condition.comparison {
        Comparison::AtMost => sum <= condition.bound,
        Comparison::AtLeast => sum >= condition.bound,
        Comparison::Equal => sum == condition.bound,
        Comparison::NotEqual => sum != condition.bound,
    }
}

/// Its bound is at or next to an extreme of its sum, so that it only just holds or only just fails.
fn close_condition(seed: u64, net: &Net, truth: &Truth) -> Condition {
    let mut rng = Rng::with_seed(seed);
    let factors = if rng.bool() { &[0, 0, 1, 1, 1, 2][..] } else { &[0, 0, 1, 2, -1, -3] };
    let terms = net.place_ids().map(|place| (place, *rng.choice(factors).unwrap()));
    let terms = terms.filter(|term| term.1 != 0).collect();
    let mut condition = Condition { terms, comparison: Comparison::AtMost, bound: 0 };
    let sums: Vec<_> = truth.markings.iter().map(|marking| sum(&condition, marking)).collect();
    let least = *sums.iter().min().unwrap();
    let most = *sums.iter().max().unwrap();
    let (comparison, bound) = match rng.u8(..8) {
        0..4 => (Comparison::AtMost, most - rng.i64(0..2)),
        4..6 => (Comparison::AtLeast, least + rng.i64(0..2)),
        6 => (Comparison::Equal, sums[0]),
        _ => (Comparison::NotEqual, rng.i64(least - 1..=most + 1)),
    };
    condition.comparison = comparison;
    condition.bound = bound;
    condition
}

/// How many conditions were proved, and how many broken by at least one firing. Each answer is checked.
fn tally(methods: &'static [Method], work: u64, must_decide: bool) -> [usize; 2] {
    let mut tally = [0; 2];
    let either = |seed: u64| if seed % 8 < 4 { random_net(seed) } else { tested_net(seed) };
    for_each_of(either, |seed, net, truth| {
        let condition = close_condition(seed, net, truth);
        match always_with(net, &condition, methods, &mut Budget::unlimited().with_work(work)) {
            Invariance::Holds(_) => {
                assert!(truth.markings.iter().all(|marking| holds(&condition, marking)), "{condition:?}");
                tally[0] += 1;
            }
            Invariance::Broken(trace) => {
                assert!(!holds(&condition, &replay(net, &trace)), "{condition:?}");
                tally[1] += usize::from(!trace.is_empty());
            }
            Invariance::Undecided(_) => assert!(!(must_decide && truth.is_complete), "{condition:?}"),
        }
    });
    tally
}

#[test]
fn small_nets_are_decided_as_by_brute_force() {
    let [proved, broken] = tally(Method::ALL, 3_000_000, true);
    assert!(proved > 300 && broken > 150, "{proved} proved, {broken} broken");
}

#[test]
fn each_method_is_sound_without_the_others() {
    let [proved, _] = tally(&[Method::StateEquation], 100_000, false);
    assert!(proved > 250, "{proved} proved");
    let [_, broken] = tally(&[Method::Walks], 60_000, false);
    assert!(broken > 120, "{broken} broken");
    let [proved, broken] = tally(&[Method::PlacePairs, Method::Guided, Method::Backward], 100_000, false);
    assert!(proved > 60 && broken > 40, "{proved} proved, {broken} broken");
}

fn decide(net: &Net, text: &str) -> Invariance {
    let condition = Condition::parse(text, net).unwrap();
    let answer = always(net, &condition, &mut ample());
    if let Invariance::Broken(trace) = &answer {
        assert!(!holds(&condition, &replay(net, trace)));
    }
    answer
}

const WORKERS: usize = 100;

/// Over 2^100 markings. `enter` and `leave` are the further arcs of those transitions.
fn workers(enter: [&str; 2], leave: [&str; 2]) -> String {
    let worker = |n| {
        format!(
            "pl idle{n} (1); tr ask{n} idle{n} -> waits{n}; tr enter{n} waits{n} {} -> busy{n} {}; \
             tr leave{n} busy{n} {} -> idle{n} {}; ",
            enter[0], enter[1], leave[0], leave[1]
        )
    };
    (0..WORKERS).map(worker).collect()
}

fn all_busy() -> String {
    (0..WORKERS).map(|n| format!("busy{n}")).collect::<Vec<_>>().join(" + ")
}

#[test]
fn mutual_exclusion_by_a_lock_is_proved_without_enumeration() {
    let locked = |locks| with_arcs(&format!("{}pl lock ({locks})", workers(["lock", ""], ["", "lock"])), &[]);
    for text in [format!("{} <= 1", all_busy()), format!("{} + lock = 1", all_busy())] {
        assert_eq!(decide(&locked(1), &text), Invariance::Holds(Proof::StateEquation));
    }
    let Invariance::Broken(trace) = decide(&locked(30), &format!("{} < 30", all_busy())) else { panic!() };
    assert_eq!(trace.len(), 60);
}

#[test]
fn mutual_exclusion_by_an_inhibitor_arc_is_proved_by_induction() {
    let text = workers(["", "inside"], ["inside", ""]);
    let entries: Vec<_> = (0..WORKERS).map(|n| format!("enter{n}")).collect();
    let mut arcs: Vec<_> = entries.iter().map(|enter| (enter.as_str(), "inside", 1)).collect();
    let exclusion = format!("{} <= 1", all_busy());
    assert_eq!(decide(&with_arcs(&text, &arcs), &exclusion), Invariance::Holds(Proof::StateEquation));

    // The state equation as it stands would not see what this does.
    arcs.push(("ask77", "inside", 0));
    assert_eq!(decide(&with_arcs(&text, &arcs), &exclusion).holds(), Some(false));
}

#[test]
fn unbounded_nets_are_decided_or_said_not_to_be() {
    let pairs = with_arcs("tr make -> pile*2 log; tr use pile*4 ->", &[]);
    assert_eq!(decide(&pairs, "pile != 7").holds(), Some(true));
    assert_eq!(decide(&pairs, "pile <= 2*log").holds(), Some(true));
    assert_eq!(decide(&pairs, "pile < 5000").holds(), Some(false));
    let far = Condition::parse("pile < 1000000000000", &pairs).unwrap();
    let answer = always(&pairs, &far, &mut Budget::unlimited().with_work(1_000_000));
    assert_eq!(answer, Invariance::Undecided(Exhausted::Work));
}
