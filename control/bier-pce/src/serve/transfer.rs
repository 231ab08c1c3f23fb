//! `bier-pce state`: from the state file into etcd, and back.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use bier_ops::{printable, write_stdout};

use super::etcd::{self, Etcd, EtcdArgs, Lease, VERSION};
use super::journal::Journal;
use crate::controller::Intent;

#[derive(clap::Subcommand)]
pub(crate) enum Transfer {
    /// Copy a state file into an etcd that has no intent yet; no PCE may be using either
    ToEtcd(Ends),
    /// Copy etcd's intent into a new state file
    FromEtcd(Ends),
}

#[derive(clap::Args)]
pub(crate) struct Ends {
    /// The state file
    #[arg(long, value_name = "FILE")]
    state: PathBuf,
    /// Overwrite the intent that is there
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    etcd: EtcdArgs,
}

impl Transfer {
    pub(crate) fn run(self) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let intent = match self {
            Self::ToEtcd(ends) => runtime.block_on(ends.store())?,
            Self::FromEtcd(ends) => runtime.block_on(ends.fetch())?,
        };
        Ok(write_stdout(format!("copied {} entries\n", intent.edits().count()))?)
    }
}

impl Ends {
    async fn fetch(self) -> Result<Intent> {
        let stored = Etcd::new(&self.etcd)?.read().await?.whole()?;
        ensure!(
            stored.version.is_some(),
            "no PCE has stored anything in this etcd, under this --etcd-prefix"
        );
        let (mut journal, old) = Journal::open(&self.state)?;
        ensure!(
            self.replace || old.is_empty(),
            "{:?} is not empty; give --replace to overwrite it",
            self.state
        );
        journal.rewrite(&stored.intent)?;
        Ok(stored.intent)
    }

    async fn store(self) -> Result<Intent> {
        ensure!(self.state.exists(), "there is no state file {:?}", self.state);
        let ((_locked, intent), etcd) = (Journal::open(&self.state)?, Etcd::new(&self.etcd)?);
        let lease = etcd.grant().await?;
        let outcome = self.store_as_leader(&etcd, &lease, &intent).await;
        etcd.revoke(&lease).await;
        outcome.map(|()| intent)
    }

    async fn store_as_leader(&self, etcd: &Etcd, lease: &Lease, intent: &Intent) -> Result<()> {
        let holder = etcd.campaign(lease, "`bier-pce state to-etcd`").await?;
        ensure!(
            holder.lease == *lease,
            "{} leads on this etcd; stop all its PCEs first",
            printable(&holder.name)
        );
        let (mut grip, old) = (etcd.take_hold(holder.term).await?, etcd.read().await?);
        let is_free = old.version.is_none() || old.intent.is_empty();
        ensure!(self.replace || is_free, "etcd already has an intent; give --replace to overwrite it");

        let entries = |intent: &Intent| Vec::from_iter(intent.edits().flat_map(|edit| etcd::entries(&edit)));
        let removals = entries(&old.intent).into_iter().map(|(key, _)| (key, None));
        // Without its version the store is known to be unfinished. The first leader stores its domain.
        let steps = [
            vec![("version".into(), None), ("domain".into(), None)],
            removals.collect(),
            entries(intent),
            vec![("version".into(), Some(VERSION.into()))],
        ];
        for batch in steps.iter().flat_map(|entries| etcd::batches(entries)) {
            let _or_the_write_fails = etcd.renew(lease).await;
            grip = etcd.write(grip, batch).await?;
        }
        Ok(())
    }
}
