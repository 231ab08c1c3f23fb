//! DPDK's own test program on bierd's ports: the cost of the ports alone.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::thread::sleep;

use anyhow::{Context, Result};

use crate::case::Case;
use crate::network::{self, Devices};
use crate::process::{self, Process};
use crate::setup::Setup;

const PROGRAM: &str = "dpdk-testpmd";

pub(crate) fn find() -> Option<PathBuf> {
    let path = process::installed(PROGRAM);
    if path.is_none() {
        eprintln!("{PROGRAM} is not in PATH, so its columns are left out");
    }
    path
}

pub(crate) fn rate(setup: &Setup, program: &Path, case: &Case, load: &Path) -> Result<f64> {
    let core = setup.router_core()?;
    // Without hugepages, stock DPDK gives each buffer a page of 4 KiB.
    let mebibytes = 128 + network::buffers(case) / 240;
    let mut command = process::command(program);
    command
        .arg(format!("--lcores=0@{},1@{core}", setup.second_core().unwrap_or(core)))
        .args(["--no-huge", "--no-pci", "--no-shconf", "--no-telemetry"])
        .arg(format!("-m{}", mebibytes))
        .args(Devices::in_memory(case, load).all().map(|device| format!("--vdev={device}")))
        .args(["--", "--interactive", "--auto-start", "--forward-mode=io", "--no-flush-rx", "--no-mlockall"])
        .arg(format!("--total-num-mbufs={}", network::buffers(case)))
        .stdin(Stdio::piped());
    let mut testpmd = Process::start(PROGRAM, &mut command)?;
    let mut keyboard = testpmd.take_stdin().context("testpmd has no standard input")?;
    testpmd.wait_for("start", |testpmd| testpmd.output().contains("testpmd>").then_some(()))?;
    for pause in [setup.warm_up(), setup.run_time()] {
        sleep(pause);
        writeln!(keyboard, "show port stats 0")?;
    }
    writeln!(keyboard, "quit")?;
    last_rate(&testpmd.finish()?).context("testpmd printed no Rx-pps")
}

/// The rate between the last two times that testpmd showed its counters.
fn last_rate(output: &str) -> Option<f64> {
    output.rsplit_once("Rx-pps:")?.1.split_whitespace().next()?.parse().ok()
}
