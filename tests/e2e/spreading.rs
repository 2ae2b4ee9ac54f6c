//! Topologies that spread a conflict, and the preview of a placement.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::deploy::{deploy_to_hosts, loopback_addresses, start_member, stop_and_check};
use crate::support::{Process, Sandbox, wait_until};

const PHILOSOPHERS: [&str; 4] = ["ada", "bo", "cy", "di"];

/// Each philosopher has a node.
fn write_table(sandbox: &Sandbox, settings: &str) {
    let addresses = [loopback_addresses(), loopback_addresses()].concat();
    let mut text = format!("{settings}\n[coordinator]\naddress = '{}'\nui = '127.0.0.1:0'\n", addresses[4]);
    for (name, address) in PHILOSOPHERS.iter().zip(&addresses) {
        text += &format!("[[node]]\nname = '{name}'\naddress = '{address}'\npin = ['{name}_*']\n");
    }
    sandbox.write("topology.toml", &text);
}

fn treatments(plan: &Value) -> BTreeSet<&str> {
    let decisions = plan["plan"]["decisions"].as_array().unwrap();
    decisions.iter().map(|decision| decision["treatment"].as_str().unwrap()).collect()
}

/// The kitchen beside the philosophers has a cluster that `auto` replicates.
fn dine_beside_the_kitchen(spread: &str) {
    let sandbox = Sandbox::new();
    let kitchen = sandbox.read("configs/kitchen.net").replace("\nnet kitchen", "\n");
    sandbox.write("both.net", &(sandbox.read("configs/philosophers.net") + &kitchen));
    write_table(&sandbox, &format!("version = 2\nspread = '{spread}'\nkeep_trace = 'all'\nfsync = false"));
    deploy_to_hosts(&sandbox, "both.net --pace 5ms");
    let plan: Value = serde_json::from_str(&sandbox.read("bundle/coordinator/plan.json")).unwrap();
    assert_eq!(treatments(&plan), BTreeSet::from(["kept", "replicated", spread]));

    let _coordinator = start_member(&sandbox, "coordinator");
    let mut nodes: BTreeMap<&str, Process> =
        PHILOSOPHERS.into_iter().map(|name| (name, start_member(&sandbox, name))).collect();
    sandbox.wait_for_firings(20);
    nodes.remove("bo");
    nodes.insert("bo", start_member(&sandbox, "bo"));
    wait_until("everyone to eat, and the kitchen to work", || {
        let trace = sandbox.lsga("trace --format jsonl").stdout;
        trace.contains("make_") && PHILOSOPHERS.iter().all(|name| trace.contains(&format!("{name}_eats")))
    });
    sandbox.wait_for_firings(20);
    stop_and_check(&sandbox, "both.net");
    for line in sandbox.lines("trace.jsonl") {
        if let Some(name) = line["transition"].as_str().unwrap().strip_suffix("_eats") {
            assert_eq!(line["node"], name);
        }
    }
}

#[test]
fn each_philosopher_eats_on_a_node_of_its_own_by_prechoice() {
    dine_beside_the_kitchen("prechoice");
}

#[test]
fn each_philosopher_eats_on_a_node_of_its_own_by_busy_waiting() {
    dine_beside_the_kitchen("busy-wait");
}

#[test]
fn a_spread_plan_gives_up_what_it_says_and_no_more() {
    let sandbox = Sandbox::new();
    write_table(&sandbox, "version = 2\nspread = 'busy-wait'");
    let deploy = "deploy example:philosophers --topology topology.toml --target hosts --binary topology.toml";
    sandbox.lsga(&format!("{deploy} --strict")).fails(1, "Tokens may circulate for ever");
    assert!(!sandbox.path("bundle").exists());
    assert!(sandbox.lsga(deploy).ok().stderr.contains("in the cluster of `ada_eats`"));

    sandbox.lsga("plan example:philosophers --topology topology.toml -o spread.pnml").ok();
    let verify = "verify example:philosophers spread.pnml";
    sandbox.lsga(&format!("{verify} --ignore-divergence")).ok();
    assert_eq!(sandbox.lsga(verify).code, Some(1));
}

#[test]
fn spread_changes_nothing_where_the_pins_can_be_met_without_it() {
    let sandbox = Sandbox::new();
    let nodes = "[[node]]\nname = 'a'\npin = ['make_bread']\n[[node]]\nname = 'b'\npin = ['make_smoothie']\n";
    sandbox.write("t.toml", &format!("version = 2\nspread = 'prechoice'\n{nodes}"));
    let mut previewed = sandbox.lsga("plan example:kitchen --topology t.toml --strict --json").json();
    previewed.as_object_mut().unwrap().remove("placement").unwrap();
    assert_eq!(previewed, sandbox.lsga("plan example:kitchen --json").json());
}

#[test]
fn what_cannot_be_spread_is_refused_with_its_cause() {
    let sandbox = Sandbox::new();
    let plan = "plan example:philosophers --topology topology.toml";
    write_table(&sandbox, "");
    sandbox.lsga(plan).fails(2, "`spread = \"prechoice\"`");
    write_table(&sandbox, "spread = 'prechoice'");
    sandbox.lsga(plan).fails(2, "topology.toml:1: `spread` needs `version = 2`");
    write_table(&sandbox, "version = 2\nspread = 'auto'");
    sandbox.lsga(plan).fails(2, "busy-wait");

    write_table(&sandbox, "version = 2\nspread = 'prechoice'");
    let causes =
        [("[actions.di_eats]\nafter = '1s'", "`di_eats` has a timer"), ("[cases]", "per-case place `fork1`")];
    for (setting, cause) in causes {
        sandbox.write("run.toml", &format!("version = 2\n{setting}\n"));
        sandbox.lsga(&format!("{plan} --config run.toml")).fails(2, cause);
    }
    sandbox.write("silent.net", "tr ada_1 : tau p ->\ntr bo_1 : tau p ->\ntr cy_1 p ->\ntr di_1 p ->\n");
    sandbox.lsga("plan silent.net --topology topology.toml").fails(2, "`spread = \"busy-wait\"`");
}

#[test]
fn the_preview_has_the_placement_of_a_run_and_of_a_bundle() {
    let sandbox = Sandbox::new();
    let nodes = |arguments: &str| {
        let mut plan = sandbox.lsga(&format!("plan {arguments} --json")).json();
        serde_json::from_value::<Vec<Value>>(plan["placement"]["nodes"].take()).unwrap()
    };
    let previewed = nodes("example:kitchen --nodes 3");
    sandbox.lsga("run example:kitchen --nodes 3 --firings 100 --trace trace").ok();
    let lines = sandbox.lines("trace");
    assert!(lines.len() >= 100);
    for line in lines {
        let node = previewed.iter().find(|node| node["name"] == line["node"]).unwrap();
        assert!(node["components"].as_array().unwrap().contains(&line["component"]), "{line}");
    }

    write_table(&sandbox, "version = 2\nspread = 'prechoice'");
    let previewed = nodes("example:philosophers --topology topology.toml");
    deploy_to_hosts(&sandbox, "example:philosophers");
    let file = |name: &str| -> Value {
        serde_json::from_str(&sandbox.read(&format!("bundle/coordinator/{name}.json"))).unwrap()
    };
    let homes = file("coordinator")["setup"]["node_of_component"].take();
    for (index, component) in file("plan")["plan"]["components"].as_array().unwrap().iter().enumerate() {
        let node = &previewed[homes[index].as_u64().unwrap() as usize];
        assert!(node["components"].as_array().unwrap().contains(&component["name"]));
    }
}

#[test]
fn the_preview_tells_of_traffic_and_outages() {
    let sandbox = Sandbox::new();
    sandbox.write("two.net", "pl p (1)\ntr a p -> q\ntr b q -> p\npl r (1)\ntr c r -> r\n");
    let placement = sandbox.lsga("plan two.net --nodes 3 --json").json()["placement"].take();
    let when_down = json!({"stops": ["a"], "starves": ["b"], "likely_starves": []});
    assert_eq!(placement["nodes"][0]["when_down"], when_down);
    let traffic = placement["traffic"].as_array().unwrap();
    assert_eq!(traffic.len(), 2);
    assert!(
        traffic.iter().all(|link| (200..300).contains(&link["tokens_per_1000_firings"].as_u64().unwrap()))
    );

    let text = sandbox.lsga("plan two.net --nodes 3").ok().stdout;
    let added = text.strip_prefix(&sandbox.lsga("plan two.net").ok().stdout).unwrap();
    assert!(added.contains("n0 -> n1") && added.contains("n0  stop at once: a\n      starve (proved): b\n"));
    sandbox.lsga("plan two.net --nodes 3 --format svg").fails(2, "text or JSON");
}
