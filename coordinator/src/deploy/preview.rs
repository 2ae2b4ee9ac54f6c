//! What `lsga plan` foresees of a placement: who fires what, the traffic, and the cost of each node's loss.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::io::{self, Write};

use lsga_net::{InputError, TransitionId};
use lsga_node::spec::Actions;
use lsga_planner::placement::{self, Outage};
use lsga_planner::plan::{Plan, Role};
use serde::Serialize;

use super::Topology;
use crate::run::{Keep, Setup, ShardError, config};
use crate::wording::{count, grouped, some_of};

/// How many entries of a list are shown, unless all are asked for.
const SHOWN: usize = 12;

/// A plan on its nodes. `docs/scaling.md` explains the fields of its JSON.
#[derive(Debug, Serialize)]
pub struct Preview<'a> {
    nodes: Vec<Node<'a>>,
    traffic: Vec<Traffic>,
    #[serde(skip)]
    keeps_whole_trace: bool,
}

#[derive(Debug, Serialize)]
struct Node<'a> {
    name: String,
    shards: u32,
    components: Vec<&'a str>,
    fires: Vec<&'a str>,
    when_down: WhenDown<'a>,
}

/// An [`Outage`], as the ids of its visible transitions.
#[derive(Debug, Serialize)]
struct WhenDown<'a> {
    stops: Vec<&'a str>,
    starves: Vec<&'a str>,
    likely_starves: Option<Vec<&'a str>>,
}

#[derive(Debug, Serialize)]
struct Traffic {
    from: String,
    to: String,
    tokens_per_1000_firings: Option<u64>,
    circulates: bool,
}

impl<'a> WhenDown<'a> {
    fn new(plan: &'a Plan, outage: Outage) -> Self {
        let actions = |ids: Vec<TransitionId>| -> Vec<&'a str> {
            let transitions = ids.into_iter().map(|id| plan.source.transition(id));
            transitions.filter(|t| t.label.is_some()).map(|t| t.id.as_str()).collect()
        };
        Self {
            stops: actions(outage.stops),
            starves: actions(outage.starves),
            likely_starves: outage.likely_starves.map(actions),
        }
    }
}

impl<'a> Preview<'a> {
    /// Of `lsga run --nodes --shards`.
    pub fn of_local_run(
        plan: &'a Plan,
        actions: Actions,
        most_nodes: usize,
        shards: u32,
    ) -> Result<Self, ShardError> {
        let setup = Setup { actions, ..Setup::local(plan, Some(most_nodes), 0) };
        let mut sharded = setup.clone();
        sharded.shard_where_possible(plan, shards)?;
        let count_of = |name: &String| if sharded.node_names.contains(name) { 1 } else { shards };
        let counts: Vec<_> = setup.node_names.iter().map(count_of).collect();
        Ok(Self::new(plan, &setup, &counts))
    }

    /// Of `lsga deploy`.
    pub fn of_deployment(plan: &'a Plan, actions: Actions, topology: &Topology) -> Result<Self, InputError> {
        let setup = topology.setup(plan, actions)?;
        // Only to refuse what a deployment would.
        topology.shard(plan, setup.clone())?;
        Ok(Self::new(plan, &setup, &topology.shard_counts()))
    }

    /// In `setup`, no node is sharded yet.
    fn new(plan: &'a Plan, setup: &Setup, shards: &[u32]) -> Self {
        let Setup { node_names, node_of_component, .. } = setup;
        let cases = config::restrictions(&setup.actions, &plan.source).cases;
        let mut fired = vec![BTreeSet::new(); node_names.len()];
        for (role, component) in plan.roles.iter().zip(&plan.component_of_transition) {
            if let Role::Fires(transition) = *role {
                fired[node_of_component[component.index()]].insert(transition);
            }
        }
        let outages = placement::outages(plan, cases.as_ref(), node_of_component, node_names.len());
        let node = |(index, outage): (usize, Outage)| Node {
            name: node_names[index].clone(),
            shards: shards[index],
            components: Vec::new(),
            fires: fired[index].iter().map(|&id| plan.source.transition(id).id.as_str()).collect(),
            when_down: WhenDown::new(plan, outage),
        };
        let mut nodes: Vec<_> = outages.into_iter().enumerate().map(node).collect();
        for (component, &home) in plan.components.iter().zip(node_of_component) {
            nodes[home].components.push(&component.name);
        }
        let traffic = |flow: placement::Flow| Traffic {
            from: node_names[flow.from].clone(),
            to: node_names[flow.to].clone(),
            tokens_per_1000_firings: flow.tokens_per_firing.map(|tokens| (tokens * 1000.0).round() as u64),
            circulates: flow.circulates,
        };
        let flows = placement::flows(plan, cases.as_ref(), node_of_component);
        let mut traffic: Vec<_> = flows.into_iter().map(traffic).collect();
        traffic.sort_by_key(|traffic| Reverse(traffic.tokens_per_1000_firings));
        Self { nodes, traffic, keeps_whole_trace: setup.keep == Keep::All }
    }

    /// Writes it for people. Long lists are cut short unless `all` is set.
    pub fn write_summary(&self, all: bool, out: &mut dyn Write) -> io::Result<()> {
        let limit = if all { usize::MAX } else { SHOWN };
        self.write_placement(limit, out)?;
        self.write_traffic(limit, out)?;
        self.write_outages(limit, out)
    }

    fn name_width(&self) -> usize {
        self.nodes.iter().map(|node| node.name.len()).max().unwrap_or_default()
    }

    fn write_placement(&self, limit: usize, out: &mut dyn Write) -> io::Result<()> {
        let width = self.name_width();
        writeln!(out, "\nPlacement on {}:", count(self.nodes.len() as u64, "node"))?;
        for Node { name, shards, components, fires, .. } in self.nodes.iter().take(limit) {
            let work = match some_of(fires.iter().copied(), limit) {
                _ if components.is_empty() => "it stays idle".to_owned(),
                names if names.is_empty() => "protocol steps only".to_owned(),
                names => format!("fires {names}"),
            };
            writeln!(out, "  {name:width$}  {}; {work}", count(components.len() as u64, "component"))?;
            if *shards > 1 {
                let last = shards - 1;
                writeln!(out, "  {:width$}  in {shards} shards, {name}-0 to {name}-{last}", "")?;
            }
        }
        write_rest(self.nodes.len(), limit, out)
    }

    fn write_traffic(&self, limit: usize, out: &mut dyn Write) -> io::Result<()> {
        if self.traffic.is_empty() {
            return writeln!(out, "\nNo token crosses between nodes.");
        }
        let width = self.name_width();
        writeln!(out, "\nTraffic (tokens for each 1,000 firings, estimated by firing at random):")?;
        for Traffic { from, to, tokens_per_1000_firings, circulates } in self.traffic.iter().take(limit) {
            let tokens = tokens_per_1000_firings.map_or("unknown".to_owned(), grouped);
            let passing = if *circulates { ", and those that busy waiting passes on" } else { "" };
            writeln!(out, "  {from:width$} -> {to:width$}  {tokens}{passing}")?;
        }
        write_rest(self.traffic.len(), limit, out)
    }

    fn write_outages(&self, limit: usize, out: &mut dyn Write) -> io::Result<()> {
        let width = self.name_width();
        writeln!(out, "\nWhile a node is down:")?;
        for Node { name, shards, when_down, .. } in self.nodes.iter().take(limit) {
            let kinds = [
                ("stop at once", when_down.stops.as_slice()),
                ("starve (proved)", when_down.starves.as_slice()),
                ("starve (estimated)", when_down.likely_starves.as_deref().unwrap_or_default()),
            ];
            let mut lines = Vec::new();
            for (kind, ids) in kinds.into_iter().filter(|(_, ids)| !ids.is_empty()) {
                lines.push(format!("{kind}: {}", some_of(ids.iter().copied(), limit)));
            }
            if lines.is_empty() {
                lines.push("no action was found to stop".to_owned());
            } else if *shards > 1 {
                lines.push(format!("that is with all shards down; each holds up about 1 case in {shards}"));
            }
            for (index, line) in lines.iter().enumerate() {
                writeln!(out, "  {:width$}  {line}", if index == 0 { name.as_str() } else { "" })?;
            }
        }
        write_rest(self.nodes.len(), limit, out)?;
        if self.nodes.iter().any(|node| node.when_down.likely_starves.is_none()) {
            writeln!(out, "More actions may starve: the plan is too large for an estimate.")?;
        }
        if self.keeps_whole_trace {
            writeln!(out, "The run keeps its whole trace, so in a long outage every node pauses.")?;
        }
        Ok(())
    }
}

fn write_rest(total: usize, limit: usize, out: &mut dyn Write) -> io::Result<()> {
    match total.saturating_sub(limit) {
        0 => Ok(()),
        more => writeln!(out, "  ... and {more} more (--all lists them)"),
    }
}
