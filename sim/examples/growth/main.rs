//! Fills and empties each table of the control plane at a usual size and at ten times that, and gives the cost.

mod pce;
mod ports;

use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};
use bier_ops::Table;
use clap::Parser;

/// It makes what it needs for a size, and returns the work to measure.
type Case = fn(usize) -> Result<Work>;
type Work = Box<dyn FnOnce() -> Result<()>>;

const CASES: [(&str, usize, Case); 9] = [
    ("flows", 1000, pce::flows),
    ("sources", 300, pce::sources),
    ("lans", 100, pce::lans),
    ("channels", 2000, pce::channels),
    ("pairs", 500, pce::pairs),
    ("routers", 40, pce::routers),
    ("groups", 1500, ports::groups),
    ("static-groups", 1500, ports::static_groups),
    ("neighbors", 50, ports::neighbors),
];

#[derive(Parser)]
struct Args {
    /// Run one case at one size, and print its milliseconds of CPU and the KiB that it added to the peak
    #[arg(requires = "size")]
    case: Option<String>,
    size: Option<usize>,
}

fn main() -> ExitCode {
    let Args { case, size } = bier_ops::parse_args();
    bier_ops::exit_code(case.zip(size).map_or_else(all, |(case, size)| one(&case, size)))
}

/// Each in a process of its own, for its peak of memory.
fn all() -> Result<()> {
    let mut table = Table::new(["TABLE", "SIZE", "CPU MS", "KIB"]);
    for (name, usual, _) in CASES {
        for size in [usual, 10 * usual] {
            let output = Command::new(std::env::current_exe()?).args([name, &size.to_string()]).output()?;
            ensure!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
            let text = String::from_utf8(output.stdout)?;
            let (time, memory) = text.trim().split_once(' ').context("no figures")?;
            table.row([&name, &size, &time, &memory]);
        }
    }
    Ok(bier_ops::write_stdout(format_args!("{table}"))?)
}

fn one(name: &str, size: usize) -> Result<()> {
    let (.., case) = CASES.iter().find(|case| case.0 == name).context("there is no such case")?;
    let work = case(size)?;
    let before = usage()?;
    work()?;
    let after = usage()?;
    Ok(bier_ops::write_stdout(format_args!("{:.1} {}\n", after.0 - before.0, after.1 - before.1))?)
}

/// Milliseconds of CPU, and the peak of memory in KiB.
fn usage() -> Result<(f64, i64)> {
    let usage = nix::sys::resource::getrusage(nix::sys::resource::UsageWho::RUSAGE_SELF)?;
    let time = usage.user_time() + usage.system_time();
    Ok((time.tv_sec() as f64 * 1e3 + time.tv_usec() as f64 / 1e3, usage.max_rss()))
}
