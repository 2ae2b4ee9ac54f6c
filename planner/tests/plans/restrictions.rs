//! Plans for cases, timers and failure branches.

use lsga_net::{Net, TransitionId};
use lsga_planner::cases::CaseNet;
use lsga_planner::plan::{Plan, PlanError, Reason, Restrictions, Strategy, Treatment};

use crate::nets::{long_m, net, plan};

/// Places whose names begin with a capital are shared.
fn with_cases(net: &Net) -> Restrictions {
    let shared: Vec<_> =
        net.place_ids().filter(|&p| net.place(p).id.starts_with(char::is_uppercase)).collect();
    Restrictions { cases: Some(CaseNet::new(net, &shared).unwrap()), whole: Vec::new() }
}

/// Also checks that the file can be read back.
fn file_version(plan: &Plan) -> u64 {
    let mut file = Vec::new();
    plan.write_json(&mut file).unwrap();
    assert_eq!(&Plan::from_json(std::str::from_utf8(&file).unwrap(), "plan").unwrap(), plan);
    serde_json::from_slice::<serde_json::Value>(&file).unwrap()["version"].as_u64().unwrap()
}

#[test]
fn a_whole_cluster_is_serialised_or_its_strategy_refused() {
    let source = long_m();
    let whole = Restrictions { cases: None, whole: vec![TransitionId(0)] };
    let free = plan(&source, Strategy::Auto);
    assert!(free.decisions.iter().any(|decision| decision.treatment == Treatment::Replicated));
    assert_eq!(file_version(&free), 1);
    assert!(matches!(free.check_restrictions(&whole), Err(PlanError::SplitsWhole { .. })));

    let restricted = Plan::build_restricted(source.clone(), Strategy::Auto, &whole).unwrap();
    assert_eq!(restricted.net.transitions.len(), source.transitions.len());
    assert_eq!(restricted.exact(), Some(false));
    assert!(restricted.losses()[0].contains("a timer or a failure branch"));
    assert_eq!(file_version(&restricted), 2);
    assert_eq!(restricted.check_restrictions(&whole), Ok(()));
    for strategy in [Strategy::Replicate, Strategy::Prechoice, Strategy::BusyWait] {
        let transition = source.transitions[0].id.clone();
        let refusal = PlanError::SplitsWhole { strategy, transition };
        assert_eq!(Plan::build_restricted(source.clone(), strategy, &whole), Err(refusal));
    }
}

#[test]
fn exactness_is_about_one_case_from_its_start() {
    let forked = net("tr fork start -> west east; tr a west ->; tr b west east ->; tr c east ->");
    assert_eq!(plan(&forked, Strategy::Auto).exact(), Some(true));
    let restricted = Plan::build_restricted(forked.clone(), Strategy::Auto, &with_cases(&forked)).unwrap();
    assert_eq!(restricted.exact(), Some(false));
    assert!(restricted.losses()[0].starts_with("Actions of one case"));
    assert_eq!(restricted.net, forked);
    assert_eq!(file_version(&restricted), 2);

    let pooled =
        net("pl Pool (4); tr take start Pool -> busy; tr give busy -> end Pool; tr drop busy -> Pool");
    let restricted = Plan::build_restricted(pooled.clone(), Strategy::Auto, &with_cases(&pooled)).unwrap();
    assert_eq!(restricted.exact(), Some(true));
    assert_eq!(file_version(&restricted), 1);
    for strategy in [Strategy::Replicate, Strategy::Prechoice, Strategy::BusyWait] {
        let refusal = Plan::build_restricted(pooled.clone(), strategy, &with_cases(&pooled)).unwrap_err();
        assert!(matches!(refusal, PlanError::SplitsCase { .. }), "{refusal}");
    }
}

#[test]
fn with_cases_not_even_a_shared_cluster_is_replicated() {
    let mut source = long_m();
    for place in &mut source.places {
        place.id = place.id.to_uppercase();
    }
    let start = source.add_place("start", 0);
    source.add_transition("work", Some("work".into()), [(start, 1)], []);
    let cases = with_cases(&source);
    let stored = plan(&source, Strategy::Auto);
    assert!(matches!(stored.check_restrictions(&cases), Err(PlanError::ReplicatesWithCases { .. })));
    assert!(Plan::build_restricted(source.clone(), Strategy::Replicate, &cases).is_err());
    assert!(Plan::build_restricted(source.clone(), Strategy::BusyWait, &cases).is_ok());
    let restricted = Plan::build_restricted(source.clone(), Strategy::Auto, &cases).unwrap();
    assert!(restricted.decisions.iter().any(|decision| decision.reason == Reason::Cases));
    assert_eq!(restricted.net.places, source.places);
}
