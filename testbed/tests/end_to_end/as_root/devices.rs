//! Real sockets at both ends, and each kind of vdev between them.

use anyhow::Result;
use bier_lab::{Lab, Options, Traffic};
use serde_json::json;

use crate::sketch::{FORK, Sketch, decap_bit};
use crate::support::{assert_carries, mixed, options};

const LEAVES: &[&str] = &["B", "C", "D"];

/// B makes three different copies of each packet, and makes each as a header chained to the shared rest.
fn chained(driver: &str, edge_mtu: usize, vlan: Option<u16>) -> Result<()> {
    let mut sketch = Sketch::of(FORK);
    FORK.iter().for_each(|link| sketch.set_driver(link, driver));
    for router in sketch.routers() {
        router["dpdk"] = json!({ "copy-below": 0 });
        for port in router["port"].as_array_mut().unwrap() {
            port["mtu"] = json!(if port["role"] == "edge" { edge_mtu } else { edge_mtu + 100 });
            port["multi-segment"] = json!(true);
            if port["role"] == "edge" && edge_mtu > 1500 {
                port["device"] = json!("net_af_packet0");
            }
        }
        for neighbor in router["neighbor"].as_array_mut().unwrap() {
            neighbor.as_object_mut().unwrap().extend(vlan.map(|vlan| ("vlan".to_owned(), json!(vlan))));
        }
    }
    let lab = sketch.up()?;
    let largest = edge_mtu - 48;
    assert_carries(&lab, Traffic { sizes: 8..=largest, ..mixed() }, LEAVES)?;
    assert_carries(&lab, Traffic { sizes: largest..=largest, ..mixed() }, LEAVES)?;
    lab.down()
}

#[test]
fn chains_cross_af_packet() -> Result<()> {
    chained("af_packet", 1500, None)
}

#[test]
fn chains_cross_tap() -> Result<()> {
    chained("tap", 1400, None)
}

#[test]
fn chains_cross_memif() -> Result<()> {
    chained("memif", 1500, None)
}

#[test]
fn tagged_jumbo_chains_cross_af_packet() -> Result<()> {
    chained("af_packet", 9000, Some(10))
}

/// DPDK's TAP driver takes no jumbo frames.
#[test]
fn tagged_chains_cross_tap() -> Result<()> {
    chained("tap", 1400, Some(10))
}

#[test]
fn tagged_jumbo_chains_cross_memif() -> Result<()> {
    chained("memif", 9000, Some(10))
}

fn set_checksum_offload(lab: &Lab, state: &str) -> Result<()> {
    let set = format!("ethtool --offload eth0 tx {state} rx {state}");
    lab.hosts().values().try_for_each(|host| host.namespace.run(&set).map(drop))
}

/// With offload on, af_packet hands over the sender's unfinished checksum and does not say so.
#[test]
fn each_kind_of_edge_works_with_checksum_offload_on_and_off() -> Result<()> {
    for device in ["net_tap0", "net_af_packet0"] {
        let mut sketch = Sketch::of(&["AB"]);
        for router in ['A', 'B'] {
            sketch.port(router, "lan")["device"] = json!(device);
        }
        let lab = sketch.up()?;
        for state in ["on", "off"] {
            set_checksum_offload(&lab, state)?;
            assert_carries(&lab, mixed(), &["B"])?;
        }
        lab.down()?;
    }
    Ok(())
}

#[test]
fn the_fragments_of_a_large_datagram_all_arrive() -> Result<()> {
    let lab = Sketch::of(&["AB"]).up()?;
    assert_carries(&lab, Traffic { sizes: 1473..=4000, ..mixed() }, &["B"])?;
    lab.down()
}

#[test]
fn a_second_host_on_the_senders_lan_gets_no_echo() -> Result<()> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.router('A')["tree"][0]["bits"].as_array_mut().unwrap().push(decap_bit('A').into());
    let lab = sketch.up_with(&Options { hosts: 2, ..options() })?;
    assert_carries(&lab, mixed(), &["A/2", "B", "B/2"])?;
    lab.down()
}
