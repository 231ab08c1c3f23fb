//! The TTL: a packet that arrives with 1 is still delivered here, but goes no further (RFC 8296 §2.1.1.2).

use bier::Lanes;

use crate::DropReason;
use crate::tables::{Hop, Rewrite};
use crate::worker::batch::{Batch, Packets, each, select};
use crate::worker::copies::HopCopies;
use crate::worker::recorder::Recorder;

/// The packets that may not be forwarded.
#[inline(always)]
pub(super) fn spent(lanes: impl Lanes, batch: &Batch) -> Packets {
    select(lanes, &batch.rewrites, Rewrite::is_spent)
}

/// Drops the `spent` packets, but for those that are delivered here. Returns how many.
#[cold]
pub(super) fn expire(
    by_hop: &mut [HopCopies],
    hops: &[Hop],
    spent: Packets,
    recorder: &mut Recorder,
) -> usize {
    let decaps = by_hop.iter().filter(|copies| hops[copies.hop as usize].delivers);
    let expired = decaps.fold(spent, |expired, copies| expired & !copies.packets);
    by_hop.iter_mut().for_each(|copies| copies.packets &= !expired);
    each(expired).map(|_| recorder.drop_frames(DropReason::TtlExpired, 1)).count()
}
