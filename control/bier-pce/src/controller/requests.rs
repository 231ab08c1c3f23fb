//! Trees that routers ask for: by PCReq, and by delegating them afterwards.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::num::NonZeroU8;

use pcep::{LeafKind, Leaves, Metric, NoPath, Path, Reply, Route, SetupType};

use super::Controller;
use super::lsps::Lsp;
use crate::bandwidth::Bandwidth;
use crate::compute::{Objective, Request, Tree};
use crate::domain::Domain;

impl From<Objective> for pcep::Objective {
    fn from(objective: Objective) -> Self {
        match objective {
            Objective::Spt => Self::Spt,
            Objective::Mct => Self::Mct,
            Objective::Mbs => Self::Mbs,
        }
    }
}

pub(super) fn bytes_a_second(bandwidth: Bandwidth) -> f32 {
    bandwidth.0 as f32 / 8.0
}

/// What a router's own LSP asks for. None if it has no leaves, or one that the domain does not know: a tree
/// computed without that leaf would cut it off.
pub(super) fn of_lsp(domain: &Domain, root: &str, lsp: &Lsp) -> Option<Request> {
    let leaves = names(domain, lsp.leaves.iter().copied()).ok()?;
    request(root, leaves, lsp.objective, lsp.bandwidth, &lsp.metrics)
}

/// What a PCE's LSP was made for. A leaf that the domain does not know is named by its prefix.
pub(super) fn of_stray(domain: &Domain, root: &str, lsp: &Lsp) -> Option<Request> {
    let name =
        |leaf: &IpAddr| domain.with_prefix(*leaf).map_or(leaf.to_string(), |it| domain.name(it).into());
    let leaves = Vec::from_iter(lsp.leaves.iter().map(name));
    request(root, leaves.iter().map(String::as_str).collect(), lsp.objective, lsp.bandwidth, &lsp.metrics)
}

/// The routers' names in order, or else the prefixes that no router has.
fn names(domain: &Domain, prefixes: impl Iterator<Item = IpAddr>) -> Result<BTreeSet<&str>, NoPath> {
    let (known, unreachable): (Vec<_>, _) =
        prefixes.partition(|&prefix| domain.with_prefix(prefix).is_some());
    let names = known.into_iter().filter_map(|prefix| Some(domain.name(domain.with_prefix(prefix)?)));
    if unreachable.is_empty() { Ok(names.collect()) } else { Err(NoPath { unreachable }) }
}

fn request(
    root: &str,
    leaves: BTreeSet<&str>,
    objective: Option<pcep::Objective>,
    bytes_a_second: Option<f32>,
    metrics: &[Metric],
) -> Option<Request> {
    let objective = match objective {
        Some(pcep::Objective::Mct) => Objective::Mct,
        Some(pcep::Objective::Mbs) => Objective::Mbs,
        _ => Objective::Spt,
    };
    let hop_bounds = metrics.iter().filter(|metric| metric.bound && metric.kind == Metric::HOPS);
    let max_hops = match hop_bounds.map(|metric| metric.value as u8).min() {
        Some(bound) => Some(NonZeroU8::new(bound)?),
        None => None,
    };
    // The shortest decimal that gives this float is what was meant: 100G comes back as 100G.
    let rate =
        bytes_a_second.and_then(|rate| rate.to_string().parse::<f64>().ok()).filter(|rate| *rate > 0.0);
    let bandwidth =
        rate.map(|rate| Bandwidth((rate * 8.0).min(Bandwidth::MAX) as u64)).filter(|rate| rate.0 > 0);
    (!leaves.is_empty()).then(|| Request { max_hops, bandwidth, ..Request::new(root, leaves, objective) })
}

/// A whole tree's metric of this kind (RFC 8306 §3.6.2).
fn measure(tree: &Tree, kind: u8) -> Option<f32> {
    match kind {
        Metric::TREE_IGP | Metric::TREE_TE => Some(tree.cost as f32),
        Metric::TREE_HOPS => Some(tree.hops.len() as f32),
        _ => None,
    }
}

impl Controller {
    pub(super) fn answer(&mut self, asked: &pcep::Request) -> Reply {
        let found = self.path_for(asked);
        self.counters.requests += 1;
        self.counters.requests_without_path += u64::from(found.is_err());
        asked.reply(found)
    }

    fn path_for(&self, asked: &pcep::Request) -> Result<Path, NoPath> {
        let (domain, path) = (&self.network.domain, &asked.path);
        let sub_domain = asked.lsp.as_ref().and_then(|lsp| lsp.identifiers).map(|ids| ids.sub_domain);
        let is_ours =
            asked.setup == SetupType::BierTe && sub_domain.is_none_or(|sd| sd == domain.table.sub_domain);
        let source = path.leaves.first().filter(|_| is_ours).ok_or_else(NoPath::default)?.root;
        let root = domain.name(domain.with_prefix(source).ok_or_else(NoPath::default)?);
        let leaves = names(domain, path.kept_leaves())?;
        let request = request(root, leaves, path.objective, path.bandwidth, &path.metrics)
            .ok_or_else(NoPath::default)?;

        let placement = self.network.place(&request, false, None);
        if let Some(shortfall) = &placement.shortfall {
            tracing::debug!(router = root, "{shortfall}");
            let routers = shortfall.leaves.iter().filter_map(|name| domain.named(name));
            return Err(NoPath {
                unreachable: routers.map(|router| domain.routers[router].prefix).collect(),
            });
        }
        let tree = &placement.tree;
        let is_over =
            |metric: &Metric| metric.bound && measure(tree, metric.kind).is_some_and(|is| is > metric.value);
        if path.metrics.iter().any(is_over) {
            return Err(NoPath::default());
        }
        let found = |kind| Some(Metric { kind, bound: false, wanted: false, value: measure(tree, kind)? });
        Ok(Path {
            leaves: vec![Leaves::new(LeafKind::Add, source, path.kept_leaves().collect())],
            route: Some(Route::Tree(self.on_the_wire(&tree.bits))),
            objective: Some(request.objective.into()),
            bandwidth: path.bandwidth,
            metrics: path
                .metrics
                .iter()
                .filter(|metric| metric.wanted)
                .filter_map(|metric| found(metric.kind))
                .collect(),
            ..Path::default()
        })
    }
}
