//! Measures real `bierd` processes, checks what they send, and runs baselines in turn with them.

mod case;
mod churn;
mod contender;
mod exchange;
mod failure;
mod generator;
mod headers;
mod healing;
mod joins;
mod memif;
mod network;
mod pcap;
mod pce;
mod pcep;
mod pktgen;
mod plot;
mod ports;
mod process;
mod rate;
mod reload;
mod report;
mod rivals;
mod router;
mod setup;
mod stand_in;
mod suite;
mod swaps;
mod sweeps;
mod table;
mod traffic;
mod verify;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand, ValueEnum};

use crate::case::Case;
use crate::contender::Subject;
use crate::healing::Healing;
use crate::rate::Meter;
use crate::report::Report;
use crate::setup::Setup;
use crate::suite::Suite;

/// Measure bierd's rate and latency, side by side with baselines
#[derive(Parser)]
#[command(version)]
struct Cli {
    /// Print JSON instead of tables
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run benchmarks; needs no NIC or hugepages, and only `healing` and `joins` need root
    Run {
        /// What to run [default: all but healing and joins]
        #[arg(value_enum)]
        suites: Vec<Suite>,
        /// Also write results.md, results.json and SVG plots here
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Compare with the vpp and vppctl in this folder
        #[arg(long, value_name = "DIR")]
        vpp: Option<PathBuf>,
        #[command(flatten)]
        setup: Setup,
        #[command(flatten)]
        healing: Healing,
    },
    /// Measure one case, for instance to profile it
    Case {
        /// Baselines to run in turn with bierd
        #[arg(long, value_enum, value_delimiter = ',')]
        against: Vec<Subject>,
        /// The folder that holds vpp and vppctl
        #[arg(long, value_name = "DIR", required_if_eq("against", "vpp"))]
        vpp: Option<PathBuf>,
        #[command(flatten)]
        case: Case,
        #[command(flatten)]
        setup: Setup,
    },
    /// Send plain BIER through an installed VPP, before and behind bierd, and check that every packet arrives once
    Exchange {
        /// The folder that holds vpp and vppctl
        #[arg(long, value_name = "DIR", default_value = "/usr/bin")]
        vpp: PathBuf,
        #[command(flatten)]
        setup: Setup,
    },
    /// Time how long a PCE takes to move many trees off a link that fails, among simulated routers
    Failure(failure::Failure),
    /// Send frames from any DPDK device, and measure loss and latency
    Generate(generator::Generate),
    /// Write a case's frames, Pktgen script and bierd configuration, for a test bed with NICs
    Files {
        #[command(flatten)]
        files: pktgen::Files,
        #[command(flatten)]
        case: Case,
        #[command(flatten)]
        setup: Setup,
    },
    /// Run an installed Pktgen-DPDK against bierd on this machine
    Pktgen {
        /// Pktgen's executable
        #[arg(long, value_name = "FILE", default_value = "pktgen")]
        program: PathBuf,
        #[command(flatten)]
        case: Case,
        #[command(flatten)]
        setup: Setup,
    },
    /// The baseline that only replicates, which needs a process of its own
    #[command(hide = true)]
    Replicate(rivals::replicate::Replicate),
}

fn main() -> ExitCode {
    bier_ops::exit_code(run(bier_ops::parse_args()))
}

fn run(Cli { json, command }: Cli) -> Result<()> {
    let print = |table| {
        let mut report = Report::start(json, None)?;
        report.add(table)?;
        report.finish()
    };
    match command {
        Command::Run { suites, out, vpp, setup, healing } => {
            let unprivileged = Suite::value_variants()
                .iter()
                .copied()
                .filter(|it| !matches!(it, Suite::Healing | Suite::Joins));
            let suites = if suites.is_empty() { unprivileged.collect() } else { suites };
            let mut meter = Meter::new(&setup, vpp.as_deref())?;
            let mut report = Report::start(json, out)?;
            for suite in suites {
                suite.run(&setup, &mut meter, healing, |table| report.add(table))?;
            }
            report.finish()
        }
        Command::Case { against, vpp, case, setup } => {
            case.validate()?;
            ensure!(case.vector.is_available(), "this CPU lacks the instructions that --vector names");
            print(Meter::new(&setup, vpp.as_deref())?.sweep("case", &sweeps::one(case, &against))?)
        }
        Command::Exchange { vpp, setup } => print(exchange::run(&setup, &vpp)?),
        Command::Failure(failure) => print(failure.table()?),
        Command::Generate(generate) => {
            let trials = generate.run()?;
            if json {
                return Ok(bier_ops::write_stdout(report::to_json(&trials)?)?);
            }
            print(generator::table(&trials))
        }
        Command::Files { files, case, setup } => {
            case.validate()?;
            files.write(&setup, &case)
        }
        Command::Pktgen { program, case, setup } => {
            case.validate()?;
            print(pktgen::run(&setup, &program, &case)?)
        }
        Command::Replicate(replicate) => replicate.run(),
    }
}
