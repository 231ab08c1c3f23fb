//! The tunnels of forward_routed: a label stack, GRE (RFC 2784) and MPLS in UDP (RFC 7510).

use std::net::IpAddr;

use bier::{Encap, Header};

use super::ip::{self, Family, Ip};
use super::{checksum, put, u16_at};
use crate::DropReason;

pub(crate) const LABEL_LEN: usize = 4;
const LABEL_TTL: u32 = 255;
const IP_TTL: u8 = 64;
const GRE_LEN: usize = 4;
const GRE_HAS_CHECKSUM: u16 = 0x8000;
/// The flags that a receiver must find clear (RFC 2784 §2.3), and the version.
const GRE_UNSUPPORTED: u16 = 0x7C07;
const UDP_LEN: usize = 8;
const MPLS_IN_UDP: u16 = 6635;

/// How a copy reaches a router that is not a neighbour.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Tunnel {
    /// Outermost first.
    Labels(Vec<u32>),
    Gre {
        source: IpAddr,
        destination: IpAddr,
    },
    Udp {
        source: IpAddr,
        destination: IpAddr,
    },
}

impl Tunnel {
    /// The Ethertype, and the headers as far as they are the same for every packet.
    /// `None` for addresses of two families.
    pub(crate) fn template(&self, encap: Encap) -> Option<(u16, Vec<u8>)> {
        let (source, destination, protocol, words) = match *self {
            Self::Labels(ref labels) => {
                let entries = labels.iter().flat_map(|label| (label << 12 | LABEL_TTL).to_be_bytes());
                return Some((Encap::Mpls.ethertype(), entries.collect()));
            }
            Self::Gre { source, destination } => (source, destination, ip::GRE, vec![0, encap.ethertype()]),
            Self::Udp { source, destination } => (source, destination, ip::UDP, vec![0, MPLS_IN_UDP, 0, 0]),
        };
        let mut bytes = match (source, destination) {
            // Don't Fragment: the far end does not reassemble.
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                [&[0x45, 0, 0, 0, 0, 0, 0x40, 0, IP_TTL, protocol, 0, 0][..], &from.octets(), &to.octets()]
                    .concat()
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                [&[0x60, 0, 0, 0, 0, 0, protocol, IP_TTL][..], &from.octets(), &to.octets()].concat()
            }
            _ => return None,
        };
        bytes.extend(words.into_iter().flat_map(u16::to_be_bytes));
        Some((Family::of(destination).ethertype(), bytes))
    }

    /// UDP over IPv6 must carry a checksum (RFC 7510 §3.1), which covers the whole packet.
    pub(crate) fn reads_payload(&self) -> bool {
        matches!(self, Self::Udp { destination: IpAddr::V6(_), .. })
    }

    /// Fills in the template at the start of `packet`, which begins `len` bytes that carry `bier`.
    pub(crate) fn finish(&self, packet: &mut [u8], len: usize, bier: &Header) {
        match self {
            Self::Labels(labels) => {
                let entries = packet.as_chunks_mut::<LABEL_LEN>().0.iter_mut().take(labels.len());
                entries.for_each(|entry| entry[2] |= bier.tc << 1);
            }
            Self::Gre { destination, .. } => finish_ip(Family::of(*destination), packet, len, bier.entropy),
            Self::Udp { destination, .. } => {
                let family = Family::of(*destination);
                finish_ip(family, packet, len, bier.entropy);
                let (at, udp_len) = (family.header_len(), len.saturating_sub(family.header_len()));
                // The source port carries the entropy, in the dynamic range (RFC 7510 §3).
                put(packet, at, (0xC000 | (bier.entropy ^ bier.entropy >> 14) as u16).to_be_bytes());
                put(packet, at + 4, (udp_len as u16).to_be_bytes());
                if self.reads_payload() {
                    let udp = checksum::sum(packet.get(at..len).unwrap_or_default());
                    let field = ip::udp_checksum_field(family.udp_pseudo_sum(packet, udp_len) + udp);
                    put(packet, at + 6, field);
                }
            }
        }
    }
}

fn finish_ip(family: Family, packet: &mut [u8], len: usize, entropy: u32) {
    match family {
        Family::V4 => {
            put(packet, 2, (len as u16).to_be_bytes());
            let sum = checksum::sum(packet.get(..family.header_len()).unwrap_or_default());
            put(packet, 10, (!checksum::fold(sum)).to_be_bytes());
        }
        Family::V6 => {
            // Equal entropy must stay equal in the outer header (RFC 8296 §2.2.3): here, the flow label.
            put(packet, 0, (6 << 28 | entropy).to_be_bytes());
            put(packet, 4, (len.saturating_sub(family.header_len()) as u16).to_be_bytes());
        }
    }
}

/// Whether an IP packet that is addressed to us is of a tunnel that we speak.
pub(crate) fn is_tunnel(ip: &Ip, packet: &[u8]) -> bool {
    ip.protocol == ip::GRE || ip.protocol == ip::UDP && u16_at(packet, ip.header_len + 2) == Some(MPLS_IN_UDP)
}

/// What such a packet carries, and where in the packet that starts.
pub(crate) fn open(ip: &Ip, packet: &[u8]) -> Result<(Encap, usize), DropReason> {
    let payload =
        ip.whole_payload(packet).filter(|_| ip.checksum_holds(packet)).ok_or(DropReason::BadTunnel)?;
    let field = |at| u16_at(payload, at).ok_or(DropReason::Truncated);
    let sum_holds = |pseudo_header| checksum::holds(pseudo_header + checksum::sum(payload));
    let (encap, len, is_sound) = if ip.protocol == ip::GRE {
        let (flags, encap) = (field(0)?, Encap::from_ethertype(field(2)?).ok_or(DropReason::NotBier)?);
        let has_checksum = flags & GRE_HAS_CHECKSUM != 0;
        let is_sound = flags & GRE_UNSUPPORTED == 0 && (!has_checksum || sum_holds(0));
        (encap, if has_checksum { 2 * GRE_LEN } else { GRE_LEN }, is_sound)
    } else {
        let is_intact = match field(6)? {
            0 => ip.family() == Family::V4,
            _ => sum_holds(ip.family().udp_pseudo_sum(packet, payload.len())),
        };
        (Encap::Mpls, UDP_LEN, is_intact && usize::from(field(4)?) == payload.len())
    };
    if is_sound { Ok((encap, ip.header_len + len)) } else { Err(DropReason::BadTunnel) }
}
