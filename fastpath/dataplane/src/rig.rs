//! Real workers on DPDK's in-memory ring ports. For tests and the fuzzer.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use dpdk::{BURST, Burst, Device, Eal, EalOptions, Memory, Packet, Pool, PortSetup, Rss, RxQueue, TxQueue};

use crate::pools::Pools;
use crate::ports::{Machine, OpenPort};
use crate::worker::Worker;
use crate::{Dataplane, Devices, Tables, Tuning};

/// How many packets a ring port holds before it takes no more.
pub const PORT_CAPACITY: usize = 1023;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub tuning: Tuning,
    pub chains: bool,
    pub workers: usize,
    /// Whether the workers run on threads of their own, and not in [`Rig::poll`].
    pub threads: bool,
    pub buffers: usize,
    /// The longest frame that fits a buffer.
    pub room: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            tuning: Tuning::default(),
            chains: true,
            workers: 1,
            threads: false,
            buffers: 4096,
            room: 2048,
        }
    }
}

/// The far end of a port.
pub struct Cable {
    pub to_router: TxQueue,
    pub from_router: RxQueue,
}

pub struct Rig {
    workers: Vec<Worker>,
    pub dataplane: Dataplane,
    pub cables: Vec<Cable>,
    /// The router's.
    pub pool: Pool,
    /// What frames are sent to the router in, so that its own pool can be empty.
    pub outside: Pool,
    _turn: MutexGuard<'static, Vec<[Pool; 2]>>,
}

fn core() -> usize {
    core_affinity::get_core_ids().and_then(|mut cores| cores.pop()).expect("a CPU").id
}

fn eal() -> Eal {
    static EAL: OnceLock<Eal> = OnceLock::new();
    *EAL.get_or_init(|| {
        let cores = vec![core()];
        // Only the pages in use take memory.
        let options =
            EalOptions { memory: Memory::Ordinary(3072), cores, devices: vec![], extra_args: vec![] };
        Eal::start(&options).expect("DPDK starts without hugepages")
    })
}

/// DPDK's pools are never freed here, so a rig takes over those of an earlier one that gave every buffer back.
fn unused_pools(made: &mut Vec<[Pool; 2]>, Options { buffers, room, .. }: Options) -> [Pool; 2] {
    let fits = |pools: &&[Pool; 2]| {
        (pools[0].capacity(), pools[0].room()) == (buffers, room)
            && pools.iter().all(|pool| pool.available() == pool.capacity())
    };
    made.iter().find(fits).copied().unwrap_or_else(|| {
        let pool = |buffers| Pool::new(eal(), buffers, room, None).expect("memory for a pool");
        let pools = [buffers, 2 * PORT_CAPACITY].map(pool);
        made.push(pools);
        pools
    })
}

/// A ring port receives what it sends, so it is one direction of a cable.
fn one_way(pool: Pool) -> (dpdk::Port, RxQueue, TxQueue) {
    static DEVICES: AtomicUsize = AtomicUsize::new(0);
    let name = format!("net_ring{}", DEVICES.fetch_add(1, Ordering::Relaxed));
    let started = Device::open(eal(), &name).and_then(|device| {
        // As it closes, the driver frees only the rings that were set up.
        let (rx_queues, rx_ring, tx_ring, rss) = (device.max_rx_queues(), 1024, 1024, Rss::Addresses);
        device.start(&PortSetup {
            pool,
            mtu: 1500,
            rx_queues,
            tx_queues: 1,
            rx_ring,
            tx_ring,
            chains: true,
            rss,
        })
    });
    let (port, mut rx, mut tx) = started.expect("the ring driver is installed, and DPDK has a port to spare");
    (port, rx.remove(0), tx.remove(0))
}

impl Rig {
    /// One port for each that `tables` has rules for. Waits until no other rig is left.
    pub fn new(tables: Tables, options: Options) -> Self {
        static POOLS: Mutex<Vec<[Pool; 2]>> = Mutex::new(Vec::new());
        let mut turn = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
        let [pool, outside] = unused_pools(&mut turn, options);
        let cable = |_| {
            let ((port, rx, to_router), (_, from_router, tx)) = (one_way(pool), one_way(pool));
            let open = OpenPort::of_rig(port, rx, tx, options.chains);
            (open, Cable { to_router, from_router })
        };
        let (ports, cables) = (0..tables.forwarding.ports.len()).map(cable).unzip();
        let machine = Machine { eal: eal(), workers: options.workers, eal_args: Vec::new(), has_pci: false };
        let devices =
            Devices { machine, cores: vec![core(); options.workers], ports, pools: Pools::of_one(pool) };
        let started = match options.threads {
            true => {
                Dataplane::start(devices, options.tuning, tables).map(|dataplane| (dataplane, Vec::new()))
            }
            false => Dataplane::without_threads(devices, options.tuning, tables),
        };
        let (dataplane, setups) = started.expect("the workers start");
        Self {
            workers: setups.into_iter().map(Worker::new).collect(),
            dataplane,
            cables,
            pool,
            outside,
            _turn: turn,
        }
    }

    /// Puts frames on a port's cable, and lets the workers forward all of them.
    pub fn feed(&mut self, port: usize, frames: &[impl AsRef<[u8]>]) {
        for frames in frames.chunks(BURST) {
            let mut burst = Burst::default();
            for frame in frames {
                let mbuf = self.outside.alloc().and_then(|blank| blank.with_bytes(frame.as_ref()));
                assert!(burst.push(mbuf.expect("a buffer that holds the frame").into()).is_ok());
            }
            assert_eq!(self.cables[port].to_router.send(&mut burst), frames.len());
            self.poll();
        }
    }

    pub fn poll(&mut self) {
        while self.workers.iter_mut().fold(false, |any, worker| worker.poll() | any) {}
    }

    /// Renews the rate limits that are due by then, as workers on threads do by themselves.
    pub fn refill(&mut self, now: std::time::Instant) {
        self.workers.iter_mut().for_each(|worker| worker.refill(now));
    }

    /// Takes what the router has sent on a port.
    pub fn take(&mut self, port: usize) -> Vec<Packet> {
        let (mut packets, mut burst) = (Vec::new(), Burst::default());
        while self.cables[port].from_router.receive_packets(&mut burst) > 0 {
            packets.extend(burst.drain());
        }
        packets
    }

    /// Empties the cables, stops any threads, and asserts that every buffer is back and every frame accounted for.
    pub fn assert_balanced(&mut self) {
        (0..self.cables.len()).for_each(|port| drop(self.take(port)));
        self.dataplane.take_control_frames();
        (0..self.cables.len()).for_each(|port| self.dataplane.line(port).clear());
        self.workers.iter_mut().for_each(Worker::release_buffers);
        self.dataplane.stop();
        for pool in [self.pool, self.outside] {
            assert_eq!(pool.available(), pool.capacity(), "buffers have leaked");
        }
        let frame_drops = crate::DropReason::ALL.iter().filter(|reason| !reason.is_of_copy());
        let dropped: u64 = frame_drops.map(|reason| self.dataplane.drops(*reason)).sum();
        let counts = self.dataplane.worker_counts();
        let (received, handled) =
            counts.iter().fold((0, 0), |(r, h), worker| (r + worker.received, h + worker.handled));
        assert_eq!(received, handled + dropped, "frames went uncounted");
    }
}
