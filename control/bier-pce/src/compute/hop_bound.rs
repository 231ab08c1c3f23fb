//! Trees whose leaves are at most so many hops from the root.
//!
//! Each node gets a copy for every depth at which it can be of use, and arcs lead from one depth to the
//! next. Any tree in that graph keeps the bound, so every method works on it unchanged.

use super::graph::{Arc, Graph};
use super::problem::{Parents, Problem};

/// Past this many arcs in the layered graph, the tree of fewest hops is taken.
const MAX_LAYERED_ARCS: usize = 1_000_000;

impl Problem<'_> {
    /// The arcs of the tree that `method` finds within the bound, which every terminal is known to meet.
    pub(super) fn within(&self, max_hops: usize, method: impl Fn(&Problem<'_>) -> Parents) -> Vec<Arc> {
        let free = method(self);
        let depth =
            self.graph.breadth_first(self.root, |arc| free[self.graph.arcs[arc].to] == Some(arc)).hops;
        if self.terminals.iter().all(|&terminal| depth[terminal] <= max_hops) {
            return self.arcs(&free);
        }
        let Some(layers) = Layers::new(self, max_hops) else { return self.shallowest(|_| true) };
        let terminals = Vec::from_iter(layers.ends.clone());
        let layered = method(&Problem { graph: &layers.graph, root: layers.root, terminals: &terminals });
        let mut used = vec![false; self.graph.arcs.len()];
        for &original in layered.iter().flatten().filter_map(|&arc| layers.originals.get(arc)) {
            used[original] = true;
        }
        // A router may stand at two depths. The shallower serves all that the deeper did.
        self.shallowest(|arc| used[arc])
    }

    fn shallowest(&self, usable: impl Fn(usize) -> bool) -> Vec<Arc> {
        self.arcs(&self.prune(&self.graph.breadth_first(self.root, usable).via))
    }
}

struct Layers {
    graph: Graph,
    root: usize,
    /// A node for each terminal, which all its copies lead to.
    ends: std::ops::Range<usize>,
    /// The arc of which each arc between depths is a copy.
    originals: Vec<usize>,
}

impl Layers {
    fn new(problem: &Problem<'_>, max_hops: usize) -> Option<Self> {
        let graph = problem.graph;
        let least = graph.breadth_first(problem.root, |_| true).hops;
        let depths = |node: usize| least[node]..if node == problem.root { 1 } else { max_hops + 1 };
        let mut first_copy = vec![0];
        for node in 0..graph.nodes() {
            first_copy.push(first_copy[node] + depths(node).len());
        }
        let copy = |node: usize, depth: usize| first_copy[node] + depth - least[node];

        let (mut arcs, mut originals) = (Vec::new(), Vec::new());
        for (id, arc) in graph.arcs.iter().enumerate() {
            for depth in depths(arc.from).filter(|depth| depths(arc.to).contains(&(depth + 1))) {
                arcs.push(Arc { from: copy(arc.from, depth), to: copy(arc.to, depth + 1), ..*arc });
                originals.push(id);
            }
            if arcs.len() > MAX_LAYERED_ARCS {
                return None;
            }
        }
        let copies = first_copy[graph.nodes()];
        let ends = copies..copies + problem.terminals.len();
        for (&terminal, to) in problem.terminals.iter().zip(ends.clone()) {
            arcs.extend(depths(terminal).map(|depth| Arc {
                from: copy(terminal, depth),
                to,
                weight: 0,
                hop: None,
            }));
        }
        Some(Self { graph: Graph::new(ends.end, arcs), root: copy(problem.root, 0), ends, originals })
    }
}
