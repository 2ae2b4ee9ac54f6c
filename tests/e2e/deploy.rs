//! Bundles, and deployments whose members are started one by one from their folders.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use rustix::process::Signal;
use serde_json::json;

use crate::actions::example_program;
use crate::support::{Ended, Process, Sandbox, files_in, unique};

pub const MEMBERS: [&str; 3] = ["east", "west", "coordinator"];

/// Each test has loopback addresses of its own, so that fixed ports cannot clash.
pub fn loopback_addresses() -> [String; 3] {
    let process = std::process::id();
    let test = unique();
    [1, 2, 3].map(|member| {
        format!("127.{}.{}.{}:{}", 1 + process / 250 % 250, process % 250, member, 10_000 + test % 20_000)
    })
}

pub fn write_topology(sandbox: &Sandbox, [east, west, coordinator]: &[String; 3], settings: &str) {
    let nodes =
        format!("[[node]]\nname = 'east'\naddress = '{east}'\n[[node]]\nname = 'west'\naddress = '{west}'\n");
    sandbox.write(
        "topology.toml",
        &format!("{settings}\n[coordinator]\naddress = '{coordinator}'\nui = '127.0.0.1:0'\n{nodes}"),
    );
}

pub fn deploy_to_hosts(sandbox: &Sandbox, arguments: &str) {
    sandbox
        .lsga(&format!("deploy {arguments} --topology topology.toml --target hosts --binary topology.toml"))
        .ok();
}

pub fn start_member(sandbox: &Sandbox, name: &str) -> Process {
    sandbox.start(&format!("{} bundle/{name}", if name == "coordinator" { name } else { "node" }))
}

pub fn stop_and_check(sandbox: &Sandbox, net: &str) {
    let summary = sandbox.lsga("stop --json").json();
    sandbox.lsga("trace -o trace.jsonl").ok();
    sandbox.assert_whole(net, "trace.jsonl", &summary);
}

#[test]
fn a_hosts_bundle_runs_from_its_folders_through_crashes_of_each_member() {
    let sandbox = Sandbox::new();
    write_topology(&sandbox, &loopback_addresses(), "keep_trace = 'all'");
    deploy_to_hosts(&sandbox, "example:kitchen --pace 5ms");
    let keys: Vec<_> = files_in(&sandbox.path("bundle"))
        .into_iter()
        .filter(|(_, bytes)| bytes.starts_with(b"-----BEGIN PRIVATE"))
        .collect();
    assert_eq!(keys.len(), 3);
    assert!(keys.iter().all(|(path, _)| path.metadata().unwrap().permissions().mode() & 0o777 == 0o600));
    assert!(
        sandbox
            .read("bundle/east/lsga-kitchen-east.service")
            .contains("ExecStart=/usr/local/bin/lsga node /opt/lsga/kitchen/east")
    );

    let mut members = BTreeMap::from(["west", "east"].map(|name| (name, start_member(&sandbox, name))));
    members["west"].wait_to_say("fired");
    members.insert("coordinator", start_member(&sandbox, "coordinator"));
    for name in MEMBERS {
        sandbox.wait_for_firings(10);
        members.remove(name);
        members.insert(name, start_member(&sandbox, name));
    }
    sandbox.wait_for_firings(10);
    sandbox.write("kill.toml", "[[fault]]\nkind = 'kill'\nnodes = ['east']\n");
    sandbox.lsga("inject kill.toml").fails(1, "does not allow faults");
    crate::support::wait_until("a sign of life", || {
        sandbox.lsga("health --dir bundle/east/state").code == Some(0)
    });
    sandbox.lsga("health --dir bundle").fails(1, "nothing has run");
    stop_and_check(&sandbox, "configs/kitchen.net");

    for member in std::mem::take(&mut members).into_values() {
        member.signal(Signal::TERM);
        assert!(!member.wait().ok().stderr.contains("PRIVATE"));
    }
    sandbox.lsga("credentials bundle --renew").ok();
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.status_when("the stop to have lasted", |status| status["state"] == "stopped");
    sandbox.lsga("resume").ok();
    sandbox.wait_for_firings(10);
    stop_and_check(&sandbox, "configs/kitchen.net");
}

#[test]
#[ignore = "needs IPv6 on the loopback"]
fn members_speak_ipv6() {
    let sandbox = Sandbox::new();
    let sockets = MEMBERS.map(|_| std::net::UdpSocket::bind("[::1]:0").unwrap());
    write_topology(&sandbox, &sockets.map(|socket| socket.local_addr().unwrap().to_string()), "");
    deploy_to_hosts(&sandbox, "example:ring --pace 5ms");
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(10);
    stop_and_check(&sandbox, "configs/ring.net");
}

#[test]
fn scripts_work_where_the_topology_allows_them_and_a_wiped_node_is_caught_by_its_peer() {
    let sandbox = Sandbox::new();
    write_topology(&sandbox, &loopback_addresses(), "allow_faults = true");
    deploy_to_hosts(&sandbox, "example:ring --pace 5ms");
    let [east, _west, coordinator] = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(10);
    sandbox.write("kill.toml", "[[fault]]\nkind = 'kill'\nnodes = ['east']\n");
    sandbox.lsga("inject kill.toml").ok();
    assert_eq!(east.wait().code, Some(137));
    drop(coordinator);
    fs::remove_dir_all(sandbox.path("bundle/east/state")).unwrap();
    start_member(&sandbox, "east").wait().fails(4, "was wiped or replaced: another node");
}

#[test]
fn a_bundle_carries_commands_and_a_rust_program_can_be_its_binary() {
    let sandbox = Sandbox::new();
    write_topology(&sandbox, &loopback_addresses(), "");
    sandbox.write("work/tools/ship.sh", "#!/bin/sh\ncat \"$1\"\n");
    sandbox.write("work/note.txt", "shipped from the bundle\n");
    sandbox.write("work/run.toml", "[actions.ship]\ncommand = ['./tools/ship.sh', 'note.txt']\n");
    let deploy = "deploy example:order --topology topology.toml --target hosts --config work/run.toml";
    sandbox.spawn(sandbox.command(example_program("receipts")).args(deploy.split(' '))).wait().ok();
    fs::remove_dir_all(sandbox.path("work")).unwrap();
    let start = |kind: &str, name: &str| {
        sandbox.spawn(sandbox.command(sandbox.path("bundle/lsga")).args([kind, &format!("bundle/{name}")]))
    };
    let members = [start("node", "east"), start("node", "west"), start("coordinator", "coordinator")];
    sandbox.status_when("the end", |status| status["marking"] == json!({"done": 1}));
    let output: String = members.iter().map(|member| member.stdout() + &member.stderr()).collect();
    assert!(output.contains("shipped from the bundle") && output.contains("packed on"), "{output}");
}

#[test]
fn pins_are_kept_or_refused_with_the_shared_place_and_a_way_out() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "topology.toml",
        "[[node]]\nname = 'left'\npin = ['ada_*']\n[[node]]\nname = 'right'\npin = ['bo_eats']\n",
    );
    let deploy = "deploy example:philosophers --topology topology.toml --from-source -o .";
    sandbox.write("Dockerfile", "");
    let refusal = sandbox.lsga(deploy).fails(2, "topology.toml:6").stderr;
    assert!(
        refusal.contains("share the place fork2") && refusal.contains("--strategy busy-wait"),
        "{refusal}"
    );
    assert!(!sandbox.path("cluster").exists());
    sandbox.lsga(&format!("{deploy} --strategy busy-wait")).ok();
    let left = sandbox.read("cluster/left/node.json");
    let right = sandbox.read("cluster/right/node.json");
    assert!(
        left.contains("ada_eats")
            && left.contains("ada_rests")
            && right.contains("bo_eats")
            && !left.contains("bo_eats")
    );
    sandbox.lsga(&format!("{deploy} --strategy prechoice")).fails(2, "--force");
}

#[test]
fn a_bad_topology_is_refused_at_its_line() {
    let sandbox = Sandbox::new();
    let cases = [
        ("name = 'a'\nadress = 'x'", "t.toml:3", "address"),
        ("name = 'a'\npin = ['a_to_d']", "t.toml:3", "did you mean"),
        ("name = 'Big Box'", "t.toml:2", "host name"),
        ("name = 'a'\n[[node]]\nname = 'a'", "t.toml:4", "taken"),
        ("name = 'a'\naddress = 'x:port'", "t.toml:3", "not an address"),
        ("name = 'a'", "t.toml:2", "needs an `address`"),
    ];
    for (text, place, words) in cases {
        sandbox.write("t.toml", &format!("[[node]]\n{text}\n"));
        let ended = sandbox.lsga("deploy example:ring --topology t.toml --target hosts").fails(2, place);
        assert!(ended.stderr.contains(words), "{ended:?}");
    }
}

#[test]
#[ignore = "needs Python, with kubernetes-validate"]
fn the_kubernetes_files_pass_strict_validation() {
    let sandbox = Sandbox::new();
    sandbox.lsga("deploy example:kitchen --topology configs/cluster.toml --target kubernetes").ok();
    let validate = |file: &str| Ended::of(sandbox.command("kubernetes-validate").args(["--strict", file]));
    for (file, kind) in [("cluster", "statefulset/"), ("secrets", "secret/")] {
        let output = validate(&format!("bundle/kubernetes/{file}.yaml")).ok().stdout.to_lowercase();
        assert_eq!(
            output.lines().filter(|line| line.contains("passed") && line.contains(kind)).count(),
            5,
            "{output}"
        );
    }
    assert!(
        !files_in(&sandbox.path("bundle/cluster")).values().any(|bytes| bytes.starts_with(b"-----BEGIN"))
    );
    sandbox.write(
        "wrong.yaml",
        &sandbox.read("bundle/kubernetes/cluster.yaml").replace("livenessProbe", "lifeProbe"),
    );
    assert_ne!(validate("wrong.yaml").code, Some(0), "the validator can fail");
}
