//! Reading the configuration again, and handing it to every part that follows it. What takes long is done on
//! other threads, while this one goes on answering.

use std::cell::RefCell;
use std::convert::Infallible;
use std::path::PathBuf;

use anyhow::{Context, Result};
use bier_ops::systemd;
use bierd_config::FullConfig;
use tokio::signal::unix::Signal;
use tokio::sync::{Mutex, oneshot};

use crate::hosts::Hosts;
use crate::links::Links;
use crate::pcc;
use crate::router::{Reconfigured, Router};

/// Reloads that are asked for together run one after the other, and each reads the file anew.
static TURN: Mutex<()> = Mutex::const_new(());

pub(crate) struct Reloader<'a> {
    pub(crate) config_file: PathBuf,
    pub(crate) router: &'a RefCell<Router>,
    pub(crate) hosts: &'a RefCell<Hosts>,
    pub(crate) links: &'a Links,
    pub(crate) pcc: &'a pcc::Client,
}

impl Reloader<'_> {
    /// Reads the file again and forwards by it, or else changes nothing. Returns what changed.
    pub(crate) async fn reload(&self) -> Result<Vec<String>> {
        let _turn = TURN.lock().await;
        systemd::reloading();
        let outcome = self.try_reload().await;
        systemd::ready();
        match &outcome {
            Ok(changes) => tracing::info!("reloaded, with {} changes", changes.len()),
            Err(error) => tracing::warn!("the reload was refused: {error:#}"),
        }
        outcome
    }

    pub(crate) async fn reload_on(&self, mut hangups: Signal) -> Infallible {
        while hangups.recv().await.is_some() {
            let _logged = self.reload().await;
        }
        std::future::pending().await
    }

    async fn try_reload(&self) -> Result<Vec<String>> {
        let file = self.config_file.clone();
        let read = move || {
            let config = FullConfig::load(&file)?;
            anyhow::Ok((pcc::Plan::new(&config, &file)?, config))
        };
        let (pces, config) = aside(read).await??;
        let proposal = self.router.borrow_mut().propose(config)?;
        let (prepared, changes) = aside(|| proposal.prepare()).await??;
        let replaced = {
            let mut router = self.router.borrow_mut();
            let Reconfigured { origins, replaced } = router.reconfigure(prepared)?;
            self.hosts.borrow_mut().renumber(&origins);
            self.hosts.borrow_mut().reconfigure(&mut router);
            self.pcc.configure(pces, &changes.trees, &mut router);
            router.publish();
            self.links.follow(&router, &self.hosts.borrow());
            replaced
        };
        let _else_freed_here = aside(move || drop((replaced, changes.trees))).await;
        Ok(changes.lines)
    }
}

/// On a thread of its own, which keeps off the workers' cores as this one does. The runtime's would be waited for
/// at the exit, however long a file takes to read.
async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let (done, result) = oneshot::channel();
    let thread = std::thread::Builder::new().name("reload".to_owned());
    let run = move || {
        let outcome = work();
        heap::give_back();
        let _unless_exiting = done.send(outcome);
    };
    thread.spawn(run).context("cannot start a thread")?;
    Ok(result.await?)
}
