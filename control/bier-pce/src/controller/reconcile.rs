//! What is sent to bring a router in line with the placements of its trees.

use std::net::SocketAddr;

use super::joins::flow_named;
use super::peer::Peer;
use super::requests::bytes_a_second;
use super::step::{Goal, Step};
use super::{Action, Controller, Managed, TreeId};
use crate::api::Origin;

impl Controller {
    /// Sends a tree's router whatever that tree now calls for. A standby notes nothing, since it looks at all
    /// trees when it takes over.
    pub(super) fn push(&mut self, id: &TreeId) {
        if self.gives_orders()
            && let Some(address) = self.address_of(&id.root)
            && let Some(peer) = self.peers.get_mut(&address)
        {
            peer.mark(&id.name);
            self.pump(address);
        }
    }

    pub(super) fn pump(&mut self, address: SocketAddr) {
        let Some(root) = self.router_at(address).filter(|_| self.gives_orders()).map(str::to_owned) else {
            return;
        };
        while let Some(name) = self.peers.get_mut(&address).and_then(Peer::next_dirty) {
            let lsp = TreeId { root: root.clone(), name };
            let id = self.protected_by(&lsp).unwrap_or(lsp);
            if !self.is_unplaced(&id) {
                self.ask(address, &id);
            }
        }
    }

    /// Sends at most one message. Of a pair, one LSP changes at a time, and the other after its report.
    fn ask(&mut self, address: SocketAddr, id: &TreeId) {
        let lsps = self.lsps_of(id);
        if lsps.len() > 1
            && self.peers.get(&address).is_some_and(|peer| lsps.iter().any(|it| peer.is_asked(&it.name)))
        {
            return;
        }
        for lsp in lsps {
            let step = self.next_step(&lsp).filter(|_| self.obstacle(id).is_none());
            let action = match self.peers.get_mut(&address).and_then(|peer| peer.ask(lsp.name, step)) {
                Some((message, Some(association))) => Action::SendAssociated(address, message, association),
                Some((message, None)) => Action::Send(address, message),
                None => continue,
            };
            return self.actions.push(action);
        }
    }

    /// For the LSP of this name.
    pub(super) fn next_step(&self, named: &TreeId) -> Option<Step> {
        let peer = self.peer_of(&named.root)?;
        let (lsp, protected) = (peer.lsps.named(&named.name), self.protected_by(named));
        let id = protected.as_ref().unwrap_or(named);
        let Some(Managed { origin, request, is_redundant, placement, .. }) = self.trees.get(id) else {
            let step = Step::toward(None, lsp.filter(|lsp| lsp.is_delegated() || !self.policy.leave_orphans));
            // An orphan is claimed even so, lest its router time it out while the store cannot be written.
            return step.filter(|step| !self.awaits(peer) || matches!(step, Step::Adopt(_)));
        };
        let domain = &self.network.domain;
        let prefix = |name: &String| domain.named(name).map(|router| domain.routers[router].prefix);
        let tree = if protected.is_some() { placement.protecting() } else { Some(&placement.tree) };
        let tree = tree.filter(|tree| !tree.bits.is_empty()).map(|tree| self.on_the_wire(&tree.bits));
        let reached =
            request.leaves.iter().filter(|leaf| placement.unreachable().binary_search(leaf).is_err());
        let leaves = match lsp {
            // A router's own tree keeps its leaves, and so does one that is down, since an LSP needs some.
            Some(lsp) if *origin == Origin::Router || tree.is_none() => lsp.leaves.clone(),
            _ => reached.filter_map(prefix).collect(),
        };
        let flows = match origin {
            Origin::Operator => self.intent.trees.get(&id.name)?.flows.clone(),
            Origin::Channel => flow_named(&id.name).into_iter().collect(),
            Origin::Router => lsp?.flows.values().copied().collect(),
        };
        let (objective, bandwidth) = (request.objective.into(), request.bandwidth.map(bytes_a_second));
        let association = match origin {
            Origin::Operator | Origin::Channel => {
                is_redundant.then(|| self.association(id, protected.is_some())).flatten()
            }
            Origin::Router => lsp?.association,
        };
        let goal = Goal { root: prefix(&id.root)?, tree, leaves, flows, objective, bandwidth, association };
        // A router takes an update whole or not at all, and a flow that it refuses must not hold up a route.
        let all_else = lsp.filter(|_| peer.refused_flows.contains(&named.name)).and_then(|lsp| {
            let flows = &goal.flows & &lsp.flows.values().copied().collect();
            Step::toward(Some(Goal { flows, ..goal.clone() }), Some(lsp))
        });
        all_else.or_else(|| Step::toward(Some(goal), lsp))
    }

    /// Why it is no use asking a router about one of the operator's trees, or about an unwanted one.
    pub(super) fn obstacle(&self, id: &TreeId) -> Option<String> {
        let (peer, managed) = (self.peer_of(&id.root)?, self.trees.get(id));
        let has_flows = || self.intent.trees.get(&id.name).is_some_and(|wish| !wish.flows.is_empty());
        let is_its_own = |id: &TreeId| peer.lsps.named(&id.name).is_some_and(|lsp| !lsp.is_initiated());
        let is_redundant = managed.is_some_and(|managed| managed.is_redundant);
        let obstacle = if managed.is_some_and(|managed| managed.origin == Origin::Router) {
            return None;
        } else if !peer.capabilities.can_initiate_trees() || !peer.capabilities.can_update_trees() {
            "the router does not let a PCE create and update BIER-TE trees"
        } else if managed.is_some() && !peer.capabilities.flowspec && has_flows() {
            "the router does not take flows by PCEP"
        } else if managed.is_some() && is_its_own(id) || is_redundant && is_its_own(&id.protecting()) {
            "the router has a tree of this name in its own configuration"
        } else if is_redundant && self.association(id, false).is_none() {
            "the router has as many redundant trees as there are association ids"
        } else {
            return self.lacks_redundancy([&id.root].into_iter().filter(|_| is_redundant));
        };
        Some(obstacle.into())
    }
}
