//! The files of `bier-pce plan --protect`, read as `bierd` reads them, and cabled by their MACs.

use std::collections::HashMap;

use anyhow::{Context, Result, bail};
use bier::{Adjacency, Bift, Bit, BitSet, Mac, Repair};
use bier_ops::TextFile;
use bier_pce::{Domain, rig};
use bierd_config::{Action, Bypass, FullConfig, NeighborAddress};
use serde::Deserialize;

/// The id of a router's decap adjacency. Any other is an index into its hops.
pub(crate) const DECAP: u32 = u32::MAX;

pub struct Network {
    pub routers: Vec<Router>,
    pub links: Vec<[usize; 2]>,
    /// The router that each core port belongs to.
    pub(crate) owners: HashMap<Mac, usize>,
    pub unprotected: Unprotected,
    pub domain: Domain,
    /// By link.
    pub(crate) metrics: Vec<u32>,
}

pub struct Router {
    pub name: String,
    pub config: FullConfig,
    pub(crate) bift: Bift,
    /// None at a junction, which has no hosts.
    pub leaf_bit: Option<Bit>,
    pub hops: Vec<Hop>,
}

pub struct Hop {
    pub bit: Bit,
    pub link: usize,
    pub to: usize,
    /// An index into its router's ports.
    pub(crate) port: usize,
    pub(crate) mtu: usize,
    pub(crate) repair: Repair,
    pub(crate) bypasses: Vec<Bypass>,
}

#[derive(Deserialize)]
struct Wiring {
    metrics: Vec<u32>,
    links: Vec<PlannedLink>,
    unprotected: Unprotected,
}

#[derive(Deserialize)]
struct PlannedLink {
    ends: [PlannedPort; 2],
}

#[derive(Deserialize)]
struct PlannedPort {
    mac: Mac,
}

#[derive(Deserialize)]
pub struct Unprotected {
    pub links: Vec<[String; 2]>,
    pub routers: Vec<String>,
}

impl Network {
    /// `options` are those of `bier-pce plan`.
    pub fn plan(topology: &TextFile, options: &[&str]) -> Result<Self> {
        let rig::Planned { domain, router_files, wiring } = rig::plan(topology, options)?;
        let plan: Wiring = serde_json::from_value(wiring)?;
        let configs =
            router_files.into_iter().map(|text| FullConfig::parse(&TextFile::new("a router's file", text)));
        let configs = configs.collect::<Result<Vec<_>, _>>()?;

        let macs = |(n, config): (usize, &FullConfig)| {
            Vec::from_iter(config.ports.iter().filter_map(|it| Some((it.mac?, n))))
        };
        let owners = HashMap::from_iter(configs.iter().enumerate().flat_map(macs));
        let cables =
            plan.links.iter().enumerate().flat_map(|(n, link)| link.ends.iter().map(move |end| (end.mac, n)));
        let cables = HashMap::from_iter(cables);
        let links = plan.links.iter().map(|link| link.ends.each_ref().map(|end| owners[&end.mac])).collect();
        let routers =
            configs.into_iter().map(|config| router(config, &owners, &cables)).collect::<Result<_>>()?;
        Ok(Self { routers, links, owners, unprotected: plan.unprotected, domain, metrics: plan.metrics })
    }

    /// Which end of a link a router is, 0 or 1.
    pub(crate) fn end_of(&self, link: usize, router: usize) -> usize {
        usize::from(self.links[link][1] == router)
    }

    pub(crate) fn is_leaf(&self, router: usize, tree: &BitSet) -> bool {
        self.routers[router].leaf_bit.is_some_and(|bit| tree.contains(bit))
    }

    /// Which routers `root` reaches without the links that are cut.
    pub fn connected(&self, root: usize, is_cut: &[bool]) -> Vec<bool> {
        let (mut is_reached, mut shore) = (vec![false; self.routers.len()], vec![root]);
        while let Some(router) = shore.pop() {
            if !std::mem::replace(&mut is_reached[router], true) {
                shore.extend(
                    self.routers[router].hops.iter().filter(|hop| !is_cut[hop.link]).map(|hop| hop.to),
                );
            }
        }
        is_reached
    }
}

fn router(config: FullConfig, owners: &HashMap<Mac, usize>, cables: &HashMap<Mac, usize>) -> Result<Router> {
    let (table, options) = config.bifts.iter().zip(&config.bift_options).next().context("no [[bift]]")?;
    let (mut rows, mut hops, mut leaf_bit) = (Vec::new(), Vec::new(), None);
    for adjacency in &table.adjacencies {
        let bit = adjacency.bit;
        match &adjacency.action {
            Action::Decap(ports) => {
                leaf_bit = Some(bit).filter(|_| !ports.is_empty());
                rows.push((bit, Adjacency::to(DECAP)));
            }
            Action::Forward(hop) => {
                let neighbor = &config.neighbors[hop.neighbor];
                let NeighborAddress::Mac(mac) = neighbor.address else { bail!("a neighbor has no MAC") };
                let bypasses = Vec::from_iter(options.bypasses.iter().filter(|it| it.bit == bit).cloned());
                rows.push((bit, Adjacency::to(hops.len() as u32)));
                hops.push(Hop {
                    bit,
                    link: cables[&mac],
                    to: owners[&mac],
                    port: neighbor.port,
                    mtu: config.ports[neighbor.port].mtu.into(),
                    repair: Repair::new(table.bsl, bypasses.iter().map(|bypass| &bypass.trigger)),
                    bypasses,
                });
            }
            Action::Ecmp { .. } => bail!("`plan` writes no ECMP"),
        }
    }
    Ok(Router { name: config.router.name.clone(), bift: Bift::new(table.bsl, rows)?, leaf_bit, hops, config })
}
