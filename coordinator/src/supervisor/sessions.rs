//! The coordinator's side of each node's connection.

use std::time::Duration;

use lsga_net::PlaceId;
use lsga_node::codec::{self, Malformed};
use lsga_node::journal::Disk;
use lsga_node::wire::{Hello, Holdings, Network, Notice, Order, Report, Status};
use lsga_node::{Mark, NodeId, WallTime};

use super::Supervisor;
use super::member::{Session, send_order};
use crate::RunError;
use crate::run::Check;

/// Clocks this close agree.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);

/// Why a frame was not taken.
#[derive(Debug, thiserror::Error)]
pub(super) enum FrameError {
    /// It closes the connection, and nothing else.
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error(transparent)]
    Fatal(#[from] RunError),
}

impl<D: Disk> Supervisor<D> {
    /// A new connection replaces any earlier one.
    pub fn handle_connected(&mut self, node: NodeId, now: WallTime, network: &mut impl Network) {
        self.handle_disconnected(node);
        let seen = self.ledger.state.streams[node.index()].seen;
        network.send(
            node,
            &codec::encode(&Hello { identity: self.identity.clone(), epoch: None, seen, time: now }),
        );
    }

    /// The connection to `node` has ended.
    pub fn handle_disconnected(&mut self, node: NodeId) {
        self.members[node.index()].session = None;
        self.requests.handle_disconnected(node);
        if let Some(cases) = &mut self.cases {
            cases.handle_disconnected(node);
        }
    }

    /// A frame that makes no sense closes its connection and nothing else.
    pub fn handle_frame(
        &mut self,
        node: NodeId,
        frame: &[u8],
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<(), RunError> {
        match self.dispatch(node, frame, now, network) {
            Ok(()) => Ok(()),
            Err(FrameError::Fatal(error)) => Err(error),
            Err(FrameError::Malformed(cause)) => {
                self.handle_disconnected(node);
                network.close(node, &cause.0);
                Ok(())
            }
        }
    }

    fn dispatch(
        &mut self,
        node: NodeId,
        frame: &[u8],
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<(), FrameError> {
        if self.members[node.index()].session.is_none() {
            return Ok(self.handle_hello(node, &codec::decode(frame)?, now, network)?);
        }
        match codec::decode(frame)? {
            Notice::Answer(answer) => self.requests.handle_answer(node, self.layout.name(node), answer),
            Notice::Cases(segment) => self.handle_segment(node, segment, now)?,
            Notice::Inspection { inquiry, view } => self.handle_inspection(node, inquiry, view),
            Notice::ExportPart { offset, bytes, is_last } => {
                self.handle_export_part(node, offset, &bytes, is_last, network)?;
            }
            Notice::Report(report) => {
                self.check_not_rolled_back(node, &report)?;
                self.handle_report(node, *report)?;
            }
        }
        Ok(())
    }

    fn check_not_rolled_back(&self, node: NodeId, report: &Report) -> Result<(), RunError> {
        if let Some(cases) = &self.cases {
            cases.check_status(node, &report.status)?;
        }
        if report.offset <= self.ledger.state.streams[node.index()].received {
            return Ok(());
        }
        Err(RunError::Failed(format!(
            "{} was wiped or rolled back: {} has had later events acknowledged than it holds. \
             Put the latest journal back, or start a new run",
            self.ledger.journal_name(),
            self.layout.name(node)
        )))
    }

    fn handle_hello(
        &mut self,
        node: NodeId,
        hello: &Hello,
        now: WallTime,
        network: &mut impl Network,
    ) -> Result<(), Malformed> {
        if let Some(refusal) = hello.refusal(&self.identity) {
            return Err(Malformed::new(refusal));
        }
        let epoch = hello.epoch.ok_or_else(|| Malformed::new("its greeting names no journal"))?;
        self.is_clock_confirmed |= now.since(hello.time) <= CLOCK_TOLERANCE;
        let member = &mut self.members[node.index()];
        if member.last_epoch.replace(epoch) != Some(epoch) {
            let messages = std::mem::take(&mut member.messages);
            member.messages_of_earlier_lives = member.messages_of_earlier_lives.saturating_add(messages);
            self.experiment.observer.node_returned(node, now);
        }
        if self.rules.deployed {
            member.restarts = epoch.number;
        }
        member.session = Some(Session::new(epoch));
        if self.layout.setup.allow_faults {
            member.set_link_faults(node, self.experiment.link_faults(node, now), true, network);
            self.send_action_faults(node, now, network);
        }
        send_order(
            network,
            node,
            &Order::Welcome { offset: self.ledger.state.streams[node.index()].received },
        );
        self.newly_greeted.push(node);
        Ok(())
    }

    fn handle_report(&mut self, node: NodeId, report: Report) -> Result<(), Malformed> {
        let Report { offset, events, watermark, status } = report;
        if offset != self.ledger.state.streams[node.index()].received || !self.fits(node, &status) {
            return Err(Malformed::new("its report does not fit the plan, or the events before it"));
        }
        let member = &mut self.members[node.index()];
        let Some(session) = &mut member.session else { return Ok(()) };
        let has_moved = !events.is_empty();
        if let Some(clock) = watermark {
            self.ledger.spool(node, Mark { epoch: session.epoch, clock }, events)?;
        }
        if has_moved {
            self.summary = None;
        }
        member.begun = status.begun;
        member.messages = status.messages;
        session.status = Some(status);
        if member.current_status().is_some() {
            member.knows_mode = true;
            member.is_resuming = false;
        }
        self.has_news = true;
        Ok(())
    }

    fn fits(&self, node: NodeId, status: &Status) -> bool {
        let share = &self.layout.shares[node.index()];
        let failed = status.failed.iter().map(|attempt| &attempt.transition);
        let owns = |index: usize| {
            share.places.get(index).is_some_and(|&place| self.layout.node_of_place(place) == node)
        };
        let holds_rightly = |holdings: &Holdings| {
            holdings.plain.iter().all(|(place, _)| owns(place.index()))
                && holdings.per_case.iter().map(|(place, _)| PlaceId(place.0)).all(|place| {
                    self.layout.is_per_case(place)
                        && self.layout.destination(place) == self.layout.first_shard(node)
                })
        };
        let mut transitions =
            status.actions.iter().map(|actions| &actions.transition).chain(failed).chain(&status.blocked);
        status.channels.len() == share.feeds.len()
            && transitions.all(|transition| transition.index() < share.transitions.len())
            && status.holdings.as_ref().is_none_or(holds_rightly)
    }

    /// Acknowledges what is committed, and asks for the watermarks that the merge is waiting for.
    pub(super) fn acknowledge_and_probe(&mut self, network: &mut impl Network) {
        let clock = self.ledger.latest_event().max(self.requests.barrier());
        for ((node, member), offset) in
            self.layout.nodes().zip(&mut self.members).zip(self.ledger.acknowledgeable())
        {
            let Some(session) = member.session.as_mut().filter(|session| session.status.is_some()) else {
                continue;
            };
            if offset >= session.acknowledged + self.layout.tuning.report_bytes {
                session.acknowledged = offset;
                send_order(network, node, &Order::Ack { offset });
            }
            let watermark = self.ledger.state.streams[node.index()].watermark();
            if self.layout.setup.check == Check::Order && watermark < clock && watermark >= session.probed {
                session.probed = clock;
                send_order(network, node, &Order::Probe { clock });
            }
        }
    }
}
