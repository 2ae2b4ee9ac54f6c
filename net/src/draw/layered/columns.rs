//! Orders the blocks of each column, and gives them their heights.

use std::ops::Range;

use super::{Block, Edge, Style};

/// Edges get lanes, shortest first, until there are this many lane pieces for each block and edge.
const LANE_PIECES_PER_ITEM: usize = 6;
/// Passes times vertices. It makes large graphs take fewer passes.
const WORK: usize = 2_000_000;
const LANE_HEIGHT: f32 = 10.0;

/// A block, or the piece of an edge's lane that crosses a column.
pub struct Vertex {
    pub column: usize,
    pub width: f32,
    pub height: f32,
    pub y: f32,
    row: usize,
    /// To the column on the left, and on the right.
    segments: [Vec<Segment>; 2],
}

#[derive(Clone, Copy)]
struct Segment {
    other: usize,
    /// Where the segment is attached to this vertex, and to the other.
    offsets: [f32; 2],
}

pub struct Columns {
    /// The blocks come first.
    pub vertices: Vec<Vertex>,
    pub columns: Vec<Vec<usize>>,
    /// For each edge, its pieces from start to end.
    pub lanes: Vec<Range<usize>>,
    block_count: usize,
}

impl Columns {
    pub fn new(blocks: &[Block], edges: &[Edge], ranks: &[usize], style: Style) -> Self {
        // Between boxes, an edge that leads back turns in the columns beyond its two ends.
        let margin = usize::from(style == Style::Boxes);
        let columns = vec![Vec::new(); ranks.iter().max().map_or(0, |last| last + 1 + 2 * margin)];
        let lanes = vec![0..0; edges.len()];
        let mut this = Self { vertices: Vec::new(), columns, lanes, block_count: blocks.len() };
        for (block, rank) in blocks.iter().zip(ranks) {
            this.add(
                rank + margin,
                block.width,
                block.height + if style == Style::Boxes { 24.0 } else { LANE_HEIGHT },
            );
        }
        let mut by_span: Vec<_> = (0..edges.len()).collect();
        by_span.sort_by_key(|&edge| ranks[edges[edge].from].abs_diff(ranks[edges[edge].to]));
        let max_vertices = 5000 + LANE_PIECES_PER_ITEM * (blocks.len() + edges.len());
        for index in by_span {
            let Edge { from, to, offsets } = edges[index];
            let start = ranks[from] + margin;
            let end = ranks[to] + margin;
            if this.vertices.len() + start.abs_diff(end) > max_vertices {
                break;
            }
            let path: Vec<_> = match (start < end, style) {
                (true, _) => (start + 1..end).collect(),
                (false, Style::Boxes) => (end - 1..=start + 1).rev().collect(),
                (false, _) => (end + 1..start).rev().collect(),
            };
            let first_piece = this.vertices.len();
            let mut last = (from, offsets[0]);
            for column in path {
                let piece = (this.add(column, 0.0, LANE_HEIGHT), 0.0);
                this.segment(std::mem::replace(&mut last, piece), piece);
            }
            this.segment(last, (to, offsets[1]));
            this.lanes[index] = first_piece..this.vertices.len();
        }
        this
    }

    fn add(&mut self, column: usize, width: f32, height: f32) -> usize {
        let row = self.columns[column].len();
        self.columns[column].push(self.vertices.len());
        self.vertices.push(Vertex { column, width, height, y: 0.0, row, segments: Default::default() });
        self.vertices.len() - 1
    }

    fn segment(&mut self, (a, at_a): (usize, f32), (b, at_b): (usize, f32)) {
        let side = usize::from(self.vertices[a].column < self.vertices[b].column);
        self.vertices[a].segments[side].push(Segment { other: b, offsets: [at_a, at_b] });
        self.vertices[b].segments[1 - side].push(Segment { other: a, offsets: [at_b, at_a] });
    }

    /// The columns of each pass, from left to right and back in turn, with the side that it comes from.
    fn passes(&self) -> impl Iterator<Item = (Vec<usize>, usize)> + use<> {
        let count = self.columns.len();
        let passes = (WORK / self.vertices.len().max(1)).clamp(2, 24);
        (0..passes).map(move |pass| match pass % 2 {
            0 => ((0..count).collect(), 0),
            _ => ((0..count).rev().collect(), 1),
        })
    }

    /// Sorts each column by where its neighbours are, and keeps the order with the fewest crossings.
    pub fn untangle(&mut self) {
        self.order_by_search();
        let mut best = (self.crossings(), self.columns.clone());
        for (columns, side) in self.passes() {
            if best.0 == 0 {
                break;
            }
            for column in columns {
                self.sort(column, side);
            }
            let crossings = self.crossings();
            if crossings < best.0 {
                best = (crossings, self.columns.clone());
            }
        }
        self.columns = best.1;
        for (row, &vertex) in self.columns.iter().flat_map(|column| column.iter().enumerate()) {
            self.vertices[vertex].row = row;
        }
    }

    /// A depth-first order keeps each branch together, which sorting by neighbours alone cannot find.
    fn order_by_search(&mut self) {
        let roots: Vec<_> = self.columns.iter_mut().flat_map(std::mem::take).collect();
        let mut is_seen = vec![false; self.vertices.len()];
        let mut waiting: Vec<_> = roots.into_iter().rev().collect();
        while let Some(index) = waiting.pop() {
            if !std::mem::replace(&mut is_seen[index], true) {
                let vertex = &mut self.vertices[index];
                vertex.row = self.columns[vertex.column].len();
                self.columns[vertex.column].push(index);
                waiting.extend(
                    vertex
                        .segments
                        .iter()
                        .flat_map(|segments| segments.iter().rev())
                        .map(|segment| segment.other),
                );
            }
        }
    }

    /// Where along its column the far end of a segment is, in rows.
    fn far_row(&self, segment: &Segment) -> f32 {
        let other = &self.vertices[segment.other];
        other.row as f32 + segment.offsets[1] / other.height
    }

    /// A vertex with no segments on this side keeps its row.
    fn sort(&mut self, column: usize, side: usize) {
        let tied =
            self.columns[column].iter().filter(|&&vertex| !self.vertices[vertex].segments[side].is_empty());
        let rows: Vec<_> = tied.clone().map(|&vertex| self.vertices[vertex].row).collect();
        let mean_row = |segments: &[Segment]| {
            segments.iter().map(|segment| self.far_row(segment)).sum::<f32>() / segments.len() as f32
        };
        let mut keyed: Vec<_> =
            tied.map(|&vertex| (mean_row(&self.vertices[vertex].segments[side]), vertex)).collect();
        keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (row, (_, vertex)) in rows.into_iter().zip(keyed) {
            self.columns[column][row] = vertex;
            self.vertices[vertex].row = row;
        }
    }

    fn crossings(&self) -> usize {
        let between = |column: &Vec<usize>| {
            let mut ends = Vec::new();
            for vertex in column.iter().map(|&vertex| &self.vertices[vertex]) {
                let near_row = |segment: &Segment| vertex.row as f32 + segment.offsets[0] / vertex.height;
                ends.extend(
                    vertex.segments[1].iter().map(|segment| (near_row(segment), self.far_row(segment))),
                );
            }
            ends.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
            inversions(&ends.into_iter().map(|(_, far)| far).collect::<Vec<_>>())
        };
        self.columns.iter().map(between).sum()
    }

    /// Moves each vertex as near to level with its neighbours as the others in its column allow.
    pub fn align(&mut self) {
        (0..self.columns.len()).for_each(|column| self.settle(column, &[]));
        let passes: Vec<_> = self.passes().collect();
        for (pass, (columns, side)) in passes.iter().enumerate() {
            // One-sided passes pull long lanes straight, and two-sided ones then centre the blocks.
            let sides = if 2 * pass < passes.len() { &[*side][..] } else { &[0, 1] };
            columns.iter().for_each(|&column| self.settle(column, sides));
        }
        // A lane may have to wait for the one next to it.
        for lane in self.lanes.clone().into_iter().cycle().take(4 * self.lanes.len()) {
            self.pull_in(lane);
        }
    }

    /// Moves a whole lane towards its two ends, as far as there is room.
    fn pull_in(&mut self, lane: Range<usize>) {
        let mut most_up = f32::NEG_INFINITY;
        let mut most_down = f32::INFINITY;
        let mut least_pull = f32::INFINITY;
        let mut most_pull = f32::NEG_INFINITY;
        for piece in &self.vertices[lane.clone()] {
            let neighbour =
                |row: usize| self.columns[piece.column].get(row).map(|&other| &self.vertices[other]);
            if let Some(above) = piece.row.checked_sub(1).and_then(neighbour) {
                most_up = most_up.max(above.y + (above.height + piece.height) / 2.0 - piece.y);
            }
            if let Some(below) = neighbour(piece.row + 1) {
                most_down = most_down.min(below.y - (below.height + piece.height) / 2.0 - piece.y);
            }
            for segment in piece.segments.iter().flatten().filter(|segment| segment.other < self.block_count)
            {
                let pull = self.vertices[segment.other].y + segment.offsets[1] - piece.y;
                least_pull = least_pull.min(pull);
                most_pull = most_pull.max(pull);
            }
        }
        let shift = least_pull.max(0.0).min(most_down) + most_pull.min(0.0).max(most_up);
        self.vertices[lane].iter_mut().for_each(|piece| piece.y += shift);
    }

    /// Finds the nearest heights that keep the order, by pooling adjacent vertices that want to overlap.
    fn settle(&mut self, column: usize, sides: &[usize]) {
        struct Pool {
            length: usize,
            weight: f32,
            top: f32,
        }
        let mut pools = Vec::<Pool>::new();
        let mut stacked = 0.0;
        for &index in &self.columns[column] {
            let (wanted, weight) = self.wanted_y(index, sides);
            let height = self.vertices[index].height;
            let mut pool = Pool { length: 1, weight, top: wanted - height / 2.0 - stacked };
            stacked += height;
            while let Some(above) = pools.pop_if(|above| above.top > pool.top) {
                let weight = above.weight + pool.weight;
                let top = (above.top * above.weight + pool.top * pool.weight) / weight;
                pool = Pool { length: above.length + pool.length, weight, top };
            }
            pools.push(pool);
        }
        let tops = pools.iter().flat_map(|pool| std::iter::repeat_n(pool.top, pool.length));
        let mut stacked = 0.0;
        for (&index, top) in self.columns[column].iter().zip(tops) {
            let vertex = &mut self.vertices[index];
            vertex.y = top + stacked + vertex.height / 2.0;
            stacked += vertex.height;
        }
    }

    /// The median of the neighbours' heights, and how much it matters. Blocks heed blocks before lanes.
    fn wanted_y(&self, index: usize, sides: &[usize]) -> (f32, f32) {
        let vertex = &self.vertices[index];
        let segments = || sides.iter().flat_map(|&side| &vertex.segments[side]);
        let is_alike = |segment: &&Segment| (segment.other < self.block_count) == (index < self.block_count);
        let has_alike = segments().any(|segment| is_alike(&segment));
        let level =
            |segment: &Segment| self.vertices[segment.other].y + segment.offsets[1] - segment.offsets[0];
        let mut levels: Vec<_> =
            segments().filter(|segment| !has_alike || is_alike(segment)).map(level).collect();
        if levels.is_empty() {
            return (vertex.y, 0.01);
        }
        levels.sort_by(f32::total_cmp);
        let median = (levels[(levels.len() - 1) / 2] + levels[levels.len() / 2]) / 2.0;
        (median, if has_alike { 4.0 } else { 0.2 })
    }

    /// The most that a segment rises or falls between this column and the next.
    pub fn steepest(&self, column: usize) -> f32 {
        let vertices = self.columns[column].iter().map(|&vertex| &self.vertices[vertex]);
        let rises = vertices.flat_map(|vertex| {
            vertex.segments[1].iter().map(|segment| {
                vertex.y + segment.offsets[0] - self.vertices[segment.other].y - segment.offsets[1]
            })
        });
        rises.map(f32::abs).fold(0.0, f32::max)
    }
}

/// How many pairs are out of order, counted with a Fenwick tree.
fn inversions(values: &[f32]) -> usize {
    let mut by_value: Vec<_> = (0..values.len()).collect();
    by_value.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut tree = vec![0; values.len() + 1];
    let mut total = 0;
    for (smaller, position) in by_value.into_iter().enumerate() {
        let prefixes = std::iter::successors(Some(position), |&at| (at > 0).then(|| at & (at - 1)));
        total += smaller - prefixes.map(|at| tree[at]).sum::<usize>();
        let covers = std::iter::successors(Some(position + 1), |&at| Some(at + (1 << at.trailing_zeros())));
        covers.take_while(|&at| at <= values.len()).for_each(|at| tree[at] += 1);
    }
    total
}
