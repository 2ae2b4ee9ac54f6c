//! The paper's definitions, taken literally.

use std::collections::HashSet;

use lsga_net::{Net, TransitionId};
use lsga_planner::analysis::{ObstacleKind, Report, Standing, Verdict};
use lsga_planner::cluster::Clusters;

pub type Marking = Vec<u128>;

fn initial(net: &Net) -> Marking {
    net.places.iter().map(|place| place.tokens.into()).collect()
}

fn take(net: &Net, mut marking: Marking, t: TransitionId) -> Option<Marking> {
    for &(place, weight) in &net.transition(t).pre {
        marking[place.index()] = marking[place.index()].checked_sub(weight.into())?;
    }
    Some(marking)
}

fn is_inhibited(net: &Net, marking: &Marking, t: TransitionId) -> bool {
    net.transition(t).inhibitors.iter().any(|&(place, weight)| marking[place.index()] >= weight.into())
}

fn fire(net: &Net, marking: Marking, t: TransitionId) -> Option<Marking> {
    if is_inhibited(net, &marking, t) {
        return None;
    }
    let mut marking = take(net, marking, t)?;
    net.transition(t).resets.iter().for_each(|place| marking[place.index()] = 0);
    net.transition(t).post.iter().for_each(|&(place, weight)| marking[place.index()] += u128::from(weight));
    Some(marking)
}

pub fn replay(net: &Net, trace: &[TransitionId]) -> Marking {
    trace.iter().fold(initial(net), |marking, &t| fire(net, marking, t).expect("an illegal trace"))
}

pub fn enables(net: &Net, marking: &Marking, step: &[TransitionId]) -> bool {
    step.iter().try_fold(marking.clone(), |rest, &t| take(net, rest, t)).is_some()
        && !step.iter().any(|&t| is_inhibited(net, marking, t))
}

pub fn shares(net: &Net, t: TransitionId, u: TransitionId) -> bool {
    net.transition(t).pre.iter().any(|a| net.transition(u).pre.iter().any(|b| a.0 == b.0))
}

pub fn is_pure_m(net: &Net, marking: &Marking, [t, u, v]: [TransitionId; 3]) -> bool {
    shares(net, t, u)
        && shares(net, u, v)
        && !shares(net, t, v)
        && [t, u, v].iter().all(|&t| enables(net, marking, &[t]))
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Seen {
    pub concurrent: bool,
    pub visible: bool,
    pub both_visible: bool,
    pub shared: bool,
    pub pure_m: bool,
    pub is_source: bool,
    pub is_tested: bool,
}

impl Seen {
    pub fn standing(self) -> Standing {
        match (self.visible, self.shared || self.pure_m || self.is_source || self.is_tested) {
            (false, _) => Standing::Sequential,
            (true, false) => Standing::Replicable,
            (true, true) => Standing::Inexact,
        }
    }
}

#[derive(Debug, Default)]
pub struct Truth {
    pub markings: Vec<Marking>,
    pub edges: u64,
    pub deadlock: bool,
    /// Whether `markings` are all that are reachable.
    pub is_complete: bool,
    pub clusters: Vec<Seen>,
}

impl Truth {
    pub fn of(net: &Net) -> Self {
        let clusters = Clusters::of(net);
        let sources = clusters.list.iter().map(|c| Seen {
            is_source: c.places.is_empty(),
            is_tested: !c.tested.is_empty(),
            ..Seen::default()
        });
        let mut truth = Self { markings: vec![initial(net)], clusters: sources.collect(), ..Self::default() };
        let mut known = HashSet::from([initial(net)]);
        for visited in 0..500 {
            let Some(marking) = truth.markings.get(visited).cloned() else {
                return Self { is_complete: true, ..truth };
            };
            let enabled: Vec<_> = net.transition_ids().filter(|&t| enables(net, &marking, &[t])).collect();
            truth.edges += enabled.len() as u64;
            truth.deadlock |= enabled.is_empty();
            for &t in &enabled {
                truth
                    .markings
                    .extend(fire(net, marking.clone(), t).filter(|after| known.insert(after.clone())));
                let cluster = clusters.of_transition[t.index()];
                let seen = &mut truth.clusters[cluster.index()];
                for &v in enabled.iter().filter(|v| clusters.of_transition[v.index()] == cluster) {
                    seen.pure_m |= enabled.iter().any(|&u| is_pure_m(net, &marking, [t, u, v]));
                    if enables(net, &marking, &[t, v]) {
                        let visible = [t, v].map(|t| net.transition(t).label.is_some());
                        seen.concurrent = true;
                        seen.visible |= visible.contains(&true);
                        seen.both_visible |= !visible.contains(&false);
                        seen.shared |= shares(net, t, v);
                    }
                }
            }
        }
        truth
    }

    pub fn any(&self, property: impl Fn(Seen) -> bool) -> bool {
        self.clusters.iter().copied().any(property)
    }

    pub fn verdict(&self, net: &Net) -> Verdict {
        let in_theorem = net.is_plain() && !self.any(|seen| seen.is_source || seen.shared || seen.is_tested);
        match self.any(|seen| seen.standing() == Standing::Inexact) {
            true if in_theorem => Verdict::NotDistributable,
            true => Verdict::OutsideTheorem,
            false if self.any(|seen| seen.concurrent) => Verdict::Distributable,
            false => Verdict::Distributed,
        }
    }
}

/// Each obstacle is what it claims to be, and each property that fails has one to show for it.
pub fn assert_witnesses_hold(net: &Net, report: &Report) {
    let mut shown = Seen::default();
    for obstacle in &report.obstacles {
        let marking = replay(net, &obstacle.trace);
        let chain = &obstacle.transitions[..];
        let ends = [chain[0], chain[chain.len() - 1]];
        assert!(enables(net, &marking, &ends), "{obstacle:?}");
        let links = if obstacle.kind == ObstacleKind::TestedPlace { &[][..] } else { &obstacle.places };
        assert!(obstacle.kind == ObstacleKind::TestedPlace || links.len() + 1 == chain.len());
        for (two, place) in chain.windows(2).zip(links) {
            assert!(
                two.iter().all(|&t| net.transition(t).pre.iter().any(|arc| arc.0 == *place)),
                "{obstacle:?}"
            );
        }
        let holds = match obstacle.kind {
            ObstacleKind::PureM => is_pure_m(net, &marking, chain.try_into().unwrap()),
            ObstacleKind::SharedPreplace => chain.len() == 2,
            ObstacleKind::Source => chain.len() == 1 && net.transition(chain[0]).pre.is_empty(),
            ObstacleKind::LongM => chain.len() > 2 && !shares(net, ends[0], ends[1]),
            ObstacleKind::TestedPlace => chain.len() == 2 && !obstacle.places.is_empty(),
        };
        assert!(holds, "{obstacle:?}");
        let visible = ends.map(|t| net.transition(t).label.is_some());
        shown.concurrent = true;
        shown.visible |= visible.contains(&true);
        shown.both_visible |= !visible.contains(&false);
        shown.shared |= obstacle.kind == ObstacleKind::SharedPreplace;
        shown.pure_m |= obstacle.kind == ObstacleKind::PureM;
    }
    assert_eq!(report.distributed == Some(false), shown.concurrent);
    assert_eq!(report.essentially_distributed == Some(false), shown.visible);
    assert_eq!(report.externally_distributed == Some(false), shown.both_visible);
    assert_eq!(report.structural_conflict == Some(false), shown.shared);
    assert_eq!(report.pure_m == Some(true), shown.pure_m);
    let is_overfull =
        report.overfull.as_ref().is_some_and(|(trace, place)| replay(net, trace)[place.index()] > 1);
    assert_eq!(report.one_safe == Some(false), is_overfull);
}
