//! One pinned thread, and its loop: receive a burst, pin the tables, decide, replicate, send.

mod admit;
mod alike;
mod batch;
mod books;
mod bulk;
mod copy;
mod datagram;
mod forwarder;
mod ingress;
mod interleave;
mod outlet;
mod pace;
mod plan;
mod punt;
mod replicator;
mod rewrite;
mod spread;
mod take;
mod transit;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bier::{Kernel, Lanes, Vector};
use dpdk::{Burst, Mbuf, Pool, Ring, RxQueue};

pub(crate) use self::outlet::{Outlet, Relays};
use self::{
    books::Books, forwarder::Forwarder, pace::Pace, punt::Punter, replicator::Replicator, spread::Spreader,
};
use crate::counters::WorkerCounters;
use crate::swap::{Reader, Subscription};
use crate::{Direction, DropReason, Tables, Tuning};

/// An RX queue of the worker's.
pub(crate) struct Inlet {
    pub(crate) queue: RxQueue,
    pub(crate) port: usize,
}

/// All that a worker is given, in a form that can move to its thread.
pub(crate) struct Seat {
    pub(crate) index: usize,
    pub(crate) inlets: Vec<Inlet>,
    /// One for each port.
    pub(crate) outlets: Vec<Outlet>,
    pub(crate) pools: Vec<Pool>,
    /// Each worker's ring of frames that others spread to it.
    pub(crate) inboxes: Arc<[Ring<Mbuf>]>,
    pub(crate) to_control: Arc<Ring<Mbuf>>,
    /// A bit for each port whose frames may come with UDP checksums that are left to a NIC.
    pub(crate) unfinished_checksums: u64,
    pub(crate) tables: Subscription<Tables>,
    pub(crate) counters: Arc<WorkerCounters>,
    pub(crate) tuning: Tuning,
    pub(crate) longest_sleep: Duration,
}

pub(crate) struct Worker {
    inlets: Vec<Inlet>,
    tables: Reader<Tables>,
    forwarder: Forwarder,
    spreader: Spreader,
    vector: Vector,
    pace: Pace,
}

impl Worker {
    pub(crate) fn new(seat: Seat) -> Self {
        let ports = seat.outlets.len();
        Self {
            inlets: seat.inlets,
            tables: seat.tables.reader(),
            spreader: Spreader::new(seat.index, seat.inboxes),
            vector: seat.tuning.vector,
            pace: Pace::new(seat.tuning.sleeps.then_some(seat.longest_sleep)),
            forwarder: Forwarder::new(
                Replicator::new(seat.outlets, &seat.pools, seat.tuning.copy_below),
                Punter::new(seat.to_control, ports),
                Books::new(seat.index, seat.counters),
                seat.unfinished_checksums,
            ),
        }
    }

    /// Forwards until told to stop.
    pub(crate) fn run(&mut self, stop: &AtomicBool) {
        while !stop.load(Ordering::Relaxed) {
            let was_busy = self.poll();
            self.pace.after_poll(was_busy, &self.forwarder.books.counters);
            self.forwarder.punter.refill(self.pace.now());
        }
    }

    /// Polls each queue a few times, and says whether there was anything to do.
    pub(crate) fn poll(&mut self) -> bool {
        let received = self.vector.run(Poll(self));
        // What the control thread sends can wait this long.
        self.forwarder.relay(&self.tables, true) | received
    }

    #[inline(always)]
    fn round(&mut self, lanes: impl Lanes, burst: &mut Burst<Mbuf>) -> bool {
        let Self { inlets, tables, forwarder, spreader, .. } = self;
        let mut was_busy = false;
        for (index, Inlet { queue, port }) in inlets.iter_mut().enumerate() {
            let received = queue.receive(burst);
            if received.frames == 0 {
                continue;
            }
            was_busy = true;
            forwarder.books.received(index, received);
            let tables = tables.pin();
            if !tables.captures.is_empty() {
                books::capture(
                    &tables,
                    *port,
                    Direction::Received,
                    burst.iter().map(|mbuf| || mbuf.to_vec()),
                );
            }
            if spreader.has_peers() && tables.forwarding.ports.get(*port).is_some_and(|rules| rules.spread) {
                let lost = spreader.spread(&tables.forwarding, *port, burst);
                forwarder.books.drop_frames(DropReason::HandOffFull, lost);
            }
            forwarder.forward(lanes, &tables, *port, burst);
        }
        if spreader.has_peers() {
            was_busy |= self.take_spread(lanes, burst) | self.forwarder.relay(&self.tables, false);
        }
        was_busy
    }

    /// Forwards what other workers spread to this one, a run of one port's frames at a time.
    #[inline(always)]
    fn take_spread(&mut self, lanes: impl Lanes, burst: &mut Burst<Mbuf>) -> bool {
        let mut was_busy = false;
        while let Some(port) = self.spreader.next_run(burst, !was_busy) {
            was_busy = true;
            self.forwarder.forward(lanes, &self.tables.pin(), port, burst);
        }
        was_busy
    }

    /// Returns the buffers that the worker keeps at hand.
    #[cfg(any(test, feature = "rig"))]
    pub(crate) fn release_buffers(&mut self) {
        self.forwarder.replicator.release_buffers();
    }
}

/// The rounds between two turns of a worker's chores.
struct Poll<'a>(&'a mut Worker);

impl Kernel for Poll<'_> {
    type Output = bool;

    #[inline(always)]
    fn run(self, lanes: impl Lanes) -> bool {
        const ROUNDS: usize = 32;
        let (mut burst, mut rounds) = (Burst::default(), 0);
        while rounds < ROUNDS && self.0.round(lanes, &mut burst) {
            rounds += 1;
        }
        rounds > 0
    }
}
