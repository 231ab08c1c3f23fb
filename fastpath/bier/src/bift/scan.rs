//! The walk over a packet's sets.

use super::{Bift, GROUP, Matched, NO_SET};
use crate::header::{check_distinct, sets_len};
use crate::{Lanes, Layout, Malformed};

/// A table whose BitString length, in bytes, the compiler knows.
#[derive(Clone, Copy)]
pub struct Specialised<'a, const BYTES: usize>(pub(super) &'a Bift);

/// Work that is compiled once for each BitString length, so that a loop in it never asks which it is.
pub trait ForLength {
    type Output;
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Self::Output;
}

impl<const BYTES: usize> Specialised<'_, BYTES> {
    /// As [`Bift::take_bits`].
    #[inline(always)]
    pub fn take_bits(
        self,
        lanes: impl Lanes,
        layout: Layout,
        bytes: &mut [u8],
        found: impl FnMut(Matched),
    ) -> Result<usize, Malformed> {
        let mut gather = Gather::new(found);
        let len = self.scan(lanes, layout, bytes, &mut gather)?;
        gather.report();
        Ok(len)
    }

    /// The same for a table of [one group](Bift::groups), whose matched rows are returned after the length.
    #[inline(always)]
    pub fn take_rows(
        self,
        lanes: impl Lanes,
        layout: Layout,
        bytes: &mut [u8],
    ) -> Result<(usize, u64), Malformed> {
        let mut mask = 0;
        Ok((self.scan(lanes, layout, bytes, &mut mask)?, mask))
    }

    /// Where all of the router's bits lie in one word, as most routers' do: that word's set, and what takes the rows
    /// from a BitString of it. A loop over packets then reads no table.
    #[inline(always)]
    pub fn only_word(self, lanes: impl Lanes) -> Option<(u8, impl Fn(&mut [u8; BYTES]) -> u64 + Copy)> {
        let si = u8::try_from(self.0.first_own).ok()?;
        let set = &self.0.sets[usize::from(si)];
        let word = set.only_word().filter(|_| set.next_own == NO_SET)?;
        Some((
            si,
            #[inline(always)]
            move |bits: &mut [u8; BYTES]| word.take(lanes, bits),
        ))
    }

    #[inline(always)]
    fn scan(
        self,
        lanes: impl Lanes,
        layout: Layout,
        bytes: &mut [u8],
        rows: &mut impl Rows,
    ) -> Result<usize, Malformed> {
        if let Layout::Plain(si) = layout {
            self.take_from_set(lanes, si, bytes.first_chunk_mut().ok_or(Malformed::Truncated)?, rows);
            return Ok(BYTES);
        }
        let len = sets_len(bytes, 1 + BYTES)?;
        let sets = &mut bytes[1..][..len];
        let unordered = self.take_ascending(lanes, sets, rows);
        if unordered > 0 {
            rarely();
            check_distinct(sets, 1 + BYTES)?;
            for set in sets[len - unordered..].chunks_exact_mut(1 + BYTES) {
                if let Some((&mut [si], bits)) = set.split_last_chunk_mut() {
                    self.take_from_set(lanes, si, bits, rows);
                }
            }
        }
        Ok(1 + len)
    }

    /// Takes from sets for as long as their SIs ascend, and returns the length of those that are left.
    #[inline(always)]
    fn take_ascending(self, lanes: impl Lanes, mut sets: &mut [u8], rows: &mut impl Rows) -> usize {
        let (mut last, mut next_own) = (-1, self.0.first_own);
        loop {
            // The compiler unrolls this search. A set of others then costs one load and no taken branch.
            // It may end at such a set, from which nothing is taken.
            let (mut at, mut previous) = (0, last);
            while at < 8 * (1 + BYTES) {
                let Some(si) = sets.get(at).map(|si| i32::from(*si)) else { return 0 };
                if si <= previous {
                    rarely();
                    return sets.len() - at;
                }
                (previous, at) = (si, at + 1 + BYTES);
                if si >= next_own {
                    rarely();
                    break;
                }
            }
            let Some((searched, rest)) = sets.split_at_mut_checked(at) else { return 0 };
            let Some((&mut [.., si], bits)) = searched.split_last_chunk_mut() else { return 0 };
            (sets, last, next_own) = (rest, si.into(), self.0.sets[usize::from(si)].next_own);
            self.take_from_set(lanes, si, bits, rows);
        }
    }

    #[inline(always)]
    fn take_from_set(self, lanes: impl Lanes, si: u8, bits: &mut [u8; BYTES], rows: &mut impl Rows) {
        self.0.sets[usize::from(si)].take(lanes, bits, rows);
    }
}

/// Where matches are collected.
pub(super) trait Rows {
    /// Bit `i` of `rows` stands for row `first_row + i`, which is of the same group.
    fn add(&mut self, first_row: usize, rows: u64);
}

/// Those of the only group.
impl Rows for u64 {
    #[inline(always)]
    fn add(&mut self, first_row: usize, rows: u64) {
        *self |= rows << (first_row % GROUP);
    }
}

/// Joins the matches of one group, so that most packets are reported once.
pub(super) struct Gather<F> {
    matched: Matched,
    found: F,
}

impl<F: FnMut(Matched)> Rows for Gather<F> {
    #[inline(always)]
    fn add(&mut self, first_row: usize, rows: u64) {
        if first_row / GROUP != self.matched.group {
            self.report_and_move_to(first_row / GROUP);
        }
        self.matched.mask.add(first_row, rows);
    }
}

impl<F: FnMut(Matched)> Gather<F> {
    #[inline(always)]
    pub(super) fn new(found: F) -> Self {
        Self { matched: Matched { group: 0, mask: 0 }, found }
    }

    #[inline(always)]
    fn report_and_move_to(&mut self, group: usize) {
        rarely();
        self.report();
        self.matched = Matched { group, mask: 0 };
    }

    #[inline(always)]
    pub(super) fn report(&mut self) {
        if self.matched.mask != 0 {
            (self.found)(self.matched);
        }
    }
}

/// Marks the path that calls it as seldom taken.
#[cold]
#[inline(always)]
fn rarely() {}
