//! A store that began empty takes in the trees that each router has when it first reports.
//!
//! The store notes whom it has heard. What such a router reports later and the intent lacks, the operator has
//! removed, so adopting never brings a tree back.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::Flow;
use bier_ops::printable;
use tracing::{info, warn};

use super::intent::{Edit, Wish, stand_in_name};
use super::joins::flow_named;
use super::lsps::Lsp;
use super::orders::{MAX_CHANNELS, MAX_TREES};
use super::pairs::SUFFIX;
use super::peer::Peer;
use super::{Controller, Managed, TreeId, requests};
use crate::channel::Channel;

#[derive(Default)]
pub(super) struct Adoption {
    /// The routers that have synchronised, and that the store has yet to hear.
    pub(super) routers: BTreeSet<IpAddr>,
    /// Whether a channel of the operator's may have taken the place of a stand-in.
    pub(super) doubts_stand_ins: bool,
}

impl Controller {
    pub(crate) fn has_adoption(&self) -> bool {
        !self.adoption.routers.is_empty() || self.adoption.doubts_stand_ins
    }

    /// What the owner is to store, in this order, and then give to [`adopt`](Self::adopt) before any other edit.
    pub(crate) fn prepare_adoption(&self) -> Vec<Edit> {
        let Some(&router) = self.adoption.routers.first() else {
            let superseded = self.intent.superseded_stand_ins();
            return superseded.map(|name| Edit::Channel { name, channel: None }).collect();
        };
        let address = self.addresses.get(&router);
        let session = address.and_then(|address| self.router_at(*address).zip(self.peers.get(address)));
        let mut edits = session.map(|(root, peer)| self.edits_from(root, peer)).unwrap_or_default();
        edits.push(Edit::Heard { router });
        edits
    }

    /// Unlike the operator's changes, these move no tree: each stays as its router reports it, if that will do.
    pub(crate) fn adopt(&mut self, edits: Vec<Edit>) {
        let (mut touched, mut taken, mut heard) = (self.begin_change(), Vec::new(), None);
        let count = edits.len();
        for edit in edits {
            match &edit {
                Edit::Tree { name, wish: Some(wish) } => {
                    let id = TreeId { root: wish.request.root.clone(), name: name.clone() };
                    self.queues.check(&id);
                    self.trees.insert(id, Managed { is_inherited: true, ..Managed::wished(wish) });
                    self.counters.adoptions += 1;
                }
                Edit::Channel { channel, .. } => self.counters.adoptions += u64::from(channel.is_some()),
                Edit::Heard { router } => heard = Some(*router),
                _ => {}
            }
            taken.extend(self.intent.apply_noting(edit).taken);
        }
        let Some(router) = heard else { return self.adoption.doubts_stand_ins = false };
        if count > 1 {
            info!(%router, trees = count - 1, "adopted the trees that a router had before this store began");
        }
        self.adoption.routers.remove(&router);
        let is_synchronised = |address: &_| self.peers.get(address).is_some_and(|peer| peer.is_synchronised);
        if let Some(address) = self.addresses.get(&router).copied().filter(is_synchronised) {
            self.review(address);
            self.follow_ranges(&taken, &mut touched);
        }
    }

    /// Whether a router's trees are unknown only because the store is new.
    pub(super) fn awaits(&self, peer: &Peer) -> bool {
        peer.prefix.is_some_and(|router| self.intent.awaits(router))
    }

    fn edits_from(&self, root: &str, peer: &Peer) -> Vec<Edit> {
        let (mut trees, mut channels) = (BTreeMap::new(), BTreeMap::new());
        for (name, lsp) in self.strays(root, peer) {
            let adopted = self.wish_of(root, lsp).and_then(|wish| match flow_named(name) {
                Some(flow) if self.intent.channel_of(flow).is_some() => Ok(()),
                Some(_) if self.intent.channels.len() + channels.len() >= MAX_CHANNELS => {
                    Err(format!("there are already {MAX_CHANNELS} channels, the limit"))
                }
                Some(flow) => Ok(_ = channels.insert(stand_in_name(flow), stand_in(flow, wish))),
                None if self.intent.trees.len() + trees.len() >= MAX_TREES => {
                    Err(format!("there are already {MAX_TREES} trees, the limit"))
                }
                None => self.free_name(name, &wish, peer).map(|name| trees.extend(name.zip(Some(wish)))),
            });
            if let Err(reason) = adopted {
                warn!(router = root, tree = %printable(name), "it cannot be adopted: {reason}");
            }
        }
        let trees = trees.into_iter().map(|(name, wish)| Edit::Tree { name, wish: Some(wish) });
        trees
            .chain(channels.into_iter().map(|(name, it)| Edit::Channel { name, channel: Some(it) }))
            .collect()
    }

    /// The trees that a PCE made on a router and that we do not know, each with one of its LSPs.
    fn strays<'a>(&self, root: &str, peer: &'a Peer) -> BTreeMap<&'a str, &'a Lsp> {
        let sub_domain = self.network.domain.table.sub_domain;
        let is_ours = |lsp: &&Lsp| {
            lsp.is_initiated()
                && (lsp.is_delegated() || !self.policy.leave_orphans)
                && lsp.tree.as_ref().is_none_or(|tree| tree.sub_domain == sub_domain)
        };
        let named = |lsp: &'a Lsp| match lsp.association.filter(|place| place.is_protecting) {
            Some(place) if peer.lsps.has_place(place.partner()) => None,
            Some(_) => Some((lsp.name.strip_suffix(SUFFIX).unwrap_or(&lsp.name), lsp)),
            None => Some((lsp.name.as_str(), lsp)),
        };
        let is_stray = |(name, _): &(&str, _)| {
            let id = TreeId { root: root.into(), name: (*name).into() };
            !self.trees.contains_key(&id) && self.protected_by(&id).is_none()
        };
        peer.lsps.iter().filter(is_ours).filter_map(named).filter(is_stray).collect()
    }

    /// A flow that the operator has since put into another tree stays there.
    fn wish_of(&self, root: &str, lsp: &Lsp) -> Result<Wish, String> {
        let request = requests::of_stray(&self.network.domain, root, lsp).ok_or("it has no leaves")?;
        let flows = lsp.flows.values().copied().filter(|flow| self.intent.carrier(root, *flow).is_none());
        Ok(Wish { request, flows: flows.collect(), redundant: lsp.association.is_some() })
    }

    /// A tree whose name is another root's is made again as `NAME@ROOT`. None if that is stored already.
    fn free_name(&self, name: &str, wish: &Wish, peer: &Peer) -> Result<Option<String>, String> {
        let (root, is_taken) = (&wish.request.root, self.intent.trees.contains_key(name));
        let name = if is_taken { format!("{name}@{root}") } else { name.into() };
        if self.intent.trees.get(&name).is_some_and(|stored| stored.request.root == *root) {
            return Ok(None);
        } else if is_taken && peer.lsps.named(&name).is_some() {
            return Err(format!("its name is taken, and so is {name:?}"));
        }
        self.check_names(&name, root, wish.redundant)?;
        if is_taken {
            warn!(router = root, "another root's tree has its name, so a tree is made again as {name:?}");
        }
        Ok(Some(name))
    }
}

/// What the lost channel allowed is not known, so this allows only what it is seen to have allowed.
fn stand_in(flow: Flow, Wish { request, redundant, .. }: Wish) -> Channel {
    let (roots, leaves, bandwidth) = (vec![request.root], request.leaves, request.bandwidth);
    Channel { roots, leaves, bandwidth, redundant, ..Channel::of_flow(flow) }
}
