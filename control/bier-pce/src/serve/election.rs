//! Leading, or standing by, as etcd says. Where it says nothing, a leader goes on: the routers are the fence.

use std::cell::RefCell;
use std::convert::Infallible;
use std::time::Duration;

use anyhow::Result;
use bier_ops::{TextFile, printable};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::daemon::Daemon;
use super::etcd::{self, Etcd, Lease, Stored, VERSION};
use crate::controller::{Controller, Edit, Role};
use crate::domain::Domain;

const RENEWAL: Duration = Duration::from_millis(500);
const CAMPAIGN: Duration = Duration::from_millis(250);
/// After a router has deposed it, so that another PCE has its turn.
const PENALTY: Duration = Duration::from_secs(2);

pub(super) struct Election<'a> {
    etcd: &'a Etcd,
    daemon: &'a Daemon,
    /// How standbys name this PCE.
    name: String,
    /// What a store that is new begins with.
    first: Option<Edit>,
    lease: RefCell<Option<Lease>>,
}

impl<'a> Election<'a> {
    pub(super) fn new(etcd: &'a Etcd, daemon: &'a Daemon, name: String, first: Option<Edit>) -> Self {
        Self { etcd, daemon, name, first, lease: None.into() }
    }

    pub(super) async fn run(&self) -> Infallible {
        tokio::select! {
            never = self.keep_lease() => never,
            never = self.campaign() => never,
        }
    }

    /// Lets a standby take over at once.
    pub(super) async fn resign(&self) {
        if let Some(lease) = self.lease.take() {
            self.etcd.revoke(&lease).await;
        }
    }

    /// On its own, so that reading a large store does not cost the lease.
    async fn keep_lease(&self) -> Infallible {
        loop {
            let lease = self.lease.borrow().clone();
            if let Some(lease) = lease
                && matches!(self.etcd.renew(&lease).await, Ok(false))
            {
                self.lease.borrow_mut().take_if(|held| *held == lease);
            }
            sleep(RENEWAL).await;
        }
    }

    async fn campaign(&self) -> Infallible {
        let (mut led, mut trouble) = (None, None);
        loop {
            let outcome = self.stand(&mut led).await.err().map(|error| format!("{error:#}"));
            match (&outcome, &trouble) {
                (Some(new), old) if old.as_ref() != Some(new) => tracing::warn!("cannot use etcd: {new}"),
                (None, Some(_)) => tracing::info!("etcd answers again"),
                _ => {}
            }
            trouble = outcome;
            sleep(CAMPAIGN).await;
        }
    }

    /// `led` is the last term in which this PCE took over.
    async fn stand(&self, led: &mut Option<u64>) -> Result<()> {
        let known = self.lease.borrow().clone();
        let lease = match known {
            Some(lease) => lease,
            None => self.etcd.grant().await.inspect(|new| _ = self.lease.replace(Some(new.clone())))?,
        };
        let holder = self.etcd.campaign(&lease, &self.name).await?;
        let is_standby = self.daemon.view(Controller::role) == Role::Standby;
        if holder.lease != lease {
            if self.daemon.name_leader(Some(holder.name.clone())) {
                tracing::info!("{} leads, and this PCE stands by", printable(&holder.name));
            }
            if !is_standby {
                self.daemon.drive(Controller::stand_by);
            }
            return Ok(());
        }
        self.daemon.name_leader(None);
        let outcome = match is_standby && *led == Some(holder.term) {
            true => Err(anyhow::anyhow!("a router knows of a later term than {}", holder.term)),
            false => self.take_over(holder.term).await.inspect(|()| *led = Some(holder.term)),
        };
        // Holding the key without leading would keep all others from it too.
        if outcome.is_err() && is_standby {
            self.resign().await;
            sleep(PENALTY).await;
        }
        outcome
    }

    /// Reads the store if the term is new, or a write is in doubt.
    async fn take_over(&self, term: u64) -> Result<()> {
        let mut store = self.daemon.store.lock().await;
        let Some(slot) = store.grip().filter(|slot| slot.as_ref().is_none_or(|grip| grip.term != term))
        else {
            return Ok(());
        };
        let mut grip = self.etcd.take_hold(term).await?;
        let Stored { domain, mut intent, version } = self.etcd.read().await?.whole()?;
        let own = self.daemon.view(|pce| pce.domain().clone());
        let domain = match domain {
            Some(text) if text != own.to_string() => {
                tracing::warn!("etcd's domain is not this PCE's, and is used; `reload` stores the file's");
                spawn_blocking(|| Domain::parse(&TextFile::new("the domain in etcd", text))).await??
            }
            Some(_) => own,
            None => {
                let first = self.first.clone().filter(|_| version.is_none());
                let mut entries = Vec::from_iter(first.iter().flat_map(etcd::entries));
                entries.push(("version".into(), Some(VERSION.into())));
                grip = self.etcd.write_domain(grip, own.to_string(), &entries).await?;
                first.into_iter().for_each(|edit| intent.apply(edit));
                own
            }
        };
        *slot = Some(grip);
        tracing::info!("this PCE leads, in term {term}");
        self.daemon.drive(|pce| pce.lead(term, domain, intent));
        self.daemon.follow_domain();
        Ok(())
    }
}
