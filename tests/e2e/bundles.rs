//! What `lsga deploy` writes, and what it must leave alone.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::Value;

use crate::deploy::{deploy_to_hosts, loopback_addresses, write_topology};
use crate::support::{Sandbox, files_in};

const INPUTS: [&str; 5] = ["in/net.net", "in/topology.toml", "in/run.toml", "in/data.txt", "in/binary"];

fn with_inputs() -> Sandbox {
    let sandbox = Sandbox::new();
    write_topology(&sandbox, &loopback_addresses(), "");
    sandbox.write("in/net.net", "pl p (1)\ntr go p -> q\n");
    sandbox.write("in/topology.toml", &sandbox.read("topology.toml"));
    sandbox.write("in/run.toml", "[actions.go]\ncommand = ['cat', 'data.txt']\n");
    sandbox.write("in/data.txt", "data");
    sandbox.write("in/binary", "\x7fELF");
    sandbox
}

fn deploy_command(flags: &str) -> String {
    format!("deploy in/net.net --topology in/topology.toml --config in/run.toml --binary in/binary {flags}")
}

#[test]
fn no_input_is_written_over_by_any_spelling_or_link() {
    let outputs = [
        ("hosts", "east/node.json"),
        ("hosts", "west/credentials/run-id"),
        ("compose", "docker-compose.yml.new"),
        ("kubernetes", "kubernetes/secrets.yaml"),
    ];
    for input in INPUTS {
        for (index, (target, output)) in outputs.into_iter().enumerate() {
            let sandbox = with_inputs();
            let output = sandbox.path("out").join(output);
            let input = sandbox.path(input);
            fs::create_dir_all(output.parent().unwrap()).unwrap();
            symlink("out", sandbox.path("link")).unwrap();
            if index % 2 == 0 {
                fs::rename(&input, &output).unwrap();
                symlink(&output, &input).unwrap();
            } else {
                fs::hard_link(&input, &output).unwrap();
            }
            let before = files_in(&sandbox.path("out"));
            for spelling in ["out", "link/.", "missing/../out"] {
                let command = deploy_command(&format!("--target {target} --force -o {spelling}"));
                sandbox.lsga(&command).fails(2, "is an input");
            }
            assert_eq!(files_in(&sandbox.path("out")), before);
        }
    }
}

#[test]
fn a_bundles_own_binary_can_deploy_it_again() {
    let sandbox = with_inputs();
    let command = deploy_command("--target hosts --force");
    sandbox.lsga(&command).ok();
    let before = files_in(&sandbox.path("bundle"));
    sandbox.lsga(&command.replace("in/binary", "bundle/lsga")).ok();
    assert_eq!(files_in(&sandbox.path("bundle")), before);
}

#[test]
fn a_unit_has_a_file_limit_and_leaves_no_process_behind() {
    let sandbox = Sandbox::new();
    write_topology(&sandbox, &loopback_addresses(), "");
    deploy_to_hosts(&sandbox, "example:ring");
    let unit = sandbox.read("bundle/east/lsga-ring-east.service");
    for setting in ["LimitNOFILE=524288", "KillMode=mixed", "Restart=always", "RestartPreventExitStatus=2 4"]
    {
        assert!(unit.lines().any(|line| line == setting), "{setting}");
    }
}

#[test]
fn a_pod_is_replaced_when_its_bundle_or_its_keys_change_and_only_then() {
    let sandbox = with_inputs();
    let manifests = || {
        sandbox.lsga(&deploy_command("--target kubernetes --image fixed --force")).ok();
        sandbox.read("bundle/kubernetes/cluster.yaml")
    };
    let first = manifests();
    assert_eq!(first.matches("\n  podManagementPolicy: Parallel\n").count(), 3);
    assert_eq!(manifests(), first);
    sandbox.write("in/data.txt", "corrected");
    let second = manifests();
    assert_ne!(second, first);
    fs::remove_dir_all(sandbox.path("bundle/credentials/east")).unwrap();
    assert_ne!(manifests(), second);
}

#[test]
fn a_pods_dashboard_is_on_its_loopback_unless_the_topology_opens_it() {
    let sandbox = with_inputs();
    for (setting, expected) in [("", "127.0.0.1:7480"), ("ui = '0.0.0.0:7480'", "[::]:7480")] {
        sandbox.write("in/topology.toml", &format!("[coordinator]\n{setting}\n[[node]]\nname = 'a'\n"));
        sandbox.lsga(&deploy_command("--target kubernetes --force")).ok();
        let file = sandbox.read("bundle/cluster/coordinator/coordinator.json");
        assert_eq!(serde_json::from_str::<Value>(&file).unwrap()["ui"], expected);
    }
}

#[test]
fn a_pods_first_step_gives_it_a_key_that_no_group_can_read() {
    let sandbox = with_inputs();
    sandbox.lsga(&deploy_command("--target kubernetes")).ok();
    fs::rename(sandbox.path("bundle/credentials/east"), sandbox.path("secret")).unwrap();
    let secret = files_in(&sandbox.path("secret"));
    for path in secret.keys() {
        fs::set_permissions(path, fs::Permissions::from_mode(0o440)).unwrap();
    }
    let manifests = sandbox.read("bundle/kubernetes/cluster.yaml");
    let arguments = manifests.lines().find_map(|line| line.trim().strip_prefix("args: ")).unwrap();
    let arguments: Vec<String> = serde_json::from_str(arguments).unwrap();
    sandbox.lsga(&arguments.join(" ").replace(" /", " ./")).ok();

    let copies = files_in(&sandbox.path("cluster/east/credentials"));
    assert!(copies.values().eq(secret.values()));
    let (key, _) = copies.iter().find(|(_, bytes)| bytes.starts_with(b"-----BEGIN PRIVATE")).unwrap();
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}
