//! Real containers. The base images are stand-ins that are imported from this machine's own files.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Ended, LSGA, Sandbox, repository, shared, unique, wait_for, wait_until};

#[track_caller]
fn docker(arguments: &[&str]) -> String {
    Ended::of(Command::new("docker").args(arguments)).ok().stdout.trim().to_owned()
}

/// A Compose project, which is removed with its volumes and images when it is dropped.
struct Project {
    name: String,
    directory: PathBuf,
}

impl Project {
    /// `kind` is `rust` or `shell`.
    fn new(directory: &Path, kind: &str) -> Self {
        let project = Self {
            name: format!("lsga-test-{}-{}", std::process::id(), unique()),
            directory: directory.to_owned(),
        };
        Ended::of(
            Command::new(repository().join("tests/tools/stand-in.sh")).args([kind, &project.stand_in()]),
        )
        .ok();
        project
    }

    fn stand_in(&self) -> String {
        format!("{}-stand-in", self.name)
    }

    fn try_compose(&self, arguments: &str) -> Ended {
        let is_plugin = Ended::of(Command::new("docker").args(["compose", "version"])).code == Some(0);
        let mut compose = Command::new(if is_plugin { "docker" } else { "docker-compose" });
        compose
            .args(is_plugin.then_some("compose"))
            .args(["--project-name", &self.name])
            .args(arguments.split(' '));
        compose
            .env("LSGA_BUILD_IMAGE", self.stand_in())
            .env("LSGA_IMAGE", &self.name)
            .env("LSGA_UI_PORT", "0");
        Ended::of(compose.current_dir(&self.directory))
    }

    #[track_caller]
    fn compose(&self, arguments: &str) -> String {
        self.try_compose(arguments).ok().stdout
    }

    fn container(&self, service: &str) -> String {
        let labels = [format!("project={}", self.name), format!("service={service}")]
            .map(|label| format!("--filter=label=com.docker.compose.{label}"));
        docker(&["ps", "--all", "--quiet", &labels[0], &labels[1]])
    }

    fn inspect(&self, service: &str) -> Value {
        serde_json::from_str::<Value>(&docker(&["inspect", &self.container(service)])).unwrap()[0].take()
    }

    fn lsga(&self, arguments: &str) -> Ended {
        Ended::of(
            Command::new("docker")
                .args(["exec", &self.container("coordinator"), "lsga"])
                .args(arguments.split(' ')),
        )
    }

    #[track_caller]
    fn status_when(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        wait_for(what, || serde_json::from_str(&self.lsga("status --json").stdout).ok().filter(&holds))
    }

    /// The merged trace moves only while every node reports.
    #[track_caller]
    fn assert_fires(&self) {
        let all_up =
            |status: &Value| status["links"].as_array().unwrap().iter().all(|link| link["up"] == true);
        let wanted = self.status_when("every link", all_up)["firings"].as_u64().unwrap() + 6;
        self.status_when("more firings", |status| status["firings"].as_u64() >= Some(wanted));
    }

    fn logged_firings(&self, service: &str) -> usize {
        Ended::of(Command::new("docker").args(["logs", &self.container(service)]))
            .ok()
            .stderr
            .matches("fired")
            .count()
    }

    #[track_caller]
    fn stop_and_judge(&self, sandbox: &Sandbox, net: &Path) -> Value {
        let summary = self.lsga("stop --json").json();
        sandbox.write("trace", &self.lsga("trace --format jsonl").ok().stdout);
        sandbox.judge(net, "trace", &summary);
        sandbox.assert_whole(net.to_str().unwrap(), "trace", &summary);
        summary
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.try_compose("logs --no-color --tail 40").stdout);
        }
        Ended::of(Command::new("docker").args(["rm", "--force", &format!("{}-squatter", self.name)]));
        self.try_compose("down --volumes --timeout 1");
        // The build stage is an untagged child of the stand-in, and would keep it from going.
        let stages = Ended::of(Command::new("docker").args([
            "images",
            "--quiet",
            "--filter",
            &format!("label=lsga-test={}", self.stand_in()),
        ]));
        Ended::of(
            Command::new("docker")
                .args(["rmi", "--force", &self.name])
                .args(stages.stdout.lines())
                .arg(self.stand_in()),
        );
    }
}

#[test]
#[ignore = "needs Docker, Compose and the shared judge, and builds for minutes"]
fn the_root_compose_file_fires_through_every_fault() {
    let (sandbox, project) = (Sandbox::new(), Project::new(repository(), "rust"));
    project.compose("up --detach");
    project.assert_fires();
    for service in ["coordinator", "baker", "chef", "stove", "pantry"] {
        wait_until("a passed health check", || {
            project.inspect(service)["State"]["Health"]["Status"] == "healthy"
        });
        assert_eq!(project.inspect(service)["Config"]["User"], "65532:65532");
    }
    assert!(
        project.logged_firings("baker") > 0
            && project.logged_firings("chef") > 0
            && project.logged_firings("coordinator") > 0
    );
    let published = &project.inspect("coordinator")["NetworkSettings"]["Ports"]["7480/tcp"];
    assert_eq!((published.as_array().unwrap().len(), &published[0]["HostIp"]), (1, &json!("127.0.0.1")));
    assert_eq!(
        crate::support::http(
            &format!("http://127.0.0.1:{}/", published[0]["HostPort"].as_str().unwrap()),
            &[],
            None
        )
        .0,
        200
    );

    // Docker takes its own `kill` for a wish to stop, and restarts only a container that dies by itself.
    docker(&["kill", &project.container("stove")]);
    docker(&["start", &project.container("stove")]);
    project.assert_fires();
    let script = "printf '[[fault]]\\nkind=\"kill\"\\nnodes=[\"chef\"]' | docker exec -i $0 lsga inject -";
    Ended::of(Command::new("sh").args(["-c", script, &project.container("coordinator")])).ok();
    wait_until("a restart", || project.inspect("chef")["RestartCount"] == 1);
    project.assert_fires();

    docker(&["pause", &project.container("pantry")]);
    project.status_when("the paused node to be missed", |status| status["nodes"][3]["connected"] == false);
    docker(&["unpause", &project.container("pantry")]);
    project.assert_fires();

    move_to_a_new_address(&project, "baker");
    project.assert_fires();

    docker(&["kill", &project.container("coordinator")]);
    let before = project.logged_firings("chef");
    wait_until("firings without the coordinator", || project.logged_firings("chef") > before + 2);
    docker(&["start", &project.container("coordinator")]);
    project.assert_fires();

    let firings = project.status_when("the run", |_| true)["firings"].as_u64();
    project.compose("stop");
    assert!(
        ["coordinator", "stove"].iter().all(|service| project.inspect(service)["State"]["ExitCode"] == 0),
        "SIGTERM was enough"
    );
    project.compose("down");
    project.compose("up --detach");
    project.assert_fires();
    sandbox.lsga("convert example:kitchen -o kitchen.pnml").ok();
    assert!(project.stop_and_judge(&sandbox, &sandbox.path("kitchen.pnml"))["firings"].as_u64() > firings);
}

/// Another container takes the old address meanwhile.
fn move_to_a_new_address(project: &Project, service: &str) {
    let network = format!("{}_default", project.name);
    let address = || project.inspect(service)["NetworkSettings"]["Networks"][&network]["IPAddress"].clone();
    let (old, container, squatter) =
        (address(), project.container(service), format!("--name={}-squatter", project.name));
    docker(&["network", "disconnect", &network, &container]);
    let squatter =
        docker(&["run", "--detach", &squatter, "--network", &network, &project.stand_in(), "sleep", "300"]);
    docker(&["network", "connect", "--alias", service, &network, &container]);
    docker(&["rm", "--force", &squatter]);
    assert!(address().is_string() && address() != old);
}

fn deploy(sandbox: &Sandbox, net: &Path, flags: &str) -> Project {
    sandbox.write(
        "topology.toml",
        "keep_trace = 'all'\n[[node]]\nname = 'a'\n[[node]]\nname = 'no'\n[[node]]\nname = 'c'\n",
    );
    let project = Project::new(&sandbox.path("bundle"), "shell");
    let mut lsga = sandbox.command(LSGA);
    lsga.arg("deploy").arg(net).args(["--topology", "topology.toml", "--base-image", &project.stand_in()]);
    sandbox.spawn(lsga.args(flags.split(' '))).wait().ok();
    project.compose("up --detach");
    project
}

#[test]
#[ignore = "needs Docker, Compose and the shared corpus"]
fn a_contest_net_runs_from_a_generated_bundle() {
    let (sandbox, net) = (Sandbox::new(), shared().join("corpus/mcc/Kanban-PT-00005.pnml"));
    let project = deploy(&sandbox, &net, "--pace 10ms");
    project.assert_fires();
    for service in ["no", "coordinator"] {
        docker(&["kill", &project.container(service)]);
        docker(&["start", &project.container(service)]);
        project.assert_fires();
    }
    move_to_a_new_address(&project, "a");
    project.assert_fires();
    project.compose("down");
    project.compose("up --detach");
    project.assert_fires();
    project.stop_and_judge(&sandbox, &net);
}

#[test]
#[ignore = "needs Docker and Compose"]
fn a_command_runs_in_a_container_of_a_generated_bundle() {
    let sandbox = Sandbox::new();
    sandbox.write("ship.sh", "#!/bin/sh\necho \"$LSGA_LABEL as $(id -u)\" > shipped && cat shipped\n");
    sandbox.write("run.toml", "[actions.ship]\ncommand = ['./ship.sh']\nmanual = true\n");
    let project = deploy(&sandbox, &sandbox.path("configs/order.net"), "--config run.toml");
    project.status_when("the run to wait", |status| status["state"] == "waiting");
    project.lsga("fire ship").ok();
    project.status_when("the end", |status| status["marking"] == json!({"done": 1}));
    assert!(project.compose("logs --no-color").contains("ship as 65532"));
}
