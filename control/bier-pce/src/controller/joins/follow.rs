//! From the decision on a flow to its tree.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use bier::Flow;

use super::decision::{Decision, Refusal, Standing};
use super::duties::Duties;
use super::members::{Site, key, of_groups};
use super::{SECONDS_TO_EXPIRE, Served, flow_named, tree_name};
use crate::api::{Origin, TreeState};
use crate::channel::Channel;
use crate::compute::{Objective, Request};
use crate::controller::lsps::Lsp;
use crate::controller::{Controller, Managed, Touched, TreeId};

/// An operator's change decides on so many flows at once. The rest follow while other work goes on.
const AT_ONCE: usize = 1000;

impl Managed {
    /// Shortest paths, since by those no leaf's way depends on another's.
    fn of_channel(channel: &Channel, root: &str, leaves: BTreeSet<&str>) -> Self {
        let request = Request { bandwidth: channel.bandwidth, ..Request::new(root, leaves, Objective::Spt) };
        Self { is_redundant: channel.redundant, ..Self::new(Origin::Channel, request) }
    }
}

impl Controller {
    pub(super) fn follow(&mut self, flow: Flow) {
        if flow.source().is_none() {
            let decided = of_groups(&self.joins.duties, flow.groups()).map(|(flow, _)| flow);
            return self.joins.due.add(self.intent.carried.exact_flows(flow.group()).chain(decided));
        }
        let decision = self.decide(flow);
        let lacks_room = matches!(decision, Err(Refusal::Trees));
        let limit = if let Err(Refusal::Sources(_, limit)) = decision { Some(limit) } else { None };
        let (wanted, duties) = decision.ok().and_then(|decision| self.wanted(flow, &decision)).unzip();
        let duties = duties.or_else(|| self.duties_in_operators_tree(flow)).unwrap_or_default();
        let early = wanted.as_ref().map(|(served, new)| self.too_early(flow, &served.tree, new, &duties));
        self.assign(flow, duties, early.unwrap_or_default());

        let (served, managed) = wanted.unzip();
        let tree = served.as_ref().map(|served| served.tree.clone());
        let old = self.joins.serve(flow, served, limit);
        if let Some(old) = old.as_ref().filter(|old| tree.as_ref() != Some(&old.tree)) {
            // Both roots would serve any listener that the old one still reaches.
            if let Some(new) =
                tree.as_ref().filter(|_| self.is_running(&old.tree) && self.is_linked(&old.tree.root))
            {
                self.queues.succeed(new, &old.tree.root);
            }
            self.withdraw(&old.tree);
            self.joins.note_room();
        }
        let lacks_bandwidth = tree.zip(managed).is_some_and(|(tree, managed)| self.grow(tree, managed));
        _ = if lacks_room || lacks_bandwidth {
            self.joins.waiting.insert(flow)
        } else {
            self.joins.waiting.remove(&flow)
        };
    }

    /// A pair moves one tree at a time, and in between reaches both a LAN's old forwarder and its new one. These
    /// are the new ones that must withhold until its router has reported both.
    fn too_early(&self, flow: Flow, id: &TreeId, new: &Managed, duties: &Duties) -> Vec<Site> {
        let old = self.trees.get(id).filter(|old| old.is_redundant && self.peer_of(&id.root).is_some());
        let Some(Managed { request: Request { leaves, .. }, .. }) = old else { return Vec::new() };
        let is_pending = || matches!(self.hold_up(id), Some((TreeState::Pending, _)));
        let before = self.joins.duties.get(&key(flow));
        // A PCE that has just taken over knows only the leaves.
        let takes_over = |site: &Site| {
            before.is_some_and(|before| before.withheld.contains(site))
                || !self.is_among(*site, leaves)
                    && self.joins.lans.beside(*site).any(|other| self.is_among(other, leaves))
        };
        let mut sites = Vec::from_iter(duties.forwarders.iter().copied().filter(takes_over));
        if !sites.is_empty() && *leaves == new.request.leaves && !is_pending() {
            sites.clear();
        }
        sites
    }

    /// Whether any of a router's links carries packets, as one that is held does too.
    fn is_linked(&self, router: &str) -> bool {
        let domain = &self.network.domain;
        let hops = domain.named(router).map_or(&[][..], |router| domain.hops_from(router));
        hops.iter().any(|hop| self.network.works(hop.link) || self.health.is_held(domain, hop.link))
    }

    /// `None` if nobody needs the tree.
    fn wanted(
        &self,
        flow: Flow,
        Decision { channel, root, listeners }: &Decision,
    ) -> Option<((Served, Managed), Duties)> {
        let (domain, lans) = (&self.network.domain, &self.joins.lans);
        let tree = TreeId { root: self.name_of(*root)?.into(), name: tree_name(flow) };
        let old_leaves = self.trees.get(&tree).map_or(&[][..], |old| &old.request.leaves);
        let (mut duties, mut leaves) = (Duties::default(), BTreeSet::new());
        for (&site, standing) in listeners {
            match standing {
                Standing::Forwards => {
                    duties.forwarders.extend(lans.is_shared(site).then_some(site));
                    leaves.extend(self.name_of(site));
                }
                Standing::Unsure => {
                    leaves.extend(self.name_of(site).filter(|_| self.is_among(site, old_leaves)))
                }
                _ => duties.withheld.extend((lans.is_shared(site) && site != *root).then_some(site)),
            }
        }
        leaves.extend(
            self.joins.held.leaves(flow).filter_map(|leaf| Some(domain.name(domain.with_prefix(leaf)?))),
        );
        let managed = (!leaves.is_empty()).then(|| Managed::of_channel(channel, &tree.root, leaves))?;
        let is_operators = self.intent.trees.contains_key(&tree.name);
        (!is_operators).then_some(((Served { tree, root: *root }, managed), duties))
    }

    /// Gives a tree its leaves, and moves none that it had. Says whether more bandwidth might serve it better.
    fn grow(&mut self, id: TreeId, mut new: Managed) -> bool {
        let is_same = |old: &&Managed| old.request == new.request && old.is_redundant == new.is_redundant;
        if self.trees.get(&id).filter(is_same).is_some_and(|old| !old.lacks_bandwidth()) {
            return false;
        }
        let lsps = self.lsps_of(&id);
        let old = self.trees.remove(&id);
        old.iter().for_each(|old| self.network.release(&old.request, old.placement.hops()));
        let before = old.as_ref().map(|old| &old.placement);
        new.placement = self.network.graft(&new.request, new.is_redundant, before);
        self.network.reserve(&new.request, new.placement.hops());
        if old.is_some_and(|old| old.request.bandwidth.is_some() && old.request != new.request) {
            self.joins.note_room();
        }
        let lacks_bandwidth = new.lacks_bandwidth();
        self.trees.insert(id.clone(), Managed { revision: self.revision, ..new });
        self.counters.computations += 1;
        lsps.iter().for_each(|lsp| self.push(lsp));
        lacks_bandwidth
    }

    /// Takes on the trees that joins built on a router before we knew it, with the leaves that they have.
    pub(in crate::controller) fn inherit_joins(&mut self, address: SocketAddr) {
        let Some((router, peer)) = self.peers.get(&address).and_then(|it| Some((it.prefix?, it))) else {
            return;
        };
        let (domain, members) = (&self.network.domain, &self.joins.members);
        let inherit = |lsp: &Lsp| {
            let flow = flow_named(&lsp.name)
                .filter(|it| lsp.is_initiated() && !self.joins.served.contains_key(&key(*it)))?;
            let (_, channel) =
                self.channel_for(flow).ok().filter(|_| !self.intent.trees.contains_key(&lsp.name))?;
            let root = *members.senders.get(&key(flow))?.keys().find(|site| site.router == router)?;
            let tree = TreeId { root: self.name_of(root)?.into(), name: lsp.name.clone() };
            let leaves = lsp.leaves.iter().filter_map(|leaf| Some(domain.name(domain.with_prefix(*leaf)?)));
            let managed =
                Managed { is_inherited: true, ..Managed::of_channel(channel, &tree.root, leaves.collect()) };
            let held =
                BTreeSet::from_iter(lsp.leaves.iter().copied().filter(|leaf| !members.has_spoken(*leaf)));
            Some((flow, Served { tree, root }, managed, held))
        };
        let mut inherited = Vec::from_iter(peer.lsps.iter().filter_map(inherit));
        inherited.sort_unstable_by_key(|(flow, ..)| *flow);
        for (flow, served, managed, held) in inherited {
            self.queues.check(&served.tree);
            self.trees.insert(served.tree.clone(), managed);
            self.joins.serve(flow, Some(served), None);
            self.joins.held.hold(flow, held, self.joins.seconds + SECONDS_TO_EXPIRE);
        }
        self.joins.due.add(self.joins.members.sent_at(router));
    }

    /// Decides again on all that is sent within ranges that the operator has changed.
    pub(in crate::controller) fn follow_ranges(&mut self, ranges: &[Flow], touched: &mut Touched) {
        let flows =
            BTreeSet::from_iter(ranges.iter().flat_map(|range| self.joins.members.sent_within(*range)));
        self.refresh_lans();
        for &flow in flows.iter().take(AT_ONCE) {
            let tree = |pce: &Self| pce.joins.served.get(&key(flow)).map(|served| served.tree.clone());
            let before = tree(self);
            self.follow(flow);
            match tree(self) {
                Some(tree) => touched.trees.push(tree),
                None => touched.withdrawn.extend(before),
            }
        }
        self.joins.due.add(flows.into_iter().skip(AT_ONCE));
        ranges.iter().for_each(|range| self.joins.reconsider_shared(range.groups()));
    }
}
