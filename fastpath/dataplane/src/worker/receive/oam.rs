//! Which OAM packets the control thread gets a copy of. They are forwarded all the same, as data is.

use bier::{Dialect, Encap, Header, Ones};

use super::intake::Intake;
use crate::wire::array_at;
use crate::wire::ethernet::Ethernet;
use crate::worker::batch::{Arrival, Column};
use crate::{DropReason, OamPacket};

/// Comes after the packet's bits were `taken`. A request is answered where it is delivered, or cannot go on.
#[cold]
pub(super) fn note(
    intake: &mut Intake,
    index: usize,
    packet: OamPacket,
    taken: Result<(), DropReason>,
) -> Result<(), DropReason> {
    let has_no_bits = taken == Err(DropReason::NoAdjacency);
    if !has_no_bits {
        taken?;
    }
    let (forwarding, batch) = (&*intake.arrival.tables.forwarding, &mut *intake.batch);
    let (Header { ttl, entropy, .. }, body_len) = (packet.header(), usize::from(batch.body_lens[index]));
    let rows = batch.columns.iter().flat_map(|Column { masks, table, group }| {
        let rows = forwarding.bifts[*table as usize].rows(*group as usize);
        Ones(masks[index]).map(|position| &rows[position as usize])
    });
    // A junction's decap bit has no hop.
    let mut hops = rows.flat_map(|row| &row.adjacencies).map(|adjacency| adjacency.resolve(entropy));
    let ends_here = hops.any(|hop| {
        hop.map(|hop| &forwarding.hops[hop.id as usize])
            .is_none_or(|hop| hop.delivers || usize::from(hop.front_len) + body_len > hop.frame_limit)
    });
    batch.oam |= 1 << index;
    if ends_here || has_no_bits || ttl == 1 || OamPacket::is_reply(packet.message()) {
        batch.oam_copies.push(packet);
    }
    Ok(())
}

/// A request for another station is dropped, but answered: that is how a cable in the wrong port shows.
#[cold]
pub(super) fn misaddressed(arrival: Arrival, frame: &[u8]) -> Option<OamPacket> {
    let (rules, link) = (arrival.rules, Ethernet::parse(frame, &arrival.rules.vlans).ok()?);
    let (encap, fixed) = (Encap::from_ethertype(link.ethertype)?, array_at(frame, link.len)?);
    let header = Header::parse(&fixed);
    if header.proto != Header::PROTO_OAM || rules.tunnels_only || rules.dialect != Dialect::Rfc {
        return None;
    }
    let binding = arrival.tables.forwarding.binding(encap, header.bift_id)?;
    binding.check(&fixed).ok()?;
    binding.layout.decode(binding.bift.bsl(), &frame[link.len + Header::LEN..]).ok()?;
    let packet = OamPacket { is_misaddressed: true, ..arrival.oam_packet(frame, link.len, binding) };
    Some(packet).filter(|packet| !OamPacket::is_reply(packet.message()))
}
