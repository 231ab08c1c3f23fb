//! A tree as its bits, and those bits as BitStrings.

use serde::{Deserialize, Serialize};

use crate::{Bit, Bsl};

/// Bits of any number of sets, in ascending order and without repeats.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "Vec<Bit>")]
pub struct BitSet(Box<[Bit]>);

impl BitSet {
    /// The bits of set `si` that are set in a BitString as it stands on the wire.
    pub fn from_bitstring(si: u8, bitstring: &[u8]) -> Self {
        let bytes = bitstring.iter().rev().take(Bsl::B4096.bytes()).zip((1u16..).step_by(8));
        bytes
            .filter(|(byte, _)| **byte != 0)
            .flat_map(|(byte, first)| (0..8).filter(move |n| byte >> n & 1 == 1).map(move |n| first + n))
            .filter_map(|position| Bit::new(si, position))
            .collect()
    }

    /// The BitString of set `si` as it stands on the wire. Bits beyond `bsl` are left out.
    pub fn bitstring(&self, si: u8, bsl: Bsl) -> Vec<u8> {
        let mut bitstring = vec![0; bsl.bytes()];
        let from = self.0.partition_point(|bit| bit.si() < si);
        let of_set = self.0[from..].iter().take_while(|bit| bit.si() == si);
        for (byte, mask) in of_set.filter_map(|bit| bit.on_wire(bsl)) {
            bitstring[byte] |= mask;
        }
        bitstring
    }

    /// The distinct SIs, ascending.
    pub fn sets(&self) -> impl Iterator<Item = u8> + '_ {
        self.0.chunk_by(|a, b| a.si() == b.si()).map(|set| set[0].si())
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Bit> + '_ {
        self.0.iter().copied()
    }

    pub fn contains(&self, bit: Bit) -> bool {
        self.0.binary_search(&bit).is_ok()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl From<Vec<Bit>> for BitSet {
    fn from(mut bits: Vec<Bit>) -> Self {
        bits.sort_unstable();
        bits.dedup();
        Self(bits.into())
    }
}

impl FromIterator<Bit> for BitSet {
    fn from_iter<I: IntoIterator<Item = Bit>>(bits: I) -> Self {
        Vec::from_iter(bits).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bit_one_is_the_last_bit_on_the_wire() {
        let bits: BitSet = ["3:64", "3:1", "3:10", "4:2", "3:1"].iter().map(|b| b.parse().unwrap()).collect();
        let wire = [0x80, 0, 0, 0, 0, 0, 0x02, 0x01];
        assert_eq!(bits.bitstring(3, Bsl::B64), wire);
        assert_eq!(BitSet::from_bitstring(3, &wire), bits.iter().take(3).collect());
        assert_eq!(bits.sets().collect::<Vec<_>>(), [3, 4]);
    }
}
