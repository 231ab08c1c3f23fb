//! The router's state, as the rows of `show`.

use std::collections::HashMap;
use std::sync::Arc;
use std::vec;

use bier::{BfrIds, BitSet};
use bierd_api::{Adjacency, Drops, Kind, Link, Pool, Port, Queue, Redundancy, Routed, Tree, With, Worker};
use bierd_config::{Action, Bift, Config, Hop, Role, Via};
use dataplane::{DropReason, HopSpec, Traffic, WorkerCounts};

use super::load::Loads;
use super::protection;
use super::view::View;
use crate::trees::TreeSpec;

pub(super) fn ports(View { router, .. }: View) -> Vec<Port> {
    let dataplane = router.dataplane();
    let row = |(index, port): (usize, &bierd_config::Port)| {
        let (counts, link) = (dataplane.port_counts(index), router.link(index));
        let stats = dataplane.port_stats(index);
        Port {
            name: port.name.clone(),
            device: port.device.clone(),
            driver: dataplane.port(index).device().driver().to_owned(),
            role: if port.role == Role::Core { "core" } else { "edge" }.to_owned(),
            mac: router.mac(index),
            mtu: router.mtu(index),
            multi_segment: dataplane.sends_chains(index),
            link: if link.up { Link::Up } else { Link::Down },
            speed: link.mbps,
            rx_packets: counts.rx.packets,
            rx_bytes: counts.rx.bytes,
            tx_packets: counts.tx.packets,
            tx_bytes: counts.tx.bytes,
            tx_dropped: counts.tx_dropped,
            rx_missed: stats.rx_missed + stats.rx_no_buffer,
            rx_errors: stats.rx_errors,
            tx_errors: stats.tx_errors,
        }
    };
    router.config().ports.iter().enumerate().map(row).collect()
}

pub(super) fn drops(View { router, hosts, links, oam, .. }: View) -> Drops {
    DropReason::ALL
        .iter()
        .map(|&reason| (reason.name().to_owned(), router.dataplane().drops(reason)))
        .chain(hosts.drops())
        .chain(links.drops())
        .chain(oam.drops())
        .collect()
}

pub(super) fn bift(View { router, .. }: View) -> Vec<With<Adjacency, Routed>> {
    let mut rows = Vec::new();
    let config = router.config();
    for ((bift, options), table) in config.bifts.iter().zip(&config.bift_options).zip(router.tables()) {
        let mut specs = table.adjacencies.iter().flat_map(|adjacency| &adjacency.hops);
        for (place, adjacency) in bift.adjacencies.iter().enumerate() {
            let hops = match &adjacency.action {
                Action::Decap(ports) => vec![None; ports.len()],
                action => action.hops().iter().map(Some).collect(),
            };
            let ways = hops.into_iter().zip(&mut specs);
            let routes = options.routes.as_ref().map(|routes| (&routes.masks[place][..], routes.seed));
            rows.extend(ways.map(|(hop, spec)| routed(way_out(config, bift, adjacency, hop, spec), routes)));
        }
    }
    rows
}

/// In plain BIER a row has an F-BM in each ECMP table, and the seed that picks among those.
fn routed(mut row: Adjacency, routes: Option<(&[BitSet], u32)>) -> With<Adjacency, Routed> {
    let mut more = Routed::default();
    if let Some((masks, seed)) = routes {
        more.bfr_ids = Some(BfrIds::of_bits(&masks.iter().flat_map(BitSet::iter).collect(), row.bsl));
        row.ecmp_seed = masks.iter().any(|mask| *mask != masks[0]).then_some(seed);
    }
    With::new(row, more)
}

/// `hop` is `None` for a decap.
fn way_out(
    config: &Config,
    bift: &Bift,
    adjacency: &bierd_config::Adjacency,
    hop: Option<&Hop>,
    spec: &HopSpec,
) -> Adjacency {
    let (via, traffic) = (hop.map(|hop| &hop.via), spec.tally.read());
    Adjacency {
        sub_domain: bift.sub_domain,
        bsl: bift.bsl,
        bit: adjacency.bit,
        kind: match via {
            Some(Via::Connected { .. }) => Kind::Connected,
            Some(_) => Kind::Routed,
            None => Kind::Decap,
        },
        neighbor: hop.map(|hop| config.neighbors[hop.neighbor].name.clone()),
        port: config.ports[spec.port].name.clone(),
        bift_id: hop.map(|hop| hop.first_id + u32::from(adjacency.bit.si())),
        dnc: via == Some(&Via::Connected { dnc: true }),
        tunnel: via.and_then(tunnel),
        ecmp_seed: if let Action::Ecmp { seed, .. } = adjacency.action { Some(seed) } else { None },
        packets: traffic.packets,
        bytes: traffic.bytes,
    }
}

fn tunnel(via: &Via) -> Option<String> {
    match via {
        Via::Connected { .. } => None,
        Via::Labels(labels) => {
            Some(labels.iter().fold("labels".to_owned(), |text, label| format!("{text} {label}")))
        }
        Via::Gre(ends) => Some(format!("gre {} > {}", ends.source, ends.destination)),
        Via::Udp(ends) => Some(format!("udp {} > {}", ends.source, ends.destination)),
    }
}

/// A place among the trees: the installed ones by name, then those that wait for a PCE.
#[derive(Default)]
pub(super) struct TreeCursor {
    last: Option<Arc<str>>,
    waiting: Option<vec::IntoIter<Arc<str>>>,
}

impl TreeCursor {
    /// So many take about a millisecond.
    const ROWS: usize = 256;

    /// None at the end. A tree that comes or goes meanwhile may be left out.
    pub(super) fn next_rows(&mut self, View { router, pcc, .. }: View) -> Vec<With<Tree, Redundancy>> {
        let row = |spec, Traffic { packets, bytes }, redundancy| {
            let TreeSpec { name, origin, sub_domain, bsl, bits, flows, ttl, .. } = spec;
            let (lsp, name, flows) = (pcc.lsp(&name), name.to_string(), flows.into());
            With::new(
                Tree { name, origin, sub_domain, bsl, bits, flows, ttl, packets, bytes, lsp },
                redundancy,
            )
        };
        let mut rows = Vec::new();
        if self.waiting.is_none() {
            for tree in router.trees().after(self.last.as_deref()).take(Self::ROWS) {
                rows.push(row(tree.spec.clone(), tree.tally.read(), protection::redundancy(tree)));
                self.last = Some(tree.spec.name.clone());
            }
        }
        if rows.len() < Self::ROWS {
            let names = self.waiting.get_or_insert_with(|| pcc.pathless(usize::MAX).into_iter());
            let waiting = names.filter_map(|name| pcc.spec(&name)).take(Self::ROWS);
            rows.extend(waiting.map(|spec| row(spec, Traffic::default(), Redundancy::default())));
        }
        rows
    }
}

pub(super) fn tree_packets(View { router, .. }: View) -> HashMap<Arc<str>, u64> {
    let counts = router.trees().iter().map(|tree| (tree.spec.name.clone(), tree.tally.read().packets));
    counts.filter(|(_, packets)| *packets > 0).collect()
}

pub(super) fn workers(View { router, .. }: View, loads: &Loads) -> Vec<Worker> {
    let queue = |&(port, queue): &(usize, u16)| Queue {
        port: router.config().ports[port].name.clone(),
        queue,
        packets: router.dataplane().port_counts(port).rx_by_queue[usize::from(queue)].packets,
    };
    let row = |(index, counts): (usize, WorkerCounts)| Worker {
        core: counts.core,
        queues: counts.queues.iter().map(queue).collect(),
        load: loads.of(index),
        busy_seconds: counts.busy.as_secs_f64(),
        packets: counts.received,
        handled: counts.handled,
    };
    router.dataplane().worker_counts().into_iter().enumerate().map(row).collect()
}

pub(super) fn pools(View { router, .. }: View) -> Vec<Pool> {
    let pools = router.dataplane().pools().iter().enumerate();
    pools.map(|(id, pool)| Pool { id, buffers: pool.capacity(), free: pool.available() }).collect()
}
