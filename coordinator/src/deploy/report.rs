//! What `lsga deploy` says of the placement.

use std::collections::BTreeSet;
use std::fmt::Write;

use lsga_net::text::printable;

use crate::run::Layout;
use crate::wording::{count, some_of};

/// Which transitions each node may fire, and which actions several need.
pub(super) fn describe(layout: &Layout) -> String {
    let width = layout.setup.node_names.iter().map(String::len).max().unwrap_or_default();
    let mut text = String::new();
    for (node, share) in layout.nodes().zip(&layout.shares) {
        let first_shard = layout.first_shard(node).index();
        let components = layout.setup.node_of_component.iter().filter(|&&home| home == first_shard).count();
        let fired: BTreeSet<_> =
            share.transitions.iter().filter_map(|&id| layout.users_transition(id)).collect();
        let fires = match some_of(fired.iter().map(|&id| layout.plan.source.transition(id).id.as_str()), 8) {
            _ if components == 0 => "it stays idle".to_owned(),
            names if names.is_empty() => "protocol steps only".to_owned(),
            names => format!("fires {names}"),
        };
        _ = writeln!(
            text,
            "{:width$}  {}; {fires}",
            layout.name(node),
            count(components as u64, "component")
        );
    }
    for label in layout.setup.actions.by_label.keys() {
        let nodes = layout.nodes_with_label(label);
        if nodes.len() > 1 {
            let names = some_of(nodes.iter().map(|&node| layout.name(node)), usize::MAX);
            _ = writeln!(
                text,
                "The action {} may run on any of {names}, so each needs what it uses.",
                printable(label)
            );
        }
    }
    text
}
