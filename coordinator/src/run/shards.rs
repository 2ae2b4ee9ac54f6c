//! Shards: a node whose components all have per-case places alone runs several times, each for some keys.
//!
//! Each shard is a node of its own, with the same transitions. The components are placed on the first.

use lsga_net::text::printable;
use lsga_node::NodeId;
use lsga_node::case::CaseKey;
use lsga_planner::cases::CaseNet;
use lsga_planner::plan::Plan;

use super::{Layout, Setup, config};

/// The most shards of one node.
pub const MOST_SHARDS: u32 = 64;

/// Why a node cannot be sharded.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct ShardError {
    /// Its index, before any node was sharded.
    pub node: usize,
    /// For a person.
    pub cause: String,
}

impl Setup {
    /// What keeps the keys at this node from being independent of each other, if anything does.
    fn obstacle(&self, plan: &Plan, cases: Option<&CaseNet>, node: usize) -> Option<String> {
        let Some(cases) = cases else { return Some("the run has no cases to share out".into()) };
        let is_here =
            |component: &lsga_planner::plan::ComponentId| self.node_of_component[component.index()] == node;
        let mut places =
            plan.net.place_ids().filter(|place| is_here(&plan.component_of_place[place.index()]));
        if let Some(place) =
            places.find(|&place| place.index() >= plan.source.places.len() || cases.is_shared(place))
        {
            return Some(format!("it has the shared place `{}`", printable(&plan.net.place(place).id)));
        }
        let mut transitions = plan.net.transitions.iter().zip(&plan.component_of_transition);
        let (source, _) =
            transitions.find(|(transition, component)| is_here(component) && transition.pre.is_empty())?;
        Some(format!("it has `{}`, which fires for no case", printable(&source.id)))
    }

    /// Runs each node as often as `counts` says. Call it once, after the placement and the actions are set.
    ///
    /// A node `NAME` with several shards gives way to the consecutive nodes `NAME-0`, `NAME-1` and so on.
    pub fn shard(&mut self, plan: &Plan, counts: &[u32]) -> Result<(), ShardError> {
        let cases =
            config::case_net(&self.actions, &plan.source).map_err(|cause| ShardError { node: 0, cause })?;
        let mut names = Vec::new();
        let mut first_shards = Vec::new();
        let mut shards = std::collections::BTreeMap::new();
        for (node, (name, &count)) in self.node_names.iter().zip(counts).enumerate() {
            first_shards.push(names.len());
            if count == 1 {
                names.push(name.clone());
                continue;
            }
            let too_many = (!(1..=MOST_SHARDS).contains(&count))
                .then(|| format!("a node has 1 to {MOST_SHARDS} shards"));
            if let Some(obstacle) = too_many.or_else(|| self.obstacle(plan, cases.as_ref(), node)) {
                return Err(ShardError {
                    node,
                    cause: format!("the node {name} cannot be sharded: {obstacle}"),
                });
            }
            shards.insert(names.len() as u32, count);
            names.extend((0..count).map(|shard| format!("{name}-{shard}")));
        }
        for node in &mut self.node_of_component {
            *node = first_shards[*node];
        }
        self.node_names = names;
        self.shards = shards;
        Ok(())
    }

    /// Gives every node that can be sharded `count` shards. It is refused if none can.
    pub fn shard_where_possible(&mut self, plan: &Plan, count: u32) -> Result<(), ShardError> {
        let cases =
            config::case_net(&self.actions, &plan.source).map_err(|cause| ShardError { node: 0, cause })?;
        let count_of = |node| if self.obstacle(plan, cases.as_ref(), node).is_none() { count } else { 1 };
        let mut counts: Vec<u32> = (0..self.node_names.len()).map(count_of).collect();
        if !counts.contains(&count) {
            counts.fill(count);
        }
        self.shard(plan, &counts)
    }

    /// How many nodes there would be without shards.
    pub fn unsharded_nodes(&self) -> usize {
        self.node_names.len() - self.shards.values().map(|&count| count as usize - 1).sum::<usize>()
    }

    /// Whether the shards are stretches of nodes, apart from each other, with components on their first alone.
    pub(super) fn are_shards_sound(&self) -> bool {
        let mut free_from = 0;
        self.shards.iter().all(|(&first, &count)| {
            let first = first as usize;
            let end = first + count as usize;
            let is_apart = std::mem::replace(&mut free_from, end) <= first;
            let has_stray = self.node_of_component.iter().any(|node| (first + 1..end).contains(node));
            is_apart && count > 1 && end <= self.node_names.len() && !has_stray
        })
    }
}

impl Layout {
    /// The first shard of the node of which `node` is one. A node that is not sharded is its own.
    pub(crate) fn first_shard(&self, node: NodeId) -> NodeId {
        let before = self.setup.shards.range(..=node.0).next_back();
        before.filter(|&(first, count)| node.0 < first + count).map_or(node, |(&first, _)| NodeId(first))
    }

    /// How many shards the node has whose first is `first`.
    pub(crate) fn shard_count(&self, first: NodeId) -> u32 {
        self.setup.shards.get(&first.0).copied().unwrap_or(1)
    }

    pub(crate) fn shards_of(&self, first: NodeId) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.shard_count(first)).map(move |shard| NodeId(first.0 + shard))
    }

    /// The shard that has the key, of the node whose first is `first`.
    pub(crate) fn shard_for(&self, first: NodeId, key: &CaseKey) -> NodeId {
        NodeId(first.0 + key.shard(self.shard_count(first)))
    }

    /// Whether some key is at both of these nodes.
    pub(super) fn share_keys(&self, one: NodeId, other: NodeId) -> bool {
        if one == NodeId::COORDINATOR || other == NodeId::COORDINATOR {
            return true;
        }
        // Shard i of n has the hashes from i/n up to (i+1)/n.
        let position = |node: NodeId| {
            let first = self.first_shard(node);
            (node.0 - first.0, self.shard_count(first))
        };
        let [(i, n), (j, m)] = [one, other].map(position);
        i * m < (j + 1) * n && j * n < (i + 1) * m
    }
}
