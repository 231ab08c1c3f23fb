//! Devices, memory and workers: what is said when one is missing, and how queues are shared out.

use std::fs::File;
use std::io::Write;

use anyhow::Result;
use bier_lab::{allowed_cores, wait_for};
use nix::sys::stat::Mode;
use nix::unistd::{Pid, mkfifo};
use serde_json::json;

use super::router::Router;
use super::sample::{self, SECTIONS};
use crate::dissector::pcap;

fn port(device: &str) -> String {
    format!("[[port]]\nname = 'p'\nrole = 'core'\ndevice = '{device}'\n")
}

#[test]
fn what_is_missing_is_named_with_the_setting_to_change() {
    let null = port("net_null0");
    let ports = (0..65).map(|n| port(&format!("net_null{n}")).replace("'p'", &format!("'p{n}'")));
    for (sections, complaint, advice) in [
        (port("net_nonesuch0"), "port \"p\": cannot open device", "its driver"),
        (port("net_pcap0,rx_pcap=absent.pcap"), "absent.pcap", "check `device`"),
        (port("net_af_packet0,iface=nonesuch0"), "nonesuch0", "its interface must exist"),
        (port("ffff:ff:1f.7"), "ffff:ff:1f.7", "--list-devices"),
        (port("net_pcap0,tx_pcap=out.pcap") + "queues = 2", "at most 1 queues", "lower `queues`"),
        (format!("cores = [1023]\n{null}"), "core 1023 is not among", "change `cores`"),
        (format!("buffers = 100\n{null}"), "buffers = 100 in [dpdk] is too few", "raise it"),
        (format!("memory = 8\n{null}"), "no memory for", "raise `memory`"),
        (format!("eal-args = ['--nonesuch']\n{null}"), "DPDK did not start", "`eal-args`"),
        (ports.collect(), "65 ports are configured", "several neighbors on one port"),
    ] {
        let said = Router::start(&sections, &[]).err().expect(&sections).to_string();
        assert!(said.contains(complaint) && said.contains(advice), "{sections}: {said}");
    }
}

/// A NIC puts all BIER on one queue, which need not be the first.
#[test]
fn frames_on_a_later_queue_are_forwarded_and_the_skew_shows() -> Result<()> {
    let cores: Vec<_> = allowed_cores(Pid::this())?.into_iter().take(2).collect();
    let two_queues =
        SECTIONS.replace("rx_pcap=up.pcap\"", "rx_pcap=empty.pcap,rx_pcap=up.pcap\"\nqueues = 2");
    let router = sample::finished(&format!("cores = {cores:?}\n{two_queues}"))?;
    let workers = router.json("show workers")?;
    let queues = workers.as_array().unwrap().iter().flat_map(|worker| worker["queues"].as_array().unwrap());
    let mut of_port: Vec<_> = queues.filter(|queue| queue["port"] == "up").collect();
    of_port.sort_by_key(|queue| queue["queue"].as_u64());
    assert_eq!(of_port.iter().map(|queue| &queue["packets"]).collect::<Vec<_>>(), [&json!(0), &json!(2)]);
    Ok(())
}

/// The driver blocks for ever in reading a pipe that has a file's header and nothing more.
#[test]
fn a_hung_worker_takes_the_process_down_with_a_message() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("pipe");
    mkfifo(&path, Mode::S_IRWXU)?;
    let mut pipe = File::options().read(true).write(true).open(&path)?;
    pipe.write_all(&pcap(&[]))?;

    let mut router = Router::start(&port(&format!("net_pcap0,rx_pcap={}", path.display())), &[])?;
    let process = router.process.as_mut().unwrap();
    wait_for("bierd to stop", || Ok(process.try_wait()?.is_some()))?;
    assert_eq!(process.wait()?.code(), Some(1));
    assert!(router.log()?.contains("has hung"), "{}", router.log()?);
    Ok(())
}
