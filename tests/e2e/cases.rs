//! Cases, from a file, from `lsga submit` and over HTTP.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{
    Ended, Process, Sandbox, endpoint, files_in, http, shared, signal, wait_for, wait_until,
};

const ORDERS: &str = "pl packer (2)
tr accept  placed -> to_pay to_pack
tr charge  to_pay -> paid
tr decline to_pay -> paid
tr take    to_pack packer -> packing
tr pack    packing -> packed packer
tr join    paid packed -> review
tr small   review -> done
tr large   review -> checked
";
/// Refuses every seventh order, and writes a field that names the label and the case.
const WORKER: &str = r#"#!/bin/sh
while read -r job; do
    id=${job#*\"id\":}; id=${id%%[,\}]*}
    n=${job#*\"n\":}; n=${n%%[,\}]*}
    case $job in
        *\"charge\"*) if [ $((n % 7)) = 0 ]; then reply='"error":"no money"'; else reply="\"data\":{\"paid\":$((n * 2))}"; fi ;;
        *) reply="\"data\":{\"packed\":$((n * 3))}" ;;
    esac
    echo "{\"id\":$id,$reply}"
done
"#;
const ORDERS_CONFIG: &str = "version = 2
[cases]
shared = ['packer']
[actions.charge]
worker = ['./worker.sh']
concurrency = 8
processes = 1
on_failure = 'decline'
[actions.pack]
worker = ['./worker.sh']
concurrency = 2
[actions.small]
when = 'data.packed < 30'
[actions.large]
when = 'data.packed >= 30'
";
const RUN_ORDERS: &str = "run orders.net --config orders.toml --cases orders.jsonl --key n --results results --trace trace --dir run --nodes 3 --json";

fn with_orders(count: u64) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("orders.net", ORDERS);
    sandbox.write("orders.toml", ORDERS_CONFIG);
    sandbox.write("worker.sh", WORKER);
    let order = |n| format!("{{\"n\": {n}, \"paid\": null, \"packed\": null, \"big\": {}}}\n", u64::MAX - n);
    sandbox.write("orders.jsonl", &(1..=count).map(order).collect::<String>());
    sandbox
}

#[track_caller]
fn assert_orders_done(sandbox: &Sandbox, count: u64, summary: &Value) {
    let expected = (1..=count).map(|n| {
        let mut data = json!({"n": n, "paid": n * 2, "packed": n * 3, "big": u64::MAX - n});
        if n % 7 == 0 {
            data["paid"] = Value::Null;
            data["error"] = "no money".into();
        }
        json!({"case": n.to_string(), "state": "done", "marking": {if n < 10 { "done" } else { "checked" }: 1}, "data": data})
    });
    let results = sandbox.lines("results");
    assert_eq!(results.len() as u64, count);
    results.iter().zip(expected).for_each(|(result, expected)| assert_eq!(*result, expected));
    assert_eq!(
        summary["cases"],
        json!({"submitted": count, "done": count, "open": 0, "failed": 0, "cancelled": 0})
    );
    assert_eq!(summary["marking"], json!({"done": 9, "checked": count - 9, "packer": 2}));
    assert_eq!((&summary["outcome"], &summary["firings"]), (&json!("quiescent"), &json!(count * 6)));
    assert!(!sandbox.read("trace").contains("no money"));
}

#[test]
fn a_file_of_cases_forks_joins_shares_a_pool_and_takes_an_error_branch() {
    let sandbox = with_orders(200);
    assert_orders_done(&sandbox, 200, &sandbox.lsga(RUN_ORDERS).json());
    assert_orders_done(&sandbox, 200, &sandbox.lsga(RUN_ORDERS).json());
    sandbox.write("results", "");
    assert_orders_done(&sandbox, 200, &sandbox.lsga("run --dir run --json").json());
    sandbox.write("orders.jsonl", "{\"n\": 201}\n{\"n\": 7, \"other\": 1}\n");
    sandbox.lsga(RUN_ORDERS).fails(2, "orders.jsonl:2");
    sandbox.write("orders.toml", "version = 2\n[cases]\n");
    sandbox.lsga(RUN_ORDERS).fails(2, "shared places [\"packer\"]");
}

/// Kills nodes, and at every fifth kill the coordinator, each time after some more cases are done.
fn run_orders_through_kills(count: u64, kills: u64) -> Sandbox {
    let sandbox = with_orders(count);
    sandbox.write("orders.toml", &ORDERS_CONFIG.replace("[cases]\n", "[cases]\nmax_open = 40\n"));
    // It stays up, so that a run that outpaces the kills still gets them all.
    let start = || sandbox.start(&format!("{RUN_ORDERS} --stay"));
    let mut run = start();
    let mut rng = fastrand::Rng::with_seed(count);
    for kill in 0..kills {
        sandbox.status_when("more cases", |status| {
            status["cases"]["done"].as_u64() >= Some(kill * count / (kills * 2))
        });
        if kill % 5 == 4 {
            drop(run);
            run = start();
        } else {
            let name = format!("n{}", rng.u8(..3));
            let node = wait_for("the node", || run.nodes().get(&name).copied());
            signal(node, Signal::KILL);
            wait_until("its death", || run.nodes().get(&name) != Some(&node));
        }
    }
    drop(run);
    assert_orders_done(&sandbox, count, &sandbox.lsga(RUN_ORDERS).json());
    sandbox
}

#[test]
fn each_case_has_one_right_result_through_kills() {
    run_orders_through_kills(1000, 15);
}

#[track_caller]
pub fn judge_cases(sandbox: &Sandbox, net: &str, shared_places: &str) {
    sandbox.lsga(&format!("convert {net} -o judged.pnml")).ok();
    let mut judge = sandbox.command("python3");
    Ended::of(judge.arg(shared().join("judge/judge")).args([
        "cases",
        "judged.pnml",
        "trace",
        shared_places,
        "results",
    ]))
    .ok();
}

#[test]
#[ignore = "needs the shared judge, and Python"]
fn ten_thousand_cases_go_through_a_hundred_kills() {
    judge_cases(&run_orders_through_kills(10_000, 100), "orders.net", "packer");
}

#[test]
fn a_simulation_runs_a_file_of_cases_and_repeats() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "tr pay placed -> paid\ntr lapse paid -> lapsed\ntr close paid -> closed\n");
    let actions = "[actions.pay]\ncommand = ['touch', 'ran']\n[actions.lapse]\nafter = '2d'\n[actions.close]\nwhen = 'data.kind == \"a\"'\n";
    sandbox.write("run.toml", &format!("version = 2\n[cases]\n{actions}"));
    sandbox.write("cases.csv", "kind\na\nb\n");
    let simulate = "simulate net.net --config run.toml --cases cases.csv --results results --trace trace --seed 1 --json";
    let summary = sandbox.lsga(simulate).json();
    assert_eq!(summary["marking"], json!({"closed": 1, "lapsed": 1}));
    assert!(summary["seconds"].as_f64() > Some(172_799.0) && !sandbox.path("ran").exists());
    assert_eq!(
        sandbox.lines("results")[1],
        json!({"case": "2", "state": "done", "marking": {"lapsed": 1}, "data": {"kind": "b"}})
    );
    let first = sandbox.read("trace");
    sandbox.lsga(simulate).ok();
    assert_eq!(sandbox.read("trace"), first);
}

const APPROVALS: &str = "pl desk (1)
tr file    new desk -> filed logged
tr check   filed -> review desk
tr approve review -> approved
tr expire  review -> expired
";

/// `check` waits while the file `hold` is there, and fails while `broken` is.
fn start_approvals(sandbox: &Sandbox, settings: &str, after: &str) -> Process {
    sandbox.write("net.net", APPROVALS);
    let check = "echo $$ > pid; while [ -e hold ]; do sleep 0.02; done; [ ! -e broken ]";
    sandbox.write(
        "run.toml",
        &format!(
            "version = 2\n[cases]\nshared = ['desk']\n{settings}\n[actions.check]\ncommand = ['sh', '-c', '{check}']
[actions.approve]\nmanual = true\nwhen = 'data.total > 100'\n[actions.expire]\nafter = '{after}'\n"
        ),
    );
    let run =
        sandbox.start("run net.net --config run.toml --dir run --trace trace --ui 0 --log debug --json");
    endpoint(sandbox);
    run
}

#[track_caller]
fn case_when(sandbox: &Sandbox, key: &str, holds: impl Fn(&Value) -> bool) -> Value {
    wait_for(key, || {
        serde_json::from_str(&sandbox.lsga(&format!("cases {key} --json")).stdout).ok().filter(&holds)
    })
}

fn waits_for(case: &Value, kind: &str) -> bool {
    case["waiting"].as_array().is_some_and(|all| all.iter().any(|waiting| waiting["for"] == kind))
}

#[test]
fn one_case_is_found_approved_with_data_and_kept_private() {
    let sandbox = Sandbox::new();
    let run = start_approvals(&sandbox, "", "2d");
    for (key, total) in [("a", 500), ("b", 500), ("small", 5)] {
        sandbox.lsga(&format!("submit --case {key} --data {{\"total\":{total},\"iban\":\"SECRET\"}}")).ok();
    }
    sandbox.lsga("submit --case a --data {\"iban\":\"SECRET\",\"total\":500}").ok();
    sandbox.lsga("submit --case a --data {}").fails(1, "other data");
    let small = case_when(&sandbox, "small", |case| waits_for(case, "guard") && waits_for(case, "timer"));
    assert_eq!(small["marking"], json!({"logged": 1, "review": 1}));
    case_when(&sandbox, "b", |case| waits_for(case, "request"));
    sandbox.lsga("fire approve --case small").fails(1, "not ready");
    sandbox.lsga("fire approve --case nobody").fails(2, "no case");
    sandbox.lsga("fire approve --case b --data {\"by\":\"desk\"} --request r").ok();
    assert_eq!(
        sandbox.lsga("fire approve --case b --data {\"by\":\"desk\"} --request r --json").json()["case"],
        "b"
    );
    let done =
        sandbox.lsga("submit --case b --data {\"total\":500,\"iban\":\"SECRET\"} --wait --json").json();
    let data = json!({"total": 500, "iban": "SECRET", "by": "desk"});
    assert_eq!(
        done,
        json!({"case": "b", "state": "done", "marking": {"approved": 1, "logged": 1}, "data": data})
    );
    assert_eq!(sandbox.lsga("fire approve --json").json()["case"], "a");
    case_when(&sandbox, "a", |case| case["state"] == "done");
    assert_eq!(sandbox.lsga("cases --state open --json").json()["cases"][0]["case"], "small");

    let (url, _) = endpoint(&sandbox);
    for route in ["/api/cases", "/api/cases/a"] {
        assert_eq!(http(&format!("{url}{route}"), &[], None).0, 401);
    }
    let public =
        ["/api/status", "/api/trace", "/metrics"].map(|route| http(&format!("{url}{route}"), &[], None).1);
    let ended = run.interrupt();
    let kept = files_in(&sandbox.path("run/kept-trace"))
        .into_values()
        .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(
        public
            .into_iter()
            .chain(kept)
            .chain([ended.stderr.clone(), sandbox.read("trace")])
            .all(|text| !text.contains("SECRET"))
    );
    assert_eq!(ended.json()["cases"]["open"], 1, "a stop does not wait for the timer");
}

#[test]
fn a_failed_case_is_retried_and_a_cancelled_one_gives_its_shared_tokens_back() {
    let sandbox = Sandbox::new();
    let run = start_approvals(&sandbox, "", "1ms");
    sandbox.write("broken", "");
    let failed = sandbox.lsga("submit --case first --data {\"total\":1} --wait --json");
    assert!(failed.code == Some(4) && failed.stdout.contains("check: sh failed"), "{failed:?}");
    sandbox.lsga("submit --case second --data {\"total\":1}").ok();
    case_when(&sandbox, "second", |case| waits_for(case, "shared-tokens"));
    std::fs::remove_file(sandbox.path("broken")).unwrap();
    assert_eq!(sandbox.lsga("retry --case second").code, Some(1));
    sandbox.lsga("retry check --case first").ok();
    for key in ["first", "second"] {
        case_when(&sandbox, key, |case| case["state"] == "done");
    }
    sandbox.lsga("cancel first").fails(1, "is done");

    sandbox.write("hold", "");
    sandbox.write("pid", "");
    sandbox.lsga("submit --case third --data {\"total\":1}").ok();
    let command = wait_for("the command", || sandbox.read("pid").trim().parse().ok());
    assert_eq!(sandbox.lsga("cancel third --json").json()["state"], "cancelled");
    wait_until("the command to end", || !crate::support::is_alive(command));
    std::fs::remove_file(sandbox.path("hold")).unwrap();

    let unguardable = sandbox.lsga("submit --case fourth --data {} --wait --json");
    assert!(unguardable.code == Some(4) && unguardable.stdout.contains("guard"), "{unguardable:?}");
    let summary = run.interrupt().json();
    assert_eq!(summary["marking"], json!({"desk": 1, "expired": 2, "logged": 3, "review": 1}));
    assert_eq!(summary["cases"], json!({"submitted": 4, "done": 2, "open": 0, "failed": 1, "cancelled": 1}));
    let cancels = sandbox.lines("trace").into_iter().filter(|line| line["cancel"] == "third");
    let changes: Vec<_> = cancels.map(|line| json!([line["removed"], line["returned"]])).collect();
    assert_eq!(changes, [json!([{"filed": 1}, {"desk": 1}]), json!([{"logged": 1}, {}])]);
}

#[test]
fn the_api_takes_cases_within_its_limits_and_forgets_ended_ones() {
    let sandbox = Sandbox::new();
    sandbox.write("hold", "");
    let _run = start_approvals(&sandbox, "max_open = 2\nkeep = '2s'", "1ms");
    let (url, token) = endpoint(&sandbox);
    let call = |route: &str, body: Option<Value>| {
        let body = body.map(|body| body.to_string());
        let (status, text) = http(
            &format!("{url}/api/{route}"),
            &[("Authorization", &format!("Bearer {token}"))],
            body.as_deref(),
        );
        (status, serde_json::from_str::<Value>(&text).unwrap())
    };
    let case = |key: &str| json!({"case": key, "data": {"total": 1, "text": "x".repeat(1 << 20)}});
    assert_eq!(call("cases", Some(json!([case("a/b c"), case("b"), case("c")]))).0, 429);
    assert_eq!(call("cases/b", None).0, 404, "all or none");
    assert_eq!(call("cases?wait=1ms", Some(json!([case("a/b c"), case("b")]))).1[1]["state"], "open");
    assert_eq!([call("cases", Some(case("b"))).0, call("cases", Some(case("c"))).0], [200, 429]);
    let bad = [
        json!({"case": "b"}),
        json!({"case": ""}),
        json!({"data": [1]}),
        json!({"data": {"a": "x".repeat(3 << 20)}}),
    ];
    assert_eq!(bad.map(|body| call("cases", Some(body)).0), [409, 400, 400, 413]);
    std::fs::remove_file(sandbox.path("hold")).unwrap();
    assert_eq!(call("cases/a%2Fb%20c?wait=100s", None).1["data"], case("")["data"]);
    wait_until("the case to be forgotten", || call("cases/b", None).0 == 404);

    // More than may be open, so the file has to wait.
    sandbox.write("more.jsonl", &"{\"total\": 1}\n".repeat(5));
    sandbox.write("hold", "");
    let submit = sandbox.start("submit more.jsonl --json");
    submit.wait_to_say("the rest wait");
    std::fs::remove_file(sandbox.path("hold")).unwrap();
    assert_eq!(submit.wait().json(), json!({"submitted": 5, "new": 5}));
}

#[test]
fn a_run_that_writes_results_forgets_no_case() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "tr step a -> b\ntr tick clock -> clock\npl clock (1)\n");
    let config = "version = 2\n[cases]\nshared = ['clock']\nkeep = '1ms'\n[actions.tick]\ndelay = '100ms'\n";
    sandbox.write("run.toml", config);
    let run = sandbox.start("run net.net --config run.toml --results results --json");
    sandbox.wait_for_firings(1);
    sandbox.lsga("submit --case early --wait").ok();
    // Ended cases are looked at every second.
    sandbox.wait_for_firings(20);
    run.interrupt().ok();
    assert_eq!(
        sandbox.lines("results"),
        [json!({"case": "early", "state": "done", "marking": {"b": 1}, "data": {}})]
    );
}

#[test]
fn a_deadline_outlasts_restarts_and_a_rival_can_win_the_race() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "pl review (2)\ntr approve review -> approved\ntr expire review -> expired\n");
    sandbox
        .write("run.toml", "version = 2\n[actions.approve]\nmanual = true\n[actions.expire]\nafter = '4s'\n");
    let run = sandbox.start("run net.net --config run.toml --dir run --json");
    endpoint(&sandbox);
    sandbox.lsga("fire approve").ok();
    assert_eq!(run.interrupt().json()["marking"], json!({"approved": 1, "review": 1}));
    let summary = wait_for("the deadline", || {
        Some(sandbox.lsga("run --dir run --duration 300ms --json").json())
            .filter(|summary| summary["outcome"] == "quiescent")
    });
    assert_eq!(summary["marking"], json!({"approved": 1, "expired": 1}));
}

#[test]
fn a_timer_starts_again_when_a_token_that_it_needs_is_taken() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "pl p (1)\npl beats (3)\ntr beat p beats -> p\ntr alarm p -> rang\n");
    sandbox.write("run.toml", "version = 2\n[actions.beat]\nafter = '2h'\n[actions.alarm]\nafter = '3h'\n");
    sandbox.lsga("simulate net.net --config run.toml --trace trace").ok();
    let times: Vec<_> =
        sandbox.lines("trace").iter().map(|line| line["time"].as_str().unwrap()[11..16].to_owned()).collect();
    assert_eq!(times, ["02:00", "04:00", "06:00", "09:00"]);
}

#[test]
fn a_failure_branch_works_without_cases_and_never_fires_by_itself() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "pl jobs (4)\ntr work jobs -> done\ntr report jobs -> reported\n");
    let work = "command = ['sh', '-c', 'echo >> tries; [ $(wc -l < tries) -gt 2 ]']\nretries = 1\nbackoff = '1ms'\non_failure = 'report'";
    sandbox.write(
        "run.toml",
        &format!("version = 2\n[actions.work]\n{work}\n[actions.report]\ncommand = ['touch', 'report']\n"),
    );
    let summary = sandbox.lsga("run net.net --config run.toml --trace trace --json").json();
    sandbox.assert_whole("net.net", "trace", &summary);
    assert!(
        summary["marking"] == json!({"done": 3, "reported": 1}) && sandbox.path("report").exists(),
        "{summary}"
    );
    sandbox.lsga("run net.net --config run.toml --strategy prechoice").fails(2, "prechoice");
}

#[test]
fn a_file_run_finishes_the_shared_work_of_its_cases_and_stops_an_endless_clock() {
    let sandbox = Sandbox::new();
    sandbox.write("cases.jsonl", &"{}\n".repeat(5));
    let config =
        "version = 2\n[cases]\nshared = ['outbox', 'sent', 'clock']\n[actions.send]\ndelay = '400ms'\n";
    sandbox.write("run.toml", config);
    let net = "pl a (1)\npl clock (1)\ntr step a -> b outbox\ntr send outbox -> sent\n";
    for (more, outcome) in [("", "quiescent"), ("tr tick clock -> clock\n", "limit")] {
        sandbox.write("net.net", &format!("{net}{more}"));
        for command in ["run", "simulate"] {
            let flags = "--config run.toml --cases cases.jsonl --pace 20ms --json";
            let summary = sandbox.lsga(&format!("{command} net.net {flags}")).json();
            assert_eq!(summary["marking"], json!({"b": 5, "clock": 1, "sent": 5}), "{command}");
            assert_eq!(summary["outcome"], outcome);
        }
    }
}

#[test]
fn a_file_run_does_not_wait_for_a_shared_timer_or_a_person() {
    let sandbox = Sandbox::new();
    sandbox.write("cases.jsonl", "{}\n");
    sandbox
        .write("net.net", "pl a (1)\npl permit (1)\ntr step a permit -> b used\ntr refill used -> permit\n");
    for setting in ["after = '1h'", "manual = true"] {
        let config =
            format!("version = 2\n[cases]\nshared = ['permit', 'used']\n[actions.refill]\n{setting}\n");
        sandbox.write("run.toml", &config);
        let summary = sandbox.lsga("run net.net --config run.toml --cases cases.jsonl --json").json();
        assert_eq!(
            [&summary["outcome"], &summary["marking"]],
            [&json!("limit"), &json!({"b": 1, "used": 1})]
        );
    }
}

#[test]
fn a_bad_file_starts_no_case_and_a_stuck_case_blocks_the_run() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "tr go new -> done\n");
    sandbox.write(
        "run.toml",
        "version = 2\n[cases]\n[actions.go]\nwhen = 'data.id != \"stuck\"'\ncommand = ['touch', 'ran']\n",
    );
    let run = "run net.net --config run.toml --cases cases.csv --key id --results results --json";
    for (text, words) in
        [("id,a\n1,x\n1,y\n", "cases.csv:3"), ("id,a\n1,x\n,y\n", "cases.csv:3"), ("di,a\n1,x\n", "id")]
    {
        sandbox.write("cases.csv", text);
        sandbox.lsga(run).fails(2, words);
    }
    sandbox.write("cases.csv", "id\nfine\nstuck\nfine\n");
    for output in ["cases.csv", "missing/results"] {
        sandbox.lsga(&run.replace("--results results", &format!("--results {output}"))).fails(2, output);
    }
    assert!(!sandbox.path("ran").exists());
    let summary: Value = serde_json::from_str(&sandbox.lsga(run).fails(4, "resumes").stdout).unwrap();
    assert_eq!(summary["outcome"], "blocked");
    assert_eq!(
        sandbox.lines("results").iter().map(|result| &result["state"]).collect::<Vec<_>>(),
        ["done", "open"]
    );
}

#[test]
fn a_deployment_goes_on_with_its_cases_while_the_coordinator_is_away() {
    use crate::deploy::{MEMBERS, start_member};
    let work = "command = ['sh', '-c', 'until [ -e $TMPDIR/go ]; do sleep 0.02; done; echo >> $TMPDIR/sent']";
    let sandbox = crate::restarts::deploy(
        "tr send new -> sent\ntr close sent -> closed\n",
        &format!("version = 2\n[cases]\n[actions.send]\n{work}\nconcurrency = 3\n"),
    );
    let [_east, _west, coordinator] = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.write("cases.jsonl", "{}\n{}\n{}\n");
    endpoint(&sandbox);
    assert_eq!(sandbox.lsga("submit cases.jsonl --json").json(), json!({"submitted": 3, "new": 3}));
    sandbox.status_when("the work", |status| status["held"]["new"] == 3);
    drop(coordinator);
    sandbox.write("go", "");
    wait_until("the work to end", || sandbox.read("sent").len() == 3);
    let _coordinator = start_member(&sandbox, "coordinator");
    endpoint(&sandbox);
    assert_eq!(
        sandbox.lsga("submit cases.jsonl --wait --json").json(),
        json!({"submitted": 3, "new": 0, "done": 3})
    );
    assert_eq!(sandbox.lsga("stop --json").json()["marking"], json!({"closed": 3}));
}
