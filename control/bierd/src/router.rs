//! The router's state. Changes gather here, and reach the workers together at the next [`Router::publish`].

use std::collections::HashMap;
use std::mem::{replace, take};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use bier::{Flow, Mac, SourceFilter};
use bierd_config::{Bift, Bypass, Config, FullConfig, IpTtl};
use bierd_reports::{LanKey, Members};
use dataplane::{
    Captured, Dataplane, DeviceFault, Devices, Forwarding, Health, Link, PortChange, Probe, Sighting,
    TableSpec, Tables, Trace, Traffic, WorkerFault,
};
use pcep::topology::Activity;

use crate::compile::{self, Facts, NeighborKey, Tallies};
use crate::trees::{Difference, Snapshot, Successor, TreeError, TreeSpec, Trees};
use crate::{changes, devices, startup};

pub(crate) struct Router {
    /// Without the trees that it gives bits, which `trees` has.
    config: Arc<FullConfig>,
    /// The configuration that the devices were started with, less its tables and trees.
    started: Config,
    cores: Vec<usize>,
    facts: Facts,
    compiled: Compiled,
    trees: Trees,
    members: Members,
    /// What the workers will be given next, but for the flows, which `trees` has.
    draft: Tables,
    /// Whether the facts have changed since `compiled` was made.
    is_stale: bool,
    /// Rises whenever a port's index comes to mean another port.
    numbering: u64,
    /// Those of `config`, until they are published.
    next_ports: Option<PortChange>,
    dataplane: Dataplane,
}

/// A configuration that the router could take on, and all that is needed to work out its trees on another thread.
pub(crate) struct Proposal {
    old: Arc<FullConfig>,
    new: FullConfig,
    origins: Vec<Option<usize>>,
    trees: Snapshot,
}

pub(crate) struct Prepared {
    config: FullConfig,
    origins: Vec<Option<usize>>,
    trees: Successor,
}

/// How it differs from the one before.
pub(crate) struct Changes {
    pub(crate) lines: Vec<String>,
    pub(crate) trees: Vec<Difference>,
}

impl Proposal {
    /// It takes time in proportion to the trees.
    pub(crate) fn prepare(self) -> Result<(Prepared, Changes)> {
        let Self { old, mut new, origins, trees } = self;
        let (trees, differences) = trees.succeed(&old, &mut new)?;
        let changes = Changes { lines: changes::between(&old, &new, &differences), trees: differences };
        Ok((Prepared { config: new, origins, trees }, changes))
    }
}

/// What a reload did.
pub(crate) struct Reconfigured {
    /// By port: the index that it had.
    pub(crate) origins: Vec<Option<usize>>,
    /// To free these takes time in proportion to the trees too.
    pub(crate) replaced: (Arc<FullConfig>, Trees),
}

/// The configuration's tables, as the dataplane was told of them.
#[derive(Default)]
struct Compiled {
    tables: Vec<TableSpec>,
    tallies: Tallies,
}

impl Compiled {
    fn next(&self, config: &FullConfig, facts: &Facts) -> Result<(Self, Forwarding)> {
        let (spec, options, tallies) = compile::forwarding(config, facts, &self.tallies);
        Ok((
            Self { tables: spec.tables.clone(), tallies },
            Forwarding::with_table_options(spec, compile::port_options(config, facts), options)?,
        ))
    }
}

impl Router {
    /// The tables are in place before the first frame is read.
    pub(crate) fn start(mut config: FullConfig) -> Result<Self> {
        let tuning = startup::tuning(&config.dpdk)?;
        let devices = Devices::open_with(startup::settings(&config), &startup::device_options(&config))
            .map_err(|error| devices::explain(error, &config))?;
        let cores = devices.cores().to_vec();
        let facts = Facts {
            workers: cores.len(),
            devices: devices.facts(),
            resolved: HashMap::new(),
            peers: HashMap::new(),
            health: HashMap::new(),
        }
        .with_neighbors(&config);
        // Failure detection starts after the workers, whose first frames must take the bypasses too.
        let links = devices.links();
        config.neighbors.iter().for_each(|it| facts.health[&it.name].set_failed(!links[it.port].up));
        let (compiled, forwarding) = Compiled::default().next(&config, &facts)?;
        let mut trees = Trees::start(&mut config, facts.workers)?;
        let draft = Tables { listeners: compile::static_listeners(&config), ..Tables::new(forwarding) };
        let dataplane =
            Dataplane::start(devices, tuning, Tables { flows: trees.for_workers(), ..draft.clone() })?;
        let started = Config { bifts: Vec::new(), trees: Vec::new(), ..config.base.clone() };
        Ok(Self {
            config: config.into(),
            started,
            cores,
            facts,
            compiled,
            trees,
            members: Members::default(),
            draft,
            is_stale: false,
            numbering: 0,
            next_ports: None,
            dataplane,
        })
    }

    /// Changes nothing. No other configuration may be taken on until this one is, or is dropped.
    pub(crate) fn propose(&mut self, new: FullConfig) -> Result<Proposal> {
        let origins = startup::check_live(&self.started, &new)?;
        Ok(Proposal { old: self.config.clone(), new, origins, trees: self.trees.snapshot() })
    }

    /// Takes on a new configuration whole, or else changes nothing. Until the caller publishes it, the dataplane
    /// has the old ports.
    pub(crate) fn reconfigure(
        &mut self,
        Prepared { config, origins, trees }: Prepared,
    ) -> Result<Reconfigured> {
        let trees = trees.catch_up(&config, &self.trees)?;
        let index_of = |old| origins.iter().position(|origin| *origin == Some(old));
        let ports = self.dataplane.prepare_ports(startup::wanted_ports(&config, &origins));
        let ports = ports.map_err(|error| devices::explain(error, &config))?;
        let facts = self.facts.renumbered(ports.facts(), index_of).with_neighbors(&config);
        let (compiled, forwarding) = self.compiled.next(&config, &facts)?;
        let mut draft = Tables { forwarding: forwarding.into(), ..self.draft.clone() };
        let is_renumbered = (0..self.config.ports.len()).any(|old| index_of(old) != Some(old));
        if is_renumbered {
            draft.listeners.renumber(index_of);
            (draft.traces, draft.captures) = (Vec::new(), Vec::new());
        }
        self.dataplane.set_macs(&ports)?;

        self.started.ports = startup::started_ports(&self.started, &config, &origins);
        self.next_ports = Some(ports);
        if is_renumbered {
            self.members.renumber(index_of);
        }
        self.numbering += u64::from(is_renumbered);
        (self.facts, self.compiled, self.draft) = (facts, compiled, draft);
        let replaced = (replace(&mut self.config, config.into()), replace(&mut self.trees, trees));
        Ok(Reconfigured { origins, replaced })
    }

    /// One pointer swap. Every frame that is read after it sees all the changes made so far.
    pub(crate) fn publish(&mut self) {
        if take(&mut self.is_stale) {
            match self.compiled.next(&self.config, &self.facts) {
                Ok((compiled, forwarding)) => {
                    (self.compiled, self.draft.forwarding) = (compiled, forwarding.into())
                }
                Err(error) => tracing::error!("cannot follow the ports' and neighbors' changes: {error:#}"),
            }
        }
        let tables = Tables { flows: self.trees.for_workers(), ..self.draft.clone() };
        match self.next_ports.take() {
            Some(ports) => self.dataplane.change_ports(ports, tables),
            None => self.dataplane.publish(tables),
        }
    }

    /// Installs a tree whole, in place of any of its name, or else changes nothing.
    pub(crate) fn install_tree(&mut self, spec: TreeSpec) -> Result<(), TreeError> {
        self.trees.install(&self.config, spec)
    }

    pub(crate) fn remove_tree(&mut self, name: &str) {
        self.trees.remove(name);
    }

    /// Notes a neighbor's MAC, or that it is no longer known.
    pub(crate) fn resolve(&mut self, neighbor: NeighborKey, mac: Option<Mac>) {
        let before = match mac {
            Some(mac) => self.facts.resolved.insert(neighbor, mac),
            None => self.facts.resolved.remove(&neighbor),
        };
        self.is_stale |= before != mac;
    }

    /// Notes the domain's other routers on a LAN, and says whether they have changed.
    pub(crate) fn set_peers(&mut self, lan: LanKey, peers: &[Mac]) -> bool {
        let known = self.facts.peers.entry(lan).or_default();
        let has_changed = known != peers;
        peers.clone_into(known);
        self.is_stale |= has_changed;
        if has_changed {
            self.members.set_peers(lan, peers);
        }
        has_changed
    }

    /// Notes what a LAN's hosts want of a group.
    pub(crate) fn set_filter(&mut self, lan: LanKey, group: IpAddr, filter: Option<SourceFilter>) {
        self.members.set_filter(lan, group, filter);
        self.deliver(lan, group);
    }

    /// Leaves a flow's listeners on a LAN to another router, or serves them again.
    pub(crate) fn withhold(&mut self, lan: LanKey, flow: Flow, is_withheld: bool) {
        self.members.withhold(lan, flow, is_withheld);
        self.deliver(lan, flow.group());
    }

    fn deliver(&mut self, lan @ (port, vlan): LanKey, group: IpAddr) {
        self.draft.listeners.set_on_vlan(port, vlan, group, self.members.delivered(lan, group));
    }

    /// Notes the senders that the workers have seen, and if `ages` those that they have not.
    pub(crate) fn follow_senders(&mut self, ages: bool, now: Instant) {
        let keeps_ttl = self.config.router_options.carriage.ip_ttl == IpTtl::Keep;
        for Sighting { port, vlan, flow, mac, ttl, .. } in self.dataplane.take_sightings() {
            if !self.facts.peers.get(&(port, vlan)).is_some_and(|peers| peers.contains(&mac)) {
                self.members.sight(
                    (port, vlan),
                    flow,
                    Activity::new(mac, false, ttl <= u8::from(!keeps_ttl)),
                    now,
                );
            }
        }
        if ages {
            let carried = |flow| Some(self.trees.get(self.trees.carrier(flow)?)?.tally.read().packets);
            self.members.age(carried, now);
        }
    }

    pub(crate) fn members(&self) -> &Members {
        &self.members
    }

    pub(crate) fn config_and_members(&mut self) -> (&FullConfig, &mut Members) {
        (&self.config, &mut self.members)
    }

    pub(crate) fn members_mut(&mut self) -> &mut Members {
        &mut self.members
    }

    pub(crate) fn traces_mut(&mut self) -> &mut Vec<Arc<Probe<Trace>>> {
        &mut self.draft.traces
    }

    pub(crate) fn captures_mut(&mut self) -> &mut Vec<Arc<Probe<Captured>>> {
        &mut self.draft.captures
    }

    pub(crate) fn tend(&mut self, period: Duration) -> Result<(), WorkerFault> {
        self.dataplane.tend(period)
    }

    /// Looks at the devices. Returns each port's link, and whether an address or an MTU has changed, which is
    /// left for the caller to publish.
    pub(crate) fn follow_ports(&mut self) -> Result<(Vec<Link>, bool), DeviceFault> {
        let links = self.dataplane.follow_ports()?;
        let has_changed = replace(&mut self.facts.devices, self.dataplane.facts()) != self.facts.devices;
        self.is_stale |= has_changed;
        Ok((links, has_changed))
    }

    pub(crate) fn numbering(&self) -> u64 {
        self.numbering
    }

    pub(crate) fn config(&self) -> &FullConfig {
        &self.config
    }

    pub(crate) fn cores(&self) -> &[usize] {
        &self.cores
    }

    pub(crate) fn dataplane(&self) -> &Dataplane {
        &self.dataplane
    }

    pub(crate) fn trees(&self) -> &Trees {
        &self.trees
    }

    /// One for each table of the configuration. Their hops, with their tallies, are in its order too.
    pub(crate) fn tables(&self) -> &[TableSpec] {
        &self.compiled.tables
    }

    /// Each table's, with what they have carried.
    pub(crate) fn bypasses(&self) -> impl Iterator<Item = (&Bift, &Bypass, Traffic)> {
        self.config.bifts.iter().zip(&self.config.bift_options).flat_map(move |(bift, options)| {
            let traffic = move |bypass| self.compiled.tallies.of_bypass(&self.config, bift, bypass);
            options.bypasses.iter().map(move |bypass| (bift, bypass, traffic(bypass)))
        })
    }

    /// It lasts as long as a neighbor of that name does.
    pub(crate) fn health(&self, neighbor: usize) -> Health {
        self.facts.health[&self.config.neighbors[neighbor].name].clone()
    }

    /// `None` until it is resolved.
    pub(crate) fn neighbor_mac(&self, neighbor: usize) -> Option<Mac> {
        self.facts.neighbor_mac(&self.config.neighbors[neighbor])
    }

    pub(crate) fn mac(&self, port: usize) -> Mac {
        self.facts.mac(&self.config, port)
    }

    pub(crate) fn mtu(&self, port: usize) -> u16 {
        self.facts.mtu(&self.config, port)
    }

    pub(crate) fn link(&self, port: usize) -> Link {
        self.dataplane.line(port).link()
    }
}
