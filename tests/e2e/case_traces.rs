//! Traces and metrics of a run with cases.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::{Process, Sandbox, endpoint, http, wait_for, wait_until};

const NET: &str = "pl clerk (2)
tr take    placed clerk -> review
tr approve review -> approved clerk
tr ship    approved -> done
";
const CONFIG: &str = "version = 2\n[cases]\nshared = ['clerk']\n[actions.approve]\nmanual = true\n";
const SLY_KEY: &str = "=<b>*";
const CHECK: &str = "--against desk.net --config run.toml";

fn with_a_desk() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("desk.net", NET);
    sandbox.write("run.toml", CONFIG);
    sandbox
}

/// `a1` is cancelled while it has a clerk, and then the two other cases are done.
fn run_three_cases(sandbox: &Sandbox) -> Process {
    let run = sandbox.start("run desk.net --config run.toml --nodes 2 --dir run --trace trace --ui 0");
    endpoint(sandbox);
    for (key, firings) in [("a1", 1), ("a2", 2), (SLY_KEY, 2)] {
        sandbox.lsga(&format!("submit --case {key} --data {{\"secret\":1}}")).ok();
        sandbox.status_when("a clerk", |status| status["firings"] == firings);
    }
    sandbox.lsga("cancel a1").ok();
    sandbox.status_when("the clerk's return", |status| status["firings"] == 3);
    for key in [SLY_KEY, "a2"] {
        sandbox.lsga(&format!("fire approve --case {key}")).ok();
    }
    sandbox.status_when("the end", |status| status["cases"]["done"] == 2 && status["firings"] == 7);
    run
}

/// Each firing is a transition and a case.
fn write_trace(sandbox: &Sandbox, firings: &[(&str, &str)]) {
    let line = |(index, (transition, case)): (usize, &(&str, &str))| {
        let time = format!("2026-01-{:02}T00:00:00Z", index + 1);
        let line = json!({"transition": transition, "case": case, "node": transition, "time": time});
        format!("{line}\n")
    };
    sandbox.write("made", &firings.iter().enumerate().map(line).collect::<String>());
}

#[test]
fn a_run_with_a_cancellation_is_checked_filtered_and_exported() {
    let sandbox = with_a_desk();
    run_three_cases(&sandbox).interrupt().ok();
    let verdict = json!({"legal": true, "firings": 7, "cases": 3, "marking": {"clerk": 2, "done": 2}});
    for source in ["trace --config run.toml", "trace --dir run", "--dir run"] {
        assert_eq!(sandbox.lsga(&format!("trace {source} --against desk.net --json")).json(), verdict);
    }
    sandbox.lsga("trace trace --against desk.net").fails(2, "--config");
    sandbox.write("forged", &sandbox.read("trace").replace("{\"clerk\":1}", "{\"clerk\":2}"));
    sandbox.lsga(&format!("trace forged {CHECK}")).fails(1, "a cancellation is illegal: it returns");

    let show = |flags: &str| sandbox.lsga(&format!("trace trace {flags}")).ok().stdout;
    assert_eq!(show("--format jsonl"), sandbox.read("trace"));
    assert_eq!(show("--case a?").lines().count(), 5);
    assert_eq!(show(&format!("--case {SLY_KEY}")).lines().count(), 3);
    assert!(show("--case a1").contains("cancel (removes review"));
    let table = show("--format csv");
    assert!(table.starts_with("seq,time,started,node,component,transition,label,kind,case\n"));
    assert!(table.contains(",cancel,cancel,a1\n") && table.contains(",ship,visible,'=<b>*\n"));
    assert!(show(&format!("{CHECK} --format shiviz")).contains("cancel (case a1)"));
    assert!(show(&format!("{CHECK} --format perfetto")).contains("\"cat\":\"cancel\""));

    let log = show("--format xes");
    assert_eq!(log, show(&format!("{CHECK} --format xes")));
    let traces: Vec<_> = log.split("<trace>").skip(1).collect();
    assert_eq!(traces.len(), 3);
    for (trace, (key, events)) in traces.iter().zip([("a1", 1), ("a2", 3), ("=&lt;b&gt;*", 3)]) {
        assert!(trace.trim_start().starts_with(&format!("<string key=\"concept:name\" value=\"{key}\"/>")));
        assert_eq!(trace.matches("<event>").count(), events);
        assert_eq!(trace.contains("key=\"cancelled\""), key == "a1");
    }
}

#[test]
fn each_case_is_checked_on_its_own_tokens_and_the_shared_ones() {
    let sandbox = with_a_desk();
    let whole = [("take", "a"), ("approve", "a"), ("ship", "a"), ("take", "a")];
    let illegal: [(&[_], _); 3] = [
        (&[("take", "a"), ("approve", "b")], "made:2: firing 2 is illegal: approve lacks tokens in review"),
        (&[("take", "a"), ("take", "b"), ("take", "c")], "lacks tokens in clerk for the case \"c\""),
        (&whole, "the case \"a\" has ended"),
    ];
    for (firings, words) in illegal {
        write_trace(&sandbox, firings);
        sandbox.lsga(&format!("trace made {CHECK}")).fails(1, words);
    }
    // The lines are a day apart, so this run has forgotten the first case when its key comes again.
    sandbox.write("run.toml", &CONFIG.replace("[cases]\n", "[cases]\nkeep = '1h'\n"));
    assert_eq!(sandbox.lsga(&format!("trace made {CHECK} --json")).json()["cases"], 2);
    sandbox.write("made", "{\"transition\":\"take\"}\n");
    sandbox.lsga(&format!("trace made {CHECK}")).fails(1, "names no case");
}

#[test]
fn arrows_join_cases_only_through_shared_places() {
    let sandbox = with_a_desk();
    // The second case overtakes the first, so the oldest token of a place is the wrong one.
    write_trace(&sandbox, &[("take", "a"), ("take", "b"), ("approve", "b"), ("take", "c"), ("approve", "a")]);
    let export = sandbox.lsga(&format!("trace made {CHECK} --format perfetto")).json();
    let events = export["traceEvents"].as_array().unwrap();
    let of_phase = |phase: &'static str| events.iter().filter(move |event| event["ph"] == phase);
    let slice_at = |flow: &Value| {
        let slice = of_phase("X").rfind(|slice| slice["ts"].as_f64() <= flow["ts"].as_f64()).unwrap();
        format!("{} {}", slice["name"].as_str().unwrap(), slice["args"]["case"].as_str().unwrap())
    };
    let arrows: Vec<_> =
        of_phase("s").zip(of_phase("f")).map(|(from, to)| [from, to].map(slice_at)).collect();
    assert_eq!(arrows, [["take b", "approve b"], ["approve b", "take c"], ["take a", "approve a"]]);
}

#[test]
fn the_api_filters_the_trace_and_counts_cases_without_naming_them() {
    let sandbox = with_a_desk();
    let run = run_three_cases(&sandbox);
    let (url, _) = endpoint(&sandbox);
    let get = |path: &str| http(&format!("{url}/{path}"), &[], None).1;
    let recent = wait_for("the trace", || {
        let view: Value = serde_json::from_str(&get("ui/view")).unwrap();
        let recent = view["firings"].as_array().unwrap().clone();
        (recent.len() == 7).then_some(recent)
    });
    for firing in recent.iter().filter(|firing| firing["transition"] != "take") {
        let maker = &recent[firing["after"][0].as_u64().unwrap() as usize - 1];
        assert_eq!(maker["case"], firing["case"]);
    }
    wait_until("the file", || sandbox.read("trace").lines().count() == 8);
    for pattern in ["a1", "a*"] {
        let filtered = sandbox.lsga(&format!("trace trace --case {pattern} --format jsonl")).ok().stdout;
        assert!(filtered.contains("\"cancel\""));
        assert_eq!(get(&format!("api/trace?case={pattern}")), filtered);
    }

    let metrics = get("metrics");
    let samples: BTreeMap<_, _> = metrics.lines().filter_map(|line| line.rsplit_once(' ')).collect();
    for (name, value) in [
        ("lsga_cases_submitted_total", "3"),
        ("lsga_cases{state=\"cancelled\"}", "1"),
        ("lsga_cases{state=\"open\"}", "0"),
        ("lsga_case_duration_seconds_bucket{le=\"3600\"}", "2"),
        ("lsga_case_duration_seconds_count", "2"),
        ("lsga_place_tokens{place=\"done\"}", "2"),
    ] {
        assert_eq!(samples[name], value, "{name}");
    }
    assert!(!metrics.contains("<b>") && !metrics.contains("secret"));
    run.interrupt().ok();
}
