//! The whole file: its sections, in the order in which they are checked.

use std::net::SocketAddr;

use bier_ops::{FileError, LongToml, TextFile};
use serde::Deserialize;

use crate::check::Checked;
use crate::{Config, FullConfig, adjacency, bift, dpdk, neighbor, pcep, port, router, tree};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Sections {
    router: router::Section,
    #[serde(default)]
    dpdk: dpdk::Section,
    #[serde(default)]
    port: Vec<port::Section>,
    #[serde(default)]
    neighbor: Vec<neighbor::Section>,
    #[serde(default)]
    bift: Vec<bift::Section>,
    #[serde(default)]
    tree: Vec<tree::Section>,
    #[serde(default)]
    pce: Vec<pcep::PceSection>,
    #[serde(default)]
    pcep: pcep::Section,
    metrics: Option<MetricsSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [metrics] table")]
struct MetricsSection {
    listen: SocketAddr,
}

/// Trees are read and checked a batch at a time, as there may be a million. But a file that is not well formed
/// is refused for that, whatever else is wrong before.
pub(crate) fn parse(file: &TextFile) -> Result<FullConfig, FileError> {
    let toml = LongToml::<Sections, tree::Section>::new(file, "tree");
    let (mut sections, places) = toml.head()?;
    let first_trees = std::mem::take(&mut sections.tree);
    let mut has_dscp = sections.router.dscp.is_some();
    let priorities = Vec::from_iter(sections.port.iter().map(|port| port.vlan_priority));
    let mut config = match sections.resolve() {
        Ok(config) => config,
        Err(mistake) => {
            let malformed = toml.tail().find_map(Result::err);
            return Err(malformed.unwrap_or_else(|| mistake.placed(&places).error(file)));
        }
    };

    let root = tree::Root {
        router: &config.router,
        tables: config.tables(),
        carriage: config.router_options.carriage,
        has_pce: !config.pces.is_empty(),
    };
    let mut forest = tree::Forest::new(root, toml.most_items());
    for batch in [Ok((first_trees, places))].into_iter().chain(toml.tail()) {
        let (sections, places) = batch?;
        has_dscp |= sections.iter().any(|tree| tree.dscp.is_some());
        sections.iter().for_each(|section| forest.add(section, &places));
    }
    (config.base.trees, config.tree_options) = forest.finish().map_err(|mistake| mistake.error(file))?;
    for (options, written) in config.port_options.iter_mut().zip(priorities) {
        options.vlan_priority = written.unwrap_or(has_dscp);
    }
    Ok(config)
}

impl Sections {
    /// All but the trees, and what follows from them.
    fn resolve(self) -> Checked<FullConfig> {
        let (router_options, router) = (self.router.options()?, self.router.resolve()?);
        let dpdk = self.dpdk.resolve()?;
        let (ports, port_options, port_names) = port::resolve(self.port)?;
        let (neighbors, neighbor_options, neighbor_names) =
            neighbor::resolve(&self.neighbor, &ports, &port_names)?;
        let links = adjacency::Links {
            router: &router,
            ports: &ports,
            port_options: &port_options,
            port_names: &port_names,
            neighbors: &neighbors,
            neighbor_names: &neighbor_names,
        };
        let (bifts, bift_options) = bift::resolve(&self.bift, &links)?;
        let base = Config {
            bifts,
            trees: Vec::new(),
            pces: pcep::resolve_pces(self.pce)?,
            pcep: self.pcep.resolve()?,
            metrics: self.metrics.map(|metrics| metrics.listen),
            router,
            dpdk,
            ports,
            neighbors,
        };
        let tree_options = Vec::new();
        Ok(FullConfig { base, router_options, port_options, neighbor_options, bift_options, tree_options })
    }
}
