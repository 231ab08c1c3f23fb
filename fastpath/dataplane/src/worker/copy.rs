//! The four ways to make one copy of a packet, from the cheapest:
//!
//! 1. The only or last copy is rewritten in place.
//! 2. Copies that are all alike are one mbuf, with its reference count raised.
//! 3. A small head of its own is chained to the shared rest.
//! 4. A short frame, or one for a port that cannot send chains, is copied whole.
//!
//! Each is given `write`, which fills in the front of a first segment that has the body's bytes in place.

use dpdk::{Blank, Mbuf, Packet, Shared};

use super::batch::{Batch, Packets, each};
use crate::wire::ethernet::MIN_FRAME;

/// Some NICs stall on a tiny last segment.
const MIN_TAIL: usize = 64;

// A hop's front has a length of one byte, and so always makes a short head.
const _: () = assert!(u8::MAX as usize <= Shared::SHORT_HEAD);

/// A copy is `front` new bytes, and then `len` bytes of the body from `skip` on.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) front: usize,
    pub(super) skip: usize,
    pub(super) len: usize,
    pub(super) needs_padding: bool,
    /// Whether it is known to be the frame as it lies, with its front overwritten.
    pub(super) is_even: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Way {
    InPlace,
    Alike,
    /// With a head that is only the front.
    Chain,
    /// With a head that holds the BIER header too.
    ChainToPayload,
    Whole,
}

impl Batch {
    /// Makes tails of these packets, with one write of each one's reference count. Where a copy
    /// alters the BIER header, only the payload is shared. Returns those that were long enough.
    #[inline(always)]
    pub(super) fn share(&mut self, mut packets: Packets, altered: Packets) -> Packets {
        for index in each(packets) {
            let body = self.bodies[index];
            let skip = usize::from(if altered >> index & 1 == 1 { body.payload_at } else { 0 });
            match self.frames[index].take_if(|_| usize::from(self.body_lens[index]) >= skip + MIN_TAIL) {
                Some(frame) => {
                    self.shared[index] = frame.share(usize::from(body.at) + skip, self.counts[index])
                }
                None => packets &= !(1 << index),
            }
        }
        packets
    }

    /// Makes one copy, or `None` for want of a buffer.
    #[inline(always)]
    pub(super) fn copy(
        &mut self,
        index: usize,
        way: Way,
        shape: Shape,
        blanks: &mut impl Iterator<Item = Blank>,
        write: impl FnOnce(&mut [u8]),
    ) -> Option<Packet> {
        let from = usize::from(self.bodies[index].at) + shape.skip;
        let (frame, shared) = (&mut self.frames[index], &mut self.shared[index]);
        match way {
            Way::InPlace => in_place(frame.take()?, from, shape, write).map(Packet::from),
            Way::Alike => {
                if let Some(frame) = frame.take() {
                    *shared = in_place(frame, from, shape, write)?.share(0, self.counts[index]);
                }
                shared.take()
            }
            Way::Chain => shared.behind_new(blanks.next()?, shape.front, write),
            Way::ChainToPayload => {
                shared.behind(assemble(blanks.next()?, shape.front, shared.skipped().get(from..)?, write)?)
            }
            Way::Whole if shape.is_even => {
                assemble(blanks.next()?, 0, self.frame(index), write).map(Packet::from)
            }
            Way::Whole => {
                // Taking the old front along, to be overwritten, keeps both buffers' cache lines aligned.
                let along = if from >= shape.front { shape.front } else { 0 };
                let bytes = self.frame(index).get(from - along..from + shape.len)?;
                padded(assemble(blanks.next()?, shape.front - along, bytes, write)?, shape).map(Packet::from)
            }
        }
    }
}

#[inline(always)]
fn in_place(mut frame: Mbuf, from: usize, shape: Shape, write: impl FnOnce(&mut [u8])) -> Option<Mbuf> {
    write(if shape.is_even { &mut frame } else { frame.reframe(from..from + shape.len, shape.front)? });
    padded(frame, shape)
}

#[inline(always)]
fn assemble(blank: Blank, front: usize, rest: &[u8], write: impl FnOnce(&mut [u8])) -> Option<Mbuf> {
    blank.build(
        front + rest.len(),
        #[inline(always)]
        |bytes| {
            copy_bytes(&mut bytes[front..], rest);
            write(bytes);
        },
    )
}

/// Short lengths are copied inline, as blocks that may overlap: a call costs as much as the copy.
#[inline(always)]
pub(super) fn copy_bytes(to: &mut [u8], from: &[u8]) {
    #[inline(always)]
    fn both_ends<const BLOCK: usize>(to: &mut [u8], from: &[u8]) {
        let last = from.len() - BLOCK;
        to[..BLOCK].copy_from_slice(&from[..BLOCK]);
        to[last..][..BLOCK].copy_from_slice(&from[last..][..BLOCK]);
    }
    match from.len() {
        len @ 257.. => to[..len].copy_from_slice(from),
        129.. => both_ends::<128>(to, from),
        64.. => both_ends::<64>(to, from),
        32.. => both_ends::<32>(to, from),
        16.. => both_ends::<16>(to, from),
        len => to[..len].copy_from_slice(from),
    }
}

#[inline(always)]
fn padded(mut frame: Mbuf, shape: Shape) -> Option<Mbuf> {
    if shape.needs_padding {
        frame.pad_to(MIN_FRAME)?;
    }
    Some(frame)
}
