//! What one hop makes of one packet: the shape of the copy, and the bytes in front of it.

use dpdk::{Blank, Packet};

use super::copy::{Method, Shape, copy};
use super::fields::Fields;
use crate::tables::{Front, Hop, IpFront, MaskWindow};
use crate::wire::ethernet::{HEADER_LEN, MIN_FRAME, TAG_LEN};
use crate::wire::put;
use crate::worker::batch::Batch;
use crate::worker::copies::Deliveries;

/// What a hop does to a packet. Where this is a constant, the other kinds' code falls away.
#[derive(Clone, Copy)]
pub(super) enum Kind<'a> {
    /// Plain, where neither the packets nor the hop have more of a link header than Ethernet's.
    Even {
        lanes: bool,
    },
    /// A new link header and first word.
    Plain,
    /// Even, and ANDed with an F-BM. `end` is the window's, and stays in a register here.
    Masked {
        window: &'a MaskWindow,
        end: usize,
    },
    Decap,
    TaggedDecap,
    /// With labels, DNC, a dialect or any F-BM, or short enough to need padding.
    Wrapped,
    Bypass,
    IpTunnel(IpFront),
}

/// One hop, as it rewrites the packets that were admitted to it.
#[derive(Clone, Copy)]
pub(super) struct Rewriter<'a> {
    pub(super) hop: &'a Hop,
    pub(super) deliveries: &'a Deliveries,
    pub(super) fields: &'a Fields,
}

impl Rewriter<'_> {
    /// The copy, or `None` for want of a buffer.
    #[inline(always)]
    pub(super) fn make(
        &self,
        batch: &mut Batch,
        index: usize,
        (kind, method): (Kind, Method),
        blanks: &mut impl Iterator<Item = Blank>,
    ) -> Option<Packet> {
        let Self { hop, deliveries, fields } = *self;
        let (shape, delivery) = (self.shape(batch, index, kind), &deliveries.of[index]);
        let (rewrite, first_word) = (batch.rewrites[index], fields.first_words[index]);
        let marks = batch.marks[index];
        let header = match (kind, method) {
            (Kind::Masked { .. }, Method::ChainToPayload) => fields.headers.of[index],
            (Kind::Masked { end, .. }, Method::InPlace) => {
                MaskWindow::read(batch.frames[index].as_deref()?, end)?
            }
            (Kind::Masked { end, .. }, _) => MaskWindow::read(batch.frame(index), end)?,
            _ => Default::default(),
        };
        // The front, the words and the window are all of such a head, so nothing need be copied into it.
        let (method, shape) = match (kind, method) {
            (Kind::Masked { end, .. }, Method::ChainToPayload) => {
                (Method::Chain, Shape { front: end, ..shape })
            }
            _ => (method, shape),
        };
        copy(
            batch,
            index,
            method,
            shape,
            blanks,
            #[inline(always)]
            |head| {
                match kind {
                    Kind::Even { .. } | Kind::Plain => hop.front.write_plain(head, shape.front, first_word),
                    Kind::Masked { window, end } => {
                        let Some(head) = head.get_mut(..end) else { return };
                        window.write(head, header);
                        hop.front.write_plain(head, Front::UNTAGGED_LEN, first_word);
                    }
                    Kind::Decap => hop.front.write_decap(head, delivery.group, delivery.ethertype),
                    Kind::TaggedDecap => {
                        hop.front.write_tagged_decap(head, delivery.group, delivery.ethertype)
                    }
                    Kind::Wrapped => hop.wrapping.write(head, rewrite, first_word),
                    Kind::Bypass => hop.wrapping.write_bypass(head, rewrite, first_word, marks),
                    Kind::IpTunnel(front) => {
                        front.write(head, fields.ip(index), first_word);
                        if hop.alters_header {
                            hop.wrapping.alter_in_tunnel(head, rewrite);
                        }
                    }
                }
                match kind {
                    Kind::Even { lanes: false } | Kind::Decap => {}
                    Kind::Even { lanes: true } => put(head, 0, [fields.link_bytes[index][0]]),
                    _ => hop.front.write_link_bytes(head, &fields.link_bytes[index]),
                }
            },
        )
    }

    #[inline(always)]
    fn shape(&self, batch: &Batch, index: usize, kind: Kind) -> Shape {
        let (body_len, payload_at) = (batch.body_lens[index], batch.bodies[index].payload_at);
        let (front, skip, len) = match kind {
            Kind::Even { .. } | Kind::Masked { .. } => (Front::UNTAGGED_LEN, 0, body_len),
            Kind::Plain => (self.hop.front.plain_len(), 0, body_len),
            Kind::Decap => (HEADER_LEN, payload_at, self.deliveries.of[index].len),
            Kind::TaggedDecap => (HEADER_LEN + TAG_LEN, payload_at, self.deliveries.of[index].len),
            Kind::Wrapped | Kind::Bypass => (self.hop.front_len.into(), 0, body_len),
            Kind::IpTunnel(front) => (front.len(), 0, body_len),
        };
        let is_even = matches!(kind, Kind::Even { .. } | Kind::Masked { .. });
        let needs_padding = !is_even && !matches!(kind, Kind::Plain) && front + usize::from(len) < MIN_FRAME;
        Shape { front, skip: skip.into(), len: len.into(), needs_padding, is_even }
    }
}
