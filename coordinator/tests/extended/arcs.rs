//! Inhibitor and reset arcs.

use std::time::Duration;

use lsga_coordinator::run::{Check, Faults, Keep, config};
use lsga_coordinator::simulation::{Scenario, Workload};
use lsga_coordinator::supervisor::Outcome;

use crate::support::{
    Oracle, cases, count, firings, layout, net, random_net, refusal, simulate, summary, time,
};

fn chaos(count: u64, seed: u64) -> Scenario {
    Scenario {
        faults: Faults::Chaos,
        latency: Duration::from_micros(20 << (seed % 8)),
        deployed: seed.is_multiple_of(5),
        ..firings(count)
    }
}

/// Work that asks to overlap, on every transition of [`random_net`].
fn overlapping_work() -> String {
    (0..10).map(|n| format!("[actions.t{n}]\ncommand = ['x']\nconcurrency = 3\n")).collect()
}

#[test]
fn traces_of_random_nets_are_legal_under_chaos_and_delay() {
    let mut inhibited = 0;
    let mut reset_tokens = 0;
    let mut spread = 0;
    for seed in 0..150 {
        let net = random_net(&mut fastrand::Rng::with_seed(seed));
        let config = if seed % 3 == 0 { overlapping_work() } else { String::new() };
        let (summary, lines) = simulate(layout(&net, &config, 4, seed), &chaos(80, seed));
        let mut oracle = Oracle::new(&net);
        for line in &lines {
            let index = oracle.index_of(line);
            assert!(oracle.is_enabled(index), "seed {seed}: {line}");
            inhibited +=
                (0..10).filter(|&other| oracle.has_tokens(other) && !oracle.is_enabled(other)).count();
            oracle.take(index);
            oracle.give(index);
        }
        let marked = net.places.iter().zip(&oracle.marking).filter(|(_, tokens)| **tokens > 0);
        assert_eq!(summary.marking, marked.map(|(place, &tokens)| (place.id.clone(), tokens)).collect());
        assert!(lines.len() >= 80, "seed {seed}: the ring never stops");
        reset_tokens += oracle.reset_tokens;
        spread += u64::from(summary.nodes > 1);
    }
    assert!(inhibited > 1000 && reset_tokens > 1000 && spread > 100, "{inhibited} {reset_tokens} {spread}");
}

#[test]
fn gaps_and_counts_account_for_the_tokens_that_resets_took() {
    let mut with_gaps = 0;
    for seed in 0..80 {
        let net = random_net(&mut fastrand::Rng::with_seed(seed));
        let mut layout = layout(&net, "pace = '1ms'", 3, seed);
        layout.setup.keep = Keep::None;
        layout.setup.check = if seed % 4 == 0 { Check::Counts } else { Check::Order };
        // A run ends in an error unless the nodes' own tokens are those that the coordinator has added up.
        let summary =
            summary(layout, &chaos(200, seed)).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        with_gaps += u64::from(summary.trace_legal.is_some() && summary.unchecked_firings > 0);
    }
    assert!(with_gaps >= 3, "only {with_gaps} runs had a gap");
}

#[test]
fn a_tested_place_whose_producer_is_on_another_node_is_caught() {
    let plain = "pl idle (1)\npl clock (1)\ntr put idle -> p\ntr take p clock -> idle clock\ntr test clock -> clock\n";
    let tested = net(&plain.replace("test clock", "test p?-1 clock"));
    let scenario = Scenario { latency: Duration::from_millis(5), ..firings(200) };
    summary(layout(&tested, "pace = '1ms'", 2, 0), &scenario).unwrap();

    let mut careless = layout(&net(plain), "pace = '1ms'", 2, 0);
    assert_eq!(careless.shares.len(), 2);
    careless.plan.source = tested.clone();
    careless.plan.net = tested;
    let error = summary(careless, &scenario).unwrap_err();
    assert!(error.contains("a firing of test, for which p inhibits it"), "{error}");
}

#[test]
fn a_drained_place_wakes_its_tester_and_an_inhibitor_breaks_a_timer() {
    // `busy` is marked from 300 ms to 700 ms.
    let net = net("pl a (1)\npl b (1)\ntr on a -> busy\ntr off busy ->\ntr wait b busy?-1 -> done\n");
    let config =
        "[actions.on]\nafter = '300ms'\n[actions.off]\ndelay = '400ms'\n[actions.wait]\nafter = '500ms'";
    let (summary, lines) = simulate(layout(&net, config, 1, 0), &Scenario::default());
    assert_eq!(summary.outcome, Outcome::Quiescent);
    assert_eq!(lines.iter().map(|line| time(line).as_millis()).collect::<Vec<_>>(), [300, 700, 1200]);
}

#[test]
fn the_user_is_told_where_concurrency_does_not_apply() {
    let net = net("pl a (9)\npl b (9)\ntr slow a stop?-1 ->\ntr free b ->\n");
    let config =
        "[actions.slow]\ndelay = '1s'\nconcurrency = 9\n[actions.free]\ndelay = '1s'\nconcurrency = 9";
    let layout = layout(&net, config, 1, 0);
    let note = config::overruled(&layout.setup.actions, &layout.plan).unwrap();
    assert!(note.contains("does not apply to slow:"), "{note}");
    let (_, lines) = simulate(layout, &Scenario::default());
    let last = |id: &str| time(lines.iter().rfind(|line| line["transition"] == id).unwrap()).as_secs();
    assert_eq!([last("free"), last("slow")], [1, 9]);
}

#[test]
fn a_failure_branch_resets_for_itself_and_must_not_be_inhibited_alone() {
    let text = "pl job (2)\npl a (5)\npl b (7)\ntr try job a** out?-1 -> out\ntr fail job b** -> out\n";
    let config = "[actions.try]\ncommand = ['x']\non_failure = 'fail'";
    let failing = Scenario { workload: Workload { failure_rate: 1.0, ..Workload::default() }, ..firings(9) };
    let summary = summary(layout(&net(text), config, 1, 0), &failing).unwrap();
    assert_eq!(summary.outcome, Outcome::Quiescent, "the branch alone is enabled, and never fires by itself");
    assert_eq!(summary.marking, [("a".into(), 5), ("job".into(), 1), ("out".into(), 1)].into());

    let error = refusal(&net(&text.replace("b**", "b?-9")), config);
    assert!(error.contains("\"b\" can inhibit the failure branch \"fail\""), "{error}");
}

const SHOP: &str = "pl packer (2)\npl new (1)\npl shift (1)
tr accept new -> placed
tr take placed packer -> packing
tr reject placed packer?-1 -> rejected
tr pack packing -> packed packer waste
tr sweep packed waste** -> done
";
const SHOP_CONFIG: &str = "[cases]\nshared = ['packer', 'waste', 'shift']
[actions.pack]\ncommand = ['x']\nconcurrency = 4\nretries = 9\nbackoff = '1ms'
[actions.reject]\ncommand = ['x']\nconcurrency = 4\nretries = 9\nbackoff = '1ms'";

#[test]
fn cases_test_and_reset_shared_places() {
    let net = net(SHOP);
    let mut rejected = 0;
    for seed in 0..40 {
        let workload = Workload { failure_rate: 0.2, ..Workload::default() };
        let cancellations =
            (0..4).map(|n| (n.to_string(), Duration::from_millis(n * 3 + seed % 7))).collect();
        let scenario = Scenario { cases: cases(12), workload, cancellations, ..chaos(100, seed) };
        let (summary, lines) = simulate(layout(&net, SHOP_CONFIG, 3, seed), &scenario);
        let mut packers = 2;
        let mut waste = 0;
        for line in &lines {
            match line["transition"].as_str() {
                Some("take") => packers -= 1,
                Some("pack") => {
                    packers += 1;
                    waste += 1;
                }
                Some("reject") => assert_eq!(packers, 0, "seed {seed}: {line}"),
                Some("sweep") => waste = 0,
                _ => {}
            }
        }
        let tokens = |place: &str| summary.marking.get(place).copied().unwrap_or_default();
        assert_eq!([tokens("packer"), tokens("waste")], [packers, waste], "seed {seed}");
        assert_eq!(summary.cases.unwrap().unended(), 0, "seed {seed}");
        rejected += count(&lines, "reject");
    }
    assert!(rejected > 40, "{rejected}");
    let error = refusal(&net, "[cases]\nshared = ['packer']");
    assert!(error.contains("per-case place `waste`"), "{error}");
}
