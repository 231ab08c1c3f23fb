//! A device that DPDK has found, or sockets or a memif server that stand for one, before it is started.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use std::io::ErrorKind;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk_sys::{self as sys, SHIM_TX_MULTI_SEGS, shim_port_info};
use netdev::XdpSocket;

use crate::gate::Gate;
use crate::log::{Error, check};
use crate::quirks::Quirks;
use crate::sockets::Sockets;
use crate::{Eal, Interfaces, Pool};

/// The ports that a `Device` owns. The lock also serialises DPDK's control calls, which are not thread-safe.
static OWNED: Mutex<Vec<u16>> = Mutex::new(Vec::new());
/// The devices that have been opened. A closed one stays on its bus, and cannot be probed until it is removed.
static OPENED: Mutex<BTreeSet<CString>> = Mutex::new(BTreeSet::new());

pub(crate) fn control_lock() -> MutexGuard<'static, Vec<u16>> {
    OWNED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The one owner of a DPDK port. Dropping it closes the port.
pub struct Device {
    /// `None` where no driver of DPDK's has a part.
    pub(crate) id: Option<u16>,
    pub(crate) info: shim_port_info,
    driver: String,
    pub(crate) quirks: Quirks,
    pub(crate) is_on_pci: bool,
    /// They do the receiving, and the sending too unless there is an `id`.
    pub(crate) sockets: Option<Sockets>,
    /// It does all of the work, with no `id`.
    pub(crate) memif: Option<memif::Server>,
    /// As the link was when it was last asked for.
    pub(crate) is_down: AtomicBool,
    /// Only the driver and the RX queues ever hold its buffers.
    pub(crate) own_pool: Option<Pool>,
    /// Those that the driver opened. It may leave them open, and the interface's queues taken.
    pub(crate) xdp_sockets: Vec<XdpSocket>,
}

// SAFETY: the only pointer is `info.driver`, which is not used after `open`.
unsafe impl Send for Device {}
// SAFETY: as above.
unsafe impl Sync for Device {}

impl Device {
    /// Whether `devargs` starts with a PCI address, with or without its domain.
    pub fn is_pci(devargs: &str) -> bool {
        let address = name(devargs);
        address.contains(':') && address.chars().all(|c| c.is_ascii_hexdigit() || ":.".contains(c))
    }

    /// Opens a device as DPDK spells it. A PCI device must be among those that the EAL was given, or the
    /// EAL must have been given some.
    pub fn open(_: Eal, devargs: &str) -> Result<Self, Error> {
        let (whole, name) = (CString::new(devargs)?, CString::new(name(devargs))?);
        let (mut owned, mut id, mut info) = (control_lock(), 0, shim_port_info::default());
        let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
        let is_on_pci = Self::is_pci(devargs);
        // SAFETY: the EAL has started, the strings outlive the calls, and the lock is held.
        let mut find = || check(|| unsafe { sys::shim_port_find(name.as_ptr(), &mut id) });
        if find().is_err() {
            if opened.remove(&name) {
                // SAFETY: as above. The device has no port, so no one uses it.
                _ = check(|| unsafe { sys::shim_device_remove(name.as_ptr(), is_on_pci) });
            }
            // SAFETY: as above.
            check(|| unsafe { sys::shim_device_probe(whole.as_ptr()) })?;
            find()?;
        }
        if owned.contains(&id) {
            return Err(Error::new(ErrorKind::AlreadyExists, "another port has a device of this name"));
        }
        // SAFETY: as above.
        check(|| unsafe { sys::shim_port_info(id, &mut info) })?;
        // SAFETY: every driver has a name.
        let driver = unsafe { CStr::from_ptr(info.driver) }.to_string_lossy().into_owned();
        owned.push(id);
        opened.insert(name);
        let mut device = Self::absent(&driver);
        (device.id, device.info, device.is_on_pci) = (Some(id), info, is_on_pci);
        device.quirks = Quirks::of(&driver, devargs);
        Ok(device)
    }

    /// Kernel interfaces, served by packet sockets and by no driver of DPDK's. `driver` is only shown.
    pub fn on_interfaces(driver: &str, mac: [u8; 6], interfaces: Interfaces) -> Self {
        let mut device = Self::absent(driver).reading(interfaces);
        device.info.mac = mac;
        device
    }

    /// The server's end of a memif link, with no driver of DPDK's.
    pub fn on_memif(mac: [u8; 6], server: memif::Server) -> Self {
        let mut device = Self::absent("net_memif");
        (device.info.mac, device.memif) = (mac, Some(server));
        device
    }

    /// Receives from these interfaces in place of the driver.
    pub fn reading(mut self, interfaces: Interfaces) -> Self {
        self.sockets = Some(Sockets::new(interfaces));
        self
    }

    /// Stands for a device that is not there: its link is down, and it takes nothing.
    pub fn absent(driver: &str) -> Self {
        let info = shim_port_info {
            tx_offloads: SHIM_TX_MULTI_SEGS,
            node: -1,
            max_rx_queues: u16::MAX,
            max_tx_queues: u16::MAX,
            ..shim_port_info::default()
        };
        Self {
            id: None,
            info,
            driver: driver.to_owned(),
            quirks: Quirks::default(),
            is_on_pci: false,
            sockets: None,
            memif: None,
            is_down: false.into(),
            own_pool: None,
            xdp_sockets: Vec::new(),
        }
    }

    /// Such as `net_af_packet`.
    pub fn driver(&self) -> &str {
        &self.driver
    }

    pub fn mac(&self) -> [u8; 6] {
        self.info.mac
    }

    /// The NUMA node, where it is known.
    pub fn node(&self) -> Option<u32> {
        self.info.node.try_into().ok()
    }

    /// The index of the kernel interface that a vdev's driver opened or made.
    pub fn interface(&self) -> Option<u32> {
        Some(self.info.if_index).filter(|index| *index != 0 && !self.is_on_pci)
    }

    pub fn max_rx_queues(&self) -> u16 {
        if self.sockets.is_some() { u16::MAX } else { self.info.max_rx_queues }
    }

    pub fn max_tx_queues(&self) -> u16 {
        self.info.max_tx_queues
    }

    /// Whether the driver says that it can send chains.
    pub fn sends_chains(&self) -> bool {
        self.info.tx_offloads & SHIM_TX_MULTI_SEGS != 0
    }

    /// Whether it can, as some do that do not say so. A [`TxQueue`](crate::TxQueue) copies the others' chains.
    pub fn can_send_chains(&self) -> bool {
        self.sends_chains() || self.quirks.always_chains
    }

    /// The nearest sizes of RX and TX ring that the driver takes.
    pub fn fit_rings(&self, mut rx: u16, mut tx: u16) -> Result<(u16, u16), Error> {
        if self.id.is_some() {
            // SAFETY: both pointers are valid.
            self.control(|id| unsafe { sys::shim_port_fit_rings(id, &mut rx, &mut tx) })?;
        }
        Ok((rx, tx))
    }

    /// What bursts must pass, where the driver can lose its rings while the port runs.
    pub(crate) fn gate(&self) -> Option<&'static Gate> {
        self.id.filter(|_| self.quirks.loses_rings).map(Gate::of)
    }

    /// Runs a control call on this open port, under the lock.
    pub(crate) fn control(&self, call: impl FnOnce(u16) -> i32) -> Result<(), Error> {
        let id =
            self.id.ok_or_else(|| Error::new(ErrorKind::Unsupported, "this kind of port cannot do that"))?;
        let _lock = control_lock();
        check(|| call(id))
    }
}

fn name(devargs: &str) -> &str {
    devargs.split_once(',').map_or(devargs, |(name, _)| name)
}

impl Drop for Device {
    fn drop(&mut self) {
        let Some(id) = self.id else { return };
        let mut owned = control_lock();
        // SAFETY: each queue holds the device, so none is left.
        let closed = [sys::shim_memif_hang_up, sys::shim_port_close]
            .into_iter()
            .try_for_each(|step| check(|| unsafe { step(id) }));
        owned.retain(|owned| *owned != id);
        if let Err(error) = closed {
            return tracing::debug!(target: "dpdk", "cannot close a {} port: {error}", self.driver);
        }
        // A bond, which has no interface, leaves its members open.
        if self.interface().is_some() {
            // SAFETY: the driver has let go of its interface, and of all that it had for it.
            unsafe {
                self.xdp_sockets.iter().for_each(|socket| socket.close());
                self.own_pool.inspect(|pool| sys::shim_pool_free(pool.raw));
            }
        }
    }
}
