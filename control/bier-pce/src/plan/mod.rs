//! From a topology to a domain: names, BFR-ids, prefixes and bits.
//!
//! Of the savings in RFC 9262 §5.1, one is safe for every tree: both ends of a link share a bit. A decap
//! bit shared among stub routers is not, because a stub that is the root would clear it.

mod arrange;
mod names;
mod router_file;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, Ipv4Addr};

use bier::{Bit, Bsl};

pub(crate) use self::router_file::{Port, Site};
use crate::domain::{Domain, Link, Router, Table};
use crate::topology::{Edge, Node, Topology};

/// A router's prefix is this plus its BFR-id.
const PREFIX_BASE: Ipv4Addr = Ipv4Addr::new(10, 255, 0, 0);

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
    /// Routers and links that `earlier` has keep their numbers and bits.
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

        let decaps = (0..routers.len()).filter(|&router| !draft.nodes[router].junction).map(Item::Decap);
        let in_file_order: Vec<_> = decaps.chain((0..draft.edges.len()).map(Item::Link)).collect();
        let mut domain = assign(&draft, table, routers, &in_file_order, taken.clone())?;
        if !self.file_order && domain.sets() > 1 {
            let order = arrange::order(&domain);
            domain = assign(&draft, table, domain.routers, &order, taken)?;
        }
        if !table.multi_bitstring && domain.sets() > 1 && given_bits(topology).next().is_none() {
            return Err(too_many_bits(in_file_order.len(), 1, "without the multi-BitString header, one set"));
        }
        let mut notes = draft.notes;
        if let [_, apart @ ..] = &domain.islands()[..] {
            let describe =
                |island: &Vec<usize>| format!("{} with {} more", domain.name(island[0]), island.len() - 1);
            let islands: Vec<_> =
                apart.iter().map(|island| describe(island).replace(" with 0 more", "")).collect();
            notes.extend(note("islands that no link joins to the largest part", &islands));
        }
        let junctions = domain.routers.iter().filter(|router| router.decap.is_none());
        notes.extend(note(
            "junctions, which get no decap bit",
            &Vec::from_iter(junctions.map(|r| r.name.clone())),
        ));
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

/// Fills in what the earlier domain had for the same routers and links, unless the topology has given it away.
fn inherit(draft: &mut Topology, names: &[String], earlier: &Domain) {
    let bits: HashSet<_> = given_bits(draft).collect();
    let prefixes: HashSet<_> = draft.nodes.iter().filter_map(|node| node.prefix).collect();
    let ids: HashSet<_> = draft.nodes.iter().filter_map(|node| node.bfr_id).collect();
    let was: Vec<_> = names.iter().map(|name| earlier.named(name)).collect();
    for (node, old) in draft.nodes.iter_mut().zip(&was) {
        let Some(old) = old.map(|old| &earlier.routers[old]) else { continue };
        node.prefix = node.prefix.or(Some(old.prefix).filter(|prefix| !prefixes.contains(prefix)));
        node.bfr_id = node.bfr_id.or(Some(old.bfr_id).filter(|id| !ids.contains(id)));
        node.decap = node.decap.or(old.decap.filter(|bit| !node.junction && !bits.contains(bit)));
    }

    let mut unclaimed = HashMap::<_, Vec<_>>::new();
    for &Link { ends: [a, b], bits: [there, back], .. } in earlier.links.iter().rev() {
        if !bits.contains(&there) && !bits.contains(&back) {
            unclaimed.entry((a.min(b), a.max(b))).or_default().push(if a < b {
                [there, back]
            } else {
                [back, there]
            });
        }
    }
    let mut kept_links = 0;
    for edge in draft.edges.iter_mut().filter(|edge| edge.bits.is_none()) {
        let [Some(a), Some(b)] = edge.ends.map(|end| was[end]) else { continue };
        let old = unclaimed.get_mut(&(a.min(b), a.max(b))).and_then(Vec::pop);
        edge.bits = old.map(|[up, down]| if a < b { [up, down] } else { [down, up] });
        kept_links += usize::from(old.is_some());
    }
    let kept_routers = was.iter().flatten().count();
    draft
        .notes
        .push(format!("bits kept from the earlier domain: {kept_routers} routers, {kept_links} links"));
}

/// Gives each router a BFR-id and a prefix that no other has, or had in the earlier domain.
fn number_routers(
    nodes: &[Node],
    names: Vec<String>,
    earlier: Option<&Domain>,
) -> Result<Vec<Router>, PlanError> {
    let old = earlier.map_or(&[][..], |domain| &domain.routers);
    let ids: HashSet<_> =
        nodes.iter().filter_map(|node| node.bfr_id).chain(old.iter().map(|r| r.bfr_id)).collect();
    let mut prefixes: HashSet<_> = nodes.iter().filter_map(|node| node.prefix).collect();
    let prefix_of = |id: u16| IpAddr::from(Ipv4Addr::from_bits(PREFIX_BASE.to_bits() + u32::from(id)));
    let free = |id: &u16| !ids.contains(id) && !prefixes.contains(&prefix_of(*id));
    let mut free_ids = Vec::from_iter((1..=u16::MAX).filter(free).take(nodes.len())).into_iter();
    let number = |(node, name): (&Node, String)| {
        let exhausted = || PlanError(format!("no BFR-id is left for {name}; plan with --fresh"));
        let bfr_id = node.bfr_id.or_else(|| free_ids.next()).ok_or_else(exhausted)?;
        let prefix = node.prefix.unwrap_or(prefix_of(bfr_id));
        if node.prefix.is_none() && !prefixes.insert(prefix) {
            return Err(PlanError(format!("{name} would get prefix {prefix}, which is taken; give it one")));
        }
        Ok(Router { name, prefix, bfr_id, decap: None, position: node.position })
    };
    nodes.iter().zip(names).map(number).collect()
}

/// Gives each item that has no bit the first free one, in the set of the item before it if that has room.
fn assign(
    draft: &Topology,
    table: Table,
    mut routers: Vec<Router>,
    order: &[Item],
    taken: HashSet<Bit>,
) -> Result<Domain, PlanError> {
    let taken = &taken;
    let free_in =
        |si| (1..=table.bsl.bits()).filter_map(move |bp| Bit::new(si, bp)).filter(|b| !taken.contains(b));
    let mut free: Vec<_> = (0..u8::MAX).map(free_in).collect();
    let (mut links, mut si) = (vec![None; draft.edges.len()], 0);
    for &item in order {
        let given = match item {
            Item::Decap(router) => draft.nodes[router].decap.map(|bit| [bit; 2]),
            Item::Link(link) => draft.edges[link].bits,
        };
        let mut next_free =
            || free.get_mut(si).and_then(Iterator::next).or_else(|| free.iter_mut().flatten().next());
        let bits = given.or_else(|| next_free().map(|bit| [bit; 2]));
        let bits = bits.ok_or_else(|| too_many_bits(order.len(), u8::MAX.into(), "255 sets"))?;
        si = bits[0].si().into();
        match item {
            Item::Decap(router) => routers[router].decap = Some(bits[0]),
            Item::Link(link) => {
                let Edge { ends, metric, bandwidth, .. } = draft.edges[link];
                links[link] = Some(Link { ends, bits, metric: metric.unwrap_or(1), bandwidth });
            }
        }
    }
    Ok(Domain::new(table, routers, links.into_iter().flatten().collect()))
}

fn too_many_bits(bits: usize, sets: usize, room: &str) -> PlanError {
    let enough = Bsl::ALL.into_iter().find(|bsl| usize::from(bsl.bits()) * sets >= bits);
    let cure =
        enough.map_or("split it into sub-domains".into(), |bsl| format!("use --bsl {bsl} and --fresh"));
    PlanError(format!("the network needs {bits} bits, and {room} cannot hold them; {cure}"))
}
