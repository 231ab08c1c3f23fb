//! Starting an open device as its driver's record says.

use dpdk::{Device, Member, Pool, PortSetup, Remedies, Rss};

use super::interfaces::{Anchors, KernelDrops};
use super::{Machine, OpenPort, PortState, unusable};
use crate::driver::{self, Driver, EdgeHash, Kernel, Stack};
use crate::pools::{self, Need};
use crate::{DeviceOptions, PortSettings, Role, StartError};

/// A device that has no pool yet.
pub(crate) struct Opened {
    pub(super) device: Device,
    /// With rings of the sizes that the driver takes.
    pub(super) settings: PortSettings,
    pub(super) options: DeviceOptions,
    pub(super) stack: Stack,
    pub(super) driver: &'static Driver,
    /// `None` for a stand-in.
    pub(super) members: Option<Vec<Member>>,
    pub(super) need: Need,
}

impl Opened {
    pub(crate) fn need(&self) -> Need {
        self.need
    }

    pub(crate) fn node(&self) -> Option<u32> {
        self.device.node()
    }

    pub(super) fn start(
        self,
        machine: &Machine,
        (index, pool): (usize, Pool),
    ) -> Result<OpenPort, StartError> {
        let (setup, remedies) = (self.setup(machine, pool), self.remedies());
        let Self { device, settings, options, stack, driver, members, need } = self;
        let (name, is_spread) = (&settings.name, settings.queues > 1);
        if is_spread && driver.is_nic && !device.hashes(setup.rss) {
            tracing::warn!(
                "port {name}: {} is told no hash, so its queues may not share the frames",
                device.driver()
            );
        }
        let (port, rx, tx) =
            device.start_with(&setup, remedies).map_err(|cause| did_not_start(&settings, &stack, cause))?;
        if driver.is_nic && !port.takes_all_multicast() {
            let missed =
                if settings.role == Role::Edge { "hosts' multicast" } else { "IPv6 Neighbor Discovery" };
            tracing::warn!("port {name}: the NIC refuses to take all multicast, and may miss {missed}");
        }
        let needs_rules =
            is_spread && settings.role == Role::Edge && driver.edge_hash == EdgeHash::UdpByDestination;
        if let Some(Err(error)) = needs_rules.then(|| port.hash_by_destination()) {
            tracing::warn!(
                "port {name}: fragments may overtake their flow, as the NIC refuses a hash rule: {error}"
            );
        }

        let kernel_drops = port.device().interface().map(KernelDrops::of);
        let tap = port.device().interface().filter(|_| driver.kernel == Kernel::Tap);
        let anchors = members.map(|members| Anchors::new(&members, tap));
        let bare = PortState::bare(port, settings, stack, driver, need);
        let mut state =
            PortState { options, anchors, chains: setup.chains, pool: index, kernel_drops, ..bare };
        state.look();
        if state.settings.mac.is_some() || !driver.is_nic {
            state.answer_to(state.settings.mac)?;
        }
        state.steer_lanes();
        Ok(OpenPort { state, rx, tx })
    }

    fn setup(&self, machine: &Machine, pool: Pool) -> PortSetup {
        let Self { device, settings: port, driver, .. } = self;
        let frames = self.stack.sockets.as_ref().and_then(|sockets| sockets.frames);
        let interface_mtus = self.members.iter().flatten().map(|member| member.interface.mtu);
        PortSetup {
            pool,
            mtu: interface_mtus.fold(port.mtu, u16::min),
            rx_queues: port.queues,
            tx_queues: driver.tx_queues(port.queues, machine.workers).min(device.max_tx_queues()),
            rx_ring: frames.unwrap_or(port.rx_ring).max(*driver.rx_ring.start()),
            tx_ring: port.tx_ring,
            chains: port.chains.unwrap_or(device.sends_chains()),
            rss: match (port.role, driver.edge_hash) {
                (Role::Edge, EdgeHash::Addresses) => Rss::Addresses,
                _ => Rss::AddressesAndUdpPorts,
            },
        }
    }

    fn remedies(&self) -> Remedies {
        let mut remedies = Remedies::default();
        remedies.own_buffers = pools::own_buffers(&self.stack, &self.settings);
        // XDP shows a frame from a veth as its sender's kernel left it, and does not say how that is.
        remedies.finish_checksums = self.stack.xdp().is_some();
        remedies.heed_link = self.stack.sends_blindly();
        remedies
    }
}

/// Drivers of kernel interfaces ask for most of their rights only as they start.
fn did_not_start(port: &PortSettings, stack: &Stack, cause: dpdk::Error) -> StartError {
    let is_of_settings = stack.interfaces().is_empty() && !cause.to_string().contains("Too many open files");
    if is_of_settings {
        return StartError::Port { name: port.name.clone(), cause };
    }
    unusable(port, format!("it did not start: {cause}; {}", driver::advice(&port.device, &cause)))
}

#[cfg(any(test, feature = "rig"))]
impl OpenPort {
    /// A port that someone else has started, on the first pool.
    pub(crate) fn of_rig(port: dpdk::Port, rx: dpdk::RxQueue, tx: dpdk::TxQueue, chains: bool) -> Self {
        let settings =
            PortSettings { device: port.device().driver().to_owned(), queues: 1, ..PortSettings::default() };
        let stack = Stack::of(&settings.device, &[]).expect("a driver that needs no argument");
        let (driver, need) = (stack.driver(), Need::new(&settings, 1, (1, 1)));
        let bare = PortState::bare(port, settings, stack, driver, need);
        let state = PortState { anchors: Some(Anchors::default()), chains, ..bare };
        Self { state, rx: vec![rx], tx: vec![tx] }
    }
}
