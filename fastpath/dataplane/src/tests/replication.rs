use bier::{Dialect, Vector};
use dpdk::{Burst, Packet};

use super::frames::*;
use super::router::*;
use crate::DropReason::*;
use crate::rig::{Options, PORT_CAPACITY};
use crate::*;

fn way(chains: bool, copy_below: usize) -> Options {
    Options { chains, tuning: Tuning { copy_below, ..Tuning::default() }, ..Options::default() }
}

fn segments(packets: &[Packet]) -> Vec<usize> {
    packets.iter().map(Packet::segments).collect()
}

#[test]
fn every_way_and_width_gives_the_same_bytes_at_every_length() {
    let dnc = adjacency("1:9", 3, Action::Forward(NextHop { dnc: true, vlan: Some(7), ..next(3) }));
    let spec = spec_with(|spec| spec.tables[0].adjacencies.push(dnc));
    let ways = [way(true, 0), way(true, usize::MAX), way(false, 0)];
    let widths = Vector::available()
        .map(|vector| Options { tuning: Tuning { vector, ..Tuning::default() }, ..way(true, 0) });
    for options in ways.into_iter().chain(widths) {
        let mut router = Router::with(tables(spec.clone(), &[]), options);
        for (len, ends) in (0..=128).chain([1400]).zip([V4, V6].into_iter().cycle()) {
            let payload = datagram(ends, 9, len);
            let lone = Bier::new("1 40", payload.clone());
            assert_eq!(router.pass(0, &arriving(&lone)), [(1, leaving(1, &lone, "40"))]);

            let plain = Bier::new("1 2 3 40", payload.clone());
            assert_eq!(
                router.pass(0, &arriving(&plain)),
                [1, 2, 3].map(|port| (port, leaving(port, &plain, "40")))
            );

            let mixed = Bier::new("1 4 5 1:9 3:2", payload.clone());
            let kept =
                ethernet(neighbor(3), mac(3), &[0x8100, 7, 0x8847], &mixed.next_hop("1:9 3:2", 30).bytes());
            let [lan, other_lan] = [LAN, OTHER_LAN].map(|port| (port, on_lan(mac(port), &payload)));
            assert_eq!(
                router.pass(0, &arriving(&mixed)),
                [(1, leaving(1, &mixed, "3:2")), (3, kept), lan, other_lan]
            );
        }
        assert_eq!(router.drops(), []);
    }
}

#[test]
fn only_long_frames_are_chained_and_only_for_ports_that_send_chains() {
    for (options, len, expected) in
        [(way(true, 256), 1000, 2), (way(true, 256), 100, 1), (way(true, 0), 10, 1), (way(false, 0), 1000, 1)]
    {
        let mut router = Router::with(tables(spec(), &[]), options);
        router.feed(0, &[arriving(&Bier::new("1 2", datagram(V4, 9, len)))]);
        assert_eq!([1, 2].map(|port| segments(&router.take(port))), [[expected]; 2], "{len}");
    }
}

#[test]
fn copies_that_are_all_alike_take_no_buffer() {
    let spec = spec_with(|spec| spec.ports[OTHER_LAN].mac = mac(LAN));
    let mut router = Router::new(spec);
    let payload = datagram(V4, 9, 3);
    router.feed(0, &[arriving(&Bier::new("4 5", payload.clone()))]);
    assert_eq!(router.pool.available(), router.pool.capacity());
    assert_eq!(
        [LAN, OTHER_LAN].map(|port| router.sent(port)),
        [[on_lan(mac(LAN), &payload)], [on_lan(mac(LAN), &payload)]]
    );
}

#[test]
fn copies_can_be_freed_in_any_order() {
    let mut router = Router::new(spec());
    let packet = Bier::new("1 2 3", datagram(V4, 9, 900));
    for order in [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2], [3, 2, 1]] {
        router.feed(0, &[arriving(&packet)]);
        for port in order {
            assert_eq!(router.outside.available(), router.outside.capacity() - 1);
            assert_eq!(router.sent(port), [leaving(port, &packet, "")]);
        }
        router.assert_balanced();
    }
}

#[test]
fn a_full_port_loses_only_its_own_copies() {
    for options in [way(true, 0), way(false, 0)] {
        let mut router = Router::with(tables(spec(), &[]), options);
        let packet = Bier::new("1 2 3", datagram(V4, 9, 500));
        for _ in 0..12 {
            router.feed(0, &vec![arriving(&packet); 100]);
            for port in [1, 3] {
                assert_eq!(router.sent(port), vec![leaving(port, &packet, ""); 100]);
            }
        }
        let lost = 1200 - PORT_CAPACITY as u64;
        assert_eq!(router.drops(), [(TxFull, lost)]);
        let (counts, frame) = (router.dataplane.port_counts(2), leaving(2, &packet, ""));
        assert_eq!(
            counts.tx,
            Traffic { packets: PORT_CAPACITY as u64, bytes: (PORT_CAPACITY * frame.len()) as u64 }
        );
        assert_eq!(counts.tx_dropped, lost);
        assert_eq!(router.sent(2), vec![frame; PORT_CAPACITY]);
    }
}

#[test]
fn an_empty_pool_costs_counted_copies_and_then_recovers() {
    for options in [way(true, 0), way(false, 0)] {
        let mut router = Router::with(tables(spec(), &[]), Options { buffers: 50, ..options });
        let packet = Bier::new("1 2 3", datagram(V4, 9, 500));
        router.feed(0, &vec![arriving(&packet); 100]);
        let sent = [1, 2, 3]
            .map(|port| router.sent(port).iter().filter(|f| **f == leaving(port, &packet, "")).count());
        assert_eq!(router.drops(), [(NoBuffer, 300 - sent.iter().sum::<usize>() as u64)]);
        assert_eq!(router.pass(0, &arriving(&packet)).len(), 3);
    }
}

#[test]
fn lone_and_replicated_packets_leave_a_port_in_order() {
    let mut router = Router::new(spec());
    let trees = ["1 2", "1", "1", "1 4", "1 2 3", "1"].into_iter().cycle();
    let packets: Vec<_> =
        trees.zip(0..200).map(|(tree, len)| Bier::new(tree, datagram(V4, 9, 2 * len))).collect();
    router.feed(0, &packets.iter().map(arriving).collect::<Vec<_>>());
    assert_eq!(router.sent(1), packets.iter().map(|packet| leaving(1, packet, "")).collect::<Vec<_>>());
}

#[test]
fn the_widest_fan_out_is_made_or_counted_whole() {
    let hops = (0..bier::MAX_ADJACENCIES)
        .map(|n| adjacency("1", 1, Action::Forward(NextHop { first_id: n as u32, ..next(1) })));
    let mut router = Router::new(spec_with(|spec| spec.tables[0].adjacencies = hops.collect()));
    router.feed(0, &vec![arriving(&Bier::new("1", datagram(V4, 9, 500))); 3]);
    assert_eq!(router.drops(), [(TxFull, (3 * bier::MAX_ADJACENCIES - PORT_CAPACITY) as u64)]);
}

#[test]
fn a_jumbo_frame_that_arrives_as_a_shared_chain_is_forwarded_and_left_intact() {
    let spec = spec_with(|spec| spec.ports.iter_mut().for_each(|port| port.mtu = 9000));
    let mut router =
        Router::with(tables(spec, &[]), Options { room: 9280, buffers: 100, ..Options::default() });
    let packet = Bier::new("1 2 4", datagram(V6, 9, 8900));
    let frame = arriving(&packet);
    let mbuf = |bytes: &[u8]| router.outside.alloc().unwrap().with_bytes(bytes).unwrap();
    let (mut tail, mut burst) = (mbuf(&frame).share(20, 3), Burst::default());
    for head in [&frame[..20], &[0; 9000]] {
        assert!(burst.push(tail.behind(mbuf(head)).unwrap()).is_ok());
    }
    router.cables[0].to_router.send(&mut burst);
    router.poll();
    assert_eq!([1, 2].map(|port| router.sent(port)), [1, 2].map(|port| [leaving(port, &packet, "")]));
    assert_eq!(router.sent(LAN), [on_lan(mac(LAN), &packet.payload)]);
    assert_eq!((tail.bytes(), router.drops()), (&frame[..], vec![(RxTooLong, 1)]));
}

#[test]
fn each_neighbor_gets_its_own_dialect() {
    let spec = spec_with(|spec| {
        spec.ports[0].dialect = Dialect::Vpp;
        spec.tables[0].adjacencies[1] =
            adjacency("2", 2, Action::Forward(NextHop { dialect: Dialect::Vpp, ..next(2) }));
    });
    let rfc = Bier::new("1 2 4", datagram(V6, 9, 500));
    let vpp = rfc.clone().with(|header| (header.bsl_code, header.proto) = (0, 5));
    let expected =
        [(1, leaving(1, &rfc, "")), (2, leaving(2, &vpp, "")), (LAN, on_lan(mac(LAN), &rfc.payload))];
    assert_eq!(Router::new(spec).pass(0, &arriving(&vpp)), expected);
}

#[test]
fn a_copy_for_an_unresolved_neighbor_is_counted() {
    let unresolved = adjacency("1", 1, Action::Forward(NextHop { mac: None, ..next(1) }));
    let mut router = Router::new(spec_with(|spec| spec.tables[0].adjacencies[0] = unresolved));
    router.assert_drops(0, &arriving(&Bier::new("1", datagram(V4, 9, 99))), Unresolved);
}

#[test]
fn one_burst_may_mix_tables_ways_and_ecmp_members() {
    let spec = spec_with(|spec| {
        let members = [2, 3].map(|port| adjacency("1", port, Action::Forward(next(port))).hops.remove(0));
        let ecmp = AdjacencySpec { bit: "3:64".parse().unwrap(), hops: members.into(), seed: 5 };
        // Enough bits before it to put the ECMP row in a second group.
        let filler = (1..=64).map(|position| adjacency(&format!("2:{position}"), LAN, Action::Decap));
        spec.tables[0].adjacencies.extend(filler.chain([ecmp]));
        let adjacencies = vec![adjacency("7", 1, Action::Forward(NextHop { first_id: 5010, ..next(1) }))];
        spec.tables.push(TableSpec { first_id: 5000, multi_id: None, adjacencies, ..spec.tables[0].clone() });
    });
    let mut router = Router::new(spec);
    let packet = |n: usize| match n % 3 {
        0 => Bier::new("7", datagram(V4, 9, 9 * n)).with(|header| header.bift_id = 5000),
        _ => Bier::new("1 3:64", datagram(V4, 9, 9 * n)).with(|header| header.entropy = n as u32 % 16),
    };
    let repeated = arriving(&Bier { sets: vec![0, 3, 0], ..Bier::new("2 3:64", datagram(V4, 9, 0)) });
    router.feed(0, &(0..96).flat_map(|n| [arriving(&packet(n)), repeated.clone()]).collect::<Vec<_>>());
    assert_eq!(router.drops(), [(RepeatedSet, 96)]);
    assert_eq!(router.sent(1), (0..96).map(|n| leaving(1, &packet(n), "")).collect::<Vec<_>>());

    let hops = [2, 3].map(|id| bier::Hop { id, dnc: false });
    let ecmp = bier::Adjacency::Ecmp { members: hops.into(), seed: 5 };
    for port in [2, 3] {
        let picked = |packet: &Bier| ecmp.resolve(packet.header.entropy).unwrap().id == port as u32;
        let packets = (0..96).filter(|n| n % 3 > 0).map(packet).filter(picked);
        let expected: Vec<_> = packets.map(|packet| leaving(port, &packet, "")).collect();
        assert!(!expected.is_empty() && router.sent(port) == expected);
    }
}
