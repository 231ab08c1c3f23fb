//! Frames built from the standards' figures, with none of the dataplane's code.

use std::net::IpAddr;

use bier::{BitSet, Bsl, Encap, Header, Layout, Mac};

pub(super) const V4: (&str, &str) = ("198.51.100.10", "232.129.1.1");
pub(super) const V6: (&str, &str) = ("2001:db8::10", "ff3e::8000:1");

pub(super) fn bits(text: &str) -> BitSet {
    text.split_whitespace().map(|bit| bit.parse().unwrap()).collect()
}

pub(super) fn address(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn octets(text: &str) -> Vec<u8> {
    match address(text) {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub(super) fn checksum(bytes: &[u8]) -> [u8; 2] {
    let sum: u32 =
        bytes.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(*word.get(1).unwrap_or(&0))).sum();
    let sum = (sum & 0xFFFF) + (sum >> 16);
    (!((sum & 0xFFFF) + (sum >> 16)) as u16).to_be_bytes()
}

/// Padded to 60 bytes. `types` is the Ethertype, with any tags before it.
pub(super) fn ethernet(to: Mac, from: Mac, types: &[u16], body: &[u8]) -> Vec<u8> {
    let types: Vec<_> = types.iter().flat_map(|word| word.to_be_bytes()).collect();
    let mut frame = [&to.0[..], &from.0, &types, body].concat();
    frame.resize(frame.len().max(60), 0);
    frame
}

/// With Don't Fragment, and flow label 0.
pub(super) fn ip((from, to): (&str, &str), protocol: u8, ttl: u8, payload: &[u8]) -> Vec<u8> {
    let ends = [octets(from), octets(to)].concat();
    if ends.len() == 32 {
        return [
            &[0x60, 0, 0, 0][..],
            &(payload.len() as u16).to_be_bytes(),
            &[protocol, ttl],
            &ends,
            payload,
        ]
        .concat();
    }
    let start = [&[0x45, 0][..], &(20 + payload.len() as u16).to_be_bytes(), &[0, 0, 0x40, 0, ttl, protocol]]
        .concat();
    [&start[..], &checksum(&[&start[..], &ends].concat()), &ends, payload].concat()
}

pub(super) fn udp(ends: (&str, &str), ports: [u16; 2], data: &[u8]) -> Vec<u8> {
    let len = (8 + data.len() as u16).to_be_bytes();
    let start = [ports[0].to_be_bytes(), ports[1].to_be_bytes(), len].concat();
    let sum = checksum(&[&octets(ends.0)[..], &octets(ends.1), &[0, 17], &len, &start, data].concat());
    [&start[..], &if sum == [0; 2] { [0xFF; 2] } else { sum }, data].concat()
}

pub(super) fn datagram(ends: (&str, &str), ttl: u8, data_len: usize) -> Vec<u8> {
    let data: Vec<_> = (0..data_len).map(|at| (at * 7 + data_len) as u8).collect();
    ip(ends, 17, ttl, &udp(ends, [5000, 5001], &data))
}

/// An IP packet as it crosses a LAN.
pub(super) fn on_lan(from: Mac, packet: &[u8]) -> Vec<u8> {
    match packet[0] >> 4 {
        4 => ethernet(Mac([1, 0, 0x5E, packet[17] & 0x7F, packet[18], packet[19]]), from, &[0x0800], packet),
        _ => ethernet(
            Mac([0x33, 0x33, packet[36], packet[37], packet[38], packet[39]]),
            from,
            &[0x86DD],
            packet,
        ),
    }
}

/// The BIER header of an untagged frame.
pub(super) fn header_of(frame: &[u8]) -> Header {
    Header::parse(frame[14..].first_chunk().unwrap())
}

#[derive(Clone)]
pub(super) struct Bier {
    pub(super) header: Header,
    pub(super) layout: Layout,
    pub(super) bsl: Bsl,
    /// The SIs of a multi-BitString header, which stay when their bits go.
    pub(super) sets: Vec<u8>,
    pub(super) bits: BitSet,
    pub(super) payload: Vec<u8>,
}

impl Bier {
    /// Over MPLS at BSL 64, with the ids of the tests' router.
    pub(super) fn new(tree: &str, payload: Vec<u8>) -> Self {
        let bits = bits(tree);
        let sets: Vec<_> = bits.sets().collect();
        let (layout, id) = match sets[..] {
            [si] => (Layout::Plain(si), super::router::FIRST_ID + u32::from(si)),
            _ => (Layout::Multi, super::router::MULTI_ID),
        };
        let proto = payload.first().map_or(4, |byte| byte >> 4);
        let header = Header {
            ttl: 9,
            tc: 5,
            entropy: 0x1_2345,
            proto,
            bfir_id: 7,
            ..Header::new(Encap::Mpls, Bsl::B64, layout, id)
        };
        Self { header, layout, bsl: Bsl::B64, sets, bits, payload }
    }

    pub(super) fn with(mut self, change: impl FnOnce(&mut Header)) -> Self {
        change(&mut self.header);
        self
    }

    /// As the next router gets it, whose ids are `offset` higher.
    pub(super) fn next_hop(&self, left: &str, offset: u32) -> Self {
        let header =
            Header { ttl: self.header.ttl - 1, bift_id: self.header.bift_id + offset, ..self.header };
        Self { header, bits: bits(left), ..self.clone() }
    }

    pub(super) fn bytes(&self) -> Vec<u8> {
        let (mut bytes, is_multi) = (self.header.to_bytes().to_vec(), self.layout == Layout::Multi);
        bytes.extend(is_multi.then_some(self.sets.len() as u8));
        for &si in &self.sets {
            bytes.extend(is_multi.then_some(si).into_iter().chain(self.bits.bitstring(si, self.bsl)));
        }
        [bytes, self.payload.clone()].concat()
    }
}
