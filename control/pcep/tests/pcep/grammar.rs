//! What the decoder makes of messages that are odd or wrong.

use pcep::*;

use crate::support::*;

const REQUIRED_END_POINTS: &str = "04320010 00000001 c0000201 c0000204";
/// PLSP-ID 1, up, with N, A, D and the BIER-TE identifiers.
const REPORTED: &str = "20100018 00001119 fff1000c 00000009 c0000201 00050000";
const UP: &str = "29100008 00000001";

fn change(bytes: &[u8]) -> Change {
    match only(read(bytes)) {
        Ok(Message::Report(change) | Message::Update(change) | Message::Initiate(change)) => change,
        other => panic!("{other:?}"),
    }
}

#[test]
fn what_is_missing_or_unknown_earns_its_error() {
    let (srp, request) = (About::Srp(7), About::Request(7));
    let (unnamed, named) = ("20100008 00000109", "20100010 00000109 00110001 61000000");
    let down = REPORTED.replace("1119", "1109");
    for (kind, objects, expected) in [
        (3, &[REQUIRED_END_POINTS][..], error(6, 1, About::Session)),
        (3, &[RP], error(6, 3, request)),
        (3, &[RP, END_POINTS], error(10, 1, request)),
        (3, &["0210000c 00001000 00000007", REQUIRED_END_POINTS], error(10, 1, request)),
        (3, &["0212000c 00001000 00000000", REQUIRED_END_POINTS], error(8, 0, About::Request(0))),
        (3, &[RP, REQUIRED_END_POINTS, "c8120004"], error(3, 1, request)),
        (3, &[RP, REQUIRED_END_POINTS, "06920004"], error(3, 2, request)),
        (3, &[RP, REQUIRED_END_POINTS, "0a120004"], error(4, 1, request)),
        (3, &["0b12000c 00000000 00000007", RP, REQUIRED_END_POINTS], error(4, 1, request)),
        (10, &[SRP], error(6, 8, srp)),
        (10, &[SRP, REPORTED, END_POINTS, UP], error(6, 9, srp)),
        (10, &[SRP, REPORTED, ERO], error(6, 3, srp)),
        (10, &[SRP, REPORTED, END_POINTS, ERO], error(6, 13, srp)),
        (10, &[SRP, &down, END_POINTS, UP, ERO], error(10, 22, srp)),
        (11, &[LSP, END_POINTS, ERO], error(6, 10, About::Session)),
        (11, &[SRP, LSP, END_POINTS], error(6, 9, srp)),
        (11, &[SRP, LSP, ERO], error(6, 3, srp)),
        (11, &[SRP, LSP, END_POINTS, ERO, "c8120004"], error(3, 1, srp)),
        (11, &[SRP, "20100004", END_POINTS, ERO], error(10, 11, srp)),
        (11, &[SRP, "2010000c 00001109 00110009", END_POINTS, ERO], error(10, 11, srp)),
        (11, &[SRP, LSP, "0430000c 00000005 c0000201", ERO], error(10, 11, srp)),
        (11, &[SRP, LSP, END_POINTS, "07100008 7b010000"], error(10, 11, srp)),
        (
            11,
            &[SRP, LSP, END_POINTS, "07100018 7b140100 0000 0000000000000001 000000000000"],
            error(10, 11, srp),
        ),
        (
            11,
            &[SRP, LSP, END_POINTS, ERO, "07100014 7b100101 0000 0000000000000001 0000"],
            error(10, 253, srp),
        ),
        (12, &[SRP, unnamed, END_POINTS, ERO], error(10, 8, srp)),
        (12, &[SRP, named, END_POINTS], error(6, 9, srp)),
        (12, &[SRP, named, ERO], error(6, 3, srp)),
    ] {
        assert_eq!(read(&raw(kind, objects)), [Err(Fault::Refused(expected))], "{objects:?}");
    }
}

#[test]
fn flows_that_are_no_single_channel_earn_their_error() {
    let (start, speaker) = ("00000001 00010000", "00180001 61000000");
    let filter = |flags_and_masks, group| format!("00340010 0101000c {flags_and_masks} c633640a {group}");
    let good = filter("00002020", "e8010101");
    for (body, value) in [
        (format!("{start} {good}"), 2),
        (format!("{start} {speaker}"), 2),
        (format!("{start} {speaker} {good} {good}"), 2),
        (format!("00000000 00010000 {speaker} {good}"), 2),
        (format!("00000001 00020000 {speaker} {good}"), 2),
        (format!("00000001 00030000 {speaker} {good}"), 2),
        (format!("{start} {speaker} {}", filter("00012020", "e8010101")), 2),
        (format!("{start} {speaker} {}", filter("00030000", "00000000")), 1),
        (format!("{start} {speaker} {}", filter("00002018", "e8010100")), 1),
        (format!("{start} {speaker} {}", filter("00002020", "e00000fb")), 1),
        (format!("{start} {speaker} 00340008 00030002 81110000"), 1),
        (format!("00000001 00010002 {speaker} {good}"), 5),
    ] {
        let expected = Err(Fault::Refused(error(30, value, About::Srp(7))));
        assert_eq!(read(&raw(11, &[SRP, LSP, END_POINTS, ERO, &object(43, &body)])), [expected], "{body}");
    }
}

#[test]
fn a_bad_open_ends_the_session() {
    for (body, kind, value) in [
        ("", 1, 1),
        ("401e7801", 1, 8),
        ("201e7801 00040002 00070000 00040002 00080000", 1, 1),
        ("201e7801 00220004 00000000", 10, 11),
        ("201e7801 00220008 00000001 01000000", 10, 11),
    ] {
        let expected = Err(Fault::Fatal(error(kind, value, About::Session)));
        assert_eq!(read(&raw(1, &[&object(1, body)])), [expected], "{body}");
    }
}

#[test]
fn unknown_optional_objects_and_tlvs_are_passed_over() {
    let lsp = "20100010 00001109 7fff0003 01020300";
    let plain = change(&raw(11, &[SRP, LSP, END_POINTS, ERO]));
    assert_eq!(
        change(&raw(11, &[SRP, lsp, "c8100008 00000000", END_POINTS, &ERO.replace("7b", "fb")])),
        plain
    );
}

#[test]
fn items_of_one_message_stand_or_fall_alone() {
    let outcomes = read(&raw(11, &[SRP, LSP, END_POINTS, ERO, SRP, LSP, SRP, LSP, END_POINTS, ERO]));
    assert_eq!(outcomes.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, false, true]);
    // The second report has no SRP.
    let outcomes = read(&raw(10, &[SRP, REPORTED, END_POINTS, UP, ERO, "20100008 00000000", "07100004"]));
    assert_eq!(outcomes[1], Ok(Message::Report(Change::end_of_sync())));
}

#[test]
fn the_routes_of_all_leaves_make_one_tree() {
    let sero = "1d100024 7b100100 0000 0000000000000003 0000 7b100100 0700 0000000000000001 0000";
    let update = change(&raw(11, &[SRP, LSP, END_POINTS, ERO, sero, END_POINTS, "07100004"]));
    assert_eq!(update.path.tree(), Some(&tree("0:1 0:2 7:1")));
}

#[test]
fn the_status_beside_the_rro_wins() {
    let (both, rro) = ("04300014 00000003 c0000201 c0000204 c0000206", &ERO.replacen("07", "08", 1));
    let report = change(&raw(10, &[SRP, REPORTED, both, "29100008 00000000", ERO, END_POINTS, UP, rro]));
    let groups: Vec<_> =
        report.path.leaves.into_iter().map(|group| (group.addresses, group.status)).collect();
    assert_eq!(groups, [(ips(&[F]), Some(Status::Down)), (ips(&[D]), Some(Status::Up))]);
    assert_eq!(change(&raw(10, &[SRP, REPORTED, END_POINTS, UP, rro])).path.route, None);
}

/// In FRR, a zero length looped the decoder, and the first cure refused empty objects.
#[test]
fn lengths_that_do_not_add_up_break_the_stream() {
    for length in ["0000", "0001", "0002", "0003", "0006", "000c"] {
        let stream =
            [raw(11, &[SRP, LSP, END_POINTS, &format!("0710{length} 00000000")]), hex("20020004")].concat();
        assert_eq!(read(&stream), [Err(Fault::Malformed)], "{length}");
    }
    for stream in ["20020000", "20020003", "40020004", "20070004", "20060004", "20050004"] {
        assert_eq!(read(&hex(stream)), [Err(Fault::Malformed)], "{stream}");
    }
    assert_eq!(change(&raw(11, &[SRP, LSP, END_POINTS, "07100004"])).path.route, Some(Route::Empty));
}

/// Pola once refused the padding after a name.
#[test]
fn names_of_any_length_may_be_followed_by_a_tlv() {
    for length in 1..=9usize {
        let name = "61".repeat(length) + &"00".repeat(length.next_multiple_of(4) - length);
        let lsp = object(32, &format!("00001109 0011{length:04x} {name} 00140004 00000004"));
        let lsp = change(&raw(11, &[SRP, &lsp, END_POINTS, ERO])).lsp;
        assert_eq!((lsp.name, lsp.error), (Some("a".repeat(length)), Some(4)));
    }
}

/// In OpenDaylight, BANDWIDTH of type 2 in a report looped until memory ran out.
#[test]
fn any_object_at_any_place_in_a_report_gets_an_answer() {
    for (class, kind) in (0..=45).flat_map(|class| [1, 2, 5].map(|kind| (class, kind))) {
        let stray = format!("{class:02x}{kind}0000c 00000000 00000000");
        for place in 0..=5 {
            let mut objects = vec![SRP, REPORTED, END_POINTS, UP, ERO];
            objects.insert(place, &stray);
            let outcomes = read(&raw(10, &objects));
            assert!(
                (1..=3).contains(&outcomes.len()) && !outcomes.contains(&Err(Fault::Malformed)),
                "{objects:?}"
            );
        }
    }
    let with_bandwidth = change(&raw(10, &[SRP, REPORTED, END_POINTS, UP, ERO, "05220008 47742400"]));
    assert_eq!(with_bandwidth.path.tree(), Some(&tree("0:1")));
}

/// In OpenDaylight, a report without RSVP-TE's identifiers threw.
#[test]
fn a_report_needs_only_the_identifiers_of_its_own_setup_type() {
    assert_eq!(change(&raw(10, &[SRP, REPORTED, END_POINTS, UP, ERO])).lsp.identifiers.unwrap().bfr_id, 5);
    let segment_routing = [&SRP.replace("fa", "01"), "20100008 00001009", "0710000c 24080009 03e8a000"];
    let route = change(&raw(10, &segment_routing)).path.route;
    assert_eq!(route, Some(Route::Foreign(hex("24080009 03e8a000").into())));
}
