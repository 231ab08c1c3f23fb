//! Starting a device.

use std::io::ErrorKind;
use std::sync::Arc;

use dpdk_sys::{self as sys, SHIM_RSS_IP, SHIM_RSS_UDP, SHIM_TX_MULTI_SEGS};
use netdev::{Spread, XdpSocket};

use crate::log::Error;
use crate::queue::{RxCare, Sender, TxCare};
use crate::{Device, Pool, Port, RxQueue, TxQueue};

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

/// What the queues do for a driver that does not do it itself. None costs anything while it is off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remedies {
    /// Complete the checksums that a sender's kernel left for a NIC.
    pub finish_checksums: bool,
    /// Offer the driver nothing while [`Port::link`] last found the link down.
    pub heed_link: bool,
    /// Give the driver a pool of its own, of this many buffers of this room, and copy the frames out of it.
    /// The pool ends with the port, and with it the buffers that the driver never gives back.
    pub own_buffers: Option<(usize, usize)>,
}

/// Only what the driver offers, since it refuses the rest; and never `MBUF_FAST_FREE`, under which
/// it would free a shared mbuf without a look at its reference count.
fn tx_offloads(offered: u64, chains: bool) -> u64 {
    if chains { offered & SHIM_TX_MULTI_SEGS } else { 0 }
}

impl Device {
    /// Starts the port, taking every frame that it can be made to take.
    pub fn start(self, setup: &PortSetup) -> Result<(Port, Vec<RxQueue>, Vec<TxQueue>), Error> {
        self.start_with(setup, Remedies::default())
    }

    pub fn start_with(
        mut self,
        setup: &PortSetup,
        remedies: Remedies,
    ) -> Result<(Port, Vec<RxQueue>, Vec<TxQueue>), Error> {
        // Given no queues, ethdev counts on its default number, which no one sets up.
        if setup.rx_queues == 0 && setup.tx_queues == 0 {
            return Err(Error::new(ErrorKind::InvalidInput, "a port needs at least one queue"));
        }
        if self.id.is_some() {
            self.own_pool = remedies.own_buffers.map(|(count, room)| Pool::dense(count, room)).transpose()?;
            self.start_driver(setup)?;
        }
        let spread = if setup.rss == Rss::Addresses { Spread::Addresses } else { Spread::AddressesAndPorts };
        let sizes = (setup.rx_ring.into(), setup.tx_ring.into(), setup.pool.room());
        let sockets =
            self.sockets.as_mut().map(|sockets| sockets.open(setup.rx_queues.into(), sizes, spread));
        let (readers, writers) = sockets.transpose()?.unwrap_or_default();
        let queues = |server: &memif::Server| server.queues(setup.rx_queues.into(), setup.tx_queues.into());
        let (memif_readers, memif_writers) = self.memif.as_ref().map(queues).unwrap_or_default();
        let mut readers =
            readers.into_iter().map(RxCare::Sockets).chain(memif_readers.into_iter().map(RxCare::Memif));
        let mut writers = writers
            .into_iter()
            .cycle()
            .map(Sender::Sockets)
            .chain(memif_writers.into_iter().map(Sender::Memif));

        let device = Arc::new(self);
        let rx = (0..setup.rx_queues).map(|queue| {
            let care = RxCare::of(&device, readers.next(), remedies.finish_checksums);
            RxQueue::new(&device, queue, setup.pool, care)
        });
        let takes_chains = device.quirks.always_chains || setup.chains && device.sends_chains();
        let tx = (0..setup.tx_queues).map(|queue| {
            let care = TxCare::of(&device, writers.next(), takes_chains, remedies.heed_link, setup.pool);
            TxQueue::new(&device, queue, care)
        });
        Ok((Port::new(device.clone()), rx.collect(), tx.collect()))
    }

    /// Whether several RX queues would share the frames out by any of this.
    pub fn hashes(&self, rss: Rss) -> bool {
        self.sockets.is_some() || self.rss_types(rss) != 0
    }

    fn rss_types(&self, rss: Rss) -> u64 {
        self.info.rss_types & if rss == Rss::Addresses { SHIM_RSS_IP } else { SHIM_RSS_IP | SHIM_RSS_UDP }
    }

    fn start_driver(&mut self, setup: &PortSetup) -> Result<(), Error> {
        let rx_queues = if self.sockets.is_some() { self.info.max_rx_queues } else { setup.rx_queues };
        let flat = sys::shim_port_setup {
            pool: self.own_pool.unwrap_or(setup.pool).raw,
            tx_offloads: tx_offloads(self.info.tx_offloads, setup.chains),
            rss_types: if rx_queues > 1 { self.rss_types(setup.rss) } else { 0 },
            mtu: self.mtu_to_declare(setup.mtu)?,
            rx_queues,
            tx_queues: setup.tx_queues,
            rx_ring: setup.rx_ring,
            tx_ring: setup.tx_ring,
        };
        self.configure(&flat)?;
        match self.interface() {
            Some(index) => self.raise_interface(index, setup.mtu)?,
            None if self.is_on_pci || flat.mtu > STANDARD_MTU => self.set_mtu(flat.mtu)?,
            None => {}
        }
        // A peer that is not there yet is a link that is down.
        self.restart().or_else(|error| if self.quirks.dials { Ok(()) } else { Err(error) })?;
        // A bond has no address before it has its members.
        let mut info = sys::shim_port_info::default();
        // SAFETY: the port is open, and `info` is valid to write.
        self.control(|id| unsafe { sys::shim_port_info(id, &mut info) })?;
        self.info.mac = info.mac;
        Ok(())
    }

    fn configure(&mut self, setup: &sys::shim_port_setup) -> Result<(), Error> {
        let (xdp_sockets, mut opened) =
            (|| self.interface().map(|_| XdpSocket::all()).unwrap_or_default(), Vec::new());
        let outcome = self.control(|id| {
            // SAFETY: the port has no queues yet, and the pool outlives it.
            let (before, status) = (xdp_sockets(), unsafe { sys::shim_port_configure(id, setup) });
            opened.extend(xdp_sockets().into_iter().filter(|socket| !before.contains(socket)));
            status
        });
        self.xdp_sockets = opened;
        outcome
    }

    /// Only for a port that has a gate, or no queues yet.
    pub(crate) fn restart(&self) -> Result<(), Error> {
        let start = if self.quirks.dials { sys::shim_memif_dial } else { sys::shim_port_start };
        // SAFETY: the port is configured, and no burst can be under way.
        let restart = || self.control(|id| unsafe { start(id) });
        self.gate().map_or_else(restart, |gate| gate.close_for(restart))
    }

    fn mtu_to_declare(&self, mtu: u16) -> Result<u16, Error> {
        let most = self.info.max_frame.saturating_sub(HEADER_AND_CRC);
        if self.quirks.understates_mtu {
            Ok(STANDARD_MTU)
        } else if u32::from(mtu) <= most {
            Ok(mtu.max(STANDARD_MTU))
        } else {
            Err(Error::new(
                ErrorKind::InvalidInput,
                format!("{} takes an mtu of at most {most}", self.driver()),
            ))
        }
    }

    /// Some drivers pass the MTU to the device only in this call, and others lack it.
    fn set_mtu(&self, mtu: u16) -> Result<(), Error> {
        // SAFETY: the port is configured.
        match self.control(|id| unsafe { sys::shim_port_set_mtu(id, mtu) }) {
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(()),
            outcome => outcome,
        }
    }

    /// The kernel would drop, unseen, what is over its interface's MTU.
    fn raise_interface(&self, index: u32, mtu: u16) -> Result<(), Error> {
        let mut current = 0;
        // SAFETY: `current` is valid to write.
        self.control(|_| unsafe { sys::shim_interface_mtu(index, &mut current) })?;
        // SAFETY: the call takes no pointer.
        let raise = || self.control(|_| unsafe { sys::shim_interface_set_mtu(index, mtu.into()) });
        if current >= mtu.into() || mtu <= STANDARD_MTU || raise().is_ok() {
            return Ok(());
        }
        let message = format!("its interface has an MTU of {current}; raise that, or set mtu = {current}");
        Err(Error::new(ErrorKind::InvalidInput, message))
    }
}

#[cfg(test)]
mod tests {
    use dpdk_sys::SHIM_TX_FAST_FREE;

    use super::*;
    use crate::{Burst, Eal, EalOptions, Memory};

    /// A ring hands back the very buffers that it was given.
    #[test]
    fn a_chain_for_a_port_without_chains_is_copied_whole_and_leaks_nothing() {
        let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::this()).unwrap();
        let cores = Vec::from_iter((0..1024).find(|core| allowed.is_set(*core) == Ok(true)));
        let options =
            EalOptions { memory: Memory::Ordinary(128), cores, devices: vec![], extra_args: vec![] };
        let eal = Eal::start(&options).unwrap();
        let (pool, mut ring) =
            (Pool::new(eal, 256, 2048, None).unwrap(), Device::open(eal, "net_ring0").unwrap());
        ring.quirks.always_chains = false;
        let (rx_queues, rss) = (ring.max_rx_queues(), Rss::Addresses);
        let setup = PortSetup {
            pool,
            mtu: 1500,
            rx_queues,
            tx_queues: 1,
            rx_ring: 64,
            tx_ring: 64,
            chains: false,
            rss,
        };
        let (_port, mut rx, mut tx) = ring.start(&setup).unwrap();

        let (mut burst, buffer) =
            (Burst::default(), |bytes: &[u8]| pool.alloc().unwrap().with_bytes(bytes).unwrap());
        burst.extend(buffer(&[2; 100]).share(0, 1).behind(buffer(&[1; 20])).into_iter());
        assert_eq!((tx[0].send(&mut burst), rx[0].receive_packets(&mut burst)), (1, 1));
        assert_eq!((burst[0].segments(), burst[0].to_vec()), (1, [&[1; 20][..], &[2; 100]].concat()));
        burst.clear();
        assert_eq!(pool.available(), pool.capacity());
    }

    #[test]
    fn fast_free_is_never_asked_for_and_chains_only_where_offered() {
        for offered in [0, SHIM_TX_FAST_FREE, SHIM_TX_MULTI_SEGS, u64::MAX] {
            assert_eq!(tx_offloads(offered, false), 0);
            assert_eq!(tx_offloads(offered, true) & (SHIM_TX_FAST_FREE | !offered), 0);
        }
        assert_eq!(tx_offloads(u64::MAX, true), SHIM_TX_MULTI_SEGS);
    }
}
