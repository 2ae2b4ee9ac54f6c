//! Scripted scenarios of the supervisor, each with the transcript that it must give.
//!
//! In a file of `transcripts/`, a line with `>` is a command, and the indented lines after it are its output.
//! `LSGA_REWRITE=1` writes the output anew, to be read as a diff.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::fmt::Write;
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use lsga_coordinator::RunError;
use lsga_coordinator::run::{Layout, Setup};
use lsga_coordinator::supervisor::{Mode, Rules, Supervisor};
use lsga_node::journal::Disk;
use lsga_node::wire::{Network, Notice, Order};
use lsga_node::{Node, NodeId, WallTime, codec};
use lsga_planner::plan::{Plan, Strategy};

const RUN: &str = "run";
/// `settle` goes on for this many ticks after the last message.
const QUIET_TICKS: u32 = 5;
const TICK: Duration = Duration::from_millis(25);

#[derive(Clone, Default)]
struct MemoryDisk(Rc<RefCell<Option<Vec<u8>>>>);

impl Disk for MemoryDisk {
    fn name(&self) -> String {
        "the journal".into()
    }

    fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0.borrow().clone())
    }

    fn append(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.truncate(offset)?;
        self.0.borrow_mut().get_or_insert_default().extend(bytes);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.0.borrow_mut().get_or_insert_default().truncate(length as usize);
        Ok(())
    }

    fn replace(&mut self, bytes: &[u8], _sync: bool) -> io::Result<()> {
        *self.0.borrow_mut() = Some(bytes.to_vec());
        Ok(())
    }
}

#[derive(Default)]
struct Wires {
    /// Each with its sender and its receiver.
    frames: VecDeque<(NodeId, NodeId, Vec<u8>)>,
    /// The nodes that have a connection to the coordinator.
    connected: BTreeSet<NodeId>,
    /// The directions that have had their greeting.
    greeted: BTreeSet<(NodeId, NodeId)>,
    output: String,
}

/// One member's end of the wires.
struct End<'a>(NodeId, &'a mut Wires);

impl Network for End<'_> {
    fn send(&mut self, to: NodeId, frame: &[u8]) {
        if self.has_room(to) {
            self.1.frames.push_back((self.0, to, frame.to_vec()));
        }
    }

    fn has_room(&self, to: NodeId) -> bool {
        self.0.max(to) != NodeId::COORDINATOR || self.1.connected.contains(&self.0.min(to))
    }

    fn close(&mut self, peer: NodeId, reason: &str) {
        writeln!(self.1.output, "{} closes {peer}: {reason}", self.0).unwrap();
        self.1.connected.remove(&self.0.min(peer));
    }
}

fn describe_order(frame: &[u8]) -> String {
    match codec::decode(frame).unwrap() {
        Order::Gate { gate, .. } => format!("{gate:?}"),
        Order::Probe { .. } => "Probe".into(),
        order => format!("{order:?}"),
    }
}

fn describe_notice(frame: &[u8]) -> String {
    let Notice::Report(report) = codec::decode(frame).unwrap() else { return "a notice".into() };
    let status = &report.status;
    let flags = [
        (!report.events.is_empty(), ", events"),
        (status.settled, ", settled"),
        (status.barred, ", barred"),
        (status.holdings.is_some(), ", holdings"),
    ];
    let flags: String = flags.into_iter().filter(|&(is_set, _)| is_set).map(|(_, name)| name).collect();
    format!("Report: gate {}, begun {}{flags}", status.gate_version, status.begun)
}

struct Scenario {
    layout: Arc<Layout>,
    rules: Rules,
    disk: MemoryDisk,
    supervisor: Supervisor<MemoryDisk>,
    nodes: Vec<Node<MemoryDisk>>,
    wires: Wires,
    now: WallTime,
}

impl Scenario {
    /// `options` are words such as `deployed` and `firings=3`. The lines of `net` end in semicolons.
    fn open(options: &str, net: &str) -> Self {
        let net = lsga_net::format::read_bytes(net.replace(';', "\n").as_bytes(), "test.net", None).unwrap();
        let plan = Plan::build(net.net, Strategy::Auto).unwrap();
        let setup = Setup { allow_faults: false, ..Setup::local(&plan, Some(2), 0) };
        let layout = Arc::new(Layout::new(plan, setup).unwrap());
        let firings = options.split(' ').find_map(|word| word.strip_prefix("firings="));
        let deployed = options.contains("deployed");
        let rules = Rules {
            deployed,
            stay: deployed,
            paused: options.contains("paused"),
            firings: firings.map(|count| count.parse().unwrap()),
            ..Rules::default()
        };
        let now = WallTime::from_nanos(1 << 60);
        let recover = |spec| Node::recover(Arc::new(spec), RUN, MemoryDisk::default(), 1, now).unwrap();
        let mut nodes: Vec<_> = layout.specs(true).into_iter().map(recover).collect();
        let mut wires = Wires::default();
        for (id, node) in layout.nodes().zip(&mut nodes) {
            layout.peers(id).for_each(|peer| node.handle_connected(peer, now, &mut End(id, &mut wires)));
        }
        let disk = MemoryDisk::default();
        let supervisor = Supervisor::open(layout.clone(), RUN, disk.clone(), None, rules.clone()).unwrap();
        Self { layout, rules, disk, supervisor, nodes, wires, now }
    }

    fn obey(&mut self, command: &str) -> Result<(), RunError> {
        let (verb, argument) = command.split_once(' ').unwrap_or((command, ""));
        let node = || NodeId(argument.trim_start_matches("node-").parse().unwrap());
        match verb {
            "connect" => self.connect(node()),
            "disconnect" => self.disconnect(node()),
            "settle" => self.settle()?,
            "pause" => self.supervisor.set_mode(Mode::Paused, self.now)?,
            "resume" => self.supervisor.set_mode(Mode::Running, self.now)?,
            "stop" => self.supervisor.set_mode(Mode::Stopped, self.now)?,
            "step" => writeln!(self.wires.output, "{}", self.supervisor.allow_one_firing()).unwrap(),
            "garbage" => {
                let end = &mut End(NodeId::COORDINATOR, &mut self.wires);
                self.supervisor.handle_frame(node(), &[0xff; 3], self.now, end)?;
            }
            "restart" => {
                self.layout.nodes().for_each(|node| self.disconnect(node));
                self.supervisor =
                    Supervisor::open(self.layout.clone(), RUN, self.disk.clone(), None, self.rules.clone())?;
            }
            "status" => self.show_status(),
            _ => panic!("there is no command {verb:?}"),
        }
        Ok(())
    }

    fn connect(&mut self, node: NodeId) {
        self.wires.connected.insert(node);
        self.wires.greeted.retain(|&(from, to)| from.min(to) != node);
        self.supervisor.handle_connected(node, self.now, &mut End(NodeId::COORDINATOR, &mut self.wires));
        self.nodes[node.index()].handle_connected(
            NodeId::COORDINATOR,
            self.now,
            &mut End(node, &mut self.wires),
        );
    }

    fn disconnect(&mut self, node: NodeId) {
        self.wires.connected.remove(&node);
        self.supervisor.handle_disconnected(node);
        self.nodes[node.index()].handle_disconnected(NodeId::COORDINATOR, self.now);
    }

    /// Steps every member and delivers what it sends, until nothing more is sent.
    fn settle(&mut self) -> Result<(), RunError> {
        let mut quiet_ticks = 0;
        while quiet_ticks < QUIET_TICKS {
            self.now = self.now + TICK;
            for (id, node) in self.layout.nodes().zip(&mut self.nodes) {
                node.step(self.now, &mut End(id, &mut self.wires)).unwrap();
            }
            let output = self.supervisor.step(self.now, &mut End(NodeId::COORDINATOR, &mut self.wires))?;
            if let Some(chunk) = output.chunk {
                writeln!(self.wires.output, "the trace has {} firings", chunk.end.firings).unwrap();
            }
            quiet_ticks = if self.wires.frames.is_empty() { quiet_ticks + 1 } else { 0 };
            while let Some((from, to, frame)) = self.wires.frames.pop_front() {
                self.deliver(from, to, &frame)?;
            }
        }
        Ok(())
    }

    fn deliver(&mut self, from: NodeId, to: NodeId, frame: &[u8]) -> Result<(), RunError> {
        if from.max(to) == NodeId::COORDINATOR {
            let text = match self.wires.greeted.insert((from, to)) {
                true => "Hello".into(),
                false if to == NodeId::COORDINATOR => describe_notice(frame),
                false => describe_order(frame),
            };
            let arrow = if to == NodeId::COORDINATOR { "from" } else { "  to" };
            writeln!(self.wires.output, "{arrow} {}: {text}", from.min(to)).unwrap();
        }
        let end = &mut End(to, &mut self.wires);
        match self.nodes.get_mut(to.index()) {
            Some(node) => drop(node.handle_frame(from, frame, self.now, end).unwrap()),
            None => self.supervisor.handle_frame(from, frame, self.now, end)?,
        }
        Ok(())
    }

    fn show_status(&mut self) {
        let status = self.supervisor.status();
        let out = &mut self.wires.output;
        writeln!(out, "{:?}, {} firings, marking {:?}", status.state, status.firings, status.marking)
            .unwrap();
        if let Some(cause) = status.waiting_for {
            writeln!(out, "waiting for {cause}").unwrap();
        }
        if let Some(summary) = self.supervisor.summary() {
            writeln!(out, "summary: {:?}", summary.outcome).unwrap();
        }
    }
}

fn transcribe(script: &str) -> String {
    let mut transcript = String::new();
    let mut scenario = None;
    for line in script.lines().filter(|line| !line.starts_with(' ')) {
        writeln!(transcript, "{line}").unwrap();
        let Some(command) = line.strip_prefix("> ") else { continue };
        if let Some((options, net)) = command.strip_prefix("open").and_then(|rest| rest.split_once(':')) {
            scenario = Some(Scenario::open(options, net));
            continue;
        }
        let scenario = scenario.as_mut().expect("a script begins with `open`");
        let error = scenario.obey(command).err().map(|error| format!("error: {error}"));
        for line in std::mem::take(&mut scenario.wires.output).lines().chain(error.as_deref()) {
            writeln!(transcript, "    {line}").unwrap();
        }
    }
    transcript
}

#[test]
fn each_script_gives_its_transcript() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/transcripts");
    let paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty());
    for path in paths {
        let expected = std::fs::read_to_string(&path).unwrap();
        let transcript = transcribe(&expected);
        if std::env::var_os("LSGA_REWRITE").is_some() {
            std::fs::write(&path, transcript).unwrap();
        } else {
            assert!(transcript == expected, "{} now gives:\n{transcript}", path.display());
        }
    }
}
