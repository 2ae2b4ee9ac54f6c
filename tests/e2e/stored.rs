//! What users stored with a release opens in every later one. A fixture is never made again: a new format
//! gets one of its own.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};

use crate::deploy::{MEMBERS, loopback_addresses, start_member};
use crate::support::{Sandbox, files_in, repository};

fn with_fixture(name: &str) -> Sandbox {
    let (sandbox, fixture) = (Sandbox::new(), repository().join("tests/fixtures").join(name));
    for (path, bytes) in files_in(&fixture) {
        let copy = sandbox.path("").join(path.strip_prefix(&fixture).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).and_then(|()| fs::write(copy, bytes)).unwrap();
    }
    sandbox
}

/// Gives a stored bundle free ports, and keys.
fn make_runnable(sandbox: &Sandbox) {
    let addresses = loopback_addresses();
    for file in ["east/node.json", "west/node.json", "coordinator/coordinator.json"]
        .map(|file| format!("bundle/{file}"))
    {
        let moves = ["127.0.0.1:7401", "127.0.0.1:7402", "127.0.0.1:7400"].into_iter().zip(&addresses);
        sandbox.write(&file, &moves.fold(sandbox.read(&file), |text, (old, new)| text.replace(old, new)));
    }
    sandbox.lsga("credentials bundle").ok();
}

/// The run was killed with actions under way, after one of its nodes had restarted.
#[test]
fn a_run_in_format_1_resumes_whole() {
    let sandbox = with_fixture("format-1");
    sandbox.lsga("trace trace.jsonl --against net.net").ok();
    let arguments =
        "run net.net --dir run --config config.toml --faults faults.toml --firings 20 --trace trace --json";
    sandbox.assert_whole("net.net", "trace", &sandbox.lsga(arguments).json());
    assert!(
        sandbox.lines("trace").starts_with(&sandbox.lines("trace.jsonl"))
            && sandbox.lines("trace.jsonl").len() > 10
    );
}

#[test]
fn a_bundle_and_a_topology_in_format_1_run() {
    let sandbox = with_fixture("format-1");
    sandbox.lsga("deploy net.net --topology topology.toml --target hosts --binary net.net -o again").ok();
    make_runnable(&sandbox);
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(10);
}

/// The keys that the actions had when the fixture's processes were killed, and those that they have had since.
fn keys_then_and_now(sandbox: &Sandbox, then: &str) -> [BTreeSet<String>; 2] {
    [then, "keys"].map(|file| sandbox.read(file).lines().map(str::to_owned).collect())
}

/// It was killed with one action given up, and two commands running.
#[test]
fn a_run_killed_in_mid_action_in_format_1_keeps_its_keys() {
    let sandbox = with_fixture("format-1-held");
    sandbox.write("go", "");
    // As if an earlier upgrade had died while it wrote.
    sandbox.write("run/nodes/n0/journal.new", "LSGANODE");
    let summary = sandbox.lsga("run --dir run --trace trace --json").json();
    sandbox.assert_whole("net.net", "trace", &summary);
    assert_eq!(summary["marking"], json!({"done": 3, "mended": 1}));
    let [then, now] = keys_then_and_now(&sandbox, "run-keys");
    assert!(then.len() == 3 && now.len() == 4 && now.is_superset(&then), "{then:?} {now:?}");
    assert_eq!(fs::read(sandbox.path("run/nodes/n0/journal")).unwrap()[8], 2);
    assert_eq!(sandbox.lsga("run --dir run --json").json()["firings"], summary["firings"]);
}

#[test]
fn a_deployment_killed_in_mid_action_in_format_1_keeps_its_keys() {
    let sandbox = with_fixture("format-1-held");
    sandbox.write("go", "");
    make_runnable(&sandbox);
    for member in MEMBERS {
        sandbox.write(&format!("bundle/{member}/credentials/run-id"), &sandbox.read("bundle-run-id"));
    }
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.status_when("the end", |status| status["state"] == "quiescent");
    assert_eq!(sandbox.lsga("stop --json").json()["marking"], json!({"done": 3, "mended": 1}));
    let [then, now] = keys_then_and_now(&sandbox, "bundle-keys");
    assert!(then.len() == 3 && now.len() == 4 && now.is_superset(&then), "{then:?} {now:?}");
}

/// In format 2, case 1 was done and 4 cancelled. Case 2 was approved and being packed. Case 3 waited for the
/// packer, and for a deadline that has since passed.
fn assert_all_shipped(sandbox: &Sandbox, directory: &str, summary: &Value) {
    assert_eq!(summary["cases"], json!({"submitted": 4, "done": 3, "open": 0, "failed": 0, "cancelled": 1}));
    assert_eq!(summary["marking"], json!({"packer": 1, "shipped": 3}));
    let data = |case| sandbox.lsga(&format!("cases {case} --dir {directory} --json")).json()["data"].clone();
    assert_eq!([data(2), data(3)], [json!({"total": 2, "by": "desk"}), json!({"total": 3})]);
}

fn finish_cases(sandbox: &Sandbox, arguments: &str) -> Value {
    sandbox.write("go", "");
    let run = sandbox.start(&format!("run {arguments} --json"));
    sandbox.status_when("the last case", |status| status["cases"]["done"] == 3);
    run.interrupt().json()
}

fn assert_keeps_the_held_key(sandbox: &Sandbox, then: &str) {
    let [then, now] = keys_then_and_now(sandbox, then);
    assert_eq!((now.len(), now.intersection(&then).count()), (2, 1), "{then:?} {now:?}");
}

#[test]
fn a_run_with_cases_in_format_2_resumes_whole() {
    let sandbox = with_fixture("format-2");
    let judge = "--against orders.net --config config.toml --expect expect.toml";
    sandbox.lsga(&format!("trace trace.jsonl {judge}")).ok();
    let summary = finish_cases(&sandbox, "orders.net --dir run --config config.toml --faults faults.toml");
    assert_all_shipped(&sandbox, "run", &summary);
    assert_keeps_the_held_key(&sandbox, "run-keys");
    sandbox.lsga("trace --dir run -o whole.jsonl").ok();
    assert!(sandbox.lines("whole.jsonl").starts_with(&sandbox.lines("trace.jsonl")));
    // The run has been down since the fixture was made, which is far longer than `take` may go without firing.
    let whole = sandbox.lsga(&format!("trace whole.jsonl {judge}"));
    assert_eq!(whole.code, Some(1), "{whole:?}");
    for verdict in ["13 firings of 4 cases, all legal", "held     always packer = 1", "BROKEN   take fires"] {
        assert!(whole.stdout.contains(verdict), "{whole:?}");
    }
}

#[test]
fn an_export_in_format_2_goes_on() {
    let sandbox = with_fixture("format-2");
    let summary = finish_cases(&sandbox, "orders.net --config config.toml --from export.json --dir new");
    assert_all_shipped(&sandbox, "new", &summary);
    assert_keeps_the_held_key(&sandbox, "run-keys");
}

#[test]
fn a_deployment_and_a_topology_in_format_2_go_on() {
    let sandbox = with_fixture("format-2");
    sandbox.write("go", "");
    let flags = "--config config.toml --topology topology.toml --target hosts --binary orders.net";
    sandbox.lsga(&format!("deploy orders.net {flags} -o again")).ok();
    make_runnable(&sandbox);
    for member in MEMBERS {
        sandbox.write(&format!("bundle/{member}/credentials/run-id"), &sandbox.read("bundle-run-id"));
    }
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.status_when("the last case", |status| status["cases"]["done"] == 3);
    assert_all_shipped(&sandbox, "bundle/coordinator/state", &sandbox.lsga("stop --json").json());
    assert_keeps_the_held_key(&sandbox, "bundle-keys");
}

/// It was killed after one firing, with the timer of the next running.
#[test]
fn a_timed_run_with_inhibitor_and_reset_arcs_in_format_2_resumes_whole() {
    let sandbox = with_fixture("format-2");
    let summary = sandbox.lsga("run --dir timed --trace trace --json").json();
    sandbox.assert_whole("timed.net", "trace", &summary);
    assert_eq!(summary["marking"], json!({"closed": 1}));
}
