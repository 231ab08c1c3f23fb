//! What the operator is shown.

use std::collections::HashMap;
use std::net::SocketAddr;

use super::joins::flow_named;
use super::placement::Placement;
use super::{Controller, Managed, Touched, TreeId};
use crate::api::{
    LinkRow, Origin, Outcome, RouterRow, Service, SessionRow, SessionState, TreeRow, TreeState,
};
use crate::compute::{Access, Request, Shared};
use crate::svg::Picture;

impl Controller {
    /// Where a tree stands with its router, or None once the router has it as it should be.
    pub(super) fn hold_up(&self, id: &TreeId) -> Option<(TreeState, String)> {
        let pending = |why: &str| Some((TreeState::Pending, format!("{} {why}", id.root)));
        if self.is_unplaced(id) {
            return Some((TreeState::Pending, "the tree is being computed".into()));
        }
        self.network.domain.named(&id.root)?;
        let peer = match self.peer_of(&id.root) {
            None => return pending("has no session"),
            Some(peer) if !peer.is_synchronised => return pending("is synchronising"),
            Some(peer) => peer,
        };
        let of_lsp = |lsp: &TreeId| {
            let step = self.next_step(lsp);
            let refusal = step.as_ref().and_then(|step| {
                self.obstacle(id).or_else(|| peer.refusal(&lsp.name, step).map(str::to_owned))
            });
            let is_down = || peer.lsps.named(&lsp.name).is_some_and(|lsp| lsp.tree.is_some() && !lsp.is_up);
            match refusal {
                Some(reason) => Some((TreeState::Refused, reason)),
                None if step.is_some() || peer.is_asked(&lsp.name) => pending("has not reported the change"),
                None if self.trees.contains_key(id) && is_down() => pending("does not report the tree as up"),
                None => None,
            }
        };
        let protecting = self.is_redundant(id).then(|| id.protecting());
        [id].into_iter()
            .chain(&protecting)
            .filter_map(of_lsp)
            .min_by_key(|(state, _)| *state != TreeState::Pending)
    }

    pub(super) fn state(
        &self,
        id: &TreeId,
        Managed { request, is_redundant, placement, .. }: &Managed,
    ) -> (TreeState, Option<String>) {
        match (self.hold_up(id), &placement.shortfall) {
            (Some((state, why)), _) => (state, Some(why)),
            (None, Some(shortfall)) if placement.tree.bits.is_empty() => {
                (TreeState::NoPath, Some(shortfall.reason.clone()))
            }
            (None, Some(shortfall)) => (TreeState::Partial, Some(shortfall.reason.clone())),
            (None, None) => match self.lacks_redundancy(request.leaves.iter().filter(|_| *is_redundant)) {
                Some(reason) => (TreeState::Partial, Some(reason)),
                None => (TreeState::Up, self.weakness(request, placement)),
            },
        }
    }

    /// What a tree that is up lacks.
    fn weakness(&self, request: &Request, placement: &Placement) -> Option<String> {
        let uses = |access| placement.hops().find(|&hop| self.network.service(request, hop) == access);
        if let Some(hop) = uses(Access::Failed) {
            let [from, to] = [hop.from, hop.to].map(|end| self.network.domain.name(end));
            Some(format!("it uses the failed link {from} to {to}"))
        } else if let Some(reason) = placement.why_unprotected() {
            Some(format!("it runs on one tree: {reason}"))
        } else {
            uses(Access::LastResort).map(|_| "it uses what is drained, having no other way".into())
        }
    }

    fn tree_row(&self, (id, managed): (&TreeId, &Managed)) -> TreeRow {
        let (state, detail) = self.state(id, managed);
        let reported = self.peer_of(&id.root).and_then(|peer| peer.lsps.named(&id.name));
        let flows = match managed.origin {
            Origin::Operator => {
                self.intent.trees.get(&id.name).map(|wish| wish.flows.iter().copied().collect())
            }
            Origin::Channel => flow_named(&id.name).map(|flow| vec![flow]),
            Origin::Router => reported.map(|lsp| lsp.flows.values().copied().collect()),
        };
        let (domain, placement) = (&self.network.domain, &managed.placement);
        TreeRow {
            name: id.name.clone(),
            origin: managed.origin,
            state,
            detail,
            request: managed.request.clone(),
            unreachable: placement.unreachable().to_vec(),
            flows: flows.unwrap_or_default(),
            tree: placement.tree.clone().named(domain),
            redundant: managed.is_redundant,
            protecting: placement.protecting().map(|tree| tree.clone().named(domain)),
            shared: placement.protecting().map(|tree| Shared::by(domain, [&placement.tree, tree])),
        }
    }

    /// The tree, if it was changed or is about to be.
    fn moved<'a>(&'a self, id: &'a TreeId, touched: &Touched) -> Option<(&'a TreeId, &'a Managed)> {
        self.trees
            .get_key_value(id)
            .filter(|(_, managed)| managed.revision >= touched.revision || self.is_unplaced(id))
    }

    /// Whether every router concerned has reported a change, or refused it.
    pub(crate) fn has_settled(&self, touched: &mut Touched) -> bool {
        let is_pending = |id| matches!(self.hold_up(id), Some((TreeState::Pending, _)));
        let waiting = &touched.trees[touched.settled..];
        let settled =
            waiting.iter().take_while(|id| self.moved(id, touched).is_none() || !is_pending(id)).count();
        let is_done =
            settled == waiting.len() && !touched.removed.iter().chain(&touched.withdrawn).any(is_pending);
        touched.settled += settled;
        is_done
    }

    pub(crate) fn outcome(&self, touched: &Touched) -> Outcome {
        let trees = Vec::from_iter(
            touched.trees.iter().filter_map(|id| self.moved(id, touched)).map(|t| self.tree_row(t)),
        );
        let removal = touched
            .removed
            .iter()
            .chain(&touched.withdrawn)
            .find_map(|id| self.hold_up(id))
            .map(|(_, why)| why);
        let waiting =
            trees.iter().find(|row| row.state == TreeState::Pending).and_then(|row| row.detail.clone());
        Outcome {
            removed: touched
                .removed
                .iter()
                .take(1)
                .chain(&touched.withdrawn)
                .map(|id| id.name.clone())
                .collect(),
            pending: removal.or(waiting),
            trees,
        }
    }

    pub(crate) fn trees(&self) -> Vec<TreeRow> {
        self.trees.iter().map(|tree| self.tree_row(tree)).collect()
    }

    pub(crate) fn tree_states(&self) -> Vec<TreeState> {
        self.trees.iter().map(|(id, managed)| self.state(id, managed).0).collect()
    }

    /// `traffic` gives what the owner has counted on a session.
    pub(crate) fn sessions(&self, traffic: impl Fn(SocketAddr) -> pcep::Counters) -> Vec<SessionRow> {
        let rows = self.peers.iter().map(|(&address, peer)| SessionRow {
            router: self.router_at(address).map(str::to_owned),
            address,
            state: if peer.is_synchronised { SessionState::Up } else { SessionState::Synchronising },
            bier_te: peer.capabilities.bier_te,
            topology: peer.extensions.tables,
            path_protection: peer.extensions.path_protection,
            lsps: peer.lsps.iter().len(),
            delegated: peer.lsps.iter().filter(|lsp| lsp.is_delegated()).count(),
            seconds: peer.seconds,
            messages_received: traffic(address).received,
            messages_sent: traffic(address).sent,
        });
        let mut rows = Vec::from_iter(rows);
        rows.sort_by(|a, b| a.router.cmp(&b.router));
        rows
    }

    pub(crate) fn links(&self) -> Vec<LinkRow> {
        let domain = &self.network.domain;
        let mut trees = vec![0; domain.links.len()];
        self.trees.values().flat_map(|managed| managed.placement.hops()).for_each(|hop| trees[hop.link] += 1);
        let mut between = HashMap::new();
        let rows = domain.links.iter().zip(trees).enumerate().map(|(number, (link, trees))| {
            let [a, b] = link.ends;
            LinkRow {
                ends: link.ends.map(|end| domain.name(end).to_owned()),
                parallel: *between.entry((a.min(b), a.max(b))).and_modify(|count| *count += 1).or_insert(1),
                state: self.network.link_state(number),
                reported: Some(self.health.state(domain, number)),
                detail: self.health.detail(domain, number),
                failures: self.health.failures(domain, number),
                bits: link.bits,
                metric: link.metric,
                trees,
                bandwidth: link.bandwidth.map(|bandwidth| bandwidth.0),
                reserved: link.hops(number).map(|hop| self.network.reserved(hop)),
            }
        });
        rows.collect()
    }

    pub(crate) fn routers(&self) -> Vec<RouterRow> {
        let rows = self.network.domain.routers.iter().map(|router| RouterRow {
            name: router.name.clone(),
            prefix: router.prefix,
            bfr_id: router.bfr_id,
            decap: router.decap,
            state: if self.intent.drained_routers.contains(&router.name) {
                Service::Drained
            } else {
                Service::Up
            },
            session: self.address_of(&router.name),
        });
        rows.collect()
    }

    /// The operator's tree of this name, or else the first that a router has delegated.
    pub(crate) fn draw(&self, name: &str) -> Result<String, String> {
        let named = self.trees.iter().filter(|(id, _)| id.name == name);
        let (id, managed) = named
            .min_by_key(|(_, managed)| managed.origin == Origin::Router)
            .ok_or(format!("there is no tree {name:?}"))?;
        let (domain, title) = (&self.network.domain, format!("Tree {name} from {}", id.root));
        Ok(Picture::new(
            domain,
            domain.find(&id.root)?,
            &managed.placement.tree.clone().named(domain),
            &title,
        )
        .to_string())
    }
}
