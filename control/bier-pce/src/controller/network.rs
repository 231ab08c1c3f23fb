//! The domain as it is now: what is down, drained or failed, and how much bandwidth is taken.

use std::cell::OnceCell;
use std::collections::HashMap;

use super::intent::Intent;
use crate::api::{LinkState, Service};
use crate::compute::{Access, Request, Routes};
use crate::domain::{Domain, Hop};

pub(super) struct Network {
    pub(super) domain: Domain,
    /// By link: what the operator has said, and what the routers report.
    ordered: Vec<Service>,
    learnt: Vec<LinkState>,
    /// By router.
    is_drained: Vec<bool>,
    reserved: HashMap<Hop, u64>,
    /// With everything up, and with things as they are.
    ideal: OnceCell<Routes>,
    present: OnceCell<Routes>,
}

impl Network {
    pub(super) fn new(domain: Domain, intent: &Intent) -> Self {
        let mut network = Self {
            ordered: vec![Service::Up; domain.links.len()],
            learnt: vec![LinkState::Up; domain.links.len()],
            is_drained: Vec::new(),
            reserved: HashMap::new(),
            ideal: OnceCell::new(),
            present: OnceCell::new(),
            domain,
        };
        network.take_outages(intent);
        network
    }

    pub(super) fn take_outages(&mut self, intent: &Intent) {
        let domain = &self.domain;
        let link = |[a, b]: &[String; 2], nth: usize| {
            Some(domain.hops_between(domain.named(a)?, domain.named(b)?).nth(nth.checked_sub(1)?)?.link)
        };
        self.ordered.fill(Service::Up);
        for ((ends, nth), &state) in &intent.links {
            link(ends, *nth).inspect(|&link| self.ordered[link] = state);
        }
        self.is_drained = domain.routers.iter().map(|it| intent.drained_routers.contains(&it.name)).collect();
        self.present.take();
    }

    pub(super) fn learn(&mut self, link: usize, state: LinkState) {
        self.learnt[link] = state;
        self.present.take();
    }

    /// What the operator has said is shown before what is learnt.
    pub(super) fn link_state(&self, link: usize) -> LinkState {
        match self.ordered[link] {
            Service::Up => self.learnt[link],
            Service::Drained => LinkState::Drained,
            Service::Down => LinkState::Down,
        }
    }

    pub(super) fn works(&self, link: usize) -> bool {
        matches!(self.link_state(link), LinkState::Up | LinkState::Drained)
    }

    pub(super) fn ideal_routes(&self) -> &Routes {
        self.ideal.get_or_init(|| Routes::new(&self.domain, |_| Access::Open))
    }

    /// None for a drained root, which sees another network than all others do.
    pub(super) fn present_routes(&self, request: &Request) -> Option<&Routes> {
        let routes = || Routes::new(&self.domain, |hop| self.access(hop, self.is_drained[hop.from]));
        (!self.is_drained[self.domain.named(&request.root)?]).then(|| self.present.get_or_init(routes))
    }

    pub(super) fn reserved(&self, hop: Hop) -> u64 {
        self.reserved.get(&hop).copied().unwrap_or(0)
    }

    pub(super) fn reserve(&mut self, request: &Request, hops: impl Iterator<Item = Hop>) {
        let Some(rate) = request.bandwidth else { return };
        hops.for_each(|hop| _ = self.reserved.insert(hop, self.reserved(hop).saturating_add(rate.0)));
    }

    pub(super) fn release(&mut self, request: &Request, hops: impl Iterator<Item = Hop>) {
        let Some(rate) = request.bandwidth else { return };
        hops.for_each(|hop| _ = self.reserved.insert(hop, self.reserved(hop).saturating_sub(rate.0)));
    }

    /// A drained router still sends its own trees, and still delivers.
    pub(super) fn service(&self, request: &Request, hop: Hop) -> Access {
        self.access(hop, self.is_drained[hop.from] && self.domain.name(hop.from) != request.root)
    }

    fn access(&self, hop: Hop, is_drained_transit: bool) -> Access {
        match (self.ordered[hop.link], self.learnt[hop.link]) {
            (Service::Down, _) | (_, LinkState::Miscabled) => Access::Closed,
            (_, LinkState::Failed) => Access::Failed,
            (Service::Up, _) if !is_drained_transit => Access::Open,
            _ => Access::LastResort,
        }
    }

    /// Whether a hop can take the request's bandwidth so many more times.
    pub(super) fn has_room(&self, request: &Request, hop: Hop, times: u64) -> bool {
        let both = request.bandwidth.and_then(|rate| Some((rate, self.domain.links[hop.link].bandwidth?)));
        both.is_none_or(|(rate, capacity)| {
            self.reserved(hop).saturating_add(rate.0.saturating_mul(times)) <= capacity.0
        })
    }

    pub(super) fn is_in_service(&self, request: &Request, mut hops: impl Iterator<Item = Hop>) -> bool {
        hops.all(|hop| self.service(request, hop) == Access::Open)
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
