//! A PCE among several. A standby keeps its sessions, and so knows all but the intent, and orders nothing.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use pcep::Stateful;
use pcep::topology::Report;

use super::peer::Peer;
use super::{Action, Controller, Intent};
use crate::domain::Domain;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// It takes part in no election.
    Alone,
    /// In this term.
    Leader(u64),
    Standby,
}

impl Controller {
    pub(crate) fn role(&self) -> Role {
        self.role
    }

    pub(super) fn gives_orders(&self) -> bool {
        self.role != Role::Standby
    }

    /// Takes over as after a restart: each tree stays as its router reports it, if that will do.
    pub(crate) fn lead(&mut self, term: u64, domain: Domain, intent: Intent) {
        let is_known = self.gives_orders()
            && intent == self.intent
            && domain.to_string() == self.network.domain.to_string();
        self.announce(Role::Leader(term));
        // A router offers no tree again to a PCE that has declined it in this session.
        let declined = self.peers.iter().filter(|(_, peer)| peer.has_declined);
        Vec::from_iter(declined.map(|(address, _)| *address))
            .into_iter()
            .for_each(|address| self.close(address));
        if !is_known {
            self.inherit(intent);
            self.reload(domain);
        }
    }

    pub(crate) fn stand_by(&mut self) {
        self.announce(Role::Standby);
        self.inherit(Intent::default());
        Vec::from_iter(self.peers.keys().copied())
            .into_iter()
            .for_each(|address| self.hand_all_back(address));
    }

    fn announce(&mut self, role: Role) {
        if std::mem::replace(&mut self.role, role) != role {
            let term = if let Role::Leader(term) = role { term } else { 0 };
            self.actions
                .extend(self.peers.keys().map(|address| Action::Report(*address, Report::Term(term))));
            self.peers.values_mut().for_each(|peer| peer.knows_withheld = false);
        }
    }

    /// The first word on a new session.
    pub(super) fn greet(&mut self, address: SocketAddr) {
        if let Role::Leader(term) = self.role {
            self.actions.push(Action::Report(address, Report::Term(term)));
        }
    }

    /// A router that knows no terms leaves its trees with a standby until that returns them (RFC 8231 §5.7.3).
    /// Closing the session would not do, as each new one starts the router's redelegation timer again.
    fn must_hand_back(&self, peer: &Peer) -> bool {
        !self.gives_orders() && !peer.extensions.terms && peer.is_synchronised
    }

    pub(super) fn hand_all_back(&mut self, address: SocketAddr) {
        let Some(peer) = self.peers.get(&address).filter(|peer| self.must_hand_back(peer)) else { return };
        let names = BTreeSet::from_iter(peer.lsps.iter().map(|lsp| lsp.name.clone()));
        names.iter().for_each(|name| self.hand_back(address, name));
    }

    pub(super) fn hand_back(&mut self, address: SocketAddr, name: &str) {
        let is_due = self.peers.get(&address).is_some_and(|peer| self.must_hand_back(peer));
        let Some(peer) = self.peers.get_mut(&address).filter(|_| is_due) else { return };
        let can_return = peer.capabilities.stateful.is_some_and(|agreed| agreed.contains(Stateful::UPDATE));
        match peer.hand_back(name) {
            Some(message) if can_return => self.actions.push(Action::Send(address, message)),
            Some(_) => self.close(address),
            None => {}
        }
    }

    /// A router has passed on the highest term that it knows.
    pub(super) fn hear_term(&mut self, heard: u64) {
        if matches!(self.role, Role::Leader(own) if own < heard) {
            tracing::warn!("a router knows of term {heard}, so this PCE stands by");
            self.stand_by();
        }
    }
}
