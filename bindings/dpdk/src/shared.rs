//! Read-only buffers: those with several owners, and chains that end in them.

use std::sync::atomic::Ordering;

use dpdk_sys::{self as sys, SHIM_MBUF_INDIRECT};

use crate::Mbuf;
use crate::raw::{Buffer, Raw};

/// A segment whose reference count was raised once, for all the packets that will use it.
///
/// ```
/// fn read(shared: &dpdk::Shared) -> u8 { shared.bytes()[0] }
/// ```
/// ```compile_fail
/// fn write(shared: &mut dpdk::Shared) { shared.bytes()[0] = 1; }
/// ```
pub struct Shared {
    raw: Raw,
    /// The references that are not yet handed out. With none, `raw` may dangle.
    references: u16,
    /// Where the bytes of the `Mbuf` begin, how many of them lie before the segment, and how many in it.
    start: *const u8,
    skipped: u16,
    len: u16,
}

// SAFETY: as for `Raw`; `start` points into its buffer.
unsafe impl Send for Shared {}

/// A packet that can only be read, sent or dropped.
#[repr(transparent)]
pub struct Packet(pub(crate) Raw);

// SAFETY: a `Packet` owns one reference to each of its segments.
unsafe impl Buffer for Packet {}

impl Mbuf {
    /// Shares what follows the first `skip` bytes among up to `references` packets.
    #[inline(always)]
    pub fn share(mut self, skip: usize, references: u16) -> Shared {
        let (skipped, references) = (skip.min(self.len()), references.clamp(1, i16::MAX as u16));
        let (start, len) = (self.as_ptr(), (self.len() - skipped) as u16);
        self.advance(skipped);
        let raw = self.into_raw();
        raw.refcnt().store(references, Ordering::Relaxed);
        Shared { raw, references, start, skipped: skipped as u16, len }
    }
}

impl Shared {
    /// All that the [`Mbuf`] held, or nothing once the last reference is gone.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.first(usize::from(self.skipped) + usize::from(self.len))
    }

    /// The part of those that is not in the segment.
    #[inline(always)]
    pub fn skipped(&self) -> &[u8] {
        self.first(self.skipped.into())
    }

    #[inline(always)]
    fn first(&self, len: usize) -> &[u8] {
        // SAFETY: we hold a reference, and drivers write to no buffer that has several.
        if self.references == 0 { &[] } else { unsafe { std::slice::from_raw_parts(self.start, len) } }
    }

    /// The shared segment as a packet of its own; `None` once the references are used up.
    #[inline(always)]
    pub fn take(&mut self) -> Option<Packet> {
        self.references = self.references.checked_sub(1)?;
        Some(Packet(self.raw))
    }

    /// A chain of `head` and the shared segment; `None` once the references are used up.
    #[inline(always)]
    pub fn behind(&mut self, head: Mbuf) -> Option<Packet> {
        self.references = self.references.checked_sub(1)?;
        let head = head.into_raw();
        // SAFETY: the head is ours alone, and now owns the reference that was just counted off.
        unsafe {
            head.set_pkt_len(u32::from(head.data_len()) + u32::from(self.len));
            head.set_nb_segs(2);
            head.set_next(self.raw.as_ptr());
        }
        Some(Packet(head))
    }
}

impl Drop for Shared {
    #[inline]
    fn drop(&mut self) {
        if self.references > 0 {
            // SAFETY: these are the references that were not handed out.
            unsafe { self.raw.release(self.references) }
        }
    }
}

impl Packet {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.0.pkt_len() as usize
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn segments(&self) -> usize {
        self.0.nb_segs().into()
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let mut bytes = vec![0; self.len()];
        self.gather(&mut bytes);
        bytes
    }

    /// Copies as many of the first bytes as `to` has room for.
    pub(crate) fn gather(&self, to: &mut [u8]) {
        // SAFETY: the chain and `to` both hold at least this many bytes.
        unsafe { sys::shim_mbuf_gather(self.0.as_ptr(), to.as_mut_ptr(), self.len().min(to.len()) as u32) }
    }

    /// Zero if this is all that an [`Mbuf`] promises to be. A number, so that a burst's are ORed cheaply.
    #[inline(always)]
    pub(crate) fn sharing(&self) -> u64 {
        let (references, segments) = (self.0.refcnt().load(Ordering::Acquire), self.0.nb_segs());
        u64::from((references | segments) >> 1) | self.0.ol_flags() & SHIM_MBUF_INDIRECT
    }
}

impl From<Mbuf> for Packet {
    #[inline(always)]
    fn from(mbuf: Mbuf) -> Self {
        Self(mbuf.into_raw())
    }
}

impl Drop for Packet {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is one reference, to each segment.
        unsafe { self.0.release(1) }
    }
}
