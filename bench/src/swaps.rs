//! What it costs a busy worker to have its tables replaced under it.

use std::thread::sleep;
use std::time::Instant;

use anyhow::Result;
use serde_json::json;

use crate::case::{Case, Role};
use crate::network::{self, Devices};
use crate::pce::Updates;
use crate::router::Router;
use crate::setup::{Setup, TURNS, on_core, progress};
use crate::table::{MPPS, Table};
use crate::{traffic, verify};

pub(crate) const SWAPS_A_SECOND: u32 = 1000;
/// The difference sought is small, so this takes more turns than the sweeps do.
const TURNS_A_ROUND: u32 = 6 * TURNS;

#[derive(Default)]
struct Runs {
    swapping: Vec<f64>,
    steady: Vec<f64>,
    swaps_a_second: Vec<f64>,
}

pub(crate) fn table(setup: &Setup) -> Result<Table> {
    let cases = [
        ("transit", Case::BASE),
        ("ingress, 1000 flows", Case { role: Role::Ingress, flows: 1000, trees: 100, ..Case::BASE }),
    ];
    let mut all = Vec::new();
    for (label, case) in &cases {
        progress(format_args!("swaps: {label}"));
        all.push(measure(setup, case)?);
    }
    let runs = |of: fn(&Runs) -> &Vec<f64>| all.iter().map(of).cloned().collect();
    Ok(Table::new("swaps", "Table swaps under full load", "role", cases.map(|(label, _)| label))
        .medians("swapping", MPPS, runs(|runs| &runs.swapping))
        .medians("steady", MPPS, runs(|runs| &runs.steady))
        .first_column_against_the_rest()
        .medians("swaps", "1/s", runs(|runs| &runs.swaps_a_second)))
}

fn measure(setup: &Setup, case: &Case) -> Result<Runs> {
    let load = tempfile::NamedTempFile::new()?;
    traffic::write_load(load.path(), case)?;
    let mut updates = Updates::listen()?;
    let mut config = network::config(case, &Devices::in_memory(case, load.path()), &setup.cores(1)?);
    config["pce"] = json!([{ "address": updates.address() }]);
    let mut router = Router::start(setup, config)?;
    updates.accept()?;
    sleep(setup.warm_up());

    let mut runs = Runs::default();
    on_core(setup.second_core()?, || {
        for _ in 0..TURNS_A_ROUND * setup.rounds {
            let start = Instant::now();
            let (rate, swaps) = router.rate_during(|| updates.drive(SWAPS_A_SECOND, setup.turn_time()))?;
            runs.swaps_a_second.push(swaps as f64 / start.elapsed().as_secs_f64());
            runs.swapping.push(rate / 1e6);
            runs.steady.push(router.rate_over(setup.turn_time())? / 1e6);
        }
        Ok(())
    })?;
    verify::counts(&mut router, case, &traffic::loads(case))?;
    router.stop()?;
    Ok(runs)
}
