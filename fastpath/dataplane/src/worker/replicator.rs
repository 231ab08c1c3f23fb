//! From a batch to packets on their ports.
//!
//! Copies are made and sent a port at a time. So buffers are taken and sent in bulk, a hop's header
//! is at hand for all of its copies, and only one port's worth of buffers is in the cache at once.

use bier::Lanes;
use dpdk::{Burst, Mbuf, Packet, Pool, Stash};

use super::batch::{Batch, Packets, each, those};
use super::bulk::{Bulk, Ways};
use super::forwarder::Arrival;
use super::interleave::Interleaver;
use super::plan::{Plan, Task, counts};
use super::rewrite::Maker;
use super::{Books, Outlet};
use crate::DropReason;
use crate::tables::Rewrite;
use crate::wire::ethernet;

pub(super) struct Replicator {
    pub(super) batch: Box<Batch>,
    plan: Box<Plan>,
    pub(super) outlets: Box<[Outlet]>,
    interleaver: Box<Interleaver>,
    /// By pool.
    stashes: Box<[Stash]>,
    /// The shortest body that is chained.
    chain_from: u16,
}

impl Replicator {
    pub(super) fn new(outlets: Vec<Outlet>, pools: &[Pool], copy_below: usize) -> Self {
        let chain_from = copy_below.saturating_sub(ethernet::HEADER_LEN + Rewrite::BODY_AT);
        Self {
            batch: Batch::new().into(),
            plan: Plan::new().into(),
            outlets: outlets.into(),
            interleaver: Interleaver::new().into(),
            stashes: pools.iter().copied().map(Stash::new).collect(),
            chain_from: chain_from.try_into().unwrap_or(u16::MAX),
        }
    }

    /// Makes and sends all copies of the batch, and empties it. Returns how many of its packets expired.
    #[inline(always)]
    pub(super) fn flush(&mut self, lanes: impl Lanes, arrival: Arrival, books: &mut Books) -> usize {
        let (batch, plan) = (&mut *self.batch, &mut *self.plan);
        let expired = lanes.apart(
            #[inline(always)]
            || plan.make(lanes, arrival, batch, books),
        );
        let chaining = plan.tasks.iter().filter(|task| self.outlets[usize::from(task.port)].chains);
        let long = those(lanes, &batch.body_lens, |len| len >= self.chain_from);
        let tails = chaining.fold(0, |any, task| any | task.packets) & long & plan.replicated & !plan.alike;
        if tails | plan.alike != 0 {
            batch.counts = counts(&plan.tasks, Packets::MAX);
        }
        let tails = lanes.apart(
            #[inline(always)]
            || batch.share(tails, plan.altered),
        );

        for tasks in plan.tasks.chunk_by(|a, b| a.port == b.port) {
            let outlet = &mut self.outlets[usize::from(tasks[0].port)];
            let stash = &mut self.stashes[outlet.pool];
            let mut copies = Copies { arrival, batch, plan, outlet, stash, books, tails };
            match tasks {
                [task] => copies.for_one(lanes, task),
                _ => lanes.apart(
                    #[inline(always)]
                    || copies.for_several(lanes, tasks, &mut self.interleaver),
                ),
            }
        }
        batch.clear(batch.all() & !plan.copied, tails | plan.alike);
        expired
    }

    /// A new buffer, near `port`, with these bytes.
    pub(super) fn duplicate(&mut self, port: usize, bytes: &[u8]) -> Option<Mbuf> {
        self.stashes[self.outlets[port].pool].take()?.with_bytes(bytes)
    }

    #[cfg(any(test, feature = "rig"))]
    pub(super) fn release_buffers(&mut self) {
        self.stashes.iter_mut().for_each(Stash::clear);
    }
}

/// The making of one port's copies.
struct Copies<'a> {
    arrival: Arrival<'a>,
    batch: &'a mut Batch,
    plan: &'a Plan,
    outlet: &'a mut Outlet,
    stash: &'a mut Stash,
    books: &'a mut Books,
    /// The packets that are shared as tails.
    tails: Packets,
}

impl Copies<'_> {
    /// The usual port, with one hop.
    #[inline(always)]
    fn for_one(&mut self, lanes: impl Lanes, task: &Task) {
        let mut burst = Burst::default();
        let (_, bytes) = self.make(lanes, task, &mut burst);
        self.outlet.send(&mut burst, bytes, self.arrival.tables, self.books);
    }

    #[inline(always)]
    fn for_several(&mut self, lanes: impl Lanes, tasks: &[Task], interleaver: &mut Interleaver) {
        let mut burst = Burst::default();
        let wanted = tasks.iter().fold(0, |any, task| any | task.packets);
        for (tasks, window) in Interleaver::parts(tasks).filter(|(_, window)| wanted & window != 0) {
            interleaver.start(tasks, window);
            for task in tasks.iter().filter(|task| task.packets & window != 0) {
                let (made, _) =
                    self.make(lanes, &Task { packets: task.packets & window, ..*task }, &mut burst);
                interleaver.add(made, burst.drain());
            }
            let mut copies = interleaver.finish();
            loop {
                let mut bytes = 0;
                burst.extend(copies.by_ref().inspect(|copy| bytes += copy.len()));
                if burst.is_empty() {
                    break;
                }
                self.outlet.send(&mut burst, bytes, self.arrival.tables, self.books);
            }
        }
    }

    /// Fills the empty `burst` with one hop's copies. Returns the packets that got theirs, and the length.
    #[inline(always)]
    fn make(&mut self, lanes: impl Lanes, task: &Task, burst: &mut Burst<Packet>) -> (Packets, usize) {
        lanes.apart(
            #[inline(always)]
            || {
                let hop = &self.arrival.tables.forwarding.hops[task.hop as usize];
                let ways = Ways::new(self.plan, task, hop, self.tails, self.outlet.chains);
                let (maker, batch, stash) =
                    (Maker::new(hop, &self.plan.deliveries), &mut *self.batch, &mut *self.stash);
                let places = &mut burst.places(task.packets);
                let bytes = Bulk { lanes, maker, batch, stash, places }.make_all(task, &ways);
                let made = places.filled();
                for _ in each(task.packets & !made) {
                    self.books.drop_copy(DropReason::NoBuffer, self.outlet.port, task.hop);
                }
                hop.tally.add(self.books.worker, made.count_ones() as usize, bytes);
                (made, bytes)
            },
        )
    }
}
