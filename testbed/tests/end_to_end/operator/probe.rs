//! `trace` and `capture`.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Stdio};

use anyhow::{Result, ensure};
use bier_lab::wait_for;
use serde_json::json;

use super::router::{Router, lines};
use super::sample;
use crate::dissector::dissect;

/// Starts a trace or a capture, and returns once it is in the tables.
pub(super) fn waiting(router: &Router, words: &str) -> Result<Child> {
    let mut child = router.bierctl(words)?.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let mut note = String::new();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut note)?;
    ensure!(note == "waiting for frames\n", "{words}: {note}{}", child.wait()?);
    Ok(child)
}

/// The stories of the next frames on a port, each without its time, sorted.
fn stories(router: &Router, port: &str, count: usize) -> Result<Vec<String>> {
    let text = router.ctl(&format!("trace --port {port} --count {count}"))?;
    let story = |text: &str| lines(text.split_once("Z ").unwrap().1).join("\n");
    let mut stories: Vec<_> = text.split_terminator("\n\n").map(story).collect();
    stories.sort();
    Ok(stories)
}

#[test]
fn a_trace_tells_each_copy_or_the_reason_for_the_drop() -> Result<()> {
    let router = sample::busy()?;
    let transit = stories(&router, "up", 2)?;
    assert!(transit[0].ends_with("drop unknown_bift_id: No table has this BIFT-id or label."), "{transit:?}");
    assert_eq!(
        transit[1..],
        ["up: 98 bytes, 02:00:00:00:00:99 > 02:00:00:00:00:01, type 0xab37\n\
          header ethernet bift-id 1000 bsl 64 ttl 64 entropy 42 proto 4 bfir-id 7\n\
          bits 0:1 0:3 0:9\n\
          matched 0:1 0:3\n\
          copy 0:3 decap lan: sent on lan\n\
          copy 0:1 connected B: sent on down"]
    );
    let ingress = stories(&router, "lan", 3)?.join("\n");
    for part in [
        "flow (198.51.100.10,232.1.1.1) takes tree tv\nimpose ethernet bift-id 2000 multi bsl 64 ttl 255",
        "copy 0:3 decap lan: not sent back out of lan",
        "takes tree tv\ndrop ip_ttl_expired: ",
        "flow (198.51.100.10,232.1.1.2)\ndrop no_tree: ",
    ] {
        assert!(ingress.contains(part), "{ingress}");
    }
    assert_eq!(router.json("trace -n1 --port up")?["port"], json!("up"));
    Ok(())
}

#[test]
fn tshark_reads_a_capture_of_both_directions() -> Result<()> {
    let router = sample::busy()?;
    router.ctl("capture --count 400 --write all.pcapng")?;
    let fields = "frame.interface_name frame.packet_flags_direction frame.len";
    let frames = dissect(&fs::read(router.path("all.pcapng"))?, &[], fields)?;
    assert_eq!(frames.len(), 400);
    let (received, sent) = ("0x00000001", "0x00000002");
    let expected = [
        ("lan", received, 78),
        ("up", received, 98),
        ("lan", sent, 78),
        ("down", sent, 98),
        ("down", sent, 109),
    ];
    assert_eq!(
        BTreeSet::from_iter(frames),
        expected.map(|(port, way, len)| format!("{port}|{way}|{len}")).into()
    );

    let piped = router.bierctl("capture --count 3 --port down")?.output()?.stdout;
    assert_eq!(dissect(&piped, &[], "frame.interface_name eth.dst")?, ["down|02:00:00:00:00:0b"; 3]);
    Ok(())
}

#[test]
fn a_reader_that_stalls_holds_up_nothing() -> Result<()> {
    let router = sample::busy()?;
    let mut capture = waiting(&router, "capture")?;
    capture.stdout.as_mut().unwrap().read_exact(&mut [0; 1000])?;
    let sent = || anyhow::Ok(router.json("show ports")?[2]["tx_packets"].as_u64().unwrap());
    let start = sent()?;
    wait_for("more frames than any queue holds", || Ok(sent()? > start + 20_000))?;
    drop(capture.stdout.take());
    assert!(capture.wait()?.success());
    Ok(())
}

#[test]
fn probes_are_limited_and_leave_with_their_clients() -> Result<()> {
    let router = Router::start("", &[])?;
    fs::write(router.path("earlier"), "kept")?;
    assert!(
        router.refusal("capture --port nowhere --write earlier").contains("there is no port \"nowhere\"")
    );
    assert_eq!(fs::read(router.path("earlier"))?, b"kept");

    let traces = (0..4).map(|_| waiting(&router, "trace")).collect::<Result<Vec<_>>>()?;
    assert!(router.refusal("trace").contains("4 traces are running"));
    let end = |mut child: Child| child.kill().and_then(|()| child.wait()).map(drop);
    traces.into_iter().try_for_each(end)?;
    wait_for("room for a trace", || Ok(waiting(&router, "trace").map(end).is_ok()))
}
