//! The coordinator's record of a case, as it goes from one run to the next.

use lsga_net::Bag;
use lsga_node::case::{CaseId, CaseKey, Data};
use lsga_node::journal::{Disk, JournalError};
use lsga_node::{WallTime, codec};
use serde::{Deserialize, Serialize};

use super::database::Row;
use super::registry::Progress;
use super::{CaseState, Registry};
use crate::supervisor::Supervisor;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoredCase {
    pub key: CaseKey,
    pub state: CaseState,
    /// As JSON.
    pub submitted: String,
    pub submitted_at: WallTime,
    pub end: Option<StoredEnd>,
    /// Its tokens in end places. Those of an ended case that is exported are in `end` alone.
    pub end_tokens: Bag,
    /// Their data, merged.
    pub end_data: Option<Data>,
    /// The data of firings that made no token.
    pub consumed_data: Option<Data>,
}

/// The result of an ended case.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct StoredEnd {
    pub time: WallTime,
    /// As JSON.
    pub marking: String,
    /// As JSON.
    pub data: String,
}

impl Registry {
    fn stored_after(&self, id: CaseId) -> Result<Option<(CaseId, StoredCase)>, JournalError> {
        let Some(row) = self.database.after(id, None)? else { return Ok(None) };
        let progress = self.progress(&row)?;
        let end = row.ended_at.map(|time| StoredEnd {
            time,
            marking: row.marking.unwrap_or_default(),
            data: row.data.unwrap_or_else(|| row.submitted.clone()),
        });
        let case = StoredCase {
            key: row.key,
            state: row.state,
            submitted: row.submitted,
            submitted_at: row.submitted_at,
            end,
            end_tokens: progress.end_tokens,
            end_data: progress.end_data,
            consumed_data: progress.other_data,
        };
        Ok(Some((row.id, case)))
    }

    /// Fills a new database, in one commit.
    pub fn import<'a>(&mut self, cases: impl Iterator<Item = &'a StoredCase>) -> Result<(), JournalError> {
        for case in cases {
            self.totals.counts.submitted += 1;
            *self.totals.counts.counter(case.state) += 1;
            for &(place, count) in &case.end_tokens {
                let total = &mut self.totals.end_tokens[place.index()];
                *total = total.saturating_add(count);
            }
            let mut progress = Progress::default();
            progress.end_tokens.clone_from(&case.end_tokens);
            progress.end_data.clone_from(&case.end_data);
            progress.other_data.clone_from(&case.consumed_data);
            let row = Row {
                id: CaseId(self.totals.counts.submitted),
                key: case.key.clone(),
                state: case.state,
                submitted: case.submitted.clone(),
                data: case.end.as_ref().map(|end| end.data.clone()),
                marking: case.end.as_ref().map(|end| end.marking.clone()),
                error: None,
                submitted_at: case.submitted_at,
                ended_at: case.end.as_ref().map(|end| end.time),
                first_batch: 0,
                progress: case.end.is_none().then(|| codec::encode(&progress)),
            };
            self.database.insert(&row)?;
            if case.end.is_some() {
                self.database.update(&row)?;
            }
        }
        self.is_new = false;
        self.commit()
    }
}

impl<D: Disk> Supervisor<D> {
    /// Every remembered case, in the order of their submission.
    pub(crate) fn stored_cases(&self) -> impl Iterator<Item = Result<(CaseId, StoredCase), JournalError>> {
        let mut last = CaseId(0);
        std::iter::from_fn(move || {
            let next = self.cases.as_ref()?.registry.stored_after(last).transpose()?;
            Some(next.inspect(|&(id, _)| last = id))
        })
    }
}
