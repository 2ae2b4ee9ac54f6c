//! What is known of each cluster so far, and what is still worth finding out.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use hashbrown::HashMap;
use lsga_net::{Net, PlaceId, Transition, TransitionId};

use super::answer::{Answer, Need, Witness};
use crate::cluster::{ClusterId, Clusters};
use crate::explore::Budget;

/// A trace of up to this many firings is not worth shortening.
const SHORT_TRACE: usize = 6;

/// A set of questions about one cluster.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Questions(u8);

impl Questions {
    pub const NONE: Self = Self(0);
    /// Are two of its transitions, or one twice, concurrent?
    pub const CONCURRENT: Self = Self(1);
    /// With at least one of the two visible?
    pub const VISIBLE: Self = Self(2);
    /// With both visible?
    pub const BOTH_VISIBLE: Self = Self(4);
    /// With a preplace in common?
    pub const SHARED: Self = Self(8);
    pub const PURE_M: Self = Self(16);
    /// Can one of its places hold two tokens?
    pub const OVERFULL: Self = Self(32);

    pub const CONCURRENCY: Self = Self(7);
    /// A yes to either bars replication.
    pub const REPLICATION: Self = Self(24);
    pub const DISTRIBUTION: Self = Self(31);
    pub const ALL: Self = Self(63);

    /// What a concurrent pair is a witness of.
    pub fn of_pair(visible: [bool; 2], shares_preplace: bool) -> Self {
        Self::CONCURRENT
            | Self::VISIBLE.when(visible[0] || visible[1])
            | Self::BOTH_VISIBLE.when(visible[0] && visible[1])
            | Self::SHARED.when(shares_preplace)
    }

    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The questions one by one, in the order of their declaration.
    pub fn each(self) -> impl Iterator<Item = Self> {
        (0..6).map(|bit| Self(1 << bit)).filter(move |&question| self.meets(question))
    }
}

impl BitOr for Questions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Questions {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Questions {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Questions {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    Plan(Need),
    /// The verdict, and the properties of the whole net that concern distribution.
    Verdict,
    /// Also one-safety, and how each cluster can be planned.
    Everything,
    /// Second witnesses for the questions whose first have long traces.
    ShorterTraces,
}

#[derive(Debug, Clone, Copy, Default)]
struct Known {
    yes: Questions,
    no: Questions,
    /// The questions of concurrency that are the same question here, given which transitions are silent.
    same_as_concurrent: Questions,
    /// The part of `yes` whose traces are long, and not known to be the shortest.
    long: Questions,
    is_source: bool,
    /// It has a place with an inhibitor or a reset arc.
    is_tested: bool,
}

impl Known {
    fn bars_replication(self) -> bool {
        self.is_source || self.is_tested || self.yes.meets(Questions::REPLICATION)
    }
}

#[derive(Debug)]
struct StoredWitness {
    trace: Vec<TransitionId>,
    transitions: Vec<TransitionId>,
}

#[derive(Debug)]
pub(super) struct Findings {
    pub goal: Goal,
    known: Vec<Known>,
    witnesses: Vec<StoredWitness>,
    witness_of: HashMap<(ClusterId, Questions), usize>,
    seen_anywhere: Questions,
    /// Some cluster is known to have no exact plan.
    is_inexact: bool,
    pub overfull: Option<(Vec<TransitionId>, PlaceId)>,
    pub bytes: usize,
    /// The work at which progress is next worth counting.
    next_report: u64,
}

impl Findings {
    /// Starts from what the structure alone says, given the transitions that are not plainly dead.
    pub fn new(net: &Net, clusters: &Clusters, may_fire: impl Fn(TransitionId) -> bool, goal: Goal) -> Self {
        let mut findings = Self {
            goal,
            known: vec![Known::default(); clusters.list.len()],
            witnesses: Vec::new(),
            witness_of: HashMap::new(),
            seen_anywhere: Questions::NONE,
            is_inexact: false,
            overfull: None,
            bytes: 0,
            next_report: 0,
        };
        for (index, cluster) in clusters.list.iter().enumerate() {
            let live = || cluster.transitions.iter().filter(|&&t| may_fire(t));
            let visible = live().filter(|&&t| net.transition(t).label.is_some()).count();
            let live = live().count();
            let is_source = cluster.places.is_empty();
            findings.known[index] = Known {
                yes: Questions::NONE,
                no: Questions::ALL.when(live == 0)
                    | (Questions::VISIBLE | Questions::BOTH_VISIBLE).when(visible == 0)
                    | Questions::SHARED.when(is_source)
                    | Questions::PURE_M.when(live < 3 || cluster.places.len() < 2),
                same_as_concurrent: Questions::CONCURRENCY.when(visible == live),
                long: Questions::NONE,
                is_source,
                is_tested: !cluster.tested.is_empty(),
            };
            for &t in &cluster.transitions {
                let Transition { pre, inhibitors, label, .. } = net.transition(t);
                if pre.is_empty()
                    && inhibitors.iter().all(|&(place, weight)| net.place(place).tokens < weight)
                {
                    let questions = Questions::of_pair([label.is_some(); 2], false);
                    findings.confirm(ClusterId::new(index), questions, Vec::new(), vec![t; 2]);
                }
            }
        }
        if let Some(place) = net.place_ids().find(|&place| net.place(place).tokens > 1) {
            findings.confirm_overfull(Vec::new(), place);
        }
        findings
    }

    /// The questions with no answer yet that are worth answering when the chance comes.
    pub fn open(&self, cluster: ClusterId) -> Questions {
        let known = self.known[cluster.index()];
        let asked = match self.goal {
            Goal::Plan(_) => Questions::VISIBLE | Questions::REPLICATION,
            Goal::ShorterTraces => return known.long,
            _ => Questions::ALL - (self.seen_anywhere & Questions::OVERFULL),
        };
        asked - known.yes - known.no
    }

    /// The open questions that the goal depends on. These only ever get fewer.
    pub fn wanted(&self, cluster: ClusterId) -> Questions {
        let known = self.known[cluster.index()];
        let replication = Questions::REPLICATION.when(!known.bars_replication());
        let auto = Questions::VISIBLE | replication.when(!known.no.meets(Questions::VISIBLE));
        let wanted = match self.goal {
            Goal::Plan(_) if known.is_tested => Questions::VISIBLE,
            Goal::Plan(Need::Concurrency) => Questions::VISIBLE,
            Goal::Plan(Need::Auto) => auto,
            Goal::Plan(Need::Replication) => replication,
            Goal::Verdict => (Questions::DISTRIBUTION - self.seen_anywhere) | auto.when(!self.is_inexact),
            Goal::Everything => (Questions::ALL - self.seen_anywhere) | auto,
            Goal::ShorterTraces => known.long,
        };
        wanted & self.open(cluster)
    }

    pub fn report_progress(&mut self, budget: &mut Budget) {
        if budget.spent() >= self.next_report {
            self.next_report = budget.spent() + 100 * self.known.len() as u64;
            let open =
                (0..self.known.len()).filter(|&cluster| !self.wanted(ClusterId::new(cluster)).is_empty());
            budget.report(open.count(), "clusters undecided");
        }
    }

    /// `questions`, and those that amount to the same in this cluster.
    pub fn with_equivalents(&self, cluster: ClusterId, questions: Questions) -> Questions {
        let same = self.known[cluster.index()].same_as_concurrent;
        questions | same.when(questions.meets(same))
    }

    pub fn refute(&mut self, cluster: ClusterId, questions: Questions) {
        let refuted = self.with_equivalents(cluster, questions);
        let known = &mut self.known[cluster.index()];
        known.no |= refuted
            | Questions::DISTRIBUTION.when(refuted.meets(Questions::CONCURRENT))
            | Questions::BOTH_VISIBLE.when(refuted.meets(Questions::VISIBLE))
            | Questions::SHARED.when(refuted.meets(Questions::OVERFULL));
        debug_assert!(!known.no.meets(known.yes), "a proof contradicts a witness");
    }

    pub fn confirm(
        &mut self,
        cluster: ClusterId,
        questions: Questions,
        trace: Vec<TransitionId>,
        transitions: Vec<TransitionId>,
    ) {
        let news = questions & self.open(cluster);
        let known = &mut self.known[cluster.index()];
        debug_assert!(!known.no.meets(questions), "a witness contradicts a proof");
        if news.is_empty() {
            return;
        }
        known.yes |= news;
        known.long =
            (known.long - news) | news.when(trace.len() > SHORT_TRACE && self.goal != Goal::ShorterTraces);
        self.seen_anywhere |= news;
        self.is_inexact |= known.yes.meets(Questions::VISIBLE) && known.bars_replication();
        for question in news.each() {
            let best = self.witness_of.entry((cluster, question)).or_insert(self.witnesses.len());
            if self.witnesses.get(*best).is_some_and(|old| old.trace.len() > trace.len()) {
                *best = self.witnesses.len();
            }
        }
        self.bytes += size_of_val(&trace[..]) + 160;
        self.witnesses.push(StoredWitness { trace, transitions });
    }

    pub fn confirm_overfull(&mut self, trace: Vec<TransitionId>, place: PlaceId) {
        self.seen_anywhere |= Questions::OVERFULL;
        self.overfull.get_or_insert((trace, place));
    }

    pub fn decided(&self, cluster: ClusterId, question: Questions) -> Option<bool> {
        let known = self.known[cluster.index()];
        (known.yes | known.no).meets(question).then_some(known.yes.meets(question))
    }

    /// Whether the answer is yes in any cluster.
    pub fn decided_anywhere(&self, question: Questions) -> Option<bool> {
        if self.seen_anywhere.meets(question) {
            return Some(true);
        }
        self.known.iter().all(|known| known.no.meets(question)).then_some(false)
    }

    /// `N` is 3 for the pure M, and otherwise 2.
    pub fn answer<const N: usize>(&self, cluster: ClusterId, question: Questions) -> Answer<Witness<N>> {
        match self.decided(cluster, question) {
            Some(true) => {
                let StoredWitness { trace, transitions } =
                    &self.witnesses[self.witness_of[&(cluster, question)]];
                Answer::Yes(Witness {
                    trace: trace.clone(),
                    transitions: std::array::from_fn(|k| transitions[k]),
                })
            }
            Some(false) => Answer::No,
            None => Answer::Undecided,
        }
    }
}
