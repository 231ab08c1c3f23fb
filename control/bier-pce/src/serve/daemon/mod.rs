//! The running PCE: the controller, joined to its sessions, its store and the operator.

mod adoption;
mod identity;
mod sessions;

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Error, Result, ensure};
use bier_ops::socket::Replies;
use bier_ops::{TextFile, printable, systemd};
use pcep::{Annex, CloseReason};
use pcep_net::Link;
use serde_json::value::{RawValue, to_raw_value};
use tokio::sync::{Mutex, watch};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

pub(super) use self::identity::IdentityCheck;
use super::metrics;
use super::store::{Store, Unavailable};
use crate::api::{Call, Order, Outcome, SessionRow, Topic};
use crate::controller::{Action, Controller, Edit, Role, Touched};
use crate::domain::Domain;

/// Everything runs on one thread, and no borrow is held across an `await`.
pub(super) struct Daemon {
    domain_file: PathBuf,
    controller: RefCell<Controller>,
    /// It is held from the check of a change until that is applied.
    pub(super) store: Mutex<Store>,
    leader: RefCell<Option<String>>,
    domains: Cell<u64>,
    links: RefCell<HashMap<SocketAddr, Link>>,
    identity: Option<IdentityCheck>,
    /// Wakes whoever waits for the controller to change.
    changed: watch::Sender<()>,
}

impl Daemon {
    pub(super) fn new(
        domain_file: PathBuf,
        controller: Controller,
        store: Store,
        identity: Option<IdentityCheck>,
    ) -> Self {
        let (links, changed, leader, domains) = Default::default();
        Self {
            domain_file,
            controller: controller.into(),
            store: store.into(),
            leader,
            domains,
            links,
            identity,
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
        self.record(&mut store, std::slice::from_ref(&edit)).await?;
        let touched = self.drive(|controller| controller.apply(edit));
        drop(store);
        Ok(self.settle(touched, seconds).await)
    }

    /// Fails unless the edits are now to be applied.
    async fn record(&self, store: &mut Store, edits: &[Edit]) -> Result<()> {
        store.record(&self.controller, edits).await?;
        tracing::debug!(?edits, "stored");
        // If this PCE was deposed meanwhile, the next has read them.
        Ok(self.as_leader(|_| ())?)
    }

    pub(super) async fn reload(&self) -> Result<Touched> {
        systemd::reloading();
        let touched = self.try_reload().await;
        systemd::ready();
        touched.inspect(|_| tracing::info!("reloaded {:?}", self.domain_file))
    }

    async fn try_reload(&self) -> Result<Touched> {
        let (mut store, file) = (self.store.lock().await, self.domain_file.clone());
        // A large domain takes longer to read than a lease lasts.
        let domain = spawn_blocking(move || read_domain(&file)).await??;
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
        let false_claims = self.identity.as_ref().map_or(0, IdentityCheck::refusals);
        metrics::render(&self.controller.borrow(), false_claims)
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
