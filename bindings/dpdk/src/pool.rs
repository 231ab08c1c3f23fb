//! Pools of buffers.

use std::ffi::{CString, c_char};
use std::io::ErrorKind;
use std::sync::atomic::{AtomicUsize, Ordering};

use dpdk_sys::{self as sys, SHIM_HEADROOM, rte_mempool};

use crate::log::{Error, check};
use crate::{Blank, Burst, Drain, Eal};

/// A pool of mbufs. It lasts as long as the process, so no buffer outlives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pool {
    pub(crate) raw: *mut rte_mempool,
    capacity: usize,
    room: usize,
}

// SAFETY: a mempool is made for many threads; each cache belongs to one.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    const CACHE: usize = 512;
    /// The fewest bytes that any buffer has room for.
    pub(crate) const MIN_ROOM: usize = 256;
    /// The most buffers that one thread's cache keeps from the others.
    pub const HELD_BY_A_THREAD: usize = Self::CACHE * 3 / 2 + crate::BURST;

    /// `capacity` buffers for frames of up to `room` bytes, on a NUMA node or on any.
    pub fn new(_: Eal, capacity: usize, room: usize, node: Option<u32>) -> Result<Self, Error> {
        let cache = if capacity >= Self::HELD_BY_A_THREAD { Self::CACHE as u32 } else { 0 };
        let node = node.map_or(-1, |node| node as i32);
        // SAFETY: the EAL has started, and DPDK copies the name.
        Self::create(capacity, room, |name, count, size, raw| unsafe {
            sys::shim_pool_create(name, count, cache, size, node, raw)
        })
    }

    /// One piece of memory, without caches. The EAL must have started.
    /// Unlike any other it is freed, by the device that owns it, so none of its buffers may leave the crate.
    pub(crate) fn dense(capacity: usize, room: usize) -> Result<Self, Error> {
        // SAFETY: only a device that the EAL opened asks, and DPDK copies the name.
        Self::create(capacity, room, |name, count, size, raw| unsafe {
            sys::shim_pool_create_dense(name, count, size, raw)
        })
    }

    fn create(
        capacity: usize,
        room: usize,
        create: impl FnOnce(*const c_char, u32, u16, &mut *mut rte_mempool) -> i32,
    ) -> Result<Self, Error> {
        static POOLS: AtomicUsize = AtomicUsize::new(0);
        let name = CString::new(format!("pool{}", POOLS.fetch_add(1, Ordering::Relaxed)))?;
        let room = room.max(Self::MIN_ROOM);
        let (Ok(count), Ok(size)) = (capacity.try_into(), room.saturating_add(SHIM_HEADROOM).try_into())
        else {
            return Err(Error::new(ErrorKind::InvalidInput, "the pool is larger than DPDK allows"));
        };
        let mut raw = std::ptr::null_mut();
        check(|| create(name.as_ptr(), count, size, &mut raw))?;
        Ok(Self { raw, capacity, room })
    }

    /// An upper bound on the bytes that such a pool takes.
    pub fn footprint(capacity: usize, room: usize) -> usize {
        const MBUF_AND_PADDING: usize = 512;
        capacity.saturating_mul(room + SHIM_HEADROOM + MBUF_AND_PADDING)
    }

    pub fn capacity(self) -> usize {
        self.capacity
    }

    /// The longest frame that a buffer holds.
    pub fn room(self) -> usize {
        self.room
    }

    /// The free buffers, those in threads' caches too. Exact only while no thread uses the pool.
    pub fn available(self) -> usize {
        // SAFETY: the pool is never freed.
        unsafe { sys::shim_pool_available(self.raw) as usize }
    }

    pub fn alloc(self) -> Option<Blank> {
        let mut one = Burst::default();
        self.take(&mut one, 1);
        one.pop()
    }

    /// Appends `count` buffers, or as many as `burst` has room for; or none if the pool lacks them.
    #[inline]
    fn take(self, burst: &mut Burst<Blank>, count: usize) -> usize {
        // SAFETY: the pool is never freed, and on success writes `count` of its mbufs.
        unsafe {
            burst.fill(|mbufs, room| {
                let count = count.min(room);
                if sys::shim_pool_get(self.raw, mbufs, count as u32) == 0 { count } else { 0 }
            })
        }
    }
}

/// Buffers taken from a pool in bulk and handed out one by one.
pub struct Stash {
    pool: Pool,
    blanks: Burst<Blank>,
}

impl Stash {
    pub fn new(pool: Pool) -> Self {
        Self { pool, blanks: Burst::default() }
    }

    /// `None` if the pool is empty.
    #[inline(always)]
    pub fn take(&mut self) -> Option<Blank> {
        if self.blanks.is_empty() {
            self.refill(crate::BURST);
        }
        self.blanks.pop()
    }

    /// `count` buffers, up to a burst; or as many as there are.
    #[inline(always)]
    pub fn take_many(&mut self, count: usize) -> Drain<'_, Blank> {
        if self.blanks.len() < count {
            self.refill(count - self.blanks.len());
        }
        self.blanks.drain_last(count)
    }

    #[inline(never)]
    fn refill(&mut self, count: usize) {
        if self.pool.take(&mut self.blanks, count) == 0 {
            while self.pool.take(&mut self.blanks, 1) > 0 {}
        }
    }

    /// Returns the unused buffers to the pool.
    pub fn clear(&mut self) {
        self.blanks.clear();
    }
}
