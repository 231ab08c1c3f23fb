//! What a reload changed, in words.

use std::collections::BTreeMap;

use bierd_config::{Action, Bypass, FullConfig, Hop, Neighbor};

use crate::trees::{Difference, Kind};

/// One line for each section, port, neighbor, table, bit and tree that differs.
pub(crate) fn between(old: &FullConfig, new: &FullConfig, trees: &[Difference]) -> Vec<String> {
    let mut lines = Vec::new();
    let sections = [
        ("[router]", (&old.router, &old.router_options) != (&new.router, &new.router_options)),
        ("[[pce]]", old.pces != new.pces),
        ("[pcep]", old.pcep != new.pcep),
    ];
    lines.extend(
        sections.iter().filter(|(_, differs)| *differs).map(|(section, _)| format!("changed {section}")),
    );
    let both = [old, new];
    compare(
        &mut lines,
        both.map(|config| {
            config.ports.iter().zip(&config.port_options).map(|port| (format!("port {}", port.0.name), port))
        }),
    );
    compare(
        &mut lines,
        both.map(|config| {
            config.neighbors.iter().zip(&config.neighbor_options).map(|(n, options)| {
                let by_name = (&config.ports[n.port].name, Neighbor { port: 0, ..n.clone() }, options);
                (format!("neighbor {}", n.name), by_name)
            })
        }),
    );
    compare(&mut lines, both.map(tables));
    compare(&mut lines, both.map(bits));
    lines.extend(trees.iter().map(|Difference { name, kind, .. }| match kind {
        Kind::Removed => format!("removed tree {name}"),
        Kind::Added => format!("added tree {name}"),
        Kind::Changed => format!("changed tree {name}"),
    }));
    lines
}

fn compare<T: PartialEq>(lines: &mut Vec<String>, both: [impl Iterator<Item = (String, T)>; 2]) {
    let [old, new] = both.map(BTreeMap::from_iter);
    lines.extend(old.keys().filter(|name| !new.contains_key(*name)).map(|name| format!("removed {name}")));
    lines.extend(new.iter().filter_map(|(name, item)| match old.get(name) {
        None => Some(format!("added {name}")),
        Some(before) => (before != item).then(|| format!("changed {name}")),
    }));
}

fn table_name(bift: &bierd_config::Bift) -> String {
    format!("sub-domain {}, BSL {}", bift.sub_domain, bift.bsl)
}

fn tables(config: &FullConfig) -> impl Iterator<Item = (String, impl PartialEq)> {
    config.bifts.iter().zip(&config.bift_options).map(|(bift, options)| {
        let ids = (bift.encap, bift.first_id, bift.sets, bift.multi_id);
        (format!("the table of {}", table_name(bift)), (ids, &options.reverse_bits, &options.routes))
    })
}

/// Neighbors and ports are compared by name, since their indexes move when one is added.
fn bits(config: &FullConfig) -> impl Iterator<Item = (String, impl PartialEq)> {
    let hop = |hop: &Hop| (&config.neighbors[hop.neighbor].name, Hop { neighbor: 0, ..hop.clone() });
    let action = move |action: &Action| {
        let hops: Vec<_> = action.hops().iter().map(hop).collect();
        match action {
            Action::Forward(_) => (hops, None, Vec::new()),
            Action::Ecmp { seed, .. } => (hops, Some(*seed), Vec::new()),
            Action::Decap(ports) => {
                (hops, None, ports.iter().map(|port| &config.ports[*port].name).collect())
            }
        }
    };
    let bypass = move |it: &Bypass| {
        let ends = (&config.neighbors[it.neighbor].name, it.mac, it.first_id, it.multi_id);
        (it.trigger.clone(), it.path.clone(), ends)
    };
    config.bifts.iter().zip(&config.bift_options).flat_map(move |(bift, options)| {
        let mut bypasses = BTreeMap::<_, Vec<_>>::new();
        options.bypasses.iter().for_each(|it| bypasses.entry(it.bit).or_default().push(bypass(it)));
        bift.adjacencies.chunk_by(|a, b| a.bit == b.bit).map(move |row| {
            let actions: Vec<_> = row.iter().map(|adjacency| action(&adjacency.action)).collect();
            let bypasses = bypasses.remove(&row[0].bit);
            (format!("bit {} of {}", row[0].bit, table_name(bift)), (actions, bypasses))
        })
    })
}
