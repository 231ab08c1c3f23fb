//! The Wireshark dissector on what the lab's routers and PCE really send.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::Result;
use bier_lab::{Lab, PCE, Stream, Traffic, Wire, wait_for};
use serde_json::json;
use tempfile::NamedTempFile;

use crate::dissector::{dissect, pcap};
use crate::sketch::{Sketch, decap_bit, hop_bit};
use crate::support::{GROUP, GROUP6, options};

#[test]
fn a_link_shows_the_bits_that_are_left_and_the_packet_inside() -> Result<()> {
    let mut sketch = Sketch::of(&["AB", "BC"]);
    sketch.router('A')["tree"][0]["flows"] = json!([{ "group": GROUP6 }]);
    let lab = sketch.up()?;
    let wire = Wire::watch(&lab, "A", "B")?;
    Stream::open(&lab, Traffic::to(GROUP6), "A", &["C"])?.send(3, &["C"])?;
    let expected = format!("{},{},{}|1|{GROUP6}", decap_bit('B'), decap_bit('C'), hop_bit('B', 'C'));
    assert_eq!(dissect(&pcap(&wire.frames()?), &[], "bier.bit bier.bfir_id ipv6.dst")?, [&expected[..]; 3]);
    lab.down()
}

#[test]
fn a_session_shows_the_tree_that_the_pce_installed() -> Result<()> {
    let (mut topology, capture) = (NamedTempFile::with_suffix(".txt")?, NamedTempFile::new()?);
    writeln!(topology, "A B")?;
    let lab = Lab::up(topology.path(), &options())?;
    let mut dumpcap = Command::new("dumpcap");
    dumpcap.args(["-q", "-iany", "-aduration:120", "-ftcp port 4189", "-w-"]);
    let mut dumpcap = lab.node(PCE)?.spawn(dumpcap.stdout(capture.reopen()?).stderr(Stdio::null()))?;
    wait_for("the capture to start", || Ok(capture.as_file().metadata()?.len() > 0))?;

    let added = lab.ctl(PCE, &format!("tree add tv --root A --leaves B --flow {GROUP} --wait 60"))?;
    let bits: Vec<String> = serde_json::from_value(added["trees"][0]["bits"].clone())?;
    let initiate = format!("12|{}|(*,{GROUP})", bits.join(","));
    wait_for(&format!("the capture to show {initiate}"), || {
        let lines = dissect(&fs::read(&capture)?, &[], "pcep.msg pcep_bier.bit pcep_bier.flow");
        Ok(lines.is_ok_and(|lines| lines.contains(&initiate)))
    })?;
    dumpcap.kill()?;
    dumpcap.wait()?;
    lab.down()
}
