//! Runs that check only counts, lose members for a while, or have shards.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::Sandbox;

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
