//! How a deployed member starts: what it asks to be restarted for, and where its commands run.

use std::cell::Cell;
use std::fs::{self, File};
use std::net::{TcpListener, UdpSocket};
use std::os::unix::fs::symlink;

use crate::deploy::{MEMBERS, deploy_to_hosts, loopback_addresses, start_member, write_topology};
use crate::support::{LSGA, Process, Sandbox};

const TRY_AGAIN: i32 = 75;

fn deploy_ring() -> (Sandbox, [String; 3]) {
    let sandbox = Sandbox::new();
    let addresses = loopback_addresses();
    write_topology(&sandbox, &addresses, "");
    deploy_to_hosts(&sandbox, "example:ring --pace 5ms");
    (sandbox, addresses)
}

#[test]
fn a_busy_port_or_a_locked_directory_asks_for_a_restart_which_then_works() {
    let (sandbox, addresses) = deploy_ring();
    for (member, address) in MEMBERS.into_iter().zip(&addresses) {
        let socket = UdpSocket::bind(address).unwrap();
        start_member(&sandbox, member).wait().fails(TRY_AGAIN, "cannot listen");
        drop(socket);
    }
    let listener = TcpListener::bind(&addresses[2]).unwrap();
    let busy = format!("coordinator bundle/coordinator --ui {}", addresses[2]);
    sandbox.lsga(&busy).fails(TRY_AGAIN, "cannot serve the dashboard");
    drop(listener);
    for member in ["east", "coordinator"] {
        let directory = File::open(sandbox.path(&format!("bundle/{member}/state"))).unwrap();
        directory.lock().unwrap();
        start_member(&sandbox, member).wait().fails(TRY_AGAIN, "in use by another");
        directory.unlock().unwrap();
    }
    let _members = MEMBERS.map(|name| start_member(&sandbox, name));
    sandbox.wait_for_firings(10);
}

#[test]
fn a_cause_that_needs_a_person_asks_for_no_restart() {
    let (sandbox, _) = deploy_ring();
    sandbox.lsga("node bundle/east --credentials nowhere").fails(2, "nowhere");
    sandbox.lsga("coordinator bundle/coordinator --credentials nowhere").fails(2, "nowhere");
    sandbox.lsga("node bundle/east --dir topology.toml").fails(4, "topology.toml");
    sandbox.write("bundle/east/state/journal", "this is not a journal, though it is long enough for one");
    start_member(&sandbox, "east").wait().fails(4, "damaged");
}

#[test]
#[ignore = "needs root, for namespaces with no address and a full disk"]
fn a_missing_address_or_a_full_disk_asks_for_a_restart() {
    let (sandbox, _) = deploy_ring();
    let isolated = |script: &str| {
        let mut unshare = sandbox.command("unshare");
        sandbox.spawn(unshare.args(["--net", "--mount", "sh", "-c", script, LSGA])).wait()
    };
    // The namespace's loopback is down, so it lacks even this address.
    isolated("exec $0 node bundle/east --listen [::1]:7400").fails(TRY_AGAIN, "cannot listen");
    isolated("exec $0 coordinator bundle/coordinator --ui [::1]:7480").fails(TRY_AGAIN, "cannot serve");

    let fill = "mkdir -p disk && mount -t tmpfs -o size=4k none disk && head -c 4096 /dev/zero > disk/filler";
    for member in ["node bundle/east", "coordinator bundle/coordinator --ui 0.0.0.0:0"] {
        isolated(&format!("{fill} && exec $0 {member} --listen 0.0.0.0:0 --dir disk"))
            .fails(TRY_AGAIN, "the disk is full");
    }
}

/// One node, whose manual action runs a carried script on a carried file.
struct Shop {
    sandbox: Sandbox,
    packed: Cell<u64>,
}

impl Shop {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        let [node, _, coordinator] = loopback_addresses();
        let coordinator = format!("[coordinator]\naddress = '{coordinator}'\nui = '127.0.0.1:0'\n");
        sandbox.write("topology.toml", &format!("{coordinator}[[node]]\nname = 'a'\naddress = '{node}'\n"));
        sandbox.write("shop.net", "pl orders (9)\ntr pack orders -> done\n");
        sandbox.write("run.toml", "[actions.pack]\ncommand = ['tools/pack.sh', 'label']\nmanual = true\n");
        sandbox.write("tools/pack.sh", "#!/bin/sh\necho one $(cat $1) >> parcels\n");
        sandbox.write("label", "red");
        let shop = Self { sandbox, packed: Cell::new(0) };
        shop.deploy();
        shop
    }

    fn deploy(&self) {
        deploy_to_hosts(&self.sandbox, "shop.net --config run.toml --force");
    }

    fn start(&self) -> [Process; 2] {
        let members =
            [self.sandbox.start("node bundle/a --dir volume"), start_member(&self.sandbox, "coordinator")];
        self.sandbox.status_when("the node", |status| status["nodes"][0]["connected"] == true);
        members
    }

    /// Starts the members, packs one order, and kills them.
    fn pack(&self) {
        let _members = self.start();
        let wanted = self.packed.get() + 1;
        self.sandbox.lsga("fire pack").ok();
        self.sandbox.status_when("the action to end", |status| status["marking"]["done"] == wanted);
        self.packed.set(wanted);
    }
}

#[test]
fn what_commands_write_lasts_with_the_journal_and_a_redeploy_updates_what_they_read() {
    let shop = Shop::new();
    let sandbox = &shop.sandbox;
    shop.pack();
    assert_eq!(sandbox.read("volume/work/parcels"), "one red\n");

    // As a new container does, it starts from a fresh folder.
    fs::remove_dir_all(sandbox.path("bundle/a/files")).unwrap();
    sandbox.write("volume/work/label", "edited");
    sandbox.write("tools/pack.sh", "#!/bin/sh\necho two $(cat $1) >> parcels\n");
    shop.deploy();
    shop.pack();

    sandbox.write("label", "blue");
    shop.deploy();
    fs::remove_dir_all(sandbox.path("volume/work/tools")).unwrap();
    shop.pack();
    assert_eq!(sandbox.read("volume/work/parcels"), "one red\ntwo edited\ntwo blue\n");
    assert_eq!(sandbox.read("volume/work/label.replaced-1"), "edited");
}

#[test]
fn a_bundle_of_format_1_keeps_its_working_directory_and_a_redeploy_brings_the_contents_along() {
    let shop = Shop::new();
    let sandbox = &shop.sandbox;
    fs::remove_file(sandbox.path("bundle/a/files.json")).unwrap();
    shop.pack();
    assert_eq!(sandbox.read("bundle/a/files/parcels"), "one red\n");
    symlink("parcels", sandbox.path("bundle/a/files/latest")).unwrap();

    shop.deploy();
    shop.pack();
    shop.pack();
    assert_eq!(sandbox.read("volume/work/latest"), "one red\n".repeat(3));
}
