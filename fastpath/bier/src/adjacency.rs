//! What a bit can stand for (RFC 9262 §4.2), and the copies that come of it.

/// Where one copy goes: forward_connected, forward_routed or local_decap, as the caller defines `id`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub id: u32,
    /// Do not clear: this copy keeps the bit that made it.
    pub dnc: bool,
}

/// One adjacency of a bit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Adjacency {
    Hop(Hop),
    Ecmp { members: Vec<Hop>, seed: u32 },
}

impl Adjacency {
    /// An adjacency that clears its bit.
    pub const fn to(id: u32) -> Self {
        Self::Hop(Hop { id, dnc: false })
    }

    #[inline]
    pub(crate) fn resolve(&self, entropy: u32) -> Option<Hop> {
        match self {
            Self::Hop(hop) => Some(*hop),
            Self::Ecmp { members, seed } => members.get(ecmp_member(entropy, *seed, members.len())).copied(),
        }
    }
}

/// The XOR of RFC 9262 Figure 11 lets a seed only rename the members, which leaves the polarisation
/// of its Figure 12. Through MurmurHash3's finaliser, each seed splits the entropies anew.
#[inline]
fn ecmp_member(entropy: u32, seed: u32, members: usize) -> usize {
    let mut hash = u64::from(seed) << 32 | u64::from(entropy);
    for multiplier in [0xFF51_AFD7_ED55_8CCD, 0xC4CE_B9FE_1A85_EC53] {
        hash = (hash ^ hash >> 33).wrapping_mul(multiplier);
    }
    (((hash >> 32) * members as u64) >> 32) as usize
}

/// One copy to make of a packet whose own bits have been cleared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Replica {
    /// The [`Hop::id`] that takes the copy.
    pub id: u32,
    /// A byte's offset, shifted left by eight, and a mask; or zero.
    kept: u32,
}

impl Replica {
    #[inline(always)]
    pub(crate) const fn cleared(id: u32) -> Self {
        Self { id, kept: 0 }
    }

    #[inline]
    pub(crate) fn new(hop: Hop, bit_offset: usize) -> Self {
        let kept = if hop.dnc { (bit_offset as u32 / 8) << 8 | 1 << (bit_offset % 8) } else { 0 };
        Self { id: hop.id, kept }
    }

    /// Sets a DNC bit again in this copy of the bytes that were decided on.
    #[inline]
    pub fn restore(self, bitstrings: &mut [u8]) {
        if let Some(byte) = bitstrings.get_mut(self.kept as usize >> 8) {
            *byte |= self.kept as u8;
        }
    }
}
