//! Compose projects for tests. The base images are stand-ins that are imported from this machine's own files.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::{Ended, LSGA, Sandbox, repository, unique, wait_for};

#[track_caller]
pub fn docker(arguments: &[&str]) -> String {
    Ended::of(Command::new("docker").args(arguments)).ok().stdout.trim().to_owned()
}

/// Compose 1.29 is the program `docker-compose`, and later versions are Docker's plugin.
#[derive(Debug, Clone, Copy)]
pub enum Compose {
    Standalone,
    Plugin,
}

impl Compose {
    fn command(self) -> Command {
        match self {
            Self::Standalone => Command::new("docker-compose"),
            Self::Plugin => {
                let mut docker = Command::new("docker");
                docker.arg("compose");
                docker
            }
        }
    }

    /// Where `docker-compose` is the plugin by another name, 1.29 would go untested.
    fn assert_version(self) {
        let version = Ended::of(self.command().args(["version", "--short"])).ok().stdout;
        assert_eq!(version.starts_with("1."), matches!(self, Self::Standalone), "{self:?} is {version}");
    }
}

fn unique_name() -> String {
    format!("lsga-test-{}-{}", std::process::id(), unique())
}

/// A stand-in base image, and the name for what is built on it. All are removed when it is dropped.
pub struct Images {
    pub stand_in: String,
    pub built: String,
}

impl Images {
    /// `kind` is `rust` or `shell`.
    pub fn new(kind: &str) -> Self {
        let built = unique_name();
        let images = Self { stand_in: format!("{built}-stand-in"), built };
        let script = repository().join("tests/tools/stand-in.sh");
        Ended::of(Command::new(script).args([kind, &images.stand_in])).ok();
        images
    }
}

impl Drop for Images {
    fn drop(&mut self) {
        // The build stage is an untagged child of the stand-in, and would keep it from going.
        let label = format!("--filter=label=lsga-test={}", self.stand_in);
        let stages = Ended::of(Command::new("docker").args(["images", "--quiet", &label])).stdout;
        let mut remove = Command::new("docker");
        Ended::of(remove.args(["rmi", "--force", &self.built]).args(stages.lines()).arg(&self.stand_in));
    }
}

/// A running Compose project, which is removed with its volumes when it is dropped.
pub struct Project<'a> {
    pub name: String,
    directory: PathBuf,
    version: Compose,
    pub images: &'a Images,
}

impl<'a> Project<'a> {
    /// Builds the image too, unless it exists.
    pub fn up(directory: &Path, version: Compose, images: &'a Images) -> Self {
        version.assert_version();
        let project = Self { name: unique_name(), directory: directory.to_owned(), version, images };
        project.compose("up --detach");
        project
    }

    fn try_compose(&self, arguments: &str) -> Ended {
        let mut compose = self.version.command();
        compose.args(["--project-name", &self.name]).args(arguments.split(' '));
        compose.env("LSGA_BUILD_IMAGE", &self.images.stand_in);
        compose.env("LSGA_IMAGE", &self.images.built);
        compose.env("LSGA_UI_PORT", "0");
        Ended::of(compose.current_dir(&self.directory))
    }

    #[track_caller]
    pub fn compose(&self, arguments: &str) -> String {
        self.try_compose(arguments).ok().stdout
    }

    pub fn container(&self, service: &str) -> String {
        let labels = [format!("project={}", self.name), format!("service={service}")]
            .map(|label| format!("--filter=label=com.docker.compose.{label}"));
        docker(&["ps", "--all", "--quiet", &labels[0], &labels[1]])
    }

    pub fn inspect(&self, service: &str) -> Value {
        serde_json::from_str::<Value>(&docker(&["inspect", &self.container(service)])).unwrap()[0].take()
    }

    pub fn lsga(&self, arguments: &str) -> Ended {
        Ended::of(
            Command::new("docker")
                .args(["exec", &self.container("coordinator"), "lsga"])
                .args(arguments.split(' ')),
        )
    }

    #[track_caller]
    pub fn status_when(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || serde_json::from_str(&self.lsga("status --json").stdout).ok().filter(&holds))
    }

    /// The merged trace moves only while every node reports.
    #[track_caller]
    pub fn assert_fires(&self) {
        let all_up =
            |status: &Value| status["links"].as_array().unwrap().iter().all(|link| link["up"] == true);
        let wanted = self.status_when("every link", all_up)["firings"].as_u64().unwrap() + 6;
        self.status_when("more firings", |status| status["firings"].as_u64() >= Some(wanted));
    }

    pub fn logged_firings(&self, service: &str) -> usize {
        Ended::of(Command::new("docker").args(["logs", &self.container(service)]))
            .ok()
            .stderr
            .matches("fired")
            .count()
    }

    #[track_caller]
    pub fn stop_and_judge(&self, sandbox: &Sandbox, net: &Path) -> Value {
        let summary = self.lsga("stop --json").json();
        sandbox.write("trace", &self.lsga("trace --format jsonl").ok().stdout);
        sandbox.judge(net, "trace", &summary);
        sandbox.assert_whole(net.to_str().unwrap(), "trace", &summary);
        summary
    }
}

impl Drop for Project<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.try_compose("logs --no-color --tail 40").stdout);
        }
        Ended::of(Command::new("docker").args(["rm", "--force", &format!("{}-squatter", self.name)]));
        self.try_compose("down --volumes --timeout 1");
    }
}

pub fn deploy(sandbox: &Sandbox, images: &Images, net: &Path, flags: &str) {
    sandbox.write(
        "topology.toml",
        "keep_trace = 'all'\n[[node]]\nname = 'a'\n[[node]]\nname = 'no'\n[[node]]\nname = 'c'\n",
    );
    let mut lsga = sandbox.command(LSGA);
    lsga.arg("deploy").arg(net).args(["--topology", "topology.toml", "--base-image", &images.stand_in]);
    sandbox.spawn(lsga.args(flags.split(' '))).wait().ok();
}
