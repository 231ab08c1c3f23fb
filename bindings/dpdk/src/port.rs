//! A running port.

use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use dpdk_sys as sys;

use crate::Device;
use crate::log::Error;

/// A running port. It closes once it, its clones and its queues are dropped.
#[derive(Clone)]
pub struct Port {
    pub(crate) device: Arc<Device>,
    is_promiscuous: bool,
    takes_all_multicast: bool,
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

impl Port {
    /// Opens the started device's filters as far as they go.
    pub(crate) fn new(device: Arc<Device>) -> Self {
        // SAFETY: the port is open.
        let enable =
            |mode: unsafe extern "C" fn(u16) -> i32| device.control(|id| unsafe { mode(id) }).is_ok();
        let is_promiscuous = enable(sys::shim_port_promiscuous) || device.id.is_none();
        let takes_all_multicast = enable(sys::shim_port_all_multicast) || is_promiscuous;
        Self { device, is_promiscuous, takes_all_multicast }
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Whether the driver agreed to take frames for any address.
    pub fn is_promiscuous(&self) -> bool {
        self.is_promiscuous
    }

    pub fn takes_all_multicast(&self) -> bool {
        self.takes_all_multicast
    }

    /// Sets the address that the device filters by.
    pub fn set_mac(&self, mac: [u8; 6]) -> Result<(), Error> {
        // SAFETY: the port is open, and the call reads six bytes.
        self.device.control(|id| unsafe { sys::shim_port_set_mac(id, mac.as_ptr()) })
    }

    /// Has UDP and fragments hashed by their IP destination alone, so that a group keeps to one queue.
    pub fn hash_by_destination(&self) -> Result<(), Error> {
        // SAFETY: the port is open.
        self.device.control(|id| unsafe { sys::shim_port_hash_destination(id) })
    }

    /// Whether the device has asked to be reset, or was removed. It forwards nothing from then on.
    pub fn is_lost(&self) -> bool {
        // SAFETY: the call reads a flag of a valid port's.
        self.device.id.is_some_and(|id| unsafe { sys::shim_port_is_lost(id) })
    }

    /// Whether the interface of this index has left the packet sockets that were on it, even if it is back.
    pub fn has_lost_interface(&self, index: u32) -> bool {
        self.device.sockets.as_ref().is_some_and(|sockets| sockets.have_lost(index))
    }

    /// The queues go by what this last found, so call it a few times a second.
    pub fn link(&self) -> Result<Link, Error> {
        let (device, mut link) = (&self.device, sys::shim_link::default());
        match (&device.sockets, device.id, device.interface()) {
            (Some(sockets), ..) => link.up = sockets.follow(),
            (None, None, _) => link.up = device.memif.as_ref().is_some_and(memif::Server::is_connected),
            // Some drivers of kernel interfaces say "up" whatever happens. One that is gone stays down.
            (None, _, Some(index)) => {
                // SAFETY: `link` is valid to write.
                _ = device.control(|_| unsafe { sys::shim_interface_running(index, &mut link.up) })
            }
            // SAFETY: the port is open, and `link` is valid to write.
            (None, _, None) => device.control(|id| unsafe { sys::shim_port_link(id, &mut link) })?,
        }
        device.is_down.store(!link.up, Relaxed);
        Ok(Link { up: link.up, mbps: Some(link.mbps).filter(|mbps| (1..u32::MAX).contains(mbps)) })
    }

    /// Has a memif client call its server again, which the driver never does by itself.
    /// Any connection is dropped. Other ports are left alone.
    pub fn redial(&self) -> Result<(), Error> {
        if self.device.quirks.dials { self.device.restart() } else { Ok(()) }
    }

    /// Whether a memif client's last call still stands: waiting for an answer, in its handshake, or connected.
    pub fn is_calling(&self) -> bool {
        // SAFETY: the call reads a variable of a valid port's.
        self.device.id.is_some_and(|id| unsafe { sys::shim_memif_is_calling(id) })
    }

    /// Sends what af_xdp's interface was too busy for, which would else wait for the port's next frame.
    /// Call it a few times a second.
    pub fn flush(&self) {
        for socket in &self.device.xdp_sockets {
            // SAFETY: the call takes no pointer, the socket is open while the port is, and the kernel locks its ring.
            unsafe { sys::shim_xdp_flush(socket.as_raw_fd()) }
        }
    }

    pub fn stats(&self) -> Result<PortStats, Error> {
        let mut stats = sys::shim_port_stats::default();
        if self.device.id.is_some() {
            // SAFETY: the port is open, and `stats` is valid to write.
            self.device.control(|id| unsafe { sys::shim_port_stats(id, &mut stats) })?;
        }
        if let Some(sockets) = &self.device.sockets {
            stats.rx_missed += sockets.missed()?;
        }
        stats.rx_errors += self.device.memif.as_ref().map_or(0, memif::Server::damaged);
        let sys::shim_port_stats { rx_missed, rx_errors, rx_no_buffer, tx_errors } = stats;
        Ok(PortStats { rx_missed, rx_errors, rx_no_buffer, tx_errors })
    }
}
