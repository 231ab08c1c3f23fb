//! One destination of copies, with its headers prebuilt.

use bier::{Bit, Encap, Header, Layout, Mac, Replica};

use super::{Action, HopSpec, NextHop, PortRules, TableError};
use crate::wire::{array_at, ethernet, put};
use crate::{Tally, Tunnel};

/// The first BIER word, which is rewritten for each copy. A packet's *body* is what follows it.
const FIRST_WORD: usize = 4;

/// What differs between two packets' rewrites for the same hop.
#[derive(Clone, Copy)]
pub(crate) struct Rewrite {
    /// The first word with the SI in place of the BIFT-id, and the TTL to send.
    word: u32,
    is_multi: bool,
}

impl Rewrite {
    pub(crate) const BODY_AT: usize = FIRST_WORD;
    /// The part of the fixed header that lies in the body.
    pub(crate) const FIXED_IN_BODY: usize = Header::LEN - FIRST_WORD;

    #[inline(always)]
    pub(crate) fn new(header: &[u8; Header::LEN], layout: Layout, ttl: u8) -> Self {
        let (si, is_multi) = match layout {
            Layout::Plain(si) => (si, false),
            Layout::Multi => (0, true),
        };
        Self { word: u32::from(si) << 12 | u32::from(header[2] & 0x0F) << 8 | u32::from(ttl), is_multi }
    }

    /// The first word, but for its BIFT-id.
    #[inline(always)]
    pub(crate) fn first_word(self) -> [u8; FIRST_WORD] {
        self.word.to_be_bytes()
    }

    #[inline(always)]
    pub(crate) fn is_expired(self) -> bool {
        self.word as u8 == 0
    }
}

/// The fields that a plain copy needs fill the first cache line.
#[repr(C, align(64))]
pub(crate) struct Hop {
    link_start: [u8; 16],
    link_end: [u8; 4],
    /// The receiver's first-id and multi-id, where they stand in the first word.
    ids: [u32; 2],
    /// Hops of one class make the same bytes of any packet.
    pub(crate) class: u32,
    pub(crate) tally: Tally,
    /// The longest body that can be sent by [`Hop::write_plain`]; zero where more must be done.
    pub(crate) plain_limit: u16,
    /// The bytes that a copy has before the body, or before the payload where it is decapsulated.
    pub(crate) front_len: u8,
    pub(crate) port: u8,
    /// Whether a copy cannot share the BIER header with others.
    pub(crate) alters_header: bool,

    /// The most bytes in a frame.
    pub(crate) frame_limit: usize,
    /// Every byte before the first BIER word.
    template: Box<[u8]>,
    link_len: usize,
    pub(crate) action: Action,
    pub(crate) bit: Bit,
    pub(crate) label: String,
}

impl Hop {
    pub(super) fn new(
        bit: Bit,
        spec: HopSpec,
        encap: Encap,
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
            link_start: std::array::from_fn(|at| link.get(at).copied().unwrap_or_default()),
            link_end: link.last_chunk().copied().unwrap_or_default(),
            ids,
            class,
            tally: spec.tally,
            plain_limit: if is_plain { port.mtu.saturating_sub(FIRST_WORD as u16) } else { 0 },
            front_len: (template.len() + first_word).try_into().map_err(|_| TableError::Tunnel(bit))?,
            port: spec.port as u8,
            alters_header,
            frame_limit: link.len() + usize::from(port.mtu),
            template: template.into(),
            link_len: link.len(),
            action: spec.action,
            bit,
            label: spec.label,
        })
    }

    #[inline(always)]
    fn first_word(&self, rewrite: Rewrite) -> u32 {
        self.ids[usize::from(rewrite.is_multi)].wrapping_add(rewrite.word)
    }

    /// Writes the link header and the first word, as two stores that overlap.
    #[inline(always)]
    pub(crate) fn write_plain(&self, frame: &mut [u8], rewrite: Rewrite) {
        let end = u64::from(u32::from_be_bytes(self.link_end)) << 32 | u64::from(self.first_word(rewrite));
        if let Some(front) = frame.get_mut(..self.front_len.into()).filter(|front| front.len() >= 16) {
            put(front, 0, self.link_start);
            put(front, front.len() - 8, end.to_be_bytes());
        }
    }

    /// Writes any forwarded copy's headers. `head` starts a frame of `len` bytes, and holds the BIER
    /// header if the hop [alters it](Self::alters_header).
    pub(crate) fn write_forward(
        &self,
        next: &NextHop,
        head: &mut [u8],
        len: usize,
        header: Header,
        copy: (Rewrite, Replica),
    ) {
        let (rewrite, replica) = copy;
        let Some((outer, bier)) = head.split_at_mut_checked(self.template.len()) else { return };
        outer.copy_from_slice(&self.template);
        put(bier, 0, self.first_word(rewrite).to_be_bytes());
        if let Some(fixed) = array_at(bier, 0).filter(|_| self.alters_header) {
            put(bier, 0, next.dialect.speak(Header::parse(&fixed)).to_bytes());
            replica.restore(&mut bier[Header::LEN..]);
        }
        if let Some(tunnel) = &next.tunnel {
            tunnel.finish(&mut head[self.link_len..], len - self.link_len, &header);
        }
    }

    /// Writes the Ethernet header of a decapsulated packet.
    #[inline(always)]
    pub(crate) fn write_decap(&self, frame: &mut [u8], group: Mac, ethertype: u16) {
        let Some(header) = frame.first_chunk_mut::<{ ethernet::HEADER_LEN }>() else { return };
        header.copy_from_slice(&self.link_start[..ethernet::HEADER_LEN]);
        put(header, 0, group.0);
        put(header, 12, ethertype.to_be_bytes());
    }

    /// Whether a copy can be made without a look at its payload.
    pub(crate) fn can_chain(&self) -> bool {
        !matches!(&self.action, Action::Forward(next) if next.tunnel.as_ref().is_some_and(Tunnel::reads_payload))
    }
}
