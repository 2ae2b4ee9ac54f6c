//! Expectations, shrinking, faults on actions, comparisons and reports.

use serde_json::{Value, json};

use crate::support::{Ended, Sandbox};

const TWO_RINGS: &str = "pl a (1)\npl x (1)\ntr ab a -> b\ntr ba b -> a\ntr xy x -> y\ntr yx y -> x\n";
const STEPS: &str = "tr fetch new -> fetched\ntr store fetched -> done\n";
const CUT: &str = "[[fault]]\nkind = 'partition'\nnodes = ['n0']\nat = '1s'\nfor = '3s'\n";

fn expect(sandbox: &Sandbox, entries: &[&str]) {
    let tables: String = entries.iter().map(|entry| format!("[[expect]]\n{entry}\n")).collect();
    sandbox.write("expect.toml", &format!("version = 1\n{tables}"));
}

#[track_caller]
fn answer(ended: Ended, code: i32) -> Value {
    serde_json::from_str(&ended.fails(code, "").stdout).unwrap()
}

fn held(answer: &Value) -> Value {
    answer["expectations"].as_array().unwrap().iter().map(|verdict| verdict["held"].clone()).collect()
}

fn with_rings() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("rings.net", TWO_RINGS);
    sandbox.write("cut.toml", CUT);
    sandbox
}

/// Three cases, whose `store` has this configuration.
fn with_cases(store: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("steps.net", STEPS);
    sandbox.write("run.toml", &format!("version = 2\n[cases]\n[actions.store]\n{store}\n"));
    sandbox.write("cases.jsonl", "{}\n{}\n{}\n");
    sandbox
}

#[test]
fn a_broken_expectation_says_when_in_what_marking_and_under_which_faults() {
    let sandbox = with_rings();
    let entries = [
        "always = 'a + b = 1'",
        "always = 'b + y <= 1'",
        "fires = 'x*'\nevery = '2s'",
        "fires = 'ab'\nevery = '2s'",
    ];
    expect(&sandbox, &entries);
    let run = "simulate rings.net --pace 100ms --duration 6s --expect expect.toml --trace trace";
    let summary = answer(sandbox.lsga(&format!("{run} --faults cut.toml --json")), 1);
    assert_eq!(held(&summary), json!([true, false, true, false]));

    let [unsafe_marking, stall] = [1, 3].map(|index| &summary["expectations"][index]["breach"]);
    assert_eq!(unsafe_marking["marking"], json!({"b": 1, "y": 1}));
    assert_eq!([&unsafe_marking["after_firings"], &unsafe_marking["faults"]], [&json!(2), &json!([])]);
    assert_eq!(unsafe_marking["time"], sandbox.lines("trace")[1]["time"]);
    assert!((2.8..3.2).contains(&stall["at"].as_f64().unwrap()), "{stall}");
    assert_eq!(stall["faults"], json!([{"fault": "partition: n0 <-> n1, n2, n3", "at": 1.0, "lasts": 3.0}]));

    let saved = answer(sandbox.lsga("trace trace --against rings.net --expect expect.toml --json"), 1);
    assert_eq!((held(&saved), &saved["legal"]), (held(&summary), &json!(true)));
    for field in ["time", "marking", "after_firings"] {
        assert_eq!(saved["expectations"][3]["breach"][field], stall[field]);
    }
    let text = sandbox.lsga(&format!("{run} --faults cut.toml")).fails(1, "").stdout;
    assert!(
        text.contains("BROKEN   ab fires at least every 2s") && text.contains("fault: partition"),
        "{text}"
    );

    expect(&sandbox, &[entries[0], entries[3]]);
    assert_eq!(held(&sandbox.lsga(&format!("{run} --json")).json()), json!([true, true]));
    sandbox.lsga("trace trace --against rings.net --expect expect.toml").ok();
}

#[test]
fn a_real_run_is_judged_and_so_is_its_kept_trace() {
    let sandbox = with_rings();
    sandbox.write("cut.toml", "[[fault]]\nkind = 'partition'\nnodes = ['n0']\nfor = '1h'\n");
    let entries = [
        "always = 'x + y = 1'",
        "always = 'y = 0'",
        "fires = 'xy'\nevery = '1h'",
        "fires = 'ba'\nevery = '300ms'",
    ];
    expect(&sandbox, &entries);
    let run =
        sandbox.start("run rings.net --pace 5ms --faults cut.toml --expect expect.toml --dir run --json");
    run.wait_to_say("An expectation is broken: ba fires at least every 300ms");
    run.wait_to_say("An expectation is broken: always y = 0");
    sandbox.wait_for_firings(4);
    let summary = answer(run.interrupt(), 1);
    assert_eq!(held(&summary), json!([true, false, true, false]));
    assert_eq!(summary["expectations"][3]["breach"]["faults"][0]["lasts"], 3600.0);
    let kept = answer(sandbox.lsga("trace --dir run --expect expect.toml --json"), 1);
    assert_eq!(kept["expectations"][1]["breach"]["time"], summary["expectations"][1]["breach"]["time"]);
    assert!(kept["expectations"][1]["breach"]["faults"].to_string().contains("partition"), "{kept}");
}

#[test]
fn a_net_that_dies_before_its_time_has_not_kept_firing() {
    let sandbox = Sandbox::new();
    sandbox.write("job.net", "pl todo (3)\npl never\ntr work todo -> done\ntr other never -> done\n");
    expect(&sandbox, &["fires = 'work'\nevery = '2s'", "fires = 'other'\nevery = '2s'"]);
    let run = "simulate job.net --pace 100ms --expect expect.toml --json";
    assert_eq!(held(&sandbox.lsga(run).json()), json!([true, null]));
    assert_eq!(held(&answer(sandbox.lsga(&format!("{run} --duration 10s")), 1)), json!([false, false]));
}

#[test]
fn what_a_gap_hides_is_not_called_held() {
    let sandbox = with_rings();
    expect(&sandbox, &["always = 'a + b = 1'", "fires = 'ab'\nevery = '1h'"]);
    for command in ["run", "simulate"] {
        let run = format!("{command} rings.net --firings 500 --check counts --expect expect.toml --json");
        assert_eq!(held(&sandbox.lsga(&run).json()), json!([null, null]));
    }

    let time = |second: u32| format!("2000-01-01T00:00:{second:02}Z");
    let lines = [
        json!({"transition": "ab", "time": time(0)}),
        json!({"gap": {"xy": 5, "yx": 5}, "firings": 10, "time": time(1), "until": time(20)}),
        json!({"transition": "ba", "time": time(9)}),
        json!({"transition": "xy", "time": time(21)}),
    ];
    sandbox.write("trace", &lines.map(|line| format!("{line}\n")).concat());
    let entries = ["always = 'x + y = 1'", "fires = 'xy'\nevery = '5s'", "fires = '?a'\nevery = '15s'"];
    expect(&sandbox, &entries);
    let judge = "trace trace --against rings.net --expect expect.toml --json";
    assert_eq!(held(&answer(sandbox.lsga(judge), 3)), json!([null, null, true]));
    expect(&sandbox, &["always = 'y = 0'", "fires = 'ba'\nevery = '5s'"]);
    let broken = answer(sandbox.lsga(judge), 1);
    let markings = [0, 1].map(|index| &broken["expectations"][index]["breach"]["marking"]);
    assert_eq!((held(&broken), markings), (json!([false, false]), [&json!({"a": 1, "y": 1}), &json!(null)]));
}

#[test]
fn cases_end_in_time_or_the_first_late_one_is_named() {
    let sandbox = with_cases("command = ['false']\ntakes = '4s'");
    expect(&sandbox, &["cases_end_within = '13s'", "cases_end_within = '10s'", "always = 'new <= 1'"]);
    let flags = "--config run.toml --cases cases.jsonl --expect expect.toml --trace trace --json";
    let summary = answer(sandbox.lsga(&format!("simulate steps.net {flags}")), 1);
    assert_eq!(held(&summary), json!([true, false, null]));
    let late = &summary["expectations"][1];
    assert_eq!(late["breach"]["marking"], json!({"fetched": 1, "done": 2}));
    assert!(late["detail"].as_str().unwrap().contains("the case \"3\""), "{late}");
    let saved = sandbox.lsga("trace trace --against steps.net --config run.toml --expect expect.toml --json");
    assert_eq!(held(&answer(saved, 1)), held(&summary));
    let text =
        sandbox.lsga(&format!("simulate steps.net {}", flags.replace(" --json", ""))).fails(1, "").stdout;
    assert!(text.contains("(leaving out new, where cases start)"), "{text}");

    // For real, the command fails, and so the cases never end.
    expect(&sandbox, &["cases_end_within = '1h'"]);
    let blocked = answer(sandbox.lsga(&format!("run steps.net {flags}")), 1);
    assert!(blocked["expectations"][0]["detail"].as_str().unwrap().contains("cannot end"), "{blocked}");
    sandbox.write("run.toml", "version = 2\n[cases]\n");
    assert_eq!(held(&sandbox.lsga(&format!("run steps.net {flags}")).json()), json!([true]));
}

#[test]
fn a_planted_stall_is_found_shrunk_and_repeated() {
    let sandbox = with_rings();
    let noise = |index| {
        format!("[[fault]]\nkind = 'kill'\nnodes = ['n{}']\nat = '{}ms'\n", 2 + index % 2, index * 450)
    };
    // Neither half stalls `ab` for long enough alone.
    let halves = ["at = '1s'", "at = '2500ms'"]
        .map(|at| format!("[[fault]]\nkind = 'pause'\nnodes = ['n1']\n{at}\nfor = '1600ms'\n"));
    sandbox.write("planted.toml", &((0..10).map(noise).collect::<String>() + &halves.concat()));
    expect(&sandbox, &["fires = 'ab'\nevery = '2500ms'"]);
    let run = "simulate rings.net --pace 50ms --duration 6s --expect expect.toml";
    let sweep = answer(
        sandbox.lsga(&format!("{run} --seeds 3 --faults planted.toml --save-faults small.toml --json")),
        1,
    );
    assert_eq!((&sweep["failing_seed"], &sweep["faults_before_shrinking"]), (&json!(0), &json!(12)));
    assert_eq!(
        sweep["shrunk_faults"],
        json!(["pause n1, at 1 s, for 1.6 s", "pause n1, at 2.5 s, for 1.6 s"])
    );
    let command = sweep["command"].as_str().unwrap().strip_prefix("lsga ").unwrap();
    assert_eq!(answer(sandbox.lsga(command), 1)["expectations"], sweep["breaches"]);

    expect(&sandbox, &["fires = 'ab'\nevery = '350ms'"]);
    let sweep = answer(sandbox.lsga(&format!("{run} --seeds 5 --chaos --save-faults small.toml --json")), 1);
    assert!((1..=2).contains(&sandbox.read("small.toml").matches("[[fault]]").count()), "{sweep}");
    let seed = &sweep["failing_seed"];
    sandbox.lsga(&format!("{run} --seed {seed} --faults small.toml --json")).fails(1, "");
    sandbox.lsga(&format!("{run} --seed {seed} --json")).ok();

    expect(&sandbox, &["always = 'b = 0'"]);
    let text = sandbox.lsga(&format!("{run} --seeds 1 --chaos --save-faults none.toml")).fails(1, "").stdout;
    assert!(text.contains("Seed 0 fails with no fault at all"), "{text}");
    sandbox.lsga(&format!("{run} --seed 0 --faults none.toml --json")).fails(1, "");
}

#[test]
fn a_sweep_tells_its_longest_stall_even_with_no_expectation() {
    let sandbox = with_rings();
    let run = "simulate example:ring --pace 10ms --duration 6s --seeds 2 --faults cut.toml";
    let sweep = sandbox.lsga(&format!("{run} --json")).json();
    assert!((2.9..4.0).contains(&sweep["longest_stall"]["seconds"].as_f64().unwrap()), "{sweep}");
    assert_eq!(sweep.get("failing_seed"), Some(&json!(null)));
    assert!(sandbox.lsga(run).ok().stdout.contains("Longest stall: nothing fired for 3"));
}

#[test]
fn a_fault_makes_simulated_work_fail_or_hang_within_its_retries_and_timeout() {
    let fault =
        |kind: &str, lasts: &str| format!("[[fault]]\nkind = '{kind}'\nactions = ['st*']\nfor = '{lasts}'\n");
    for work in ["command = ['false']\ntakes = '100ms'", "delay = '100ms'"] {
        let sandbox =
            with_cases(&format!("{work}\nconcurrency = 3\nretries = 2\nbackoff = '1s'\ntimeout = '5s'"));
        let run = "simulate steps.net --config run.toml --cases cases.jsonl --faults f.toml --json";
        // Attempts begin at 0, 1 and 3 s if they fail at once, and at 0, 6 and 13 s if they time out.
        for (kind, lasts, ends_at) in
            [("fail", "2s", 3.1), ("hang", "2s", 2.1), ("hang", "5500ms", 6.1), ("hang", "12s", 13.1)]
        {
            sandbox.write("f.toml", &fault(kind, lasts));
            let summary = sandbox.lsga(run).json();
            assert_eq!(summary["cases"]["done"], 3);
            assert!(
                (summary["seconds"].as_f64().unwrap() - ends_at).abs() < 0.05,
                "{work} {kind} {lasts}: {summary}"
            );
        }
        for kind in ["fail", "hang"] {
            sandbox.write("f.toml", &fault(kind, "1m"));
            assert_eq!(answer(sandbox.lsga(run), 4)["cases"]["failed"], 3);
        }
    }
    let sandbox = with_cases("command = ['true']\ntakes = '2s..3s'\ntimeout = '1s'");
    let slow = sandbox.lsga("simulate steps.net --config run.toml --cases cases.jsonl").fails(4, "");
    assert!(slow.stdout.contains("longer than its timeout"), "{slow:?}");
}

#[test]
fn a_fault_keeps_real_work_from_running_until_it_ends() {
    let sandbox = Sandbox::new();
    sandbox.write("job.net", "pl todo (1)\ntr pack todo -> done\n");
    sandbox.write("run.toml", "[actions.pack]\ncommand = ['touch', 'packed']\n");
    let run = "run job.net --config run.toml --faults f.toml --json";
    sandbox.write("f.toml", "[[fault]]\nkind = 'fail'\nactions = ['pack']\nfor = '1h'\n");
    assert_eq!(answer(sandbox.lsga(run), 4)["failed"][0]["error"], "an injected fault made it fail");

    sandbox.write("f.toml", "[[fault]]\nkind = 'hang'\nactions = ['pack']\nfor = '1h'\n");
    let hung = sandbox.start(run);
    sandbox.status_when("the hang", |status| status["held"]["todo"] == 1);
    assert!(!sandbox.path("packed").exists());
    // A stop lifts the fault.
    assert_eq!(hung.interrupt().json()["marking"], json!({"done": 1}));
    assert!(sandbox.path("packed").exists());
}

#[test]
fn lists_compare_every_combination() {
    let sandbox = Sandbox::new();
    let run = "simulate example:ring --strategy auto,serialise --nodes 1,3 --latency 1ms,10ms --duration 20ms --pace 1ms --seeds 2";
    let answer = sandbox.lsga(&format!("{run} --json")).json();
    let rows = answer["comparison"].as_array().unwrap();
    assert_eq!(rows.len(), 8);
    let row = |nodes: u32, latency: f64| {
        rows.iter().find(|row| row["nodes"] == nodes && row["latency"] == latency).unwrap()
    };
    let rate = |row: &Value| row["throughput"]["median"].as_f64().unwrap();
    assert!(
        rate(row(1, 0.001)) > rate(row(3, 0.001)) && rate(row(3, 0.001)) > rate(row(3, 0.01)),
        "{answer}"
    );
    assert_eq!((&row(1, 0.01)["messages"], &row(1, 0.01)["seeds"]), (&json!(0), &json!(2)));
    let table = sandbox.lsga(run).ok().stdout;
    assert!(table.lines().all(|line| line.chars().count() <= 100) && table.contains("serialise"), "{table}");

    let sandbox = with_cases("delay = '1ms'");
    sandbox.write("steps.net", &format!("{STEPS}tr drop fetched -> dropped\n"));
    let mixed = sandbox
        .lsga("simulate steps.net --config run.toml --cases cases.jsonl --strategy auto,prechoice")
        .ok();
    assert!(mixed.stdout.contains("Not run (prechoice"), "{mixed:?}");
}

#[test]
fn a_reports_command_names_the_directory_only_if_the_run_resumed_from_it() {
    let sandbox = with_rings();
    let run = "run rings.net --dir stored --firings 10 --report page.html";
    sandbox.lsga(run).ok();
    assert!(sandbox.read("page.html").contains("run rings.net --firings 10 --report page.html --seed "));
    sandbox.lsga(run).ok();
    assert!(sandbox.read("page.html").contains(run));
}

#[test]
fn a_timed_runs_report_has_throughputs_and_mean_tokens() {
    let sandbox = Sandbox::new();
    sandbox.write("timed.net", "pl a (1)\ntr ab [1,1] a -> b\ntr ba [3,3] b -> a\n");
    sandbox.lsga("simulate timed.net --time-unit 1s --nodes 1 --firings 20 --report page.html").ok();
    let page = sandbox.read("page.html");
    for row in ["<td>ab</td><td>0.25</td>", "<td>a</td><td>0.25</td>", "<td>b</td><td>0.75</td>"] {
        assert!(page.contains(row), "{row} is not in {page}");
    }
}

#[test]
fn bad_expectations_and_outputs_are_refused_before_the_run() {
    let sandbox = with_rings();
    for (entry, place, words) in [
        ("always = 'a + bb <= 1'", "expect.toml:3", "no place `bb`"),
        ("fires = 'abb'\nevery = '1s'", "expect.toml:3", "did you mean \"ab\""),
        ("fires = 'ab'", "expect.toml:3", "needs `every`"),
        ("fires = 'ab'\nevery = '0s'", "expect.toml:4", "above zero"),
        ("cases_end_within = '1s'", "expect.toml:3", "needs cases"),
        ("always = 'a = 1'\nfires = 'ab'", "expect.toml:2", "has one of"),
        ("allways = 'a = 1'", "expect.toml:3", "always"),
    ] {
        expect(&sandbox, &[entry]);
        let ended = sandbox.lsga("run rings.net --expect expect.toml").fails(2, place);
        assert!(ended.stderr.contains(words), "{ended:?}");
    }
    sandbox.lsga("run rings.net --report out.csv").fails(2, "report.html");
    sandbox.lsga("run rings.net --report missing/out.html").fails(2, "cannot be written");
    sandbox.lsga("simulate rings.net --expect expect.toml --trace expect.toml").fails(2, "is an input");
    sandbox.lsga("simulate rings.net --nodes 1,2 --trace trace").fails(2, "a single run");
    sandbox.write("f.toml", "[[fault]]\nkind = 'hang'\nactions = ['ab']\nfor = '1s'\n");
    sandbox.lsga("simulate rings.net --faults f.toml").fails(2, "has no work");
}

#[test]
#[ignore = "needs Chromium and Python"]
fn a_report_opens_with_no_network_and_keeps_names_as_text() {
    const NAME: &str = "</svg><script>document.title='hit'</script>";
    let sandbox = with_rings();
    sandbox.write(
        "sly.net",
        &format!("net {{{NAME}}}\n{}", TWO_RINGS.replace("tr ab", &format!("tr {{{NAME}}}"))),
    );
    expect(&sandbox, &[&format!("fires = \"{NAME}\"\nevery = '2s'"), "always = 'a + b = 1'"]);
    let flags = "--pace 50ms --duration 6s --faults cut.toml --expect expect.toml";
    sandbox.lsga(&format!("simulate sly.net {flags} --nodes 2,4 --seeds 2 --report many.html")).fails(1, "");
    sandbox.lsga(&format!("run sly.net {flags} --report one.html")).fails(1, "");
    sandbox.python("report.py", &["one.html", "many.html", NAME]);
}
