//! The workers' threads: starting them, handing them other ports, watching and stopping them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use dpdk::Eal;
use nix::unistd::gettid;

use super::vigil::Vigil;
use crate::StartError;
use crate::counters::WorkerCounters;
use crate::worker::{Leftovers, Worker, WorkerSetup};

/// After which a worker's silence is logged.
const NOTICE: Duration = Duration::from_secs(5);
const HANG: Duration = Duration::from_secs(10);
/// Between two looks at a worker that is waited for.
const LOOK: Duration = Duration::from_millis(100);

/// A worker that forwards no more.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WorkerFault {
    #[error("the worker on core {core} has died")]
    Died { core: usize },
    #[error("the worker on core {core} has hung: it has not come round for {} s", HANG.as_secs())]
    Hung { core: usize },
}

pub(super) struct WorkerHandle {
    pub(super) core: usize,
    pub(super) counters: Arc<WorkerCounters>,
    thread: Option<Thread>,
    /// The last that was seen, and how long ago.
    heartbeat: (u64, Duration),
}

struct Thread {
    handle: JoinHandle<()>,
    vigil: Vigil,
    /// Has the worker look for an order.
    bell: Arc<AtomicBool>,
    /// `None` to stop.
    orders: Sender<Option<WorkerSetup>>,
    /// Closes as the thread ends.
    replies: Receiver<Leftovers>,
}

impl WorkerHandle {
    pub(super) fn new(core: usize, counters: Arc<WorkerCounters>) -> Self {
        Self { core, counters, thread: None, heartbeat: Default::default() }
    }

    pub(super) fn spawn(&mut self, eal: Eal, setup: WorkerSetup) -> Result<(), StartError> {
        let ((report, reported), (orders, ordered), (reply, replies)) =
            (mpsc::channel(), mpsc::channel(), mpsc::channel());
        let (core, bell) = (self.core, Arc::new(AtomicBool::new(false)));
        let heard = bell.clone();
        let work = move || {
            let ready = match core_affinity::set_for_current(CoreId { id: core }) {
                true => eal.register_thread().map(|()| gettid()).map_err(|error| error.to_string()),
                false => Err(format!("core {core} cannot be used; change `cores` in [dpdk]")),
            };
            let is_ready = ready.is_ok();
            if report.send(ready).is_ok() && is_ready {
                serve(Worker::new(setup), &heard, &ordered, &reply);
            }
        };
        let handle = thread::Builder::new().name(format!("worker-{core}")).spawn(work).map_err(|error| {
            StartError::Worker(format!(
                "{error}; check the limit on tasks (ulimit -u, or TasksMax in the unit)"
            ))
        })?;
        let id =
            reported.recv().unwrap_or_else(|error| Err(error.to_string())).map_err(StartError::Worker)?;
        self.thread = Some(Thread { handle, vigil: Vigil::over(id), bell, orders, replies });
        Ok(())
    }

    /// The worker takes on `setup` between two bursts, or stops if there is none.
    pub(super) fn order(&self, setup: Option<WorkerSetup>) {
        if let Some(thread) = &self.thread {
            // One that has died is found by its silence.
            _ = thread.orders.send(setup);
            thread.bell.store(true, Ordering::Release);
        }
    }

    /// Waits until the worker has taken on its new setup. From then on its old counters stand still.
    pub(super) fn await_change(&mut self) -> Result<Leftovers, WorkerFault> {
        loop {
            match self.thread.as_ref().map(|thread| thread.replies.recv_timeout(LOOK)) {
                Some(Ok(leftovers)) => return Ok(leftovers),
                Some(Err(RecvTimeoutError::Timeout)) => self.tend(LOOK)?,
                _ => return Err(WorkerFault::Died { core: self.core }),
            }
        }
    }

    /// Says whether the worker ended in time. One that is stuck in a driver is left there.
    pub(super) fn await_end(&mut self, deadline: Instant) -> bool {
        let Some(thread) = self.thread.take() else { return true };
        loop {
            match thread.replies.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(_late) => {}
                Err(RecvTimeoutError::Timeout) => return false,
                Err(RecvTimeoutError::Disconnected) => {
                    // A worker's panic has been reported already.
                    _ = thread.handle.join();
                    return true;
                }
            }
        }
    }

    pub(super) fn tend(&mut self, period: Duration) -> Result<(), WorkerFault> {
        let core = self.core;
        let (heartbeat, (last, silence)) = (self.counters.heartbeat.get(), self.heartbeat);
        self.heartbeat = (heartbeat, if heartbeat == last { silence + period } else { Duration::ZERO });
        if self.thread.as_ref().is_some_and(|thread| thread.handle.is_finished()) {
            return Err(WorkerFault::Died { core });
        }
        // One that has no thread of its own cannot be waiting for a CPU.
        if self.thread.as_mut().map_or(self.heartbeat.1, |thread| thread.vigil.look(heartbeat, period))
            >= HANG
        {
            return Err(WorkerFault::Hung { core });
        }
        match (silence >= NOTICE, self.heartbeat.1 >= NOTICE) {
            (false, true) => tracing::warn!(
                "the worker on core {core} has not come round for {} s; it may be given no CPU",
                NOTICE.as_secs()
            ),
            (true, false) => tracing::info!("the worker on core {core} runs again"),
            _ => {}
        }
        Ok(())
    }
}

fn serve(
    mut worker: Worker,
    bell: &AtomicBool,
    orders: &Receiver<Option<WorkerSetup>>,
    reply: &Sender<Leftovers>,
) {
    loop {
        worker.run(bell);
        bell.swap(false, Ordering::Acquire);
        for order in orders.try_iter() {
            let Some(setup) = order else { return };
            // Closing a device takes milliseconds, and is for the control thread.
            _ = reply.send(worker.change_to(setup));
        }
    }
}
