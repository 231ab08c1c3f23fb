//! Which one of a LAN's routers delivers a flow, and the word that keeps the others from doing so.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::Flow;
use pcep::topology::{Activity, Member, Party, Report};

use super::members::{Site, key};
use crate::controller::{Action, Controller, Peer};

/// Of one (S,G), on shared LANs.
#[derive(Default, PartialEq)]
pub(super) struct Duties {
    pub(super) forwarders: BTreeSet<Site>,
    /// Those that must not deliver it, should their routers be leaves.
    pub(super) withheld: BTreeSet<Site>,
}

impl Controller {
    /// The best of these sites on each shared LAN, by its segment. One that forwards by its `duties`, or else is
    /// a leaf, keeps its place while it is as fit as any.
    pub(super) fn elect(
        &self,
        duties: Option<&Duties>,
        root: IpAddr,
        leaves: &[String],
        sites: impl Iterator<Item = Site>,
    ) -> BTreeMap<Site, Site> {
        let lans = &self.joins.lans;
        let rank = |site: &Site| {
            let forwards = duties.is_some_and(|duties| duties.forwarders.contains(site));
            (lans.fitness_to_deliver(*site, root), forwards, self.is_among(*site, leaves), Reverse(*site))
        };
        let mut best = BTreeMap::new();
        for site in sites.filter(|site| lans.is_shared(*site)) {
            let best = best.entry(lans.segment(site)).or_insert(site);
            *best = std::cmp::max_by_key(*best, site, rank);
        }
        best
    }

    /// `routers` are in order.
    pub(super) fn is_among(&self, site: Site, routers: &[String]) -> bool {
        self.name_of(site).is_some_and(|name| routers.binary_search_by(|it| it.as_str().cmp(name)).is_ok())
    }

    /// Where an operator's tree has several leaves on one LAN, all stay leaves and one delivers. The tree does not
    /// show which, so no PCE has a favourite that the next would not know of.
    pub(super) fn duties_in_operators_tree(&self, flow: Flow) -> Option<Duties> {
        let (lans, domain) = (&self.joins.lans, &self.network.domain);
        let request = &self.intent.tree_of(flow).filter(|_| lans.has_shared())?.1.request;
        let root = domain.routers[domain.named(&request.root)?].prefix;
        let mut sites = self.joins.members.listeners_of(flow);
        sites.retain(|site| {
            lans.is_shared(*site) && !lans.is_down(*site) && self.is_among(*site, &request.leaves)
        });
        let forwarders =
            BTreeSet::from_iter(self.elect(None, root, &request.leaves, sites.iter().copied()).into_values());
        Some(Duties { withheld: &sites - &forwarders, forwarders })
    }

    /// Tells the routers what has changed. The forwarders that are `waiting` withhold for now.
    pub(super) fn assign(&mut self, flow: Flow, mut new: Duties, waiting: Vec<Site>) {
        let old = self.joins.duties.remove(&key(flow)).unwrap_or_default();
        _ = if waiting.is_empty() {
            self.joins.handovers.remove(&flow)
        } else {
            self.joins.handovers.insert(flow)
        };
        new.withheld.extend(waiting);

        // A new forwarder is told even if we never silenced it: an earlier PCE may have.
        let freed = old.withheld.iter().chain(new.forwarders.difference(&old.forwarders));
        let freed = BTreeSet::from_iter(freed.filter(|site| !new.withheld.contains(site)));
        let silenced = new.withheld.difference(&old.withheld).map(|site| (site, withholding(*site, flow)));
        for (site, member) in
            silenced.chain(freed.into_iter().map(|it| (it, Member::Gone(it.lan, Party::Listener(flow)))))
        {
            let address = self.addresses.get(&site.router);
            self.actions.extend(address.map(|to| Action::Report(*to, Report::Members(vec![member]))));
        }
        self.joins.duties.extend((new != Duties::default()).then_some((key(flow), new)));
    }

    /// Once a session, when all is known, a router is told all that it must withhold, and so forgets the rest.
    pub(in crate::controller) fn list_withheld(&mut self) {
        let is_ours = !self.policy.leave_orphans || !self.intent.channels.is_empty();
        if !is_ours || !self.gives_orders() || self.has_work() || self.has_adoption() || !self.has_heard_all()
        {
            return;
        }
        let is_due = |peer: &Peer| peer.is_synchronised && peer.extensions.members && !peer.knows_withheld;
        if !self.peers.values().any(is_due) {
            return;
        }
        let mut lists = BTreeMap::<_, Vec<_>>::new();
        for (&(_, flow), duties) in &self.joins.duties {
            duties
                .withheld
                .iter()
                .for_each(|site| lists.entry(site.router).or_default().push(withholding(*site, flow)));
        }
        for (address, peer) in self.peers.iter_mut().filter(|(_, peer)| is_due(peer)) {
            let mut list = peer.prefix.and_then(|router| lists.remove(&router)).unwrap_or_default();
            list.push(Member::EndOfSync);
            self.actions.push(Action::Report(*address, Report::Members(list)));
            peer.knows_withheld = true;
        }
    }
}

fn withholding(site: Site, flow: Flow) -> Member {
    Member::Present(site.lan, Party::Listener(flow), Activity::default())
}
