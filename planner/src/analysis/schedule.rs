//! Shares the work between a net's parts, and in each part between the methods.
//!
//! No method is best on all nets, so they take turns, which start short and grow. The order depends
//! only on the work done, never on time.

use std::collections::VecDeque;

use lsga_net::Net;

use super::context::Context;
use super::findings::{Findings, Goal, Questions};
use super::method::Method;
use super::part::{LocalCluster, Part, Partition};
use super::replay::Replay;
use super::tasks::{Task, Tasks};
use crate::cluster::Clusters;
use crate::explore::{Budget, Exhausted};

pub(super) struct Analysis<'a> {
    partition: Partition<'a>,
    pub findings: Findings,
    methods: &'static [Method],
    /// The parts before this one have had their first turn.
    next_part: usize,
    unsettled: VecDeque<Box<Solver>>,
    /// What the unsettled parts hold.
    bytes: usize,
    /// A method had to be dropped for lack of memory.
    pub lacked_memory: bool,
}

impl<'a> Analysis<'a> {
    pub fn new(net: &'a Net, clusters: &'a Clusters, goal: Goal, methods: &'static [Method]) -> Self {
        let partition = Partition::new(net, clusters);
        let mut findings = Findings::new(net, clusters, |t| partition.may_fire(t), goal);
        partition.controlled_clusters().for_each(|cluster| findings.refute(cluster, Questions::CONCURRENT));
        Self {
            partition,
            findings,
            methods,
            next_part: 0,
            unsettled: VecDeque::new(),
            bytes: 0,
            lacked_memory: false,
        }
    }

    pub fn into_findings(self) -> Findings {
        self.findings
    }

    /// Works until the goal is met. After an error it can be called again.
    pub fn run(&mut self, budget: &mut Budget) -> Result<(), Exhausted> {
        while let Some(mut solver) = self.next_solver() {
            let others = self.bytes - solver.counted_bytes;
            let outcome = solver.work(&mut self.findings, others, budget);
            self.lacked_memory |= solver.tasks.lacked_memory;
            self.bytes = others;
            if outcome == Ok(true) {
                continue;
            }
            solver.counted_bytes = solver.bytes();
            self.bytes += solver.counted_bytes;
            self.unsettled.push_back(solver);
            outcome?;
        }
        Ok(())
    }

    /// Spends up to `work` on the searches that find short traces. Other goals cannot be pursued afterwards.
    pub fn shorten_traces(&mut self, work: u64, budget: &mut Budget) {
        self.findings.goal = Goal::ShorterTraces;
        for methods in [&[Method::Enumeration][..], &[Method::Guided, Method::StateEquation]] {
            self.methods = methods;
            self.next_part = 0;
            self.bytes = 0;
            self.unsettled.clear();
            // The long traces stay true if this runs out.
            let _ = budget.slice(work / 2, |budget| self.run(budget));
        }
    }

    fn next_solver(&mut self) -> Option<Box<Solver>> {
        while self.next_part < self.partition.parts() {
            let part = self.next_part;
            self.next_part += 1;
            if self.partition.clusters(part).iter().any(|&cluster| !self.findings.wanted(cluster).is_empty())
            {
                return Some(Box::new(Solver::new(self.partition.build(part), self.methods)));
            }
        }
        self.unsettled.pop_front()
    }
}

/// The state of all methods on one part.
struct Solver {
    part: Part,
    replay: Replay,
    tasks: Tasks,
    /// The work that each of [`Task::ALL`] has had, or is made to wait for.
    accounts: [u64; Task::ALL.len()],
    spent: u64,
    /// The clusters that may still have wanted questions.
    pending: Vec<LocalCluster>,
    counted_bytes: usize,
}

impl Solver {
    fn new(part: Part, methods: &'static [Method]) -> Self {
        Self {
            replay: Replay::new(&part.arcs),
            tasks: Tasks::new(&part, methods),
            accounts: Task::ALL.map(|task| task.delay(&part.arcs)),
            spent: 0,
            pending: part.local_clusters().collect(),
            counted_bytes: 0,
            part,
        }
    }

    fn bytes(&self) -> usize {
        2_000 + 64 * self.part.arcs.size() + self.tasks.bytes(&self.part.arcs)
    }

    /// Does as much work again as it has done so far. True once the part needs no more.
    fn work(
        &mut self,
        findings: &mut Findings,
        bytes_elsewhere: usize,
        budget: &mut Budget,
    ) -> Result<bool, Exhausted> {
        let size = self.part.arcs.size();
        budget.spend(if self.spent == 0 { 400 + 8 * size } else { 0 })?;
        let until = self.spent + self.spent.max(20_000 + 20 * size as u64);
        loop {
            while self
                .pending
                .pop_if(|local_cluster| findings.wanted(self.part.clusters[local_cluster.index()]).is_empty())
                .is_some()
            {}
            if self.pending.is_empty() || self.spent > until {
                return Ok(self.pending.is_empty());
            }
            findings.report_progress(budget);
            budget.spend(20)?;
            let held = bytes_elsewhere.saturating_add(self.bytes() + findings.bytes);
            if let Err(limit) = budget.hold(held) {
                self.tasks.free_memory().ok_or(limit)?;
                continue;
            }
            let waiting = Task::ALL.into_iter().filter(|&task| !self.tasks.is_done(task));
            let task = waiting.min_by_key(|&task| self.accounts[task as usize] / task.share());
            // Only a choice of few methods can leave nothing to try.
            let Some(task) = task else { return Ok(true) };
            let account = &mut self.accounts[task as usize];
            let started = budget.spent();
            let turn = 2_000 + 2 * size as u64 + *account / 4;
            budget.beside(held - self.tasks.bytes_counted_by(task), |budget| {
                let mut context = Context { part: &self.part, findings, replay: &mut self.replay, budget };
                self.tasks.take_turn(task, turn, &mut context);
            });
            let work = budget.spent() - started + 20;
            *account += work;
            self.spent += work;
        }
    }
}
