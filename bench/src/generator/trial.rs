//! One trial: frames sent on a fixed schedule, counted and timed as they come back.
//!
//! A frame's latency runs from the moment it was due, not from when it was sent. A stall anywhere
//! is thus charged to every frame that it held up, and there is no coordinated omission.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

const BURST: u64 = dpdk::BURST as u64;
/// How long stragglers are waited for (RFC 2544 §23).
const DRAIN: Duration = Duration::from_secs(2);
/// The quiet after which nothing more is expected.
const QUIET: Duration = Duration::from_millis(200);
pub(crate) const PERCENTILES: [f64; 5] = [50.0, 90.0, 99.0, 99.9, 99.99];

/// The way to the router and back, and the clock.
pub(super) trait Wire {
    fn now(&mut self) -> Duration;
    /// Offers at most [`BURST`] frames with these serial numbers. Those that find no room are lost.
    fn send(&mut self, serials: Range<u64>);
    /// Appends the serial numbers of the frames that have arrived.
    fn receive(&mut self, serials: &mut Vec<u64>);
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Trial {
    pub mpps: f64,
    /// Frames that the generator had no time to send.
    pub unsent: u64,
    /// Copies that should have come back of the frames sent.
    pub expected: u64,
    pub received: u64,
    /// Microseconds, at each of [`PERCENTILES`]; `None` where nothing came back.
    pub latency: Option<[f64; 5]>,
    /// The part of that which the generator itself caused by sending late.
    pub lateness: Option<[f64; 5]>,
}

impl Trial {
    pub(crate) fn lost(&self) -> u64 {
        self.expected.saturating_sub(self.received)
    }

    pub(crate) fn is_clean(&self) -> bool {
        self.unsent == 0 && self.received == self.expected
    }
}

/// Runs trials one after another. Serial numbers never repeat, so none counts another's frames.
pub(super) struct Tester<W> {
    wire: W,
    copies: u64,
    next_serial: u64,
}

impl<W: Wire> Tester<W> {
    pub(super) fn new(wire: W, copies: u64) -> Self {
        Self { wire, copies, next_serial: 0 }
    }

    pub(super) fn trial(&mut self, mpps: f64, time: Duration) -> Result<Trial> {
        let gap_ns = 1e3 / mpps;
        let planned = (time.as_nanos() as f64 / gap_ns).ceil() as u64;
        let first = self.next_serial;
        self.next_serial += planned;
        let overdue_ns =
            |now: Duration, n: u64| (now.as_nanos() as u64).saturating_sub((n as f64 * gap_ns) as u64);
        // A generator that falls behind would offer less than it claims.
        let last_call = time + time / 100;
        let histogram = || Histogram::<u64>::new_with_max((last_call + DRAIN).as_nanos() as u64, 3);
        let (mut latency, mut lateness) = (histogram()?, histogram()?);

        let (mut sent, mut arrivals) = (0, Vec::new());
        let (mut now, mut last_heard) = (Duration::ZERO, time);
        let start = self.wire.now();
        while now < last_call + DRAIN && now < last_heard.max(last_call) + QUIET {
            let due = ((now.as_nanos() as f64 / gap_ns) as u64 + 1).min(planned).min(sent + BURST);
            if due > sent && now < last_call {
                self.wire.send(first + sent..first + due);
                (sent..due).for_each(|n| lateness.saturating_record(overdue_ns(now, n)));
                sent = due;
            }
            self.wire.receive(&mut arrivals);
            now = self.wire.now() - start;
            for serial in arrivals.drain(..).filter(|serial| (first..first + sent).contains(serial)) {
                latency.saturating_record(overdue_ns(now, serial - first));
                last_heard = now;
            }
        }
        Ok(Trial {
            mpps,
            unsent: planned - sent,
            expected: sent * self.copies,
            received: latency.len(),
            latency: percentiles(&latency),
            lateness: percentiles(&lateness),
        })
    }
}

fn percentiles(nanoseconds: &Histogram<u64>) -> Option<[f64; 5]> {
    (!nanoseconds.is_empty()).then(|| PERCENTILES.map(|at| nanoseconds.value_at_percentile(at) as f64 / 1e3))
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    const TICK: Duration = Duration::from_micros(10);

    /// A router that delays every frame alike, on a clock that moves when it is read.
    #[derive(Default)]
    struct Model {
        now: Duration,
        delay: Duration,
        under_way: VecDeque<(Duration, u64)>,
        loses: Option<u64>,
        stall: Range<Duration>,
    }

    impl Wire for Model {
        fn now(&mut self) -> Duration {
            self.now = if self.stall.contains(&self.now) { self.stall.end } else { self.now + TICK };
            self.now
        }

        fn send(&mut self, serials: Range<u64>) {
            let kept = serials.filter(|serial| Some(*serial) != self.loses);
            self.under_way.extend(kept.map(|serial| (self.now + self.delay, serial)));
        }

        fn receive(&mut self, serials: &mut Vec<u64>) {
            let arrived = self.under_way.partition_point(|(at, _)| *at <= self.now);
            serials.extend(self.under_way.drain(..arrived).map(|(_, serial)| serial));
        }
    }

    fn second_at(mpps: f64, model: Model) -> Trial {
        Tester::new(model, 1).trial(mpps, Duration::from_secs(1)).unwrap()
    }

    #[test]
    fn a_fixed_delay_is_measured_and_one_lost_frame_is_noticed() {
        let trial = second_at(0.01, Model { delay: TICK * 50, loses: Some(77), ..Model::default() });
        assert_eq!((trial.expected, trial.lost(), trial.is_clean()), (10_000, 1, false));
        assert!(trial.latency.unwrap().iter().all(|micros| (500.0..525.0).contains(micros)), "{trial:?}");
    }

    #[test]
    fn a_stall_is_charged_to_every_frame_that_fell_due_in_it() {
        let stall = Duration::from_millis(300)..Duration::from_millis(500);
        let trial = second_at(0.01, Model { stall, ..Model::default() });
        let [p50, p90, ..] = trial.latency.unwrap();
        assert!(trial.is_clean() && p50 < 25.0 && (99e3..102e3).contains(&p90), "{trial:?}");
    }

    #[test]
    fn a_rate_that_the_generator_cannot_keep_is_not_clean() {
        let trial = Tester::new(Model::default(), 1).trial(100.0, Duration::from_millis(10)).unwrap();
        assert!(trial.unsent > 0 && trial.lost() == 0 && !trial.is_clean(), "{trial:?}");
    }

    #[test]
    fn frames_of_an_earlier_trial_do_not_count() {
        let mut tester = Tester::new(Model { delay: QUIET + QUIET / 2, ..Model::default() }, 1);
        for _ in 0..2 {
            assert_eq!(tester.trial(0.01, Duration::from_millis(10)).unwrap().received, 0);
        }
    }
}
