//! A router's control thread: its LAN, its PCC and its sessions, joined as `bierd` joins them.

use std::collections::BTreeMap;
use std::mem::take;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bier::{Flow, Mac};
use bier_hosts::{Interface, Services};
use bierd_config::{FullConfig, Role};
use bierd_reports::{LanKey, Members, PortState, Reports, Withholding};
use pcep::pcc::{Pcc, Settings};
use pcep::topology::Activity;
use pcep::{Event, Extensions, Heard, Offer, Open, Profile, Session};

use super::tcp::{Segment, Tcp, Toward};
use super::trees::Trees;
use crate::schedule::PCES;

/// `plan` gives a router one edge port, its first.
const LAN: LanKey = (0, None);
/// As `pcep-net` dials.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(16);

pub(crate) struct Router<'a> {
    number: usize,
    config: &'a FullConfig,
    pub(super) lan: Interface,
    peers: Vec<Mac>,
    pub(crate) members: Members,
    pub(crate) trees: Trees,
    pub(crate) pcc: Pcc,
    reports: Reports,
    dials: [Dial; PCES],
    /// The packets that each flow's tree has taken.
    carried: BTreeMap<Flow, u64>,
    has_new_filters: bool,
    pub(super) due: Instant,
}

struct Dial {
    /// With its port.
    session: Option<(u16, Session)>,
    again: Instant,
    retry: Duration,
}

/// With only what the configuration says.
pub(super) fn blank_port(config: &FullConfig, index: usize) -> PortState {
    let port = &config.ports[index];
    let (name, mac, is_edge) = (port.name.clone(), port.mac.unwrap_or_default(), port.role == Role::Edge);
    let (number, has_snooping, mtu) = (index as u16 + 1, port.snooping, port.mtu);
    PortState {
        number,
        name,
        is_edge,
        has_snooping,
        mac,
        mtu,
        has_carrier: true,
        is_up: true,
        ..PortState::default()
    }
}

impl<'a> Router<'a> {
    pub(super) fn start(number: usize, config: &'a FullConfig, now: Instant) -> Self {
        let (lan, peers, members, trees, reports, carried, has_new_filters) = Default::default();
        let (pcc, dial) =
            (Pcc::new(settings(config)), |()| Dial { session: None, again: now, retry: FIRST_RETRY });
        let dials = [(); PCES].map(dial);
        let mut router = Self {
            number,
            config,
            lan,
            peers,
            members,
            trees,
            pcc,
            reports,
            dials,
            carried,
            has_new_filters,
            due: now,
        };
        router.reload(now);
        router
    }

    pub(super) fn reload(&mut self, now: Instant) {
        let (config, lan, mut services) =
            (self.config, &self.config.port_options[0].lans[0], Services::default());
        (services.announces, services.domain) = (lan.announce, Some(config.router_options.domain.clone()));
        let own = bier_hosts::Settings { mac: self.mac(), querier: lan.querier, ..Default::default() };
        self.lan.reconfigure_with(own, services, now);
        let pces = Vec::from_iter(config.pces.iter().map(|pce| pce.address));
        self.pcc.configure(settings(config), &pces, Vec::new(), &mut self.trees, now);
        self.reports.reconfigure(config);
        self.due = now;
    }

    pub(super) fn mac(&self) -> Mac {
        self.config.ports[0].mac.unwrap_or_default()
    }

    pub(super) fn set_ports(&mut self, ports: Vec<PortState>, now: Instant) {
        self.reports.set_ports(self.config, ports);
        self.due = now;
    }

    pub(crate) fn delivers(&self, flow: Flow) -> bool {
        let filter = self.members.delivered(LAN, flow.group());
        filter.zip(flow.source()).is_some_and(|(filter, source)| filter.admits(source))
    }

    /// A packet has come from its LAN.
    pub(super) fn see(&mut self, flow: Flow, from: Mac, now: Instant) {
        if self.peers.contains(&from) {
            return;
        }
        match self.trees.carrying(flow).next() {
            Some(_) => *self.carried.entry(flow).or_default() += 1,
            None => self.members.sight(LAN, flow, Activity::new(from, false, false), now),
        }
    }

    /// A second has passed.
    pub(super) fn age(&mut self, now: Instant) {
        self.carried.retain(|flow, _| self.trees.carrying(*flow).next().is_some());
        self.members.age(|flow| self.carried.get(&flow).copied(), now);
        if self.members.has_changes() {
            self.due = now;
        }
    }

    /// Does all that is due, and returns the frames for its LAN.
    pub(super) fn turn(&mut self, tcp: &mut Tcp, now: Instant) -> Vec<Vec<u8>> {
        let frames = self.follow_lan(now);
        (0..PCES).for_each(|pce| self.listen(pce, tcp, now));
        self.pcc.tick(&mut self.trees, now);
        let freed = self.reports.tick(self.config, &self.members, now);
        self.withhold(freed);
        self.speak(tcp, now);
        let dials = self
            .dials
            .iter()
            .map(|dial| dial.session.as_ref().map_or(Some(dial.again), |it| it.1.deadline()));
        let others = [self.lan.deadline(), self.pcc.deadline(), self.reports.deadline()];
        self.due = dials.chain(others).flatten().min().unwrap_or(now);
        frames
    }

    /// Whether its forwarding has changed since this was last asked.
    pub(super) fn has_changed(&mut self) -> bool {
        take(&mut self.trees.has_changed) | take(&mut self.has_new_filters)
    }

    fn follow_lan(&mut self, now: Instant) -> Vec<Vec<u8>> {
        self.lan.advance(now);
        if !self.lan.peers().eq(self.peers.iter().copied()) {
            self.peers = self.lan.peers().collect();
            self.members.set_peers(LAN, &self.peers);
        }
        let mut frames = Vec::new();
        for event in self.lan.events() {
            match event {
                bier_hosts::Event::Transmit(frame) => frames.push(frame),
                bier_hosts::Event::Group(group, filter) => {
                    self.members.set_filter(LAN, group, filter);
                    self.has_new_filters = true;
                }
                _ => {}
            }
        }
        frames
    }

    fn listen(&mut self, pce: usize, tcp: &mut Tcp, now: Instant) {
        let (address, way) = (self.config.pces[pce].address, (self.number, pce, Toward::Router));
        if self.dials[pce].session.is_none() && self.dials[pce].again <= now {
            self.dial(pce, tcp, now);
        }
        let mut is_closed = false;
        while let Some((port, segment)) = tcp.receive(way, now) {
            match (self.dials[pce].session.as_mut().filter(|(own, _)| *own == port), &segment) {
                (Some((_, session)), Segment::Data(bytes)) => session.receive(bytes),
                (Some(_), _) => is_closed = true,
                (None, _) => tcp.refuse(way, port, &segment, now),
            }
        }
        let Some((port, mut session)) = self.dials[pce].session.take() else { return };
        while let Some(heard) = session.hear(now) {
            self.hear(pce, address, heard, &session, now);
        }
        session.tick(now);
        is_closed |= session.is_closed();
        self.dials[pce].session = Some((port, session));
        if is_closed {
            self.hang_up(pce, tcp, now);
        } else if self.pcc.is_synchronising(address) {
            self.pcc.synchronise(address, now);
        }
    }

    fn hear(
        &mut self,
        pce: usize,
        address: SocketAddr,
        heard: Heard<Event>,
        session: &Session,
        now: Instant,
    ) {
        match heard {
            Heard::Base(Event::Up(agreed)) => {
                tracing::info!("has a session with PCE {pce}");
                self.dials[pce].retry = FIRST_RETRY;
                self.pcc.connected(address, agreed, now);
                self.reports.connected(address);
            }
            Heard::Base(Event::Message(message)) => {
                self.pcc.handle_annexed(address, message, session.annex(), &mut self.trees, now);
            }
            Heard::Topology(report) => {
                let changes =
                    self.reports.hear((address, report), self.config, &mut self.pcc, &self.members, now);
                self.withhold(changes);
            }
            _ => {}
        }
    }

    fn withhold(&mut self, changes: Vec<Withholding>) {
        for (lan, flow, is_withheld) in changes {
            tracing::info!("withholds {flow}: {is_withheld}");
            self.members.withhold(lan, flow, is_withheld);
            self.has_new_filters = true;
        }
    }

    fn speak(&mut self, tcp: &mut Tcp, now: Instant) {
        let (pces, dials) = (&self.config.pces, &mut self.dials);
        let mut with = |address: SocketAddr, send: &dyn Fn(&mut Session)| {
            let dial = pces.iter().zip(dials.iter_mut()).find(|(pce, _)| pce.address == address);
            dial.and_then(|(_, dial)| dial.session.as_mut())
                .into_iter()
                .for_each(|(_, session)| send(session));
        };
        let tell = |pce, report: &_| with(pce, &|session| session.send_topology(report));
        self.reports.tell(self.config, &self.pcc, &mut self.members, tell);
        for (pce, message, annex) in self.pcc.take_annexed_outbox() {
            with(pce, &|session| session.send_annexed(&message, annex));
        }
        (0..PCES).for_each(|pce| self.flush(pce, tcp, now));
    }

    fn flush(&mut self, pce: usize, tcp: &mut Tcp, now: Instant) {
        let Some((port, session)) = &mut self.dials[pce].session else { return };
        while let Some(bytes) = session.transmit(now) {
            tcp.send((self.number, pce, Toward::Pce), *port, Segment::Data(bytes), now);
        }
    }

    fn dial(&mut self, pce: usize, tcp: &mut Tcp, now: Instant) {
        let (FullConfig { base, .. }, port) = (self.config, tcp.new_port());
        let open = Open { speaker: Some(base.router.prefix.to_string()), ..Open::pcc(base.pcep.keepalive) };
        let profile = Profile { open, code_points: base.pces[pce].code_points };
        let offer = Offer::new(Extensions::ALL, base.pces[pce].topology_code_points);
        let session = Session::offering(pcep::Role::Pcc, base.pces[pce].address, profile, offer, now);
        self.dials[pce].session = Some((port, session));
        tcp.send((self.number, pce, Toward::Pce), port, Segment::Connect, now);
    }

    /// Closes its connection with a PCE, if it has one.
    pub(super) fn hang_up(&mut self, pce: usize, tcp: &mut Tcp, now: Instant) {
        self.flush(pce, tcp, now);
        let (dial, address) = (&mut self.dials[pce], self.config.pces[pce].address);
        let Some((port, _)) = dial.session.take() else { return };
        tracing::info!("has no connection with PCE {pce}");
        tcp.send((self.number, pce, Toward::Pce), port, Segment::Close, now);
        (dial.again, dial.retry) = (now + dial.retry, LAST_RETRY.min(2 * dial.retry));
        self.pcc.disconnected(address, now);
        self.reports.disconnected(address);
        self.due = now;
    }
}

fn settings(config: &FullConfig) -> Settings {
    let (router, pcep) = (&config.router, &config.pcep);
    Settings {
        prefix: router.prefix,
        bfr_id: router.bfr_id,
        redelegation_timeout: pcep.redelegation_timeout,
        state_timeout: pcep.state_timeout,
        max_trees: router.max_trees,
    }
}
