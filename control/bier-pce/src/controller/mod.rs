//! The stateful PCE, with no sockets, files or clock.
//!
//! The operator's [`Intent`] and the network give each tree a placement. Each router's reports are then
//! compared with the placements of its trees, and the difference is sent. A restart, a lost session and a
//! command are thus all the same case.

mod intent;
mod lsps;
mod network;
mod orders;
mod peer;
mod reconcile;
mod requests;
mod sessions;
mod step;
#[cfg(test)]
mod tests;
mod views;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, SocketAddr};

use pcep::Message;

pub(crate) use self::intent::{Edit, Intent};
use self::network::{Network, Placement};
pub(crate) use self::orders::Touched;
use self::peer::Peer;
use crate::api::Origin;
use crate::compute::Request;
use crate::domain::Domain;

#[derive(Clone, Copy)]
pub(crate) struct Policy {
    /// Let initiated trees that are not ours be, for another PCE to adopt.
    pub(crate) leave_orphans: bool,
    /// The most memory that one router's reports may take.
    pub(crate) max_session_bytes: usize,
}

/// For the owner to carry out.
#[derive(Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "nearly every action is a message")]
pub(crate) enum Action {
    Send(SocketAddr, Message),
    Close(SocketAddr),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub(crate) computations: u64,
    pub(crate) requests: u64,
    pub(crate) requests_without_path: u64,
    pub(crate) refusals: u64,
}

/// A tree's root and name. A name is unique on its router, and the operator's in the whole domain.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct TreeId {
    root: String,
    name: String,
}

struct Managed {
    origin: Origin,
    request: Request,
    placement: Placement,
    /// It may be running from before we knew it, and is to stay as its router reports it if that will do.
    is_inherited: bool,
    /// When it was last changed or computed.
    revision: u64,
}

pub(crate) struct Controller {
    policy: Policy,
    intent: Intent,
    network: Network,
    trees: BTreeMap<TreeId, Managed>,
    /// Trees that keep their route if it still does its job. They go first, and so keep their bandwidth.
    to_check: BTreeSet<TreeId>,
    to_compute: BTreeSet<TreeId>,
    peers: BTreeMap<SocketAddr, Peer>,
    addresses: HashMap<IpAddr, SocketAddr>,
    actions: Vec<Action>,
    revision: u64,
    counters: Counters,
}

impl Controller {
    pub(crate) fn new(domain: Domain, intent: Intent, policy: Policy) -> Self {
        let inherit = |(name, wish): (&String, &intent::Wish)| {
            let id = TreeId { root: wish.request.root.clone(), name: name.clone() };
            (id, Managed { is_inherited: true, ..Managed::new(Origin::Operator, wish.request.clone()) })
        };
        let trees: BTreeMap<_, _> = intent.trees.iter().map(inherit).collect();
        Self {
            policy,
            network: Network::new(domain, &intent),
            intent,
            to_check: trees.keys().cloned().collect(),
            to_compute: BTreeSet::new(),
            trees,
            peers: BTreeMap::new(),
            addresses: HashMap::new(),
            actions: Vec::new(),
            revision: 0,
            counters: Counters::default(),
        }
    }

    pub(crate) fn intent(&self) -> &Intent {
        &self.intent
    }

    pub(crate) fn counters(&self) -> Counters {
        self.counters
    }

    pub(crate) fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.to_check.is_empty() || !self.to_compute.is_empty()
    }

    /// Places one tree, so that the owner can serve its sessions between one and the next.
    pub(crate) fn work(&mut self) {
        if let Some(id) = self.to_check.pop_first() {
            self.check(&id);
            self.push(&id);
        } else if let Some(id) = self.to_compute.pop_first() {
            self.compute(&id);
            self.push(&id);
        }
    }

    fn is_unplaced(&self, id: &TreeId) -> bool {
        self.to_check.contains(id) || self.to_compute.contains(id)
    }

    fn check(&mut self, id: &TreeId) {
        let has_reported = self.peer_of(&id.root).is_some_and(|peer| peer.is_synchronised);
        let Some(managed) = self.trees.get_mut(id) else { return };
        let is_adoption = has_reported && std::mem::take(&mut managed.is_inherited);
        let (old, request) = (std::mem::take(&mut managed.placement), managed.request.clone());
        self.network.release(&old);
        let kept =
            if is_adoption { self.as_reported(id, &request) } else { self.network.keep(&request, old) };
        match kept.zip(self.trees.get_mut(id)) {
            Some((kept, managed)) => {
                self.network.reserve(&kept);
                managed.placement = kept;
                if is_adoption {
                    self.to_compute.remove(id);
                }
            }
            None => _ = self.to_compute.insert(id.clone()),
        }
    }

    /// The route that the router has, if it does the job. It has its bandwidth, whatever was booked since.
    fn as_reported(&self, id: &TreeId, request: &Request) -> Option<Placement> {
        let reported = self.peer_of(&id.root)?.lsps.named(&id.name)?.tree.as_ref()?;
        (*reported == self.on_the_wire(&reported.bits)).then_some(())?;
        let tree = self.network.serving(request, reported.bits.clone())?;
        let is_detour = request.compute(&self.network.domain).is_ok_and(|ideal| ideal.bits != tree.bits);
        Some(Placement::new(request, tree, is_detour))
    }

    fn compute(&mut self, id: &TreeId) {
        let Some(managed) = self.trees.get_mut(id) else { return };
        let placement = self.network.place(&managed.request, Some(&managed.placement));
        if let Some(shortfall) = &placement.shortfall {
            tracing::warn!(tree = id.name, "{shortfall}");
        }
        self.network.release(&managed.placement);
        self.network.reserve(&placement);
        (managed.placement, managed.revision) = (placement, self.revision);
        self.counters.computations += 1;
    }

    fn forget(&mut self, id: &TreeId) {
        if let Some(old) = self.trees.remove(id) {
            self.network.release(&old.placement);
        }
        self.to_check.remove(id);
        self.to_compute.remove(id);
    }

    fn trees_from<'a>(&'a self, root: &'a str) -> impl Iterator<Item = (&'a TreeId, &'a Managed)> {
        let first = TreeId { root: root.to_owned(), name: String::new() };
        self.trees.range(first..).take_while(move |(id, _)| id.root == root)
    }

    fn on_the_wire(&self, bits: &bier::BitSet) -> pcep::Tree {
        let table = self.network.domain.table;
        pcep::Tree { sub_domain: table.sub_domain, bsl: table.bsl, bits: bits.clone() }
    }
}

impl Managed {
    fn new(origin: Origin, request: Request) -> Self {
        Self { origin, request, placement: Placement::default(), is_inherited: false, revision: 0 }
    }
}
