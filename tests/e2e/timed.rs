//! Runs with `--time-unit`.

use std::time::Duration;

use serde_json::{Value, json};

use crate::deploy::{MEMBERS, deploy_to_hosts, loopback_addresses, start_member, write_topology};
use crate::support::Sandbox;

const RING: &str = "pl p (1)\ntr a [2,3] p -> q\ntr b [1,w[ q -> p\n";

/// Each firing of the ring follows the one before by at least its shortest wait.
fn assert_not_early(lines: &[Value], unit: Duration) {
    let time = |line: &Value| humantime::parse_rfc3339(line["time"].as_str().unwrap()).unwrap();
    assert!(lines.len() >= 20);
    for pair in lines.windows(2) {
        let waited = time(&pair[1]).duration_since(time(&pair[0])).unwrap();
        assert!(waited >= unit * if pair[1]["transition"] == "a" { 2 } else { 1 }, "{pair:?}");
    }
}

#[test]
fn times_are_shown_from_the_start_and_not_from_the_first_firing() {
    let sandbox = Sandbox::new();
    sandbox.write("line.net", "pl p (1)\ntr a [5,5] p -> q\ntr b [3,3] q -> r\n");
    let text = sandbox.lsga("simulate line.net --time-unit 1s").ok().stdout;
    assert!(
        ["5.000s  n0   a", "8.000s  n1   b", "for 8.0 s"].iter().all(|part| text.contains(part)),
        "{text}"
    );
}

#[test]
fn a_simulation_repeats_and_gives_its_averages() {
    let sandbox = Sandbox::new();
    sandbox.write("ring.net", RING);
    let simulate = "simulate ring.net --firings 2000 --seed 7";
    let summary = sandbox.lsga(&format!("{simulate} --time-unit 1m --trace one --json")).json();
    let text = sandbox.lsga(&format!("{simulate} --time-unit 1m --trace two")).ok().stdout;
    assert_eq!(sandbox.read("one"), sandbox.read("two"));
    assert!(text.contains("Firings a second: a 0.004") && text.contains("Mean tokens: p 0.71"), "{text}");
    let near = |value: &Value, exact: f64| (value.as_f64().unwrap() / exact - 1.0).abs() < 0.02;
    let averages = &summary["averages"];
    assert!(
        near(&averages["throughput"]["b"], 1.0 / 210.0) && near(&averages["mean_tokens"]["q"], 1.0 / 3.5)
    );

    assert_eq!(sandbox.lsga(&format!("{simulate} --json")).json().get("averages"), None);
    sandbox.lsga(&format!("{simulate} --time-unit 0s")).fails(2, "above zero");
}

#[test]
fn a_run_keeps_its_unit() {
    let sandbox = Sandbox::new();
    sandbox.write("ring.net", RING);
    sandbox.lsga("run ring.net --time-unit 300us --dir run --firings 20 --trace trace").ok();
    for other in ["ring.net --time-unit 1s", "--time-unit 1s", "ring.net"] {
        sandbox.lsga(&format!("run {other} --dir run")).fails(2, "holds a run with --time-unit 300us");
    }
    sandbox.lsga("run ring.net --time-unit 300us --dir run --firings 20").ok();
    assert!(sandbox.lsga("run --dir run --firings 20 --json").json()["averages"].is_object());
    assert_not_early(&sandbox.lines("trace"), Duration::from_micros(300));

    sandbox.lsga("run ring.net --dir untimed --firings 1").ok();
    sandbox.lsga("run --dir untimed --time-unit 1s").fails(2, "holds a run without --time-unit");
}

#[test]
fn a_drawn_deadline_is_kept_by_a_resumed_run_and_by_an_export() {
    let sandbox = Sandbox::new();
    sandbox.write("slow.net", "pl p (1)\npl q (1)\ntr slow [1,1000] p ->\ntr spin q -> q\n");
    let deadline = |arguments: &str, directory: &str| {
        sandbox.lsga(&format!("run {arguments} --dir {directory} --firings 5")).ok();
        sandbox.lsga(&format!("export --dir {directory} -o {directory}.json")).ok();
        let export: Value = serde_json::from_str(&sandbox.read(&format!("{directory}.json"))).unwrap();
        export["enabled_since"]["slow"].clone()
    };
    let drawn = deadline("slow.net --time-unit 1h --seed 1", "old");
    assert_ne!(drawn, json!(null));
    assert_eq!(deadline("--seed 2", "old"), drawn);
    assert_eq!(deadline("slow.net --time-unit 1h --from old.json", "new"), drawn);
}

#[test]
fn a_deployment_honours_times() {
    let sandbox = Sandbox::new();
    sandbox.write("ring.net", RING);
    write_topology(&sandbox, &loopback_addresses(), "keep_trace = 'all'\nfsync = false");
    deploy_to_hosts(&sandbox, "ring.net --time-unit 3ms");
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(20);
    assert!(sandbox.lsga("stop --json").json()["averages"]["throughput"]["a"].as_f64() > Some(0.0));
    sandbox.lsga("trace -o trace.jsonl").ok();
    assert_not_early(&sandbox.lines("trace.jsonl"), Duration::from_millis(3));
}
