//! What each strategy builds.

use std::collections::{BTreeSet, HashSet};
use std::process::Command;

use fastrand::Rng;
use lsga_net::{Net, PlaceId, format};
use lsga_planner::cluster::Clusters;
use lsga_planner::plan::{CompositionError, Interfaced, Plan, PlanError, Reason, Role, Strategy, Treatment};

use crate::generate::steered_net;
use crate::nets::*;

fn sizes(plan: &Plan) -> [usize; 6] {
    let net = &plan.net;
    let lsga = plan.lsga_net();
    [
        net.places.len(),
        net.transitions.len(),
        net.arc_count(),
        plan.components.len(),
        lsga.places.len(),
        lsga.arc_count(),
    ]
}

fn treatments(plan: &Plan) -> Vec<Treatment> {
    plan.decisions.iter().map(|decision| decision.treatment).collect()
}

fn summary(plan: &Plan, all: bool) -> String {
    let mut text = Vec::new();
    plan.write_summary(all, &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

#[test]
fn table_2_has_the_known_sizes() {
    assert_eq!(sizes(&plan(&rings(1, 3), Strategy::Replicate)), [45, 33, 111, 21, 66, 177]);
    assert_eq!(sizes(&plan(&triangle(), Strategy::Replicate)), [186, 120, 597, 30, 216, 837]);
    assert_eq!(sizes(&plan(&long_m(), Strategy::Replicate)), [565, 368, 1811, 97, 662, 2547]);
}

#[test]
fn auto_replicates_only_the_chain_of_figure_11() {
    let plan = plan(&long_m(), Strategy::Auto);
    assert_eq!(sizes(&plan), [333, 217, 1069, 55, 388, 1503]);
    assert_eq!(treatments(&plan), [Treatment::Replicated, Treatment::Kept, Treatment::Kept]);
    assert_eq!((plan.exact(), plan.losses(), plan.unproved_replication()), (Some(true), vec![], None));
    assert!(summary(&plan, false).contains("`c` fires at one of execute(c), execute(d), execute(e)"));
}

#[test]
fn auto_serialises_a_pure_m_and_says_why() {
    let plan = plan(&pure_m(), Strategy::Auto);
    assert_eq!((plan.exact(), plan.components.len(), plan.unproved_replication()), (Some(false), 1, None));
    let [loss] = &plan.losses()[..] else { panic!("{:?}", plan.losses()) };
    assert!(loss.contains("`b` competes with both"), "{loss}");
}

#[test]
fn replication_without_proof_is_flagged() {
    for (net, cause) in [(pure_m(), "pure M"), (net("tr a p ->; pl p (2)"), "`a` can overlap with itself")] {
        let plan = plan(&net, Strategy::Replicate);
        assert_eq!(plan.exact(), Some(false));
        assert!(plan.unproved_replication().unwrap().contains(cause));
    }
}

#[test]
fn a_source_transition_is_never_replicated() {
    for strategy in Strategy::ALL {
        let plan = plan(&net("tr arrive -> p; tr hum : tau -> p"), strategy);
        assert_eq!(treatments(&plan), [Treatment::Serialised, Treatment::Kept]);
        assert_eq!((plan.exact(), plan.unproved_replication()), (Some(false), None));
    }
}

#[test]
fn a_replication_that_would_explode_is_counted_and_not_built() {
    let with_rivals = |count: usize| {
        let mut net = long_m();
        let pre = net.transitions[4].pre.clone();
        (0..count)
            .for_each(|n| _ = net.add_transition(format!("e{n}"), Some(format!("e{n}")), pre.clone(), []));
        net
    };
    let plan = plan(&with_rivals(40), Strategy::Auto);
    assert_eq!(
        (plan.decisions[0].treatment, &plan.decisions[0].reason),
        (Treatment::Serialised, &Reason::TooLarge)
    );
    assert!(plan.losses()[0].contains("too large"));
    for count in [200, 20_000] {
        assert!(matches!(
            Plan::build(with_rivals(count), Strategy::Replicate),
            Err(PlanError::TooLarge { .. })
        ));
    }
}

#[test]
fn a_net_without_transitions_has_one_component() {
    for net in [Net::default(), net("pl p (3)")] {
        let plan = plan(&net, Strategy::Auto);
        assert_eq!((plan.components.len(), plan.exact()), (1, Some(true)));
        assert_eq!(plan.decode(&plan.net.initial_marking()), Ok(net.initial_marking()));
        assert_eq!(plan.lsga_net().places.len(), net.places.len() + 1);
    }
}

#[test]
fn generated_ids_avoid_whatever_the_user_chose() {
    for strategy in Strategy::ALL {
        let first = plan(&triangle(), strategy).lsga_net();
        let mut awkward = triangle();
        let taken: BTreeSet<_> =
            first.places[3..].iter().map(|p| &p.id).chain(first.transitions.iter().map(|t| &t.id)).collect();
        for id in taken.into_iter().filter(|id| id.len() > 1) {
            awkward.add_place(id.clone(), 0);
            awkward.add_place(format!("{id}~2"), 0);
        }
        let second = plan(&awkward, strategy).lsga_net();
        let ids: HashSet<_> =
            second.places.iter().map(|p| &p.id).chain(second.transitions.iter().map(|t| &t.id)).collect();
        assert_eq!(ids.len(), second.places.len() + second.transitions.len(), "{strategy}");
        assert_eq!(second.places[..awkward.places.len()], awkward.places, "{strategy}");
    }
}

#[test]
fn thousands_of_clusters_are_no_flood() {
    let crowd: String = (0..2000).map(|n| format!("tr t{n} p{n} ->; pl p{n} (2);")).collect();
    let plan = plan(&net(&crowd), Strategy::Auto);
    assert!(plan.losses().len() <= 2 && plan.losses()[0].contains("clusters, such as"));
    assert!(summary(&plan, false).lines().count() < 60);
    assert!(summary(&plan, true).lines().count() > 4000);
}

#[test]
fn names_reach_the_terminal_as_text() {
    let mut net = pure_m();
    net.name = "\u{1b}[2J".to_owned();
    net.transitions.iter_mut().for_each(|transition| transition.id.push('\u{1b}'));
    for strategy in Strategy::ALL {
        let plan = plan(&net, strategy);
        assert!(
            !(summary(&plan, true) + &plan.unproved_replication().unwrap_or_default()).contains('\u{1b}')
        );
    }
}

#[test]
fn definition_4_9_the_components_are_the_canonical_distribution() {
    for (seed, strategy) in (0..60).flat_map(|seed| Strategy::ALL.map(|strategy| (seed, strategy))) {
        let plan = plan(&steered_net(seed), strategy);
        let clusters = Clusters::of(&plan.net);
        let pairs: HashSet<_> = clusters.of_transition.iter().zip(&plan.component_of_transition).collect();
        assert_eq!([pairs.len(); 2], [clusters.list.len(), plan.components.len()], "seed {seed}, {strategy}");

        let mut expected = plan.net.clone();
        let controls: Vec<_> =
            plan.components.iter().map(|c| expected.add_place(format!("control({})", c.name), 1)).collect();
        for (transition, at) in expected.transitions.iter_mut().zip(&plan.component_of_transition) {
            transition.pre.push((controls[at.index()], 1));
            transition.post.push((controls[at.index()], 1));
        }
        assert_eq!(plan.lsga_net(), expected, "seed {seed}, {strategy}");
    }
}

#[test]
fn definitions_4_1_and_4_2_refuse_what_is_no_composition() {
    let part = |text: &str, inputs: &[u32], outputs: &[u32]| {
        let [inputs, outputs] = [inputs, outputs].map(|list| list.iter().map(|&p| PlaceId(p)).collect());
        Interfaced { net: net(text), inputs, outputs }
    };
    let sender = part("pl own (1); pl mail (1); tr send own -> own mail", &[], &[1]);
    let receiver = part("pl mail (2); tr receive mail ->", &[0], &[]);
    assert!(sender.is_sequential_by(&[PlaceId(0)]) && !sender.is_sequential_by(&[PlaceId(1)]));
    assert!(!part("pl own (2); tr t own -> own", &[], &[]).is_sequential_by(&[PlaceId(0)]));
    assert!(!part("pl own (1); tr t own ->", &[], &[]).is_sequential_by(&[PlaceId(0)]));

    let whole = Interfaced::compose([sender.clone(), receiver.clone()]).unwrap();
    assert_eq!((whole.net.initial_marking(), whole.inputs.len(), whole.outputs.len()), (vec![1, 3], 1, 0));
    let error = |other| Interfaced::compose([sender.clone(), receiver.clone(), other]).unwrap_err();
    assert_eq!(error(part("pl mail", &[0], &[])), CompositionError::SharedMailbox("mail".into()));
    assert_eq!(error(part("pl own", &[0], &[])), CompositionError::Overlap("own".into()));
    assert_eq!(error(part("tr send ->", &[], &[])), CompositionError::Overlap("send".into()));
    assert_eq!(error(part("tr steal mail ->", &[], &[0])), CompositionError::OutputIsRead("mail".into()));
}

/// Plays a plan, bars the user's transitions at a random point, lets the protocol run out, and decodes.
#[test]
fn a_stopped_plan_decodes_to_the_marking_of_its_firings() {
    let mut replicated_firings = 0;
    for (seed, strategy) in (0..150).flat_map(|seed| Strategy::ALL.map(|strategy| (seed, strategy))) {
        let plan = plan(&if seed < 10 { long_m_cyclic() } else { steered_net(seed) }, strategy);
        if plan.unproved_replication().is_some() {
            continue;
        }
        let mut rng = Rng::with_seed(seed);
        let mut marking = plan.net.initial_marking();
        let mut expected = plan.source.initial_marking();
        let barred_from = rng.usize(..400);
        for step in 0.. {
            assert!(step < 20_000, "seed {seed}, {strategy}: the protocol does not run out");
            let mut choices = enabled(&plan.net, &marking);
            choices.retain(|t| step < barred_from || plan.roles[t.index()] == Role::Protocol);
            let Some(choice) = rng.choice(choices) else { break };
            fire(&plan.net, &mut marking, choice);
            if let Role::Fires(original) = plan.roles[choice.index()] {
                fire(&plan.source, &mut expected, original);
                replicated_firings += usize::from(plan.net.transition(choice).id.starts_with("execute"));
            }
        }
        assert_eq!(plan.decode(&marking), Ok(expected), "seed {seed}, {strategy}");
    }
    assert!(replicated_firings > 200, "{replicated_firings}");
}

#[test]
fn decoding_refuses_copies_that_disagree() {
    let plan = plan(&triangle(), Strategy::Replicate);
    let mut marking = plan.net.initial_marking();
    let copy = plan.net.places.iter().position(|place| place.id == "ab@a").unwrap();
    marking[copy] = 1;
    assert!(plan.decode(&marking).unwrap_err().contains("`ab` disagree"));
    marking[copy] = u64::MAX;
    assert!(plan.decode(&marking).unwrap_err().contains("too many"));
    assert!(plan.decode(&[]).is_err());
}

#[test]
#[ignore = "needs Python and the shared corpus"]
fn the_judge_accepts_the_plans_of_the_long_m() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["long-m", "long-m-cyclic"] {
        for strategy in [Strategy::Auto, Strategy::Replicate] {
            let source = shared(&format!("nets/{name}.pnml"));
            let written = folder.path().join("plan.pnml");
            let plan = plan(&format::read_file(&source, None).unwrap().net, strategy);
            assert_eq!(plan.decisions[0].treatment, Treatment::Replicated);
            format::write_pnml(&plan.lsga_net(), &mut std::fs::File::create(&written).unwrap()).unwrap();
            let judged = Command::new("python3")
                .arg(shared("judge/judge"))
                .arg("plan")
                .args([source, written])
                .output();
            let judged = judged.unwrap();
            assert!(
                judged.status.success(),
                "{name}, {strategy}: {}",
                String::from_utf8_lossy(&judged.stderr)
            );
        }
    }
}

#[test]
fn a_drawing_boxes_each_component_with_its_preplaces() {
    let plan = plan(&pure_m(), Strategy::BusyWait);
    let boxes = plan.figure().boxes;
    let contents: Vec<_> =
        boxes.iter().map(|b| (b.title.as_str(), b.places.len(), b.transitions.len())).collect();
    assert_eq!(contents, [("a", 1, 2), ("b", 2, 3), ("c", 1, 2)]);
}
