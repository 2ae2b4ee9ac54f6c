//! `lsga trace`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::{Sandbox, wait_until};

fn with_a_kitchen_trace() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.lsga("run example:kitchen --nodes 4 --firings 80 --pace 1ms --dir run --trace trace").ok();
    sandbox
}

#[test]
fn the_check_finds_a_swapped_missing_or_foreign_firing() {
    let sandbox = Sandbox::new();
    sandbox.lsga("run example:order --trace trace").ok();
    assert_eq!(
        sandbox.lsga("trace trace --against example:order --json").json(),
        json!({"legal": true, "firings": 4, "marking": {"done": 1}})
    );
    let trace = sandbox.read("trace");
    sandbox.write("saved", &format!("\u{feff}{}\r\n", trace.replace('\n', "\r\n")));
    sandbox.lsga("trace saved --against example:order").ok();
    let cases = [
        (
            "{\"transition\":\"accept\"}\n{\"transition\":\"ship\"}\n".to_owned(),
            1,
            "bad:2: firing 2 is illegal: ship lacks tokens in packed",
        ),
        (
            trace.lines().skip(1).collect::<Vec<_>>().join("\n"),
            1,
            "bad:1: firing 1 is illegal: it is numbered 2",
        ),
        (trace.replace("ship", "sail"), 1, "no transition sail"),
        (trace[..trace.len() - 9].to_owned(), 2, "bad:4"),
        (trace.replace("\"v\":1", "\"v\":3"), 2, "format version 3"),
    ];
    for (text, code, words) in cases {
        sandbox.write("bad", &text);
        sandbox.lsga("trace bad --against example:order -o saved").fails(code, words);
    }
    assert!(sandbox.read("saved").contains("ship"), "a failed export leaves the old file");
}

#[test]
fn the_kept_trace_is_filtered_and_hides_protocol_steps_unless_asked() {
    let sandbox = with_a_kitchen_trace();
    assert_eq!(sandbox.lsga("trace --dir run --format jsonl").ok().stdout, sandbox.read("trace"));
    sandbox.lsga("trace --dir run --protocol -o all.jsonl").ok();
    let (steps, firings): (Vec<_>, Vec<_>) =
        sandbox.lines("all.jsonl").into_iter().partition(|line| line["protocol"] == true);
    assert!(firings == sandbox.lines("trace") && steps.len() > firings.len());
    assert_eq!(sandbox.lsga("trace all.jsonl").ok().stdout.lines().count(), firings.len());
    let node = firings[0]["node"].as_str().unwrap();
    sandbox.lsga(&format!("trace trace --label order_* --node {node} -o some.jsonl")).ok();
    let wanted = firings
        .iter()
        .filter(|line| line["node"] == node && line["label"].as_str().unwrap().starts_with("order_"));
    assert_eq!(sandbox.lines("some.jsonl"), wanted.cloned().collect::<Vec<_>>());
}

#[test]
fn a_follower_gets_every_firing_to_the_end() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:ring --pace 5ms --trace trace");
    sandbox.wait_for_firings(3);
    let followers = ["trace --follow --from start --format jsonl", "trace trace --follow --format jsonl"]
        .map(|line| sandbox.start(line));
    wait_until("the followers", || followers.iter().all(|follower| follower.stdout().lines().count() > 30));
    sandbox.lsga("pause").ok();
    sandbox.status_when("the last action", |status| status["held"] == json!({}));
    wait_until("the last lines", || {
        followers.iter().all(|follower| follower.stdout() == sandbox.read("trace"))
    });
    run.interrupt().ok();
    let [live, _] = followers;
    assert_eq!(live.wait().ok().stdout, sandbox.read("trace"));
}

#[test]
fn perfetto_flows_join_slices_and_run_forwards() {
    let sandbox = with_a_kitchen_trace();
    let export = sandbox.lsga("trace --dir run --format perfetto").json();
    let of_phase = |phase: &str| {
        export["traceEvents"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|event| event["ph"] == phase)
            .collect::<Vec<_>>()
    };
    let (slices, starts, ends) = (of_phase("X"), of_phase("s"), of_phase("f"));
    assert!(slices.len() == sandbox.lines("trace").len() && starts.len() == ends.len() && starts.len() > 40);
    let time = |event: &Value| event["ts"].as_f64().unwrap();
    for (start, end) in starts.into_iter().zip(ends) {
        assert!(
            ["id", "cat", "name"].iter().all(|key| start[key] == end[key])
                && end["bp"] == "e"
                && time(start) < time(end)
        );
        for flow in [start, end] {
            let encloses = |slice: &&&Value| {
                slice["tid"] == flow["tid"]
                    && (0.0..slice["dur"].as_f64().unwrap()).contains(&(time(flow) - time(slice)))
            };
            assert_eq!(slices.iter().filter(encloses).count(), 1, "{flow}");
        }
    }
}

#[test]
fn shiviz_counts_rise_by_one_even_when_firings_are_hidden() {
    let sandbox = with_a_kitchen_trace();
    let export = sandbox
        .lsga("trace trace --against example:kitchen --label order_* --label make_bread --format shiviz")
        .ok()
        .stdout;
    let (mut counts, mut remote) = (BTreeMap::<&str, u64>::new(), 0);
    for (host, clock) in export.lines().skip(2).step_by(2).map(|line| line.split_once(' ').unwrap()) {
        let clock: BTreeMap<&str, u64> = serde_json::from_str(clock).unwrap();
        *counts.entry(host).or_default() += 1;
        assert!(clock[host] == counts[host] && clock.iter().all(|(other, count)| *count <= counts[other]));
        remote += clock.len() - 1;
    }
    assert!(remote > 0);
}

#[test]
fn names_stay_text_in_csv_and_xes() {
    let sandbox = Sandbox::new();
    sandbox.write("sly.net", "pl p (1)\ntr t : {=1+1,\"<b>&} p ->\n");
    sandbox.lsga("simulate sly.net --trace trace").ok();
    assert!(sandbox.lsga("trace trace --format csv").ok().stdout.contains(",\"'=1+1,\"\"<b>&\",visible"));
    assert!(
        sandbox.lsga("trace trace --format xes").ok().stdout.contains("value=\"=1+1,&quot;&lt;b&gt;&amp;\"")
    );
}

#[test]
#[ignore = "needs Python, with pm4py"]
fn pm4py_finds_a_completed_run_fitting() {
    let sandbox = Sandbox::new();
    sandbox.write("flow.net", &sandbox.read("configs/order.net").replace("tr bill ", "tr bill : tau "));
    sandbox.lsga("run flow.net --trace trace").ok();
    sandbox.lsga("convert flow.net -o flow.pnml").ok();
    sandbox.lsga("trace trace -o whole.xes").ok();
    sandbox.lsga("trace trace --label accept --label ship -o part.xes").ok();
    assert_eq!(
        sandbox.python("fit_log.py", &["flow.pnml", "whole.xes", "done"]).json(),
        json!({"traces": 1, "events": 3, "fits": true})
    );
    assert_eq!(sandbox.python("fit_log.py", &["flow.pnml", "part.xes", "done"]).json()["fits"], false);
}
