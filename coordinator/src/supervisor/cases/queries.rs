//! Reads cases out of the database.

use lsga_net::{PlaceId, Tokens};
use lsga_node::case::CaseId;
use lsga_node::journal::{Disk, JournalError};
use serde_json::value::RawValue;

use super::database::Row;
use super::{CaseResult, CaseState};
use crate::RunError;
use crate::supervisor::{Supervisor, name_bag};

impl<D: Disk> Supervisor<D> {
    pub(super) fn result_of(&self, row: Row) -> Result<CaseResult, RunError> {
        let name = self.cases()?.registry.database.name();
        let damaged =
            |error| JournalError::damaged(name, 0, format!("the case {:?}: {error}", row.key.as_str()));
        if let Some(inspected) = self.cases()?.census.get(row.id) {
            return Ok(inspected.clone());
        }
        let marking = match &row.marking {
            Some(json) => serde_json::from_str(json).map_err(damaged)?,
            None => name_bag(&self.layout.plan.source, self.traced_tokens(row.id).unwrap_or_default()),
        };
        let data = RawValue::from_string(row.data.unwrap_or(row.submitted)).map_err(damaged)?;
        Ok(CaseResult {
            case: row.key.to_string(),
            state: row.state,
            marking,
            data,
            error: row.error,
            waiting: None,
        })
    }

    /// The tokens of a case that has not ended, as far as the trace has got, unless a gap hides them.
    pub(in crate::supervisor) fn traced_tokens(&self, id: CaseId) -> Option<&[(PlaceId, Tokens)]> {
        let traced = &self.tally().cases;
        let start = self.layout.cases.as_ref()?.start();
        traced.is_tracked(id).then(|| traced.tokens(id).unwrap_or(start))
    }

    /// The case with this key, if it is remembered.
    pub fn find_case(&self, key: &str) -> Result<Option<(CaseId, CaseResult)>, RunError> {
        let row = self.cases()?.registry.database.by_key(key)?;
        row.map(|row| Ok((row.id, self.result_of(row)?))).transpose()
    }

    /// The batch of the trace before which the case with this key has no line.
    pub fn first_batch_of_case(&self, key: &str) -> Result<Option<u64>, RunError> {
        Ok(self.cases()?.registry.database.by_key(key)?.map(|row| row.first_batch))
    }

    /// The remembered cases after `after`, in the order of their submission. Without a `state`, all of them.
    pub fn list_cases(
        &self,
        mut after: CaseId,
        state: Option<CaseState>,
    ) -> impl Iterator<Item = Result<(CaseId, CaseResult), RunError>> {
        let mut next = move || {
            let Some(row) = self.cases()?.registry.database.after(after, state)? else { return Ok(None) };
            after = row.id;
            Ok(Some((row.id, self.result_of(row)?)))
        };
        std::iter::from_fn(move || next().transpose())
    }

    /// Every remembered case, in the order of their submission.
    pub fn results(&self) -> impl Iterator<Item = Result<CaseResult, RunError>> {
        self.list_cases(CaseId(0), None).map(|case| case.map(|(_, result)| result))
    }

    /// The cases that have ended or failed since the last call.
    pub fn take_settled_cases(&mut self) -> Vec<CaseId> {
        self.cases.as_mut().map(|cases| std::mem::take(&mut cases.registry.settled)).unwrap_or_default()
    }

    /// The case with this number, if it is remembered.
    pub fn case(&self, id: CaseId) -> Result<Option<CaseResult>, RunError> {
        self.cases()?.registry.database.by_id(id)?.map(|row| self.result_of(row)).transpose()
    }
}
