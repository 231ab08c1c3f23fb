//! What has happened and when, and how well the machine kept up meanwhile.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

const NAP: Duration = Duration::from_millis(20);

pub(crate) struct Journal {
    start: Instant,
    /// Round 0 only waits for the first trees.
    round: Option<u32>,
    stall_ms: Arc<AtomicU64>,
    pub(crate) counts: BTreeMap<&'static str, u32>,
    pub(crate) text: String,
}

impl Journal {
    pub(crate) fn new() -> Self {
        let stall_ms = Arc::new(AtomicU64::new(0));
        let longest = Arc::downgrade(&stall_ms);
        thread::spawn(move || {
            while let Some(longest) = longest.upgrade() {
                let start = Instant::now();
                thread::sleep(NAP);
                longest.fetch_max(start.elapsed().saturating_sub(NAP).as_millis() as u64, Relaxed);
            }
        });
        Self { start: Instant::now(), round: None, stall_ms, counts: BTreeMap::new(), text: String::new() }
    }

    pub(crate) fn begin_round(&mut self) {
        self.round = Some(self.round.map_or(0, |round| round + 1));
    }

    pub(crate) fn round(&self) -> u32 {
        self.round.unwrap_or(0)
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    /// The longest that a thread of this process has waited for a CPU. The routers will have fared alike.
    pub(crate) fn longest_stall(&self) -> Duration {
        Duration::from_millis(self.stall_ms.load(Relaxed))
    }

    /// With the time of day in UTC, as the logs have it.
    pub(crate) fn note(&mut self, event: impl Display) {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let (seconds, millis) = (now.as_secs(), now.subsec_millis());
        let (hour, minute, second) = (seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
        let line =
            format!("{hour:02}:{minute:02}:{second:02}.{millis:03}  round {:<3} {event}\n", self.round());
        print!("{line}");
        self.text += &line;
    }

    pub(crate) fn count(&mut self, kind: &'static str, event: impl Display) {
        self.count_many(kind, 1, event);
    }

    pub(crate) fn count_many(&mut self, kind: &'static str, times: u32, event: impl Display) {
        *self.counts.entry(kind).or_default() += times;
        self.note(event);
    }
}
