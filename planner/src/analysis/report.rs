//! The answers of `lsga check`.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};
use lsga_net::{Net, PlaceId, TransitionId};
use serde::Serialize;
use serde_json::{Value, json};

use super::answer::{Answer, Witness};
use super::findings::{Findings, Goal, Questions};
use super::method::Method;
use super::schedule::Analysis;
use super::wording::{Names, json_count};
use crate::cluster::{Cluster, ClusterId, Clusters};
use crate::explore::arcs::tokens_in;
use crate::explore::{Budget, Exhausted};

/// After this much work, and some more for each arc, only what bears on the verdict is pursued.
const DETAIL_WORK: u64 = 500_000_000;
const DETAIL_WORK_PER_ARC: u64 = 400;

/// Whether a net can be distributed without a change of behaviour.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// Distributed as it stands.
    Distributed,
    /// Not distributed, but every cluster has an exact plan.
    Distributable,
    /// A plain, finitary structural conflict net with a fully reachable pure M.
    NotDistributable,
    /// Some cluster has no exact plan, and the paper's theorem does not cover the net.
    OutsideTheorem,
    /// The budget ran out.
    Unknown,
}

/// How a cluster can be planned exactly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standing {
    /// As one component, since none of its visible transitions is concurrent within it.
    Sequential,
    /// By the conflict replicating implementation.
    Replicable,
    /// By neither.
    Inexact,
    /// The budget ran out.
    Undecided,
}

/// The ways in which a cluster can fail to be sequential.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum ObstacleKind {
    /// `[t, u, v]`, all enabled, where `u` shares preplaces with the others and they share none.
    PureM,
    /// `[t, u]`, concurrent although they share a preplace. They may be one transition twice.
    SharedPreplace,
    /// `[t]`, which has no preplace and so is concurrent with itself.
    Source,
    /// A chain in which neighbours share preplaces, and whose two ends are concurrent.
    LongM,
    /// `[t, u]`, concurrent in a cluster that an inhibitor or a reset arc holds together.
    TestedPlace,
}

/// A reason why a cluster is not distributed as it stands.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Obstacle {
    /// What it is.
    pub kind: ObstacleKind,
    /// Where it lies.
    pub cluster: ClusterId,
    /// Leads from the initial marking to one that shows the obstacle.
    pub trace: Vec<TransitionId>,
    /// Those that form it, in the order that its kind gives.
    pub transitions: Vec<TransitionId>,
    /// For each two neighbours in `transitions`, a preplace that they share. For
    /// [`ObstacleKind::TestedPlace`], the cluster's places with an inhibitor or a reset arc.
    pub places: Vec<PlaceId>,
}

/// `None` is undecided.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    /// The answer for the whole net.
    pub verdict: Verdict,
    /// No transition is silent, and no two share a label.
    pub plain: bool,
    /// The net has no inhibitor or reset arc.
    pub place_transition: bool,
    /// No place ever holds two tokens. Here and below, `None` is undecided.
    pub one_safe: Option<bool>,
    /// No concurrent transitions share a preplace.
    pub structural_conflict: Option<bool>,
    /// No concurrent transitions share a cluster.
    pub distributed: Option<bool>,
    /// Concurrent transitions that share a cluster are both silent.
    pub essentially_distributed: Option<bool>,
    /// Of two concurrent transitions that share a cluster, at least one is silent.
    pub externally_distributed: Option<bool>,
    /// The net has a fully reachable pure M.
    pub pure_m: Option<bool>,
    /// A firing sequence that leaves two or more tokens on the place.
    pub overfull: Option<(Vec<TransitionId>, PlaceId)>,
    /// For each cluster.
    pub standings: Vec<Standing>,
    /// The gravest first.
    pub obstacles: Vec<Obstacle>,
    /// The limit that left the verdict, or a property other than one-safety, undecided.
    pub exhausted: Option<Exhausted>,
    /// Some method had to be dropped for lack of memory.
    pub lacked_memory: bool,
}

/// Decides whether a net can be distributed. Without a limit on work or time it may not end in a lifetime.
pub fn check(net: &Net, budget: &mut Budget) -> Report {
    check_with(net, Method::ALL, budget)
}

/// As [`check`], with only some of its methods.
pub fn check_with(net: &Net, methods: &'static [Method], budget: &mut Budget) -> Report {
    let clusters = Clusters::of(net);
    let mut analysis = Analysis::new(net, &clusters, Goal::Everything, methods);
    let detail_work = DETAIL_WORK + DETAIL_WORK_PER_ARC * net.arc_count() as u64;
    let outcome = budget.slice(detail_work, |budget| analysis.run(budget)).or_else(|_| {
        analysis.findings.goal = Goal::Verdict;
        analysis.run(budget)
    });
    let lacked_memory = analysis.lacked_memory;
    if methods.contains(&Method::Enumeration) {
        analysis.shorten_traces(DETAIL_WORK / 8, budget);
    }
    let findings = analysis.into_findings();
    let ids = || (0..clusters.list.len()).map(ClusterId::new);
    let standings: Vec<_> = ids().map(|cluster| standing(&clusters, &findings, cluster)).collect();
    let consumers = net.consumers();
    let mut obstacles: Vec<_> =
        ids().flat_map(|cluster| obstacles_in(net, &consumers, &clusters, &findings, cluster)).collect();
    obstacles.sort_by_key(|found| {
        (standings[found.cluster.index()] != Standing::Inexact, found.kind, found.trace.len())
    });
    let never = |question| findings.decided_anywhere(question).map(|is_seen| !is_seen);
    let mut report = Report {
        verdict: Verdict::Unknown,
        plain: net.is_plain(),
        place_transition: net.is_place_transition(),
        one_safe: never(Questions::OVERFULL),
        structural_conflict: never(Questions::SHARED),
        distributed: never(Questions::CONCURRENT),
        essentially_distributed: never(Questions::VISIBLE),
        externally_distributed: never(Questions::BOTH_VISIBLE),
        pure_m: findings.decided_anywhere(Questions::PURE_M),
        overfull: findings.overfull,
        standings,
        obstacles,
        exhausted: None,
        lacked_memory,
    };
    report.verdict = report.judge();
    let Report {
        structural_conflict,
        distributed,
        essentially_distributed,
        externally_distributed,
        pure_m,
        ..
    } = report;
    let answers = [structural_conflict, distributed, essentially_distributed, externally_distributed, pure_m];
    let is_open = report.verdict == Verdict::Unknown || answers.contains(&None);
    report.exhausted = if is_open { outcome.err() } else { None };
    report
}

fn standing(clusters: &Clusters, findings: &Findings, cluster: ClusterId) -> Standing {
    let Cluster { places, tested, .. } = &clusters.list[cluster.index()];
    let bars = [
        findings.decided(cluster, Questions::SHARED),
        findings.decided(cluster, Questions::PURE_M),
        Some(places.is_empty() || !tested.is_empty()),
    ];
    match findings.decided(cluster, Questions::VISIBLE) {
        Some(false) => Standing::Sequential,
        _ if bars == [Some(false); 3] => Standing::Replicable,
        Some(true) if bars.contains(&Some(true)) => Standing::Inexact,
        _ => Standing::Undecided,
    }
}

/// Enough obstacles to show each yes of the cluster, and no more.
fn obstacles_in(
    net: &Net,
    consumers: &[Vec<TransitionId>],
    clusters: &Clusters,
    findings: &Findings,
    cluster: ClusterId,
) -> Vec<Obstacle> {
    let tested = &clusters.list[cluster.index()].tested;
    let obstacle = |kind, trace, transitions: Vec<TransitionId>| {
        let places = transitions.windows(2).filter_map(|two| shared_preplace(net, two[0], two[1])).collect();
        Obstacle { kind, cluster, trace, transitions, places }
    };
    let shown_by = |t, u| {
        Questions::of_pair(
            [t, u].map(|t| net.transition(t).label.is_some()),
            shared_preplace(net, t, u).is_some(),
        )
    };
    let mut obstacles = Vec::new();
    let mut shown = Questions::NONE;
    if let Answer::Yes(Witness { trace, transitions: [t, u, v] }) =
        findings.answer(cluster, Questions::PURE_M)
    {
        shown |= shown_by(t, v);
        obstacles.push(obstacle(ObstacleKind::PureM, trace, vec![t, u, v]));
    }
    for question in [Questions::SHARED, Questions::BOTH_VISIBLE, Questions::VISIBLE, Questions::CONCURRENT] {
        if let Answer::Yes(Witness { trace, transitions: [t, u] }) = findings.answer(cluster, question)
            && !shown.meets(question)
        {
            shown |= shown_by(t, u);
            obstacles.push(match shared_preplace(net, t, u) {
                Some(_) => obstacle(ObstacleKind::SharedPreplace, trace, vec![t.min(u), t.max(u)]),
                None if !tested.is_empty() => Obstacle {
                    places: tested.clone(),
                    ..obstacle(ObstacleKind::TestedPlace, trace, vec![t.min(u), t.max(u)])
                },
                None if t == u => obstacle(ObstacleKind::Source, trace, vec![t]),
                None => obstacle(ObstacleKind::LongM, trace, chain(net, consumers, t.min(u), t.max(u))),
            });
        }
    }
    obstacles
}

fn shared_preplace(net: &Net, t: TransitionId, u: TransitionId) -> Option<PlaceId> {
    let mut places = net.transition(t).pre.iter().map(|arc| arc.0);
    places.find(|&place| tokens_in(&net.transition(u).pre, place) > 0)
}

/// A shortest sequence from one transition of a cluster to another in which neighbours share preplaces.
fn chain(
    net: &Net,
    consumers: &[Vec<TransitionId>],
    first: TransitionId,
    last: TransitionId,
) -> Vec<TransitionId> {
    let mut onward = HashMap::new();
    let mut crossed = HashSet::new();
    onward.insert(last, None);
    let mut queue = VecDeque::from([last]);
    while let Some(t) = queue.pop_front().filter(|&t| t != first) {
        for &(place, _) in net.transition(t).pre.iter().filter(|arc| crossed.insert(arc.0)) {
            queue.extend(consumers[place.index()].iter().filter(|&&u| onward.try_insert(u, Some(t)).is_ok()));
        }
    }
    std::iter::successors(Some(first), |t| onward[t]).collect()
}

impl Report {
    /// Whether every cluster has an exact plan.
    pub fn exact(&self) -> Option<bool> {
        if self.standings.contains(&Standing::Inexact) {
            return Some(false);
        }
        (!self.standings.contains(&Standing::Undecided)).then_some(true)
    }

    /// The first pure M of `obstacles`.
    pub fn pure_m_witness(&self) -> Option<&Obstacle> {
        self.obstacles.iter().find(|obstacle| obstacle.kind == ObstacleKind::PureM)
    }

    pub(super) fn has_source(&self) -> bool {
        self.obstacles.iter().any(|obstacle| obstacle.kind == ObstacleKind::Source)
    }

    fn judge(&self) -> Verdict {
        let may_be_in_theorem = self.plain && self.place_transition && !self.has_source();
        let in_theorem = if may_be_in_theorem { self.structural_conflict } else { Some(false) };
        match (self.distributed, self.exact(), in_theorem) {
            (Some(true), ..) => Verdict::Distributed,
            (Some(false), Some(true), _) => Verdict::Distributable,
            (_, Some(false), Some(true)) => Verdict::NotDistributable,
            (_, Some(false), Some(false)) => Verdict::OutsideTheorem,
            _ => Verdict::Unknown,
        }
    }

    /// The output of `lsga check --json`.
    pub fn to_json(&self, net: &Net) -> Value {
        let names = Names(net);
        let obstacle = |obstacle: &Obstacle| {
            json!({
                "kind": obstacle.kind,
                "cluster": obstacle.cluster,
                "standing": self.standings[obstacle.cluster.index()],
                "trace": names.ids(&obstacle.trace),
                "transitions": names.ids(&obstacle.transitions),
                "places": names.place_ids(&obstacle.places),
            })
        };
        let witness =
            |m: &Obstacle| json!({ "trace": names.ids(&m.trace), "transitions": names.ids(&m.transitions) });
        let overfull = |(trace, place): &(Vec<_>, _)| json!({ "trace": names.ids(trace), "place": net.place(*place).id });
        let mut json = json!({
            "places": net.places.len(),
            "transitions": net.transitions.len(),
            "arcs": net.arc_count(),
            "inhibitor_arcs": net.transitions.iter().map(|t| t.inhibitors.len()).sum::<usize>(),
            "reset_arcs": net.transitions.iter().map(|t| t.resets.len()).sum::<usize>(),
            "tokens": json_count(names.tokens()),
            "silent": net.transitions.iter().filter(|t| t.label.is_none()).count(),
            "clusters": self.standings.len(),
            "verdict": self.verdict,
            "plain": self.plain,
            "one_safe": self.one_safe,
            "one_safe_counterexample": self.overfull.as_ref().map(overfull),
            "structural_conflict": self.structural_conflict,
            "distributed": self.distributed,
            "essentially_distributed": self.essentially_distributed,
            "externally_distributed": self.externally_distributed,
            "pure_m": self.pure_m,
            "witness": self.pure_m_witness().map(witness),
        });
        json["obstacles"] = self.obstacles.iter().map(obstacle).collect();
        json
    }
}
