//! The two-level BIFT and the forwarding decision (RFC 9262 §4.4, Figure 6).

use std::collections::BTreeMap;

use crate::header::{check_distinct, sets_len};
use crate::{Adjacency, Bit, Bsl, Hop, Lanes, Layout, Malformed, Replica};

/// The most adjacencies in one table, and so the most copies of one packet.
pub const MAX_ADJACENCIES: usize = 8192;

const MAX_BYTES: usize = Bsl::B4096.bytes();

/// A router's adjacencies in one sub-domain, at one BitString length.
pub struct Bift {
    bsl: Bsl,
    /// Level one, by SI.
    sets: [Option<Box<OwnSet>>; 256],
    /// The adjacencies of each [`Row::Several`].
    lists: Vec<Box<[Adjacency]>>,
}

#[repr(C, align(64))]
struct OwnSet {
    /// The bits that have adjacencies here, as a BitString on the wire.
    own: [u8; MAX_BYTES],
    /// How many own bits stand before each 64-bit word.
    rank: [u16; MAX_BYTES / 8],
    /// Level two: a row for each own bit, and none for the others.
    rows: Box<[Row]>,
}

#[derive(Clone, Copy)]
enum Row {
    /// The usual case: one hop, which clears the bit.
    One(u32),
    Several(u32),
}

/// Why adjacencies make no table.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BiftError {
    #[error("bit {0} does not fit a BitString of {1} bits")]
    BitOutOfRange(Bit, Bsl),
    #[error("a table holds at most {MAX_ADJACENCIES} adjacencies")]
    TooManyAdjacencies,
}

/// Room for the copies of one packet, made once so that deciding allocates nothing.
pub struct Replicas(Box<[Replica; MAX_ADJACENCIES]>);

impl Default for Replicas {
    fn default() -> Self {
        Self(Box::new([Replica::default(); MAX_ADJACENCIES]))
    }
}

/// What to do with one packet.
#[derive(Debug, PartialEq, Eq)]
pub struct Decision<'a> {
    pub replicas: &'a [Replica],
    /// The bytes between the fixed header and the payload.
    pub bitstrings_len: usize,
}

/// The copies found so far.
struct Found<'a> {
    replicas: &'a mut [Replica; MAX_ADJACENCIES],
    len: usize,
}

impl Found<'_> {
    /// Wraps around only for a header that repeats a set, whose copies are never made.
    #[inline(always)]
    fn push(&mut self, replica: Replica) {
        self.replicas[self.len % MAX_ADJACENCIES] = replica;
        self.len += 1;
    }
}

impl Bift {
    /// A bit may stand any number of times.
    pub fn new(bsl: Bsl, adjacencies: impl IntoIterator<Item = (Bit, Adjacency)>) -> Result<Self, BiftError> {
        let mut by_set: BTreeMap<u8, BTreeMap<(usize, u8), Vec<Adjacency>>> = BTreeMap::new();
        for (count, (bit, adjacency)) in adjacencies.into_iter().enumerate() {
            if count == MAX_ADJACENCIES {
                return Err(BiftError::TooManyAdjacencies);
            }
            let place = bit.on_wire(bsl).ok_or(BiftError::BitOutOfRange(bit, bsl))?;
            by_set.entry(bit.si()).or_default().entry(place).or_default().push(adjacency);
        }
        let mut bift = Self { bsl, sets: [const { None }; 256], lists: Vec::new() };
        for (si, rows) in by_set {
            let (mut own, mut rank) = ([0; MAX_BYTES], [0; MAX_BYTES / 8]);
            for &(byte, mask) in rows.keys() {
                own[byte] |= mask;
                rank[byte / 8 + 1..].iter_mut().for_each(|rank| *rank += 1);
            }
            let rows = rows.into_values().map(|adjacencies| bift.row(adjacencies)).collect();
            bift.sets[usize::from(si)] = Some(Box::new(OwnSet { own, rank, rows }));
        }
        Ok(bift)
    }

    fn row(&mut self, adjacencies: Vec<Adjacency>) -> Row {
        if let [Adjacency::Hop(Hop { id, dnc: false })] = adjacencies[..] {
            return Row::One(id);
        }
        self.lists.push(adjacencies.into());
        Row::Several(self.lists.len() as u32 - 1)
    }

    #[inline]
    pub fn bsl(&self) -> Bsl {
        self.bsl
    }

    /// Lists the copies of a packet and clears this router's bits in it, in all sets. `bytes` starts
    /// after the fixed header. Nothing panics; after an error the bytes are fit only to be dropped.
    #[inline(always)]
    pub fn decide<'a>(
        &self,
        lanes: impl Lanes,
        layout: Layout,
        entropy: u32,
        bytes: &mut [u8],
        room: &'a mut Replicas,
    ) -> Result<Decision<'a>, Malformed> {
        let mut found = Found { replicas: &mut room.0, len: 0 };
        let bitstrings_len = match self.bsl {
            Bsl::B64 => self.scan::<8>(lanes, layout, entropy, bytes, &mut found),
            Bsl::B128 => self.scan::<16>(lanes, layout, entropy, bytes, &mut found),
            Bsl::B256 => self.scan::<32>(lanes, layout, entropy, bytes, &mut found),
            Bsl::B512 => self.scan::<64>(lanes, layout, entropy, bytes, &mut found),
            Bsl::B1024 => self.scan::<128>(lanes, layout, entropy, bytes, &mut found),
            Bsl::B2048 => self.scan::<256>(lanes, layout, entropy, bytes, &mut found),
            Bsl::B4096 => self.scan::<512>(lanes, layout, entropy, bytes, &mut found),
        }?;
        Ok(Decision { replicas: &found.replicas[..found.len], bitstrings_len })
    }

    #[inline(always)]
    fn scan<const BYTES: usize>(
        &self,
        lanes: impl Lanes,
        layout: Layout,
        entropy: u32,
        bytes: &mut [u8],
        found: &mut Found,
    ) -> Result<usize, Malformed> {
        if let Layout::Plain(si) = layout {
            let bits = bytes.first_chunk_mut::<BYTES>().ok_or(Malformed::Truncated)?;
            self.match_set(lanes, si, bits, 0, entropy, found);
            return Ok(BYTES);
        }
        let len = sets_len(bytes, 1 + BYTES)?;
        let sets = &mut bytes[1..][..len];
        let (mut least_si, mut is_ascending) = (0, true);
        for (index, set) in sets.chunks_exact_mut(1 + BYTES).enumerate() {
            let si = set[0];
            is_ascending &= u32::from(si) >= least_si;
            least_si = u32::from(si) + 1;
            if let Some(bits) = set.last_chunk_mut::<BYTES>() {
                self.match_set(lanes, si, bits, 2 + index * (1 + BYTES), entropy, found);
            }
        }
        if !is_ascending {
            check_distinct(sets, 1 + BYTES)?;
        }
        Ok(1 + len)
    }

    /// Takes this router's bits out of one BitString, which starts `offset` bytes after the fixed header.
    #[inline(always)]
    fn match_set<const BYTES: usize>(
        &self,
        lanes: impl Lanes,
        si: u8,
        bits: &mut [u8; BYTES],
        offset: usize,
        entropy: u32,
        found: &mut Found,
    ) {
        let Some(set) = &self.sets[usize::from(si)] else { return };
        let Some(own) = set.own.first_chunk::<BYTES>() else { return };
        for word in Ones(lanes.common_words(bits, own)) {
            let word = word as usize % (BYTES / 8);
            let own = u64::from_le_bytes(own.as_chunks().0[word]);
            let in_packet = &mut bits.as_chunks_mut().0[word];
            let matched = u64::from_le_bytes(*in_packet) & own;
            *in_packet = (u64::from_le_bytes(*in_packet) & !own).to_le_bytes();
            for bit in Ones(matched) {
                let rank = usize::from(set.rank[word]) + (own & ((1 << bit) - 1)).count_ones() as usize;
                match set.rows[rank] {
                    Row::One(id) => found.push(Replica::cleared(id)),
                    Row::Several(list) => {
                        let bit_offset = (offset + word * 8) * 8 + bit as usize;
                        found.len = self.match_list(list, bit_offset, entropy, found.replicas, found.len);
                    }
                }
            }
        }
    }

    /// Takes the parts of a `Found`, so that the caller's can stay in registers.
    #[inline(never)]
    fn match_list(
        &self,
        list: u32,
        bit_offset: usize,
        entropy: u32,
        replicas: &mut [Replica; MAX_ADJACENCIES],
        len: usize,
    ) -> usize {
        let mut found = Found { replicas, len };
        for hop in self.lists[list as usize].iter().filter_map(|adjacency| adjacency.resolve(entropy)) {
            found.push(Replica::new(hop, bit_offset));
        }
        found.len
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
