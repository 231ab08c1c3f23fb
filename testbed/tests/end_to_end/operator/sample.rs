//! A router that is ingress, transit and egress at once, and five frames for it.

use anyhow::Result;
use bier::{BitSet, Bsl, Encap, Header, Layout};
use bier_lab::wait_for;

use super::router::Router;

pub(super) const SECTIONS: &str = r#"
[[port]]
name = "lan"
device = "net_pcap0,rx_pcap=lan.pcap"
role = "edge"

[[port]]
name = "up"
device = "net_pcap1,rx_pcap=up.pcap"
role = "core"
mac = "02:00:00:00:00:01"

[[port]]
name = "down"
device = "net_null0,no-rx=1"
role = "core"
mac = "02:00:00:00:00:02"

[[neighbor]]
name = "B"
port = "down"
mac = "02:00:00:00:00:0b"

[[bift]]
sub-domain = 0
bsl = 64
encap = "ethernet"
first-id = 1000
sets = 2
multi-id = 2000
adjacencies = [
  { bit = "0:1", connected = "B" },
  { bit = "0:3", decap = ["lan"] },
  { bit = "1:2", ecmp = [{ routed = "B", gre = "192.0.2.8" }, { routed = "B", gre = "192.0.2.9" }], seed = 7 },
]

[[tree]]
name = "tv"
bits = ["0:1", "0:3", "1:5"]
flows = [{ group = "232.1.1.1" }]
"#;

/// A router that has dealt with each frame once.
pub(super) fn finished(sections: &str) -> Result<Router> {
    let router = Router::start(sections, &files())?;
    wait_for("all frames to be dealt with", || {
        let (ports, drops) = (router.json("show ports")?, router.json("show drops")?);
        let has_sent = ports[0]["tx_packets"] == 1 && ports[2]["tx_packets"] == 2;
        Ok(has_sent
            && ["no_tree", "ip_ttl_expired", "unknown_bift_id"].iter().all(|reason| drops[reason] == 1))
    })?;
    Ok(router)
}

/// A router that reads the frames over and over.
pub(super) fn busy() -> Result<Router> {
    Router::start(&SECTIONS.replace(".pcap", ".pcap,infinite_rx=1"), &files())
}

fn files() -> [(&'static str, Vec<Vec<u8>>); 3] {
    let from_host = |group, ttl| ethernet([1, 0, 0x5E, 1, 1, group], 0x0800, &datagram(group, ttl));
    [
        ("empty.pcap", vec![]),
        ("lan.pcap", vec![from_host(1, 9), from_host(2, 9), from_host(1, 1)]),
        ("up.pcap", vec![from_router(1000), from_router(77)]),
    ]
}

fn from_router(bift_id: u32) -> Vec<u8> {
    let bits: BitSet = ["1", "3", "9"].iter().map(|bit| bit.parse().unwrap()).collect();
    let header = Header::new(Encap::Ethernet, Bsl::B64, Layout::Plain(0), bift_id);
    let header = Header { ttl: 64, entropy: 42, bfir_id: 7, ..header }.to_bytes();
    ethernet(
        [2, 0, 0, 0, 0, 1],
        0xAB37,
        &[&header[..], &bits.bitstring(0, Bsl::B64), &datagram(1, 9)].concat(),
    )
}

fn ethernet(destination: [u8; 6], ethertype: u16, payload: &[u8]) -> Vec<u8> {
    [&destination[..], &[2, 0, 0, 0, 0, 0x99], &ethertype.to_be_bytes(), payload].concat()
}

/// 64 bytes of UDP over IPv4, from 198.51.100.10 to 232.1.1.`group`.
fn datagram(group: u8, ttl: u8) -> Vec<u8> {
    let mut packet = vec![0x45, 0, 0, 64, 0, 0, 0, 0, ttl, 17, 0, 0, 198, 51, 100, 10, 232, 1, 1, group];
    let sum: u32 = packet.as_chunks().0.iter().map(|word| u32::from(u16::from_be_bytes(*word))).sum();
    packet[10..12].copy_from_slice(&(!((sum % 0xFFFF) as u16)).to_be_bytes());
    packet.extend([0xC0, 0, 0xC0, 0, 0, 44]);
    packet.resize(64, 0);
    packet
}
