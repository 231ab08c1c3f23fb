use std::net::Ipv4Addr;
use std::time::Duration;

use super::senders::MAX_SENDERS_A_PORT;
use super::*;

const LAN: LanKey = (0, None);
const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1));

fn source(n: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x0A00_0000 + n as u32).into()
}

fn flow(n: usize) -> Flow {
    Flow::new(Some(source(n)), GROUP).unwrap()
}

fn include(sources: impl IntoIterator<Item = usize>) -> Option<SourceFilter> {
    Some(SourceFilter::Include(sources.into_iter().map(source).collect()))
}

/// Each change, with whether it is there.
fn news(members: &mut Members) -> Vec<(Party, bool)> {
    members.take_changes().into_iter().map(|((_, party), activity)| (party, activity.is_some())).collect()
}

#[test]
fn only_what_a_filter_changes_is_news() {
    let (mut members, any) = (Members::default(), Flow::new(None, GROUP).unwrap());
    members.set_filter(LAN, GROUP, include([1, 2]));
    assert_eq!(news(&mut members).len(), 2);
    members.set_filter(LAN, GROUP, include([2, 3]));
    assert_eq!(news(&mut members), [(Party::Listener(flow(1)), false), (Party::Listener(flow(3)), true)]);
    members.set_filter(LAN, GROUP, Some(SourceFilter::Exclude([source(9)].into())));
    assert_eq!(Vec::from_iter(members.all().map(|((_, party), _)| party)), [Party::Listener(any)]);
}

#[test]
fn a_withheld_source_leaves_either_kind_of_filter() {
    let mut members = Members::default();
    members.withhold(LAN, flow(1), true);
    members.set_filter(LAN, GROUP, include([1, 2]));
    assert_eq!(members.delivered(LAN, GROUP), include([2]));
    members.set_filter(LAN, GROUP, Some(SourceFilter::Exclude([].into())));
    assert_eq!(members.delivered(LAN, GROUP), Some(SourceFilter::Exclude([source(1)].into())));
    members.withhold(LAN, flow(1), false);
    assert_eq!(members.delivered(LAN, GROUP), Some(SourceFilter::Exclude([].into())));
}

#[test]
fn past_the_limits_the_old_are_kept_and_a_listener_gets_in_once_there_is_room() {
    let (mut members, now, other) = (Members::default(), Instant::now(), (1, None));
    members.set_filter(LAN, GROUP, include(0..MAX_LISTENERS));
    (0..=MAX_SENDERS_A_PORT).for_each(|n| members.sight(LAN, flow(n), Activity::default(), now));
    members.take_changes();
    members.set_filter(other, GROUP, include([1]));
    members.sight(other, flow(1), Activity::default(), now);
    assert_eq!(news(&mut members), [(Party::Sender(flow(1)), true)]);
    assert_eq!((members.refused_listeners, members.refused_senders), (1, 1));

    members.set_filter(LAN, GROUP, include(1..MAX_LISTENERS));
    members.age(|_| None, now);
    assert_eq!(members.get((other, Party::Listener(flow(1)))), Some(Activity::default()));
}

#[test]
fn a_sender_lives_by_its_trees_count_then_idles_and_goes() {
    let (mut members, start) = (Members::default(), Instant::now());
    members.sight(LAN, flow(1), Activity::default(), start);
    let mut is_idle_at = |seconds, carried| {
        members.age(|_| Some(carried), start + Duration::from_secs(seconds));
        members.get((LAN, Party::Sender(flow(1)))).map(|activity| activity.is_idle)
    };
    let seen = [(2, 0), (3, 0), (4, 7), (6, 7), (7, 7), (213, 7), (214, 7)].map(|(at, n)| is_idle_at(at, n));
    assert_eq!(seen, [Some(false), Some(true), Some(false), Some(false), Some(true), Some(true), None]);
}

#[test]
fn what_a_peer_delivered_is_no_sender() {
    let (mut members, mac) = (Members::default(), Mac([2, 0, 0, 0, 0, 1]));
    members.sight(LAN, flow(1), Activity::new(mac, false, false), Instant::now());
    members.set_peers(LAN, &[mac]);
    assert_eq!(news(&mut members), [(Party::Sender(flow(1)), false), (Party::Peer(mac), true)]);
}
