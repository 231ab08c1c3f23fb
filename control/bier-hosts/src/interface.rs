//! One port, or one VLAN of it: sorts its frames among the protocols, and gathers what they have to say.

use std::collections::BTreeSet;
use std::mem::{replace, take};
use std::net::IpAddr;
use std::time::Instant;

use bier::{Flow, Mac, SourceFilter};
use etherparse::IpNumber;

use crate::discovery::Discovery;
use crate::frame::{Ethernet, Packet, Payload, insert_tag};
use crate::member::Member;
use crate::membership::{self, Querier};
use crate::neighbors::{Message, Neighbors};
use crate::{
    Discard, Event, Membership, Neighbor, Protocol, QuerierStatus, Resolution, Services, Settings, echo,
};

/// A port's dealings with its link. After any call that changes it, take its [`events`](Self::events)
/// and look at its [`deadline`](Self::deadline) again.
#[derive(Default)]
pub struct Interface {
    settings: Settings,
    services: Services,
    /// IGMP's and MLD's, or none.
    queriers: Vec<Querier>,
    member: Member,
    discovery: Discovery,
    neighbors: Neighbors,
    events: Vec<Event>,
    /// The static groups that the owner has been told of.
    told_static: BTreeSet<IpAddr>,
    is_reconfigured: bool,
}

impl Interface {
    pub fn new(settings: Settings, now: Instant) -> Self {
        let mut interface = Self::default();
        interface.reconfigure(settings, now);
        interface
    }

    /// Takes new settings, and keeps the groups and the MACs to which they still apply.
    pub fn reconfigure(&mut self, settings: Settings, now: Instant) {
        self.reconfigure_with(settings, self.services.clone(), now);
    }

    /// The same, with new services too.
    pub fn reconfigure_with(&mut self, settings: Settings, services: Services, now: Instant) {
        let (before, served) = (replace(&mut self.settings, settings), replace(&mut self.services, services));
        self.is_reconfigured = true;
        let (own, services) = (&self.settings, &self.services);
        let has_moved = (own.mac, &own.addresses) != (before.mac, &before.addresses);
        self.neighbors.reconfigure(&own.neighbors, now, &mut self.events);
        self.member.reconfigure(own, services, now);
        if has_moved {
            self.neighbors.restart(own, now, &mut self.events);
            self.member.restart(now);
        }
        if services.domain != served.domain {
            self.discovery.forget_peers();
        }
        if !services.announces {
            self.discovery.stop(&before, &mut self.events);
        } else if has_moved || !served.announces || services.domain != served.domain {
            self.discovery.start(now);
        }
        match own.querier {
            None => self.queriers.drain(..).for_each(|querier| querier.stop(&mut self.events)),
            Some(timers) if self.queriers.is_empty() => {
                let start = |protocol| Querier::new(own.mac, own.query_source(protocol), timers, now);
                self.queriers.extend(Protocol::BOTH.map(start));
            }
            Some(timers) => {
                for querier in &mut self.queriers {
                    querier.reconfigure(own.mac, own.query_source(querier.protocol()), timers, now);
                }
            }
        }
        self.advance(now);
    }

    /// Joins these flows as a host does, and leaves all others. Returns false if any was left out: a range
    /// of over 256 groups, or what is past [`MAX_JOINS`](crate::MAX_JOINS).
    pub fn join(&mut self, flows: impl IntoIterator<Item = Flow>, now: Instant) -> bool {
        let are_all_joined = self.member.set_flows(flows.into_iter());
        self.member.reconfigure(&self.settings, &self.services, now);
        self.advance(now);
        are_all_joined
    }

    /// Asks again who is there, as the link may now lead somewhere else.
    pub fn link_came_up(&mut self, now: Instant) {
        self.neighbors.restart(&self.settings, now, &mut self.events);
        self.queriers.iter_mut().for_each(|querier| querier.restart(now));
        self.member.restart(now);
        if self.services.announces {
            self.discovery.start(now);
        }
        self.advance(now);
    }

    /// Acts on an Ethernet frame. Of a report, the records that are not refused still take effect.
    pub fn receive(&mut self, frame: &[u8], now: Instant) -> Result<(), Discard> {
        self.advance(now);
        let (mut link, payload) = Ethernet::parse(frame)?;
        Discard::Source.unless(!link.source.is_multicast() && link.source != self.settings.mac)?;
        Discard::NotForUs.unless(link.destination.is_multicast() || link.destination == self.settings.mac)?;
        if self.services.vlan.is_some() {
            Discard::NotForUs.unless(link.vlan.take() == self.services.vlan)?;
        }
        let outcome = self.sort(link, payload, now);
        self.advance(now);
        outcome
    }

    fn sort(&mut self, link: Ethernet, payload: Payload<'_>, now: Instant) -> Result<(), Discard> {
        let message = match payload {
            Payload::Arp(bytes) => Message::parse_arp(link, bytes)?,
            Payload::Ip(packet) if Message::is_nd(&packet) => Message::parse_nd(&packet)?,
            Payload::Ip(packet) if echo::is_request(&packet) => {
                self.events.push(Event::Transmit(echo::reply(&self.settings, link, &packet)?));
                return Ok(());
            }
            Payload::Ip(packet) if Discovery::is_for(&packet) && link.vlan.is_none() => {
                return self.discovery.receive(&self.services, link.source, &packet, now);
            }
            Payload::Ip(packet) if packet.protocol == IpNumber::ICMP => return Err(Discard::NotForUs),
            Payload::Ip(packet) => return self.hear_membership(link.vlan, &packet, now),
        };
        self.neighbors.receive(&self.settings, link, message, now, &mut self.events)
    }

    fn hear_membership(
        &mut self,
        vlan: Option<u16>,
        packet: &Packet<'_>,
        now: Instant,
    ) -> Result<(), Discard> {
        let (from, message) = (packet.source, membership::Message::parse(packet));
        let is_answered = matches!(&message, Ok(membership::Message::Query(query))
            if self.member.hear(&self.settings, (vlan, from), query, now));
        let querier = self.queriers.iter_mut().find(|querier| querier.protocol() == Protocol::of(from));
        match querier.filter(|_| vlan.is_none()) {
            Some(querier) => querier.receive(from, message?, &self.services.ssm_range, now, &mut self.events),
            None => Discard::NotForUs.unless(is_answered),
        }
    }

    /// Does whatever is due.
    pub fn advance(&mut self, now: Instant) {
        let (own, events) = (&self.settings, &mut self.events);
        self.neighbors.advance(own, now, events);
        for querier in &mut self.queriers {
            querier.advance(now, events);
            for query in take(&mut querier.asked) {
                self.member.hear(own, (None, querier.status().address), &query, now);
            }
        }
        self.discovery.advance(own, &self.services, now, events);
        self.member.advance(own, now, events);
    }

    /// When [`advance`](Self::advance) next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        let others = [self.neighbors.deadline(), self.member.deadline(), self.discovery.deadline()];
        self.queriers.iter().map(Querier::deadline).chain(others.into_iter().flatten()).min()
    }

    /// Takes the events so far, oldest first.
    pub fn events(&mut self) -> impl Iterator<Item = Event> + use<> {
        let mut events = take(&mut self.events);
        events.retain(|event| !matches!(event, Event::Group(group, _) if self.told_static.contains(group)));
        events.extend(self.static_changes());
        let vlan = self.services.vlan;
        events.into_iter().map(move |event| match event {
            Event::Transmit(frame) => Event::Transmit(insert_tag(frame, vlan)),
            other => other,
        })
    }

    /// A group that ceases to be static is left to its listeners.
    fn static_changes(&mut self) -> Vec<Event> {
        let wanted = &self.services.static_groups;
        if !take(&mut self.is_reconfigured) {
            return Vec::new();
        }
        let told = replace(&mut self.told_static, wanted.clone());
        let filter = |group| match wanted.contains(&group) {
            true => Some(SourceFilter::Exclude([].into())),
            false => self.queriers.iter().find_map(|querier| querier.filter(group)),
        };
        told.symmetric_difference(wanted).map(|&group| Event::Group(group, filter(group))).collect()
    }

    /// The other routers of the [domain](Services::domain) on the link, in ascending order.
    pub fn peers(&self) -> impl Iterator<Item = Mac> {
        self.discovery.peers()
    }

    /// The groups that have listeners, in ascending order.
    pub fn memberships(&self, now: Instant) -> impl Iterator<Item = Membership> {
        self.queriers.iter().flat_map(move |querier| querier.memberships(now))
    }

    /// IGMP, then MLD; or nothing where the port keeps no membership.
    pub fn queriers(&self) -> impl Iterator<Item = QuerierStatus> {
        self.queriers.iter().map(Querier::status)
    }

    pub fn resolution(&self, neighbor: Neighbor) -> Resolution {
        self.neighbors.resolution(neighbor)
    }
}
