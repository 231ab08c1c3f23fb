//! Hosts on several VLANs of one port.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use bier_lab::{Host, Options, Stream, Traffic, wait_for};
use netdev::{Interface, Reading, Socket, Spread, Writing};
use serde_json::{Value, json};

use super::edit_lan;
use crate::sketch::Sketch;
use crate::support::{GROUP, GROUP6, assert_flawless, options};

/// Any frame of a stream is longer than this, and no other.
const LONG: usize = 1000;

/// Stands in for a VLAN interface, which not every kernel has. The host's addresses move to a new interface,
/// whose frames a thread passes to and from the old one with a tag.
struct Tagger {
    /// The tag and the EtherType of each stream's frames on the cable, whichever VLAN they were for.
    seen: Arc<Mutex<BTreeSet<[u8; 4]>>>,
}

impl Tagger {
    fn new(host: &Host, vlan: u16) -> Result<Self> {
        let machine = &host.namespace;
        machine.run("ip link add name vlan type veth peer name inside")?;
        for cable in ["eth0", "inside"] {
            machine.set(&format!("ipv6/conf/{cable}/disable_ipv6"), "1")?;
            machine.set(&format!("ipv4/conf/{cable}/arp_ignore"), "8")?;
        }
        let (ipv4, ipv6) = (format!("address add {}/24", host.ipv4), format!("address add {}/64", host.ipv6));
        machine.run("ip address flush dev eth0")?;
        machine.run("ip link set inside up")?;
        for line in ["link set up", &ipv4, &ipv6, "route replace 0.0.0.0/0", "route replace ::/0"] {
            machine.run(&format!("ip {line} dev vlan"))?;
        }
        wait_for("a carrier", || Ok(machine.run("ip address show dev vlan")?.contains("inet6 fe80")))?;

        let open = |name| {
            let reading = Reading { frames: 1024, room: 1600, outgoing: false, spread: Spread::Addresses };
            let writing = Writing { bytes: 1 << 20, bypasses_qdisc: false };
            let (socket, receiver) =
                Socket::open(&Interface::named(name)?, 1, Some(reading), writing)?.remove(0);
            anyhow::Ok((socket, receiver.unwrap()))
        };
        let ((outside, mut from_outside), (inside, mut from_inside)) =
            machine.enter(|| Ok((open("eth0")?, open("inside")?)))?;
        let tagger = Self { seen: Arc::default() };
        let (seen, mut frame) = (Arc::downgrade(&tagger.seen), [0; 1600]);
        thread::spawn(move || {
            while let Some(seen) = seen.upgrade() {
                while let Some(Ok(len)) = from_inside.receive(&mut frame) {
                    let front = [&frame[..12], &[0x81, 0], &vlan.to_be_bytes()].concat();
                    _ = outside.send([[&front[..], &frame[12..len]]].into_iter());
                }
                while let Some(Ok(len)) = from_outside.receive(&mut frame) {
                    let tag @ [high, low, ..] = *frame[14..].first_chunk::<4>().unwrap();
                    seen.lock().unwrap().extend((len > LONG).then_some(tag));
                    if frame[12..14] == [0x81, 0] && u16::from_be_bytes([high & 0x0F, low]) == vlan {
                        _ = inside.send([[&frame[..12], &frame[16..len]]].into_iter());
                    }
                }
                thread::sleep(Duration::from_millis(1));
            }
        });
        Ok(tagger)
    }
}

fn fields(rows: &Value, names: [&str; 2]) -> Value {
    rows.as_array().unwrap().iter().map(|row| json!(names.map(|name| &row[name]))).collect()
}

#[test]
fn each_vlan_has_its_own_listeners_and_querier_and_gets_the_trees_priority() -> Result<()> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.port('A', "lan")["vlan"] = 30.into();
    sketch.router('A')["tree"][0]["dscp"] = 46.into();
    let port = sketch.port('B', "lan");
    (port["snooping"], port["vlan-priority"]) = (true.into(), true.into());
    port["querier"] = json!({ "interval": 4 });
    port["vlan"] = json!([{ "id": 10 }, { "id": 20, "address": "203.0.113.1/24" }]);
    let mut lab = sketch.up_with(&Options { hosts: 2, ..options() })?;

    // The hosts join while the router is down, so only a query on their own VLAN can find them.
    lab.stop("B")?;
    let taggers = [("A", 30), ("B", 10), ("B/2", 20)].map(|(host, vlan)| Tagger::new(lab.host(host)?, vlan));
    let taggers = taggers.into_iter().collect::<Result<Vec<_>>>()?;
    let open = |group: IpAddr, host| {
        Stream::open(&lab, Traffic::to(group), "A", &[host]).map(|stream| (stream, host))
    };
    let streams = [open(GROUP.into(), "B")?, open(GROUP6.into(), "B/2")?];
    lab.start("B")?;

    let groups = || lab.ctl("B", "show groups").map(|rows| fields(&rows, ["vlan", "group"]));
    wait_for("the hosts' reports", || Ok(groups()? == json!([[10, GROUP], [20, GROUP6]])))?;
    let queriers = fields(&lab.ctl("B", "show queriers")?, ["vlan", "address"]);
    assert_eq!((&queriers[0], &queriers[2]), (&json!([10, "198.18.2.1"]), &json!([20, "203.0.113.1"])));
    for (stream, host) in &streams {
        stream.send(100, &[host])?;
        assert_flawless(stream, &[host])?;
    }
    let expected = BTreeSet::from([[0xA0, 10, 0x08, 0x00], [0xA0, 20, 0x86, 0xDD]]);
    wait_for("both tags and no other", || Ok(*taggers[1].seen.lock().unwrap() == expected))?;

    edit_lan(&lab, "B", |port| port["vlan"] = 10.into())?;
    assert_eq!(groups()?, json!([[10, GROUP]]));
    streams[0].0.send(100, &["B"])?;
    assert_flawless(&streams[0].0, &["B"])?;
    lab.down()
}
