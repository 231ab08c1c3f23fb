//! What most frames of a burst have in common: the link header, any tunnel, the table and layout, and a sound
//! BIER header. A comparison under a mask then stands for all the checks on a frame.

use bier::{Dialect, Encap, Header, Lanes};

use super::locate::Located;
use crate::tables::{Binding, Rewrite};
use crate::wire::ip::{Family, Ip};
use crate::wire::tunnel::{self, LABEL_LEN};
use crate::wire::{array_at, ethernet, put};

/// The bytes that are compared at once.
const WINDOW: usize = 32;
/// The most that are compared: enough for a tag, UDP over IPv6 and four more labels.
const LEN: usize = 3 * WINDOW;
/// The byte of the BIER header whose low six bits are the Proto.
const PROTO_AT: usize = 9;
/// Where the BIER header lies in a bare frame, and behind a VLAN tag or one more label.
pub(super) const BARE: usize = ethernet::HEADER_LEN;
pub(super) const TAGGED: usize = BARE + ethernet::TAG_LEN;

pub(super) struct Pattern {
    checked: [u8; LEN],
    expected: [u8; LEN],
    pub(super) header_at: usize,
    /// What a packet's TTL loses here.
    hops: u8,
    /// Where the header of an IP tunnel starts.
    pub(super) outer: Option<(usize, Family)>,
    pub(super) accent: Accent,
}

/// The bits of a header's second and third words in which its dialect departs from the standard.
#[derive(Clone, Copy)]
pub(super) struct Accent(u64);

impl Accent {
    #[inline(always)]
    pub(super) fn undo(self, [_, _, _, _, words @ ..]: &mut [u8; Header::LEN]) {
        if self.0 != 0 {
            *words = (u64::from_ne_bytes(*words) ^ self.0).to_ne_bytes();
        }
    }
}

impl Pattern {
    /// It is then filled where it lies: moving one that was just written byte by byte stalls the loads.
    #[inline(always)]
    pub(super) fn blank() -> Self {
        Self {
            checked: [0; LEN],
            expected: [0; LEN],
            header_at: BARE,
            hops: 0,
            outer: None,
            accent: Accent(0),
        }
    }

    /// Of frames that are addressed and wrapped as this one is, whatever their priority, from any neighbor.
    #[inline(always)]
    pub(super) fn learn(&mut self, frame: &[u8], located: &Located) -> Option<()> {
        // OAM is taken a frame at a time. Its Proto is odd, and that of IP and 1+1 is even.
        let proto = Header::parse(&array_at(frame, located.start)?).proto;
        let mask = match proto {
            Header::PROTO_OAM => return None,
            _ if proto.is_multiple_of(2) => 1,
            _ => 0x3F,
        };
        self.learn_wrapping(frame, located)?;
        let at = located.start + PROTO_AT;
        (self.checked[at], self.expected[at]) = (mask, proto);
        Some(())
    }

    /// With any Proto.
    #[inline(always)]
    fn learn_wrapping(&mut self, frame: &[u8], located: &Located) -> Option<()> {
        let &Located { start: header_at, binding, link_len, outer, labels_at, lane_bits, .. } = located;
        let outer = outer.map(|family| (link_len, family));
        (self.header_at, self.hops, self.outer) = (header_at, 1, outer);
        let Self { checked, expected, .. } = self;
        put(expected, 0, array_at::<WINDOW>(frame, 0)?);
        put(checked, 0, [!lane_bits, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF]);
        put(checked, 12, [0xFF, 0xFF, 0x0F, 0xFF, 0xFF, 0xFF]);
        if header_at > link_len {
            let wrapping = link_len..header_at;
            expected.get_mut(wrapping.clone())?.copy_from_slice(frame.get(wrapping)?);
            if let Some((_, family)) = outer {
                tunnel::mark_identity(family, frame.get(link_len..)?, checked.get_mut(link_len..labels_at)?)?;
            }
            checked[labels_at..header_at].as_chunks_mut::<LABEL_LEN>().0.fill([0xFF, 0xFF, 0xF1, 0xFF]);
        }
        *checked[header_at..].first_chunk_mut()? = binding.checked;
        put(expected, header_at, binding.expected);
        Some(())
    }

    /// The same for frames in a dialect. They must also agree in Proto and nibble, and so all depart alike.
    #[inline(never)]
    pub(super) fn learn_in_dialect(
        &mut self,
        frame: &[u8],
        located: &Located,
        dialect: Dialect,
    ) -> Option<()> {
        let (binding, at) = (located.binding, located.start);
        let Header { proto, nibble, .. } = Header::parse(&array_at(frame, at)?);
        let sound = dialect.speak(Header::parse(&binding.expected));
        let nibble = if binding.encap == Encap::Mpls { sound.nibble } else { nibble };
        let spoken = Header { proto, nibble, ..sound };
        let meant =
            Some(dialect.to_rfc(binding.encap, spoken)).filter(|meant| meant.proto != Header::PROTO_OAM)?;
        let [spoken, meant] = [spoken, meant].map(|header| header.to_bytes());

        self.learn_wrapping(frame, located)?;
        let checked = Header { nibble: 0xF, proto: 0x3F, ..Header::parse(&binding.checked) };
        put(&mut self.checked, at, checked.to_bytes());
        put(&mut self.expected, at, spoken);
        self.accent =
            Accent(u64::from_ne_bytes(*spoken.last_chunk()?) ^ u64::from_ne_bytes(*meant.last_chunk()?));
        Some(())
    }

    /// What turns the first word of a frame that fits into its rewrite.
    #[inline(always)]
    pub(super) fn base_rewrite(&self, binding: &Binding) -> Rewrite {
        Rewrite::base(binding.layout, binding.first_id, self.hops)
    }

    /// Of packets whose headers were imposed here, behind room for an Ethernet header.
    #[inline(always)]
    pub(super) fn imposed(binding: &Binding) -> Self {
        let mut pattern = Self::blank();
        // Only the nibble tells their encapsulation.
        put(&mut pattern.checked, BARE, Header { nibble: 0xF, ..Header::parse(&binding.checked) }.to_bytes());
        put(&mut pattern.expected, BARE, binding.expected);
        pattern
    }

    /// All of the pattern, where the header is at [`TAGGED`] or before.
    #[inline(always)]
    pub(super) fn first_window(&self) -> Window {
        self.window(0)
    }

    /// All of any pattern. They overlap, so as not to reach past the header.
    #[inline(always)]
    pub(super) fn windows(&self) -> Windows {
        let last = (self.header_at + Header::LEN).saturating_sub(WINDOW);
        Windows([self.window(0), self.window(last / 2), self.window(last)])
    }

    #[inline(always)]
    fn window(&self, at: usize) -> Window {
        let part = |bytes| array_at(bytes, at).unwrap_or_default();
        Window { at, checked: part(&self.checked), expected: part(&self.expected) }
    }
}

/// A part of a pattern, which stays in registers.
pub(super) struct Window {
    at: usize,
    checked: [u8; WINDOW],
    expected: [u8; WINDOW],
}

impl Window {
    #[inline(always)]
    pub(super) fn fits(&self, lanes: impl Lanes, frame: &[u8]) -> bool {
        match frame.get(self.at..).and_then(<[u8]>::first_chunk) {
            Some(bytes) => lanes.agree(bytes, &self.expected, &self.checked),
            None => false,
        }
    }
}

pub(super) struct Windows([Window; 3]);

impl Windows {
    #[inline(always)]
    pub(super) fn fit(&self, lanes: impl Lanes, frame: &[u8]) -> bool {
        let [first, middle, last] = &self.0;
        last.fits(lanes, frame) && middle.fits(lanes, frame) && first.fits(lanes, frame)
    }
}

/// What no mask can check of a tunnel's packet: its lengths and checksums, and that it ends with its frame.
#[inline(always)]
pub(super) fn tunnel_holds(family: Family, packet: &[u8]) -> bool {
    family.specialise(
        #[inline(always)]
        |family| match Ip::parse(family, packet) {
            Some(ip) => ip.len == packet.len() && tunnel::open(&ip, packet).is_ok(),
            None => false,
        },
    )
}
