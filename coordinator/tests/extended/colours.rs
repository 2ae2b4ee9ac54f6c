//! Actions on the colours of a transition.

use lsga_coordinator::run::{Faults, Script, Stage};
use lsga_coordinator::simulation::{Scenario, Workload};
use lsga_net::{Colour, Net};

use crate::support::{count, firings, layout, net, refusal, simulate, time};

/// Makes each transition with a name like `eat(3)` a colour, as unfolding does.
fn coloured(text: &str) -> Net {
    let mut net = net(text);
    for transition in &mut net.transitions {
        if let Some((label, value)) = transition.id.strip_suffix(')').and_then(|id| id.split_once('(')) {
            let binding = vec![("x".to_owned(), value.to_owned())];
            transition.colour = Some(Box::new(Colour { label: label.to_owned(), binding }));
        }
    }
    net
}

#[test]
fn an_entry_binds_all_colours_but_those_with_their_own() {
    let net = coloured("pl p (2)\npl q (1)\ntr {eat(1)} p ->\ntr {eat(2)} p ->\ntr {eat(3)} q ->\n");
    let config = "[actions.eat]\ndelay = '5s'\n[actions.'eat(3)']\ndelay = '1s'";
    let (_, lines) = simulate(layout(&net, config, 1, 0), &Scenario::default());
    assert_eq!(lines[0]["label"], "eat(3)");
    assert_eq!(lines.iter().map(|line| time(line).as_secs()).collect::<Vec<_>>(), [1, 5, 10]);
    let error = refusal(&net, "[actions.'eat(4)']\nmanual = true");
    assert!(error.contains("no visible transition labelled \"eat(4)\""), "{error}");
}

#[test]
fn a_failure_ends_as_the_branch_of_the_same_colour() {
    let text = "pl p (40)\ntr {try(1)} p ->\ntr {try(2)} p ->\ntr {fail(1)} p ->\ntr {fail(2)} p ->\n";
    let scenario =
        Scenario { workload: Workload { failure_rate: 1.0, ..Workload::default() }, ..firings(99) };
    let config = "[actions.try]\ncommand = ['x']\nretries = 1\non_failure = 'fail'";
    let (_, lines) = simulate(layout(&coloured(text), config, 1, 0), &scenario);
    let counts = [count(&lines, "fail(1)"), count(&lines, "fail(2)")];
    assert!(counts[0] + counts[1] == 40 && counts.iter().all(|&count| count > 5), "{counts:?}");
}

#[test]
fn requests_and_retries_for_all_colours_survive_chaos() {
    let net =
        coloured("pl p (1)\ntr {ask(1)} p -> q\ntr {ask(2)} q -> r\ntr {do(1)} r -> s\ntr {do(2)} s -> p\n");
    let config = "[actions.ask]\nmanual = true\n[actions.do]\ncommand = ['x']\nretries = 2\nbackoff = '1ms'";
    for seed in 0..10 {
        let workload = Workload { failure_rate: 0.4, ..Workload::default() };
        let scenario = Scenario { faults: Faults::Chaos, workload, retries_failures: true, ..firings(24) };
        let (_, lines) = simulate(layout(&net, config, 3, seed), &scenario);
        assert!(count(&lines, "ask(2)") >= 6, "seed {seed}");
    }
}

#[test]
fn a_fault_strikes_all_colours_or_one() {
    let net = coloured("pl p (1)\npl q (1)\ntr {eat(1)} p ->\ntr {eat(2)} q ->\n");
    for (struck, seconds) in [("eat", [6, 6]), ("eat(2)", [1, 6])] {
        let layout = layout(&net, "[actions.eat]\ndelay = '1s'", 1, 0);
        let hang = format!("[[fault]]\nkind = 'hang'\nactions = ['{struck}']\nat = '0s'\nfor = '5500ms'\n");
        let faults = Faults::Script(Script::parse(&hang, "hang", &layout, Stage::Simulated).unwrap());
        let (_, lines) = simulate(layout, &Scenario { faults, ..Scenario::default() });
        assert_eq!(lines.iter().map(|line| time(line).as_secs()).collect::<Vec<_>>(), seconds);
    }
}
