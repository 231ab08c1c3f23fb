//! Resolving, keeping and losing a neighbor.

use bier::Mac;
use bier_hosts::{Discard, Event, Neighbor, Resolution, Settings};

use crate::wire::{HOST_MAC, frame, ip, octets};
use crate::{Link, PORT_MAC, settings};

const OTHER_MAC: Mac = Mac([2, 0, 0, 0, 0, 0x0B]);

fn asking_for(neighbor: Neighbor) -> Settings {
    Settings { neighbors: [neighbor].into(), querier: None, ..settings() }
}

fn peer(mac: Mac) -> Link {
    let addresses = vec!["192.0.2.10/24".parse().unwrap(), "2001:db8::a/64".parse().unwrap()];
    let mut peer = Link::new(Settings { mac, addresses, ..Settings::default() });
    peer.sent.clear();
    peer
}

/// Lets `peer` answer the port's latest frame.
fn answer(link: &mut Link, peer: &mut Link) {
    peer.receive(&link.take_sent().pop().unwrap());
    link.receive(&peer.take_sent().pop().unwrap());
}

fn every_kind_of_neighbor() -> impl Iterator<Item = Neighbor> {
    let addresses = ["192.0.2.10", "2001:db8::a"].map(ip).into_iter();
    addresses.flat_map(|address| [None, Some(10)].map(|vlan| Neighbor { address, vlan }))
}

fn nd(from: &str, to: &str, [kind, flags]: [u8; 2], target: &str, options: &[u8]) -> Vec<u8> {
    frame(
        ip(from),
        ip(to),
        255,
        &[&[kind, 0, 0, 0, flags, 0, 0, 0][..], &octets(ip(target)), options].concat(),
    )
}

#[test]
fn a_neighbor_is_asked_until_it_answers_then_refreshed_then_lost() {
    for neighbor in every_kind_of_neighbor() {
        let (mut link, mut peer) = (Link::new(asking_for(neighbor)), peer(HOST_MAC));
        link.wait(300);
        let (_, probe) = link.sent.last().unwrap();
        assert_eq!(probe[12..16] == [0x81, 0, 0, 10], neighbor.vlan.is_some());
        answer(&mut link, &mut peer);
        assert_eq!(link.port.resolution(neighbor), Resolution::Reachable(HOST_MAC));

        link.wait(30);
        answer(&mut link, &mut peer);
        link.wait(35);
        assert_eq!(link.times_sent_to(HOST_MAC), [360, 361, 362]);
        assert_eq!((link.sent.len(), link.port.resolution(neighbor)), (6, Resolution::Probing(HOST_MAC)));
        link.wait(1);
        assert_eq!(link.news, [Event::Neighbor(neighbor, Some(HOST_MAC)), Event::Neighbor(neighbor, None)]);
    }
}

#[test]
fn a_replaced_neighbor_is_found_without_a_gap() {
    for neighbor in every_kind_of_neighbor() {
        let mut link = Link::new(asking_for(neighbor));
        answer(&mut link, &mut peer(HOST_MAC));
        link.wait(33);
        answer(&mut link, &mut peer(OTHER_MAC));
        assert_eq!(link.news, [HOST_MAC, OTHER_MAC].map(|mac| Event::Neighbor(neighbor, Some(mac))));
    }
}

#[test]
fn an_announcement_is_believed_on_its_own_vlan_alone() {
    for neighbor in every_kind_of_neighbor() {
        let (mut link, mut peer) = (Link::new(asking_for(neighbor)), peer(HOST_MAC));
        peer.port.link_came_up(peer.now);
        peer.collect();
        let heeded = peer.take_sent().iter().filter(|frame| link.offer(frame).is_ok()).count();
        assert_eq!(heeded, usize::from(neighbor.vlan.is_none()));
        assert_eq!(link.port.resolution(neighbor).mac(), neighbor.vlan.is_none().then_some(HOST_MAC));
    }
}

#[test]
fn an_advertisement_that_does_not_override_only_raises_a_doubt() {
    let neighbor = Neighbor { address: ip("2001:db8::a"), vlan: None };
    let mut link = Link::new(asking_for(neighbor));
    answer(&mut link, &mut peer(HOST_MAC));
    link.receive(&nd("fe80::b", "ff02::1", [136, 0], "2001:db8::a", &[2, 1, 2, 0, 0, 0, 0, 0x0B]));
    link.wait(1);
    assert_eq!(link.port.resolution(neighbor), Resolution::Probing(HOST_MAC));
}

#[test]
fn a_reload_keeps_the_neighbors_that_stay() {
    let neighbor = every_kind_of_neighbor().next().unwrap();
    let mut link = Link::new(asking_for(neighbor));
    answer(&mut link, &mut peer(HOST_MAC));
    link.reconfigure(Settings { neighbors: every_kind_of_neighbor().collect(), ..asking_for(neighbor) });
    assert_eq!((link.sent.len(), link.port.resolution(neighbor)), (3, Resolution::Reachable(HOST_MAC)));
    link.reconfigure(Settings { querier: None, ..settings() });
    assert_eq!((link.port.deadline(), link.port.resolution(neighbor)), (None, Resolution::Unresolved));
    assert_eq!(link.news.last(), Some(&Event::Neighbor(neighbor, None)));
}

#[test]
fn a_check_for_duplicates_is_answered_to_all_nodes() {
    let mut link = Link::quiet();
    link.receive(&nd("::", "ff02::1:ff00:1", [135, 0], "fe80::ff:fe00:1", &[]));
    let [reply] = &link.take_sent()[..] else { panic!("one reply") };
    assert_eq!(
        (&reply[38..54], reply[58], &reply[80..]),
        (&octets(ip("ff02::1"))[..], 0x20, &PORT_MAC.0[..])
    );
}

#[test]
fn invalid_discovery_is_named_and_not_answered() {
    let mac = [1, 1, 2, 0, 0, 0, 0, 0x0A];
    let solicit = |from, options: &[u8]| nd(from, "ff02::1:ff00:1", [135, 0], "2001:db8::1", options);
    let mut routed = solicit("2001:db8::a", &mac);
    routed[21] = 254;
    let mut link = Link::quiet();
    for (frame, reason) in [
        (routed, Discard::OffLink),
        (solicit("::", &mac), Discard::Malformed),
        (solicit("2001:db8::a", &[1, 0, 0, 0, 0, 0, 0, 0]), Discard::Malformed),
        (solicit("2001:db8::a", &[1, 1, 0x33, 0x33, 0, 0, 0, 1]), Discard::Source),
        (solicit("2001:db8::1", &mac), Discard::AddressConflict),
        (nd("fe80::a", "ff02::1", [136, 0x40], "2001:db8::a", &[]), Discard::Malformed),
        (nd("fe80::a", "ff02::1", [136, 0x20], "2001:db8::1", &[]), Discard::AddressConflict),
    ] {
        assert_eq!(link.offer(&frame), Err(reason));
    }
    assert!(link.sent.is_empty());
}
