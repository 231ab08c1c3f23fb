//! The listeners and senders that the routers have reported.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::{Flow, Mac};
use ipnet::IpNet;
use pcep::topology::{Activity, Lan, Member, Party};

/// Above what a router reports within its own limits on 64 ports. Past it, the old are kept.
const MAX_RECORDS_A_ROUTER: usize = 140_000;

/// One router's port on a LAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Site {
    pub(super) router: IpAddr,
    pub(super) lan: Lan,
}

/// A flow behind its group, so that a group's flows lie together, with its (*,G) first.
pub(super) type Key = (IpAddr, Flow);

pub(super) fn key(flow: Flow) -> Key {
    (flow.group(), flow)
}

/// The entries of the groups within a prefix.
pub(super) fn of_groups<V>(all: &BTreeMap<Key, V>, groups: IpNet) -> impl Iterator<Item = (Flow, &V)> {
    // Any flow without a source sorts before those with one, and this one before all others.
    let least = Flow::range(None, IpNet::new_assert([224, 0, 0, 0].into(), 4)).ok();
    let from = least.into_iter().flat_map(move |least| all.range((groups.network(), least)..));
    from.take_while(move |((group, _), _)| groups.contains(group)).map(|((_, flow), value)| (*flow, value))
}

#[derive(Default)]
pub(super) struct Members {
    routers: BTreeMap<IpAddr, Reported>,
    pub(super) listeners: BTreeMap<Key, BTreeSet<Site>>,
    pub(super) senders: BTreeMap<Key, BTreeMap<Site, Activity>>,
    pub(super) peers: BTreeSet<(Site, Mac)>,
    pub(super) refused: u64,
}

#[derive(Default)]
struct Reported {
    /// Each with whether this session has told of it.
    records: BTreeMap<(Lan, Party), bool>,
    /// It has listed them all, in this session or an earlier one.
    has_spoken: bool,
    /// The second in which its session ended.
    lost_at: Option<u64>,
}

impl Members {
    /// A router's last word stands until it has listed all anew.
    pub(super) fn begin_session(&mut self, router: IpAddr) {
        let reported = self.routers.entry(router).or_default();
        reported.records.values_mut().for_each(|is_current| *is_current = false);
        reported.lost_at = None;
    }

    pub(super) fn end_session(&mut self, router: IpAddr, now: u64) {
        self.routers.entry(router).and_modify(|reported| reported.lost_at = Some(now));
    }

    /// Returns what has come, changed or gone.
    pub(super) fn take(&mut self, router: IpAddr, member: Member) -> Vec<Party> {
        let Reported { records, has_spoken, .. } = self.routers.entry(router).or_default();
        let (changed, activity) = match member {
            Member::Present(lan, party, _)
                if records.len() >= MAX_RECORDS_A_ROUTER && !records.contains_key(&(lan, party)) =>
            {
                self.refused += 1;
                (Vec::new(), None)
            }
            Member::Present(lan, party, activity) => {
                records.insert((lan, party), true);
                (vec![(lan, party)], Some(activity))
            }
            Member::Gone(lan, party) => {
                (Vec::from_iter(records.remove(&(lan, party)).map(|_| (lan, party))), None)
            }
            Member::EndOfSync => {
                *has_spoken = true;
                let stale =
                    records.iter().filter(|(_, is_current)| !**is_current).map(|(it, _)| *it).collect();
                records.retain(|_, is_current| *is_current);
                (stale, None)
            }
            _ => (Vec::new(), None),
        };
        changed
            .into_iter()
            .filter_map(|(lan, party)| self.index(Site { router, lan }, party, activity))
            .collect()
    }

    /// Forgets a router, and returns what has gone.
    pub(super) fn forget(&mut self, router: IpAddr) -> Vec<Party> {
        let records =
            self.routers.remove(&router).into_iter().flat_map(|reported| reported.records.into_keys());
        records.filter_map(|(lan, party)| self.index(Site { router, lan }, party, None)).collect()
    }

    /// Returns the party if this is news.
    fn index(&mut self, site: Site, party: Party, activity: Option<Activity>) -> Option<Party> {
        let is_news = match party {
            Party::Listener(flow) => {
                let sites = self.listeners.entry(key(flow)).or_default();
                let is_news = if activity.is_some() { sites.insert(site) } else { sites.remove(&site) };
                sites.is_empty().then(|| self.listeners.remove(&key(flow)));
                is_news
            }
            Party::Sender(flow) => {
                let sites = self.senders.entry(key(flow)).or_default();
                let old = match activity {
                    Some(activity) => sites.insert(site, activity),
                    None => sites.remove(&site),
                };
                sites.is_empty().then(|| self.senders.remove(&key(flow)));
                old != activity
            }
            Party::Peer(mac) if activity.is_some() => self.peers.insert((site, mac)),
            Party::Peer(mac) => self.peers.remove(&(site, mac)),
            _ => false,
        };
        is_news.then_some(party)
    }

    /// Those that want an (S,G), by itself or with all of its group.
    pub(super) fn listeners_of(&self, flow: Flow) -> BTreeSet<Site> {
        let both = [flow].into_iter().chain(Flow::new(None, flow.group()));
        both.filter_map(|flow| self.listeners.get(&key(flow))).flatten().copied().collect()
    }

    /// The (S,G)s with a sender that lie within a flow or a range.
    pub(super) fn sent_within(&self, range: Flow) -> impl Iterator<Item = Flow> {
        let is_exact = !range.is_range() && range.source().is_some();
        let exact = is_exact.then_some(range).filter(|flow| self.senders.contains_key(&key(*flow)));
        let others = (!is_exact).then(|| of_groups(&self.senders, range.groups())).into_iter().flatten();
        let is_within = move |flow: &Flow| flow.source().is_some_and(|it| range.contains(it, flow.group()));
        exact.into_iter().chain(others.map(|(flow, _)| flow).filter(is_within))
    }

    pub(super) fn sent_at(&self, router: IpAddr) -> impl Iterator<Item = Flow> {
        let records = self.routers.get(&router).into_iter().flat_map(|reported| reported.records.keys());
        records.filter_map(|(_, party)| if let Party::Sender(flow) = party { Some(*flow) } else { None })
    }

    pub(super) fn has_spoken(&self, router: IpAddr) -> bool {
        self.routers.get(&router).is_some_and(|reported| reported.has_spoken)
    }

    /// The routers without a session, each with the second in which that ended.
    pub(super) fn lost(&self) -> impl Iterator<Item = (IpAddr, u64)> {
        self.routers.iter().filter_map(|(router, reported)| Some((*router, reported.lost_at?)))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.listeners.is_empty() && self.senders.is_empty()
    }
}
