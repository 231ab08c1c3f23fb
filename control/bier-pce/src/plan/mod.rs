//! From a topology to a domain: names, BFR-ids, prefixes and bits.
//!
//! Of the savings in RFC 9262 §5.1, one is safe for every tree: both ends of a link share a bit. A decap
//! bit shared among stub routers is not, because a stub that is the root would clear it.

mod arrange;
mod assign;
mod bypasses;
mod inherit;
mod names;
mod router_file;
mod shortest_paths;
mod site;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use bier::{Bit, Bsl, MAX_ADJACENCIES};

use self::assign::{assign, number_routers, too_many_bits};
pub(crate) use self::bypasses::Bypasses;
use self::inherit::inherit;
pub(crate) use self::site::{Port, Protection, Site};
use crate::domain::{Domain, Table};
use crate::topology::{Edge, Node, Topology};

/// `RTE_MAX_ETHPORTS` in DPDK as it is usually built.
const USUAL_MAX_PORTS: usize = 32;

/// Where a link's metric comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Metric {
    /// Its `metric`, `cost` or `weight` in the file, or else 1
    #[default]
    File,
    /// 1 for every link
    Hops,
    /// Kilometres between its routers' coordinates
    Distance,
}

/// The choices in planning. What is left open comes from the topology, then the earlier domain.
#[derive(Clone, Debug, Default, clap::Args)]
#[non_exhaustive]
pub struct Planner {
    /// The BitString length, 64 to 4096; PCEP carries up to 1024 [default: 256]
    #[arg(long, value_name = "N", value_parser = parse_bsl)]
    pub bsl: Option<Bsl>,
    /// The sub-domain [default: 0]
    #[arg(long, value_name = "N")]
    pub sub_domain: Option<u8>,
    /// Where each link's metric comes from
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    pub metric: Metric,
    /// Plan for routers that know only RFC 8296's header; the network must then fit one set
    #[arg(long)]
    pub no_multi_bitstring: bool,
    /// Number the bits in the order of the file, routers first, whatever that costs in sets
    #[arg(long)]
    pub file_order: bool,
    /// Have the routers detect failures and tunnel round them: writes BFD, LLDP, the bypasses and their MTU
    #[arg(long)]
    pub protect: bool,
}

fn parse_bsl(text: &str) -> anyhow::Result<Bsl> {
    Ok(text.parse::<u32>()?.try_into()?)
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Plan {
    pub domain: Domain,
    /// What was done that the topology's author may not expect.
    pub notes: Vec<String>,
}

/// Why a topology makes no domain.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct PlanError(String);

/// Something that needs a bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Item {
    Decap(usize),
    Link(usize),
}

impl Planner {
    /// Routers and links that `earlier` has keep their numbers, bits and devices.
    pub fn plan(&self, topology: &Topology, earlier: Option<&Domain>) -> Result<Plan, PlanError> {
        let table = self.table(topology, earlier)?;
        let mut draft = topology.clone();
        let names = names::choose(&draft.nodes, &mut draft.notes);
        tidy_edges(&mut draft, &names);
        self.set_metrics(&mut draft);
        if let Some(earlier) = earlier {
            inherit(&mut draft, &names, earlier);
        }
        // Trees that are still installed may hold the bits of what has gone (RFC 9262 §3.2.1.3).
        let taken: HashSet<_> =
            given_bits(&draft).chain(earlier.into_iter().flat_map(Domain::bits)).collect();
        let routers = number_routers(&draft.nodes, names, earlier)?;

        let needs_decap = |node: &Node| self.protect || !node.junction || node.decap.is_some();
        let decaps = (0..routers.len()).filter(|&router| needs_decap(&draft.nodes[router])).map(Item::Decap);
        let in_file_order: Vec<_> = decaps.chain((0..draft.edges.len()).map(Item::Link)).collect();
        let mut domain = assign(&draft, table, routers, &in_file_order, taken.clone())?;
        if !self.file_order && domain.sets() > 1 {
            let order = arrange::order(&domain);
            domain = assign(&draft, table, domain.routers, &order, taken)?;
        }
        if !table.multi_bitstring && domain.sets() > 1 && given_bits(topology).next().is_none() {
            return Err(too_many_bits(in_file_order.len(), 1, "without the multi-BitString header, one set"));
        }
        let notes = draft.notes.into_iter().chain(remarks(&domain)?).collect();
        Ok(Plan { domain, notes })
    }

    fn table(&self, topology: &Topology, earlier: Option<&Domain>) -> Result<Table, PlanError> {
        let earlier = earlier.map(|domain| domain.table);
        let bsl = self.bsl.or(topology.bsl).or(earlier.map(|table| table.bsl)).unwrap_or(Bsl::B256);
        let kept = [earlier.map(|table| table.bsl), given_bits(topology).next().and(topology.bsl)];
        if let Some(kept) = kept.into_iter().flatten().find(|&kept| kept > bsl) {
            return Err(PlanError(format!(
                "the bits to keep are for a bsl of {kept} and do not fit {bsl}; use --bsl {kept}, or plan a \
                 topology without bits with --fresh"
            )));
        }
        let multi_bitstring = topology.multi_bitstring.or(earlier.map(|table| table.multi_bitstring));
        Ok(Table {
            sub_domain: self
                .sub_domain
                .or(topology.sub_domain)
                .or(earlier.map(|t| t.sub_domain))
                .unwrap_or(0),
            bsl,
            multi_bitstring: !self.no_multi_bitstring && multi_bitstring.unwrap_or(true),
        })
    }

    fn set_metrics(&self, draft: &mut Topology) {
        let Topology { nodes, edges, notes, .. } = draft;
        if self.metric == Metric::File {
            return;
        }
        for edge in edges.iter_mut() {
            let [a, b] = edge.ends.map(|end| nodes[end].position.filter(|_| self.metric == Metric::Distance));
            edge.metric = a.zip(b).map(|(a, b)| a.kilometres_to(b).round().max(1.0) as u32);
        }
        let mut known: Vec<_> = edges.iter().filter_map(|edge| edge.metric).collect();
        known.sort_unstable();
        if self.metric == Metric::Distance && known.len() < edges.len() {
            let median = known.get(known.len() / 2).copied().unwrap_or(1);
            notes.push(format!(
                "links without coordinates, given metric {median}: {}",
                edges.len() - known.len()
            ));
            edges.iter_mut().for_each(|edge| edge.metric = edge.metric.or(Some(median)));
        }
    }
}

/// Notes on the shape of a domain, or a refusal if some router could not hold its part.
fn remarks(domain: &Domain) -> Result<impl Iterator<Item = String> + use<>, PlanError> {
    let ports =
        |router| domain.hops_from(router).len() + usize::from(domain.routers[router].tunnel_end().is_some());
    let those = |is: &dyn Fn(usize) -> bool| {
        Vec::from_iter(
            (0..domain.routers.len()).filter(|&router| is(router)).map(|r| domain.name(r).to_owned()),
        )
    };
    if let Some(hub) = those(&|router| ports(router) > MAX_ADJACENCIES).first() {
        return Err(PlanError(format!(
            "{hub} has more than {MAX_ADJACENCIES} adjacencies, a router's limit"
        )));
    }
    let islands = domain.islands().into_iter().skip(1).map(|island| match island.len() - 1 {
        0 => domain.name(island[0]).to_owned(),
        more => format!("{} with {more} more", domain.name(island[0])),
    });
    let crowded = format!("routers with over {USUAL_MAX_PORTS} ports, more than DPDK is usually built for");
    let notes = [
        note("islands that no link joins to the largest part", &Vec::from_iter(islands)),
        note("junctions, which get no decap bit", &those(&|it| domain.routers[it].tunnel_end().is_none())),
        note(
            "junctions, whose decap bit only ends bypasses",
            &those(&|it| domain.routers[it].bypass_decap.is_some()),
        ),
        note(&crowded, &those(&|router| ports(router) > USUAL_MAX_PORTS)),
    ];
    Ok(notes.into_iter().flatten())
}

/// Counts some cases and shows the first few.
fn note(what: &str, cases: &[String]) -> Option<String> {
    const SHOWN: usize = 3;
    let more = if cases.len() > SHOWN { ", ..." } else { "" };
    let shown = cases[..cases.len().min(SHOWN)].join(", ");
    (!cases.is_empty()).then(|| format!("{what}: {} ({shown}{more})", cases.len()))
}

fn given_bits(topology: &Topology) -> impl Iterator<Item = Bit> + '_ {
    let links = topology.edges.iter().filter_map(|edge| edge.bits).flatten();
    topology.nodes.iter().filter_map(|node| node.decap).chain(links)
}

fn tidy_edges(draft: &mut Topology, names: &[String]) {
    let (mut loops, mut parallel, mut pairs) = (Vec::new(), Vec::new(), HashSet::new());
    draft.edges.retain(|&Edge { ends: [a, b], .. }| {
        if a == b {
            loops.push(names[a].clone());
        } else if !pairs.insert((a.min(b), a.max(b))) {
            parallel.push(format!("{} to {}", names[a], names[b]));
        }
        a != b
    });
    draft.notes.extend(note("self-loops dropped", &loops));
    draft.notes.extend(note("parallel links kept, each with a bit of its own", &parallel));
}
