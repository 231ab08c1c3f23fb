//! From the configuration to what the dataplane is told of ports and adjacencies.

use std::collections::HashMap;
use std::net::IpAddr;

use bier::{Bit, Bsl, Mac, SourceFilter, Trigger};
use bierd_config::{self as config, Config, FullConfig, NeighborAddress, Oversize, Via};
use bierd_reports::LanKey;
use dataplane::{
    Action, AdjacencySpec, BypassSpec, ForwardingSpec, Health, HopSpec, LanRules, Listeners, NextHop,
    PortFacts, PortOptions, PortRules, Protection, Role, RoutesSpec, TableOptions, TableSpec, Tally, Traffic,
    Tunnel,
};
use ipnet::IpNet;

/// A neighbor as ARP and ND know it: by port, VLAN and address.
pub(crate) type NeighborKey = (usize, Option<u16>, IpAddr);

/// What the tables depend on besides the configuration.
#[derive(Clone)]
pub(crate) struct Facts {
    pub(crate) workers: usize,
    /// By port.
    pub(crate) devices: Vec<PortFacts>,
    pub(crate) resolved: HashMap<NeighborKey, Mac>,
    /// The domain's other routers on each LAN.
    pub(crate) peers: HashMap<LanKey, Vec<Mac>>,
    /// By a neighbor's name.
    pub(crate) health: HashMap<String, Health>,
}

impl Facts {
    pub(crate) fn mac(&self, config: &Config, port: usize) -> Mac {
        config.ports[port].mac.unwrap_or(self.devices[port].mac)
    }

    /// The configured one, unless the port's kernel interface takes less.
    pub(crate) fn mtu(&self, config: &Config, port: usize) -> u16 {
        config.ports[port].mtu.min(self.devices[port].mtu.unwrap_or(u16::MAX))
    }

    /// Has a flag for each neighbor, and keeps those that it had.
    pub(crate) fn with_neighbors(mut self, config: &Config) -> Self {
        let names = config.neighbors.iter().map(|neighbor| &neighbor.name);
        self.health =
            names.map(|name| (name.clone(), self.health.get(name).cloned().unwrap_or_default())).collect();
        self
    }

    /// The same facts about another list of ports.
    pub(crate) fn renumbered(
        &self,
        devices: &[PortFacts],
        index_of: impl Fn(usize) -> Option<usize>,
    ) -> Self {
        let resolved = self
            .resolved
            .iter()
            .filter_map(|(&(port, vlan, ip), mac)| Some(((index_of(port)?, vlan, ip), *mac)));
        let peers = self
            .peers
            .iter()
            .filter_map(|(&(port, vlan), macs)| Some(((index_of(port)?, vlan), macs.clone())));
        Self {
            devices: devices.to_vec(),
            resolved: resolved.collect(),
            peers: peers.collect(),
            ..self.clone()
        }
    }

    /// `None` until it is resolved.
    pub(crate) fn neighbor_mac(&self, neighbor: &config::Neighbor) -> Option<Mac> {
        match neighbor.address {
            NeighborAddress::Mac(mac) => Some(mac),
            NeighborAddress::Ip(address) => {
                self.resolved.get(&(neighbor.port, neighbor.vlan, address)).copied()
            }
        }
    }
}

pub(crate) fn role(role: config::Role) -> Role {
    match role {
        config::Role::Core => Role::Core,
        config::Role::Edge => Role::Edge,
    }
}

/// Tables, adjacencies and hops keep the configuration's order; a decap is one adjacency a port.
/// Hops that `earlier` had too go on with their tallies.
pub(crate) fn forwarding(
    config: &FullConfig,
    facts: &Facts,
    earlier: &Tallies,
) -> (ForwardingSpec, Vec<TableOptions>, Tallies) {
    let mut compiler = Compiler { config, facts, earlier, tallies: Tallies::default() };
    let tables = config.bifts.iter().map(|bift| compiler.table(bift)).collect();
    let options = config.bifts.iter().zip(&config.bift_options);
    let options = options.map(|(bift, options)| compiler.table_options(bift, options)).collect();

    let adjacencies = config.bifts.iter().flat_map(|bift| &bift.adjacencies);
    let far_ends =
        adjacencies.flat_map(|adjacency| adjacency.action.hops()).filter_map(|hop| match hop.via {
            Via::Gre(tunnel) | Via::Udp(tunnel) => Some(IpNet::from(tunnel.destination)),
            Via::Connected { .. } | Via::Labels(_) => None,
        });
    let addresses = config.ports.iter().flat_map(|port| &port.addresses).map(IpNet::addr);
    let spec = ForwardingSpec {
        ports: (0..config.ports.len()).map(|port| port_rules(config, facts, port)).collect(),
        tables,
        pop_labels: config.router.pop_labels.clone(),
        tunnel_ends: addresses.chain([config.router.prefix]).collect(),
        tunnel_sources: IpNet::aggregate(
            &far_ends.chain(config.router.tunnel_sources.iter().copied()).collect(),
        ),
    };
    (spec, options, compiler.tallies)
}

/// In the order of the ports.
pub(crate) fn port_options(config: &FullConfig, facts: &Facts) -> Vec<PortOptions> {
    let mut all = vec![PortOptions::default(); config.ports.len()];
    for (port, (options, written)) in all.iter_mut().zip(&config.port_options).enumerate() {
        options.lanes = written.lanes;
        options.vlan_priority = written.vlan_priority;
        options.lans = written.lans.iter().map(|lan| lan_rules(config, facts, port, lan)).collect();
    }
    for (neighbor, written) in config.neighbors.iter().zip(&config.neighbor_options) {
        let mac = facts.neighbor_mac(neighbor).filter(|_| written.lanes > 1);
        all[neighbor.port].neighbor_lanes.extend(mac.map(|mac| (mac, written.lanes)));
    }
    all
}

/// What is wanted before any host has spoken.
pub(crate) fn static_listeners(config: &FullConfig) -> Listeners {
    let mut listeners = Listeners::default();
    for (port, options) in config.port_options.iter().enumerate() {
        for lan in &options.lans {
            for &group in &lan.static_groups {
                listeners.set_on_vlan(port, lan.vlan, group, Some(SourceFilter::Exclude([].into())));
            }
        }
    }
    listeners
}

fn lan_rules(config: &Config, facts: &Facts, port: usize, lan: &config::Lan) -> LanRules {
    let (mac, addresses) = (facts.mac(config, port), lan.addresses.clone());
    let own = bier_hosts::Settings { mac, addresses, ..Default::default() };
    let mut rules = LanRules::default();
    rules.vlan = lan.vlan;
    rules.snooping = lan.querier.is_some();
    rules.peers = facts.peers.get(&(port, lan.vlan)).cloned().unwrap_or_default();
    rules.oversize = (lan.oversize == Oversize::Fragment).then(|| own.error_source());
    rules
}

/// Such a port has a link-local address, whose solicitations a snooping switch must be asked for.
pub(crate) fn has_bfd(config: &FullConfig, port: usize) -> bool {
    let mut neighbors = config.neighbors.iter().zip(&config.neighbor_options);
    neighbors.any(|(neighbor, options)| neighbor.port == port && options.bfd.is_some())
}

fn port_rules(config: &FullConfig, facts: &Facts, index: usize) -> PortRules {
    let port = &config.ports[index];
    let neighbors = config.neighbors.iter().filter(|neighbor| neighbor.port == index);
    let resolves = neighbors.clone().any(|neighbor| matches!(neighbor.address, NeighborAddress::Ip(_)));
    let speaks =
        |lan: &config::Lan| lan.querier.is_some() || !lan.addresses.is_empty() || lan.announce || lan.join;
    PortRules {
        role: role(port.role),
        mac: facts.mac(config, index),
        mtu: facts.mtu(config, index),
        vlans: neighbors.filter_map(|neighbor| neighbor.vlan).collect(),
        dialect: port.dialect,
        tunnels_only: port.tunnels_only,
        snooping: port.snooping,
        punts: resolves
            || has_bfd(config, index)
            || !port.addresses.is_empty()
            || config.port_options[index].lans.iter().any(speaks),
        spread: port.spread,
    }
}

/// Each hop's counters, by sub-domain, BSL, bit and label. Hops that are alike in these keep their order.
#[derive(Default)]
pub(crate) struct Tallies(HashMap<(u8, Bsl, Bit, String), Vec<Tally>>);

impl Tallies {
    pub(crate) fn of_bypass(&self, config: &Config, bift: &config::Bift, bypass: &config::Bypass) -> Traffic {
        let alike = self.0.get(&(bift.sub_domain, bift.bsl, bypass.bit, bypass_label(config, bypass)));
        alike.into_iter().flatten().map(Tally::read).sum()
    }
}

fn bypass_label(config: &Config, bypass: &config::Bypass) -> String {
    let spaced = |bits: &[Bit]| bits.iter().map(Bit::to_string).collect::<Vec<_>>().join(" ");
    let (name, path) = (&config.neighbors[bypass.neighbor].name, spaced(&bypass.path));
    match &bypass.trigger {
        Trigger::Skip(bit) => format!("bypass round {name} for {bit}, path {path}"),
        Trigger::When(bits) => format!("bypass to {name} for {}, path {path}", spaced(bits)),
        _ => format!("bypass to {name}, path {path}"),
    }
}

/// How many of the dataplane's adjacencies one of the file becomes.
fn places(action: &config::Action) -> usize {
    if let config::Action::Decap(ports) = action { ports.len().max(1) } else { 1 }
}

fn routes_spec(bift: &config::Bift, routes: &config::Routes) -> RoutesSpec {
    let (mut spec, rows) = (RoutesSpec::default(), bift.adjacencies.iter().zip(&routes.masks));
    spec.masks =
        rows.flat_map(|(row, masks)| std::iter::repeat_n(masks.clone(), places(&row.action))).collect();
    spec.seed = routes.seed;
    spec
}

struct Compiler<'a> {
    config: &'a Config,
    facts: &'a Facts,
    earlier: &'a Tallies,
    tallies: Tallies,
}

impl Compiler<'_> {
    fn table(&mut self, bift: &config::Bift) -> TableSpec {
        let mut adjacencies = Vec::new();
        for &config::Adjacency { bit, ref action } in &bift.adjacencies {
            if let config::Action::Decap(ports) = action {
                if ports.is_empty() {
                    adjacencies.push(AdjacencySpec { bit, hops: Vec::new(), seed: 0 });
                }
                for &port in ports {
                    let label = format!("decap {}", self.config.ports[port].name);
                    let hops = vec![self.hop(bift, bit, port, Action::Decap, label)];
                    adjacencies.push(AdjacencySpec { bit, hops, seed: 0 });
                }
            } else {
                let hops = action.hops().iter().map(|hop| self.forward(bift, bit, hop)).collect();
                let seed = if let config::Action::Ecmp { seed, .. } = action { *seed } else { 0 };
                adjacencies.push(AdjacencySpec { bit, hops, seed });
            }
        }
        let config::Bift { encap, bsl, first_id, sets, multi_id, .. } = *bift;
        TableSpec { encap, bsl, first_id, sets, multi_id, adjacencies }
    }

    /// There is one [`Protection`] for each hop that has bypasses.
    fn table_options(&mut self, bift: &config::Bift, written: &config::BiftOptions) -> TableOptions {
        let mut options = TableOptions::default();
        options.routes = written.routes.as_ref().map(|routes| routes_spec(bift, routes));
        (options.sub_domain, options.bfir_id) = (bift.sub_domain, self.config.router.bfr_id);
        let mut of_hops = HashMap::<_, Vec<_>>::new();
        written.bypasses.iter().for_each(|it| of_hops.entry((it.bit, it.neighbor)).or_default().push(it));
        let mut place = 0;
        for config::Adjacency { bit, action } in &bift.adjacencies {
            for (member, hop) in action.hops().iter().enumerate() {
                let own = of_hops.get(&(*bit, hop.neighbor)).into_iter().flatten();
                let bypasses: Vec<_> = own.map(|bypass| self.bypass(bift, bypass)).collect();
                if !bypasses.is_empty() {
                    let health = self.facts.health[&self.config.neighbors[hop.neighbor].name].clone();
                    options.protections.push(Protection { hop: (place, member), health, bypasses });
                }
            }
            place += places(action);
        }
        options
    }

    fn bypass(&mut self, bift: &config::Bift, bypass: &config::Bypass) -> BypassSpec {
        let config::Bypass { bit, mac: end, first_id, multi_id, .. } = *bypass;
        let (port, next, _) = self.next_hop(&bypass.first_hop);
        let first_hop = self.hop(bift, bit, port, Action::Forward(next), bypass_label(self.config, bypass));
        BypassSpec {
            trigger: bypass.trigger.clone(),
            first_hop,
            bits: bypass.outer_bits(),
            end,
            first_id,
            multi_id,
        }
    }

    fn forward(&mut self, bift: &config::Bift, bit: Bit, hop: &config::Hop) -> HopSpec {
        let (port, next, label) = self.next_hop(hop);
        self.hop(bift, bit, port, Action::Forward(next), label)
    }

    /// With its port and its label.
    fn next_hop(&self, hop: &config::Hop) -> (usize, NextHop, String) {
        let config::Neighbor { ref name, port, vlan, dialect, .. } = self.config.neighbors[hop.neighbor];
        let (tunnel, label) = match hop.via {
            Via::Connected { .. } => (None, format!("connected {name}")),
            Via::Labels(ref labels) => {
                (Some(Tunnel::Labels(labels.clone())), format!("routed {name}, labels {labels:?}"))
            }
            Via::Gre(config::Tunnel { source, destination }) => {
                (Some(Tunnel::Gre { source, destination }), format!("routed {name}, gre {destination}"))
            }
            Via::Udp(config::Tunnel { source, destination }) => {
                (Some(Tunnel::Udp { source, destination }), format!("routed {name}, udp {destination}"))
            }
        };
        let mac = self.facts.neighbor_mac(&self.config.neighbors[hop.neighbor]);
        let dnc = hop.via == Via::Connected { dnc: true };
        let next =
            NextHop { mac, vlan, first_id: hop.first_id, multi_id: hop.multi_id, dnc, dialect, tunnel };
        (port, next, label)
    }

    fn hop(&mut self, bift: &config::Bift, bit: Bit, port: usize, action: Action, label: String) -> HopSpec {
        let key = (bift.sub_domain, bift.bsl, bit, label.clone());
        let earlier = self.earlier.0.get(&key);
        let alike = self.tallies.0.entry(key).or_default();
        let tally = earlier.and_then(|earlier| earlier.get(alike.len()).cloned());
        let tally = tally.unwrap_or_else(|| Tally::new(self.facts.workers));
        alike.push(tally.clone());
        HopSpec { port, action, tally, label }
    }
}
