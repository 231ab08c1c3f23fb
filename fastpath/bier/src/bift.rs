//! The two-level BIFT and the forwarding decision (RFC 9262 §4.4, Figure 6).

use std::collections::BTreeMap;

use crate::header::{check_distinct, sets_len};
use crate::{Adjacency, Bit, Bsl, Lanes, Layout, Malformed, Replica};

/// The most adjacencies in one table, and so the most copies of one packet.
pub const MAX_ADJACENCIES: usize = 8192;

const MAX_BYTES: usize = Bsl::B4096.bytes();
const MAX_WORDS: usize = MAX_BYTES / 8;
/// The rows that one mask can name.
const GROUP: usize = u64::BITS as usize;

/// A router's adjacencies in one sub-domain, at one BitString length.
pub struct Bift {
    bsl: Bsl,
    /// The same length.
    bytes: usize,
    /// Level one, by SI.
    sets: [Option<Box<OwnSet>>; 256],
    /// Level two: a row for each own bit, and none for the others. Most routers have one group.
    groups: Vec<Vec<Row>>,
}

#[repr(C, align(64))]
struct OwnSet {
    /// The bits that have adjacencies here, as a BitString on the wire.
    own: [u8; MAX_BYTES],
    /// A bit for each 64-bit word of `own` that is not zero.
    words: u64,
    /// For each word, the row of its first own bit. Its others follow, within the same group.
    first_rows: [u16; MAX_WORDS],
}

/// One own bit, and what it stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub bit: Bit,
    pub adjacencies: Vec<Adjacency>,
}

/// Rows whose bits a packet had: those of one group whose positions are set in `mask`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Matched {
    pub group: usize,
    pub mask: u64,
}

/// A table whose BitString length, in bytes, the compiler knows.
#[derive(Clone, Copy)]
pub struct Specialised<'a, const BYTES: usize>(&'a Bift);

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
        let mut gather = Gather { matched: Matched { group: 0, mask: 0 }, found };
        let len = self.0.scan::<BYTES>(lanes, layout, bytes, &mut gather)?;
        gather.report();
        Ok(len)
    }
}

/// The arguments of one [`Bift::take_bits`].
struct TakeBits<'a, L, F>(L, Layout, &'a mut [u8], F);

impl<L: Lanes, F: FnMut(Matched)> ForLength for TakeBits<'_, L, F> {
    type Output = Result<usize, Malformed>;

    #[inline(always)]
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Self::Output {
        bift.take_bits(self.0, self.1, self.2, self.3)
    }
}

/// Why adjacencies make no table.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BiftError {
    #[error("bit {0} does not fit a BitString of {1} bits")]
    BitOutOfRange(Bit, Bsl),
    #[error("a table holds at most {MAX_ADJACENCIES} adjacencies")]
    TooManyAdjacencies,
}

impl Bift {
    /// A bit may stand any number of times.
    pub fn new(bsl: Bsl, adjacencies: impl IntoIterator<Item = (Bit, Adjacency)>) -> Result<Self, BiftError> {
        let mut by_word: BTreeMap<(u8, usize), BTreeMap<(usize, u8), Row>> = BTreeMap::new();
        for (count, (bit, adjacency)) in adjacencies.into_iter().enumerate() {
            if count == MAX_ADJACENCIES {
                return Err(BiftError::TooManyAdjacencies);
            }
            let (byte, mask) = bit.on_wire(bsl).ok_or(BiftError::BitOutOfRange(bit, bsl))?;
            let row = by_word.entry((bit.si(), byte / 8)).or_default().entry((byte, mask));
            row.or_insert(Row { bit, adjacencies: Vec::new() }).adjacencies.push(adjacency);
        }
        let mut bift = Self { bsl, bytes: bsl.bytes(), sets: [const { None }; 256], groups: Vec::new() };
        for ((si, word), rows) in by_word {
            if bift.groups.last().is_none_or(|group| group.len() + rows.len() > GROUP) {
                bift.groups.push(Vec::new());
            }
            let empty = || OwnSet { own: [0; MAX_BYTES], words: 0, first_rows: [0; MAX_WORDS] }.into();
            let (set, group) = (bift.sets[usize::from(si)].get_or_insert_with(empty), bift.groups.len() - 1);
            set.words |= 1 << word;
            set.first_rows[word] = (group * GROUP + bift.groups[group].len()) as u16;
            rows.keys().for_each(|&(byte, mask)| set.own[byte] |= mask);
            bift.groups[group].extend(rows.into_values());
        }
        Ok(bift)
    }

    #[inline]
    pub fn bsl(&self) -> Bsl {
        self.bsl
    }

    /// How many groups the rows fill.
    #[inline]
    pub fn groups(&self) -> usize {
        self.groups.len()
    }

    /// The rows that a [`Matched`] of this group names by position.
    #[inline]
    pub fn rows(&self, group: usize) -> &[Row] {
        self.groups.get(group).map_or(&[], Vec::as_slice)
    }

    /// Lists the copies of one packet, and clears this router's bits in it.
    #[inline(always)]
    pub fn decide(
        &self,
        lanes: impl Lanes,
        layout: Layout,
        entropy: u32,
        bytes: &mut [u8],
    ) -> Result<Vec<Replica>, Malformed> {
        let mut rows = Vec::new();
        self.take_bits(lanes, layout, bytes, |Matched { group, mask }| {
            rows.extend(Ones(mask).map(|position| &self.rows(group)[position as usize]));
        })?;
        let copies = rows.into_iter().flat_map(|row| {
            let hops = row.adjacencies.iter().filter_map(move |adjacency| adjacency.resolve(entropy));
            hops.map(|hop| Replica { id: hop.id, kept: hop.dnc.then_some(row.bit) })
        });
        Ok(copies.collect())
    }

    /// The first half of [`Self::decide`], for those who read the rows once for a whole burst.
    /// Clears this router's bits in all sets, and tells `found` of their rows.
    ///
    /// `bytes` starts after the fixed header; the length up to the payload is returned. Nothing
    /// panics. After an error the bytes are fit only to be dropped, and what was found is void.
    #[inline(always)]
    pub fn take_bits(
        &self,
        lanes: impl Lanes,
        layout: Layout,
        bytes: &mut [u8],
        found: impl FnMut(Matched),
    ) -> Result<usize, Malformed> {
        self.specialise(TakeBits(lanes, layout, bytes, found))
    }

    /// It compares, since a `match` becomes an indirect jump, which many machines no longer predict.
    #[inline(always)]
    pub fn specialise<W: ForLength>(&self, work: W) -> W::Output {
        if self.bytes <= 8 {
            work.run(Specialised::<8>(self))
        } else if self.bytes <= 16 {
            work.run(Specialised::<16>(self))
        } else if self.bytes <= 32 {
            work.run(Specialised::<32>(self))
        } else if self.bytes <= 64 {
            work.run(Specialised::<64>(self))
        } else if self.bytes <= 128 {
            work.run(Specialised::<128>(self))
        } else if self.bytes <= 256 {
            work.run(Specialised::<256>(self))
        } else {
            work.run(Specialised::<512>(self))
        }
    }

    #[inline(always)]
    fn scan<const BYTES: usize>(
        &self,
        lanes: impl Lanes,
        layout: Layout,
        bytes: &mut [u8],
        gather: &mut Gather<impl FnMut(Matched)>,
    ) -> Result<usize, Malformed> {
        if let Layout::Plain(si) = layout {
            self.take_from_set::<BYTES>(
                lanes,
                si,
                bytes.first_chunk_mut().ok_or(Malformed::Truncated)?,
                gather,
            );
            return Ok(BYTES);
        }
        let len = sets_len(bytes, 1 + BYTES)?;
        let sets = &mut bytes[1..][..len];
        let (mut at, mut previous, mut is_ascending) = (0, -1, true);
        while let Some(&si) = sets.get(at) {
            if i32::from(si) <= std::mem::replace(&mut previous, si.into()) {
                rarely();
                is_ascending = false;
            }
            if self.sets[usize::from(si)].is_some()
                && let Some(bits) = sets[at + 1..].first_chunk_mut::<BYTES>()
            {
                self.take_from_set(lanes, si, bits, gather);
            }
            at += 1 + BYTES;
        }
        if !is_ascending {
            check_distinct(sets, 1 + BYTES)?;
        }
        Ok(1 + len)
    }

    #[inline(always)]
    fn take_from_set<const BYTES: usize>(
        &self,
        lanes: impl Lanes,
        si: u8,
        bits: &mut [u8; BYTES],
        gather: &mut Gather<impl FnMut(Matched)>,
    ) {
        let Some(set) = &self.sets[usize::from(si)] else { return };
        let Some(own) = set.own.first_chunk::<BYTES>() else { return };
        let common = lanes.common_words(bits, own);
        if common == 0 {
            return;
        }
        // Of a few words it is quicker to read all of ours than to mispredict which have a match.
        for word in Ones(if BYTES <= 64 { set.words } else { common }) {
            let word = word as usize % (BYTES / 8);
            let read = |bytes: &[u8; BYTES]| u64::from_le_bytes(bytes.as_chunks().0[word]);
            gather.add(set.first_rows[word].into(), lanes.extract(read(bits), read(own)));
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

/// Joins the matches of one group, so that most packets are reported once.
struct Gather<F> {
    matched: Matched,
    found: F,
}

impl<F: FnMut(Matched)> Gather<F> {
    #[inline(always)]
    fn add(&mut self, first_row: usize, rows: u64) {
        if first_row / GROUP != self.matched.group {
            self.report_and_move_to(first_row / GROUP);
        }
        self.matched.mask |= rows << (first_row % GROUP);
    }

    #[inline(always)]
    fn report_and_move_to(&mut self, group: usize) {
        rarely();
        self.report();
        self.matched = Matched { group, mask: 0 };
    }

    #[inline(always)]
    fn report(&mut self) {
        if self.matched.mask != 0 {
            (self.found)(self.matched);
        }
    }
}

/// Marks the path that calls it as seldom taken.
#[cold]
#[inline(always)]
fn rarely() {}

/// The positions of a word's set bits, lowest first.
#[derive(Clone, Copy, Debug)]
pub struct Ones(pub u64);

impl Iterator for Ones {
    type Item = u32;

    #[inline(always)]
    fn next(&mut self) -> Option<u32> {
        let position = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(position)
    }
}
