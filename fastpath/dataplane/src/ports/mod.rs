//! One port, from its settings to a running device, and what the control thread keeps of it.

mod address;
mod interfaces;
mod lanes;
mod open;
mod start;

use std::time::Duration;

use dpdk::{Eal, Filter, Port, PortStats, RxQueue, TxQueue};

pub(crate) use self::interfaces::Anchors;
use self::interfaces::KernelDrops;
pub(crate) use self::start::Opened;
use crate::driver::{Driver, Kernel, Stack};
use crate::pools::Need;
use crate::{DeviceOptions, PortFacts, PortSettings, StartError};

/// What every port is opened with.
pub(crate) struct Machine {
    pub(crate) eal: Eal,
    pub(crate) workers: usize,
    pub(crate) eal_args: Vec<String>,
    /// Without a NIC at the start, DPDK has no PCI bus.
    pub(crate) has_pci: bool,
}

/// A running port whose queues no worker has yet.
pub(crate) struct OpenPort {
    pub(crate) state: PortState,
    pub(crate) rx: Vec<RxQueue>,
    pub(crate) tx: Vec<TxQueue>,
}

pub(crate) struct PortState {
    pub(crate) port: Port,
    pub(crate) settings: PortSettings,
    pub(crate) options: DeviceOptions,
    pub(crate) stack: Stack,
    pub(crate) driver: &'static Driver,
    /// `None` while a stand-in has the place of a device whose interface is not there.
    pub(crate) anchors: Option<Anchors>,
    pub(crate) facts: PortFacts,
    pub(crate) need: Need,
    pub(crate) chains: bool,
    pub(crate) pool: usize,
    kernel_drops: Option<KernelDrops>,
    /// For its lanes.
    filters: Vec<Filter>,
}

impl PortState {
    /// With no options, interfaces or chains, and on the first pool.
    fn bare(port: Port, settings: PortSettings, stack: Stack, driver: &'static Driver, need: Need) -> Self {
        let facts = PortFacts { mac: address::own(port.device().mac(), &stack, settings.role), mtu: None };
        let (options, anchors, chains, pool, kernel_drops, filters) = Default::default();
        Self {
            port,
            settings,
            options,
            stack,
            driver,
            anchors,
            facts,
            need,
            chains,
            pool,
            kernel_drops,
            filters,
        }
    }

    pub(crate) fn stats(&self) -> PortStats {
        let mut stats = self.port.stats().unwrap_or_default();
        // What a TAP's kernel side could not send, the router did not receive.
        let lost =
            if self.driver.kernel == Kernel::Tap { &mut stats.rx_missed } else { &mut stats.tx_errors };
        *lost += self.kernel_drops.as_ref().map_or(0, KernelDrops::count);
        stats
    }

    /// The indexes of the kernel's interfaces whose carriers are the port's.
    pub(crate) fn interfaces(&self) -> Vec<u32> {
        let found = self.anchors.iter().flat_map(Anchors::found).copied();
        found.chain(self.port.device().interface()).collect()
    }

    /// How long a NIC takes to fill its RX ring with the shortest frames. A vdev's speed is made up.
    pub(crate) fn fill_time(&self, mbps: Option<u32>) -> Option<Duration> {
        self.stack.nics().next().map(|_| fill_time(self.driver, self.settings.rx_ring, mbps))
    }
}

fn fill_time(driver: &Driver, rx_ring: u16, mbps: Option<u32>) -> Duration {
    const BITS_A_FRAME: u64 = 84 * 8;
    let slots = u64::from(rx_ring.min(*driver.rx_ring.end()));
    Duration::from_micros(slots * BITS_A_FRAME / u64::from(mbps.unwrap_or(driver.assumed_mbps)))
}

fn unusable(port: &PortSettings, why: impl Into<String>) -> StartError {
    StartError::Unusable { name: port.name.clone(), why: why.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_fills_by_its_true_size_and_the_speed_of_its_link() {
        let micros = |name, mbps| fill_time(Driver::named(name, true), 1024, mbps).as_micros();
        assert_eq!([None, Some(1000), Some(100_000)].map(|mbps| micros("net_ice", mbps)), [68, 688, 6]);
        assert_eq!(micros("net_virtio", Some(1000)), 172);
    }
}
