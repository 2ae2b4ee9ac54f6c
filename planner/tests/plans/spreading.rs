//! Plans in which only chosen clusters are spread.

use lsga_net::{Net, TransitionId};
use lsga_planner::cases::CaseNet;
use lsga_planner::explore::Budget;
use lsga_planner::plan::{KeptWhole, Plan, Reason, Restrictions, Spread, Strategy, Treatment};
use lsga_planner::verify::{Equivalence, Question, verify};

use crate::generate::chain_net;
use crate::nets::{net, plan, pure_m};

fn spread(source: &Net, strategy: Strategy, how: Spread, transition: TransitionId) -> Plan {
    plan(source, strategy).spread(how, &[transition], &Restrictions::default()).unwrap()
}

fn equivalent(first: &Net, second: &Net, equivalence: Equivalence, ignore_divergence: bool) -> Option<bool> {
    let question = Question { equivalence, ignore_divergence, exhaustive: false };
    verify(first, second, question, &mut Budget::unlimited().with_work(5_000_000)).equivalent()
}

#[test]
fn only_the_chosen_cluster_changes() {
    let source = net("tr a west ->; tr b west east ->; tr c east ->; pl west (1); pl east (1)
         tr x coin ->; tr y coin ->; pl coin (1)");
    let before = plan(&source, Strategy::Auto);
    assert_eq!(before.spread(Spread::BusyWait, &[], &Restrictions::default()).unwrap(), before);

    let after = spread(&source, Strategy::Auto, Spread::BusyWait, TransitionId(1));
    assert_eq!(after.decisions[0].reason, Reason::Spread);
    assert_eq!(after.decisions[1], before.decisions[1]);
    assert_eq!(after.components.len(), 4);
    assert_eq!(after.exact(), Some(false));
    assert_eq!(equivalent(&source, &after.lsga_net(), Equivalence::St, true), Some(true));
    assert_eq!(equivalent(&source, &after.lsga_net(), Equivalence::St, false), Some(false));

    let mut file = Vec::new();
    after.write_json(&mut file).unwrap();
    let file = String::from_utf8(file).unwrap();
    assert!(file.contains("\"version\":2"));
    assert_eq!(Plan::from_json(&file, "plan").unwrap(), after);
}

/// The spread cluster makes the choices that feed the replicated one, and gets tokens back from it.
#[test]
fn replication_stays_right_beside_a_spread_cluster() {
    let mut proved = 0;
    for seed in 0..16 {
        let source = chain_net(&mut fastrand::Rng::with_seed(seed), false);
        let decisions = plan(&source, Strategy::Auto).decisions;
        let choice = decisions.iter().find(|d| d.treatment == Treatment::Kept && d.transitions.len() > 1);
        let Some(choice) = choice else { continue };
        for how in [Spread::Prechoice, Spread::BusyWait] {
            let mixed = spread(&source, Strategy::Auto, how, choice.transitions[0]);
            let unreplicated = spread(&source, Strategy::Serialise, how, choice.transitions[0]);
            let answer =
                equivalent(&unreplicated.lsga_net(), &mixed.lsga_net(), Equivalence::Interleaving, false);
            assert_ne!(answer, Some(false), "seed {seed}, {how:?}");
            let is_mixed = mixed.decisions.iter().any(|d| d.treatment == Treatment::Replicated);
            proved += usize::from(is_mixed && answer.is_some());
        }
    }
    assert!(proved >= 12, "only {proved} mixed plans were proved");
}

#[test]
fn a_cluster_that_must_stay_whole_is_refused_by_name() {
    let source = pure_m();
    let timed = Restrictions { cases: None, whole: vec![TransitionId(2)] };
    let per_case = Restrictions { cases: Some(CaseNet::new(&source, &[]).unwrap()), whole: Vec::new() };
    let refusals =
        [(timed, KeptWhole::TimerOrBranch("c".into())), (per_case, KeptWhole::PerCase("west".into()))];
    for (restrictions, refusal) in refusals {
        let plan = Plan::build_restricted(source.clone(), Strategy::Auto, &restrictions).unwrap();
        assert_eq!(plan.spread(Spread::Prechoice, &[TransitionId(0)], &restrictions), Err(refusal));
    }
}
