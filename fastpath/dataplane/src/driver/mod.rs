//! What each of DPDK's drivers needs and lacks. A driver is one record of [`records`], and nothing outside
//! this folder knows a driver by its name.

mod devargs;
mod kernel;
mod memif;
mod package;
mod records;
mod stack;

use std::ops::RangeInclusive;

pub(crate) use self::devargs::Devargs;
pub(crate) use self::kernel::{SocketPlan, WantedInterface};
pub use self::package::missing_nic_package;
pub(crate) use self::package::missing_pool_package;
pub(crate) use self::stack::Stack;
pub use self::stack::is_same_device;

#[derive(Debug)]
pub(crate) struct Driver {
    /// As DPDK reports it. A vdev's name starts with it.
    pub(crate) name: &'static str,
    /// The NAME of `librte_net_NAME.so`, and so of its package.
    library: &'static str,
    /// The PCI vendor and devices that it is for, to name a package that is missing.
    pci: (u16, &'static [RangeInclusive<u16>]),
    pub(crate) is_nic: bool,
    pub(crate) tx_queues: TxQueues,
    /// The buffers of the router's pool that one slot of an RX ring, and one of a TX ring, can hold.
    pub(crate) buffers_a_slot: (usize, usize),
    /// The sizes of RX ring that work. Past the last, the driver may cut the ring short without saying so.
    pub(crate) rx_ring: RangeInclusive<u16>,
    /// What a NIC is taken to run at while it does not say.
    pub(crate) assumed_mbps: u32,
    pub(crate) edge_hash: EdgeHash,
    /// Whether flow rules of one priority must all be for one Ethertype.
    pub(crate) has_one_type_a_priority: bool,
    pub(crate) kernel: Kernel,
    /// Whether it takes frames while its link is down, and loses them.
    pub(crate) sends_blindly: bool,
    /// Whether its link is a connection to another process.
    pub(crate) has_peer: bool,
    /// Whether frames can stay with it after its port has closed.
    pub(crate) keeps_frames: bool,
    /// Readies the machine for a device of so many queues and buffers of that room, and completes its arguments.
    prepare: fn(&mut Devargs, u16, usize),
    /// The server of ours that stands in for it, given these arguments.
    server: fn(&Devargs) -> Result<Option<memif::ServerPlan>, String>,
    /// What to check when a device does not open.
    advice: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TxQueues {
    PerWorker,
    /// Each goes with an RX queue, here or at the peer, which someone has to poll.
    Paired,
    One,
}

/// How an edge port's queues come to share out UDP multicast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EdgeHash {
    /// The fragments of a host's datagram have no ports, and so stay in order with it.
    Addresses,
    /// UDP is a class of its own, which flow rules can have hashed as fragments are.
    UdpByDestination,
    /// It hashes nothing else.
    UdpPorts,
}

/// How a driver reaches the kernel's interfaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kernel {
    No,
    /// Packet sockets of ours stand in for it.
    Packet,
    /// The same, for the interfaces among its files.
    Pcap,
    Xdp,
    /// It makes an interface, whose other side is the kernel.
    Tap,
    /// The same, but without Ethernet headers.
    Tun,
    /// As its members do.
    Bond,
}

impl Driver {
    /// By the name that an open device gives. One without a record is taken for the usual of its kind.
    pub(crate) fn named(name: &str, is_on_pci: bool) -> &'static Self {
        let known = records::ALL.iter().find(|driver| driver.name == name && driver.is_nic == is_on_pci);
        known.unwrap_or(if is_on_pci { &records::NIC } else { &records::VDEV })
    }

    /// As far as it can be told before the device is open.
    pub(crate) fn of(device: &Devargs) -> &'static Self {
        if dpdk::Device::is_pci(device.name()) {
            return &records::NIC;
        }
        let name = device.name().replacen("eth_", "net_", 1);
        let mut vdevs = records::ALL.iter().filter(|driver| !driver.is_nic);
        vdevs.find(|driver| name.starts_with(driver.name)).unwrap_or(&records::VDEV)
    }

    pub(crate) fn tx_queues(&self, rx_queues: u16, workers: usize) -> u16 {
        match self.tx_queues {
            TxQueues::PerWorker => workers as u16,
            TxQueues::Paired => rx_queues,
            TxQueues::One => 1,
        }
    }
}

/// The cure for a device that did not open.
pub(crate) fn advice(device: &str, cause: &dpdk::Error) -> String {
    let driver = Driver::of(&Devargs::parse(device));
    if cause.to_string().contains("Too many open files") {
        return "raise the limit on open files (ulimit -n, or LimitNOFILE in the unit)".to_owned();
    }
    match package::missing_vdev_package(driver, cause) {
        Some(package) => format!("its driver is not installed: apt install {package}"),
        None => driver.advice.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_tx_queue_is_set_up_that_would_lose_frames() {
        let nics = ["net_virtio", "net_e1000_em", "net_e1000_igb", "net_unheard_of"];
        assert_eq!(nics.map(|name| Driver::named(name, true).tx_queues(2, 4)), [2, 1, 4, 4]);
        let vdevs = ["net_null0", "eth_null0", "net_memif0", "virtio_user0"];
        assert_eq!(vdevs.map(|name| Driver::of(&Devargs::parse(name)).tx_queues(2, 4)), [4, 4, 2, 2]);
    }
}
