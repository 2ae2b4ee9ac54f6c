//! A node that moves to another host, as `docs/scaling.md` describes.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::compose::{Compose, Images, Project, deploy, docker};
use crate::deploy::{
    MEMBERS, deploy_to_hosts, loopback_addresses, start_member, stop_and_check, write_topology,
};
use crate::support::{Ended, Sandbox};

#[test]
fn a_node_moves_to_the_address_that_a_new_bundle_gives_it() {
    let sandbox = Sandbox::new();
    let mut addresses = loopback_addresses();
    write_topology(&sandbox, &addresses, "keep_trace = 'all'");
    deploy_to_hosts(&sandbox, "example:ring --pace 5ms");
    let [east, _west, _coordinator] = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(10);

    drop(east);
    fs::rename(sandbox.path("bundle/east/state"), sandbox.path("moved")).unwrap();
    addresses[0] = loopback_addresses()[0].clone();
    write_topology(&sandbox, &addresses, "keep_trace = 'all'");
    deploy_to_hosts(&sandbox, "example:ring --pace 5ms --force");
    let east = sandbox.start("node bundle/east --dir moved");
    east.wait_to_say(&addresses[0]);
    sandbox.wait_for_firings(10);
    stop_and_check(&sandbox, "configs/ring.net");
}

const VOLUMES: [&str; 2] = ["state", "credentials"];

/// The name of a node's new container, and the start of its volumes' names. All go when it is dropped.
struct NewHost(String);

impl NewHost {
    fn volume(&self, kind: &str) -> String {
        format!("{}-{kind}", self.0)
    }
}

impl Drop for NewHost {
    fn drop(&mut self) {
        Ended::of(Command::new("docker").args(["rm", "--force", &self.0]));
        Ended::of(Command::new("docker").args(["volume", "rm"]).args(VOLUMES.map(|kind| self.volume(kind))));
    }
}

fn address(container: &str, network: &str) -> String {
    let facts: Value = serde_json::from_str(&docker(&["inspect", container])).unwrap();
    facts[0]["NetworkSettings"]["Networks"][network]["IPAddress"].as_str().unwrap().to_owned()
}

#[test]
#[ignore = "needs Docker and Compose 1.29"]
fn a_node_moves_with_its_volumes_to_a_new_container() {
    let sandbox = Sandbox::new();
    let images = Images::new("shell");
    deploy(&sandbox, &images, &sandbox.path("configs/ring.net"), "--pace 10ms");
    let project = Project::up(&sandbox.path("bundle"), Compose::Standalone, &images);
    project.assert_fires();
    let network = format!("{}_default", project.name);
    let old = project.container("a");
    let old_address = address(&old, &network);

    docker(&["stop", &old]);
    docker(&["rm", &old]);
    let new = NewHost(format!("{}-moved", project.name));
    let mut mounts = Vec::new();
    for kind in VOLUMES {
        let old_volume = format!("{}_a-{kind}", project.name);
        let from = format!("--volume={old_volume}:/from:ro");
        let to = format!("--volume={}:/to", new.volume(kind));
        docker(&[
            "run",
            "--rm",
            "--network=none",
            &from,
            &to,
            &images.stand_in,
            "cp",
            "-a",
            "/from/.",
            "/to",
        ]);
        mounts.push(format!("--volume={}:/cluster/a/{kind}", new.volume(kind)));
    }
    // Docker hands out the lowest free address, so another container takes the old one.
    let squatter = format!("--name={}-squatter", project.name);
    let on_network = format!("--network={network}");
    docker(&["run", "--detach", &squatter, &on_network, &images.stand_in, "sleep", "300"]);
    let start =
        ["run", "--detach", "--name", &new.0, &on_network, "--network-alias=a", &mounts[0], &mounts[1]];
    docker(&[&start[..], &[&images.built, "node", "/cluster/a"]].concat());
    assert_ne!(address(&new.0, &network), old_address);

    // The ring has one token, so it goes round only through the node that moved.
    project.assert_fires();
    let summary = project.lsga("stop --json").json();
    sandbox.write("trace", &project.lsga("trace --format jsonl").ok().stdout);
    sandbox.assert_whole("configs/ring.net", "trace", &summary);
    assert!(Ended::of(Command::new("docker").args(["logs", &new.0])).stderr.contains("fired"));
}
