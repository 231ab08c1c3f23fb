//! One destination of copies, with its headers prebuilt.

use bier::{Bit, Bsl, Encap, Mac};

use super::front::{FIRST_WORD, Front};
use super::protection::Guard;
use super::spec::{Action, HopSpec, LanRules, PortOptions, PortRules};
use super::wrapping::Wrapping;
use crate::Tally;
use crate::wire::ethernet;

/// All that a plain copy needs lies in the first cache line.
#[repr(C, align(64))]
pub(crate) struct Hop {
    pub(crate) front: Front,
    pub(crate) tally: Tally,
    pub(crate) guard: Option<Box<Guard>>,
    /// The longest body that can be sent by [`Front::write_plain`]; zero where more must be done.
    pub(crate) plain_limit: u16,
    /// The bytes that a copy has before the body, or before the payload where it is decapsulated.
    pub(crate) front_len: u16,
    pub(crate) port: u8,
    /// Whether a copy cannot share the BIER header with others.
    pub(crate) alters_header: bool,
    /// Whether another hop is of its class.
    pub(crate) has_twin: bool,
    /// Whether its `action` is to decapsulate.
    pub(crate) delivers: bool,
    /// Hops of one class make the same bytes of any packet.
    pub(crate) class: u32,
    /// The most bytes in a frame.
    pub(crate) frame_limit: usize,
    pub(crate) wrapping: Wrapping,
    pub(crate) action: Action,
    /// Of the LAN that a decap is for.
    pub(crate) vlan: Option<u16>,
    pub(crate) snoops: bool,
    pub(crate) bit: Bit,
    pub(crate) label: String,
}

const _: () = assert!(std::mem::offset_of!(Hop, class) == 64);

impl Hop {
    /// `None` for a tunnel that cannot be built. A `bypass` has these bytes behind its link header.
    pub(super) fn new(
        bit: Bit,
        (spec, bypass): (HopSpec, Option<Vec<u8>>),
        (encap, bsl): (Encap, Bsl),
        (port, options, lan): (&PortRules, &PortOptions, &LanRules),
        class: u32,
    ) -> Option<Self> {
        let (link, front, wrapping, is_plain) = match &spec.action {
            Action::Decap => {
                let link = ethernet::header(Mac::default(), port.mac, lan.vlan, 0);
                (link.len(), Front::new(&link, [0; 2], 1, options.vlan_priority), None, false)
            }
            Action::Forward(next) => {
                let is_bypass = bypass.is_some();
                let (ethertype, tunnel) = match &next.tunnel {
                    Some(tunnel) => tunnel.template(encap)?,
                    None => (encap.ethertype(), bypass.unwrap_or_default()),
                };
                let to = next.mac.unwrap_or_default();
                let link = ethernet::header(to, port.mac, next.vlan, ethertype);
                let ids = [next.first_id, next.multi_id.unwrap_or_default()];
                let front = Front::new(&link, ids, options.lanes_of(to), options.vlan_priority);
                let wrapping = Wrapping::new(&link, &tunnel, next, (bit, bsl), is_bypass);
                let is_plain = !wrapping.alters_header() && tunnel.is_empty() && next.mac.is_some();
                (link.len(), front, Some(wrapping), is_plain)
            }
        };
        Some(Self {
            front,
            class,
            tally: spec.tally,
            plain_limit: if is_plain { port.mtu.saturating_sub(FIRST_WORD as u16) } else { 0 },
            front_len: wrapping.as_ref().map_or(link, Wrapping::len).try_into().ok()?,
            port: spec.port as u8,
            alters_header: wrapping.as_ref().is_none_or(Wrapping::alters_header),
            has_twin: false,
            delivers: spec.action == Action::Decap,
            frame_limit: link + usize::from(port.mtu),
            guard: None,
            wrapping: wrapping.unwrap_or_default(),
            action: spec.action,
            vlan: lan.vlan,
            snoops: lan.snooping,
            bit,
            label: match lan.vlan {
                Some(vlan) => format!("{}, vlan {vlan}", spec.label),
                None => spec.label,
            },
        })
    }

    /// The same hop in plain BIER, with this F-BM.
    pub(super) fn masking(mut self, mask: Vec<u8>, bsl: Bsl) -> Self {
        self.wrapping.mask_with(mask, bsl);
        Self { plain_limit: 0, alters_header: true, ..self }
    }
}
