//! Whether a copy that is not plain may be sent: its TTL, its neighbor, its payload, its listeners and its size.

use bier::{Header, Mac};
use dpdk::BURST;

use super::Books;
use super::batch::{Batch, Packets, each};
use super::forwarder::Arrival;
use super::plan::Task;
use crate::wire::ip::{Family, Ip};
use crate::{Action, DropReason, Listeners};

/// What a decapsulated copy needs to know of its payload.
#[derive(Clone, Copy, Default)]
pub(super) struct Delivery {
    pub(super) group: Mac,
    pub(super) ethertype: u16,
    /// Without what may follow the IP packet.
    pub(super) len: u16,
}

/// By packet, for those that were admitted to an edge port.
pub(super) struct Deliveries {
    pub(super) of: [Delivery; BURST],
    known: Packets,
}

impl Deliveries {
    pub(super) fn new() -> Self {
        Self { of: [Delivery::default(); BURST], known: 0 }
    }

    #[inline(always)]
    pub(super) fn forget(&mut self) {
        self.known = 0;
    }

    #[inline(always)]
    fn note(&mut self, index: usize, delivery: Delivery) {
        self.of[index] = delivery;
        self.known |= 1 << index;
    }
}

/// Those of a task's packets that its hop takes. The others are counted as drops.
#[inline(never)]
pub(super) fn admit(
    arrival: Arrival,
    batch: &Batch,
    deliveries: &mut Deliveries,
    task: &Task,
    books: &mut Books,
) -> Packets {
    let (forwarding, port) = (&*arrival.tables.forwarding, usize::from(task.port));
    let (hop, snoops) = (&forwarding.hops[task.hop as usize], forwarding.ports[port].snooping);
    if hop.action == Action::Decap && port == arrival.port {
        // The listeners there have had the packet from its sender.
        books.withhold(task.hop);
        return 0;
    }
    let mut admitted = task.packets;
    for index in each(task.packets) {
        let len = match &hop.action {
            Action::Decap if !snoops && deliveries.known >> index & 1 == 1 => Ok(deliveries.of[index].len),
            Action::Decap => {
                let listeners = snoops.then_some((&arrival.tables.listeners, port));
                let delivery = deliver(batch, index, listeners);
                delivery.inspect(|delivery| deliveries.note(index, *delivery)).map(|delivery| delivery.len)
            }
            Action::Forward(_) if batch.bodies[index].rewrite.is_spent() => Err(DropReason::CopyTtlExpired),
            Action::Forward(next) => next.mac.map(|_| batch.body_lens[index]).ok_or(DropReason::Unresolved),
        };
        let reason = match len {
            Ok(len) if usize::from(hop.front_len) + usize::from(len) <= hop.frame_limit => continue,
            Ok(_) => DropReason::TooBig,
            Err(reason) => reason,
        };
        books.drop_copy(reason, port, task.hop);
        admitted &= !(1 << index);
    }
    admitted
}

/// A payload is delivered if it is routable IP multicast, and the listeners of a snooping port want it.
#[inline(always)]
fn deliver(
    batch: &Batch,
    index: usize,
    listeners: Option<(&Listeners, usize)>,
) -> Result<Delivery, DropReason> {
    let packet = batch.body(index).get(batch.bodies[index].payload_at.into()..).unwrap_or_default();
    let family = match batch.header(index).proto {
        Header::PROTO_IPV4 => Family::V4,
        Header::PROTO_IPV6 => Family::V6,
        _ => return Err(DropReason::UnknownProto),
    };
    family.specialise(
        #[inline(always)]
        |family| {
            let Some(Ip { source, destination: group, len, .. }) = Ip::parse(family, packet) else {
                return Err(DropReason::BadPayload);
            };
            if !group.is_multicast() || bier::is_link_scope(group) {
                return Err(DropReason::BadPayload);
            }
            if listeners.is_some_and(|(listeners, port)| !listeners.wants(port, source, group)) {
                return Err(DropReason::NotJoined);
            }
            Ok(Delivery { group: Mac::of_group(group), ethertype: family.ethertype(), len: len as u16 })
        },
    )
}
