//! How many buffers the ports need, and the memory and pools that hold them.

use dpdk::{BURST, Eal, Memory, Pool};

use crate::driver::{self, Stack};
use crate::settings::{self, CONTROL_RING, WORKER_RING};
use crate::{PortSettings, Settings, StartError, hugepages};

/// For DPDK's own structures, and drivers' rings.
const OVERHEAD_MIB: usize = 48;
/// For the ports that a reload adds. Pages that are never touched cost nothing, unless a NIC has them pinned.
const SPARE_MIB: usize = 256;

/// The buffers of the router's pool that one port's rings can hold.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    rx_slots: usize,
    tx_slots: usize,
    /// The buffers in those slots.
    rx: usize,
    tx: usize,
}

impl Need {
    pub(crate) fn new(port: &PortSettings, workers: usize, (a_rx_slot, a_tx_slot): (usize, usize)) -> Self {
        let queues = usize::from(port.queues);
        let (rx, tx) = (queues * usize::from(port.rx_ring), queues.max(workers) * usize::from(port.tx_ring));
        Self { rx_slots: rx, tx_slots: tx, rx: rx * a_rx_slot, tx: tx * a_tx_slot }
    }
}

/// The buffers that can be in use at once, so that no stalled port can starve the others.
/// Copies are made a burst at a time, so fan-out adds nothing to what the TX rings hold.
fn in_use(needs: &[Need], workers: usize, in_rings: impl Fn(&Need) -> usize) -> usize {
    // A chain is two buffers.
    let on_the_way = 2 * (usize::from(settings::relay_ring(workers)) + workers * BURST);
    let inbox = if workers > 1 { usize::from(WORKER_RING) } else { 0 };
    let of_ports: usize = needs.iter().map(|need| in_rings(need) + on_the_way).sum();
    of_ports + in_threads(workers) + workers * inbox + usize::from(CONTROL_RING)
}

fn in_threads(workers: usize) -> usize {
    (workers + 1) * (Pool::HELD_BY_A_THREAD + 4 * BURST)
}

pub(crate) fn needed(needs: &[Need], workers: usize) -> usize {
    in_use(needs, workers, |need| need.rx + need.tx)
}

/// The size of each pool at the start. What a driver does not take of its slots is there for later ports.
pub(crate) fn buffers(given: Option<usize>, needs: &[Need], workers: usize) -> Result<usize, StartError> {
    let by_slots = in_use(needs, workers, |need| need.rx_slots + need.tx_slots);
    match given {
        Some(given) if given < by_slots => Err(StartError::TooFewBuffers { given, needed: by_slots }),
        _ => Ok(given.unwrap_or(by_slots.max(needed(needs, workers)))),
    }
}

/// Once the RX rings are filled, since a driver may take more than it is known to.
pub(crate) fn check_free(pool: Pool, needs: &[Need], workers: usize) -> Result<(), StartError> {
    enough_to_send(pool.available(), pool.capacity(), needs, workers)
}

/// A frame stays in its first pool's buffer until it has left. So a pool of `buffers`, which fills the RX rings
/// of `its_ports`, must also do for the TX rings of ports that were added later.
pub(crate) fn check_shared(
    buffers: usize,
    its_ports: &[Need],
    all: &[Need],
    workers: usize,
) -> Result<(), StartError> {
    enough_to_send(buffers.saturating_sub(its_ports.iter().map(|need| need.rx).sum()), buffers, all, workers)
}

fn enough_to_send(free: usize, buffers: usize, needs: &[Need], workers: usize) -> Result<(), StartError> {
    let needed = needs.iter().map(|need| need.tx.min(need.tx_slots)).sum::<usize>() + in_threads(workers);
    if free < needed { Err(StartError::PoolDrained { free, buffers, needed }) } else { Ok(()) }
}

fn pool_mib(buffers: usize, room: usize) -> usize {
    Pool::footprint(buffers, room).div_ceil(1 << 20)
}

/// Before any device is open, and so with the most that any NIC takes.
pub(crate) fn memory(settings: &Settings) -> Result<Memory, StartError> {
    let workers = settings.cores.len();
    let stacks = || {
        settings
            .ports
            .iter()
            .filter_map(|port| Some((port, Stack::of(&port.device, &settings.eal_args).ok()?)))
    };
    let mib_with = |for_nic: usize| {
        let need = |(port, stack): (_, Stack)| {
            let ((rx, tx), times) =
                (stack.buffers_a_slot(stack.driver()), stack.nics().next().map_or(1, |_| for_nic));
            Need::new(port, workers, (rx * times, tx * times))
        };
        let buffers = buffers(settings.buffers, &stacks().map(need).collect::<Vec<_>>(), workers)?;
        let own = stacks()
            .filter_map(|(port, stack)| own_buffers(&stack, port))
            .map(|(count, room)| pool_mib(count, room));
        Ok(pool_mib(buffers, settings.room()) + own.sum::<usize>() + OVERHEAD_MIB)
    };
    let (needed, free) = (mib_with(1)?, hugepages::free_mib());
    let has_nic = stacks().any(|(_, stack)| stack.nics().next().is_some());
    let ordinary = if has_nic { mib_with(2)? } else { needed + SPARE_MIB };
    match settings.hugepages {
        Some(true) if free < needed => Err(StartError::Hugepages { needed, free }),
        Some(true) | None if free >= needed => Ok(Memory::Hugepages),
        _ => Ok(Memory::Ordinary(settings.memory_mib.unwrap_or(ordinary))),
    }
}

/// AF_XDP hands its whole pool to the kernel, in buffers of at most a page, and never gives back those that
/// it lent. So each such port has a pool to itself: this many buffers, of this room.
pub(crate) fn own_buffers(stack: &Stack, port: &PortSettings) -> Option<(usize, usize)> {
    /// What the kernel is lent, what waits to be sent, and what was sent.
    const A_QUEUE: usize = 3 * 2048;
    stack.xdp().map(|_| (usize::from(port.queues) * A_QUEUE, port.room().next_multiple_of(64)))
}

/// One for each NUMA node that has a port, and another whenever a new port needs more than that holds.
#[derive(Default)]
pub(crate) struct Pools {
    pools: Vec<Pool>,
    nodes: Vec<Option<u32>>,
    has_hugepages: bool,
}

impl Pools {
    pub(crate) fn new(memory: Memory) -> Self {
        Self { has_hugepages: memory == Memory::Hugepages, ..Self::default() }
    }

    #[cfg(any(test, feature = "rig"))]
    pub(crate) fn of_one(pool: Pool) -> Self {
        Self { pools: vec![pool], nodes: vec![None], has_hugepages: false }
    }

    pub(crate) fn all(&self) -> &[Pool] {
        &self.pools
    }

    /// A pool of at least `needed` buffers, with its index. One that has to be made gets `buffers`.
    pub(crate) fn with_at_least(
        &mut self,
        eal: Eal,
        node: Option<u32>,
        (needed, buffers): (usize, usize),
        room: usize,
    ) -> Result<(usize, Pool), StartError> {
        let node = node.filter(|_| self.has_hugepages);
        let fits = |at: &usize| {
            self.nodes[*at] == node && self.pools[*at].capacity() >= needed && self.pools[*at].room() >= room
        };
        if let Some(at) = (0..self.pools.len()).find(fits) {
            return Ok((at, self.pools[at]));
        }
        let pool =
            Pool::new(eal, buffers, room, node).map_err(|cause| match driver::missing_pool_package() {
                Some(package) => StartError::PoolDriver(package),
                None => StartError::Pool { buffers, mib: pool_mib(buffers, room), cause },
            })?;
        self.pools.push(pool);
        self.nodes.push(node);
        Ok((self.pools.len() - 1, pool))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::driver::Driver;

    #[test]
    fn a_pool_counts_what_each_driver_really_takes() {
        let port = PortSettings { queues: 2, rx_ring: 4096, tx_ring: 1024, ..PortSettings::default() };
        let size = |name| {
            buffers(None, &[Need::new(&port, 1, Driver::named(name, true).buffers_a_slot)], 1).unwrap()
        };
        assert_eq!(size("net_vmxnet3") - size("net_ice"), 2 * 4096);
        assert_eq!(size("net_virtio") - size("net_ice"), 2 * 1024);
    }

    #[test]
    fn a_pool_is_refused_once_it_cannot_fill_the_tx_rings() {
        let port = PortSettings { queues: 1, rx_ring: 1024, tx_ring: 1024, ..PortSettings::default() };
        let (nic, socket) = (Need::new(&port, 1, (1, 1)), Need::new(&port, 1, (0, 0)));
        let size = buffers(None, &[nic; 2], 1).unwrap();
        let takes = |added: &[Need]| check_shared(size, &[nic; 2], &[&[nic; 2], added].concat(), 1).is_ok();
        assert_eq!([takes(&[socket; 20]), takes(&[nic; 2]), takes(&[nic; 3])], [true, true, false]);
    }
}
