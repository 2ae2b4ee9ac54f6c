//! The coordinator's side of an export, and of an import.

use lsga_net::Bag;
use lsga_node::NodeId;
use lsga_node::case::CaseId;
use lsga_node::codec::{self, Malformed};
use lsga_node::handover::NodeExport;
use lsga_node::journal::Disk;
use lsga_node::wire::{Network, Order};
use serde::{Deserialize, Serialize};

use super::member::send_order;
use super::{Mode, StoredCase, Supervisor};
use crate::RunError;

/// How far a node's export has come, on one connection.
#[derive(Debug, Default)]
pub(super) enum Fetch {
    #[default]
    NotAsked,
    Coming(Vec<u8>),
    Whole(Box<NodeExport>),
}

/// What the coordinator starts with, if its run goes on from an export.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CoordinatorImport {
    /// Tokens of the initial marking that the run starts without.
    pub withdrawn: Bag,
    /// Each with all its tokens, numbered from 1.
    pub cases: Vec<(StoredCase, Bag)>,
}

impl<D: Disk> Supervisor<D> {
    pub(crate) fn run_id(&self) -> &str {
        &self.identity.run
    }

    /// Asks the nodes of a stopped run for their states. Call it until it returns them.
    pub(crate) fn fetch_exports(
        &mut self,
        network: &mut impl Network,
    ) -> Result<Option<Vec<NodeExport>>, RunError> {
        if self.mode != Mode::Stopped {
            return Err(RunError::Usage("the run is not stopped; `lsga stop` stops it".into()));
        }
        if !self.is_drained() {
            return Ok(None);
        }
        let sessions = self.members.iter_mut().filter_map(|member| member.session.as_mut());
        let mut fetches: Vec<_> = sessions.map(|session| &mut session.export).collect();
        for (node, fetch) in self.layout.nodes().zip(&mut fetches) {
            if matches!(fetch, Fetch::NotAsked) {
                **fetch = Fetch::Coming(Vec::new());
                send_order(network, node, &Order::Export { offset: 0 });
            }
        }
        if fetches.iter().any(|fetch| matches!(fetch, Fetch::Coming(_))) {
            return Ok(None);
        }
        let take = |fetch: &mut Fetch| match std::mem::take(fetch) {
            Fetch::Whole(export) => Some(*export),
            Fetch::NotAsked | Fetch::Coming(_) => None,
        };
        Ok(fetches.into_iter().map(take).collect())
    }

    pub(super) fn handle_export_part(
        &mut self,
        node: NodeId,
        offset: u64,
        part: &[u8],
        is_last: bool,
        network: &mut impl Network,
    ) -> Result<(), Malformed> {
        let Some(session) = &mut self.members[node.index()].session else { return Ok(()) };
        // A part may belong to an export that a change of mode has called off.
        let Fetch::Coming(bytes) = &mut session.export else { return Ok(()) };
        if offset != bytes.len() as u64 {
            return Ok(());
        }
        bytes.extend(part);
        if is_last {
            session.export = Fetch::Whole(codec::decode(bytes)?);
        } else {
            send_order(network, node, &Order::Export { offset: bytes.len() as u64 });
        }
        Ok(())
    }

    /// Whether these states of the nodes, with the coordinator's own, account for every token.
    pub(crate) fn is_nothing_in_flight(&self, nodes: &[NodeExport]) -> bool {
        let end = |(node, channel): (NodeId, usize)| nodes[node.index()].channels.get(channel);
        let is_drained = |&[from, to]: &[(NodeId, usize); 2]| {
            end(from).zip(end(to)).is_some_and(|(sender, receiver)| sender.sent == receiver.received)
        };
        let is_fed = |(node, state): (NodeId, &NodeExport)| {
            self.cases.as_ref().is_none_or(|cases| cases.is_drained(node, state.intake))
        };
        self.directions.iter().all(is_drained) && self.layout.nodes().zip(nodes).all(is_fed)
    }

    /// Whether the journal or the database is still without the import that the run goes on from.
    pub(crate) fn lacks_import(&self) -> bool {
        let is_database_new = self.cases.as_ref().is_some_and(|cases| cases.registry.is_new);
        self.layout.setup.origin.is_some() && (self.ledger.is_new() || is_database_new)
    }

    /// Writes the import to whichever of the two lacks it. Call it before anything else.
    pub(crate) fn import(&mut self, import: &CoordinatorImport) -> Result<(), RunError> {
        let mut bags = import.cases.iter().flat_map(|(case, tokens)| [&case.end_tokens, tokens]);
        let is_known = |bag: &Bag| bag.iter().all(|(place, _)| place.index() < self.tally().marking.len());
        if !is_known(&import.withdrawn) || !bags.all(is_known) {
            return Err(RunError::Usage("the import does not fit the plan".into()));
        }
        if let Some(cases) = self.cases.as_mut().filter(|cases| cases.registry.is_new) {
            cases.registry.import(import.cases.iter().map(|(case, _)| case))?;
        }
        if !self.ledger.is_new() {
            return Ok(());
        }
        let tally = &mut self.ledger.state.tally;
        tally.remove_tokens(&import.withdrawn, 1);
        if let Some(net) = &self.layout.cases {
            tally.remove_tokens(net.start(), import.cases.len() as u64);
        }
        for (id, (case, tokens)) in (1..).map(CaseId).zip(&import.cases) {
            tally.add_tokens(tokens, 1);
            tally.cases.import(id, case.end.is_none().then_some(tokens));
        }
        self.ledger.write_snapshot(true)
    }
}
