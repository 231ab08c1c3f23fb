//! Senders that mark their packets, leave the TTL at 1, or send more than the tree has room for.

use std::net::IpAddr;

use anyhow::Result;
use bier::Header;
use bier_lab::{Wire, wait_for};
use nix::sys::socket::{setsockopt, sockopt};
use serde_json::json;

use super::{Listener, PORT, edit_lan, wait_for_drops};
use crate::sketch::Sketch;
use crate::support::{GROUP, GROUP6, total};

#[test]
fn a_senders_mark_reaches_the_core_and_its_ttl_of_one_the_listener() -> Result<()> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.router('A')["tree"][0]["dscp"] = "copy".into();
    sketch.router('A')["router"]["ip-ttl"] = "keep".into();
    let lab = sketch.up()?;
    let (socket, wire) = (lab.host("A")?.sender(1)?, Wire::watch(&lab, "A", "B")?);
    setsockopt(&socket, sockopt::Ipv4Tos, &(46 << 2))?;
    setsockopt(&socket, sockopt::Ipv6TClass, &(34 << 2))?;
    for (group, marks) in [(IpAddr::from(GROUP), (46, 5)), (GROUP6.into(), (34, 4))] {
        let listener = Listener::join(&lab, "B", group)?;
        socket.send_to(b"marked", (group, PORT))?;
        assert_eq!(listener.take(1)?, [b"marked"]);
        let headers =
            wire.frames()?.into_iter().map(|frame| Header::parse(frame[14..].first_chunk().unwrap()));
        assert_eq!(Vec::from_iter(headers.map(|header| (header.dscp, header.tc))), [marks]);
    }
    lab.down()
}

#[test]
fn a_static_group_is_sent_with_no_listener_and_another_range_is_source_specific() -> Result<()> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.port('B', "lan")["snooping"] = true.into();
    sketch.port('B', "lan")["static-groups"] = json!([GROUP]);
    sketch.router('B')["router"]["ssm-range"] = "ff1e::/16".into();
    let lab = sketch.up()?;
    let _without_a_source = Listener::join(&lab, "B", GROUP6.into())?;
    wait_for(
        "the refusal",
        || Ok(lab.ctl("B", "show drops")?["host_ssm_without_source"].as_u64() > Some(0)),
    )?;
    let groups = lab.ctl("B", "show groups")?;
    assert_eq!(
        (&groups[0]["group"], &groups[0]["version"], &groups[1]),
        (&json!(GROUP), &json!("static"), &json!(null))
    );

    let socket = lab.host("A")?.sender(8)?;
    socket.send_to(b"static", (GROUP, PORT))?;
    socket.send_to(b"unwanted", (GROUP6, PORT))?;
    wait_for_drops(&lab, "B", "not_joined", 1)?;
    wait_for("the static group's copy", || Ok(total(&lab, "B", "bift", "packets")? == 1))?;

    edit_lan(&lab, "B", |port| drop(port.remove("static-groups")))?;
    socket.send_to(b"no longer", (GROUP, PORT))?;
    wait_for_drops(&lab, "B", "not_joined", 2)?;
    lab.down()
}

#[test]
fn ipv4_is_fragmented_and_an_ipv6_sender_learns_to_fragment() -> Result<()> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.port('A', "to-B")["mtu"] = 1500.into();
    sketch.port('A', "lan")["oversize"] = "fragment".into();
    let lab = sketch.up()?;
    let data: Vec<_> = (0..8000).map(|at| (at % 251) as u8).collect();

    let (forbidding, listener) = (lab.host("A")?.sender(8)?, Listener::join(&lab, "B", GROUP.into())?);
    forbidding.send_to(&data[..1472], (GROUP, PORT))?;
    wait_for_drops(&lab, "A", "too_big", 1)?;
    // The sockets that follow do not set Don't Fragment.
    lab.host("A")?.namespace.set("ipv4/ip_no_pmtu_disc", "1")?;
    let socket = lab.host("A")?.sender(8)?;
    for data in [&data[..1472], &data] {
        socket.send_to(data, (GROUP, PORT))?;
        assert_eq!(listener.take(1)?, [data]);
    }

    let listener = Listener::join(&lab, "B", GROUP6.into())?;
    socket.send_to(&data[..1452], (GROUP6, PORT))?;
    wait_for_drops(&lab, "A", "too_big", 2)?;
    // The header of two sets takes 31 bytes.
    let route = || lab.host("A")?.namespace.run(&format!("ip -6 route get {GROUP6}"));
    wait_for("the sender to learn the MTU", || Ok(route()?.contains("mtu 1469")))?;
    socket.send_to(&data[..1452], (GROUP6, PORT))?;
    assert_eq!(listener.take(1)?, [&data[..1452]]);
    lab.down()
}
