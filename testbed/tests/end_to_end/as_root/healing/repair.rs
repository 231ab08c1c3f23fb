//! With no PCE, the router beside a failure tunnels round it, and later goes back without a loss.

use anyhow::Result;
use bier_lab::{Fault, Lab, Options, Stream, Traffic, Wire};

use super::{A_WHILE, assert_whole_since, carry_without_pce, ring, survive, undo};
use crate::dissector::{dissect, pcap};
use crate::support::{GROUP, options};

/// Up to the longest that a LAN carries whole.
fn traffic() -> Traffic {
    Traffic { sizes: 1470..=1472, ..Traffic::to(GROUP) }
}

fn playing(lab: &mut Lab, root: &str, leaves: &[&str]) -> Result<Stream> {
    let tree = lab.compute(&format!("--root {root} --leaves {}", leaves.join(",")))?;
    carry_without_pce(lab, root, &format!("bits = {}", tree["bits"]))?;
    let stream = Stream::open(lab, traffic(), root, leaves)?;
    stream.send(1, leaves)?;
    stream.play_to(leaves)?;
    assert_whole_since(0, &stream, leaves)?;
    Ok(stream)
}

fn is_bypassed(lab: &Lab, router: &str, neighbor: &str) -> Result<bool> {
    let neighbors = lab.ctl(router, "show neighbors")?;
    Ok(neighbors.as_array().unwrap().iter().any(|it| it["name"] == neighbor && it["bypassed"] == true))
}

/// Gives the ends of the bypasses that A sent by D, as the dissector reads them.
fn heals_a_ring(fault: Fault, survivors: &[&str]) -> Result<Vec<String>> {
    let mut lab = ring(&options().protected())?;
    let stream = playing(&mut lab, "A", &["B", "C"])?;
    stream.unfollow("B")?;
    let repaired = survive(&mut lab, fault, &stream, survivors)?;
    assert!(is_bypassed(&lab, "A", "B")?);

    let reordered = || survivors.iter().map(|host| Ok(stream.tally(host)?.reordered)).sum::<Result<u64>>();
    let (before, wire) = (reordered()?, Wire::watch(&lab, "A", "D")?);
    assert_whole_since(repaired, &stream, survivors)?;
    assert_eq!(reordered()?, before, "a bypass keeps the order");
    let frames = wire.frames()?;

    undo(fault, &mut lab)?;
    assert!(!is_bypassed(&lab, "A", "B")?);
    stream.play_to(&["B"])?;
    stream.advance(A_WHILE)?;
    assert_whole_since(stream.sent(), &stream, &["B"])?;
    assert_whole_since(repaired, &stream, survivors)?;
    drop(stream);
    lab.down()?;

    let mut ends = dissect(&pcap(&frames), &["-Ybier.ttl"], "bier.bypass udp.dstport")?;
    ends.sort();
    ends.dedup();
    Ok(ends)
}

/// B's port toward A, and C's toward B.
const ENDS: [&str; 2] = ["02:00:02:00:00:05|5004", "02:00:03:00:00:06|5004"];

#[test]
fn a_lost_carrier() -> Result<()> {
    assert_eq!(heals_a_ring(Fault::Cut("A", "B"), &["B", "C"])?, ENDS);
    Ok(())
}

#[test]
fn a_silent_cut() -> Result<()> {
    assert_eq!(heals_a_ring(Fault::SilentCut("A", "B"), &["B", "C"])?, ENDS);
    Ok(())
}

#[test]
fn a_killed_router() -> Result<()> {
    assert_eq!(heals_a_ring(Fault::Kill("B"), &["C"])?, ENDS);
    Ok(())
}

/// D's tree passes C, and goes on from B and from I, which have no hosts.
#[test]
fn bypasses_of_several_sets_end_at_junctions_under_mpls() -> Result<()> {
    let mut lab = Lab::up("draft", &Options { plan: vec!["--encap=mpls".into()], ..options() }.protected())?;
    let leaves = ["A", "H"];
    let stream = playing(&mut lab, "D", &leaves)?;
    let repaired = survive(&mut lab, Fault::Kill("C"), &stream, &leaves)?;
    assert!(is_bypassed(&lab, "D", "C")?);
    assert_whole_since(repaired, &stream, &leaves)?;
    lab.down()
}
