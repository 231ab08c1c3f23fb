//! forward_routed from A to C across B, which knows nothing of BIER: its bierd is stopped, and its kernel
//! routes IP or swaps a label.

use anyhow::Result;
use bier_lab::{Lab, Stream, Wire, wait_for};
use serde_json::{Value, json};

use super::echoes::answered;
use crate::sketch::{Sketch, decap_bit, hop_bit, mac};
use crate::support::{assert_carries, drops, mixed, total};

/// A's address, B's towards A, B's towards C, and C's.
type Addresses = [&'static str; 4];

const IPV4: Addresses = ["198.51.100.1/30", "198.51.100.2/30", "203.0.113.1/30", "203.0.113.2/30"];
const IPV6: Addresses = ["2001:db8:a::1/64", "2001:db8:a::2/64", "2001:db8:c::1/64", "2001:db8:c::2/64"];

fn bare(address: &str) -> &str {
    address.split('/').next().unwrap()
}

/// A's only hop becomes a tunnel with the key `kind`.
fn tunnel(kind: &str, end: Value) -> Sketch {
    let mut sketch = Sketch::of(&["AB", "BC"]);
    *sketch.hop('A', 'B') = json!({ "bit": hop_bit('A', 'B'), "routed": "B", kind: end });
    sketch.router('A')["tree"][0]["bits"] = json!([hop_bit('A', 'B'), decap_bit('C')]);
    sketch
}

fn with_plain_hop(sketch: &Sketch) -> Result<Lab> {
    let mut lab = sketch.up()?;
    lab.stop("B")?;
    for far in ['A', 'C'] {
        lab.node("B")?.run(&format!("ip link set to-{far} address {}", mac('B', far)))?;
    }
    Ok(lab)
}

/// B's kernel finds C's MAC by ARP or ND, which C's bierd has to answer.
fn over_ip(kind: &str, [a, b_to_a, b_to_c, c]: Addresses, trusted: &str) -> Result<Lab> {
    let mut sketch = tunnel(kind, bare(c).into());
    sketch.port('A', "to-B")["address"] = a.into();
    sketch.port('C', "to-B")["address"] = c.into();
    sketch.router('C')["router"]["tunnel-sources"] = json!([trusted]);
    let lab = with_plain_hop(&sketch)?;

    let hop = lab.node("B")?;
    for (key, value) in [
        ("ipv4/ip_forward", "1"),
        ("ipv6/conf/to-A/accept_dad", "0"),
        ("ipv6/conf/to-C/accept_dad", "0"),
        ("ipv6/conf/all/disable_ipv6", "0"),
        ("ipv6/conf/all/forwarding", "1"),
    ] {
        hop.set(key, value)?;
    }
    hop.run(&format!("ip address add {b_to_a} dev to-A"))?;
    hop.run(&format!("ip address add {b_to_c} dev to-C"))?;
    wait_for("C to answer for its address", || {
        hop.run(&format!("ip neighbor replace {} dev to-C use", bare(c)))?;
        Ok(hop.run("ip neighbor show dev to-C")?.contains(&mac('C', 'B')))
    })?;
    Ok(lab)
}

fn assert_crosses(kind: &str, addresses: Addresses) -> Result<()> {
    let lab = over_ip(kind, addresses, bare(addresses[0]))?;
    assert_carries(&lab, mixed(), &["C"])?;

    // The way back is a tunnel too, on the same bit.
    let back = json!({ "bit": hop_bit('A', 'B'), "routed": "B", kind: bare(addresses[0]) });
    let back = toml::Value::try_from(back)?;
    lab.change("C", |file| file["bift"][0]["adjacencies"].as_array_mut().unwrap().push(back))?;
    let echoes = answered(&lab, "A", "traceroute tv")?;
    assert_eq!(echoes["halves"][0]["branches"][0]["leads_to"], json!(["192.0.2.3"]));
    assert!(echoes["halves"][0]["branches"][0]["mtu"].as_u64() < Some(1600 - 20), "{echoes}");
    lab.down()
}

#[test]
fn gre_crosses_an_ipv4_router() -> Result<()> {
    assert_crosses("gre", IPV4)
}

#[test]
fn gre_crosses_an_ipv6_router() -> Result<()> {
    assert_crosses("gre", IPV6)
}

#[test]
fn mpls_in_udp_crosses_an_ipv4_router() -> Result<()> {
    assert_crosses("udp", IPV4)
}

#[test]
fn mpls_in_udp_crosses_an_ipv6_router() -> Result<()> {
    assert_crosses("udp", IPV6)
}

#[test]
fn a_tunnel_from_a_stranger_is_dropped() -> Result<()> {
    let lab = over_ip("gre", IPV4, "192.0.2.200")?;
    let before = drops(&lab, "C")?;
    let stream = Stream::open(&lab, mixed(), "A", &["C"])?;
    stream.send(100, &[])?;
    wait_for("C to drop the tunnel's packets", || Ok(drops(&lab, "C")? >= before + 100))?;
    assert_eq!(total(&lab, "C", "bift", "packets")?, 0);
    assert_eq!(stream.tally("C")?.received, 0);
    lab.down()
}

#[test]
fn a_label_tunnel_crosses_a_label_switch() -> Result<()> {
    let mut sketch = tunnel("labels", json!([16005]));
    sketch.router('C')["router"]["pop-labels"] = json!([16002]);
    let lab = with_plain_hop(&sketch)?;

    // The top label is the 20 bits after the Ethernet header's 112.
    let swap = "ether type 0x8847 @ll,112,20 16005 @ll,112,20 set 16002";
    let send = format!("ether daddr set {} ether saddr set {} fwd to to-C", mac('C', 'B'), mac('B', 'C'));
    lab.node("B")?.run("nft add table netdev lsr")?;
    lab.node("B")?
        .run("nft add chain netdev lsr swap { type filter hook ingress device to-A priority 0 ; }")?;
    lab.node("B")?.run(&format!("nft add rule netdev lsr swap {swap} {send}"))?;

    let wire = Wire::watch(&lab, "B", "C")?;
    assert_carries(&lab, mixed(), &["C"])?;
    let frames = wire.frames()?;
    let label = |frame: &[u8], at: usize| u32::from_be_bytes(frame[at..at + 4].try_into().unwrap()) >> 12;
    assert_eq!(frames.len(), 1000);
    assert!(frames.iter().all(|frame| (label(frame, 14), label(frame, 18)) == (16002, 2000)));
    lab.down()
}
