//! Frames of the link's other nodes, built apart from the code under test.

use std::net::IpAddr;

use bier::Mac;
use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4Header, Ipv6Header};

pub(crate) const HOST_MAC: Mac = Mac([2, 0, 0, 0, 0, 0x0A]);
/// Pad1, another option, then Router Alert and PadN: more than hosts send, and all to be skipped.
const HOP_BY_HOP: [u8; 16] = [58, 1, 0, 0x1E, 3, 5, 2, 0, 5, 2, 0, 0, 1, 2, 0, 0];

pub(crate) fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// Wraps an IGMP or ICMPv6 message, and fills in its checksum if it has room for one.
pub(crate) fn frame(source: IpAddr, to: IpAddr, hop_limit: u8, message: &[u8]) -> Vec<u8> {
    let length = message.len() as u16;
    let (headers, pseudo_header) = match (source, to) {
        (IpAddr::V4(source), IpAddr::V4(to)) => {
            let mut ip =
                Ipv4Header::new(length, hop_limit, IpNumber::IGMP, source.octets(), to.octets()).unwrap();
            ip.header_checksum = ip.calc_header_checksum();
            ([&[0x08, 0x00], &ip.to_bytes()[..]].concat(), Vec::new())
        }
        _ => {
            let ip = Ipv6Header {
                payload_length: length + HOP_BY_HOP.len() as u16,
                next_header: IpNumber::IPV6_HEADER_HOP_BY_HOP,
                hop_limit,
                source: octets(source).try_into().unwrap(),
                destination: octets(to).try_into().unwrap(),
                ..Ipv6Header::default()
            };
            let pseudo_header = [&ip.source[..], &ip.destination, &length.to_be_bytes(), &[0, 58]].concat();
            ([&[0x86, 0xDD], &ip.to_bytes()[..], &HOP_BY_HOP].concat(), pseudo_header)
        }
    };
    let mut message = message.to_vec();
    if let Some(field) = message.get_mut(2..4) {
        field.fill(0);
        let sum = Sum16BitWords::new().add_slice(&pseudo_header).add_slice(&message).ones_complement();
        message[2..4].copy_from_slice(&sum.to_ne_bytes());
    }
    [&Mac::of_group(to).0[..], &HOST_MAC.0, &headers, &message].concat()
}

/// An IGMPv3 or MLDv2 report of one record.
pub(crate) fn report(kind: u8, group: IpAddr, sources: &[IpAddr]) -> Vec<u8> {
    let (code, from, to) =
        if group.is_ipv4() { (0x22, "192.0.2.10", "224.0.0.22") } else { (143, "fe80::a", "ff02::16") };
    let mut message = vec![code, 0, 0, 0, 0, 0, 0, 1, kind, 0];
    message.extend((sources.len() as u16).to_be_bytes());
    message.extend([group].iter().chain(sources).copied().flat_map(octets));
    frame(ip(from), ip(to), 1, &message)
}

pub(crate) fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}
