//! Trees that a live PCE keeps, while it, a link or a router fails.

use std::io::Write;

use anyhow::Result;
use bier_lab::{Lab, Options, PCE, Stream, Traffic, Wire, wait_for};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::support::{GROUP, assert_flawless, mixed, network, options};

fn wait_for_tree(lab: &Lab) -> Result<Value> {
    wait_for("the tree to be up", || Ok(lab.ctl(PCE, "show trees")?[0]["state"] == "up"))?;
    Ok(lab.ctl(PCE, "show trees")?[0].take())
}

/// Waits as long as the tests wait for anything, so that a loaded machine leaves no change pending.
fn order(lab: &Lab, command: &str) -> Result<Value> {
    lab.ctl(PCE, &format!("{command} --wait 60"))
}

#[test]
fn abilene_loses_nothing_to_a_new_leaf_a_drained_link_or_a_killed_pce() -> Result<()> {
    let mut lab = Lab::up("abilene", &options())?;
    assert_eq!(lab.routers().len(), 11);
    assert!(lab.log("Seattle").contains("the PCEP session is in clear text"));
    let hosts = ["New-York", "Houston", "Atlanta", "Los-Angeles", "Denver"];
    let stream = Stream::open(&lab, mixed(), "Seattle", &hosts)?;
    order(&lab, &format!("tree add tv --root Seattle --leaves New-York,Houston --flow {GROUP}"))?;
    stream.send(1, &["New-York", "Houston"])?;
    stream.play_to(&[])?;

    order(&lab, "leaf add tv Atlanta")?;
    let atlanta_joined = stream.sent();
    stream.play_to(&["Atlanta"])?;

    let drained = json!(["Denver", "Kansas-City"]);
    assert!(wait_for_tree(&lab)?["links"].as_array().unwrap().contains(&drained));
    order(&lab, "link drain Denver Kansas-City")?;
    stream.advance(500)?;
    let wire = Wire::watch(&lab, "Denver", "Kansas-City")?;

    let before = wait_for_tree(&lab)?;
    lab.kill(PCE)?;
    stream.advance(500)?;
    lab.start(PCE)?;
    lab.wait_for_sessions()?;
    assert_eq!(wait_for_tree(&lab)?, before);
    order(&lab, "leaf add tv Los-Angeles")?;
    let los_angeles_joined = stream.sent();
    stream.play_to(&["Los-Angeles"])?;
    stream.advance(500)?;

    let sent = stream.pause()?;
    assert_eq!(wire.frames()?.len(), 0, "the drained link still carries frames");
    for (host, since) in hosts.into_iter().zip([0, 0, atlanta_joined, los_angeles_joined]) {
        let tally = stream.tally(host)?;
        assert!(tally.is_exactly(tally.first().unwrap().min(since)..sent), "{host}, of {sent}: {tally}");
    }
    assert_eq!(stream.tally("Denver")?.received, 0);
    lab.down()
}

/// A between B and C, with a tree to B, and routers that a PCE misses within four seconds.
fn playing_to_b() -> Result<(Lab, Stream)> {
    let mut timers = NamedTempFile::new()?;
    writeln!(timers, "[pcep]\nkeepalive = 1")?;
    let plan = vec![format!("--append={}", timers.path().display())];
    let lab = network("A B\nA C\n", &Options { plan, ..options() })?;
    order(&lab, &format!("tree add tv --root A --leaves B --flow {GROUP}"))?;
    let stream = Stream::open(&lab, Traffic::to(GROUP), "A", &["B", "C"])?;
    stream.play_to(&["B"])?;
    Ok((lab, stream))
}

#[test]
fn a_partition_from_the_pce_delays_changes_and_costs_no_packet() -> Result<()> {
    let (lab, stream) = playing_to_b()?;
    let nft = |line: &str| lab.node(PCE)?.run(&format!("nft {line}"));
    nft("add table inet partition")?;
    for hook in ["input", "output"] {
        nft(&format!(
            "add chain inet partition {hook} {{ type filter hook {hook} priority 0 ; policy drop ; }}"
        ))?;
    }
    wait_for("the PCE to give its sessions up", || Ok(lab.ctl(PCE, "show sessions")? == json!([])))?;
    let pending = lab.controller(PCE)?.args(["leaf", "add", "tv", "C"]).output()?;
    assert_eq!(pending.status.code(), Some(3), "{pending:?}");
    stream.advance(200)?;
    assert_eq!(stream.tally("C")?.received, 0);

    nft("delete table inet partition")?;
    stream.play_to(&["C"])?;
    assert_flawless(&stream, &["B"])?;
    lab.down()
}

#[test]
fn a_killed_ingress_gets_its_tree_back() -> Result<()> {
    let (mut lab, stream) = playing_to_b()?;
    stream.unfollow("B")?;
    lab.kill("A")?;
    stream.advance(100)?;
    lab.start("A")?;
    stream.play_to(&["B"])?;
    assert_eq!(wait_for_tree(&lab)?["leaves"], json!(["B"]));
    assert_eq!(stream.tally("B")?.duplicated, 0);
    lab.down()
}
