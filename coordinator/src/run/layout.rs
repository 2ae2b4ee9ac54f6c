//! A plan cut into one program for each node.
//!
//! Journals and kept traces hold the nodes' own indices, so the numbering made here is part of those
//! formats: a node's transitions and places are in the plan's order.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use lsga_net::{Bag, PlaceId, Timing, Transition, TransitionId};
use lsga_node::NodeId;
use lsga_node::program::{self, Channel, Kind, LocalPlace, Program};
use lsga_node::spec::{Actions, NodeSpec, Reporting, Tuning};
use lsga_planner::cases::CaseNet;
use lsga_planner::plan::{PassRule, Plan, Role};
use sha2::{Digest, Sha256};

use crate::run::{Check, Keep, Setup, config, hex};

/// Room in a frame for the largest data, with a stamp on each of its many fields.
const CASE_FRAME_BYTES: usize = 16 << 20;
/// An exponential time is longer than this many times its mean once in 10^19 draws.
const RAREST_WAIT_IN_MEANS: f64 = 44.0;
/// A node's clock ends before a longer time would.
const LONGEST_TIME: Duration = Duration::from_secs(300 * 365 * 86_400);

/// One node's share of the plan. Its own indices point into these lists.
#[derive(Debug, Clone, Default)]
pub struct Share {
    /// Transitions of the plan's own net.
    pub transitions: Vec<TransitionId>,
    /// The plain places that it owns, and those that it posts to.
    pub places: Vec<PlaceId>,
    /// By peer, the plain places that this node feeds there. It has an entry, perhaps empty, for each peer
    /// with which it trades any tokens.
    pub feeds: BTreeMap<NodeId, BTreeSet<PlaceId>>,
}

/// A plan with its setup, from which each node's program follows.
#[derive(Debug, Clone)]
pub struct Layout {
    /// The components.
    pub plan: Plan,
    /// Their placement, and the other choices.
    pub setup: Setup,
    /// By node.
    pub shares: Vec<Share>,
    /// Present if the run has cases.
    pub cases: Option<CaseNet>,
    /// Of the plan and its placement.
    pub digest: String,
    /// The sizes and intervals that all members use.
    pub tuning: Tuning,
    /// This invocation writes every firing to a file, whatever the run keeps.
    pub writes_trace_file: bool,
}

impl Layout {
    /// The error says why the setup does not fit the plan.
    pub fn new(plan: Plan, setup: Setup) -> Result<Self, String> {
        let nodes = setup.node_names.len();
        let is_placed = setup.node_of_component.len() == plan.components.len()
            && setup.node_of_component.iter().all(|&node| node < nodes);
        if !is_placed || nodes == 0 || !setup.are_shards_sound() {
            return Err("its placement does not fit the plan".into());
        }
        let mut digest = Sha256::new_with_prefix(plan.digest());
        for &number in [nodes].iter().chain(&setup.node_of_component) {
            digest.update((number as u64).to_le_bytes());
        }
        let cases = config::case_net(&setup.actions, &plan.source)?;
        if let Some(cases) = &cases {
            digest.update(b"cases");
            digest.update(
                plan.source.place_ids().map(|place| u8::from(cases.is_shared(place))).collect::<Vec<_>>(),
            );
        }
        for (first, count) in &setup.shards {
            digest.update([first.to_le_bytes(), count.to_le_bytes()].concat());
        }
        if let Some(origin) = &setup.origin {
            digest.update(origin);
        }
        let digest = hex(&digest.finalize());
        let tuning = Tuning::default();
        let mut layout =
            Self { plan, setup, shares: Vec::new(), cases, digest, tuning, writes_trace_file: false };
        layout.shares = layout.cut(nodes);
        let largest = layout.shares.iter().map(|share| share.places.len() + share.transitions.len()).max();
        layout.tuning.frame_bytes += 32 * largest.unwrap_or_default();
        if layout.cases.is_some() {
            layout.tuning.frame_bytes += CASE_FRAME_BYTES;
        }
        // Keeps the coordinator's load even as nodes are added, and its own syncs out of the nodes' way.
        let least = tuning.report_delay * if layout.setup.fsync { 2 } else { 1 };
        layout.tuning.report_delay =
            (Duration::from_micros(400) * nodes as u32).clamp(least, Duration::from_millis(100));
        Ok(layout)
    }

    fn cut(&self, nodes: usize) -> Vec<Share> {
        let mut shares: Vec<Share> = (0..nodes).map(|_| Share::default()).collect();
        for place in self.plan.net.place_ids().filter(|&place| !self.is_per_case(place)) {
            shares[self.node_of_place(place).index()].places.push(place);
        }
        for transition in self.plan.net.transition_ids() {
            for home in self.shards_of(self.node_of_transition(transition)) {
                shares[home.index()].transitions.push(transition);
                self.connect(&mut shares, home, &self.plan.net.transition(transition).post);
            }
        }
        if let Some(cases) = &self.cases {
            for place in self.per_case_places() {
                for home in self.shards_of(self.node_of_place(place)) {
                    self.connect(&mut shares, home, cases.refund(place));
                }
            }
        }
        shares.iter_mut().for_each(|share| share.places.sort_unstable());
        shares
    }

    /// Gives `home` the channels that it needs to post to these places.
    fn connect(&self, shares: &mut [Share], home: NodeId, places: &Bag) {
        for &(place, _) in places {
            let first = self.destination(place);
            if first == NodeId::COORDINATOR {
                continue;
            }
            for owner in self.shards_of(first).filter(|&owner| owner != home && self.share_keys(home, owner))
            {
                shares[owner.index()].feeds.entry(home).or_default();
                let Share { feeds, places, .. } = &mut shares[home.index()];
                let fed = feeds.entry(owner).or_default();
                if !self.is_per_case(place) && fed.insert(place) {
                    places.push(place);
                }
            }
        }
    }

    /// Only someone who wants every firing makes the nodes wait for the coordinator.
    pub(crate) fn reporting(&self) -> Reporting {
        match self.setup.check {
            Check::Counts => Reporting::Counts,
            Check::Order if self.setup.keep == Keep::All || self.writes_trace_file => Reporting::EveryStep,
            Check::Order => Reporting::StepsOrGaps,
        }
    }

    /// Every node, without the coordinator.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        (0..self.shares.len() as u32).map(NodeId)
    }

    /// A member's name, as users see it.
    pub fn name(&self, node: NodeId) -> &str {
        self.setup.node_names.get(node.index()).map_or("coordinator", String::as_str)
    }

    /// In the order of the node's channels.
    pub fn peers(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        self.shares[node.index()].feeds.keys().copied()
    }

    /// For a transition of the plan's own net.
    pub fn node_of_transition(&self, transition: TransitionId) -> NodeId {
        NodeId(
            self.setup.node_of_component[self.plan.component_of_transition[transition.index()].index()]
                as u32,
        )
    }

    /// For a place of the plan's own net.
    pub fn node_of_place(&self, place: PlaceId) -> NodeId {
        NodeId(self.setup.node_of_component[self.plan.component_of_place[place.index()].index()] as u32)
    }

    /// The user's transition that a transition of the plan fires, if any.
    pub fn users_transition(&self, transition: TransitionId) -> Option<TransitionId> {
        match self.plan.roles[transition.index()] {
            Role::Fires(users) => Some(users),
            Role::Protocol | Role::Pass { .. } => None,
        }
    }

    /// The place of the user's net that a node has under this index, if it is one.
    pub(crate) fn users_place(&self, node: NodeId, place: LocalPlace) -> Option<PlaceId> {
        let place = *self.shares.get(node.index())?.places.get(place.index())?;
        (place.index() < self.plan.source.places.len()).then_some(place)
    }

    /// The label of the user's transition that a transition of the plan fires.
    pub fn label_of(&self, transition: TransitionId) -> Option<&str> {
        self.plan.source.transition(self.users_transition(transition)?).label.as_deref()
    }

    /// The nodes that may run the action with this label, or this one colour of it. A replicated action has
    /// several.
    pub fn nodes_with_label(&self, label: &str) -> Vec<NodeId> {
        let is_named = |id| config::is_named(&self.setup.actions, self.plan.source.transition(id), label);
        let has_label = |share: &Share| {
            share.transitions.iter().filter_map(|&id| self.users_transition(id)).any(is_named)
        };
        self.nodes().filter(|node| has_label(&self.shares[node.index()])).collect()
    }

    /// Each node gets only the actions that it may run.
    pub fn specs(&self, supervised: bool) -> Vec<NodeSpec> {
        let pass_rules = self.plan.pass_rules();
        let spec = |id: NodeId| {
            let program = self.program(id, &pass_rules);
            let Actions { by_label, pace, cases } = &self.setup.actions;
            let bound = program
                .transitions
                .iter()
                .filter_map(|transition| by_label.get_key_value(transition.label()?));
            let by_label = bound.map(|(label, action)| (label.clone(), action.clone())).collect();
            NodeSpec {
                id,
                name: self.name(id).to_owned(),
                plan: self.digest.clone(),
                seed: self.setup.seed,
                fsync: self.setup.fsync,
                allow_faults: self.setup.allow_faults,
                supervised,
                reporting: self.reporting(),
                is_imported: self.setup.origin.is_some(),
                tuning: self.tuning,
                actions: Actions { by_label, pace: *pace, cases: cases.clone() },
                program,
            }
        };
        self.nodes().map(spec).collect()
    }

    fn program(&self, node: NodeId, pass_rules: &BTreeMap<TransitionId, PassRule>) -> Program {
        let share = &self.shares[node.index()];
        let net = &self.plan.net;
        let local = |place: &PlaceId| LocalPlace(share.places.partition_point(|other| other < place) as u32);
        let local_bag = |bag: &Bag| {
            bag.iter()
                .filter(|&&(place, _)| !self.is_per_case(place))
                .map(|(place, weight)| (local(place), *weight))
                .collect()
        };
        let transition = |&id: &TransitionId| {
            let arcs = net.transition(id);
            let kind = match self.plan.roles[id.index()] {
                Role::Protocol => Kind::Protocol,
                Role::Fires(users) => {
                    let users = self.plan.source.transition(users);
                    let label = config::action_label(&self.setup.actions, users).map(str::to_owned);
                    Kind::User { id: users.id.clone(), label }
                }
                Role::Pass { .. } => {
                    let rule = &pass_rules[&id];
                    Kind::Pass { keeps: rule.keeps, waits_for: local_bag(&rule.waits_for) }
                }
            };
            let component = self.plan.component_of_transition[id.index()].0;
            let users = self.users_transition(id).map(|users| self.plan.source.transition(users));
            program::Transition {
                kind,
                component,
                pre: local_bag(&arcs.pre),
                post: local_bag(&arcs.post),
                case_pre: self.case_bag(&arcs.pre),
                case_post: self.case_bag(&arcs.post),
                inhibitors: local_bag(&arcs.inhibitors),
                resets: arcs.resets.iter().map(local).collect(),
                timing: users.and_then(timing_of),
                colour: users.and_then(colour_of),
            }
        };
        let channel = |(&peer, fed): (&NodeId, &BTreeSet<PlaceId>)| Channel {
            peer,
            outbound: fed.iter().map(local).collect(),
            inbound: self.shares[peer.index()].feeds[&node].iter().map(local).collect(),
        };
        let tokens =
            |&place: &PlaceId| if self.node_of_place(place) == node { net.place(place).tokens } else { 0 };
        Program {
            marking: share.places.iter().map(tokens).collect(),
            transitions: share.transitions.iter().map(transition).collect(),
            channels: share.feeds.iter().map(channel).collect(),
            case_places: self.case_place_rules(node, local_bag),
        }
    }

    /// Whether the run honours the times of the net's file.
    pub fn is_timed(&self) -> bool {
        self.plan.source.transitions.iter().any(|transition| transition.timing.is_some())
    }

    /// The longest that a time of the net's file keeps a transition waiting, in all likelihood.
    pub fn longest_time(&self) -> Duration {
        let longest = |transition: &Transition| match transition.timing? {
            Timing::Uniform { latest, .. } => Some(duration(latest)),
            Timing::Exponential { rate, .. } => Some(duration(RAREST_WAIT_IN_MEANS / rate)),
            Timing::Immediate { .. } => None,
        };
        self.plan.source.transitions.iter().filter_map(longest).max().unwrap_or_default()
    }

    /// Whether a transition of the user's net, once enabled, still waits for a request or for a time.
    pub(crate) fn awaits_person_or_timer(&self, id: TransitionId) -> bool {
        let transition = self.plan.source.transition(id);
        let action = config::action_of(&self.setup.actions, transition);
        action.is_some_and(|action| action.manual || action.after.is_some())
            || timing_of(transition)
                .is_some_and(|timing| !matches!(timing, program::Timing::Immediate { .. }))
    }

    /// Whether some tokens circulate, so that the nodes may never come to rest.
    pub fn is_busy_wait(&self) -> bool {
        self.plan.roles.iter().any(|role| matches!(role, Role::Pass { .. }))
    }
}

fn duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(LONGEST_TIME).min(LONGEST_TIME)
}

/// A transition that waits no time needs no timer.
fn timing_of(transition: &Transition) -> Option<program::Timing> {
    match transition.timing? {
        Timing::Uniform { latest, .. } if duration(latest).is_zero() => None,
        Timing::Uniform { earliest, latest } => Some(program::Timing::Uniform {
            earliest: duration(earliest),
            spread: duration(latest).saturating_sub(duration(earliest)),
        }),
        Timing::Exponential { rate, servers } => Some(program::Timing::Exponential { rate, servers }),
        Timing::Immediate { weight, priority } => Some(program::Timing::Immediate { weight, priority }),
    }
}

fn colour_of(transition: &Transition) -> Option<Box<program::Colour>> {
    let colour = transition.colour.as_ref()?;
    Some(Box::new(program::Colour {
        own_label: transition.label.clone()?,
        shared_label: colour.label.clone(),
        binding: colour.binding.iter().cloned().collect(),
    }))
}
