//! `lsga`, installed away from its checkout.

use std::path::Path;
use std::process::Command;
use std::sync::Mutex;

use crate::support::{Ended, LSGA, Sandbox, repository};

/// Both tests make a binary of one name in one folder.
static BUILDING: Mutex<()> = Mutex::new(());

/// Shares the target folder, but under a profile of its own, so that the binary under test stays as it is.
fn cargo(subcommand: &str, directory: &Path) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .arg(subcommand)
        .arg("--target-dir")
        .arg(Path::new(LSGA).ancestors().nth(2).unwrap())
        .current_dir(directory);
    cargo
}

fn install_and_run(sandbox: &Sandbox, source: &[&str]) {
    let profile = [
        "--profile=install-test",
        "--config=profile.install-test.inherits='dev'",
        "--config=profile.install-test.opt-level=0",
    ];
    let building = BUILDING.lock();
    Ended::of(cargo("install", &sandbox.path("")).args(profile).args(["--root", "installed"]).args(source))
        .ok();
    drop(building);
    let mut lsga = sandbox.command(sandbox.path("installed/bin/lsga"));
    let summary = sandbox
        .spawn(lsga.args("run example:kitchen --nodes 3 --firings 20 --trace trace --json".split(' ')))
        .wait()
        .json();
    sandbox.assert_whole("configs/kitchen.net", "trace", &summary);
}

#[test]
#[ignore = "needs git and the crate registry, and builds for minutes"]
fn it_installs_from_a_git_url() {
    install_and_run(
        &Sandbox::new(),
        &["--locked", "--git", &format!("file://{}", repository().display()), "lsga"],
    );
}

#[test]
#[ignore = "needs the crate registry, and builds for minutes"]
fn it_installs_from_its_packages() {
    let (sandbox, version) = (Sandbox::new(), env!("CARGO_PKG_VERSION"));
    // Installing them is the verification.
    Ended::of(cargo("package", repository()).args(["--workspace", "--no-verify", "--allow-dirty"])).ok();
    let mut source = vec![format!("--path=lsga-{version}")];
    for name in ["lsga", "lsga-net", "lsga-planner", "lsga-node", "lsga-coordinator"] {
        let package =
            Path::new(LSGA).ancestors().nth(2).unwrap().join(format!("package/{name}-{version}.crate"));
        Ended::of(sandbox.command("tar").arg("-xzmf").arg(package)).ok();
        let folder = sandbox.path(&format!("{name}-{version}"));
        source.extend(
            (name != "lsga").then(|| format!("--config=patch.crates-io.{name}.path='{}'", folder.display())),
        );
    }
    install_and_run(&sandbox, &source.iter().map(String::as_str).collect::<Vec<_>>());
}
