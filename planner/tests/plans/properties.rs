//! `verify` on seeded random nets, against itself without reduction and against independent checkers.

use fastrand::Rng;
use lsga_net::Net;
use lsga_planner::explore::{Budget, Semantics, TransitionSystem};
use lsga_planner::plan::{Strategy, Treatment};
use lsga_planner::verify::Equivalence::{self, Interleaving, St, StepFailures};
use lsga_planner::verify::{Question, Verdict, verify};

use crate::generate::{any_net, mutant, steered_net};
use crate::nets::*;

fn questions() -> impl Iterator<Item = Question> {
    let both = |equivalence| {
        [false, true].map(|ignore_divergence| Question { equivalence, ignore_divergence, exhaustive: false })
    };
    [St, StepFailures, Interleaving].into_iter().flat_map(both)
}

/// `None` if it takes more than `work`. A difference must come with a counterexample.
fn answer(first: &Net, second: &Net, question: Question, work: u64) -> Option<bool> {
    let mut budget = Budget::unlimited().with_work(work);
    let report = verify(first, second, question, &mut budget);
    assert!(
        report.verdict != Verdict::Different(None) || budget.spent() > work,
        "{first:?} {second:?} {question:?}"
    );
    assert!(!report.explanation(["one", "other"]).contains("steps  for ever"));
    report.equivalent()
}

/// A net and something close to it: a mutant, or one of its plans, or a mutant of that.
fn close_pair(seed: u64) -> (Net, Net) {
    let rng = &mut Rng::with_seed(seed);
    let first = any_net(rng, !seed.is_multiple_of(3));
    let strategy = [Strategy::Serialise, Strategy::Prechoice, Strategy::BusyWait][rng.usize(..3)];
    let second = if rng.bool() { plan(&first, strategy).lsga_net() } else { first.clone() };
    let second = if second == first || rng.usize(..3) == 0 { mutant(rng, &second) } else { second };
    (first, second)
}

#[test]
fn exact_plans_verify() {
    let mut exact = 0;
    let mut replicated = 0;
    for seed in 0..150 {
        let plan = plan(&steered_net(seed), Strategy::Auto);
        if plan.exact() != Some(true) {
            continue;
        }
        let answer = answer(&plan.source, &plan.lsga_net(), Question::default(), 100_000_000);
        assert_ne!(answer, Some(false), "seed {seed}");
        exact += usize::from(answer.is_some());
        replicated += usize::from(
            answer.is_some() && plan.decisions.iter().any(|d| d.treatment == Treatment::Replicated),
        );
    }
    assert!(
        exact >= 70 && replicated >= 30,
        "{exact} exact plans were proved, {replicated} of them with replication"
    );
}

#[test]
fn inexact_plans_keep_what_they_promise() {
    for seed in 0..120 {
        let net = steered_net(seed);
        for (strategy, ignore_divergence) in [(Strategy::Serialise, false), (Strategy::BusyWait, true)] {
            let question = Question { equivalence: Interleaving, ignore_divergence, exhaustive: true };
            let answer = answer(&net, &plan(&net, strategy).lsga_net(), question, u64::MAX);
            assert_eq!(answer, Some(true), "seed {seed}, {strategy}");
        }
    }
}

#[test]
fn reduced_and_unreduced_verification_agree() {
    let mut tally = [0; 2];
    for (seed, question) in (0..600).flat_map(|seed| questions().map(move |question| (seed, question))) {
        let (first, second) = close_pair(seed);
        if let Some(expected) = answer(&first, &second, Question { exhaustive: true, ..question }, 3_000_000)
        {
            assert_eq!(
                answer(&first, &second, question, u64::MAX),
                Some(expected),
                "seed {seed}, {question:?}"
            );
            tally[usize::from(expected)] += 1;
        }
    }
    assert!(tally.iter().all(|&count| count > 800), "{tally:?}");
}

#[test]
fn reduced_and_unreduced_verification_agree_on_the_protocol() {
    let mut tally = [0; 2];
    for text in ["tr a p ->; tr b p ->; pl p (1)", "tr a p -> q; tr b : tau q -> p; pl p (1)"] {
        let first = net(text);
        let mut rng = Rng::with_seed(0);
        let intact = plan(&first, Strategy::Replicate).lsga_net();
        for (round, question) in (0..10).flat_map(|round| questions().map(move |question| (round, question)))
        {
            let second = if round == 0 { intact.clone() } else { mutant(&mut rng, &intact) };
            let expected = answer(&first, &second, Question { exhaustive: true, ..question }, u64::MAX);
            assert_eq!(
                answer(&first, &second, question, u64::MAX),
                expected,
                "{text}: round {round}, {question:?}"
            );
            tally[usize::from(expected.unwrap())] += 1;
        }
    }
    assert!(tally.iter().all(|&count| count > 20), "{tally:?}");
}

/// Proposition 3.8, and its like for interleaving.
#[test]
fn st_bisimilarity_is_the_finest() {
    for seed in 0..600 {
        let (first, second) = close_pair(seed);
        let under =
            |equivalence| answer(&first, &second, Question { equivalence, ..Question::default() }, 3_000_000);
        if under(St) == Some(true) {
            assert_eq!([under(StepFailures), under(Interleaving)], [Some(true); 2], "seed {seed}");
        }
    }
}

/// The merc crates decide on the whole systems that `explore` exports, with the paper's own ST-markings.
fn merc_answer(nets: [&Net; 2], equivalence: Equivalence, ignore_divergence: bool) -> Option<bool> {
    use merc_reduction::Equivalence::{BranchingBisim, BranchingBisimDivergencePreserving};
    let [first, second] = nets.map(|net| {
        let semantics = if equivalence == St { Semantics::St } else { Semantics::Interleaving };
        let mut system =
            TransitionSystem::build(net, semantics, &mut Budget::unlimited().with_work(300_000)).ok()?;
        let mut text = Vec::new();
        system.write_aut(&mut text, "i").unwrap();
        Some(merc_lts::read_aut(&text[..]).unwrap())
    });
    let relation = if ignore_divergence { BranchingBisim } else { BranchingBisimDivergencePreserving };
    Some(merc_reduction::compare_lts(relation, first?, second?, true, &mut merc_utilities::Timing::new()))
}

#[test]
fn the_bisimulation_checker_agrees_with_merc() {
    let mut tally = [0; 2];
    for seed in 0..500 {
        let (first, second) = close_pair(seed);
        for question in questions().filter(|question| question.equivalence != StepFailures) {
            if let Some(expected) =
                merc_answer([&first, &second], question.equivalence, question.ignore_divergence)
            {
                assert_eq!(
                    answer(&first, &second, question, u64::MAX),
                    Some(expected),
                    "seed {seed}, {question:?}"
                );
                tally[usize::from(expected)] += 1;
            }
        }
    }
    assert!(tally.iter().all(|&count| count > 400), "{tally:?}");
}
