//! Joins, leaves, source filters and timers.

use std::net::{IpAddr, Ipv4Addr};

use bier::{Mac, SourceFilter};
use bier_hosts::{Discard, MAX_GROUPS, MAX_SOURCES, MAX_SOURCES_PER_GROUP, Settings, Version};

use crate::wire::{frame, ip, octets, report};
use crate::{Link, settings};

const IS_IN: u8 = 1;
pub(crate) const IS_EX: u8 = 2;
pub(crate) const TO_IN: u8 = 3;
const TO_EX: u8 = 4;
const ALLOW: u8 = 5;
const BLOCK: u8 = 6;

const V1_REPORT: u8 = 0x12;
const V2_REPORT: u8 = 0x16;
const V2_LEAVE: u8 = 0x17;
/// Where the S flag is in a frame of IGMPv3.
const QUERY_FLAGS: usize = 46;

pub(crate) const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1));
pub(crate) const SOURCE: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1));

fn older(kind: u8, group: IpAddr) -> Vec<u8> {
    frame(ip("192.0.2.11"), group, 1, &[&[kind, 0, 0, 0][..], &octets(group)].concat())
}

fn numbered(first: &str, numbers: std::ops::Range<usize>) -> Vec<IpAddr> {
    let first = first.parse::<Ipv4Addr>().unwrap().to_bits();
    numbers.map(|number| Ipv4Addr::from_bits(first + number as u32).into()).collect()
}

/// `+13` includes sources 1 and 3, and `-2` excludes source 2.
fn sketch(link: &Link) -> String {
    let (sign, sources) = match link.groups.values().next() {
        Some(SourceFilter::Include(sources)) => ("+", sources),
        Some(SourceFilter::Exclude(sources)) => ("-", sources),
        None => return String::new(),
    };
    sources.iter().fold(sign.to_owned(), |text, &source| text + &octets(source).pop().unwrap().to_string())
}

/// Each row of RFC 3376 §6.4, from INCLUDE ({1,2}) and from EXCLUDE ({1,2},{4,5}), set up 100 s before a
/// record that lists {2,3,4}. Nobody answers the queries.
#[test]
fn every_row_of_the_rfc_holds_at_once_after_the_queries_and_after_the_old_timers() {
    let rows = [
        (false, IS_IN, ["+1234", "+1234", "+234"]),
        (false, IS_EX, ["-34", "-34", "-234"]),
        (false, ALLOW, ["+1234", "+1234", "+234"]),
        (false, BLOCK, ["+12", "+1", ""]),
        (false, TO_EX, ["-34", "-234", "-234"]),
        (false, TO_IN, ["+1234", "+234", "+234"]),
        (true, IS_IN, ["-5", "-5", "+234"]),
        (true, IS_EX, ["-4", "-4", "-24"]),
        (true, ALLOW, ["-5", "-5", "+234"]),
        (true, BLOCK, ["-45", "-2345", ""]),
        (true, TO_EX, ["-4", "-234", "-234"]),
        (true, TO_IN, ["-5", "+234", "+234"]),
    ];
    for (group, prefix) in [(GROUP, "198.51.100."), (ip("ff1e::1"), "2001:db8::")] {
        let record = |kind, digits: &str| {
            report(
                kind,
                group,
                &digits.chars().map(|digit| ip(&format!("{prefix}{digit}"))).collect::<Vec<_>>(),
            )
        };
        for (excluding, kind, expected) in rows {
            let mut link = Link::quiet();
            if excluding {
                link.receive(&record(IS_EX, "45"));
            }
            link.receive(&record(ALLOW, "12"));
            link.wait(100);
            link.receive(&record(kind, "234"));
            let seen = [0, 2, 158].map(|seconds| {
                link.wait(seconds);
                sketch(&link)
            });
            assert_eq!(seen, expected, "{group}, excluding: {excluding}, record type {kind}");
            link.wait(100);
            assert_eq!(sketch(&link), "");
        }
    }
}

#[test]
fn a_group_lasts_260_seconds_from_its_last_report_whatever_the_version() {
    let mut link = Link::quiet();
    link.receive(&older(V2_REPORT, GROUP));
    for _ in 0..5 {
        link.wait(259);
        assert!(link.forwards(SOURCE, GROUP));
        link.receive(&report(IS_EX, GROUP, &[]));
    }
    assert_eq!(link.port.memberships(link.now).next().unwrap().version, Version::V3);
    link.wait(260);
    assert!(link.groups.is_empty());
}

#[test]
fn one_leave_does_not_cut_off_another_listener() {
    for (join, leave) in [
        (report(IS_EX, GROUP, &[]), report(TO_IN, GROUP, &[])),
        (older(V2_REPORT, GROUP), report(TO_IN, GROUP, &[])),
        (report(IS_EX, GROUP, &[]), older(V2_LEAVE, GROUP)),
        (report(IS_IN, GROUP, &[SOURCE]), report(BLOCK, GROUP, &[SOURCE])),
    ] {
        let mut link = Link::quiet();
        link.receive(&join);
        link.receive(&leave);
        link.receive(&join);
        link.wait(10);
        assert!(link.forwards(SOURCE, GROUP));

        link.receive(&leave);
        link.receive(&leave);
        link.wait(1);
        assert!(link.forwards(SOURCE, GROUP));
        link.wait(1);
        assert!(link.groups.is_empty());
        assert_eq!(link.times_sent_to(Mac::of_group(GROUP)), [0, 1, 10, 11]);
        let suppressed: Vec<_> = link.take_sent().iter().map(|query| query[QUERY_FLAGS] & 8 != 0).collect();
        assert_eq!(suppressed, [false, true, false, false]);
    }
}

#[test]
fn older_hosts_are_not_starved_by_what_they_cannot_answer() {
    let mut link = Link::quiet();
    link.receive(&older(V2_REPORT, GROUP));
    link.receive(&report(BLOCK, GROUP, &[SOURCE]));
    link.receive(&report(TO_EX, GROUP, &[SOURCE]));
    link.wait(10);
    assert!(link.forwards(SOURCE, GROUP));

    link.receive(&older(V1_REPORT, GROUP));
    link.receive(&older(V2_LEAVE, GROUP));
    link.receive(&report(TO_IN, GROUP, &[]));
    link.wait(10);
    assert!(link.forwards(SOURCE, GROUP) && link.sent.is_empty());
}

#[test]
fn reports_that_cannot_be_served_are_named() {
    let mld = |from, hop_limit| {
        frame(
            ip(from),
            ip("ff1e::1"),
            hop_limit,
            &[&[131, 0, 0, 0, 0, 0, 0, 0][..], &octets(ip("ff1e::1"))].concat(),
        )
    };
    let mut link = Link::quiet();
    for (frame, outcome) in [
        (mld("2001:db8::a", 1), Err(Discard::Source)),
        (mld("::", 1), Err(Discard::Source)),
        (mld("fe80::a", 2), Err(Discard::OffLink)),
        (older(V2_REPORT, ip("232.1.1.1")), Err(Discard::AnySourceJoin)),
        (report(TO_EX, ip("ff3e::8000:1"), &[]), Err(Discard::AnySourceJoin)),
        (report(TO_EX, SOURCE, &[]), Err(Discard::Malformed)),
        (older(0x13, GROUP), Err(Discard::NotForUs)),
        (report(TO_EX, ip("224.0.0.251"), &[]), Ok(())),
        (report(TO_EX, ip("ff02::1:ff00:a"), &[]), Ok(())),
        (report(7, GROUP, &[SOURCE]), Ok(())),
    ] {
        assert_eq!(link.offer(&frame), outcome);
        assert!(link.groups.is_empty());
    }
}

#[test]
fn groups_past_the_limit_are_refused_and_those_within_it_are_renewed() {
    let mut link = Link::quiet();
    for group in numbered("239.2.0.0", 0..MAX_GROUPS) {
        link.receive(&report(IS_EX, group, &[]));
    }
    link.wait(200);
    assert_eq!(link.offer(&report(IS_EX, GROUP, &[])), Err(Discard::TooManyGroups));
    link.receive(&report(IS_EX, ip("239.2.0.0"), &[]));
    link.wait(200);
    link.receive(&report(IS_EX, GROUP, &[]));
    assert_eq!(link.groups.len(), 2);
}

#[test]
fn sources_past_the_limits_are_refused_and_those_within_them_are_renewed() {
    let sources = numbered("10.0.0.0", 0..MAX_SOURCES_PER_GROUP + 1);
    let mut link = Link::quiet();
    for group in numbered("239.2.0.0", 0..MAX_SOURCES / MAX_SOURCES_PER_GROUP) {
        link.receive(&report(IS_IN, group, &sources[1..]));
    }
    assert_eq!(link.offer(&report(IS_IN, GROUP, &[SOURCE])), Err(Discard::TooManySources));
    link.wait(200);
    let kept = ip("239.2.0.0");
    assert_eq!(link.offer(&report(IS_IN, kept, &sources)), Err(Discard::TooManySources));
    link.wait(200);
    assert_eq!(link.offer(&report(IS_IN, kept, &sources)), Err(Discard::TooManySources));
    assert_eq!(link.groups, [(kept, SourceFilter::Include(sources[1..].into()))].into());

    link.sent.clear();
    link.receive(&report(TO_IN, kept, &[]));
    assert_eq!(link.take_sent().iter().map(Vec::len).collect::<Vec<_>>(), [14 + 24 + 12 + 64 * 4; 16]);
}

#[test]
fn groups_outlive_a_reload_unless_it_ends_snooping() {
    let mut link = Link::quiet();
    link.receive(&report(IS_EX, GROUP, &[]));
    link.reconfigure(settings());
    assert!(link.sent.is_empty());
    link.reconfigure(Settings { addresses: Vec::new(), ..settings() });
    assert!(link.forwards(SOURCE, GROUP));
    link.reconfigure(Settings { querier: None, ..settings() });
    assert!(link.groups.is_empty() && link.port.deadline().is_none());
    assert_eq!(link.offer(&report(IS_EX, GROUP, &[])), Err(Discard::NotForUs));
}
