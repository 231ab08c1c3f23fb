//! Makes a tree cheaper by taking a piece out and joining the parts again.
//!
//! A key node is the root, a terminal or a fork. The piece is the path above a key node, or a fork with
//! all its paths.

use super::graph::{Direction, Search};
use super::problem::{Parents, Problem};

/// A move takes time in proportion to the graph. This bounds moves times nodes, for very large domains.
const EFFORT: usize = 20_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Outside,
    /// Joined to the root.
    Attached,
    /// In the part, cut off, whose top is this node.
    Under(usize),
}

struct Shape<'a> {
    problem: &'a Problem<'a>,
    is_terminal: Vec<bool>,
    tree: Parents,
    children: Vec<Vec<usize>>,
}

pub(super) fn improve(problem: &Problem<'_>, tree: Parents) -> Parents {
    let nodes = problem.graph.nodes();
    let mut shape = Shape::new(problem, tree);
    let (mut moves_left, mut nodes_since_gain) = (EFFORT / nodes, 0);
    for node in (0..nodes).cycle() {
        if nodes_since_gain == nodes || moves_left == 0 {
            break;
        }
        nodes_since_gain += 1;
        if shape.tree[node].is_some() && shape.is_key(node) {
            moves_left -= 1;
            let without_fork =
                || (!shape.is_terminal[node]).then(|| shape.rejoin(&shape.keys_below(node)))?;
            if let Some(cheaper) = shape.rejoin(&[node]).or_else(without_fork) {
                (shape, nodes_since_gain) = (Shape::new(problem, problem.prune(&cheaper)), 0);
            }
        }
    }
    shape.tree
}

impl<'a> Shape<'a> {
    fn new(problem: &'a Problem<'a>, tree: Parents) -> Self {
        let mut children = vec![Vec::new(); tree.len()];
        for arc in problem.arcs(&tree) {
            children[arc.from].push(arc.to);
        }
        Self { problem, is_terminal: problem.terminal_marks(), tree, children }
    }

    fn is_key(&self, node: usize) -> bool {
        self.is_terminal[node] || self.children[node].len() != 1
    }

    fn keys_below(&self, fork: usize) -> Vec<usize> {
        let descend = |&(mut node): &usize| {
            while !self.is_key(node) {
                node = self.children[node][0];
            }
            node
        };
        self.children[fork].iter().map(descend).collect()
    }

    /// Cuts off the parts under `tops`, drops what then leads nowhere, and joins the parts again, nearest
    /// first. None unless that is cheaper.
    fn rejoin(&self, tops: &[usize]) -> Option<Parents> {
        let graph = self.problem.graph;
        let mut tree = self.tree.clone();
        let mut place: Vec<_> =
            tree.iter().map(|arc| arc.map_or(Place::Outside, |_| Place::Attached)).collect();
        place[self.problem.root] = Place::Attached;
        let mut saved = self.cut(tops, &mut tree, &mut place);
        let mut entries = self.mark_parts(tops, &mut place);

        while !entries.is_empty() {
            let mut search = Search::new(graph, Direction::Against);
            entries.iter().for_each(|&entry| search.start_at(entry, 0));
            let mut node = loop {
                let node = search.settle(|arc| !matches!(place[graph.arcs[arc].from], Place::Under(_)))?;
                if search.distance[node] >= saved {
                    return None;
                } else if place[node] == Place::Attached {
                    break node;
                }
            };
            saved -= search.distance[node];
            let mut part = Place::Outside;
            while let Some(arc) = search.via[node] {
                node = graph.arcs[arc].to;
                part = std::mem::replace(&mut place[node], Place::Attached);
                self.hang(&mut tree, arc);
            }
            place.iter_mut().filter(|place| **place == part).for_each(|place| *place = Place::Attached);
            entries.retain(|&entry| place[entry] != Place::Attached);
        }
        Some(tree)
    }

    /// Removes the arcs that serve only `tops`, and returns their weight.
    fn cut(&self, tops: &[usize], tree: &mut Parents, place: &mut [Place]) -> u64 {
        let mut saved = 0;
        for mut node in tops.iter().copied() {
            while let Some(arc) = tree[node].take() {
                let arc = self.problem.graph.arcs[arc];
                saved += arc.weight;
                place[node] = Place::Outside;
                node = arc.from;
                if self.is_terminal[node] || self.children[node].iter().any(|&child| tree[child].is_some()) {
                    break;
                }
            }
        }
        saved
    }

    /// Marks the parts, and returns the nodes at which they may be entered: those from which the way up to
    /// the top can be turned round.
    fn mark_parts(&self, tops: &[usize], place: &mut [Place]) -> Vec<usize> {
        let mut entries = Vec::new();
        let mut below: Vec<_> = tops.iter().map(|&top| (top, top, true)).collect();
        while let Some((node, top, is_entry)) = below.pop() {
            place[node] = Place::Under(top);
            entries.extend(is_entry.then_some(node));
            let turns =
                |child: usize| self.tree[child].and_then(|arc| self.problem.graph.opposite(arc)).is_some();
            below.extend(self.children[node].iter().map(|&child| (child, top, is_entry && turns(child))));
        }
        entries
    }

    /// Makes `arc` the way into its node, and turns round the arcs that led there.
    fn hang(&self, tree: &mut Parents, arc: usize) {
        let graph = self.problem.graph;
        let mut next = Some(arc);
        while let Some(arc) = next {
            next = tree[graph.arcs[arc].to].replace(arc).and_then(|old| graph.opposite(old));
        }
    }
}
