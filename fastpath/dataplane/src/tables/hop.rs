//! One destination of copies, with its headers prebuilt.

use std::sync::atomic::{Ordering, compiler_fence};

use bier::{Bit, Bsl, Encap, Header, Layout, Mac};

use super::{Action, HopSpec, PortRules, TableError};
use crate::wire::{array_at, ethernet, put};
use crate::{Tally, Tunnel};

/// The first BIER word, which is rewritten for each copy. A packet's *body* is what follows it.
const FIRST_WORD: usize = 4;

/// What differs between two packets' rewrites for the same hop.
/// It is the first word with the SI, or [`Rewrite::MULTI`], for a BIFT-id, and with the TTL to send.
#[derive(Clone, Copy, Default)]
pub(crate) struct Rewrite(u32);

impl Rewrite {
    pub(crate) const BODY_AT: usize = FIRST_WORD;
    /// The part of the fixed header that lies in the body.
    pub(crate) const FIXED_IN_BODY: usize = Header::LEN - FIRST_WORD;
    const MULTI: u32 = 1 << 31;

    /// What turns a first word into its rewrite, given the table's first id for that kind of layout.
    #[inline(always)]
    pub(crate) fn base(layout: Layout, first_id: u32, hops: u8) -> Self {
        let flag = if layout == Layout::Multi { Self::MULTI } else { 0 };
        Self(flag.wrapping_sub(first_id << 12 | u32::from(hops)))
    }

    #[inline(always)]
    pub(crate) fn for_packet(self, &[a, b, c, d, ..]: &[u8; Header::LEN]) -> Self {
        Self(self.0.wrapping_add(u32::from_be_bytes([a, b, c, d])))
    }

    /// How far a plain header's id lies beyond the first.
    #[inline(always)]
    pub(crate) fn si(self) -> u32 {
        self.0 >> 12
    }

    #[inline(always)]
    pub(crate) fn first_word(self) -> [u8; FIRST_WORD] {
        self.0.to_be_bytes()
    }

    /// Whether the packet can only be decapsulated.
    #[inline(always)]
    pub(crate) fn is_spent(self) -> bool {
        self.0 as u8 == 0
    }

    fn layout(self) -> Layout {
        if self.0 & Self::MULTI == 0 { Layout::Plain(self.si() as u8) } else { Layout::Multi }
    }
}

/// A hop's link header and ids.
#[derive(Clone, Copy)]
pub(crate) struct Front {
    start: [u8; 16],
    /// What follows those where there is a VLAN tag.
    link_end: [u8; 2],
    /// What turns a [`Rewrite`] into the first word: for a plain header, and for a multi-BitString one.
    ids: [u32; 2],
    is_tagged: bool,
}

impl Front {
    /// The [`Self::plain_len`] of a hop without a VLAN.
    pub(crate) const UNTAGGED_LEN: usize = ethernet::HEADER_LEN + FIRST_WORD;

    #[inline(always)]
    pub(crate) fn first_word(&self, rewrite: Rewrite) -> [u8; FIRST_WORD] {
        let ([plain, multi], is_multi) = (self.ids, (rewrite.0.cast_signed() >> 31).cast_unsigned());
        // An `if` would become a gather in vector code.
        rewrite.0.wrapping_add(plain ^ (plain ^ multi) & is_multi).to_be_bytes()
    }

    /// The length of a plain copy's link header and first word.
    #[inline(always)]
    pub(crate) fn plain_len(&self) -> usize {
        Self::UNTAGGED_LEN + usize::from(self.is_tagged) * ethernet::TAG_LEN
    }

    /// Writes them. `len` is [`Self::plain_len`], which the caller may know as a constant.
    #[inline(always)]
    pub(crate) fn write_plain(&self, frame: &mut [u8], len: usize, first_word: [u8; FIRST_WORD]) {
        if let Some(front) = frame.get_mut(..len) {
            put(front, 0, self.start);
            // Or else the compiler makes two shorter stores of that one, to save an overlap.
            compiler_fence(Ordering::Release);
            if len > Self::UNTAGGED_LEN {
                put(front, self.start.len(), self.link_end);
            }
            put(front, len - FIRST_WORD, first_word);
        }
    }

    /// Writes the Ethernet header of a decapsulated packet, as two stores that overlap. The hop's own
    /// EtherType is zero, and the first byte of the `group`'s MAC is its lowest.
    #[inline(always)]
    pub(crate) fn write_decap(&self, frame: &mut [u8], group: u64, ethertype: u16) {
        let Some(header) = frame.first_chunk_mut::<{ ethernet::HEADER_LEN }>() else { return };
        let source = u64::from_le_bytes(array_at(&self.start, 6).unwrap_or_default());
        put(header, 0, group.to_le_bytes());
        put(header, 6, (source | u64::from(ethertype.swap_bytes()) << 48).to_le_bytes());
    }
}

#[repr(align(64))]
pub(crate) struct Hop {
    pub(crate) front: Front,
    /// Hops of one class make the same bytes of any packet.
    pub(crate) class: u32,
    pub(crate) tally: Tally,
    /// The longest body that can be sent by [`Front::write_plain`]; zero where more must be done.
    pub(crate) plain_limit: u16,
    /// The bytes that a copy has before the body, or before the payload where it is decapsulated.
    pub(crate) front_len: u8,
    pub(crate) port: u8,
    /// Whether a copy cannot share the BIER header with others.
    pub(crate) alters_header: bool,
    /// Whether another hop is of its class.
    pub(crate) has_twin: bool,
    /// The most bytes in a frame.
    pub(crate) frame_limit: usize,
    /// Every byte before the first BIER word.
    template: Box<[u8]>,
    link_len: usize,
    pub(crate) action: Action,
    pub(crate) bit: Bit,
    bsl: Bsl,
    pub(crate) label: String,
}

impl Hop {
    pub(super) fn new(
        bit: Bit,
        spec: HopSpec,
        (encap, bsl): (Encap, Bsl),
        port: &PortRules,
        class: u32,
    ) -> Result<Self, TableError> {
        let (link, tunnel, ids) = match &spec.action {
            Action::Decap => (ethernet::header(Mac::default(), port.mac, None, 0), Vec::new(), [0; 2]),
            Action::Forward(next) => {
                let (ethertype, tunnel) = match &next.tunnel {
                    Some(tunnel) => tunnel.template(encap).ok_or(TableError::Tunnel(bit))?,
                    None => (encap.ethertype(), Vec::new()),
                };
                let link = ethernet::header(next.mac.unwrap_or_default(), port.mac, next.vlan, ethertype);
                (link, tunnel, [next.first_id, next.multi_id.unwrap_or_default()].map(|id| id << 12))
            }
        };
        let (is_plain, alters_header, first_word) = match &spec.action {
            Action::Decap => (false, true, 0),
            Action::Forward(next) => {
                let alters_header = next.dnc || next.dialect != bier::Dialect::Rfc;
                (!alters_header && next.tunnel.is_none() && next.mac.is_some(), alters_header, FIRST_WORD)
            }
        };
        let template = [&link[..], &tunnel].concat();
        Ok(Self {
            front: Front {
                start: std::array::from_fn(|at| link.get(at).copied().unwrap_or_default()),
                link_end: link.last_chunk().copied().unwrap_or_default(),
                ids: [ids[0], ids[1] ^ Rewrite::MULTI],
                is_tagged: link.len() > ethernet::HEADER_LEN,
            },
            class,
            tally: spec.tally,
            plain_limit: if is_plain { port.mtu.saturating_sub(FIRST_WORD as u16) } else { 0 },
            front_len: (template.len() + first_word).try_into().map_err(|_| TableError::Tunnel(bit))?,
            port: spec.port as u8,
            alters_header,
            has_twin: false,
            frame_limit: link.len() + usize::from(port.mtu),
            template: template.into(),
            link_len: link.len(),
            action: spec.action,
            bit,
            bsl,
            label: spec.label,
        })
    }

    /// Writes any forwarded copy's headers. `head` starts a frame of `len` bytes, and holds the BIER
    /// header if the hop [alters it](Self::alters_header).
    pub(crate) fn write_forward(&self, head: &mut [u8], len: usize, header: &Header, rewrite: Rewrite) {
        let Action::Forward(next) = &self.action else { return };
        let Some((outer, bier)) = head.split_at_mut_checked(self.template.len()) else { return };
        outer.copy_from_slice(&self.template);
        put(bier, 0, self.front.first_word(rewrite));
        if let Some(fixed) = array_at(bier, 0).filter(|_| self.alters_header) {
            put(bier, 0, next.dialect.speak(Header::parse(&fixed)).to_bytes());
            if next.dnc {
                rewrite.layout().set_bit(self.bsl, &mut bier[Header::LEN..], self.bit);
            }
        }
        if let Some(tunnel) = &next.tunnel {
            tunnel.finish(&mut head[self.link_len..], len - self.link_len, header);
        }
    }

    /// Whether a copy can be made without a look at its payload.
    pub(crate) fn can_chain(&self) -> bool {
        !matches!(&self.action, Action::Forward(next) if next.tunnel.as_ref().is_some_and(Tunnel::reads_payload))
    }
}
