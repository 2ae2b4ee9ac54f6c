//! The conflict replicating implementation of one cluster (the paper's Table 2).
//!
//! The letters are the paper's: `h < j < l` and `i <= j` are transitions in conflict, and `c` consumes from `p`.
//! One place is added to the printed construction, `pi(j#j)`: see `docs/theory.md`.

use hashbrown::HashMap;
use lsga_net::{Bag, Net, PlaceId, Transition, bag};

use super::builder::{Builder, ones};
use super::reversible::{self, Far, Interface, Reversible};
use super::{ComponentId, Role, Strategy};
use crate::cluster::Cluster;

/// The most arcs that replication may add to one plan.
pub(super) const PLAN_ARCS: u64 = 5_000_000;
/// The most that `auto` spends on one cluster. Past this, one action costs thousands of protocol steps.
const AUTO_CLUSTER_ARCS: u64 = 250_000;

/// Counts the arcs of each replication before it is built.
pub(super) struct ArcBudget {
    per_cluster: u64,
    left: u64,
}

impl ArcBudget {
    pub fn new(strategy: Strategy) -> Self {
        let per_cluster = if strategy == Strategy::Auto { AUTO_CLUSTER_ARCS } else { PLAN_ARCS };
        Self { per_cluster, left: PLAN_ARCS }
    }

    /// The cluster's conflicts, if its replication fits.
    pub fn admit<'a>(&mut self, net: &'a Net, cluster: &'a Cluster) -> Option<Conflicts<'a>> {
        let limit = self.per_cluster.min(self.left);
        let conflicts = Conflicts::within(net, cluster, limit)?;
        let arcs = Some(conflicts.arc_count()).filter(|&arcs| arcs <= limit)?;
        self.left -= arcs;
        Some(conflicts)
    }
}

/// The conflict relation of a cluster, whose transitions are numbered from 0 in the order of the file.
pub(super) struct Conflicts<'a> {
    net: &'a Net,
    cluster: &'a Cluster,
    consumers: HashMap<PlaceId, Vec<usize>>,
    /// For each transition, itself and its rivals, in ascending order.
    rivals: Vec<Vec<usize>>,
}

impl<'a> Conflicts<'a> {
    /// `None` if even the `fetch` steps, of 3 arcs for each two consumers of a place, would pass the limit.
    fn within(net: &'a Net, cluster: &'a Cluster, limit: u64) -> Option<Self> {
        let mut consumers = HashMap::<_, Vec<_>>::new();
        let presets = || cluster.transitions.iter().map(|&t| &net.transition(t).pre);
        for (c, pre) in presets().enumerate() {
            for &(p, _) in pre {
                consumers.entry(p).or_default().push(c);
            }
        }
        if consumers.values().map(|list| (list.len() as u64).pow(2)).sum::<u64>() > limit / 3 {
            return None;
        }
        let rivals_of = |pre: &Bag| {
            let mut rivals: Vec<_> = pre.iter().flat_map(|(p, _)| &consumers[p]).copied().collect();
            rivals.sort_unstable();
            rivals.dedup();
            rivals
        };
        let rivals = presets().map(rivals_of).collect();
        Some(Self { net, cluster, consumers, rivals })
    }

    fn all(&self) -> std::ops::Range<usize> {
        0..self.rivals.len()
    }

    fn transition(&self, j: usize) -> &'a Transition {
        self.net.transition(self.cluster.transitions[j])
    }

    fn id(&self, j: usize) -> &'a str {
        &self.transition(j).id
    }

    /// The rivals before `j`.
    fn below(&self, j: usize) -> &[usize] {
        &self.rivals[j][..self.rivals[j].partition_point(|&h| h < j)]
    }

    /// `j`, then the rivals after it.
    fn upwards(&self, j: usize) -> &[usize] {
        &self.rivals[j][self.below(j).len()..]
    }

    /// Exactly the arcs that [`implement`] adds.
    fn arc_count(&self) -> u64 {
        let below = |j| self.below(j).len() as u64;
        let upwards = |j| self.upwards(j).len() as u64;
        let distribute: u64 = self.consumers.values().map(|list| 1 + list.len() as u64).sum();
        let for_transition = |i| {
            let Transition { pre, post, .. } = self.transition(i);
            let rivals = below(i) + upwards(i);
            let omega: u64 = self.rivals[i].iter().map(|&c| 1 + below(c)).sum();
            let fetches: u64 = pre.iter().map(|(p, _)| self.consumers[p].len() as u64).sum();
            let execution = |&j| 2 * (1 + below(j) + upwards(j) + omega) + 5 * fetches;
            reversible::arc_count(pre.len() as u64, rivals, rivals)
                + below(i) * reversible::arc_count(1, 1, rivals)
                + self.upwards(i).iter().map(execution).sum::<u64>()
                + omega
                + post.len() as u64
        };
        distribute + self.all().map(for_transition).sum::<u64>()
    }
}

pub(super) fn implement(builder: &mut Builder, conflicts: &Conflicts) {
    let mut locations = |kind: &str| -> Vec<_> {
        conflicts.all().map(|j| builder.component(format!("{kind}({})", conflicts.id(j)))).collect()
    };
    let executing = locations("execute");
    let initialising = locations("initialise");
    let mut construction = Construction {
        builder,
        conflicts,
        executing,
        initialising,
        copy: HashMap::new(),
        pre: HashMap::new(),
        pi: HashMap::new(),
        transferred: vec![Vec::new(); conflicts.all().len()],
        omega: vec![Vec::new(); conflicts.all().len()],
    };
    conflicts.cluster.places.iter().for_each(|&p| construction.distribute(p));
    conflicts.all().for_each(|j| construction.prepare(j));
    for i in conflicts.all() {
        conflicts.upwards(i).iter().for_each(|&j| construction.execute(i, j));
        construction.finalise(i);
    }
}

struct Construction<'a, 'net> {
    builder: &'a mut Builder<'net>,
    conflicts: &'a Conflicts<'a>,
    executing: Vec<ComponentId>,
    initialising: Vec<ComponentId>,
    /// `p_c`: the copy of `p` at its consumer `c`.
    copy: HashMap<(PlaceId, usize), PlaceId>,
    /// `pre(i,j)`: `i` is enabled, and `j` knows.
    pre: HashMap<(usize, usize), PlaceId>,
    /// `pi(j#l)`: `l` has not taken the initiative from `j`.
    pi: HashMap<(usize, usize), PlaceId>,
    /// For each `j`, the places `trans-out(h,j)`: `j` has taken the initiative from `h`.
    transferred: Vec<Vec<PlaceId>>,
    /// For each `i`, its interface to every step that may have prepared it.
    omega: Vec<Vec<Interface>>,
}

impl Construction<'_, '_> {
    fn distribute(&mut self, p: PlaceId) {
        let conflicts = self.conflicts;
        let id = &conflicts.net.place(p).id;
        let mut copies = Vec::new();
        for &c in &conflicts.consumers[&p] {
            let copy = self.builder.place(format!("{id}@{}", conflicts.id(c)), 0);
            self.copy.insert((p, c), copy);
            copies.push(copy);
        }
        let name = format!("distribute({id})");
        let location = self.builder.component(name.clone());
        self.builder.step(name, Role::Protocol, location, [(p, 1)], ones(&copies));
        self.builder.decodings[p.index()].clear();
    }

    /// A place that `at` reads when it executes.
    fn far(&mut self, name: String, at: usize) -> Far {
        Far { place: self.builder.place(name.clone(), 0), name, location: self.executing[at] }
    }

    /// `initialise(j)` and every `transfer(h,j)`. Those before `j` must be prepared already.
    fn prepare(&mut self, j: usize) {
        let conflicts = self.conflicts;
        let id = conflicts.id(j);
        let mut far = Vec::new();
        for &l in conflicts.upwards(j) {
            let pre = self.far(format!("pre({id},{})", conflicts.id(l)), l);
            self.pre.insert((j, l), pre.place);
            self.pi.insert((j, l), self.builder.place(format!("pi({id}#{})", conflicts.id(l)), 1));
            far.push(pre);
        }
        for &h in conflicts.below(j) {
            let pair = format!("({},{id})", conflicts.id(h));
            let request = self.far(format!("trans-in{pair}"), h);
            let grant = self.far(format!("trans-out{pair}"), j);
            self.transferred[j].push(grant.place);
            let early = vec![(request.place, 1)];
            let late = self.pi[&(h, j)];
            self.reversible(j, format!("transfer{pair}"), self.executing[h], early, late, vec![grant]);
            far.push(request);
        }
        let preset = &conflicts.transition(j).pre;
        let early = bag(preset.iter().map(|&(p, weight)| (self.copy[&(p, j)], weight)));
        let idle = self.builder.place(format!("pi({id})"), 1);
        let fired = self.reversible(j, format!("initialise({id})"), self.initialising[j], early, idle, far);
        for &(p, weight) in preset {
            self.builder.decodings[p.index()].push(bag([(p, 1), (self.copy[&(p, j)], 1), (fired, weight)]));
        }
    }

    /// Adds a step that prepares `j`, which `j` and each rival can undo, and returns its `fired` place.
    fn reversible(
        &mut self,
        j: usize,
        name: String,
        location: ComponentId,
        early: Bag,
        late: PlaceId,
        far: Vec<Far>,
    ) -> PlaceId {
        let rivals = &self.conflicts.rivals[j];
        let interfaces = rivals.iter().map(|&u| self.conflicts.id(u)).collect();
        let expansion = Reversible { name, location, early, late, far, interfaces }.expand(self.builder);
        for (&u, interface) in rivals.iter().zip(expansion.interfaces) {
            self.omega[u].push(interface);
        }
        expansion.fired
    }

    /// Fires `i` at the location of `j`, then fetches its tokens from every copy.
    fn execute(&mut self, i: usize, j: usize) {
        let conflicts = self.conflicts;
        let pair = format!("{},{}", conflicts.id(i), conflicts.id(j));
        let mut requests = Vec::new();
        let mut answers = Vec::new();
        for &(p, weight) in &conflicts.transition(i).pre {
            for &c in &conflicts.consumers[&p] {
                let name = format!("fetch({pair},{}@{})", conflicts.net.place(p).id, conflicts.id(c));
                let [request, answer] =
                    ["in", "out"].map(|end| self.builder.place(format!("{name}.{end}"), 0));
                let pre = [(request, 1), (self.copy[&(p, c)], weight)];
                self.builder.step(name, Role::Protocol, self.initialising[c], pre, [(answer, 1)]);
                requests.push(request);
                answers.push(answer);
            }
        }
        let initiative: Vec<_> = conflicts.upwards(j).iter().map(|&l| self.pi[&(j, l)]).collect();
        let read = || self.transferred[j].iter().chain([&self.pre[&(i, j)]]);
        self.builder.step(
            format!("execute({pair})"),
            Role::Fires(conflicts.cluster.transitions[i]),
            self.executing[j],
            ones(read().chain(&initiative)),
            ones(read().chain(&requests).chain(self.omega[i].iter().map(|interface| &interface.undo))),
        );
        let name = format!("fetched({pair})");
        let location = self.builder.component(name.clone());
        let resets = self.omega[i].iter().map(|interface| &interface.reset);
        self.builder.step(name, Role::Protocol, location, ones(&answers), ones(resets.chain(&initiative)));
    }

    /// Produces the tokens of `i` once everything is cleaned up.
    fn finalise(&mut self, i: usize) {
        let name = format!("finalise({})", self.conflicts.id(i));
        let location = self.builder.component(name.clone());
        let acks = ones(self.omega[i].iter().map(|interface| &interface.ack));
        self.builder.step(
            name,
            Role::Protocol,
            location,
            acks,
            self.conflicts.transition(i).post.iter().copied(),
        );
    }
}
