//! An array of buffers that DPDK fills or empties in one call.

use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};

use dpdk_sys::rte_mbuf;

use crate::Buffer;

/// The most packets that cross into DPDK at once.
pub const BURST: usize = 64;

/// Up to [`BURST`] buffers. It derefs to a slice of them, and frees them in bulk.
#[repr(C)]
pub struct Burst<T: Buffer> {
    len: usize,
    items: [MaybeUninit<T>; BURST],
}

impl<T: Buffer> Default for Burst<T> {
    #[inline(always)]
    fn default() -> Self {
        Self { len: 0, items: [const { MaybeUninit::uninit() }; BURST] }
    }
}

impl<T: Buffer> Burst<T> {
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len >= BURST
    }

    /// Gives the buffer back if the burst is full.
    #[inline(always)]
    pub fn push(&mut self, item: T) -> Result<(), T> {
        let Some(slot) = self.items.get_mut(self.len) else { return Err(item) };
        slot.write(item);
        self.len += 1;
        Ok(())
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: the item was within the length, and no longer is.
        Some(unsafe { self.items.get_unchecked(self.len).assume_init_read() })
    }

    /// Takes every buffer out, in order.
    #[inline(always)]
    pub fn drain(&mut self) -> Drain<'_, T> {
        self.drain_last(BURST)
    }

    #[inline(always)]
    pub(crate) fn drain_last(&mut self, most: usize) -> Drain<'_, T> {
        let len = self.len;
        self.len = len.saturating_sub(most);
        Drain(&mut self.items[self.len..len])
    }

    /// For a loop that pushes many: the length then stays in a register.
    #[inline(always)]
    pub fn appender(&mut self) -> Appender<'_, T> {
        Appender { len: self.len, burst: self }
    }

    #[inline]
    pub fn clear(&mut self) {
        if self.len > 0 {
            self.give(|mbufs, len| {
                // SAFETY: each is a `Buffer`.
                unsafe { dpdk_sys::shim_mbuf_free_bulk(mbufs, len as u32) };
                len
            });
        }
    }

    /// Lets DPDK append buffers; `fill` is given the room and returns how many it wrote.
    ///
    /// # Safety
    /// What `fill` writes are valid values of `T`.
    #[inline(always)]
    pub(crate) unsafe fn fill(&mut self, fill: impl FnOnce(*mut *mut rte_mbuf, usize) -> usize) -> usize {
        let room = &mut self.items[self.len..];
        let count = fill(room.as_mut_ptr().cast(), room.len());
        self.len += count;
        count
    }

    /// Offers the buffers to DPDK; `take` returns how many it took, from the first on.
    #[inline(always)]
    pub(crate) fn give(&mut self, take: impl FnOnce(*mut *mut rte_mbuf, usize) -> usize) -> usize {
        let taken = take(self.items.as_mut_ptr().cast(), self.len);
        if taken < self.len {
            self.items[..self.len].rotate_left(taken);
        }
        self.len -= taken;
        taken
    }
}

pub struct Appender<'a, T: Buffer> {
    len: usize,
    burst: &'a mut Burst<T>,
}

impl<T: Buffer> Appender<'_, T> {
    /// Panics if the burst is full.
    #[inline(always)]
    pub fn push(&mut self, item: T) {
        self.burst.items[self.len].write(item);
        self.len += 1;
    }
}

impl<T: Buffer> Drop for Appender<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.burst.len = self.len;
    }
}

/// Buffers on their way out of a burst. Those that are not taken are freed.
pub struct Drain<'a, T>(&'a mut [MaybeUninit<T>]);

impl<T> Default for Drain<'_, T> {
    #[inline(always)]
    fn default() -> Self {
        Self(&mut [])
    }
}

impl<T> Drain<'_, T> {
    /// The next buffer, which stays where it is.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<&mut T> {
        // SAFETY: the items that are left are initialised.
        self.0.first_mut().map(|item| unsafe { item.assume_init_mut() })
    }
}

impl<T> Iterator for Drain<'_, T> {
    type Item = T;

    #[inline(always)]
    fn next(&mut self) -> Option<T> {
        // SAFETY: the burst has forgotten these items, and each is read once.
        self.0.split_off_first_mut().map(|item| unsafe { item.assume_init_read() })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.len(), Some(self.0.len()))
    }
}

impl<T> ExactSizeIterator for Drain<'_, T> {}

impl<T> Drop for Drain<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.for_each(drop);
    }
}

impl<T: Buffer> Deref for Burst<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { std::slice::from_raw_parts(self.items.as_ptr().cast(), self.len) }
    }
}

impl<T: Buffer> DerefMut for Burst<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the first `len` items are initialised.
        unsafe { std::slice::from_raw_parts_mut(self.items.as_mut_ptr().cast(), self.len) }
    }
}

impl<T: Buffer> Drop for Burst<T> {
    fn drop(&mut self) {
        self.clear();
    }
}
