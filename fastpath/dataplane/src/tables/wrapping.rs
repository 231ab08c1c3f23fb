//! The headers of a forwarded copy that needs more than a [`Front`](super::Front): a tunnel, a bypass, DNC,
//! a dialect or an F-BM.

use bier::{Bit, Bsl, Dialect, Header, Layout};

use super::front::{FIRST_WORD, Front, Rewrite};
use super::mask_window::MaskWindow;
use super::spec::NextHop;
use crate::wire::marks::Marks;
use crate::wire::tunnel::{self, OuterIp};
use crate::wire::{array_at, checksum, copy_bytes, ethernet, ip, put};

#[derive(Default)]
pub(crate) struct Wrapping {
    /// Every byte before the body, with room for the first word.
    template: Box<[u8]>,
    link_len: usize,
    pub(crate) outer: Option<OuterIp>,
    pub(crate) is_bypass: bool,
    dialect: Dialect,
    kept: Option<KeptBit>,
    /// The F-BM of plain BIER, as on the wire.
    mask: Box<[u8]>,
    /// The same, where one vector covers it and nothing else is to be wrapped.
    pub(crate) window: Option<Box<MaskWindow>>,
}

/// The bit that a DNC copy keeps.
struct KeptBit {
    bit: Bit,
    bsl: Bsl,
    /// Its byte in a BitString, and its mask there.
    at: usize,
    mask: u8,
}

impl Wrapping {
    /// `link` and `tunnel` are the headers as far as they are the same for every packet.
    pub(super) fn new(
        link: &[u8],
        tunnel: &[u8],
        next: &NextHop,
        (bit, bsl): (Bit, Bsl),
        is_bypass: bool,
    ) -> Self {
        Self {
            template: [link, tunnel, &[0; FIRST_WORD]].concat().into(),
            link_len: link.len(),
            outer: next.tunnel.as_ref().and_then(|kind| kind.outer_ip(tunnel)),
            is_bypass,
            dialect: next.dialect,
            kept: bit.on_wire(bsl).filter(|_| next.dnc).map(|(at, mask)| KeptBit { bit, bsl, at, mask }),
            mask: Box::default(),
            window: None,
        }
    }

    pub(super) fn mask_with(&mut self, mask: Vec<u8>, bsl: Bsl) {
        self.window = MaskWindow::new(&mask, self.dialect, bsl)
            .filter(|_| self.len() == Front::UNTAGGED_LEN)
            .map(Box::new);
        self.mask = mask.into();
    }

    /// Empty in BIER-TE.
    pub(crate) fn mask(&self) -> &[u8] {
        &self.mask
    }

    #[inline(always)]
    pub(super) fn len(&self) -> usize {
        self.template.len()
    }

    #[inline(always)]
    pub(crate) fn alters_header(&self) -> bool {
        self.kept.is_some() || self.dialect != Dialect::Rfc || !self.mask.is_empty()
    }

    /// Without an IP tunnel. `head` starts the copy, and holds its BIER header if that is [altered](Self::alters_header).
    #[inline(always)]
    pub(crate) fn write(&self, head: &mut [u8], rewrite: Rewrite, first_word: [u8; FIRST_WORD]) {
        let bier_at = self.template.len().wrapping_sub(FIRST_WORD);
        let Some(front) = head.get_mut(..self.template.len()) else { return };
        copy_bytes(front, &self.template);
        put(front, bier_at, first_word);
        tunnel::mark_labels(front, self.link_len..bier_at, rewrite.tc());
        if self.alters_header() {
            self.alter(head.get_mut(bier_at..).unwrap_or_default(), rewrite);
        }
    }

    /// The same for a bypass, whose outer header repeats the packet's TC and marks.
    #[inline(always)]
    pub(crate) fn write_bypass(
        &self,
        head: &mut [u8],
        rewrite: Rewrite,
        first_word: [u8; FIRST_WORD],
        marks: Marks,
    ) {
        let bier_at = self.template.len().wrapping_sub(FIRST_WORD);
        let Some(front) = head.get_mut(..self.template.len()) else { return };
        let [_, _, with_tc, _, words @ ..] =
            array_at::<{ Header::LEN }>(&self.template, self.link_len).unwrap_or_default();
        copy_bytes(front, &self.template);
        put(front, self.link_len + 2, [with_tc | rewrite.tc() << 1]);
        put(front, self.link_len + FIRST_WORD, (u64::from_be_bytes(words) | marks.in_words()).to_be_bytes());
        put(front, bier_at, first_word);
        if self.alters_header() {
            self.alter(head.get_mut(bier_at..).unwrap_or_default(), rewrite);
        }
    }

    /// The template of an IP tunnel.
    #[inline(always)]
    pub(crate) fn ip_front(&self) -> IpFront {
        let block = |at| array_at(&self.template, at).unwrap_or_default();
        let blocks = [block(0), block(self.len().saturating_sub(IpFront::SECOND_BLOCK_FROM_END))];
        IpFront { blocks, len: self.len(), is_tagged: self.link_len > ethernet::HEADER_LEN }
    }

    /// Alters the BIER header behind a finished [`IpFront`], and mends any checksum over it (RFC 1624 §3).
    #[inline(never)]
    pub(crate) fn alter_in_tunnel(&self, head: &mut [u8], rewrite: Rewrite) {
        let Some((front, bier)) = head.split_at_mut_checked(self.len() - FIRST_WORD) else { return };
        let field = front.last_chunk_mut().filter(|_| self.outer.is_some_and(OuterIp::sums_payload));
        let Some(field) = field else { return self.alter(bier, rewrite) };
        let removed =
            u64::from(!u16::from_be_bytes(*field)) + u64::from(!checksum::fold(checksum::sum_long(bier)));
        self.alter(bier, rewrite);
        *field = ip::udp_checksum_field(removed + checksum::sum_long(bier));
    }

    #[inline(always)]
    fn alter(&self, bier: &mut [u8], rewrite: Rewrite) {
        let Some((fixed, sets)) = bier.split_first_chunk_mut() else { return };
        if self.dialect != Dialect::Rfc {
            speak(self.dialect, fixed);
        }
        match (&self.kept, rewrite.layout()) {
            (None, _) => {
                for (bits, mask) in sets.as_chunks_mut::<8>().0.iter_mut().zip(self.mask.as_chunks().0) {
                    *bits = (u64::from_ne_bytes(*bits) & u64::from_ne_bytes(*mask)).to_ne_bytes();
                }
            }
            // The packet had the bit, so its one set is the bit's.
            (Some(kept), Layout::Plain(_)) => {
                sets.get_mut(kept.at).into_iter().for_each(|byte| *byte |= kept.mask)
            }
            (Some(kept), layout) => layout.set_bit(kept.bsl, sets, kept.bit),
        }
    }
}

/// All of a copy before its body, where it enters an IP tunnel. It is small enough to stay in registers.
#[derive(Clone, Copy)]
pub(crate) struct IpFront {
    /// Together they cover all but the last twelve bytes, from GRE over IPv4 to UDP over IPv6 behind a tag.
    blocks: [[u8; 32]; 2],
    len: usize,
    is_tagged: bool,
}

/// What differs from packet to packet in an [`IpFront`]: the [words](OuterIp::words) of the outer headers.
#[derive(Clone, Copy)]
pub(crate) struct IpFields {
    pub(crate) start: [u8; 8],
    pub(crate) third: [u8; 4],
    pub(crate) end: [u8; 8],
}

impl IpFront {
    const SECOND_BLOCK_FROM_END: usize = 38;

    /// The bounds spare the checks on each store.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.clamp(42, 70)
    }

    #[inline(always)]
    pub(crate) fn write(&self, head: &mut [u8], fields: IpFields, first_word: [u8; FIRST_WORD]) {
        let (len, ip_at) =
            (self.len(), ethernet::HEADER_LEN + usize::from(self.is_tagged) * ethernet::TAG_LEN);
        let Some(front) = head.get_mut(..len) else { return };
        put(front, 0, self.blocks[0]);
        put(front, len - Self::SECOND_BLOCK_FROM_END, self.blocks[1]);
        put(front, ip_at, fields.start);
        put(front, ip_at + fields.start.len(), fields.third);
        put(front, len - FIRST_WORD - fields.end.len(), fields.end);
        put(front, len - FIRST_WORD, first_word);
    }
}

#[inline(never)]
fn speak(dialect: Dialect, [_, _, _, _, words @ ..]: &mut [u8; Header::LEN]) {
    *words = dialect.speak_words(*words);
}
