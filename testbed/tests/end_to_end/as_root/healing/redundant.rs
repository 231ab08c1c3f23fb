//! 1+1 from a router's file, with no BFD, no bypass and no PCE to help it.

use anyhow::{Context, Result};
use bier_lab::{Fault, Stream, Traffic};

use super::{A_WHILE, assert_whole_since, carry_without_pce, ring, undo};
use crate::support::{GROUP, options};

#[test]
fn no_one_fault_loses_a_datagram() -> Result<()> {
    let mut lab = ring(&options())?;
    let pair = lab.compute("--root A --leaves B,C --redundant")?;
    let [first, second] = [0, 1].map(|member| &pair["trees"][member]["bits"]);
    carry_without_pce(&mut lab, "A", &format!("bits = {first}, redundant-bits = {second}"))?;
    let stream = Stream::open(&lab, Traffic { burst: 4, ..Traffic::to(GROUP) }, "A", &["B", "C"])?;
    stream.send(1, &["B", "C"])?;
    stream.play_to(&[])?;

    // Each tree takes its turn, so one that did not come back would show.
    let both =
        [Fault::Cut("A", "B"), Fault::SilentCut("C", "D"), Fault::SilentCut("B", "C"), Fault::Kill("D")];
    let cases =
        both.into_iter().map(|fault| (fault, &["B", "C"][..])).chain([(Fault::Kill("B"), &["C"][..])]);
    for (fault, hosts) in cases {
        if !hosts.contains(&"B") {
            stream.unfollow("B")?;
        }
        fault.strike(&mut lab)?;
        stream.advance(A_WHILE).with_context(|| format!("under {fault:?}"))?;
        undo(fault, &mut lab)?;
        assert_whole_since(0, &stream, hosts).with_context(|| format!("after {fault:?}"))?;
    }
    lab.down()
}
