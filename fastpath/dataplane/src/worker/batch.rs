//! The packets of one burst, from when their bits are taken until their last copy is made.

use bier::{Header, Matched, Ones};
use dpdk::{BURST, Mbuf, Shared};

use crate::tables::Rewrite;
use crate::wire::{array_at, put};

/// Some of a batch's packets: bit `i` stands for the `i`th.
pub(super) type Packets = u64;

const _: () = assert!(BURST == Packets::BITS as usize);

#[inline(always)]
pub(super) fn each(packets: Packets) -> impl Iterator<Item = usize> {
    Ones(packets).map(|index| index as usize % BURST)
}

/// The packets whose value passes a test. Written so that it becomes vector code.
#[inline(always)]
pub(super) fn those<T: Copy>(values: &[T; BURST], test: impl Fn(T) -> bool) -> Packets {
    let mut passes = [0u8; BURST];
    for (passes, value) in passes.iter_mut().zip(values) {
        *passes = test(*value).into();
    }
    // The product gathers the low bits of eight bytes in its top byte.
    let gather = |bytes: [u8; 8]| (u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    Packets::from_le_bytes(std::array::from_fn(|at| gather(passes.as_chunks().0[at])))
}

/// Where in its frame a packet's body lies: all that follows the first BIER word.
#[derive(Clone, Copy, Default)]
#[repr(align(8))]
pub(super) struct Body {
    pub(super) at: u16,
    /// From the start of the body.
    pub(super) payload_at: u16,
    pub(super) rewrite: Rewrite,
}

/// The rows of one group of one table that each packet matched.
pub(super) struct Column {
    pub(super) masks: [u64; BURST],
    pub(super) table: u32,
    pub(super) group: u32,
}

pub(super) struct Batch {
    pub(super) len: usize,
    /// A packet is in `frames` until it is shared, or rewritten for its last copy.
    pub(super) frames: [Option<Mbuf>; BURST],
    pub(super) shared: [Option<Shared>; BURST],
    pub(super) bodies: [Body; BURST],
    pub(super) body_lens: [u16; BURST],
    /// There is one, unless the burst mixes tables or the router has over 64 bits.
    pub(super) columns: Vec<Column>,
}

impl Batch {
    pub(super) fn new() -> Self {
        Self {
            len: 0,
            frames: [const { None }; BURST],
            shared: [const { None }; BURST],
            bodies: [Body::default(); BURST],
            body_lens: [0; BURST],
            columns: Vec::with_capacity(2 * BURST),
        }
    }

    #[inline(always)]
    pub(super) fn all(&self) -> Packets {
        ((1u128 << self.len) - 1) as Packets
    }

    /// Notes rows that the next packet matched.
    #[inline(always)]
    pub(super) fn note(&mut self, table: u32, matched: Matched) {
        let (index, column) = (self.len % BURST, self.column(table, matched.group as u32));
        self.columns[column].masks[index] |= matched.mask;
    }

    /// The place of a column, which is added if it is new.
    #[inline(always)]
    fn column(&mut self, table: u32, group: u32) -> usize {
        let known = self.columns.iter().position(|column| (column.table, column.group) == (table, group));
        known.unwrap_or_else(|| self.add_column(table, group))
    }

    #[cold]
    #[inline(never)]
    fn add_column(&mut self, table: u32, group: u32) -> usize {
        self.columns.push(Column { masks: [0; BURST], table, group });
        self.columns.len() - 1
    }

    /// Adds the packets that `next` gives, each with its rows of a table's first group, until it gives
    /// none. Returns how many it gave.
    #[inline(always)]
    pub(super) fn extend(
        &mut self,
        table: u32,
        mut next: impl FnMut() -> Option<(Mbuf, Body, usize, u64)>,
    ) -> usize {
        let column = self.column(table, 0);
        let (masks, mut len) = (&mut self.columns[column].masks, self.len);
        while len < BURST
            && let Some((frame, body, body_len, rows)) = next()
        {
            (self.bodies[len], self.body_lens[len], masks[len]) = (body, body_len as u16, rows);
            std::mem::forget(self.frames[len].replace(frame));
            len += 1;
        }
        len - std::mem::replace(&mut self.len, len)
    }

    /// Forgets what was noted of a packet that will not be pushed after all.
    #[cold]
    #[inline(never)]
    pub(super) fn forget(&mut self) {
        self.columns.iter_mut().for_each(|column| column.masks[self.len % BURST] = 0);
    }

    /// Adds the packet whose rows were just noted. The batch must not be full.
    #[inline(always)]
    pub(super) fn push(&mut self, frame: Mbuf, body: Body, body_len: usize) {
        let index = self.len % BURST;
        (self.bodies[index], self.body_lens[index]) = (body, body_len as u16);
        self.len += 1;
        // The slot is empty, and not to look at it saves a load and a branch.
        std::mem::forget(self.frames[index].replace(frame));
    }

    /// A packet's frame, until it has been rewritten.
    #[inline(always)]
    pub(super) fn frame(&self, index: usize) -> &[u8] {
        match (&self.frames[index], &self.shared[index]) {
            (Some(frame), _) => frame,
            (None, Some(shared)) => shared.bytes(),
            (None, None) => &[],
        }
    }

    #[inline(always)]
    pub(super) fn body(&self, index: usize) -> &[u8] {
        self.frame(index).get(self.bodies[index].at.into()..).unwrap_or_default()
    }

    /// The fixed header of a packet, but for its BIFT-id.
    #[inline(always)]
    pub(super) fn header(&self, index: usize) -> Header {
        let mut fixed = [0; Header::LEN];
        let rest = array_at::<{ Rewrite::FIXED_IN_BODY }>(self.body(index), 0);
        put(&mut fixed, 0, self.bodies[index].rewrite.first_word());
        put(&mut fixed, Rewrite::BODY_AT, rest.unwrap_or_default());
        Header::parse(&fixed)
    }

    /// Empties the batch. Of its packets, only `leftovers` can still hold a buffer.
    #[inline(always)]
    pub(super) fn clear(&mut self, leftovers: Packets) {
        for index in each(leftovers) {
            (self.frames[index], self.shared[index]) = (None, None);
        }
        debug_assert!(self.frames.iter().all(Option::is_none) && self.shared.iter().all(Option::is_none));
        self.columns.clear();
        self.len = 0;
    }
}
