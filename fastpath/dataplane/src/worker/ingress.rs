//! Frames from edge ports: find the flow's tree, impose its header, and replicate.

use bier::{Encap, Flow, Header, Lanes, Layout, Portable};
use dpdk::{BURST, Burst, Mbuf};

use super::forwarder::{Arrival, BierPacket, Diverted, Forwarder};
use crate::tables::{Binding, Key};
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::ip::{self, Family, Ip};
use crate::{DropReason, PortRules, Tree};

/// What is kept of a routable packet's IP header.
#[derive(Clone, Copy)]
struct Datagram {
    key: Key,
    family: Family,
    ttl: u8,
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
        for (frame, datagram) in burst.iter_mut().zip(&mut datagrams) {
            *datagram = self.admit(arrival, frame);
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
        let mut handled = 0;
        for ((frame, datagram), tree) in burst.drain().zip(&datagrams).zip(&trees) {
            let outcome = match (datagram, tree) {
                (Ok(datagram), Some(tree)) => self.enter(lanes, arrival, frame, datagram, tree),
                (Ok(_), None) => Err(DropReason::NoTree),
                (Err(why), _) => self.divert(arrival, frame, *why),
            };
            handled += self.settle(outcome);
        }
        handled
    }

    /// Leaves only the IP packet in a frame that can be routed.
    #[inline(always)]
    fn admit(&mut self, arrival: Arrival, frame: &mut Mbuf) -> Result<Datagram, Diverted> {
        let (link_len, ip) = classify(arrival.rules, frame)?;
        frame.advance(link_len);
        frame.truncate(ip.len);
        if self.finishes_checksums(arrival.port) {
            ip.finish_udp_checksum(frame);
        }
        if let Some(trace) = &mut self.books.trace {
            trace.flow = Flow::new(Some(ip.source), ip.destination).ok();
        }
        Ok(Datagram { key: Key::new(ip.source, ip.destination), family: ip.family(), ttl: ip.ttl })
    }

    /// The domain is one IP hop.
    #[inline(always)]
    fn enter(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival,
        mut packet: Mbuf,
        datagram: &Datagram,
        tree: &Tree,
    ) -> Result<(), DropReason> {
        if datagram.ttl <= 1 {
            return Err(DropReason::IpTtlExpired);
        }
        ip::lower_ttl(datagram.family, &mut packet);
        tree.tally.count(self.books.worker, packet.len());
        let binding = binding(arrival, &tree.headers)?;
        let plain_len = Header::LEN + binding.bift.bsl().bytes();
        if binding.layout != Layout::Multi && tree.headers.len() > plain_len {
            return self.enter_set_by_set(arrival, &packet, datagram, tree.headers.chunks(plain_len));
        }
        self.replicate(lanes, arrival, impose(packet, &tree.headers, binding, datagram)?)
    }

    /// One packet for each set (RFC 9262 §5.3.1). The frame is handled if any of them is.
    #[inline(never)]
    fn enter_set_by_set<'a>(
        &mut self,
        arrival: Arrival,
        packet: &[u8],
        datagram: &Datagram,
        headers: impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), DropReason> {
        let mut outcome = Err(DropReason::NoAdjacency);
        for header in headers {
            let Some(copy) = self.replicator.duplicate(arrival.port, packet) else {
                self.books.counters.drops[DropReason::NoBuffer as usize].add(1);
                outcome = Ok(());
                continue;
            };
            let copy = impose(copy, header, binding(arrival, header)?, datagram)?;
            outcome = outcome.or(self.replicate(Portable, arrival, copy));
        }
        outcome
    }
}

/// The length of the link header, and the IP header of a packet that can be routed.
#[inline(always)]
fn classify(port: &PortRules, frame: &[u8]) -> Result<(usize, Ip), Diverted> {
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
    let Some(ip) = Ip::parse(family, packet) else { return Err(DropReason::BadIp.into()) };
    if !ip.checksum_holds(packet) {
        return Err(DropReason::BadIp.into());
    }
    if ip.is_control(packet) {
        return Err(Diverted::Control);
    }
    ip.check_routable()?;
    Ok((link.len, ip))
}

/// The entropy of a frame that may be forwarded.
#[inline(always)]
pub(super) fn entropy(port: &PortRules, frame: &[u8]) -> Option<u32> {
    classify(port, frame).ok().map(|(_, ip)| Key::new(ip.source, ip.destination).entropy())
}

/// The table of the first of a tree's headers. A tree with no bits has none.
#[inline(always)]
fn binding<'a>(arrival: Arrival<'a>, headers: &[u8]) -> Result<&'a Binding, DropReason> {
    let header = Header::parse(headers.first_chunk().ok_or(DropReason::NoAdjacency)?);
    arrival
        .tables
        .forwarding
        .binding(Tree::encap_of(&header), header.bift_id)
        .ok_or(DropReason::UnknownBiftId)
}

#[inline(always)]
fn impose<'a>(
    mut frame: Mbuf,
    header: &[u8],
    binding: &'a Binding,
    datagram: &Datagram,
) -> Result<BierPacket<'a>, DropReason> {
    let front = &mut frame.replace_front(0, header.len()).ok_or(DropReason::NoRoomForHeader)?[..header.len()];
    front.copy_from_slice(header);
    let (Some(fixed), Some(template)) = (front.first_chunk_mut(), header.first_chunk()) else {
        return Err(DropReason::Truncated);
    };
    let proto = match datagram.family {
        Family::V4 => Header::PROTO_IPV4,
        Family::V6 => Header::PROTO_IPV6,
    };
    let header = Header { entropy: datagram.key.entropy(), proto, ..Header::parse(template) };
    *fixed = header.to_bytes();
    Ok(BierPacket { frame, header_at: 0, binding, ttl: header.ttl })
}
