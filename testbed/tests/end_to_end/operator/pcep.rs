//! The router as a PCC, against PCEs that behave well and badly.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bier::{Bit, Bsl, Flow};
use bier_lab::{output, wait_for};
use bytes::BytesMut;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pcep::*;
use serde_json::{Value, json};

use super::router::{Router, lines};
use crate::support::uninterrupted;

pub(super) const NETWORK: &str = r#"
[[port]]
name = "core"
device = "net_null0,no-rx=1"
role = "core"

[[neighbor]]
name = "B"
port = "core"
mac = "02:00:00:00:00:0b"

[[bift]]
sub-domain = 0
bsl = 64
encap = "ethernet"
first-id = 1000
sets = 200
multi-id = 2000
adjacencies = [{ bit = "0:1", connected = "B" }]
"#;

pub(super) struct Pce(TcpListener);

pub(super) struct Peer {
    socket: TcpStream,
    decoder: Decoder,
}

impl Pce {
    pub(super) fn new() -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0")?;
        listener.set_nonblocking(true)?;
        Ok(Self(listener))
    }

    pub(super) fn section(&self) -> Result<String> {
        Ok(format!("[[pce]]\naddress = '{}'\n", self.0.local_addr()?))
    }

    fn connection(&self) -> Result<Peer> {
        let mut accepted = None;
        wait_for("the router to connect", || {
            match self.0.accept() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => accepted = Some(outcome?.0),
            }
            Ok(accepted.is_some())
        })?;
        let peer = Peer { socket: accepted.context("no socket")?, decoder: Decoder::new(<_>::default()) };
        peer.socket.set_read_timeout(Some(Duration::from_secs(60)))?;
        Ok(peer)
    }

    /// The router's next session, and how many trees it synchronised.
    pub(super) fn accept(&self, open: Open) -> Result<(Peer, usize)> {
        let mut peer = self.connection()?;
        peer.send(&[Message::Open(open), Message::Keepalive])?;
        let mut trees = 0;
        while !peer.report()?.is_end_of_sync() {
            trees += 1;
        }
        Ok((peer, trees))
    }
}

impl Peer {
    fn send(&self, messages: &[Message]) -> Result<()> {
        Ok((&self.socket).write_all(&encoded(messages)?)?)
    }

    fn receive(&mut self) -> Result<Message> {
        let mut buffer = [0; 16 << 10];
        loop {
            match self.decoder.next(Instant::now()) {
                Some(Ok(Message::Open(_) | Message::Keepalive)) => {}
                Some(Ok(message)) => return Ok(message),
                Some(Err(fault)) => bail!("the router sent something faulty: {fault:?}"),
                None => {
                    let length = uninterrupted(|| self.socket.read(&mut buffer))?;
                    ensure!(length > 0, "the router closed the connection");
                    self.decoder.push(&buffer[..length]);
                }
            }
        }
    }

    pub(super) fn report(&mut self) -> Result<Change> {
        match self.receive()? {
            Message::Report(report) => Ok(report),
            other => bail!("{other:?} is no report"),
        }
    }

    /// The new tree's PLSP-ID, or the error.
    pub(super) fn create(&mut self, name: &str, path: Path) -> Result<Result<u32, ErrorCode>> {
        self.send(&[Message::Initiate(Change::create(1, name, path))])?;
        match self.receive()? {
            Message::Report(report) => Ok(Ok(report.lsp.plsp_id)),
            Message::Error(error) => Ok(Err(error.code)),
            other => bail!("{other:?} is no answer"),
        }
    }
}

fn encoded(messages: &[Message]) -> Result<BytesMut> {
    let mut bytes = BytesMut::new();
    messages.iter().try_for_each(|message| encode(message, &CodePoints::default(), &mut bytes))?;
    Ok(bytes)
}

/// The first bit of each of so many sets, for the groups 232.1.1.n.
pub(super) fn path(sets: u8, groups: impl IntoIterator<Item = u8>) -> Path {
    let tree =
        Tree { sub_domain: 0, bsl: Bsl::B64, bits: (0..sets).filter_map(|si| Bit::new(si, 1)).collect() };
    let spec = |n: u8| FlowSpec {
        speaker: vec![b's'; 255].into(),
        id: n.into(),
        flow: Flow::new(None, [232, 1, 1, n].into()).ok(),
    };
    Path {
        leaves: vec![Leaves::new(LeafKind::Movable, [192, 0, 2, 1].into(), vec![[192, 0, 2, 4].into()])],
        route: Some(Route::Tree(tree)),
        flows: groups.into_iter().map(spec).collect(),
        ..Path::default()
    }
}

pub(super) fn start(pce: &Pce, more: &str) -> Result<Router> {
    Router::start(&format!("{NETWORK}{}{more}", pce.section()?), &[])
}

pub(super) fn column(router: &Router, topic: &str, field: &str) -> Result<Value> {
    let rows = router.json(&format!("show {topic}"))?;
    Ok(rows.as_array().into_iter().flatten().map(|row| row[field].clone()).collect())
}

#[test]
fn a_requested_tree_shows_how_it_fares() -> Result<()> {
    let pce = Pce::new()?;
    let router = start(&pce, "[[tree]]\nname = 'tv'\nleaves = ['192.0.2.4']\nobjective = 'mbs'\nttl = 9\n")?;
    assert_eq!(column(&router, "trees", "state")?, json!(["waiting"]));
    for found in [Err(NoPath { unreachable: vec![[192, 0, 2, 4].into()] }), Ok(path(2, []))] {
        let (mut peer, _) = pce.accept(Open::pce(30))?;
        let Message::Request(request) = peer.receive()? else { bail!("the router asked for nothing") };
        assert_eq!(request.path.objective, Some(Objective::Mbs));
        peer.send(&[Message::Reply(request.reply(found.clone()))])?;
        let expected = match found {
            Err(_) => "tv config no-path - 0 64 9 0 - (the PCE found no path to 192.0.2.4)".to_owned(),
            Ok(_) => format!("tv config up {} 0 64 9 0 - 0:1 1:1", pce.0.local_addr()?),
        };
        wait_for(&expected, || Ok(lines(&router.ctl("show trees")?).contains(&expected)))?;
    }
    assert_eq!(column(&router, "pce", "sessions")?, json!([2]));
    Ok(())
}

#[test]
fn a_tree_that_the_router_cannot_send_is_refused_with_its_reason() -> Result<()> {
    let pce = Pce::new()?;
    let router = start(&pce, "")?;
    let (mut peer, _) = pce.accept(Open::pce(30))?;
    assert_eq!(peer.create("tv", path(64, [1]))?, Ok(1));
    let elsewhere = Tree { sub_domain: 7, ..path(1, []).tree().context("no tree")?.clone() };
    for (path, code, reason) in [
        (Path { route: Some(Route::Tree(elsewhere)), ..path(1, []) }, (24, 1), "sub-domain = 7"),
        (path(201, []), (24, 1), "outside a table"),
        (path(200, []), (24, 1), "no room in mtu"),
        (path(1, [2, 1]), (30, 3), "belongs to tree \"tv\""),
    ] {
        assert_eq!(peer.create("other", path)?, Err(ErrorCode(code.0, code.1)));
        let shown = router.ctl("show pce")?;
        assert!(shown.contains(reason), "{shown}");
    }
    assert_eq!(column(&router, "trees", "name")?, json!(["tv"]));
    Ok(())
}

#[test]
fn a_partial_update_keeps_the_other_leaves_and_the_attributes() -> Result<()> {
    let pce = Pce::new()?;
    let router = start(&pce, "")?;
    let (mut peer, _) = pce.accept(Open::pce(30))?;
    let mut order = encoded(&[Message::Initiate(Change::create(1, "tv", path(1, [])))])?;
    // An LSPA with the priorities 3 and 2.
    order.extend([&[9, 0x10, 0, 20][..], &[0; 12], &[3, 2, 0, 0]].concat());
    order[3] += 20;
    peer.socket.write_all(&order)?;
    let plsp_id = peer.report()?.lsp.plsp_id;

    let bits = Bit::new(7, 2).into_iter().collect();
    let one_more = Path {
        leaves: vec![Leaves::new(LeafKind::Add, [192, 0, 2, 1].into(), vec![[192, 0, 2, 6].into()])],
        route: Some(Route::Tree(Tree { sub_domain: 0, bsl: Bsl::B64, bits })),
        ..Path::default()
    };
    peer.send(&[Message::Update(Change::update(2, plsp_id, one_more))])?;
    assert_eq!(peer.report()?.path.kept_leaves().count(), 2);
    assert_eq!(
        peer.decoder.annex().lspa,
        Some(Lspa { setup_priority: 3, holding_priority: 2, ..<_>::default() })
    );
    assert_eq!(column(&router, "trees", "bits")?, json!([["0:1", "7:2"]]));
    Ok(())
}

#[test]
fn a_reload_keeps_the_session_and_its_trees_and_a_shutdown_says_goodbye() -> Result<()> {
    let pce = Pce::new()?;
    let router = start(&pce, "")?;
    let (mut peer, _) = pce.accept(Open::pce(30))?;
    assert_eq!(peer.create("tv", path(1, [1]))?, Ok(1));

    router.configure(&format!("{NETWORK}{}md5-key-file = 'absent.key'", pce.section()?))?;
    assert!(router.refusal("reload").contains("absent.key"));
    router.configure(&format!("{NETWORK}{}[[tree]]\nname = 'static'\nbits = [1]", pce.section()?))?;
    router.ctl("reload")?;
    assert_eq!(peer.report()?.lsp.name.as_deref(), Some("static"));
    assert_eq!(column(&router, "trees", "origin")?, json!(["config", "pce"]));
    assert_eq!(column(&router, "pce", "delegated")?, json!([1]));

    kill(Pid::from_raw(router.process.as_ref().context("no process")?.id().try_into()?), Signal::SIGTERM)?;
    assert_eq!(peer.receive()?, Message::Close(CloseReason::UNEXPLAINED));
    Ok(())
}

#[test]
fn many_trees_are_synchronised_and_then_go_at_the_state_timeout() -> Result<()> {
    let (first, second) = (Pce::new()?, Pce::new()?);
    let router = start(&first, &format!("{}[pcep]\nstate-timeout = 1", second.section()?))?;
    let (mut peer, _) = first.accept(Open::pce(30))?;
    peer.send(&Vec::from_iter(
        (1..=1000).map(|n| Message::Initiate(Change::create(n, &n.to_string(), path(1, [])))),
    ))?;
    (1..=1000).try_for_each(|_| peer.report().map(drop))?;
    assert_eq!(second.accept(Open::pce(30))?.1, 1000);
    drop(peer);
    wait_for("the trees to go", || Ok(router.json("show trees")? == json!([])))
}

#[test]
fn half_a_message_changes_nothing_and_runs_into_the_dead_timer() -> Result<()> {
    let pce = Pce::new()?;
    let router = start(&pce, "")?;
    let order = encoded(&[Message::Initiate(Change::create(1, "tv", path(1, [1])))])?;
    let (mut peer, _) = pce.accept(Open { dead_timer: 2, ..Open::pce(1) })?;
    peer.socket.write_all(&order[..order.len() / 2])?;
    assert_eq!(peer.receive()?, Message::Close(CloseReason::DEAD_TIMER));
    drop(peer);

    let (mut peer, trees) = pce.accept(Open::pce(30))?;
    assert_eq!((trees, peer.create("tv", path(1, [1]))?), (0, Ok(1)));
    assert!(column(&router, "pce", "last_failure")?.to_string().contains("dead timer"));
    Ok(())
}

/// Each small update earns both PCEs a report of 60 kB.
#[test]
fn a_pce_that_does_not_read_is_slowed_down_or_else_dropped() -> Result<()> {
    const UPDATES: u32 = 1400;
    let (talker, listener) = (Pce::new()?, Pce::new()?);
    let router = start(&talker, &listener.section()?)?;
    let ((mut peer, _), _deaf) = (talker.accept(Open::pce(0))?, listener.accept(Open::pce(0))?);
    assert_eq!(peer.create("tv", path(1, 1..=200))?, Ok(1));
    let empty = Path { route: Some(Route::Empty), ..Path::default() };
    peer.send(&Vec::from_iter((1..=UPDATES).map(|n| Message::Update(Change::update(n, 1, empty.clone())))))?;

    let mut last = Value::Null;
    wait_for("the router to stop taking orders", || {
        let shown = router.json("show pce")?[0].take();
        let is_full = shown["backlog"].as_u64() > Some(MAX_BACKLOG as u64 / 2);
        Ok(std::mem::replace(&mut last, shown)["sent"] == last["sent"] && is_full)
    })?;
    assert!(last["received"].as_u64() < Some(UPDATES.into()), "{last}");

    for srp_id in 1..=UPDATES {
        assert_eq!(peer.report()?.srp.id, srp_id);
    }
    wait_for("the deaf PCE to be dropped", || Ok(router.ctl("show pce")?.contains("more than 64 MiB unread")))
}

#[test]
fn a_flood_from_one_pce_holds_up_neither_another_nor_the_operator() -> Result<()> {
    let (flooder, polite) = (Pce::new()?, Pce::new()?);
    let router = start(&flooder, &polite.section()?)?;
    let ((flooding, _), (mut peer, _)) = (flooder.accept(Open::pce(30))?, polite.accept(Open::pce(30))?);
    let error = Message::Error(PcepError::new(ErrorCode::NOT_CAPABLE, About::Session));
    let (burst, done, start) = (encoded(&vec![error; 1000])?, AtomicBool::new(false), Instant::now());
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                (&flooding.socket).write_all(&burst)?;
            }
            anyhow::Ok(())
        });
        let served = (|| {
            wait_for("the flood", || {
                Ok(column(&router, "pce", "errors_received")?[0].as_u64() > Some(20_000))
            })?;
            router.ctl("reload")?;
            peer.create("tv", path(1, [1]))
        })();
        done.store(true, Ordering::Relaxed);
        assert_eq!(served?, Ok(1));
        anyhow::Ok(())
    })?;
    let complaints = router.log()?.matches("trouble with a PCE").count() as u64;
    assert!((1..=start.elapsed().as_secs() + 1).contains(&complaints), "{complaints} lines in the log");
    Ok(())
}

#[test]
fn a_reload_that_asks_for_tls_ends_the_clear_session() -> Result<()> {
    let pce = Pce::new()?;
    let router = start(&pce, "")?;
    let (mut peer, _) = pce.accept(Open::pce(30))?;
    let words =
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=A -keyout a.key -out a.pem";
    output(Command::new("openssl").args(words.split(' ')).current_dir(router.path("")))?;
    let tls = "tls = { certificate = 'a.pem', key = 'a.key', ca = 'a.pem' }";
    router.configure(&format!("{NETWORK}{}{tls}", pce.section()?))?;
    router.ctl("reload")?;
    assert_eq!(peer.receive()?, Message::Close(CloseReason::UNEXPLAINED));
    assert_eq!(pce.connection()?.receive()?, Message::StartTls);
    assert_eq!(column(&router, "pce", "security")?, json!(["tls"]));
    Ok(())
}
