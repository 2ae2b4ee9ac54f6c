//! Nothing that a peer sends, or a disk returns, makes a node panic or take a wrong record for a right one.

use std::io;
use std::sync::Arc;

use lsga_node::events::{Batch, Step, Steps};
use lsga_node::journal::{Disk, Journal, JournalError, Kind};
use lsga_node::program::{self, Channel, LocalPlace, LocalTransition, Program, Slot, Transition};
use lsga_node::spec::{Actions, NodeSpec, RunIdentity, Tuning};
use lsga_node::wire::{Gate, Hello, Network, Notice, Order, Report, Status, Totals};
use lsga_node::{Clock, Epoch, Node, NodeId, Serial, WallTime, codec};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

const KIND: Kind = Kind { magic: *b"TESTTEST", version: 1, name: "test journal" };
const NOW: WallTime = WallTime::from_nanos(1);
const PEER: NodeId = NodeId(1);

struct Memory<'a>(&'a mut Option<Vec<u8>>);

impl Disk for Memory<'_> {
    fn name(&self) -> String {
        "memory".into()
    }
    fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0.clone())
    }
    fn append(&mut self, _: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.as_mut().unwrap().extend(bytes);
        Ok(())
    }
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.0.as_mut().unwrap().truncate(length as usize);
        Ok(())
    }
    fn replace(&mut self, bytes: &[u8], _: bool) -> io::Result<()> {
        *self.0 = Some(bytes.to_vec());
        Ok(())
    }
}

#[derive(Default)]
struct Wire(Vec<(NodeId, Vec<u8>)>);

impl Network for Wire {
    fn send(&mut self, to: NodeId, frame: &[u8]) {
        self.0.push((to, frame.to_vec()));
    }
    fn has_room(&self, _: NodeId) -> bool {
        true
    }
    fn close(&mut self, _: NodeId, _: &str) {}
}

/// A journal of these records, and where each ends.
fn write(records: &[Vec<u8>]) -> (Vec<u8>, Vec<usize>) {
    let mut file = None;
    let (mut journal, _) = Journal::open(Memory(&mut file), KIND, u64::MAX).unwrap();
    let ends = (records.iter().enumerate())
        .map(|(index, record)| {
            if index == 0 { journal.replace(record, false) } else { journal.append(record, false) }.unwrap();
            journal.size_bytes() as usize
        })
        .collect();
    (file.unwrap(), ends)
}

fn read(bytes: &[u8]) -> Result<Vec<Vec<u8>>, JournalError> {
    let (_, contents) = Journal::open(Memory(&mut Some(bytes.to_vec())), KIND, u64::MAX)?;
    Ok(contents.records().map(|(_, record)| codec::decode(record).unwrap()).collect())
}

/// Sends every token that it gets straight back.
fn echo(file: &mut Option<Vec<u8>>) -> Result<Node<Memory<'_>>, lsga_node::NodeError> {
    let (inbox, outbox) = (LocalPlace(0), LocalPlace(1));
    let kind = program::Kind::User { id: "echo".into(), label: None };
    let program = Program {
        marking: vec![0, 0],
        transitions: vec![Transition {
            kind,
            component: 0,
            pre: vec![(inbox, 1)],
            post: vec![(outbox, 1)],
            case_pre: Vec::new(),
            case_post: Vec::new(),
            inhibitors: Vec::new(),
            resets: Vec::new(),
            timing: None,
            colour: None,
        }],
        channels: vec![Channel { peer: PEER, outbound: vec![outbox], inbound: vec![inbox] }],
        ..Program::default()
    };
    let (tuning, actions) = (Tuning { batch_steps: 64, ..Tuning::default() }, Actions::default());
    let (id, name, plan) = (NodeId(0), "echo".into(), "plan".into());
    let spec = NodeSpec {
        is_imported: false,
        id,
        name,
        plan,
        seed: 0,
        fsync: false,
        allow_faults: false,
        supervised: true,
        reporting: Default::default(),
        tuning,
        actions,
        program,
    };
    Node::recover(Arc::new(spec), "run", Memory(file), 7, NOW)
}

fn greet(node: &mut Node<Memory<'_>>, wire: &mut Wire) {
    let identity = RunIdentity { run: "run".into(), plan: "plan".into() };
    let hello = codec::encode(&Hello {
        identity,
        epoch: Some(Epoch { journal: 1, number: 0, nonce: 1 }),
        seen: None,
        time: NOW,
    });
    for peer in [PEER, NodeId::COORDINATOR] {
        node.handle_connected(peer, NOW, wire);
        node.handle_frame(peer, &hello, NOW, wire).unwrap();
    }
    for order in [Order::Welcome { offset: 0 }, Order::Gate { version: 1, gate: Gate::default() }] {
        node.handle_frame(NodeId::COORDINATOR, &codec::encode(&order), NOW, wire).unwrap();
    }
}

/// Bytes that lean towards small tags and the markers of huge lengths.
fn frames() -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![4 => 0..8u8, 2 => 251..=255u8, 1 => any::<u8>()], 0..24)
}

fn records() -> impl Strategy<Value = Vec<Vec<u8>>> {
    vec(vec(any::<u8>(), 0..40), 1..6)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_cut_journal_yields_exactly_its_whole_records(records in records(), cut: Index) {
        let (bytes, ends) = write(&records);
        let length = cut.index(bytes.len() + 1);
        match ends.iter().filter(|&&end| end <= length).count() {
            0 => prop_assert!(read(&bytes[..length]).is_err()),
            whole => prop_assert_eq!(read(&bytes[..length]).unwrap(), &records[..whole]),
        }
    }

    #[test]
    fn a_flipped_bit_is_damage_unless_it_is_in_the_last_appended_record(records in records(), at: Index, bit in 0..8u8) {
        let (mut bytes, ends) = write(&records);
        let at = at.index(bytes.len());
        bytes[at] ^= 1u8 << bit;
        match ends.len().checked_sub(2).filter(|&last_kept| at >= ends[last_kept]) {
            Some(last_kept) => prop_assert_eq!(read(&bytes).unwrap(), &records[..=last_kept]),
            None => prop_assert!(read(&bytes).is_err()),
        }
    }

    #[test]
    fn any_bytes_decode_or_are_refused(bytes in frames(), keep: Index) {
        _ = (codec::decode::<Hello>(&bytes), codec::decode::<Notice>(&bytes), Batch::read(&mut &bytes[..]), Steps(&bytes).count());
        let report = codec::encode(&Notice::Report(Box::new(Report { offset: 3, events: bytes.clone(), watermark: Some(Clock(9)), status: Status::default() })));
        let cut = keep.index(report.len());
        _ = codec::decode::<Notice>(&[&report[..cut], &bytes].concat());
        prop_assert!(codec::decode::<Notice>(&report).is_ok() && codec::decode::<Notice>(&report[..cut]).is_err());
    }

    #[test]
    fn steps_read_back_as_written(transition: u32, serial in 0..u64::MAX, started: u64) {
        let transition = LocalTransition(transition);
        let steps = [Step::Fire(transition), Step::Start(transition), Step::Finish { transition, serial: Serial(serial), started: Clock(started) }];
        let mut bytes = Vec::new();
        steps.iter().for_each(|step| step.write(&mut bytes));
        prop_assert_eq!(Steps(&bytes).collect::<Vec<_>>(), steps);
    }

    #[test]
    fn after_any_frames_a_node_still_steps_and_recovers(frames in vec((any::<bool>(), frames()), 1..6)) {
        let (mut file, mut wire) = (None, Wire::default());
        let mut node = echo(&mut file).unwrap();
        for (is_peer, frame) in frames {
            greet(&mut node, &mut wire);
            node.handle_frame(if is_peer { PEER } else { NodeId::COORDINATOR }, &frame, NOW, &mut wire).unwrap();
            node.step(NOW, &mut wire).unwrap();
        }
        drop(node);
        prop_assert!(echo(&mut file).is_ok());
    }

    #[test]
    fn totals_in_any_order_and_across_restarts_count_once(lives in vec(vec(1..50u128, 1..6), 1..4)) {
        let (mut file, mut wire) = (None, Wire::default());
        for totals in &lives {
            let mut node = echo(&mut file).unwrap();
            greet(&mut node, &mut wire);
            for &total in totals {
                node.handle_frame(PEER, &codec::encode(&Totals { clock: Clock(5), totals: vec![(Slot(0), total)], cases: None }), NOW, &mut wire).unwrap();
                node.step(NOW, &mut wire).unwrap();
            }
        }
        let (_, last) = wire.0.iter().rfind(|(to, _)| *to == PEER).unwrap();
        prop_assert_eq!(codec::decode::<Totals>(last).unwrap().totals, [(Slot(0), *lives.iter().flatten().max().unwrap())]);
    }
}

#[test]
fn the_first_write_of_a_life_replaces_the_file_and_is_synced() {
    /// Shows a record that never reached the medium, as Linux does after a failed sync.
    struct Cached<'a> {
        visible: Vec<u8>,
        durable: &'a mut Vec<u8>,
    }
    impl Disk for Cached<'_> {
        fn name(&self) -> String {
            "cached".into()
        }
        fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
            Ok(Some(self.visible.clone()))
        }
        fn append(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
            self.durable.resize(offset as usize, 0);
            self.durable.extend(bytes);
            Ok(())
        }
        fn sync(&mut self) -> io::Result<()> {
            Ok(())
        }
        fn truncate(&mut self, _: u64) -> io::Result<()> {
            unreachable!()
        }
        fn replace(&mut self, bytes: &[u8], sync: bool) -> io::Result<()> {
            assert!(sync);
            *self.durable = bytes.to_vec();
            Ok(())
        }
    }
    let records = [vec![1], vec![2], vec![3]];
    let (visible, ends) = write(&records[..2]);
    let mut durable = visible[..ends[0]].to_vec();
    let (mut journal, _) = Journal::open(Cached { visible, durable: &mut durable }, KIND, u64::MAX).unwrap();
    assert!(journal.wants_snapshot());
    journal.append(&records[2], false).unwrap();
    assert_eq!(read(&durable).unwrap(), records);
}
