//! Runs of nets with inhibitor and reset arcs.

use serde_json::json;

use crate::deploy::{MEMBERS, deploy_to_hosts, loopback_addresses, start_member, write_topology};
use crate::support::Sandbox;

/// A bin takes up to three items, and is emptied whenever the cleaner comes by.
const BIN: &str = "pl idle (1)\npl away (1)
tr make idle -> item\ntr drop item bin?-3 -> bin idle\ntr come away -> here\ntr empty here bin** -> away\n";

#[test]
fn a_run_resumes_and_its_trace_is_checked_with_both_kinds_of_arc() {
    let sandbox = Sandbox::new();
    sandbox.write("bin.net", BIN);
    sandbox
        .write("run.toml", "[actions.drop]\ndelay = '1ms'\nconcurrency = 4\n[actions.come]\ndelay = '9ms'");
    let first =
        sandbox.lsga("run bin.net --config run.toml --dir run --firings 100 --trace trace --json").ok();
    assert!(first.stderr.contains("`concurrency` does not apply to drop"), "{}", first.stderr);
    let summary = sandbox.lsga("run --dir run --firings 100 --json").json();
    assert_eq!(summary["nodes"], 3);
    let verdict = sandbox.lsga("trace trace --against bin.net --json").json();
    assert_eq!((&verdict["firings"], &verdict["marking"]), (&summary["firings"], &summary["marking"]));

    let lines = ["make", "drop"].repeat(4).into_iter().map(|id| format!("{}\n", json!({"transition": id})));
    sandbox.write("full.jsonl", &lines.collect::<String>());
    sandbox.lsga("trace full.jsonl --against bin.net").fails(1, "firing 8 is illegal: bin inhibits drop");
}

#[test]
fn a_deployment_under_counts_survives_crashes_with_its_resets_accounted_for() {
    let sandbox = Sandbox::new();
    sandbox.write("bin.net", BIN);
    write_topology(&sandbox, &loopback_addresses(), "version = 2\ncheck = 'counts'\nfsync = false");
    deploy_to_hosts(&sandbox, "bin.net --pace 1ms");
    let mut members = Vec::from(MEMBERS.map(|name| start_member(&sandbox, name)));
    for name in &MEMBERS[..2] {
        sandbox.wait_for_firings(30);
        members.remove(0);
        members.push(start_member(&sandbox, name));
    }
    sandbox.wait_for_firings(30);
    let summary = sandbox.lsga("stop --json").json();
    assert!(
        summary["tokens_conserved"] == true && summary["marking"]["bin"].as_u64() <= Some(3),
        "{summary}"
    );
}

#[test]
fn a_refused_request_names_the_place_that_inhibits_it() {
    let sandbox = Sandbox::new();
    sandbox.write("door.net", "pl lock (2)\npl shut (1)\ntr open shut lock?-1 ->\ntr unlock lock** ->\n");
    sandbox.write("run.toml", "[actions.open]\nmanual = true\n[actions.unlock]\nmanual = true");
    let run = sandbox.start("run door.net --config run.toml --json");
    sandbox.status_when("the run to wait", |status| status["state"] == "waiting");
    sandbox.lsga("fire open").fails(1, "open is not enabled: lock inhibits it, with 2 tokens");
    sandbox.lsga("fire unlock").ok();
    sandbox.lsga("fire open").ok();
    assert_eq!(run.interrupt().json()["marking"], json!({}));
}

#[test]
fn a_held_action_is_exported_before_its_reset_and_refused_where_it_would_be_inhibited() {
    let sandbox = Sandbox::new();
    sandbox.write("old.net", "pl job (1)\npl bin (5)\ntr clean job bin** -> done\n");
    sandbox.write("new.net", "pl job (1)\npl bin (5)\ntr clean job bin?-1 -> done\n");
    sandbox.write("fails.toml", "[actions.clean]\ncommand = ['false']");
    sandbox.write("works.toml", "[actions.clean]\ncommand = ['true']");
    assert_eq!(sandbox.lsga("run old.net --config fails.toml --dir old").code, Some(4));
    sandbox.lsga("export --dir old -o state.json").ok();
    assert!(sandbox.read("state.json").contains("\"bin\":5"));
    sandbox.lsga("run new.net --config works.toml --from state.json").fails(2, "arc from \"bin\"");
    let summary = sandbox.lsga("run old.net --config works.toml --from state.json --json").json();
    assert_eq!(summary["marking"], json!({"done": 1}));
}

/// A ring of six places, and random arcs of every kind on two more.
fn random_net(rng: &mut fastrand::Rng) -> String {
    let mut text = format!("pl p0 ({})\npl q0 ({})\npl q1\n", rng.u8(1..4), rng.u8(..3));
    for n in 0..10 {
        let from = if n < 6 { n } else { rng.usize(..6) };
        let place = format!("q{}", from / 3);
        let inputs = [format!("{place}?-{}", rng.u8(1..4)), format!("{place}**"), place.clone()];
        let input = if n < 6 { "" } else { &inputs[rng.usize(..3)] };
        let output = if rng.bool() { format!("{place}*{}", rng.u8(1..3)) } else { String::new() };
        text += &format!("tr t{n} p{from} {input} -> p{} {output}\n", (from + 1) % 6);
    }
    text
}

#[test]
#[ignore = "needs the shared corpus"]
fn the_judge_accepts_random_nets_simulated_under_chaos_and_delay() {
    let sandbox = Sandbox::new();
    for seed in 0..20 {
        sandbox.write("random.net", &random_net(&mut fastrand::Rng::with_seed(seed)));
        sandbox.lsga("convert random.net -o random.pnml").ok();
        let flags = format!("--nodes 4 --firings 300 --chaos --latency {}us --seed {seed}", 20 << (seed % 8));
        let summary = sandbox.lsga(&format!("simulate random.pnml {flags} --trace trace --json")).json();
        sandbox.judge(&sandbox.path("random.pnml"), "trace", &summary);
    }
}
