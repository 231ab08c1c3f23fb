//! Sessions, and what the routers say on them.

use std::net::{IpAddr, SocketAddr};

use pcep::topology::Member;
use pcep::{
    About, Association, Capabilities, Change, ErrorCode, Extensions, LspFlags, Message, Notification,
    PcepError, Stateful,
};

use super::peer::{Asked, Peer};
use super::{Action, Controller, Managed, TreeId, requests};
use crate::api::Origin;

impl Controller {
    /// A router is known by the prefix that it gives as its speaker id, or else by its address if that is a
    /// prefix of the domain, or else by the identifiers in its reports.
    pub(crate) fn session_up(
        &mut self,
        address: SocketAddr,
        capabilities: Capabilities,
        extensions: Extensions,
        local: IpAddr,
    ) {
        let prefix = self.prefix_at_open(address, &capabilities);
        self.peers.insert(address, Peer::new(capabilities, extensions, local));
        self.identify(address, prefix);
        self.greet(address);
    }

    pub(crate) fn prefix_at_open(&self, address: SocketAddr, capabilities: &Capabilities) -> Option<IpAddr> {
        let claimed = capabilities.speaker.as_deref().and_then(|speaker| speaker.parse().ok());
        let source = address.ip().to_canonical();
        claimed.or(self.network.domain.with_prefix(source).map(|_| source))
    }

    /// The newer session stands: the older is most likely what a restarted router left behind.
    pub(super) fn identify(&mut self, address: SocketAddr, prefix: Option<IpAddr>) {
        let is_nameless = |peer: &&mut Peer| peer.prefix.is_none() && peer.capabilities.bier_te;
        let Some((peer, prefix)) = self.peers.get_mut(&address).filter(is_nameless).zip(prefix) else {
            return;
        };
        peer.prefix = Some(prefix);
        let Extensions { tables: reports_topology, members: reports_members, .. } = peer.extensions;
        if let Some(&older) = self.addresses.get(&prefix) {
            tracing::warn!(router = %prefix, "a session from {address} replaces the one from {older}");
            self.close(older);
        }
        self.addresses.insert(prefix, address);
        self.joins.begin_session(prefix);
        if !reports_members {
            self.joins.take(prefix, Member::EndOfSync);
        }
        if !reports_topology {
            self.forget_view(prefix);
        }
        if self.network.domain.with_prefix(prefix).is_none() {
            tracing::warn!("the router at {address} has prefix {prefix}, which is not in the domain");
        }
    }

    pub(super) fn close(&mut self, address: SocketAddr) {
        self.session_down(address);
        self.actions.push(Action::Close(address));
    }

    pub(crate) fn session_down(&mut self, address: SocketAddr) {
        let root = self.router_at(address).unwrap_or_default().to_owned();
        let delegated = self.trees_from(&root).filter(|(_, managed)| managed.origin == Origin::Router);
        for id in Vec::from_iter(delegated.map(|(id, _)| id.clone())) {
            self.forget(&id);
        }
        if let Some(prefix) = self.peers.remove(&address).and_then(|peer| peer.prefix) {
            self.addresses.remove(&prefix);
            self.adoption.routers.remove(&prefix);
            self.joins.end_session(prefix);
            // A lost session is not a lost link, so a router of the domain keeps its last word.
            if self.network.domain.with_prefix(prefix).is_none() {
                self.forget_view(prefix);
                self.joins.forget(prefix);
            }
        }
    }

    pub(crate) fn receive(&mut self, address: SocketAddr, message: Message) {
        match message {
            Message::Request(request) => {
                let reply = self.answer(&request);
                self.actions.push(Action::Send(address, Message::Reply(reply)));
            }
            Message::Report(report) => return self.receive_report(address, &report, None),
            Message::Error(error) => self.take_error(address, &error),
            _ => {}
        }
        self.pump(address);
    }

    pub(crate) fn receive_report(
        &mut self,
        address: SocketAddr,
        report: &Change,
        association: Option<Association>,
    ) {
        self.take_report(address, report, association);
        self.pump(address);
    }

    /// A second has passed.
    pub(crate) fn tick(&mut self) {
        self.list_withheld();
        self.queues.tick();
        if self.has_heard_all() {
            self.queues.unpark_all();
        }
        if self.joins.has_freed() {
            self.offer_bandwidth(None);
        }
        self.joins.tick();
        let news = self.health.tick(&self.network.domain);
        self.heal(news);
        self.peers.values_mut().for_each(Peer::tick);
        Vec::from_iter(self.peers.keys().copied()).into_iter().for_each(|address| self.pump(address));
    }

    fn take_report(&mut self, address: SocketAddr, report: &Change, association: Option<Association>) {
        self.identify(address, report.lsp.identifiers.map(|identifiers| identifiers.prefix));
        let Some(peer) = self.peers.get_mut(&address) else { return };
        if report.lsp.plsp_id == 0 {
            if report.is_end_of_sync() && !std::mem::replace(&mut peer.is_synchronised, true) {
                self.review(address);
            }
            return;
        }
        let name = peer.take(report, association);
        // RFC 8231 §5.4. The rest of the report is still true.
        if report.lsp.flags & (LspFlags::DELEGATE | LspFlags::CREATED) == LspFlags::DELEGATE
            && peer.capabilities.stateful.is_some_and(|agreed| !agreed.contains(Stateful::UPDATE))
        {
            let error = PcepError::new(ErrorCode::NOT_DELEGATED, About::Session);
            let error = PcepError { plsp_id: Some(report.lsp.plsp_id), ..error };
            self.actions.push(Action::Send(address, Message::Error(error)));
        }
        if peer.lsps.bytes > self.policy.max_session_bytes {
            tracing::warn!("the router at {address} reports more than --max-session-state allows");
            let full = Notification { code: Notification::STATE_LIMIT, ..Notification::default() };
            self.actions.push(Action::Send(address, Message::Notification(full)));
            return self.close(address);
        } else if !peer.is_synchronised {
            return;
        }
        let asked = peer.answered(report.srp.id);
        if report.srp.id == 0 {
            peer.wake(&name);
        }
        let Some(root) = self.router_at(address) else { return };
        let id = TreeId { root: root.to_owned(), name };
        self.track(&id, asked.is_some());
        if let Some(asked) = asked {
            // Sending the same step again at once would go on for ever.
            let is_stuck = self.next_step(&id).as_ref() == Some(&asked.step);
            match report.lsp.error {
                Some(code) => self.note_refusal(
                    address,
                    asked,
                    format!("the router refused the update (LSP error {code})"),
                ),
                None if is_stuck => {
                    self.note_refusal(address, asked, "the router reports something else".into())
                }
                None => {}
            }
        }
        self.hand_back(address, &id.name);
        self.push(&id);
        self.follow_report(&id);
    }

    fn take_error(&mut self, address: SocketAddr, error: &PcepError) {
        let About::Srp(srp_id) = error.about else { return };
        if let Some(peer) = self.peers.get_mut(&address)
            && let Some(asked) = peer.answered(srp_id)
        {
            if matches!(error.code, ErrorCode::UNSUPPORTED_FLOW | ErrorCode::FLOW_CONFLICT) {
                peer.refused_flows.insert(asked.name.clone());
            }
            self.note_refusal(address, asked, format!("the router refused with error {}", error.code));
        }
    }

    fn note_refusal(&mut self, address: SocketAddr, asked: Asked, reason: String) {
        if let Some(peer) = self.peers.get_mut(&address) {
            peer.refused(asked, reason);
            self.counters.refusals += 1;
        }
    }

    /// After a reload, a session may be another router's, or some router's for the first time.
    pub(super) fn review_sessions(&mut self) {
        let is_orphaned = |(id, managed): &(&TreeId, &Managed)| {
            managed.origin == Origin::Router
                && self.peer_of(&id.root).is_none_or(|peer| peer.lsps.named(&id.name).is_none())
        };
        for id in Vec::from_iter(self.trees.iter().filter(is_orphaned).map(|(id, _)| id.clone())) {
            self.forget(&id);
        }
        self.adoption.routers.clear();
        let synchronised = self.peers.iter().filter(|(_, peer)| peer.is_synchronised);
        for address in Vec::from_iter(synchronised.map(|(&address, _)| address)) {
            self.review(address);
        }
    }

    /// Looks at all that a router has and all that it should have. The unwanted go first, to free their flows.
    pub(super) fn review(&mut self, address: SocketAddr) {
        self.inherit_joins(address);
        self.hand_all_back(address);
        let Some((root, peer)) = self.router_at(address).zip(self.peers.get(&address)) else { return };
        let awaited = peer.prefix.filter(|_| self.awaits(peer));
        let reported = peer.lsps.iter().map(|lsp| TreeId { root: root.to_owned(), name: lsp.name.clone() });
        let reported = reported.map(|lsp| self.protected_by(&lsp).unwrap_or(lsp));
        let wanted = self.trees_from(root).map(|(id, _)| id.clone());
        let mut ids = Vec::from_iter(reported.chain(wanted));
        ids.sort_by_cached_key(|id| (self.trees.contains_key(id), id.name.clone()));
        ids.dedup();
        self.adoption.routers.extend(awaited);
        for id in ids {
            self.track(&id, false);
            if self.trees.get(&id).is_some_and(|managed| managed.is_inherited) {
                self.queues.check(&id);
            }
            self.push(&id);
        }
    }

    /// Takes charge of a configured tree that its router delegates, and lets go when it no longer does.
    fn track(&mut self, id: &TreeId, is_answer: bool) {
        let managed = self.trees.get(id);
        if !self.gives_orders()
            || managed.is_some_and(|managed| is_answer || managed.origin != Origin::Router)
        {
            return;
        }
        let peer = self.peer_of(&id.root).filter(|peer| peer.capabilities.can_update_trees());
        let lsp = peer
            .and_then(|peer| peer.lsps.named(&id.name))
            .filter(|lsp| lsp.is_delegated() && !lsp.is_initiated());
        let table = self.network.domain.table;
        let lsp = lsp.filter(|lsp| lsp.tree.as_ref().is_none_or(|tree| tree.sub_domain == table.sub_domain));
        let request = lsp.and_then(|lsp| requests::of_lsp(&self.network.domain, &id.root, lsp));
        if request.as_ref() != managed.map(|managed| &managed.request) {
            self.forget(id);
            if let Some(request) = request {
                self.trees.insert(
                    id.clone(),
                    Managed { is_inherited: true, ..Managed::new(Origin::Router, request) },
                );
                self.queues.check(id);
            }
        }
    }

    pub(crate) fn router_at(&self, address: SocketAddr) -> Option<&str> {
        let domain = &self.network.domain;
        Some(domain.name(domain.with_prefix(self.peers.get(&address)?.prefix?)?))
    }

    pub(super) fn address_of(&self, router: &str) -> Option<SocketAddr> {
        let domain = &self.network.domain;
        self.addresses.get(&domain.routers[domain.named(router)?].prefix).copied()
    }

    pub(super) fn peer_of(&self, router: &str) -> Option<&Peer> {
        self.peers.get(&self.address_of(router)?)
    }
}
