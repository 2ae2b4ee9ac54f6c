//! Takes cases in, from callers and from the run's file, and cancels them.

use std::collections::HashMap;

use lsga_node::WallTime;
use lsga_node::case::{CaseId, CaseKey, Data};
use lsga_node::journal::Disk;

use super::CaseResult;
use super::database::Row;
use crate::RunError;
use crate::run::Submission;
use crate::supervisor::{Mode, Supervisor};

/// How many cases of a file are submitted in one step, and how much data.
const FED_AT_ONCE: usize = 1024;
const FED_BYTES_AT_ONCE: usize = 4 << 20;
/// A file waits while a node has this many items unacknowledged, which bounds the outbox.
const MOST_UNACKNOWLEDGED: usize = 8192;

/// Why no case of a submission was taken.
#[derive(Debug, thiserror::Error)]
pub enum SubmitError {
    /// The run has this key, with other data.
    #[error("the case {:?} was submitted before, with other data", .0.as_str())]
    Conflict(CaseKey),
    /// They would be more than `max_open`. They may fit later.
    #[error("the run allows {0} cases to be open or failed at once, and has no room for more")]
    Full(u64),
    /// The run takes no cases, or cannot store them.
    #[error(transparent)]
    Run(#[from] RunError),
}

fn is_same(row: &Row, data: &Data) -> bool {
    row.submitted == data.as_json()
        || Data::parse(&row.submitted).is_ok_and(|known| known.has_same_values(data))
}

impl<D: Disk> Supervisor<D> {
    fn max_open(&self) -> u64 {
        self.layout.setup.actions.cases.as_ref().map_or(0, |settings| settings.max_open)
    }

    /// The run's row for the case's key, unless that has other data.
    fn known(&self, case: &Submission) -> Result<Option<Row>, SubmitError> {
        let row = self.cases()?.registry.database.by_key(case.key.as_str()).map_err(RunError::from)?;
        match row {
            Some(row) if !is_same(&row, &case.data) => Err(SubmitError::Conflict(case.key.clone())),
            row => Ok(row),
        }
    }

    /// How many of the cases are new. Refuses a key that the run, or an earlier one of them, has with other data.
    pub fn count_new_cases(&self, submissions: &[Submission]) -> Result<u64, SubmitError> {
        self.cases()?;
        let mut new: HashMap<&CaseKey, &Data> = HashMap::new();
        for case in submissions {
            if self.known(case)?.is_none()
                && !new.entry(&case.key).or_insert(&case.data).has_same_values(&case.data)
            {
                return Err(SubmitError::Conflict(case.key.clone()));
            }
        }
        Ok(new.len() as u64)
    }

    /// Takes all of the cases, or none, and returns each as it is now. The caller must not be told before the
    /// next step, which makes them durable.
    pub fn submit(
        &mut self,
        submissions: &[Submission],
        now: WallTime,
    ) -> Result<Vec<(CaseId, CaseResult)>, SubmitError> {
        let new = self.count_new_cases(submissions)?;
        self.check_open_to_changes()?;
        if new > 0 && self.cases()?.counts().unended() + new > self.max_open() {
            return Err(SubmitError::Full(self.max_open()));
        }
        let mut results = Vec::new();
        for case in submissions {
            let row = match self.known(case)? {
                Some(row) => row,
                None => self.start_case(case, now)?,
            };
            results.push((row.id, self.result_of(row)?));
        }
        self.cases_mut()?.must_commit = true;
        Ok(results)
    }

    fn check_open_to_changes(&self) -> Result<(), RunError> {
        match self.mode {
            Mode::Stopped if !self.rules.deployed => Err(RunError::Usage("the run is ending".into())),
            _ => Ok(()),
        }
    }

    fn start_case(&mut self, case: &Submission, now: WallTime) -> Result<Row, RunError> {
        self.summary = None;
        let first_batch = self.position().batches;
        Ok(self.cases_mut()?.registry.start(case, first_batch, now)?)
    }

    /// Begins to cancel a case, unless it has ended, and returns it as it is now. It is durable after the next
    /// step. `None` if there is no such case.
    pub fn cancel(&mut self, key: &str) -> Result<Option<(CaseId, CaseResult)>, RunError> {
        self.check_open_to_changes()?;
        let cases = self.cases_mut()?;
        let Some(row) = cases.registry.database.by_key(key)? else { return Ok(None) };
        cases.registry.cancel(row.clone())?;
        cases.must_commit = true;
        if !row.state.has_ended() {
            self.summary = None;
        }
        Ok(Some((row.id, self.result_of(row)?)))
    }

    /// Refuses a database that holds fewer cases than the trace, and a file that gives a known key other data.
    pub(in crate::supervisor) fn check_cases(&self) -> Result<(), RunError> {
        let Some(cases) = &self.cases else { return Ok(()) };
        if self.tally().cases.seen > cases.counts().submitted {
            return Err(cases.registry.rolled_back());
        }
        let Some(file) = &self.rules.cases else { return Ok(()) };
        if cases.counts().submitted == 0 {
            return Ok(());
        }
        for index in 0..file.len() {
            match self.known(&file.get(index)) {
                Err(SubmitError::Run(error)) => return Err(error),
                Err(refusal) => return Err(file.error(file.get(index).key.as_str(), refusal).into()),
                Ok(_) => {}
            }
        }
        Ok(())
    }

    /// How many cases of the run's file are still to be looked at.
    pub fn unfed_cases(&self) -> usize {
        self.rules.cases.as_ref().zip(self.cases.as_ref()).map_or(0, |(file, cases)| file.len() - cases.fed)
    }

    /// Whether more of the run's file will start without any case ending first.
    pub(in crate::supervisor) fn may_feed(&self) -> bool {
        let Some(cases) = &self.cases else { return false };
        self.unfed_cases() > 0
            && self.mode != Mode::Stopped
            && (cases.counts().unended() < self.max_open() || !cases.is_file_waiting)
    }

    pub(super) fn may_feed_now(&self) -> bool {
        let Some(cases) = &self.cases else { return false };
        self.may_feed()
            && cases.registry.links.iter().all(|link| link.stream.outbox.len() < MOST_UNACKNOWLEDGED)
    }

    pub(super) fn feed_file(&mut self, now: WallTime) -> Result<(), RunError> {
        let Some(file) = self.rules.cases.clone() else { return Ok(()) };
        let mut bytes = 0;
        for _ in 0..FED_AT_ONCE {
            if bytes >= FED_BYTES_AT_ONCE || !self.may_feed_now() {
                break;
            }
            let case = file.get(self.cases()?.fed);
            bytes += case.data.as_json().len();
            // Another caller may have taken the key meanwhile, and then that case stands.
            let is_new = self.cases()?.registry.database.by_key(case.key.as_str())?.is_none();
            let must_wait = is_new && self.cases()?.counts().unended() >= self.max_open();
            if is_new && !must_wait {
                self.start_case(&case, now)?;
            }
            let cases = self.cases_mut()?;
            cases.is_file_waiting = must_wait;
            cases.fed += usize::from(!must_wait);
        }
        Ok(())
    }
}
