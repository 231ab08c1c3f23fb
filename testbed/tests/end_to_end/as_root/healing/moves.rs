//! The PCE takes trees off a failed link and puts them back, and neither move costs a datagram.

use std::net::Ipv4Addr;

use anyhow::Result;
use bier_lab::{Fault, Lab, PCE, Stream, Traffic, wait_for};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::{assert_whole_since, ring, survive, undo};
use crate::support::{GROUP, options};

const SAFE_GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 2);
const LEAVES: [&str; 2] = ["B", "C"];

/// The link from A to B.
const DIRECT: &str = "0:5";

fn trees_on_the_direct_link(lab: &Lab) -> Result<usize> {
    let trees = lab.ctl("A", "show trees")?;
    let uses_it = |tree: &&Value| tree["bits"].as_array().unwrap().contains(&DIRECT.into());
    Ok(trees.as_array().unwrap().iter().filter(uses_it).count())
}

fn moves_lose_nothing(fault: Fault) -> Result<()> {
    let mut lab = ring(&options().protected())?;
    let play = |options: &str, group: Ipv4Addr| {
        lab.ctl(PCE, &format!("tree add {options} --root A --leaves B,C --flow {group} --wait 60"))?;
        let stream = Stream::open(&lab, Traffic::to(group), "A", &LEAVES)?;
        stream.send(1, &LEAVES)?;
        stream.play_to(&LEAVES).map(|()| stream)
    };
    let (plain, safe) = (play("plain", GROUP)?, play("safe --redundant", SAFE_GROUP)?);
    assert_eq!(trees_on_the_direct_link(&lab)?, 2);

    // The PCE is held until the repair works, so that any later loss is its own.
    lab.signal(PCE, Signal::SIGSTOP)?;
    let repaired = survive(&mut lab, fault, &plain, &LEAVES)?;
    lab.signal(PCE, Signal::SIGCONT)?;
    wait_for("the PCE to move the trees", || Ok(trees_on_the_direct_link(&lab)? == 0))?;
    assert_whole_since(repaired, &plain, &LEAVES)?;

    undo(fault, &mut lab)?;
    wait_for("the PCE to move them back", || Ok(trees_on_the_direct_link(&lab)? == 2))?;
    assert_whole_since(repaired, &plain, &LEAVES)?;
    assert_whole_since(0, &safe, &LEAVES)?;
    lab.down()
}

#[test]
fn after_a_lost_carrier() -> Result<()> {
    moves_lose_nothing(Fault::Cut("A", "B"))
}

#[test]
fn after_a_silent_cut() -> Result<()> {
    moves_lose_nothing(Fault::SilentCut("A", "B"))
}
