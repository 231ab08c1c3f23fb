//! The four ways to make one copy of a packet, from the cheapest:
//!
//! 1. The only or last copy is rewritten in place.
//! 2. Copies that are all alike are one mbuf, with its reference count raised.
//! 3. A small head of its own is chained to the shared rest.
//! 4. A short frame, or one for a port that cannot send chains, is copied whole.

use std::mem;

use dpdk::{Mbuf, Packet, Shared, Stash};

use crate::tables::Rewrite;
use crate::wire::ethernet::MIN_FRAME;

/// Some NICs stall on a tiny last segment.
const MIN_TAIL: usize = 64;

/// A frame whose bits have been cleared.
pub(super) struct Original {
    pub(super) frame: Mbuf,
    /// Where in the frame the body starts: all after the first BIER word.
    pub(super) body_at: usize,
    /// Where in the body the payload starts.
    pub(super) payload_at: usize,
    pub(super) rewrite: Rewrite,
}

/// A copy is `front` new bytes, and then `len` bytes of the body from `skip` on.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) front: usize,
    pub(super) skip: usize,
    pub(super) len: usize,
    pub(super) may_chain: bool,
}

/// What the copies of a packet have in common.
#[derive(Clone, Copy)]
pub(super) enum Likeness {
    Everything,
    Body,
    Payload,
}

enum Body {
    Unique(Mbuf),
    /// The tail of chains.
    Tail(Shared),
    /// Rewritten already, for copies that are all alike.
    Finished(Shared),
    Spent,
}

/// A packet's body while its copies are being made.
pub(super) struct Source {
    body: Body,
    /// The copies that are still to be made or refused.
    pending: u16,
    pub(super) len: u16,
    pub(super) payload_at: u16,
    /// Where a chain's tail starts, if chaining pays.
    split: Option<u16>,
    all_alike: bool,
    pub(super) rewrite: Rewrite,
}

impl Source {
    #[inline(always)]
    pub(super) fn new(original: Original, copies: usize, likeness: Likeness, copy_below: usize) -> Self {
        let Original { mut frame, body_at, payload_at, rewrite } = original;
        let is_long = frame.len() >= copy_below;
        frame.advance(body_at);
        let split = if let Likeness::Payload = likeness { payload_at } else { 0 };
        Self {
            pending: copies as u16,
            len: frame.len() as u16,
            payload_at: payload_at as u16,
            split: (is_long && frame.len() >= split + MIN_TAIL).then_some(split as u16),
            all_alike: matches!(likeness, Likeness::Everything),
            rewrite,
            body: Body::Unique(frame),
        }
    }

    /// The body, until a copy has been rewritten in its place.
    #[inline(always)]
    pub(super) fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Unique(mbuf) => mbuf,
            Body::Tail(shared) => shared.bytes(),
            Body::Finished(_) | Body::Spent => &[],
        }
    }

    /// Notes that one copy will not be made.
    #[inline(always)]
    pub(super) fn skip(&mut self) {
        self.pending -= 1;
    }

    /// Makes one copy, or `None` for want of a buffer. `write` is given the copy's first segment,
    /// with the body's bytes in place, and fills in the front.
    #[inline(always)]
    pub(super) fn copy(
        &mut self,
        shape: Shape,
        stash: &mut Stash,
        write: impl FnOnce(&mut [u8]),
    ) -> Option<Packet> {
        let pending = self.pending;
        self.pending -= 1;
        let split = self.split.filter(|_| shape.may_chain);
        if matches!(self.body, Body::Unique(_)) && (pending == 1 || self.all_alike || split.is_some()) {
            let Body::Unique(mbuf) = mem::replace(&mut self.body, Body::Spent) else { return None };
            self.body = match split {
                _ if pending == 1 => return in_place(mbuf, shape, write).map(Packet::from),
                Some(split) if !self.all_alike => Body::Tail(mbuf.share(split.into(), pending)),
                _ => {
                    let mut finished = in_place(mbuf, shape, write)?.share(0, pending);
                    let first = finished.take();
                    self.body = Body::Finished(finished);
                    return first;
                }
            };
        }
        match (&mut self.body, split) {
            (Body::Tail(tail), Some(split)) => {
                let head = assemble(stash, shape.front, tail.bytes().get(shape.skip..split.into())?, write)?;
                tail.behind(head)
            }
            (Body::Finished(finished), _) => finished.take(),
            _ => {
                let bytes = self.bytes().get(shape.skip..shape.skip + shape.len)?;
                padded(assemble(stash, shape.front, bytes, write)?).map(Packet::from)
            }
        }
    }
}

#[inline(always)]
fn in_place(mut body: Mbuf, shape: Shape, write: impl FnOnce(&mut [u8])) -> Option<Mbuf> {
    body.truncate(shape.skip + shape.len);
    write(body.replace_front(shape.skip, shape.front)?);
    padded(body)
}

#[inline(always)]
fn assemble(stash: &mut Stash, front: usize, rest: &[u8], write: impl FnOnce(&mut [u8])) -> Option<Mbuf> {
    let mut mbuf = stash.take()?.with_len(front + rest.len())?;
    let bytes = &mut mbuf[..];
    if !rest.is_empty() {
        bytes.get_mut(front..front + rest.len())?.copy_from_slice(rest);
    }
    write(bytes);
    Some(mbuf)
}

#[inline(always)]
fn padded(mut frame: Mbuf) -> Option<Mbuf> {
    if frame.len() < MIN_FRAME {
        frame.pad_to(MIN_FRAME)?;
    }
    Some(frame)
}
