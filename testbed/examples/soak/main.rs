//! `make soak`: a router under full load, a tenth of it damaged, while it is reloaded, its PCE changes a
//! tree, and that PCE is killed and restarted. Ten times in the run the load pauses for an audit.

mod audit;
mod load;

use std::io::Write;
use std::net::Ipv4Addr;
use std::process::{self, ExitCode};
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bier_lab::{Lab, Options, PCE, Stream, Traffic, allowed_cores, wait_for};
use clap::Parser;
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use self::audit::Audit;
use self::load::Flood;

const AUDITS: u32 = 10;
const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 1);
const ROUNDS_PER_RESTART: u64 = 40;

/// What the allocator may add after the first audit, by when all code has run.
const GROWTH_KIB: u64 = 512;

#[derive(Parser)]
struct Cli {
    #[arg(long, default_value_t = 10.0)]
    minutes: f64,
    /// Chooses the frames and their damage
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

fn main() -> ExitCode {
    bier_ops::exit_code(run(Cli::parse()))
}

fn run(Cli { minutes, seed }: Cli) -> Result<()> {
    let period = Duration::try_from_secs_f64(minutes * 60.0)? / AUDITS;
    let mut lab = network()?;
    lab.ctl(PCE, &format!("tree add tv --root A --leaves B --flow {GROUP} --wait 60"))?;
    let stream = Stream::open(&lab, Traffic::to(GROUP), "A", &["B"])?;
    let idle = Audit::of(&lab, "A")?;
    let mut flood = Flood::start(&lab, seed, last_core()?)?;
    wait_for("the load to arrive", || Ok(lab.ctl("A", "show drops")?["truncated"] != 0))?;

    println!("SECOND      RECEIVED       HANDLED      DROPPED  BUFFERS IN USE  RESIDENT KIB");
    let (start, mut rounds, mut audits) = (Instant::now(), 0, Vec::<Audit>::new());
    for number in 1..=AUDITS {
        flood.set_paused(false)?;
        stream.play_to(&["B"])?;
        while start.elapsed() < period * number {
            rounds += 1;
            disturb(&mut lab, rounds)?;
        }
        flood.set_paused(true)?;
        stream.pause()?;

        let audit = Audit::of(&lab, "A")?;
        let Audit { received, handled, dropped, buffers_in_use, resident_kib, .. } = audit;
        let second = start.elapsed().as_secs();
        println!("{second:6} {received:13} {handled:13} {dropped:12} {buffers_in_use:15} {resident_kib:13}");
        audits.push(audit);
    }

    let busy = audits.last().context("nothing was audited")?.busy_seconds / start.elapsed().as_secs_f64();
    let (sent, tally) = (stream.sent(), stream.tally("B")?);
    println!("A's worker was busy for {:.0}% of the time.", busy * 100.0);
    println!("{rounds} reloads, {rounds} PCE updates, {} PCE restarts.", rounds / ROUNDS_PER_RESTART);
    println!("Of {sent} datagrams on the PCE's tree: {tally}.");
    ensure!(tally.is_exactly(0..sent) && tally.reordered == 0, "the stream suffered");
    drop(flood);
    judge(&idle, &audits)?;
    lab.down()
}

fn judge(idle: &Audit, audits: &[Audit]) -> Result<()> {
    // A worker keeps up to one burst of spare buffers at hand.
    let balanced = idle.buffers_in_use..=idle.buffers_in_use + dpdk::BURST;
    for (before, audit) in [idle].into_iter().chain(audits).zip(audits) {
        ensure!(audit.dropped > before.dropped, "the load did not arrive");
        ensure!(audit.received == audit.handled + audit.dropped, "frames were neither handled nor dropped");
        ensure!(balanced.contains(&audit.buffers_in_use), "the buffers in use left {balanced:?}");
        ensure!(audit.resident_kib <= audits[0].resident_kib + GROWTH_KIB, "A's memory grew");
    }
    Ok(())
}

/// A between B and C, with the load's ports and table added.
fn network() -> Result<Lab> {
    let mut topology = NamedTempFile::with_suffix(".txt")?;
    writeln!(topology, "A B\nA C")?;
    let mut lab = Lab::up(topology.path(), &Options::named(format!("soak-{}", process::id())))?;
    let additions: toml::Table = include_str!("load.toml").parse()?;
    lab.stop("A")?;
    lab.edit("A", |file| {
        for (key, more) in additions {
            if let (Some(toml::Value::Array(list)), toml::Value::Array(more)) = (file.get_mut(&key), more) {
                list.extend(more);
            }
        }
    })?;
    lab.start("A")?;
    lab.wait_for_sessions()?;
    Ok(lab)
}

/// One reload that changes a table, one change of the PCE's tree, and now and then the PCE's death.
fn disturb(lab: &mut Lab, round: u64) -> Result<()> {
    lab.check()?;
    lab.edit("A", |file| file["bift"][1]["adjacencies"][7] = ecmp(round as i64).into())?;
    lab.ctl("A", "reload")?;
    lab.ctl(PCE, &format!("leaf {} tv C --wait 60", if round % 2 == 1 { "add" } else { "remove" }))?;
    if round.is_multiple_of(ROUNDS_PER_RESTART) {
        lab.kill(PCE)?;
        lab.start(PCE)?;
        lab.wait_for_sessions()?;
    }
    sleep(Duration::from_millis(100));
    Ok(())
}

/// The lab gives A, its first router, the first core.
fn last_core() -> Result<usize> {
    allowed_cores(Pid::this())?.pop().context("this process may use no CPU")
}

fn ecmp(seed: i64) -> toml::Table {
    toml::toml! {
        bit = "1:4"
        ecmp = [{ connected = "L" }, { connected = "R" }]
        seed = seed
    }
}
