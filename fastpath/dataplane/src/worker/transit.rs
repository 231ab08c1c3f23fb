//! Frames from core ports: find the BIER header, check it, and replicate.

use bier::{Dialect, Encap, Header, Lanes, Portable};
use dpdk::{Burst, Mbuf};

use super::alike::{Likeness, Pending};
use super::forwarder::{Arrival, Diverted, Forwarder};
use crate::tables::Binding;
use crate::wire::array_at;
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::ip::{Family, Ip};
use crate::wire::tunnel::{self, LABEL_LEN};
use crate::{DropReason, Forwarding, PortRules};

/// Where in a frame its BIER packet lies, and what its BIFT-id stands for.
#[derive(Clone, Copy)]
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
        let (mut pending, mut handled) = (Pending::new(self.replicator.batch.load(burst)), 0);
        while let Some(index) = pending.first() {
            let frame = self.replicator.batch.frame(index);
            let located = locate(&tables.forwarding, rules, frame);
            if let (Ok(Located { start, binding, .. }), Dialect::Rfc) = (located, rules.dialect)
                && let Some(like) = Likeness::received(frame, start, binding)
            {
                handled += self.take_alike(lanes, &like, binding, &mut pending);
            }
            if pending.remove(index) {
                let outcome = match located {
                    Ok(located) => self.transit(lanes, rules.dialect, index, located),
                    Err(why) => {
                        let frame = self.replicator.batch.frames[index].take().ok_or(DropReason::Truncated);
                        frame.and_then(|frame| self.divert(arrival, frame, why))
                    }
                };
                handled += self.settle(outcome);
            }
        }
        handled
    }

    /// Any BIER packet at all. Cuts off what follows a tunnel's packet, and undoes the port's dialect.
    #[inline(always)]
    fn transit(
        &mut self,
        lanes: impl Lanes,
        dialect: Dialect,
        index: usize,
        located: Located,
    ) -> Result<(), DropReason> {
        let (Located { start, end, binding }, batch) = (located, &mut self.replicator.batch);
        let frame = batch.frames[index].as_mut().ok_or(DropReason::Truncated)?;
        frame.truncate(end);
        let packet = frame.get_mut(start..).unwrap_or_default();
        let header = packet.first_chunk_mut().ok_or(DropReason::Truncated)?;
        if dialect != Dialect::Rfc {
            *header = dialect.to_rfc(binding.encap, Header::parse(header)).to_bytes();
        }
        let header = *header;
        if self.books.trace.is_some() {
            self.books.trace_header(binding, packet);
        }
        binding.check(&header)?;
        // RFC 8296 §2.1.1.2: with TTL 1 a packet is still delivered here, and with 0 not at all.
        if Header::parse(&header).ttl == 0 {
            return Err(DropReason::TtlExpired);
        }
        batch.take(lanes, index, start, binding, binding.rewrite(&header, 1))
    }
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
        let reason = match forwarding.binding(encap, entry.bift_id) {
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

/// The entropy of a frame that may be forwarded. `last` remembers the frame before it.
#[inline(always)]
pub(super) fn entropy(
    forwarding: &Forwarding,
    port: &PortRules,
    frame: &[u8],
    last: &mut Option<Likeness>,
) -> Option<u32> {
    let start = match last {
        Some(like) if like.fits(Portable, frame) => like.header_at,
        _ => {
            let Located { start, binding, .. } = locate(forwarding, port, frame).ok()?;
            *last = Likeness::received(frame, start, binding);
            start
        }
    };
    Some(Header::parse(&array_at(frame, start)?).entropy)
}
