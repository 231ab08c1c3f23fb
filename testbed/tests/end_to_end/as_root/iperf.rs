//! Unmodified programs on real hosts: iperf 2, with source-specific joins that a snooping port hears.

use std::fs;
use std::net::IpAddr;
use std::process::{Command, Stdio};

use anyhow::Result;
use bier_lab::{Host, Lab, Options, Process, wait_for};
use serde_json::json;
use tempfile::NamedTempFile;

use crate::sketch::Sketch;
use crate::support::{options, total};

/// Once it is dropped, the kernel leaves the group for it.
struct Iperf {
    _process: Process,
    reports: NamedTempFile,
}

impl Iperf {
    fn start(host: &Host, group: IpAddr, arguments: &str) -> Result<Self> {
        let reports = NamedTempFile::new()?;
        let mut iperf = Command::new("iperf");
        iperf.args(["--udp", "--time=120", "--interval=0.25", "--reportstyle=C"]);
        iperf.args(group.is_ipv6().then_some("-V")).args(arguments.split(' '));
        iperf.stdin(Stdio::null()).stdout(reports.reopen()?);
        Ok(Self { _process: Process(host.namespace.spawn(&mut iperf)?), reports })
    }

    /// How many quarter seconds have brought data.
    fn intervals(&self) -> Result<usize> {
        let reports = fs::read_to_string(&self.reports)?;
        Ok(reports.lines().filter(|line| line.split(',').nth(7).is_some_and(|bytes| bytes != "0")).count())
    }

    fn wait_for_intervals(&self, more: usize) -> Result<()> {
        let goal = self.intervals()? + more;
        wait_for("iperf to receive", || Ok(self.intervals()? >= goal))
    }
}

/// Whether B gives its LAN any of the next 50 packets that reach it.
fn delivers(lab: &Lab) -> Result<bool> {
    let (delivered, sent) = (total(lab, "B", "bift", "packets")?, total(lab, "A", "trees", "packets")?);
    wait_for("the sender's packets", || Ok(total(lab, "A", "trees", "packets")? >= sent + 50))?;
    Ok(total(lab, "B", "bift", "packets")? > delivered)
}

fn join_and_leave(group: IpAddr) -> Result<()> {
    let mut sketch = Sketch::of(&["AB"]);
    sketch.router('A')["tree"][0]["flows"] = json!([{ "group": group }]);
    sketch.port('B', "lan")["snooping"] = json!(true);
    let lab = sketch.up_with(&Options { hosts: 2, ..options() })?;
    let address = |host: &Host| if group.is_ipv4() { IpAddr::from(host.ipv4) } else { host.ipv6.into() };
    let listen = |host, source| {
        let source = address(lab.host(source)?);
        Iperf::start(lab.host(host)?, group, &format!("--server --bind={group} --ssm-host={source}"))
    };

    let sender =
        Iperf::start(lab.host("A")?, group, &format!("--client={group} --ttl=16 -b 200pps -l 1000"))?;
    assert!(!delivers(&lab)?, "nobody has joined yet");
    let other_source = listen("B", "A/2")?;
    wait_for("the join", || Ok(lab.ctl("B", "show groups")?.to_string().contains(&group.to_string())))?;
    assert!(!delivers(&lab)?, "only another source was joined");
    drop(other_source);

    let (first, second) = (listen("B", "A")?, listen("B/2", "A")?);
    first.wait_for_intervals(1)?;
    second.wait_for_intervals(1)?;

    // Three seconds: past the two in which the querier asks who else still listens.
    drop(first);
    second.wait_for_intervals(12)?;
    assert!(delivers(&lab)?, "one listener is left");

    drop(second);
    wait_for("the delivery to end", || Ok(!delivers(&lab)?))?;
    drop(sender);
    lab.down()
}

#[test]
fn over_ipv4() -> Result<()> {
    join_and_leave("232.1.1.1".parse()?)
}

#[test]
fn over_ipv6() -> Result<()> {
    join_and_leave("ff3e::8000:1".parse()?)
}
