//! Keeping bursts off a port while its driver takes its rings down. Only memif does that to a running port.

use std::sync::atomic::{AtomicU32, Ordering, fence};
use std::time::Duration;

const CLOSED: u32 = 1 << 31;

static GATES: [Gate; crate::MAX_PORTS] = [const { Gate(AtomicU32::new(0)) }; crate::MAX_PORTS];

/// The number of bursts under way, and [`CLOSED`]. A burst never waits here.
#[repr(align(64))]
pub(crate) struct Gate(AtomicU32);

/// Held during a burst.
pub(crate) struct Pass(&'static Gate);

pub(crate) struct Closed;

#[inline(always)]
pub(crate) fn pass(gate: Option<&'static Gate>) -> Result<Option<Pass>, Closed> {
    let Some(gate) = gate else { return Ok(None) };
    let (state, pass) = (gate.0.fetch_add(1, Ordering::SeqCst), Pass(gate));
    if state & CLOSED == 0 { Ok(Some(pass)) } else { Err(Closed) }
}

impl Drop for Pass {
    #[inline]
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::Release);
    }
}

impl Gate {
    pub(crate) fn of(port: u16) -> &'static Self {
        &GATES[usize::from(port)]
    }

    /// Runs `work` with no burst under way. The gate opens again only if that succeeds.
    pub(crate) fn close_for<E>(&self, work: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        self.0.fetch_or(CLOSED, Ordering::SeqCst);
        self.drain();
        work()?;
        self.0.fetch_and(!CLOSED, Ordering::SeqCst);
        Ok(())
    }

    /// Sleeps rather than spins, since the burst may be waiting for this very core.
    fn drain(&self) {
        while self.0.load(Ordering::SeqCst) & !CLOSED > 0 {
            std::thread::sleep(Duration::from_micros(20));
        }
    }
}

/// Returns once every burst that had begun has ended. Later ones see that the peer has gone.
pub(crate) extern "C" fn drain_all() {
    fence(Ordering::SeqCst);
    GATES.iter().for_each(Gate::drain);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_waits_for_bursts_and_a_failure_keeps_them_out() {
        let gate = Gate::of(0);
        let burst = pass(Some(gate)).ok();
        let work = std::thread::spawn(|| gate.close_for(|| Err(())));
        while pass(Some(gate)).is_ok() {}
        assert!(!work.is_finished());
        drop(burst);
        assert!(work.join().unwrap().is_err() && pass(Some(gate)).is_err());
        assert!(gate.close_for(|| Ok::<_, ()>(())).is_ok() && pass(Some(gate)).is_ok());
    }
}
