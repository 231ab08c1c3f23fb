//! Plain BIER, against RFC 8279 §6.5 written out.

use std::collections::BTreeMap;

use bier::{Bit, BitSet, Bsl, Dialect, Encap, Header, Vector, ecmp_member};
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::frames::*;
use super::router::*;
use crate::rig::Options;
use crate::*;

const SEED: u32 = 7;

/// For each ECMP table, each routed bit's neighbor. Bit 0:1 is the router's own.
struct Model {
    bsl: Bsl,
    encap: Encap,
    dialect: Dialect,
    sets: u8,
    tables: Vec<BTreeMap<Bit, usize>>,
}

fn own() -> Bit {
    Bit::new(0, 1).unwrap()
}

impl Model {
    /// Every third is behind a tag, and every fifth with MPLS in a tunnel. The second has no dialect.
    fn next_hop(&self, neighbor: usize) -> NextHop {
        let tunnel = (neighbor % 5 == 4 && self.encap == Encap::Mpls).then(|| Tunnel::Labels(vec![99]));
        let vlan = (neighbor % 3 == 2).then_some(7);
        let dialect = if neighbor == 1 { Dialect::Rfc } else { self.dialect };
        NextHop { vlan, tunnel, dialect, multi_id: None, ..next(neighbor) }
    }

    fn mask(table: &BTreeMap<Bit, usize>, si: u8, neighbor: usize) -> BitSet {
        table.iter().filter(|(bit, to)| (bit.si(), **to) == (si, neighbor)).map(|(bit, _)| *bit).collect()
    }

    fn tables(&self, neighbors: usize) -> Tables {
        let mut routes = RoutesSpec { seed: SEED, masks: vec![vec![vec![own()].into(); self.tables.len()]] };
        let mut adjacencies = vec![adjacency("1", LAN, Action::Decap)];
        for (si, neighbor) in (0..self.sets).flat_map(|si| (0..neighbors).map(move |neighbor| (si, neighbor)))
        {
            routes.masks.push(self.tables.iter().map(|table| Self::mask(table, si, neighbor)).collect());
            adjacencies.push(adjacency(
                &format!("{si}:2"),
                neighbor % LAN,
                Action::Forward(self.next_hop(neighbor)),
            ));
        }
        let spec = spec_with(|spec| {
            (spec.ports[0].dialect, spec.pop_labels) = (self.dialect, vec![99]);
            let (encap, bsl) = (self.encap, self.bsl);
            spec.tables[0] = TableSpec {
                encap,
                bsl,
                first_id: FIRST_ID,
                sets: self.sets.into(),
                multi_id: None,
                adjacencies,
            };
        });
        let options = TableOptions { routes: Some(routes), ..TableOptions::default() };
        Tables::new(Forwarding::with_table_options(spec, Vec::new(), vec![options]).unwrap())
    }

    fn packet(&self, si: u8, bits: BitSet, entropy: u32, payload: Vec<u8>) -> Bier {
        let packet = Bier { bits, bsl: self.bsl, ..Bier::new(&format!("{si}:1"), payload) };
        let (nibble, bsl_code) = (self.encap.nibble(), self.bsl.code());
        packet.with(|header| *header = self.dialect.speak(Header { nibble, bsl_code, entropy, ..*header }))
    }

    /// Each copy with its port, and how many bits have no route.
    fn section_6_5(&self, packet: &Bier) -> (Vec<(usize, Vec<u8>)>, u64) {
        let table = &self.tables[ecmp_member(packet.header.entropy, SEED, self.tables.len())];
        let (mut left, mut copies, mut unrouted) = (Vec::from_iter(packet.bits.iter()), Vec::new(), 0);
        while let Some(&lowest) = left.first() {
            let Some(&to) = table.get(&lowest) else {
                copies.extend((lowest == own()).then(|| (LAN, on_lan(mac(LAN), &packet.payload))));
                unrouted += u64::from(left.remove(0) != own());
                continue;
            };
            let (mask, NextHop { vlan, tunnel, dialect, .. }) =
                (Self::mask(table, lowest.si(), to), self.next_hop(to));
            let bits = left.extract_if(.., |bit| mask.contains(*bit)).collect();
            let copy = Bier { bits, ..packet.next_hop("", 10 * to as u32) }
                .with(|header| *header = dialect.speak(self.dialect.to_rfc(self.encap, *header)));
            let label = tunnel.map(|_| (99u32 << 12 | 5 << 9 | 255).to_be_bytes());
            let types =
                Vec::from_iter(vlan.into_iter().flat_map(|id| [0x8100, id]).chain([self.encap.ethertype()]));
            let body = Vec::from_iter(label.into_iter().flatten().chain(copy.bytes()));
            copies.push((to % LAN, ethernet(neighbor(to), mac(to % LAN), &types, &body)));
        }
        (copies, unrouted)
    }
}

#[test]
fn each_routed_bit_leaves_in_exactly_one_copy_at_every_length_and_vector_width() {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[17; 32]);
    let mut below = move |limit: usize| random.next_u32() as usize % limit;
    let cases = Vector::available().flat_map(|vector| {
        Bsl::ALL.into_iter().flat_map(move |bsl| [1, 1, 2, 2].map(|sets| (vector, bsl, sets)))
    });
    for (round, (vector, bsl, sets)) in cases.enumerate() {
        let (neighbors, encap) = ([2, 4, 25][round % 3], [Encap::Mpls, Encap::Ethernet][below(2)]);
        // In every word of the shorter BitStrings, and in some of the longer.
        let pool =
            Vec::from_iter((0..150).filter_map(|n| Bit::new(n % sets, 1 + below(bsl.bits().into()) as u16)));
        let tables = (0..if round % 4 == 0 { 1 } else { 1 + below(3) }).map(|_| {
            pool.iter().skip(8).filter(|bit| **bit != own()).map(|bit| (*bit, below(neighbors))).collect()
        });
        let tables = tables.collect();
        let model = Model {
            bsl,
            encap,
            dialect: [Dialect::Rfc, Dialect::Vpp, Dialect::Freertr][below(3)],
            sets,
            tables,
        };
        let (tuning, chains) = (Tuning { vector, ..Tuning::default() }, round % 5 != 0);
        let mut router =
            Router::with(model.tables(neighbors), Options { tuning, chains, ..Options::default() });

        let (mut frames, mut expected, mut unrouted) = (Vec::new(), Vec::new(), 0);
        for _ in 0..70 {
            let (si, one_in) = (below(sets.into()) as u8, [3, 40][below(2)]);
            let bits = pool.iter().copied().filter(|_| below(one_in) == 0).chain([own(), pool[11]]);
            let bits = bits.filter(|bit| bit.si() == si).collect();
            let payload = datagram([V4, V6][below(2)], 9, [12, 600][below(2)]);
            let packet = model.packet(si, bits, below(1 << 20) as u32, payload);
            let label = (encap == Encap::Mpls && below(8) == 0).then(|| (99u32 << 12 | 9).to_be_bytes());
            let body = Vec::from_iter(label.into_iter().flatten().chain(packet.bytes()));
            frames.push(ethernet(mac(0), neighbor(0), &[encap.ethertype()], &body));
            let (copies, lost) = model.section_6_5(&packet);
            expected.extend(copies);
            unrouted += lost;
        }
        router.feed(0, &frames);
        let mut sent =
            Vec::from_iter((0..6).flat_map(|port| router.sent(port).into_iter().map(move |it| (port, it))));
        sent.sort();
        expected.sort();
        assert!(sent == expected, "round {round}: {:02x?}", sent.iter().zip(&expected).find(|(a, b)| a != b));
        assert_eq!(
            router.drops(),
            Vec::from_iter((unrouted > 0).then_some((DropReason::NoRoute, unrouted))),
            "round {round}"
        );
    }
}

#[test]
fn an_ingress_sends_a_frame_for_each_set_and_a_packet_with_no_bit_is_dropped() {
    let routes = bits("2 3 1:2").iter().zip([1, 1, 2]).collect();
    let model =
        Model { bsl: Bsl::B64, encap: Encap::Mpls, dialect: Dialect::Rfc, sets: 2, tables: vec![routes] };
    let mut tables = model.tables(3);
    let table = TableSpec { multi_id: None, ..spec().tables.remove(0) };
    let tree = Tree::new(&table, &bits("3 1:2"), 8, 7, Tally::new(2)).unwrap();
    tables.flows.insert(bier::Flow::new(None, address(V4.1)).unwrap(), tree);
    let mut router = Router::with(tables, Options::default());

    let sent = router.pass(LAN, &on_lan(HOST, &datagram(V4, 9, 50)));
    let [(1, first), (2, tagged)] = &sent[..] else { panic!("{sent:02x?}") };
    assert_eq!((header_of(first).bift_id, first[33]), (FIRST_ID + 10, 0b100));
    assert_eq!((header_of(&tagged[4..]).bift_id, tagged[37]), (FIRST_ID + 21, 0b010));
    let empty = model.packet(0, BitSet::default(), 0, datagram(V4, 9, 50));
    router.assert_drops(0, &arriving(&empty), DropReason::NoAdjacency);
}
