//! The ways that a tree's bits give, and the best that there are.

use bier::BitSet;

use crate::network::{Hop, Network};

/// A tree as the routers would follow it if nothing were broken.
pub(super) struct Paths<'a> {
    root: usize,
    /// By router: where it is entered from, and by which hop.
    entries: Vec<Option<(usize, &'a Hop)>>,
}

impl<'a> Paths<'a> {
    pub(super) fn of(network: &'a Network, root: usize, bits: &BitSet) -> Self {
        let (mut entries, mut shore) = (vec![None; network.routers.len()], vec![root]);
        while let Some(router) = shore.pop() {
            for hop in network.routers[router].hops.iter().filter(|hop| bits.contains(hop.bit)) {
                if hop.to != root && entries[hop.to].is_none() {
                    entries[hop.to] = Some((router, hop));
                    shore.push(hop.to);
                }
            }
        }
        Self { root, entries }
    }

    /// The hops from a router back to the root. `None` if the bits do not lead to it.
    pub(super) fn to(&self, router: usize) -> Option<impl Iterator<Item = &'a Hop> + Clone> {
        let hops = std::iter::successors(self.entries[router], |(parent, _)| self.entries[*parent]);
        (router == self.root || self.entries[router].is_some()).then(|| hops.map(|(_, hop)| hop))
    }
}

/// From `root` to each router, by Bellman and Ford. `None` where no whole links lead.
pub(super) fn distances(
    network: &Network,
    root: usize,
    metric: impl Fn(usize) -> Option<u32>,
) -> Vec<Option<u32>> {
    let mut distances = vec![None; network.routers.len()];
    distances[root] = Some(0);
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for (link, &[a, b]) in network.links.iter().enumerate() {
            for (from, to) in [(a, b), (b, a)] {
                let offered =
                    distances[from].zip(metric(link)).map(|(so_far, metric): (u32, _)| so_far + metric);
                if offered.is_some_and(|offered| distances[to].is_none_or(|known| offered < known)) {
                    (distances[to], has_changed) = (offered, true);
                }
            }
        }
    }
    distances
}
