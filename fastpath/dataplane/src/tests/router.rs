//! The router that the tests share: core ports 0 to 3, edge ports 4 and 5, and one MPLS table.

use std::ops::{Deref, DerefMut};

use bier::{Bsl, Dialect, Encap, Flow, Mac};

use super::frames::{self, Bier, ethernet};
use crate::rig::{Options, Rig};
use crate::*;

pub(super) const FIRST_ID: u32 = 1000;
pub(super) const MULTI_ID: u32 = 2000;
pub(super) const LAN: usize = 4;
pub(super) const OTHER_LAN: usize = 5;
pub(super) const HOST: Mac = Mac([2, 0, 0, 0, 9, 9]);

pub(super) fn mac(port: usize) -> Mac {
    Mac([2, 0, 0, 0, 1, port as u8])
}

pub(super) fn neighbor(port: usize) -> Mac {
    Mac([2, 0, 0, 0, 2, port as u8])
}

/// The neighbor on a port, whose ids are ten times the port's number above ours.
pub(super) fn next(port: usize) -> NextHop {
    let offset = 10 * port as u32;
    let (first_id, multi_id) = (FIRST_ID + offset, Some(MULTI_ID + offset));
    NextHop {
        mac: Some(neighbor(port)),
        vlan: None,
        first_id,
        multi_id,
        dnc: false,
        dialect: Dialect::Rfc,
        tunnel: None,
    }
}

pub(super) fn adjacency(bit: &str, port: usize, action: Action) -> AdjacencySpec {
    let hop = HopSpec { port, action, tally: Tally::new(2), label: format!("port {port}") };
    AdjacencySpec { bit: bit.parse().unwrap(), hops: vec![hop], seed: 0 }
}

/// Bit `0:N` leads out by port N, for N from 1 to 5.
pub(super) fn spec() -> ForwardingSpec {
    let role = |port| if port < LAN { Role::Core } else { Role::Edge };
    let ports =
        (0..6).map(|port| PortRules { role: role(port), mac: mac(port), mtu: 1500, ..PortRules::default() });
    let action = |port| if port < LAN { Action::Forward(next(port)) } else { Action::Decap };
    let adjacencies = (1..6).map(|port| adjacency(&port.to_string(), port, action(port))).collect();
    let (encap, bsl, multi_id) = (Encap::Mpls, Bsl::B64, Some(MULTI_ID));
    let table = TableSpec { encap, bsl, first_id: FIRST_ID, sets: 4, multi_id, adjacencies };
    ForwardingSpec { ports: ports.collect(), tables: vec![table], ..ForwardingSpec::default() }
}

pub(super) fn spec_with(change: impl FnOnce(&mut ForwardingSpec)) -> ForwardingSpec {
    let mut spec = spec();
    change(&mut spec);
    spec
}

/// `flows` are source or `*`, group, and the tree's bits.
pub(super) fn tables(spec: ForwardingSpec, flows: &[(&str, &str, &str)]) -> Tables {
    let mut map = FlowMap::default();
    for (source, group, bits) in flows {
        let tree = Tree::new(&spec.tables[0], &frames::bits(bits), 8, 7, Tally::new(2)).unwrap();
        map.insert(Flow::new(source.parse().ok(), frames::address(group)).unwrap(), tree);
    }
    Tables { flows: map, ..Tables::new(Forwarding::new(spec).unwrap()) }
}

/// A frame for port 0.
pub(super) fn arriving(packet: &Bier) -> Vec<u8> {
    ethernet(mac(0), neighbor(0), &[0x8847], &packet.bytes())
}

/// What the neighbor on `port` gets of a packet.
pub(super) fn leaving(port: usize, packet: &Bier, left: &str) -> Vec<u8> {
    ethernet(neighbor(port), mac(port), &[0x8847], &packet.next_hop(left, 10 * port as u32).bytes())
}

/// Checks, as it is dropped, that the buffers and the counters balance.
pub(super) struct Router {
    rig: Rig,
    drops_seen: Vec<u64>,
}

impl Router {
    pub(super) fn new(spec: ForwardingSpec) -> Self {
        Self::with(tables(spec, &[]), Options::default())
    }

    pub(super) fn with(tables: Tables, options: Options) -> Self {
        Self { rig: Rig::new(tables, options), drops_seen: vec![0; DropReason::ALL.len()] }
    }

    pub(super) fn sent(&mut self, port: usize) -> Vec<Vec<u8>> {
        self.take(port).iter().map(dpdk::Packet::to_vec).collect()
    }

    /// The drops since this was last asked.
    pub(super) fn drops(&mut self) -> Vec<(DropReason, u64)> {
        let new = DropReason::ALL.iter().zip(&mut self.drops_seen).map(|(&reason, seen)| {
            let count = self.rig.dataplane.drops(reason);
            (reason, count - std::mem::replace(seen, count))
        });
        new.filter(|(_, count)| *count > 0).collect()
    }

    /// Feeds one frame, and returns all that left, with its port.
    pub(super) fn pass(&mut self, port: usize, frame: &[u8]) -> Vec<(usize, Vec<u8>)> {
        self.feed(port, &[frame]);
        (0..self.cables.len())
            .flat_map(|port| self.sent(port).into_iter().map(move |frame| (port, frame)))
            .collect()
    }

    #[track_caller]
    pub(super) fn assert_drops(&mut self, port: usize, frame: &[u8], reason: DropReason) {
        assert_eq!((self.pass(port, frame), self.drops()), (vec![], vec![(reason, 1)]), "{frame:02x?}");
    }
}

impl Drop for Router {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.assert_balanced();
        }
    }
}

impl Deref for Router {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

impl DerefMut for Router {
    fn deref_mut(&mut self) -> &mut Rig {
        &mut self.rig
    }
}
