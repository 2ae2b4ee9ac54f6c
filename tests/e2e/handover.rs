//! `lsga export`, and runs that go on from its file.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use crate::support::{Sandbox, endpoint, wait_until};

/// Logs its key and attempt, and fails while the file `broken` is there.
const WORK: &str = "command = ['sh', '-c', 'echo $LSGA_KEY $LSGA_ATTEMPT >> log; [ ! -e broken ]']";

fn export_of(sandbox: &Sandbox, directory: &str) -> Value {
    sandbox.lsga(&format!("export --dir {directory} -o state.json")).ok();
    serde_json::from_str(&sandbox.read("state.json")).unwrap()
}

#[test]
fn plain_tokens_and_a_held_action_go_on_in_another_net() {
    let sandbox = Sandbox::new();
    sandbox.write("old.net", "pl work (3)\npl spare (2)\ntr take work -> taken\ntr send taken -> sent\n");
    sandbox.write("run.toml", &format!("[actions.send]\n{WORK}\n"));
    sandbox.write("broken", "");
    sandbox.lsga("run old.net --config run.toml --dir old").fails(4, "resumes it");
    let export = export_of(&sandbox, "old");
    assert_eq!(export["marking"], json!({"work": 0, "spare": 2, "taken": 2, "sent": 0}));
    assert_eq!(sandbox.path("state.json").metadata().unwrap().permissions().mode() & 0o077, 0);
    let key = export["held"][0]["key"].as_str().unwrap();
    assert_eq!(sandbox.read("log"), format!("{key} 1\n"));

    std::fs::remove_file(sandbox.path("broken")).unwrap();
    sandbox.write(
        "new.net",
        "pl work (3)\ntr take work -> taken\ntr send taken -> sent\ntr file sent -> filed\n",
    );
    let run = "run new.net --from state.json --dir new --trace trace --json";
    sandbox.lsga(&format!("{run} --config run.toml")).fails(2, "--move \"spare=NEW\"");
    sandbox.lsga(&format!("{run} --config run.toml --move spar=work")).fails(2, "a place in the export");
    sandbox.lsga(&format!("{run} --move spare=work")).fails(2, "gives it no work");
    let run = format!("{run} --config run.toml --move spare=work");
    assert_eq!(sandbox.lsga(&run).json()["marking"], json!({"filed": 5}));
    let log = sandbox.read("log");
    assert!(log.lines().count() == 6 && log.contains(&format!("{key} 2\n")), "{log}");

    assert_eq!(
        sandbox.lsga("trace --dir new --against new.net --json").json()["marking"],
        json!({"filed": 5})
    );

    assert_eq!(sandbox.lsga(&run).json()["marking"], json!({"filed": 5}), "the same command only resumes");
    assert_eq!(sandbox.lsga("run new.net --dir new --json").json()["firings"], 12);
    assert_eq!(sandbox.read("log"), log);
    sandbox.lsga("run --dir old --from state.json").fails(2, "did not begin with this --from");
}

#[test]
fn the_plan_is_made_for_the_imported_marking() {
    let sandbox = Sandbox::new();
    sandbox.write("old.net", "pl s (1)\ntr fill s -> p q\n");
    sandbox.lsga("run old.net --dir old").ok();
    export_of(&sandbox, "old");
    sandbox.write("new.net", "tr a p -> x\ntr b p q -> y\ntr c q -> z\n");
    assert_eq!(sandbox.lsga("run new.net --json").json()["exact"], true);
    assert_eq!(sandbox.lsga("run new.net --from state.json --json").json()["exact"], false);
}

#[test]
fn a_run_that_is_going_on_or_was_cut_short_is_not_exported() {
    let sandbox = Sandbox::new();
    sandbox.write("net.net", "tr a new -> done\n");
    sandbox.write("run.toml", "version = 2\n[cases]\n");
    let run = sandbox.start("run net.net --config run.toml --dir run");
    endpoint(&sandbox);
    sandbox.lsga("submit --case first --wait").ok();
    sandbox.lsga("export --dir run").fails(1, "`lsga stop`");
    let node = run.nodes()["n0"];
    crate::support::signal(node, rustix::process::Signal::STOP);
    sandbox.lsga("submit --case second").ok();
    drop(run);
    wait_until("the node's end", || !crate::support::is_alive(node));
    sandbox.lsga("export --dir run").fails(2, "in flight");
    sandbox.lsga("export --dir nowhere").fails(2, "not a run's directory");
    sandbox.lsga("export --dir run -o run/run.json").fails(2, "run.json");

    sandbox.write("state.json", r#"{"format": "lsga-export", "version": 3}"#);
    sandbox.lsga("run net.net --from state.json").fails(2, "use a newer lsga");
    sandbox.lsga("run net.net --from run.toml").fails(2, "`lsga export`");
}

const OLD_ORDERS: &str = "pl desk (2)
tr split   new -> left right
tr note    left -> noted
tr seat    right desk -> seated
tr charge  seated -> charged desk
tr approve noted charged -> done
tr expire  noted charged -> expired
";

fn orders_config(after: &str) -> String {
    format!(
        "version = 2\n[cases]\nshared = ['desk']\n[actions.charge]\n{WORK}\n[actions.note]\nmanual = true
[actions.approve]\nmanual = true\n[actions.expire]\nafter = '{after}'\n"
    )
}

#[test]
fn open_cases_keep_their_data_deadlines_keys_and_results() {
    let sandbox = Sandbox::new();
    sandbox.write("old.net", OLD_ORDERS);
    sandbox.write("run.toml", &orders_config("2d"));
    let run = sandbox.start("run old.net --config run.toml --dir old --json");
    endpoint(&sandbox);
    for key in ["ended", "timed", "forked"] {
        sandbox
            .lsga(&format!("submit --case {key} --data {{\"n\":18446744073709551615,\"note\":\"z\"}}"))
            .ok();
    }
    wait_until("three charges", || sandbox.read("log").lines().count() == 3);
    for key in ["ended", "timed"] {
        wait_until("a note", || {
            sandbox.lsga(&format!("fire note --case {key} --data {{\"note\":\"a\"}}")).code == Some(0)
        });
    }
    wait_until("an approval", || sandbox.lsga("fire approve --case ended").code == Some(0));
    sandbox.write("broken", "");
    sandbox.lsga("submit --case failed --wait").fails(4, "");
    let deadline_of = |key: &str| {
        let case = sandbox.lsga(&format!("cases {key} --json")).json();
        case["waiting"].as_array()?.iter().find_map(|waiting| Some(waiting.get("until")?.clone()))
    };
    let deadline = crate::support::wait_for("a deadline", || deadline_of("timed"));
    run.interrupt();
    assert_eq!(sandbox.lsga("cases --dir old --state failed --json").json()["cases"][0]["case"], "failed");
    assert_eq!(
        sandbox.lsga("cases timed --dir old --json").json()["marking"],
        json!({"charged": 1, "noted": 1})
    );
    assert_eq!(export_of(&sandbox, "old")["marking"], json!({"desk": 1}));

    std::fs::remove_file(sandbox.path("broken")).unwrap();
    sandbox.write("new.net", &format!("{OLD_ORDERS}tr archive done -> archived\n"));
    sandbox.lsga("run new.net --from state.json").fails(2, "[cases]");
    let run = sandbox.start(
        "run new.net --config run.toml --from state.json --shards 2 --dir new --trace trace --results results --json",
    );
    endpoint(&sandbox);
    assert_eq!(crate::support::wait_for("a deadline", || deadline_of("timed")), deadline);
    sandbox.lsga("submit --case ended --data {}").fails(1, "other data");
    for command in ["note --case forked", "note --case failed", "approve", "approve", "approve"] {
        wait_until(command, || sandbox.lsga(&format!("fire {command}")).code == Some(0));
    }
    sandbox.status_when("every case", |status| status["cases"]["done"] == 4);
    assert_eq!(run.interrupt().json()["marking"], json!({"archived": 3, "desk": 2}));
    let results = sandbox.lines("results");
    let result = |key, place: &str, note| json!({"case": key, "state": "done", "marking": {place: 1}, "data": {"n": u64::MAX, "note": note}});
    assert_eq!(
        results[..3],
        [result("ended", "done", "a"), result("timed", "archived", "a"), result("forked", "archived", "z")]
    );
    let log = sandbox.read("log");
    let attempts: Vec<_> = log.lines().skip(3).collect();
    assert_eq!(attempts, [attempts[0], &attempts[0].replace(" 1", " 2")]);
    sandbox.lsga("trace --dir new --format perfetto").ok();
}
