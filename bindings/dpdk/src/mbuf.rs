//! Buffers with one owner.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering;

use dpdk_sys::SHIM_HEADROOM;

use crate::raw::{Buffer, Raw, prefetch};

/// A buffer fresh from its pool, whose fields are as its last user left them.
#[repr(transparent)]
pub struct Blank(pub(crate) Raw);

/// A packet of one segment and one owner. It derefs to its bytes.
#[repr(transparent)]
pub struct Mbuf(pub(crate) Raw);

// SAFETY: a pool's mbufs have one reference and one segment.
unsafe impl Buffer for Blank {}
// SAFETY: by its definition.
unsafe impl Buffer for Mbuf {}

impl Blank {
    /// A packet of `len` bytes, to be filled in; `None` if the buffer is too small.
    #[inline(always)]
    pub fn with_len(self, len: usize) -> Option<Mbuf> {
        if len > usize::from(self.0.buf_len()).saturating_sub(SHIM_HEADROOM) {
            return None;
        }
        let raw = ManuallyDrop::new(self).0;
        debug_assert!(
            raw.refcnt().load(Ordering::Relaxed) == 1 && raw.nb_segs() == 1 && raw.next().is_null()
        );
        // SAFETY: the mbuf is ours alone, and `len` fits. DPDK's memory is never uninitialised.
        unsafe {
            raw.rearm(SHIM_HEADROOM as u16);
            raw.set_ol_flags(0);
            raw.set_len(len);
        }
        Some(Mbuf(raw))
    }

    /// A packet of these bytes; `None` if the buffer is too small.
    pub fn with_bytes(self, bytes: &[u8]) -> Option<Mbuf> {
        let mut mbuf = self.with_len(bytes.len())?;
        mbuf.copy_from_slice(bytes);
        Some(mbuf)
    }
}

impl Mbuf {
    #[inline(always)]
    pub(crate) fn into_raw(self) -> Raw {
        ManuallyDrop::new(self).0
    }

    /// Replaces the first `old` bytes, or all if there are fewer, by `new` bytes that are to be
    /// filled in. The rest moves only where the headroom is too small. `None` if the buffer is.
    #[inline(always)]
    pub fn replace_front(&mut self, old: usize, new: usize) -> Option<&mut [u8]> {
        let old = old.min(self.len());
        let (kept_at, kept_len) = (usize::from(self.0.data_off()) + old, self.len() - old);
        let start = match kept_at.checked_sub(new) {
            Some(start) => start,
            None => self.slide(kept_at, kept_len, new).then_some(0)?,
        };
        // SAFETY: the mbuf is ours alone, and the bytes from `start` on lie within its buffer.
        unsafe {
            self.0.set_data_off(start as u16);
            self.0.set_len(new + kept_len);
            Some(std::slice::from_raw_parts_mut(self.0.buf_addr().add(start), new + kept_len))
        }
    }

    /// Moves `len` of the packet's bytes within the buffer, if they fit there.
    #[cold]
    fn slide(&mut self, from: usize, len: usize, to: usize) -> bool {
        let fits = to.saturating_add(len) <= self.0.buf_len().into();
        if fits {
            // SAFETY: both ranges lie within the buffer, which is ours alone.
            unsafe { self.0.buf_addr().add(from).copy_to(self.0.buf_addr().add(to), len) }
        }
        fits
    }

    /// Takes up to `count` bytes off the front.
    #[inline(always)]
    pub fn advance(&mut self, count: usize) {
        self.replace_front(count, 0);
    }

    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        // SAFETY: the mbuf is ours alone, and only gets shorter.
        unsafe { self.0.set_len(len.min(self.len())) }
    }

    /// Appends zeros up to `len` bytes. `None` if the buffer has no room.
    pub fn pad_to(&mut self, len: usize) -> Option<()> {
        let old = self.len();
        if old < len {
            (usize::from(self.0.data_off()).checked_add(len)? <= self.0.buf_len().into()).then_some(())?;
            // SAFETY: the mbuf is ours alone, and `len` fits.
            unsafe { self.0.set_len(len) };
            self[old..].fill(0);
        }
        Some(())
    }

    /// A number that travels with the packet through a [`Ring`](crate::Ring).
    #[inline(always)]
    pub fn tag(&self) -> u16 {
        self.0.port()
    }

    #[inline(always)]
    pub fn set_tag(&mut self, tag: u16) {
        // SAFETY: the mbuf is ours alone, and DPDK reads this field only on receipt.
        unsafe { self.0.set_port(tag) }
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch(self.0.data());
    }
}

impl Deref for Mbuf {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the segment holds `data_len` bytes, which no one else writes.
        unsafe { std::slice::from_raw_parts(self.0.data(), self.0.data_len().into()) }
    }
}

impl DerefMut for Mbuf {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: the segment holds `data_len` bytes, which no one else reads.
        unsafe { std::slice::from_raw_parts_mut(self.0.data(), self.0.data_len().into()) }
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the one reference.
        unsafe { self.0.release(1) }
    }
}

impl Drop for Blank {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the one reference.
        unsafe { self.0.release(1) }
    }
}
