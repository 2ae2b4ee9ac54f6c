//! The protocol under simulated chaos. Each run checks its trace as it grows, its tokens at the end, and
//! that it gets to its limit once the faults have healed.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use lsga_coordinator::RunError;
use lsga_coordinator::run::{Check, Faults, Horizon, Keep, Layout, Script, Setup, Stage};
use lsga_coordinator::simulation::{Scenario, Simulation, Workload, sweep};
use lsga_coordinator::supervisor::{Outcome, Summary};
use lsga_net::format;
use lsga_node::sabotage::{Bug, plant};
use lsga_planner::plan::{Plan, Role, Strategy};

const RING: &str = "pl p (1)\ntr a p -> q\ntr b q -> r\ntr c r -> p\n";
const WEIGHTED: &str = "pl p (6)\ntr a p*2 -> q r*3\ntr b q -> p\ntr c : tau r*3 -> p\n";
const PURE_M: &str =
    "pl p (1)\npl q (1)\ntr a p -> x\ntr b p q -> y\ntr c q -> z\ntr d x -> p\ntr e y -> p q\ntr f z -> q\n";
const FINITE: &str = "pl work (20)\ntr a work -> x y\ntr b x -> u\ntr c y -> v\ntr d u v -> done\n";
const LONG_M: &str = "pl one (1)\npl two (1)\npl p (1)\npl q (1)\npl r (1)
tr ask_a one -> for_a\ntr ask_c one -> for_c\ntr ask_b two -> for_b\ntr ask_d two -> for_d
tr a for_a p -> p one\ntr b for_b p q -> p q two\ntr c for_c q r -> q r one\ntr d for_d r -> r two\n";

fn layout(net: &str, strategy: Strategy, nodes: usize, seed: u64) -> Layout {
    let plan =
        Plan::build(format::read_bytes(net.as_bytes(), "test.net", None).unwrap().net, strategy).unwrap();
    let setup = Setup::local(&plan, Some(nodes), seed);
    Layout::new(plan, setup).unwrap()
}

fn chaos(firings: u64) -> Scenario {
    Scenario {
        horizon: Horizon { firings: Some(firings), duration: None },
        faults: Faults::Chaos,
        ..Scenario::default()
    }
}

fn simulate(layout: Layout, scenario: &Scenario) -> Result<Summary, RunError> {
    Simulation::new(layout, scenario)?.run(&AtomicBool::new(false), |_, _| Ok(()))
}

#[test]
fn a_thousand_chaos_seeds_are_safe_and_make_progress() {
    let mut paced = layout(LONG_M, Strategy::Auto, 3, 0);
    paced.setup.actions.pace = Some(Duration::from_millis(3));
    let cases = [
        (layout(LONG_M, Strategy::Auto, 4, 0), 250),
        (layout(RING, Strategy::Auto, 3, 0), 250),
        (layout(WEIGHTED, Strategy::Auto, 3, 0), 150),
        (layout(FINITE, Strategy::Auto, 4, 0), 100),
        (layout(PURE_M, Strategy::Prechoice, 3, 0), 100),
        (layout(PURE_M, Strategy::BusyWait, 3, 0), 50),
        (paced, 100),
    ];
    let mut first = 0;
    for (mut layout, seeds) in cases {
        layout.setup.keep = Keep::All;
        let result = sweep(&layout, &chaos(100), first..first + seeds, &AtomicBool::new(false), |_| {});
        assert!(result.failed.is_empty() && result.seeds == seeds, "{result}");
        assert!(
            result.firings >= 80 * seeds && result.faults >= 8 * seeds && result.restarts >= seeds,
            "{result}"
        );
        first += seeds;
    }
    assert_eq!(first, 1000);
}

fn with_actions(mut layout: Layout, config: &str) -> Layout {
    layout.setup.actions =
        lsga_coordinator::run::config::parse(config, "test.toml", &layout.plan.source).unwrap();
    layout
}

const STEERED_RING: &str =
    "[actions.a]\nmanual = true\n[actions.b]\ncommand = ['x']\nretries = 2\nbackoff = '2ms'\n";
/// `b` is replicated, so several nodes offer it.
const STEERED_LONG_M: &str =
    "pace = '1ms'\n[actions.b]\nmanual = true\n[actions.c]\nmanual = true\ncommand = ['x']
[actions.a]\ncommand = ['x']\nretries = 1\nbackoff = '1ms'\n";
const POOL: &str = "[actions.a]\ncommand = ['x']\nconcurrency = 4\nretries = 1\nbackoff = '20ms'\n[actions.b]\ndelay = '9ms'\n";

fn steered(deployed: bool, retries_failures: bool) -> Scenario {
    let workload = Workload { longest: Duration::from_millis(4), failure_rate: 0.4, ..Workload::default() };
    Scenario { deployed, workload, retries_failures, ..chaos(60) }
}

#[test]
fn requests_and_failing_work_survive_chaos_both_local_and_deployed() {
    let cases = [
        (with_actions(layout(RING, Strategy::Auto, 3, 0), STEERED_RING), true),
        (with_actions(layout(LONG_M, Strategy::Auto, 4, 0), STEERED_LONG_M), true),
        (with_actions(layout(FINITE, Strategy::Auto, 3, 0), POOL), true),
        (with_actions(layout(FINITE, Strategy::Auto, 3, 0), POOL), false),
    ];
    for (layout, retries_failures) in cases {
        for deployed in [false, true] {
            let scenario = steered(deployed, retries_failures);
            let result = sweep(&layout, &scenario, 0..50, &AtomicBool::new(false), |_| {});
            assert!(result.failed.is_empty() && result.restarts >= 50, "deployed: {deployed}\n{result}");
            assert!(result.firings >= 50 * if retries_failures { 60 } else { 20 }, "{result}");
        }
    }
}

#[test]
fn the_simulator_catches_a_node_that_forgets_requests_or_attempts() {
    for bug in [Bug::ForgetRequests, Bug::ForgetAttempts] {
        plant(Some(bug));
        let fails = |&seed: &u64| {
            let layout = with_actions(layout(RING, Strategy::Auto, 3, seed), STEERED_RING);
            simulate(layout, &steered(true, true)).is_err()
        };
        assert!((0..60).filter(fails).count() >= 3, "{bug:?} was not caught");
    }
    plant(None);
}

#[test]
fn the_simulator_catches_each_planted_bug() {
    for bug in [Bug::SendBeforeJournalling, Bug::CountResentTotal] {
        let failures = || {
            (0..40)
                .filter(|&seed| simulate(layout(RING, Strategy::Auto, 3, seed), &chaos(60)).is_err())
                .count()
        };
        plant(Some(bug));
        assert!(failures() >= 5, "{bug:?} was not caught");
        plant(None);
        assert_eq!(failures(), 0);
    }
}

#[test]
fn the_online_check_fails_for_a_plan_that_differs_from_the_net() {
    type Damage = fn(&mut Plan);
    let cases: [(Damage, &str); 3] = [
        (|plan| plan.roles.swap(1, 2), "the trace is illegal"),
        (|plan| plan.net.transitions[1].post.clear(), "the nodes hold 0 tokens in r"),
        (|plan| plan.roles[0] = Role::Protocol, "the trace is illegal"),
    ];
    for (damage, words) in cases {
        let Layout { mut plan, setup, .. } = layout(RING, Strategy::Auto, 3, 0);
        damage(&mut plan);
        let scenario = Scenario { faults: Faults::None, ..chaos(30) };
        let error = simulate(Layout::new(plan, setup).unwrap(), &scenario).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_full_backlog_pauses_firing_and_drops_nothing() {
    let cut = "[[fault]]\nkind = 'partition'\nnodes = ['coordinator']\nat = '10ms'\nfor = '10s'\n";
    let firings = |backlog_bytes: u64| {
        let mut layout = layout(RING, Strategy::Auto, 3, 0);
        layout.setup.keep = Keep::All;
        layout.setup.actions.pace = Some(Duration::from_millis(1));
        layout.tuning.backlog_bytes = backlog_bytes;
        layout.tuning.report_bytes = 256;
        let faults = Faults::Script(Script::parse(cut, "cut", &layout, Stage::Simulated).unwrap());
        let horizon = Horizon { firings: None, duration: Some(Duration::from_secs(12)) };
        let summary = simulate(layout, &Scenario { horizon, faults, ..Scenario::default() }).unwrap();
        assert_eq!(summary.outcome, Outcome::Limit);
        summary.firings
    };
    assert!(firings(1 << 20) > 11_000, "nodes go on without the coordinator");
    assert!((1_000..3_000).contains(&firings(4096)), "until their backlog is full, and again once it drains");
}

#[test]
fn a_restart_costs_as_much_after_a_short_kill_as_after_a_long_one() {
    for lasts in ["5ms", "14ms", "100ms"] {
        let layout = layout(RING, Strategy::Auto, 3, 0);
        let script = format!("[[fault]]\nkind = 'kill'\nnodes = ['n1']\nat = '10ms'\nfor = '{lasts}'\n");
        let faults = Faults::Script(Script::parse(&script, "kill", &layout, Stage::Simulated).unwrap());
        let horizon = Horizon { firings: None, duration: Some(Duration::from_millis(200)) };
        let summary = simulate(layout, &Scenario { horizon, faults, ..Scenario::default() }).unwrap();
        let recovery = summary.experiment.unwrap().faults[0].recovery.unwrap();
        assert!((0.015..0.017).contains(&recovery), "{recovery} s after a kill of {lasts}");
    }
}

/// Two rings that have nothing to do with each other, with the member `away` cut off or killed for a minute.
fn with_an_outage(check: Check, away: &str, damage: fn(&mut Plan)) -> Result<Summary, RunError> {
    let net = format!("{RING}pl x (1)\ntr d x -> x ticks\npl once (1)\ntr rare ticks*3000 once -> kept\n");
    let Layout { mut plan, mut setup, .. } = layout(&net, Strategy::Auto, 4, 0);
    damage(&mut plan);
    setup.check = check;
    setup.node_of_component = vec![0, 1, 2, 3, 3];
    setup.actions.pace = Some(Duration::from_millis(10));
    let mut layout = Layout::new(plan, setup).unwrap();
    layout.tuning.backlog_bytes = 4096;
    layout.tuning.report_bytes = 256;
    let script = format!("[[fault]]\nkind = 'kill'\nnodes = ['{away}']\nat = '1s'\nfor = '60s'\n");
    let faults = Faults::Script(Script::parse(&script, "outage", &layout, Stage::Simulated).unwrap());
    let horizon = Horizon { firings: None, duration: Some(Duration::from_secs(64)) };
    simulate(layout, &Scenario { horizon, faults, deployed: true, ..Scenario::default() })
}

#[test]
fn a_member_that_is_away_holds_up_no_other() {
    for (away, firings) in [("coordinator", 12_700), ("n3", 6_700)] {
        let gaps = with_an_outage(Check::Order, away, |_| {}).unwrap();
        assert!(gaps.firings > firings && gaps.trace_legal == Some(true), "{gaps}");
        assert!((firings / 2..gaps.firings - 500).contains(&gaps.unchecked_firings), "{gaps}");
        let counts = with_an_outage(Check::Counts, away, |_| {}).unwrap();
        assert!(counts.firings > firings && counts.trace_legal.is_none(), "{counts}");
        assert_eq!(counts.unchecked_firings, counts.firings);
    }
}

#[test]
fn a_lost_token_is_caught_under_counts_and_inside_a_gap() {
    /// `rare` can fire once, after about 30 s. In the plan it drops the token that the net keeps.
    fn lose_a_token(plan: &mut Plan) {
        plan.net.transitions[4].post.clear();
    }
    for check in [Check::Order, Check::Counts] {
        let error = with_an_outage(check, "coordinator", lose_a_token).unwrap_err().to_string();
        assert!(error.contains("the nodes hold 0 tokens in kept"), "{error}");
    }
}

#[test]
fn gaps_and_counts_survive_chaos() {
    let mut unchecked = 0;
    for seed in 0..200 {
        let mut layout = layout(if seed % 2 == 0 { LONG_M } else { WEIGHTED }, Strategy::Auto, 3, seed);
        layout.setup.actions.pace = Some(Duration::from_millis(1));
        layout.setup.check = if seed % 4 < 3 { Check::Order } else { Check::Counts };
        let scenario = Scenario { deployed: seed % 3 == 0, ..chaos(300) };
        let summary = simulate(layout, &scenario).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert!(summary.firings >= 300, "seed {seed}");
        unchecked += u64::from(summary.trace_legal.is_some() && summary.unchecked_firings > 0);
    }
    assert!(unchecked >= 10, "only {unchecked} runs had a gap");
}

#[test]
fn busy_waiting_under_counts_ends_just_when_the_net_is_dead() {
    let net = "pl p (1)\npl work (30)\ntr a p work -> p half\ntr b p half -> p done\n";
    for seed in 0..30 {
        let mut layout = layout(net, Strategy::BusyWait, 2, seed);
        layout.setup.check = Check::Counts;
        layout.setup.actions.pace = Some(Duration::from_millis(3));
        let summary = simulate(layout, &chaos(1000)).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        assert_eq!((summary.outcome, summary.firings), (Outcome::Quiescent, 60), "seed {seed}");
    }
}
