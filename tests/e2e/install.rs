//! `lsga`, installed away from its checkout.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use crate::support::{Ended, LSGA, Sandbox, repository};

const INNER_CRATES: [&str; 4] = ["lsga-net", "lsga-planner", "lsga-node", "lsga-coordinator"];

/// Both tests make a binary of one name in one folder.
static BUILDING: Mutex<()> = Mutex::new(());

/// A target folder of their own, so that the binary under test stays as it is.
fn target_folder() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("install")
}

fn cargo(subcommand: &str, directory: &Path) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.arg(subcommand).arg("--target-dir").arg(target_folder()).current_dir(directory);
    cargo
}

/// Cargo then reuses each dependency whose version, features and profile match those of the tests' build.
fn copy_built_dependencies() {
    let built = Path::new(LSGA).parent().unwrap();
    let copy = target_folder().join("debug");
    fs::create_dir_all(&copy).unwrap();
    let folders = [".fingerprint", "build", "deps"].map(|folder| built.join(folder));
    Ended::of(Command::new("cp").args(["--archive", "--update", "--reflink=auto"]).args(folders).arg(copy))
        .ok();
}

/// Cargo takes a crate from a git URL for unchanged, even at another commit.
fn forget_own_crates() {
    for entry in fs::read_dir(target_folder().join("debug/.fingerprint")).unwrap() {
        let entry = entry.unwrap();
        if entry.file_name().to_string_lossy().starts_with("lsga-") {
            fs::remove_dir_all(entry.path()).unwrap();
        }
    }
}

fn install_and_run(sandbox: &Sandbox, source: &[&str]) {
    let unoptimised = INNER_CRATES.map(|name| format!("--config=profile.dev.package.{name}.opt-level=0"));
    let building = BUILDING.lock();
    copy_built_dependencies();
    forget_own_crates();
    let mut install = cargo("install", &sandbox.path(""));
    Ended::of(install.args(["--debug", "--root", "installed"]).args(unoptimised).args(source)).ok();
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
    let sandbox = Sandbox::new();
    let version = env!("CARGO_PKG_VERSION");
    // Installing them is the verification.
    Ended::of(cargo("package", repository()).args(["--workspace", "--no-verify", "--allow-dirty"])).ok();
    let mut source = vec![format!("--path=lsga-{version}")];
    let unpack = |name: &str| {
        let package = target_folder().join(format!("package/{name}-{version}.crate"));
        Ended::of(sandbox.command("tar").arg("-xzmf").arg(package)).ok();
        sandbox.path(&format!("{name}-{version}"))
    };
    assert!(!unpack("lsga").join("configs/cluster").exists(), "the generated folders are no examples");
    for name in INNER_CRATES {
        source.push(format!("--config=patch.crates-io.{name}.path='{}'", unpack(name).display()));
    }
    install_and_run(&sandbox, &source.iter().map(String::as_str).collect::<Vec<_>>());
}
