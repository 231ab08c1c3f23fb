use std::time::Duration;

use dpdk::Burst;

use super::frames::*;
use super::router::*;
use crate::rig::Options;
use crate::*;

#[test]
fn spreading_shares_the_load_and_keeps_each_entropy_in_order() {
    let spec = spec_with(|spec| spec.ports.iter_mut().for_each(|port| port.spread = true));
    let tally = spec.tables[0].adjacencies[0].hops[0].tally.clone();
    let mut router =
        Router::with(tables(spec, &[("*", V4.1, "3")]), Options { workers: 2, ..Options::default() });
    let packet =
        |n: u32| Bier::new("1 2", datagram(V4, 9, n as usize)).with(|header| header.entropy = n % 40);
    let by_entropy = |mut frames: Vec<Vec<u8>>| {
        frames.sort_by_key(|frame| header_of(frame).entropy);
        frames
    };
    router.feed(0, &(0..400).map(|n| arriving(&packet(n))).collect::<Vec<_>>());
    for port in [1, 2] {
        let expected = (0..400).map(|n| leaving(port, &packet(n), "")).collect();
        assert_eq!(by_entropy(router.sent(port)), by_entropy(expected));
    }
    assert_eq!(tally.read().packets, 400);
    let handled = |router: &Router| router.dataplane.worker_counts()[1].handled;
    let of_transit = handled(&router);
    assert!((150..250).contains(&of_transit));

    let from = |host: u32| on_lan(HOST, &datagram((&format!("10.0.0.{host}"), V4.1), 9, 0));
    router.feed(LAN, &(1..=200).map(from).collect::<Vec<_>>());
    assert_eq!(router.sent(3).len(), 200);
    assert!((70..130).contains(&(handled(&router) - of_transit)));
}

#[test]
fn swaps_under_load_lose_nothing_and_no_packet_sees_half_of_each_table() {
    const PACKETS: usize = 20_000;
    // The versions differ in the tree, in both adjacencies, and in the ids that go with them.
    let version = |ids: u32, tree| {
        let hop = |port: usize| {
            adjacency(
                &(port as u32 + ids).to_string(),
                port,
                Action::Forward(NextHop { first_id: ids, ..next(port) }),
            )
        };
        let spec = spec_with(|spec| {
            (spec.tables[0].first_id, spec.tables[0].adjacencies) = (ids, vec![hop(1), hop(2)])
        });
        tables(spec, &[("*", V4.1, tree)])
    };
    let versions = [version(20, "21 22"), version(30, "31 32")];
    let mut router = Router::with(versions[0].clone(), Options { threads: true, ..Options::default() });
    let frame = on_lan(HOST, &datagram(V4, 9, 300));
    let mut ids = [Vec::new(), Vec::new()];
    let (mut fed, mut burst) = (0, Burst::default());
    for swap in 0.. {
        while fed < PACKETS.min(ids[0].len().min(ids[1].len()) + 500) && !burst.is_full() {
            fed += usize::from(
                burst.push(router.outside.alloc().unwrap().with_bytes(&frame).unwrap().into()).is_ok(),
            );
        }
        router.cables[LAN].to_router.send(&mut burst);
        router.dataplane.publish(versions[swap % 2].clone());
        for (port, ids) in (1..).zip(&mut ids) {
            ids.extend(router.sent(port).iter().map(|frame| header_of(frame).bift_id));
        }
        assert_eq!(router.drops(), []);
        if ids.iter().all(|ids| ids.len() == PACKETS) {
            break;
        }
    }
    assert_eq!(ids[0], ids[1]);
    assert!(ids[0].contains(&20) && ids[0].contains(&30));
}

#[test]
fn a_worker_that_does_not_come_round_is_reported_after_ten_seconds() {
    let mut router = Router::new(spec());
    let outcomes: Vec<_> = (0..10).map(|_| router.dataplane.tend(Duration::from_secs(1))).collect();
    assert!(matches!(outcomes[8..], [Ok(()), Err(WorkerFault::Hung { .. })]));
}
