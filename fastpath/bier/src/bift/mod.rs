//! The two-level BIFT and the forwarding decision (RFC 9262 §4.4, Figure 6).

mod own;
mod plain;
mod scan;

use std::collections::BTreeMap;

use self::own::{OwnSet, OwnWord};
use self::plain::Routes;
pub use self::plain::{Route, RouteError};
pub use self::scan::{ForLength, Specialised};
use crate::{Adjacency, Bit, Bsl, Lanes, Layout, Malformed, Replica};

/// The most adjacencies in one table, and so the most copies of one packet.
pub const MAX_ADJACENCIES: usize = 8192;

/// The rows that one mask can name.
const GROUP: usize = u64::BITS as usize;

/// Above every SI.
const NO_SET: i32 = 256;

/// A router's adjacencies in one sub-domain, at one BitString length.
pub struct Bift {
    bsl: Bsl,
    /// The same length.
    bytes: usize,
    /// Level one, by SI.
    sets: [OwnSet; 256],
    /// The lowest SI that has bits, or [`NO_SET`].
    first_own: i32,
    /// Level two: a row for each own bit, and none for the others. Most routers have one group.
    groups: Vec<Vec<Row>>,
    /// In plain BIER they stand for level one.
    routes: Option<Box<Routes>>,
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

/// The arguments of one [`Bift::take_bits`].
struct TakeBits<'a, L, F>(L, Layout, &'a mut [u8], F);

impl<L: Lanes, F: FnMut(Matched)> ForLength for TakeBits<'_, L, F> {
    type Output = Result<usize, Malformed>;

    #[inline(always)]
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Self::Output {
        bift.take_bits(self.0, self.1, self.2, self.3)
    }
}

/// The same for plain BIER, with the SI and the entropy.
struct MatchRoutes<'a, F>((u8, u32), &'a [u8], F);

impl<F: FnMut(Matched)> ForLength for MatchRoutes<'_, F> {
    type Output = Result<usize, Malformed>;

    #[inline(always)]
    fn run<const BYTES: usize>(self, bift: Specialised<BYTES>) -> Self::Output {
        bift.match_routes(self.0, self.1, self.2)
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
        let mut bift = Self::empty(bsl);
        for ((si, index), rows) in by_word {
            if bift.groups.last().is_none_or(|group| group.len() + rows.len() > GROUP) {
                bift.groups.push(Vec::new());
            }
            let group = bift.groups.len() - 1;
            let bits = rows.keys().fold(0, |bits, &(byte, mask)| bits | u64::from(mask) << (byte % 8 * 8));
            let first_row = (group * GROUP + bift.groups[group].len()) as u16;
            bift.sets[usize::from(si)].add(OwnWord { bits, index: index as u8, first_row });
            bift.groups[group].extend(rows.into_values());
        }
        for (set, si) in bift.sets.iter_mut().zip(0..NO_SET).rev() {
            set.next_own = bift.first_own;
            bift.first_own = if set.is_empty() { set.next_own } else { si };
        }
        Ok(bift)
    }

    fn empty(bsl: Bsl) -> Self {
        let sets = std::array::from_fn(|_| OwnSet::default());
        Self { bsl, bytes: bsl.bytes(), sets, first_own: NO_SET, groups: Vec::new(), routes: None }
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

    /// Lists the copies of one packet, and clears this router's bits in it. In plain BIER nothing is cleared,
    /// and each copy is to be ANDed with its route's mask.
    #[inline(always)]
    pub fn decide(
        &self,
        lanes: impl Lanes,
        layout: Layout,
        entropy: u32,
        bytes: &mut [u8],
    ) -> Result<Vec<Replica>, Malformed> {
        let mut rows = Vec::new();
        let found = |Matched { group, mask }| {
            rows.extend(Ones(mask).map(|position| &self.rows(group)[position as usize]));
        };
        match layout {
            Layout::Plain(si) if self.is_plain() => self.specialise(MatchRoutes((si, entropy), bytes, found)),
            _ => self.take_bits(lanes, layout, bytes, found),
        }?;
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
}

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
