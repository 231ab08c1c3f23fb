//! Two routers on one link.

use std::time::Duration;

use bier::Mac;
use bier_hosts::{Event, Protocol, QuerierSettings, Settings};

use crate::membership::{GROUP, IS_EX, SOURCE, TO_IN};
use crate::wire::{frame, ip, report};
use crate::{Link, settings};

fn igmp_queries(link: &Link) -> Vec<u64> {
    link.times_sent_to(Mac::of_group(ip("224.0.0.1")))
}

/// A router with higher addresses than the usual port's.
fn junior() -> Link {
    Link::new(Settings {
        mac: Mac([2, 0, 0, 0, 0, 2]),
        addresses: vec!["192.0.2.2/24".parse().unwrap()],
        ..settings()
    })
}

fn relay(from: &mut Link, to: &mut Link) {
    for frame in from.take_sent() {
        let _announcements_are_not_for_it = to.offer(&frame);
    }
}

#[test]
fn a_querier_asks_twice_at_the_start_and_again_when_its_link_comes_up() {
    let mut link = Link::new(settings());
    link.wait(300);
    link.port.link_came_up(link.now);
    link.collect();
    link.wait(40);
    assert_eq!(igmp_queries(&link), [0, 31, 156, 281, 300, 331]);
}

#[test]
fn the_lower_address_queries_and_the_other_takes_over_when_it_vanishes() {
    let (mut senior, mut junior) = (Link::new(settings()), junior());
    relay(&mut junior, &mut senior);
    relay(&mut senior, &mut junior);
    assert_eq!(senior.news, []);
    junior.wait(400);
    assert_eq!(igmp_queries(&junior), [255, 380]);
    let expected = [
        Event::Querier(Protocol::Igmp, Some(ip("192.0.2.1"))),
        Event::Querier(Protocol::Mld, Some(ip("fe80::ff:fe00:1"))),
        Event::Querier(Protocol::Igmp, None),
        Event::Querier(Protocol::Mld, None),
    ];
    assert_eq!(junior.news, expected);
}

#[test]
fn a_port_with_no_address_yields_to_any_router_and_unseats_none() {
    let (mut bare, mut router) = (Link::new(Settings { addresses: Vec::new(), ..settings() }), junior());
    relay(&mut bare, &mut router);
    relay(&mut router, &mut bare);
    assert_eq!(router.port.queriers().next().unwrap().other_querier, None);
    assert_eq!(bare.port.queriers().next().unwrap().other_querier, Some(ip("192.0.2.2")));
}

#[test]
fn a_non_querier_prunes_by_the_queriers_queries_alone() {
    let (mut senior, mut junior) = (Link::new(settings()), junior());
    relay(&mut senior, &mut junior);
    junior.sent.clear();
    for link in [&mut senior, &mut junior] {
        link.receive(&report(IS_EX, GROUP, &[]));
        link.receive(&report(TO_IN, GROUP, &[]));
    }
    junior.wait(10);
    assert!(junior.forwards(SOURCE, GROUP) && junior.sent.is_empty());

    relay(&mut senior, &mut junior);
    // An answer makes the querier's next query one that lowers no timer.
    for link in [&mut senior, &mut junior] {
        link.receive(&report(IS_EX, GROUP, &[]));
    }
    senior.wait(1);
    relay(&mut senior, &mut junior);
    junior.wait(10);
    assert!(junior.forwards(SOURCE, GROUP));

    senior.receive(&report(TO_IN, GROUP, &[]));
    relay(&mut senior, &mut junior);
    junior.wait(2);
    assert!(junior.groups.is_empty());
}

#[test]
fn a_non_querier_keeps_the_queriers_pace() {
    let slow =
        QuerierSettings { interval: Duration::from_secs(512), robustness: 3, ..QuerierSettings::default() };
    let mut junior = junior();
    relay(&mut Link::new(Settings { querier: Some(slow), ..settings() }), &mut junior);
    junior.receive(&report(IS_EX, GROUP, &[]));
    junior.wait(3 * 512 + 9);
    assert!(junior.forwards(SOURCE, GROUP));
    junior.wait(1);
    assert!(junior.groups.is_empty());
    assert_eq!(igmp_queries(&junior), [0, 3 * 512 + 5]);
}

#[test]
fn an_older_querier_is_told_of_once() {
    let mut link = Link::quiet();
    for _ in 0..5 {
        link.receive(&frame(ip("192.0.2.9"), ip("224.0.0.1"), 1, &[0x11, 100, 0, 0, 0, 0, 0, 0]));
        link.wait(125);
    }
    assert_eq!(link.news, [Event::OlderQuerier(Protocol::Igmp, ip("192.0.2.9"))]);
}
