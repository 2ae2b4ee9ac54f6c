//! What an operator can ask of a whole run: a pause or a stop, more faults, and retries.

use lsga_node::WallTime;
use lsga_node::case::CaseId;
use lsga_node::journal::Disk;
use lsga_node::wire::{Network, Order};

use super::member::send_order;
use super::{CaseResult, CaseState, Mode, Supervisor};
use crate::RunError;
use crate::run::{Script, config};

impl<D: Disk> Supervisor<D> {
    /// A local run cannot leave [`Mode::Stopped`]: it ends.
    pub fn set_mode(&mut self, mode: Mode, now: WallTime) -> Result<(), RunError> {
        if mode == self.mode {
            return Ok(());
        }
        if self.rules.deployed {
            self.ledger.set_mode(mode)?;
        } else if self.mode == Mode::Stopped {
            return Err(RunError::Usage("the run is ending".into()));
        }
        if mode == Mode::Stopped {
            self.experiment.lift(now);
        }
        if let Some(evaluation) = &mut self.experiment.evaluation {
            evaluation.note_mode(mode, now);
        }
        for member in &mut self.members {
            member.paused_cap = 0;
            member.knows_mode = false;
            member.forget_export();
            member.expect_new_status();
        }
        self.mode = mode;
        self.summary = None;
        Ok(())
    }

    /// Schedules more faults, from `now` on.
    pub fn add_script(&mut self, script: Script, now: WallTime) -> Result<(), RunError> {
        if !self.layout.setup.allow_faults {
            return Err(RunError::Usage(
                "this cluster does not allow faults; its topology needs `allow_faults = true`".into(),
            ));
        }
        if self.mode == Mode::Stopped || self.start.is_none() {
            return Err(RunError::Usage("the run is not under way".into()));
        }
        self.experiment.add(script, now, self.progress());
        Ok(())
    }

    /// Runs given-up actions again, and asks guards that had an error again: those with this label and of this
    /// case, or all. Returns how many there are, as far as the nodes in reach have reported.
    pub fn retry(
        &mut self,
        label: Option<&str>,
        case: Option<CaseId>,
        network: &mut impl Network,
    ) -> Result<u64, RunError> {
        let net = &self.layout.plan.source;
        let meant = self.held_actions().filter(|actions| {
            label.is_none_or(|label| config::has_label(net.transition(actions.transition), label))
        });
        let mut count = meant.map(|actions| actions.given_up).fold(0, u64::saturating_add);
        // A failure's error begins with its label, and then perhaps its colour.
        let follows_label = |rest: &str| rest.starts_with(": ") || rest.starts_with('(');
        let is_meant = |result: &CaseResult| {
            let error = result.error.as_deref();
            error.is_some_and(|error| {
                label.is_none_or(|label| error.strip_prefix(label).is_some_and(follows_label))
            })
        };
        if let Some(id) = case {
            count = self.case(id)?.filter(is_meant).map_or(0, |_| 1);
        } else if self.cases.is_some() {
            let mut failed_cases = 0;
            for failed in self.list_cases(CaseId(0), Some(CaseState::Failed)) {
                failed_cases += u64::from(is_meant(&failed?.1));
            }
            count = count.max(failed_cases);
        }
        for (node, member) in self.layout.nodes().zip(&mut self.members) {
            if member.status().is_some() {
                send_order(network, node, &Order::Retry { label: label.map(str::to_owned), case });
                member.expect_new_status();
            }
        }
        Ok(count)
    }
}
