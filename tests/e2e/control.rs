//! Steering a run, by command and over HTTP.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::deploy::{MEMBERS, start_member};
use crate::support::{Sandbox, endpoint, http};

#[test]
fn a_run_can_be_stepped_resumed_paused_and_stopped() {
    let sandbox = Sandbox::new();
    sandbox.lsga("status").fails(2, "no run of yours");
    let run = sandbox.start("run example:ring --paused --dir run --trace trace --json");
    sandbox.status_when("the pause", |status| status["state"] == "paused");
    for firings in 1..=4 {
        crate::support::wait_until("a step", || sandbox.lsga("step --dir run").code == Some(0));
        let status = sandbox.status_when("the firing", |status| status["firings"].as_u64() >= Some(firings));
        assert_eq!(status["firings"], firings);
    }
    sandbox.lsga("resume").ok();
    sandbox.lsga("step").fails(1, "not paused");
    sandbox.wait_for_firings(100);
    sandbox.lsga("pause").ok();
    let shown = sandbox.lsga("status").ok().stdout;
    assert!(
        ["paused", "Marking: at_", "n0 -> n1", "in flight"].iter().all(|words| shown.contains(words)),
        "{shown}"
    );
    let summary = sandbox.lsga("stop --json").json();
    assert_eq!(summary, run.wait().json());
    sandbox.assert_whole("configs/ring.net", "trace", &summary);
    sandbox.lsga("pause --dir run").fails(2, "no run is going on");
}

#[test]
fn changes_need_the_token_and_no_other_site_can_call() {
    let sandbox = Sandbox::new();
    let _run = sandbox.start("run example:ring --pace 50ms --ui 0");
    let (url, token) = endpoint(&sandbox);
    assert!(url.starts_with("http://127.0.0.1:"));
    let bearer = format!("Bearer {token}");
    let (authorised, foreign) = (("Authorization", bearer.as_str()), ("Origin", "https://elsewhere.example"));
    let status =
        |route: &str, headers: &[(&str, &str)], body| http(&format!("{url}{route}"), headers, body).0;
    for route in
        ["pause", "resume", "step", "stop", "fire", "retry", "faults"].map(|route| format!("/api/{route}"))
    {
        assert_eq!(status(&route, &[], Some("")), 401);
        assert_eq!(status(&route, &[("Authorization", "Bearer guess")], Some("")), 401);
        assert_eq!(status(&route, &[authorised, foreign], Some("")), 403);
        assert_eq!(status(&route, &[], None), 405);
    }
    assert_eq!(status("/api/status", &[("Host", "rebound.example")], None), 401);
    assert_eq!(["/", "/main.js", "/metrics", "/api/status"].map(|route| status(route, &[], None)), [200; 4]);
    sandbox.status_when("the run to be untouched", |status| status["state"] == "running");
    assert_eq!(status("/api/fire", &[authorised], Some("{")), 400);
    assert_eq!(status("/api/pause", &[authorised, ("Origin", &url)], Some("")), 200);
    assert!(sandbox.lsga(&format!("status --url {url}")).ok().stdout.contains("paused"));
    sandbox.lsga(&format!("resume --url {url}")).fails(2, "token");
    sandbox.lsga(&format!("resume --url {url} --token {token}")).ok();
}

#[test]
fn without_the_dashboard_even_reading_needs_the_token() {
    let sandbox = Sandbox::new();
    let _run = sandbox.start("run example:ring --pace 50ms");
    assert_eq!(http(&format!("{}/api/status", endpoint(&sandbox).0), &[], None).0, 401);
}

#[test]
#[ignore = "needs Python, with prometheus_client"]
fn prometheus_reads_the_metrics_whatever_the_names() {
    let sandbox = Sandbox::new();
    sandbox.write("sly.net", "pl {p\"} (2)\ntr t : {a\"\\\\\\} 1\nb} {p\"} -> q\ntr u q ->\n");
    let _run = sandbox.start("run sly.net --ui 0 --stay");
    sandbox.status_when("the end", |status| status["firings"] == 4);
    sandbox.write("metrics", &http(&format!("{}/metrics", endpoint(&sandbox).0), &[], None).1);
    let samples = sandbox.python("read_metrics.py", &["metrics"]).json();
    let has = |sample| samples.as_array().unwrap().contains(&sample);
    assert!(has(serde_json::json!(["lsga_firings_total", {}, 4.0])), "{samples}");
    assert!(
        has(
            serde_json::json!(["lsga_transition_firings_total", {"transition": "t", "label": "a\"\\} 1\nb"}, 2.0])
        ),
        "{samples}"
    );
}

#[test]
fn a_pause_is_complete_only_when_every_node_has_confirmed_it() {
    let sandbox = crate::restarts::deploy("pl p (1)\ntr send p -> p job\ntr use job ->\n", "pace = '5ms'\n");
    let [east, _west, _coordinator] = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(2);
    east.signal(Signal::STOP);
    let pause = sandbox.start("pause");
    pause.wait_to_say("Waiting for word from east");
    assert_eq!(pause.stdout(), "");
    sandbox.status_when("the pause to be pending", |status| status["state"] == "pausing");
    east.signal(Signal::CONT);
    assert_eq!(pause.wait().ok().stdout, "Paused.\n");
    sandbox.status_when("the pause", |status| status["state"] == "paused");
}

#[test]
fn a_failed_action_blocks_a_busy_wait_run_but_not_its_rivals() {
    let sandbox = Sandbox::new();
    let rivals = "pl p (3)\npl u (2)\npl v (2)\ntr a p u -> x\ntr b p v -> y\ntr never p w ->\n";
    sandbox.write("net.net", &format!("{rivals}pl jobs (2)\ntr work jobs -> done\n"));
    sandbox.write("run.toml", "[actions.work]\ncommand = ['false']\n[actions.a]\ncommand = ['false']\n");
    let ended = sandbox.lsga("run net.net --strategy busy-wait --config run.toml --json").fails(4, "resumes");
    let summary: Value = serde_json::from_str(&ended.stdout).unwrap();
    assert_eq!((&summary["outcome"], &summary["marking"]["y"]), (&json!("blocked"), &json!(2)));
    assert_eq!(summary["held"], json!({"jobs": 1, "p": 1, "u": 1}));
}
