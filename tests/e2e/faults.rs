//! Fault scripts and chaos, for real and simulated.

use serde_json::{Value, json};

use crate::support::Sandbox;

const TWO_RINGS: &str = "pl a (1)\npl x (1)\ntr ab a -> b\ntr ba b -> a\ntr xy x -> y\ntr yx y -> x\n";

#[test]
fn a_partition_stalls_one_ring_and_not_the_other_until_it_ends() {
    let sandbox = Sandbox::new();
    sandbox.write("rings.net", TWO_RINGS);
    for one_way in [false, true] {
        let run = sandbox.start("run rings.net --pace 2ms --trace trace --json");
        let all_fire = |status: &Value| {
            status["nodes"].as_array().unwrap().iter().all(|node| node["firings"].as_u64() > Some(2))
        };
        sandbox.status_when("every transition to fire", all_fire);
        sandbox.write(
            "cut.toml",
            &format!("[[fault]]\nkind = 'partition'\nnodes = ['n0']\none_way = {one_way}\nfor = '1h'\n"),
        );
        sandbox.lsga("inject cut.toml").ok();
        let counts = |status: Value| [0, 2].map(|node| status["nodes"][node]["firings"].as_u64().unwrap());
        sandbox.wait_for_firings(50);
        let before = counts(sandbox.status_when("the run", |_| true));
        sandbox.wait_for_firings(50);
        let after = counts(sandbox.status_when("the run", |status| {
            status["links"][0]["in_flight"] == 1 || status["links"][1]["in_flight"] == 1
        }));
        // The cut-off node may still have had the token.
        assert!(after[0] <= before[0] + 1 && after[1] > before[1] + 10, "{before:?} {after:?}");
        let summary = run.interrupt().json();
        sandbox.assert_whole("rings.net", "trace", &summary);
        assert_eq!(summary["experiment"]["injected"], 1);
    }
}

#[test]
fn the_report_tells_what_stalled_and_how_it_recovered() {
    let sandbox = Sandbox::new();
    sandbox.write("rings.net", TWO_RINGS);
    sandbox.write("cut.toml", "[[fault]]\nkind = 'partition'\nnodes = ['n0']\nat = '1s'\nfor = '60s'\n");
    let summary =
        sandbox.lsga("simulate rings.net --pace 100ms --faults cut.toml --duration 70s --json").json();
    let fault = &summary["experiment"]["faults"][0];
    assert_eq!(
        (&fault["stalled"], &fault["went_on"]),
        (&json!(["ab", "ba"]), &json!(["xy", "yx"])),
        "{fault}"
    );
    assert_eq!((&fault["at"], &fault["lasted"]), (&json!(1.0), &json!(60.0)));
    assert!(fault["recovery"].as_f64().is_some_and(|seconds| seconds < 1.0), "{fault}");
}

#[test]
fn every_kind_of_fault_leaves_a_real_run_whole() {
    let sandbox = Sandbox::new();
    let faults = [
        "kind = 'kill'\nnodes = ['n*']",
        "kind = 'pause'\nnodes = ['n1']",
        "kind = 'partition'\nnodes = ['coordinator']",
        "kind = 'loss'\nrate = 0.3",
        "kind = 'delay'\ndelay = '2ms'\njitter = '3ms'",
        "kind = 'duplicate'\nrate = 1.0",
        "kind = 'reorder'\nrate = 0.5",
    ];
    let script = (1..)
        .zip(faults)
        .map(|(n, fault)| format!("[[fault]]\n{fault}\nafter_firings = {}\nfor = '200ms'\n", n * 30));
    sandbox.write("all.toml", &script.collect::<String>());
    let summary = sandbox
        .lsga("run example:kitchen --nodes 3 --firings 400 --faults all.toml --trace trace --json")
        .json();
    sandbox.assert_whole("configs/kitchen.net", "trace", &summary);
    assert_eq!([&summary["experiment"]["injected"], &summary["restarts"]], [7, 3]);
    assert!(summary["experiment"]["faults"][0]["recovery"].is_f64(), "{summary}");
}

#[test]
fn an_injected_delay_reaches_the_real_datagrams() {
    let sandbox = Sandbox::new();
    sandbox.write("slow.toml", "[[fault]]\nkind = 'delay'\ndelay = '50ms'\nafter_firings = 6\nfor = '1h'\n");
    sandbox.lsga("run example:ring --firings 16 --faults slow.toml --trace trace --json").ok();
    let time = |index: usize| {
        humantime::parse_rfc3339(sandbox.lines("trace")[index]["time"].as_str().unwrap()).unwrap()
    };
    // A lower bound, which no load on the machine can break.
    assert!(time(15).duration_since(time(10)).unwrap().as_millis() >= 250);
}

#[test]
fn chaos_is_saved_as_a_script_and_leaves_a_real_run_whole() {
    let sandbox = Sandbox::new();
    let summary = sandbox
        .lsga("run example:kitchen --nodes 4 --firings 300 --chaos --seed 5 --dir run --trace trace --json")
        .json();
    sandbox.assert_whole("configs/kitchen.net", "trace", &summary);
    assert!(summary["restarts"].as_u64() > Some(0));
    sandbox.lsga("simulate example:kitchen --nodes 4 --firings 300 --faults run/chaos-5.toml").ok();
}

#[test]
fn a_seed_or_its_saved_script_repeats_a_simulation_byte_for_byte() {
    let sandbox = Sandbox::new();
    let simulate = |flags: &str| {
        let summary = sandbox
            .lsga(&format!("simulate example:kitchen --nodes 4 --firings 300 --trace trace --json {flags}"))
            .json();
        sandbox.assert_whole("configs/kitchen.net", "trace", &summary);
        (sandbox.read("trace"), summary)
    };
    let first = simulate("--seed 3 --chaos --save-faults saved.toml");
    assert!(first == simulate("--seed 3 --chaos") && first == simulate("--seed 3 --faults saved.toml"));
    assert!(first.0 != simulate("--seed 4 --chaos").0);
}

#[test]
fn the_example_scripts_and_a_sweep_run() {
    let sandbox = Sandbox::new();
    for (script, faults) in [("crash", 2), ("partition", 2), ("bad-network", 4)] {
        let arguments = format!(
            "simulate example:kitchen --nodes 3 --pace 20ms --duration 6s --faults configs/faults/{script}.toml --json"
        );
        assert_eq!(sandbox.lsga(&arguments).json()["experiment"]["injected"], faults);
    }
    let sweep = sandbox.lsga("simulate example:ring --chaos --seeds 10 --json").json();
    assert_eq!((&sweep["seeds"], &sweep["failed"]), (&json!(10), &json!([])));
}

#[test]
fn a_bad_script_is_refused_at_its_line() {
    let sandbox = Sandbox::new();
    let cases = [
        ("kind = 'kil'", "f.toml:2", "kill"),
        ("kind = 'kill'\nnodes = ['n7']", "f.toml:3", "no node named \"n7\""),
        ("kind = 'kill'\nnode = ['n0']", "f.toml:3", "nodes"),
        ("kind = 'loss'\nrate = 20\nfor = '1s'", "f.toml:2", "from 0 to 1"),
        ("kind = 'pause'\nnodes = ['n0']", "f.toml:2", "needs `for`"),
        ("kind = 'pause'\nnodes = ['n0']\nfor = 2", "f.toml:4", "a unit"),
        ("kind = 'kill'\nnodes = ['n0']\nrate = 0.5", "f.toml:2", "takes no `rate`"),
        ("kind = 'kill'\nnodes = ['coordinator']", "f.toml:2", "lsga simulate"),
    ];
    for (fault, place, words) in cases {
        sandbox.write("f.toml", &format!("[[fault]]\n{fault}\n"));
        let ended = sandbox.lsga("run example:ring --faults f.toml").fails(2, place);
        assert!(ended.stderr.contains(words), "{ended:?}");
    }
    sandbox.write("f.toml", "version = 2\n[[fault]]\nkind = 'flood'\n");
    sandbox.lsga("simulate example:ring --faults f.toml").fails(2, "format version 2");
}
