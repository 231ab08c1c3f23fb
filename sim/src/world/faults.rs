//! What a schedule does to the network: faults, joins, reloads and the operator's orders.

use anyhow::{Context, Result};
use bier_pce::rig;
use rand::Rng;
use serde_json::Value;

use super::World;
use super::pce::Pce;
use super::router::Router;
use crate::schedule::{Fault, PCES};

impl World<'_> {
    pub(crate) fn begin(&mut self, fault: Fault) {
        self.faults.push(fault);
        match fault {
            Fault::Crash { router } | Fault::PowerLoss { router } => {
                if let (Some(mut dead), Fault::Crash { .. }) = (self.routers[router].take(), fault) {
                    (0..PCES).for_each(|pce| dead.hang_up(pce, &mut self.tcp, self.now));
                }
                for hop in &self.network.routers[router].hops {
                    self.cables[hop.link].unplug(self.network.end_of(hop.link, router), self.now);
                }
            }
            Fault::PceCrash { pce } => {
                self.pces[pce].take().into_iter().for_each(|it| it.crash(&mut self.tcp, self.now))
            }
            Fault::Reset { router, pce } => {
                self.routers[router].iter_mut().for_each(|it| it.hang_up(pce, &mut self.tcp, self.now));
            }
            Fault::Stall { router, pce } => self.tcp.stall(router, pce, true),
            Fault::Cut { .. } | Fault::PceHang { .. } | Fault::StoreLost { .. } => {}
        }
        self.follow_faults();
    }

    pub(crate) fn end(&mut self, fault: Fault) {
        self.faults.retain(|other| *other != fault);
        self.follow_faults();
        match fault {
            Fault::Crash { router } | Fault::PowerLoss { router } => self.load_router(router),
            Fault::PceCrash { pce } => {
                self.pces[pce] = Some(Pce::start(pce, self.network.domain.clone(), self.now))
            }
            Fault::Stall { router, pce } => self.tcp.stall(router, pce, false),
            _ => {}
        }
    }

    fn follow_faults(&mut self) {
        for (link, ends) in self.network.links.iter().enumerate() {
            let breaks = |fault: &&Fault| match **fault {
                Fault::Cut { link: cut, .. } => cut == link,
                fault => fault.router().is_some_and(|router| ends.contains(&router)),
            };
            let is_silent =
                |fault: &Fault| matches!(fault, Fault::Cut { is_silent: true, .. } | Fault::Crash { .. });
            self.is_cut[link] = self.faults.iter().any(|fault| breaks(&fault));
            self.cables[link].set(
                self.faults.iter().filter(breaks).all(is_silent),
                self.is_cut[link],
                self.now,
            );
        }
    }

    /// Starts a router, or has one that runs read its file again.
    pub(crate) fn load_router(&mut self, number: usize) {
        if self.faults.iter().any(|fault| fault.router() == Some(number)) {
            return;
        }
        let planned = &self.network.routers[number];
        match &mut self.routers[number] {
            Some(router) => router.reload(self.now),
            down => *down = Some(Router::start(number, &planned.config, self.now)),
        }
        for hop in &planned.hops {
            let end = self.network.end_of(hop.link, number);
            self.cables[hop.link].plug(end, (&planned.config, hop.port), self.random.random(), self.now);
        }
        self.tell_ports(number);
    }

    pub(crate) fn set_listening(&mut self, lan: usize, stream: usize, listens: bool) {
        let host = &mut self.hosts[lan];
        _ = if listens { host.streams.insert(stream) } else { host.streams.remove(&stream) };
        host.interface
            .join(host.streams.iter().map(|&stream| self.schedule.streams[stream].joined()), self.now);
        host.due = Some(self.now);
    }

    /// The PCE that takes the operator's changes.
    pub(crate) fn leader(&self) -> Option<usize> {
        (0..PCES).find(|&pce| {
            let is_able =
                !self.faults.iter().any(|it| [Fault::PceHang { pce }, Fault::StoreLost { pce }].contains(it));
            is_able && self.pces[pce].as_ref().is_some_and(|pce| pce.leads(&self.etcd))
        })
    }

    pub(crate) fn order(&mut self, order: Value) -> Result<()> {
        let pce = self.leader().and_then(|pce| self.pces[pce].as_mut()).context("no PCE leads")?;
        pce.due = self.now;
        pce.controller.order(order, &mut self.etcd.store)
    }

    /// It is refused, as the command would be, while no PCE leads.
    pub(crate) fn reload_pce(&mut self, link: usize, percent: u32) {
        let Some(pce) = self.leader().and_then(|pce| self.pces[pce].as_mut()) else { return };
        self.metrics.clone_from(&self.network.metrics);
        self.metrics[link] = (self.metrics[link] * percent).div_ceil(100);
        pce.due = self.now;
        pce.controller
            .reload(rig::with_metric(&self.network.domain, link, self.metrics[link]), &mut self.etcd.store);
    }
}
