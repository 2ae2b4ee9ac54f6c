//! Lays a directed graph out in columns, after Sugiyama, with routes for its edges.
//!
//! Each phase makes a fixed number of passes and none recurses, so any graph takes near-linear time.

mod columns;
mod rank;
mod route;

use crate::net::Point;
use columns::Columns;

const PART_GAP: f32 = 40.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// In the first column, with only its like.
    Entry,
    /// Edges into it lead back, as those that return a token to a marked place do.
    Start,
    /// A good point at which to break a cycle.
    Root,
    Inner,
    /// In the last column, with only its like.
    Exit,
}

#[derive(Debug, Clone, Copy)]
pub struct Block {
    pub width: f32,
    pub height: f32,
    pub role: Role,
}

/// It joins two different blocks.
#[derive(Debug, Clone, Copy)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    /// How far below the centre of each block it is attached.
    pub offsets: [f32; 2],
}

impl Edge {
    pub fn new(from: usize, to: usize) -> Self {
        Self { from, to, offsets: [0.0; 2] }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// Unconnected parts are packed in rows, and a long thin part is folded.
    Net,
    /// All parts share their columns.
    Interior,
    /// The same, in as few columns as it takes, though many edges then lead back.
    Dense,
    /// Parts are packed, and every edge leaves a block on the right and enters one on the left.
    Boxes,
}

/// Everything lies between the origin and (`width`, `height`), until it is shifted.
#[derive(Debug, Default)]
pub struct Placed {
    pub centres: Vec<Point>,
    pub bends: Vec<Vec<Point>>,
    pub width: f32,
    pub height: f32,
}

impl Placed {
    pub fn shift(&mut self, by: Point) {
        for point in self.centres.iter_mut().chain(self.bends.iter_mut().flatten()) {
            *point = Point { x: point.x + by.x, y: point.y + by.y };
        }
    }
}

pub fn arrange(blocks: &[Block], edges: &[Edge], style: Style) -> Placed {
    if matches!(style, Style::Interior | Style::Dense) {
        return arrange_part(blocks, edges, style);
    }
    let parts = connected_parts(blocks.len(), edges);
    let mut local = vec![0; blocks.len()];
    let mut arranged = Vec::new();
    for part in &parts {
        part.blocks.iter().enumerate().for_each(|(index, &block)| local[block] = index);
        let part_blocks: Vec<_> = part.blocks.iter().map(|&block| blocks[block]).collect();
        let localise =
            |&edge: &usize| Edge { from: local[edges[edge].from], to: local[edges[edge].to], ..edges[edge] };
        arranged.push(arrange_part(
            &part_blocks,
            &part.edges.iter().map(localise).collect::<Vec<_>>(),
            style,
        ));
    }

    let area: f32 = arranged.iter().map(|part| (part.width + PART_GAP) * (part.height + PART_GAP)).sum();
    let row_width = arranged.iter().map(|part| part.width).fold((2.0 * area).sqrt(), f32::max);
    let mut corner = Point { x: 0.0, y: 0.0 };
    let mut whole = Placed {
        centres: vec![corner; blocks.len()],
        bends: vec![Vec::new(); edges.len()],
        ..Placed::default()
    };
    for (part, mut placed) in parts.iter().zip(arranged) {
        if corner.x + placed.width > row_width {
            corner = Point { x: 0.0, y: whole.height + PART_GAP };
        }
        placed.shift(corner);
        whole.width = whole.width.max(corner.x + placed.width);
        whole.height = whole.height.max(corner.y + placed.height);
        corner.x += placed.width + PART_GAP;
        part.blocks.iter().zip(placed.centres).for_each(|(&block, centre)| whole.centres[block] = centre);
        part.edges.iter().zip(placed.bends).for_each(|(&edge, bends)| whole.bends[edge] = bends);
    }
    whole
}

fn arrange_part(blocks: &[Block], edges: &[Edge], style: Style) -> Placed {
    let ranks =
        if style == Style::Dense { rank::by_distance(blocks, edges) } else { rank::ranks(blocks, edges) };
    let mut columns = Columns::new(blocks, edges, &ranks, style);
    columns.untangle();
    columns.align();
    route::finish(&columns, blocks.len(), edges, style)
}

#[derive(Default)]
struct Part {
    blocks: Vec<usize>,
    edges: Vec<usize>,
}

fn connected_parts(count: usize, edges: &[Edge]) -> Vec<Part> {
    let mut neighbours = vec![Vec::new(); count];
    for edge in edges {
        neighbours[edge.from].push(edge.to);
        neighbours[edge.to].push(edge.from);
    }
    let mut parts = Vec::<Part>::new();
    let mut part_of = vec![usize::MAX; count];
    for block in 0..count {
        if part_of[block] == usize::MAX {
            let mut waiting = vec![block];
            while let Some(next) = waiting.pop() {
                part_of[next] = parts.len();
                waiting.append(&mut neighbours[next]);
            }
            parts.push(Part::default());
        }
        parts[part_of[block]].blocks.push(block);
    }
    edges.iter().enumerate().for_each(|(index, edge)| parts[part_of[edge.from]].edges.push(index));
    parts
}
