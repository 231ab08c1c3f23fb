//! Frames from core ports: find the BIER header, check it, and replicate.

use bier::{Dialect, Encap, Header, Lanes, Mac};
use dpdk::{Burst, Mbuf};

use super::forwarder::{Arrival, BierPacket, Diverted, Forwarder};
use crate::tables::{Binding, Finder};
use crate::wire::array_at;
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::ip::{Family, Ip};
use crate::wire::tunnel::{self, LABEL_LEN};
use crate::{DropReason, Forwarding, PortRules};

/// Where in a frame its BIER packet lies, and what its BIFT-id stands for.
struct Located<'a> {
    start: usize,
    end: usize,
    binding: &'a Binding,
}

impl Forwarder {
    /// Returns how many frames were handled.
    #[inline(always)]
    pub(super) fn transit_burst(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival,
        burst: &mut Burst<Mbuf>,
    ) -> usize {
        let Arrival { tables, rules, .. } = arrival;
        let takes_bare = !rules.tunnels_only && rules.dialect == Dialect::Rfc;
        let (mut finder, mac, mut handled) = (tables.forwarding.finder(), rules.mac, 0);
        for frame in burst.drain() {
            let outcome = match bare(&mut finder, mac, &frame) {
                Some(binding) if takes_bare => self.transit(lanes, frame, ethernet::HEADER_LEN, binding),
                _ => lanes.apart(
                    #[inline(always)]
                    || self.transit_any(lanes, arrival, frame),
                ),
            };
            handled += self.settle(outcome);
        }
        handled
    }

    #[inline(always)]
    fn transit_any(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival,
        mut frame: Mbuf,
    ) -> Result<(), DropReason> {
        match unwrap(&arrival.tables.forwarding, arrival.rules, &mut frame) {
            Ok((header_at, binding)) => self.transit(lanes, frame, header_at, binding),
            Err(why) => self.divert(arrival, frame, why),
        }
    }

    #[inline(always)]
    fn transit(
        &mut self,
        lanes: impl Lanes,
        frame: Mbuf,
        header_at: usize,
        binding: &Binding,
    ) -> Result<(), DropReason> {
        let packet = frame.get(header_at..).unwrap_or_default();
        let header = packet.first_chunk().ok_or(DropReason::Truncated)?;
        if self.books.trace.is_some() {
            self.books.trace_header(binding, packet);
        }
        binding.check(header)?;
        // RFC 8296 §2.1.1.2: with TTL 1 a packet is still delivered here, and with 0 not at all.
        if Header::parse(header).ttl == 0 {
            return Err(DropReason::TtlExpired);
        }
        let rewrite = binding.rewrite.for_packet(header, 1);
        self.enlist(lanes, BierPacket { frame, header_at, binding, rewrite })
    }
}

/// The usual frame: to our MAC, untagged, and with the BIER header right behind the Ethernet one.
#[inline(always)]
fn bare<'a>(finder: &mut Finder<'a>, mac: Mac, frame: &[u8]) -> Option<&'a Binding> {
    let start = frame.first_chunk::<{ ethernet::HEADER_LEN + Header::LEN }>()?;
    let ([a, b, c, d, e, f], destination) = (mac.0, u64::from_le_bytes(array_at(start, 0)?));
    if destination << 16 != u64::from_le_bytes([0, 0, a, b, c, d, e, f]) {
        return None;
    }
    // The Ethertype, and after it the BIFT-id.
    let both = u64::from_be_bytes(array_at(start, 10)?);
    finder.find((both >> 32) as u16, both as u32 >> 12)
}

/// Any other frame. Cuts off what follows a tunnel's packet, and undoes the port's dialect.
#[inline(always)]
fn unwrap<'a>(
    forwarding: &'a Forwarding,
    port: &PortRules,
    frame: &mut Mbuf,
) -> Result<(usize, &'a Binding), Diverted> {
    let Located { start, end, binding } = locate(forwarding, port, frame)?;
    frame.truncate(end);
    if let Some(header) = frame[start..].first_chunk_mut().filter(|_| port.dialect != Dialect::Rfc) {
        *header = port.dialect.to_rfc(binding.encap, Header::parse(header)).to_bytes();
    }
    Ok((start, binding))
}

fn locate<'a>(forwarding: &'a Forwarding, port: &PortRules, frame: &[u8]) -> Result<Located<'a>, Diverted> {
    let link = Ethernet::parse(frame, &port.vlans)?;
    let packet = &frame[link.len..];
    let ip = Family::of_ethertype(link.ethertype).and_then(|family| Ip::parse(family, packet));
    let is_control = link.ethertype == ethernet::ARP || ip.is_some_and(|ip| ip.is_control(packet));
    if is_control && (link.destination == port.mac || link.destination.is_multicast()) {
        return Err(Diverted::Control);
    }
    // A miswired DNC ring ends here (RFC 9262 §5.2.1).
    if link.destination != port.mac {
        return Err(DropReason::NotOurMac.into());
    }
    let (encap, mut start, end) = match (Encap::from_ethertype(link.ethertype), ip) {
        (Some(encap), _) => (encap, link.len, frame.len()),
        (_, Some(ip))
            if forwarding.tunnel_ends.contains(&ip.destination) && tunnel::is_tunnel(&ip, packet) =>
        {
            if !forwarding.tunnel_sources.iter().any(|sources| sources.contains(&ip.source)) {
                return Err(DropReason::TunnelSource.into());
            }
            let (encap, inner) = tunnel::open(&ip, packet)?;
            (encap, link.len + inner, link.len + ip.len)
        }
        _ => return Err(DropReason::NotBier.into()),
    };
    loop {
        // A label stack entry has the layout of the first BIER word.
        let entry = Header::parse(&array_at(&frame[..end], start).ok_or(DropReason::Truncated)?);
        let reason = match forwarding.finder().find(encap.ethertype(), entry.bift_id) {
            Some(_) if port.tunnels_only && start == link.len => DropReason::NotTunnelled,
            Some(binding) => return Ok(Located { start, end, binding }),
            None if encap != Encap::Mpls || !forwarding.pops(entry.bift_id) => DropReason::UnknownBiftId,
            None if entry.bottom => DropReason::BadLabelStack,
            None if entry.ttl == 0 => DropReason::TtlExpired,
            None => {
                start += LABEL_LEN;
                continue;
            }
        };
        return Err(reason.into());
    }
}

/// The entropy of a frame that may be forwarded.
#[inline(always)]
pub(super) fn entropy(forwarding: &Forwarding, port: &PortRules, frame: &[u8]) -> Option<u32> {
    let start = match bare(&mut forwarding.finder(), port.mac, frame) {
        Some(_) => ethernet::HEADER_LEN,
        None => locate(forwarding, port, frame).ok()?.start,
    };
    Some(Header::parse(&array_at(frame, start)?).entropy)
}
