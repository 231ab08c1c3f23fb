//! Sends a tree's bits through the domain, with the forwarding code that the routers run.

use std::collections::VecDeque;

use bier::{Adjacency, Bift, BiftError, BitSet, Layout, Portable};

use super::{MAX_HOPS, Tree};
use crate::domain::{Domain, Table};

const DECAP: u32 = u32::MAX;

/// The tree along which `bits` travel from `root`, [not yet named](Tree::named), and the routers that deliver,
/// in order. It fails if a frame would reach a router twice, by a loop or by two paths.
pub(super) fn trace(domain: &Domain, root: usize, bits: BitSet) -> Result<(Tree, Vec<usize>), String> {
    let Table { bsl, multi_bitstring, .. } = domain.table;
    let sets = bits.sets().count();
    let layouts = if multi_bitstring && sets > 1 {
        vec![Layout::Multi]
    } else {
        bits.sets().map(Layout::Plain).collect()
    };
    let (mut hops, mut delivered) = (Vec::with_capacity(bits.len()), Vec::new());
    for layout in layouts {
        let too_many = || format!("the tree needs {sets} sets, and a header holds {}", Layout::MAX_SETS);
        let mut in_flight = VecDeque::from([(root, 0, layout.encode(bsl, &bits).ok_or_else(too_many)?)]);
        let mut reached = vec![false; domain.routers.len()];
        while let Some((router, depth, mut bitstrings)) = in_flight.pop_front() {
            let name = domain.name(router);
            if std::mem::replace(&mut reached[router], true) {
                return Err(format!("the tree's bits would bring {name} each packet twice"));
            } else if depth > MAX_HOPS {
                return Err(format!("the TTL would run out before {name}"));
            }
            let decide = |bift: &Bift| bift.decide(Portable, layout, 0, &mut bitstrings);
            let decision = domain.bifts.with(router, || bift(domain, router), decide);
            let replicas =
                decision.map_err(|error| format!("{name}: {error}"))?.map_err(|error| error.to_string())?;
            for (at, replica) in replicas.iter().enumerate() {
                if let Some(&hop) = domain.hops_from(router).get(replica.id as usize) {
                    hops.push(hop);
                    let copy = if at + 1 == replicas.len() {
                        std::mem::take(&mut bitstrings)
                    } else {
                        bitstrings.clone()
                    };
                    in_flight.push_back((hop.to, depth + 1, copy));
                } else {
                    delivered.push(router);
                }
            }
        }
    }
    delivered.sort_unstable();
    delivered.dedup();
    let cost = hops.iter().map(|hop| u64::from(domain.links[hop.link].metric)).sum();
    Ok((Tree { bits, links: Vec::new(), cost, sets, hops }, delivered))
}

fn bift(domain: &Domain, router: usize) -> Result<Bift, BiftError> {
    let forward = domain.hops_from(router).iter().zip(0..).map(|(hop, id)| (hop.bit, Adjacency::to(id)));
    let decap = domain.routers[router].decap.map(|bit| (bit, Adjacency::to(DECAP)));
    Bift::new(domain.table.bsl, forward.chain(decap))
}
