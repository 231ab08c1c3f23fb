//! From a BIFT-id to its table, and the receive checks of RFC 8296 §2.

use std::ops::Range;
use std::sync::Arc;

use bier::{Bift, Encap, Header, Layout};

use super::Rewrite;
use crate::DropReason;

/// What one BIFT-id stands for.
#[derive(Clone)]
pub(crate) struct Binding {
    key: u64,
    pub(crate) encap: Encap,
    pub(crate) layout: Layout,
    /// The header bits that are alike in all sound packets of this table and layout, and their values.
    pub(crate) checked: [u8; Header::LEN],
    pub(crate) expected: [u8; Header::LEN],
    /// The table's ids for that layout: the first, and how many, which is 256 at most.
    pub(crate) first_id: u32,
    pub(crate) ids: u32,
    pub(crate) bift: Arc<Bift>,
    /// The place of `bift` among the router's tables.
    pub(crate) table: u32,
}

/// The two encapsulations have separate spaces of ids (RFC 8296 §2.2.3).
#[inline(always)]
fn key(encap: Encap, id: u32) -> u64 {
    (encap as u64) << 32 | u64::from(id)
}

impl Binding {
    /// `ids` are all of the table's for this kind of layout.
    pub(super) fn new(encap: Encap, ids: Range<u32>, layout: Layout, table: u32, bift: Arc<Bift>) -> Self {
        let (is_mpls, multi) = (encap == Encap::Mpls, layout == Layout::Multi);
        let checked = Header {
            bift_id: if multi { Header::MAX_BIFT_ID } else { 0 },
            bottom: is_mpls,
            nibble: if is_mpls { 0xF } else { 0 },
            version: 0xF,
            bsl_code: 0xF,
            multi,
            ..Header::parse(&[0; Header::LEN])
        };
        let id = ids.start + if let Layout::Plain(si) = layout { si.into() } else { 0 };
        let (checked, expected) = (checked.to_bytes(), Header::new(encap, bift.bsl(), layout, id).to_bytes());
        let (first_id, ids) = (ids.start, ids.len() as u32);
        Self { key: key(encap, id), encap, layout, checked, expected, first_id, ids, bift, table }
    }

    /// For a packet whose TTL is at least the hops that it makes here.
    #[inline(always)]
    pub(crate) fn rewrite(&self, &[a, b, c, d, ..]: &[u8; Header::LEN], hops: u8) -> Rewrite {
        Rewrite::base(self.layout, self.first_id, hops).for_word(u32::from_be_bytes([a, b, c, d]))
    }

    /// One test, of the eight bytes from the S bit to the M flag, in place of five.
    #[inline(always)]
    pub(crate) fn check(&self, header: &[u8; Header::LEN]) -> Result<(), DropReason> {
        let middle = |&[_, _, bytes @ .., _, _]: &[u8; Header::LEN]| u64::from_ne_bytes(bytes);
        let is_sound = (middle(header) ^ middle(&self.expected)) & middle(&self.checked) == 0;
        if is_sound { Ok(()) } else { Err(self.fault(header)) }
    }

    #[cold]
    fn fault(&self, header: &[u8; Header::LEN]) -> DropReason {
        let (header, is_mpls) = (Header::parse(header), self.encap == Encap::Mpls);
        if is_mpls && !header.bottom {
            DropReason::BadLabelStack
        } else if is_mpls && header.nibble != self.encap.nibble() {
            DropReason::BadNibble
        } else if header.version != 0 {
            DropReason::BadVersion
        } else if header.bsl_code != self.bift.bsl().code() {
            DropReason::BadBsl
        } else {
            DropReason::MissingMFlag
        }
    }
}

/// An open hash table that is at most a quarter full.
pub(super) struct Ids {
    slots: Box<[Option<Binding>]>,
    shift: u32,
}

impl Ids {
    /// Fails with an id that stands twice.
    pub(super) fn new(bindings: Vec<Binding>) -> Result<Self, u32> {
        let size = (4 * bindings.len()).next_power_of_two().max(2);
        let mut ids = Self { slots: vec![None; size].into(), shift: u32::BITS - size.ilog2() };
        for binding in bindings {
            let at = ids.position(binding.key);
            if let Some(earlier) = ids.slots[at].replace(binding) {
                return Err(earlier.key as u32);
            }
        }
        Ok(ids)
    }

    #[inline(always)]
    pub(super) fn find(&self, encap: Encap, id: u32) -> Option<&Binding> {
        self.slots[self.position(key(encap, id))].as_ref()
    }

    /// The slot that holds `key`, or else the empty one where it would go.
    #[inline(always)]
    fn position(&self, key: u64) -> usize {
        // Fibonacci hashing spreads a run of ids evenly.
        let mut at = ((key as u32).wrapping_mul(0x9E37_79B9) >> self.shift) as usize;
        while self.slots[at].as_ref().is_some_and(|binding| binding.key != key) {
            at = (at + 1) & (self.slots.len() - 1);
        }
        at
    }
}
