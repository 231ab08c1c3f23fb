//! One branch of a tree fails. The others must not notice, and it must come back.

use std::process::{Command, Stdio};

use anyhow::Result;
use bier_lab::{Lab, Stream, Traffic, program};
use nix::sys::signal::Signal;

use crate::sketch::{FORK, Sketch};
use crate::support::{assert_flawless, drops, mixed};

/// More than any ring between B and C holds.
const OVERFLOW: u64 = 3000;

/// The fork with a stream playing, and `driver` between B and C.
fn playing(driver: &str) -> Result<(Lab, Stream)> {
    let mut sketch = Sketch::of(FORK);
    sketch.set_driver("BC", driver);
    for (router, port) in [('B', "to-C"), ('C', "to-B")] {
        sketch.port(router, port)["mtu"] = 1500.into();
    }
    sketch.router('B')["dpdk"] = serde_json::json!({ "copy-below": 0 });
    let lab = sketch.up()?;
    let stream =
        Stream::open(&lab, Traffic { burst: 32, sizes: 8..=1400, ..mixed() }, "A", &["B", "C", "D"])?;
    stream.send(1, &["B", "C", "D"])?;
    stream.play_to(&[])?;
    Ok((lab, stream))
}

/// Requires that a host gets every datagram again, and never got one twice or damaged. The stream does
/// not go on following it, because its gaps will never close.
fn assert_recovers(stream: &Stream, host: &str) -> Result<()> {
    stream.play_to(&[host])?;
    stream.advance(300)?;
    let before = stream.tally(host)?;
    stream.advance(300)?;
    let after = stream.tally(host)?;
    assert_eq!((after.lost(), after.duplicated, after.damaged), (before.lost(), 0, 0), "{host}: {after}");
    stream.unfollow(host)
}

#[test]
fn a_port_that_stops_sending_stalls_no_other() -> Result<()> {
    let (lab, stream) = playing("memif")?;
    stream.unfollow("C")?;
    let before = drops(&lab, "B")?;
    lab.signal("C", Signal::SIGSTOP)?;
    stream.advance(OVERFLOW)?;
    assert!(drops(&lab, "B")? > before + 1000, "B did not count the copies that it could not send");
    lab.signal("C", Signal::SIGCONT)?;
    assert_recovers(&stream, "C")?;
    assert_flawless(&stream, &["B", "D"])?;
    lab.down()
}

fn flap(driver: &str) -> Result<()> {
    let (lab, stream) = playing(driver)?;
    // From either end, briefly and for long.
    for (router, port, length) in
        [("B", "to-C", 50), ("C", "to-B", 50), ("B", "to-C", OVERFLOW), ("C", "to-B", OVERFLOW)]
    {
        stream.unfollow("C")?;
        lab.node(router)?.run(&format!("ip link set {port} down"))?;
        stream.advance(length)?;
        lab.node(router)?.run(&format!("ip link set {port} up"))?;
        assert_recovers(&stream, "C")?;
    }
    assert!(stream.tally("C")?.lost() > 0, "the link never was down");
    assert_flawless(&stream, &["B", "D"])?;
    lab.down()
}

#[test]
fn an_af_packet_link_flaps() -> Result<()> {
    flap("af_packet")
}

#[test]
fn a_tap_link_flaps() -> Result<()> {
    flap("tap")
}

#[test]
fn a_memif_client_is_killed_and_restarts() -> Result<()> {
    let (mut lab, stream) = playing("memif")?;
    for _ in 0..3 {
        stream.unfollow("C")?;
        lab.kill("C")?;
        stream.advance(300)?;
        lab.start("C")?;
        assert_recovers(&stream, "C")?;
    }
    assert_flawless(&stream, &["B", "D"])?;
    lab.down()
}

/// B leaves its control socket and its memif socket behind, and C has to call again.
#[test]
fn a_memif_server_is_killed_and_restarts() -> Result<()> {
    let (mut lab, stream) = playing("memif")?;
    let leaves = ["B", "C", "D"];
    leaves.iter().try_for_each(|host| stream.unfollow(host))?;
    lab.kill("B")?;
    lab.start("B")?;
    leaves.iter().try_for_each(|host| assert_recovers(&stream, host))?;
    lab.down()
}

#[test]
fn a_second_router_on_the_same_socket_is_refused_and_harms_nothing() -> Result<()> {
    let (lab, stream) = playing("af_packet")?;
    let mut twin = Command::new(program("bierd")?);
    twin.arg("--config").arg(lab.config_of("B")).stderr(Stdio::piped());
    let twin = lab.node("B")?.spawn(&mut twin)?.wait_with_output()?;
    let complaint = String::from_utf8(twin.stderr)?;
    assert!(!twin.status.success() && complaint.contains("B/socket"), "{complaint}");

    lab.ctl("B", "show ports")?;
    stream.advance(300)?;
    assert_flawless(&stream, &["B", "C", "D"])?;
    lab.down()
}
