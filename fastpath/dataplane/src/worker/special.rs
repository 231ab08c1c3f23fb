//! Copies that need more than a new link header: decapsulated, tunnelled, DNC, or in a dialect.

use bier::{Header, Mac, Replica};
use dpdk::{Packet, Stash};

use super::copy::{Shape, Source};
use super::forwarder::Arrival;
use crate::tables::{Hop, Rewrite};
use crate::wire::ip::{Family, Ip};
use crate::wire::{array_at, put};
use crate::{Action, DropReason};

/// Why no copy was made.
pub(super) enum Unsent {
    Dropped(DropReason),
    /// The packet came in by this edge port, where its listeners have seen it already.
    Withheld,
}

impl From<DropReason> for Unsent {
    fn from(reason: DropReason) -> Self {
        Self::Dropped(reason)
    }
}

/// What such copies need to know of a packet. The first of them reads it, while the body is intact.
pub(super) struct Details {
    header: Header,
    payload: Result<Ip, DropReason>,
}

impl Details {
    #[inline(always)]
    fn of(source: &Source) -> Self {
        let (body, mut fixed) = (source.bytes(), [0; Header::LEN]);
        put(&mut fixed, 0, source.rewrite.first_word());
        put(
            &mut fixed,
            Rewrite::BODY_AT,
            array_at::<{ Rewrite::FIXED_IN_BODY }>(body, 0).unwrap_or_default(),
        );
        let header = Header::parse(&fixed);
        let packet = body.get(source.payload_at.into()..).unwrap_or_default();
        Self { header, payload: multicast_payload(header.proto, packet) }
    }
}

#[inline(always)]
fn multicast_payload(proto: u8, packet: &[u8]) -> Result<Ip, DropReason> {
    let family = match proto {
        Header::PROTO_IPV4 => Family::V4,
        Header::PROTO_IPV6 => Family::V6,
        _ => return Err(DropReason::UnknownProto),
    };
    let is_carried = |ip: &Ip| ip.destination.is_multicast() && !bier::is_link_scope(ip.destination);
    Ip::parse(family, packet).filter(is_carried).ok_or(DropReason::BadPayload)
}

#[inline(never)]
pub(super) fn copy(
    arrival: Arrival,
    source: &mut Source,
    details: &mut Option<Details>,
    (hop, replica): (&Hop, Replica),
    chains: bool,
    stash: &mut Stash,
) -> Result<Packet, Unsent> {
    let details = details.get_or_insert_with(|| Details::of(source));
    let shape = shape(arrival, source, details, hop, chains).inspect_err(|_| source.skip())?;
    let (rewrite, len) = (source.rewrite, shape.front + shape.len);
    let write = |head: &mut [u8]| match (&hop.action, &details.payload) {
        (Action::Forward(next), _) => hop.write_forward(next, head, len, details.header, (rewrite, replica)),
        (Action::Decap, Ok(ip)) => {
            hop.write_decap(head, Mac::of_group(ip.destination), ip.family().ethertype())
        }
        (Action::Decap, Err(_)) => {}
    };
    Ok(source.copy(shape, stash, write).ok_or(DropReason::NoBuffer)?)
}

/// The part of the body that the copy keeps, if it is to be sent at all.
#[inline(always)]
fn shape(
    arrival: Arrival,
    source: &Source,
    details: &Details,
    hop: &Hop,
    chains: bool,
) -> Result<Shape, Unsent> {
    let (port, body_len) = (usize::from(hop.port), usize::from(source.len));
    let (skip, len) = match &hop.action {
        Action::Forward(_) if source.rewrite.is_expired() => Err(DropReason::CopyTtlExpired)?,
        Action::Forward(next) if next.mac.is_none() => Err(DropReason::Unresolved)?,
        Action::Forward(_) => (0, body_len),
        Action::Decap if port == arrival.port => Err(Unsent::Withheld)?,
        Action::Decap => {
            let ip = details.payload.as_ref().map_err(|reason| *reason)?;
            let tables = arrival.tables;
            if tables.forwarding.ports[port].snooping
                && !tables.listeners.wants(port, ip.source, ip.destination)
            {
                Err(DropReason::NotJoined)?;
            }
            (source.payload_at.into(), ip.len)
        }
    };
    let front = usize::from(hop.front_len);
    if front + len > hop.frame_limit {
        Err(DropReason::TooBig)?;
    }
    Ok(Shape { front, skip, len, may_chain: chains && hop.can_chain() && skip + len == body_len })
}
