//! Failure detection. It has threads of its own, since the control thread can be busy for seconds: one for the
//! timers of BFD and LLDP, and one that waits for the carriers, as a driver can hold that up.

mod detector;
mod follow;
mod plan;
mod port;
mod record;
mod state;

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use bier_links::Status;
use dataplane::CarrierWatch;
use tokio::sync::watch;

use self::detector::Detector;
pub(crate) use self::follow::watch;
use self::plan::Plan;
use self::record::Note;
pub(crate) use self::state::LinkStates;
use crate::hosts::Hosts;
use crate::router::Router;

/// The timers of many sessions share their turns.
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);
/// For which a router that stops goes on forwarding.
const LONGEST_FAREWELL: Duration = Duration::from_secs(3);

/// The control thread's hold on it. Dropping it stops it with no farewell.
pub(crate) struct Links(Arc<Shared>);

#[derive(Default)]
struct Shared {
    detector: Mutex<Detector>,
    /// Another thread has moved the detector's deadline.
    moved: Condvar,
}

impl Links {
    /// The tables are in place by now, so a neighbor that finds BFD up can send at once.
    pub(crate) fn start(router: &Router, hosts: &Hosts) -> io::Result<Self> {
        let links = Self(Arc::default());
        links.follow(router, hosts);
        let (timers, carriers) = (links.0.clone(), links.0.clone());
        thread::Builder::new().name("detection".into()).spawn(move || timers.run_timers())?;
        if let Some(watch) = router.dataplane().watch_carriers() {
            thread::Builder::new().name("carrier".into()).spawn(move || carriers.follow_carriers(watch))?;
        }
        Ok(links)
    }

    /// Follows the router's published configuration, its ports' addresses and its neighbors' MACs.
    pub(crate) fn follow(&self, router: &Router, hosts: &Hosts) {
        let plan = Plan::new(router, hosts);
        if self.0.lock().plan != plan {
            let lines =
                (0..plan.blank.ports.len()).map(|port| router.dataplane().line(port).clone()).collect();
            let healths = (0..plan.blank.neighbors.len()).map(|neighbor| router.health(neighbor)).collect();
            self.0.lock().reconfigure(plan, lines, healths);
            self.0.moved.notify_one();
        }
    }

    /// Hold no borrow of it for long: detection waits for that.
    pub(crate) fn subscribe(&self) -> watch::Receiver<LinkStates> {
        self.0.lock().states.subscribe()
    }

    pub(crate) fn states(&self) -> LinkStates {
        self.subscribe().borrow().clone()
    }

    /// By neighbor.
    pub(crate) fn statuses(&self) -> Vec<Status> {
        let detector = self.0.lock();
        let mut all = vec![Status::default(); detector.plan.blank.neighbors.len()];
        for (port, indexes) in detector.ports.iter().zip(&detector.plan.neighbors) {
            port.neighbors.iter().zip(indexes).for_each(|(neighbor, at)| all[*at] = neighbor.status);
        }
        all
    }

    /// By port.
    pub(crate) fn carrier_losses(&self) -> Vec<u64> {
        self.0.lock().ports.iter().map(|port| port.carrier_losses).collect()
    }

    /// Every reason for a drop, with its count. The workers counted these frames as handled.
    pub(crate) fn drops(&self) -> impl Iterator<Item = (String, u64)> + use<> {
        let drops = self.0.lock().record.drops.clone();
        drops.into_iter().map(|(reason, count)| (reason.to_owned(), count))
    }

    /// Tells the neighbors, and returns once they have turned to their bypasses.
    pub(crate) async fn stop(&self) {
        let time = self.0.lock().stop();
        self.log();
        tokio::time::sleep(time.min(LONGEST_FAREWELL)).await;
    }

    fn log(&self) {
        let notes = std::mem::take(&mut self.0.lock().record.notes);
        notes.into_iter().for_each(Note::log);
    }
}

impl Drop for Links {
    fn drop(&mut self) {
        self.0.lock().has_stopped = true;
        self.0.moved.notify_one();
    }
}

impl Shared {
    fn run_timers(&self) {
        let mut detector = self.lock();
        while !detector.has_stopped {
            let sleep = detector.turn().map(|due| due.saturating_duration_since(Instant::now()));
            let sleep = sleep.map_or(Duration::MAX, |sleep| sleep.max(SHORTEST_SLEEP));
            (detector, _) = self.moved.wait_timeout(detector, sleep).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// It takes the turn itself, so that a failover waits for one thread to wake, and not two.
    fn follow_carriers(&self, mut watch: CarrierWatch) {
        while watch.await_change() {
            self.lock().turn();
            self.moved.notify_one();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Detector> {
        self.detector.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
