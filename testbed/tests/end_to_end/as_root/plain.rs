//! Plain BIER on the files of `bier-pce plan --mode`.

use std::net::Ipv4Addr;
use std::process::Stdio;

use anyhow::Result;
use bier_lab::{Lab, Options, PCE, Stream, Traffic, output};
use serde_json::json;

use crate::support::{GROUP, GROUP6, assert_carries, assert_flawless, mixed, network, options, total};

/// Two equal paths from A to D, and E behind that.
fn diamond(plan: &str) -> Result<Lab> {
    network(
        "A B\nA C\nB D\nC D\nD E\n",
        &Options { plan: plan.split(' ').map(Into::into).collect(), ..options() },
    )
}

fn add_tree(lab: &Lab, sub_domain: u8) -> Result<()> {
    let flows = format!("[{{ group = '{GROUP}' }}, {{ group = '{GROUP6}' }}]");
    lab.reconfigure(
        "A",
        &format!(
            "tree = [{{ name = 'tv', sub-domain = {sub_domain}, bfr-ids = [2, '4-5'], flows = {flows} }}]"
        ),
    )
}

#[test]
fn planned_routes_carry_a_stream_to_each_egress_once_and_are_shown_and_traced() -> Result<()> {
    let lab = diamond("--mode bier --encap mpls")?;
    assert!(!lab.has_pce());
    add_tree(&lab, 0)?;
    assert_carries(&lab, mixed(), &["B", "D", "E"])?;
    assert_eq!(lab.ctl("C", "show ports")?[0]["tx_packets"], 0);
    let rows = lab.ctl("A", "show bift")?;
    assert_eq!((&rows[1]["bfr_ids"], &rows[1]["ecmp_seed"]), (&json!([2, "4-5"]), &json!(1)));
    assert_eq!(total(&lab, "D", "bift", "packets")?, 2000);

    let mut trace = lab.controller("D")?;
    let trace = trace.args(["trace", "-n", "20"]).stdout(Stdio::piped()).spawn()?;
    let stream = Stream::open(&lab, Traffic::to(GROUP), "A", &["E"])?;
    stream.play_to(&["E"])?;
    let story = String::from_utf8(trace.wait_with_output()?.stdout)?;
    assert!(
        story.contains("matched  0:4 0:5\n") && story.contains("connected E, with 0:5: sent on to-E"),
        "{story}"
    );
    let refusal = output(lab.controller("A")?.args(["ping", "tv"])).unwrap_err();
    assert!(format!("{refusal:#}").contains("this is plain BIER"), "{refusal:#}");
    drop(stream);
    lab.down()
}

#[test]
fn both_kinds_share_the_ports() -> Result<()> {
    let (lab, engineered) = (diamond("--mode both")?, Ipv4Addr::new(239, 1, 1, 2));
    add_tree(&lab, 1)?;
    lab.ctl(PCE, &format!("tree add te --root A --leaves C,E --flow {engineered} --wait 60"))?;
    let beside = Stream::open(&lab, Traffic::to(engineered), "A", &["C", "E"])?;
    beside.send(1, &["C", "E"])?;
    beside.play_to(&["C", "E"])?;
    assert_carries(&lab, mixed(), &["B", "D", "E"])?;
    assert_flawless(&beside, &["C", "E"])?;
    assert_eq!(lab.ctl(PCE, "show trees")?.as_array().map(Vec::len), Some(1));
    lab.down()
}
