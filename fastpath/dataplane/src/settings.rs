//! What is fixed when the dataplane starts, and the sizes that follow from it.

use bier::{Mac, Vector};
use dpdk::{BURST, Pool};

use crate::Role;
use crate::wire::ethernet;

/// The frames that wait for the control thread.
pub(crate) const CONTROL_RING: u16 = 1024;
/// The packets that wait for another worker, in its inbox or at a port that it sends on.
pub(crate) const WORKER_RING: u16 = 1024;
/// The packets that the control thread leaves at a port.
const FROM_CONTROL_RING: u16 = 256;
const STANDARD_ROOM: usize = 2048;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// One worker is pinned to each.
    pub cores: Vec<usize>,
    /// `None` to use them if enough are free.
    pub hugepages: Option<bool>,
    /// Without hugepages; `None` for what the pools need.
    pub memory_mib: Option<usize>,
    /// In each pool; `None` for what can be in use at once.
    pub buffers: Option<usize>,
    pub eal_args: Vec<String>,
    pub ports: Vec<PortSettings>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortSettings {
    pub name: String,
    /// A PCI address or a vdev, as DPDK spells it.
    pub device: String,
    pub role: Role,
    pub mac: Option<Mac>,
    pub mtu: u16,
    pub queues: u16,
    pub rx_ring: u16,
    pub tx_ring: u16,
    /// Whether to send chains; `None` for what the driver advertises.
    pub chains: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning {
    pub vector: Vector,
    /// Frames shorter than this are copied whole, and not chained.
    pub copy_below: usize,
    /// Whether an idle worker sleeps, or spins.
    pub sleeps: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { vector: Vector::widest(), copy_below: 256, sleeps: true }
    }
}

impl Settings {
    /// The size of a buffer: any frame fits one, with room to spare for a tunnel's headers.
    pub(crate) fn room(&self) -> usize {
        const SPARE: usize = 256;
        let for_mtu =
            |port: &PortSettings| usize::from(port.mtu) + ethernet::HEADER_LEN + ethernet::TAG_LEN + SPARE;
        let for_driver = |port: &PortSettings| port.device_arg("framesz")?.parse().ok();
        let rooms = self.ports.iter().flat_map(|port| [for_mtu(port), for_driver(port).unwrap_or(0)]);
        rooms.fold(STANDARD_ROOM, usize::max).min(u16::MAX.into()).next_multiple_of(64)
    }

    pub(crate) fn relay_ring(&self) -> u16 {
        if self.cores.len() > 1 { WORKER_RING } else { FROM_CONTROL_RING }
    }

    /// The buffers that can be in use at once, so that no stalled port can starve the others.
    /// Copies are made a burst at a time, so fan-out adds nothing to what the TX rings hold.
    pub(crate) fn buffers_needed(&self) -> usize {
        let workers = self.cores.len();
        let of_port = |port: &PortSettings| {
            let (queues, rx, tx) =
                (usize::from(port.queues), usize::from(port.rx_ring), usize::from(port.tx_ring));
            // A chain is two buffers.
            queues * rx + queues.max(workers) * tx + 2 * (usize::from(self.relay_ring()) + workers * BURST)
        };
        let inbox = if workers > 1 { usize::from(WORKER_RING) } else { 0 };
        let of_threads = (workers + 1) * (Pool::HELD_BY_A_THREAD + 4 * BURST) + workers * inbox;
        self.ports.iter().map(of_port).sum::<usize>() + of_threads + usize::from(CONTROL_RING)
    }
}

impl PortSettings {
    pub(crate) fn device_arg(&self, key: &str) -> Option<&str> {
        self.device.split(',').find_map(|arg| arg.strip_prefix(key)?.strip_prefix('='))
    }

    /// The device, with the sizes that its driver would otherwise set too low.
    pub(crate) fn devargs(&self, room: usize) -> String {
        let defaults = if self.device.starts_with("net_af_packet") {
            let frame = self.device_arg("framesz").and_then(|size| size.parse().ok()).unwrap_or(room);
            let block = frame.clamp(4096, 1 << 16).next_power_of_two();
            let count = usize::from(self.rx_ring).next_multiple_of((block / frame.max(1)).max(1));
            vec![("qpairs", self.queues.into()), ("framesz", frame), ("blocksz", block), ("framecnt", count)]
        } else if self.device.starts_with("net_memif") && room > STANDARD_ROOM {
            vec![("bsize", room)]
        } else {
            Vec::new()
        };
        let missing = defaults.into_iter().filter(|(key, _)| self.device_arg(key).is_none());
        missing.fold(self.device.clone(), |args, (key, value)| format!("{args},{key}={value}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn devargs(device: &str, mtu: u16) -> String {
        let port = PortSettings { device: device.into(), mtu, queues: 1, rx_ring: 511, ..Default::default() };
        port.devargs(Settings { ports: vec![port.clone()], ..Default::default() }.room())
    }

    #[test]
    fn drivers_get_buffers_that_hold_the_mtu() {
        let af_packet = "net_af_packet0,iface=a";
        assert_eq!(
            devargs(af_packet, 1500),
            format!("{af_packet},qpairs=1,framesz=2048,blocksz=4096,framecnt=512")
        );
        assert_eq!(
            devargs(af_packet, 9000),
            format!("{af_packet},qpairs=1,framesz=9280,blocksz=16384,framecnt=511")
        );
        assert_eq!(devargs("net_memif0", 9000), "net_memif0,bsize=9280");
        assert_eq!(devargs("net_memif0,bsize=512", 9000), "net_memif0,bsize=512");
        assert_eq!(devargs("0000:3b:00.0", 9000), "0000:3b:00.0");
    }
}
