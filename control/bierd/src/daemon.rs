//! The control thread: start-up, the tasks that run side by side, and the way down.

use std::cell::RefCell;
use std::convert::Infallible;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use bier_ops::systemd;
use bierd_config::Config;
use nix::sched::{sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use pcep_net::Speaker;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval};

use crate::control::Endpoints;
use crate::hosts::{self, Hosts};
use crate::router::Router;
use crate::{links, pcc};

const TEND_PERIOD: Duration = Duration::from_millis(100);

/// What the tasks share. No borrow is held across an `await`.
pub(crate) struct Daemon {
    pub(crate) router: RefCell<Router>,
    pub(crate) hosts: RefCell<Hosts>,
    pub(crate) pcc: pcc::Client,
    config_file: PathBuf,
}

impl Daemon {
    /// Reads the file again and forwards by it, or else changes nothing. Returns what changed.
    pub(crate) fn reload(&self) -> Result<Vec<String>> {
        systemd::reloading();
        let outcome = self.try_reload();
        systemd::ready();
        match &outcome {
            Ok(changes) => tracing::info!("reloaded, with {} changes", changes.len()),
            Err(error) => tracing::warn!("the reload was refused: {error:#}"),
        }
        outcome
    }

    fn try_reload(&self) -> Result<Vec<String>> {
        let config = Config::load(&self.config_file)?;
        let pces = pcc::Plan::new(&config, &self.config_file)?;
        let mut router = self.router.borrow_mut();
        let changes = router.reconfigure(config)?;
        self.hosts.borrow_mut().reconfigure(&mut router);
        self.pcc.configure(pces, &mut router);
        router.publish();
        Ok(changes)
    }
}

pub(crate) fn run(config_file: PathBuf, config: Config, pces: pcc::Plan) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    tokio::task::LocalSet::new().block_on(&runtime, async {
        // Signals that come while the ports start are kept for afterwards.
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let hangups = signal(SignalKind::hangup())?;
        // The socket comes first: a second daemon is refused before it touches a device.
        let endpoints = Endpoints::bind(&config)?;
        let mut router = Router::start(config)?;
        keep_off(router.cores()).context("cannot move the control thread off the workers' cores")?;
        tracing::info!("{} forwards, on cores {:?}", router.config().router.name, router.cores());
        let hosts = Hosts::start(&mut router).into();
        let (pcc, mut speaker) = (pcc::Client::new(pces, &mut router), Speaker::new());
        let daemon = Daemon { router: router.into(), hosts, pcc, config_file };
        systemd::ready();
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            never = endpoints.serve(&daemon) => match never? {},
            never = reload_on(hangups, &daemon) => match never {},
            never = tend(&daemon) => match never {},
            never = hosts::serve(&daemon) => match never {},
            never = daemon.pcc.run(&mut speaker, &daemon.router) => match never {},
            never = links::watch(&daemon) => match never {},
            never = systemd::watchdog() => match never {},
        }
        systemd::stopping();
        speaker.shut_down().await;
        Ok(())
    })
}

/// Leaves the workers' cores to them, where the process has others.
fn keep_off(cores: &[usize]) -> nix::Result<()> {
    let this_thread = Pid::from_raw(0);
    let mut others = sched_getaffinity(this_thread)?;
    cores.iter().try_for_each(|core| others.unset(*core))?;
    match sched_setaffinity(this_thread, &others) {
        Err(nix::Error::EINVAL) => Ok(()),
        outcome => outcome,
    }
}

async fn reload_on(mut hangups: Signal, daemon: &Daemon) -> Infallible {
    while hangups.recv().await.is_some() {
        let _logged = daemon.reload();
    }
    std::future::pending().await
}

/// A router that has lost a worker drops part of its traffic unseen; better that it is restarted.
async fn tend(daemon: &Daemon) -> Infallible {
    let mut ticks = interval(TEND_PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        if let Err(fault) = daemon.router.borrow_mut().tend(TEND_PERIOD) {
            // An orderly way down would wait for that worker.
            bier_ops::exit_code(Err(format!("{fault}, so bierd stops")));
            std::process::exit(1);
        }
    }
}
