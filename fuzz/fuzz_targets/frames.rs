//! Frames through a real worker: BIER, tunnels and IP multicast, to the copies on the ports.
//!
//! An input is any number of frames, each after a byte for its port and two for its length.
#![no_main]

use std::cell::RefCell;
use std::net::IpAddr;

use bier::{Bit, Bsl, Dialect, Encap, Flow, Mac};
use dataplane::rig::{Options, Rig};
use dataplane::*;

const PORTS: usize = 6;
const FIRST_EDGE: usize = 4;
const MTU: u16 = 700;

fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn ports() -> Vec<PortRules> {
    let port = |port| PortRules {
        role: if port < FIRST_EDGE { Role::Core } else { Role::Edge },
        mac: Mac([2; 6]),
        mtu: MTU,
        vlans: vec![7],
        dialect: [Dialect::Rfc, Dialect::Vpp, Dialect::Freertr][port % 3],
        tunnels_only: port == 3,
        snooping: port == 5,
        punts: port % 2 == 0,
        spread: port % 2 == 1,
    };
    (0..PORTS).map(port).collect()
}

/// The first edge port has one LAN, and the other three, which have a peer and fragment.
fn options() -> Vec<PortOptions> {
    let lan = |vlan: Option<u16>| {
        let mut lan = LanRules::default();
        (lan.vlan, lan.snooping) = (vlan, vlan == Some(7));
        (lan.peers, lan.oversize) = (vec![Mac([4; 6])], "fd00::1".parse().ok());
        lan
    };
    let mut options = vec![PortOptions::default(); PORTS];
    (options[5].lans, options[5].vlan_priority) = ([None, Some(7), Some(8)].map(lan).into(), true);
    options
}

/// A router whose bits lie in one set has loops of its own.
fn own_sets(encap: Encap, bsl: Bsl) -> u16 {
    if encap == Encap::Mpls && bsl.code() % 2 == 1 { 1 } else { 2 }
}

/// Every kind of adjacency, on the low bits of the first sets.
fn table(encap: Encap, bsl: Bsl) -> TableSpec {
    let first_id = 16 * u32::from(bsl.code());
    let multi_id = (bsl != Bsl::B128).then_some(first_id + 15);
    let next = NextHop {
        mac: Some(Mac([4; 6])),
        vlan: None,
        first_id,
        multi_id,
        dnc: false,
        dialect: Dialect::Rfc,
        tunnel: None,
    };
    let ends = [("10.0.0.1", "10.0.0.2"), ("fd00::1", "fd00::2")].map(|(a, b)| (address(a), address(b)));
    let tunnels = ends.into_iter().flat_map(|(source, destination)| {
        [Tunnel::Gre { source, destination }, Tunnel::Udp { source, destination }]
    });
    let tunnels = tunnels.chain([Tunnel::Labels(vec![16, 17])]);
    let forwards = [
        next.clone(),
        next.clone(),
        NextHop { vlan: Some(7), ..next.clone() },
        NextHop { dnc: true, ..next.clone() },
        NextHop { dialect: Dialect::Vpp, ..next.clone() },
        NextHop { mac: None, ..next.clone() },
    ];
    let forwards =
        forwards.into_iter().chain(tunnels.map(|tunnel| NextHop { tunnel: Some(tunnel), ..next.clone() }));
    let actions = (FIRST_EDGE..PORTS)
        .map(|port| (port, Action::Decap))
        .chain((0..FIRST_EDGE).cycle().zip(forwards.map(Action::Forward)));
    let hops: Vec<_> = actions
        .map(|(port, action)| HopSpec { port, action, tally: Tally::new(2), label: String::new() })
        .collect();
    let rows = hops.iter().map(|hop| vec![hop.clone()]).chain([hops[2..].to_vec()]);
    let own_sets = own_sets(encap, bsl);
    let adjacencies = rows.zip(own_sets..).map(|(hops, n)| AdjacencySpec {
        bit: Bit::new((n % own_sets) as u8, n / own_sets).unwrap(),
        hops,
        seed: 1,
    });
    TableSpec { encap, bsl, first_id, sets: 3, multi_id, adjacencies: adjacencies.collect() }
}

/// The same hops in a table of plain BIER, each with a bit of its own in each ECMP table.
fn plain(encap: Encap, bsl: Bsl) -> (TableSpec, TableOptions) {
    let shifts: &[u16] = if own_sets(encap, bsl) == 1 { &[0] } else { &[0, 8] };
    let mut table = TableSpec { multi_id: None, sets: 2 * own_sets(encap, bsl) - 1, ..table(encap, bsl) };
    table.first_id += 8;
    table.adjacencies.pop();
    let (mut options, mut routes) = (TableOptions::default(), RoutesSpec::default());
    let masks = |bit: Bit| {
        shifts.iter().map(move |shift| Bit::new(bit.si(), bit.position() + shift).into_iter().collect())
    };
    routes.masks = table.adjacencies.iter().map(|adjacency| masks(adjacency.bit).collect()).collect();
    options.routes = Some(routes);
    (table, options)
}

fn rig() -> Rig {
    let kinds = [Encap::Ethernet, Encap::Mpls].into_iter().flat_map(|encap| Bsl::ALL.map(|bsl| (encap, bsl)));
    let engineered = kinds.clone().map(|(encap, bsl)| (table(encap, bsl), TableOptions::default()));
    let (tables, table_options): (Vec<_>, Vec<_>) =
        engineered.chain(kinds.map(|(encap, bsl)| plain(encap, bsl))).unzip();
    let mut flows = FlowMap::default();
    for (table, n) in tables.iter().zip(0u16..) {
        let bits = table.adjacencies.iter().map(|adjacency| adjacency.bit).collect();
        let mut rules = TreeRules::default();
        (rules.dscp, rules.keeps_ip_ttl, rules.room) =
            ((n % 3 != 1).then_some(n as u8), n % 4 == 1, 60 + 40 * n);
        let tree = Tree::with_rules(table, &bits, 1 + n as u8, 1, Tally::new(2), rules).unwrap();
        for group in [IpAddr::from([232, 0, 0, n as u8]), IpAddr::from([0xFF3E, 0, 0, 0, 0, 0, 0, n])] {
            flows.insert(Flow::new(None, group).unwrap(), tree.clone());
        }
        for range in [format!("10.0.0.0/8,239.{n}.0.0/16"), format!("ff1e:{n}::/32")] {
            flows.insert(range.parse().unwrap(), tree.clone());
        }
    }
    let spec = ForwardingSpec {
        ports: ports(),
        tables,
        pop_labels: vec![1],
        tunnel_ends: vec![address("10.0.0.1"), address("fd00::1")],
        tunnel_sources: vec!["10.0.0.0/8".parse().unwrap(), "fd00::/8".parse().unwrap()],
    };
    let tables = Tables {
        flows,
        ..Tables::new(Forwarding::with_table_options(spec, options(), table_options).unwrap())
    };
    Rig::new(
        tables,
        Options { workers: 2, tuning: Tuning { copy_below: 160, ..Tuning::default() }, ..Options::default() },
    )
}

/// No fuzzer guesses a checksum, so most IPv4 headers are given theirs.
fn with_checksum(mut frame: Vec<u8>) -> Vec<u8> {
    if let Ok((header, _)) = etherparse::Ipv4Header::from_slice(frame.get(14..).unwrap_or_default())
        && header.header_checksum == 0
    {
        frame[24..26].copy_from_slice(&header.calc_header_checksum().to_be_bytes());
    }
    frame
}

thread_local!(static RIG: &'static RefCell<Rig> = Box::leak(Box::new(rig().into())));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut rig, mut input) = (RIG.with(|rig| rig.borrow_mut()), input);
    let mut frames: [Vec<Vec<u8>>; PORTS] = Default::default();
    while let Some((&[port, high, low], rest)) = input.split_first_chunk() {
        let frame;
        (frame, input) = rest.split_at(rest.len().min(usize::from(u16::from_be_bytes([high, low])) % 2049));
        frames[usize::from(port) % PORTS].push(with_checksum(frame.into()));
    }
    for (port, frames) in frames.iter().enumerate().filter(|(_, frames)| !frames.is_empty()) {
        rig.feed(port, frames);
        for packet in (0..PORTS).flat_map(|port| rig.take(port)) {
            assert!((60..=usize::from(MTU) + 18).contains(&packet.to_vec().len()));
        }
    }
    while let Some(packet) = rig.dataplane.oam().take_request() {
        assert_eq!(packet.header().proto, bier::Header::PROTO_OAM);
        _ = (packet.sets(), packet.addressee(), packet.frame_back(packet.message()));
    }
    rig.assert_balanced();
});
