//! OAM packets reach no host, and a request whose TTL runs out has done what it was sent for.

use super::egress::Local;
use crate::OamPacket;
use crate::tables::Hop;
use crate::worker::batch::{Batch, Packets, each};
use crate::worker::copies::HopCopies;

#[cold]
pub(super) fn keep_in_domain(hops: &[Hop], batch: &Batch, by_hop: &mut Vec<HopCopies>, local: &mut Local) {
    let mut ended: Packets = 0;
    for index in each(batch.oam).filter(|index| batch.rewrites[*index].is_spent()) {
        let message = batch.frame(index).get(batch.bodies[index].payload_start()..);
        ended |= Packets::from(!OamPacket::is_reply(message.unwrap_or_default())) << index;
    }
    by_hop.retain_mut(|copies| {
        copies.packets &= !if hops[copies.hop as usize].delivers { batch.oam } else { ended };
        copies.packets != 0
    });
    local.packets &= !batch.oam;
    local.portless &= !batch.oam;
}
