//! Starting a device, and the running port.

use std::io::ErrorKind;
use std::sync::Arc;

use dpdk_sys::{self as sys, SHIM_RSS_IP, SHIM_RSS_UDP, SHIM_TX_MULTI_SEGS};

use crate::log::Error;
use crate::{Device, Pool, RxQueue, TxQueue};

/// Every device is started with at least this MTU.
pub const STANDARD_MTU: u16 = 1500;
const HEADER_AND_CRC: u32 = 18;

/// What a device hashes to choose among several RX queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rss {
    Addresses,
    AddressesAndUdpPorts,
}

#[derive(Clone, Copy, Debug)]
pub struct PortSetup {
    pub pool: Pool,
    pub mtu: u16,
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub rx_ring: u16,
    pub tx_ring: u16,
    /// Whether chains will be sent.
    pub chains: bool,
    pub rss: Rss,
}

/// A running port. It closes once it and its queues are dropped.
pub struct Port {
    device: Arc<Device>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub up: bool,
    pub mbps: Option<u32>,
}

/// Frames that the device or its driver lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStats {
    pub rx_missed: u64,
    pub rx_errors: u64,
    pub rx_no_buffer: u64,
    pub tx_errors: u64,
}

/// Only what the driver offers, since it refuses the rest; and never `MBUF_FAST_FREE`, under which
/// it would free a shared mbuf without a look at its reference count.
fn tx_offloads(offered: u64, chains: bool) -> u64 {
    if chains { offered & SHIM_TX_MULTI_SEGS } else { 0 }
}

impl Device {
    /// Starts the port, taking every frame that it can be made to take.
    pub fn start(self, setup: &PortSetup) -> Result<(Port, Vec<RxQueue>, Vec<TxQueue>), Error> {
        let rss_types = match setup.rss {
            _ if setup.rx_queues == 1 => 0,
            Rss::Addresses => SHIM_RSS_IP,
            Rss::AddressesAndUdpPorts => SHIM_RSS_IP | SHIM_RSS_UDP,
        };
        let flat = sys::shim_port_setup {
            pool: setup.pool.raw,
            tx_offloads: tx_offloads(self.info.tx_offloads, setup.chains),
            rss_types: rss_types & self.info.rss_types,
            mtu: self.mtu_to_declare(setup.mtu)?,
            rx_queues: setup.rx_queues,
            tx_queues: setup.tx_queues,
            rx_ring: setup.rx_ring,
            tx_ring: setup.tx_ring,
        };
        // SAFETY: the port has no queues yet, and the pool is never freed.
        self.control(|id| unsafe { sys::shim_port_configure(id, &flat) })?;
        // A peer that is not there yet is a link that is down.
        self.restart().or_else(|error| if self.dials { Ok(()) } else { Err(error) })?;
        if self.driver() == "net_tap" && flat.mtu > STANDARD_MTU {
            // SAFETY: the port is open. TAP passes the MTU to the kernel only by this call.
            self.control(|id| unsafe { sys::shim_port_set_mtu(id, flat.mtu) })?;
        }
        // SAFETY: the port is open.
        let promiscuous = self.control(|id| unsafe { sys::shim_port_promiscuous(id) });
        // SAFETY: the port is open.
        let all_multicast = self.control(|id| unsafe { sys::shim_port_all_multicast(id) });
        if let Err(error) = promiscuous.or(all_multicast) {
            tracing::warn!(target: "dpdk", "a {} port may miss multicast frames: {error}", self.driver());
        }
        let device = Arc::new(self);
        let rx = (0..setup.rx_queues).map(|queue| RxQueue::new(&device, queue, setup.pool)).collect();
        let tx = (0..setup.tx_queues).map(|queue| TxQueue::new(&device, queue)).collect();
        Ok((Port { device }, rx, tx))
    }

    /// Only for a port that has a gate, or no queues yet.
    fn restart(&self) -> Result<(), Error> {
        // SAFETY: the port is configured, and no burst can be under way.
        let restart = || self.control(|id| unsafe { sys::shim_port_start(id) });
        self.gate().map_or_else(restart, |gate| gate.close_for(restart))
    }

    /// af_packet and memif claim a limit of 1500, yet carry whatever fits their buffers.
    fn mtu_to_declare(&self, mtu: u16) -> Result<u16, Error> {
        let most = self.info.max_frame.saturating_sub(HEADER_AND_CRC);
        match self.driver() {
            "net_af_packet" => self.fit_interface(mtu).map(|()| STANDARD_MTU),
            "net_memif" => Ok(STANDARD_MTU),
            _ if u32::from(mtu) <= most => Ok(mtu.max(STANDARD_MTU)),
            driver => {
                Err(Error::new(ErrorKind::InvalidInput, format!("{driver} takes an mtu of at most {most}")))
            }
        }
    }

    /// The kernel would drop, unseen, what is over its interface's MTU.
    fn fit_interface(&self, mtu: u16) -> Result<(), Error> {
        let (index, mut current) = (self.info.if_index, 0);
        // SAFETY: `current` is valid to write.
        self.control(|_| unsafe { sys::shim_interface_mtu(index, &mut current) })?;
        // SAFETY: the call takes no pointer.
        let raise = || self.control(|_| unsafe { sys::shim_interface_set_mtu(index, mtu.into()) });
        if current >= mtu.into() || mtu > STANDARD_MTU && raise().is_ok() {
            return Ok(());
        }
        let message = format!("its interface has an MTU of {current}; raise that, or set mtu = {current}");
        Err(Error::new(ErrorKind::InvalidInput, message))
    }
}

impl Port {
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Sets the address that the device filters by.
    pub fn set_mac(&self, mac: [u8; 6]) -> Result<(), Error> {
        // SAFETY: the port is open, and the call reads six bytes.
        self.device.control(|id| unsafe { sys::shim_port_set_mac(id, mac.as_ptr()) })
    }

    pub fn link(&self) -> Result<Link, Error> {
        let (device, mut link) = (&self.device, sys::shim_link::default());
        // SAFETY: the port is open, and `link` is valid to write.
        device.control(|id| unsafe {
            match device.driver() {
                // The driver says "up" whatever happens.
                "net_af_packet" => sys::shim_interface_running(device.info.if_index, &mut link.up),
                _ => sys::shim_port_link(id, &mut link),
            }
        })?;
        Ok(Link { up: link.up, mbps: Some(link.mbps).filter(|mbps| (1..u32::MAX).contains(mbps)) })
    }

    /// Has a memif client call its server again, which the driver never does by itself.
    /// Any connection is dropped. Other ports are left alone.
    pub fn redial(&self) -> Result<(), Error> {
        if self.device.dials { self.device.restart() } else { Ok(()) }
    }

    pub fn stats(&self) -> Result<PortStats, Error> {
        let mut stats = sys::shim_port_stats::default();
        // SAFETY: the port is open, and `stats` is valid to write.
        self.device.control(|id| unsafe { sys::shim_port_stats(id, &mut stats) })?;
        let sys::shim_port_stats { rx_missed, rx_errors, rx_no_buffer, tx_errors } = stats;
        Ok(PortStats { rx_missed, rx_errors, rx_no_buffer, tx_errors })
    }
}

#[cfg(test)]
mod tests {
    use dpdk_sys::SHIM_TX_FAST_FREE;

    use super::*;

    #[test]
    fn fast_free_is_never_asked_for_and_chains_only_where_offered() {
        for offered in [0, SHIM_TX_FAST_FREE, SHIM_TX_MULTI_SEGS, u64::MAX] {
            assert_eq!(tx_offloads(offered, false), 0);
            assert_eq!(tx_offloads(offered, true) & (SHIM_TX_FAST_FREE | !offered), 0);
        }
        assert_eq!(tx_offloads(u64::MAX, true), SHIM_TX_MULTI_SEGS);
    }
}
