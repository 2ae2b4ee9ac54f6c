//! `verify` on the pairs of the paper, and on plans that are right and wrong.

use std::collections::BTreeSet;

use fastrand::Rng;
use lsga_net::Net;
use lsga_planner::explore::{Budget, Exhausted};
use lsga_planner::plan::Strategy;
use lsga_planner::verify::Equivalence::{self, Interleaving, St, StepFailures};
use lsga_planner::verify::{Counterexample, Finding, Limit, Method, Question, Report, Side, Verdict, verify};

use crate::nets::*;

const NAMES: [&str; 2] = ["the net", "the plan"];

fn strictly(equivalence: Equivalence) -> Question {
    Question { equivalence, ..Question::default() }
}

fn leniently(equivalence: Equivalence) -> Question {
    Question { equivalence, ignore_divergence: true, exhaustive: false }
}

fn report(specification: &Net, implementation: &Net, question: Question) -> Report {
    verify(specification, implementation, question, &mut Budget::unlimited().with_work(1_000_000_000))
}

/// The answers under ST-bisimilarity, step failures and interleaving, which must not depend on the order.
fn answers(first: &Net, second: &Net, question: fn(Equivalence) -> Question) -> [bool; 3] {
    [St, StepFailures, Interleaving].map(|equivalence| {
        let answer = report(first, second, question(equivalence)).equivalent().unwrap();
        assert_eq!(report(second, first, question(equivalence)).equivalent(), Some(answer));
        answer
    })
}

fn counterexample(specification: &Net, implementation: &Net, question: Question) -> Counterexample {
    match report(specification, implementation, question).verdict {
        Verdict::Different(Some(counterexample)) => counterexample,
        other => panic!("{other:?}"),
    }
}

fn deployed(net: &Net, strategy: Strategy) -> Net {
    plan(net, strategy).lsga_net()
}

/// Adds a marked place that is looped to each group of transitions.
fn with_control_places(mut net: Net, groups: &[&[&str]]) -> Net {
    for group in groups {
        let control = net.add_place(format!("control_{}", group[0]), 1);
        for transition in net.transitions.iter_mut().filter(|t| group.contains(&t.id.as_str())) {
            transition.pre.push((control, 1));
            transition.post.push((control, 1));
        }
    }
    net
}

/// Figure 4.
fn busy_wait() -> Net {
    net("tr a west_a ->; tr b west_b east_b ->; tr c east_c ->; pl west_a (1); pl east_b (1)
         tr west_in : tau west_a -> west_b; tr west_out : tau west_b -> west_a
         tr east_in : tau east_c -> east_b; tr east_out : tau east_b -> east_c")
}

#[test]
fn figure_14_the_triangle_is_a_plain_choice() {
    let choice = net("tr a one ->; tr b one ->; tr c one ->; pl one (1)");
    assert_eq!(answers(&triangle(), &choice, strictly), [true; 3]);
}

#[test]
fn figures_4_and_1_control_places_leave_an_essentially_distributed_net_alone() {
    let groups: [&[&str]; 3] = [&["a", "west_in"], &["b", "west_out", "east_out"], &["c", "east_in"]];
    assert_eq!(answers(&busy_wait(), &with_control_places(busy_wait(), &groups), strictly), [true; 3]);
}

#[test]
fn figures_2_and_3_control_places_change_a_net_that_is_only_externally_distributed() {
    let original = net(
        "tr a west ->; tr b west east ->; tr hide : tau east -> far; tr c far ->; pl west (1); pl east (1)",
    );
    let controlled = with_control_places(original.clone(), &[&["a", "b", "hide"], &["c"]]);
    assert_eq!(answers(&original, &controlled, strictly), [false, true, true]);
    assert_eq!(
        counterexample(&original, &controlled, strictly(St)).words(NAMES),
        "From the start:\n  1. start `a`\nNow, with `a` still running, \
         the plan can settle where it refuses to start `c`, but the net never refuses that."
    );
}

#[test]
fn figure_13_the_implementation_after_hopkins_adds_concurrency() {
    let specification =
        net("tr a once ->; tr b once lock -> lock; tr c lock -> lock; pl once (1); pl lock (1)");
    let implementation =
        net("tr a once ->; tr b once l1 -> l1; tr c l2 -> l2; pl once (1); pl l1 (1); pl l2 (1)");
    assert_eq!(answers(&specification, &implementation, strictly), [false, false, true]);
    assert_eq!(
        counterexample(&specification, &implementation, strictly(StepFailures)).words(NAMES),
        "At the start, the net can settle where it refuses to do `b` and `c` at once, but the plan never refuses that."
    );
}

#[test]
fn figures_5_and_4_busy_waiting_differs_from_the_pure_m_only_by_divergence() {
    for implementation in [busy_wait(), deployed(&pure_m(), Strategy::BusyWait)] {
        assert_eq!(answers(&pure_m(), &implementation, strictly), [false; 3]);
        assert_eq!(answers(&pure_m(), &implementation, leniently), [true; 3]);
    }
    let Counterexample { moves, side, finding } = counterexample(&pure_m(), &busy_wait(), strictly(St));
    let Finding::Diverges { cycle } = finding else { panic!("{finding:?}") };
    assert_eq!((moves.len(), side, cycle.len()), (0, Side::Implementation, 2));
    assert!(cycle[0] != cycle[1] && cycle[0][..4] == cycle[1][..4], "{cycle:?}");
    let restless = counterexample(&pure_m(), &busy_wait(), strictly(StepFailures));
    assert!(matches!((restless.side, restless.finding), (Side::Implementation, Finding::NeverRests { .. })));
}

#[test]
fn theorem_7_1_the_long_m_of_figure_11_is_equivalent_to_its_plan() {
    for equivalence in [St, StepFailures, Interleaving] {
        let report = report(&long_m(), &deployed(&long_m(), Strategy::Auto), strictly(equivalence));
        assert_eq!((report.verdict, report.method), (Verdict::Equivalent, Method::States));
    }
}

#[test]
fn theorem_7_1_the_cyclic_long_m_is_equivalent_to_its_plan() {
    let net = long_m_cyclic();
    assert_eq!(report(&net, &deployed(&net, Strategy::Auto), strictly(St)).verdict, Verdict::Equivalent);
}

#[test]
fn theorem_7_1_the_literal_construction_is_equivalent() {
    for net in [rings(1, 3), triangle(), long_m()] {
        assert_eq!(
            report(&net, &deployed(&net, Strategy::Replicate), strictly(St)).verdict,
            Verdict::Equivalent
        );
    }
}

#[test]
fn table_2_as_printed_without_pi_j_j_fires_twice() {
    let ring = rings(1, 3);
    let mut printed = deployed(&ring, Strategy::Replicate);
    let added = ring.transitions.iter().map(|t| format!("pi({0}#{0})", t.id));
    let added: Vec<_> =
        added.map(|id| printed.place_ids().find(|&p| printed.place(p).id == id).unwrap()).collect();
    for transition in &mut printed.transitions {
        transition.pre.retain(|arc| !added.contains(&arc.0));
        transition.post.retain(|arc| !added.contains(&arc.0));
    }
    for equivalence in [St, Interleaving] {
        assert_eq!(
            counterexample(&ring, &printed, strictly(equivalence)).words(NAMES).replace("start `", "do `"),
            "From the start:\n  1. do `t0_0`\nNow the plan can do `t0_0`, but the net cannot."
        );
    }
}

#[test]
fn theorem_5_6_no_strategy_keeps_all_of_the_pure_m() {
    for strategy in Strategy::ALL {
        for equivalence in [St, StepFailures] {
            let report = report(&pure_m(), &deployed(&pure_m(), strategy), strictly(equivalence));
            assert!(matches!(report.verdict, Verdict::Different(Some(_))), "{strategy}: {report:?}");
        }
    }
}

#[test]
fn section_5_serialising_keeps_the_choices_and_prechoice_does_not() {
    assert_eq!(answers(&pure_m(), &deployed(&pure_m(), Strategy::Serialise), strictly), [false, false, true]);
    let early = deployed(&triangle(), Strategy::Prechoice);
    assert_eq!(answers(&triangle(), &early, strictly), [false; 3]);
    assert!(matches!(counterexample(&triangle(), &early, strictly(St)).finding, Finding::Refuses { .. }));
}

#[test]
fn a_plan_that_lacks_an_arc_is_rejected_unless_the_arc_was_idle() {
    let specification = net("tr a p -> q; tr b p -> q; tr back q -> p; pl p (1)");
    let intact = deployed(&specification, Strategy::Replicate);
    let without = |transition: &str, place: &str, is_pre: bool| {
        let mut damaged = intact.clone();
        let copy = damaged.transitions.iter_mut().find(|copy| copy.id == transition).unwrap();
        if is_pre { &mut copy.pre } else { &mut copy.post }.retain(|arc| intact.place(arc.0).id != place);
        assert_eq!(damaged.arc_count() + 1, intact.arc_count());
        report(&specification, &damaged, strictly(St)).equivalent()
    };
    let mut rng = Rng::with_seed(0);
    let mut marking = intact.initial_marking();
    let mut live = BTreeSet::new();
    for _ in 0..5000 {
        let step = rng.choice(enabled(&intact, &marking)).unwrap();
        fire(&intact, &mut marking, step);
        live.insert(step);
    }
    let outputs = live.into_iter().map(|step| intact.transition(step)).flat_map(|transition| {
        transition.post.iter().map(|arc| (transition.id.as_str(), intact.place(arc.0).id.as_str()))
    });
    let spared: Vec<_> =
        outputs.filter(|(transition, place)| without(transition, place, false) != Some(false)).collect();
    // Every other token is needed again. Without this one `a` fires at home only once, but `b` always takes it over.
    assert_eq!(spared, [("fetched(a,a)", "pi(a#a)")]);
    for (transition, place) in
        [("execute(a,a)", "pi(a#b)"), ("distribute(p)", "p"), ("execute(back,back)", "pre(back,back)")]
    {
        assert_eq!(without(transition, place, true), Some(false), "{place} to {transition}");
    }
    // An action is always initialised when it fires, so its own clean-up never elides that.
    assert_eq!(without("initialise(a).elide(a)", "ack(a,initialise(a))", false), Some(true));
}

#[test]
fn definition_3_7_running_actions_with_one_label_are_told_apart_by_age() {
    let twins = net("tr a1 : a s1 -> r; tr a2 : a s2 ->; tr b r ->; pl s1 (1); pl s2 (1)");
    let mut swapped = twins.clone();
    swapped.transitions.swap(0, 1);
    let report = report(&twins, &swapped, Question { exhaustive: true, ..Question::default() });
    // Split markings would be 5 for `a1` then `b`, times 3 for `a2`. Both can be running in two orders.
    assert_eq!((report.verdict, report.states), (Verdict::Equivalent, [5 * 3 + 1; 2]));
}

#[test]
fn a_difference_in_the_moment_of_choice_is_played_out() {
    let late =
        net("tr a1 : a s -> both; tr b1 : b both -> p; tr b2 : b both -> q; tr c p ->; tr d q ->; pl s (1)");
    let early = net(
        "tr a1 : a s -> l; tr a2 : a s -> r; tr b1 : b l -> p; tr b2 : b r -> q; tr c p ->; tr d q ->; pl s (1)",
    );
    assert_eq!(answers(&late, &early, strictly), [false, true, false]);
    let play = counterexample(&late, &early, strictly(Interleaving));
    assert!(play.moves.len() == 2 && play.moves.iter().all(|step| step.led_by.is_some()), "{play:?}");
    assert!(play.words(NAMES).starts_with("They make their choices at different moments"));
}

#[test]
fn an_unbounded_net_gets_a_sound_answer_or_none() {
    let producer = net("tr make idle -> idle stock; tr use stock user -> user; pl idle (1); pl user (1)");
    let by_theorem = report(&producer, &deployed(&producer, Strategy::Auto), strictly(St));
    assert_eq!((by_theorem.verdict, by_theorem.method), (Verdict::Equivalent, Method::Structure));
    let replicated = report(&producer, &deployed(&producer, Strategy::Replicate), strictly(St));
    assert_eq!(replicated.verdict, Verdict::Undecided(Limit::Unbounded));

    let source = net("tr arrive -> queue");
    let serial = deployed(&source, Strategy::Auto);
    let answer = |equivalence| report(&source, &serial, strictly(equivalence)).equivalent();
    assert_eq!([St, StepFailures, Interleaving].map(answer), [Some(false), Some(false), Some(true)]);

    let humming = net("tr arrive -> queue; tr hum : tau -> noise");
    let finding = counterexample(&source, &humming, strictly(Interleaving)).finding;
    assert_eq!(finding, Finding::Diverges { cycle: vec!["hum".into()] });
}

#[test]
fn a_net_too_large_to_explore_is_decided_by_its_structure() {
    let mut wide = rings(40, 3);
    assert_eq!(report(&wide, &deployed(&wide, Strategy::Auto), strictly(St)).verdict, Verdict::Equivalent);
    // Two tokens meet only at the end of a long way, past what a breadth-first search can reach.
    let mut place = wide.add_place("way0", 1);
    for step in 1..=30 {
        let next = wide.add_place(format!("way{step}"), 0);
        let id = format!("go{step}");
        wide.add_transition(id.clone(), Some(id), [(place, 1)], [(next, 1 + u64::from(step == 29))]);
        place = next;
    }
    let report = report(&wide, &deployed(&wide, Strategy::Auto), strictly(St));
    assert_eq!(report.method, Method::Structure);
    assert!(report.explanation(NAMES).ends_with("the net can start `go30`, but the plan cannot."));
}

#[test]
fn a_spent_budget_or_an_overflow_leaves_the_question_open() {
    let ring = long_m();
    let replicated = deployed(&long_m(), Strategy::Replicate);
    for (mut budget, limit) in [
        (Budget::unlimited().with_work(100_000), Exhausted::Work),
        (Budget::unlimited().with_memory(100_000), Exhausted::Memory),
    ] {
        assert_eq!(
            verify(&ring, &replicated, strictly(St), &mut budget).verdict,
            Verdict::Undecided(limit.into())
        );
    }
    let mut flood = net("tr a p -> p q; pl p (1)");
    flood.transitions[0].post[1].1 = u64::MAX / 2;
    let question = Question { exhaustive: true, ..Question::default() };
    assert_eq!(report(&flood, &flood, question).verdict, Verdict::Undecided(Limit::Overflow));
}
