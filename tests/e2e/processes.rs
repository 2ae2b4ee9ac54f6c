//! What a command starts, and the limits that it runs under.

use rustix::process::Signal;
use serde_json::json;

use crate::deploy::{deploy_to_hosts, loopback_addresses, start_member, write_topology};
use crate::support::{LSGA, Sandbox, is_alive, signal, wait_for, wait_until};

/// Its child closes all that it inherited, and ignores the signals that can be ignored.
const PARENT: &str = "[actions.pack]\ncommand = ['sh', '-c', \
    'trap \"\" TERM HUP IO; sleep 300 <&- >&- 2>&- & echo $! >> \"$TMPDIR/children\"; wait']\n";

fn nth_child(sandbox: &Sandbox, index: usize) -> u32 {
    wait_for("a command's child", || sandbox.read("children").lines().nth(index)?.parse().ok())
}

#[cfg(target_os = "linux")]
#[test]
fn a_commands_children_die_with_the_node_the_run_or_both() {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", PARENT);
    let run = sandbox.start("run example:order --nodes 1 --config run.toml --dir run");
    let first = nth_child(&sandbox, 0);
    signal(run.nodes()["n0"], Signal::KILL);
    let second = nth_child(&sandbox, 1);
    assert!(!is_alive(first), "it runs beside the retry");
    drop(run);
    wait_until("the child to die with the run", || !is_alive(second));

    let run = sandbox.start("run --dir run");
    let third = nth_child(&sandbox, 2);
    run.signal(Signal::STOP);
    signal(run.nodes()["n0"], Signal::KILL);
    drop(run);
    wait_until("the child to die with both", || !is_alive(third));
}

#[cfg(target_os = "linux")]
#[test]
fn a_commands_children_die_with_a_deployed_node() {
    let sandbox = Sandbox::new();
    sandbox.write("run.toml", PARENT);
    write_topology(&sandbox, &loopback_addresses(), "");
    deploy_to_hosts(&sandbox, "example:order --config run.toml");
    let members = ["east", "west", "coordinator"].map(|name| start_member(&sandbox, name));
    let child = nth_child(&sandbox, 0);
    drop(members);
    wait_until("the child to die", || !is_alive(child));
}

#[cfg(target_os = "linux")]
#[test]
fn what_a_command_leaves_behind_dies_if_it_failed_and_goes_on_if_it_succeeded() {
    let sandbox = Sandbox::new();
    let script = "(until [ -e go ]; do sleep 0.02; done; echo $LSGA_ATTEMPT >> survivors) & \
        echo $! >> children; [ $LSGA_ATTEMPT = 2 ]";
    sandbox.write("run.toml", &format!("[actions.pack]\ncommand = ['sh', '-c', '{script}']\nretries = 1\n"));
    sandbox.lsga("run example:order --config run.toml").ok();
    let children = [0, 1].map(|index| nth_child(&sandbox, index));
    sandbox.write("go", "");
    wait_until("both to end", || !children.into_iter().any(is_alive));
    assert_eq!(sandbox.read("survivors"), "2\n");
}

/// Forty commands that note their limit, and end only when all have begun.
fn write_pool(sandbox: &Sandbox) {
    sandbox.write("jobs.net", "pl jobs (40)\ntr work jobs -> done\ntr ship done -> shipped\n");
    let script = "cd $TMPDIR; ulimit -Sn >> limits; until [ $(wc -l < limits) -ge 40 ]; do sleep 0.2; done";
    sandbox.write(
        "run.toml",
        &format!("[actions.work]\ncommand = ['sh', '-c', '{script}']\nconcurrency = 40\n"),
    );
}

fn start_with_limit(sandbox: &Sandbox, limit: &str, arguments: &str) -> crate::support::Process {
    sandbox.spawn(sandbox.command("sh").args([
        "-c",
        &format!("ulimit {limit}; exec \"$0\" {arguments}"),
        LSGA,
    ]))
}

#[test]
fn every_node_raises_its_file_limit_and_no_command_inherits_that() {
    let local = Sandbox::new();
    write_pool(&local);
    start_with_limit(&local, "-Sn 64", "run jobs.net --config run.toml").wait().ok();
    assert_eq!(local.read("limits"), "64\n".repeat(40));

    let deployed = Sandbox::new();
    write_pool(&deployed);
    write_topology(&deployed, &loopback_addresses(), "");
    deploy_to_hosts(&deployed, "jobs.net --config run.toml");
    let _members = ["node bundle/east", "node bundle/west", "coordinator bundle/coordinator"]
        .map(|member| start_with_limit(&deployed, "-Sn 64", member));
    deployed.status_when("all jobs", |status| status["marking"] == json!({"shipped": 40}));
    assert_eq!(deployed.read("limits"), "64\n".repeat(40));
}

#[test]
fn commands_past_a_hard_file_limit_wait_their_turn() {
    let sandbox = Sandbox::new();
    sandbox.write("jobs.net", "pl jobs (60)\ntr work jobs -> done\n");
    sandbox.write("run.toml", "[actions.work]\ncommand = ['sleep', '0.1']\nconcurrency = 60\n");
    let summary = start_with_limit(&sandbox, "-n 128", "run jobs.net --config run.toml --json").wait().json();
    assert_eq!(summary["marking"], json!({"done": 60}));
}
