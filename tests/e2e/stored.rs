//! What users stored with a release opens in every later one. A fixture is never made again: a new format
//! gets one of its own.

use std::fs;

use crate::deploy::{MEMBERS, loopback_addresses, start_member};
use crate::support::{Sandbox, files_in, repository};

fn with_fixture(name: &str) -> Sandbox {
    let (sandbox, fixture) = (Sandbox::new(), repository().join("tests/fixtures").join(name));
    for (path, bytes) in files_in(&fixture) {
        let copy = sandbox.path("").join(path.strip_prefix(&fixture).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).and_then(|()| fs::write(copy, bytes)).unwrap();
    }
    sandbox
}

/// The run was killed with actions under way, after one of its nodes had restarted.
#[test]
fn a_run_in_format_1_resumes_whole() {
    let sandbox = with_fixture("format-1");
    sandbox.lsga("trace trace.jsonl --against net.net").ok();
    let arguments =
        "run net.net --dir run --config config.toml --faults faults.toml --firings 20 --trace trace --json";
    sandbox.assert_whole("net.net", "trace", &sandbox.lsga(arguments).json());
    assert!(
        sandbox.lines("trace").starts_with(&sandbox.lines("trace.jsonl"))
            && sandbox.lines("trace.jsonl").len() > 10
    );
}

#[test]
fn a_bundle_and_a_topology_in_format_1_run() {
    let sandbox = with_fixture("format-1");
    sandbox.lsga("deploy net.net --topology topology.toml --target hosts --binary net.net -o again").ok();
    let addresses = loopback_addresses();
    for file in ["east/node.json", "west/node.json", "coordinator/coordinator.json"]
        .map(|file| format!("bundle/{file}"))
    {
        let moves = ["127.0.0.1:7401", "127.0.0.1:7402", "127.0.0.1:7400"].into_iter().zip(&addresses);
        sandbox.write(&file, &moves.fold(sandbox.read(&file), |text, (old, new)| text.replace(old, new)));
    }
    sandbox.lsga("credentials bundle").ok();
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(10);
}
