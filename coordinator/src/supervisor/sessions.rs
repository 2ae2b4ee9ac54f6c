//! The coordinator's side of each node's connection.

use lsga_node::codec::{self, Malformed};
use lsga_node::journal::Disk;
use lsga_node::wire::{Hello, Network, Notice, Order, Report, Status};
use lsga_node::{Clock, Mark, NodeId};

use super::Supervisor;
use super::member::{Session, order};
use crate::RunError;

impl<D: Disk> Supervisor<D> {
    /// A new connection replaces any earlier one.
    pub fn handle_connected(&mut self, node: NodeId, network: &mut impl Network) {
        self.handle_disconnected(node);
        let seen = self.ledger.book.streams[node.index()].seen;
        network.send(node, &codec::encode(&Hello { identity: self.identity.clone(), epoch: None, seen }));
    }

    pub fn handle_disconnected(&mut self, node: NodeId) {
        self.members[node.index()].session = None;
    }

    /// A frame that makes no sense closes its connection and nothing else.
    pub fn handle_frame(
        &mut self,
        node: NodeId,
        frame: &[u8],
        now: Clock,
        network: &mut impl Network,
    ) -> Result<(), RunError> {
        let handled = match self.members[node.index()].session.is_some().then(|| codec::decode(frame)) {
            None => codec::decode(frame).and_then(|hello| self.handle_hello(node, &hello, now, network)),
            Some(Err(cause)) => Err(cause),
            Some(Ok(Notice::Answer { attempt, fired })) => {
                self.requests.handle_answer(node, self.layout.name(node), attempt, fired);
                Ok(())
            }
            Some(Ok(Notice::Report(report)))
                if report.offset > self.ledger.book.streams[node.index()].end() =>
            {
                return Err(RunError::Failed(format!(
                    "{} was wiped or rolled back: {} has had later events acknowledged than it holds. \
                     Put the latest journal back, or start a new run",
                    self.ledger.journal_name(),
                    self.layout.name(node)
                )));
            }
            Some(Ok(Notice::Report(report))) => self.handle_report(node, report),
        };
        if let Err(cause) = handled {
            self.handle_disconnected(node);
            network.close(node, &cause.0);
        }
        Ok(())
    }

    fn handle_hello(
        &mut self,
        node: NodeId,
        hello: &Hello,
        now: Clock,
        network: &mut impl Network,
    ) -> Result<(), Malformed> {
        if let Some(refusal) = hello.refusal(&self.identity) {
            return Err(Malformed::new(refusal));
        }
        let epoch = hello.epoch.ok_or_else(|| Malformed::new("its greeting names no journal"))?;
        let (is_supervising, member) = (self.is_supervising(), &mut self.members[node.index()]);
        if member.last_epoch.replace(epoch) != Some(epoch) {
            let messages = std::mem::take(&mut member.messages);
            member.messages_of_earlier_lives = member.messages_of_earlier_lives.saturating_add(messages);
            self.experiment.observer.node_returned(node, now);
        }
        if !is_supervising {
            member.restarts = epoch.number;
        }
        member.session = Some(Session::new(epoch));
        if self.layout.setup.allow_faults {
            member.set_link_faults(node, self.experiment.link_faults(node, now), true, network);
        }
        order(network, node, &Order::Welcome { offset: self.ledger.book.streams[node.index()].end() });
        self.requests.ask_again(node, network);
        self.newly_greeted.push(node);
        Ok(())
    }

    fn handle_report(&mut self, node: NodeId, report: Report) -> Result<(), Malformed> {
        let Report { offset, events, watermark, status } = report;
        if offset != self.ledger.book.streams[node.index()].end() || !self.fits(node, &status) {
            return Err(Malformed::new("its report does not fit the plan, or the events before it"));
        }
        let member = &mut self.members[node.index()];
        let Some(session) = &mut member.session else { return Ok(()) };
        if let Some(clock) = watermark {
            self.ledger.spool(node, Mark { epoch: session.epoch, clock }, events)?;
        }
        (member.begun, member.messages) = (status.begun, status.messages);
        self.requests.last_attempt = self.requests.last_attempt.max(status.last_attempt);
        session.status = Some(status);
        self.has_news = true;
        Ok(())
    }

    fn fits(&self, node: NodeId, status: &Status) -> bool {
        let share = &self.layout.shares[node.index()];
        let troubled = status.troubles.iter().map(|trouble| &trouble.transition);
        let owns = |index: usize| {
            share.places.get(index).is_some_and(|&place| self.layout.node_of_place(place) == node)
        };
        status.channels.len() == share.feeds.len()
            && status
                .running
                .iter()
                .chain(troubled)
                .all(|transition| transition.index() < share.transitions.len())
            && status.marking.iter().flatten().all(|(place, _)| owns(place.index()))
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
                order(network, node, &Order::Ack { offset });
            }
            let watermark = self.ledger.book.streams[node.index()].watermark();
            if watermark < clock && watermark >= session.probed {
                session.probed = clock;
                order(network, node, &Order::Probe { clock });
            }
        }
    }
}
