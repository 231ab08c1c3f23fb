//! From the decision on a flow to its tree, and to the word that keeps a LAN's other routers from delivering it.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use bier::Flow;
use pcep::topology::{Activity, Member, Party, Report};

use super::decision::{Decision, Refusal, Standing};
use super::members::{Site, key};
use super::{SECONDS_TO_EXPIRE, Served, flow_named, tree_name};
use crate::api::Origin;
use crate::channel::Channel;
use crate::compute::{Objective, Request};
use crate::controller::lsps::Lsp;
use crate::controller::{Action, Controller, Managed, Peer, Touched, TreeId};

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
        let decision = self.decide(flow);
        let lacks_room = matches!(decision, Err(Refusal::Trees));
        let wanted = decision.ok().and_then(|decision| self.wanted(flow, &decision));
        let (old, new) = (self.joins.served.remove(&key(flow)), wanted.as_ref().map(|(served, _)| served));
        self.withhold(flow, old.as_ref(), new);
        if let Some(old) = old.as_ref().filter(|old| new.is_none_or(|new| new.tree != old.tree)) {
            self.withdraw(&old.tree);
            self.joins.note_room();
        }
        let lacks_bandwidth = match wanted {
            Some((served, managed)) => {
                let tree = served.tree.clone();
                self.joins.served.insert(key(flow), served);
                self.grow(tree, managed)
            }
            None => {
                // Another source of the group may have been waiting for this one's place.
                let group = Flow::new(None, flow.group()).ok().filter(|_| old.is_some());
                self.joins.due.add(group.into_iter().flat_map(|group| self.joins.members.sent_within(group)));
                false
            }
        };
        _ = if lacks_room || lacks_bandwidth {
            self.joins.waiting.insert(flow)
        } else {
            self.joins.waiting.remove(&flow)
        };
    }

    /// `None` if nobody needs the tree.
    fn wanted(
        &self,
        flow: Flow,
        Decision { channel, root, listeners }: &Decision,
    ) -> Option<(Served, Managed)> {
        let (domain, lans) = (&self.network.domain, &self.joins.lans);
        let tree = TreeId { root: self.name_of(*root)?.into(), name: tree_name(flow) };
        let was_leaf = |name: &&str| {
            self.trees.get(&tree).is_some_and(|it| it.request.leaves.iter().any(|it| it == name))
        };
        let (mut forwarders, mut withheld, mut leaves) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        for (&site, standing) in listeners {
            match standing {
                Standing::Forwards => {
                    forwarders.insert(site);
                    leaves.extend(self.name_of(site));
                }
                Standing::Unsure => leaves.extend(self.name_of(site).filter(was_leaf)),
                _ => withheld.extend((lans.is_shared(site) && site != *root).then_some(site)),
            }
        }
        let held = self.joins.held.get(&flow).into_iter().flat_map(|(leaves, _)| leaves);
        leaves.extend(held.filter_map(|leaf| Some(domain.name(domain.with_prefix(*leaf)?))));
        let managed = (!leaves.is_empty()).then(|| Managed::of_channel(channel, &tree.root, leaves))?;
        let is_operators = self.intent.trees.contains_key(&tree.name);
        (!is_operators).then_some((Served { tree, root: *root, forwarders, withheld }, managed))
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

    /// Silences before it lets speak. A new forwarder is told even if we never silenced it: an earlier PCE may have.
    fn withhold(&mut self, flow: Flow, old: Option<&Served>, new: Option<&Served>) {
        let none = BTreeSet::new();
        let [was_withheld, withheld] = [old, new].map(|it| it.map_or(&none, |it| &it.withheld));
        let [forwarded, forwards] = [old, new].map(|it| it.map_or(&none, |it| &it.forwarders));
        let elected = forwards.difference(forwarded).filter(|site| self.joins.lans.is_shared(**site));
        let freed = BTreeSet::from_iter(was_withheld.difference(withheld).chain(elected));
        let silenced = withheld.difference(was_withheld).map(|site| (site, withholding(*site, flow)));
        for (site, member) in
            silenced.chain(freed.into_iter().map(|it| (it, Member::Gone(it.lan, Party::Listener(flow)))))
        {
            let address = self.addresses.get(&site.router);
            self.actions.extend(address.map(|to| Action::Report(*to, Report::Members(vec![member]))));
        }
    }

    /// Once a session, when all is known, a router is told all that it must withhold, and so forgets the rest.
    pub(in crate::controller) fn list_withheld(&mut self) {
        let is_ours = !self.policy.leave_orphans || !self.intent.channels.is_empty();
        if !is_ours || !self.gives_orders() || self.has_work() || self.has_adoption() || !self.has_heard_all()
        {
            return;
        }
        let is_due = |peer: &Peer| peer.is_synchronised && peer.extensions.members && !peer.knows_withheld;
        for (address, peer) in self.peers.iter_mut().filter(|(_, peer)| is_due(peer)) {
            let all = self
                .joins
                .served
                .iter()
                .flat_map(|((_, flow), it)| it.withheld.iter().map(|site| (*site, *flow)));
            let own = all
                .filter(|(site, _)| Some(site.router) == peer.prefix)
                .map(|(site, flow)| withholding(site, flow));
            self.actions
                .push(Action::Report(*address, Report::Members(own.chain([Member::EndOfSync]).collect())));
            peer.knows_withheld = true;
        }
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
            let held = Vec::from_iter(lsp.leaves.iter().copied().filter(|leaf| !members.has_spoken(*leaf)));
            Some((
                flow,
                Served { tree, root, forwarders: BTreeSet::new(), withheld: BTreeSet::new() },
                managed,
                held,
            ))
        };
        for (flow, served, managed, held) in Vec::from_iter(peer.lsps.iter().filter_map(inherit)) {
            self.queues.check(&served.tree);
            self.trees.insert(served.tree.clone(), managed);
            self.joins.served.insert(key(flow), served);
            if !held.is_empty() {
                self.joins.held.insert(flow, (held, self.joins.seconds + SECONDS_TO_EXPIRE));
            }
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
    }
}

fn withholding(site: Site, flow: Flow) -> Member {
    Member::Present(site.lan, Party::Listener(flow), Activity::default())
}
