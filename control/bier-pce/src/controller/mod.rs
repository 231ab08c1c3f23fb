//! The stateful PCE, with no sockets, files or clock.
//!
//! The operator's [`Intent`] and the network, with what the routers report of its links, give each tree a
//! placement. Each router's LSPs are then compared with the placements of its trees, and the difference is
//! sent. A restart, a lost session, a failure and a command are thus all the same case.

mod adoption;
mod healing;
mod health;
mod intent;
mod joins;
mod lsps;
mod matcher;
mod network;
mod orders;
mod pairs;
mod peer;
mod placement;
mod queues;
mod reconcile;
mod requests;
mod role;
mod sessions;
mod step;
#[cfg(test)]
mod tests;
mod verdict;
mod views;

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};

use pcep::topology::{Report, ReverseBits};
use pcep::{Association, Message};

use self::adoption::Adoption;
use self::health::Health;
pub(crate) use self::intent::{Edit, Intent};
use self::joins::Joins;
use self::network::Network;
pub(crate) use self::orders::Touched;
use self::peer::Peer;
use self::placement::Placement;
use self::queues::{Job, Queues};
pub(crate) use self::role::Role;
use crate::api::Origin;
use crate::compute::{Objective, Request};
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
pub(crate) enum Action {
    Send(SocketAddr, Message),
    /// An order that puts its LSP in a group, or takes it out.
    SendAssociated(SocketAddr, Message, Association),
    Report(SocketAddr, Report),
    Close(SocketAddr),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub(crate) computations: u64,
    pub(crate) requests: u64,
    pub(crate) requests_without_path: u64,
    pub(crate) refusals: u64,
    /// Trees found on a link that had stopped working.
    pub(crate) repairs: u64,
    /// Trees that a new store took from the routers.
    pub(crate) adoptions: u64,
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
    is_redundant: bool,
    placement: Placement,
    /// It may be running from before we knew it, and is to stay as its router reports it if that will do.
    is_inherited: bool,
    /// When it was last changed or computed.
    revision: u64,
}

pub(crate) struct Controller {
    policy: Policy,
    role: Role,
    intent: Intent,
    network: Network,
    trees: BTreeMap<TreeId, Managed>,
    queues: Queues,
    health: Health,
    joins: Joins,
    adoption: Adoption,
    peers: BTreeMap<SocketAddr, Peer>,
    addresses: HashMap<IpAddr, SocketAddr>,
    actions: Vec<Action>,
    revision: u64,
    counters: Counters,
}

impl Controller {
    pub(crate) fn new(domain: Domain, intent: Intent, policy: Policy) -> Self {
        let mut controller = Self {
            policy,
            role: Role::Alone,
            network: Network::new(domain, &intent),
            intent: Intent::default(),
            queues: Queues::default(),
            health: Health::default(),
            joins: Joins::default(),
            adoption: Adoption::default(),
            trees: BTreeMap::new(),
            peers: BTreeMap::new(),
            addresses: HashMap::new(),
            actions: Vec::new(),
            revision: 0,
            counters: Counters::default(),
        };
        controller.inherit(intent);
        controller
    }

    /// Lets go of all trees, and takes those of an intent that may be running already.
    fn inherit(&mut self, intent: Intent) {
        Vec::from_iter(self.trees.keys().cloned()).iter().for_each(|id| self.forget(id));
        self.joins.let_go();
        for (name, wish) in &intent.trees {
            let id = TreeId { root: wish.request.root.clone(), name: name.clone() };
            self.queues.check(&id);
            self.trees.insert(id, Managed { is_inherited: true, ..Managed::wished(wish) });
        }
        self.adoption = Adoption { doubts_stand_ins: intent.has_stand_ins(), ..Adoption::default() };
        self.intent = intent;
    }

    pub(crate) fn domain(&self) -> &Domain {
        &self.network.domain
    }

    pub(crate) fn intent(&self) -> &Intent {
        &self.intent
    }

    /// What a router needs to know of the domain for the replies to its pings.
    pub(crate) fn reverse_bits(&self) -> Vec<Report> {
        let domain = &self.network.domain;
        ReverseBits::reports(domain.table.sub_domain, domain.table.bsl, &domain.reverse_bits())
    }

    pub(crate) fn counters(&self) -> Counters {
        self.counters
    }

    pub(crate) fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    pub(crate) fn has_work(&self) -> bool {
        self.queues.has_work() || self.joins.has_work()
    }

    /// Places one tree, so that the owner can serve its sessions between one and the next.
    pub(crate) fn work(&mut self) {
        let Some((id, job)) = self.queues.next() else { return self.work_on_joins() };
        match job {
            Job::Check => self.check(&id),
            Job::Rush => self.compute(&id, Some(Objective::Spt)),
            Job::Compute => self.compute(&id, None),
        }
        self.push(&id);
    }

    fn is_unplaced(&self, id: &TreeId) -> bool {
        self.queues.holds(id)
    }

    fn check(&mut self, id: &TreeId) {
        let has_reported = self.peer_of(&id.root).is_some_and(|peer| peer.is_synchronised);
        let Some(managed) = self.trees.get_mut(id) else { return };
        let is_adoption = has_reported && std::mem::take(&mut managed.is_inherited);
        let (old, request) = (std::mem::take(&mut managed.placement), managed.request.clone());
        self.network.release(&request, old.hops());
        let kept =
            if is_adoption { self.as_reported(id, &request) } else { self.network.keep(&request, old) };
        match kept.zip(self.trees.get_mut(id)) {
            Some((kept, managed)) => {
                self.network.reserve(&request, kept.hops());
                if is_adoption {
                    self.queues.placed(id);
                }
                if is_adoption && kept.is_detour {
                    self.queues.park(id);
                }
                managed.placement = kept;
            }
            None => self.queues.compute(id),
        }
    }

    /// The route that the router has, if it does the job.
    fn as_reported(&self, id: &TreeId, request: &Request) -> Option<Placement> {
        let bits = |id: &TreeId| {
            let reported = self.peer_of(&id.root)?.lsps.named(&id.name)?.tree.as_ref()?;
            (*reported == self.on_the_wire(&reported.bits)).then(|| reported.bits.clone())
        };
        let protecting = if self.is_redundant(id) { Some(bits(&id.protecting())?) } else { None };
        self.network.adopt(request, bits(id)?, protecting)
    }

    /// With a `stopgap` other than its objective, the tree is computed again later.
    fn compute(&mut self, id: &TreeId, stopgap: Option<Objective>) {
        let Some(managed) = self.trees.get_mut(id) else { return };
        let Managed { request, is_redundant, placement: old, .. } = &*managed;
        let stopgap = stopgap
            .filter(|it| *it != request.objective)
            .map(|objective| Request { objective, ..request.clone() });
        let mut placement = self.network.place(stopgap.as_ref().unwrap_or(request), *is_redundant, Some(old));
        if let Some(shortfall) = &placement.shortfall {
            tracing::warn!(tree = id.name, "{shortfall}");
        } else if let Some(reason) = placement.why_unprotected() {
            tracing::warn!(tree = id.name, "it runs on one tree: {reason}");
        }
        self.network.release(request, old.hops());
        self.network.reserve(request, placement.hops());
        self.queues.placed(id);
        if stopgap.is_some() {
            placement.is_detour = true;
            self.queues.put_off(id);
        }
        (managed.placement, managed.revision) = (placement, self.revision);
        if managed.lacks_bandwidth() {
            match managed.origin {
                Origin::Channel => self.joins.want_bandwidth(id),
                Origin::Operator | Origin::Router => self.queues.want_bandwidth(id),
            }
        }
        self.counters.computations += 1;
    }

    fn forget(&mut self, id: &TreeId) {
        if let Some(old) = self.trees.remove(id) {
            self.network.release(&old.request, old.placement.hops());
        }
        self.queues.forget(id);
    }

    /// Forgets a tree and has its router remove it. Returns its LSPs, of which the first has its name.
    fn withdraw(&mut self, id: &TreeId) -> Vec<TreeId> {
        let mut lsps = self.lsps_of(id);
        lsps.sort();
        self.forget(id);
        lsps.iter().rev().for_each(|lsp| self.push(lsp));
        lsps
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
        Self {
            origin,
            request,
            is_redundant: false,
            placement: Placement::default(),
            is_inherited: false,
            revision: 0,
        }
    }

    fn lacks_bandwidth(&self) -> bool {
        self.request.bandwidth.is_some()
            && (self.placement.shortfall.is_some() || self.placement.why_unprotected().is_some())
    }

    fn wished(wish: &intent::Wish) -> Self {
        Self { is_redundant: wish.redundant, ..Self::new(Origin::Operator, wish.request.clone()) }
    }
}
