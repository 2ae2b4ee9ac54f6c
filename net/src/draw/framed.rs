//! Lays out each frame by itself, and then the frames as blocks, so that none overlap.
//! An arc between frames leaves one by a port on its right and enters the other by a port on its left.

use hashbrown::HashMap;

use super::layered::{self, Block, Edge, Placed, Role, Style};
use super::scene::{Rect, Scene, block};
use super::sketch::{Sketch, text_width};
use crate::net::Point;
use crate::text::printable;

const TITLE_HEIGHT: f32 = 24.0;
const PADDING: f32 = 12.0;

/// A frame's content, or one node that is in no frame.
#[derive(Default)]
struct Group {
    blocks: Vec<Block>,
    edges: Vec<Edge>,
    /// It holds collapsed groups, whose links form many cycles.
    is_dense: bool,
    /// The edge between a block and its port, which all its outside arcs in one direction share.
    port_edges: HashMap<(usize, Role), usize>,
}

impl Group {
    fn add_edge(&mut self, from: usize, to: usize) -> usize {
        self.edges.push(Edge::new(from, to));
        self.edges.len() - 1
    }

    fn port_edge(&mut self, block: usize, role: Role) -> usize {
        if let Some(&edge) = self.port_edges.get(&(block, role)) {
            return edge;
        }
        let port = self.blocks.len();
        self.blocks.push(Block { width: 0.0, height: 0.0, role });
        let edge = if role == Role::Entry { self.add_edge(port, block) } else { self.add_edge(block, port) };
        self.port_edges.insert((block, role), edge);
        edge
    }

    /// Lays the group out round the origin, and returns the block that it makes.
    fn arrange(&self, title: Option<&str>) -> (Placed, Block) {
        let style = if self.is_dense { Style::Dense } else { Style::Interior };
        let mut placed = layered::arrange(&self.blocks, &self.edges, style);
        let title_width = title.map_or(0.0, |title| 1.12 * text_width(&printable(title)));
        let width = placed.width.max(title_width) + 2.0 * PADDING;
        let height = placed.height + TITLE_HEIGHT + PADDING;
        placed.shift(Point { x: -placed.width / 2.0, y: TITLE_HEIGHT - height / 2.0 });
        (placed, Block { width, height, role: Role::Inner })
    }
}

/// The edges that a link is made of: one within a group, or one in each of two and one between them.
enum Route {
    Within(usize),
    Between { exit: usize, outer: usize, entry: usize },
}

pub fn arrange(sketch: &Sketch) -> Scene {
    let mut members = sketch.members();
    let loose = members.pop().unwrap_or_default();
    members.extend(loose.into_iter().map(|node| vec![node]));
    let mut group_of = vec![(0, 0); sketch.nodes.len()];
    let mut groups = Vec::new();
    for (group, nodes) in members.iter().enumerate() {
        nodes.iter().enumerate().for_each(|(index, &node)| group_of[node] = (group, index));
        groups.push(Group {
            blocks: nodes.iter().map(|&node| block(&sketch.nodes[node])).collect(),
            is_dense: nodes.iter().any(|&node| sketch.nodes[node].is_group()),
            ..Group::default()
        });
    }

    let mut routes = Vec::new();
    let mut crossings = Vec::new();
    for link in &sketch.links {
        let (source, from) = group_of[link.from];
        let (target, to) = group_of[link.to];
        if source == target {
            routes.push(Route::Within(groups[source].add_edge(from, to)));
            continue;
        }
        let exit = groups[source].port_edge(from, Role::Exit);
        let entry = groups[target].port_edge(to, Role::Entry);
        routes.push(Route::Between { exit, outer: crossings.len(), entry });
        crossings.push((source, groups[source].edges[exit].to, target, groups[target].edges[entry].from));
    }

    let titles = sketch.frame_titles.iter().copied().map(Some).chain(std::iter::repeat(None));
    let (mut inner, mut blocks): (Vec<_>, Vec<_>) =
        groups.iter().zip(titles).map(|(group, title)| group.arrange(title)).unzip();
    // Control places are marked everywhere, so only a marked place that is no mere loop shows where things start.
    for link in sketch.links.iter().filter(|link| !link.is_loop && sketch.nodes[link.from].is_marked()) {
        blocks[group_of[link.from].0].role = Role::Root;
    }
    let outer_edges: Vec<_> = crossings
        .into_iter()
        .map(|(from, exit, to, entry)| Edge {
            from,
            to,
            offsets: [inner[from].centres[exit].y, inner[to].centres[entry].y],
        })
        .collect();
    let outer = layered::arrange(&blocks, &outer_edges, Style::Boxes);
    inner.iter_mut().zip(&outer.centres).for_each(|(placed, &centre)| placed.shift(centre));

    let bends = sketch.links.iter().zip(routes).map(|(link, route)| {
        let source = &inner[group_of[link.from].0];
        let target = &inner[group_of[link.to].0];
        match route {
            Route::Within(edge) => source.bends[edge].clone(),
            Route::Between { exit, outer: between, entry } => {
                let leave = source.centres[groups[group_of[link.from].0].edges[exit].to];
                let arrive = target.centres[groups[group_of[link.to].0].edges[entry].from];
                [&source.bends[exit][..], &[leave], &outer.bends[between], &[arrive], &target.bends[entry]]
                    .concat()
            }
        }
    });
    let frames =
        blocks.iter().zip(&outer.centres).take(sketch.frame_titles.len()).map(|(block, centre)| Rect {
            corner: Point { x: centre.x - block.width / 2.0, y: centre.y - block.height / 2.0 },
            width: block.width,
            height: block.height,
        });
    let centres = group_of.iter().map(|&(group, index)| inner[group].centres[index]).collect();
    Scene { centres, bends: bends.collect(), frames: frames.collect() }
}
