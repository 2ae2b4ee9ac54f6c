//! What every method works with: a part, the findings and the budget.

use lsga_net::TransitionId;

use super::findings::{Findings, Questions};
use super::part::{LocalCluster, Part};
use super::pattern::Pattern;
use super::replay::Replay;
use crate::cluster::ClusterId;
use crate::explore::{Budget, Exhausted};

pub(super) struct Context<'a> {
    pub part: &'a Part,
    pub findings: &'a mut Findings,
    pub replay: &'a mut Replay,
    pub budget: &'a mut Budget,
}

impl Context<'_> {
    pub fn cluster(&self, local_cluster: LocalCluster) -> ClusterId {
        self.part.clusters[local_cluster.index()]
    }

    pub fn open(&self, local_cluster: LocalCluster) -> Questions {
        self.findings.open(self.cluster(local_cluster))
    }

    pub fn wanted(&self, local_cluster: LocalCluster) -> Questions {
        self.findings.wanted(self.cluster(local_cluster))
    }

    pub fn refute(&mut self, local_cluster: LocalCluster, questions: Questions) {
        self.findings.refute(self.cluster(local_cluster), questions);
    }

    /// Records a yes, with a shortened trace, if the trace really leads to the pattern.
    pub fn confirm(&mut self, pattern: Pattern, trace: &[TransitionId]) -> Result<(), Exhausted> {
        let part = self.part;
        let local_cluster = pattern.local_cluster(self.part);
        if !pattern.answers(part).meets(self.open(local_cluster)) {
            return Ok(());
        }
        if let Some(short) = self.replay.shorten(part, trace, pattern) {
            let in_net = |list: &[TransitionId]| list.iter().map(|t| part.transitions[t.index()]).collect();
            let cluster = self.cluster(local_cluster);
            match pattern {
                Pattern::Pair(pair) => {
                    self.findings.confirm(cluster, pattern.answers(part), in_net(&short), in_net(&pair))
                }
                Pattern::PureM([t, u, v]) => {
                    self.findings.confirm(cluster, Questions::PURE_M, in_net(&short), in_net(&[t, u, v]));
                    self.confirm(Pattern::Pair([t, v]), &short)?;
                }
                Pattern::Overfull(place) => {
                    self.findings.confirm_overfull(in_net(&short), part.places[place.index()])
                }
            }
        }
        self.budget.spend(self.replay.take_work())
    }

    /// Runs `task` with at most `units` of work.
    pub fn slice<T>(&mut self, units: u64, task: impl FnOnce(&mut Context) -> T) -> T {
        let part = self.part;
        let findings = &mut *self.findings;
        let replay = &mut *self.replay;
        self.budget.slice(units, |budget| task(&mut Context { part, findings, replay, budget }))
    }
}
