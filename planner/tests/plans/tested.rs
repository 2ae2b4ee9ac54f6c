//! Plans for nets with inhibitor arcs, reset arcs and times.

use fastrand::Rng;
use lsga_net::{Colour, Net, PlaceId, Timing, TransitionId};
use lsga_planner::cases::CaseNet;
use lsga_planner::cluster::linking_places;
use lsga_planner::explore::Budget;
use lsga_planner::placement::flows;
use lsga_planner::plan::{
    KeptWhole, Plan, PlanError, Reason, Restrictions, Spread, Strategy, Treatment, net_digest,
};
use lsga_planner::verify::Equivalence::{Interleaving, St, StepFailures};
use lsga_planner::verify::{Equivalence, Limit, Question, Verdict, verify};

use crate::generate::{any_net, steered_net, with_tested_places};
use crate::nets::{long_m, net, plan};

const BUFFER: PlaceId = PlaceId(0);
const FILL: TransitionId = TransitionId(0);
const IDLE: TransitionId = TransitionId(1);

/// `fill` and `idle` share no preplace, but `idle` needs the buffer to be empty. The rest is apart from both.
fn buffered() -> Net {
    let mut net = net("pl buffer; tr fill work -> buffer; tr idle spare -> rest; tr a rest ->; tr b rest ->
         pl work (1); pl spare (1)");
    net.transitions[IDLE.index()].inhibitors.push((BUFFER, 1));
    net
}

fn through_file(plan: &Plan) -> Result<Plan, String> {
    let mut file = Vec::new();
    plan.write_json(&mut file).unwrap();
    Plan::from_json(std::str::from_utf8(&file).unwrap(), "plan.json").map_err(|error| error.to_string())
}

fn verdict(first: &Net, second: &Net, equivalence: Equivalence, exhaustive: bool) -> Verdict {
    let question = Question { equivalence, exhaustive, ignore_divergence: false };
    verify(first, second, question, &mut Budget::unlimited().with_work(20_000_000)).verdict
}

#[test]
fn all_that_touches_a_tested_place_is_one_component_under_every_strategy() {
    for strategy in Strategy::ALL {
        let plan = plan(&buffered(), strategy);
        let home = plan.component_of_place[BUFFER.index()];
        assert_eq!(plan.components_firing()[..2], [[home], [home]], "{strategy}");
        let exclusive = plan.exclusive_components();
        assert!(exclusive[home.index()] && exclusive.iter().filter(|&&is| is).count() == 1);
        assert_eq!(plan.decisions[0].reason, Reason::Tested(vec![BUFFER]));
        let spreads_the_rest = !matches!(strategy, Strategy::Auto | Strategy::Serialise);
        assert_eq!(plan.components.len() > 2, spreads_the_rest, "{strategy}");
        assert_eq!(plan.lsga_net().transition(IDLE).inhibitors, [(BUFFER, 1)]);
        assert_eq!(through_file(&plan), Ok(plan));
    }
    let plan = plan(&buffered(), Strategy::Auto);
    let refusal = plan.spread(Spread::BusyWait, &[FILL], &Restrictions::default());
    assert_eq!(refusal, Err(KeptWhole::Tested("buffer".into())));
    assert_eq!(linking_places(&plan.source, FILL, IDLE), [BUFFER]);
}

#[test]
fn the_plan_says_what_the_arcs_forced_together_and_whether_that_costs_anything() {
    let overlapping = plan(&buffered(), Strategy::Auto);
    assert_eq!(overlapping.exact(), Some(false));
    assert!(overlapping.losses()[0].contains("`fill` and `idle` can overlap at the start"));
    assert_eq!(overlapping.losses_in_run(|_| Some(4)), overlapping.losses());
    assert_eq!(overlapping.losses_in_run(|_| None), [""; 0]);

    let mut full = buffered();
    full.places[BUFFER.index()].tokens = 1;
    let sequential = plan(&full, Strategy::Auto);
    assert_eq!(sequential.exact(), Some(true));
    let mut summary = Vec::new();
    sequential.write_summary(false, &mut summary).unwrap();
    let summary = String::from_utf8(summary).unwrap();
    assert!(summary.contains("unchanged   fill, idle") && summary.contains("touches `buffer`"), "{summary}");
}

#[test]
fn with_cases_a_tested_place_makes_different_cases_take_turns() {
    let mut source = net("pl closed; tr serve start -> end");
    source.transitions[0].inhibitors.push((PlaceId(0), 1));
    let cases = Some(CaseNet::new(&source, &[PlaceId(0)]).unwrap());
    let restrictions = Restrictions { cases, whole: Vec::new() };
    let plan = Plan::build_restricted(source, Strategy::Auto, &restrictions).unwrap();
    assert_eq!((plan.exact(), plan.exclusive_components()), (None, vec![true]));
}

/// The plan that ignores the arc has `fill` post to `buffer` from afar.
#[test]
fn a_plan_that_leaves_a_producer_elsewhere_is_refused() {
    let mut relaxed = buffered();
    relaxed.transitions[IDLE.index()].inhibitors.clear();
    let mut careless = Plan { source: buffered(), ..plan(&relaxed, Strategy::Auto) };
    careless.component_of_place[BUFFER.index()] = careless.component_of_transition[IDLE.index()];
    careless.net.transitions[IDLE.index()].inhibitors.push((BUFFER, 1));
    let refusal = through_file(&careless).unwrap_err();
    assert!(
        refusal.contains("`fill` touches `buffer`") && refusal.contains("another component"),
        "{refusal}"
    );

    let mut forgetful = plan(&buffered(), Strategy::Auto);
    forgetful.net.transitions[IDLE.index()].inhibitors.clear();
    assert!(through_file(&forgetful).unwrap_err().contains("with other arcs"));
    forgetful.net.transitions[IDLE.index()].resets.push(PlaceId(99));
    assert!(through_file(&forgetful).unwrap_err().contains("arcs of `idle` are malformed"));
}

#[test]
fn digests_cover_the_arcs_and_the_times() {
    let edits: [fn(&mut Net); 6] = [
        |_| {},
        |net| net.transitions[1].inhibitors.clear(),
        |net| net.transitions[1].inhibitors[0].1 = 2,
        |net| net.transitions[1].resets.push(BUFFER),
        |net| net.transitions[2].timing = Some(Timing::Exponential { rate: 2.0, servers: None }),
        |net| net.transitions[2].timing = Some(Timing::Exponential { rate: 2.5, servers: None }),
    ];
    let digests = edits.map(|edit| {
        let mut net = buffered();
        edit(&mut net);
        [net_digest(&net), plan(&net, Strategy::Auto).digest()]
    });
    assert_eq!(std::collections::HashSet::<_>::from_iter(digests.concat()).len(), 12);
}

#[test]
fn a_timed_cluster_stays_whole_and_its_file_keeps_times_and_colours() {
    let mut source = long_m();
    source.transitions[1].colour = Some(Box::new(Colour { label: "b".into(), binding: Vec::new() }));
    assert!(plan(&source, Strategy::Auto).net.transitions.iter().filter(|t| t.colour.is_some()).count() > 1);
    let mut rng = Rng::with_seed(0);
    for _ in 0..20 {
        source.transitions[0].timing = Some(Timing::Immediate { weight: rng.f64() / 3.0, priority: 1 });
        let timed = plan(&source, Strategy::Auto);
        assert_eq!(timed.decisions[0].reason, Reason::Whole);
        assert_eq!(timed.net.transitions[..2], source.transitions[..2]);
        assert_eq!(through_file(&timed).unwrap().digest(), timed.digest());
    }
    let refusal = Plan::build(source, Strategy::Prechoice);
    assert!(matches!(refusal, Err(PlanError::SplitsWhole { .. })), "{refusal:?}");
}

#[test]
fn the_token_game_of_the_preview_obeys_the_arcs() {
    let traffic = |tokens| {
        let mut source = buffered();
        source.places[BUFFER.index()].tokens = tokens;
        flows(&plan(&source, Strategy::Auto), None, &[0, 1])[0].tokens_per_firing.unwrap()
    };
    assert!(traffic(0) > 0.0 && traffic(1) == 0.0);
}

#[test]
fn replicating_other_clusters_stays_exact() {
    let mut exact = 0;
    let mut replicated = 0;
    for seed in 0..150 {
        let source = with_tested_places(&mut Rng::with_seed(seed), &steered_net(seed));
        let plan = plan(&source, Strategy::Auto);
        let deployed = plan.lsga_net();
        assert!(!matches!(verdict(&source, &deployed, Interleaving, false), Verdict::Different(_)), "{seed}");
        match verdict(&source, &deployed, St, false) {
            Verdict::Equivalent if plan.exact() == Some(true) => {
                exact += 1;
                replicated +=
                    usize::from(plan.decisions.iter().any(|d| d.treatment == Treatment::Replicated));
            }
            Verdict::Different(_) => assert_eq!(plan.exact(), Some(false), "seed {seed}"),
            Verdict::Equivalent | Verdict::Undecided(_) => {}
        }
    }
    assert!(exact >= 40 && replicated >= 5, "{exact} exact plans were proved, {replicated} with replication");
}

#[test]
fn reduced_and_unreduced_verification_agree() {
    let mut tally = [0; 2];
    for seed in 0..400 {
        let rng = &mut Rng::with_seed(seed);
        let plain = any_net(rng, true);
        let [first, second] = [(); 2].map(|()| with_tested_places(rng, &plain));
        for equivalence in [St, StepFailures, Interleaving] {
            let [expected, reduced] = [true, false].map(|all| verdict(&first, &second, equivalence, all));
            if !matches!(expected, Verdict::Undecided(_)) {
                let is_equivalent = expected == Verdict::Equivalent;
                assert_eq!(reduced == Verdict::Equivalent, is_equivalent, "seed {seed}, {equivalence:?}");
                tally[usize::from(is_equivalent)] += 1;
            }
        }
    }
    assert!(tally.iter().all(|&count| count > 100), "{tally:?}");
}

#[test]
fn verify_sees_the_arcs_and_says_where_overlap_is_not_defined() {
    let source = buffered();
    let mut relaxed = buffered();
    relaxed.transitions[IDLE.index()].inhibitors.clear();
    for equivalence in [St, Interleaving] {
        assert!(matches!(verdict(&source, &relaxed, equivalence, false), Verdict::Different(Some(_))));
    }
    let deployed = plan(&source, Strategy::Auto).lsga_net();
    assert_eq!(verdict(&source, &deployed, Interleaving, true), Verdict::Equivalent);
    assert!(matches!(verdict(&source, &deployed, St, false), Verdict::Different(Some(_))));
    assert_eq!(verdict(&source, &deployed, St, true), Verdict::Undecided(Limit::TestedPlaces));
}
