//! Puts the columns side by side, and turns each edge's lane into points.

use super::columns::Columns;
use super::{Edge, Placed, Style};
use crate::net::Point;

/// A net that is wider than this, and much wider than high, winds to and fro in rows.
const MAX_UNFOLDED_WIDTH: f32 = 2400.0;
const ROW_GAP: f32 = 30.0;

/// Where a column is. Every other row runs from right to left and upside down, so that lanes do not
/// cross as they turn.
#[derive(Clone, Copy)]
struct Slot {
    x: f32,
    half_width: f32,
    row: usize,
}

struct Grid {
    slots: Vec<Slot>,
    top: f32,
    row_height: f32,
}

impl Grid {
    fn new(columns: &Columns, style: Style) -> Self {
        let top = columns.vertices.iter().map(|v| v.y - v.height / 2.0).fold(f32::INFINITY, f32::min);
        let row_height = columns.vertices.iter().map(|v| v.y + v.height / 2.0 - top).fold(0.0, f32::max);
        let min_gap = if style == Style::Boxes { 56.0 } else { 30.0 };
        let mut slots = Vec::new();
        let mut x = 0.0;
        for (index, column) in columns.columns.iter().enumerate() {
            let half_width =
                column.iter().map(|&vertex| columns.vertices[vertex].width / 2.0).fold(0.0, f32::max);
            slots.push(Slot { x: x + half_width, half_width, row: 0 });
            x += 2.0 * half_width + (min_gap + columns.steepest(index) / 5.0).min(400.0);
        }
        if style == Style::Net && x > MAX_UNFOLDED_WIDTH.max(6.0 * row_height) {
            fold(&mut slots, (2.0 * x * (row_height + ROW_GAP)).sqrt().max(MAX_UNFOLDED_WIDTH / 2.0));
        }
        Self { slots, top, row_height }
    }

    /// `side` runs from -1 where the column starts to 1 where it ends.
    fn point(&self, column: usize, side: f32, y: f32) -> Point {
        let Slot { x, half_width, row } = self.slots[column];
        let y = if row % 2 == 0 { y - self.top } else { self.row_height - (y - self.top) };
        Point { x: x + direction(row) * side * half_width, y: row as f32 * (self.row_height + ROW_GAP) + y }
    }
}

fn direction(row: usize) -> f32 {
    if row.is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// Each row starts right below the last column of the row above.
fn fold(slots: &mut [Slot], width: f32) {
    let mut last_unfolded = 0.0;
    let mut x = 0.0;
    let mut row = 0;
    for slot in slots {
        let next = x + direction(row) * (slot.x - last_unfolded);
        last_unfolded = slot.x;
        if (0.0..=width).contains(&next) {
            x = next
        } else {
            row += 1
        }
        slot.x = x;
        slot.row = row;
    }
}

/// The two corners of a half turn from `a` to `b`. Wider turns swing further out, and so nest.
fn half_turn(a: Point, b: Point, towards: f32, max_swing: f32) -> [Point; 2] {
    let edge = if towards > 0.0 { a.x.max(b.x) } else { a.x.min(b.x) };
    let rise = (a.y - b.y).abs();
    let x = edge + towards * (8.0 + max_swing * rise / (rise + 5.0 * max_swing));
    [Point { x, y: a.y }, Point { x, y: b.y }]
}

pub fn finish(columns: &Columns, block_count: usize, edges: &[Edge], style: Style) -> Placed {
    let grid = Grid::new(columns, style);
    let blocks = &columns.vertices[..block_count];
    let centres: Vec<_> = blocks.iter().map(|block| grid.point(block.column, 0.0, block.y)).collect();
    let bends: Vec<_> =
        (0..edges.len()).map(|index| route(columns, &grid, edges[index], index, style)).collect();

    let ends = blocks
        .iter()
        .zip(&centres)
        .flat_map(|(block, at)| [at.x - block.width / 2.0, at.x + block.width / 2.0]);
    let xs = ends.chain(bends.iter().flatten().map(|bend: &Point| bend.x));
    let (left, right) = xs.map(|x| (x, x)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
    let height =
        grid.slots.last().map_or(0.0, |slot| slot.row as f32 * (grid.row_height + ROW_GAP) + grid.row_height);
    let mut placed = Placed { centres, bends, width: right - left, height };
    placed.shift(Point { x: -left, y: 0.0 });
    placed
}

fn route(columns: &Columns, grid: &Grid, edge: Edge, index: usize, style: Style) -> Vec<Point> {
    let from = &columns.vertices[edge.from];
    let to = &columns.vertices[edge.to];
    let mut lane = &columns.vertices[columns.lanes[index].clone()];
    let ahead = if from.column < to.column { 1.0 } else { -1.0 };
    let is_boxes = style == Style::Boxes;
    if is_boxes
        && ahead < 0.0
        && let [_, middle @ .., _] = lane
    {
        lane = middle;
    }
    let side = f32::from(u8::from(is_boxes));
    let mut stops = vec![(from.column, grid.point(from.column, side, from.y + edge.offsets[0]))];
    stops.extend(lane.iter().flat_map(|piece| {
        [-ahead, ahead].map(|side| (piece.column, grid.point(piece.column, side, piece.y)))
    }));
    stops.push((to.column, grid.point(to.column, -side, to.y + edge.offsets[1])));

    let mut points = vec![stops[0].1];
    for (step, pair) in stops.windows(2).enumerate() {
        let [(here, a), (there, b)] = [pair[0], pair[1]];
        let row = grid.slots[here].row;
        let next_row = grid.slots[there].row;
        if row != next_row && here.abs_diff(there) == 1 {
            let outward = direction(row.min(next_row));
            let clear = |column: usize, at: Point| Point {
                x: grid.slots[column].x + outward * grid.slots[column].half_width,
                ..at
            };
            points.extend(half_turn(clear(here, a), clear(there, b), outward, 300.0));
        } else if is_boxes && ahead < 0.0 && !lane.is_empty() && (step == 0 || step == stops.len() - 2) {
            points.extend(half_turn(a, b, if step == 0 { 1.0 } else { -1.0 }, 40.0));
        }
        points.push(b);
    }
    // The ends of a net's edge are its blocks' centres, which are no bends.
    if is_boxes { points } else { points[1..points.len() - 1].to_vec() }
}
