//! Times from the net's file.

use std::time::Duration;

use lsga_coordinator::run::{Check, Faults, Horizon, Script, Stage};
use lsga_coordinator::simulation::Scenario;
use lsga_coordinator::trace::Averages;
use lsga_net::{Net, Timing};

use crate::support::{
    Oracle, cases, count, firings, layout, net, random_net, refusal, simulate, summary, time,
};

/// The timings are those of the first transitions.
fn timed(text: &str, timings: &[Timing]) -> Net {
    let mut net = net(text);
    for (transition, &timing) in net.transitions.iter_mut().zip(timings) {
        transition.timing = Some(timing);
    }
    net
}

fn rate(rate: f64, servers: Option<u32>) -> Timing {
    Timing::Exponential { rate, servers }
}

fn interval(earliest: f64, latest: f64) -> Timing {
    Timing::Uniform { earliest, latest }
}

fn immediate(weight: f64, priority: u32) -> Timing {
    Timing::Immediate { weight, priority }
}

fn averages(net: &Net, nodes: usize, count: u64) -> Averages {
    let summary = summary(layout(net, "", nodes, 1), &firings(count)).unwrap();
    assert_eq!(summary.nodes, nodes);
    summary.averages.unwrap()
}

#[track_caller]
fn assert_near(measured: f64, exact: f64) {
    assert!((measured / exact - 1.0).abs() < 0.03, "{measured} is not within 3% of {exact}");
}

/// The throughput and the mean length of an M/M/c/K queue, from its birth and death rates.
fn queue_formulas(arrival: f64, service: f64, servers: u32, room: u32) -> (f64, f64) {
    let mut weights = vec![1.0];
    for length in 1..=room {
        weights.push(weights[weights.len() - 1] * arrival / (service * f64::from(length.min(servers))));
    }
    let total: f64 = weights.iter().sum();
    let mean = (0..).zip(&weights).map(|(length, weight)| f64::from(length) * weight / total).sum();
    (arrival * (1.0 - weights[room as usize] / total), mean)
}

const QUEUE: &str = "pl free (4)\ntr arrive free -> queue\ntr serve queue -> free\n";

#[test]
fn a_queue_agrees_with_its_formulas_for_any_number_of_servers() {
    // A simulated batch takes 5 µs, so most firings of the fastest queue come late.
    for (nodes, arrival, service, servers) in
        [(2, 80.0, 100.0, Some(1)), (1, 8e4, 1e5, Some(1)), (1, 2e3, 1e3, Some(2)), (1, 2e3, 1e3, None)]
    {
        let net = timed(QUEUE, &[rate(arrival, Some(1)), rate(service, servers)]);
        let (throughput, length) = queue_formulas(arrival, service, servers.unwrap_or(4), 4);
        let averages = averages(&net, nodes, 40_000);
        assert_near(averages.throughput["serve"], throughput);
        assert_near(averages.mean_tokens.unwrap()["queue"], length);
    }
}

#[test]
fn a_tandem_across_nodes_agrees_with_its_product_form() {
    let text = "pl free (4)\ntr arrive free -> first\ntr pass first -> second\ntr leave second -> free\n";
    let rates = [80.0, 100.0, 125.0];
    let averages = averages(&timed(text, &rates.map(|each| rate(each, Some(1)))), 3, 60_000);
    // Each marking has the weight of the product of (1 / rate) ^ tokens.
    let mut total = 0.0;
    let mut sums = [0.0; 3];
    for first in 0..=4 {
        for second in 0..=4 - first {
            let weight = (rates[0] / rates[1]).powi(first) * (rates[0] / rates[2]).powi(second);
            total += weight;
            sums[0] += weight * f64::from(first);
            sums[1] += weight * f64::from(second);
            sums[2] += if second > 0 { weight * rates[2] } else { 0.0 };
        }
    }
    let means = averages.mean_tokens.unwrap();
    assert_near(means["first"], sums[0] / total);
    assert_near(means["second"], sums[1] / total);
    assert_near(averages.throughput["leave"], sums[2] / total);
}

#[test]
fn no_firing_comes_before_its_interval_even_under_chaos() {
    for seed in 0..80 {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let mut net = random_net(rng);
        let bounds: Vec<[u64; 2]> =
            (0..10).map(|_| [rng.u64(..4000), rng.u64(..2) * rng.u64(..3000)]).collect();
        for (transition, [earliest, spread]) in net.transitions.iter_mut().zip(&bounds) {
            transition.timing = Some(interval(*earliest as f64 / 1e6, (earliest + spread) as f64 / 1e6));
        }
        let is_calm = seed % 4 == 0;
        let scenario = Scenario { faults: if is_calm { Faults::None } else { Faults::Chaos }, ..firings(80) };
        let (_, lines) = simulate(layout(&net, "", if is_calm { 1 } else { 4 }, seed), &scenario);
        let mut oracle = Oracle::new(&net);
        let mut since: Vec<_> =
            (0..10).map(|index| oracle.is_enabled(index).then_some(Duration::ZERO)).collect();
        for line in &lines {
            let fired = oracle.index_of(line);
            let waited = time(line) - since[fired].take().unwrap();
            let [earliest, spread] = bounds[fired].map(Duration::from_micros);
            assert!(waited >= earliest, "seed {seed}: {line} waited {waited:?} of {earliest:?}");
            let start_up = Duration::from_micros(500);
            assert!(
                !is_calm || waited <= earliest + spread + start_up,
                "seed {seed}: {line} waited {waited:?}"
            );
            oracle.take(fired);
            let kept: Vec<_> =
                (0..10).map(|index| since[index].filter(|_| oracle.has_tokens(index))).collect();
            oracle.give(fired);
            since = (0..10)
                .map(|index| oracle.is_enabled(index).then(|| kept[index].unwrap_or(time(line))))
                .collect();
        }
        assert!(lines.len() >= 80, "seed {seed}");
    }
}

#[test]
fn rivals_race_and_equal_times_share_evenly() {
    let text = "pl p (1)\ntr a p -> p\ntr b p -> p\n";
    // A time drawn from [0,2] is below 0.5 once in four.
    for (timings, share) in [([(0.0, 2e-3), (5e-4, 5e-4)], 0.25), ([(1e-3, 1e-3); 2], 0.5)] {
        let averages = averages(&timed(text, &timings.map(|(from, to)| interval(from, to))), 1, 20_000);
        assert_near(averages.throughput["a"] / (averages.throughput["a"] + averages.throughput["b"]), share);
    }
}

const CHOICE: &str = "pl new (1)
tr arrive new -> p\ntr a p -> x\ntr b p -> x\ntr low p -> x\ntr fast p -> x\ntr plain p -> x\n";

fn choice(rest: &str) -> Net {
    let timings =
        [rate(1e3, Some(1)), immediate(1.0, 2), immediate(3.0, 2), immediate(99.0, 1), rate(1e12, None)];
    timed(&format!("{CHOICE}{rest}"), &timings)
}

#[test]
fn immediate_transitions_go_first_by_priority_and_then_by_weight() {
    let throughput = averages(&choice("tr again x -> new\n"), 1, 30_000).throughput;
    assert_near(throughput["b"] / throughput["arrive"], 0.75);
    assert_eq!([throughput["low"], throughput["fast"], throughput["plain"]], [0.0; 3]);
}

#[test]
fn each_case_has_its_own_times_and_choices() {
    let scenario = Scenario { cases: cases(3000), ..Scenario::default() };
    let mut net = choice("");
    net.transitions[0].timing = Some(rate(0.1, Some(1)));
    let (_, lines) = simulate(layout(&net, "[cases]", 2, 1), &scenario);
    assert_near(count(&lines, "b") as f64, 2250.0);
    assert_eq!(count(&lines, "a") + count(&lines, "b"), 3000);
    let waits =
        lines.iter().filter(|line| line["transition"] == "arrive").map(|line| time(line).as_secs_f64());
    let mean = waits.sum::<f64>() / 3000.0;
    assert!((9.5..10.5).contains(&mean), "{mean}");
}

#[test]
fn a_case_waits_a_fixed_time_on_a_shared_place_and_a_random_one_is_refused() {
    let text = "pl new (1)\npl desk (1)\ntr serve new desk -> done desk\n";
    let config = "[cases]\nshared = ['desk']\n";
    let scenario = Scenario { cases: cases(3), ..Scenario::default() };
    let seconds = |timing, config: &str| {
        let (_, lines) = simulate(layout(&timed(text, &[timing]), config, 1, 0), &scenario);
        lines.iter().map(|line| time(line).as_secs()).collect::<Vec<_>>()
    };
    assert_eq!(seconds(interval(100.0, 100.0), config), [100, 200, 300]);
    let error = refusal(&timed(text, &[rate(1.0, None)]), config);
    assert!(
        error.contains("\"serve\" has a random time and depends on the shared place \"desk\""),
        "{error}"
    );
    assert_eq!(seconds(rate(1.0, None), &format!("{config}[actions.serve]\nafter = '7s'")), [7, 14, 21]);
}

#[test]
fn a_drawn_deadline_outlasts_a_crash() {
    let net = timed("pl p (1)\ntr t p ->\n", &[interval(100.0, 1000.0)]);
    let kill = "[[fault]]\nkind = 'kill'\nnodes = ['n0']\nat = '50s'\nfor = '20s'\n";
    let mut deadlines = Vec::new();
    for seed in 0..3 {
        let layout = layout(&net, "", 1, seed);
        let faults = Faults::Script(Script::parse(kill, "kill", &layout, Stage::Simulated).unwrap());
        let (_, calm) = simulate(layout.clone(), &Scenario::default());
        let (summary, crashed) = simulate(layout, &Scenario { faults, ..Scenario::default() });
        assert_eq!(summary.restarts, 1);
        assert!(
            time(&calm[0]).abs_diff(time(&crashed[0])) < Duration::from_millis(1),
            "{calm:?} {crashed:?}"
        );
        deadlines.push(time(&calm[0]).as_secs());
    }
    assert!(deadlines[0] != deadlines[1] && deadlines[1] != deadlines[2], "{deadlines:?}");
}

#[test]
fn a_busy_cycle_beside_a_timed_transition_does_not_starve_it() {
    let net = timed("pl p (1)\npl q (1)\ntr tick p -> p\ntr spin q -> q\n", &[interval(1e-3, 1e-3)]);
    let scenario = Scenario {
        horizon: Horizon { firings: None, duration: Some(Duration::from_millis(8)) },
        ..firings(0)
    };
    let throughput = summary(layout(&net, "", 1, 0), &scenario).unwrap().averages.unwrap().throughput;
    assert!(throughput["tick"] > 400.0 && throughput["spin"] > 1e6, "{throughput:?}");
}

#[test]
fn averages_are_those_of_the_trace_through_resets_and_restarts() {
    for seed in 0..30 {
        let mut net = random_net(&mut fastrand::Rng::with_seed(seed));
        net.transitions.iter_mut().for_each(|transition| transition.timing = Some(rate(0.5, None)));
        let scenario = Scenario { faults: Faults::Chaos, deployed: seed % 2 == 0, ..firings(60) };
        let (summary, lines) = simulate(layout(&net, "", 3, seed), &scenario);
        let averages = summary.averages.unwrap();
        let mut oracle = Oracle::new(&net);
        let mut areas = vec![0.0; net.places.len()];
        let mut last = time(&lines[lines.len() - 1]).as_secs_f64() - averages.seconds;
        for line in &lines {
            let now = time(line).as_secs_f64();
            for (area, &tokens) in areas.iter_mut().zip(&oracle.marking) {
                *area += tokens as f64 * (now - last);
            }
            last = now;
            let fired = oracle.index_of(line);
            oracle.take(fired);
            oracle.give(fired);
        }
        for (place, area) in net.places.iter().zip(areas) {
            let mean = averages.mean_tokens.as_ref().unwrap()[&place.id];
            assert!((mean - area / averages.seconds).abs() < 1e-6, "seed {seed}: {} has {mean}", place.id);
        }
        assert_eq!((averages.throughput["t0"] * averages.seconds).round(), count(&lines, "t0") as f64);
    }
}

#[test]
fn counts_give_throughputs_and_no_means() {
    let mut layout = layout(&timed("pl p (1)\ntr t p -> p\n", &[interval(0.25, 0.25)]), "", 1, 0);
    layout.setup.check = Check::Counts;
    let averages = summary(layout, &firings(100)).unwrap().averages.unwrap();
    assert_near(averages.throughput["t"], 4.0);
    assert_eq!(averages.mean_tokens, None);
}
