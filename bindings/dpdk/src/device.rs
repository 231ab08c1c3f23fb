//! A device that DPDK has found, before it is started.

use std::ffi::{CStr, CString};
use std::io::ErrorKind;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dpdk_sys::{self as sys, SHIM_TX_MULTI_SEGS, shim_port_info};

use crate::Eal;
use crate::gate::Gate;
use crate::log::{Error, check};

/// The ports that a `Device` owns. The lock also serialises DPDK's control calls, which are not thread-safe.
static OWNED: Mutex<Vec<u16>> = Mutex::new(Vec::new());

pub(crate) fn control_lock() -> MutexGuard<'static, Vec<u16>> {
    OWNED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The one owner of a DPDK port. Dropping it closes the port.
pub struct Device {
    pub(crate) id: u16,
    pub(crate) info: shim_port_info,
    driver: String,
    /// Whether the device has to call a peer, as a memif client does.
    pub(crate) dials: bool,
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

    /// Opens a device as DPDK spells it. A PCI device must be among those that the EAL was given.
    pub fn open(_: Eal, devargs: &str) -> Result<Self, Error> {
        let (whole, name) = (CString::new(devargs)?, CString::new(name(devargs))?);
        let (mut owned, mut id, mut info) = (control_lock(), 0, shim_port_info::default());
        // SAFETY: the EAL has started, the strings outlive the calls, and the lock is held.
        let mut find = || check(|| unsafe { sys::shim_port_find(name.as_ptr(), &mut id) });
        if find().is_err() {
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
        let dials = driver == "net_memif" && !devargs.contains("role=server");
        Ok(Self { id, info, driver, dials })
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

    pub fn max_rx_queues(&self) -> u16 {
        self.info.max_rx_queues
    }

    pub fn max_tx_queues(&self) -> u16 {
        self.info.max_tx_queues
    }

    /// Whether the driver says that it can send chains.
    pub fn sends_chains(&self) -> bool {
        self.info.tx_offloads & SHIM_TX_MULTI_SEGS != 0
    }

    /// The nearest sizes of RX and TX ring that the driver takes.
    pub fn fit_rings(&self, mut rx: u16, mut tx: u16) -> Result<(u16, u16), Error> {
        // SAFETY: both pointers are valid.
        self.control(|id| unsafe { sys::shim_port_fit_rings(id, &mut rx, &mut tx) })?;
        Ok((rx, tx))
    }

    /// What bursts must pass, where the driver can lose its rings while the port runs.
    pub(crate) fn gate(&self) -> Option<&'static Gate> {
        (self.driver == "net_memif").then(|| Gate::of(self.id))
    }

    /// Runs a control call on this open port, under the lock.
    pub(crate) fn control(&self, call: impl FnOnce(u16) -> i32) -> Result<(), Error> {
        let _lock = control_lock();
        check(|| call(self.id))
    }
}

fn name(devargs: &str) -> &str {
    devargs.split_once(',').map_or(devargs, |(name, _)| name)
}

impl Drop for Device {
    fn drop(&mut self) {
        let mut owned = control_lock();
        // SAFETY: each queue holds the device, so none is left.
        if let Err(error) = check(|| unsafe { sys::shim_port_close(self.id) }) {
            tracing::debug!(target: "dpdk", "cannot close a {} port: {error}", self.driver);
        }
        owned.retain(|id| *id != self.id);
    }
}
