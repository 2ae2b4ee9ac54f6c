//! What a restart or a resume must keep of an action, and what it must not repeat.

use std::collections::BTreeSet;

use rustix::process::Signal;
use serde_json::json;

use crate::deploy::{MEMBERS, deploy_to_hosts, loopback_addresses, start_member, write_topology};
use crate::support::{Ended, LSGA, Process, Sandbox, files_in, signal, wait_for, wait_until};

/// Deploys `net` to the nodes `east` and `west`. East fires the transition `send`.
pub fn deploy(net: &str, config: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", net);
    sandbox.write("run.toml", config);
    write_topology(&sandbox, &loopback_addresses(), "allow_faults = true");
    sandbox.write(
        "topology.toml",
        &sandbox.read("topology.toml").replace("'east'\n", "'east'\npin = ['send']\n"),
    );
    deploy_to_hosts(&sandbox, "net.net --config run.toml");
    sandbox
}

fn log(sandbox: &Sandbox) -> Vec<String> {
    sandbox.read("log").lines().map(str::to_owned).collect()
}

fn kill_the_node(run: &Process) {
    let node = wait_for("the node", || run.nodes().get("n0").copied());
    signal(node, Signal::KILL);
    wait_until("its next life", || run.nodes().get("n0").is_some_and(|&next| next != node));
}

#[test]
fn a_deployment_with_new_state_has_new_keys() {
    let sandbox = deploy(
        "pl p (2)\ntr send p -> done\n",
        "[actions.send]\ncommand = ['sh', '-c', 'echo $LSGA_KEY >> $TMPDIR/log']\n",
    );
    for (state, lines) in [("first", 2), ("second", 4)] {
        let _east = sandbox.start(&format!("node bundle/east --dir {state}"));
        wait_until("the work", || log(&sandbox).len() == lines);
    }
    assert_eq!(log(&sandbox).into_iter().collect::<BTreeSet<_>>().len(), 4);
}

#[test]
fn a_resume_that_drops_held_work_is_refused_unless_it_is_skipped() {
    let sandbox = Sandbox::new();
    sandbox.write("fails.toml", "[actions.bill]\ncommand = ['false']\n");
    sandbox.write("other.toml", "[actions.pack]\ncommand = ['true']\n");
    sandbox.lsga("run example:order --config fails.toml --dir run --trace trace").fails(4, "bill");
    let before = files_in(&sandbox.path("run"));
    for pace in ["", "--pace 1ms"] {
        sandbox.lsga(&format!("run --dir run --config other.toml {pace}")).fails(2, "--skip-held \"bill\"");
    }
    assert!(files_in(&sandbox.path("run")) == before && !sandbox.read("trace").contains("\"bill\""));
    let summary = sandbox.lsga("run --dir run --config other.toml --skip-held bill --json").json();
    assert_eq!(summary["marking"], json!({"done": 1}));
}

#[test]
fn a_redeployed_node_refuses_to_drop_held_work() {
    let sandbox = deploy("pl p (1)\ntr send p -> done\n", "[actions.send]\ncommand = ['false']\n");
    let members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.status_when("the failure", |status| status["state"] == "blocked");
    drop(members);
    deploy_to_hosts(&sandbox, "net.net --force");
    sandbox.lsga("node bundle/east").fails(4, "--skip-held");
    let _east = sandbox.start("node bundle/east --skip-held send");
    let _others = ["west", "coordinator"].map(|name| start_member(&sandbox, name));
    sandbox.status_when("the skip", |status| status["marking"] == json!({"done": 1}));
}

#[test]
fn a_lowered_concurrency_holds_at_once_and_for_held_actions_too() {
    let sandbox = Sandbox::new();
    sandbox.write("jobs.net", "pl jobs (10)\ntr work jobs -> done\n");
    sandbox.write("four.toml", "[actions.work]\ncommand = ['false']\nconcurrency = 4\n");
    sandbox.write(
        "one.toml",
        "[actions.work]\ncommand = ['sh', '-c', 'echo + >> log; sleep 0.03; echo - >> log']\n",
    );
    sandbox.lsga("run jobs.net --config four.toml --dir run").fails(4, "false failed");
    assert_eq!(sandbox.lsga("run --dir run --config one.toml --json").json()["marking"], json!({"done": 10}));
    assert_eq!(log(&sandbox), ["+", "-"].repeat(10));
}

#[test]
fn a_restart_keeps_the_count_of_attempts_and_leaves_given_up_work_alone() {
    let sandbox = Sandbox::new();
    sandbox.write("job.net", "pl job (1)\ntr work job -> done\n");
    let script =
        "echo $LSGA_ATTEMPT >> log; [ $LSGA_ATTEMPT = 2 ] && until [ -e go ]; do sleep 0.02; done; false";
    sandbox.write(
        "run.toml",
        &format!("[actions.work]\ncommand = ['sh', '-c', '{script}']\nretries = 2\nbackoff = '1ms'\n"),
    );
    let run = sandbox.start("run job.net --config run.toml --dir run --stay");
    wait_until("the second attempt", || log(&sandbox).len() == 2);
    kill_the_node(&run);
    wait_until("the second attempt again", || log(&sandbox).len() == 3);
    sandbox.write("go", "");
    sandbox.status_when("the retries to run out", |status| status["state"] == "blocked");
    kill_the_node(&run);
    let status = sandbox.status_when("the restart", |status| {
        status["state"] == "blocked" && status["nodes"][0]["restarts"] == 2
    });
    assert_eq!(status["failed"][0]["attempts"], 3);
    assert_eq!(log(&sandbox), ["1", "2", "2", "3"]);
    drop(run);
    sandbox.lsga("run --dir run").fails(4, "sh failed");
    assert_eq!(log(&sandbox)[4..], ["4", "5", "6"], "a resume tries failed actions again");
}

#[test]
fn a_delay_ends_though_its_node_never_lives_that_long() {
    let sandbox = deploy("pl job (1)\ntr send job -> done\n", "[actions.send]\ndelay = '5s'\n");
    let _others = ["west", "coordinator"].map(|name| start_member(&sandbox, name));
    wait_until("the delay's end", || {
        let east = start_member(&sandbox, "east");
        east.wait_to_say("link up");
        let status =
            sandbox.status_when("the delay", |status| status["held"]["job"] == 1 || status["firings"] == 1);
        east.interrupt().ok();
        status["firings"] == 1
    });
}

#[test]
fn a_stopped_deployment_runs_nothing_when_its_nodes_restart() {
    let sandbox = deploy(
        "pl p (1)\ntr send p -> done\n",
        "[actions.send]\ncommand = ['sh', '-c', 'echo ran >> $TMPDIR/log; test -e $TMPDIR/ok']\nretries = 9\nbackoff = '1ms'\n",
    );
    let [east, _west, _coordinator] = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.status_when("the failure", |status| status["state"] == "blocked");
    sandbox.lsga("retry").ok();
    assert_eq!(sandbox.lsga("stop --json").json()["held"], json!({"p": 1}));
    let attempts = log(&sandbox).len();
    sandbox.write("ok", "");
    drop(east);
    let _east = start_member(&sandbox, "east");
    sandbox
        .status_when("the restart", |status| status["nodes"][0]["restarts"] == 1 && status["held"]["p"] == 1);
    assert_eq!(sandbox.lsga("stop --json").json()["marking"], json!({"p": 1}));
    assert_eq!(log(&sandbox).len(), attempts);
}

#[test]
fn a_total_may_outgrow_64_bits() {
    let sandbox = Sandbox::new();
    let many = 1_u64 << 60;
    sandbox.write("big.net", &format!("pl p ({many})\ntr a p*{many} -> q\ntr b q -> p*{many}\n"));
    for _ in 0..2 {
        let summary = sandbox.lsga("run big.net --dir run --firings 100 --trace trace --json").json();
        sandbox.assert_whole("big.net", "trace", &summary);
    }
    sandbox.write("more.net", &format!("pl p (1)\ntr grow p -> p q*{many}\n"));
    sandbox.lsga("run more.net").fails(4, "a place that \"grow\" fills would hold more than");
}

#[test]
#[ignore = "needs faketime"]
fn one_start_with_a_wrong_clock_leaves_no_trace() {
    let sandbox = deploy("pl p (1)\ntr send p -> q\ntr back q -> p\n", "pace = '5ms'\n");
    let _others = ["west", "coordinator"].map(|name| start_member(&sandbox, name));
    let found = Ended::of(sandbox.command("faketime").args(["-f", "+0", "printenv", "LD_PRELOAD"])).ok();
    for offset in ["+0", "+10y", "+300y", "-20y", "+0"] {
        let mut east = sandbox.command(LSGA);
        east.env("LD_PRELOAD", found.stdout.trim())
            .env("FAKETIME", offset)
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        let _east = sandbox.spawn(east.args(["node", "bundle/east"]));
        sandbox.wait_for_firings(10);
    }
    let later = std::time::SystemTime::now() + std::time::Duration::from_secs(60);
    sandbox.write("trace", &sandbox.lsga("trace --dir bundle/coordinator/state --format jsonl").ok().stdout);
    let last = sandbox.lines("trace").pop().unwrap();
    assert!(humantime::parse_rfc3339(last["time"].as_str().unwrap()).unwrap() < later, "{last}");
}
