//! Who listens and who sends on the edge ports' LANs, as the PCEs are to know it.

mod senders;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use bier::{Flow, Mac, SourceFilter};
use pcep::topology::{Activity, Party};

use self::senders::Senders;

pub(crate) const MAX_LISTENERS: usize = 65_536;

/// A port's index, and the VLAN.
pub type LanKey = (usize, Option<u16>);
pub(crate) type Key = (LanKey, Party);

#[derive(Default)]
pub struct Members {
    /// What the hosts have asked for.
    filters: BTreeMap<(LanKey, IpAddr), SourceFilter>,
    /// As many of those as are within the limit, one for each source.
    listeners: BTreeSet<(LanKey, Flow)>,
    has_left_out: bool,
    senders: Senders,
    peers: BTreeSet<(LanKey, Mac)>,
    /// The sources that another router of the LAN delivers, by group.
    withheld: BTreeMap<(LanKey, IpAddr), BTreeSet<IpAddr>>,
    /// Keys, not events, so that it is bounded and only the latest state is told.
    changed: BTreeSet<Key>,
    refused_listeners: u64,
    refused_senders: u64,
}

impl Members {
    pub fn set_filter(&mut self, lan: LanKey, group: IpAddr, filter: Option<SourceFilter>) {
        let wanted = filter.as_ref().map(|filter| flows(group, filter)).unwrap_or_default();
        let old = match filter {
            Some(filter) => self.filters.insert((lan, group), filter),
            None => self.filters.remove(&(lan, group)),
        };
        for flow in old.map(|old| &flows(group, &old) - &wanted).unwrap_or_default() {
            if self.listeners.remove(&(lan, flow)) {
                self.changed.insert((lan, Party::Listener(flow)));
            }
        }
        let left_out = self.list(lan, wanted);
        self.refused_listeners += left_out;
        self.has_left_out |= left_out > 0;
    }

    /// Returns how many there was no room for.
    fn list(&mut self, lan: LanKey, flows: BTreeSet<Flow>) -> u64 {
        let mut left_out = 0;
        for flow in flows {
            if self.listeners.len() >= MAX_LISTENERS {
                left_out += u64::from(!self.listeners.contains(&(lan, flow)));
            } else if self.listeners.insert((lan, flow)) {
                self.changed.insert((lan, Party::Listener(flow)));
            }
        }
        left_out
    }

    /// What the workers are to deliver of a group.
    pub fn delivered(&self, lan: LanKey, group: IpAddr) -> Option<SourceFilter> {
        let (filter, withheld) = (self.filters.get(&(lan, group))?, self.withheld.get(&(lan, group)));
        let listed = |sources: &[IpAddr]| BTreeSet::from_iter(sources.iter().copied());
        Some(match (filter, withheld) {
            (_, None) => filter.clone(),
            (SourceFilter::Include(sources), Some(withheld)) => {
                SourceFilter::Include((&listed(sources) - withheld).into_iter().collect())
            }
            (SourceFilter::Exclude(sources), Some(withheld)) => {
                SourceFilter::Exclude((&listed(sources) | withheld).into_iter().collect())
            }
        })
    }

    pub fn withhold(&mut self, lan: LanKey, flow: Flow, is_withheld: bool) {
        let (key, Some(source)) = ((lan, flow.group()), flow.source()) else { return };
        let sources = self.withheld.entry(key).or_default();
        _ = if is_withheld { sources.insert(source) } else { sources.remove(&source) };
        if sources.is_empty() {
            self.withheld.remove(&key);
        }
    }

    pub fn withheld(&self) -> impl Iterator<Item = (LanKey, Flow)> {
        self.withheld.iter().flat_map(|(&(lan, group), sources)| {
            sources.iter().filter_map(move |source| Some((lan, Flow::new(Some(*source), group).ok()?)))
        })
    }

    pub fn set_peers(&mut self, lan: LanKey, macs: &[Mac]) {
        let gone =
            Vec::from_iter(self.peers.iter().copied().filter(|(at, mac)| *at == lan && !macs.contains(mac)));
        self.peers.retain(|peer| !gone.contains(peer));
        let new = macs.iter().map(|mac| (lan, *mac)).filter(|peer| self.peers.insert(*peer));
        self.changed.extend(gone.into_iter().chain(new).map(|(lan, mac)| (lan, Party::Peer(mac))));
        // What was sighted before the peer was known had left the domain.
        self.changed.extend(self.senders.remove_if(|at, sender| at == lan && macs.contains(&sender.mac)));
    }

    pub fn sight(&mut self, lan: LanKey, flow: Flow, activity: Activity, now: Instant) {
        match self.senders.sight(lan, flow, activity, now) {
            Some(is_news) => self.changed.extend(is_news.then_some((lan, Party::Sender(flow)))),
            None => self.refused_senders += 1,
        }
    }

    pub fn lose_carrier(&mut self, port: usize) {
        self.changed.extend(self.senders.remove_if(|(at, _), _| at == port));
    }

    /// Call it about once a second. `carried` counts the packets of the tree that a flow enters.
    pub fn age(&mut self, carried: impl Fn(Flow) -> Option<u64>, now: Instant) {
        self.changed.extend(self.senders.age(carried, now));
        if self.has_left_out && self.listeners.len() < MAX_LISTENERS {
            let filters = std::mem::take(&mut self.filters);
            let lists = filters.iter().map(|(&(lan, group), filter)| self.list(lan, flows(group, filter)));
            self.has_left_out = lists.sum::<u64>() > 0;
            self.filters = filters;
        }
    }

    /// Gives each port its new index, and forgets those that have none. The PCEs must then be told all again.
    pub fn renumber(&mut self, index_of: impl Fn(usize) -> Option<usize>) {
        let moved = |(port, vlan): LanKey| Some((index_of(port)?, vlan));
        let Self { filters, listeners, peers, withheld, .. } = self;
        *filters = take(filters).filter_map(|((lan, group), it)| Some(((moved(lan)?, group), it))).collect();
        *withheld =
            take(withheld).filter_map(|((lan, group), it)| Some(((moved(lan)?, group), it))).collect();
        *listeners = take(listeners).filter_map(|(lan, flow)| Some((moved(lan)?, flow))).collect();
        *peers = take(peers).filter_map(|(lan, mac)| Some((moved(lan)?, mac))).collect();
        self.senders.renumber(moved);
        self.changed.clear();
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (Key, Option<Activity>)> {
        let peers = self.peers.iter().map(|&(lan, mac)| (lan, Party::Peer(mac)));
        let listeners = self.listeners.iter().map(|&(lan, flow)| (lan, Party::Listener(flow)));
        peers.chain(listeners).chain(self.senders.keys()).map(|key| (key, self.get(key)))
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// With `None` for what is gone.
    pub(crate) fn take_changes(&mut self) -> Vec<(Key, Option<Activity>)> {
        take(&mut self.changed).map(|key| (key, self.get(key))).collect()
    }

    /// Of each kind: how many there are, and how often one was past the limit.
    pub fn counts(&self) -> [(&'static str, usize, u64); 2] {
        [
            ("listener", self.listeners.len(), self.refused_listeners),
            ("sender", self.senders.len(), self.refused_senders),
        ]
    }

    fn get(&self, (lan, party): Key) -> Option<Activity> {
        match party {
            Party::Listener(flow) => self.listeners.contains(&(lan, flow)).then(Activity::default),
            Party::Peer(mac) => self.peers.contains(&(lan, mac)).then(Activity::default),
            Party::Sender(flow) => self.senders.get(lan, flow),
            _ => None,
        }
    }
}

/// An excluding filter asks for every source, and the egress goes on filtering.
fn flows(group: IpAddr, filter: &SourceFilter) -> BTreeSet<Flow> {
    match filter {
        SourceFilter::Include(sources) => sources.iter().flat_map(|it| Flow::new(Some(*it), group)).collect(),
        SourceFilter::Exclude(_) => Flow::new(None, group).into_iter().collect(),
    }
}

fn take<T: Default + IntoIterator>(all: &mut T) -> T::IntoIter {
    std::mem::take(all).into_iter()
}
