//! The running PCE: the controller, joined to its sessions, its store and the operator.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Error, Result, ensure};
use bier_ops::socket::Replies;
use bier_ops::{TextFile, printable, systemd};
use pcep::topology::Report;
use pcep::{About, Annex, CloseReason, ErrorCode, Message, PcepError};
use pcep_net::{Event, Heard, Link, Speaker};
use serde_json::value::{RawValue, to_raw_value};
use tokio::sync::{Mutex, watch};
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

use super::store::{Store, Unavailable};
use super::{identity, metrics};
use crate::api::{Call, Order, Outcome, SessionRow, Topic};
use crate::controller::{Action, Controller, Role, Touched};
use crate::domain::Domain;

/// Keepalives, commands and the watchdog get their turn after so much computing or reading, or else after each tree.
const TURN: Duration = Duration::from_millis(2);
const RETRY: Duration = Duration::from_secs(1);

/// Everything runs on one thread, and no borrow is held across an `await`.
pub(super) struct Daemon {
    domain_file: PathBuf,
    controller: RefCell<Controller>,
    /// It is held from the check of a change until that is applied.
    pub(super) store: Mutex<Store>,
    leader: RefCell<Option<String>>,
    domains: Cell<u64>,
    links: RefCell<HashMap<SocketAddr, Link>>,
    checks_identity: bool,
    false_claims: Cell<u64>,
    /// Wakes whoever waits for the controller to change.
    changed: watch::Sender<()>,
}

impl Daemon {
    pub(super) fn new(
        domain_file: PathBuf,
        controller: Controller,
        store: Store,
        checks_identity: bool,
    ) -> Self {
        let (links, changed, leader, domains, false_claims) = Default::default();
        Self {
            domain_file,
            controller: controller.into(),
            store: store.into(),
            leader,
            domains,
            links,
            checks_identity,
            false_claims,
            changed,
        }
    }

    /// Lets the controller act, and carries out what it asks for.
    pub(super) fn drive<T>(&self, act: impl FnOnce(&mut Controller) -> T) -> T {
        let (mut controller, links) = (self.controller.borrow_mut(), self.links.borrow());
        let result = act(&mut controller);
        for action in controller.take_actions() {
            match action {
                Action::Send(peer, message) => links.get(&peer).map(|link| link.send(&message)),
                Action::SendAssociated(peer, message, association) => {
                    let mut annex = Annex::default();
                    annex.association = Some(association);
                    links.get(&peer).map(|link| link.send_annexed(&message, annex))
                }
                Action::Report(peer, report) => links.get(&peer).map(|link| link.send_topology(&report)),
                Action::Close(peer) => links.get(&peer).map(|link| link.close(CloseReason::UNEXPLAINED)),
            };
        }
        self.changed.send_replace(());
        result
    }

    async fn until(&self, mut holds: impl FnMut(&Controller) -> bool) {
        _ = self.changed.subscribe().wait_for(|()| holds(&self.controller.borrow())).await;
    }

    pub(super) async fn run(&self, speaker: &mut Speaker) -> Infallible {
        let mut seconds = interval(Duration::from_secs(1));
        seconds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        seconds.reset();
        loop {
            let mut heard = tokio::select! {
                heard = speaker.hear() => Some(heard),
                _ = seconds.tick() => {
                    self.drive(Controller::tick);
                    None
                }
                () = self.until(Controller::has_work) => None,
            };
            // What waits is read first: it may be the news of a failure, or make room for more orders.
            let start = Instant::now();
            while let Some(it) =
                heard.take().or_else(|| (start.elapsed() < TURN).then(|| speaker.try_hear())?)
            {
                self.take(it, speaker.annex());
            }
            let start = Instant::now();
            while start.elapsed() < TURN && self.view(Controller::has_work) {
                self.drive(Controller::work);
            }
            tokio::task::yield_now().await;
        }
    }

    /// Stores what the routers had before the store began, for as long as the PCE runs.
    pub(super) async fn adopt(&self) -> Infallible {
        let mut trouble = None;
        loop {
            self.until(Controller::has_adoption).await;
            let Err(error) = self.adopt_some().await else {
                trouble = None;
                tokio::task::yield_now().await;
                continue;
            };
            let error = format!("{error:#}");
            if trouble.as_ref() != Some(&error) {
                tracing::warn!("the routers' trees run on, but are not adopted yet: {error}");
            }
            trouble = Some(error);
            sleep(RETRY).await;
        }
    }

    async fn adopt_some(&self) -> Result<()> {
        let mut store = self.store.lock().await;
        let edits = self.as_leader(Controller::prepare_adoption)?;
        store.record(&self.controller, &edits).await?;
        self.as_leader(|_| ())?;
        self.drive(|controller| controller.adopt(edits));
        Ok(())
    }

    /// Whether the controller may hear this. A peer that claims another's identity loses its session.
    fn admits(&self, heard: &Heard) -> bool {
        let link = match heard {
            Heard::Base(Event::Up(link)) => Some(link.clone()),
            Heard::Base(Event::Message(peer, _)) | Heard::Topology(peer, _) => {
                self.links.borrow().get(peer).cloned()
            }
            _ => return true,
        };
        // What a refused peer had sent may still be waiting.
        let Some(link) = link else { return false };
        let peer = link.peer();
        if let Some((prefix, how)) = self.view(|pce| identity::false_claim(&link, heard, pce)) {
            tracing::warn!(%peer, "refused: it claims to be {prefix} by {how}, but its certificate lacks that address");
            link.send(&Message::Error(PcepError::new(ErrorCode::INVALID_SPEAKER, About::Session)));
            link.close(CloseReason::UNEXPLAINED);
            self.links.borrow_mut().remove(&peer);
            self.drive(|controller| controller.session_down(peer));
        } else if matches!(heard, Heard::Topology(_, Report::Term(_)))
            && self.view(|pce| pce.router_at(peer).is_none())
        {
            tracing::warn!(%peer, "refused a term: only a router of the domain may give one");
        } else {
            return true;
        }
        self.false_claims.set(self.false_claims.get() + 1);
        false
    }

    fn take(&self, heard: Heard, annex: Annex) {
        match heard {
            _ if self.checks_identity && !self.admits(&heard) => {}
            Heard::Base(Event::Up(link)) => {
                self.links.borrow_mut().insert(link.peer(), link.clone());
                self.view(Controller::reverse_bits).iter().for_each(|report| link.send_topology(report));
                let (agreed, local) = (link.capabilities().clone(), link.local().ip().to_canonical());
                self.drive(|controller| controller.session_up(link.peer(), agreed, link.extensions(), local));
            }
            Heard::Base(Event::Message(peer, Message::Report(report))) => {
                self.drive(|controller| controller.receive_report(peer, &report, annex.association));
            }
            Heard::Base(Event::Message(peer, message)) => {
                self.drive(|controller| controller.receive(peer, message))
            }
            Heard::Base(Event::Down(peer, _)) => {
                self.links.borrow_mut().remove(&peer);
                self.drive(|controller| controller.session_down(peer));
            }
            Heard::Topology(peer, report) => {
                self.drive(|controller| controller.receive_topology(peer, report))
            }
            _ => {}
        }
    }

    pub(super) async fn answer(&self, call: Call, replies: &mut Replies) -> Result<()> {
        let sent = match call {
            Call::Change(order, seconds) => replies.send(&self.change(order, seconds).await?).await,
            Call::Reload(seconds) => replies.send(&self.settle(self.reload().await?, seconds).await).await,
            Call::Show(topic) => replies.send(&self.show(topic)?).await,
            Call::Draw(name) => replies.send(&self.draw(&name)?).await,
        };
        Ok(sent?)
    }

    /// A standby knows all that routers report, but nothing that depends on the intent.
    pub(super) fn show(&self, topic: Topic) -> Result<Box<RawValue>> {
        Ok(match topic {
            Topic::Sessions => to_raw_value(&self.sessions()),
            Topic::Links => to_raw_value(&self.view(Controller::links)),
            Topic::Routers => to_raw_value(&self.view(Controller::routers)),
            Topic::Trees => to_raw_value(&self.as_leader(Controller::trees)?),
            Topic::Channels => to_raw_value(&self.as_leader(Controller::channels)?),
            Topic::Senders => to_raw_value(&self.as_leader(Controller::senders)?),
            Topic::Listeners => to_raw_value(&self.as_leader(Controller::listeners)?),
        }?)
    }

    pub(super) fn draw(&self, tree: &str) -> Result<String> {
        self.as_leader(|pce| pce.draw(tree))?.map_err(Error::msg)
    }

    pub(super) async fn change(&self, order: Order, seconds: u8) -> Result<Outcome> {
        let mut store = self.store.lock().await;
        let edit = self.as_leader(|pce| pce.prepare(order))?.map_err(Error::msg)?;
        store.record(&self.controller, std::slice::from_ref(&edit)).await?;
        tracing::debug!(?edit, "stored");
        // If this PCE was deposed meanwhile, the next has read the change.
        self.as_leader(|_| ())?;
        let touched = self.drive(|controller| controller.apply(edit));
        drop(store);
        Ok(self.settle(touched, seconds).await)
    }

    pub(super) async fn reload(&self) -> Result<Touched> {
        systemd::reloading();
        let touched = self.try_reload().await;
        systemd::ready();
        touched.inspect(|_| tracing::info!("reloaded {:?}", self.domain_file))
    }

    async fn try_reload(&self) -> Result<Touched> {
        let (mut store, domain) = (self.store.lock().await, read_domain(&self.domain_file)?);
        self.as_leader(|_| ())?;
        store.record_domain(&domain).await?;
        let touched = self.drive(|controller| controller.reload(domain));
        self.follow_domain();
        Ok(touched)
    }

    pub(super) fn follow_domain(&self) {
        self.domains.set(self.domains.get() + 1);
        for report in self.view(Controller::reverse_bits) {
            self.links.borrow().values().for_each(|link| link.send_topology(&report));
        }
    }

    /// It rises whenever the domain may have changed.
    pub(super) fn domain_edition(&self) -> u64 {
        self.domains.get()
    }

    /// Notes the other PCE that leads, and says whether that is news.
    pub(super) fn name_leader(&self, name: Option<String>) -> bool {
        self.leader.replace(name.clone()) != name
    }

    pub(super) fn as_leader<T>(&self, look: impl FnOnce(&Controller) -> T) -> Result<T, Unavailable> {
        match (self.view(Controller::role), &*self.leader.borrow()) {
            (Role::Standby, Some(name)) => {
                Err(Unavailable(format!("this PCE is a standby; the leader is {}", printable(name))))
            }
            (Role::Standby, None) => {
                Err(Unavailable("this PCE is a standby, and knows of no leader yet".into()))
            }
            _ => Ok(self.view(look)),
        }
    }

    pub(super) fn subscribe(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    pub(super) async fn settle(&self, mut touched: Touched, seconds: u8) -> Outcome {
        let settled = self.until(|controller| controller.has_settled(&mut touched));
        let _shown_as_pending = timeout(Duration::from_secs(seconds.into()), settled).await;
        self.controller.borrow().outcome(&touched)
    }

    pub(super) fn view<T>(&self, look: impl FnOnce(&Controller) -> T) -> T {
        look(&self.controller.borrow())
    }

    fn sessions(&self) -> Vec<SessionRow> {
        let traffic = |peer| self.links.borrow().get(&peer).map(Link::counters).unwrap_or_default();
        self.controller.borrow().sessions(traffic)
    }

    pub(super) fn metrics(&self) -> String {
        metrics::render(&self.controller.borrow(), self.false_claims.get())
            .unwrap_or_else(|error| format!("# {error}\n"))
    }
}

pub(super) fn read_domain(path: &Path) -> Result<Domain> {
    let domain = Domain::parse(&TextFile::read(path)?)?;
    let (bsl, most) = (domain.table.bsl, pcep::Tree::MAX_BSL);
    ensure!(
        bsl <= most,
        "{path:?} has bsl = {bsl}, but PCEP carries at most {most}; plan with --bsl {most} --fresh"
    );
    Ok(domain)
}
