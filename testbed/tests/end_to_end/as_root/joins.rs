//! Trees that the hosts' joins build.

use std::fs::{self, File};
use std::net::{IpAddr, UdpSocket};
use std::process::Command;

use anyhow::Result;
use bier_lab::{Lab, Options, PCE, Stream, Traffic, wait_for};
use serde_json::{Value, json};

use crate::support::{GROUP, GROUP6, Process, assert_unbroken, join_lans, options, ring};

fn wait_for_leaves(lab: &Lab, leaves: Value) -> Result<()> {
    wait_for(&format!("a tree to {leaves}"), || {
        let tree = &lab.ctl(PCE, "show trees")?[0];
        Ok(tree["leaves"] == leaves && (tree.is_null() || tree["state"] == "up"))
    })
}

fn wait_for_reason(lab: &Lab, topic: &str, words: &str) -> Result<()> {
    wait_for(&format!("{topic} that say {words:?}"), || {
        Ok(lab.ctl(PCE, &format!("show {topic}"))?.to_string().contains(words))
    })
}

fn join(lab: &Lab, host: &str, group: IpAddr) -> Result<UdpSocket> {
    lab.host(host)?.listener((group, 9))
}

fn a_viewer_is_not_disturbed(group: IpAddr, channel: &str) -> Result<()> {
    let mut lab = ring(options(), &[])?;
    let stream = Stream::open(&lab, Traffic::to(group), "A", &["C"])?;
    stream.play_to(&[])?;
    wait_for_reason(&lab, "listeners", "no channel holds the flow")?;
    lab.ctl(PCE, &format!("channel add tv --groups {group} {channel} --wait 60"))?;
    stream.play_to(&["C"])?;

    let (other, _barred) = (join(&lab, "D", group)?, join(&lab, "B", group)?);
    wait_for_leaves(&lab, json!(["C", "D"]))?;
    wait_for_reason(&lab, "listeners", "does not have B among its leaves")?;
    lab.kill(PCE)?;
    stream.advance(200)?;
    lab.start(PCE)?;
    lab.wait_for_sessions()?;
    wait_for_leaves(&lab, json!(["C", "D"]))?;
    assert_eq!(lab.ctl(PCE, "show trees")?[0]["redundant"], channel.contains("--redundant"));
    drop(other);
    wait_for_leaves(&lab, json!(["C"]))?;
    stream.advance(200)?;
    assert_unbroken(&stream, "C")?;

    drop(stream);
    wait_for_leaves(&lab, Value::Null)?;
    wait_for("A to have no tree", || Ok(lab.ctl("A", "show trees")? == json!([])))?;
    lab.down()
}

#[test]
fn an_ipv4_viewer_loses_nothing_to_other_viewers_or_a_restart_of_the_pce() -> Result<()> {
    a_viewer_is_not_disturbed(GROUP.into(), "--leaves C,D --bandwidth 20M")
}

#[test]
fn nor_does_an_ipv6_viewer_of_a_redundant_channel() -> Result<()> {
    a_viewer_is_not_disturbed(GROUP6.into(), "--leaves C,D --redundant")
}

#[test]
fn a_sender_that_leaves_its_ttl_at_one_is_named_as_the_cause() -> Result<()> {
    let lab = ring(options(), &[])?;
    lab.ctl(PCE, &format!("channel add tv --groups {GROUP}"))?;
    let _viewer = join(&lab, "C", GROUP.into())?;
    wait_for_reason(&lab, "listeners", "no sender has been seen")?;
    lab.host("A")?.sender(1)?.send_to(b"x", (GROUP, 9))?;
    wait_for_reason(&lab, "listeners", "the sender's TTL is 1")?;
    lab.down()
}

#[test]
fn one_router_of_a_lan_delivers_and_the_other_takes_over() -> Result<()> {
    // A TAP is on a bridge, which can take a second router.
    let plan = vec!["--edge-device=net_tap{n},iface={iface}".into()];
    let mut lab = ring(Options { plan, ..options() }, &[])?;
    join_lans(&lab, ["C", "D"])?;
    // One that starts announces itself at once.
    lab.stop("D")?;
    lab.start("D")?;
    let stream = Stream::open(&lab, Traffic::to(GROUP), "A", &["C"])?;
    stream.play_to(&[])?;
    lab.ctl(PCE, &format!("channel add tv --groups {GROUP} --wait 60"))?;
    wait_for_reason(&lab, "listeners", "delivers to this LAN")?;
    stream.play_to(&["C"])?;
    stream.advance(300)?;
    let before = stream.tally("C")?.duplicated;
    stream.advance(300)?;

    let leaf = lab.ctl(PCE, "show trees")?[0]["leaves"][0].as_str().unwrap().to_owned();
    stream.unfollow("C")?;
    lab.kill(&leaf)?;
    wait_for_leaves(&lab, json!([if leaf == "C" { "D" } else { "C" }]))?;
    stream.play_to(&["C"])?;
    stream.advance(300)?;
    assert_eq!(stream.tally("C")?.duplicated, before);
    lab.down()
}

/// The manual's own commands, but for the length of the recordings.
#[test]
fn the_tutorial_shows_a_picture_on_two_hosts_with_no_tree_added() -> Result<()> {
    let (page, folder) =
        (include_str!("../../../../docs/tutorial.md").replace("\\\n", ""), tempfile::tempdir()?);
    assert!(!page.contains("pce tree add"));
    let lines = |start: &str| {
        let all = page.lines().filter_map(|line| line.trim_start_matches("# ").strip_prefix(start));
        Vec::from_iter(all.map(|line| line.trim_end_matches('&').replace("-t 60 ", "-frames:v 50 ")))
    };
    let ring = page.split_once("<<'END'\n").and_then(|(_, rest)| rest.split_once("END\n")).unwrap().0;
    fs::write(folder.path().join("ring.txt"), ring)?;
    let mut options = options();
    options.plan.extend(lines("bier-lab up ")[0].split_once(" -- ").unwrap().1.split(' ').map(String::from));
    let lab = Lab::up(folder.path().join("ring.txt"), &options)?;
    lab.ctl(PCE, &format!("channel add {}", lines("bier-lab ctl pce channel add ")[0]))?;

    let start = |line: &String| {
        let (host, program) = line.split_once(' ').unwrap();
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &format!("exec {program}")])
            .current_dir(&folder)
            .stderr(File::create(folder.path().join(host))?);
        lab.host(host)?.namespace.spawn(&mut shell).map(Process)
    };
    let mut programs = lines("bier-lab exec ").iter().map(start).collect::<Result<Vec<_>>>()?;
    assert_eq!(programs.len(), 3);
    for receiver in &mut programs[1..] {
        wait_for("a recording to end", || Ok(receiver.0.try_wait()?.is_some()))?;
        assert!(receiver.0.wait()?.success());
    }
    for recording in ["harbor.ts", "south.ts"] {
        let decode = format!("-loglevel error -i {recording} -f framecrc -");
        let output = Command::new("ffmpeg").args(decode.split(' ')).current_dir(&folder).output()?;
        let pictures =
            String::from_utf8(output.stdout)?.lines().filter(|line| !line.starts_with('#')).count();
        assert_eq!((pictures, String::from_utf8(output.stderr)?), (50, String::new()), "{recording}");
    }
    drop(programs);
    lab.down()
}
