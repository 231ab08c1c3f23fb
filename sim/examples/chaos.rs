//! Runs seeded schedules of faults on a simulated Abilene, or repeats one with its log.

use std::process::ExitCode;

use anyhow::{Result, bail};
use bier_ops::LogArgs;
use bier_sim::{Simulation, Summary};
use clap::Parser;

#[derive(Parser)]
struct Args {
    /// How many schedules to run
    #[arg(long, default_value_t = 1000)]
    count: u64,
    /// The first one's seed
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// Run only this one, and log what happens
    #[arg(long, conflicts_with_all = ["count", "from"])]
    seed: Option<u64>,
    #[command(flatten)]
    log: LogArgs,
}

fn main() -> ExitCode {
    bier_ops::exit_code(run(&bier_ops::parse_args()))
}

fn run(Args { count, from, seed, log }: &Args) -> Result<()> {
    let (simulation, mut all, mut failures) = (Simulation::new()?, Summary::default(), Vec::new());
    seed.inspect(|_| log.init());
    let (from, count) = seed.map_or((*from, *count), |seed| (seed, 1));
    for seed in (0..count).map(|nth| from.wrapping_add(nth)) {
        match simulation.run(seed) {
            Ok(summary) => all.add(summary),
            Err(failure) => {
                bier_ops::write_stdout(format_args!("seed {seed}: {:#}\n", failure.error))?;
                failures.push(failure);
            }
        }
    }
    if let Some(first) = failures.first() {
        eprintln!("\n{first}\n");
        bail!("{} of {count} schedules failed", failures.len());
    }
    let Summary { simulated, faults, slowest, delivered, lost, digest } = all;
    Ok(bier_ops::write_stdout(format_args!(
        "schedules  {count}\nsimulated  {} s\nfaults     {faults}\nslowest    {:.1} s until calm\n\
         delivered  {delivered}\nlost       {lost:?}\ndigest     {digest:016x}\n",
        simulated.as_secs(),
        slowest.as_secs_f64(),
    ))?)
}
