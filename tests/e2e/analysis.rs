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

#[test]
fn check_leads_with_how_the_net_runs_and_keeps_the_theory_behind_a_flag() {
    let sandbox = Sandbox::new();
    let brief = sandbox.lsga("check example:ring").ok().stdout;
    assert!(brief.lines().count() == 3 && brief.contains("components, and keeps all of its"), "{brief}");
    let brief = sandbox.lsga("check example:philosophers").fails(1, "").stdout;
    assert!(brief.contains("and gives up this:\n  - Actions that") && !brief.contains("one-safe"), "{brief}");
    let full = sandbox.lsga("check example:philosophers --theory").fails(1, "").stdout;
    assert!(full.contains("one-safe") && full.contains("--strategy prechoice"), "{full}");
}

#[test]
fn always_decides_the_exit_code() {
    let sandbox = Sandbox::new();
    sandbox.write("jobs.net", "pl todo (2)\ntr start todo -> busy\ntr end busy -> todo log\n");
    let held = answer(&sandbox, "check jobs.net --always todo+busy=2", 0);
    assert_eq!([&held["always"], &held["counterexample"]], [&json!(true), &Value::Null]);
    assert_eq!(held["verdict"], "outside-theorem");
    let broken = answer(&sandbox, "check jobs.net --always busy<=1", 1);
    assert_eq!([&broken["always"], &broken["counterexample"]], [&json!(false), &json!(["start", "start"])]);
    let text = sandbox.lsga("check jobs.net --always busy<=1").fails(1, "").stdout;
    assert!(text.contains("after firing start ×2, with busy = 2"), "{text}");
    sandbox.lsga("check jobs.net --always log<1000000000000 --timeout 100ms").fails(3, "raise --timeout");
    sandbox.lsga("check jobs.net --always bsuy<=1").fails(2, "did you mean `busy`?");
    sandbox.write("cases.toml", "version = 2\n[cases]\n");
    sandbox.lsga("check jobs.net --always busy<=1 --config cases.toml").fails(2, "any number of cases");
}

#[test]
fn slips_are_noted_before_a_run_but_not_where_a_case_brings_the_token() {
    let sandbox = Sandbox::new();
    sandbox.write("typo.net", "pl orders (1)\ntr accept orders -> to_pack\ntr pack topack -> done\n");
    sandbox.write("empty.net", "tr t a -> b\n");
    sandbox.write("one.toml", "version = 1\n[[node]]\nname = 'only'\n");
    for command in ["check", "simulate", "run", "deploy --topology one.toml --binary /bin/sh --force"] {
        sandbox
            .lsga(&format!("{command} typo.net"))
            .fails(0, "nothing fills `topack` (did you mean `to_pack`?)");
    }
    sandbox.lsga("simulate empty.net").fails(0, "note: the net has no tokens");
    sandbox.write("cases.toml", "version = 2\n[cases]\n");
    sandbox.write("cases.jsonl", "{}\n");
    for command in ["check", "simulate --cases cases.jsonl"] {
        let ended = sandbox.lsga(&format!("{command} empty.net --config cases.toml")).ok();
        assert!(!ended.stderr.contains("note:"), "{ended:?}");
    }
    for command in ["plan", "simulate", "run"] {
        sandbox.lsga(&format!("{command} typo.net --nodes 0")).fails(2, "at least one node");
    }
}

#[test]
fn taking_turns_is_noted_only_where_the_run_feels_it() {
    let sandbox = Sandbox::new();
    sandbox.write("pool.net", "pl a (4)\ntr w a -> b\n");
    sandbox.write("one.toml", "[actions.w]\ndelay = '1ms'\n");
    sandbox.write("four.toml", "[actions.w]\ndelay = '1ms'\nconcurrency = 4\n");
    for (flags, is_noted) in
        [("", false), ("--pace 1ms", true), ("--config one.toml", true), ("--config four.toml", false)]
    {
        let ended = sandbox.lsga(&format!("simulate pool.net {flags}")).ok();
        assert_eq!(ended.stderr.contains("take turns"), is_noted, "{flags}: {ended:?}");
    }
}

#[test]
fn text_for_people_has_captions_and_json_has_ids() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "drawn.pnml",
        "<pnml><net id='noID'><place id='p1'><initialMarking>2</initialMarking></place>
         <place id='p16'><name><text>shipped</text></name></place>
         <transition id='t7'><name><text>ship</text></name></transition>
         <arc source='p1' target='t7'/><arc source='t7' target='p16'/></net></pnml>",
    );
    for command in ["check", "plan", "explore"] {
        let text = sandbox.lsga(&format!("{command} drawn.pnml")).stdout;
        assert!(text.starts_with("drawn: ") && text.contains("ship [t7]"), "{command}: {text}");
    }
    let text = sandbox.lsga("simulate drawn.pnml").ok().stdout;
    assert!(text.contains("Final marking: shipped [p16] (2)"), "{text}");
    assert_eq!(answer(&sandbox, "simulate drawn.pnml", 0)["marking"], json!({"p16": 2}));
}

#[test]
fn inhibitor_arcs_are_counted_explored_planned_and_verified() {
    let sandbox = Sandbox::new();
    sandbox.write("queue.net", "tr arrive queue?-3 -> queue\ntr serve queue ->\n");
    let report = answer(&sandbox, "check queue.net --always queue<=3", 0);
    assert_eq!(["arcs", "inhibitor_arcs", "reset_arcs"].map(|count| &report[count]), [3, 1, 0]);
    assert_eq!(report["verdict"], "outside-theorem");
    assert_eq!(answer(&sandbox, "explore queue.net", 0)["states"], 4);
    let plan = answer(&sandbox, "plan queue.net --strategy busy-wait", 0);
    assert_eq!(plan["plan"]["components"], json!([{"name": "arrive|serve"}]));
    sandbox.lsga("plan queue.net -o plan.pnml").ok();
    assert_eq!(
        answer(&sandbox, "verify queue.net plan.pnml --equivalence interleaving", 0)["equivalent"],
        true
    );
    assert_eq!(answer(&sandbox, "verify queue.net", 1)["equivalent"], false);
}
