//! The coordinator's record of cases: their intake, what has come back of each, and their results.

use std::sync::Arc;

use lsga_net::{PlaceId, Tokens};
use lsga_node::case::{CaseFailure, CaseId, CaseKey, Content, Credit, Data, Item, Segment, TokenGroup};
use lsga_node::journal::JournalError;
use lsga_node::program::{CaseBag, CasePlace};
use lsga_node::spec::RunIdentity;
use lsga_node::{Clock, NodeId, WallTime, codec};
use serde::{Deserialize, Serialize};

use super::database::Row;
use super::links::{Link, StoredStream};
use super::{CaseCounts, CaseDatabase, CaseDurations, CaseState};
use crate::RunError;
use crate::run::{Layout, Submission};
use crate::supervisor::name_bag;

/// What outlasts the rows of ended cases.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Totals {
    identity: RunIdentity,
    pub counts: CaseCounts,
    pub durations: CaseDurations,
    /// By place, the end tokens of all cases together.
    pub end_tokens: Vec<Tokens>,
    /// No firing that an item has told of is later.
    pub clock: Clock,
    streams: Vec<StoredStream>,
}

/// What has come back of a case that has not ended.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    credit: Credit,
    pub end_tokens: Vec<(PlaceId, Tokens)>,
    /// The data of those, merged.
    pub end_data: Option<Data>,
    /// The data of tokens that were removed, or consumed with nothing made.
    pub other_data: Option<Data>,
    failures: Vec<(NodeId, CaseFailure)>,
    is_cancel_sent: bool,
    has_lost_tokens: bool,
}

fn merge_into(merged: &mut Option<Data>, data: Data) {
    *merged = Some(merged.as_ref().map_or_else(|| data.clone(), |earlier| earlier.merge(&data)));
}

/// A case has begun, or ended.
#[derive(Debug)]
pub(in crate::supervisor) struct CaseEvent {
    pub key: CaseKey,
    pub submitted: WallTime,
    pub ended: Option<WallTime>,
}

#[derive(Debug)]
pub(in crate::supervisor) struct Registry {
    layout: Arc<Layout>,
    pub(super) database: CaseDatabase,
    pub(super) totals: Totals,
    /// The database had never been committed to when it was opened.
    pub is_new: bool,
    /// By node.
    pub(super) links: Vec<Link>,
    /// The cases that have ended or failed since the shell last asked.
    pub(super) settled: Vec<CaseId>,
    /// Present while someone takes them.
    events: Option<Vec<CaseEvent>>,
}

impl Registry {
    pub fn open(
        layout: Arc<Layout>,
        identity: &RunIdentity,
        database: CaseDatabase,
    ) -> Result<Self, RunError> {
        let places = layout.plan.source.places.len();
        let stored_totals: Option<Totals> = database.totals()?;
        let is_new = stored_totals.is_none();
        let totals = stored_totals.unwrap_or_else(|| Totals {
            identity: identity.clone(),
            counts: CaseCounts::default(),
            durations: CaseDurations::default(),
            end_tokens: vec![0; places],
            clock: Clock::default(),
            streams: vec![StoredStream::default(); layout.shares.len()],
        });
        if totals.identity != *identity
            || totals.streams.len() != layout.shares.len()
            || totals.end_tokens.len() != places
        {
            return Err(RunError::Failed(format!(
                "{} belongs to another run; use a new directory",
                database.name()
            )));
        }
        let links =
            layout.nodes().zip(&totals.streams).map(|(node, &stored)| Link::load(&database, node, stored));
        Ok(Self {
            links: links.collect::<Result<_, _>>()?,
            layout,
            database,
            totals,
            is_new,
            settled: Vec::new(),
            events: None,
        })
    }

    /// Keeps events for [`Self::take_events`] from now on. The first are the beginnings of the unended cases.
    pub fn log_events(&mut self) -> Result<(), JournalError> {
        self.events = Some(Vec::new());
        for state in [CaseState::Open, CaseState::Failed] {
            let mut last = CaseId(0);
            while let Some(row) = self.database.after(last, Some(state))? {
                last = row.id;
                self.log_event(&row);
            }
        }
        Ok(())
    }

    fn log_event(&mut self, row: &Row) {
        if let Some(events) = &mut self.events {
            events.push(CaseEvent { key: row.key.clone(), submitted: row.submitted_at, ended: row.ended_at });
        }
    }

    pub fn take_events(&mut self) -> Vec<CaseEvent> {
        self.events.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// For the simulator: the database as a crash would leave it.
    pub fn crash(self) -> Result<CaseDatabase, JournalError> {
        self.database.roll_back().map(|()| self.database)
    }

    pub(super) fn rolled_back(&self) -> RunError {
        RunError::Failed(format!(
            "{} was wiped or rolled back: the run has seen later cases than it holds. Put the latest one back, or \
             start a new run",
            self.database.name()
        ))
    }

    pub(super) fn commit(&mut self) -> Result<(), JournalError> {
        for (node, link) in self.layout.nodes().zip(&mut self.links) {
            self.totals.streams[node.index()] = link.write(&self.database, node)?;
        }
        self.database.commit(&self.totals)
    }

    /// Starts a case whose key is not known. `first_batch` is how far the trace has got.
    pub(super) fn start(
        &mut self,
        case: &Submission,
        first_batch: u64,
        now: WallTime,
    ) -> Result<Row, JournalError> {
        self.totals.counts.submitted += 1;
        self.totals.counts.open += 1;
        let id = CaseId(self.totals.counts.submitted);
        let layout = self.layout.clone();
        let start = layout.cases.iter().flat_map(|cases| cases.start());
        let (ended, sent): (Vec<_>, Vec<_>) =
            start.partition(|&&(place, _)| layout.destination(place) == NodeId::COORDINATOR);
        let mut credit = Credit::whole();
        for (index, &(place, count)) in (1..).zip(&sent) {
            let credit = if index == sent.len() { std::mem::take(&mut credit) } else { credit.split() };
            let tokens = TokenGroup { place: CasePlace(place.0), count, data: case.data.clone() };
            self.links[layout.shard_for(layout.destination(place), &case.key).index()]
                .push(id, Content::Tokens { key: case.key.clone(), credit, tokens });
        }
        let mut progress = Progress::default();
        for &(place, count) in &ended {
            self.add_end_tokens(&mut progress, place, count, case.data.clone());
        }
        let row = Row {
            id,
            key: case.key.clone(),
            state: CaseState::Open,
            submitted: case.data.as_json().to_owned(),
            data: None,
            marking: None,
            error: None,
            submitted_at: now,
            ended_at: None,
            first_batch,
            progress: (!ended.is_empty()).then(|| codec::encode(&progress)),
        };
        self.database.insert(&row)?;
        self.log_event(&row);
        Ok(row)
    }

    pub(super) fn progress(&self, row: &Row) -> Result<Progress, JournalError> {
        row.progress.as_deref().map_or_else(|| Ok(Progress::default()), |bytes| self.database.decode(bytes))
    }

    /// Tells every node that could have a token of the case. It may still end by itself first.
    pub(super) fn cancel(&mut self, mut row: Row) -> Result<(), JournalError> {
        let mut progress = self.progress(&row)?;
        if row.state.has_ended() || std::mem::replace(&mut progress.is_cancel_sent, true) {
            return Ok(());
        }
        for node in self.layout.case_nodes(&row.key) {
            self.links[node.index()].push(row.id, Content::Cancel);
        }
        row.progress = Some(codec::encode(&progress));
        self.database.update(&row)
    }

    /// Whether the plan lets a node send each item of the segment.
    pub(super) fn allows(&self, segment: &Segment) -> bool {
        let is_allowed = |item: &Item| match &item.content {
            Content::Tokens { tokens, .. } => {
                let place = PlaceId(tokens.place.0);
                self.layout.is_per_case(place) && self.layout.destination(place) == NodeId::COORDINATOR
            }
            Content::Consumed { .. } | Content::Removed { .. } | Content::Failure(_) => true,
            Content::Cancel | Content::Forget { .. } => false,
        };
        segment.clock <= Clock::LAST && segment.items.iter().all(is_allowed)
    }

    pub(super) fn handle_segment(
        &mut self,
        node: NodeId,
        segment: Segment,
        now: WallTime,
    ) -> Result<(), RunError> {
        let clock = segment.clock;
        let items = self.links[node.index()].stream.accept(segment).map_err(|_| self.rolled_back())?;
        for item in items {
            self.totals.clock = self.totals.clock.max(clock);
            self.take_item(node, item, now)?;
        }
        Ok(())
    }

    fn take_item(&mut self, node: NodeId, item: Item, now: WallTime) -> Result<(), RunError> {
        let row = self.database.by_id(item.case)?.filter(|row| !row.state.has_ended());
        let Some(mut row) = row else {
            // A case can leave a node, and end, before that node's word of its recovery has come.
            if matches!(item.content, Content::Failure(_)) {
                return self.database.touch().map_err(RunError::from);
            }
            let name = self.layout.name(node);
            return Err(RunError::Unsound(format!(
                "{name} sends tokens of case {}, which is not open",
                item.case.0
            )));
        };
        let mut progress = self.progress(&row)?;
        match item.content {
            Content::Tokens { credit, tokens, .. } => {
                progress.credit.add(credit);
                self.add_end_tokens(&mut progress, PlaceId(tokens.place.0), tokens.count, tokens.data);
            }
            Content::Consumed { credit, data } => {
                progress.credit.add(credit);
                merge_into(&mut progress.other_data, data);
            }
            Content::Removed { credit, data } => {
                progress.credit.add(credit);
                progress.has_lost_tokens = true;
                merge_into(&mut progress.other_data, data);
            }
            Content::Failure(failure) => {
                progress.failures.retain(|&(other, _)| other != node);
                progress.failures.extend(failure.map(|failure| (node, failure)));
            }
            Content::Cancel | Content::Forget { .. } => {}
        }
        if progress.credit.is_whole() {
            return Ok(self.end(row, progress, now)?);
        }
        let failure = progress.failures.first().map(|(_, failure)| failure);
        self.set_state(&mut row, if failure.is_some() { CaseState::Failed } else { CaseState::Open });
        row.error = failure.map(|failure| failure.error.clone());
        row.data = failure.map(|failure| failure.data.as_json().to_owned());
        row.progress = Some(codec::encode(&progress));
        Ok(self.database.update(&row)?)
    }

    fn add_end_tokens(&mut self, progress: &mut Progress, place: PlaceId, count: Tokens, data: Data) {
        progress.end_tokens = lsga_net::bag(progress.end_tokens.iter().copied().chain([(place, count)]));
        merge_into(&mut progress.end_data, data);
        let total = &mut self.totals.end_tokens[place.index()];
        *total = total.saturating_add(count);
    }

    fn set_state(&mut self, row: &mut Row, state: CaseState) {
        let counts = &mut self.totals.counts;
        *counts.counter(row.state) = counts.of(row.state).saturating_sub(1);
        *counts.counter(state) += 1;
        if std::mem::replace(&mut row.state, state) != state && state != CaseState::Open {
            self.settled.push(row.id);
        }
    }

    /// For a case whose whole credit is back.
    fn end(&mut self, mut row: Row, mut progress: Progress, now: WallTime) -> Result<(), JournalError> {
        let mut to_remove = Vec::new();
        if progress.has_lost_tokens {
            self.set_state(&mut row, CaseState::Cancelled);
            to_remove = std::mem::take(&mut progress.end_tokens);
            if let Some(data) = progress.end_data.take() {
                merge_into(&mut progress.other_data, data);
            }
        } else {
            self.set_state(&mut row, CaseState::Done);
            self.totals.durations.add(now.since(row.submitted_at));
        }
        if progress.is_cancel_sent {
            self.forget_at_nodes(row.id, &row.key, &to_remove);
        }
        let marking = name_bag(&self.layout.plan.source, &progress.end_tokens);
        row.marking = serde_json::to_string(&marking).ok();
        row.data = progress.end_data.or(progress.other_data).map(|data| data.as_json().to_owned());
        row.error = None;
        row.progress = None;
        row.ended_at = Some(now);
        self.log_event(&row);
        self.database.update(&row)
    }

    /// Only nodes write to the trace, so they are the ones to record the removal of end tokens.
    fn forget_at_nodes(&mut self, id: CaseId, key: &CaseKey, end_tokens: &[(PlaceId, Tokens)]) {
        for &(place, count) in end_tokens {
            let total = &mut self.totals.end_tokens[place.index()];
            *total = total.saturating_sub(count);
        }
        for node in self.layout.case_nodes(key) {
            let own = end_tokens
                .iter()
                .filter(|&&(place, _)| self.layout.node_of_place(place) == self.layout.first_shard(node));
            let end_tokens: CaseBag = own.map(|&(place, count)| (CasePlace(place.0), count)).collect();
            self.links[node.index()].push(id, Content::Forget { key: key.clone(), end_tokens });
        }
    }
}
