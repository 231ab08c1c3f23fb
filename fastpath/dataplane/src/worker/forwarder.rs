//! Forwarding one burst from one port.

use bier::{Lanes, Portable};
use dpdk::{BURST, Burst, Mbuf};

use super::datagram::Datagram;
use super::{Books, Punter, Replicator};
use crate::swap::Reader;
use crate::{DropReason, PortRules, Role, Tables};

pub(super) struct Forwarder {
    pub(super) replicator: Replicator,
    pub(super) punter: Punter,
    pub(super) books: Books,
    /// Of the burst in hand, if it is from an edge port.
    pub(super) datagrams: Box<[Datagram; BURST]>,
    unfinished_checksums: u64,
}

/// Where a burst came from, and the tables that all of it is forwarded by.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub(super) tables: &'a Tables,
    pub(super) port: usize,
    pub(super) rules: &'a PortRules,
}

/// Why a frame is not forwarded.
#[derive(Clone, Copy)]
pub(super) enum Diverted {
    Control,
    Drop(DropReason),
}

impl From<DropReason> for Diverted {
    #[inline(always)]
    fn from(reason: DropReason) -> Self {
        Self::Drop(reason)
    }
}

impl Forwarder {
    pub(super) fn new(
        replicator: Replicator,
        punter: Punter,
        books: Books,
        unfinished_checksums: u64,
    ) -> Self {
        Self {
            replicator,
            punter,
            books,
            datagrams: [Datagram::default(); BURST].into(),
            unfinished_checksums,
        }
    }

    /// Empties `burst`. All of its copies are with their ports when this returns.
    #[inline(always)]
    pub(super) fn forward(
        &mut self,
        lanes: impl Lanes,
        tables: &Tables,
        port: usize,
        burst: &mut Burst<Mbuf>,
    ) {
        let arrival = Arrival { tables, port, rules: &tables.forwarding.ports[port] };
        if tables.traces.iter().any(|probe| probe.takes(port, burst.len())) {
            self.forward_traced(arrival, burst);
        } else {
            self.forward_untraced(lanes, arrival, burst);
        }
    }

    #[inline(always)]
    fn forward_untraced(&mut self, lanes: impl Lanes, arrival: Arrival, burst: &mut Burst<Mbuf>) {
        let handled = match arrival.rules.role {
            Role::Core => lanes.apart(
                #[inline(always)]
                || self.transit_burst(lanes, arrival, burst),
            ),
            Role::Edge => lanes.apart(
                #[inline(always)]
                || self.ingress_burst(lanes, arrival, burst),
            ),
        };
        let expired = self.replicator.flush(lanes, arrival, &mut self.books);
        self.books.counters.handled.add(handled - expired);
    }

    /// One frame at a time, so that all that happens meanwhile belongs to it.
    #[cold]
    #[inline(never)]
    fn forward_traced(&mut self, arrival: Arrival, burst: &mut Burst<Mbuf>) {
        for frame in burst.drain() {
            self.books.start_trace(arrival.port, &frame);
            let mut one = Burst::default();
            if one.push(frame).is_ok() {
                self.forward_untraced(Portable, arrival, &mut one);
            }
            self.books.finish_trace(arrival.tables);
        }
    }

    /// Counts a frame's drop, and returns 1 if it was handled instead.
    #[inline(always)]
    pub(super) fn settle(&mut self, outcome: Result<(), DropReason>) -> usize {
        outcome.map_err(|reason| self.books.drop_frames(reason, 1)).is_ok().into()
    }

    #[inline(never)]
    pub(super) fn divert(&mut self, arrival: Arrival, frame: Mbuf, why: Diverted) -> Result<(), DropReason> {
        if let Diverted::Drop(reason) = why {
            return Err(reason);
        }
        self.punter.punt(arrival.port, arrival.rules, frame)?;
        self.books.trace.iter_mut().for_each(|trace| trace.punted = true);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn finishes_checksums(&self, port: usize) -> bool {
        self.unfinished_checksums >> port & 1 == 1
    }

    /// Sends what other threads left for this worker's TX queues: for those that other workers
    /// depend on, or for all. Says whether there was anything.
    pub(super) fn relay(&mut self, tables: &Reader<Tables>, all: bool) -> bool {
        let outlets = self.replicator.outlets.iter_mut();
        outlets.fold(false, |any, outlet| outlet.relay(tables, all, &mut self.books) | any)
    }
}
