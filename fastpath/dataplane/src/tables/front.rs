//! What every copy gets anew: its link header and its first BIER word.

use std::sync::atomic::{Ordering, compiler_fence};

use bier::{Header, Layout, Mac};

use crate::wire::marks::Marks;
use crate::wire::{array_at, ethernet, put};

/// The first BIER word, which is rewritten for each copy. A packet's *body* is what follows it.
pub(super) const FIRST_WORD: usize = 4;

/// What differs between two packets' rewrites for the same hop.
/// It is the first word with the SI, or [`Rewrite::MULTI`], for a BIFT-id, and with the TTL to send.
#[derive(Clone, Copy, Default)]
pub(crate) struct Rewrite(u32);

impl Rewrite {
    pub(crate) const BODY_AT: usize = FIRST_WORD;
    /// The part of the fixed header that lies in the body.
    pub(crate) const FIXED_IN_BODY: usize = Header::LEN - FIRST_WORD;
    const MULTI: u32 = 1 << 31;

    /// What turns a first word into its rewrite, given the table's first id for that kind of layout.
    #[inline(always)]
    pub(crate) fn base(layout: Layout, first_id: u32, hops: u8) -> Self {
        let flag = if layout == Layout::Multi { Self::MULTI } else { 0 };
        Self(flag.wrapping_sub(first_id << 12 | u32::from(hops)))
    }

    #[inline(always)]
    pub(crate) fn for_word(self, first_word: u32) -> Self {
        Self(self.0.wrapping_add(first_word))
    }

    /// How far a plain header's id lies beyond the first.
    #[inline(always)]
    pub(crate) fn si(self) -> u32 {
        self.0 >> 12
    }

    /// Whether the packet can only be decapsulated.
    #[inline(always)]
    pub(crate) fn is_spent(self) -> bool {
        self.0 as u8 == 0
    }

    #[inline(always)]
    pub(super) fn tc(self) -> u8 {
        (self.0 >> 9) as u8 & 0x07
    }

    #[inline(always)]
    pub(crate) fn layout(self) -> Layout {
        if self.0 & Self::MULTI == 0 { Layout::Plain(self.si() as u8) } else { Layout::Multi }
    }
}

/// A hop's link header and ids.
#[derive(Clone, Copy)]
pub(crate) struct Front {
    start: [u8; 16],
    /// What follows those where there is a VLAN tag.
    link_end: [u8; 2],
    /// What turns a [`Rewrite`] into the first word: for a plain header, and for a multi-BitString one.
    ids: [u32; 2],
    is_tagged: bool,
    /// The neighbor's.
    lanes: u8,
    /// Whether the tag's priority is the packet's TC.
    has_priority: bool,
    varies: bool,
}

impl Front {
    /// The [`Self::plain_len`] of a hop without a VLAN.
    pub(crate) const UNTAGGED_LEN: usize = ethernet::HEADER_LEN + FIRST_WORD;

    /// `ids` are the receiver's first and multi-BitString BIFT-ids.
    pub(super) fn new(link: &[u8], ids: [u32; 2], lanes: u8, vlan_priority: bool) -> Self {
        let is_tagged = link.len() > ethernet::HEADER_LEN;
        Self {
            start: std::array::from_fn(|at| link.get(at).copied().unwrap_or_default()),
            link_end: link.last_chunk().copied().unwrap_or_default(),
            ids: [ids[0] << 12, ids[1] << 12 ^ Rewrite::MULTI],
            is_tagged,
            lanes,
            has_priority: is_tagged && vlan_priority,
            varies: lanes > 1 || is_tagged && vlan_priority,
        }
    }

    #[inline(always)]
    pub(crate) fn has_lanes(&self) -> bool {
        self.lanes > 1
    }

    /// Whether the link header differs from packet to packet, by lane or by priority.
    #[inline(always)]
    pub(crate) fn varies(&self) -> bool {
        self.varies
    }

    /// The two bytes in which it does: the first of the destination, and the one with a tag's priority.
    #[inline(always)]
    pub(crate) fn link_bytes(&self, marks: Marks, rewrite: Rewrite) -> [u8; 2] {
        // A mix that is not ECMP's, so that each member of an ECMP adjacency uses all of its lanes.
        let lane = ((marks.entropy().wrapping_mul(0x85EB_CA6B) >> 16) * u32::from(self.lanes)) >> 16;
        let Mac([first, ..]) = Mac([self.start[0], 0, 0, 0, 0, 0]).lane(lane as u8);
        [
            first,
            self.start[ethernet::HEADER_LEN]
                | (rewrite.tc() << 5) & 0u8.wrapping_sub(self.has_priority.into()),
        ]
    }

    /// Writes them into a finished link header.
    #[inline(always)]
    pub(crate) fn write_link_bytes(&self, frame: &mut [u8], [first, priority]: &[u8; 2]) {
        if self.varies {
            if self.has_lanes() {
                put(frame, 0, [*first]);
            }
            if self.has_priority {
                put(frame, ethernet::HEADER_LEN, [*priority]);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn first_word(&self, rewrite: Rewrite) -> [u8; FIRST_WORD] {
        let ([plain, multi], is_multi) = (self.ids, (rewrite.0.cast_signed() >> 31).cast_unsigned());
        // An `if` would become a gather in vector code.
        rewrite.0.wrapping_add(plain ^ (plain ^ multi) & is_multi).to_be_bytes()
    }

    /// The length of a plain copy's link header and first word.
    #[inline(always)]
    pub(crate) fn plain_len(&self) -> usize {
        Self::UNTAGGED_LEN + usize::from(self.is_tagged) * ethernet::TAG_LEN
    }

    /// Writes them. `len` is [`Self::plain_len`], which the caller may know as a constant.
    #[inline(always)]
    pub(crate) fn write_plain(&self, frame: &mut [u8], len: usize, first_word: [u8; FIRST_WORD]) {
        if let Some(front) = frame.get_mut(..len) {
            put(front, 0, self.start);
            // Or else the compiler makes two shorter stores of that one, to save an overlap.
            compiler_fence(Ordering::Release);
            if len > Self::UNTAGGED_LEN {
                put(front, self.start.len(), self.link_end);
            }
            put(front, len - FIRST_WORD, first_word);
        }
    }

    /// Writes the Ethernet header of a decapsulated packet, as two stores that overlap. The hop's own
    /// EtherType is zero, and the first byte of the `group`'s MAC is its lowest.
    #[inline(always)]
    pub(crate) fn write_decap(&self, frame: &mut [u8], group: u64, ethertype: u16) {
        let Some(header) = frame.first_chunk_mut::<{ ethernet::HEADER_LEN }>() else { return };
        let source = u64::from_le_bytes(array_at(&self.start, 6).unwrap_or_default());
        put(header, 0, group.to_le_bytes());
        put(header, 6, (source | u64::from(ethertype.swap_bytes()) << 48).to_le_bytes());
    }

    /// The same for a LAN with a tag.
    #[inline(always)]
    pub(crate) fn write_tagged_decap(&self, frame: &mut [u8], group: u64, ethertype: u16) {
        let ([.., high, low], [a, b]) = (self.start, ethertype.to_be_bytes());
        self.write_decap(frame, group, 0);
        put(frame, ethernet::HEADER_LEN, [high, low, a, b]);
    }
}
