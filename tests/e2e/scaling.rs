//! Runs that check only counts, lose members for a while, or have shards.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::deploy::{deploy_to_hosts, loopback_addresses, start_member, write_topology};
use crate::support::{Process, Sandbox, wait_until};

const STEPS: &str = "tr fetch new -> fetched\ntr store fetched -> done\n";

#[test]
fn a_run_that_checks_counts_has_no_trace_and_still_accounts_for_its_tokens() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "pl work (5000)\ntr a work -> x y\ntr b x -> u\ntr c u y -> done\n");
    let summary = sandbox.lsga("run net.net --check counts --dir run --json").json();
    assert_eq!(summary["marking"], json!({"done": 5000}));
    assert_eq!((&summary["trace_legal"], &summary["tokens_conserved"]), (&Value::Null, &json!(true)));
    assert_eq!((&summary["firings"], &summary["unchecked_firings"]), (&json!(15_000), &json!(15_000)));
    sandbox.lsga("trace --dir run").fails(2, "none of its trace");
    sandbox.lsga("run --dir run --check order").fails(2, "another --check");
    sandbox.lsga("run net.net --check counts --trace trace").fails(2, "no trace");
}

#[test]
fn a_trace_with_a_gap_is_shown_and_is_checked_only_up_to_it() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "pl p (1)\ntr a p -> q\ntr b q -> p\n");
    let gap = r#"{"v":2,"gap":{"a":4,"b":5},"firings":9,"node":"n0"}"#;
    sandbox.write("trace", &format!("{{\"transition\":\"a\"}}\n{gap}\n{{\"transition\":\"a\"}}\n"));
    sandbox.lsga("trace trace --against net.net").fails(3, "legal up to line 2");
    let shown = sandbox.lsga("trace trace --format jsonl").ok();
    assert!(shown.stdout == sandbox.read("trace") && shown.stderr.contains("gaps"), "{shown:?}");
    sandbox.write("trace", &format!("{{\"transition\":\"b\"}}\n{gap}\n"));
    sandbox.lsga("trace trace --against net.net").fails(1, "illegal");
}

#[test]
fn shards_share_out_the_keys_and_each_case_keeps_to_its_own() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", STEPS);
    sandbox.write("run.toml", "version = 2\n[cases]\n");
    sandbox.write("cases.jsonl", &"{}\n".repeat(200));
    let run = "run net.net --config run.toml --cases cases.jsonl --nodes 2 --dir run --trace trace --json";
    let summary = sandbox.lsga(&format!("{run} --shards 3")).json();
    assert_eq!((&summary["cases"]["done"], &summary["nodes"]), (&json!(200), &json!(6)));
    let shard_of = |line: &Value| (line["case"].to_string(), line["node"].as_str().unwrap()[2..].to_owned());
    let lines = sandbox.lines("trace");
    let nodes: BTreeSet<_> = lines.iter().map(|line| line["node"].to_string()).collect();
    assert_eq!((nodes.len(), lines.iter().map(shard_of).collect::<BTreeSet<_>>().len()), (6, 200));
    sandbox.lsga(&format!("{run} --shards 2")).fails(2, "lsga export");

    sandbox.write("pool.net", "pl desk (1)\ntr work new desk -> done desk\n");
    sandbox.write("pool.toml", "version = 2\n[cases]\nshared = ['desk']\n");
    sandbox.lsga("run pool.net --config pool.toml --shards 2").fails(2, "the shared place `desk`");
}

/// `east` fires `tick` until `mark` leaves a file, which takes several times the backlog that it is given here.
fn start_a_busy_node(sandbox: &Sandbox, settings: &str) -> Process {
    sandbox.write("net.net", "pl fuel (1000000)\ntr tick fuel -> ticks\ntr mark ticks*1000000 -> marked\npl z (1)\ntr other z -> zz\n");
    let marker = sandbox.path("marker");
    sandbox.write("run.toml", &format!("[actions.mark]\ncommand = ['touch', '{}']\n", marker.display()));
    write_topology(sandbox, &loopback_addresses(), settings);
    let topology = sandbox.read("topology.toml").replace("'east'\n", "'east'\npin = ['tick', 'mark']\n");
    sandbox.write("topology.toml", &topology.replace("'west'\n", "'west'\npin = ['other']\n"));
    deploy_to_hosts(sandbox, "net.net --config run.toml");
    let mut file: Value = serde_json::from_str(&sandbox.read("bundle/east/node.json")).unwrap();
    file["spec"]["tuning"]["backlog_bytes"] = 280_000.into();
    sandbox.write("bundle/east/node.json", &file.to_string());
    start_member(sandbox, "east")
}

#[test]
fn a_node_goes_on_alone_and_is_shown_while_another_is_still_away() {
    let sandbox = Sandbox::new();
    let _east = start_a_busy_node(&sandbox, "");
    wait_until("the last firing", || sandbox.path("marker").exists());
    let _coordinator = start_member(&sandbox, "coordinator");
    let status =
        sandbox.status_when("the marking", |status| status["marking"] == json!({"marked": 1, "z": 1}));
    assert_eq!(
        (&status["nodes"][0]["firings"], &status["nodes"][1]["connected"]),
        (&json!(1_000_001), &json!(false))
    );

    let _west = start_member(&sandbox, "west");
    sandbox.status_when("the end", |status| status["state"] == "quiescent");
    let summary = sandbox.lsga("stop --json").json();
    assert_eq!(
        (&summary["marking"], &summary["trace_legal"]),
        (&json!({"marked": 1, "zz": 1}), &json!(true))
    );
    assert!((600_000..1_000_000).contains(&summary["unchecked_firings"].as_u64().unwrap()), "{summary}");
    sandbox.lsga("trace --against net.net").fails(3, "a gap");
}

#[test]
fn a_node_that_keeps_its_whole_trace_pauses_and_says_so() {
    let sandbox = Sandbox::new();
    let east = start_a_busy_node(&sandbox, "keep_trace = 'all'");
    east.wait_to_say("firing is paused");
    let health = "health --dir bundle/east/state";
    wait_until("a failed check", || sandbox.lsga(health).stderr.contains("firing is paused"));
    sandbox.lsga(&format!("{health} --alive")).ok();
    assert!(!sandbox.path("marker").exists());

    let _others = ["west", "coordinator"].map(|name| start_member(&sandbox, name));
    sandbox.status_when("the end", |status| status["state"] == "quiescent");
    wait_until("a passed check", || sandbox.lsga(health).code == Some(0));
    let summary = sandbox.lsga("stop --json").json();
    assert_eq!((&summary["firings"], &summary["unchecked_firings"]), (&json!(1_000_002), &json!(0)));
}
