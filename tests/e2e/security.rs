//! A real node on the loopback, and this test as a peer that misbehaves.

use std::time::Duration;

use lsga_node::credentials::{Authority, Credentials};
use lsga_node::program::Slot;
use lsga_node::shell::NodeFile;
use lsga_node::spec::RunIdentity;
use lsga_node::transport::{Mesh, MeshConfig, MeshEvent};
use lsga_node::wire::{Hello, Network, Totals};
use lsga_node::{Clock, Epoch, NodeId, WallTime, codec};

use crate::deploy::{deploy_to_hosts, loopback_addresses, start_member, write_topology};
use crate::support::{Process, Sandbox};

const EAST: NodeId = NodeId(0);
const WEST: NodeId = NodeId(1);

/// The node `east` of a ring of two. It has the token, and sends it to whoever proves to be `west`.
struct Scene {
    east: Process,
    address: String,
    credentials: Credentials,
    identity: RunIdentity,
    sandbox: Sandbox,
}

impl Scene {
    fn new() -> Self {
        let (sandbox, addresses) = (Sandbox::new(), loopback_addresses());
        sandbox.write("pair.net", "pl here (1)\ntr send here -> there\ntr back there -> here\n");
        write_topology(&sandbox, &addresses, "");
        sandbox.write("topology.toml", &(sandbox.read("topology.toml") + "pin = ['back']\n"));
        deploy_to_hosts(&sandbox, "pair.net");
        let credentials = Credentials::read(&sandbox.path("bundle/west/credentials")).unwrap();
        let plan = NodeFile::read(&sandbox.path("bundle/west")).unwrap().spec.plan;
        let (identity, [address, ..]) = (RunIdentity { run: credentials.run.clone(), plan }, addresses);
        Self { east: start_member(&sandbox, "east"), address, credentials, identity, sandbox }
    }

    /// Sends `frames` once connected. Returns the node's frames, until it hangs up or has sent `wanted`.
    fn talk(&self, credentials: &Credentials, frames: &[Vec<u8>], wanted: usize) -> Vec<Vec<u8>> {
        let conversation = async {
            let (listen, peers) = ("127.0.0.1:0".parse().unwrap(), vec![(EAST, "east".into())]);
            let mut mesh = Mesh::bind(MeshConfig {
                id: WEST,
                name: "west",
                credentials,
                listen,
                peers,
                frame_bytes: 1 << 20,
                gso: true,
            })
            .unwrap();
            mesh.set_address(EAST, self.address.clone(), true);
            let mut heard = Vec::new();
            while heard.len() < wanted {
                match mesh.event().await {
                    MeshEvent::Connected(..) => frames.iter().for_each(|frame| mesh.send(EAST, frame)),
                    MeshEvent::Frame(_, frame) => heard.push(frame),
                    MeshEvent::Disconnected(_) => break,
                    MeshEvent::Room | MeshEvent::Silence(_) => {}
                }
            }
            heard
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime
            .block_on(async { tokio::time::timeout(Duration::from_secs(120), conversation).await })
            .unwrap()
    }

    fn hello(&self, identity: &RunIdentity) -> Vec<u8> {
        codec::encode(&Hello {
            identity: identity.clone(),
            epoch: Some(Epoch { journal: 1, number: 0, nonce: 1 }),
            seen: None,
            time: WallTime::MIN + std::time::UNIX_EPOCH.elapsed().unwrap(),
        })
    }

    #[track_caller]
    fn assert_refuses(&self, frames: &[Vec<u8>], reason: &str) -> Vec<Vec<u8>> {
        let heard = self.talk(&self.credentials, frames, usize::MAX);
        self.east.wait_to_say(reason);
        heard
    }

    #[track_caller]
    fn assert_serves_an_honest_peer(&self) {
        let heard = self.talk(&self.credentials, &[self.hello(&self.identity)], 2);
        assert_eq!(
            codec::decode::<Totals>(&heard[1]).unwrap().totals,
            [(Slot(0), 1)],
            "one token, and no more, was ever sent"
        );
    }
}

#[test]
fn a_strangers_certificate_is_refused() {
    let scene = Scene::new();
    // It trusts the run's authority, so that it is the node that has to refuse.
    let (stranger, own) = (scene.sandbox.path("stranger"), scene.sandbox.path("bundle/west/credentials"));
    Authority::new(&scene.identity.run).unwrap().issue(WEST).unwrap().write(&stranger).unwrap();
    std::fs::copy(own.join("ca.pem"), stranger.join("ca.pem")).unwrap();
    let _impostor = scene.sandbox.start("node bundle/west --credentials stranger --dir stranger/state");
    scene.east.wait_to_say("invalid peer certificate");
    assert!(!scene.east.stderr().contains("link up"));
    scene.assert_serves_an_honest_peer();
}

#[test]
fn a_wrong_plan_and_a_wrong_run_are_refused() {
    let scene = Scene::new();
    let wrong_plan = RunIdentity { plan: "0".repeat(64), ..scene.identity.clone() };
    let wrong_run = RunIdentity { run: "another".into(), ..scene.identity.clone() };
    for (identity, reason) in [(wrong_plan, "different plans"), (wrong_run, "different runs")] {
        let token = codec::encode(&Totals { clock: Clock(1), totals: vec![(Slot(0), 5)], cases: None });
        assert!(
            scene.assert_refuses(&[scene.hello(&identity), token], reason).len() <= 1,
            "it gets a greeting at most"
        );
    }
    scene.assert_serves_an_honest_peer();
}

#[test]
fn a_bad_frame_closes_its_connection_and_nothing_else() {
    let scene = Scene::new();
    let cases = [
        (
            codec::encode(&Totals { clock: Clock(1), totals: vec![(Slot(0), 5), (Slot(1), 1)], cases: None }),
            "does not let it feed",
        ),
        (
            codec::encode(&Totals { clock: Clock(u64::MAX), totals: vec![(Slot(0), 5)], cases: None }),
            "clock is out of range",
        ),
        (
            [codec::encode(&Totals { clock: Clock(1), totals: vec![(Slot(0), 5)], cases: None }), vec![0; 3]]
                .concat(),
            "3 bytes follow",
        ),
        (vec![0; 3 << 20], "over the limit"),
    ];
    for (frame, reason) in cases {
        scene.assert_refuses(&[scene.hello(&scene.identity), frame], reason);
    }
    scene.assert_serves_an_honest_peer();
}
