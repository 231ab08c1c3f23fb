//! One pinned thread, and its loop: receive a burst, pin the tables, decide, replicate, send.
//!
//! A burst goes through [`receive`], [`plan`] and [`transmit`], which [`forwarder`] calls in that order. The
//! steps know nothing of each other: they share only the [`batch`], the list of [`copies`] and the [`recorder`].

mod allowance;
mod batch;
mod copies;
mod forwarder;
mod hand_over;
mod idle;
mod plan;
mod punt;
mod receive;
mod recorder;
mod signs_of_life;
mod spread;
mod transmit;
mod vlans;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bier::{Kernel, Lanes, Vector};
use dpdk::{Burst, Mbuf, Pool, Ring, RxQueue, TxQueue};

use self::batch::Source;
use self::forwarder::Forwarder;
use self::idle::Idler;
pub(crate) use self::idle::SleepLimit;
use self::punt::Punter;
use self::receive::Receiver;
use self::recorder::Recorder;
use self::spread::Spreader;
use self::transmit::Transmitter;
pub(crate) use self::transmit::{Relays, TxPort};
use crate::counters::WorkerCounters;
use crate::lines::{Bells, Line};
use crate::sighting::Sightings;
use crate::swap::{Reader, Subscription};
use crate::{Direction, DropReason, OamQueues, Tables, Tuning};

/// An RX queue of the worker's.
pub(crate) struct RxPort {
    pub(crate) queue: RxQueue,
    pub(crate) port: usize,
    pub(crate) line: Arc<Line>,
}

/// All that a worker is given, in a form that can move to its thread.
pub(crate) struct WorkerSetup {
    pub(crate) index: usize,
    pub(crate) rx_ports: Vec<RxPort>,
    /// One for each port.
    pub(crate) tx_ports: Vec<TxPort>,
    /// By port: the index that it had, if the worker is to keep its queues from then.
    pub(crate) kept: Vec<Option<usize>>,
    /// By port: the number that all workers know it by, whichever setup they have.
    pub(crate) port_ids: Vec<u16>,
    pub(crate) pools: Vec<Pool>,
    /// Each worker's ring of frames that others spread to it.
    pub(crate) inboxes: Arc<[Ring<Mbuf>]>,
    pub(crate) to_control: Arc<Ring<Mbuf>>,
    pub(crate) oam: Arc<OamQueues>,
    pub(crate) sightings: Arc<Sightings>,
    pub(crate) tables: Subscription<Tables>,
    pub(crate) counters: Arc<WorkerCounters>,
    pub(crate) tuning: Tuning,
    pub(crate) sleep_limit: Arc<SleepLimit>,
    pub(crate) bells: Arc<Bells>,
}

/// The queues that a worker has no more use for.
pub(crate) type Leftovers = (Vec<RxQueue>, Vec<TxQueue>);

pub(crate) struct Worker {
    rx_ports: Vec<RxPort>,
    tables: Reader<Tables>,
    forwarder: Forwarder,
    vector: Vector,
    idler: Idler,
    /// Whether a line has frames for it to send.
    mail: Arc<AtomicBool>,
}

impl Worker {
    pub(crate) fn new(setup: WorkerSetup) -> Self {
        let lines = setup.tx_ports.iter().map(|tx| tx.line.clone()).collect();
        let mail = setup.bells.mail[setup.index].clone();
        // A line may have rung while the worker did not have its port yet.
        mail.store(true, Ordering::Relaxed);
        Self {
            mail,
            rx_ports: setup.rx_ports,
            tables: setup.tables.reader(),
            vector: setup.tuning.vector,
            idler: Idler::new(setup.tuning.sleeps.then_some(setup.sleep_limit)),
            forwarder: Forwarder::new(
                Receiver::new(setup.sightings),
                Transmitter::new(setup.tx_ports, &setup.pools, setup.tuning.copy_below),
                Spreader::new(setup.index, setup.inboxes, setup.port_ids),
                Punter::new(setup.to_control, lines, setup.oam),
                Recorder::new(setup.index, setup.counters),
            ),
        }
    }

    /// Goes on with other ports.
    pub(crate) fn change_to(&mut self, mut setup: WorkerSetup) -> Leftovers {
        let (mut unused, mut tx_queues) = (Vec::new(), self.forwarder.transmitter.take_queues());
        for RxPort { queue, port, line } in self.rx_ports.drain(..) {
            match setup.kept.iter().position(|was| *was == Some(port)) {
                Some(port) => setup.rx_ports.push(RxPort { queue, port, line }),
                None => unused.push(queue),
            }
        }
        setup.rx_ports.sort_by_key(|rx| rx.port);
        for (tx, was) in setup.tx_ports.iter_mut().zip(&setup.kept) {
            tx.queue = was.map_or(tx.queue.take(), |was| tx_queues[was].take());
        }
        let earlier = std::mem::replace(self, Self::new(setup));
        self.forwarder.streams = earlier.forwarder.streams;
        (unused, tx_queues.into_iter().flatten().collect())
    }

    /// Forwards until the bell rings.
    pub(crate) fn run(&mut self, bell: &AtomicBool) {
        while !bell.load(Ordering::Relaxed) {
            let was_busy = self.poll();
            self.idler.after_poll(was_busy, &self.forwarder.recorder.counters);
            self.forwarder.punter.refill(self.idler.now());
            self.forwarder.streams.tick(self.idler.now(), &self.forwarder.recorder.counters.streams);
        }
    }

    /// Polls each queue a few times, and says whether there was anything to do.
    pub(crate) fn poll(&mut self) -> bool {
        let mut received = self.vector.run(Poll(self));
        // What the control thread sends can wait this long.
        if !self.forwarder.punter.oam.outgoing.is_empty() {
            self.forwarder.send_oam(&self.tables.pin());
            received = true;
        }
        self.forwarder.relay(&self.tables, true) | received
    }

    #[inline(always)]
    fn round(&mut self, lanes: impl Lanes, burst: &mut Burst<Mbuf>) -> bool {
        if self.mail.load(Ordering::Relaxed) {
            self.send_urgent();
        }
        let Self { rx_ports, tables, forwarder, .. } = self;
        let mut was_busy = false;
        for (index, RxPort { queue, port, line }) in rx_ports.iter_mut().enumerate() {
            let received = queue.receive(burst);
            if received.frames == 0 {
                continue;
            }
            was_busy = true;
            forwarder.recorder.received(index, received);
            let tables = tables.pin();
            if !tables.captures.is_empty() {
                recorder::capture(
                    &tables,
                    *port,
                    Direction::Received,
                    burst.iter().map(|mbuf| || mbuf.to_vec()),
                );
            }
            if line.wants_sender() {
                signs_of_life::tell(line, &tables.forwarding, *port, burst);
            }
            let spreader = &mut forwarder.spreader;
            if spreader.has_peers() && tables.forwarding.ports.get(*port).is_some_and(|rules| rules.spread) {
                let lost = spreader.spread(&tables.forwarding, *port, burst);
                forwarder.recorder.drop_frames(DropReason::HandOffFull, lost);
            }
            forwarder.forward(lanes, &tables, (*port, Source::Wire), burst);
        }
        if forwarder.spreader.has_peers() {
            was_busy |= self.take_spread(lanes, burst) | self.forwarder.relay(&self.tables, false);
        }
        was_busy
    }

    /// That does not count as being busy, so a worker sleeps between its tries at a full queue.
    #[cold]
    fn send_urgent(&mut self) {
        self.mail.swap(false, Ordering::Acquire);
        let Forwarder { transmitter, recorder, .. } = &mut self.forwarder;
        if transmitter.send_urgent(&self.tables.pin(), recorder) {
            self.mail.store(true, Ordering::Relaxed);
        }
    }

    /// Forwards what other workers spread to this one, a run of one port's frames at a time.
    #[inline(always)]
    fn take_spread(&mut self, lanes: impl Lanes, burst: &mut Burst<Mbuf>) -> bool {
        let mut was_busy = false;
        while let Some((port, source)) = self.forwarder.spreader.next_run(burst, !was_busy) {
            was_busy = true;
            match port {
                Some(port) => self.forwarder.forward(lanes, &self.tables.pin(), (port, source), burst),
                None if source == Source::Handed => {
                    self.forwarder.recorder.drop_frames(DropReason::OwnerBehind, burst.drain().count())
                }
                None => self.forwarder.recorder.drop_frames(DropReason::PortRemoved, burst.drain().count()),
            }
        }
        was_busy
    }

    #[cfg(any(test, feature = "rig"))]
    pub(crate) fn refill(&mut self, now: std::time::Instant) {
        self.forwarder.punter.refill(now);
    }

    /// Returns the buffers that the worker keeps at hand.
    #[cfg(any(test, feature = "rig"))]
    pub(crate) fn release_buffers(&mut self) {
        self.forwarder.transmitter.release_buffers();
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
