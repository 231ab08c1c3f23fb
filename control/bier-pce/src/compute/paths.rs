//! Single paths through a whole domain, for planning and for pictures.

use std::collections::HashSet;

use super::graph::{Direction, Graph, Search};
use super::{Access, MAX_HOPS, weighted};
use crate::domain::{Domain, Hop};

pub(crate) struct Paths(Graph);

impl Paths {
    pub(crate) fn new(domain: &Domain) -> Self {
        Self(weighted(domain, |_| Access::Open))
    }

    /// For each other router that `root` can reach, the last hop of the way there.
    pub(crate) fn from(&self, root: usize) -> Vec<Option<Hop>> {
        let mut search = Search::new(&self.0, Direction::Along);
        search.start_at(root, 0);
        search.finish().via.into_iter().map(|arc| self.0.arcs[arc?].hop).collect()
    }

    /// The fewest hops from `root` to each router, or `usize::MAX`.
    pub(crate) fn hops_from(&self, root: usize) -> Vec<usize> {
        self.0.breadth_first(root, |_| true).hops
    }

    /// A path by `usable` hops from `start` to each of `ends`, where there is one that a packet's TTL lasts for.
    pub(crate) fn detours(
        &self,
        start: usize,
        ends: &[usize],
        usable: impl Fn(Hop) -> bool,
    ) -> Vec<Option<Vec<Hop>>> {
        let hop = |arc: usize| self.0.arcs[arc].hop;
        let (mut search, mut left) = (Search::new(&self.0, Direction::Along), HashSet::<_>::from_iter(ends));
        search.start_at(start, 0);
        while !left.is_empty()
            && let Some(router) = search.settle(|arc| hop(arc).is_some_and(&usable))
        {
            left.remove(&router);
        }
        let last_hop = |router: usize| hop(search.via[router]?);
        let path = |&end: &usize| {
            let mut path = Vec::from_iter(std::iter::successors(last_hop(end), |hop| last_hop(hop.from)));
            path.reverse();
            (1..=MAX_HOPS).contains(&path.len()).then_some(path)
        };
        ends.iter().map(path).collect()
    }
}
