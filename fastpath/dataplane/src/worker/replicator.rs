//! From a batch to packets on their ports.
//!
//! Copies are made and sent a port at a time. So buffers are taken and sent in bulk, a hop's header
//! is at hand for all of its copies, and only one port's worth of buffers is in the cache at once.

use bier::Lanes;
use dpdk::{BURST, Burst, Mbuf, Pool, Stash};

use super::batch::{Batch, Packets, each, those};
use super::copy::Way;
use super::forwarder::Arrival;
use super::plan::{Plan, Task};
use super::rewrite::{Kind, Maker};
use super::{Books, Outlet};
use crate::tables::Rewrite;
use crate::wire::ethernet;
use crate::{Action, DropReason};

pub(super) struct Replicator {
    pub(super) batch: Box<Batch>,
    plan: Box<Plan>,
    pub(super) outlets: Box<[Outlet]>,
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
            || plan.make(arrival, batch, books),
        );
        let chaining = plan.tasks.iter().filter(|task| self.outlets[usize::from(task.port)].chains);
        let long = those(&batch.body_lens, |len| len >= self.chain_from);
        let tails = chaining.fold(0, |any, task| any | task.packets) & long & plan.replicated & !plan.alike;
        let counts = if tails | plan.alike == 0 { [0; BURST] } else { plan.counts() };
        let tails = batch.share(tails, plan.altered, &counts);

        for tasks in plan.tasks.chunk_by(|a, b| a.port == b.port) {
            let outlet = &mut self.outlets[usize::from(tasks[0].port)];
            let stash = &mut self.stashes[outlet.pool];
            let mut copies = Copies { arrival, batch, plan, outlet, stash, books, tails, counts: &counts };
            match tasks {
                [task] => copies.for_one(lanes, task),
                _ => copies.for_any(tasks),
            }
        }
        batch.clear(batch.all() & !plan.copied | tails | plan.alike);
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
    counts: &'a [u32; BURST],
}

impl Copies<'_> {
    /// The usual port, with one hop. Where all of its copies are made in one way, a loop is compiled for that.
    #[inline(always)]
    fn for_one(&mut self, lanes: impl Lanes, task: &Task) {
        let all = |packets: Packets| task.packets & !packets == 0;
        let kind = self.kind(task);
        if kind == Kind::Special || !all(!self.plan.alike) {
            return self.for_any(std::slice::from_ref(task));
        }
        let chained = if self.outlet.chains { self.tails } else { 0 };
        let in_place = task.last & !self.tails;
        match kind {
            Kind::Plain if all(in_place) => self.in_bulk(lanes, task, || (Kind::Plain, Some(Way::InPlace))),
            Kind::Plain if all(chained & !self.plan.altered) => {
                self.in_bulk(lanes, task, || (Kind::Plain, Some(Way::Chain)))
            }
            Kind::Plain if all(!chained & !in_place) => {
                self.in_bulk(lanes, task, || (Kind::Plain, Some(Way::Whole)))
            }
            Kind::Plain => self.in_bulk(lanes, task, || (Kind::Plain, None)),
            _ if all(in_place) => self.in_bulk(lanes, task, || (Kind::Decap, Some(Way::InPlace))),
            _ => self.in_bulk(lanes, task, || (Kind::Decap, None)),
        }
    }

    /// `known` gives, as constants, the kind of hop and any way that all copies share.
    #[inline(always)]
    fn in_bulk(&mut self, lanes: impl Lanes, task: &Task, known: impl Fn() -> (Kind, Option<Way>)) {
        let Self { arrival: Arrival { tables, .. }, plan, tails, counts, .. } = *self;
        let (hop, batch) = (&tables.forwarding.hops[task.hop as usize], &mut *self.batch);
        let (stash, chains) = (&mut *self.stash, self.outlet.chains);
        let mut burst = Burst::default();
        let bytes = lanes.apart(
            #[inline(always)]
            || {
                let ((kind, way), ways) = (known(), Ways { plan, tails, counts, chains });
                let mut blanks = stash.take_many((task.packets & (tails | !task.last)).count_ones() as usize);
                let (maker, mut appender, mut bytes) =
                    (Maker::new(hop, kind, &plan.deliveries), burst.appender(), 0);
                for index in each(task.packets) {
                    let way = way.unwrap_or_else(|| ways.of(task, &maker, batch, index));
                    if let Some((packet, len)) = maker.make(batch, index, way, &mut blanks) {
                        appender.push(packet);
                        bytes += len;
                    }
                }
                bytes
            },
        );
        for _ in burst.len()..task.packets.count_ones() as usize {
            self.books.drop_copy(DropReason::NoBuffer, self.outlet.port, task.hop);
        }
        hop.tally.add(self.books.worker, burst.len(), bytes);
        self.outlet.send(&mut burst, bytes, tables, self.books);
    }

    /// A packet at a time, so that packets that take different hops of one port stay in order.
    #[inline(never)]
    fn for_any(&mut self, tasks: &[Task]) {
        let Self { arrival: Arrival { tables, .. }, plan, tails, counts, .. } = *self;
        let ways = Ways { plan, tails, counts, chains: self.outlet.chains };
        let (mut burst, mut bytes) = (Burst::default(), 0);
        for index in each(tasks.iter().fold(0, |any, task| any | task.packets)) {
            for task in tasks.iter().filter(|task| task.packets >> index & 1 == 1) {
                let (hop, kind) = (&tables.forwarding.hops[task.hop as usize], self.kind(task));
                let mut make = |kind| {
                    let maker = Maker::new(hop, kind, &plan.deliveries);
                    let way = ways.of(task, &maker, self.batch, index);
                    maker.make(self.batch, index, way, &mut std::iter::from_fn(|| self.stash.take()))
                };
                let Some((packet, len)) = (if kind == Kind::Plain { make(Kind::Plain) } else { make(kind) })
                else {
                    self.books.drop_copy(DropReason::NoBuffer, self.outlet.port, task.hop);
                    continue;
                };
                hop.tally.add(self.books.worker, 1, len);
                burst.appender().push(packet);
                bytes += len;
                if burst.is_full() {
                    self.outlet.send(&mut burst, std::mem::take(&mut bytes), tables, self.books);
                }
            }
        }
        self.outlet.send(&mut burst, bytes, tables, self.books);
    }

    #[inline(always)]
    fn kind(&self, task: &Task) -> Kind {
        match self.arrival.tables.forwarding.hops[task.hop as usize].action {
            _ if task.is_plain => Kind::Plain,
            Action::Decap => Kind::Decap,
            Action::Forward(_) => Kind::Special,
        }
    }
}

/// What decides the way in which each copy for one port is made.
struct Ways<'a> {
    plan: &'a Plan,
    tails: Packets,
    counts: &'a [u32; BURST],
    chains: bool,
}

impl Ways<'_> {
    #[inline(always)]
    fn of(&self, task: &Task, maker: &Maker, batch: &Batch, index: usize) -> Way {
        let among = |packets: Packets| packets >> index & 1 == 1;
        if among(self.plan.alike) {
            Way::Alike(self.counts[index] as u16)
        } else if among(task.last & !self.tails) {
            Way::InPlace
        } else if !(among(self.tails) && self.chains && maker.can_chain(batch, index)) {
            Way::Whole
        } else if among(self.plan.altered) {
            Way::ChainToPayload
        } else {
            Way::Chain
        }
    }
}
