//! From a BIFT-id to its table, and the receive checks of RFC 8296 §2.

use std::sync::Arc;

use bier::{Bift, Encap, Header, Layout};

use super::Rewrite;
use crate::DropReason;

/// What one BIFT-id stands for.
#[derive(Clone)]
pub(crate) struct Binding {
    pub(crate) pattern: Pattern,
    pub(crate) encap: Encap,
    pub(crate) layout: Layout,
    pub(crate) rewrite: Rewrite,
    pub(crate) bift: Arc<Bift>,
    /// The place of `bift` among the router's tables.
    pub(crate) table: u32,
}

/// What a sound header of one BIFT-id looks like.
#[derive(Clone, Copy)]
pub(crate) struct Pattern {
    key: u64,
    /// The header bits that are checked, and their right values: one test in place of five.
    checked: u64,
    expected: u64,
}

impl Pattern {
    #[inline(always)]
    pub(crate) fn fits(&self, ethertype: u16, id: u32, header: &[u8; Header::LEN]) -> bool {
        key(ethertype, id) == self.key && self.is_sound(header)
    }

    #[inline(always)]
    fn is_sound(&self, header: &[u8; Header::LEN]) -> bool {
        checked_bytes(header) & self.checked == self.expected
    }
}

/// The two encapsulations have separate spaces of ids (RFC 8296 §2.2.3).
#[inline(always)]
fn key(ethertype: u16, id: u32) -> u64 {
    u64::from(ethertype) << 20 | u64::from(id)
}

/// The eight bytes from the S bit to the M flag.
#[inline(always)]
fn checked_bytes(&[_, _, bytes @ .., _, _]: &[u8; Header::LEN]) -> u64 {
    u64::from_ne_bytes(bytes)
}

impl Binding {
    pub(super) fn new(encap: Encap, id: u32, layout: Layout, table: u32, bift: Arc<Bift>) -> Self {
        let is_mpls = encap == Encap::Mpls;
        let mask = Header {
            bottom: is_mpls,
            nibble: if is_mpls { 0xF } else { 0 },
            version: 0xF,
            bsl_code: 0xF,
            multi: layout == Layout::Multi,
            ..Header::parse(&[0; Header::LEN])
        };
        let checked = checked_bytes(&mask.to_bytes());
        let expected = checked_bytes(&Header::new(encap, bift.bsl(), layout, id).to_bytes()) & checked;
        Self {
            pattern: Pattern { key: key(encap.ethertype(), id), checked, expected },
            encap,
            layout,
            rewrite: Rewrite::of_layout(layout),
            bift,
            table,
        }
    }

    #[inline(always)]
    pub(crate) fn check(&self, header: &[u8; Header::LEN]) -> Result<(), DropReason> {
        if self.pattern.is_sound(header) { Ok(()) } else { Err(self.fault(header)) }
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
            let at = ids.position(binding.pattern.key);
            if let Some(earlier) = ids.slots[at].replace(binding) {
                return Err(earlier.pattern.key as u32 & Header::MAX_BIFT_ID);
            }
        }
        Ok(ids)
    }

    #[inline(always)]
    pub(super) fn finder(&self) -> Finder<'_> {
        Finder { ids: self, last: None }
    }

    /// The slot that holds `key`, or else the empty one where it would go.
    #[inline(always)]
    fn position(&self, key: u64) -> usize {
        // Fibonacci hashing spreads a run of ids evenly.
        let mut at = ((key as u32).wrapping_mul(0x9E37_79B9) >> self.shift) as usize;
        while self.slots[at].as_ref().is_some_and(|binding| binding.pattern.key != key) {
            at = (at + 1) & (self.slots.len() - 1);
        }
        at
    }
}

/// Looks ids up for one burst, most of whose packets have the id of the one before.
pub(crate) struct Finder<'a> {
    ids: &'a Ids,
    last: Option<&'a Binding>,
}

impl<'a> Finder<'a> {
    #[inline(always)]
    pub(crate) fn find(&mut self, ethertype: u16, id: u32) -> Option<&'a Binding> {
        let key = key(ethertype, id);
        if self.last.is_none_or(|last| last.pattern.key != key) {
            self.last = self.ids.slots[self.ids.position(key)].as_ref();
        }
        self.last
    }
}
