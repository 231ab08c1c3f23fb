//! Cables are cut and routers killed under numbered streams.

mod moves;
mod redundant;
mod repair;

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use bier_lab::{Fault, Lab, Options, PCE, Stream, wait_for};

use crate::support::{GROUP, network};

/// Trees from A go by B to C. The other way round is dearer.
const RING: &str = "A B\nB C\nC D\nD A 5\n";

/// More than the sender may be ahead of a host that it follows.
const A_WHILE: u64 = 300;

/// Returns once the routers use the link or the router again.
fn undo(fault: Fault, lab: &mut Lab) -> Result<()> {
    fault.undo(lab)?;
    lab.wait_for_neighbors()
}

fn ring(options: &Options) -> Result<Lab> {
    network(RING, options)
}

/// Stops the PCE, and writes a tree with these keys into its root's file.
fn carry_without_pce(lab: &mut Lab, root: &str, keys: &str) -> Result<()> {
    lab.stop(PCE)?;
    let tree = format!("name = 'tv', sub-domain = 0, flows = [{{ group = '{GROUP}' }}], {keys}");
    lab.reconfigure(root, &format!("tree = [{{ {tree} }}]"))
}

/// Has a fault strike a playing stream, and gives the number from which these hosts must have all of it again.
fn survive(lab: &mut Lab, fault: Fault, stream: &Stream, hosts: &[&str]) -> Result<u64> {
    // The sender would wait for ever for what is lost.
    hosts.iter().try_for_each(|host| stream.unfollow(host))?;
    fault.strike(lab)?;
    stream.play_to(hosts).with_context(|| format!("after {fault:?}"))?;
    stream.advance(A_WHILE)?;
    Ok(stream.sent())
}

/// Plays on a while, and requires that these hosts have every datagram from `first` on, and none twice ever.
fn assert_whole_since(first: u64, stream: &Stream, hosts: &[&str]) -> Result<()> {
    let numbers: Range<u64> = first..stream.sent() + A_WHILE;
    stream.advance(2 * A_WHILE)?;
    for host in hosts {
        // Some may have been overtaken.
        let arrived =
            wait_for(&format!("{numbers:?}"), || Ok(stream.gap(host, numbers.clone())?.datagrams == 0));
        let tally = stream.tally(host)?;
        arrived.with_context(|| format!("{host}: {tally}"))?;
        ensure!(tally.duplicated + tally.damaged == 0, "{host}: {tally}");
    }
    Ok(())
}
