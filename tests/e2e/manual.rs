//! Actions that fire only when asked.

use lsga_net::format;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::deploy::{MEMBERS, start_member};
use crate::restarts::deploy;
use crate::support::{Process, Sandbox, endpoint, http, is_alive, signal, wait_for, wait_until};

fn start_manual_kitchen(sandbox: &Sandbox) -> (Process, lsga_net::Net) {
    let net = format::read_file(&sandbox.path("configs/kitchen.net"), None).unwrap().net;
    sandbox.write(
        "run.toml",
        &net.transitions.iter().map(|t| format!("[actions.{}]\nmanual = true\n", t.id)).collect::<String>(),
    );
    let run = sandbox.start("run example:kitchen --nodes 8 --config run.toml --trace trace --json");
    sandbox.status_when("the run to wait", |status| status["state"] == "waiting");
    (run, net)
}

#[test]
fn on_a_replicated_long_m_every_enabled_action_can_be_fired_and_no_other() {
    let sandbox = Sandbox::new();
    let (run, net) = start_manual_kitchen(&sandbox);
    let mut marking = net.initial_marking();
    // Takes each enabled transition of each marking in turn, until all have been taken.
    let mut visits = std::collections::BTreeMap::<Vec<u64>, (usize, usize)>::new();
    let (mut fired, mut rng) = (Vec::new(), fastrand::Rng::with_seed(1));
    while visits.len() < 9 || visits.values().any(|(taken, choices)| taken < choices) {
        let (enabled, disabled): (Vec<_>, Vec<_>) =
            net.transitions.iter().partition(|t| t.is_enabled(&marking));
        let (taken, choices) = visits.entry(marking.clone()).or_insert((0, enabled.len()));
        for transition in disabled.iter().filter(|_| *taken == 0) {
            let lacking = transition.pre.iter().find(|(place, _)| marking[place.index()] == 0).unwrap().0;
            sandbox.lsga(&format!("fire {}", transition.id)).fails(1, &net.place(lacking).id);
        }
        let transition = enabled[if taken < choices { *taken } else { rng.usize(..*choices) }];
        *taken += 1;
        sandbox.lsga(&format!("fire {}", transition.id)).ok();
        transition.pre.iter().for_each(|(place, _)| marking[place.index()] -= 1);
        transition.post.iter().for_each(|(place, _)| marking[place.index()] += 1);
        fired.push(json!(transition.id));
    }
    sandbox.assert_whole("configs/kitchen.net", "trace", &run.interrupt().json());
    assert_eq!(
        sandbox.lines("trace").iter().map(|line| line["transition"].clone()).collect::<Vec<_>>(),
        fired
    );
}

#[test]
fn a_request_fires_once_though_the_nodes_that_offer_it_crash() {
    let sandbox = Sandbox::new();
    let (run, _) = start_manual_kitchen(&sandbox);
    let mut rng = fastrand::Rng::with_seed(2);
    let labels = ["order_bread", "order_lasagne", "make_bread", "make_lasagne"].repeat(3);
    for label in &labels {
        let request = sandbox.start(&format!("fire {label} --json"));
        for _ in 0..2 {
            let name = format!("n{}", rng.u8(..8));
            let victim = wait_for("the node", || run.nodes().get(&name).copied());
            signal(victim, Signal::KILL);
            wait_until("its death", || !is_alive(victim));
        }
        assert_eq!(request.wait().json()["fired"], *label);
    }
    sandbox.assert_whole("configs/kitchen.net", "trace", &run.interrupt().json());
    assert_eq!(sandbox.lines("trace").iter().map(|line| line["label"].clone()).collect::<Vec<_>>(), labels);
}

#[test]
fn a_manual_source_puts_in_one_token_for_each_request() {
    let sandbox = Sandbox::new();
    sandbox.write("inbox.net", "tr submit -> jobs\ntr work jobs -> done\ntr close done*9 ->\n");
    sandbox.write("run.toml", "[actions.submit]\nmanual = true\n[actions.close]\nmanual = true\n");
    let run = sandbox.start("run inbox.net --config run.toml --json");
    sandbox.status_when("the run to wait", |status| status["state"] == "waiting");
    let requests: Vec<Process> = (0..6).map(|_| sandbox.start("fire submit")).collect();
    requests.into_iter().for_each(|request| drop(request.wait().ok()));
    sandbox.status_when("the work", |status| status["marking"] == json!({"done": 6}));

    let refusal: Value =
        serde_json::from_str(&sandbox.lsga("fire close --json").fails(1, "done (3)").stdout).unwrap();
    assert_eq!(refusal["missing"], json!({"done": 3}));
    sandbox.lsga("fire work").fails(2, "no manual action");
    sandbox.lsga("fire submt").fails(2, "did you mean \"submit\"");
    assert_eq!(run.interrupt().json()["firings"], 12);
}

#[test]
fn a_request_id_fires_once_through_the_deaths_of_every_member() {
    let sandbox = deploy(
        "tr send -> jobs\ntr other -> jobs\n",
        "[actions.send]\nmanual = true\n[actions.other]\nmanual = true\n",
    );
    let [east, _west, coordinator] = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.status_when("the run to wait", |status| status["state"] == "waiting");
    east.signal(Signal::STOP);
    let request = sandbox.start("fire send --request first --json");
    let journal = sandbox.path("bundle/coordinator/state/coordinator/journal");
    // How the SHA-256 of "first" begins.
    let digest = b"\xa7\x93\x7b\x64\xb8\xca\xa5\x8f";
    wait_until("the request to be journalled", || {
        std::fs::read(&journal).is_ok_and(|journal| journal.windows(8).any(|bytes| bytes == digest))
    });
    drop(coordinator);
    let undecided = request.wait().fails(3, "--request \"first\"");
    assert_eq!(serde_json::from_str::<Value>(&undecided.stdout).unwrap()["request"], "first");
    east.signal(Signal::CONT);

    let mut members = [east, start_member(&sandbox, "coordinator")];
    for _ in 0..2 {
        sandbox.status_when("the run to wait", |status| status["state"] == "waiting");
        assert_eq!(sandbox.lsga("fire send --request first --json").json()["node"], "east");
        drop(members);
        members = ["east", "coordinator"].map(|name| start_member(&sandbox, name));
    }
    sandbox.status_when("the run to wait", |status| status["state"] == "waiting");
    sandbox.lsga("fire other --request first").fails(1, "used for another action");
    sandbox.lsga("fire send --request second").ok();
    assert_eq!(sandbox.lsga("stop --json").json()["marking"], json!({"jobs": 2}));
}

#[test]
fn a_manual_action_gets_its_turn_beside_a_busy_rival() {
    let nets = [
        ("pl jobs (1000000)\ntr work jobs -> done\n", "[actions.work]\ndelay = '10ms'\n"),
        ("pl jobs (1000000)\ntr work jobs -> done\n", "[actions.work]\ndelay = '10ms'\nconcurrency = 4\n"),
        ("pl away (1)\ntr back away -> jobs\ntr work jobs -> away\n", ""),
    ];
    for (net, busy) in nets {
        let sandbox = Sandbox::new();
        sandbox.write("busy.net", &format!("{net}tr cancel jobs -> cancelled\n"));
        sandbox.write("run.toml", &format!("{busy}[actions.cancel]\nmanual = true\n"));
        let run = sandbox.start("run busy.net --nodes 1 --config run.toml --stay --json");
        sandbox.wait_for_firings(2);
        sandbox.lsga("fire cancel").ok();
        assert_eq!(run.interrupt().json()["marking"]["cancelled"], 1);
    }
}

#[test]
fn requests_that_wait_for_a_busy_component_hold_up_no_other() {
    let sandbox = Sandbox::new();
    sandbox.write("two.net", "tr submit -> jobs\npl s (1000)\ntr slow s -> t\n");
    let slow = "command = ['sh', '-c', 'until [ -e go ]; do sleep 0.02; done']";
    sandbox.write(
        "run.toml",
        &format!("[actions.submit]\nmanual = true\n[actions.slow]\nmanual = true\n{slow}\n"),
    );
    let run = sandbox.start("run two.net --nodes 1 --config run.toml --json");
    let (url, token) = endpoint(&sandbox);
    let fire = |label: &str| {
        let body = json!({ "label": label }).to_string();
        http(&format!("{url}/api/fire"), &[("Authorization", &format!("Bearer {token}"))], Some(&body)).0
    };
    std::thread::scope(|scope| {
        let waiting: Vec<_> = (0..40).map(|_| scope.spawn(|| fire("slow"))).collect();
        sandbox.status_when("the first to begin", |status| status["held"]["s"] == 1);
        assert_eq!([fire("submit"), fire("submit")], [200; 2]);
        sandbox.write("go", "");
        assert!(waiting.into_iter().all(|request| request.join().unwrap() == 200));
    });
    assert_eq!(run.interrupt().json()["marking"], json!({"jobs": 2, "s": 960, "t": 40}));
}
