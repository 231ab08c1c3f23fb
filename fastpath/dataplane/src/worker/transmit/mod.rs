//! The third step. It takes a batch and its list of copies, and gives frames to the ports.
//!
//! Copies are made and sent a port at a time. So buffers are taken and sent in bulk, a hop's header
//! is at hand for all of its copies, and only one port's worth of buffers is in the cache at once.

mod bulk;
mod copy;
mod fields;
mod masking;
mod order;
mod refcount;
mod rewrite;
mod tx;
mod urgent;

use bier::Lanes;
use dpdk::{Burst, Mbuf, Packet, Pool, Stash, TxQueue};

use self::bulk::{Bulk, Methods};
use self::fields::Fields;
use self::order::Interleaver;
pub(crate) use self::tx::{Relays, TxPort};
use super::batch::{Batch, Packets, each, select};
use super::copies::{CopyList, HopCopies, counts};
use super::recorder::Recorder;
use crate::swap::Reader;
use crate::tables::Rewrite;
use crate::wire::ethernet;
use crate::{DropReason, Tables};

pub(super) struct Transmitter {
    tx_ports: Box<[TxPort]>,
    interleaver: Box<Interleaver>,
    fields: Box<Fields>,
    /// By pool.
    stashes: Box<[Stash]>,
    /// The shortest body that is chained.
    chain_from: u16,
}

impl Transmitter {
    pub(super) fn new(tx_ports: Vec<TxPort>, pools: &[Pool], copy_below: usize) -> Self {
        let chain_from = copy_below.saturating_sub(ethernet::HEADER_LEN + Rewrite::BODY_AT);
        Self {
            tx_ports: tx_ports.into(),
            interleaver: Interleaver::new().into(),
            fields: Fields::new().into(),
            stashes: pools.iter().copied().map(Stash::new).collect(),
            chain_from: chain_from.try_into().unwrap_or(u16::MAX),
        }
    }

    /// Makes and sends all copies of the batch, and empties it.
    #[inline(always)]
    pub(super) fn transmit(
        &mut self,
        lanes: impl Lanes,
        tables: &Tables,
        batch: &mut Batch,
        list: &CopyList,
        recorder: &mut Recorder,
    ) {
        let chaining = list.by_hop.iter().filter(|copies| self.tx_ports[usize::from(copies.port)].chains);
        let long = select(lanes, &batch.body_lens, |len| len >= self.chain_from);
        let tails =
            chaining.fold(0, |any, copies| any | copies.packets) & long & list.replicated & !list.alike;
        if tails | list.alike != 0 {
            batch.counts = counts(&list.by_hop, Packets::MAX);
        }
        let tails = lanes.apart(
            #[inline(always)]
            || refcount::share_tails(batch, tails, list.altered),
        );
        self.fields.headers.forget();

        for by_hop in list.by_hop.chunk_by(|a, b| a.port == b.port) {
            let tx = &mut self.tx_ports[usize::from(by_hop[0].port)];
            let stash = &mut self.stashes[tx.pool];
            let mut port =
                PortCopies { tables, batch, list, tx, stash, fields: &mut self.fields, recorder, tails };
            match by_hop {
                [copies] => port.for_one(lanes, copies),
                _ => lanes.apart(
                    #[inline(always)]
                    || port.for_several(lanes, by_hop, &mut self.interleaver),
                ),
            }
        }
        batch.clear(batch.all() & !list.copied, tails | list.alike);
    }

    /// Sends what other threads left for these TX queues, and says whether there was anything.
    pub(super) fn relay(
        &mut self,
        tables: &Reader<Tables>,
        for_control: bool,
        recorder: &mut Recorder,
    ) -> bool {
        self.tx_ports.iter_mut().fold(false, |any, tx| tx.relay(tables, for_control, recorder) | any)
    }

    /// Sends the frames of failure detection, and says whether any are left for another try.
    pub(super) fn send_urgent(&mut self, tables: &Tables, recorder: &mut Recorder) -> bool {
        let ours = self.tx_ports.iter_mut().filter(|tx| tx.relays != Relays::Nobody);
        ours.fold(false, |any, tx| tx.send_urgent(tables, recorder) | any)
    }

    /// By port.
    pub(super) fn take_queues(&mut self) -> Vec<Option<TxQueue>> {
        self.tx_ports.iter_mut().map(|tx| tx.queue.take()).collect()
    }

    /// A new buffer, near `port`, with these bytes.
    pub(super) fn duplicate(&mut self, port: usize, bytes: &[u8]) -> Option<Mbuf> {
        self.stashes[self.tx_ports[port].pool].take()?.with_bytes(bytes)
    }

    /// Sends a frame that is no copy of a packet.
    pub(super) fn send_one(&mut self, tables: &Tables, port: usize, frame: &[u8], recorder: &mut Recorder) {
        let mut one = Burst::default();
        one.extend(self.duplicate(port, frame).map(Packet::from).into_iter());
        self.tx_ports[port].send(&mut one, frame.len(), tables, recorder);
    }

    #[cfg(any(test, feature = "rig"))]
    pub(super) fn release_buffers(&mut self) {
        self.stashes.iter_mut().for_each(Stash::clear);
    }
}

/// The making of one port's copies.
struct PortCopies<'a> {
    tables: &'a Tables,
    batch: &'a mut Batch,
    list: &'a CopyList,
    tx: &'a mut TxPort,
    stash: &'a mut Stash,
    fields: &'a mut Fields,
    recorder: &'a mut Recorder,
    /// The packets that are shared as tails.
    tails: Packets,
}

impl PortCopies<'_> {
    /// The usual port, with one hop.
    #[inline(always)]
    fn for_one(&mut self, lanes: impl Lanes, copies: &HopCopies) {
        let mut burst = Burst::default();
        let (_, bytes) = self.make(lanes, copies, &mut burst);
        self.tx.send(&mut burst, bytes, self.tables, self.recorder);
    }

    #[inline(always)]
    fn for_several(&mut self, lanes: impl Lanes, by_hop: &[HopCopies], interleaver: &mut Interleaver) {
        let mut burst = Burst::default();
        let wanted = by_hop.iter().fold(0, |any, copies| any | copies.packets);
        for (by_hop, window) in Interleaver::parts(by_hop).filter(|(_, window)| wanted & window != 0) {
            interleaver.start(by_hop, window);
            for copies in by_hop.iter().filter(|copies| copies.packets & window != 0) {
                let (made, _) =
                    self.make(lanes, &HopCopies { packets: copies.packets & window, ..*copies }, &mut burst);
                interleaver.add(made, burst.drain());
            }
            let mut ordered = interleaver.finish();
            loop {
                let mut bytes = 0;
                burst.extend(ordered.by_ref().inspect(|copy| bytes += copy.len()));
                if burst.is_empty() {
                    break;
                }
                self.tx.send(&mut burst, bytes, self.tables, self.recorder);
            }
        }
    }

    /// Fills the empty `burst` with one hop's copies. Returns the packets that got theirs, and the length.
    #[inline(always)]
    fn make(&mut self, lanes: impl Lanes, copies: &HopCopies, burst: &mut Burst<Packet>) -> (Packets, usize) {
        lanes.apart(
            #[inline(always)]
            || {
                let hop = &self.tables.forwarding.hops[copies.hop as usize];
                let methods = Methods::new(self.list, copies, hop, self.tails, self.tx.chains);
                let (batch, stash, fields) = (&mut *self.batch, &mut *self.stash, &mut *self.fields);
                let (list, places) = (self.list, &mut burst.places(copies.packets));
                let bytes =
                    Bulk { lanes, hop, list, fields, batch, stash, places }.make_all(copies, &methods);
                let made = places.filled();
                for _ in each(copies.packets & !made) {
                    self.recorder.drop_copy(DropReason::NoBuffer, self.tx.port, copies.hop);
                }
                hop.tally.add(self.recorder.worker, made.count_ones() as usize, bytes);
                (made, bytes)
            },
        )
    }
}
