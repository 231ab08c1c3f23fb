//! From a request to a tree that is known to work.

mod ears;
mod fewest_sets;
mod graph;
mod hop_bound;
mod local_search;
mod pair;
mod paths;
mod problem;
mod request;
mod routes;
mod steiner;
#[cfg(test)]
mod tests;
mod verify;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use bier::BitSet;
use serde::{Deserialize, Serialize};

use self::fewest_sets::FewestSets;
use self::graph::{Arc, Graph};
pub use self::pair::{Pair, Shared};
pub(crate) use self::paths::Paths;
use self::problem::Problem;
pub use self::request::{Objective, Request};
pub(crate) use self::routes::Routes;
use self::verify::trace;
use crate::domain::{Domain, Hop};

/// A packet leaves the root with a TTL of 255.
const MAX_HOPS: usize = 255;
/// Outweighs the metrics of any path.
const LAST_RESORT_WEIGHT: u64 = 1 << 40;
/// Outweighs the last resorts of any likely path, and a tree of them all still fits 64 bits.
const FAILED_WEIGHT: u64 = 1 << 47;

/// A tree that delivers to each leaf exactly once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct Tree {
    /// The bits of the links, and the leaves' decap bits.
    #[schemars(with = "Vec<String>")]
    pub bits: BitSet,
    /// From parent to child, parents first.
    pub links: Vec<[String; 2]>,
    /// The sum of the links' metrics.
    pub cost: u64,
    /// The number of distinct SIs in `bits`.
    pub sets: usize,
    #[serde(skip)]
    pub(crate) hops: Vec<Hop>,
}

impl Tree {
    /// Fills in `links`, which a tree that is only kept or sent does without.
    pub(crate) fn named(self, domain: &Domain) -> Self {
        let names = |hop: &Hop| [hop.from, hop.to].map(|end| domain.name(end).to_owned());
        Self { links: self.hops.iter().map(names).collect(), ..self }
    }
}

/// Why there is no tree.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("no path: {reason}")]
pub struct NoPath {
    /// The leaves without which there would be one. Empty if the fault is not theirs.
    pub(crate) leaves: Vec<String>,
    pub(crate) reason: String,
}

/// How far a tree may use a hop, beside what its request says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Open,
    /// Only where a leaf has no other way.
    LastResort,
    /// Only where a leaf has not even that: the report of its failure may be wrong.
    Failed,
    Closed,
}

impl Request {
    pub fn compute(&self, domain: &Domain) -> Result<Tree, NoPath> {
        self.compute_with(domain, |_| Access::Open)
    }

    pub(crate) fn compute_with(
        &self,
        domain: &Domain,
        access: impl Fn(Hop) -> Access,
    ) -> Result<Tree, NoPath> {
        let graph = self.graph(domain, access);
        let is_open = |arc: &Arc| arc.weight < LAST_RESORT_WEIGHT;
        if graph.arcs.iter().all(is_open) {
            return self.solve(domain, &graph, self.objective);
        }
        // The fewest sets would take no notice of weights, and so of what is a last resort.
        let fallback = if self.objective == Objective::Mbs { Objective::Mct } else { self.objective };
        self.solve(domain, &graph.filtered(is_open), self.objective)
            .or_else(|_| self.solve(domain, &graph, fallback))
    }

    /// A cost that no tree can undercut. It is often that of the cheapest.
    pub fn cost_floor(&self, domain: &Domain) -> Result<u64, NoPath> {
        let graph = self.graph(domain, |_| Access::Open);
        let (root, parts) = self.parts(domain, &graph)?;
        let floor =
            |part: &Part| Problem { graph: &graph, root, terminals: &part.leaves }.dual_ascent().floor;
        Ok(parts.iter().map(floor).sum())
    }

    /// The tree that `bits` make, [not yet named](Tree::named), if it meets this request, however well.
    pub(crate) fn met_by(&self, domain: &Domain, bits: BitSet) -> Option<Tree> {
        let (tree, delivered) = trace(domain, domain.named(&self.root)?, bits).ok()?;
        let leaves: BTreeSet<_> = self.leaves.iter().map(|leaf| domain.named(leaf)).collect::<Option<_>>()?;
        let (allows, mut depths) = (self.allows(domain), HashMap::new());
        let is_allowed = |&hop: &Hop| {
            let depth = depths.get(&hop.from).unwrap_or(&0) + 1;
            depths.insert(hop.to, depth);
            allows(hop) && depth <= self.max_hops()
        };
        (leaves.iter().eq(&delivered) && tree.hops.iter().all(is_allowed)).then_some(tree)
    }

    fn max_hops(&self) -> usize {
        self.max_hops.map_or(MAX_HOPS, |hops| hops.get().into())
    }

    /// Whether the request's own constraints let a tree use a hop.
    fn allows(&self, domain: &Domain) -> impl Fn(Hop) -> bool {
        let routers: HashSet<_> = self.avoid_routers.iter().filter_map(|name| domain.named(name)).collect();
        let ends = |[a, b]: &[String; 2]| domain.named(a).zip(domain.named(b));
        let links: HashSet<_> =
            self.avoid_links.iter().filter_map(ends).flat_map(|(a, b)| [(a, b), (b, a)]).collect();
        move |hop| {
            let is_wide = domain.links[hop.link].bandwidth.is_none_or(|has| Some(has) >= self.bandwidth);
            is_wide && !routers.contains(&hop.to) && !links.contains(&(hop.from, hop.to))
        }
    }

    fn graph(&self, domain: &Domain, access: impl Fn(Hop) -> Access) -> Graph {
        let allows = self.allows(domain);
        weighted(domain, |hop| if allows(hop) { access(hop) } else { Access::Closed })
    }

    fn solve(&self, domain: &Domain, graph: &Graph, objective: Objective) -> Result<Tree, NoPath> {
        let (root, parts) = self.parts(domain, graph)?;
        let (max_hops, exact_leaves) = (self.max_hops(), self.exact_leaves());
        let decaps =
            || parts.iter().flat_map(|part| &part.leaves).filter_map(|&leaf| domain.routers[leaf].decap);
        let mut hops = Vec::new();
        for Part { own_set, leaves } in &parts {
            let problem = Problem { graph: own_set.as_ref().unwrap_or(graph), root, terminals: leaves };
            let arcs = match objective {
                Objective::Spt => problem.within(max_hops, |problem| problem.shortest_paths()),
                Objective::Mbs if own_set.is_none() => {
                    FewestSets::new(problem, max_hops, decaps().map(|bit| bit.si())).solve(exact_leaves)
                }
                _ => problem.within(max_hops, |problem| problem.minimum_cost(exact_leaves)),
            };
            hops.extend(arcs.iter().filter_map(|arc| arc.hop));
        }

        let bits = decaps().chain(hops.iter().map(|hop| hop.bit)).collect();
        let leaves: BTreeSet<_> = parts.iter().flat_map(|part| part.leaves.iter().copied()).collect();
        let refuse = |reason| NoPath { leaves: Vec::new(), reason };
        let (tree, delivered) = trace(domain, root, bits).map_err(refuse)?;
        let (tree, delivered) = (tree.named(domain), BTreeSet::from_iter(delivered));
        let planned: HashSet<_> = hops.into_iter().collect();
        let fault = match (leaves.symmetric_difference(&delivered).next(), &tree.hops) {
            (Some(&leaf), _) if leaves.contains(&leaf) => format!("{} would get nothing", domain.name(leaf)),
            (Some(&other), _) => format!("{} would deliver though it is no leaf", domain.name(other)),
            (None, taken) if taken.iter().all(|hop| planned.contains(hop)) => return Ok(tree),
            (None, _) => "copies would stray from it".into(),
        };
        Err(refuse(format!("the best tree has a bit that the domain uses twice, and {fault}")))
    }

    /// The root, and the leaves grouped by the frame that serves them.
    fn parts(&self, domain: &Domain, graph: &Graph) -> Result<(usize, Vec<Part>), NoPath> {
        let absent = |name: &str| format!("the domain has no router {name:?}");
        let root =
            domain.named(&self.root).ok_or_else(|| NoPath { leaves: vec![], reason: absent(&self.root) })?;
        let mut failures = BTreeMap::new();
        let mut groups = BTreeMap::<_, BTreeSet<_>>::new();
        for name in &self.leaves {
            match domain.named(name).map(|leaf| (leaf, domain.routers[leaf].decap)) {
                None => _ = failures.insert(name.as_str(), absent(name)),
                Some((_, None)) => _ = failures.insert(name, format!("{name} has no decap bit")),
                Some((leaf, Some(decap))) => {
                    groups
                        .entry((!domain.table.multi_bitstring).then_some(decap.si()))
                        .or_default()
                        .insert(leaf);
                }
            }
        }
        let mut parts = Vec::new();
        for (si, leaves) in groups {
            let own_set = si.map(|si| graph.filtered(|arc| arc.hop.is_some_and(|hop| hop.bit.si() == si)));
            let hops = own_set.as_ref().unwrap_or(graph).breadth_first(root, |_| true).hops;
            let mut too_far = leaves.iter().copied().filter(|&leaf| hops[leaf] > self.max_hops()).peekable();
            if let Some(&first) = too_far.peek() {
                let reason = self.why_not(domain, graph, [root, first], hops[first]);
                failures.insert(domain.name(first), reason);
                too_far.for_each(|leaf| _ = failures.entry(domain.name(leaf)).or_default());
            }
            parts.push(Part { own_set, leaves: leaves.into_iter().collect() });
        }
        let Some(reason) = failures.values().find(|reason| !reason.is_empty()) else {
            return Ok((root, parts));
        };
        let reason = match failures.len() {
            1 => reason.clone(),
            count => format!("{reason} ({count} leaves cannot be reached in all)"),
        };
        Err(NoPath { leaves: failures.into_keys().map(str::to_owned).collect(), reason })
    }

    fn why_not(&self, domain: &Domain, graph: &Graph, [root, leaf]: [usize; 2], hops: usize) -> String {
        let reaches = |graph: &Graph| graph.breadth_first(root, |_| true).via[leaf].is_some();
        let (from, to) = (domain.name(root), domain.name(leaf));
        if hops != usize::MAX {
            format!("{to} is {hops} hops from {from}, and the bound is {}", self.max_hops())
        } else if reaches(graph) {
            format!(
                "the set that holds the decap bit of {to} has no way there from {from}, and without the \
                 multi-BitString header each set travels alone"
            )
        } else if reaches(&weighted(domain, |_| Access::Open)) {
            format!("every way from {from} to {to} is avoided, down or short of bandwidth")
        } else {
            format!("no links join {from} to {to}")
        }
    }
}

/// The leaves that one frame serves.
struct Part {
    /// The links of its one set, where sets travel alone (RFC 9262 §5.3).
    own_set: Option<Graph>,
    leaves: Vec<usize>,
}

fn weighted(domain: &Domain, access: impl Fn(Hop) -> Access) -> Graph {
    let arcs = domain.hops().filter_map(|hop| {
        let metric = u64::from(domain.links[hop.link].metric);
        let weight = match access(hop) {
            Access::Open => metric,
            Access::LastResort => metric + LAST_RESORT_WEIGHT,
            Access::Failed => metric + FAILED_WEIGHT,
            Access::Closed => return None,
        };
        Some(Arc { from: hop.from, to: hop.to, weight, hop: Some(hop) })
    });
    Graph::new(domain.routers.len(), arcs)
}
