//! A PCE's process: its controller, its sessions and its part in the election.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use bier_pce::{Domain, rig};
use pcep::{ErrorCode, Event, Extensions, Heard, Offer, Open, Profile, Session};

use super::tcp::{Segment, Tcp, Toward};

const SECOND: Duration = Duration::from_secs(1);
/// The timers of `bier-pce serve --etcd`.
const LEASE: Duration = Duration::from_secs(3);
const CAMPAIGN: Duration = Duration::from_millis(250);
const PENALTY: Duration = Duration::from_secs(2);

pub(crate) struct Etcd {
    pub(crate) store: rig::Store,
    /// The last term that was given out, and when its lease ends.
    term: u64,
    lease: Option<Instant>,
}

pub(crate) struct Pce {
    number: usize,
    pub(crate) controller: rig::Pce,
    /// A router's address is its number.
    sessions: BTreeMap<SocketAddr, Session>,
    /// Each router's one session that was let in.
    admitted: BTreeMap<IpAddr, SocketAddr>,
    /// The last term in which it took over.
    led: Option<u64>,
    next_second: Instant,
    next_campaign: Instant,
    pub(super) due: Instant,
}

/// What a PCE's turn may touch.
pub(super) struct Surroundings<'a> {
    pub(super) tcp: &'a mut Tcp,
    /// `None` while it is out of reach.
    pub(super) etcd: Option<&'a mut Etcd>,
    pub(super) routers: usize,
    /// The routers whose connections are reset.
    pub(super) is_barred: &'a dyn Fn(usize) -> bool,
    /// How many trees it places before it reads again.
    pub(super) works: usize,
}

pub(crate) fn address(pce: usize) -> SocketAddr {
    (Ipv4Addr::new(192, 0, 2, pce as u8 + 1), 4189).into()
}

fn router_of(peer: SocketAddr) -> usize {
    if let IpAddr::V4(address) = peer.ip() { address.to_bits() as usize } else { 0 }
}

impl Etcd {
    pub(super) fn new(domain: Domain) -> Self {
        Self { store: rig::Store::new(domain), term: 0, lease: None }
    }
}

impl Pce {
    pub(super) fn start(number: usize, domain: Domain, now: Instant) -> Self {
        let (controller, (sessions, admitted)) = (rig::Pce::standing_by(domain), Default::default());
        let (next_second, next_campaign) = (now + SECOND, now);
        Self { number, controller, sessions, admitted, led: None, next_second, next_campaign, due: now }
    }

    /// Whether etcd would take its writes.
    pub(super) fn leads(&self, etcd: &Etcd) -> bool {
        self.led == Some(etcd.term) && !self.controller.is_standby()
    }

    pub(super) fn turn(
        &mut self,
        Surroundings { tcp, etcd, routers, is_barred, works }: Surroundings,
        now: Instant,
    ) {
        for router in 0..routers {
            self.listen(router, is_barred(router), tcp, now);
        }
        if self.next_campaign <= now {
            self.next_campaign = now + CAMPAIGN;
            etcd.into_iter().for_each(|etcd| self.campaign(etcd, now));
        }
        if self.next_second <= now {
            self.next_second = now + SECOND;
            self.controller.tick();
        }
        for _ in 0..works {
            if self.controller.has_work() {
                self.controller.work();
            }
        }
        self.speak(tcp, now);
        let timers = self.sessions.values().filter_map(Session::deadline).chain([self.next_second]);
        self.due =
            if self.controller.has_work() { now } else { timers.fold(self.next_campaign, Instant::min) };
    }

    fn campaign(&mut self, etcd: &mut Etcd, now: Instant) {
        if etcd.lease.is_none_or(|until| until <= now) {
            (etcd.term, etcd.lease) = (etcd.term + 1, Some(now + LEASE));
            tracing::info!("leads in term {}", etcd.term);
            self.led = Some(etcd.term);
            self.controller.lead(etcd.term, &etcd.store);
        } else if self.leads(etcd) {
            etcd.lease = Some(now + LEASE);
        } else if self.led == Some(etcd.term) {
            (etcd.lease, self.next_campaign) = (None, now + PENALTY);
        } else if !self.controller.is_standby() {
            tracing::info!("stands by");
            self.controller.stand_by();
        }
    }

    fn listen(&mut self, router: usize, is_barred: bool, tcp: &mut Tcp, now: Instant) {
        let way = (router, self.number, Toward::Pce);
        while let Some((port, segment)) = tcp.receive(way, now) {
            let peer = SocketAddr::new(Ipv4Addr::from_bits(router as u32).into(), port);
            match (self.sessions.get_mut(&peer), &segment) {
                (None, Segment::Connect) if !is_barred => {
                    let profile = Profile { open: Open::pce(30), code_points: Default::default() };
                    let offer = Offer::new(Extensions::ALL, Default::default());
                    self.sessions.insert(peer, Session::offering(pcep::Role::Pce, peer, profile, offer, now));
                }
                (None, _) => tcp.refuse(way, port, &segment, now),
                (Some(session), Segment::Data(bytes)) => {
                    session.receive(bytes);
                    self.hear(peer, now);
                }
                (Some(_), _) => self.hang_up(peer, tcp, now),
            }
        }
    }

    fn hear(&mut self, peer: SocketAddr, now: Instant) {
        let Some(session) = self.sessions.get_mut(&peer) else { return };
        while let Some(heard) = session.hear(now) {
            match heard {
                // RFC 5440 §4.2.1
                Heard::Base(Event::Offered(_)) if *self.admitted.entry(peer.ip()).or_insert(peer) != peer => {
                    session.refuse(ErrorCode::SECOND_SESSION);
                }
                Heard::Base(Event::Up(agreed)) => {
                    self.controller.session_up(peer, agreed, session.extensions(), address(self.number).ip());
                }
                Heard::Base(Event::Message(message)) => {
                    self.controller.receive(peer, message, session.annex())
                }
                Heard::Topology(report) => self.controller.receive_topology(peer, report),
                _ => {}
            }
        }
    }

    fn speak(&mut self, tcp: &mut Tcp, now: Instant) {
        self.controller.carry_out(&mut self.sessions);
        let mut closed = Vec::new();
        for (&peer, session) in &mut self.sessions {
            session.tick(now);
            while let Some(bytes) = session.transmit(now) {
                tcp.send(
                    (router_of(peer), self.number, Toward::Router),
                    peer.port(),
                    Segment::Data(bytes),
                    now,
                );
            }
            closed.extend(session.is_closed().then_some(peer));
        }
        closed.into_iter().for_each(|peer| self.hang_up(peer, tcp, now));
    }

    fn hang_up(&mut self, peer: SocketAddr, tcp: &mut Tcp, now: Instant) {
        self.sessions.remove(&peer);
        self.admitted.retain(|_, admitted| *admitted != peer);
        self.controller.session_down(peer);
        tcp.send((router_of(peer), self.number, Toward::Router), peer.port(), Segment::Close, now);
    }

    /// Its kernel closes what the process leaves.
    pub(super) fn crash(mut self, tcp: &mut Tcp, now: Instant) {
        Vec::from_iter(self.sessions.keys().copied())
            .into_iter()
            .for_each(|peer| self.hang_up(peer, tcp, now));
    }
}
