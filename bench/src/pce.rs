//! Just enough of a PCE to create and change trees in one router, on a blocking socket.

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bier::{Bit, Bsl, Flow};
use pcep::{
    Change, Event, FlowSpec, LeafKind, Leaves, Message, Open, Path, Profile, Role, Route, Session, Tree,
};

const PATIENCE: Duration = Duration::from_secs(30);
const LEAVES: u32 = 8;

/// A PCE that makes a router swap its tables at a steady pace.
pub(crate) struct Updates {
    listener: TcpListener,
    address: SocketAddr,
    /// The session, and the PLSP-ID of its one tree.
    session: Option<(Pce, u32)>,
}

impl Updates {
    pub(crate) fn listen() -> Result<Self> {
        let listener = listen()?;
        Ok(Self { address: listener.local_addr()?, listener, session: None })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Takes the session of a router with sub-domain 0 at BSL 256, and creates a tree there.
    pub(crate) fn accept(&mut self) -> Result<()> {
        let mut pce = Pce::accept(&self.listener)?;
        pce.create(0, 1);
        let plsp_id = pce.report()?.lsp.plsp_id;
        self.session = Some((pce, plsp_id));
        Ok(())
    }

    /// Returns the updates made. Each awaits its report, so that no two share a swap.
    pub(crate) fn drive(&mut self, per_second: u32, time: Duration) -> Result<u64> {
        let (pce, plsp_id) = self.session.as_mut().context("no router has connected")?;
        let (start, mut made) = (Instant::now(), 0);
        while start.elapsed() < time {
            pce.update(*plsp_id, 1)?;
            made += 1;
            sleep((Duration::from_secs(1) * made / per_second).saturating_sub(start.elapsed()));
        }
        Ok(made.into())
    }
}

pub(crate) fn listen() -> Result<TcpListener> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// One session.
pub(crate) struct Pce {
    socket: TcpStream,
    session: Session,
    last_srp_id: u32,
}

impl Pce {
    /// Returns once the router has synchronised.
    pub(crate) fn accept(listener: &TcpListener) -> Result<Self> {
        let deadline = Instant::now() + PATIENCE;
        let (socket, peer) = loop {
            match listener.accept() {
                Err(error) if error.kind() == ErrorKind::WouldBlock && Instant::now() < deadline => {
                    sleep(Duration::from_millis(5));
                }
                accepted => break accepted.context("bierd did not connect to its PCE")?,
            }
        };
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        // Without Keepalives, the session outlasts any pause between measurements.
        let profile = Profile { open: Open::pce(0), code_points: <_>::default() };
        let mut pce =
            Self { socket, session: Session::new(Role::Pce, peer, profile, Instant::now()), last_srp_id: 0 };
        while !pce.report()?.is_end_of_sync() {}
        Ok(pce)
    }

    /// Queues a tree with one flow of its own.
    pub(crate) fn create(&mut self, number: u32, sets: u8) {
        let group = Ipv4Addr::from_bits(Ipv4Addr::new(239, 128, 0, 0).to_bits() + number);
        let flow = Flow::new(Some([203, 0, 113, 1].into()), group.into()).ok();
        let flows = vec![FlowSpec { speaker: "bier-bench".into(), id: number + 1, flow }];
        let path = Path { flows, ..self.next_path(LeafKind::Add, sets) };
        self.session.send(&Message::Initiate(Change::create(
            self.last_srp_id,
            &format!("pce-{number}"),
            path,
        )));
    }

    /// Gives a tree other bits, and waits until the router reports them.
    pub(crate) fn update(&mut self, plsp_id: u32, sets: u8) -> Result<()> {
        let path = self.next_path(LeafKind::Movable, sets);
        let route = path.route.clone();
        self.session.send(&Message::Update(Change::update(self.last_srp_id, plsp_id, path)));
        let report = self.report()?;
        ensure!(
            report.srp.id == self.last_srp_id && report.path.actual == route,
            "bierd answered {report:?}"
        );
        Ok(())
    }

    /// Takes the next SRP-ID, and makes a path that differs from the last: bit 0:1, and eight more a set.
    fn next_path(&mut self, kind: LeafKind, sets: u8) -> Path {
        self.last_srp_id += 1;
        let shift = (self.last_srp_id % 101) as u16;
        let bits = (0..sets).flat_map(|si| (0..8).map(move |n| Bit::new(si, 100 + 7 * n + shift)));
        let bits = bits.chain([Bit::new(0, 1)]).flatten().collect();
        let router = |host| IpAddr::from([192, 0, 2, host as u8]);
        Path {
            leaves: vec![Leaves::new(kind, router(1), (2..2 + LEAVES).map(router).collect())],
            route: Some(Route::Tree(Tree { sub_domain: 0, bsl: Bsl::B256, bits })),
            ..Path::default()
        }
    }

    /// Sends what is queued, and waits for the next report. Anything else is a failure.
    pub(crate) fn report(&mut self) -> Result<Change> {
        let mut buffer = [0; 4096];
        loop {
            let event = self.session.poll(Instant::now());
            while let Some(bytes) = self.session.transmit(Instant::now()) {
                self.socket.write_all(&bytes)?;
            }
            match event {
                Some(Event::Message(Message::Report(report))) => return Ok(report),
                Some(Event::Offered(_) | Event::Up(_)) => {}
                Some(other) => bail!("instead of a report from bierd came {other:?}"),
                None => match self.socket.read(&mut buffer).context("bierd sent no report")? {
                    0 => bail!("bierd closed its PCEP session"),
                    length => self.session.receive(&buffer[..length]),
                },
            }
        }
    }
}
