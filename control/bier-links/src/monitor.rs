//! One port: sorts its frames among the protocols, and gathers what they have to say.

use std::collections::{BTreeMap, HashMap};
use std::mem::take;
use std::time::{Duration, Instant};

use bier::Mac;
use bier_hosts::{Event, Interface};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::bfd::Datagram;
use crate::lldp::{Agent, is_lldp};
use crate::peer::Peer;
use crate::{Discard, Neighbor, Settings, Station, Status};

/// A turn looks at every peer. Among more than so many, turns are [`LEAST_PAUSE`] apart, lest their number grow too.
const FEW_PEERS: usize = 16;
const LEAST_PAUSE: Duration = Duration::from_millis(1);

/// A port's watch over its link. Each time that it is due, give it the frames that have come, then call
/// [`advance`](Self::advance), and take its [`frames`](Self::frames). It starts with no carrier.
pub struct Monitor {
    settings: Settings,
    has_carrier: bool,
    has_stopped: bool,
    peers: Vec<Peer>,
    /// By neighbor: its peer.
    places: Vec<usize>,
    /// The peers with a session: by its discriminator, and by their VLAN and MAC.
    by_discriminator: HashMap<u32, usize>,
    by_station: HashMap<(Option<u16>, Mac), Vec<usize>>,
    advanced: Option<Instant>,
    lldp: Option<Agent>,
    /// Answers solicitations for the link-local address, without which an IP stack sends us no BFD.
    responder: Interface,
    /// The port's number, over a count.
    discriminator: (u16, u16),
    random: StdRng,
    frames: Vec<Vec<u8>>,
}

impl Monitor {
    /// `number` differs among a router's ports, which keeps their discriminators apart. Let `seed` be random.
    pub fn new(number: u16, seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        Self {
            settings: Settings::default(),
            has_carrier: false,
            has_stopped: false,
            peers: Vec::new(),
            places: Vec::new(),
            by_discriminator: HashMap::new(),
            by_station: HashMap::new(),
            advanced: None,
            lldp: None,
            responder: Interface::default(),
            discriminator: (number, random.random()),
            random,
            frames: Vec::new(),
        }
    }

    /// Takes new settings. A neighbor that stays keeps its session and its status.
    pub fn reconfigure(&mut self, settings: Settings, now: Instant) {
        if self.has_stopped {
            return;
        }
        let Self { frames, random, discriminator: (number, count), .. } = self;
        let mut earlier: BTreeMap<_, _> =
            self.peers.drain(..).map(|peer| (peer.neighbor.key(), peer)).collect();
        let (neighbors, places) = merge(&settings.neighbors);
        for neighbor in neighbors {
            let mut peer = earlier.remove(&neighbor.key()).unwrap_or_else(|| Peer::new(neighbor));
            let discriminator = || {
                *count = count.wrapping_add(1).max(1);
                u32::from(*number) << 16 | u32::from(*count)
            };
            frames.extend(peer.reconfigure(&settings, neighbor, discriminator, random, now));
            peer.judge(self.has_carrier, now);
            self.peers.push(peer);
        }
        frames.extend(earlier.values_mut().filter_map(|peer| peer.end_session(&self.settings, random, now)));
        match (&mut self.lldp, settings.lldp.clone()) {
            (Some(agent), Some(identity)) => frames.extend(agent.reconfigure(settings.mac, identity, now)),
            (lldp, Some(identity)) => *lldp = Some(Agent::new(settings.mac, identity, now)),
            (lldp, None) => frames.extend(lldp.take().map(|agent| agent.farewell())),
        }
        self.responder.reconfigure(bier_hosts::Settings { mac: settings.mac, ..Default::default() }, now);
        (self.settings, self.places) = (settings, places);
        self.index();
    }

    fn index(&mut self) {
        (self.by_discriminator, self.by_station) = Default::default();
        for (at, Peer { neighbor, session, .. }) in self.peers.iter().enumerate() {
            let Some(session) = session else { continue };
            self.by_discriminator.insert(session.discriminator, at);
            neighbor.mac.inspect(|mac| self.by_station.entry((neighbor.vlan, *mac)).or_default().push(at));
        }
    }

    pub fn set_carrier(&mut self, has_carrier: bool, now: Instant) {
        if std::mem::replace(&mut self.has_carrier, has_carrier) && !has_carrier {
            self.peers
                .iter_mut()
                .flat_map(|peer| &mut peer.session)
                .for_each(|session| session.lose_carrier());
            self.lldp.iter_mut().for_each(|agent| agent.lose_carrier(now));
        }
        self.judge(now);
    }

    /// Acts on an Ethernet frame. One that comes with no carrier is from before its loss, and is ignored.
    pub fn receive(&mut self, frame: &[u8], now: Instant) -> Result<(), Discard> {
        if !self.has_carrier || self.has_stopped {
            return Ok(());
        }
        if is_lldp(frame) {
            return self.lldp.as_mut().ok_or(Discard::NotForUs)?.receive(frame, now);
        }
        let Some(datagram) = Datagram::parse(frame)? else { return self.answer(frame, now) };
        Discard::NotForUs.unless(datagram.macs.1 == self.settings.mac)?;
        // Only a session that is not Up leaves ours out, and that sends once a second.
        let candidates = match datagram.packet.your_discriminator {
            0 => 0..self.peers.len(),
            named => self.by_discriminator.get(&named).map_or(0..0, |&at| at..at + 1),
        };
        let claims =
            self.peers[candidates].iter_mut().filter_map(|peer| Some((peer.claim(&datagram)?, peer)));
        let (_, peer) = claims.max_by_key(|(claim, _)| *claim).ok_or(Discard::BfdNoSession)?;
        peer.session.iter_mut().for_each(|session| session.receive(datagram.packet, now));
        peer.judge(true, now);
        self.hear_traffic(datagram.macs.0, datagram.vlan, now);
        Ok(())
    }

    fn answer(&mut self, frame: &[u8], now: Instant) -> Result<(), Discard> {
        Discard::NotForUs.unless(!self.by_discriminator.is_empty())?;
        let outcome = self.responder.receive(frame, now);
        for event in self.responder.events() {
            if let Event::Transmit(answer) = event {
                self.frames.push(answer);
            }
        }
        outcome.map_err(|_| Discard::NotForUs)
    }

    /// Notes that a station has sent us data, which shows that it lives and that its frames arrive.
    pub fn hear_traffic(&mut self, source: Mac, vlan: Option<u16>, now: Instant) {
        for &at in self.by_station.get(&(vlan, source)).into_iter().flatten() {
            self.peers[at].session.iter_mut().for_each(|session| session.hear_traffic(now));
        }
        self.lldp.iter_mut().for_each(|agent| agent.hear_traffic(source, now));
    }

    /// Does whatever is due.
    pub fn advance(&mut self, now: Instant) {
        self.advanced = Some(now);
        if self.has_carrier {
            for peer in &mut self.peers {
                peer.session.iter_mut().for_each(|session| session.advance(now));
                self.frames
                    .extend(std::iter::from_fn(|| peer.transmit(&self.settings, &mut self.random, now)));
            }
            self.frames.extend(self.lldp.as_mut().and_then(|agent| agent.advance(now)));
        }
        self.judge(now);
    }

    fn judge(&mut self, now: Instant) {
        if !self.has_stopped {
            self.peers.iter_mut().for_each(|peer| peer.judge(self.has_carrier, now));
        }
    }

    /// Takes its leave for good, and changes no status from then on. Returns how long the neighbors may go
    /// on sending to us, should they miss that.
    pub fn stop(&mut self, now: Instant) -> Duration {
        self.has_stopped = true;
        self.frames.extend(self.lldp.take().map(|agent| agent.farewell()));
        let sessions = self.peers.iter_mut().flat_map(|peer| &mut peer.session);
        let longest = sessions.filter_map(|session| session.shut_down()).max();
        self.frames.extend(
            self.peers.iter_mut().filter_map(|it| it.end_session(&self.settings, &mut self.random, now)),
        );
        longest.unwrap_or_default()
    }

    /// When it is next due. That is several times an interval, so that no received frame waits long.
    pub fn deadline(&self) -> Option<Instant> {
        let all = self.peers.iter().filter_map(Peer::deadline).chain(self.lldp.as_ref().map(Agent::deadline));
        let rested = self.advanced.filter(|_| self.peers.len() > FEW_PEERS).map(|at| at + LEAST_PAUSE);
        all.min().filter(|_| self.has_carrier && !self.has_stopped).map(|due| due.max(rested.unwrap_or(due)))
    }

    /// Takes the frames to send, oldest first. There are none without a carrier.
    pub fn frames(&mut self) -> Vec<Vec<u8>> {
        Some(take(&mut self.frames)).filter(|_| self.has_carrier).unwrap_or_default()
    }

    /// Of the neighbor at this index of the settings; the default if there is none.
    pub fn status(&self, neighbor: usize) -> Status {
        self.places.get(neighbor).map(|at| self.peers[*at].status).unwrap_or_default()
    }

    /// Those that are heard by LLDP.
    pub fn stations(&self) -> impl Iterator<Item = &Station> {
        self.lldp.iter().flat_map(Agent::stations)
    }

    /// Whether any has been, since LLDP was turned on.
    pub fn has_heard_lldp(&self) -> bool {
        self.lldp.as_ref().is_some_and(|agent| agent.has_heard)
    }
}

/// Each peer once, and each neighbor's place among them.
fn merge(neighbors: &[Neighbor]) -> (Vec<Neighbor>, Vec<usize>) {
    let (mut merged, mut known) = (Vec::<Neighbor>::new(), HashMap::new());
    let place = |neighbor: &Neighbor| {
        let at = *known.entry(neighbor.key()).or_insert(merged.len());
        match merged.get_mut(at) {
            Some(first) => first.bfd = first.bfd.or(neighbor.bfd),
            None => merged.push(*neighbor),
        }
        at
    };
    let places = neighbors.iter().map(place).collect();
    (merged, places)
}
