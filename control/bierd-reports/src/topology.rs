//! The router's ports, neighbors and tables, as its PCEs are told of them.

use bier::{Encap, Mac};
use bierd_api::LldpNeighbor;
use bierd_config::{Action, Bift, Config, FullConfig, Hop, NeighborAddress, Via};
use pcep::topology::{self, Adjacency, Link, Node, Port, PortFlags, Report, Reporter, Table, Tables};

/// What failure detection knows of a port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortState {
    /// From 1. Unlike its index, it lasts through the coming and going of other ports.
    pub number: u16,
    pub name: String,
    pub is_edge: bool,
    pub has_snooping: bool,
    pub mac: Mac,
    pub mtu: u16,
    /// Only a NIC's, since a vdev's is made up.
    pub mbps: Option<u32>,
    pub has_carrier: bool,
    /// It has a carrier, and if it has neighbors, one of them is reachable.
    pub is_up: bool,
    /// Since `lldp` was turned on.
    pub has_heard_lldp: bool,
    pub heard: Vec<LldpNeighbor>,
}

pub(crate) struct Topology {
    node: Node,
    links: Vec<Link>,
    tables: Tables,
}

impl Topology {
    /// `numbers` has each port's, by its index.
    pub(crate) fn new(config: &FullConfig, ports: &[PortState], numbers: &[u16]) -> Self {
        let (router, identity) = (&config.router, config.router.prefix.to_string());
        let mut links = Vec::new();
        for state in ports {
            let heard = state.heard.iter().filter(|heard| state.is_up || is_stranger(config, heard, state));
            links.extend(heard.map(|heard| link(&identity, state, heard)));
        }
        let engineered = config.bifts.iter().enumerate().filter(|(index, _)| !config.is_plain(*index));
        let tables = engineered.map(|(_, bift)| table(config, bift, numbers)).collect();
        Self {
            node: Node::new(identity, router.name.clone(), ports.iter().map(port).collect()),
            links,
            tables: Tables::new(router.bfr_id, router.prefix, tables),
        }
    }

    /// What a session has yet to be told.
    pub(crate) fn news(&self, reporter: &mut Reporter) -> impl Iterator<Item = Report> + use<> {
        [reporter.link_state(&self.node, &self.links), reporter.tables(&self.tables)].into_iter().flatten()
    }
}

/// A port that is down withdraws its link. But a cable that leads elsewhere fails BFD too, and the PCE is to
/// say where it leads.
fn is_stranger(config: &Config, heard: &LldpNeighbor, state: &PortState) -> bool {
    let mut planned = config.neighbors.iter().filter(|it| config.ports[it.port].name == state.name);
    planned.all(|neighbor| matches!(neighbor.address, NeighborAddress::Mac(mac) if mac != heard.mac))
}

fn port(state: &PortState) -> Port {
    let mut flags = PortFlags::empty();
    flags.set(PortFlags::EDGE, state.is_edge);
    flags.set(PortFlags::UP, state.is_up);
    flags.set(PortFlags::SNOOPING, state.has_snooping);
    flags.set(PortFlags::HAS_HEARD, state.has_heard_lldp);
    Port::new(state.number, state.name.clone(), flags, state.mtu, state.mac)
}

fn link(identity: &str, state: &PortState, heard: &LldpNeighbor) -> Link {
    let (chassis, port) = (heard.chassis_id.clone(), heard.port_id.clone());
    let mut link = Link::new(identity.to_owned(), state.number, chassis, port, heard.mac);
    link.speed = state.mbps.map(|mbps| mbps as f32 * (1e6 / 8.0));
    link
}

fn table(config: &Config, bift: &Bift, numbers: &[u16]) -> Table {
    let mut rows = Vec::new();
    for adjacency in &bift.adjacencies {
        let toward = |hop: &Hop, action| {
            let neighbor = &config.neighbors[hop.neighbor];
            let mac = if let NeighborAddress::Mac(mac) = neighbor.address { Some(mac) } else { None };
            Adjacency::new(adjacency.bit, action, numbers[neighbor.port], mac)
        };
        let decap = |port| Adjacency::new(adjacency.bit, topology::Action::Decap, port, None);
        match &adjacency.action {
            Action::Forward(hop @ Hop { via: Via::Connected { dnc: false }, .. }) => {
                rows.push(toward(hop, topology::Action::Connected));
            }
            Action::Forward(hop) => rows.push(toward(hop, topology::Action::Other)),
            Action::Ecmp { members, .. } => {
                rows.extend(members.iter().map(|hop| toward(hop, topology::Action::Other)))
            }
            Action::Decap(ports) if ports.is_empty() => rows.push(decap(0)),
            Action::Decap(ports) => rows.extend(ports.iter().map(|port| decap(numbers[*port]))),
        }
    }
    let mut table = Table::new(bift.sub_domain, bift.bsl, rows);
    (table.is_mpls, table.highest_si) = (bift.encap == Encap::Mpls, (bift.sets - 1) as u8);
    (table.first_id, table.multi_id) = (bift.first_id, bift.multi_id);
    table
}
