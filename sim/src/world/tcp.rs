//! The connections between the routers and the PCEs: bytes in order, each piece a little late.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::schedule::PCES;

#[derive(Hash)]
pub(super) enum Segment {
    Connect,
    Data(Bytes),
    /// A reset, or the end of the data.
    Close,
}

#[derive(Clone, Copy, Hash)]
pub(super) enum Toward {
    Pce,
    Router,
}

/// A router, a PCE, and which of the two is to receive.
pub(super) type Way = (usize, usize, Toward);

pub(super) struct Tcp {
    /// By router and PCE.
    paths: Vec<[Path; PCES]>,
    random: StdRng,
    /// Of all that was sent, and when.
    digest: DefaultHasher,
    start: Instant,
}

#[derive(Default)]
struct Path {
    /// Each way: when it arrives, the router's port, and what it is.
    queues: [VecDeque<(Instant, u16, Segment)>; 2],
    is_stalled: bool,
}

impl Tcp {
    pub(super) fn new(routers: usize, seed: u64, start: Instant) -> Self {
        let paths = (0..routers).map(|_| Default::default()).collect();
        Self { paths, random: StdRng::seed_from_u64(seed), digest: DefaultHasher::new(), start }
    }

    pub(super) fn send(
        &mut self,
        way @ (router, pce, toward): Way,
        port: u16,
        mut segment: Segment,
        now: Instant,
    ) {
        (now - self.start, way, port, &segment).hash(&mut self.digest);
        let first = match &mut segment {
            Segment::Data(bytes) if self.random.random_bool(0.2) => {
                Some(Segment::Data(bytes.split_to(self.random.random_range(0..=bytes.len()))))
            }
            _ => None,
        };
        for piece in first.into_iter().chain([segment]) {
            let arrives = now + Duration::from_millis(self.random.random_range(1..=30));
            self.paths[router][pce].queues[toward as usize].push_back((arrives, port, piece));
        }
    }

    pub(super) fn due(&self, (router, pce, toward): Way) -> Option<Instant> {
        let path = &self.paths[router][pce];
        path.queues[toward as usize].front().filter(|_| !path.is_stalled).map(|(arrives, ..)| *arrives)
    }

    pub(super) fn receive(
        &mut self,
        way @ (router, pce, toward): Way,
        now: Instant,
    ) -> Option<(u16, Segment)> {
        self.due(way).filter(|arrives| *arrives <= now)?;
        self.paths[router][pce].queues[toward as usize].pop_front().map(|(_, port, segment)| (port, segment))
    }

    /// Answers a segment for which there is no connection, as a kernel does.
    pub(super) fn refuse(&mut self, (router, pce, toward): Way, port: u16, segment: &Segment, now: Instant) {
        let back = if let Toward::Pce = toward { Toward::Router } else { Toward::Pce };
        if !matches!(segment, Segment::Close) {
            self.send((router, pce, back), port, Segment::Close, now);
        }
    }

    pub(super) fn stall(&mut self, router: usize, pce: usize, is_stalled: bool) {
        self.paths[router][pce].is_stalled = is_stalled;
    }

    pub(super) fn new_port(&mut self) -> u16 {
        self.random.random()
    }

    pub(super) fn digest(&self) -> u64 {
        self.digest.finish()
    }
}
