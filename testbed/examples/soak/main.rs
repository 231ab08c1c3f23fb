//! `make soak`: Abilene with all its features at once, under a seeded schedule of faults. See docs/soak.md.

mod ask;
mod audience;
mod audit;
mod cables;
mod control;
mod journal;
mod load;
mod report;
mod run;
mod sabotage;
mod schedule;

use std::env;
use std::path::PathBuf;
use std::process::{self, ExitCode};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use bier_lab::{Lab, Options};
use clap::Parser;
use nix::sys::prctl;

use self::journal::Journal;
use self::load::Flood;
use self::run::Run;
use self::sabotage::Sabotage;
use self::schedule::Schedule;

/// Cuts, kills, reloads, joins and leaves in a lab of eleven routers and two PCEs, and checks what arrives
#[derive(Parser)]
struct Cli {
    /// No round begins after this time
    #[arg(long, default_value_t = 10.0)]
    minutes: f64,
    /// Run so many rounds, however long they take
    #[arg(long, conflicts_with = "minutes")]
    rounds: Option<u32>,
    /// Chooses the streams, the schedule and the flood's frames
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// About so many datagrams a second, in each of the six streams
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=2000))]
    rate: u32,
    /// In milliseconds [default: as with `bier-lab up --protect`]
    #[arg(long, value_name = "MS")]
    bfd_interval: Option<u16>,
    /// Also flood one router with frames, a tenth of them damaged. This takes two CPUs
    #[arg(long)]
    flood: bool,
    /// Do harm that the checks are not told of, in one round with no fault, to see them fail
    #[arg(long, value_name = "KIND")]
    sabotage: Option<Sabotage>,
    /// Where a run that fails leaves a folder of logs [default: the temporary folder]
    #[arg(long, value_name = "DIR")]
    logs: Option<PathBuf>,
}

fn main() -> ExitCode {
    bier_ops::exit_code(soak(&Cli::parse()))
}

fn soak(cli: &Cli) -> Result<()> {
    let length = Duration::try_from_secs_f64(cli.minutes * 60.0).context("--minutes")?;
    // The routers inherit this. Their memory would grow by 2 MiB whenever the kernel got round to another page.
    prctl::set_thp_disable(true)?;
    let mut journal = Journal::new();
    journal.note(format_args!("seed {}", cli.seed));
    let mut options = Options::named(format!("soak-{}", process::id()));
    options.plan.push("--snooping".into());
    options.plan.extend(cli.bfd_interval.map(|ms| format!("--bfd-interval={ms}")));
    let mut lab = Lab::up("abilene", &options.protected())?;

    match rounds(cli, length, &mut lab, &mut journal) {
        Ok(figures) => {
            let counts = Vec::from_iter(journal.counts.iter().map(|(kind, count)| format!("{count} {kind}")));
            println!("\n{figures}Events: {}.", counts.join(", "));
            println!("The longest wait for a CPU: {} ms.", journal.longest_stall().as_millis());
            lab.down()?;
            println!("Seed {} passed: {} rounds in {:.0?}.", cli.seed, journal.round(), journal.elapsed());
            Ok(())
        }
        Err(error) => {
            journal.note(format_args!("FAILED: {error:#}"));
            let folder = cli.logs.clone().unwrap_or_else(env::temp_dir);
            let folder = folder.join(format!("soak-seed-{}-{}", cli.seed, process::id()));
            report::keep_logs(&lab, &journal.text, &folder).context("cannot keep the logs")?;
            bail!(
                "round {} failed, {:.0?} into the run: {error:#}\n\
                 The longest wait for a CPU was {} ms. The logs are in {}.\n\
                 To repeat its steps: make soak SOAK='{}'",
                journal.round(),
                journal.elapsed(),
                journal.longest_stall().as_millis(),
                folder.display(),
                cli.repetition(journal.round()),
            )
        }
    }
}

/// Gives the figures.
fn rounds(cli: &Cli, length: Duration, lab: &mut Lab, journal: &mut Journal) -> Result<String> {
    let (start, mut schedule) = (Instant::now(), Schedule::new(cli.seed));
    lab.move_to_etcd(1)?;
    let flood = cli.flood.then(|| Flood::start(lab, schedule.survivor, cli.seed)).transpose()?;
    let (pace, flood) = (Duration::from_secs(1) / cli.rate, flood.map(|it| (schedule.survivor, it)));
    let mut run = Run::new(lab, journal, &schedule.programmes, pace, flood)?;
    run.round(&[], None)?;
    if cli.sabotage.is_some() {
        run.round(&[], cli.sabotage)?;
    }
    for _ in (0..).take_while(|&done| cli.rounds.map_or(start.elapsed() < length, |rounds| done < rounds)) {
        run.round(&schedule.next_round(), None)?;
    }
    Ok(report::figures(&run))
}

impl Cli {
    fn repetition(&self, rounds: u32) -> String {
        let mut words = vec![format!("--seed {} --rounds {rounds} --rate {}", self.seed, self.rate)];
        words.extend(self.bfd_interval.map(|ms| format!("--bfd-interval {ms}")));
        words.extend(self.flood.then(|| "--flood".into()));
        words.extend(self.sabotage.map(|kind| format!("--sabotage {kind:?}").to_lowercase()));
        words.join(" ")
    }
}
