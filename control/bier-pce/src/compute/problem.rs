//! A root and terminals to connect, and the two ways of doing it that take one search.

use super::graph::{Arc, Direction, Graph, Search};

/// Every terminal can be reached from the root.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub(super) graph: &'a Graph,
    pub(super) root: usize,
    pub(super) terminals: &'a [usize],
}

/// A tree, as the arc that leads to each of its nodes.
pub(super) type Parents = Vec<Option<usize>>;

impl Problem<'_> {
    pub(super) fn terminal_marks(&self) -> Vec<bool> {
        let mut marks = vec![false; self.graph.nodes()];
        self.terminals.iter().for_each(|&terminal| marks[terminal] = true);
        marks
    }

    pub(super) fn weight(&self, tree: &Parents) -> u64 {
        tree.iter().flatten().map(|&arc| self.graph.arcs[arc].weight).sum()
    }

    pub(super) fn arcs(&self, tree: &Parents) -> Vec<Arc> {
        tree.iter().flatten().map(|&arc| self.graph.arcs[arc]).collect()
    }

    /// The part of a tree that leads to terminals.
    pub(super) fn prune(&self, tree: &Parents) -> Parents {
        let mut pruned = vec![None; tree.len()];
        for mut node in self.terminals.iter().copied() {
            while let (None, Some(arc)) = (pruned[node], tree[node]) {
                pruned[node] = Some(arc);
                node = self.graph.arcs[arc].from;
            }
        }
        pruned
    }

    pub(super) fn shortest_paths(&self) -> Parents {
        let mut search = Search::new(self.graph, Direction::Along);
        search.start_at(self.root, 0);
        self.prune(&search.finish().via)
    }

    /// Joins the nearest terminal to the tree until none is left (Takahashi and Matsuyama).
    pub(super) fn nearest_first(&self, usable: impl Fn(usize) -> bool) -> Parents {
        let is_terminal = self.terminal_marks();
        let mut left = self.terminals.iter().filter(|&&terminal| terminal != self.root).count();
        let mut tree = vec![None; self.graph.nodes()];
        let mut search = Search::new(self.graph, Direction::Along);
        search.start_at(self.root, 0);
        while left > 0
            && let Some(mut node) = search.settle(&usable)
        {
            if is_terminal[node] {
                while let Some(arc) = search.via[node] {
                    tree[node] = Some(arc);
                    left -= usize::from(is_terminal[node]);
                    search.start_at(node, 0);
                    node = self.graph.arcs[arc].from;
                }
            }
        }
        tree
    }
}
