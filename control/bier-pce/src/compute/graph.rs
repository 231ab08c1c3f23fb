//! The directed graph on which trees are computed, and Dijkstra's search over it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::domain::Hop;

pub(super) const UNREACHED: u64 = u64::MAX;

#[derive(Clone, Copy)]
pub(super) struct Arc {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) weight: u64,
    /// None for an arc that only joins layers.
    pub(super) hop: Option<Hop>,
}

pub(super) struct Graph {
    pub(super) arcs: Vec<Arc>,
    pub(super) out_of: Vec<Vec<usize>>,
    pub(super) into: Vec<Vec<usize>>,
}

impl Graph {
    pub(super) fn new(nodes: usize, arcs: impl IntoIterator<Item = Arc>) -> Self {
        let arcs = Vec::from_iter(arcs);
        let (mut out_of, mut into) = (vec![Vec::new(); nodes], vec![Vec::new(); nodes]);
        for (id, arc) in arcs.iter().enumerate() {
            out_of[arc.from].push(id);
            into[arc.to].push(id);
        }
        Self { arcs, out_of, into }
    }

    pub(super) fn nodes(&self) -> usize {
        self.out_of.len()
    }

    pub(super) fn filtered(&self, keep: impl Fn(&Arc) -> bool) -> Self {
        Self::new(self.nodes(), self.arcs.iter().copied().filter(keep))
    }

    /// An arc that leads back along `arc` and weighs no more.
    pub(super) fn opposite(&self, arc: usize) -> Option<usize> {
        let Arc { from, to, weight, .. } = self.arcs[arc];
        self.out_of[to]
            .iter()
            .copied()
            .find(|&back| self.arcs[back].to == from && self.arcs[back].weight <= weight)
    }

    /// The fewest hops from `root` to each node over the `usable` arcs, and the arc that arrives so.
    pub(super) fn breadth_first(&self, root: usize, usable: impl Fn(usize) -> bool) -> Reach {
        let mut reach = Reach { hops: vec![usize::MAX; self.nodes()], via: vec![None; self.nodes()] };
        reach.hops[root] = 0;
        let mut queue = VecDeque::from([root]);
        while let Some(node) = queue.pop_front() {
            for &arc in &self.out_of[node] {
                let next = self.arcs[arc].to;
                if reach.hops[next] == usize::MAX && usable(arc) {
                    (reach.hops[next], reach.via[next]) = (reach.hops[node] + 1, Some(arc));
                    queue.push_back(next);
                }
            }
        }
        reach
    }
}

pub(super) struct Reach {
    /// `usize::MAX` where there is no way.
    pub(super) hops: Vec<usize>,
    pub(super) via: Vec<Option<usize>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Along,
    Against,
}

/// Dijkstra's algorithm a step at a time. Sources may be added while it runs.
pub(super) struct Search<'a> {
    graph: &'a Graph,
    direction: Direction,
    queue: BinaryHeap<Reverse<(u64, usize)>>,
    pub(super) distance: Vec<u64>,
    /// The arc by which each node was found; none at a source.
    pub(super) via: Vec<Option<usize>>,
}

impl<'a> Search<'a> {
    pub(super) fn new(graph: &'a Graph, direction: Direction) -> Self {
        let (distance, via) = (vec![UNREACHED; graph.nodes()], vec![None; graph.nodes()]);
        Self { graph, direction, queue: BinaryHeap::new(), distance, via }
    }

    pub(super) fn start_at(&mut self, node: usize, distance: u64) {
        (self.distance[node], self.via[node]) = (distance, None);
        self.queue.push(Reverse((distance, node)));
    }

    /// Settles the nearest node, follows its `usable` arcs and returns it.
    pub(super) fn settle(&mut self, usable: impl Fn(usize) -> bool) -> Option<usize> {
        let (distance, node) = loop {
            let Reverse((distance, node)) = self.queue.pop()?;
            if distance == self.distance[node] {
                break (distance, node);
            }
        };
        let along = self.direction == Direction::Along;
        for &id in if along { &self.graph.out_of[node] } else { &self.graph.into[node] } {
            let arc = &self.graph.arcs[id];
            let (next, further) =
                (if along { arc.to } else { arc.from }, distance.saturating_add(arc.weight));
            if further < self.distance[next] && usable(id) {
                (self.distance[next], self.via[next]) = (further, Some(id));
                self.queue.push(Reverse((further, next)));
            }
        }
        Some(node)
    }

    /// Settles every node, and frees the queue: the exact method keeps thousands of finished searches.
    pub(super) fn finish(mut self) -> Self {
        while self.settle(|_| true).is_some() {}
        self.queue = BinaryHeap::new();
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_finished_search_keeps_only_its_results() {
        let graph = Graph::new(3, [Arc { from: 0, to: 1, weight: 5, hop: None }]);
        let mut search = Search::new(&graph, Direction::Along);
        search.start_at(0, 0);
        let search = search.finish();
        assert_eq!(search.distance, [0, 5, UNREACHED]);
        assert_eq!(search.queue.capacity(), 0);
    }
}
