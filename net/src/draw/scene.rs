//! Gives a sketch its geometry.

use hashbrown::HashMap;

use super::framed;
use super::layered::{self, Block, Edge, Role, Style};
use super::sketch::{Node, Sketch, text_width};
use crate::net::Point;

/// Half the width of a place.
pub const RADIUS: f32 = 15.0;
/// A node with its caption below, and as much room above.
const NODE_HEIGHT: f32 = 52.0;

#[derive(Debug, Clone, Copy)]
pub struct Rect {
    pub corner: Point,
    pub width: f32,
    pub height: f32,
}

pub struct Scene {
    pub centres: Vec<Point>,
    /// For each link, the points that it passes between its ends.
    pub bends: Vec<Vec<Point>>,
    pub frames: Vec<Rect>,
}

impl Scene {
    pub fn of(sketch: &Sketch) -> Self {
        if !sketch.frame_titles.is_empty() {
            return framed::arrange(sketch);
        }
        if let Some(centres) = editor_centres(sketch) {
            return Self { centres, bends: vec![Vec::new(); sketch.links.len()], frames: Vec::new() };
        }
        let blocks: Vec<_> = sketch.nodes.iter().map(block).collect();
        let edges: Vec<_> = sketch.links.iter().map(|link| Edge::new(link.from, link.to)).collect();
        let placed = layered::arrange(&blocks, &edges, Style::Net);
        Self { centres: placed.centres, bends: placed.bends, frames: Vec::new() }
    }
}

pub fn block(node: &Node) -> Block {
    if node.is_group() {
        let (half_width, half_height) = node.half_size();
        return Block { width: 2.0 * half_width, height: 2.0 * half_height, role: Role::Inner };
    }
    let role = if node.is_marked() { Role::Start } else { Role::Inner };
    Block { width: text_width(&node.caption()).max(2.0 * RADIUS), height: NODE_HEIGHT, role }
}

/// The editor's positions, if every node has one and they are not mostly the same. They are spread out
/// if the editor drew smaller nodes, and a node that would hide another moves down.
pub fn editor_centres(sketch: &Sketch) -> Option<Vec<Point>> {
    let is_usable = |at: &Point| at.x.abs() < 1e6 && at.y.abs() < 1e6;
    let mut centres: Vec<Point> =
        sketch.nodes.iter().map(|node| node.position.filter(is_usable)).collect::<Option<_>>()?;
    let scale = room_needed(sketch, &centres);

    let cell = |at: Point| ((at.x / RADIUS).round() as i64, (at.y / RADIUS).round() as i64);
    // For each cell that is taken, how far down the next node that wants it should try.
    let mut next_free: HashMap<(i64, i64), f32> = HashMap::new();
    let mut moves = 0;
    for centre in &mut centres {
        *centre = Point { x: centre.x * scale, y: centre.y * scale };
        let wanted = cell(*centre);
        while let Some(&y) = next_free.get(&cell(*centre)) {
            centre.y = y;
            moves += 1;
            if 2 * moves >= sketch.nodes.len() {
                return None;
            }
        }
        next_free.extend([wanted, cell(*centre)].map(|taken| (taken, centre.y + NODE_HEIGHT)));
    }
    Some(centres)
}

pub fn distance(a: Point, b: Point) -> f32 {
    (a.x - b.x).hypot(a.y - b.y)
}

/// The magnification at which nine in ten nodes, with their captions, are clear of the others.
fn room_needed(sketch: &Sketch, centres: &[Point]) -> f32 {
    const NEIGHBOURS: usize = 40;
    const MAX_SCALE: f32 = 4.0;
    let mut extents: Vec<_> =
        centres.iter().zip(&sketch.nodes).map(|(&at, node)| (at, block(node).width)).collect();
    extents.sort_by(|a, b| a.0.x.total_cmp(&b.0.x));
    let mut needs = Vec::new();
    for (index, &(a, a_width)) in extents.iter().enumerate() {
        let need = |&(b, b_width): &(Point, f32)| {
            (((a_width + b_width) / 2.0 + 12.0) / (b.x - a.x)).min(NODE_HEIGHT / (b.y - a.y).abs())
        };
        // No magnification parts nodes that the editor drew as one.
        let neighbours =
            extents[index + 1..].iter().take(NEIGHBOURS).map(need).filter(|&need| need < 2.0 * MAX_SCALE);
        needs.push(neighbours.fold(1.0, f32::max));
    }
    needs.sort_by(f32::total_cmp);
    needs.get(needs.len() * 9 / 10).map_or(1.0, |need| need.min(MAX_SCALE))
}
