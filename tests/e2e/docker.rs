//! Clusters in real containers.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::{Value, json};

use crate::cases::judge_cases;
use crate::compose::{Compose, Images, Project, deploy, docker};
use crate::support::{Ended, Sandbox, repository, shared, wait_for, wait_until};

#[test]
#[ignore = "needs Docker, Compose 1.29 and 2, and the shared judge, and builds for minutes"]
fn the_root_compose_file_fires_through_every_fault() {
    let images = Images::new("rust");
    // The first builds the image for both. They mostly wait, so they go on side by side.
    let projects =
        [Compose::Standalone, Compose::Plugin].map(|version| Project::up(repository(), version, &images));
    std::thread::scope(|scope| {
        for project in projects {
            scope.spawn(move || fire_through_every_fault(&project));
        }
    });
}

fn fire_through_every_fault(project: &Project<'_>) {
    let sandbox = Sandbox::new();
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
            && project.logged_firings("coordinator") == 0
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

    move_to_a_new_address(project, "baker");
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
fn move_to_a_new_address(project: &Project<'_>, service: &str) {
    let network = format!("{}_default", project.name);
    let address = || project.inspect(service)["NetworkSettings"]["Networks"][&network]["IPAddress"].clone();
    let old = address();
    let container = project.container(service);
    let squatter = format!("--name={}-squatter", project.name);
    docker(&["network", "disconnect", &network, &container]);
    let squatter = docker(&[
        "run",
        "--detach",
        &squatter,
        "--network",
        &network,
        &project.images.stand_in,
        "sleep",
        "300",
    ]);
    docker(&["network", "connect", "--alias", service, &network, &container]);
    docker(&["rm", "--force", &squatter]);
    assert!(address().is_string() && address() != old);
}

#[test]
#[ignore = "needs Docker, Compose 1.29 and the shared corpus"]
fn a_contest_net_runs_under_compose_1() {
    run_a_contest_net(Compose::Standalone);
}

#[test]
#[ignore = "needs Docker, Compose 2 and the shared corpus"]
fn a_contest_net_runs_under_compose_2() {
    run_a_contest_net(Compose::Plugin);
}

fn run_a_contest_net(version: Compose) {
    let sandbox = Sandbox::new();
    let net = shared().join("corpus/mcc/Kanban-PT-00005.pnml");
    let images = Images::new("shell");
    deploy(&sandbox, &images, &net, "--pace 10ms");
    let project = Project::up(&sandbox.path("bundle"), version, &images);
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
#[ignore = "needs Docker and Compose 1.29"]
fn a_commands_output_outlasts_its_container_under_compose_1() {
    run_a_command_and_redeploy(Compose::Standalone);
}

#[test]
#[ignore = "needs Docker and Compose 2"]
fn a_commands_output_outlasts_its_container_under_compose_2() {
    run_a_command_and_redeploy(Compose::Plugin);
}

fn run_a_command_and_redeploy(version: Compose) {
    let sandbox = Sandbox::new();
    let images = Images::new("shell");
    sandbox.write("shop.net", "pl orders (2)\ntr ship orders -> done\n");
    sandbox.write("run.toml", "[actions.ship]\ncommand = ['./ship.sh']\nmanual = true\n");
    let deploy_script = |script: &str| {
        sandbox.write("ship.sh", &format!("#!/bin/sh\n{script}\n"));
        deploy(&sandbox, &images, &sandbox.path("shop.net"), "--config run.toml --force");
    };
    let ship = |project: &Project<'_>, done: u64| {
        project.status_when("the run to wait", |status| status["state"] == "waiting");
        project.lsga("fire ship").ok();
        project.status_when("the firing", |status| status["marking"]["done"] == done);
    };

    deploy_script("echo \"$LSGA_LABEL as $(id -u)\" > shipped");
    let project = Project::up(&sandbox.path("bundle"), version, &images);
    ship(&project, 1);
    project.compose("down");

    deploy_script("echo \"before: $(cat shipped)\"");
    project.compose("up --detach --build");
    ship(&project, 2);
    assert!(project.compose("logs --no-color").contains("before: ship as 65532"));
}

const KILLS: u64 = 100;
/// Each kill follows the submission of this many orders.
const ORDERS_PER_KILL: u64 = 100;

/// The item, quantity and total of an order. Two in a hundred are large, and one in ten is not for sale.
fn order(number: u64) -> (&'static str, u64, Option<u64>) {
    let quantity = number % 7 + 2;
    match number {
        _ if number.is_multiple_of(50) => ("kettle", quantity, Some(69 * quantity)),
        _ if number % 10 == 3 => ("piano", quantity, None),
        _ => ("mug", quantity, Some(12 * quantity)),
    }
}

fn submit_orders(sandbox: &Sandbox, project: &Project<'_>, numbers: std::ops::Range<u64>) {
    let line = |number| {
        let (item, quantity, _) = order(number);
        format!("{}\n", json!({"order": number, "item": item, "quantity": quantity}))
    };
    sandbox.write("orders.jsonl", &numbers.map(line).collect::<String>());
    let script = "docker exec -i $0 lsga submit - --key order < orders.jsonl";
    let coordinator = project.container("coordinator");
    wait_until("the submission", || {
        Ended::of(sandbox.command("sh").args(["-c", script, &coordinator])).code == Some(0)
    });
}

/// False if the deadline came first.
fn approve(project: &Project<'_>, number: u64) -> bool {
    let fire = format!("fire approve --case {number} --request {number} --data {{\"approved\":true}}");
    wait_for("the approval or the deadline", || {
        if project.lsga(&fire).code == Some(0) {
            return Some(true);
        }
        project.lsga(&format!("cases {number} --json")).stdout.contains("\"expired\"").then_some(false)
    })
}

#[track_caller]
fn assert_right_result(result: &Value, number: u64, is_approved: bool) {
    let (item, quantity, total) = order(number);
    let mut data = json!({"order": number, "item": item, "quantity": quantity});
    let mut copy_text = |field: &str, words: &str| {
        assert!(result["data"][field].as_str().is_some_and(|text| text.contains(words)), "{result}");
        data[field] = result["data"][field].clone();
    };
    let end = match total {
        None => {
            copy_text("error", "we do not sell that");
            "refused"
        }
        Some(total) if total > 100 && !is_approved => "expired",
        Some(_) => {
            copy_text("invoice", "paperwork/invoice-");
            copy_text("slip", "paperwork/slip-");
            "shipped"
        }
    };
    if let Some(total) = total {
        data["total"] = total.into();
    }
    if is_approved {
        data["approved"] = true.into();
    }
    assert_eq!(
        *result,
        json!({"case": number.to_string(), "state": "done", "marking": {end: 1}, "data": data})
    );
}

#[test]
#[ignore = "needs Docker, Compose 1.29 and the shared judge, and runs for minutes"]
fn each_order_has_one_right_result_through_a_hundred_kills() {
    let sandbox = Sandbox::new();
    let images = Images::new("shell");
    let net = "configs/orders/orders.net";
    deploy(&sandbox, &images, &sandbox.path(net), "--config configs/orders/run.toml");
    let project = Project::up(&sandbox.path("bundle"), Compose::Standalone, &images);
    let members = ["a", "no", "c", "coordinator"].map(|service| project.container(service));
    let mut approved = BTreeSet::new();
    for (kill, member) in (0..KILLS).zip(members.iter().cycle()) {
        let first = kill * ORDERS_PER_KILL;
        submit_orders(&sandbox, &project, first..first + ORDERS_PER_KILL);
        docker(&["kill", member]);
        docker(&["start", member]);
        // Every fifth round, so that an approval follows a kill of each of the four members.
        if kill.is_multiple_of(5) && approve(&project, first) {
            approved.insert(first);
        }
    }
    assert!(!approved.is_empty());
    let count = KILLS * ORDERS_PER_KILL;
    // In stages, so that a slow machine is not taken for a hang.
    for done in (0..=count).step_by(100) {
        project.status_when("more orders to end", |status| status["cases"]["done"].as_u64() >= Some(done));
    }

    let listed = project.lsga("cases --json").json();
    let results = listed["cases"].as_array().unwrap();
    assert_eq!(results.len() as u64, count);
    for (number, result) in (0..).zip(results) {
        assert_right_result(result, number, approved.contains(&number));
    }
    assert_eq!(project.lsga("stop --json").json()["marking"]["packer"], 2);
    sandbox.write("results", &results.iter().map(|result| format!("{result}\n")).collect::<String>());
    sandbox.write("trace", &project.lsga("trace --format jsonl").ok().stdout);
    judge_cases(&sandbox, net, "packer");
}

const OPEN_CASES: usize = 300;

/// A bundle with two nodes, of which the second has `shards`.
fn deploy_steps(sandbox: &Sandbox, images: &Images, net: &str, shards: u32, flags: &str) {
    sandbox.write("steps.net", net);
    let topology = format!(
        "version = 2\n[[node]]\nname = 'front'\npin = ['begin']\n[[node]]\nname = 'back'\npin = ['finish']\nshards = {shards}\n"
    );
    sandbox.write("topology.toml", &topology);
    let image = &images.stand_in;
    let deploy = "deploy steps.net --topology topology.toml --config steps.toml";
    sandbox.lsga(&format!("{deploy} --base-image {image} {flags}")).ok();
}

#[test]
#[ignore = "needs Docker and Compose 2"]
fn a_cluster_with_open_cases_is_exported_and_goes_on_with_a_new_step_and_more_shards() {
    let sandbox = Sandbox::new();
    let images = Images::new("shell");
    // Each step adds to the field that counts its runs.
    let counts = |label: &str| {
        let script = format!(r#"echo "{{\"{label}\": $((LSGA_DATA_{label} + 1))}}" > $LSGA_OUTPUT"#);
        format!("[actions.{label}]\ncommand = ['sh', '-c', '{script}']\nconcurrency = 4\n")
    };
    let config = format!("version = 2\n[cases]\n{}{}", counts("begin"), counts("finish"));
    let old_net = "tr begin new -> begun\ntr finish begun -> done\n";
    sandbox.write("steps.toml", &format!("{config}when = 'data.early'\n"));
    deploy_steps(&sandbox, &images, old_net, 1, "-o old");
    let old = Project::up(&sandbox.path("old"), Compose::Plugin, &images);
    let case = |number: usize| format!("{}\n", json!({"early": number.is_multiple_of(3)}));
    sandbox.write("cases.jsonl", &(0..OPEN_CASES).map(case).collect::<String>());
    let submit = |project: &Project<'_>| {
        let arguments =
            ["-c", "docker exec -i $0 lsga submit - --json < cases.jsonl", &project.container("coordinator")];
        project.status_when("the coordinator", |_| true);
        Ended::of(sandbox.command("sh").args(arguments)).json()["new"].take()
    };
    assert_eq!(submit(&old), OPEN_CASES);
    old.status_when("some results", |status| status["cases"]["done"].as_u64() >= Some(10));
    let stopped = old.lsga("stop --json").json();
    assert!(stopped["cases"]["open"].as_u64() >= Some(200), "{stopped}");
    sandbox.write("state.json", &old.lsga("export").ok().stdout);
    drop(old);

    let images = Images::new("shell");
    sandbox.write("steps.toml", &format!("{config}{}", counts("archive")));
    let new_net = format!("{old_net}tr archive done -> archived\n");
    deploy_steps(&sandbox, &images, &new_net, 3, "-o new --from state.json");
    let new = Project::up(&sandbox.path("new"), Compose::Plugin, &images);
    assert_eq!(submit(&new), 0);
    new.status_when("every result", |status| status["cases"]["done"] == OPEN_CASES);
    let listed = new.lsga("cases --json").json();
    let mut archived = 0;
    for (number, result) in listed["cases"].as_array().unwrap().iter().enumerate() {
        let mut data = json!({"early": number.is_multiple_of(3), "begin": 1, "finish": 1});
        if result["marking"] == json!({"archived": 1}) {
            data["archive"] = 1.into();
            archived += 1;
        }
        assert_eq!(result["data"], data);
    }
    assert_eq!(stopped["cases"]["open"], archived);
    let summary = new.lsga("stop --json").json();
    assert_eq!(
        stopped["firings"].as_u64().unwrap() + summary["firings"].as_u64().unwrap(),
        2 * OPEN_CASES as u64 + archived
    );
    assert_eq!(summary["nodes"], 4);
}
