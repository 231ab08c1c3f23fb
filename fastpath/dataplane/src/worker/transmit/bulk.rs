//! One hop's copies of a batch, sorted by the [`Method`] by which they are made.

use bier::Lanes;
use dpdk::{Drain, Packet, Places, Shared, Stash};

use super::copy::Method;
use super::fields::Fields;
use super::rewrite::{Kind, Rewriter};
use crate::tables::{Front, Hop};
use crate::worker::batch::{Batch, Packets};
use crate::worker::copies::{CopyList, HopCopies};

/// Each of a hop's packets is in one of these.
#[derive(Clone, Copy)]
pub(super) struct Methods {
    in_place: Packets,
    alike: Packets,
    chain: Packets,
    chain_to_payload: Packets,
    whole: Packets,
}

impl Methods {
    /// `tails` are the packets that are shared, and `chains` says whether the port sends chains.
    #[inline(always)]
    pub(super) fn new(list: &CopyList, copies: &HopCopies, hop: &Hop, tails: Packets, chains: bool) -> Self {
        let (alike, others) = (copies.packets & list.alike, copies.packets & !list.alike);
        let in_place = others & copies.last & !tails;
        let chained =
            if chains && usize::from(hop.front_len) <= Shared::SHORT_HEAD { others & tails } else { 0 };
        let (chain, chain_to_payload) = match hop.delivers {
            // A chain ends as its packet does. This one's tail is the payload, and its head is only a front.
            true => (chained & !list.deliveries.padded, 0),
            false => (chained & !list.altered, chained & list.altered),
        };
        Self {
            in_place,
            alike,
            chain,
            chain_to_payload,
            whole: others & !(in_place | chain | chain_to_payload),
        }
    }
}

pub(super) struct Bulk<'a, 'b, L> {
    pub(super) lanes: L,
    pub(super) hop: &'a Hop,
    pub(super) list: &'a CopyList,
    pub(super) fields: &'a mut Fields,
    pub(super) batch: &'a mut Batch,
    pub(super) stash: &'a mut Stash,
    pub(super) places: &'a mut Places<'b, Packet>,
}

/// Each function returns the length of the copies.
impl<L: Lanes> Bulk<'_, '_, L> {
    #[inline(always)]
    pub(super) fn make_all(mut self, copies: &HopCopies, methods: &Methods) -> usize {
        let hop = self.hop;
        if !hop.delivers || hop.front.varies() {
            self.fields.prepare(hop, self.batch, copies.packets);
        }
        if copies.is_plain {
            return self.plain(methods, copies.packets);
        }
        match (hop.delivers, hop.wrapping.outer) {
            (true, _) if hop.vlan.is_none() => self.by_method(methods, || Kind::Decap),
            (true, _) => self.by_method(methods, || Kind::TaggedDecap),
            (false, None) if hop.wrapping.is_bypass => {
                self.batch.read_marks(copies.packets);
                self.by_method(methods, || Kind::Bypass)
            }
            (false, None) => match &hop.wrapping.window {
                Some(window) if copies.packets & !self.list.even == 0 => {
                    self.fields.headers.read(self.batch, methods.chain_to_payload, window.end());
                    self.by_method(
                        methods,
                        #[inline(always)]
                        || Kind::Masked { window, end: window.end() },
                    )
                }
                _ => self.by_method(methods, || Kind::Wrapped),
            },
            (false, Some(outer)) => {
                self.fields.prepare_ip(outer, self.batch, copies.packets);
                self.by_method(
                    methods,
                    #[inline(always)]
                    || Kind::IpTunnel(hop.wrapping.ip_front()),
                )
            }
        }
    }

    #[inline(always)]
    fn plain(&mut self, methods: &Methods, packets: Packets) -> usize {
        if packets & !self.list.even != 0 || self.hop.front.plain_len() != Front::UNTAGGED_LEN {
            self.by_method(methods, || Kind::Plain)
        } else if self.hop.front.has_lanes() {
            self.by_method(methods, || Kind::Even { lanes: true })
        } else {
            self.by_method(methods, || Kind::Even { lanes: false })
        }
    }

    /// Each method has a loop that is compiled for it and for the constant that `kind` gives. So no branch
    /// depends on how a packet's tree differs from the one before.
    #[inline(always)]
    fn by_method<'k>(&mut self, methods: &Methods, kind: impl Fn() -> Kind<'k> + Copy) -> usize {
        self.make(methods.whole, kind, || Method::Whole)
            + self.make(methods.chain, kind, || Method::Chain)
            + self.make(methods.chain_to_payload, kind, || Method::ChainToPayload)
            + self.make(methods.alike, kind, || Method::Refcount)
            + self.make(methods.in_place, kind, || Method::InPlace)
    }

    #[inline(always)]
    fn make<'k>(
        &mut self,
        packets: Packets,
        kind: impl Fn() -> Kind<'k>,
        method: impl Fn() -> Method,
    ) -> usize {
        if packets == 0 {
            return 0;
        }
        self.lanes.apart(
            #[inline(always)]
            move || {
                let how = (kind(), method());
                let needs_buffers = !matches!(how.1, Method::InPlace | Method::Refcount);
                let mut blanks = if needs_buffers {
                    self.stash.take_many(packets.count_ones() as usize)
                } else {
                    Drain::default()
                };
                let rewriter =
                    Rewriter { hop: self.hop, deliveries: &self.list.deliveries, fields: self.fields };
                let (batch, mut bytes) = (&mut *self.batch, 0);
                self.places.fill(
                    packets,
                    #[inline(always)]
                    |index| {
                        rewriter.make(batch, index, how, &mut blanks).inspect(|packet| bytes += packet.len())
                    },
                );
                bytes
            },
        )
    }
}
