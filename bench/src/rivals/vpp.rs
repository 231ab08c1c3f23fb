//! VPP's plain BIER over MPLS, fed and drained in memory by its packet generator.

use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::thread::sleep;

use anyhow::{Context, Result, ensure};

use crate::case::Case;
use crate::network::{INPUT_MAC, Link, OWN_LABELS};
use crate::process::{self, Process};
use crate::setup::Setup;
use crate::traffic::{self, BSL_AT};

pub(crate) fn ensure_installed(folder: &Path) -> Result<()> {
    let complete = ["vpp", "vppctl"].iter().all(|name| folder.join(name).is_file());
    ensure!(complete, "--vpp {} must be a folder that holds vpp and vppctl", folder.display());
    Ok(())
}

pub(crate) fn rate(setup: &Setup, programs: &Path, case: &Case) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    let [load, script, socket, startup] =
        ["load.pcap", "setup.cli", "cli.sock", "startup.conf"].map(|name| folder.path().join(name));
    write_load(&load, case)?;
    fs::write(&script, commands(case, &load).join("\n") + "\n")?;
    let settings = [
        format!("unix {{ nodaemon runtime-dir {}", folder.path().display()),
        format!("cli-listen {} startup-config {} }}", socket.display(), script.display()),
        format!("api-segment {{ prefix bier-bench-{} }}", std::process::id()),
        format!("cpu {{ main-core {} }}", setup.router_core()?),
        "buffers { buffers-per-numa 32768 }".into(),
        "plugins { plugin default { disable } }".into(),
    ];
    fs::write(&startup, settings.join("\n"))?;

    let ask = |question: &str| {
        let mut vppctl = process::command(programs.join("vppctl"));
        Process::start("vppctl", vppctl.arg("-s").arg(&socket).arg(question))?.finish()
    };
    let mut vpp = Process::start("VPP", process::command(programs.join("vpp")).arg("-c").arg(&startup))?;
    vpp.wait_for("forward", |_| ask("show runtime").ok().filter(|nodes| nodes.contains("bier-output")))?;
    sleep(setup.warm_up());
    ask("clear runtime")?;
    sleep(setup.run_time());
    let runtime = ask("show runtime")?;
    vpp.stop()?;

    let (received, sent) = rates(&runtime).with_context(|| format!("VPP showed no rates in {runtime:?}"))?;
    let copies = sent / received;
    ensure!((copies / f64::from(case.copies) - 1.0).abs() < 0.01, "VPP sent {copies:.2} copies of a frame");
    Ok(received)
}

fn write_load(path: &Path, case: &Case) -> Result<()> {
    let frames = traffic::packets(case).into_iter().map(|packet| {
        let mut frame = packet.with_own_bits_only().offered();
        // VPP numbers the BitString lengths from 0, and RFC 8296 from 1.
        frame[BSL_AT] -= 0x10;
        frame
    });
    traffic::write_pcap(path, frames)
}

/// Interface 0 receives, and each copy has an interface, a neighbour and a label of its own.
fn commands(case: &Case, load: &Path) -> Vec<String> {
    let address = |interface: u8, host: u8| Ipv4Addr::new(198, 18, interface, host);
    let table = format!("sd 0 set 0 bsl {}", case.bsl);
    let mut commands =
        vec!["mpls table add 0".into(), format!("bier table add {table} mpls {}", OWN_LABELS.first)];
    for n in 0..=case.copies {
        commands.extend([
            format!("create packet-generator interface pg{n}"),
            format!("set interface ip address pg{n} {}/24", address(n, 1)),
            format!("set interface mpls pg{n} enable"),
            format!("set interface state pg{n} up"),
        ]);
    }
    for (copy, bit) in (0..case.copies).filter_map(|copy| Some((copy, case.bit_of(copy)?.position()))) {
        let Link { to, labels, .. } = Link::of(case, copy);
        let (n, neighbor) = (copy + 1, address(copy + 1, 2));
        commands.extend([
            format!("set ip neighbor pg{n} {neighbor} {to} static"),
            format!("bier route add {table} bp {bit} via {neighbor} pg{n} out-labels {}", labels.first),
        ]);
    }
    let stream = format!("name load source pg0 node ethernet-input pcap {} limit 1e15", load.display());
    commands.extend([
        format!("set interface mac address pg0 {INPUT_MAC}"),
        format!("packet-generator new {{ {stream} }}"),
        "packet-generator enable-stream".into(),
    ]);
    commands
}

/// Frames received and sent a second, from the output of `show runtime`.
fn rates(runtime: &str) -> Option<(f64, f64)> {
    let (received, rest) = runtime.split_once("vector rates in ")?.1.split_once(", out ")?;
    Some((received.parse().ok()?, rest.split_once(',')?.0.parse().ok()?))
}

#[cfg(test)]
mod tests {
    #[test]
    fn rates_are_read_from_the_runtime_summary() {
        let runtime =
            "Time 1.0\r\n  vector rates in 2.5000e6, out 1.0000e7, drop 0.0000e0, punt 0.0000e0\r\n";
        assert_eq!(super::rates(runtime), Some((2.5e6, 1e7)));
        assert_eq!(super::rates("unknown input"), None);
    }
}
