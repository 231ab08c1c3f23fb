//! The fields that differ among the headers of one hop's copies, worked out for the whole batch at once.
//! Its loops become vector code, and leave only stores for each copy.

use dpdk::BURST;

use super::masking::Headers;
use crate::tables::{Hop, IpFields, Rewrite};
use crate::wire::tunnel::OuterIp;
use crate::worker::batch::{Batch, Packets};

/// Each array starts a cache line.
#[repr(C, align(64))]
pub(super) struct Fields {
    pub(super) first_words: [[u8; 4]; BURST],
    /// Where the link header [varies](crate::tables::Front::varies).
    pub(super) link_bytes: [[u8; 2]; BURST],
    ip_starts: [u64; BURST],
    ip_thirds: [u32; BURST],
    ip_ends: [u64; BURST],
    pub(super) headers: Headers,
}

impl Fields {
    pub(super) fn new() -> Self {
        let (first_words, link_bytes) = ([[0; 4]; BURST], [[0; 2]; BURST]);
        Self {
            first_words,
            link_bytes,
            ip_starts: [0; BURST],
            ip_thirds: [0; BURST],
            ip_ends: [0; BURST],
            headers: Headers::new(),
        }
    }

    /// For the link header and the first word. They are right for these `packets`.
    #[inline(always)]
    pub(super) fn prepare(&mut self, hop: &Hop, batch: &mut Batch, packets: Packets) {
        let front = hop.front;
        for (word, rewrite) in self.first_words.iter_mut().zip(&batch.rewrites) {
            *word = front.first_word(*rewrite);
        }
        if front.varies() {
            batch.read_marks(if front.has_lanes() { packets } else { 0 });
            for (index, bytes) in self.link_bytes.iter_mut().enumerate() {
                *bytes = front.link_bytes(batch.marks[index], batch.rewrites[index]);
            }
        }
    }

    /// After that, for an IP tunnel.
    #[inline(always)]
    pub(super) fn prepare_ip(&mut self, outer: OuterIp, batch: &mut Batch, packets: Packets) {
        batch.read_marks(packets);
        batch.sum_bodies(if outer.sums_payload() { packets } else { 0 });
        outer.family.specialise(
            #[inline(always)]
            |family| {
                for index in 0..BURST {
                    let first_word = u32::from_be_bytes(self.first_words[index]);
                    let sum = (first_word >> 16) + (first_word & 0xFFFF) + u32::from(batch.body_sums[index]);
                    let len = u32::from(batch.body_lens[index]) + Rewrite::BODY_AT as u32;
                    let [a, b, third, y, z] = outer.words(family, len, batch.marks[index], sum);
                    self.ip_starts[index] = (u64::from(a) << 32 | u64::from(b)).to_be();
                    self.ip_thirds[index] = third.to_be();
                    self.ip_ends[index] = (u64::from(y) << 32 | u64::from(z)).to_be();
                }
            },
        );
    }

    #[inline(always)]
    pub(super) fn ip(&self, index: usize) -> IpFields {
        let (start, third, end) = (self.ip_starts[index], self.ip_thirds[index], self.ip_ends[index]);
        IpFields { start: start.to_ne_bytes(), third: third.to_ne_bytes(), end: end.to_ne_bytes() }
    }
}
