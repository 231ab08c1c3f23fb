//! A port's queues. DPDK allows one thread on a queue, so each is used through `&mut`.

use std::sync::Arc;

use dpdk_sys as sys;

use crate::gate::{self, Gate};
use crate::{Burst, Device, Mbuf, Packet, Pool};

pub struct RxQueue {
    port: u16,
    queue: u16,
    pool: Pool,
    gate: Option<&'static Gate>,
    _open: Arc<Device>,
}

pub struct TxQueue {
    port: u16,
    queue: u16,
    gate: Option<&'static Gate>,
    _open: Arc<Device>,
}

/// What one call of [`RxQueue::receive`] read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Received {
    pub frames: usize,
    pub bytes: usize,
    /// Frames, among those, that were dropped as too long for one buffer.
    pub too_long: usize,
    /// Frames, among those, that were dropped because the pool was empty.
    pub no_buffer: usize,
}

impl RxQueue {
    pub(crate) fn new(device: &Arc<Device>, queue: u16, pool: Pool) -> Self {
        Self { port: device.id, queue, pool, gate: device.gate(), _open: device.clone() }
    }

    /// Appends packets just as the driver gives them, and says how many.
    #[inline(always)]
    pub fn receive_packets(&mut self, burst: &mut Burst<Packet>) -> usize {
        let Ok(_pass) = gate::pass(self.gate) else { return 0 };
        // SAFETY: the port is open, the queue is ours alone, and the driver hands its packets over.
        unsafe {
            burst.fill(|mbufs, room| sys::shim_rx_burst(self.port, self.queue, mbufs, room as u16).into())
        }
    }

    /// Replaces the contents of `burst`, and starts to fetch each frame's first bytes. A frame that
    /// arrives shared or in pieces is copied into one buffer.
    #[inline(always)]
    pub fn receive(&mut self, burst: &mut Burst<Mbuf>) -> Received {
        burst.clear();
        // SAFETY: both hold transparent pointers, and `packets` keeps only unique ones past this function.
        let packets = unsafe { &mut *std::ptr::from_mut(burst).cast::<Burst<Packet>>() };
        let mut received = Received { frames: self.receive_packets(packets), ..Received::default() };
        let are_unique = Packet::are_unique(packets, |packet| {
            received.bytes += packet.len();
            crate::prefetch(packet.0.data());
        });
        if !are_unique {
            (received.too_long, received.no_buffer) = self.flatten(packets);
        }
        received
    }

    /// Returns how many were too long, and how many found no buffer.
    #[cold]
    fn flatten(&self, packets: &mut Burst<Packet>) -> (usize, usize) {
        let (mut too_long, mut no_buffer) = (0, 0);
        for mut packet in std::mem::take(packets).drain() {
            if !Packet::are_unique(std::slice::from_ref(&packet), |_| {}) {
                let Some(blank) = self.pool.alloc() else {
                    no_buffer += 1;
                    continue;
                };
                let Some(mut flat) = blank.with_len(packet.len()) else {
                    too_long += 1;
                    continue;
                };
                packet.gather(&mut flat);
                packet = flat.into();
            }
            no_buffer += usize::from(packets.push(packet).is_err());
        }
        (too_long, no_buffer)
    }
}

impl TxQueue {
    pub(crate) fn new(device: &Arc<Device>, queue: u16) -> Self {
        Self { port: device.id, queue, gate: device.gate(), _open: device.clone() }
    }

    /// Sends the first packets of `burst`, and says how many. The others stay in it.
    #[inline]
    pub fn send(&mut self, burst: &mut Burst<Packet>) -> usize {
        let Ok(_pass) = gate::pass(self.gate) else { return 0 };
        // SAFETY: the port is open, the queue is ours alone, and the driver takes over those that it counts.
        burst
            .give(|mbufs, len| unsafe { sys::shim_tx_burst(self.port, self.queue, mbufs, len as u16).into() })
    }
}
