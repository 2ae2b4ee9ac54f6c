//! The checkout's own deployment, the test topology.

use std::fs;

use serde_json::Value;

use crate::support::{Sandbox, files_in, repository};

fn read(name: &str) -> String {
    fs::read_to_string(repository().join(name)).unwrap()
}

#[test]
fn the_root_compose_file_is_what_deploy_writes() {
    let sandbox = Sandbox::new();
    sandbox.write("Dockerfile", &read("Dockerfile"));
    let topology = sandbox.read("configs/cluster.toml");
    let command = topology.lines().find_map(|line| line.strip_prefix("#   lsga ")).unwrap();
    sandbox.lsga(command).ok();
    let written = files_in(&sandbox.path("configs/cluster"));
    assert_eq!(written.len(), files_in(&repository().join("configs/cluster")).len());
    for path in written.keys().chain([&sandbox.path("docker-compose.yml")]) {
        let name = path.strip_prefix(sandbox.path("")).unwrap();
        assert!(
            fs::read(repository().join(name)).ok() == fs::read(path).ok(),
            "{name:?} is out of date; run .ci/regenerate"
        );
    }
}

/// Users' volumes depend on each of these, so none may change.
#[test]
fn the_root_compose_file_fits_the_volumes_of_the_first_release() {
    const PLAN: &str = "b14a0c2fc621b2705e722f6768a924b9735fea24fbdbe50996f1ad0465d4346d";
    let compose = read("docker-compose.yml");
    assert!(!compose.lines().any(|line| line.starts_with("name:")), "the project is named by its directory");
    for member in ["baker", "chef", "stove", "pantry", "coordinator"] {
        assert!(compose.contains(&format!("\"{member}-state:/cluster/{member}/state\"")));
        assert!(compose.contains(&format!("\"{member}-credentials:/cluster/{member}/credentials:ro\"")));
    }
    for node in ["baker", "chef", "stove", "pantry"] {
        let file: Value = serde_json::from_str(&read(&format!("configs/cluster/{node}/node.json"))).unwrap();
        assert_eq!(file["spec"]["plan"], PLAN);
    }
}

#[test]
fn the_image_is_built_from_every_crate() {
    let manifest = read("Cargo.toml");
    let members = manifest.lines().find_map(|line| line.strip_prefix("members = ")).unwrap();
    let ignored = read(".dockerignore");
    for member in serde_json::from_str::<Vec<String>>(members).unwrap() {
        assert!(ignored.lines().any(|line| line == format!("!{member}")), "add !{member} to .dockerignore");
    }
}
