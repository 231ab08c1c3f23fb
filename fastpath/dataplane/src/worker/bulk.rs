//! One hop's copies of a batch, sorted by the [`Way`] in which they are made.

use bier::Lanes;
use dpdk::{Drain, Packet, Places, Stash};

use super::batch::{Batch, Packets, those};
use super::copy::Way;
use super::plan::{Plan, Task};
use super::rewrite::{Kind, Maker};
use crate::Action;
use crate::tables::{Front, Hop};

/// Each of a task's packets is in one of these.
#[derive(Clone, Copy)]
pub(super) struct Ways {
    in_place: Packets,
    alike: Packets,
    chain: Packets,
    chain_to_payload: Packets,
    whole: Packets,
}

impl Ways {
    /// `tails` are the packets that are shared, and `chains` says whether the port sends chains.
    #[inline(always)]
    pub(super) fn new(plan: &Plan, task: &Task, hop: &Hop, tails: Packets, chains: bool) -> Self {
        let (alike, others) = (task.packets & plan.alike, task.packets & !plan.alike);
        let in_place = others & task.last & !tails;
        // A chain ends as its packet does, and is made without a look at the payload.
        let chained = match hop.action {
            _ if !chains => 0,
            _ if task.is_plain => others & tails,
            Action::Decap => others & tails & !plan.deliveries.padded,
            Action::Forward(_) if hop.can_chain() => others & tails,
            Action::Forward(_) => 0,
        };
        let (chain, chain_to_payload) = (chained & !plan.altered, chained & plan.altered);
        Self { in_place, alike, chain, chain_to_payload, whole: others & !in_place & !chained }
    }

    #[inline(always)]
    fn all(&self) -> [(Packets, Way); 5] {
        [
            (self.whole, Way::Whole),
            (self.chain, Way::Chain),
            (self.chain_to_payload, Way::ChainToPayload),
            (self.alike, Way::Alike),
            (self.in_place, Way::InPlace),
        ]
    }
}

pub(super) struct Bulk<'a, 'b, L> {
    pub(super) lanes: L,
    pub(super) maker: Maker<'a>,
    pub(super) batch: &'a mut Batch,
    pub(super) stash: &'a mut Stash,
    pub(super) places: &'a mut Places<'b, Packet>,
}

/// Each method returns the length of the copies.
impl<L: Lanes> Bulk<'_, '_, L> {
    #[inline(always)]
    pub(super) fn make_all(mut self, task: &Task, ways: &Ways) -> usize {
        match self.maker.hop.action {
            _ if task.is_plain => self.plain(ways, task.packets),
            Action::Decap => self.way_by_way(ways, || Kind::Decap),
            Action::Forward(_) => self.special(ways),
        }
    }

    #[inline(always)]
    fn plain(&mut self, ways: &Ways, packets: Packets) -> usize {
        self.maker.prepare(self.batch);
        let bare = those(self.lanes, &self.batch.bodies, |body| usize::from(body.at) == Front::UNTAGGED_LEN);
        if packets & !bare == 0 && self.maker.hop.front.plain_len() == Front::UNTAGGED_LEN {
            self.way_by_way(ways, || Kind::Even)
        } else {
            self.way_by_way(ways, || Kind::Plain)
        }
    }

    /// Each way has a loop that is compiled for it and for the constant that `kind` gives. So no branch
    /// depends on how a packet's tree differs from the one before.
    #[inline(always)]
    fn way_by_way(&mut self, ways: &Ways, kind: impl Fn() -> Kind) -> usize {
        self.make(ways.whole, || (kind(), Way::Whole))
            + self.make(ways.chain, || (kind(), Way::Chain))
            + self.make(ways.chain_to_payload, || (kind(), Way::ChainToPayload))
            + self.make(ways.alike, || (kind(), Way::Alike))
            + self.make(ways.in_place, || (kind(), Way::InPlace))
    }

    /// Their headers are most of the work, so one loop serves all ways.
    #[inline(always)]
    fn special(&mut self, ways: &Ways) -> usize {
        let mut bytes = 0;
        for (packets, way) in ways.all() {
            bytes += self.make(packets, || (Kind::Special, way));
        }
        bytes
    }

    #[inline(always)]
    fn make(&mut self, packets: Packets, how: impl Fn() -> (Kind, Way)) -> usize {
        if packets == 0 {
            return 0;
        }
        self.lanes.apart(
            #[inline(always)]
            move || {
                let needs_buffers = !matches!(how().1, Way::InPlace | Way::Alike);
                let mut blanks = if needs_buffers {
                    self.stash.take_many(packets.count_ones() as usize)
                } else {
                    Drain::default()
                };
                let (maker, batch, mut bytes) = (self.maker, &mut *self.batch, 0);
                self.places.fill(
                    packets,
                    #[inline(always)]
                    |index| {
                        maker.make(batch, index, how(), &mut blanks).inspect(|packet| bytes += packet.len())
                    },
                );
                bytes
            },
        )
    }
}
