//! What holds for any message, and for any bytes.

use std::net::IpAddr;
use std::time::Instant;

use bier::{Bit, Bsl, Flow};
use pcep::*;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::rig::Rig;
use crate::support::{bytes, bytes_with, read, read_with};

fn address() -> impl Strategy<Value = IpAddr> {
    any::<IpAddr>().prop_map(|address| address.to_canonical())
}

fn route() -> impl Strategy<Value = Route> {
    let tree = (0..2u8, select(&Bsl::ALL[..5]), vec(any::<(u8, u16)>(), 1..12)).prop_map(
        |(sub_domain, bsl, bits)| {
            let bits = bits
                .into_iter()
                .filter_map(|(si, position)| Bit::new(si, position % bsl.bits() + 1))
                .collect();
            Route::Tree(Tree { sub_domain, bsl, bits })
        },
    );
    prop_oneof![1 => Just(Route::Empty), 5 => tree]
}

fn flow_spec() -> impl Strategy<Value = FlowSpec> {
    let flow = any::<(bool, bool, u8)>().prop_map(|(ipv6, any_source, host)| {
        let (source, group): (IpAddr, IpAddr) = match ipv6 {
            true => {
                ([0x2001, 0xdb8, 0, 0, 0, 0, 0, host.into()].into(), [0xff3e, 0, 0, 0, 0, 0, 0, 1].into())
            }
            false => ([198, 51, 100, host].into(), [232, 1, 1, host].into()),
        };
        Flow::new((!any_source).then_some(source), group).unwrap()
    });
    (vec(any::<u8>(), 1..9), 1..u32::MAX, option::of(flow)).prop_map(|(speaker, id, flow)| FlowSpec {
        speaker: speaker.into(),
        id,
        flow,
    })
}

fn objective() -> impl Strategy<Value = Objective> {
    select(&[Objective::Spt, Objective::Mct, Objective::Mbs, Objective::Other(1)][..])
}

fn path() -> impl Strategy<Value = Path> {
    let kinds = [LeafKind::Add, LeafKind::Remove, LeafKind::Movable, LeafKind::Fixed];
    let leaves = (address(), vec(vec(address(), 0..4), 1..=4)).prop_map(move |(root, groups)| {
        kinds.into_iter().zip(groups).map(|(kind, addresses)| Leaves::new(kind, root, addresses)).collect()
    });
    let metric = (any::<(u8, bool, bool)>(), 0.0..1e9f32).prop_map(|((kind, bound, wanted), value)| Metric {
        kind,
        bound,
        wanted,
        value,
    });
    let attributes = (option::of(objective()), any::<bool>(), option::of(0.0..1e9f32), vec(metric, 0..3));
    (leaves, route(), attributes, vec(flow_spec(), 0..3)).prop_map(|(leaves, route, attributes, flows)| {
        let (objective, required, bandwidth, metrics) = attributes;
        let objective_required = required && objective.is_some();
        Path {
            leaves,
            route: Some(route),
            actual: None,
            objective,
            objective_required,
            bandwidth,
            metrics,
            flows,
        }
    })
}

fn open() -> impl Strategy<Value = Open> {
    let lists = (vec(objective(), 0..4), vec(0..5u8, 0..6), option::of(vec(b'a'..=b'z', 1..9)));
    (any::<([u8; 3], Option<u32>, [bool; 3])>(), lists).prop_map(|((numbers, stateful, flags), lists)| Open {
        keepalive: numbers[0],
        dead_timer: numbers[1],
        session_id: numbers[2],
        stateful: stateful.map(Stateful::from_bits_truncate),
        setup_types: lists.1.into_iter().map(SetupType::Other).chain([SetupType::BierTe]).collect(),
        bier_te_update: flags[0],
        objectives: lists.0,
        p2mp: flags[1],
        flowspec: flags[2],
        speaker: lists.2.map(|name| String::from_utf8(name).unwrap()),
    })
}

fn message() -> impl Strategy<Value = Message> {
    let about_a_path =
        (0..6, 1..u32::MAX, 1..4u32, path()).prop_map(|(kind, id, plsp_id, path)| match kind {
            0 => Message::Request(Request {
                id,
                p2mp: true,
                path: Path { route: None, ..path },
                ..<_>::default()
            }),
            1 => Message::Reply(Reply { id, p2mp: true, path, ..<_>::default() }),
            2 => Message::Report(crate::support::report(plsp_id, path)),
            3 => Message::Update(Change::update(id, plsp_id, path)),
            4 => Message::Initiate(Change::create(id, &"n".repeat(id as usize % 9 + 1), path)),
            _ => Message::Initiate(Change::remove(id, plsp_id)),
        });
    let error =
        (any::<(u8, u8, u32, bool)>(), option::of(open())).prop_map(|((kind, value, id, srp), open)| {
            let about = if srp { About::Srp(id) } else { About::Request(id) };
            Message::Error(PcepError {
                proposal: open.map(Box::new),
                ..PcepError::new(ErrorCode(kind, value), about)
            })
        });
    let notification = any::<((u8, u8), [u32; 2], Option<u32>)>().prop_map(|(code, requests, seconds)| {
        Message::Notification(Notification { code, requests: requests.into(), seconds })
    });
    prop_oneof![12 => about_a_path, 1 => open().prop_map(Message::Open), 1 => error, 1 => notification]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5440), failure_persistence: None, ..<_>::default() })]

    #[test]
    fn messages_come_back_as_they_were_sent(
        message in message(),
        layout in select(&[Layout::Padded, Layout::Words, Layout::Widened, Layout::Unpadded][..]),
    ) {
        let points = CodePoints { layout, ..<_>::default() };
        prop_assert_eq!(read_with(&bytes_with(&message, &points), points), [Ok(message)]);
    }

    /// FRR once resent from the start of its buffer after a short write.
    #[test]
    fn a_stream_may_be_cut_at_every_byte(messages in vec(message(), 1..4)) {
        let mut decoder = Decoder::new(CodePoints::default());
        let mut decoded = Vec::new();
        for byte in messages.iter().flat_map(bytes) {
            decoder.push(&[byte]);
            decoded.extend(decoder.next(Instant::now()).map(Result::unwrap));
        }
        prop_assert_eq!(decoded, messages);
    }

    #[test]
    fn what_is_read_from_damaged_bytes_can_be_sent_again(message in message(), damage in vec(any::<(Index, u8)>(), 1..4)) {
        let mut wire = bytes(&message);
        damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut wire) = byte);
        for message in read(&wire).into_iter().flatten() {
            prop_assert_eq!(read(&bytes(&message)).len(), 1);
        }
    }

    /// The rig checks after each message that the router and the PCC agree on every tree.
    #[test]
    fn no_series_of_messages_sets_the_pcc_and_the_router_apart(messages in vec((0..2usize, message(), 0..40u64), 1..12)) {
        let mut rig = Rig::up(2, Vec::new());
        for (pce, message, seconds) in messages {
            rig.send(pce, message);
            rig.wait(seconds);
        }
    }
}
