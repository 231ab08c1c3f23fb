//! Items too long for one message.

use std::net::Ipv6Addr;

use pcep::*;

use crate::sessions::Script;
use crate::support::*;

/// 10,000 IPv6 leaves and 2,000 flows.
fn long_path() -> Path {
    let addresses = (0..10_000).map(|n| Ipv6Addr::from_bits(0x2001_0db8 << 96 | n).into()).collect();
    Path {
        leaves: vec![Leaves::new(LeafKind::Add, ip("2001:db8:1::1"), addresses)],
        flows: (1..=2000).map(|id| spec(id, &format!("* ff3e::{id}"))).collect(),
        ..path(LeafKind::Add, &[], "0:1 9:64")
    }
}

/// Each with the role that receives it, and its error if the last piece is lost.
fn long_messages() -> [(Message, Role, PcepError); 4] {
    let request = Request { id: 7, p2mp: true, path: Path { route: None, ..long_path() }, ..<_>::default() };
    [
        (Message::Request(request), Role::Pce, error(18, 1, About::Request(7))),
        (Message::Report(report(1, long_path())), Role::Pce, error(18, 2, About::Srp(0))),
        (Message::Update(Change::update(7, 1, long_path())), Role::Pcc, error(18, 3, About::Srp(7))),
        (Message::Initiate(Change::create(7, "tv", long_path())), Role::Pcc, error(18, 4, About::Srp(7))),
    ]
}

#[test]
fn all_pieces_but_the_last_have_the_f_flag_and_join_again() {
    let reply = Message::Reply(Reply { id: 7, p2mp: true, path: long_path(), ..<_>::default() });
    for message in long_messages().map(|(message, ..)| message).into_iter().chain([reply]) {
        let wire = bytes(&message);
        let is_followed =
            |frame: &&[u8]| if frame[1] <= 4 { frame[10] & 0x20 != 0 } else { frame[30] & 0x02 != 0 };
        assert_eq!(
            frames(&wire).iter().map(is_followed).collect::<Vec<_>>(),
            [true, true, true, true, false]
        );
        assert!(read(&wire) == [Ok(message)]);
    }
}

#[test]
fn pieces_of_different_items_may_be_interleaved() {
    let messages = [1, 2].map(|plsp_id| Message::Update(Change::update(plsp_id, plsp_id, long_path())));
    let [first, second] = messages.each_ref().map(bytes);
    let mixed: Vec<_> = frames(&first).into_iter().zip(frames(&second)).flat_map(<[_; 2]>::from).collect();
    assert!(read(&mixed.concat()) == messages.map(Ok));
}

#[test]
fn a_last_piece_that_is_late_never_passes_for_the_whole() {
    for (message, role, failure) in long_messages() {
        let (mut script, wire) = (Script::up(role), bytes(&message));
        let (first, last) = wire.split_at(wire.len() - frames(&wire)[4].len());
        assert_eq!((script.write(first), script.wait(29)), (vec![], vec![]));
        assert_eq!(script.wait(1), [Message::Error(failure.clone())]);
        assert_eq!((script.write(last), script.events.len()), (vec![Message::Error(failure)], 0));
        script.write(&wire);
        assert!(script.events == [Event::Message(message)]);
    }
}

#[test]
fn too_many_pieces_or_too_many_items_in_pieces_end_the_session() {
    let piece =
        |plsp_id: u32, filler: &str| raw(11, &[SRP, &object(32, &format!("{plsp_id:05x}309")), filler]);
    let large = piece(1, &object(200, &"00".repeat(65_000)));
    let one_item: Vec<_> = vec![large.clone(); (8 << 20) / (large.len() - 4) + 1];
    for pieces in [one_item, (1..=65).map(|plsp_id| piece(plsp_id, "")).collect()] {
        let mut script = Script::up(Role::Pcc);
        let (last, allowed) = pieces.split_last().unwrap();
        assert_eq!(script.write(&allowed.concat()), []);
        assert_eq!(script.write(last)[0], Message::Error(error(18, 3, About::Srp(7))));
        assert_eq!(script.ending(), Some(Ending::WeRefused(ErrorCode(18, 3))));
    }
}

#[test]
fn what_no_fragment_can_hold_is_not_written() {
    let mut out = bytes::BytesMut::from("before");
    let message = Message::Initiate(Change::create(1, &"n".repeat(65_500), path(LeafKind::Add, &[D], "0:1")));
    assert_eq!(
        (encode(&message, &CodePoints::default(), &mut out), &out[..]),
        (Err(Oversize), &b"before"[..])
    );
}
