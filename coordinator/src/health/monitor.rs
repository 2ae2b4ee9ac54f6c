//! Looks at every node and link a few times a second, and says when an outage begins and ends.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use lsga_node::journal::Disk;
use lsga_node::transport::{Mesh, SILENCE_NOTICE};
use lsga_node::{NodeId, WallTime};

use super::incidents::{Incident, IncidentKind, IncidentLog};
use crate::run::{Fault, Layout};
use crate::supervisor::{Health, RunState, RunStatus, Supervisor};
use crate::wording::some_of;

/// The patience below is counted in looks, so that a pause of the coordinator is not held against others.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);
const LOOKS_PER_HEARTBEAT: u32 = 4;
/// Members that are started together get this long to find each other.
const START_LOOKS: u32 = 20;
/// A node without a connection may only be replacing it.
const NODE_DOWN_LOOKS: u32 = 3;
/// Long enough to learn whether the cause is a silent node at one end.
const LINK_SILENT_LOOKS: u32 = 5;
/// A node that has just come back has yet to dial its peers.
const LINK_DOWN_LOOKS: u32 = 8;
/// A run with an outage has stalled once it has stood still for this long.
const STALL_LOOKS: u32 = 4;
const NAMED_OUTAGES: usize = 8;

/// A line for the log.
#[derive(Debug)]
pub(crate) enum News {
    Outage(String),
    Recovery(String),
}

/// A node or a link that has not been up at the latest looks.
struct Suspect {
    since: WallTime,
    looks: u32,
    /// Its number, once the trouble has lasted long enough to be an outage.
    incident: Option<u64>,
}

impl Suspect {
    fn new(health: Health, now: WallTime) -> Self {
        Self {
            since: if health == Health::Silent { now - SILENCE_NOTICE } else { now },
            looks: 0,
            incident: None,
        }
    }
}

/// An injected fault that lasts.
struct Injected {
    incident: u64,
    ends: WallTime,
}

pub(crate) struct Monitor {
    log: IncidentLog,
    nodes: BTreeMap<NodeId, Suspect>,
    /// By their ends, the lower first.
    links: BTreeMap<[NodeId; 2], Suspect>,
    has_been_up: Vec<bool>,
    injected: Vec<Injected>,
    news: Vec<News>,
    looks: u32,
    next_look: WallTime,
    firings_begun: u64,
    looks_without_progress: u32,
}

fn health_of(node: NodeId, supervisor: &Supervisor<impl Disk>, mesh: &Mesh) -> Health {
    if !supervisor.is_reporting(node) {
        Health::Down
    } else if mesh.is_silent(node) {
        Health::Silent
    } else {
        Health::Up
    }
}

fn between(layout: &Layout, [one, other]: [NodeId; 2]) -> String {
    format!("between {} and {}", layout.name(one), layout.name(other))
}

/// One line, since a partition cuts many links at once.
fn about_links(state: &str, links: Vec<String>) -> Option<String> {
    let subject = if links.len() == 1 { "the link is" } else { "links are" };
    (!links.is_empty()).then(|| format!("{subject} {state} {}", some_of(links, NAMED_OUTAGES)))
}

fn names(layout: &Layout, nodes: &[NodeId]) -> Vec<String> {
    nodes.iter().map(|&node| layout.name(node).to_owned()).collect()
}

impl Monitor {
    pub fn open(layout: &Layout, directory: &Path) -> Self {
        Self {
            log: IncidentLog::open(directory),
            nodes: BTreeMap::new(),
            links: BTreeMap::new(),
            has_been_up: vec![false; layout.shares.len()],
            injected: Vec::new(),
            news: Vec::new(),
            looks: 0,
            next_look: WallTime::MIN,
            firings_begun: 0,
            looks_without_progress: 0,
        }
    }

    /// Oldest first.
    pub fn incidents(&self) -> &[Incident] {
        self.log.incidents()
    }

    /// A script has started `fault`.
    pub fn handle_injected(&mut self, layout: &Layout, fault: &Fault, now: WallTime) {
        let nodes = names(layout, &fault.nodes);
        let incident = self.log.begin(IncidentKind::Injected, fault.describe(layout), nodes, now);
        self.injected.push(Injected { incident, ends: now + fault.lasts });
    }

    /// A local node's process has ended, which needs no look to confirm it.
    pub fn handle_death(&mut self, layout: &Layout, node: NodeId, cause: &str, now: WallTime) {
        self.nodes.entry(node).or_insert_with(|| Suspect::new(Health::Down, now));
        self.begin_outage(layout, node, Health::Down, cause);
    }

    /// When [`Monitor::step`] is next to be called. Nothing is watched or written before the start.
    pub fn next_due(&self, supervisor: &Supervisor<impl Disk>) -> Option<WallTime> {
        supervisor.has_started().then_some(self.next_look)
    }

    /// Looks, if that is due, and returns what there is to tell.
    pub fn step(&mut self, supervisor: &Supervisor<impl Disk>, mesh: &mut Mesh, now: WallTime) -> Vec<News> {
        if supervisor.is_over() {
            self.close(supervisor.layout(), now);
        } else if self.next_due(supervisor).is_some_and(|due| due <= now) {
            self.next_look = now + LOOK_INTERVAL;
            self.looks = self.looks.checked_add(1).unwrap_or(START_LOOKS);
            let layout = supervisor.layout();
            if self.looks.is_multiple_of(LOOKS_PER_HEARTBEAT) {
                layout.nodes().for_each(|node| mesh.send_heartbeat(node));
            }
            let healths: Vec<Health> = layout.nodes().map(|node| health_of(node, supervisor, mesh)).collect();
            self.look_at_nodes(layout, &healths, now);
            self.look_at_links(supervisor, &healths, mesh, now);
            self.look_at_progress(supervisor, &healths);
            let is_lifted = !supervisor.has_active_fault();
            for Injected { incident, ends } in
                self.injected.extract_if(.., |fault| is_lifted || fault.ends <= now)
            {
                self.log.end(incident, ends.min(now));
            }
            self.log.save(now);
        }
        std::mem::take(&mut self.news)
    }

    /// A run that has drained has heard from every node, and has had every token delivered.
    fn close(&mut self, layout: &Layout, now: WallTime) {
        self.look_at_nodes(layout, &vec![Health::Up; self.has_been_up.len()], now);
        self.end_cuts(layout, |_| true, now);
        self.injected.drain(..).for_each(|fault| self.log.end(fault.incident, fault.ends.min(now)));
        self.log.save(now);
        self.next_look = now + LOOK_INTERVAL;
    }

    /// Forgets the links for which `is_mended`, and ends their outages.
    fn end_cuts(&mut self, layout: &Layout, is_mended: impl Fn(&[NodeId; 2]) -> bool, now: WallTime) {
        let mut mended = Vec::new();
        for (ends, suspect) in self.links.extract_if(.., |ends, _| is_mended(ends)) {
            let Some(incident) = suspect.incident else { continue };
            self.log.end(incident, now);
            mended.push(format!(
                "{}, after {:.1} s",
                between(layout, ends),
                now.since(suspect.since).as_secs_f64()
            ));
        }
        self.news.extend(about_links("back", mended).map(News::Recovery));
    }

    fn look_at_nodes(&mut self, layout: &Layout, healths: &[Health], now: WallTime) {
        for (node, &health) in layout.nodes().zip(healths) {
            if health == Health::Up {
                self.has_been_up[node.index()] = true;
                if let Some(Suspect { since, incident: Some(incident), .. }) = self.nodes.remove(&node) {
                    self.log.end(incident, now);
                    let seconds = now.since(since).as_secs_f64();
                    self.news
                        .push(News::Recovery(format!("{} is back, after {seconds:.1} s", layout.name(node))));
                }
                continue;
            }
            let suspect = self.nodes.entry(node).or_insert_with(|| Suspect::new(health, now));
            suspect.looks = suspect.looks.saturating_add(1);
            let (patience, cause) = match health {
                Health::Silent => (1, "it is dead, frozen, cut off or very busy"),
                _ if self.has_been_up[node.index()] => (NODE_DOWN_LOOKS, "its connection has ended"),
                _ => (START_LOOKS, "it has not connected"),
            };
            if suspect.looks >= patience {
                self.begin_outage(layout, node, health, cause);
            }
        }
    }

    /// For a node that is a suspect. An outage that changes its kind is still one.
    fn begin_outage(&mut self, layout: &Layout, node: NodeId, health: Health, cause: &str) {
        let Some(suspect @ Suspect { incident: None, .. }) = self.nodes.get_mut(&node) else { return };
        let kind = if health == Health::Silent { IncidentKind::Silent } else { IncidentKind::Down };
        let text = format!("{} is {}", layout.name(node), health.name());
        self.news.push(News::Outage(format!("{text}: {cause}")));
        suspect.incident = Some(self.log.begin(kind, text, names(layout, &[node]), suspect.since));
    }

    fn look_at_links(
        &mut self,
        supervisor: &Supervisor<impl Disk>,
        healths: &[Health],
        mesh: &mut Mesh,
        now: WallTime,
    ) {
        let layout = supervisor.layout();
        let troubled: BTreeMap<[NodeId; 2], Health> = supervisor.troubled_links().collect();
        let has_ends_up = |ends: &[NodeId; 2]| ends.iter().all(|end| healths[end.index()] == Health::Up);
        // The outage of a node explains its links.
        self.links.retain(|ends, suspect| suspect.incident.is_some() || has_ends_up(ends));
        self.end_cuts(layout, |ends| has_ends_up(ends) && !troubled.contains_key(ends), now);
        let mut cut = Vec::new();
        for (ends, health) in troubled.into_iter().filter(|(ends, _)| has_ends_up(ends)) {
            let suspect = self.links.entry(ends).or_insert_with(|| {
                ends.iter().for_each(|&end| mesh.send_heartbeat(end));
                Suspect::new(health, now)
            });
            suspect.looks = suspect.looks.saturating_add(1);
            let has_lasted = match health {
                Health::Silent => suspect.looks >= LINK_SILENT_LOOKS,
                _ => suspect.looks >= LINK_DOWN_LOOKS && self.looks >= START_LOOKS,
            };
            if has_lasted && suspect.incident.is_none() {
                let text = format!("the link {} is cut", between(layout, ends));
                suspect.incident =
                    Some(self.log.begin(IncidentKind::Cut, text, names(layout, &ends), suspect.since));
                cut.push(between(layout, ends));
            }
        }
        self.news.extend(about_links("cut", cut).map(News::Outage));
    }

    fn look_at_progress(&mut self, supervisor: &Supervisor<impl Disk>, healths: &[Health]) {
        let begun = supervisor.firings_begun();
        let is_working = supervisor
            .held_actions()
            .any(|actions| actions.count > actions.given_up && healths[actions.node.index()] == Health::Up);
        if std::mem::replace(&mut self.firings_begun, begun) != begun || is_working {
            self.looks_without_progress = 0;
        } else {
            self.looks_without_progress = self.looks_without_progress.saturating_add(1);
        }
    }

    /// The supervisor's status, with what is known here.
    pub fn status(&self, supervisor: &Supervisor<impl Disk>, mesh: &Mesh) -> RunStatus {
        let layout = supervisor.layout();
        let mut status = supervisor.status();
        if supervisor.is_over() {
            return status;
        }
        for (node, shown) in layout.nodes().zip(&mut status.nodes) {
            shown.health = health_of(node, supervisor, mesh);
        }
        let is_cut = |ends: &[NodeId; 2]| self.links.get(ends).is_some_and(|link| link.incident.is_some());
        for (ends, shown) in supervisor.link_ends().zip(&mut status.links) {
            if is_cut(&ends) {
                shown.health = Health::Cut;
            } else if shown.up && ends.iter().any(|&end| mesh.is_silent(end)) {
                shown.health = Health::Silent;
            }
        }
        let is_out = |&(node, suspect): &(&NodeId, &Suspect)| {
            suspect.incident.is_some() || !self.has_been_up[node.index()]
        };
        let nodes = self.nodes.iter().filter(is_out).map(|(&node, _)| layout.name(node).to_owned());
        let links = self
            .links
            .keys()
            .filter(|ends| is_cut(ends))
            .map(|&ends| format!("the link {}", between(layout, ends)));
        let out = some_of(nodes.chain(links), NAMED_OUTAGES);
        if status.state == RunState::Running && !out.is_empty() && self.looks_without_progress >= STALL_LOOKS
        {
            status.state = RunState::Stalled;
            status.waiting_for = Some(out);
        }
        status
    }
}
