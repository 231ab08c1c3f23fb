//! Latency and the no-drop rate, with the generator as a second process over shared memory.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::case::Case;
use crate::generator::{self, PERCENTILES, Trial};
use crate::network::{self, Devices};
use crate::pce::Updates;
use crate::process::{self, Process};
use crate::router::Router;
use crate::setup::{Setup, on_core, progress};
use crate::swaps::SWAPS_A_SECOND;
use crate::table::{MPPS, Table};
use crate::traffic;

const LATENCY_MPPS: f64 = 0.5;
const MOST_MPPS: f64 = 32.0;
/// Rings of 4096 slots, the most that common NICs have.
const RING_SIZE_LOG2: u8 = 12;

/// Two memif links, one each way, and the load for them.
struct Links {
    folder: TempDir,
    case: Case,
}

impl Links {
    fn new(case: Case) -> Result<Self> {
        let links = Self { folder: tempfile::tempdir()?, case };
        traffic::write_load(&links.load(), &case)?;
        Ok(links)
    }

    fn load(&self) -> PathBuf {
        self.folder.path().join("load.pcap")
    }

    fn devices(&self, role: &str) -> Devices {
        Devices::memif(&self.case, self.folder.path(), &format!("role={role},rsize={RING_SIZE_LOG2}"))
    }

    fn config(&self, setup: &Setup) -> Result<Value> {
        Ok(network::config(&self.case, &self.devices("server"), &setup.cores(1)?))
    }

    fn generate(&self, setup: &Setup, mpps: f64, more: &[&str]) -> Result<Process> {
        let mut command = process::command(std::env::current_exe()?);
        command
            .args(["--json", "generate", "--pcap"])
            .arg(self.load())
            .args(self.devices("client").all().map(|device| format!("--device={device}")))
            .arg(format!("--mpps={mpps}"))
            .arg(format!("--seconds={}", setup.trial_time().as_secs_f64()))
            .arg(format!("--core={}", setup.second_core()?))
            .args(more);
        Process::start("the generator", &mut command)
    }
}

pub(crate) fn no_drop(setup: &Setup) -> Result<Table> {
    let sizes = [128, 1400];
    let mut runs = vec![Vec::new(); sizes.len()];
    for (size, runs) in sizes.into_iter().zip(&mut runs) {
        let links = Links::new(Case { size, ..Case::BASE })?;
        for round in 1..=setup.rounds {
            progress(format_args!("no-drop: {size} bytes, search {round} of {}", setup.rounds));
            let router = Router::start(setup, links.config(setup)?)?;
            let trials: Vec<Trial> = links.generate(setup, MOST_MPPS, &["--search"])?.result()?;
            router.stop()?;
            runs.push(generator::best(&trials).map_or(0.0, |best| best.mpps));
        }
    }
    let title = "The highest rate without loss (RFC 2544), one copy over memif";
    Ok(Table::new("no-drop", title, "bytes", sizes).medians("bierd", MPPS, runs))
}

#[derive(Clone, Copy, PartialEq)]
enum Condition {
    Spinning,
    Swapping,
    Sleeping,
}

pub(crate) fn latency(setup: &Setup) -> Result<Vec<Table>> {
    let conditions = [
        (Condition::Spinning, "spin".to_owned()),
        (Condition::Swapping, format!("spin, {SWAPS_A_SECOND} swaps/s")),
        (Condition::Sleeping, "sleep".to_owned()),
    ];
    let mut trials = vec![Vec::new(); conditions.len()];
    for round in 1..=setup.rounds {
        for ((condition, label), trials) in conditions.iter().zip(&mut trials) {
            progress(format_args!("latency: round {round} of {}, {label}", setup.rounds));
            trials.push(latency_trial(setup, *condition)?);
        }
    }
    let runs = |figure: &dyn Fn(&Trial) -> Option<f64>| {
        trials.iter().map(|trials| trials.iter().filter_map(figure).collect()).collect()
    };
    let table = |name, title: &str, figures: fn(&Trial) -> Option<[f64; 5]>| {
        let table = Table::new(name, title, "worker", conditions.iter().map(|(_, label)| label));
        PERCENTILES.iter().enumerate().fold(table, |table, (n, at)| {
            table.medians(&format!("p{at}"), "µs", runs(&|trial| Some(figures(trial)?[n])))
        })
    };
    let total = |count: fn(&Trial) -> u64| {
        trials.iter().map(move |trials| trials.iter().map(count).sum::<u64>() as f64)
    };
    let title = format!("Latency there and back over memif, 128 bytes at {LATENCY_MPPS} {MPPS}");
    Ok(vec![
        table("latency", &title, |trial| trial.latency)
            .column("sent", "", total(|trial| trial.expected))
            .column("lost", "", total(Trial::lost)),
        table("lateness", "The generator's own lateness, which that latency includes", |trial| {
            trial.lateness
        }),
    ])
}

fn latency_trial(setup: &Setup, condition: Condition) -> Result<Trial> {
    let links = Links::new(Case::BASE)?;
    let mut updates = Updates::listen()?;
    let mut config = links.config(setup)?;
    config["pce"] = json!([{ "address": updates.address() }]);
    if condition == Condition::Sleeping {
        config["dpdk"]["idle"] = "sleep".into();
    }
    let router = Router::start(setup, config)?;
    updates.accept()?;
    let mut generator = links.generate(setup, LATENCY_MPPS, &[])?;
    on_core(setup.second_core()?, || {
        while condition == Condition::Swapping && generator.is_running()? {
            updates.drive(SWAPS_A_SECOND, Duration::from_millis(250))?;
        }
        Ok(())
    })?;
    let mut trials: Vec<Trial> = generator.result()?;
    router.stop()?;
    trials.pop().context("the generator ran no trial")
}
