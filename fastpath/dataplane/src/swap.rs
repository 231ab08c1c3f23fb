//! One value, replaced by one thread and read by many without a lock.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};

use crossbeam_epoch::{Atomic, Collector, Guard, LocalHandle, Owned};

struct Cell<T> {
    /// Never null.
    current: Atomic<T>,
    collector: Collector,
}

impl<T> Drop for Cell<T> {
    fn drop(&mut self) {
        // SAFETY: every reader holds the cell, so none is left.
        drop(unsafe { std::mem::take(&mut self.current).into_owned() });
    }
}

/// Replaces the value. Old values are dropped on this thread, and never on a reader's.
pub(crate) struct Publisher<T> {
    reader: Reader<T>,
    hand_back: mpsc::Sender<Owned<T>>,
    handed_back: mpsc::Receiver<Owned<T>>,
    /// Old values that a reader may still see.
    outstanding: usize,
}

/// Becomes a [`Reader`] on the thread that will read.
pub(crate) struct Subscription<T>(Arc<Cell<T>>);

pub(crate) struct Reader<T> {
    handle: LocalHandle,
    cell: Arc<Cell<T>>,
}

/// Keeps the value that was current when it was made. No old value is freed meanwhile.
pub(crate) struct Pinned<'a, T> {
    value: &'a T,
    _guard: Guard,
}

impl<T: Send + Sync + 'static> Publisher<T> {
    pub(crate) fn new(value: T) -> Self {
        let cell = Arc::new(Cell { current: Atomic::new(value), collector: Collector::new() });
        let (hand_back, handed_back) = mpsc::channel();
        Self { reader: Subscription(cell).reader(), hand_back, handed_back, outstanding: 0 }
    }

    pub(crate) fn subscribe(&self) -> Subscription<T> {
        Subscription(self.reader.cell.clone())
    }

    /// Whoever pins after this returns sees `value`.
    pub(crate) fn publish(&mut self, value: T) {
        let (guard, hand_back) = (self.reader.handle.pin(), self.hand_back.clone());
        let old = self.reader.cell.current.swap(Owned::new(value), Ordering::SeqCst, &guard);
        // SAFETY: no later pin can reach `old`, and the closure runs once all earlier pins have ended.
        // It may run on any thread, and all that it holds may move between threads.
        unsafe { guard.defer_unchecked(move || hand_back.send(old.into_owned())) };
        drop(guard);
        self.outstanding += 1;
        self.reclaim();
    }

    /// Frees the old values that no reader can see any more.
    pub(crate) fn reclaim(&mut self) {
        // A value is safe two epochs after the one that it was retired in.
        for _ in 0..3 {
            if self.outstanding > 0 {
                self.reader.handle.pin().flush();
                self.outstanding -= self.handed_back.try_iter().count();
            }
        }
    }
}

impl<T> Subscription<T> {
    pub(crate) fn reader(self) -> Reader<T> {
        Reader { handle: self.0.collector.register(), cell: self.0 }
    }
}

impl<T> Reader<T> {
    #[inline(always)]
    pub(crate) fn pin(&self) -> Pinned<'_, T> {
        let guard = self.handle.pin();
        let current = self.cell.current.load(Ordering::Acquire, &guard).as_raw();
        // SAFETY: the pointer is never null, and `Pinned` lends the value only while it holds the guard.
        Pinned { value: unsafe { &*current }, _guard: guard }
    }
}

impl<T> std::ops::Deref for Pinned<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.value
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;
    use std::sync::atomic::AtomicBool;
    use std::thread::{self, ThreadId};

    use super::*;

    /// Its number, and for every number the thread that dropped it.
    struct Version(usize, Arc<[Mutex<Option<ThreadId>>]>);

    impl Drop for Version {
        fn drop(&mut self) {
            assert!(self.1[self.0].lock().unwrap().replace(thread::current().id()).is_none());
        }
    }

    fn graves(count: usize) -> Arc<[Mutex<Option<ThreadId>>]> {
        (0..count).map(|_| Mutex::new(None)).collect()
    }

    #[test]
    fn a_pinned_value_outlives_any_number_of_swaps() {
        let graves = graves(100);
        let mut publisher = Publisher::new(Version(0, graves.clone()));
        let reader = publisher.subscribe().reader();
        let pinned = reader.pin();
        (1..100).for_each(|number| publisher.publish(Version(number, graves.clone())));
        assert!(graves[0].lock().unwrap().is_none());
        assert_eq!(pinned.0, 0);

        drop(pinned);
        (0..100).for_each(|_| publisher.reclaim());
        assert!(graves[..99].iter().all(|grave| grave.lock().unwrap().is_some()));
        assert_eq!(reader.pin().0, 99);
    }

    #[test]
    fn readers_never_see_a_freed_value_and_never_free_one() {
        const VERSIONS: usize = 20_000;
        let (graves, done) = (graves(VERSIONS), AtomicBool::new(false));
        let mut publisher = Publisher::new(Version(0, graves.clone()));
        thread::scope(|scope| {
            for subscription in [publisher.subscribe(), publisher.subscribe()] {
                scope.spawn(|| {
                    let (reader, mut latest) = (subscription.reader(), 0);
                    while !done.load(Ordering::Relaxed) {
                        let pinned = reader.pin();
                        let number = pinned.0;
                        thread::yield_now();
                        assert!(number >= latest && graves[number].lock().unwrap().is_none());
                        latest = number;
                    }
                });
            }
            (1..VERSIONS).for_each(|number| publisher.publish(Version(number, graves.clone())));
            done.store(true, Ordering::Relaxed);
        });
        (0..VERSIONS).for_each(|_| publisher.reclaim());
        let here = Some(thread::current().id());
        assert!(graves[..VERSIONS - 1].iter().all(|grave| *grave.lock().unwrap() == here));
    }
}
