//! The header of a copy of plain BIER, where one vector covers its BitString and its frame has no tag or tunnel.

use bier::{Bsl, Dialect, Encap, Header, Layout};

use super::front::Front;
use crate::wire::{array_at, ethernet, put};

const WINDOW: usize = 32;
/// The byte of the second and third words whose low six bits are the Proto.
const PROTO_AT: usize = 5;

/// What a copy takes of its packet's header.
#[derive(Clone, Copy, Default)]
pub(crate) struct PlainHeader {
    /// The bytes of the frame that end with the BitString.
    window: [u8; WINDOW],
    /// The second and the third.
    words: [u8; 8],
}

#[repr(C, align(64))]
pub(crate) struct MaskWindow {
    /// What the window is ANDed with.
    mask: [u8; WINDOW],
    end: u8,
    /// The bits of the words that the neighbor's dialect sets, whatever they were.
    replaced: u64,
    /// By Proto: their values, and the other bits in which it departs from the standard.
    accents: [u64; 64],
}

impl MaskWindow {
    /// `None` for an F-BM that is too long.
    pub(super) fn new(f_bm: &[u8], dialect: Dialect, bsl: Bsl) -> Option<Self> {
        let mut mask = [u8::MAX; WINDOW];
        mask[WINDOW.checked_sub(f_bm.len())?..].copy_from_slice(f_bm);
        let words = |header: Header| array_at(&header.to_bytes(), 4).map_or(0, u64::from_ne_bytes);
        // A packet may have any nibble without MPLS. Its other fields that a dialect changes are checked on receipt.
        let plain = Header::new(Encap::Ethernet, bsl, Layout::Plain(0), 0);
        let any_nibble = Header { nibble: 0xF, ..plain };
        let replaced =
            words(plain) ^ words(any_nibble) ^ words(dialect.speak(plain)) ^ words(dialect.speak(any_nibble));
        let accent = |proto| {
            let meant = Header { proto: proto as u8, ..plain };
            words(meant) ^ words(dialect.speak(meant))
        };
        let end = (ethernet::HEADER_LEN + Header::LEN + f_bm.len()) as u8;
        Some(Self { mask, end, replaced, accents: std::array::from_fn(accent) })
    }

    /// Where the BIER header ends. The bounds spare the checks on each load and store.
    #[inline(always)]
    pub(crate) fn end(&self) -> usize {
        usize::from(self.end).clamp(34, 58)
    }

    /// Of the packet and not of its copy, whose bytes are still on their way to the cache.
    #[inline(always)]
    pub(crate) fn read(frame: &[u8], end: usize) -> Option<PlainHeader> {
        let header = frame.get(..end)?;
        Some(PlainHeader { window: *header.last_chunk()?, words: array_at(header, Front::UNTAGGED_LEN)? })
    }

    /// `head` ends with the BIER header. Its front comes after, since the window may overlap that.
    #[inline(always)]
    pub(crate) fn write(&self, head: &mut [u8], PlainHeader { window, words }: PlainHeader) {
        let masked: [u8; WINDOW] = std::array::from_fn(|at| window[at] & self.mask[at]);
        let accent = self.accents[usize::from(words[PROTO_AT]) % self.accents.len()];
        put(head, head.len().wrapping_sub(WINDOW), masked);
        put(head, Front::UNTAGGED_LEN, (u64::from_ne_bytes(words) & !self.replaced ^ accent).to_ne_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn a_copy_is_masked_and_spoken_as_a_whole_header_is(fixed: [u8; 12], bits: [u8; 16], f_bm: [u8; 16]) {
            let header = Header { bsl_code: Bsl::B128.code(), ..Header::parse(&fixed) };
            let frame = |header: Header, bits: &[u8]| [&[7; 14][..], &header.to_bytes(), bits].concat();
            let masked = Vec::from_iter(bits.iter().zip(f_bm).map(|(bits, mask)| bits & mask));
            for dialect in [Dialect::Rfc, Dialect::Vpp, Dialect::Freertr] {
                let (window, mut copy) = (MaskWindow::new(&f_bm, dialect, Bsl::B128).unwrap(), frame(header, &bits));
                let read = MaskWindow::read(&copy, window.end()).unwrap();
                window.write(&mut copy, read);
                assert_eq!(copy, frame(dialect.speak(header), &masked));
            }
        }
    }
}
