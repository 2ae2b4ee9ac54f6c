//! The plan file and the digests.

use lsga_net::Point;
use lsga_planner::plan::{Plan, Strategy, net_digest};
use serde_json::{Value, json};

use crate::generate::steered_net;
use crate::nets::*;

fn text(plan: &Plan) -> String {
    let mut text = Vec::new();
    plan.write_json(&mut text).unwrap();
    String::from_utf8(text).unwrap()
}

#[test]
fn a_plan_is_the_same_each_time_and_comes_back_from_its_file() {
    for (seed, strategy) in (0..24).flat_map(|seed| Strategy::ALL.map(|strategy| (seed, strategy))) {
        let [first, second] = [(); 2].map(|()| plan(&steered_net(seed), strategy));
        assert_eq!(Plan::from_json(&text(&first), "plan.json"), Ok(second), "seed {seed}, {strategy}");
        assert_eq!(strategy.to_string().parse(), Ok(strategy));
    }
}

/// Stored runs hold such files, so this one must stay readable, with this digest.
#[test]
fn a_file_of_version_1_stays_readable() {
    let plan = Plan::from_json(include_str!("plan-v1.json"), "plan-v1.json").unwrap();
    assert_eq!((plan.strategy, plan.components.len(), plan.exact()), (Strategy::BusyWait, 3, Some(false)));
}

#[test]
fn digests_cover_behaviour_and_ids_only() {
    let digests = |edit: fn(&mut lsga_net::Net)| {
        let mut net = pure_m();
        edit(&mut net);
        (net_digest(&net), plan(&net, Strategy::Auto).digest())
    };
    let original = digests(|_| {});
    assert_eq!(digests(|net| net.name = "other".into()), original);
    assert_eq!(digests(|net| net.places[0].name = Some("caption".into())), original);
    assert_eq!(digests(|net| net.transitions[0].position = Some(Point { x: 1.0, y: 2.0 })), original);
    for changed in [
        digests(|net| net.places[0].id.push('x')),
        digests(|net| net.places[0].tokens += 1),
        digests(|net| net.transitions[0].label = None),
        digests(|net| net.transitions[0].pre[0].1 += 1),
    ] {
        assert!(changed.0 != original.0 && changed.1 != original.1);
    }
    assert_ne!(plan(&pure_m(), Strategy::Prechoice).digest(), original.1);
}

#[test]
fn a_newer_or_damaged_file_is_refused_with_its_cause() {
    let good = text(&plan(&pure_m(), Strategy::BusyWait));
    for (pointer, value, cause) in [
        ("/version", json!(3), "version 3"),
        ("/format", json!("other"), "not a plan"),
        ("/digest", json!("00"), "digest"),
        ("/plan/net/places/0/tokens", json!(7), "digest"),
        ("/plan/net/places/0/tokens", json!(-1), "not a readable plan"),
        ("/plan/net/places/2/id", json!("west"), "`west` occurs twice"),
        ("/plan/net/transitions/0/pre/0/0", json!(99), "arcs of `a`"),
        ("/plan/roles", json!([]), "`roles` has 0 entries"),
        ("/plan/roles/0", json!("protocol"), "role of `a`"),
        ("/plan/component_of_place/0", json!(1), "another component"),
        ("/plan/component_of_transition/0", json!(3), "no component 3"),
        ("/plan/decodings/0", json!([]), "decoding of `west`"),
        ("/plan/decisions", json!([]), "do not cover"),
    ] {
        let mut file: Value = serde_json::from_str(&good).unwrap();
        *file.pointer_mut(pointer).unwrap() = value;
        let error = Plan::from_json(&file.to_string(), "plan.json").unwrap_err().to_string();
        assert!(error.starts_with("plan.json") && error.contains(cause), "{pointer}: {error}");
    }
    assert_eq!(Plan::from_json(&good[..good.len() / 2], "plan.json").unwrap_err().line, Some(1));
}

/// The digest is made right again, so that only the checks on indices stand between a file and a panic.
#[test]
fn no_number_in_a_file_can_cause_a_panic() {
    for strategy in [Strategy::Auto, Strategy::Prechoice, Strategy::BusyWait] {
        let good = serde_json::to_string(&plan(&pure_m(), strategy)).unwrap();
        let mut accepted = 0;
        for ((at, _), number) in
            good.match_indices(char::is_numeric).flat_map(|at| [(at, "0"), (at, "2"), (at, "9")])
        {
            let edited: Plan =
                serde_json::from_str(&format!("{}{number}{}", &good[..at], &good[at + 1..])).unwrap();
            let file =
                json!({"format": "lsga-plan", "version": 1, "digest": edited.digest_text(), "plan": edited});
            if let Ok(plan) = Plan::from_json(&file.to_string(), "plan.json") {
                accepted += 1;
                plan.write_summary(true, &mut Vec::new()).unwrap();
                assert_eq!(plan.lsga_net().transitions.len(), plan.roles.len());
                assert!(plan.decode(&plan.net.initial_marking()).is_ok());
            }
        }
        assert!(accepted > 0);
    }
}
