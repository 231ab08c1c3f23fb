//! Bytes written out from the figures of the draft and the RFCs.

use bier::Bsl;
use pcep::*;

use crate::support::*;

#[track_caller]
fn is(message: Message, expected: &[u8]) {
    assert_eq!(bytes(&message), expected);
    assert_eq!(read(expected), [Ok(message)]);
}

fn update(route: Tree) -> Message {
    let path = Path { route: Some(Route::Tree(route)), ..path(LeafKind::Movable, &[D], "") };
    Message::Update(Change::update(7, 1, path))
}

/// FRR once listed a setup type without its sub-TLV, and sent OF-List in host byte order.
#[test]
fn open() {
    let expected = hex("2001004c 01100048 201e7801
        00100004 000001c5
        00220010 00000001 fa000000 fff00004 00000001
        00040006 0007 0008 8000 0000
        00180001 41000000
        00060002 00000000
        00330002 00000000");
    is(Message::Open(Open { session_id: 1, speaker: Some("A".into()), ..Open::pce(30) }), &expected);
}

#[test]
fn open_for_segment_routing_too_and_without_updates() {
    let setup_types = vec![SetupType::BierTe, SetupType::SEGMENT_ROUTING];
    let tlv = "00220018 00000002 fa010000 001a0004 00000100 fff00004 00000000";
    is(
        Message::Open(Open { setup_types, ..Open::default() }),
        &raw(1, &[&object(1, &format!("20000000 {tlv}"))]),
    );
}

#[test]
fn the_shortest_messages() {
    is(Message::Keepalive, &hex("20020004"));
    is(Message::StartTls, &hex("200d0004"));
    is(Message::Close(CloseReason::DEAD_TIMER), &hex("2007000c 0f100008 00000002"));
    is(Message::Report(Change::end_of_sync()), &hex("200a0010 20100008 00000000 07100004"));
    let overload = Notification { code: Notification::OVERLOADED, requests: vec![3], seconds: Some(9) };
    is(
        Message::Notification(overload),
        &raw(5, &["0210000c 00000000 00000003", "0c100010 00000201 00020004 00000009"]),
    );
}

#[test]
fn request_for_minimum_bit_sets() {
    let leaves = vec![Leaves::new(LeafKind::Add, ip(ROOT), ips(&[D, F]))];
    let metrics = vec![Metric { kind: Metric::HOPS, bound: true, wanted: false, value: 4.0 }];
    let path = Path {
        leaves,
        objective: Some(Objective::Mbs),
        objective_required: true,
        metrics,
        ..Path::default()
    };
    let objects = [
        RP,
        "04320014 00000001 c0000201 c0000204 c0000206",
        "15120008 80000000",
        "0610000c 00000103 40800000",
    ];
    is(Message::Request(Request { id: 7, p2mp: true, path, ..Request::default() }), &raw(3, &objects));
}

#[test]
fn reply_without_a_path() {
    let reply =
        Request { id: 7, p2mp: true, ..Request::default() }.reply(Err(NoPath { unreachable: ips(&[F]) }));
    is(Message::Reply(reply), &raw(4, &[RP, "03100010 00000000 00010004 00000080", "1c100008 c0000206"]));
}

#[test]
fn instantiation_with_flows() {
    let flows = vec![spec(1, "198.51.100.10 232.1.1.1"), spec(2, "* ff3e::1"), spec(3, "")];
    let path = Path { flows, ..path(LeafKind::Add, &[D], "0:1 0:2 6:4 6:7") };
    let objects = [
        SRP,
        "20100010 00000109 00110002 74760000",
        "04300010 00000001 c0000201 c0000204",
        "07100024 7b100100 0000 0000000000000003 0000 7b100100 0600 0000000000000048 0000",
        "2b100028 00000001 00010000 00180003 70636500 00340010 0101000c 00002020 c633640a e8010101",
        "2b100040 00000002 00020000 00180003 70636500 00340028 01020024 00020080
            00000000000000000000000000000000 ff3e0000000000000000000000000001",
        "2b100014 00000003 00010001 00180003 70636500",
    ];
    is(Message::Initiate(Change::create(7, "tv", path)), &raw(12, &objects));
}

#[test]
fn report_with_identifiers_of_either_family() {
    let srp = "21100014 00000000 00000000 001c0004 000000fa";
    let rro = "08100014 7b100100 0000 0000000000000001 0000";
    let with = |identifiers: &str| {
        raw(
            10,
            &[
                srp,
                &object(32, &format!("00001119 {identifiers}")),
                END_POINTS,
                "29100008 00000001",
                ERO,
                rro,
            ],
        )
    };
    let mut change = report(1, path(LeafKind::Movable, &[D], "0:1"));
    is(Message::Report(change.clone()), &with("fff1000c 00000009 c0000201 0005 00 00"));
    assert_eq!(read(&with("fff1000b 00000009 c0000201 0005 00 00")), [Ok(Message::Report(change.clone()))]);

    change.lsp.identifiers =
        Some(Identifiers { tunnel_id: 9, prefix: ip("2001:db8::1"), bfr_id: 5, sub_domain: 3 });
    is(Message::Report(change), &with("fff10018 00000009 20010db8000000000000000000000001 0005 03 00"));
}

#[test]
fn subobjects_of_every_length() {
    for (bsl, header) in [(64, "7b1001"), (128, "7b1802"), (256, "7b2803"), (512, "7b4804"), (1024, "7b8805")]
    {
        let ero = object(7, &format!("{header} 09 02 00 80{}01 0000", "00".repeat(bsl as usize / 8 - 2)));
        let route = Tree { sub_domain: 9, bsl: Bsl::try_from(bsl).unwrap(), ..tree(&format!("2:1 2:{bsl}")) };
        is(update(route), &raw(11, &[SRP, LSP, END_POINTS, &ero]));
    }
    let too_long = update(Tree { bsl: Bsl::B2048, ..tree("0:1") });
    assert_eq!(encode(&too_long, &CodePoints::default(), &mut <_>::default()), Err(Oversize));
}

#[test]
fn subobjects_in_every_layout() {
    let message = update(Tree { sub_domain: 9, ..tree("2:1") });
    for (layout, subobject, read_by_default) in [
        (Layout::Padded, "7b10 010902 00 0000000000000001 0000", true),
        (Layout::Words, "7b10 0000 010902 00 0000000000000001", true),
        (Layout::Widened, "7b10 010902 000000 0000000000000001", false),
        (Layout::Unpadded, "7b0e 010902 00 0000000000000001 0000", true),
    ] {
        let (points, expected) = (
            CodePoints { layout, ..<_>::default() },
            raw(11, &[SRP, LSP, END_POINTS, &object(7, subobject)]),
        );
        assert_eq!(bytes_with(&message, &points), expected, "{layout:?}");
        assert_eq!(read_with(&expected, points), [Ok(message.clone())], "{layout:?}");
        assert_eq!(read(&expected) == [Ok(message.clone())], read_by_default, "{layout:?}");
    }
}

/// Each of the draft's seven errors: what earns it, the bytes of the PCErr, and its setting.
#[test]
fn the_errors_of_the_draft() {
    let with_ero = |subobjects| raw(11, &[SRP, LSP, END_POINTS, &object(7, subobjects)]);
    let open_without_capability = raw(1, &[&object(1, "201e7801 00220005 00000001 fa000000")]);
    let mixed = with_ero("7b100100 0000 0000000000000001 0000 0108c000 02042000");
    for (input, code, setting, closes) in [
        (raw(10, &[SRP, LSP, END_POINTS, "29100008 00000000", ERO]), "06f3", "identifiers-missing", true),
        (open_without_capability, "0af8", "capability-missing", true),
        (with_ero("7b02 0000"), "0af9", "bsl-absent", false),
        (with_ero("7b080100 00000000"), "0afa", "bitstring-absent", false),
        (with_ero("7b040100"), "0afb", "si-absent", false),
        (with_ero("7b100600 0000 0000000000000001 0000"), "0afc", "invalid-bsl", false),
        (with_ero("7b100000 0000 0000000000000001 0000"), "0afc", "invalid-bsl", false),
        (mixed, "0afd", "mixed-subobjects", false),
        (with_ero("0108c000 02042000"), "0afd", "mixed-subobjects", false),
    ] {
        let moved: CodePoints = toml::from_str(&format!("{setting} = [252, 1]")).unwrap();
        for (points, code) in [(CodePoints::default(), code), (moved, "fc01")] {
            let error = match (only(read_with(&input, points)), closes) {
                (Err(Fault::Fatal(error)), true) | (Err(Fault::Refused(error)), false) => error,
                other => panic!("{setting}: {other:?}"),
            };
            let srp = if input[1] == 1 { "" } else { "2110000c 00000000 00000007" };
            is(Message::Error(error), &raw(6, &[srp, &format!("0d100008 0000{code}")]));
        }
    }
}

#[test]
fn the_other_code_points_can_be_moved() {
    let points: CodePoints = toml::from_str(
        "path-setup-type = 5\ncapability-sub-tlv = 0x1111\nidentifiers-tlv = 0x2222\nmbs-objective = 0x3333
         ero-subobject = 0x44\nrro-subobject = 0xd5",
    )
    .unwrap();
    let path = Path { objective: Some(Objective::Mbs), ..path(LeafKind::Movable, &[D], "0:1") };
    let messages = [Message::Open(Open::pcc(30)), Message::Report(report(1, path))];
    let wire = messages.each_ref().map(|message| bytes_with(message, &points)).concat();
    for part in [
        "05000000 11110004",
        "001c0004 00000005",
        "2222000c",
        "07100014 4410",
        "08100014 d510",
        "15100008 3333",
    ] {
        assert!(wire.windows(hex(part).len()).any(|window| window == hex(part)), "{part}");
    }
    assert_eq!(read_with(&wire, points), messages.map(Ok));
}
