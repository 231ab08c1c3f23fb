//! A worker's way out through one port.

use std::sync::Arc;

use dpdk::{Burst, Packet, Ring, TxQueue};

use super::books::{self, Books};
use crate::swap::Reader;
use crate::{Direction, Tables};

pub(crate) struct Outlet {
    burst: Burst<Packet>,
    pub(crate) port: usize,
    /// `None` where the device has too few queues; another worker then sends for this one.
    pub(crate) queue: Option<TxQueue>,
    /// Packets from threads that have no queue on this port.
    relay: Arc<Ring<Packet>>,
    pub(crate) relays: Relays,
    pub(crate) chains: bool,
    /// The pool on the port's NUMA node.
    pub(crate) pool: usize,
}

/// Whose packets an outlet takes from its port's ring.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Relays {
    Nobody,
    Control,
    Workers,
}

impl Outlet {
    pub(crate) fn new(port: usize, relay: Arc<Ring<Packet>>, chains: bool, pool: usize) -> Self {
        Self { burst: Burst::default(), port, queue: None, relay, relays: Relays::Nobody, chains, pool }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, packet: Packet, tables: &Tables, books: &mut Books) {
        if let Err(packet) = self.burst.push(packet) {
            self.send_and_push(packet, tables, books);
        }
    }

    #[inline(never)]
    fn send_and_push(&mut self, packet: Packet, tables: &Tables, books: &mut Books) {
        self.send(tables, books);
        self.push(packet, tables, books);
    }

    /// Offers the waiting packets once. To retry would let one stalled port hold up the others.
    #[inline(never)]
    pub(super) fn send(&mut self, tables: &Tables, books: &mut Books) {
        let bytes = |burst: &Burst<Packet>| burst.iter().map(Packet::len).sum::<usize>();
        match &mut self.queue {
            _ if self.burst.is_empty() => return,
            Some(queue) => {
                if !tables.captures.is_empty() {
                    books::capture(
                        tables,
                        self.port,
                        Direction::Sent,
                        self.burst.iter().map(|p| || p.to_vec()),
                    );
                }
                let offered = bytes(&self.burst);
                let sent = queue.send(&mut self.burst);
                books.counters.tx[self.port].sent.add(sent, offered - bytes(&self.burst));
            }
            None => _ = self.relay.push(&mut self.burst),
        }
        if !self.burst.is_empty() {
            books.drop_unsent(self.port, self.burst.len());
            self.burst.clear();
        }
    }

    /// Sends what waits in the ring, if that is this outlet's job, and says whether anything did.
    #[inline]
    pub(super) fn relay(&mut self, tables: &Reader<Tables>, for_control: bool, books: &mut Books) -> bool {
        /// Enough to keep up with several workers, yet bounded.
        const BURSTS: usize = 16;
        let is_due = self.relays == Relays::Workers || for_control && self.relays == Relays::Control;
        let mut bursts = 0;
        while is_due && bursts < BURSTS && self.relay.pop(&mut self.burst) > 0 {
            self.send(&tables.pin(), books);
            bursts += 1;
        }
        bursts > 0
    }
}
