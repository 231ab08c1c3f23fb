//! Level one of the BIFT: from a BitString of one set to the rows that it matches.

use super::Ones;
use super::scan::Rows;
use crate::{Bsl, Lanes};

const MAX_BYTES: usize = Bsl::B4096.bytes();

/// The bits of one set that have adjacencies here.
#[derive(Default)]
pub(super) struct OwnSet {
    /// Most often they lie in one word. It has no bits where the set is not ours.
    word: OwnWord,
    /// In its place, where they lie in several.
    wide: Option<Box<WideSet>>,
    /// The next higher SI that has bits, or [`NO_SET`](super::NO_SET).
    pub(super) next_own: i32,
}

/// Own bits in eight bytes of a BitString.
#[derive(Clone, Copy, Default)]
pub(super) struct OwnWord {
    /// With the first byte lowest.
    pub(super) bits: u64,
    /// Which word of the BitString it is.
    pub(super) index: u8,
    /// The row of its lowest bit. Its others follow, within the same group.
    pub(super) first_row: u16,
}

impl OwnWord {
    #[inline(always)]
    pub(super) fn take<const BYTES: usize>(self, lanes: impl Lanes, bits: &mut [u8; BYTES]) -> u64 {
        let bytes = &mut bits.as_chunks_mut().0[usize::from(self.index) % (BYTES / 8)];
        let theirs = u64::from_le_bytes(*bytes);
        *bytes = (theirs & !self.bits).to_le_bytes();
        lanes.extract(theirs, self.bits)
    }
}

#[repr(C, align(64))]
struct WideSet {
    /// As a BitString on the wire.
    own: [u8; MAX_BYTES],
    /// Those of its words.
    first_rows: [u16; MAX_BYTES / 8],
}

impl OwnSet {
    pub(super) fn is_empty(&self) -> bool {
        self.word.bits == 0
    }

    /// Where one word holds all of its bits.
    #[inline(always)]
    pub(super) fn only_word(&self) -> Option<OwnWord> {
        self.wide.is_none().then_some(self.word)
    }

    pub(super) fn add(&mut self, word: OwnWord) {
        if self.is_empty() {
            self.word = word;
            return;
        }
        // Words without a bit of ours name a row too, of a group that is at hand anyway.
        let first_rows = [self.word.first_row; MAX_BYTES / 8];
        let wide = self.wide.get_or_insert_with(|| WideSet { own: [0; MAX_BYTES], first_rows }.into());
        for OwnWord { bits, index, first_row } in [self.word, word] {
            wide.own.as_chunks_mut().0[usize::from(index)] = bits.to_le_bytes();
            wide.first_rows[usize::from(index)] = first_row;
        }
    }

    /// Clears these bits in a BitString, and adds the rows of those that were set.
    #[inline(always)]
    pub(super) fn take<const BYTES: usize>(
        &self,
        lanes: impl Lanes,
        bits: &mut [u8; BYTES],
        rows: &mut impl Rows,
    ) {
        let Self { word, wide, .. } = self;
        let Some(wide) = wide.as_deref().filter(|_| BYTES > 8) else {
            return rows.add(word.first_row.into(), word.take(lanes, bits));
        };
        let Some(own) = wide.own.first_chunk::<BYTES>() else { return };
        // Of a few words it is quicker to read all than to mispredict which have a match.
        let words = if BYTES <= 32 { u64::MAX >> (64 - BYTES / 8) } else { lanes.common_words(bits, own) };
        for index in Ones(words) {
            let index = index as usize % (BYTES / 8);
            let read = |bytes: &[u8; BYTES]| u64::from_le_bytes(bytes.as_chunks().0[index]);
            rows.add(wide.first_rows[index].into(), lanes.extract(read(bits), read(own)));
        }
        *bits = without(bits, own);
    }
}

#[inline(always)]
fn without<const BYTES: usize>(bits: &[u8; BYTES], own: &[u8; BYTES]) -> [u8; BYTES] {
    let mut left = *bits;
    for (left, own) in left.as_chunks_mut::<8>().0.iter_mut().zip(own.as_chunks().0) {
        *left = (u64::from_ne_bytes(*left) & !u64::from_ne_bytes(*own)).to_ne_bytes();
    }
    left
}
