//! Fails each link and router under random trees, on the files that `bier-pce plan --protect` writes.
//!
//! It needs no root and starts no router. Each leaf that is still connected must get a packet exactly once.

mod trials;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use bier_ops::{Table, TextFile};
use bier_sim::Network;
use clap::Parser;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::trials::{Counts, Trials};

#[derive(Parser)]
struct Args {
    /// Topology files
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// How many random trees to try on each
    #[arg(long, default_value_t = 50)]
    trees: usize,
    /// The BitString length to plan for
    #[arg(long, default_value = "256")]
    bsl: String,
}

fn main() -> ExitCode {
    bier_ops::exit_code(run(&bier_ops::parse_args()))
}

fn run(Args { files, trees, bsl }: &Args) -> Result<()> {
    let mut table =
        Table::new(["NETWORK", "LINK FAILURES", "ROUTER FAILURES", "SEVERAL AT ONCE", "UNDER 1+1"]);
    for file in files {
        let counts =
            examine(&TextFile::read_foreign(file)?, &["--bsl", bsl], *trees, &mut StdRng::seed_from_u64(1));
        let Counts { links, routers, several, redundant } =
            counts.with_context(|| file.display().to_string())?;
        table.row([&file.file_name().unwrap_or_default().display(), &links, &routers, &several, &redundant]);
    }
    Ok(bier_ops::write_stdout(format_args!(
        "{table}\nNo one failure cost a connected leaf its packet. None looped, and none came twice.\n"
    ))?)
}

fn examine(topology: &TextFile, plan: &[&str], trees: usize, random: &mut StdRng) -> Result<Counts> {
    let mut trials = Trials { network: &Network::plan(topology, plan)?, random, counts: Counts::default() };
    (0..trees).try_for_each(|_| trials.run())?;
    Ok(trials.counts)
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    /// A tree with further links, some of them parallel. It has junctions, and may take several sets.
    fn graph(random: &mut StdRng) -> String {
        let routers = random.random_range(2..48);
        let mut text = String::new();
        for id in 0..routers {
            let junction = if id > 1 && random.random_bool(0.2) { "hyperedge 1" } else { "" };
            text += &format!("node [ id {id} label \"r{id}\" {junction} ]\n");
        }
        let further =
            Vec::from_iter((0..random.random_range(0..routers)).map(|_| random.random_range(1..routers)));
        for id in (1..routers).chain(further) {
            let (elder, metric) = (random.random_range(0..id), random.random_range(1..10));
            text += &format!("edge [ source {elder} target {id} metric {metric} ]\n");
        }
        format!("graph [ multigraph 1\n{text}]")
    }

    #[test]
    fn on_random_graphs_one_failure_costs_no_connected_leaf_and_several_make_no_duplicate_or_loop()
    -> Result<()> {
        let mut single_failures = 0;
        for seed in 0..40 {
            let random = &mut StdRng::seed_from_u64(seed);
            let file = TextFile::new("random.gml", graph(random));
            let counts = examine(&file, &["--bsl", "64", "--file-order"], 4, random);
            let Counts { links, routers, redundant, .. } = counts.with_context(|| format!("seed {seed}"))?;
            single_failures += links.min(routers).min(redundant);
        }
        assert!(single_failures > 1000, "only {single_failures} of each kind were tried");
        Ok(())
    }
}
