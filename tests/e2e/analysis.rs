//! The commands that study a net: their JSON fields and exit codes.

use serde_json::{Value, json};

use crate::support::Sandbox;

#[track_caller]
fn answer(sandbox: &Sandbox, arguments: &str, code: i32) -> Value {
    serde_json::from_str(&sandbox.lsga(&format!("{arguments} --json")).fails(code, "").stdout).unwrap()
}

#[test]
fn check_gives_a_verdict_and_draws_the_pure_m() {
    let sandbox = Sandbox::new();
    assert_eq!(answer(&sandbox, "check example:ring", 0)["verdict"], "distributed");
    assert_eq!(answer(&sandbox, "check example:kitchen", 0)["verdict"], "distributable");
    let report = answer(&sandbox, "check example:philosophers --draw m.svg", 1);
    assert_eq!((&report["verdict"], &report["pure_m"]), (&json!("not-distributable"), &json!(true)));
    assert_eq!(
        ["places", "transitions", "arcs", "tokens", "silent"].map(|count| &report[count]),
        [8, 8, 24, 4, 0]
    );
    assert_eq!(report["witness"]["transitions"].as_array().unwrap().len(), 3);
    assert!(sandbox.read("m.svg").contains("ada_eats"));
}

#[test]
fn explore_counts_states_and_gives_up_honestly() {
    let sandbox = Sandbox::new();
    let space = answer(&sandbox, "explore example:order --export order.aut", 0);
    assert_eq!((&space["states"], &space["edges"], &space["deadlock"]), (&json!(6), &json!(6), &json!(true)));
    assert!(sandbox.read("order.aut").starts_with("des"));
    sandbox.write("endless.net", "tr make -> pile\n");
    answer(&sandbox, "explore endless.net", 3);
    sandbox.write(
        "vast.net",
        &(0..40).map(|n| format!("pl a{n} (1)\ntr t{n} a{n} -> b{n}\n")).collect::<String>(),
    );
    for budget in ["--timeout 100ms", "--memory 1MB"] {
        answer(&sandbox, &format!("explore vast.net {budget}"), 3);
    }
}

#[test]
fn verify_proves_a_plan_or_shows_the_difference() {
    let sandbox = Sandbox::new();
    let cases = [
        ("example:kitchen", true),
        ("example:philosophers", false),
        ("example:philosophers --equivalence interleaving", true),
        ("example:philosophers --strategy prechoice --equivalence interleaving", false),
        ("example:philosophers --strategy busy-wait", false),
        ("example:philosophers --strategy busy-wait --ignore-divergence", true),
    ];
    for (arguments, equivalent) in cases {
        let report = answer(&sandbox, &format!("verify {arguments}"), i32::from(!equivalent));
        assert_eq!(
            (&report["equivalent"], report["counterexample"].is_null()),
            (&json!(equivalent), equivalent),
            "{arguments}"
        );
    }
}

#[test]
fn a_plan_is_written_in_every_format_and_its_pnml_is_the_net_that_was_proved() {
    let sandbox = Sandbox::new();
    for (format, words) in [("json", "\"version\""), ("dot", "subgraph"), ("svg", "<svg"), ("pnml", "<pnml")]
    {
        sandbox.lsga(&format!("plan example:kitchen --format {format} -o plan")).ok();
        assert!(sandbox.read("plan").contains(words), "{format}");
    }
    assert_eq!(answer(&sandbox, "verify example:kitchen plan", 0)["equivalent"], true);
    sandbox.lsga("plan example:philosophers --strict").fails(1, "--strict");
}

#[test]
fn every_command_refuses_a_guard_unless_told_to_ignore_it() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "guarded.pnml",
        "<pnml><net id='n'><place id='in'><initialMarking>1</initialMarking></place>
         <transition id='ship' guard='paid'/><arc source='in' target='ship'/></net></pnml>",
    );
    sandbox.write("one.toml", "version = 1\n[[node]]\nname = 'only'\n");
    for command in [
        "check",
        "explore",
        "plan",
        "convert",
        "verify guarded.pnml",
        "simulate",
        "run --trace t.jsonl",
        "trace t.jsonl --against",
        "deploy --topology one.toml --binary /bin/sh",
    ] {
        sandbox.lsga(&format!("{command} guarded.pnml")).fails(2, "has the guard `paid`");
        let ended = sandbox.lsga(&format!("{command} guarded.pnml --ignore-guards")).ok();
        assert!(ended.stderr.contains("note: ignored: the guards of `ship`"), "{command}: {ended:?}");
    }
}

#[test]
fn with_cases_the_exit_code_says_whether_a_case_can_always_finish() {
    let sandbox = Sandbox::new();
    sandbox.write("cases.toml", "version = 2\n[cases]\nshared = [\"crane\"]\n");
    let steps = "tr hook_front start crane -> hooked\ntr hook_back hooked crane -> lifted crane*2\n";
    let check = "check lifting.net --config cases.toml";

    sandbox.write("lifting.net", &format!("pl crane (2)\n{steps}"));
    let report = answer(&sandbox, check, 1);
    assert_eq!(report["verdict"], "distributed");
    assert_eq!(
        report["cases"]["dead_end"]["trace"],
        json!([{"case": 1, "transition": "hook_front"}, {"case": 2, "transition": "hook_front"}])
    );
    let text = sandbox.lsga(check).fails(1, "").stdout;
    assert!(text.starts_with("Can a case always finish? No"), "{text}");
    assert!(text.contains("hook_front for case 2") && text.contains("not considered"), "{text}");
    assert!(answer(&sandbox, "check lifting.net", 0).get("cases").is_none());

    sandbox.write("lifting.net", &format!("pl crane (4)\n{steps}"));
    assert_eq!(answer(&sandbox, check, 0)["cases"]["covered"][2]["states"], 27);

    sandbox.write("lifting.net", &format!("tr hire -> crane\n{steps}"));
    let cases = &answer(&sandbox, check, 3)["cases"];
    assert_eq!(cases["can_finish"], Value::Null);
    assert_eq!(cases["unrefunded"], json!(["crane"]));
}

#[test]
fn with_cases_plan_and_verify_are_about_one_case_from_its_start() {
    let sandbox = Sandbox::new();
    sandbox.write("cases.toml", "version = 2\n[cases]\n");
    sandbox.write("m.net", "tr fork start -> west east\ntr a west ->\ntr b west east ->\ntr c east ->\n");
    assert_eq!(answer(&sandbox, "plan m.net", 0)["exact"], true);
    assert_eq!(answer(&sandbox, "plan m.net --config cases.toml", 0)["exact"], false);
    assert_eq!(answer(&sandbox, "verify m.net", 0)["equivalent"], true);
    assert_eq!(answer(&sandbox, "verify m.net --config cases.toml", 1)["equivalent"], false);
    sandbox.lsga("plan m.net --config cases.toml --strategy prechoice").fails(2, "per-case place `west`");
}
