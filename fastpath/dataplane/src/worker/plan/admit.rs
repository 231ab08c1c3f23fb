//! Whether a copy that is not plain may be sent: its TTL, its neighbor, its payload, its listeners and its size.

use bier::Lanes;

use super::egress::read_payload;
use super::snooping::Audiences;
use super::ttl;
use crate::worker::batch::{Arrival, Batch, Packets, each, select};
use crate::worker::copies::{CopyList, Deliveries, HopCopies};
use crate::worker::recorder::Recorder;
use crate::{Action, DropReason};

/// Leaves each hop the packets that it takes. The others are counted as drops.
#[inline(always)]
pub(super) fn admit_all(
    lanes: impl Lanes,
    arrival: Arrival,
    batch: &Batch,
    list: &mut CopyList,
    recorder: &mut Recorder,
) {
    let mut audiences = None;
    for copies in list.by_hop.iter_mut().filter(|copies| !copies.is_plain) {
        copies.packets = admit(lanes, arrival, batch, (&list.deliveries, &mut audiences), copies, recorder);
    }
}

#[inline(always)]
fn admit<'a>(
    lanes: impl Lanes,
    arrival: Arrival<'a>,
    batch: &Batch,
    (deliveries, audiences): (&Deliveries, &mut Option<Audiences<'a>>),
    copies: &HopCopies,
    recorder: &mut Recorder,
) -> Packets {
    let (forwarding, port) = (&*arrival.tables.forwarding, usize::from(copies.port));
    let hop = &forwarding.hops[copies.hop as usize];
    let room = hop.frame_limit.saturating_sub(hop.front_len.into()).try_into().unwrap_or(u16::MAX);
    // A payload is shorter than its body.
    let short = select(lanes, &batch.body_lens, |len| len <= room);
    let mut packets = copies.packets;
    let certain = match &hop.action {
        Action::Decap if (port, hop.vlan) == (arrival.port, arrival.lan.vlan) => {
            // The listeners there have had the packet from its sender.
            recorder.withhold(copies.hop);
            return 0;
        }
        Action::Decap => {
            let sound = packets & deliveries.known;
            if hop.snoops {
                let joined = lanes.apart(
                    #[inline(always)]
                    || {
                        audiences
                            .get_or_insert_with(|| Audiences::new(&arrival.tables.listeners))
                            .joined(batch, hop, sound)
                    },
                );
                each(sound & !joined)
                    .for_each(|_| recorder.drop_copy(DropReason::NotJoined, port, copies.hop));
                packets &= joined | !sound;
            }
            sound & short
        }
        Action::Forward(next) if next.mac.is_none() => 0,
        Action::Forward(_) => short & !ttl::spent(lanes, batch),
    };
    match packets & !certain {
        0 => packets,
        doubtful => packets & !refuse(arrival, batch, copies, doubtful, recorder),
    }
}

/// Those of these packets that the hop does not take.
#[inline(never)]
fn refuse(
    arrival: Arrival,
    batch: &Batch,
    copies: &HopCopies,
    packets: Packets,
    recorder: &mut Recorder,
) -> Packets {
    let (forwarding, port) = (&*arrival.tables.forwarding, usize::from(copies.port));
    let hop = &forwarding.hops[copies.hop as usize];
    let mut refused = 0;
    for index in each(packets) {
        let len = match &hop.action {
            Action::Decap => read_payload(batch, index, |ip, _| ip.len),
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
        recorder.drop_copy(reason, port, copies.hop);
        refused |= 1 << index;
    }
    refused
}
