//! What one hop makes of one packet: the shape of the copy, and the bytes in front of it.

use dpdk::{Blank, Packet};

use super::admit::Deliveries;
use super::batch::Batch;
use super::copy::{Shape, Way};
use crate::tables::{Front, Hop};
use crate::wire::ethernet::{HEADER_LEN, MIN_FRAME};

/// What a hop does to a packet. Where this is a constant, the other kinds' code falls away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Plain,
    Decap,
    /// Tunnelled, DNC, in a dialect, or short enough to need padding.
    Special,
}

/// One hop, as the maker of copies that were admitted to it.
#[derive(Clone, Copy)]
pub(super) struct Maker<'a> {
    hop: &'a Hop,
    front: Front,
    kind: Kind,
    deliveries: &'a Deliveries,
}

impl<'a> Maker<'a> {
    #[inline(always)]
    pub(super) fn new(hop: &'a Hop, kind: Kind, deliveries: &'a Deliveries) -> Self {
        Self { hop, front: hop.front, kind, deliveries }
    }

    /// Whether the copy ends as the packet does, and can be made without a look at its payload.
    #[inline(always)]
    pub(super) fn can_chain(&self, batch: &Batch, index: usize) -> bool {
        let shape = self.shape(batch, index);
        shape.skip + shape.len == batch.body_lens[index].into()
            && (self.kind != Kind::Special || self.hop.can_chain())
    }

    /// The copy and its length, or `None` for want of a buffer.
    #[inline(always)]
    pub(super) fn make(
        &self,
        batch: &mut Batch,
        index: usize,
        way: Way,
        blanks: &mut impl Iterator<Item = Blank>,
    ) -> Option<(Packet, usize)> {
        let (shape, rewrite) = (self.shape(batch, index), batch.bodies[index].rewrite);
        let (len, delivery) = (shape.front + shape.len, &self.deliveries.of[index]);
        let header = (self.kind == Kind::Special).then(|| batch.header(index));
        let packet = batch.copy(
            index,
            way,
            shape,
            blanks,
            #[inline(always)]
            |head| match (self.kind, header) {
                (Kind::Decap, _) => self.front.write_decap(head, delivery.group, delivery.ethertype),
                (_, None) => self.front.write_plain(head, rewrite),
                (_, Some(header)) => self.hop.write_forward(head, len, &header, rewrite),
            },
        )?;
        Some((packet, if shape.needs_padding { MIN_FRAME } else { len }))
    }

    #[inline(always)]
    fn shape(&self, batch: &Batch, index: usize) -> Shape {
        let (front, skip, len) = match self.kind {
            Kind::Plain => (self.front.plain_len(), 0, batch.body_lens[index]),
            Kind::Decap => (HEADER_LEN, batch.bodies[index].payload_at, self.deliveries.of[index].len),
            Kind::Special => (self.hop.front_len.into(), 0, batch.body_lens[index]),
        };
        let needs_padding = self.kind != Kind::Plain && front + usize::from(len) < MIN_FRAME;
        Shape { front, skip: skip.into(), len: len.into(), needs_padding }
    }
}
