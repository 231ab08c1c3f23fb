//! Tries the planner and the path computation on topology files.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bier::Bsl;
use bier_ops::{Table, TextFile};
use bier_pce::{Domain, Metric, Objective, Planner, Request, Topology};
use clap::Parser;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

const OBJECTIVES: [Objective; 3] = [Objective::Spt, Objective::Mct, Objective::Mbs];

#[derive(Parser)]
struct Args {
    trial: Trial,
    #[arg(required = true)]
    files: Vec<PathBuf>,
}

#[derive(Clone, clap::ValueEnum)]
enum Trial {
    /// Fail unless random trees of each objective deliver exactly once
    Deliver,
    /// Hold the heuristic's minimum-cost trees against the optimum, or a floor under it
    Cost,
    /// Time trees of 100 leaves
    Time,
    /// Count the sets of three-leaf trees, with bits planned and with bits in file order
    Sets,
}

struct Network {
    name: String,
    topology: Topology,
}

impl Network {
    fn read(path: &PathBuf) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self { name, topology: Topology::parse(&TextFile::read(path)?)? })
    }

    /// The domain as `compute` and `serve` would read it from the planned file.
    fn plan(&self, bsl: Bsl, metric: Metric, file_order: bool) -> Result<Domain> {
        let mut planner = Planner::default();
        (planner.bsl, planner.metric, planner.file_order) = (Some(bsl), metric, file_order);
        let text = planner.plan(&self.topology, None)?.domain.to_string();
        Ok(Domain::parse(&TextFile::new(&self.name, text))?)
    }
}

/// Random requests on the largest island, the same ones on every run.
fn requests(domain: &Domain, count: usize, leaves: Option<usize>, objective: Objective) -> Vec<Request> {
    let island = domain.receivers_by_island().swap_remove(0);
    let mut random = StdRng::seed_from_u64(1);
    let mut request = || {
        let leaves = leaves.unwrap_or_else(|| random.random_range(1..=island.len()));
        let mut routers = island.choose_multiple(&mut random, leaves + 1).copied();
        Some(Request::new(routers.next()?, routers, objective))
    };
    (0..count).filter_map(|_| request()).collect()
}

/// `compute` sends every tree through the routers' forwarding code, and fails on a miss or a duplicate.
fn deliver(networks: &[Network]) -> Result<String> {
    let mut trees = 0;
    for network in networks {
        for (bsl, metric) in [(Bsl::B64, Metric::File), (Bsl::B256, Metric::Distance)] {
            let domain = network.plan(bsl, metric, false)?;
            for (objective, leaves) in OBJECTIVES.into_iter().flat_map(|o| [(o, Some(3)), (o, None)]) {
                for request in requests(&domain, 5, leaves, objective) {
                    request.compute(&domain).with_context(|| format!("{}: {request:?}", network.name))?;
                    trees += 1;
                }
            }
        }
    }
    Ok(format!("{trees} trees on {} networks delivered exactly once\n", networks.len()))
}

fn cost(networks: &[Network]) -> Result<String> {
    let mut table = Table::new(["METRIC", "LEAVES", "AGAINST", "TREES", "EQUAL", "MEAN EXCESS", "WORST"]);
    for (metric, name) in [(Metric::Hops, "hops"), (Metric::Distance, "distance")] {
        let domains: Vec<_> =
            networks.iter().map(|n| n.plan(Bsl::B256, metric, true)).collect::<Result<_>>()?;
        for (leaves, is_exact) in [(9, true), (12, true), (30, false), (100, false)] {
            let mut excess = Vec::new();
            for domain in domains.iter().filter(|domain| domain.receivers_by_island()[0].len() > leaves) {
                for request in requests(domain, 20, Some(leaves), Objective::Mct) {
                    let found = request.compute(domain)?.cost;
                    let least = match is_exact {
                        true => request.exact_up_to(12).compute(domain)?.cost,
                        false => request.cost_floor(domain)?,
                    };
                    excess.push(100.0 * (found - least) as f64 / least as f64);
                }
            }
            table.row([
                &name,
                &leaves,
                &if is_exact { "optimum" } else { "floor" },
                &excess.len(),
                &excess.iter().filter(|&&excess| excess == 0.0).count(),
                &format!("{:.3}%", mean(&excess)),
                &format!("{:.2}%", excess.iter().copied().fold(0.0, f64::max)),
            ]);
        }
    }
    Ok(table.to_string())
}

fn time(networks: &[Network]) -> Result<String> {
    let mut table = Table::new(["NETWORK", "BSL", "METRIC", "OBJECTIVE", "MEDIAN MS", "WORST MS"]);
    let milliseconds = |time: &Duration| format!("{:.1}", time.as_secs_f64() * 1e3);
    for network in networks {
        for bsl in [Bsl::B64, Bsl::B128, Bsl::B256] {
            for (metric, name) in [(Metric::Hops, "hops"), (Metric::Distance, "distance")] {
                let domain = network.plan(bsl, metric, false)?;
                for objective in OBJECTIVES {
                    let timed = |request: &Request| {
                        let start = Instant::now();
                        request.compute(&domain).map(|_| start.elapsed())
                    };
                    let requests = requests(&domain, 31, Some(100), objective);
                    let mut times = requests.iter().map(timed).collect::<Result<Vec<_>, _>>()?;
                    times.sort();
                    let [median, worst] =
                        [times.get(times.len() / 2), times.last()].map(|t| t.map(milliseconds));
                    let (median, worst) = median.zip(worst).context("the network has no receiver")?;
                    table.row([&network.name, &bsl, &name, &objective, &median, &worst]);
                }
            }
        }
    }
    Ok(table.to_string())
}

fn sets(networks: &[Network]) -> Result<String> {
    let mut table = Table::new(["NETWORK", "FILE ORDER", "PLANNED", "FEWER"]);
    for network in networks {
        let mean_sets = |file_order| -> Result<f64> {
            let domain = network.plan(Bsl::B64, Metric::File, file_order)?;
            let requests = requests(&domain, 2000, Some(3), Objective::Spt);
            let sets = requests.iter().map(|request| request.compute(&domain).map(|tree| tree.sets as f64));
            Ok(mean(&sets.collect::<Result<Vec<_>, _>>()?))
        };
        let (plain, planned) = (mean_sets(true)?, mean_sets(false)?);
        let fewer = format!("{:.1}%", 100.0 * (1.0 - planned / plain));
        table.row([&network.name, &format!("{plain:.2}"), &format!("{planned:.2}"), &fewer]);
    }
    Ok(table.to_string())
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn main() -> Result<()> {
    let Args { trial, files } = Args::parse();
    let networks = files.iter().map(Network::read).collect::<Result<Vec<_>>>()?;
    let report = match trial {
        Trial::Deliver => deliver(&networks),
        Trial::Cost => cost(&networks),
        Trial::Time => time(&networks),
        Trial::Sets => sets(&networks),
    };
    Ok(bier_ops::write_stdout(report?)?)
}
