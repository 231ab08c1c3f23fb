//! A router behind the kernel's bridge, which snoops and is the querier.

use std::net::{IpAddr, UdpSocket};

use anyhow::Result;
use bier_lab::{Lab, wait_for};
use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, socket};
use serde_json::json;

use super::{BRIDGE, PORT, edit_lan};
use crate::sketch::Sketch;
use crate::support::{GROUP, GROUP6, assert_carries, mixed, total};

const ADDRESSES: [&str; 2] = ["198.51.100.254", "2001:db8:a::fe"];

/// A does not announce itself, and the switch keeps every group from it.
fn behind_a_switch() -> Result<Lab> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.port('A', "lan")["announce"] = false.into();
    sketch.port('A', "lan")["address"] =
        json!([format!("{}/24", ADDRESSES[0]), format!("{}/64", ADDRESSES[1])]);
    let lab = sketch.up()?;
    let machine = lab.node("A")?;
    machine.set(&format!("ipv6/conf/{BRIDGE}/accept_dad"), "0")?;
    machine.set(&format!("ipv6/conf/{BRIDGE}/disable_ipv6"), "0")?;
    // In hundredths of a second.
    let timers =
        "mcast_query_response_interval 100 mcast_startup_query_interval 100 mcast_query_interval 200";
    let versions = "mcast_igmp_version 3 mcast_mld_version 2";
    machine.run(&format!("ip link set {BRIDGE} type bridge mcast_snooping 1 {timers} {versions}"))?;
    machine.run(&format!("ip link set {BRIDGE} type bridge mcast_querier 1"))?;
    wait_until_filtered(&lab)?;
    Ok(lab)
}

/// A group of link scope is flooded, so its arrival shows that the datagrams before it will not come.
fn wait_until_filtered(lab: &Lab) -> Result<()> {
    let socket = lab.host("A")?.sender(8)?;
    let floods = || lab.ctl("A", "show drops").map(|drops| drops["link_scope"].as_u64());
    wait_for("the switch to filter", || {
        let (packets, flooded) = (total(lab, "A", "trees", "packets")?, floods()?);
        for group in [IpAddr::from(GROUP), GROUP6.into(), [224, 0, 0, 251].into()] {
            socket.send_to(b"", (group, PORT + 1))?;
        }
        wait_for("the flooded datagram", || Ok(floods()? > flooded))?;
        Ok(total(lab, "A", "trees", "packets")? == packets)
    })
}

fn wait_for_entries(lab: &Lab, entries: &[&str]) -> Result<()> {
    wait_for(&format!("the switch to list {entries:?}"), || {
        let table = lab.node("A")?.run("bridge -d mdb show")?;
        Ok(entries.iter().all(|entry| table.contains(entry)))
    })
}

#[test]
fn the_switch_sends_the_ingress_what_it_joins_or_all_once_it_announces_itself() -> Result<()> {
    let lab = behind_a_switch()?;
    let turn = |key: &str, on: bool| edit_lan(&lab, "A", |port| drop(port.insert(key.into(), on.into())));
    turn("join", true)?;
    wait_for_entries(&lab, &[&format!("port lan grp {GROUP}"), &format!("port lan grp {GROUP6}")])?;
    assert_carries(&lab, mixed(), &["B"])?;

    turn("join", false)?;
    wait_until_filtered(&lab)?;

    turn("announce", true)?;
    wait_for_entries(&lab, &[&format!("router ports on {BRIDGE}: lan")])?;
    assert_carries(&lab, mixed(), &["B"])?;
    lab.down()
}

#[test]
fn a_host_finds_and_pings_the_ports_addresses_through_the_switch() -> Result<()> {
    let lab = behind_a_switch()?;
    wait_for_entries(&lab, &["port lan grp ff02::1:ff00:fe"])?;
    let host = &lab.host("A")?.namespace;
    host.set("ipv4/ping_group_range", "0 0")?;
    for (address, family, protocol, request, reply) in [
        (ADDRESSES[0], AddressFamily::Inet, SockProtocol::Icmp, 8, 0),
        (ADDRESSES[1], AddressFamily::Inet6, SockProtocol::IcmpV6, 128, 129),
    ] {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let ping = UdpSocket::from(host.enter(|| Ok(socket(family, SockType::Datagram, flags, protocol)?))?);
        let (message, mut answer) =
            ([&[request, 0, 0, 0, 0, 0, 0, 1][..], &[0xA5; 1452]].concat(), [0; 1460]);
        ping.send_to(&message, (address, 0))?;
        wait_for(&format!("{address} to answer"), || Ok(ping.recv(&mut answer).is_ok()))?;
        assert_eq!((answer[0], &answer[6..]), (reply, &message[6..]));
    }
    lab.down()
}
