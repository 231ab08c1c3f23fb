//! A bounded queue of buffers between threads.

use std::marker::PhantomData;

use dpdk_sys::{self as sys, rte_ring};

use crate::log::{Error, check};
use crate::{Buffer, Burst};

/// An `rte_ring` for any number of producers and consumers.
pub struct Ring<T: Buffer> {
    raw: *mut rte_ring,
    holds: PhantomData<T>,
}

// SAFETY: the ring is made for many threads, and a `Buffer` may move between them.
unsafe impl<T: Buffer> Send for Ring<T> {}
// SAFETY: as above.
unsafe impl<T: Buffer> Sync for Ring<T> {}

impl<T: Buffer> Ring<T> {
    pub fn new(capacity: u16) -> Result<Self, Error> {
        let mut raw = std::ptr::null_mut();
        // SAFETY: `raw` is valid to write.
        check(|| unsafe { sys::shim_ring_create(capacity.into(), &mut raw) })?;
        Ok(Self { raw, holds: PhantomData })
    }

    /// Moves the first buffers of `burst` in, and says how many there was room for.
    #[inline]
    pub fn push(&self, burst: &mut Burst<T>) -> usize {
        // SAFETY: the ring is live, and takes over the pointers that it counts.
        burst.give(|mbufs, len| unsafe { sys::shim_ring_push(self.raw, mbufs, len as u32) as usize })
    }

    /// Appends buffers to `burst`, and says how many.
    #[inline]
    pub fn pop(&self, burst: &mut Burst<T>) -> usize {
        // SAFETY: the ring is live, and holds only values of `T`.
        unsafe { burst.fill(|mbufs, room| sys::shim_ring_pop(self.raw, mbufs, room as u32) as usize) }
    }
}

impl<T: Buffer> Drop for Ring<T> {
    fn drop(&mut self) {
        while self.pop(&mut Burst::default()) > 0 {}
        // SAFETY: no one else holds the ring.
        unsafe { sys::shim_ring_free(self.raw) }
    }
}
