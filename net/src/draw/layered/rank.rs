//! Chooses each block's column. The two ends of an edge never share one.

use std::collections::VecDeque;

use super::{Block, Edge, Role};

pub fn ranks(blocks: &[Block], edges: &[Edge]) -> Vec<usize> {
    let order = forward_order(blocks, edges);
    let mut position = vec![0; blocks.len()];
    order.iter().enumerate().for_each(|(index, &block)| position[block] = index);
    let mut earlier = vec![Vec::new(); blocks.len()];
    let mut later = vec![Vec::new(); blocks.len()];
    for &Edge { from, to, .. } in edges {
        let (first, second) = if position[from] < position[to] { (from, to) } else { (to, from) };
        later[first].push(second);
        earlier[second].push(first);
    }

    let has_entries = blocks.iter().any(|block| block.role == Role::Entry);
    let mut ranks = vec![0; blocks.len()];
    for &block in order.iter().filter(|&&block| blocks[block].role != Role::Entry) {
        ranks[block] =
            earlier[block].iter().map(|&other| ranks[other] + 1).fold(usize::from(has_entries), usize::max);
    }
    // A block moves right when that shortens more edges than it stretches.
    for &block in order.iter().rev().filter(|&&block| blocks[block].role != Role::Entry) {
        if later[block].len() > earlier[block].len() {
            ranks[block] = later[block].iter().map(|&other| ranks[other] - 1).min().unwrap_or(ranks[block]);
        }
    }
    put_exits_last(blocks, &mut ranks);
    ranks
}

/// Puts each block as near to the entries as its neighbours allow. Where cycles abound, the longest paths
/// that [`ranks`] follows would give almost every block a column of its own.
pub fn by_distance(blocks: &[Block], edges: &[Edge]) -> Vec<usize> {
    let mut successors = vec![Vec::new(); blocks.len()];
    let mut neighbours = vec![Vec::new(); blocks.len()];
    for &Edge { from, to, .. } in edges {
        successors[from].push(to);
        neighbours[from].push(to);
        neighbours[to].push(from);
    }
    let mut ranks: Vec<Option<usize>> = vec![None; blocks.len()];
    let entries = (0..blocks.len()).filter(|&block| blocks[block].role == Role::Entry);
    let mut queue: VecDeque<(usize, usize)> = entries.map(|block| (block, 0)).collect();
    let mut unreached = (0..blocks.len()).map(|block| (block, 1));
    while let Some((block, distance)) = queue.pop_front().or_else(|| unreached.next()) {
        if ranks[block].is_some() {
            continue;
        }
        let mut rank = distance;
        while neighbours[block].iter().any(|&other| ranks[other] == Some(rank)) {
            rank += 1;
        }
        ranks[block] = Some(rank);
        queue.extend(successors[block].iter().map(|&next| (next, distance + 1)));
    }
    let mut ranks: Vec<usize> = ranks.into_iter().flatten().collect();
    put_exits_last(blocks, &mut ranks);
    ranks
}

fn put_exits_last(blocks: &[Block], ranks: &mut [usize]) {
    let (exits, others): (Vec<_>, Vec<_>) =
        (0..blocks.len()).partition(|&block| blocks[block].role == Role::Exit);
    let last = others.iter().map(|&block| ranks[block] + 1).max().unwrap_or(0);
    for block in exits {
        ranks[block] = last;
    }
}

/// The blocks in an order that most edges follow: the reverse postorder of a depth-first search, in
/// which only an edge that closes a cycle leads back.
fn forward_order(blocks: &[Block], edges: &[Edge]) -> Vec<usize> {
    let mut successors = vec![Vec::new(); blocks.len()];
    let mut is_source = vec![true; blocks.len()];
    for edge in edges.iter().rev() {
        successors[edge.from].push(edge.to);
        is_source[edge.to] = false;
    }
    let mut roots: Vec<_> = (0..blocks.len()).collect();
    roots.sort_by_key(|&block| (blocks[block].role, !is_source[block]));
    let starts = roots.partition_point(|&block| blocks[block].role <= Role::Start);

    let mut is_seen: Vec<_> = blocks.iter().map(|block| block.role <= Role::Start).collect();
    let mut finished = Vec::new();
    let mut path = Vec::new();
    for (index, &root) in roots.iter().enumerate() {
        if !std::mem::replace(&mut is_seen[root], true) || index < starts {
            path.push(root);
        }
        while let Some(&block) = path.last() {
            match successors[block].pop() {
                Some(next) if !std::mem::replace(&mut is_seen[next], true) => path.push(next),
                Some(_) => {}
                None => finished.extend(path.pop().filter(|&done| blocks[done].role > Role::Start)),
            }
        }
    }
    roots.truncate(starts);
    roots.extend(finished.into_iter().rev());
    roots
}
