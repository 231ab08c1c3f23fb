//! How fast a PCE can create and change trees in a running `bierd`, and what each costs in memory.

use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Result, ensure};
use bierd_api::{Topic, Tree};
use serde_json::{Value, json};

use crate::pce::{Pce, listen};
use crate::router::Router;
use crate::setup::{Setup, progress};
use crate::table::{Table, median};

/// The instantiations that may be unanswered at once.
const WINDOW: u32 = 1024;
const SETS: u8 = 3;

/// The figures of one router's life.
struct Run {
    seconds: f64,
    /// From PCUpd to PCRpt in microseconds, ascending.
    updates: Vec<f64>,
    bytes_a_tree: f64,
}

pub(crate) fn tables(setup: &Setup) -> Result<Vec<Table>> {
    // A run too short for figures only shows that the benchmark works.
    let (sizes, updates) = if setup.seconds < 0.1 { ([100, 1000], 100) } else { ([10_000, 100_000], 2000) };
    let mut all = [Vec::new(), Vec::new()];
    for _ in 0..setup.rounds {
        for (trees, runs) in sizes.into_iter().zip(&mut all) {
            progress(format_args!("pcep: {trees} trees"));
            runs.push(measure(setup, trees, updates)?);
        }
    }
    let runs = |of: fn(&Run) -> f64| -> Vec<Vec<f64>> {
        all.iter().map(|runs| runs.iter().map(of).collect()).collect()
    };
    let times: Vec<_> = runs(|run| run.seconds).iter().map(|runs| median(runs)).collect();
    let table = Table::new("pcep", "Trees created and updated by a PCE", "trees", sizes)
        .medians("create all", "ms", runs(|run| run.seconds * 1e3))
        .column("against the first", "ratio", times.iter().map(|time| Some((*time)? / times[0]?)))
        .medians("update, median", "µs", runs(|run| run.updates[run.updates.len() / 2]))
        .medians("update, 99%", "µs", runs(|run| run.updates[run.updates.len() * 99 / 100]))
        .medians("memory", "bytes a tree", runs(|run| run.bytes_a_tree));
    Ok(vec![table])
}

fn measure(setup: &Setup, trees: u32, updates: u32) -> Result<Run> {
    let listener = listen()?;
    let mut router = Router::start(setup, config(listener.local_addr()?))?;
    let mut pce = Pce::accept(&listener)?;
    let memory_before = router.process().resident_bytes()?;

    let start = Instant::now();
    let mut plsp_ids = Vec::new();
    for number in 0..trees {
        pce.create(number, SETS);
        if number + 1 == trees || (number + 1) % (WINDOW / 2) == 0 {
            let unanswered = if number + 1 == trees { 0 } else { WINDOW / 2 };
            while plsp_ids.len() as u32 + unanswered <= number {
                plsp_ids.push(pce.report()?.lsp.plsp_id);
            }
        }
    }
    let seconds = start.elapsed().as_secs_f64();
    let bytes_a_tree = (router.process().resident_bytes()? - memory_before) / f64::from(trees);

    let mut times = Vec::new();
    for number in 0..updates {
        // A large prime strides over all the trees, so that few are in a cache.
        let plsp_id = plsp_ids[number as usize * 7919 % plsp_ids.len()];
        let start = Instant::now();
        pce.update(plsp_id, SETS)?;
        times.push(start.elapsed().as_secs_f64() * 1e6);
    }
    times.sort_by(f64::total_cmp);

    let shown: Vec<Tree> = router.show(Topic::Trees)?;
    let whole = shown.iter().filter(|tree| tree.flows.len() == 1 && !tree.bits.is_empty()).count();
    ensure!(whole == trees as usize, "bierd reported {trees} trees but shows {whole}");
    router.stop()?;
    Ok(Run { seconds, updates: times, bytes_a_tree })
}

fn config(pce: SocketAddr) -> Value {
    json!({
        "port": [
            { "name": "lan", "device": "net_null0,no-rx=1", "role": "edge" },
            { "name": "core", "device": "net_null1,no-rx=1", "role": "core" },
        ],
        "neighbor": [{ "name": "B", "port": "core", "mac": "02:00:00:00:02:01" }],
        "bift": [{
            "sub-domain": 0, "bsl": 256, "encap": "mpls", "first-id": 1000, "sets": SETS, "multi-id": 2000,
            "adjacencies": [{ "bit": "0:1", "connected": "B" }],
        }],
        "pce": [{ "address": pce }],
    })
}
