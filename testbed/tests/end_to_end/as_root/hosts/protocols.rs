//! ARP, ND, IGMP and MLD, with the kernel's own stack at the other end.

use std::net::IpAddr;

use anyhow::Result;
use bier_lab::{Lab, Stream, Traffic, wait_for};
use serde_json::{Value, json};

use crate::sketch::{Sketch, mac};
use crate::support::{GROUP, GROUP6, assert_carries, assert_flawless, mixed};

/// A's address and B's, on the link between them.
const LINKS: [[&str; 2]; 2] = [["198.51.100.1", "198.51.100.2"], ["2001:db8:ab::1", "2001:db8:ab::2"]];

fn with_length(address: &str) -> String {
    format!("{address}/{}", if address.contains(':') { 64 } else { 30 })
}

/// A knows B by its address alone.
fn by_address([a, b]: [&str; 2]) -> Sketch {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.port('A', "to-B")["address"] = with_length(a).into();
    sketch.router('A')["neighbor"] = json!([{ "name": "B", "port": "to-B", "address": b }]);
    sketch
}

fn wait_for_mac(lab: &Lab, mac: impl Into<Value>) -> Result<()> {
    let mac = mac.into();
    wait_for(&format!("A to know B as {mac}"), || Ok(lab.ctl("A", "show neighbors")?[0]["mac"] == mac))
}

#[test]
fn a_kernel_and_a_router_resolve_each_other() -> Result<()> {
    for [a, b] in LINKS {
        let mut lab = by_address([a, b]).up()?;
        lab.stop("B")?;
        assert_eq!(lab.ctl("A", "show neighbors")?[0]["state"], "unresolved");
        let kernel = lab.node("B")?;
        for (key, value) in [
            ("ipv4/conf/to-A/arp_notify", "1"),
            ("ipv6/conf/to-A/ndisc_notify", "1"),
            ("ipv6/conf/to-A/accept_dad", "0"),
            ("ipv6/conf/to-A/disable_ipv6", "0"),
        ] {
            kernel.set(key, value)?;
        }
        kernel.run(&format!("ip address add {} dev to-A", with_length(b)))?;
        for moved in ["02:00:00:00:0b:01", "02:00:00:00:0b:02"] {
            kernel.run(&format!("ip link set to-A address {moved}"))?;
            wait_for_mac(&lab, moved)?;
        }
        // Only an answer makes an entry reachable; A's own questions leave it stale.
        wait_for("A to answer for its address", || {
            kernel.run(&format!("ip neighbor replace {a} dev to-A use"))?;
            Ok(kernel.run("ip neighbor show dev to-A nud reachable")?.contains(&mac('A', 'B')))
        })?;
        lab.down()?;
    }
    Ok(())
}

#[test]
fn a_neighbor_on_a_vlan_gets_traffic_once_it_answers_and_through_reloads() -> Result<()> {
    for [a, b] in LINKS {
        let mut sketch = by_address([a, b]);
        sketch.routers().for_each(|router| router["neighbor"][0]["vlan"] = 10.into());
        let lab = sketch.up()?;
        Stream::open(&lab, mixed(), "A", &[])?.send(10, &[])?;
        wait_for("the copies' drops", || Ok(lab.ctl("A", "show drops")?["unresolved"] == 10))?;

        lab.change("B", |file| {
            let ports = file["port"].as_array_mut().unwrap();
            ports[1].as_table_mut().unwrap().insert("address".into(), with_length(b).into());
        })?;
        wait_for_mac(&lab, mac('B', 'A'))?;
        lab.ctl("A", "reload")?;
        assert_carries(&lab, mixed(), &["B"])?;
        lab.down()?;
    }
    Ok(())
}

/// The host joins while the router is down, so only the router's queries can find it.
fn an_older_host_is_found_kept_and_timed_out(group: IpAddr, version: &str) -> Result<()> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.port('B', "lan")["snooping"] = true.into();
    sketch.port('B', "lan")["querier"] = json!({ "interval": 2 });
    let mut lab = sketch.up()?;
    lab.stop("B")?;
    let host = lab.host("B")?.namespace.clone();
    host.set("ipv4/conf/eth0/force_igmp_version", "2")?;
    host.set("ipv6/conf/eth0/force_mld_version", "1")?;
    let stream = Stream::open(&lab, Traffic::to(group), "A", &["B"])?;
    lab.start("B")?;

    let groups = || lab.ctl("B", "show groups");
    wait_for("the host's report", || Ok(groups()?[0]["version"] == version))?;
    assert_eq!(groups()?[0]["group"], group.to_string());
    stream.send(100, &["B"])?;
    lab.ctl("B", "reload")?;
    stream.send(100, &["B"])?;
    assert_flawless(&stream, &["B"])?;

    host.run("ip link set eth0 down")?;
    wait_for("the silent host's group to go", || Ok(groups()? == json!([])))?;
    lab.down()
}

#[test]
fn an_igmpv2_host_is_served() -> Result<()> {
    an_older_host_is_found_kept_and_timed_out(GROUP.into(), "IGMPv2")
}

#[test]
fn an_mldv1_host_is_served() -> Result<()> {
    an_older_host_is_found_kept_and_timed_out(GROUP6.into(), "MLDv1")
}
