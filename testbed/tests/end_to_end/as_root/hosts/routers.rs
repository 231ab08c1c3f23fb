//! Two routers on one LAN, each with a tree to the other.

use std::net::{IpAddr, UdpSocket};

use anyhow::Result;
use bier_lab::{Lab, wait_for};
use serde_json::json;

use super::{Listener, PORT, edit_lan, wait_for_drops};
use crate::sketch::{Sketch, decap_bit, hop_bit};
use crate::support::{GROUP, GROUP6, join_lans, total};

const GROUPS: [IpAddr; 2] = [IpAddr::V4(GROUP), IpAddr::V6(GROUP6)];

fn tree_each_way() -> Sketch {
    let mut sketch = Sketch::of(&["AB"]);
    let hop = json!({ "bit": hop_bit('B', 'A'), "connected": "A" });
    sketch.router('B')["bift"][0]["adjacencies"].as_array_mut().unwrap().push(hop);
    sketch.router('B')["tree"] = sketch.router('A')["tree"].clone();
    sketch.router('B')["tree"][0]["bits"] = json!([hop_bit('B', 'A'), decap_bit('A')]);
    sketch
}

/// Waits until the router has logged one. It answers a command only when it has also told its workers.
fn wait_for_peer(lab: &Lab, router: &str) -> Result<()> {
    wait_for(&format!("{router} to know another router"), || {
        let log = lab.log(router);
        let last_start = log.rsplit(" forwards, on cores").next().unwrap_or_default();
        Ok(last_start.rsplit_once("other routers here are [").is_some_and(|(_, macs)| !macs.starts_with(']')))
    })?;
    lab.ctl(router, "show ports").map(drop)
}

/// Each router takes a datagram in once, and refuses the other's delivery of it for this `reason`.
fn assert_enters_once(lab: &Lab, reason: &str) -> Result<()> {
    let host = &lab.host("A")?.namespace;
    host.run("ip address add 203.0.113.9/32 dev eth0")?;
    // As from behind a foreign router.
    let distant = host.enter(|| Ok(UdpSocket::bind("203.0.113.9:0")?))?;
    distant.set_multicast_ttl_v4(60)?;
    let near = lab.host("A")?.sender(64)?;
    for (round, (socket, group)) in (1..).zip([(&near, GROUPS[0]), (&near, GROUPS[1]), (&distant, GROUPS[0])])
    {
        let listener = Listener::join(lab, "B", group)?;
        for number in 0..10 {
            socket.send_to(&[number; 20], (group, PORT))?;
            assert_eq!(listener.take(3)?, [[number; 20]; 3], "the sender's own, and one from each router");
        }
        for router in ["A", "B"] {
            wait_for_drops(lab, router, reason, 10 * round)?;
            assert_eq!(total(lab, router, "trees", "packets")?, 10 * round);
        }
    }
    Ok(())
}

#[test]
fn routers_that_announce_themselves_do_not_take_in_each_others_deliveries() -> Result<()> {
    let mut lab = tree_each_way().up()?;
    join_lans(&lab, ["A", "B"])?;
    // One that starts is told at once, and need not wait for the next advertisement.
    lab.stop("B")?;
    lab.start("B")?;
    for router in ["A", "B"] {
        wait_for_peer(&lab, router)?;
    }
    assert_enters_once(&lab, "from_domain")?;
    lab.down()
}

#[test]
fn routers_that_say_nothing_make_no_storm_either() -> Result<()> {
    let lab = tree_each_way().up()?;
    for router in ["A", "B"] {
        edit_lan(&lab, router, |port| drop(port.remove("address")))?;
    }
    join_lans(&lab, ["A", "B"])?;
    assert_enters_once(&lab, "looped")?;
    lab.down()
}

/// A delivers to B, which shares its LAN with C, the ingress of a tree to D.
#[test]
fn a_delivery_enters_another_domain_but_no_other_tree_of_its_own() -> Result<()> {
    let mut sketch = Sketch::of(&["AB", "CD"]);
    sketch.router('C')["tree"] = sketch.router('A')["tree"].clone();
    let lab = sketch.up()?;
    join_lans(&lab, ["B", "C"])?;
    let (socket, listener) = (lab.host("A")?.sender(64)?, Listener::join(&lab, "D", GROUPS[0])?);
    let name_domain = |router, name: &str| {
        lab.change(router, |file| {
            drop(file["router"].as_table_mut().unwrap().insert("domain".into(), name.into()))
        })
    };
    name_domain("B", "studio")?;
    name_domain("C", "studio")?;
    wait_for_peer(&lab, "C")?;
    socket.send_to(b"within", (GROUP, PORT))?;
    wait_for_drops(&lab, "C", "from_domain", 1)?;

    name_domain("C", "campus")?;
    socket.send_to(b"across", (GROUP, PORT))?;
    assert_eq!(listener.take(1)?, [b"across"]);
    lab.down()
}
