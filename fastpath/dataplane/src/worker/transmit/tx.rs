//! A worker's way out through one port.

use std::sync::Arc;
use std::time::Instant;

use dpdk::{Burst, Packet, Refusal, Ring, TxQueue};

use crate::swap::Reader;
use crate::worker::recorder::{self, Recorder};
use crate::{Direction, DropReason, Line, Tables};

pub(crate) struct TxPort {
    pub(crate) port: usize,
    /// `None` where the device has too few queues; another worker then sends for this one.
    pub(crate) queue: Option<TxQueue>,
    /// Packets from threads that have no queue on this port.
    relay: Arc<Ring<Packet>>,
    pub(crate) relays: Relays,
    pub(crate) line: Arc<Line>,
    pub(super) held: Option<Box<Held>>,
    pub(crate) chains: bool,
    /// The pool on the port's NUMA node.
    pub(crate) pool: usize,
}

/// Urgent frames that a port has not taken yet.
pub(super) struct Held {
    pub(super) frames: Burst<Packet>,
    pub(super) since: Instant,
}

/// Whose packets a worker takes from its port's ring.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Relays {
    Nobody,
    Control,
    Workers,
}

impl TxPort {
    pub(crate) fn new(
        port: usize,
        relay: Arc<Ring<Packet>>,
        line: Arc<Line>,
        chains: bool,
        pool: usize,
    ) -> Self {
        Self { port, queue: None, relay, relays: Relays::Nobody, line, held: None, chains, pool }
    }

    /// Empties `burst`, which holds `bytes` bytes. Each packet is offered once: to retry would let one
    /// stalled port hold up the others.
    #[inline(never)]
    pub(super) fn send(
        &mut self,
        burst: &mut Burst<Packet>,
        bytes: usize,
        tables: &Tables,
        recorder: &mut Recorder,
    ) {
        match &mut self.queue {
            _ if burst.is_empty() => return,
            Some(queue) => {
                capture(tables, self.port, burst);
                let sent = queue.send(burst);
                recorder.counters.tx[self.port].sent.add(sent, bytes - bytes_of(burst));
            }
            None => _ = self.relay.push(burst),
        }
        if !burst.is_empty() {
            self.drop_refused(burst, recorder);
        }
    }

    /// Empties `burst`. A refusal that concerns one packet alone does not cost those behind it.
    #[cold]
    pub(super) fn drop_refused(&mut self, burst: &mut Burst<Packet>, recorder: &mut Recorder) {
        while !burst.is_empty() {
            let refusal = self.queue.as_ref().map(TxQueue::refusal);
            if let Some(Refusal::Dropped | Refusal::Down) = refusal {
                self.line.doubt_carrier();
            }
            let (reason, count) = match refusal {
                Some(Refusal::TooBig) => (DropReason::TooBig, 1),
                Some(Refusal::Dropped) => (DropReason::TxFull, 1),
                Some(Refusal::Down) => (DropReason::LinkDown, burst.len()),
                _ => (DropReason::TxFull, burst.len()),
            };
            recorder.drop_unsent(reason, self.port, count);
            burst.discard_first(count);
            if let Some(queue) = self.queue.as_mut().filter(|_| !burst.is_empty()) {
                let (bytes, sent) = (bytes_of(burst), queue.send(burst));
                recorder.counters.tx[self.port].sent.add(sent, bytes - bytes_of(burst));
            }
        }
    }

    /// Sends what waits in the ring, if that is this worker's job, and says whether anything did.
    #[inline]
    pub(super) fn relay(
        &mut self,
        tables: &Reader<Tables>,
        for_control: bool,
        recorder: &mut Recorder,
    ) -> bool {
        /// Enough to keep up with several workers, yet bounded.
        const BURSTS: usize = 16;
        let is_due = self.relays == Relays::Workers || for_control && self.relays == Relays::Control;
        let (mut burst, mut bursts) = (Burst::default(), 0);
        while is_due && bursts < BURSTS && self.relay.pop(&mut burst) > 0 {
            let bytes = bytes_of(&burst);
            self.send(&mut burst, bytes, &tables.pin(), recorder);
            bursts += 1;
        }
        bursts > 0
    }
}

#[inline(always)]
pub(super) fn capture(tables: &Tables, port: usize, packets: &[Packet]) {
    if !tables.captures.is_empty() {
        recorder::capture(tables, port, Direction::Sent, packets.iter().map(|packet| || packet.to_vec()));
    }
}

pub(super) fn bytes_of(packets: &[Packet]) -> usize {
    packets.iter().map(Packet::len).sum()
}
