//! What each kind of work is told of its case, and how it sets fields.

use std::collections::BTreeMap;
use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::actions::example_program;
use crate::support::{LSGA, Process, Sandbox, files_in, is_alive, repository, wait_for, wait_until};

const RUN: &str = "run n.net --config run.toml --dir run --json";
const FROM_FILE: &str = "--cases cases.jsonl --key k --results results.jsonl";

/// A net of one action, `work`.
fn prepare(sandbox: &Sandbox, action: &str) {
    sandbox.write("n.net", "pl new (1)\ntr work new -> done\n");
    sandbox.write("run.toml", &format!("version = 2\n[cases]\n[actions.work]\nbackoff = '1ms'\n{action}\n"));
}

/// Runs `cases` through one action. Their keys are in the field `k`.
pub fn start(sandbox: &Sandbox, action: &str, cases: &[Value]) -> Process {
    prepare(sandbox, action);
    sandbox.write("cases.jsonl", &cases.iter().map(|case| format!("{case}\n")).collect::<String>());
    let mut command = sandbox.command(LSGA);
    command.env("LSGA_DATA_stale", "inherited").env("LSGA_LOG", "info");
    sandbox.spawn(command.args(RUN.split(' ')).args(FROM_FILE.split(' ')))
}

/// By key.
pub fn results(sandbox: &Sandbox, file: &str) -> BTreeMap<String, Value> {
    sandbox.lines(file).into_iter().map(|line| (line["case"].as_str().unwrap().to_owned(), line)).collect()
}

fn output_files(sandbox: &Sandbox) -> usize {
    let is_output = |path: &&std::path::PathBuf| path.parent().unwrap().ends_with("command-outputs");
    files_in(&sandbox.path("run")).keys().filter(is_output).count()
}

#[test]
fn a_command_gets_the_data_as_text_and_sets_fields() {
    let sandbox = Sandbox::new();
    let script = r#"#!/bin/sh
        [ "$LSGA_CASE" = large ] && exit
        cat > stdin
        printf '%s|' "$LSGA_CASE" "$LSGA_DATA_text" "$LSGA_DATA_n" "${LSGA_DATA_list-none}" "${LSGA_DATA_stale-none}" > seen
        echo '{"n": 2, "new": [true]}' > "$LSGA_OUTPUT""#;
    sandbox.write("work.sh", script);
    let small = json!({"k": "a b", "text": "$(touch x) \"é\"", "n": u64::MAX, "list": [1]});
    let large = json!({"k": "large", "text": "x".repeat(2_000_000)});
    start(&sandbox, "command = ['./work.sh']", &[small.clone(), large.clone()]).wait().ok();
    assert_eq!(sandbox.read("seen"), "a b|$(touch x) \"é\"|18446744073709551615|none|none|");
    assert_eq!(sandbox.lines("stdin"), std::slice::from_ref(&small));
    let results = results(&sandbox, "results.jsonl");
    let expected = json!({"k": "a b", "text": small["text"], "n": 2, "list": [1], "new": [true]});
    assert_eq!(results["a b"]["data"], expected);
    assert!(results["large"]["data"] == large);
    assert_eq!(output_files(&sandbox), 0);
}

#[test]
fn a_bad_result_fails_its_own_case_and_no_log_quotes_data() {
    let sandbox = Sandbox::new();
    let script = r#"#!/bin/sh
        echo "$LSGA_CASE" >> attempts
        case $LSGA_CASE in
            large) printf '{"a":"'; head -c 3000000 /dev/zero | tr '\0' x; echo '"}' ;;
            list) echo '[1]' ;;
        esac > "$LSGA_OUTPUT""#;
    sandbox.write("work.sh", script);
    let cases = ["large", "list", "good"].map(|key| json!({"k": key}));
    let ended =
        start(&sandbox, "command = ['./work.sh']\nretries = 1", &cases).wait().fails(4, "an action failed");
    let mut warnings = ended.stderr.lines().filter(|line| line.contains("an action failed"));
    assert!(warnings.all(|line| line.contains("case=") && !line.contains("refused")), "{ended:?}");
    let attempts = sandbox.read("attempts");
    assert_eq!(["large", "list", "good"].map(|key| attempts.matches(key).count()), [1, 2, 1]);
    let results = results(&sandbox, "results.jsonl");
    assert!(results["large"]["error"].as_str().unwrap().contains("limit"));
    assert!(results["list"]["error"].as_str().unwrap().contains("not a JSON object"));
    assert_eq!(results["good"]["state"], "done");
}

#[test]
fn the_output_file_of_a_killed_node_is_removed_when_it_starts_again() {
    let sandbox = Sandbox::new();
    let script =
        "#!/bin/sh\n[ -e first ] && { ls \"${LSGA_OUTPUT%/*}\" > listing; exit; }\ntouch first; sleep 600";
    sandbox.write("work.sh", script);
    let run = start(&sandbox, "command = ['./work.sh']", &[json!({"k": "a"})]);
    wait_until("the command", || sandbox.path("first").exists());
    crate::support::signal(run.nodes()["n0"], Signal::KILL);
    run.wait().ok();
    assert_eq!(sandbox.read("listing").lines().count(), 1);
}

#[test]
fn a_worker_answers_for_many_cases_at_once() {
    let sandbox = Sandbox::new();
    let script = r#"#!/bin/sh
        while read -r job; do
            id=${job#*:}
            echo "{\"id\":${id%%,*},\"data\":{\"job\":$job}}"
        done"#;
    sandbox.write("work.sh", script);
    let cases: Vec<Value> = (0..300).map(|n| json!({"k": format!("c{n}"), "n": n})).collect();
    start(&sandbox, "worker = ['./work.sh']\nconcurrency = 50\nprocesses = 2", &cases).wait().ok();
    let results = results(&sandbox, "results.jsonl");
    for case in &cases {
        let job = &results[case["k"].as_str().unwrap()]["data"]["job"];
        assert!(job["case"] == case["k"] && job["data"] == *case, "{job}");
    }
}

#[test]
fn cancelling_a_case_kills_its_command_or_its_worker() {
    for kind in ["command", "worker"] {
        let sandbox = Sandbox::new();
        prepare(&sandbox, &format!("{kind} = ['sh', '-c', 'sleep 600 & echo $! > child; wait']"));
        let run = sandbox.start(RUN);
        sandbox.status_when("the run", |status| status["state"] != "starting");
        sandbox.lsga("submit --case a").ok();
        let child = wait_for("the work", || sandbox.read("child").trim().parse().ok());
        sandbox.lsga("cancel a").ok();
        wait_until("the work to end", || !is_alive(child));
        assert_eq!(run.interrupt().json()["cases"]["cancelled"], 1);
    }
}

#[test]
fn a_rust_function_reads_and_sets_typed_data() {
    let sandbox = Sandbox::new();
    sandbox.spawn(&mut sandbox.command(example_program("prices"))).wait().ok();
    let results = results(&sandbox, "prices.jsonl");
    assert_eq!(results["a"]["data"]["total_cents"], 750);
    assert_eq!(results["c"]["data"]["invoice"], "invoice-c");
    assert_eq!(results["b"]["marking"], json!({"rejected": 1}));
    assert_eq!(results["b"]["data"]["error"], "the order is empty");
}

#[test]
#[ignore = "needs Python"]
fn the_python_worker_of_the_manual_works() {
    let sandbox = Sandbox::new();
    let manual = fs::read_to_string(repository().join("docs/configuration.md")).unwrap();
    sandbox.write("price.py", manual.split("```python\n").nth(1).unwrap().split("```").next().unwrap());
    let cases = [json!({"k": "a", "quantity": 2}), json!({"k": "b"})];
    let ended = start(&sandbox, "worker = ['python3', 'price.py']", &cases).wait();
    assert_eq!(ended.code, Some(4), "{ended:?}");
    let results = results(&sandbox, "results.jsonl");
    assert_eq!(results["a"]["data"]["total"], 24);
    assert_eq!(results["b"]["error"], "work: KeyError('quantity')");
}
