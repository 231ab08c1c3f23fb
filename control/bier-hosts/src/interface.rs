//! One port: sorts its frames between membership and neighbors, and gathers what they have to say.

use std::time::Instant;

use crate::frame::{Ethernet, Payload};
use crate::membership::Querier;
use crate::neighbors::{Message, Neighbors};
use crate::{Discard, Event, Membership, Neighbor, Protocol, QuerierStatus, Resolution, Settings};

/// A port's dealings with its link. After any call that changes it, take its [`events`](Self::events)
/// and look at its [`deadline`](Self::deadline) again.
#[derive(Default)]
pub struct Interface {
    settings: Settings,
    /// IGMP's and MLD's, or none.
    queriers: Vec<Querier>,
    neighbors: Neighbors,
    events: Vec<Event>,
}

impl Interface {
    pub fn new(settings: Settings, now: Instant) -> Self {
        let mut interface = Self::default();
        interface.reconfigure(settings, now);
        interface
    }

    /// Takes new settings, and keeps the groups and the MACs to which they still apply.
    pub fn reconfigure(&mut self, settings: Settings, now: Instant) {
        let has_moved = (settings.mac, &settings.addresses) != (self.settings.mac, &self.settings.addresses);
        self.settings = settings;
        let own = &self.settings;
        self.neighbors.reconfigure(&own.neighbors, now, &mut self.events);
        if has_moved {
            self.neighbors.restart(own, now, &mut self.events);
        }
        match own.querier {
            None => self.queriers.drain(..).for_each(|querier| querier.stop(&mut self.events)),
            Some(timers) if self.queriers.is_empty() => {
                let start = |protocol| Querier::new(own.mac, own.query_source(protocol), timers, now);
                self.queriers.extend([Protocol::Igmp, Protocol::Mld].map(start));
            }
            Some(timers) => {
                for querier in &mut self.queriers {
                    querier.reconfigure(own.mac, own.query_source(querier.protocol()), timers, now);
                }
            }
        }
        self.advance(now);
    }

    /// Asks again who is there, as the link may now lead somewhere else.
    pub fn link_came_up(&mut self, now: Instant) {
        self.neighbors.restart(&self.settings, now, &mut self.events);
        self.queriers.iter_mut().for_each(|querier| querier.restart(now));
        self.advance(now);
    }

    /// Acts on an Ethernet frame. Of a report, the records that are not refused still take effect.
    pub fn receive(&mut self, frame: &[u8], now: Instant) -> Result<(), Discard> {
        self.advance(now);
        let (link, payload) = Ethernet::parse(frame)?;
        Discard::Source.unless(!link.source.is_multicast() && link.source != self.settings.mac)?;
        Discard::NotForUs.unless(link.destination.is_multicast() || link.destination == self.settings.mac)?;
        let message = match payload {
            Payload::Arp(bytes) => Message::parse_arp(link, bytes)?,
            Payload::Ip(packet) if Message::is_nd(&packet) => Message::parse_nd(&packet)?,
            Payload::Ip(packet) => {
                let protocol = Protocol::of(packet.source);
                let querier = self.queriers.iter_mut().find(|querier| querier.protocol() == protocol);
                let querier = querier.filter(|_| link.vlan.is_none()).ok_or(Discard::NotForUs)?;
                return querier.receive(&packet, now, &mut self.events);
            }
        };
        let outcome = self.neighbors.receive(&self.settings, link, message, now, &mut self.events);
        self.advance(now);
        outcome
    }

    /// Does whatever is due.
    pub fn advance(&mut self, now: Instant) {
        self.neighbors.advance(&self.settings, now, &mut self.events);
        self.queriers.iter_mut().for_each(|querier| querier.advance(now, &mut self.events));
    }

    /// When [`advance`](Self::advance) next has something to do.
    pub fn deadline(&self) -> Option<Instant> {
        self.queriers.iter().map(Querier::deadline).chain(self.neighbors.deadline()).min()
    }

    /// Takes the events so far, oldest first.
    pub fn events(&mut self) -> impl Iterator<Item = Event> + use<> {
        std::mem::take(&mut self.events).into_iter()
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
