//! Faults show in the status, the log and exports, and a run that has ended can still be asked.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::deploy::{MEMBERS, start_member, stop_and_check};
use crate::restarts::deploy;
use crate::support::{LSGA, Sandbox, endpoint, http, signal, wait_for, wait_until};

const RALLY: &str = "pl p (1)\ntr send p -> q\ntr reply q -> p\n";

/// The lines of a log that begin an outage of `node`, as `W`, and those that end one, as `i`.
fn outage_lines(log: &str, node: &str) -> String {
    let about = log.lines().filter(|line| line.contains(&format!(" {node} is ")) && !line.contains("link"));
    about.map(|line| if line.contains("WARN") { 'W' } else { 'i' }).collect()
}

/// A busy machine may add false alarms, but each is one warning and one recovery too.
#[track_caller]
fn assert_told_once_each(log: &str, node: &str) {
    let lines = outage_lines(log, node);
    assert!(!lines.is_empty() && !lines.contains("WW") && !lines.contains("ii"), "{log}");
}

/// The names of the faults in a Perfetto export that have ended.
fn faults_in(export: &Value) -> Vec<&str> {
    let events = export["traceEvents"].as_array().unwrap().iter();
    let faults = events.filter(|event| event["cat"] == "fault" && event["dur"].as_f64() > Some(0.0));
    faults.map(|event| event["name"].as_str().unwrap()).collect()
}

#[test]
fn a_frozen_node_stalls_a_local_run_with_one_warning_and_shows_in_exports() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:ring --pace 20ms --dir run --trace trace --json");
    sandbox.wait_for_firings(3);
    let node = run.nodes()["n1"];
    signal(node, Signal::STOP);
    let stalled = sandbox.status_when("the stall", |status| status["state"] == "stalled");
    assert!(stalled["nodes"][1]["health"] != "up" && stalled["waiting_for"].as_str().unwrap().contains("n1"));
    assert!(sandbox.lsga("status").ok().stdout.contains("firings: stalled\nWaiting for"));
    sandbox.status_when("its connection to end", |status| status["nodes"][1]["connected"] == false);
    signal(node, Signal::CONT);
    wait_until("the recovery", || outage_lines(&run.stderr(), "n1").ends_with('i'));
    sandbox.status_when("the run to go on", |status| status["state"] == "running");

    sandbox.write("kill.toml", "[[fault]]\nkind = 'kill'\nnodes = ['n2']\n");
    sandbox.lsga("inject kill.toml").ok();
    run.wait_to_say("n2 is down: an injected fault killed it");
    wait_until("the restart", || outage_lines(&run.stderr(), "n2").ends_with('i'));
    let live = sandbox.lsga("trace --format perfetto").json();
    let ended = run.interrupt();
    assert_told_once_each(&ended.stderr, "n1");
    assert_told_once_each(&ended.stderr, "n2");
    sandbox.assert_whole("configs/ring.net", "trace", &ended.json());

    let exports = ["--dir run", "trace --dir run"]
        .map(|source| sandbox.lsga(&format!("trace {source} --format perfetto")).json());
    for export in exports.iter().chain([&live]) {
        let faults = faults_in(export);
        assert!(
            ["n1 is silent", "kill n2", "n2 is down"].iter().all(|name| faults.contains(name)),
            "{faults:?}"
        );
    }
    assert!(faults_in(&sandbox.lsga("trace trace --format perfetto").json()).is_empty());
}

#[test]
fn a_deployed_node_that_dies_while_all_is_idle_is_missed_before_its_connection_ends() {
    let sandbox = deploy("pl p (3)\ntr send p -> q\ntr use q -> done\n", "");
    let [east, west, coordinator] = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.status_when("the end", |status| status["state"] == "quiescent");
    let logged = (east.stderr() + &west.stderr() + &coordinator.stderr()).matches(" fired ").count();
    assert_eq!(logged, 6, "each firing is logged once");

    drop(west);
    coordinator.wait_to_say("WARN west is silent");
    assert!(
        http(&format!("{}/metrics", endpoint(&sandbox).0), &[], None).1.contains("node_up{node=\"west\"} 0")
    );
    let _west = start_member(&sandbox, "west");
    wait_until("the recovery", || outage_lines(&coordinator.stderr(), "west").ends_with('i'));
    assert_told_once_each(&coordinator.stderr(), "west");
}

#[test]
fn a_link_that_is_cut_between_two_live_nodes_shows_until_it_is_back() {
    let sandbox = deploy(RALLY, "pace = '20ms'\n");
    let members = MEMBERS.map(|name| start_member(&sandbox, name));
    let [.., coordinator] = &members;
    sandbox.wait_for_firings(3);
    sandbox.write("cut.toml", "[[fault]]\nkind = 'partition'\nnodes = ['east']\nfor = '1h'\n");
    sandbox.lsga("inject cut.toml").ok();
    let stalled = sandbox.status_when("the stall", |status| {
        status["state"] == "stalled" && status["waiting_for"] == "the link between east and west"
    });
    assert!(stalled["links"].as_array().unwrap().iter().all(|link| link["health"] == "cut"), "{stalled}");

    // The watchdog has found it, and not QUIC's idle timeout.
    wait_until("the sender to hang up", || {
        members.iter().any(|member| member.stderr().contains("it fell silent"))
    });

    // A stop lifts the fault.
    stop_and_check(&sandbox, "net.net");
    coordinator.wait_to_say("INFO the link is back between east and west");
    assert_eq!(coordinator.stderr().matches("WARN the link is cut between east and west").count(), 1);
    assert!(members.iter().all(|member| !member.stderr().contains("authentication failed")));
}

#[test]
fn the_status_of_an_ended_run_has_its_marking_and_the_way_on() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "pl p (5)\ntr t p -> q\ntr u q -> r\n");
    let summary = sandbox.lsga("run net.net --firings 2 --dir run --json").json();
    let status = sandbox.lsga("status --dir run --json").json();
    assert_eq!(status["state"], "ended");
    assert!(status["marking"] == summary["marking"] && status["firings"] == summary["firings"], "{status}");
    assert!(sandbox.lsga("status --dir run").ok().stdout.ends_with("`lsga run --dir run` resumes it.\n"));

    sandbox.lsga(status["resume"].as_str().unwrap().strip_prefix("lsga ").unwrap()).ok();
    let status = sandbox.lsga("status --dir run --json").json();
    assert_eq!([&status["outcome"], &status["marking"]], [&json!("quiescent"), &json!({"r": 5})]);
    sandbox.lsga("status --dir configs").fails(2, "no run is going on");
}

#[test]
fn the_link_has_the_published_address_and_commands_keep_to_the_real_one() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command(LSGA);
    command
        .args(["run", "example:ring", "--paused", "--ui", "0"])
        .env("LSGA_PUBLIC_URL", "http://127.0.0.1:9/");
    let _run = sandbox.spawn(&mut command);
    assert_eq!(endpoint(&sandbox).0, "http://127.0.0.1:9");
}

#[test]
fn the_dashboards_arrows_follow_the_trace_while_the_marking_is_ahead_of_it() {
    let sandbox = Sandbox::new();
    let steps =
        "tr first start -> middle\ntr second middle once -> end\ntr refill -> middle\ntr other apart ->\n";
    sandbox.write("net.net", &format!("pl start (1)\npl once (1)\npl apart (1)\n{steps}"));
    sandbox.write("run.toml", "[actions.refill]\nmanual = true\n");
    let run = sandbox.start("run net.net --config run.toml --ui 0");
    let (url, _) = endpoint(&sandbox);
    let firing = |transition: &str| {
        wait_for(transition, || {
            let view: Value = serde_json::from_str(&http(&format!("{url}/ui/view"), &[], None).1).unwrap();
            view["firings"].as_array()?.iter().find(|firing| firing["transition"] == transition).cloned()
        })
    };
    let before = firing("second");
    assert_eq!(before["after"], json!([firing("first")["seq"]]));

    let frozen = run.nodes()[&format!("n{}", firing("other")["node"])];
    signal(frozen, Signal::STOP);
    sandbox.lsga("fire refill").ok();
    sandbox.status_when("the new token", |status| status["marking"]["middle"] == 1);
    let meanwhile = firing("second");
    signal(frozen, Signal::CONT);
    assert_eq!(meanwhile, before);
}
