//! Connecting, reconnecting and closing.

use std::time::Duration;

use pcep::*;
use pcep_net::{Event, Security, Target};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::Instant;

use crate::support::*;

fn is_error(message: Option<Message>, kind: u8, value: u8) -> bool {
    matches!(message, Some(Message::Error(error)) if error.code == ErrorCode(kind, value))
}

#[tokio::test]
async fn both_roles_talk_and_say_goodbye() {
    for listen in ["127.0.0.1:0", "[::1]:0"] {
        let (mut pce, address) = pce_at(listen, Security::default());
        let mut pcc = pcc(target(address, Security::default()));
        let (to_pce, to_pcc) = (up(&mut pcc).await, up(&mut pce).await);
        assert!(to_pcc.capabilities().can_initiate_trees());

        let (marker, order) =
            (Message::Report(Change::end_of_sync()), Message::Initiate(Change::remove(1, 0)));
        to_pce.send(&marker);
        to_pcc.send(&order);
        assert_eq!((message(&mut pce).await, message(&mut pcc).await), (marker, order));

        pcc.shut_down().await;
        assert_eq!(down(&mut pce).await, "the peer closed the session: no reason given");
    }
}

#[tokio::test]
async fn dialling_anew_disturbs_only_what_changed() {
    let (mut pce, address) = pce(Security::default());
    let first = target(address, Security::default());
    let mut pcc = pcc(first.clone());
    let (link, _) = (up(&mut pcc).await, up(&mut pce).await);

    pcc.dial([first.clone()]);
    link.send(&Message::Report(Change::end_of_sync()));
    message(&mut pce).await;

    pcc.dial([Target { source: Some("127.0.0.2:0".parse().unwrap()), ..first }]);
    down(&mut pce).await;
    assert_eq!(up(&mut pce).await.peer().ip().to_string(), "127.0.0.2");

    pcc.dial([]);
    assert!(down(&mut pce).await.starts_with("the peer closed the session"));
}

/// On tokio's paused clock. An IPv4 socket cannot be bound to an IPv6 source, so each attempt fails at once.
#[tokio::test(start_paused = true)]
async fn retries_start_after_a_second_and_double_up_to_sixteen() {
    let source = Some("[::1]:0".parse().unwrap());
    let mut pcc = pcc(Target { source, ..target("127.0.0.1:0".parse().unwrap(), Security::default()) });
    let start = Instant::now();
    for seconds in [0, 1, 3, 7, 15, 31, 47, 63] {
        down(&mut pcc).await;
        assert_eq!(start.elapsed(), Duration::from_secs(seconds));
    }
}

/// In OpenDaylight, a race in teardown kept a peer out until its dead timer expired.
#[tokio::test]
async fn a_peer_that_reconnects_at_once_is_let_in_every_time() {
    let (mut pce, address) = pce(Security::default());
    let mut peer = Bare::greeting(address, "A").await;
    for _ in 0..100 {
        let link = up(&mut pce).await;
        drop(peer);
        peer = Bare::greeting(address, "A").await;
        assert!(matches!(next(&mut pce).await, Event::Down(gone, _) if gone == link.peer()));
    }
}

#[tokio::test]
async fn a_second_session_is_refused_but_another_router_at_that_address_is_not() {
    let (mut pce, address) = pce(Security::default());
    let mut first = Bare::greeting(address, "A").await;
    up(&mut pce).await;
    assert!(is_error(Bare::greeting(address, "A").await.receive().await, 9, 1));
    let _other = Bare::greeting(address, "B").await;
    assert_eq!(up(&mut pce).await.capabilities().speaker.as_deref(), Some("B"));
    first.send(&[Message::Report(Change::end_of_sync())]).await;
    message(&mut pce).await;
}

/// In OpenDaylight, an error that was found while parsing was never sent.
#[tokio::test]
async fn the_last_error_arrives_although_more_input_was_on_its_way() {
    let (mut pce, address) = pce(Security::default());
    let mut peer = Bare::greeting(address, "A").await;
    up(&mut pce).await;
    peer.send(&[vec![Message::StartTls], vec![Message::Keepalive; 10_000]].concat()).await;
    assert!(is_error(peer.receive().await, 25, 1));
    assert_eq!(peer.receive().await, Some(Message::Close(CloseReason::UNEXPLAINED)));
    assert_eq!(peer.receive().await, None);
}

/// FRR once resent from the start of its buffer after a short write.
#[tokio::test]
async fn a_long_series_reaches_a_slow_reader_intact() {
    let listener = TcpSocket::new_v4().unwrap();
    listener.set_recv_buffer_size(4096).unwrap();
    listener.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let listener = listener.listen(1).unwrap();
    let mut pcc = pcc(target(listener.local_addr().unwrap(), Security::default()));
    let mut peer = Bare::new(listener.accept().await.unwrap().0);
    peer.send(&[Message::Open(Open::pce(30)), Message::Keepalive]).await;

    let link = up(&mut pcc).await;
    let report = |plsp_id: u32| {
        let mut change = Change::end_of_sync();
        (change.lsp.plsp_id, change.lsp.name) = (plsp_id, Some(format!("{plsp_id:05}").repeat(400)));
        Message::Report(change)
    };
    (1..=3000).for_each(|plsp_id| link.send(&report(plsp_id)));
    link.tell_when_drained();
    for plsp_id in 1..=3000 {
        assert!(peer.receive().await == Some(report(plsp_id)), "report {plsp_id} differs");
    }
    assert!(matches!(next(&mut pcc).await, Event::Drained(_)));
}

#[tokio::test]
async fn peers_that_stall_or_flood_do_not_hold_up_another() {
    let (mut pce, address) = pce(Security::default());
    let mut stalled = TcpStream::connect(address).await.unwrap();
    stalled.write_all(&[0x20, 1, 0xFF, 0xFC, 1]).await.unwrap();
    let mut flooder = Bare::greeting(address, "flood").await;
    let flooding = up(&mut pce).await;
    flooder.send(&vec![Message::Report(Change::end_of_sync()); 3000]).await;

    let _polite = Bare::greeting(address, "polite").await;
    let mut taken = 0;
    while let Event::Message(..) = next(&mut pce).await {
        taken += 1;
        assert!(flooding.counters().received < taken + 300, "the queue for the owner is not bounded");
    }
    assert!(taken < 3000, "the polite peer had to wait for the whole flood");
}
