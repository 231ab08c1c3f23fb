//! Frames from core ports: find the BIER header, check it, and replicate.

use bier::{Dialect, Encap, Header, Lanes};
use dpdk::{Burst, Mbuf};

use super::bare::{self, Run};
use super::forwarder::{Arrival, BierPacket, Diverted, Forwarder};
use crate::tables::Binding;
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
        let takes_runs = !rules.tunnels_only && rules.dialect == Dialect::Rfc && self.books.trace.is_none();
        let (mut finder, mut frames, mut handled) = (tables.forwarding.finder(), burst.drain(), 0);
        while let Some(first) = frames.peek() {
            let binding = bare::binding(&mut finder, rules.mac, first);
            let run = binding.filter(|binding| takes_runs && binding.bift.groups() == 1).map(|binding| {
                bare::take_run(lanes, &mut self.replicator.batch, binding, rules.mac, &mut frames)
            });
            let Run { taken, dropped } = run.unwrap_or_default();
            handled += taken;
            if let Some(reason) = dropped {
                self.books.drop_frames(reason, 1);
            } else if taken == 0
                && let Some(frame) = frames.next()
            {
                let outcome = lanes.apart(
                    #[inline(always)]
                    || self.transit(lanes, arrival, frame),
                );
                handled += self.settle(outcome);
            }
        }
        handled
    }

    /// Any frame at all.
    #[inline(always)]
    fn transit(&mut self, lanes: impl Lanes, arrival: Arrival, mut frame: Mbuf) -> Result<(), DropReason> {
        let (header_at, binding) = match unwrap(&arrival.tables.forwarding, arrival.rules, &mut frame) {
            Ok(found) => found,
            Err(why) => return self.divert(arrival, frame, why),
        };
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

/// Finds the BIER header. Cuts off what follows a tunnel's packet, and undoes the port's dialect.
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
    if let Some(binding) =
        bare::binding(&mut forwarding.finder(), port.mac, frame).filter(|_| !port.tunnels_only)
    {
        return Ok(Located { start: ethernet::HEADER_LEN, end: frame.len(), binding });
    }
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
    let start = match bare::binding(&mut forwarding.finder(), port.mac, frame) {
        Some(_) => ethernet::HEADER_LEN,
        None => locate(forwarding, port, frame).ok()?.start,
    };
    Some(Header::parse(&array_at(frame, start)?).entropy)
}
