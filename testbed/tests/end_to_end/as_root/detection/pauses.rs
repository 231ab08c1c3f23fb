//! Routers and their PCE get no CPU for longer than BFD, LLDP and PCEP wait. All comes back by itself.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use bier_lab::{PCE, Stream, Traffic, wait_for};
use nix::sys::signal::Signal;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use super::await_heard;
use crate::support::{GROUP, options, ring, total};

const ROUTERS: [&str; 4] = ["A", "B", "C", "D"];

#[test]
fn every_session_link_and_tree_returns_after_long_pauses() -> Result<()> {
    let lab = ring(options().protected(), &["--keepalive", "1"])?;
    lab.ctl(PCE, &format!("tree add tv --root A --leaves C --flow {GROUP} --wait 60"))?;
    let stream = Stream::open(&lab, Traffic::to(GROUP), "A", &["C"])?;
    stream.play_to(&["C"])?;
    stream.unfollow("C")?;

    // Each stops, and later goes on, at a moment of its own.
    let (mut random, mut nodes) = (StdRng::seed_from_u64(1), [&ROUTERS[..], &[PCE]].concat());
    for signal in [Signal::SIGSTOP, Signal::SIGCONT] {
        nodes.shuffle(&mut random);
        for node in &nodes {
            lab.signal(node, signal)?;
            sleep(Duration::from_millis(random.random_range(1000..2500)));
        }
    }

    lab.wait_for_sessions()?;
    lab.wait_for_neighbors()?;
    let downs: Result<u64> = ROUTERS.iter().map(|router| total(&lab, router, "neighbors", "bfd_downs")).sum();
    assert!(downs? > 0, "no pause was noticed");
    ROUTERS.into_iter().try_for_each(|router| await_heard(&lab, router, 2).map(drop))?;
    wait_for("the PCE to have every link up", || {
        Ok(lab.ctl(PCE, "show links")?.as_array().unwrap().iter().all(|link| link["state"] == "up"))
    })?;
    stream.play_to(&["C"])?;
    stream.advance(300)?;
    lab.down()
}
