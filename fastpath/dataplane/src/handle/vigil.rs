//! Telling a thread that is stuck from one that is only kept from running.
//!
//! A restart cures the first and worsens the second. So a thread's silence counts only while it sleeps, or for as
//! long as it runs; and not at all while another thread is held up, which may have the lock or ring that it needs.

use std::collections::HashMap;
use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use nix::unistd::{Pid, gettid};

/// The unit of times in `/proc`.
const TICK_MS: u64 = 10;

/// A watch over one thread of this process.
pub(super) struct Vigil {
    thread: Pid,
    heartbeat: u64,
    stuck_for: Duration,
    /// From the last look that found it silent.
    before: Threads,
}

/// For another thread to watch the one that tends the [`Dataplane`](super::Dataplane).
pub struct TendingWatch {
    vigil: Vigil,
    rounds: Arc<AtomicU64>,
}

type Threads = HashMap<Pid, Sample>;

#[derive(Clone, Copy)]
struct Sample {
    /// As `ps` shows it.
    state: char,
    cpu: Duration,
}

impl Vigil {
    pub(super) fn over(thread: Pid) -> Self {
        Self { thread, heartbeat: 0, stuck_for: Duration::ZERO, before: Threads::new() }
    }

    /// How long the thread has been stuck. Time is counted in calls, one every `period`, so that a pause of the
    /// whole process adds nothing.
    pub(super) fn look(&mut self, heartbeat: u64, period: Duration) -> Duration {
        if std::mem::replace(&mut self.heartbeat, heartbeat) != heartbeat {
            (self.stuck_for, self.before) = (Duration::ZERO, Threads::new());
        } else {
            let now = other_threads();
            self.stuck_for += time_stuck(self.thread, [&self.before, &now], period);
            self.before = now;
        }
        self.stuck_for
    }
}

impl TendingWatch {
    pub(super) fn new(thread: Pid, rounds: Arc<AtomicU64>) -> Self {
        Self { vigil: Vigil::over(thread), rounds }
    }

    /// How long that thread has slept or run since its last [`tend`](super::Dataplane::tend). Time in which it, or
    /// any other, was kept from running is left out. Call it every `period`.
    pub fn stuck_for(&mut self, period: Duration) -> Duration {
        self.vigil.look(self.rounds.load(Relaxed), period)
    }
}

/// How much of one silent period counts against `thread`. All of it does, where `/proc` says nothing.
fn time_stuck(thread: Pid, [before, now]: [&Threads; 2], period: Duration) -> Duration {
    let Some(own) = now.get(&thread) else { return period };
    let ran = |id| before.get(id).map_or(Duration::ZERO, |was| now[id].cpu.saturating_sub(was.cpu));
    // The other states are those of a thread that is stopped, frozen, or waiting for a disk.
    let is_held_up = |(id, sample): (_, &Sample)| sample.state != 'S' && ran(id).is_zero();
    match own.state {
        _ if now.iter().any(is_held_up) => Duration::ZERO,
        'S' => period,
        _ => ran(&thread).min(period),
    }
}

/// All but the caller's.
fn other_threads() -> Threads {
    let sample = |task: fs::DirEntry| {
        let id =
            Some(Pid::from_raw(task.file_name().to_str()?.parse().ok()?)).filter(|id| *id != gettid())?;
        Some((id, Sample::parse(&fs::read_to_string(task.path().join("stat")).ok()?)?))
    };
    fs::read_dir("/proc/self/task").into_iter().flatten().flatten().filter_map(sample).collect()
}

impl Sample {
    /// Fields 3, 14 and 15 of proc_pid_stat(5). The name before them may hold anything.
    fn parse(stat: &str) -> Option<Self> {
        let mut fields = stat.rsplit_once(") ")?.1.split(' ');
        let state = fields.next()?.chars().next()?;
        let ticks: u64 = fields.skip(10).take(2).map(|ticks| ticks.parse::<u64>().ok()).sum::<Option<_>>()?;
        Some(Self { state, cpu: Duration::from_millis(ticks * TICK_MS) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(TICK_MS);

    /// Of 100 ms, given the state and the ticks run of the watched thread, and of another.
    fn millis_stuck(threads: [(char, u32); 2]) -> u128 {
        let at = |step: u32| {
            let sample =
                |(id, (state, ran))| (Pid::from_raw(id), Sample { state, cpu: TICK * (7 + step * ran) });
            Threads::from_iter((1..).zip(threads).map(sample))
        };
        time_stuck(Pid::from_raw(1), [&at(0), &at(1)], 10 * TICK).as_millis()
    }

    #[test]
    fn silence_counts_while_a_thread_sleeps_or_runs_and_not_while_it_waits_for_a_cpu() {
        let beside_a_sleeper = |own| millis_stuck([own, ('S', 0)]);
        assert_eq!([('S', 0), ('R', 10), ('R', 500), ('R', 1)].map(beside_a_sleeper), [100, 100, 100, 10]);
        assert_eq!([('R', 0), ('T', 0), ('t', 0), ('D', 0)].map(beside_a_sleeper), [0; 4]);
    }

    #[test]
    fn a_thread_that_may_be_waiting_for_a_starved_one_is_not_stuck() {
        for own in [('S', 0), ('R', 10)] {
            assert_eq!([('R', 0), ('t', 0), ('R', 3)].map(|other| millis_stuck([own, other])), [0, 0, 100]);
        }
    }

    #[test]
    fn a_threads_state_and_time_are_read_whatever_its_name() {
        let sample = Sample::parse("71 (a) S (b) R 1 71 71 0 -1 4194304 90 0 0 0 120 30 5 6 20 0 1").unwrap();
        assert_eq!((sample.state, sample.cpu), ('R', Duration::from_millis(1500)));
    }
}
