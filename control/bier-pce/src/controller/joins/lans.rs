//! Which edge ports share a LAN, and which of them could carry its traffic.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use pcep::topology::{Lan, PortFlags};

use super::members::Site;
use crate::controller::Controller;

/// Until then, a root without a session may well go on sending. It has a state timeout of 60 s by default, from
/// when it finds the session gone, which can be a Keepalive of 30 s after we did.
const SECONDS_TO_LAPSE: u64 = 92;

#[derive(Default, PartialEq)]
pub(super) struct Lans {
    /// For each site that shares its LAN, the least of those that do; and by that, all of them.
    segments: HashMap<Site, Site>,
    sites: HashMap<Site, Vec<Site>>,
    /// The sites that hear a router which has yet to report to this PCE, and may be serving the LAN.
    unsure: HashSet<Site>,
    down: HashSet<(IpAddr, u16)>,
    /// For each router, the first of those that working links join it to.
    parts: HashMap<IpAddr, usize>,
    /// Those on a shared LAN that have no session, and all that have had none for long.
    mute: HashSet<IpAddr>,
    lapsed: HashSet<IpAddr>,
}

/// A router's prefix and a port's number.
type Port = (IpAddr, u16);

impl Lans {
    pub(super) fn of(pce: &Controller) -> Self {
        let (joins, mut lans, mut owners) = (&pce.joins, Self::default(), HashMap::new());
        for router in &pce.network.domain.routers {
            let ports = pce.health.view(router.prefix).into_iter().flat_map(|view| view.ports());
            for port in ports.filter(|port| port.flags.contains(PortFlags::EDGE)) {
                lans.down
                    .extend((!port.flags.contains(PortFlags::UP)).then_some((router.prefix, port.number)));
                owners.insert(port.mac, (router.prefix, port.number));
            }
        }
        lans.find_parts(pce);
        let (is_settled, mut heard) = (pce.has_heard_all(), HashMap::<(Port, Port), Vec<_>>::new());
        for &(site, mac) in &joins.members.peers {
            match owners.get(&mac).filter(|(router, _)| is_settled || joins.members.has_spoken(*router)) {
                Some(&other) => heard.entry(((site.router, site.lan.port), other)).or_default().push(site),
                None => lans.unsure.extend((!is_settled).then_some(site)),
            }
        }
        lans.find_segments(&heard);
        let sharing = HashSet::<_>::from_iter(lans.segments.keys().map(|site| site.router));
        for (router, since) in joins.members.lost() {
            lans.mute.extend(sharing.get(&router));
            lans.lapsed.extend((since + SECONDS_TO_LAPSE <= joins.seconds).then_some(router));
        }
        lans
    }

    fn find_parts(&mut self, Controller { network, .. }: &Controller) {
        for first in 0..network.domain.routers.len() {
            let mut shore = vec![first];
            while let Some(router) = shore.pop() {
                if let Entry::Vacant(place) = self.parts.entry(network.domain.routers[router].prefix) {
                    place.insert(first);
                    shore.extend(
                        network
                            .domain
                            .hops_from(router)
                            .iter()
                            .filter(|hop| network.works(hop.link))
                            .map(|hop| hop.to),
                    );
                }
            }
        }
    }

    /// `heard` has the sites of one port that hear another.
    fn find_segments(&mut self, heard: &HashMap<(Port, Port), Vec<Site>>) {
        let mut beside = BTreeMap::<Site, Vec<Site>>::new();
        for (&(here, there @ (router, port)), sites) in heard {
            for &site in sites {
                // A switch may tag the LAN for one router and not for the other.
                let other = match heard.get(&(there, here)).map(Vec::as_slice) {
                    Some(&[only]) => only,
                    _ => Site { router, lan: Lan { port, vlan: site.lan.vlan } },
                };
                beside.entry(site).or_default().push(other);
                beside.entry(other).or_default().push(site);
            }
        }
        while let Some((least, mut shore)) = beside.pop_first() {
            let mut all = vec![least];
            while let Some(site) = shore.pop() {
                shore.extend(beside.remove(&site).inspect(|_| all.push(site)).unwrap_or_default());
            }
            all.sort_unstable();
            self.segments.extend(all.iter().map(|site| (*site, least)));
            self.sites.insert(least, all);
        }
    }

    pub(super) fn has_shared(&self) -> bool {
        !self.segments.is_empty()
    }

    /// The same for all sites of a LAN.
    pub(super) fn segment(&self, site: Site) -> Site {
        self.segments.get(&site).copied().unwrap_or(site)
    }

    pub(super) fn is_shared(&self, site: Site) -> bool {
        self.segments.contains_key(&site)
    }

    /// The other sites of its LAN.
    pub(super) fn beside(&self, site: Site) -> impl Iterator<Item = Site> {
        self.sites.get(&self.segment(site)).into_iter().flatten().copied().filter(move |other| *other != site)
    }

    pub(super) fn is_unsure(&self, site: Site) -> bool {
        self.unsure.contains(&site)
    }

    pub(super) fn is_down(&self, site: Site) -> bool {
        self.down.contains(&(site.router, site.lan.port))
    }

    /// How many listeners would have what a root takes in. One that cannot be told to stop keeps its place for
    /// longer than a leaf, whose tree can be pruned.
    pub(super) fn reached_from(&self, root: Site, listeners: &BTreeSet<Site>) -> usize {
        let is_reached = |site: &&Site| {
            self.segment(**site) == self.segment(root) || self.are_joined(root.router, site.router)
        };
        if self.lapsed.contains(&root.router) { 0 } else { listeners.iter().filter(is_reached).count() }
    }

    /// The greater, the better.
    pub(super) fn fitness_to_deliver(&self, site: Site, root: IpAddr) -> impl Ord + use<> {
        (self.are_joined(root, site.router), !self.mute.contains(&site.router))
    }

    fn are_joined(&self, a: IpAddr, b: IpAddr) -> bool {
        self.parts.get(&a) == self.parts.get(&b)
    }
}
