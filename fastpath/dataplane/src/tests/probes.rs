use std::sync::Arc;

use super::frames::*;
use super::router::*;
use crate::DropReason::*;
use crate::rig::Options;
use crate::*;

#[test]
fn a_trace_tells_what_became_of_the_next_frames_of_its_port() {
    let probe = Arc::new(Probe::new(Some(0), 2));
    let tables = tables(spec_with(|spec| spec.ports[2].mtu = 100), &[]);
    let mut router = Router::with(Tables { traces: vec![probe.clone()], ..tables }, Options::default());
    let packet = Bier::new("1 2 4 3:9", datagram(V4, 9, 500));
    router.feed(1, &[arriving(&packet)]);
    router.feed(
        0,
        &[arriving(&packet), arriving(&packet.clone().with(|header| header.version = 1)), arriving(&packet)],
    );

    let trace = probe.pop().unwrap();
    assert_eq!((&trace.frame, trace.dropped), (&arriving(&packet), None));
    assert_eq!((trace.headers[0].header, &trace.headers[0].bits), (packet.header, &packet.bits));
    let copies: Vec<_> =
        trace.copies.iter().map(|copy| (copy.bit.position(), copy.port, copy.dropped)).collect();
    assert_eq!(copies, [(1, 1, None), (2, 2, Some(TooBig)), (4, LAN, None)]);
    assert_eq!(probe.pop().unwrap().dropped, Some(BadVersion));
    assert!(probe.pop().is_none());
    assert_eq!(router.sent(1), vec![leaving(1, &packet, "3:9"); 2]);
}

#[test]
fn a_trace_whose_reader_is_behind_counts_what_passes_unseen() {
    let probe = Arc::new(Probe::new(None, u64::MAX));
    let mut router =
        Router::with(Tables { traces: vec![probe.clone()], ..tables(spec(), &[]) }, Options::default());
    router.feed(0, &vec![[0; 60]; 5000]);
    assert!(!probe.takes(0, 0));
    assert_eq!((std::iter::from_fn(|| probe.pop()).count(), probe.lost()), (4096, 904));
    assert!(probe.takes(0, 0));
}

#[test]
fn a_capture_has_both_directions_and_counts_what_it_had_no_room_for() {
    let probe = Arc::new(Probe::new(None, u64::MAX));
    let mut router =
        Router::with(Tables { captures: vec![probe.clone()], ..tables(spec(), &[]) }, Options::default());
    let packet = Bier::new("1 2", datagram(V4, 9, 500));
    router.pass(0, &arriving(&packet));
    let seen: Vec<_> =
        std::iter::from_fn(|| probe.pop()).map(|seen| (seen.port, seen.direction, seen.frame)).collect();
    let sent = |port| (port, Direction::Sent, leaving(port, &packet, ""));
    assert_eq!(seen, [(0, Direction::Received, arriving(&packet)), sent(1), sent(2)]);

    router.feed(0, &vec![[0; 60]; 5000]);
    assert_eq!((std::iter::from_fn(|| probe.pop()).count(), probe.lost()), (4096, 904));
}
