//! Rates with the ports in memory: what one core can do when the wire is not the limit.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::thread::sleep;

use anyhow::{Context, Result};
use clap::ValueEnum;

use crate::case::{Case, Role};
use crate::network::{self, Devices};
use crate::rivals::{replicate, testpmd, vpp};
use crate::router::Router;
use crate::setup::{Setup, progress};
use crate::sweeps::{Baseline, Sweep};
use crate::table::Table;
use crate::{traffic, verify};

pub(crate) const MPPS: &str = "Mpps";

/// What forwards the traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub(crate) enum Subject {
    Bierd,
    /// A loop that replicates and knows nothing of BIER
    Loop,
    /// dpdk-testpmd, which passes frames on untouched; one copy only
    Testpmd,
    /// VPP's plain BIER, in transit with one set; needs --vpp
    Vpp,
}

impl Subject {
    pub(crate) const ALL: [Self; 4] = [Self::Bierd, Self::Loop, Self::Testpmd, Self::Vpp];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Bierd => "bierd",
            Self::Loop => "loop",
            Self::Testpmd => "testpmd",
            Self::Vpp => "VPP",
        }
    }
}

pub(crate) struct Meter<'a> {
    setup: &'a Setup,
    testpmd: Option<PathBuf>,
    vpp: Option<&'a Path>,
    verified: HashSet<Case>,
}

impl<'a> Meter<'a> {
    pub(crate) fn new(setup: &'a Setup, vpp: Option<&'a Path>) -> Result<Self> {
        vpp.map(vpp::ensure_installed).transpose()?;
        Ok(Self { setup, testpmd: testpmd::find(), vpp, verified: HashSet::new() })
    }

    /// The columns of a point take turns, so that a change in the machine's mood touches all alike.
    pub(crate) fn sweep(&mut self, name: &str, sweep: &Sweep) -> Result<Table> {
        let mut runs = vec![vec![Vec::new(); sweep.points.len()]; sweep.series.len()];
        for round in 1..=self.setup.rounds {
            let mut measured = HashMap::new();
            for (row, (label, case)) in sweep.points.iter().enumerate() {
                progress(format_args!(
                    "{name}: round {round} of {}, {} {label}",
                    self.setup.rounds, sweep.axis
                ));
                for (series, runs) in sweep.series.iter().zip(&mut runs) {
                    let run @ (subject, case) = (series.subject, (series.vary)(*case));
                    let rate = match measured.get(&run) {
                        Some(rate) => *rate,
                        None => {
                            self.rate(subject, &case).with_context(|| format!("{subject:?}, {case:?}"))?
                        }
                    };
                    measured.insert(run, rate);
                    runs[row].extend(rate);
                }
            }
        }
        let labels = sweep.points.iter().map(|(label, _)| label);
        let table = Table::new(name, sweep.title, sweep.axis, labels);
        let columns = sweep.series.iter().zip(runs);
        let table = columns.fold(table, |table, (series, runs)| table.medians(series.name, MPPS, runs));
        Ok(match sweep.baseline {
            Baseline::OtherColumns => table.first_column_against_the_rest(),
            Baseline::FirstRow => table.against_the_first_row(),
        })
    }

    /// Millions of frames received a second, or `None` where this subject cannot run this case.
    fn rate(&mut self, subject: Subject, case: &Case) -> Result<Option<f64>> {
        if case.validate().is_err() || !case.vector.is_available() {
            return Ok(None);
        }
        let folder = tempfile::tempdir()?;
        let load = folder.path().join("load.pcap");
        traffic::write_load(&load, case)?;
        let plain_transit = case.role == Role::Transit && case.sets == 1;
        let rate = match (subject, &self.testpmd, self.vpp) {
            (Subject::Bierd, ..) => self.bierd(case, &load)?,
            _ if case.workers > 1 => return Ok(None),
            (Subject::Loop, ..) => replicate::rate(self.setup, case, &load)?,
            (Subject::Testpmd, Some(testpmd), _) if case.copies == 1 => {
                testpmd::rate(self.setup, testpmd, case, &load)?
            }
            (Subject::Vpp, _, Some(vpp)) if plain_transit => vpp::rate(self.setup, vpp, case)?,
            (Subject::Testpmd | Subject::Vpp, ..) => return Ok(None),
        };
        Ok(Some(rate / 1e6))
    }

    fn bierd(&mut self, case: &Case, load: &Path) -> Result<f64> {
        if self.verified.insert(*case) {
            verify::bytes(self.setup, case, load)?;
        }
        let cores = self.setup.cores(case.workers.into())?;
        let mut router =
            Router::start(self.setup, network::config(case, &Devices::in_memory(case, load), &cores))?;
        sleep(self.setup.warm_up());
        let rate = router.rate_over(self.setup.run_time())?;
        verify::counts(&mut router, case)?;
        router.stop()?;
        Ok(rate)
    }
}
