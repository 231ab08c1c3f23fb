//! Changing the ports while the workers run.
//!
//! Everything that can fail or take time happens first. Then each worker, between two bursts, takes the new
//! list of ports together with the tables that are numbered by it, and keeps the queues of the ports that stay.

use std::sync::Arc;

use dpdk::{Burst, Mbuf, Ring};

use super::counts::Earlier;
use super::{Dataplane, drain, no_ring};
use crate::assign::PlacedPort;
use crate::ports::{OpenPort, Opened};
use crate::settings::{CONTROL_RING, MAX_PORTS};
use crate::swap::Publisher;
use crate::{DeviceOptions, DropReason, PortFacts, PortSettings, StartError, Tables, pools};

/// One of the ports that a dataplane is to have.
#[derive(Clone, Debug)]
pub struct WantedPort {
    pub settings: PortSettings,
    pub options: DeviceOptions,
    /// Its present index, if it is running. Its device, queues and rings then stay as they are.
    pub running: Option<usize>,
}

/// A list of ports whose new devices are open. Dropping it closes them, and changes nothing.
pub struct PortChange {
    wanted: Vec<WantedPort>,
    ports: Vec<Successor>,
    facts: Vec<PortFacts>,
    to_control: Arc<Ring<Mbuf>>,
}

/// A port of the next list, by where it comes from.
enum Successor {
    Kept(usize),
    /// Another device goes on with the counters of the port at that index.
    Replaced(usize, PlacedPort),
    Added(PlacedPort),
}

impl PortChange {
    /// By the ports' new indexes.
    pub fn facts(&self) -> &[PortFacts] {
        &self.facts
    }
}

impl Dataplane {
    /// Opens the devices of those that are not running.
    pub fn prepare_ports(&mut self, wanted: Vec<WantedPort>) -> Result<PortChange, StartError> {
        if wanted.len() > MAX_PORTS {
            return Err(StartError::TooManyPorts(wanted.len()));
        }
        let room = wanted.iter().map(|port| port.settings.pool_room()).max().unwrap_or(0);
        let added = wanted.iter().filter(|port| port.running.is_none());
        let opened = added.map(|port| self.machine.open(&port.settings, &port.options, room));
        let opened = opened.collect::<Result<Vec<_>, _>>()?;
        let kept = || wanted.iter().filter_map(|port| Some(&self.ports[port.running?].state));
        let needs: Vec<_> = kept().map(|state| state.need).chain(opened.iter().map(Opened::need)).collect();
        for (index, pool) in self.pools().iter().enumerate().filter(|_| !opened.is_empty()) {
            let its_ports: Vec<_> =
                kept().filter(|state| state.pool == index).map(|state| state.need).collect();
            if !its_ports.is_empty() {
                pools::check_shared(pool.capacity(), &its_ports, &needs, self.workers.len())?;
            }
        }
        let needed = pools::needed(&needs, self.workers.len());

        let (mut opened, mut ports, mut facts) = (opened.into_iter(), Vec::new(), Vec::new());
        for port in &wanted {
            if let Some(index) = port.running {
                facts.push(self.ports[index].state.facts);
                ports.push(Successor::Kept(index));
            } else if let Some(opened) = opened.next() {
                // A pool is never freed, so a new one has room for the next few ports too.
                let pool = self.pools.with_at_least(
                    self.machine.eal,
                    opened.node(),
                    (needed, needed * 3 / 2),
                    room,
                )?;
                let open = self.machine.start(opened, pool)?;
                facts.push(open.state.facts);
                ports.push(Successor::Added(self.dealer.place(open, self.pools.all()).map_err(no_ring)?));
            }
        }
        Ok(PortChange { wanted, ports, facts, to_control: Ring::new(CONTROL_RING).map_err(no_ring)?.into() })
    }

    /// Every frame that is read after this returns is forwarded by `tables`, which have rules for each of the new
    /// ports. [`Self::set_macs`] comes first.
    pub fn change_ports(&mut self, change: PortChange, tables: Tables) {
        let PortChange { wanted, ports, to_control, .. } = change;
        assert_eq!(tables.forwarding.ports.len(), wanted.len(), "the tables are for other ports");
        if wanted.iter().map(|port| port.running).eq((0..self.ports.len()).map(Some)) {
            self.tables.publish(tables);
        } else {
            // Each worker reads the old tables until it has the new ports.
            let _old = std::mem::replace(&mut self.tables, Publisher::new(tables));
            self.hand_over(ports, to_control);
        }
        for (placed, WantedPort { settings, options, .. }) in self.ports.iter_mut().zip(wanted) {
            let PortSettings { name, device, role, mac, .. } = settings;
            let state = &mut placed.state;
            let have_lanes_moved = (state.settings.mac, &state.options) != (mac, &options);
            (state.settings, state.options) =
                (PortSettings { name, device, role, mac, ..state.settings }, options);
            if have_lanes_moved {
                state.steer_lanes();
            }
        }
        self.connect_lines();
    }

    /// Gives the running devices their new addresses; or none of them, if a NIC refuses its own.
    pub fn set_macs(&self, PortChange { wanted, .. }: &PortChange) -> Result<(), StartError> {
        let running =
            wanted.iter().filter_map(|port| Some((&self.ports[port.running?].state, port.settings.mac)));
        let changed: Vec<_> = running.filter(|(state, mac)| state.settings.mac != *mac).collect();
        for (done, (state, mac)) in changed.iter().enumerate() {
            state.answer_to(*mac).inspect_err(|_| {
                changed[..done].iter().for_each(|(state, _)| _ = state.answer_to(state.settings.mac));
            })?;
        }
        Ok(())
    }

    /// Puts another device in the place of one port's, and closes that.
    pub(super) fn replace_port(&mut self, index: usize, open: OpenPort) -> Result<(), StartError> {
        let mut ports: Vec<_> = (0..self.ports.len()).map(Successor::Kept).collect();
        ports[index] = Successor::Replaced(index, PlacedPort::new(open, self.ports[index].placement.clone()));
        self.hand_over(ports, Ring::new(CONTROL_RING).map_err(no_ring)?.into());
        Ok(())
    }

    /// `to_control` is new, since frames in the old ring are tagged with the old indexes.
    fn hand_over(&mut self, mut successors: Vec<Successor>, to_control: Arc<Ring<Mbuf>>) {
        let old_ring = std::mem::replace(&mut self.to_control, to_control);
        let mut old = std::mem::take(&mut self.ports);
        let mut unclaimed: Vec<_> = old.iter_mut().map(Some).collect();
        let setups = self.setups(successors.iter_mut().filter_map(|successor| match successor {
            Successor::Kept(index) => Some((unclaimed[*index].take()?, Some(*index))),
            Successor::Replaced(_, port) | Successor::Added(port) => Some((port, None)),
        }));
        self.ports = old;

        let counters: Vec<_> = setups.iter().map(|setup| setup.counters.clone()).collect();
        self.workers.iter().zip(setups).for_each(|(worker, setup)| worker.order(Some(setup)));
        self.fault =
            self.workers.iter_mut().find_map(|worker| worker.await_change().err()).or(self.fault.take());

        let origins: Vec<_> = successors.iter().map(Successor::origin).collect();
        self.earlier = self.totals(&successors);
        self.workers.iter_mut().zip(counters).for_each(|(worker, counters)| worker.counters = counters);
        let frames = self.control_frames.take().into_iter().chain(drain(&old_ring));
        let renumbered =
            |(port, frame)| Some((origins.iter().position(|origin| *origin == Some(port))?, frame));
        self.control_frames.replace(frames.filter_map(renumbered).collect());
        self.watches = origins
            .iter()
            .map(|origin| origin.map(|at| self.watches[at].clone()).unwrap_or_default())
            .collect();

        let mut old: Vec<_> = std::mem::take(&mut self.ports).into_iter().map(Some).collect();
        let ports = successors.into_iter().filter_map(|successor| match successor {
            Successor::Kept(index) => old[index].take(),
            Successor::Replaced(_, port) | Successor::Added(port) => Some(port),
        });
        self.ports = ports.collect();
        self.connect_lines();
        self.limit_sleep();
    }

    /// All that has been counted, with the ports in their new order.
    fn totals(&self, successors: &[Successor]) -> Earlier {
        let mut drops: Vec<_> = DropReason::ALL.iter().map(|reason| self.drops(*reason)).collect();
        let is_removed =
            |index: &usize| successors.iter().all(|successor| successor.origin() != Some(*index));
        for removed in (0..self.ports.len()).filter(is_removed) {
            let unsent =
                std::iter::repeat_with(|| self.ports[removed].placement.relay.pop(&mut Burst::default()));
            drops[DropReason::LinkDown as usize] +=
                unsent.take_while(|count| *count > 0).sum::<usize>() as u64;
        }
        let of_port = |successor: &Successor| match *successor {
            Successor::Kept(index) => Some((self.port_counts(index), self.earlier_stats(index))),
            Successor::Replaced(index, _) => Some((self.port_counts(index), self.port_stats(index))),
            Successor::Added(_) => None,
        };
        Earlier { ports: successors.iter().map(of_port).collect(), workers: self.worker_counts(), drops }
    }
}

impl Successor {
    fn origin(&self) -> Option<usize> {
        match self {
            Self::Kept(index) | Self::Replaced(index, _) => Some(*index),
            Self::Added(_) => None,
        }
    }
}
