//! Replaces groups of a sketch's nodes by one box each, and their arcs by the links between the boxes.

use hashbrown::HashSet;

use super::Figure;
use super::sketch::{Head, Link, Node, Shape, Sketch};

pub fn collapse<'a>(sketch: &mut Sketch<'a>, figure: &'a Figure) {
    let place_count = figure.net.places.len();
    let whole = std::mem::take(&mut sketch.nodes);
    let mut node_of = vec![None; whole.len()];
    for group in &figure.collapsed {
        let places = group.places.iter().map(|place| place.index());
        let transitions = group.transitions.iter().map(|transition| place_count + transition.index());
        let members: Vec<usize> =
            places.chain(transitions).filter(|&member| node_of[member].is_none()).collect();
        let Some(&first) = members.first() else { continue };
        members.iter().for_each(|&member| node_of[member] = Some(sketch.nodes.len()));
        sketch.nodes.push(Node {
            id: &group.title,
            name: &group.title,
            shape: Shape::Group {
                is_visible: members.iter().any(|&member| whole[member].shape == Shape::Visible),
            },
            position: None,
            is_highlighted: members.iter().any(|&member| whole[member].is_highlighted),
            frame: whole[first].frame,
        });
    }
    let group_count = sketch.nodes.len();
    for (index, node) in whole.into_iter().enumerate() {
        sketch.node_of[index] = node_of[index].unwrap_or_else(|| {
            sketch.nodes.push(node);
            sketch.nodes.len() - 1
        });
    }

    let mut links = std::mem::take(&mut sketch.links);
    for link in &mut links {
        link.from = sketch.node_of[link.from];
        link.to = sketch.node_of[link.to];
    }
    let pairs: HashSet<(usize, usize)> = links.iter().map(|link| (link.from, link.to)).collect();
    let mut drawn = HashSet::new();
    for link in links {
        let Link { from, to, .. } = link;
        if from.min(to) >= group_count {
            sketch.links.push(link);
        } else if from != to && drawn.insert((from.min(to), from.max(to))) {
            let is_loop = link.is_loop || pairs.contains(&(to, from));
            sketch.links.push(Link { from, to, weight: 1, is_loop, head: Head::Arrow, bow: 0.0 });
        }
    }
}
