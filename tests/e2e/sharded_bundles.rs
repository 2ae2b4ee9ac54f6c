//! `shards` and `check` in a topology.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::deploy::{deploy_to_hosts, loopback_addresses, start_member};
use crate::support::Sandbox;

const NET: &str = "pl packer (2)
tr price new -> priced
tr take  priced packer -> packing
tr pack  packing -> done packer
";
const MEMBERS: [&str; 5] = ["pricing-0", "pricing-1", "pricing-2", "packing", "coordinator"];
const CASES: u64 = 60;

/// `pricing` has three shards, on line 9 if `settings` is one line.
fn with_shop(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("shop.net", NET);
    sandbox.write("run.toml", "version = 2\n[cases]\nshared = ['packer']\n");
    let shards = loopback_addresses();
    let [packing, coordinator, _] = loopback_addresses();
    let topology = format!(
        "version = 2
{settings}
[coordinator]
address = '{coordinator}'
ui = '127.0.0.1:0'
[[node]]
name = 'pricing'
pin = ['price']
shards = 3
address = {shards:?}
[[node]]
name = 'packing'
pin = ['take', 'pack']
addresses = ['{packing}']
"
    );
    sandbox.write("topology.toml", &topology);
    sandbox
}

/// Kills a shard on the way, and returns the summary.
fn run_shop(sandbox: &Sandbox, before_the_end: impl FnOnce()) -> Value {
    deploy_to_hosts(sandbox, "shop.net --config run.toml --pace 5ms");
    let mut members = BTreeMap::from(MEMBERS.map(|name| (name, start_member(sandbox, name))));
    sandbox.status_when("the run", |status| status["state"] != "starting");
    sandbox.write("cases.jsonl", &"{}\n".repeat(CASES as usize));
    sandbox.lsga("submit cases.jsonl").ok();
    members["pricing-1"].wait_to_say("fired");
    members.remove("pricing-1");
    members.insert("pricing-1", start_member(sandbox, "pricing-1"));
    sandbox.status_when("every case", |status| status["cases"]["done"] == CASES);
    for shard in ["pricing-0", "pricing-2"] {
        members[shard].wait_to_say("fired");
    }
    let summary = sandbox.lsga("stop --json").json();
    assert_eq!(summary["marking"], json!({"done": CASES, "packer": 2}));
    assert_eq!(summary["firings"], 3 * CASES);
    before_the_end();
    summary
}

#[test]
fn the_shards_of_a_hosts_bundle_share_the_cases() {
    let sandbox = with_shop("keep_trace = 'all'");
    run_shop(&sandbox, || drop(sandbox.lsga("trace -o trace.jsonl").ok()));
    let lines = sandbox.lines("trace.jsonl");
    let priced: Vec<_> = lines.iter().filter(|line| line["transition"] == "price").collect();
    let distinct = |field: &str| -> BTreeSet<String> {
        priced.iter().map(|line| line[field].as_str().unwrap().to_owned()).collect()
    };
    assert_eq!([priced.len(), distinct("case").len()], [CASES as usize; 2]);
    assert!(distinct("node").iter().eq(&MEMBERS[..3]));
}

#[test]
fn deploy_says_the_same_of_every_shard() {
    let sandbox = with_shop("");
    let said = sandbox
        .lsga("deploy shop.net --config run.toml --topology topology.toml --target hosts --binary shop.net")
        .ok();
    for shard in &MEMBERS[..3] {
        assert!(said.stdout.contains(&format!("{shard}  1 component; fires price")), "{said:?}");
    }
}

#[test]
fn a_bundle_can_check_counts_alone() {
    let sandbox = with_shop("check = 'counts'");
    let summary = run_shop(&sandbox, || ());
    assert_eq!(summary.get("trace_legal"), Some(&Value::Null));
}

#[test]
fn each_shard_is_a_member_under_compose_and_kubernetes_and_shows_in_the_preview() {
    let sandbox = with_shop("");
    sandbox.write("binary", "\x7fELF");
    let inputs = "shop.net --config run.toml --topology topology.toml";
    for target in ["compose", "kubernetes"] {
        sandbox.lsga(&format!("deploy {inputs} --binary binary --target {target} -o {target}")).ok();
    }
    let compose = sandbox.read("compose/docker-compose.yml");
    let workloads = sandbox.read("kubernetes/kubernetes/cluster.yaml");
    let secrets = sandbox.read("kubernetes/kubernetes/secrets.yaml");
    assert_eq!(compose.matches("<<: *member").count(), MEMBERS.len());
    assert_eq!(workloads.matches("kind: StatefulSet").count(), MEMBERS.len());
    for member in MEMBERS {
        assert!(compose.contains(&format!("\n  \"{member}\":\n")), "{member}");
        assert!(compose.contains(&format!("\n  {member}-state:\n")), "{member}");
        let name = format!("\n  name: \"shop-{member}\"\n");
        assert!(workloads.contains(&name) && secrets.contains(&name), "{member}");
    }
    assert!(sandbox.read("compose/cluster/packing/node.json").contains("pricing-2:7400"));

    assert!(sandbox.lsga(&format!("plan {inputs}")).ok().stdout.contains("3 shards, pricing-0 to pricing-2"));
    assert_eq!(sandbox.lsga(&format!("plan {inputs} --json")).json()["placement"]["nodes"][0]["shards"], 3);
    let local = sandbox.lsga("plan shop.net --config run.toml --nodes 3 --shards 4 --json").json();
    let shards = [0, 1, 2].map(|node| local["placement"]["nodes"][node]["shards"].as_u64().unwrap());
    assert_eq!(shards, [4, 1, 4]);
}

#[test]
fn bad_shards_and_checks_are_refused_at_their_lines() {
    let sandbox = with_shop("");
    let good = sandbox.read("topology.toml");
    let deploy = "deploy shop.net --topology topology.toml --target hosts --binary topology.toml";
    let mistakes = [
        ("version = 2", "version = 1", 9, "`shards` needs `version = 2`"),
        ("version = 2\n", "\ncheck = 'order'", 2, "`check` needs `version = 2`"),
        ("version = 2\n", "version = 2\ncheck = 'counts'\nkeep_trace = 'tail'", 3, "no trace to keep"),
        ("shards = 3", "shards = 0", 9, "from 1 to 64"),
        ("shards = 3", "shards = 4000000000", 9, "from 1 to 64"),
        ("shards = 3", "shards = 2", 10, "one address for each, not 3"),
        ("'packing'", "'pricing-1'", 9, "\"pricing-1\", and that name is taken"),
        ("'pricing'", "'pricing-of-the-new-cases'", 9, "over 24 characters"),
        ("addresses =", "shards = 2\naddresses =", 14, "packer"),
    ];
    for (right, wrong, line, words) in mistakes {
        sandbox.write("topology.toml", &good.replace(right, wrong));
        let ended = sandbox.lsga(&format!("{deploy} --config run.toml")).fails(2, words);
        assert!(ended.stderr.contains(&format!("topology.toml:{line}:")), "{ended:?}");
    }
    sandbox.write("topology.toml", &good);
    sandbox.lsga(deploy).fails(2, "pricing cannot be sharded");
    sandbox.lsga("plan shop.net --topology topology.toml").fails(2, "pricing cannot be sharded");
    assert!(!sandbox.path("bundle").exists());
}
