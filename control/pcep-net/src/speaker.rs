//! All the sessions of one PCC or PCE.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use pcep::{Annex, ErrorCode, Offer, Profile};
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use crate::owner::Owner;
use crate::stream::LINGER;
use crate::{Event, Heard, Link, Security, Target, dialer, listener};

/// The events that may wait for the owner. Past that, sessions stop reading and TCP slows their peers.
const QUEUE: usize = 256;

/// Its methods must be called inside a tokio runtime. Dropping it ends its sessions.
pub struct Speaker {
    events: mpsc::Receiver<(Heard, Annex)>,
    annex: Annex,
    owner: Owner,
    /// A PCE keeps its task when it is hung up on, so that its events stay in order if it comes back.
    dialers: HashMap<SocketAddr, watch::Sender<Option<dialer::Order>>>,
    /// Listeners and their sessions stop when this is dropped.
    alive: watch::Sender<()>,
}

impl Default for Speaker {
    fn default() -> Self {
        Self::new()
    }
}

impl Speaker {
    pub fn new() -> Self {
        let (sender, events) = mpsc::channel(QUEUE);
        let owner = Owner::new(sender);
        Self {
            events,
            annex: Annex::default(),
            owner,
            dialers: HashMap::new(),
            alive: watch::Sender::new(()),
        }
    }

    /// A speaker whose sessions [accept ranges](pcep::Decoder::accept_ranges) as flows.
    pub fn accepting_ranges() -> Self {
        let mut speaker = Self::new();
        speaker.owner.accepts_ranges = true;
        speaker
    }

    /// Lets `screen` refuse a peer by its Open and its certificate, before its session is up and so before the
    /// link has any extensions. It holds for what listens or dials after this call.
    pub fn screen(&mut self, screen: impl Fn(&Link) -> Result<(), ErrorCode> + Send + Sync + 'static) {
        self.owner.screen = Arc::new(screen);
    }

    /// Takes sessions as a PCE. Returns the address bound, which tells the port if that was 0.
    pub fn listen(
        &mut self,
        address: SocketAddr,
        profile: Profile,
        security: Security,
    ) -> io::Result<SocketAddr> {
        self.listen_offering(address, profile, Offer::default(), security)
    }

    /// The same, with extensions, whose messages only [`hear`](Self::hear) gives.
    pub fn listen_offering(
        &mut self,
        address: SocketAddr,
        profile: Profile,
        offer: Offer,
        security: Security,
    ) -> io::Result<SocketAddr> {
        let socket = listener::bind(address, &security)?;
        let bound = socket.local_addr()?;
        tokio::spawn(listener::run(
            socket,
            listener::MAX_SESSIONS,
            (profile, offer),
            security,
            self.owner.clone(),
            self.alive.subscribe(),
        ));
        Ok(bound)
    }

    /// Keeps a session as a PCC with each of these PCEs, and from now on with no other.
    ///
    /// A session stays unless its settings changed. New contents of the same key and certificate files
    /// serve from the next connection on.
    pub fn dial(&mut self, targets: impl IntoIterator<Item = Target>) {
        self.dial_offering(targets.into_iter().map(|target| (target, Offer::default())));
    }

    /// The same, with extensions.
    pub fn dial_offering(&mut self, targets: impl IntoIterator<Item = (Target, Offer)>) {
        let mut targets: HashMap<_, _> = targets.into_iter().map(|order| (order.0.address, order)).collect();
        for (address, dialer) in &self.dialers {
            dialer.send_replace(targets.remove(address));
        }
        for (address, target) in targets {
            let (dialer, orders) = watch::channel(Some(target));
            tokio::spawn(dialer::run(orders, self.owner.clone()));
            self.dialers.insert(address, dialer);
        }
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Event {
        loop {
            if let Heard::Base(event) = self.hear().await {
                return event;
            }
        }
    }

    /// Like [`next`](Self::next), which passes over the messages of extensions.
    pub async fn hear(&mut self) -> Heard {
        match self.events.recv().await {
            Some(received) => self.unpack(received),
            None => unreachable!("the speaker holds a sender"),
        }
    }

    /// An event that is already waiting.
    pub fn try_next(&mut self) -> Option<Event> {
        loop {
            if let Heard::Base(event) = self.try_hear()? {
                return Some(event);
            }
        }
    }

    pub fn try_hear(&mut self) -> Option<Heard> {
        self.events.try_recv().ok().map(|received| self.unpack(received))
    }

    /// That of the [`Event::Message`] that was given last.
    pub fn annex(&self) -> Annex {
        self.annex
    }

    fn unpack(&mut self, (heard, annex): (Heard, Annex)) -> Heard {
        if matches!(heard, Heard::Base(Event::Message(..))) {
            self.annex = annex;
        }
        heard
    }

    /// Sends every peer a Close, and waits a moment for those to leave.
    pub async fn shut_down(self) {
        let Self { mut events, owner, dialers, alive, .. } = self;
        drop((owner, dialers, alive));
        _ = timeout(LINGER, async { while events.recv().await.is_some() {} }).await;
    }
}
