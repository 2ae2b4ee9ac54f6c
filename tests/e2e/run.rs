//! `lsga run`: its endings, its limits and its processes.

use rustix::process::Signal;
use serde_json::json;

use crate::support::{LSGA, Sandbox, files_in, is_alive, repository, signal, wait_until};

#[test]
fn a_workflow_runs_to_its_end_with_a_process_for_each_component() {
    let sandbox = Sandbox::new();
    let summary = sandbox.lsga("run example:order --trace trace --json").json();
    sandbox.assert_whole("configs/order.net", "trace", &summary);
    assert_eq!(summary["marking"], json!({"done": 1}));
    assert_eq!([&summary["nodes"], &summary["components"], &summary["restarts"]], [4, 4, 0]);
    assert_eq!(summary["exact"], true);
    let nodes: std::collections::BTreeSet<_> =
        sandbox.lines("trace").iter().map(|line| line["node"].to_string()).collect();
    assert_eq!(nodes.len(), 4);
    assert!(
        !files_in(&sandbox.path("")).keys().any(|path| path.ends_with("journal")),
        "a temporary run leaves no journal"
    );
}

#[test]
fn every_strategy_stops_cleanly_at_a_limit() {
    let sandbox = Sandbox::new();
    let cases = [
        ("kitchen", "auto", true),
        ("kitchen", "replicate", true),
        ("kitchen", "serialise", false),
        ("philosophers", "auto", false),
        ("philosophers", "prechoice", false),
        ("philosophers", "busy-wait", false),
    ];
    for (net, strategy, exact) in cases {
        let arguments =
            format!("run example:{net} --strategy {strategy} --nodes 3 --firings 60 --trace trace --json");
        let summary = sandbox.lsga(&arguments).json();
        sandbox.assert_whole(&format!("configs/{net}.net"), "trace", &summary);
        assert_eq!((&summary["outcome"], &summary["exact"]), (&json!("limit"), &json!(exact)), "{arguments}");
        assert!((60..=180).contains(&summary["firings"].as_u64().unwrap()), "{summary}");
    }
}

#[test]
fn a_lone_node_fires_exactly_to_the_limit_and_repeats_its_choices_for_a_seed() {
    let sandbox = Sandbox::new();
    let choices = |seed: u32| {
        sandbox
            .lsga(&format!("run example:philosophers --nodes 1 --firings 200 --seed {seed} --trace trace"))
            .ok();
        sandbox.lines("trace").iter().map(|line| line["transition"].clone()).collect::<Vec<_>>()
    };
    let first = choices(1);
    assert_eq!(first.len(), 200);
    assert_eq!(first, choices(1));
    assert_ne!(first, choices(2));
}

#[test]
fn a_busy_wait_plan_ends_when_the_net_is_dead() {
    let sandbox = Sandbox::new();
    sandbox.write("m.net", "pl p (1)\npl q (1)\npl spare (1)\ntr a p ->\ntr b p q ->\ntr c q ->\ntr d spare never ->\ntr e spare nor ->\n");
    let summary = sandbox.lsga("run m.net --strategy busy-wait --trace trace --json").json();
    sandbox.assert_whole("m.net", "trace", &summary);
    assert_eq!(summary["marking"], json!({"spare": 1}));
}

#[test]
fn odd_nets_run_too() {
    let sandbox = Sandbox::new();
    let nets = [
        "pl alone (3)\n",
        "tr source -> p\ntr sink p*2 ->\n",
        "tr idle ->\n",
        "pl p (4611686018427387904)\ntr t : tau p*2305843009213693952 -> q*3\ntr u q*6 -> r\n",
    ];
    for net in nets {
        sandbox.write("odd.net", net);
        let summary = sandbox.lsga("run odd.net --firings 500 --trace trace --json").json();
        sandbox.assert_whole("odd.net", "trace", &summary);
    }
}

#[test]
fn a_count_that_would_overflow_stops_the_run_with_its_cause() {
    let sandbox = Sandbox::new();
    sandbox.write("flood.net", "tr t -> p*4611686018427387904\n");
    sandbox.lsga("run flood.net").fails(4, "would hold more than");
}

#[test]
fn a_busy_local_cycle_does_not_starve_tokens_from_afar() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "busy.net",
        "pl own (1)\npl far (1)\ntr spin own -> own\ntr serve own asked -> own far\ntr ask far -> asked\n",
    );
    let run = sandbox.start("run busy.net --json");
    sandbox
        .status_when("the remote token to go round", |status| status["links"][0]["sent"].as_u64() > Some(20));
    assert_eq!(run.interrupt().json()["outcome"], "interrupted");
}

#[test]
fn ctrl_c_drains_the_run_and_ends_its_nodes() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:kitchen --nodes 4 --trace trace --json");
    sandbox.wait_for_firings(100);
    let nodes = run.nodes();
    assert_eq!(nodes.len(), 4);
    let summary = run.interrupt().json();
    assert_eq!(summary["outcome"], "interrupted");
    sandbox.assert_whole("configs/kitchen.net", "trace", &summary);
    assert!(!nodes.into_values().any(is_alive));
}

#[test]
fn no_node_outlives_a_killed_run_even_if_it_is_stopped() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:ring");
    sandbox.wait_for_firings(1);
    let nodes = run.nodes();
    assert_eq!(nodes.len(), 3);
    signal(nodes["n0"], Signal::STOP);
    run.signal(Signal::KILL);
    wait_until("the nodes to end", || !nodes.values().copied().any(is_alive));
}

#[test]
fn a_stop_that_is_held_up_says_why_and_can_be_left_resumable() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:ring --dir run --trace trace");
    sandbox.wait_for_firings(10);
    signal(run.nodes()["n1"], Signal::STOP);
    run.signal(Signal::INT);
    run.wait_to_say("waiting for word from n1");
    run.interrupt().fails(4, "`lsga run --dir run` resumes it");
    let summary = sandbox.lsga("run --dir run --firings 10 --json").json();
    sandbox.assert_whole("configs/ring.net", "trace", &summary);
}

#[test]
fn people_see_the_first_firings_and_no_flood() {
    let output = Sandbox::new().lsga("run example:ring --nodes 1 --firings 100000").ok().stdout;
    assert!(output.contains("a_to_b") && output.contains("after 100,000 firings"), "{output}");
    assert!(output.lines().count() < 30, "{output}");
}

#[test]
fn plans_that_give_something_up_say_so_or_are_refused() {
    let sandbox = Sandbox::new();
    let told = sandbox.lsga("run example:philosophers --firings 1 --pace 1ms").ok().stderr;
    assert!(told.contains("ada_eats"), "{told}");
    sandbox.lsga("run example:philosophers --strict").fails(1, "--strict");
    for command in ["run", "simulate", "deploy --topology configs/hosts.toml"] {
        sandbox.lsga(&format!("{command} example:philosophers --strategy replicate")).fails(1, "pure M");
    }
}

#[test]
fn bad_input_names_its_place_and_spoils_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "bad.pnml",
        "<pnml><net id='n'>\n<place id='p'/>\n<arc id='a' source='p' target='nowhere'/>\n</net></pnml>",
    );
    sandbox.lsga("run bad.pnml").fails(2, "bad.pnml:3");
    sandbox.lsga("run missing.pnml").fails(2, "missing.pnml");
    sandbox.lsga("run example:kitchn").fails(2, "did you mean kitchen");
    sandbox.lsga("run").fails(2, "name a net");
    sandbox.lsga("run example:ring --nodes 0").fails(2, "--nodes");
    sandbox.lsga("run example:ring --duration 5").fails(2, "not a duration");
    sandbox.lsga("run example:ring --trace nowhere/trace").fails(2, "cannot write the trace");
    sandbox.lsga("run example:ring --dir bad.pnml").fails(2, "bad.pnml");
    sandbox.lsga("run configs/ring.net --trace configs/ring.net").fails(2, "would be overwritten");
    assert!(sandbox.read("configs/ring.net").contains("a_to_b"));
}

#[test]
fn logs_can_be_json_and_names_cannot_steer_the_terminal() {
    let sandbox = Sandbox::new();
    sandbox.write("sly.net", "pl p (1)\ntr t : {\u{1b}[2Jgone} p -> {q\u{7}}\n");
    for format in ["text", "json"] {
        let ended = sandbox.lsga(&format!("run sly.net --log info --log-format {format}")).ok();
        assert!(ended.stdout.contains("gone") && ended.stderr.contains("gone"), "{ended:?}");
        assert!(!(ended.stdout + &ended.stderr).contains(['\u{1b}', '\u{7}']));
        let logs =
            ended.stderr.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
        assert_eq!(logs.filter(|log| log["message"] == "fired").count(), usize::from(format == "json"));
    }
}

#[test]
fn the_binary_holds_every_example_and_completes_its_commands() {
    let sandbox = Sandbox::new();
    let contents = |root: &std::path::Path| {
        files_in(root)
            .into_iter()
            .map(|(path, bytes)| (path.strip_prefix(root).unwrap().to_owned(), bytes))
            // The test topology's bundle is generated, and no example.
            .filter(|(path, _)| !path.starts_with("cluster"))
            .collect::<Vec<_>>()
    };
    assert!(contents(&sandbox.path("configs")) == contents(&repository().join("configs")));
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            sandbox
                .spawn(sandbox.command(LSGA).args(["completions", shell]))
                .wait()
                .ok()
                .stdout
                .contains("simulate")
        );
    }
}
