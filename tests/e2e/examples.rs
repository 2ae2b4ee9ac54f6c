//! The example jobs, run by the README's own commands.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Ended, Sandbox, files_in, repository, wait_until};

/// The arguments of the README's `lsga` command that begins with these.
fn from_readme(start: &str) -> String {
    let readme = fs::read_to_string(repository().join("README.md")).unwrap();
    let mut commands = readme.lines().filter_map(|line| line.strip_prefix("lsga "));
    let command = commands.find(|command| command.starts_with(start)).expect("the README has the command");
    command.split('#').next().unwrap().to_owned()
}

/// Has the checkout's own examples, in place of those that `lsga examples` writes.
fn checkout() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::remove_dir_all(sandbox.path("configs")).unwrap();
    std::os::unix::fs::symlink(repository().join("configs"), sandbox.path("configs")).unwrap();
    sandbox
}

#[test]
fn files_are_archived_and_a_missing_one_takes_the_error_branch() {
    for sandbox in [Sandbox::new(), checkout()] {
        sandbox.lsga(&from_readme("run configs/files/")).ok();
        let results = sandbox.lines("files.jsonl");
        assert_eq!(results.len(), 6);
        assert_eq!(files_in(&sandbox.path("archive")).len(), 5);
        for result in results {
            let path = result["data"]["path"].as_str().unwrap();
            if path == "missing.net" {
                assert_eq!(result["marking"], json!({"rejected": 1}));
                assert!(result["data"]["error"].as_str().unwrap().contains("no such file"), "{result}");
                continue;
            }
            let original = sandbox.read(&format!("configs/{path}"));
            let unpacked = Ended::of(sandbox.command("gzip").args(["-dc", &format!("archive/{path}.gz")]));
            assert_eq!(unpacked.ok().stdout, original);
            assert_eq!(result["marking"], json!({"archived": 1}));
            assert_eq!(result["data"]["bytes"], original.len());
        }
    }
}

fn run_orders(sandbox: &Sandbox) {
    let run = sandbox.start(&from_readme("run configs/orders/"));
    wait_until("the approval", || sandbox.lsga(&from_readme("fire approve")).code == Some(0));
    run.wait().ok();
    let results = sandbox.lines("orders.jsonl");
    let ends: Value =
        results.iter().map(|result| json!([result["marking"], result["data"]["total"]])).collect();
    let expected = json!([
        [{"shipped": 1}, 15],
        [{"shipped": 1}, 138],
        [{"shipped": 1}, 48],
        [{"refused": 1}, null],
        [{"expired": 1}, 600],
    ]);
    assert_eq!(ends, expected);
    let paper = |field: &str| sandbox.read(results[1]["data"][field].as_str().unwrap());
    assert_eq!(paper("invoice"), "Order 2: please pay 138\n");
    assert_eq!(paper("slip"), "Order 2: 2 x kettle\n");
    assert_eq!(files_in(&sandbox.path("paperwork")).len(), 6);
}

#[test]
fn orders_are_shipped_approved_refused_or_expire() {
    // Both mostly wait for the deadline, so they go on side by side.
    std::thread::scope(|scope| {
        scope.spawn(|| run_orders(&Sandbox::new()));
        scope.spawn(|| run_orders(&checkout()));
    });
}

#[test]
#[ignore = "needs Python"]
fn the_python_worker_prices_the_orders_too() {
    let sandbox = Sandbox::new();
    let config = sandbox.read("configs/orders/run.toml");
    sandbox.write(
        "configs/orders/run.toml",
        &config.replace("command = [\"./step.sh\"]  # or, in Python: ", ""),
    );
    run_orders(&sandbox);
    assert_eq!(sandbox.lines("orders.jsonl")[3]["data"]["error"], "KeyError('piano')");
}
