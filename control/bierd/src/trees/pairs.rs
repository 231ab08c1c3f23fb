//! The numbers of the 1+1 trees that start here.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use dataplane::{STREAMS, Tally};

/// A tree's place in a pair. The two are installed one at a time, and share the flows that both have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pairing {
    pub(crate) group: Arc<str>,
    pub(crate) is_protecting: bool,
}

/// What outlives every change of a pair's paths, so that an egress never takes a packet for another.
pub(super) struct Numbers {
    first_stream: u32,
    first_sequence: u32,
    pub(super) tally: Tally,
}

impl Numbers {
    pub(super) fn tree(&self, members: [Option<&dataplane::Tree>; 2]) -> dataplane::Tree {
        dataplane::Tree::redundant(members, self.first_stream, self.first_sequence, self.tally.clone())
    }
}

/// Hands out a stream for each worker, which is free again once its [`Numbers`] are dropped. Clones are one pool,
/// since a reload takes from it while the PCEs do.
#[derive(Clone)]
pub(super) struct StreamPool(Arc<Mutex<Slots>>);

struct Slots {
    /// It starts at random, so that after a restart an egress sees new streams and loses nothing.
    cursor: u32,
    taken: HashMap<u32, Weak<Numbers>>,
}

impl Default for StreamPool {
    fn default() -> Self {
        Self(Arc::new(Slots { cursor: rand::random(), taken: HashMap::new() }.into()))
    }
}

impl StreamPool {
    /// How many pairs there can be.
    pub(super) fn capacity(workers: usize) -> u32 {
        (STREAMS.end() - STREAMS.start() + 1) / workers as u32
    }

    pub(super) fn take(&self, workers: usize, tally: Tally) -> Option<Arc<Numbers>> {
        let Slots { cursor, taken } = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if taken.len() == taken.capacity() {
            taken.retain(|_, user| user.strong_count() > 0);
            taken.reserve(taken.len());
        }
        let capacity = Self::capacity(workers);
        let mut slots = (1..=capacity).map(|step| (*cursor % capacity + step) % capacity);
        *cursor = slots.find(|slot| taken.get(slot).is_none_or(|user| user.strong_count() == 0))?;
        let first_stream = STREAMS.start() + *cursor * workers as u32;
        let numbers = Arc::new(Numbers { first_stream, first_sequence: rand::random(), tally });
        taken.insert(*cursor, Arc::downgrade(&numbers));
        Some(numbers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_in_use_are_never_given_out_again() {
        const WORKERS: usize = 100_000;
        let pool = StreamPool::default();
        let mut held: Vec<_> = std::iter::from_fn(|| pool.take(WORKERS, Tally::new(1))).collect();
        held.sort_by_key(|numbers| numbers.first_stream);
        let firsts: Vec<_> = held.iter().map(|numbers| numbers.first_stream).collect();
        assert_eq!(firsts, [8, 100_008, 200_008, 300_008, 400_008]);
        held.remove(2);
        assert_eq!(pool.take(WORKERS, Tally::new(1)).map(|numbers| numbers.first_stream), Some(200_008));
    }

    #[test]
    fn pairs_that_have_gone_are_forgotten() {
        let pool = StreamPool::default();
        (0..1000).for_each(|_| drop(pool.take(1, Tally::new(1))));
        assert!(pool.0.lock().unwrap().taken.len() < 10);
    }
}
