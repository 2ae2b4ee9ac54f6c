//! Workers, in runs without cases.

use rustix::process::Signal;
use serde_json::json;

use crate::deploy::{loopback_addresses, write_topology};
use crate::support::{Process, Sandbox, files_in, is_alive, wait_for, wait_until};

/// Runs `jobs` firings of one action, whose worker is a shell script.
fn start(sandbox: &Sandbox, jobs: usize, settings: &str, script: &str) -> Process {
    sandbox.write("n.net", &format!("pl jobs ({jobs})\ntr work jobs -> done\n"));
    sandbox.write("app/work.sh", &format!("#!/bin/sh\n{script}\n"));
    let action = format!("worker = ['./work.sh']\nbackoff = '1ms'\n{settings}");
    sandbox.write("app/run.toml", &format!("version = 2\n[actions.work]\n{action}\n"));
    sandbox.start("run n.net --config app/run.toml --json")
}

#[test]
fn one_process_takes_every_job_and_sees_its_input_end() {
    let sandbox = Sandbox::new();
    let script = "echo started on $LSGA_NODE >&2; tee jobs.jsonl; echo closed > end";
    let ended = start(&sandbox, 500, "concurrency = 50\nprocesses = 1", script).wait();
    assert_eq!(ended.stderr.matches("started on n0").count(), 1, "{ended:?}");
    assert_eq!(ended.json()["marking"], json!({"done": 500}));
    assert_eq!(sandbox.read("end"), "closed\n");
    let jobs = sandbox.lines("jobs.jsonl");
    assert_eq!(jobs.len(), 500);
    let expected = json!({
        "id": 1, "label": "work", "transition": "work", "key": jobs[0]["key"], "attempt": 1, "case": null, "data": {}
    });
    assert_eq!(jobs[0], expected);
}

#[test]
fn a_worker_that_dies_hangs_or_prints_rubbish_is_killed_with_its_group_and_restarted() {
    let sandbox = Sandbox::new();
    let script = r#"
        sleep 600 & echo $! >> children
        read -r job
        case $job in
            *'"attempt":1'*) echo no licence >&2; exit 7 ;;
            *'"attempt":2'*) echo Welcome; wait ;;
            *'"attempt":3'*) wait ;;
            *) echo "$job"; cat ;;
        esac"#;
    let ended = start(&sandbox, 1, "retries = 9\ntimeout = '2s'", script).wait();
    for cause in ["(exit status: 7): no licence", "Welcome", "timed out after 2s"] {
        assert!(ended.stderr.contains(cause), "{cause}: {ended:?}");
    }
    assert_eq!(ended.json()["marking"], json!({"done": 1}));
    let children: Vec<u32> = sandbox.read("children").lines().map(|id| id.parse().unwrap()).collect();
    assert!(children.len() >= 4);
    wait_until("the workers' children to end", || !children.iter().copied().any(is_alive));
}

#[test]
fn a_worker_ends_with_a_killed_run() {
    let sandbox = Sandbox::new();
    let run = start(&sandbox, 1, "", "sleep 600 & echo $! > child; wait");
    let child = wait_for("the worker", || sandbox.read("child").trim().parse().ok());
    run.signal(Signal::KILL);
    wait_until("the worker's child to end", || !is_alive(child));
}

#[test]
fn a_worker_that_cannot_start_blocks_the_run() {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", "version = 2\n[actions.pack]\nworker = ['./absent']\n");
    sandbox.lsga("run example:order --config run.toml").fails(4, "cannot start ./absent");
}

#[test]
fn a_bundle_carries_a_workers_files_as_it_does_a_commands() {
    let sandbox = Sandbox::new();
    write_topology(&sandbox, &loopback_addresses(), "");
    sandbox.write("n.net", "pl p (1)\ntr go p -> q\n");
    sandbox.write("app/work.py", "the worker");
    sandbox.write("app/run.toml", "version = 2\n[actions.go]\nworker = ['python3', 'work.py']\n");
    sandbox.write("binary", "\x7fELF");
    sandbox
        .lsga("deploy n.net --topology topology.toml --config app/run.toml --binary binary --target compose")
        .ok();
    assert!(files_in(&sandbox.path("bundle")).keys().any(|path| path.ends_with("files/work.py")));
    assert!(!sandbox.read("bundle/Dockerfile").contains("scratch"));
    assert!(sandbox.read("bundle/Dockerfile").contains("FROM"));
}
