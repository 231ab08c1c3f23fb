//! Trees that follow their hosts: one for each (S,G) of a channel that has a sender and a listener.
//!
//! The routers' reports go into `members`, and make flows due. For each of those, `decision` says where it enters
//! and who delivers, and `follow` makes that a tree like any other. `duties` keeps a LAN's other routers from
//! delivering too. Nothing of it is stored.

mod decision;
mod duties;
mod follow;
mod held;
mod lans;
mod members;
mod places;
mod views;

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use bier::Flow;
use ipnet::IpNet;
use pcep::topology::{Member, Party};

use self::duties::Duties;
use self::held::Held;
use self::lans::Lans;
use self::members::{Key, Members, Site, key, of_groups};
use self::places::Places;
use super::pairs::SUFFIX;
use super::{Controller, Managed, Peer, TreeId};

const MAX_TREES: usize = 100_000;
/// How long a new PCE waits to hear from all routers.
const SECONDS_TO_SETTLE: u64 = 60;
/// How long a router without a session stays a leaf: the Group Membership Interval (RFC 3376 §8.4).
const SECONDS_TO_EXPIRE: u64 = 260;

#[derive(Default)]
pub(super) struct Joins {
    members: Members,
    lans: Lans,
    /// Whether `lans` may be out of date.
    is_stale: bool,
    served: BTreeMap<Key, Served>,
    /// Of the flows that are wanted on a shared LAN, the operator's too.
    duties: BTreeMap<Key, Duties>,
    /// The flows whose new forwarder waits until both trees of their pair have left the old one.
    handovers: BTreeSet<Flow>,
    held: Held,
    due: Due,
    /// The flows that wait for bandwidth or for room among the trees, and whether any has been freed.
    waiting: BTreeSet<Flow>,
    has_freed: bool,
    places: Places,
    seconds: u64,
}

/// A flow that has a tree.
struct Served {
    tree: TreeId,
    root: Site,
}

/// Flows, not events, so that it is bounded and each is decided by the latest state. The oldest goes first.
#[derive(Default)]
struct Due {
    order: VecDeque<Flow>,
    all: HashSet<Flow>,
}

impl Due {
    fn add(&mut self, flows: impl IntoIterator<Item = Flow>) {
        self.order.extend(flows.into_iter().filter(|flow| self.all.insert(*flow)));
    }

    fn next(&mut self) -> Option<Flow> {
        self.order.pop_front().inspect(|flow| _ = self.all.remove(flow))
    }
}

impl Joins {
    pub(super) fn has_work(&self) -> bool {
        !self.due.order.is_empty() || self.is_stale && !self.members.is_empty()
    }

    /// Ports, links or sessions have changed.
    pub(super) fn doubt_lans(&mut self) {
        self.is_stale = true;
    }

    pub(super) fn reconsider_all(&mut self) {
        self.due.add(self.members.senders.keys().chain(self.served.keys()).map(|(_, flow)| *flow));
        for any in [IpAddr::V4(Ipv4Addr::UNSPECIFIED), IpAddr::V6(Ipv6Addr::UNSPECIFIED)] {
            self.reconsider_shared(IpNet::new_assert(any, 0));
        }
        self.is_stale = true;
    }

    /// What is wanted of these groups on shared LANs. No sender is seen where the operator has a tree.
    fn reconsider_shared(&mut self, groups: IpNet) {
        let wanted = of_groups(&self.members.listeners, groups).take_while(|_| self.lans.has_shared());
        let shared = wanted.filter(|(_, sites)| sites.iter().any(|site| self.lans.is_shared(*site)));
        self.due.add(shared.map(|(flow, _)| flow));
        self.due.add(of_groups(&self.duties, groups).map(|(flow, _)| flow));
    }

    /// Notes the tree that a flow has now, or any limit of sources that it waits at. Returns the tree that it had.
    fn serve(&mut self, flow: Flow, new: Option<Served>, limit: Option<u16>) -> Option<Served> {
        let old = self.served.remove(&key(flow));
        self.due.add(self.places.note(flow, [old.is_some(), new.is_some()], limit));
        self.served.extend(new.map(|new| (key(flow), new)));
        old
    }

    /// A tree has been moved, and more bandwidth might serve it better.
    pub(super) fn want_bandwidth(&mut self, tree: &TreeId) {
        self.waiting.extend(flow_named(&tree.name));
    }

    /// Bandwidth, or a place among the trees, has been given back.
    pub(super) fn note_room(&mut self) {
        self.has_freed = true;
    }

    /// Since the last tick.
    pub(super) fn has_freed(&self) -> bool {
        self.has_freed
    }

    /// Forgets the trees, and keeps what the routers have said.
    pub(super) fn let_go(&mut self) {
        (self.served, self.duties, self.handovers, self.held) = Default::default();
        (self.waiting, self.places) = Default::default();
    }

    pub(super) fn begin_session(&mut self, router: IpAddr) {
        self.members.begin_session(router);
        self.is_stale = true;
    }

    pub(super) fn end_session(&mut self, router: IpAddr) {
        self.members.end_session(router, self.seconds);
        self.is_stale = true;
    }

    pub(super) fn forget(&mut self, router: IpAddr) {
        let gone = self.members.forget(router);
        self.note(gone);
    }

    pub(super) fn take(&mut self, router: IpAddr, member: Member) {
        let news = self.members.take(router, member);
        self.note(news);
        if member == Member::EndOfSync {
            self.is_stale = true;
            self.due.add(self.held.release(router));
        }
    }

    fn note(&mut self, news: Vec<Party>) {
        for party in news {
            match party {
                Party::Listener(flow) => {
                    self.due
                        .add(self.members.sent_within(flow).chain(self.lans.has_shared().then_some(flow)));
                }
                Party::Sender(flow) => self.due.add([flow]),
                _ => self.is_stale = true,
            }
        }
    }

    /// A second has passed.
    pub(super) fn tick(&mut self) {
        (self.seconds, self.is_stale) = (self.seconds + 1, true);
        let lost = self.members.lost().filter(|(_, since)| since + SECONDS_TO_EXPIRE <= self.seconds);
        Vec::from_iter(lost).into_iter().for_each(|(router, _)| self.forget(router));
        self.due.add(self.held.expire(self.seconds).into_iter().chain(self.handovers.iter().copied()));
        if std::mem::take(&mut self.has_freed) {
            self.due.add(self.waiting.iter().copied());
        }
    }
}

impl Controller {
    pub(super) fn receive_members(&mut self, address: SocketAddr, members: Vec<Member>) {
        if let Some(router) = self.peers.get(&address).and_then(|peer| peer.prefix) {
            members.into_iter().for_each(|member| self.joins.take(router, member));
        }
    }

    /// A router has reported an LSP, which a new forwarder or a new root may be waiting for.
    pub(super) fn follow_report(&mut self, lsp: &TreeId) {
        let name = lsp.name.strip_suffix(SUFFIX).unwrap_or(&lsp.name);
        let Some(flow) = flow_named(name) else { return };
        self.joins.due.add(self.joins.handovers.get(&flow).copied());
        if !self.is_running(&TreeId { root: lsp.root.clone(), name: name.into() }) {
            self.queues.vacate(&lsp.root, name);
        }
    }

    fn served_tree(&self, flow: Flow) -> Option<(&TreeId, &Managed)> {
        self.trees.get_key_value(&self.joins.served.get(&key(flow))?.tree)
    }

    fn is_running(&self, id: &TreeId) -> bool {
        let has = |peer: &Peer, id: &TreeId| peer.lsps.named(&id.name).is_some();
        self.peer_of(&id.root).is_some_and(|peer| has(peer, id) || has(peer, &id.protecting()))
    }

    /// Decides on one flow.
    pub(super) fn work_on_joins(&mut self) {
        self.refresh_lans();
        if let Some(flow) = self.joins.due.next().filter(|_| self.gives_orders()) {
            self.follow(flow);
        }
    }

    fn refresh_lans(&mut self) {
        if std::mem::take(&mut self.joins.is_stale) {
            let lans = Lans::of(self);
            if std::mem::replace(&mut self.joins.lans, lans) != self.joins.lans {
                self.joins.reconsider_all();
                self.joins.is_stale = false;
            }
        }
    }

    /// Whether no router that has yet to report need be waited for.
    pub(super) fn has_heard_all(&self) -> bool {
        self.joins.seconds >= SECONDS_TO_SETTLE
            || self.network.domain.routers.iter().all(|router| self.joins.members.has_spoken(router.prefix))
    }
}

pub(super) fn tree_name(flow: Flow) -> String {
    format!("auto/{},{}", flow.source().unwrap_or(flow.group()), flow.group())
}

/// The flow whose tree has this name.
pub(super) fn flow_named(name: &str) -> Option<Flow> {
    let (source, group) = name.strip_prefix("auto/")?.split_once(',')?;
    Flow::new(Some(source.parse().ok()?), group.parse().ok()?).ok().filter(|flow| tree_name(*flow) == name)
}
