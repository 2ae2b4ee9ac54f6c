//! A run as `lsga status` and `/api/status` show it.

use std::fmt;

use lsga_net::text::printable;
use lsga_node::NodeId;
use lsga_node::journal::Disk;
use serde::{Deserialize, Serialize};

use super::CaseCounts;
use super::{FailedAction, FaultReport, NamedMarking, Outcome, name_marking};
use super::{Mode, Supervisor};
use crate::wording::{self, count, grouped, some_of};

/// Of one transition at one node. Only failed cases can make them more.
const LISTED_ACTIONS: u64 = 4096;
const SHOWN_LINKS: usize = 24;

/// How a run stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RunState {
    /// Some node has yet to report.
    Starting,
    /// Something can fire, or is on its way.
    Running,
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
}

/// One node in a [`RunStatus`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    /// As users see it.
    pub name: String,
    /// Whether it reports to the coordinator now.
    pub connected: bool,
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
    /// What holds up a start, a pause or a stop.
    pub waiting_for: Option<String>,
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

impl<D: Disk> Supervisor<D> {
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

    /// All that an operator can see of the run.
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
            sent: flow.sender.map(|end| small(end.sent)),
            in_flight: flow
                .sender
                .zip(flow.receiver)
                .map(|(from, to)| small(from.sent.saturating_sub(to.received))),
        });
        let manual = self.manual_labels().map(|label| ManualStatus {
            label: label.to_owned(),
            enabled: net.transitions.iter().any(|t| t.label.as_deref() == Some(label) && t.is_enabled(&free)),
        });
        RunStatus {
            net: net.name.clone(),
            run: self.identity.run.clone(),
            state,
            waiting_for: matches!(state, RunState::Starting | RunState::Pausing | RunState::Stopping)
                .then(|| self.waiting_for()),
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

impl RunState {
    /// For a person, with the way on.
    pub fn describe(self, has_cases: bool) -> &'static str {
        match self {
            Self::Blocked if has_cases => "blocked: its open cases cannot go on (`lsga cases KEY` says why)",
            Self::Quiescent if has_cases => "waiting for cases (`lsga submit`)",
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Waiting => "waiting for a manual action (`lsga fire LABEL`)",
            Self::Blocked => "blocked: only failed actions remain (`lsga retry`)",
            Self::Quiescent => "quiescent: nothing more can fire",
            Self::Pausing => "pausing",
            Self::Paused => "paused",
            Self::Stopping => "stopping",
            Self::Stopped => "stopped",
        }
    }
}

impl fmt::Display for RunStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = self.state.describe(self.cases.is_some());
        writeln!(f, "{}, after {}: {state}", printable(&self.net), count(self.firings, "firing"))?;
        if let Some(cause) = &self.waiting_for {
            writeln!(f, "Waiting for {}", printable(cause))?;
        }
        if let Some(counts) = self.cases {
            writeln!(f, "{counts}")?;
        }
        writeln!(f, "Marking: {}", wording::marking(&self.marking, 40))?;
        if !self.held.is_empty() {
            writeln!(f, "Held by running actions: {}", wording::marking(&self.held, 40))?;
        }
        let width = self.nodes.iter().map(|node| node.name.len()).max().unwrap_or_default().max(4);
        writeln!(
            f,
            "\n{:width$}  {:11}  {:>10}  {:>13}  {:>8}  running",
            "node", "health", "components", "firings", "restarts"
        )?;
        for node in &self.nodes {
            let health = if !node.connected {
                "unreachable"
            } else if node.backlog_full {
                "backlogged"
            } else {
                "up"
            };
            let (name, firings) = (printable(&node.name), grouped(node.firings));
            let running = some_of(node.running.iter().map(String::as_str), 4);
            let row = format!(
                "{name:width$}  {health:11}  {:>10}  {firings:>13}  {:>8}  {running}",
                node.components, node.restarts
            );
            writeln!(f, "{}", row.trim_end())?;
        }
        if self.nodes.iter().any(|node| node.backlog_full) {
            writeln!(
                f,
                "A backlogged node fires nothing: the run keeps its whole trace, which waits for every node."
            )?;
        }
        self.write_links(f, width * 2 + 4)?;
        if !self.manual.is_empty() {
            let action = |manual: &ManualStatus| {
                format!("{}{}", manual.label, if manual.enabled { "" } else { " (not enabled)" })
            };
            writeln!(f, "\nManual actions: {}", some_of(self.manual.iter().map(action), 20))?;
        }
        for action in &self.failed {
            writeln!(f, "{}: {action}", if action.given_up { "Failed" } else { "Retrying" })?;
        }
        self.experiment.iter().try_for_each(|report| write!(f, "\n{report}"))
    }
}

impl RunStatus {
    /// Those in trouble come first, since the list may be cut.
    fn write_links(&self, f: &mut fmt::Formatter<'_>, width: usize) -> fmt::Result {
        let mut links: Vec<&LinkStatus> = self.links.iter().collect();
        links.sort_by_key(|link| link.up);
        if !links.is_empty() {
            writeln!(f, "\n{:width$}  {:5}  {:>13}  {:>9}", "link", "state", "tokens sent", "in flight")?;
        }
        for link in links.iter().take(SHOWN_LINKS) {
            let [sent, in_flight] =
                [link.sent, link.in_flight].map(|tokens| tokens.map_or("unknown".into(), grouped));
            let ends = format!("{} -> {}", printable(&link.from), printable(&link.to));
            writeln!(
                f,
                "{ends:width$}  {:5}  {sent:>13}  {in_flight:>9}",
                if link.up { "up" } else { "down" }
            )?;
        }
        match links.len().saturating_sub(SHOWN_LINKS) {
            0 => Ok(()),
            more => writeln!(f, "and {more} more; --json lists all"),
        }
    }
}
