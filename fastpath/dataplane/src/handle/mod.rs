//! The control thread's hold on the running workers.

mod change;
mod counts;
mod follow;
mod vigil;
mod workers;

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use dpdk::{Burst, Mbuf, Pool, Port, Ring};
use nix::unistd::gettid;

pub use self::change::{PortChange, WantedPort};
use self::counts::Earlier;
pub use self::follow::DeviceFault;
use self::follow::Watch;
pub use self::vigil::TendingWatch;
pub use self::workers::WorkerFault;
use self::workers::WorkerHandle;
use crate::assign::{Dealer, PlacedPort};
use crate::counters::WorkerCounters;
use crate::lines::{self, Bells, CarrierWatch, Line, Lines};
use crate::pools::Pools;
use crate::ports::Machine;
use crate::settings::{CONTROL_RING, WORKER_RING};
use crate::sighting::Sightings;
use crate::swap::Publisher;
use crate::worker::{SleepLimit, WorkerSetup};
use crate::{Devices, OamQueues, PortFacts, Sighting, StartError, Tables, Tuning};

/// How long a worker gets to stop.
const LAST_BURST: Duration = Duration::from_secs(3);

/// Dropping it stops the workers and closes the ports.
pub struct Dataplane {
    workers: Vec<WorkerHandle>,
    ports: Vec<PlacedPort>,
    /// By port.
    watches: Vec<Watch>,
    lines: Arc<Lines>,
    machine: Machine,
    pools: Pools,
    dealer: Dealer,
    tables: Publisher<Tables>,
    tuning: Tuning,
    inboxes: Arc<[Ring<Mbuf>]>,
    to_control: Arc<Ring<Mbuf>>,
    oam: Arc<OamQueues>,
    sightings: Arc<Sightings>,
    /// Frames that were in the ring before that one.
    control_frames: RefCell<Vec<(usize, Vec<u8>)>>,
    sleep_limit: Arc<SleepLimit>,
    earlier: Earlier,
    /// Met while the ports were changed.
    fault: Option<WorkerFault>,
    /// The calls of `tend`.
    rounds: Arc<AtomicU64>,
    started: Instant,
}

fn no_ring(error: dpdk::Error) -> StartError {
    StartError::Worker(error.to_string())
}

impl Dataplane {
    /// Starts a pinned worker on each core. `tables`, like all later ones, has rules for each port.
    pub fn start(devices: Devices, tuning: Tuning, tables: Tables) -> Result<Self, StartError> {
        let (mut dataplane, setups) = Self::without_threads(devices, tuning, tables)?;
        dataplane.limit_sleep();
        for (worker, setup) in dataplane.workers.iter_mut().zip(setups) {
            worker.spawn(dataplane.machine.eal, setup)?;
        }
        Ok(dataplane)
    }

    pub(crate) fn without_threads(
        Devices { machine, cores, ports, pools }: Devices,
        tuning: Tuning,
        tables: Tables,
    ) -> Result<(Self, Vec<WorkerSetup>), StartError> {
        assert_eq!(tables.forwarding.ports.len(), ports.len(), "the tables are for other ports");
        let bells = Arc::new(Bells::new(cores.len()).map_err(|error| no_ring(error.into()))?);
        let mut dealer = Dealer::new(bells.clone());
        let mut ports = ports
            .into_iter()
            .map(|open| dealer.place(open, pools.all()))
            .collect::<Result<Vec<_>, _>>()
            .map_err(no_ring)?;
        let mut dataplane = Self {
            workers: Vec::new(),
            ports: Vec::new(),
            watches: ports.iter().map(|_| Watch::default()).collect(),
            lines: Lines::new(bells).into(),
            machine,
            pools,
            dealer,
            tables: Publisher::new(tables),
            tuning,
            inboxes: cores
                .iter()
                .map(|_| Ring::new(WORKER_RING))
                .collect::<Result<_, _>>()
                .map_err(no_ring)?,
            to_control: Ring::new(CONTROL_RING).map_err(no_ring)?.into(),
            oam: Arc::default(),
            sightings: Arc::default(),
            control_frames: RefCell::default(),
            sleep_limit: Arc::default(),
            earlier: Earlier::default(),
            fault: None,
            rounds: Arc::default(),
            started: Instant::now(),
        };
        let setups = dataplane.setups(ports.iter_mut().map(|port| (port, None)));
        dataplane.ports = ports;
        dataplane.connect_lines();
        dataplane.workers = cores
            .iter()
            .zip(&setups)
            .map(|(core, setup)| WorkerHandle::new(*core, setup.counters.clone()))
            .collect();
        Ok((dataplane, setups))
    }

    /// What each worker needs for these ports. Each comes with the index that it had, if workers have its queues.
    fn setups<'a>(
        &self,
        ports: impl Iterator<Item = (&'a mut PlacedPort, Option<usize>)>,
    ) -> Vec<WorkerSetup> {
        let workers = self.inboxes.len();
        let mut queues: Vec<_> = (0..workers).map(|_| Default::default()).collect();
        let (mut rx_queues, mut port_ids, mut kept) = (vec![0; workers], Vec::new(), Vec::new());
        for (index, (port, was)) in ports.enumerate() {
            port.deal(index, &mut queues);
            port.rx_workers(workers).for_each(|worker| rx_queues[worker] += 1);
            port_ids.push(port.placement.id);
            kept.push(was);
        }
        let setups = queues.into_iter().enumerate().map(|(index, (rx_ports, tx_ports))| WorkerSetup {
            index,
            counters: WorkerCounters::new(rx_queues[index], port_ids.len()).into(),
            rx_ports,
            tx_ports,
            kept: kept.clone(),
            port_ids: port_ids.clone(),
            pools: self.pools.all().to_vec(),
            inboxes: self.inboxes.clone(),
            to_control: self.to_control.clone(),
            oam: self.oam.clone(),
            sightings: self.sightings.clone(),
            tables: self.tables.subscribe(),
            tuning: self.tuning,
            sleep_limit: self.sleep_limit.clone(),
            bells: self.lines.bells.clone(),
        });
        setups.collect()
    }

    /// Every frame that is read after this returns is forwarded by `tables`.
    pub fn publish(&mut self, tables: Tables) {
        assert_eq!(tables.forwarding.ports.len(), self.ports.len(), "the tables are for other ports");
        self.tables.publish(tables);
    }

    /// Frees old tables and checks on the workers. Call it every `period`: a hang is counted in
    /// calls, so that a pause of the whole process is not taken for one. Nor is a worker that gets no CPU.
    pub fn tend(&mut self, period: Duration) -> Result<(), WorkerFault> {
        self.rounds.fetch_add(1, Relaxed);
        self.tables.reclaim();
        self.machine.eal.run_timers();
        self.fault.clone().map_or(Ok(()), Err)?;
        self.workers.iter_mut().try_for_each(|worker| worker.tend(period))
    }

    /// For the thread that calls [`Self::tend`] to hand to another.
    pub fn watch_tending(&self) -> TendingWatch {
        TendingWatch::new(gettid(), self.rounds.clone())
    }

    /// Says whether every worker has stopped.
    pub(crate) fn stop(&mut self) -> bool {
        let (deadline, mut have_stopped) = (Instant::now() + LAST_BURST, true);
        self.workers.iter().for_each(|worker| worker.order(None));
        for worker in &mut self.workers {
            if !worker.await_end(deadline) {
                tracing::warn!(
                    "the worker on core {} is stuck or given no CPU, and is left behind",
                    worker.core
                );
                have_stopped = false;
            }
        }
        have_stopped
    }

    /// The ARP, IGMP, MLD and ND frames that have arrived, each with its port.
    pub fn take_control_frames(&self) -> Vec<(usize, Vec<u8>)> {
        let mut frames = self.control_frames.take();
        frames.extend(drain(&self.to_control));
        frames
    }

    /// The flows that have come to an edge port and found no tree.
    pub fn take_sightings(&self) -> Vec<Sighting> {
        std::iter::from_fn(|| self.sightings.0.pop()).take(self.sightings.0.capacity()).collect()
    }

    /// Has a worker send a frame, padded if it is short. Says whether there was room for it.
    pub fn send(&self, port: usize, frame: &[u8]) -> bool {
        let placed = self.ports.get(port);
        placed.is_some_and(|it| lines::enqueue(&it.placement.relay, self.pools()[it.state.pool], frame))
    }

    pub fn oam(&self) -> &OamQueues {
        &self.oam
    }

    /// A port's way to failure detection, for any thread.
    pub fn line(&self, port: usize) -> &Arc<Line> {
        &self.ports[port].placement.line
    }

    /// `None` while there is one already.
    pub fn watch_carriers(&self) -> Option<CarrierWatch> {
        CarrierWatch::of(&self.lines)
    }

    fn connect_lines(&self) {
        self.lines.connect(self.ports.iter().map(|port| (&port.placement.line, &port.state)));
    }

    /// The device behind a port, for its driver and link.
    pub fn port(&self, port: usize) -> &Port {
        &self.ports[port].state.port
    }

    /// By port, as [`Self::follow_ports`] last found them.
    pub fn facts(&self) -> Vec<PortFacts> {
        self.ports.iter().map(|port| port.state.facts).collect()
    }

    pub fn sends_chains(&self, port: usize) -> bool {
        self.ports[port].state.chains
    }

    pub fn pools(&self) -> &[Pool] {
        self.pools.all()
    }
}

/// Up to a ring's worth of frames, each with its tag.
fn drain(ring: &Ring<Mbuf>) -> Vec<(usize, Vec<u8>)> {
    let (mut frames, mut burst) = (Vec::new(), Burst::default());
    while frames.len() < CONTROL_RING.into() && ring.pop(&mut burst) > 0 {
        frames.extend(burst.drain().map(|frame| (frame.tag().into(), frame.to_vec())));
    }
    frames
}

impl Drop for Dataplane {
    /// Pools hide a leak from the sanitizers, so a debug build looks for one here.
    fn drop(&mut self) {
        let have_stopped = self.stop();
        let keeps_frames = self.ports.iter().any(|port| port.state.driver.keeps_frames);
        self.lines.end();
        self.ports.clear();
        self.inboxes.iter().chain([&*self.to_control]).for_each(|ring| drop(drain(ring)));
        if have_stopped && !keeps_frames && !thread::panicking() {
            for pool in self.pools() {
                debug_assert_eq!(pool.available(), pool.capacity(), "buffers have leaked");
            }
        }
    }
}
