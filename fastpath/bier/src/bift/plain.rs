//! Plain BIER (RFC 8279 §6.5). A row is a neighbor in one set, and matches a packet that has any bit of its F-BM.
//!
//! F-BMs are disjoint, so the copies can be made in any order, and nothing is cleared in the packet itself.

use std::collections::BTreeMap;
use std::ops::Range;

use super::scan::{Gather, Rows};
use super::{Bift, GROUP, MAX_ADJACENCIES, Matched, Row, Specialised};
use crate::{Adjacency, Bit, BitSet, Bsl, Lanes, Malformed, ecmp_member};

/// Up to so many rows are each tried. Of more, only those that the packet's bits name are read.
const FEW_ROWS: usize = 16;

/// Where the packets for some egress routers of one set go.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Route {
    /// Which of the ECMP tables it is of.
    pub table: usize,
    /// The F-BM. Routes of one table have the same or share no bit.
    pub mask: BitSet,
    pub adjacency: Adjacency,
}

impl Route {
    pub fn new(table: usize, mask: BitSet, adjacency: Adjacency) -> Self {
        Self { table, mask, adjacency }
    }
}

/// Why routes make no table.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RouteError {
    #[error("bit {0} is outside the table, or not of its F-BM's set")]
    OutOfRange(Bit),
    #[error("bit {0} has two routes")]
    Overlap(Bit),
    #[error("a table holds at most {MAX_ADJACENCIES} routes")]
    TooMany,
}

pub(super) struct Routes {
    seed: u32,
    tables: usize,
    /// By set, and within that by table.
    lookups: Box<[Lookup]>,
    /// Each row's F-BM, as on the wire.
    masks: Box<[u8]>,
}

struct Lookup {
    rows: Range<usize>,
    /// With many rows: each bit's, by its place on the wire.
    row_of: Box<[u16]>,
}

impl Bift {
    /// A packet's entropy and the `seed` pick one of the routes' tables, so that its path to one egress does not
    /// depend on which others it is for (§6.7.2). Bits with no route have a row without adjacencies.
    pub fn plain(bsl: Bsl, sets: u16, seed: u32, routes: Vec<Route>) -> Result<Self, RouteError> {
        if routes.len() > MAX_ADJACENCIES {
            return Err(RouteError::TooMany);
        }
        let tables = routes.iter().map(|route| route.table + 1).max().unwrap_or(1);
        let mut by_lookup = vec![BTreeMap::<_, Row>::new(); usize::from(sets.min(256)) * tables];
        for Route { table, mask, adjacency } in routes {
            let Some(bit) = mask.iter().next() else { continue };
            let stray = mask.iter().find(|other| other.si() != bit.si() || !other.fits(bsl));
            let rows = by_lookup.get_mut(usize::from(bit.si()) * tables + table).filter(|_| stray.is_none());
            let row = rows
                .ok_or(RouteError::OutOfRange(stray.unwrap_or(bit)))?
                .entry(mask.bitstring(bit.si(), bsl));
            row.or_insert(Row { bit, adjacencies: Vec::new() }).adjacencies.push(adjacency);
        }

        let (mut all, mut masks, mut lookups) = (Vec::new(), Vec::new(), Vec::new());
        for (at, mut rows) in by_lookup.into_iter().enumerate() {
            let unrouted = unrouted((at / tables) as u8, bsl, rows.keys())?;
            if let Some(bit) = BitSet::from_bitstring((at / tables) as u8, &unrouted).iter().next() {
                rows.insert(unrouted, Row { bit, adjacencies: Vec::new() });
            }
            lookups.push(Lookup::new(all.len(), bsl, rows.keys()));
            masks.extend(rows.keys().flatten());
            all.extend(rows.into_values());
        }
        let routes = Routes { seed, tables, lookups: lookups.into(), masks: masks.into() };
        let groups = all.chunks(GROUP).map(Vec::from).collect();
        Ok(Self { groups, routes: Some(routes.into()), ..Self::empty(bsl) })
    }

    #[inline]
    pub fn is_plain(&self) -> bool {
        self.routes.is_some()
    }

    /// That of a row of plain BIER, as on the wire.
    pub fn forwarding_mask(&self, group: usize, position: usize) -> Option<&[u8]> {
        self.routes.as_ref()?.masks.chunks_exact(self.bytes).nth(group * GROUP + position)
    }
}

/// The bits that none of these masks has.
fn unrouted<'a>(si: u8, bsl: Bsl, masks: impl Iterator<Item = &'a Vec<u8>>) -> Result<Vec<u8>, RouteError> {
    let mut left = vec![u8::MAX; bsl.bytes()];
    for mask in masks {
        let again = Vec::from_iter(mask.iter().zip(&left).map(|(mask, left)| mask & !left));
        if let Some(bit) = BitSet::from_bitstring(si, &again).iter().next() {
            return Err(RouteError::Overlap(bit));
        }
        left.iter_mut().zip(mask).for_each(|(left, mask)| *left &= !mask);
    }
    Ok(left)
}

impl Lookup {
    fn new<'a>(first: usize, bsl: Bsl, masks: impl ExactSizeIterator<Item = &'a Vec<u8>>) -> Self {
        let rows = first..first + masks.len();
        let mut row_of = vec![0; if rows.len() > FEW_ROWS { bsl.bits().into() } else { 0 }];
        for (mask, row) in masks.zip(0..) {
            let places =
                row_of.iter_mut().enumerate().filter(|(place, _)| mask[place / 8] >> (place % 8) & 1 == 1);
            places.for_each(|(_, own)| *own = row);
        }
        Self { rows, row_of: row_of.into() }
    }
}

impl<const BYTES: usize> Specialised<'_, BYTES> {
    /// Tells `found` of the rows of a [plain](Bift::plain) table that a packet matches. `bytes` start with its
    /// BitString, whose length is returned.
    #[inline(always)]
    pub fn match_routes(
        self,
        (si, entropy): (u8, u32),
        bytes: &[u8],
        found: impl FnMut(Matched),
    ) -> Result<usize, Malformed> {
        let mut gather = Gather::new(found);
        self.route(si, entropy, bytes.first_chunk().ok_or(Malformed::Truncated)?, &mut gather);
        gather.report();
        Ok(BYTES)
    }

    /// The same for a table of [one group](Bift::groups), whose matched rows are returned.
    #[inline(always)]
    pub fn match_route_rows(self, (si, entropy): (u8, u32), bits: &[u8; BYTES]) -> u64 {
        let mut rows = 0;
        self.route(si, entropy, bits, &mut rows);
        rows
    }

    /// Where the table has one set, few routes and no ECMP: what matches the rows with a BitString. A loop over
    /// packets then reads only the F-BMs.
    #[inline(always)]
    pub fn few_routes(self, lanes: impl Lanes) -> Option<impl Fn(&[u8; BYTES]) -> u64 + Copy> {
        let Routes { lookups, masks, .. } = self.0.routes.as_deref()?;
        let masks = masks.as_chunks().0;
        (lookups.len() == 1 && (1..=FEW_ROWS).contains(&masks.len())).then_some(
            #[inline(always)]
            move |bits: &[u8; BYTES]| {
                let mut rows = 0;
                for mask in masks.iter().rev() {
                    rows = 2 * rows + u64::from(lanes.overlap(bits, mask));
                }
                rows
            },
        )
    }

    #[inline(always)]
    fn route(self, si: u8, entropy: u32, bits: &[u8; BYTES], rows: &mut impl Rows) {
        let Some(Routes { seed, tables, lookups, masks }) = self.0.routes.as_deref() else { return };
        let table = if *tables > 1 { ecmp_member(entropy, *seed, *tables) } else { 0 };
        let Some(lookup) = lookups.get(usize::from(si) * tables + table) else { return };
        let masks = masks.as_chunks::<BYTES>().0.get(lookup.rows.clone()).unwrap_or_default();
        if lookup.row_of.is_empty() {
            for (mask, row) in masks.iter().zip(lookup.rows.start..) {
                let common = words(bits).zip(words(mask)).fold(0, |any, (bits, mask)| any | bits & mask);
                rows.add(row, u64::from(common != 0));
            }
            return;
        }
        let mut left = *bits;
        for at in 0..BYTES / 8 {
            while let word @ 1.. = u64::from_le_bytes(left.as_chunks().0[at]) {
                let row = usize::from(lookup.row_of[64 * at + word.trailing_zeros() as usize]);
                left.iter_mut().zip(&masks[row]).for_each(|(left, mask)| *left &= !mask);
                rows.add(lookup.rows.start + row, 1);
            }
        }
    }
}

#[inline(always)]
fn words<const BYTES: usize>(bytes: &[u8; BYTES]) -> impl Iterator<Item = u64> {
    bytes.as_chunks().0.iter().map(|word| u64::from_ne_bytes(*word))
}
