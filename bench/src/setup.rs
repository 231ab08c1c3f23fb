//! How long, how often and where things are measured.

use std::fmt::Display;
use std::io::{IsTerminal, stderr};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// The turns that a contender's time in a round is cut into.
pub(crate) const TURNS: u32 = 5;

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Measuring")]
pub(crate) struct Setup {
    /// Time that a case is measured for in each round; trials with the generator are three times as long
    #[arg(long, default_value_t = 0.4, value_parser = parse_seconds)]
    pub seconds: f64,
    /// How often each case is started anew; the median of all is reported
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..=1000))]
    pub rounds: u32,
    /// CPUs to use: the first for the router, the next for more workers or the generator
    /// [default: those allowed, last first]
    #[arg(long, value_delimiter = ',', value_name = "CPU,...")]
    cores: Vec<usize>,
}

pub(crate) fn parse_seconds(text: &str) -> Result<f64> {
    let seconds = text.parse()?;
    ensure!((0.01..=3600.0).contains(&seconds), "use 0.01 to 3600 seconds");
    Ok(seconds)
}

impl Setup {
    pub(crate) fn turn_time(&self) -> Duration {
        Duration::from_secs_f64(self.seconds) / TURNS
    }

    pub(crate) fn trial_time(&self) -> Duration {
        Duration::from_secs_f64(self.seconds) * 3
    }

    /// Time for caches to fill again before a turn counts.
    pub(crate) fn warm_up(&self) -> Duration {
        (self.turn_time() / 4).min(Duration::from_millis(100))
    }

    pub(crate) fn all_cores(&self) -> Result<Vec<usize>> {
        if self.cores.is_empty() { allowed_cores() } else { Ok(self.cores.clone()) }
    }

    pub(crate) fn cores(&self, count: usize) -> Result<Vec<usize>> {
        let all = self.all_cores()?;
        let cores = all.get(..count).map(Vec::from);
        cores.with_context(|| format!("this needs {count} CPUs, and has only {all:?}; see --cores"))
    }

    pub(crate) fn router_core(&self) -> Result<usize> {
        Ok(self.cores(1)?[0])
    }

    /// The CPU for what runs beside a router with one worker.
    pub(crate) fn second_core(&self) -> Result<usize> {
        Ok(self.cores(2)?[1])
    }
}

/// Last first, because the kernel does most of its own work on the first.
pub(crate) fn allowed_cores() -> Result<Vec<usize>> {
    let allowed = sched_getaffinity(Pid::from_raw(0))?;
    Ok((0..CpuSet::count()).rev().filter(|cpu| allowed.is_set(*cpu) == Ok(true)).collect())
}

/// Does `work` with this thread held to one CPU.
pub(crate) fn on_core<T>(core: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let this_thread = Pid::from_raw(0);
    let before = sched_getaffinity(this_thread)?;
    let mut only = CpuSet::new();
    let pinned = only.set(core).and_then(|()| sched_setaffinity(this_thread, &only));
    pinned.with_context(|| format!("cannot run on CPU {core}"))?;
    let result = work();
    sched_setaffinity(this_thread, &before)?;
    result
}

/// Says on standard error what is being measured. On a terminal the next line replaces it.
pub(crate) fn progress(what: impl Display) {
    if stderr().is_terminal() { eprint!("\x1b[K{what}\r") } else { eprintln!("{what}") }
}

pub(crate) fn clear_progress() {
    if stderr().is_terminal() {
        eprint!("\x1b[K");
    }
}
