//! The domain as it is now: what is down or drained, and how much bandwidth is taken.

use std::collections::{HashMap, HashSet};

use bier::BitSet;

use super::intent::Intent;
use crate::api::Service;
use crate::compute::{Access, NoPath, Request, Tree};
use crate::domain::{Domain, Hop};

pub(super) struct Network {
    pub(super) domain: Domain,
    links: HashMap<usize, Service>,
    drained_routers: HashSet<usize>,
    reserved: HashMap<Hop, u64>,
}

/// Where a tree runs. It has no bits if no leaf can be reached.
#[derive(Clone, Debug, Default)]
pub(super) struct Placement {
    pub(super) tree: Tree,
    /// The leaves left out, and why.
    pub(super) shortfall: Option<NoPath>,
    /// It might run elsewhere if more were up or free.
    pub(super) is_detour: bool,
    /// The bandwidth that it holds on each hop.
    rate: u64,
}

impl Placement {
    pub(super) fn new(request: &Request, tree: Tree, is_detour: bool) -> Self {
        Self { tree, shortfall: None, is_detour, rate: request.bandwidth.unwrap_or_default().0 }
    }

    pub(super) fn unreachable(&self) -> &[String] {
        self.shortfall.as_ref().map_or(&[], |shortfall| &shortfall.leaves)
    }
}

impl Network {
    pub(super) fn new(domain: Domain, intent: &Intent) -> Self {
        let mut network =
            Self { domain, links: HashMap::new(), drained_routers: HashSet::new(), reserved: HashMap::new() };
        network.take_outages(intent);
        network
    }

    pub(super) fn take_outages(&mut self, intent: &Intent) {
        let domain = &self.domain;
        let link = |[a, b]: &[String; 2], nth: usize| {
            Some(domain.hops_between(domain.named(a)?, domain.named(b)?).nth(nth.checked_sub(1)?)?.link)
        };
        self.links = intent
            .links
            .iter()
            .filter_map(|((ends, nth), &state)| Some((link(ends, *nth)?, state)))
            .collect();
        self.drained_routers = intent.drained_routers.iter().filter_map(|name| domain.named(name)).collect();
    }

    pub(super) fn link_state(&self, link: usize) -> Service {
        self.links.get(&link).copied().unwrap_or_default()
    }

    pub(super) fn reserved(&self, hop: Hop) -> u64 {
        self.reserved.get(&hop).copied().unwrap_or(0)
    }

    pub(super) fn reserve(&mut self, placement: &Placement) {
        for &hop in placement.tree.hops.iter().filter(|_| placement.rate > 0) {
            self.reserved.insert(hop, self.reserved(hop).saturating_add(placement.rate));
        }
    }

    pub(super) fn release(&mut self, placement: &Placement) {
        for &hop in placement.tree.hops.iter().filter(|_| placement.rate > 0) {
            self.reserved.insert(hop, self.reserved(hop).saturating_sub(placement.rate));
        }
    }

    /// A drained router still sends its own trees, and still delivers.
    fn service(&self, request: &Request, hop: Hop) -> Access {
        let is_drained_transit =
            self.drained_routers.contains(&hop.from) && self.domain.name(hop.from) != request.root;
        match self.link_state(hop.link) {
            Service::Down => Access::Closed,
            Service::Up if !is_drained_transit => Access::Open,
            _ => Access::LastResort,
        }
    }

    fn has_room(&self, request: &Request, hop: Hop) -> bool {
        let both = request.bandwidth.zip(self.domain.links[hop.link].bandwidth);
        both.is_none_or(|(rate, capacity)| self.reserved(hop).saturating_add(rate.0) <= capacity.0)
    }

    pub(super) fn is_in_service(&self, request: &Request, tree: &Tree) -> bool {
        tree.hops.iter().all(|&hop| self.service(request, hop) == Access::Open)
    }

    /// The tree that `bits` make, if it meets the request and uses nothing that is out of service.
    pub(super) fn serving(&self, request: &Request, bits: BitSet) -> Option<Tree> {
        request.met_by(&self.domain, bits).filter(|tree| self.is_in_service(request, tree))
    }

    /// A placement made in an earlier domain, if nothing has changed along it.
    pub(super) fn keep(&self, request: &Request, old: Placement) -> Option<Placement> {
        let tree = self.serving(request, old.tree.bits)?;
        let is_as_before =
            tree.cost == old.tree.cost && tree.hops.iter().all(|&hop| self.has_room(request, hop));
        is_as_before.then(|| Placement::new(request, tree, old.is_detour))
    }

    /// The best tree to as many leaves as can be reached. It may reuse the bandwidth of the `old` one,
    /// which it replaces at a stroke.
    pub(super) fn place(&self, request: &Request, old: Option<&Placement>) -> Placement {
        let held: HashSet<_> = old.iter().flat_map(|old| &old.tree.hops).collect();
        let access = |hop| match held.contains(&hop) || self.has_room(request, hop) {
            true => self.service(request, hop),
            false => Access::Closed,
        };
        if let Ok(ideal) = request.compute(&self.domain)
            && ideal.hops.iter().all(|&hop| access(hop) == Access::Open)
        {
            return Placement::new(request, ideal, false);
        }
        let shortfall = match request.compute_with(&self.domain, access) {
            Ok(tree) => return Placement::new(request, tree, true),
            Err(shortfall) => shortfall,
        };
        let mut rest = request.clone();
        rest.leaves.retain(|leaf| shortfall.leaves.binary_search(leaf).is_err());
        let (tree, shortfall) = match rest.compute_with(&self.domain, access) {
            Ok(tree) => (tree, shortfall),
            Err(NoPath { reason, .. }) => {
                (Tree::default(), NoPath { leaves: request.leaves.clone(), reason })
            }
        };
        Placement { shortfall: Some(shortfall), ..Placement::new(request, tree, true) }
    }

    /// Whether `new` has anything that could draw a tree off a route that still works.
    pub(super) fn is_bettered_by(&self, new: &Domain) -> bool {
        let old = &self.domain;
        let was_no_worse = |hop: Hop| {
            let (from, to, link) =
                (old.named(new.name(hop.from))?, old.named(new.name(hop.to))?, &new.links[hop.link]);
            let was = &old.links[old.hops_between(from, to).find(|was| was.bit == hop.bit)?.link];
            let was_as_wide =
                was.bandwidth.is_none() || link.bandwidth.is_some() && was.bandwidth >= link.bandwidth;
            (was.metric <= link.metric && was_as_wide).then_some(())
        };
        old.table != new.table || new.hops().any(|hop| was_no_worse(hop).is_none())
    }
}
