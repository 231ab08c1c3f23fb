//! Frames from edge ports: find the flow's tree, impose its header, and replicate.

use std::ops::Range;

use bier::{Encap, Flow, Header, Lanes, Layout, Portable};
use dpdk::{BURST, Burst, Mbuf};

use super::copy::copy_bytes;
use super::forwarder::{Arrival, BierPacket, Diverted, Forwarder};
use crate::tables::{Binding, Finder, Key};
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::ip::{self, Family, Ip};
use crate::wire::put;
use crate::{DropReason, PortRules, Tree};

/// What is kept of a routable packet's IP header.
#[derive(Clone, Copy)]
struct Datagram {
    key: Key,
    family: Family,
    ttl: u8,
    /// Where in its frame the packet starts, and where any padding does.
    start: u16,
    end: u16,
}

impl Forwarder {
    /// Returns how many frames were handled. With many flows, both the look-up and the tree miss
    /// the cache, so each is prefetched for the whole burst, one pass ahead.
    #[inline(always)]
    pub(super) fn ingress_burst(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival,
        burst: &mut Burst<Mbuf>,
    ) -> usize {
        let flows = &arrival.tables.flows;
        let mut datagrams = [const { Err(Diverted::Control) }; BURST];
        for (frame, datagram) in burst.iter().zip(&mut datagrams) {
            *datagram = inspect(arrival.rules, frame);
            if let Ok(datagram) = datagram {
                flows.prefetch(&datagram.key);
            }
        }
        let mut trees = [None; BURST];
        for (datagram, tree) in datagrams.iter().zip(&mut trees).take(burst.len()) {
            let Ok(datagram) = datagram else { continue };
            *tree = flows.most_specific(&datagram.key);
            if let Some(tree) = tree {
                dpdk::prefetch(tree.headers.as_ptr());
                dpdk::prefetch(tree.headers.as_ptr_range().end.wrapping_sub(1));
                tree.tally.prefetch(self.books.worker);
            }
        }
        let (mut finder, mut handled) = (arrival.tables.forwarding.finder(), 0);
        let needs_more = self.books.trace.is_some() || self.finishes_checksums(arrival.port);
        for ((mut frame, datagram), tree) in burst.drain().zip(&datagrams).zip(&trees) {
            if let (true, Ok(datagram)) = (needs_more, datagram) {
                self.trace_and_finish(arrival, &mut frame, datagram);
            }
            let outcome = match (datagram, tree) {
                (Ok(datagram), Some(tree)) => self.enter(lanes, arrival, &mut finder, frame, datagram, tree),
                (Ok(_), None) => Err(DropReason::NoTree),
                (Err(why), _) => self.divert(arrival, frame, *why),
            };
            handled += self.settle(outcome);
        }
        handled
    }

    #[inline(never)]
    fn trace_and_finish(&mut self, arrival: Arrival, frame: &mut [u8], datagram: &Datagram) {
        let packet = &mut frame[datagram.bytes()];
        let Some(ip) = Ip::parse(datagram.family, packet) else { return };
        if self.finishes_checksums(arrival.port) {
            ip.finish_udp_checksum(packet);
        }
        if let Some(trace) = &mut self.books.trace {
            trace.flow = Flow::new(Some(ip.source), ip.destination).ok();
        }
    }

    /// The domain is one IP hop.
    #[inline(always)]
    fn enter<'a>(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival<'a>,
        finder: &mut Finder<'a>,
        mut frame: Mbuf,
        datagram: &Datagram,
        tree: &Tree,
    ) -> Result<(), DropReason> {
        if datagram.ttl <= 1 {
            return Err(DropReason::IpTtlExpired);
        }
        ip::lower_ttl(datagram.family, &mut frame[datagram.bytes()]);
        tree.tally.add(self.books.worker, 1, datagram.bytes().len());
        let binding = binding(finder, &tree.headers)?;
        let plain_len = Header::LEN + binding.bift.bsl().bytes();
        if binding.layout != Layout::Multi && tree.headers.len() > plain_len {
            return self.enter_set_by_set(arrival, &frame, datagram, tree.headers.chunks(plain_len));
        }
        self.impose(lanes, arrival, frame, datagram, (&tree.headers, binding))
    }

    /// One packet for each set (RFC 9262 §5.3.1). The frame is handled if any of them is.
    #[inline(never)]
    fn enter_set_by_set<'a>(
        &mut self,
        arrival: Arrival,
        frame: &[u8],
        datagram: &Datagram,
        headers: impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), DropReason> {
        let (mut finder, mut outcome) = (arrival.tables.forwarding.finder(), Err(DropReason::NoAdjacency));
        for header in headers {
            let Some(copy) = self.replicator.duplicate(arrival.port, frame) else {
                self.books.counters.drops[DropReason::NoBuffer as usize].add(1);
                outcome = Ok(());
                continue;
            };
            let imposed =
                self.impose(Portable, arrival, copy, datagram, (header, binding(&mut finder, header)?));
            outcome = outcome.or(imposed);
        }
        outcome
    }

    #[inline(always)]
    fn impose(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival,
        mut frame: Mbuf,
        datagram: &Datagram,
        (header, binding): (&[u8], &Binding),
    ) -> Result<(), DropReason> {
        let template: &[u8; Header::LEN] = header.first_chunk().ok_or(DropReason::Truncated)?;
        let packet = frame.reframe(datagram.bytes(), header.len()).ok_or(DropReason::NoRoomForHeader)?;
        copy_bytes(packet, header);
        put(packet, 0, datagram.complete(template));
        if self.books.trace.is_some() {
            self.books.trace_header(binding, packet);
        }
        // Only trees that are sent set by set can fill the batch before the burst ends.
        if self.replicator.batch.len == BURST {
            self.flush_early(arrival);
        }
        let rewrite = binding.rewrite.for_packet(template, 0);
        self.enlist(lanes, BierPacket { frame, header_at: 0, binding, rewrite })
    }

    /// No packet expires here, since a tree's TTL is never zero.
    #[cold]
    #[inline(never)]
    fn flush_early(&mut self, arrival: Arrival) {
        self.replicator.flush(Portable, arrival, &mut self.books);
    }
}

impl Datagram {
    #[inline(always)]
    fn bytes(&self) -> Range<usize> {
        self.start.into()..self.end.into()
    }

    /// A tree's fixed header, with this packet's entropy and Proto.
    #[inline(always)]
    fn complete(&self, template: &[u8; Header::LEN]) -> [u8; Header::LEN] {
        let proto = match self.family {
            Family::V4 => Header::PROTO_IPV4,
            Family::V6 => Header::PROTO_IPV6,
        };
        let ours =
            Header { entropy: self.key.entropy(), proto, ..Header::parse(&[0; Header::LEN]) }.to_bytes();
        let mut header = *template;
        for (word, ours) in header.as_chunks_mut::<4>().0.iter_mut().zip(ours.as_chunks().0) {
            *word = (u32::from_ne_bytes(*word) | u32::from_ne_bytes(*ours)).to_ne_bytes();
        }
        header
    }
}

/// Finds the IP packet in a frame, if it is one that can be routed.
#[inline(always)]
fn inspect(port: &PortRules, frame: &[u8]) -> Result<Datagram, Diverted> {
    let link = Ethernet::parse(frame, &port.vlans)?;
    // BIER is never taken from outside the domain (RFC 8296 §6).
    let Some(family) = Family::of_ethertype(link.ethertype) else {
        return Err(match link.ethertype {
            ethernet::ARP => Diverted::Control,
            other if Encap::from_ethertype(other).is_some() => DropReason::BierOnEdge.into(),
            _ => DropReason::NotMulticast.into(),
        });
    };
    if !link.destination.is_multicast() && link.destination != port.mac {
        return Err(DropReason::NotOurMac.into());
    }
    let packet = &frame[link.len..];
    family.specialise(
        #[inline(always)]
        |family| {
            let Some(ip) = Ip::parse(family, packet) else { return Err(DropReason::BadIp.into()) };
            if !ip.checksum_holds(packet) {
                return Err(DropReason::BadIp.into());
            }
            if ip.is_control(packet) {
                return Err(Diverted::Control);
            }
            ip.check_routable()?;
            let (start, end) = (link.len as u16, (link.len + ip.len) as u16);
            Ok(Datagram { key: Key::new(ip.source, ip.destination), family, ttl: ip.ttl, start, end })
        },
    )
}

/// The entropy of a frame that may be forwarded.
#[inline(always)]
pub(super) fn entropy(port: &PortRules, frame: &[u8]) -> Option<u32> {
    inspect(port, frame).ok().map(|datagram| datagram.key.entropy())
}

/// The table of the first of a tree's headers. A tree with no bits has none.
#[inline(always)]
fn binding<'a>(finder: &mut Finder<'a>, headers: &[u8]) -> Result<&'a Binding, DropReason> {
    let header = Header::parse(headers.first_chunk().ok_or(DropReason::NoAdjacency)?);
    finder.find(Tree::encap_of(&header).ethertype(), header.bift_id).ok_or(DropReason::UnknownBiftId)
}
