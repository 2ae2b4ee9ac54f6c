//! Transitions that do real work.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Ended, LSGA, Sandbox, files_in, is_alive, repository, signal, wait_until};

/// Logs its label, key and process, then waits until the file `go` is there.
const WAITER: &str =
    "#!/bin/sh\necho \"$LSGA_LABEL $LSGA_KEY $$\" >> log\nuntil [ -e go ]; do sleep 0.02; done\n";

fn log(sandbox: &Sandbox) -> Vec<Vec<String>> {
    sandbox.read("log").lines().map(|line| line.split(' ').map(str::to_owned).collect()).collect()
}

#[test]
fn concurrent_actions_overlap_even_on_one_node() {
    let sandbox = Sandbox::new();
    sandbox.write("work/wait.sh", WAITER);
    sandbox.write(
        "work/run.toml",
        "[actions.pack]\ncommand = ['./wait.sh']\n[actions.bill]\ncommand = ['./wait.sh']\n",
    );
    let run = sandbox.start("run example:order --nodes 1 --config work/run.toml --trace trace --json");
    wait_until("both actions to have begun", || log(&sandbox).len() == 2);
    sandbox.status_when("their tokens to be held", |status| {
        status["held"] == json!({"to_bill": 1, "to_pack": 1})
    });
    sandbox.write("go", "");
    sandbox.assert_whole("configs/order.net", "trace", &run.wait().json());
    assert_ne!(log(&sandbox)[0][1], log(&sandbox)[1][1], "each firing has its own key");
}

#[test]
fn a_component_runs_one_action_at_a_time_unless_it_is_a_pool() {
    for (setting, at_once) in [("", 1), ("concurrency = 3", 3)] {
        let sandbox = Sandbox::new();
        sandbox.write("jobs.net", "pl jobs (7)\ntr work jobs -> done\n");
        sandbox.write("wait.sh", WAITER);
        sandbox.write("run.toml", &format!("[actions.work]\ncommand = ['./wait.sh']\n{setting}\n"));
        let run = sandbox.start("run jobs.net --config run.toml --json");
        wait_until("the pool to fill", || log(&sandbox).len() >= at_once);
        let status = sandbox.status_when("tokens to be held", |status| status["held"]["jobs"].is_u64());
        assert_eq!((status["held"]["jobs"].as_u64(), log(&sandbox).len()), (Some(at_once as u64), at_once));
        sandbox.write("go", "");
        assert_eq!(run.wait().json()["marking"], json!({"done": 7}));
    }
}

#[test]
fn after_kill_9_an_action_runs_again_with_its_key_and_fires_once() {
    let sandbox = Sandbox::new();
    sandbox.write("wait.sh", WAITER);
    sandbox.write("run.toml", "[actions.pack]\ncommand = ['./wait.sh']\n");
    let run = sandbox.start("run example:order --nodes 1 --config run.toml --dir run --trace trace");
    wait_until("the first attempt", || log(&sandbox).len() == 1);
    signal(run.nodes()["n0"], Signal::KILL);
    wait_until("the attempt after the node's death", || log(&sandbox).len() == 2);
    wait_until("the first command to have ended", || !is_alive(log(&sandbox)[0][2].parse().unwrap()));
    drop(run);
    let run = sandbox.start("run --dir run --json");
    wait_until("the attempt after the run's death", || log(&sandbox).len() == 3);
    sandbox.write("go", "");
    sandbox.assert_whole("configs/order.net", "trace", &run.wait().json());
    assert!(log(&sandbox).iter().all(|attempt| attempt[1] == log(&sandbox)[0][1]));
    assert_eq!(sandbox.lines("trace").iter().filter(|line| line["transition"] == "pack").count(), 1);
}

#[test]
fn a_stop_lets_running_actions_end() {
    let sandbox = Sandbox::new();
    sandbox.write("wait.sh", WAITER);
    sandbox.write("run.toml", "[actions.accept]\ncommand = ['./wait.sh']\n");
    let run = sandbox.start("run example:order --config run.toml --json");
    wait_until("the action", || log(&sandbox).len() == 1);
    run.signal(Signal::INT);
    run.wait_to_say("waiting for the running action accept");
    sandbox.write("go", "");
    assert_eq!(run.wait().json()["marking"], json!({"to_bill": 1, "to_pack": 1}));
}

#[test]
fn a_post_is_retried_with_one_key() {
    let (sandbox, server) = (Sandbox::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let action = format!(
        "post = 'http://{}/bill'\nheaders.X-Shop = 'one'\nretries = 5\nbackoff = '5ms'",
        server.local_addr().unwrap()
    );
    sandbox.write("run.toml", &format!("[actions.bill]\n{action}\n"));
    let requests = std::thread::spawn(move || {
        ["500 Broken", "302 Found", "204 No Content"].map(|answer| {
            let mut connection = BufReader::new(server.accept().unwrap().0);
            let head: Vec<String> = (&mut connection)
                .lines()
                .map(|line| line.unwrap().to_lowercase())
                .take_while(|line| !line.is_empty())
                .collect();
            let mut body =
                vec![
                    0;
                    head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).unwrap()
                ];
            connection.read_exact(&mut body).unwrap();
            write!(
                connection.get_mut(),
                "HTTP/1.1 {answer}\r\nLocation: /moved\r\nContent-Length: 0\r\n\r\n"
            )
            .unwrap();
            (head, serde_json::from_slice::<Value>(&body).unwrap())
        })
    });
    assert_eq!(
        sandbox.lsga("run example:order --config run.toml --json").json()["marking"],
        json!({"done": 1})
    );
    let requests = requests.join().unwrap();
    let key = requests[0].1["key"].as_str().unwrap();
    for (attempt, (head, body)) in (1..).zip(&requests) {
        assert!(
            head[0].starts_with("post /bill ")
                && head.contains(&format!("idempotency-key: {key}"))
                && head.contains(&"x-shop: one".into())
        );
        assert_eq!(
            (&body["label"], &body["key"], &body["attempt"]),
            (&json!("bill"), &json!(key), &json!(attempt))
        );
    }
}

const FAILS_UNTIL_MENDED: &str = "[actions.pack]\ncommand = ['sh', '-c', 'echo try >> log; [ -e mended ] || { echo no tape >&2; exit 3; }']\nretries = 2\nbackoff = '1ms'\n";

#[test]
fn a_run_that_can_only_wait_on_a_failed_action_is_blocked_and_resumes() {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", FAILS_UNTIL_MENDED);
    let ended = sandbox
        .lsga("run example:order --config run.toml --dir run --trace trace --json")
        .fails(4, "no tape");
    let summary: Value = serde_json::from_str(&ended.stdout).unwrap();
    sandbox.assert_whole("configs/order.net", "trace", &summary);
    assert_eq!((&summary["outcome"], &summary["held"]), (&json!("blocked"), &json!({"to_pack": 1})));
    assert_eq!(log(&sandbox).len(), 3);
    sandbox.write("mended", "");
    assert_eq!(sandbox.lsga("run --dir run --json").json()["marking"], json!({"done": 1}));
}

#[test]
fn status_shows_a_failure_and_retry_goes_on() {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", FAILS_UNTIL_MENDED);
    let run = sandbox.start("run example:order --config run.toml --stay");
    run.wait_to_say("blocked");
    assert!(sandbox.lsga("status").ok().stdout.contains("no tape"));
    assert_eq!(sandbox.lsga("retry bill").code, Some(1));
    sandbox.write("mended", "");
    sandbox.lsga("retry pack").ok();
    sandbox.status_when("the end", |status| {
        status["state"] == "quiescent" && status["marking"] == json!({"done": 1})
    });
}

#[test]
fn a_timeout_ends_the_command_and_its_children() {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", "[actions.accept]\ncommand = ['sh', '-c', 'sleep 600 & echo $! > child; wait']\ntimeout = '2s'\nretries = 100\n");
    let run = sandbox.start("run example:order --config run.toml");
    let child = crate::support::wait_for("the child", || sandbox.read("child").trim().parse().ok());
    run.wait_to_say("timed out");
    wait_until("the child to end", || !is_alive(child));
    assert!(run.interrupt().ok().stdout.contains("Held by actions that have not ended: placed"));
}

#[test]
fn names_reach_a_command_as_text_and_never_through_a_shell() {
    let sandbox = Sandbox::new();
    let label = "$(touch hit); `touch hit` \"x\" > hit";
    sandbox.write("sly.net", &format!("pl p (1)\ntr {{a b}} : {{{label}}} p ->\n"));
    sandbox.write(
        "run.toml",
        &format!("[actions.'{label}']\ncommand = ['printenv', 'LSGA_LABEL', 'LSGA_TRANSITION']\n"),
    );
    let ended = sandbox.lsga("run sly.net --config run.toml --json").ok();
    assert!(ended.stderr.contains(&format!("{label}\na b\n")) && !sandbox.path("hit").exists(), "{ended:?}");
    assert_eq!(ended.json()["firings"], 1);
}

#[test]
fn a_bad_configuration_is_refused_at_its_line() {
    let sandbox = Sandbox::new();
    let cases = [
        ("[actions.pakc]\ndelay = '1s'", "run.toml:2", "did you mean \"pack\""),
        ("[actions.pack]\ncomand = ['x']", "run.toml:3", "command"),
        ("[actions.pack]\ncommand = 'make all'", "run.toml:3", "no shell"),
        ("[actions.pack]\ncommand = ['x']\ndelay = '1s'", "run.toml:2", "only one of"),
        ("[actions.pack]\npost = 'file:///x'", "run.toml:3", "http://"),
        ("[actions.pack]", "run.toml:2", "needs a `command`"),
        ("[actions.pack]\nconcurrency = 0", "run.toml:3", "from 1"),
    ];
    for (text, place, words) in cases {
        sandbox.write("run.toml", &format!("\u{feff}version = 1\r\n{text}\n"));
        let ended = sandbox.lsga("run example:order --config run.toml").fails(2, place);
        assert!(ended.stderr.contains(words), "{ended:?}");
    }
    sandbox.write("run.toml", "[actions.pack]\nfunction = true\n");
    sandbox.lsga("run example:order --config run.toml").fails(4, "binds none");
}

#[test]
fn the_release_example_packs_files_and_waits_for_approval() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run configs/release/release.net --config configs/release/run.toml --json");
    run.wait_to_say("waiting for a manual action");
    sandbox.lsga("fire approve").ok();
    assert_eq!(run.wait().json()["marking"], json!({"published": 1}));
    let is_release = |path: &&PathBuf| path.file_name().unwrap().to_string_lossy().starts_with("release-");
    assert_eq!(files_in(&sandbox.path("release-work")).keys().filter(is_release).count(), 1);
}

/// `cargo test` builds the examples, unless it is told to build one test alone.
pub fn example_program(name: &str) -> PathBuf {
    let program = Path::new(LSGA).with_file_name("examples").join(name);
    if !program.exists() {
        Ended::of(
            std::process::Command::new(env!("CARGO"))
                .args(["build", "--example", name])
                .current_dir(repository()),
        )
        .ok();
    }
    program
}

#[test]
fn a_rust_program_runs_its_own_functions_in_its_nodes() {
    let sandbox = Sandbox::new();
    let ended = sandbox.spawn(&mut sandbox.command(example_program("receipts"))).wait().ok();
    assert!(
        ended.stdout.contains("Final marking: done") && ended.stderr.contains("packed on n"),
        "{ended:?}"
    );
    assert_eq!(
        files_in(&sandbox.path("")).values().filter(|bytes| *bytes == b"one order, paid\n").count(),
        1
    );
}
