//! The control thread: start-up, the tasks that run side by side, and the way down.

use std::cell::RefCell;
use std::convert::Infallible;
use std::fmt::Display;
use std::path::PathBuf;
use std::pin::pin;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use bier_ops::systemd;
use bierd_config::FullConfig;
use nix::sched::{sched_getaffinity, sched_setaffinity};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;
use pcep_net::Speaker;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval, sleep};

use crate::control::{Endpoints, Parts};
use crate::hosts::{self, Hosts};
use crate::links::{self, Links};
use crate::oam::Oam;
use crate::pcc;
use crate::reload::Reloader;
use crate::router::Router;

const TEND_PERIOD: Duration = Duration::from_millis(100);

/// The tasks share the parts through cells, and hold no borrow across an `await`.
pub(crate) fn run(config_file: PathBuf, config: FullConfig, pces: pcc::Plan) -> Result<()> {
    raise_limits();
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
        let hosts = &RefCell::new(Hosts::start(&mut router));
        let (pcc, mut speaker) = (&pcc::Client::new(pces, &mut router), Speaker::accepting_ranges());
        let router = &RefCell::new(router);
        let links =
            &Links::start(&router.borrow(), &hosts.borrow()).context("cannot start failure detection")?;
        let reloader = Reloader { config_file, router, hosts, links, pcc };
        let oam = &Oam::default();
        feed_watchdog(&router.borrow()).context("cannot start the thread for systemd's watchdog")?;
        systemd::ready();
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            never = endpoints.serve(Parts { router, hosts, links, pcc, oam }, &reloader) => match never? {},
            never = reloader.reload_on(hangups) => match never {},
            never = tend(router) => match never {},
            never = hosts::serve(hosts, router, || pcc.wake()) => match never {},
            never = oam.respond(router) => match never {},
            never = pcc.run(&mut speaker, router, links.subscribe()) => match never {},
            fault = links::watch(router, hosts, links) => give_up(fault),
        }
        systemd::stopping();
        tokio::join!(links.stop(), speaker.shut_down());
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

/// A router that has lost a worker drops part of its traffic unseen; better that it is restarted.
async fn tend(router: &RefCell<Router>) -> Infallible {
    let mut ticks = interval(TEND_PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        if let Err(fault) = router.borrow_mut().tend(TEND_PERIOD) {
            give_up(fault);
        }
    }
}

/// A starved control thread can take minutes over a reload, or wait as long for a starved worker. So another thread,
/// which needs next to no CPU, feeds systemd's watchdog for as long as the control thread is not stuck.
fn feed_watchdog(router: &Router) -> std::io::Result<()> {
    const PERIOD: Duration = Duration::from_secs(1);
    const HANG: Duration = Duration::from_secs(10);
    if std::env::var_os("WATCHDOG_USEC").is_none() {
        return Ok(());
    }
    let mut watch = router.dataplane().watch_tending();
    let feed = async move {
        let (mut feeding, mut is_stuck) = (pin!(systemd::watchdog()), false);
        loop {
            tokio::select! {
                never = &mut feeding, if !is_stuck => match never {},
                () = sleep(PERIOD) => is_stuck = watch.stuck_for(PERIOD) >= HANG,
            }
        }
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    thread::Builder::new().name("watchdog".into()).spawn(move || runtime.block_on(feed)).map(drop)
}

/// An orderly way down would wait for the worker or the device that has failed.
fn give_up(fault: impl Display) -> ! {
    leave(Err(anyhow::anyhow!("{fault}, so bierd stops")))
}

/// Not by the C library's `exit`, which waits for the lock of any file that a stuck driver is reading.
pub(crate) fn leave(outcome: Result<()>) -> ! {
    let has_failed = outcome.is_err();
    bier_ops::exit_code(outcome);
    signal_hook::low_level::exit(has_failed.into())
}

/// Each queue takes a descriptor, and AF_XDP and VFIO lock memory. What is still too low is named when it is met.
fn raise_limits() {
    for limit in [Resource::RLIMIT_NOFILE, Resource::RLIMIT_MEMLOCK] {
        _ = getrlimit(limit).and_then(|(_, hard)| setrlimit(limit, hard, hard));
    }
}
