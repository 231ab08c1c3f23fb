//! Buffers with one owner.

use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut, Range};
use std::sync::atomic::Ordering;

use dpdk_sys::{SHIM_HEADROOM, SHIM_MBUF_SIZE};

use crate::Pool;
use crate::raw::{Buffer, Raw};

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
        self.build(len, |_| {})
    }

    /// A packet of `len` bytes that `fill` writes; `None` if the buffer is too small.
    #[inline(always)]
    pub fn build(self, len: usize, fill: impl FnOnce(&mut [u8])) -> Option<Mbuf> {
        if len > Pool::MIN_ROOM && len > usize::from(self.0.buf_len()) - SHIM_HEADROOM {
            return None;
        }
        // SAFETY: `len` fits.
        Some(Mbuf(unsafe { self.first_segment(len, None, fill) }))
    }

    /// A packet that starts with `len` bytes that `fill` writes, and goes on with any segment of this length.
    ///
    /// # Safety
    /// `len` fits, and the caller gives up a reference to the segment.
    #[inline(always)]
    pub(crate) unsafe fn first_segment(
        self,
        len: usize,
        rest: Option<(Raw, u16)>,
        fill: impl FnOnce(&mut [u8]),
    ) -> Raw {
        let raw = ManuallyDrop::new(self).0;
        debug_assert!(
            raw.refcnt().load(Ordering::Relaxed) == 1 && raw.nb_segs() == 1 && raw.next().is_null()
        );
        // SAFETY: the mbuf is ours alone, and `len` fits. DPDK's memory is never uninitialised.
        // In our pools the buffer follows its mbuf, and not to load its address lets the stores start early.
        fill(unsafe {
            raw.rearm(rest.is_some());
            raw.set_len(len, rest.map_or(0, |(_, len)| len));
            rest.inspect(|(segment, _)| raw.set_next(segment.as_ptr()));
            std::slice::from_raw_parts_mut(raw.as_ptr().cast::<u8>().add(SHIM_MBUF_SIZE + SHIM_HEADROOM), len)
        });
        raw
    }

    /// A packet of these bytes; `None` if the buffer is too small.
    pub fn with_bytes(self, bytes: &[u8]) -> Option<Mbuf> {
        self.build(bytes.len(), |to| to.copy_from_slice(bytes))
    }
}

impl Mbuf {
    #[inline(always)]
    pub(crate) fn into_raw(self) -> Raw {
        ManuallyDrop::new(self).0
    }

    /// Keeps only the bytes of `kept`, behind `new` bytes that are to be filled in, and returns all.
    /// They move only where the headroom is too small. `None` if the buffer is, or lacks that range.
    #[inline(always)]
    pub fn reframe(&mut self, kept: Range<usize>, new: usize) -> Option<&mut [u8]> {
        let kept_len = self.get(kept.clone())?.len();
        let (buffer, kept_at) = (self.0.buf_addr(), usize::from(self.0.data_off()) + kept.start);
        let start = match kept_at.checked_sub(new) {
            Some(start) => start,
            None => slide(self.0, kept_at, kept_len, new).then_some(0)?,
        };
        // SAFETY: the mbuf is ours alone, and the bytes from `start` on lie within its buffer.
        unsafe {
            self.0.set_data_off(start as u16);
            self.0.set_len(new + kept_len, 0);
            Some(std::slice::from_raw_parts_mut(buffer.add(start), new + kept_len))
        }
    }

    /// Takes up to `count` bytes off the front.
    #[inline(always)]
    pub fn advance(&mut self, count: usize) {
        self.reframe(count.min(self.len())..self.len(), 0);
    }

    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        // SAFETY: the mbuf is ours alone, and only gets shorter.
        unsafe { self.0.set_len(len.min(self.len()), 0) }
    }

    /// Appends zeros up to `len` bytes. `None` if the buffer has no room.
    #[inline(always)]
    pub fn pad_to(&mut self, len: usize) -> Option<()> {
        let old = self.len();
        if old < len {
            (usize::from(self.0.data_off()).checked_add(len)? <= self.0.buf_len().into()).then_some(())?;
            // SAFETY: the mbuf is ours alone, and `len` fits.
            unsafe { self.0.set_len(len, 0) };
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
}

/// Moves `len` of an [`Mbuf`]'s bytes within its buffer, if they fit there.
#[cold]
fn slide(raw: Raw, from: usize, len: usize, to: usize) -> bool {
    let fits = to.saturating_add(len) <= raw.buf_len().into();
    if fits {
        // SAFETY: both ranges lie within the buffer, which the caller has to itself.
        unsafe { raw.buf_addr().add(from).copy_to(raw.buf_addr().add(to), len) }
    }
    fits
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
