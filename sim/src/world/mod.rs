//! The whole network, and the clock that gives each part its turn.

mod cable;
mod faults;
mod pce;
mod router;
mod tcp;
mod trees;

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use bier::Mac;
use bier_hosts::{Event, Interface, Settings};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use tracing::info_span;

use self::cable::Cable;
pub(crate) use self::pce::address as pce_address;
use self::pce::{Etcd, Pce, Surroundings};
pub(crate) use self::router::Router;
use self::tcp::{Tcp, Toward};
use crate::network::Network;
use crate::schedule::{Fault, PCES, Schedule};

/// The least time between two turns.
const TICK: Duration = Duration::from_millis(10);
const SECOND: Duration = Duration::from_secs(1);

pub(crate) struct World<'a> {
    pub(crate) network: &'a Network,
    pub(crate) schedule: &'a Schedule,
    start: Instant,
    pub(crate) now: Instant,
    next_second: Instant,
    random: StdRng,
    /// Those that have begun and not ended.
    pub(crate) faults: Vec<Fault>,
    /// By link: whether it carries nothing, and its metric in the stored domain.
    pub(crate) is_cut: Vec<bool>,
    pub(crate) metrics: Vec<u32>,
    cables: Vec<Cable>,
    /// `None` while it is down.
    pub(crate) routers: Vec<Option<Router<'a>>>,
    pub(crate) pces: [Option<Pce>; PCES],
    etcd: Etcd,
    tcp: Tcp,
    /// By LAN: one host, which stands for all.
    hosts: Vec<Host>,
}

struct Host {
    interface: Interface,
    streams: BTreeSet<usize>,
    due: Option<Instant>,
}

fn host_mac(lan: usize) -> Mac {
    Mac([0x0A, 0, 0, 0, 0, lan as u8])
}

impl<'a> World<'a> {
    pub(crate) fn new(network: &'a Network, schedule: &'a Schedule) -> Self {
        // Only differences from it count.
        let now = Instant::now();
        let (mut random, routers) = (StdRng::seed_from_u64(!schedule.seed), network.routers.len());
        let host = |lan| {
            let addresses = vec![std::net::IpAddr::from(Ipv4Addr::new(10, 1, lan as u8, 10)).into()];
            let interface =
                Interface::new(Settings { mac: host_mac(lan), addresses, ..Settings::default() }, now);
            Host { interface, streams: BTreeSet::new(), due: None }
        };
        let mut world = Self {
            network,
            schedule,
            start: now,
            now,
            next_second: now + SECOND,
            faults: Vec::new(),
            is_cut: vec![false; network.links.len()],
            metrics: network.metrics.clone(),
            cables: network.links.iter().map(|_| Cable::new(now)).collect(),
            routers: (0..routers).map(|_| None).collect(),
            pces: std::array::from_fn(|pce| Some(Pce::start(pce, network.domain.clone(), now))),
            etcd: Etcd::new(network.domain.clone()),
            tcp: Tcp::new(routers, random.random(), now),
            hosts: (0..routers).map(host).collect(),
            random,
        };
        (0..routers).for_each(|router| world.load_router(router));
        world
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.now - self.start
    }

    /// Of every byte of PCEP, and its time.
    pub(crate) fn digest(&self) -> u64 {
        self.tcp.digest()
    }

    pub(crate) fn listens(&self, lan: usize, stream: usize) -> bool {
        self.hosts[lan].streams.contains(&stream)
    }

    /// Whether a router takes a link for dead.
    pub(crate) fn distrusts(&self, router: usize, link: usize) -> bool {
        self.cables[link].has_failed(self.network.end_of(link, router))
    }

    /// Goes on to `end`, and shows `watch` each state in which forwarding may have changed.
    pub(crate) fn run_until<E>(
        &mut self,
        end: Instant,
        mut watch: impl FnMut(&Self) -> Result<(), E>,
    ) -> Result<(), E> {
        while self.now < end {
            self.now = self.next_due().max(self.now + TICK).min(end);
            let _time = info_span!("at", ms = self.elapsed().as_millis()).entered();
            if self.turn_cables() {
                watch(self)?;
            }
            if self.next_second <= self.now {
                self.pass_second();
                watch(self)?;
            }
            (0..self.hosts.len()).for_each(|lan| self.turn_host(lan));
            for router in 0..self.routers.len() {
                if self.router_due(router).is_some_and(|due| due <= self.now) {
                    self.turn_router(router);
                    if self.routers[router].as_mut().is_some_and(Router::has_changed) {
                        watch(self)?;
                    }
                }
            }
            for pce in 0..PCES {
                if self.pce_due(pce).is_some_and(|due| due <= self.now) {
                    self.turn_pce(pce);
                }
            }
        }
        Ok(())
    }

    fn next_due(&self) -> Instant {
        let routers = (0..self.routers.len()).map(|router| self.router_due(router));
        let others = self.cables.iter().map(|it| it.due).chain(self.hosts.iter().map(|it| it.due));
        routers
            .chain(others)
            .chain((0..PCES).map(|pce| self.pce_due(pce)))
            .flatten()
            .fold(self.next_second, Instant::min)
    }

    fn router_due(&self, router: usize) -> Option<Instant> {
        let arrivals = (0..PCES).filter_map(|pce| self.tcp.due((router, pce, Toward::Router)));
        arrivals.chain(self.routers[router].as_ref().map(|it| it.due)).min()
    }

    fn pce_due(&self, pce: usize) -> Option<Instant> {
        let arrivals = (0..self.routers.len()).filter_map(|router| self.tcp.due((router, pce, Toward::Pce)));
        let due = arrivals.chain(self.pces[pce].as_ref().map(|it| it.due)).min();
        due.filter(|_| !self.faults.contains(&Fault::PceHang { pce }))
    }

    /// Says whether any port has changed.
    fn turn_cables(&mut self) -> bool {
        let mut has_changed = false;
        for link in 0..self.cables.len() {
            if self.cables[link].due.is_some_and(|due| due <= self.now) {
                let news = self.cables[link].turn(self.now);
                for (router, _) in
                    self.network.links[link].into_iter().zip(news).filter(|(_, is_news)| *is_news)
                {
                    self.tell_ports(router);
                    has_changed = true;
                }
            }
        }
        has_changed
    }

    fn tell_ports(&mut self, number: usize) {
        let (Some(router), planned) = (&mut self.routers[number], &self.network.routers[number]) else {
            return;
        };
        let mut ports = vec![router::blank_port(&planned.config, 0)];
        for hop in &planned.hops {
            ports.extend(self.cables[hop.link].state(self.network.end_of(hop.link, number)).cloned());
        }
        router.set_ports(ports, self.now);
    }

    /// Each sender's packet of the second is seen by the routers of its LAN.
    fn pass_second(&mut self) {
        self.next_second += SECOND;
        for stream in &self.schedule.streams {
            let lan = self.schedule.lans[stream.root];
            for router in self.schedule.routers_on(lan) {
                self.routers[router].iter_mut().for_each(|it| it.see(stream.flow(), host_mac(lan), self.now));
            }
        }
        self.routers.iter_mut().flatten().for_each(|router| router.age(self.now));
    }

    fn turn_host(&mut self, lan: usize) {
        let Host { interface, due, .. } = &mut self.hosts[lan];
        if due.is_some_and(|due| due <= self.now) {
            interface.advance(self.now);
            *due = interface.deadline();
            for event in interface.events() {
                if let Event::Transmit(frame) = event {
                    self.broadcast(lan, &frame);
                }
            }
        }
    }

    /// Each node drops what is not for it, and its own frames.
    fn broadcast(&mut self, lan: usize, frame: &[u8]) {
        if self.hosts[lan].interface.receive(frame, self.now).is_ok() {
            self.hosts[lan].due = Some(self.now);
        }
        for router in self.schedule.routers_on(lan) {
            if let Some(router) = &mut self.routers[router] {
                _ = router.lan.receive(frame, self.now);
                router.due = self.now;
            }
        }
    }

    fn turn_router(&mut self, number: usize) {
        let _name = info_span!("router", number).entered();
        let Some(router) = &mut self.routers[number] else {
            let has_kernel = !self.faults.contains(&Fault::PowerLoss { router: number });
            return (0..PCES).for_each(|pce| self.drain((number, pce, Toward::Router), has_kernel));
        };
        for frame in router.turn(&mut self.tcp, self.now) {
            self.broadcast(self.schedule.lans[number], &frame);
        }
    }

    fn turn_pce(&mut self, number: usize) {
        let (_name, routers) = (info_span!("pce", number).entered(), self.routers.len());
        let Some(pce) = &mut self.pces[number] else {
            return (0..routers).for_each(|router| self.drain((router, number, Toward::Pce), true));
        };
        let surroundings = Surroundings {
            tcp: &mut self.tcp,
            etcd: Some(&mut self.etcd).filter(|_| !self.faults.contains(&Fault::StoreLost { pce: number })),
            routers,
            is_barred: &|router| self.faults.contains(&Fault::Reset { router, pce: number }),
            works: self.random.random_range(1..=16),
        };
        pce.turn(surroundings, self.now);
    }

    /// What comes for a process that is not there.
    fn drain(&mut self, way: tcp::Way, has_kernel: bool) {
        while let Some((port, segment)) = self.tcp.receive(way, self.now) {
            if has_kernel {
                self.tcp.refuse(way, port, &segment, self.now);
            }
        }
    }
}
