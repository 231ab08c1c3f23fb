//! The minimum-cost tree, which is the directed Steiner problem.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Direction, Search, UNREACHED};
use super::local_search::improve;
use super::problem::{Parents, Problem};

/// The exact method keeps a cell of 24 bytes for each node and subset of the terminals.
const MAX_EXACT_CELLS: usize = 1 << 24;

impl Problem<'_> {
    pub(super) fn is_exact(&self, exact_leaves: u8) -> bool {
        let terminals = self.terminals.len();
        terminals <= exact_leaves.into() && (self.graph.nodes() << terminals) <= MAX_EXACT_CELLS
    }

    pub(super) fn minimum_cost(&self, exact_leaves: u8) -> Parents {
        let ascent = self.dual_ascent();
        let guided = improve(self, self.nearest_first(|arc| ascent.slack[arc] == 0));
        if self.weight(&guided) == ascent.floor {
            guided
        } else if self.is_exact(exact_leaves) {
            self.dreyfus_wagner()
        } else {
            let unguided = improve(self, self.nearest_first(|_| true));
            std::cmp::min_by_key(guided, unguided, |tree| self.weight(tree))
        }
    }

    /// The optimum. The best tree from a node to a subset of the terminals is a path to some node, where
    /// it either ends or splits into the best trees to two halves of the subset.
    pub(super) fn dreyfus_wagner(&self) -> Parents {
        let all = (1 << self.terminals.len()) - 1;
        let mut best = vec![Search::new(self.graph, Direction::Against)];
        for subset in 1..=all {
            let mut split = vec![UNREACHED; self.graph.nodes()];
            if usize::is_power_of_two(subset) {
                split[self.terminals[subset.ilog2() as usize]] = 0;
            }
            for (one, other) in halves(subset) {
                for (split, (a, b)) in
                    split.iter_mut().zip(best[one].distance.iter().zip(&best[other].distance))
                {
                    *split = a.saturating_add(*b).min(*split);
                }
            }
            let mut search = Search::new(self.graph, Direction::Against);
            for (node, weight) in split.into_iter().enumerate().filter(|(_, weight)| *weight != UNREACHED) {
                search.start_at(node, weight);
            }
            best.push(search.finish());
        }

        let mut used = vec![false; self.graph.arcs.len()];
        let mut branches = vec![(all, self.root)];
        while let Some((subset, node)) = branches.pop() {
            let weight = |subset: usize| best[subset].distance[node];
            if let Some(arc) = best[subset].via[node] {
                used[arc] = true;
                branches.push((subset, self.graph.arcs[arc].to));
            } else if let Some((a, b)) =
                halves(subset).min_by_key(|&(a, b)| weight(a).saturating_add(weight(b)))
            {
                branches.extend([(a, node), (b, node)]);
            }
        }
        self.prune(&self.graph.breadth_first(self.root, |arc| used[arc]).via)
    }

    /// Wong's dual ascent. Every tree enters each set of nodes that holds a terminal and not the root, so
    /// whatever is taken off all arcs into such a set, every tree pays.
    pub(super) fn dual_ascent(&self) -> Ascent {
        let graph = self.graph;
        let mut ascent = Ascent { floor: 0, slack: graph.arcs.iter().map(|arc| arc.weight).collect() };
        let mut is_waiting = self.terminal_marks();
        is_waiting[self.root] = true;
        // Narrow cuts first: they use up the least slack for what they add to the floor.
        let mut queue: BinaryHeap<_> = self
            .terminals
            .iter()
            .filter(|&&t| t != self.root)
            .map(|&terminal| Reverse((0, terminal)))
            .collect();
        let (mut seen_in, mut round) = (vec![0; graph.nodes()], 0);
        'terminals: while let Some(Reverse((_, terminal))) = queue.pop() {
            round += 1;
            seen_in[terminal] = round;
            let mut cut = Vec::new();
            let mut unexplored = graph.into[terminal].clone();
            loop {
                while let Some(arc) = unexplored.pop() {
                    let node = graph.arcs[arc].from;
                    if ascent.slack[arc] > 0 {
                        cut.push(arc);
                    } else if seen_in[node] != round && is_waiting[node] {
                        // Whatever reaches that node now reaches this terminal for nothing.
                        is_waiting[terminal] = false;
                        continue 'terminals;
                    } else if seen_in[node] != round {
                        seen_in[node] = round;
                        unexplored.extend(&graph.into[node]);
                    }
                }
                cut.retain(|&arc| seen_in[graph.arcs[arc].from] != round);
                if queue.peek().is_some_and(|&Reverse((narrowest, _))| cut.len() > narrowest + narrowest / 4)
                {
                    queue.push(Reverse((cut.len(), terminal)));
                    continue 'terminals;
                }
                let Some(step) = cut.iter().map(|&arc| ascent.slack[arc]).min() else { continue 'terminals };
                cut.iter().for_each(|&arc| ascent.slack[arc] -= step);
                ascent.floor += step;
                unexplored.append(&mut cut);
            }
        }
        ascent
    }
}

pub(super) struct Ascent {
    /// No tree weighs less.
    pub(super) floor: u64,
    /// The arcs left without slack reach every terminal, and usually hold an optimal tree.
    slack: Vec<u64>,
}

/// Each way to split a bit mask into two that are not empty.
fn halves(set: usize) -> impl Iterator<Item = (usize, usize)> {
    let without_lowest = set & set.wrapping_sub(1);
    std::iter::successors(Some(without_lowest), move |half| Some(half.wrapping_sub(1) & without_lowest))
        .take_while(|&half| half != 0)
        .map(move |half| (half, set ^ half))
}
