//! The cases at a node, as its journal holds them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::case::{CaseId, CaseKey, Credit, Item, Stream, TokenGroup};
use crate::program::{LocalTransition, NodeId};
use crate::{Serial, WallTime};

#[derive(Debug, Clone, Default)]
pub(crate) struct Cases {
    pub open: BTreeMap<CaseId, Box<Case>>,
    /// Cancelled cases of which tokens may still come.
    pub cancelled: BTreeSet<CaseId>,
    pub streams: BTreeMap<NodeId, Stream>,
}

/// A case that has tokens or a held action at this node.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Case {
    pub key: CaseKey,
    pub credit: Credit,
    /// In the order of their arrival, which is the order in which they are taken.
    pub tokens: Vec<TokenGroup>,
    /// The transitions that have the case's tokens and a true guard, each with the time since when, plus the
    /// random part of its timer's time.
    pub enabled: Vec<(LocalTransition, WallTime)>,
    /// Guards with an error, and joins whose data is too large. Each stops its component for this case.
    pub errors: Vec<(LocalTransition, String)>,
    pub held: Vec<Serial>,
    /// The coordinator was last told that the case has failed here.
    pub is_failed: bool,
}

impl Case {
    pub fn new(key: CaseKey) -> Self {
        Self {
            key,
            credit: Credit::default(),
            tokens: Vec::new(),
            enabled: Vec::new(),
            errors: Vec::new(),
            held: Vec::new(),
            is_failed: false,
        }
    }

    /// Roughly, once encoded.
    pub fn size_bytes(&self) -> usize {
        size_of::<Self>() + self.tokens.iter().map(|group| group.data.as_json().len()).sum::<usize>()
    }
}

/// What one batch did to the cases. It holds results, so recovery runs no guard and no action.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct CaseChanges {
    /// Each case that changed, as the batch left it. `None` if it has left this node.
    pub open: Vec<(CaseId, Option<Box<Case>>)>,
    /// Each case that was cancelled (true), or forgotten.
    pub cancelled: Vec<(CaseId, bool)>,
    pub streams: Vec<StreamChange>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct StreamChange {
    pub peer: NodeId,
    pub received: u64,
    pub acknowledged: u64,
    pub appended: Vec<Item>,
}

impl CaseChanges {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty() && self.cancelled.is_empty() && self.streams.is_empty()
    }
}

impl Cases {
    pub fn replay(&mut self, changes: CaseChanges) {
        for (id, case) in changes.open {
            match case {
                Some(case) => self.open.insert(id, case),
                None => self.open.remove(&id),
            };
        }
        for (id, is_cancelled) in changes.cancelled {
            if is_cancelled {
                self.cancelled.insert(id);
            } else {
                self.cancelled.remove(&id);
            }
        }
        for change in changes.streams {
            let stream = self.streams.entry(change.peer).or_default();
            stream.received = change.received;
            stream.release(change.acknowledged);
            stream.outbox.extend(change.appended);
        }
    }
}
