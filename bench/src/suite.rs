//! The benchmarks that `bier-bench run` knows by name.

use anyhow::Result;
use clap::ValueEnum;

use crate::healing::Healing;
use crate::rate::Meter;
use crate::setup::Setup;
use crate::table::Table;
use crate::{churn, joins, memif, pcep, reload, swaps, sweeps};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Suite {
    /// Beside the replicating loop, testpmd and VPP; and plain BIER beside VPP, in memory and over memif
    Rivals,
    /// Beside VPP, both behind the same memif ports
    Memif,
    /// Tunnels, ECMP, the edge and every other use, against plain transit
    Cliffs,
    /// Sizes, trees, sets and inputs mixed, and jumbo frames, beside the replicating loop
    Mixed,
    /// The cost of bypasses, of a repair and of 1+1
    Protection,
    /// The cost of sending to lanes
    Lanes,
    /// Frames of 86 to 1514 bytes
    Size,
    /// 1 to 32 copies
    Copies,
    /// A tree for each frame, against one for all
    Trees,
    /// Chaining, copying and sharing, by frame size
    Replication,
    /// 1 to 16 BitStrings in a frame
    Sets,
    /// BitStrings of 64 to 4096 bits, at each vector width
    Bsl,
    /// Transit, ingress and egress
    Roles,
    /// 1 to 100,000 flows at the ingress
    Flows,
    /// The same flows, found by prefix
    Ranges,
    /// More workers, on their own queues, on lanes or behind one queue
    Workers,
    /// The cost of 1,000 table swaps a second
    Swaps,
    /// Percentiles over memif, with and without swaps
    Latency,
    /// RFC 2544's search over memif
    NoDrop,
    /// The control plane
    Pcep,
    /// Time and memory for a file of 100,000 trees, and how long other requests wait meanwhile
    Reload,
    /// 1,000 joins and leaves a second over 10,000 channels, from 100 simulated routers to a real PCE
    Churn,
    /// From a host's join to its first packet, in the lab; needs root
    Joins,
    /// What a cut cable or a dead router costs a stream, in the lab; needs root
    Healing,
}

impl Suite {
    /// Gives each table to `keep` as soon as it is whole.
    pub(crate) fn run(
        self,
        setup: &Setup,
        meter: &mut Meter,
        healing: Healing,
        mut keep: impl FnMut(Table) -> Result<()>,
    ) -> Result<()> {
        let (name, sweep) = match self {
            Self::Rivals => {
                let (plain, plain_memif) = (sweeps::plain(sweeps::rivals()), sweeps::plain(sweeps::memif()));
                let all = [("rivals", sweeps::rivals()), ("plain", plain), ("plain-memif", plain_memif)];
                return all.iter().try_for_each(|(name, sweep)| keep(meter.sweep(name, sweep)?));
            }
            Self::Memif => ("memif", sweeps::memif()),
            Self::Cliffs => ("cliffs", sweeps::cliffs()),
            Self::Mixed => ("mixed", sweeps::mixed()),
            Self::Protection => ("protection", sweeps::protection()),
            Self::Lanes => ("lanes", sweeps::lanes()),
            Self::Size => ("size", sweeps::size()),
            Self::Copies => ("copies", sweeps::copies()),
            Self::Trees => ("trees", sweeps::trees()),
            Self::Replication => ("replication", sweeps::replication()),
            Self::Sets => ("sets", sweeps::sets()),
            Self::Bsl => ("bsl", sweeps::bsl()),
            Self::Roles => ("roles", sweeps::roles()),
            Self::Flows => ("flows", sweeps::flows()),
            Self::Ranges => ("ranges", sweeps::ranges()),
            Self::Workers => ("workers", sweeps::workers(setup.all_cores()?.len())),
            Self::Swaps => return keep(swaps::table(setup)?),
            Self::Latency => return memif::latency(setup)?.into_iter().try_for_each(keep),
            Self::NoDrop => return keep(memif::no_drop(setup)?),
            Self::Pcep => return pcep::tables(setup)?.into_iter().try_for_each(keep),
            Self::Reload => return reload::tables(setup)?.into_iter().try_for_each(keep),
            Self::Churn => return keep(churn::table(setup)?),
            Self::Joins => return keep(joins::table(setup)?),
            Self::Healing => return keep(healing.table()?),
        };
        keep(meter.sweep(name, &sweep)?)
    }
}
