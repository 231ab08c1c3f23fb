//! Whether a copy that is not plain may be sent: its TTL, its neighbor, its payload, its listeners and its size.

use bier::{Header, Lanes, Mac};
use dpdk::BURST;

use super::Books;
use super::batch::{Batch, Body, Packets, each, those};
use super::forwarder::Arrival;
use super::plan::Task;
use crate::tables::Rewrite;
use crate::wire::array_at;
use crate::wire::ip::{Family, Ip};
use crate::{Action, DropReason};

/// What a decapsulated copy needs to know of its payload.
#[derive(Clone, Copy, Default)]
pub(super) struct Delivery {
    /// Its MAC, with the first byte lowest.
    pub(super) group: u64,
    pub(super) ethertype: u16,
    /// Without what may follow the IP packet.
    pub(super) len: u16,
}

/// By packet, for those that were admitted to an edge port.
pub(super) struct Deliveries {
    pub(super) of: [Delivery; BURST],
    known: Packets,
    /// Those among them whose frames go on after the IP packet.
    pub(super) padded: Packets,
}

impl Deliveries {
    pub(super) fn new() -> Self {
        Self { of: [Delivery::default(); BURST], known: 0, padded: 0 }
    }

    #[inline(always)]
    pub(super) fn forget(&mut self) {
        (self.known, self.padded) = (0, 0);
    }

    /// Reads the payloads that are not yet known, and returns the packets that can be delivered.
    #[inline(always)]
    fn learn(&mut self, batch: &Batch, packets: Packets) -> Packets {
        let (mut known, mut padded) = (self.known | packets, self.padded);
        for index in each(packets & !self.known) {
            let read = read_payload(
                batch,
                index,
                #[inline(always)]
                |ip, payload_len| {
                    let (Mac([a, b, c, d, e, f]), ethertype) =
                        (Mac::of_group(ip.destination), ip.family().ethertype());
                    let group = u64::from_le_bytes([a, b, c, d, e, f, 0, 0]);
                    self.of[index] = Delivery { group, ethertype, len: ip.len as u16 };
                    padded |= Packets::from(ip.len != payload_len) << index;
                },
            );
            if read.is_err() {
                known &= !(1 << index);
            }
        }
        (self.known, self.padded) = (known, padded);
        packets & known
    }
}

/// Those of a task's packets that its hop takes. The others are counted as drops.
#[inline(always)]
pub(super) fn admit(
    lanes: impl Lanes,
    arrival: Arrival,
    batch: &Batch,
    deliveries: &mut Deliveries,
    task: &Task,
    books: &mut Books,
) -> Packets {
    let (forwarding, port) = (&*arrival.tables.forwarding, usize::from(task.port));
    let hop = &forwarding.hops[task.hop as usize];
    let room = hop.frame_limit.saturating_sub(hop.front_len.into()).try_into().unwrap_or(u16::MAX);
    // A payload is shorter than its body.
    let short = those(lanes, &batch.body_lens, |len| len <= room);
    let certain = match &hop.action {
        Action::Decap if port == arrival.port => {
            // The listeners there have had the packet from its sender.
            books.withhold(task.hop);
            return 0;
        }
        Action::Decap => {
            let sound = lanes.apart(
                #[inline(always)]
                || deliveries.learn(batch, task.packets),
            );
            if forwarding.ports[port].snooping { 0 } else { sound & short }
        }
        Action::Forward(next) if next.mac.is_none() => 0,
        Action::Forward(_) => short & !those(lanes, &batch.rewrites, Rewrite::is_spent),
    };
    match task.packets & !certain {
        0 => task.packets,
        doubtful => task.packets & !refuse(arrival, batch, task, doubtful, books),
    }
}

/// Those of these packets that the task's hop does not take.
#[inline(never)]
fn refuse(arrival: Arrival, batch: &Batch, task: &Task, packets: Packets, books: &mut Books) -> Packets {
    let (forwarding, port) = (&*arrival.tables.forwarding, usize::from(task.port));
    let (hop, snoops) = (&forwarding.hops[task.hop as usize], forwarding.ports[port].snooping);
    let wanted_len = |ip: &Ip, _| {
        let is_wanted = !snoops || arrival.tables.listeners.wants(port, ip.source, ip.destination);
        is_wanted.then_some(ip.len).ok_or(DropReason::NotJoined)
    };
    let mut refused = 0;
    for index in each(packets) {
        let len = match &hop.action {
            Action::Decap => read_payload(batch, index, wanted_len).flatten(),
            Action::Forward(_) if batch.rewrites[index].is_spent() => Err(DropReason::CopyTtlExpired),
            Action::Forward(next) => {
                next.mac.map(|_| batch.body_lens[index].into()).ok_or(DropReason::Unresolved)
            }
        };
        let reason = match len {
            Ok(len) if usize::from(hop.front_len) + len <= hop.frame_limit => continue,
            Ok(_) => DropReason::TooBig,
            Err(reason) => reason,
        };
        books.drop_copy(reason, port, task.hop);
        refused |= 1 << index;
    }
    refused
}

/// Shows `then` the header and the length of a payload, if that is routable IP multicast.
#[inline(always)]
fn read_payload<T>(
    batch: &Batch,
    index: usize,
    mut then: impl FnMut(&Ip, usize) -> T,
) -> Result<T, DropReason> {
    let (frame, Body { at, payload_at }) = (batch.frame(index), batch.bodies[index]);
    let header =
        array_at(frame, usize::from(at).wrapping_sub(Rewrite::BODY_AT)).ok_or(DropReason::BadPayload)?;
    let packet = frame.get(usize::from(at) + usize::from(payload_at)..).ok_or(DropReason::BadPayload)?;
    let family = match Header::parse(&header).proto {
        Header::PROTO_IPV4 => Family::V4,
        Header::PROTO_IPV6 => Family::V6,
        _ => return Err(DropReason::UnknownProto),
    };
    family.specialise(
        #[inline(always)]
        |family| match Ip::parse(family, packet) {
            Some(ip) if ip.destination.is_multicast() && !bier::is_link_scope(ip.destination) => {
                Ok(then(&ip, packet.len()))
            }
            _ => Err(DropReason::BadPayload),
        },
    )
}
