//! A run as `lsga status` and `/api/status` show it.

use lsga_node::NodeId;
use lsga_node::journal::Disk;
use serde::{Deserialize, Serialize};

use super::CaseCounts;
use super::ending::Flow;
use super::{FailedAction, FaultReport, NamedMarking, Outcome, name_marking};
use super::{Mode, Supervisor};

/// Of one transition at one node. Only failed cases can make them more.
const LISTED_ACTIONS: u64 = 4096;

/// How a run stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RunState {
    /// Some node has yet to report.
    Starting,
    /// Something can fire, or is on its way.
    Running,
    /// A node or a link is out, and the nodes in reach fire nothing and have no action under way.
    Stalled,
    /// Only a manual action can move the run on.
    Waiting,
    /// Only failed actions or stuck cases are left.
    Blocked,
    /// Nothing can fire.
    Quiescent,
    /// A pause is asked for, and some node has not confirmed it.
    Pausing,
    /// Every node has confirmed a pause.
    Paused,
    /// A stop waits for tokens or actions.
    Stopping,
    /// A stop is complete.
    Stopped,
    /// The run is not going on, and was read from its directory.
    Ended,
}

/// How a node or a link is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Health {
    /// It answers.
    #[default]
    Up,
    /// It has a connection, on which nothing is acknowledged.
    Silent,
    /// It has no connection.
    Down,
    /// A link has stayed silent or down, though both of its nodes are up.
    Cut,
}

impl Health {
    /// As JSON has it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Silent => "silent",
            Self::Down => "down",
            Self::Cut => "cut",
        }
    }
}

/// One node in a [`RunStatus`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    /// As users see it.
    pub name: String,
    /// Whether it reports to the coordinator now.
    pub connected: bool,
    /// Shows a node that is dead or frozen well before its connection ends.
    #[serde(default)]
    pub health: Health,
    /// How many it runs.
    pub components: usize,
    /// Of the user's transitions.
    pub firings: u64,
    /// How often it has started again.
    pub restarts: u64,
    /// Token messages that it has sent.
    pub messages: u64,
    /// Labels of the actions that have begun and not ended.
    pub running: Vec<String>,
    /// Firing is paused until the coordinator takes more events. Only a run that keeps its whole trace does that.
    pub backlog_full: bool,
}

/// One direction of a channel between two nodes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LinkStatus {
    /// The sender.
    pub from: String,
    /// The receiver.
    pub to: String,
    /// Whether both ends have a connection.
    pub up: bool,
    /// Shows a link that carries nothing well before its connection ends.
    #[serde(default)]
    pub health: Health,
    /// Tokens since the run began. These two are null while an end is out of reach.
    pub sent: Option<u64>,
    /// Sent less received, unless an end is out of reach.
    pub in_flight: Option<u64>,
}

/// A manual action.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ManualStatus {
    /// What `lsga fire` calls it.
    pub label: String,
    /// Whether the marking has its tokens. With cases, that is the sum over all of them.
    pub enabled: bool,
}

/// The answer of `lsga status`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RunStatus {
    /// The net's name.
    pub net: String,
    /// The run's id.
    pub run: String,
    /// How it stands.
    pub state: RunState,
    /// What holds up a start, a pause, a stop or a stalled run.
    pub waiting_for: Option<String>,
    /// Why it ended, once it has drained. Of a run that was read from its directory, only `quiescent` is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outcome: Option<Outcome>,
    /// The command that goes on with a run that has ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub resume: Option<String>,
    /// As far as the nodes have reported, like the marking.
    pub firings: u64,
    /// Steps that fire none of the user's transitions.
    pub protocol_steps: u64,
    /// The tokens of held actions are included.
    pub marking: NamedMarking,
    /// The tokens of actions that have not ended.
    pub held: NamedMarking,
    /// In the order of their numbers.
    pub nodes: Vec<NodeStatus>,
    /// Each direction that carries tokens.
    pub links: Vec<LinkStatus>,
    /// Each manual action.
    pub manual: Vec<ManualStatus>,
    /// Actions whose last attempt failed.
    pub failed: Vec<FailedAction>,
    /// Whether `lsga inject` is obeyed.
    pub faults_allowed: bool,
    /// The faults that last now, in words.
    pub active_faults: Vec<String>,
    /// Present once a fault has been injected.
    pub experiment: Option<FaultReport>,
    /// Present if the run has cases.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cases: Option<CaseCounts>,
}

impl Flow {
    fn ends(&self) -> [NodeId; 2] {
        [self.from.min(self.to), self.from.max(self.to)]
    }

    fn health(&self) -> Health {
        if !self.is_up() {
            Health::Down
        } else if [self.sender, self.receiver].iter().flatten().any(|end| end.silent) {
            Health::Silent
        } else {
            Health::Up
        }
    }
}

impl<D: Disk> Supervisor<D> {
    /// Whether `node` has reported on its present connection.
    pub(crate) fn is_reporting(&self, node: NodeId) -> bool {
        self.members[node.index()].status().is_some()
    }

    /// Whether a local run has drained, so that its process is about to end.
    pub(crate) fn is_over(&self) -> bool {
        self.summary.is_some() && !self.rules.deployed
    }

    /// As the nodes last reported them, running actions included.
    pub(crate) fn firings_begun(&self) -> u64 {
        self.members.iter().fold(0, |sum, member| sum.wrapping_add(member.begun))
    }

    /// For each link of a [`RunStatus`], its two nodes, the lower first.
    pub(crate) fn link_ends(&self) -> impl Iterator<Item = [NodeId; 2]> {
        self.flows().map(|flow| flow.ends())
    }

    /// The links that are not up, as far as their own ends can tell.
    pub(crate) fn troubled_links(&self) -> impl Iterator<Item = ([NodeId; 2], Health)> {
        self.flows().map(|flow| (flow.ends(), flow.health())).filter(|&(_, health)| health != Health::Up)
    }

    /// The status of a run that was read from its directory. `resume` is the command that goes on with it.
    pub fn ended_status(&self, resume: String) -> RunStatus {
        let status = self.status();
        let marking = self.marking();
        let is_dead = status.cases.is_none()
            && !self.layout.plan.source.transitions.iter().any(|transition| transition.is_enabled(&marking));
        RunStatus {
            state: RunState::Ended,
            waiting_for: None,
            outcome: is_dead.then_some(Outcome::Quiescent),
            resume: Some(resume),
            ..status
        }
    }

    /// How the run stands.
    pub fn state(&self) -> RunState {
        let is_waiting = || self.is_at_rest() && self.statuses().all(|(_, status)| !status.barred);
        match (self.mode, self.natural_end()) {
            (Mode::Stopped, _) if self.summary.is_some() => RunState::Stopped,
            (Mode::Stopped, _) => RunState::Stopping,
            _ if self.start.is_none() => RunState::Starting,
            (Mode::Paused, _) if self.members.iter().all(|member| member.knows_mode) => RunState::Paused,
            (Mode::Paused, _) => RunState::Pausing,
            (_, Some(Outcome::Blocked)) => RunState::Blocked,
            (_, Some(_)) => RunState::Quiescent,
            _ if is_waiting() => RunState::Waiting,
            _ => RunState::Running,
        }
    }

    /// What the nodes' reports say of the run. Silent nodes, cut links and a stall are the `health` module's to add.
    pub fn status(&self) -> RunStatus {
        let layout = &self.layout;
        let merged = &self.ledger.state;
        let state = self.state();
        let net = &layout.plan.source;
        let free = self.free_tokens();
        let live = self.live_tally();
        let mut nodes: Vec<NodeStatus> = (layout.nodes().zip(&self.members).zip(&merged.streams))
            .map(|((node, member), stream)| NodeStatus {
                name: layout.name(node).to_owned(),
                connected: member.status().is_some(),
                health: if member.status().is_some() { Health::Up } else { Health::Down },
                components: 0,
                firings: member.status().map_or(stream.firings, |s| s.begun.saturating_sub(s.held())),
                restarts: member.restarts,
                messages: member.messages_of_earlier_lives.saturating_add(member.messages),
                running: Vec::new(),
                backlog_full: member.status().is_some_and(|status| status.backlog_full),
            })
            .collect();
        for &first in &layout.setup.node_of_component {
            layout.shards_of(NodeId(first as u32)).for_each(|node| nodes[node.index()].components += 1);
        }
        for actions in self.held_actions() {
            let label = net.transition(actions.transition).label.iter().cloned().cycle();
            nodes[actions.node.index()]
                .running
                .extend(label.take(actions.count.min(LISTED_ACTIONS) as usize));
        }
        let small = |number: u128| u64::try_from(number).unwrap_or(u64::MAX);
        let links = self.flows().map(|flow| LinkStatus {
            from: layout.name(flow.from).to_owned(),
            to: layout.name(flow.to).to_owned(),
            up: flow.is_up(),
            health: flow.health(),
            sent: flow.sender.map(|end| small(end.sent)),
            in_flight: flow
                .sender
                .zip(flow.receiver)
                .map(|(from, to)| small(from.sent.saturating_sub(to.received))),
        });
        let manual = self.manual_labels().map(|label| ManualStatus {
            label: label.to_owned(),
            enabled: self.manual_transitions(label).any(|transition| transition.is_enabled(&free)),
        });
        RunStatus {
            net: net.name.clone(),
            run: self.identity.run.clone(),
            state,
            waiting_for: matches!(state, RunState::Starting | RunState::Pausing | RunState::Stopping)
                .then(|| self.waiting_for()),
            outcome: self.summary.as_ref().map(|summary| summary.outcome),
            resume: None,
            firings: live.counts.iter().fold(0, |sum: u64, &count| sum.saturating_add(count)),
            protocol_steps: live.protocol_steps,
            marking: name_marking(net, &live.marking),
            cases: self.case_counts(),
            held: name_marking(net, &self.held_tokens()),
            nodes,
            links: links.collect(),
            manual: manual.collect(),
            failed: self.failed_actions(),
            faults_allowed: layout.setup.allow_faults,
            active_faults: self.experiment.active_faults().map(|fault| fault.describe(layout)).collect(),
            experiment: self.experiment.observer.report(layout, &merged.tally),
        }
    }
}
