//! The part of the tables that follows from the configuration: ports, BIFTs and hops.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use bier::{Adjacency, Bift, Encap, Layout, Route};
use ipnet::IpNet;

use super::hops::Hops;
use super::ids::Ids;
use super::{
    Action, AdjacencySpec, Binding, ForwardingSpec, Hop, HopSpec, PortOptions, PortRules, RoutesSpec,
    TableError, TableOptions, TableSpec,
};

pub struct Forwarding {
    ids: Ids,
    pub(crate) bifts: Box<[Arc<Bift>]>,
    /// By table too.
    pub(crate) locals: Box<[LocalRows]>,
    pub(crate) hops: Box<[Hop]>,
    pub(crate) ports: Box<[PortRules]>,
    /// By port too.
    pub(crate) options: Box<[PortOptions]>,
    /// Ascending.
    pop_labels: Box<[u32]>,
    pub(crate) tunnel_ends: Box<[IpAddr]>,
    pub(crate) tunnel_sources: Box<[IpNet]>,
}

/// What the egress needs of one table.
pub(crate) struct LocalRows {
    /// By group: the rows of decap bits.
    pub(crate) masks: Box<[u64]>,
    pub(crate) sub_domain: u8,
    pub(crate) encap: Encap,
}

impl LocalRows {
    fn new(bift: &Bift, hops: &[Hop], sub_domain: u8, encap: Encap) -> Self {
        let is_local =
            |adjacency: &Adjacency| adjacency.resolve(0).is_none_or(|hop| hops[hop.id as usize].delivers);
        let mask = |group| {
            let rows = bift.rows(group).iter().rev();
            rows.fold(0, |mask, row| mask << 1 | u64::from(row.adjacencies.iter().any(is_local)))
        };
        Self { masks: (0..bift.groups()).map(mask).collect(), sub_domain, encap }
    }
}

impl Forwarding {
    pub fn new(spec: ForwardingSpec) -> Result<Self, TableError> {
        Self::with_options(spec, Vec::new())
    }

    /// `options` are in the order of the ports. Those that are missing are the default.
    pub fn with_options(spec: ForwardingSpec, options: Vec<PortOptions>) -> Result<Self, TableError> {
        Self::with_table_options(spec, options, Vec::new())
    }

    /// The same, with `table_options` in the order of the tables.
    pub fn with_table_options(
        mut spec: ForwardingSpec,
        mut options: Vec<PortOptions>,
        mut table_options: Vec<TableOptions>,
    ) -> Result<Self, TableError> {
        table_options.resize(spec.tables.len(), TableOptions::default());
        options.resize(spec.ports.len(), PortOptions::default());
        options.iter_mut().zip(&mut spec.ports).for_each(|(options, port)| options.settle_lans(port));
        let mut hops = Hops::new(&spec.ports, &options);
        let (mut bindings, mut bifts, mut locals) = (Vec::new(), Vec::new(), Vec::new());
        for ((table, more), index) in spec.tables.into_iter().zip(table_options).zip(0..) {
            let sub_domain = more.sub_domain;
            let bift = Arc::new(match more.routes {
                Some(routes) if table.multi_id.is_none() => plain(&mut hops, &table, routes, &options)?,
                Some(_) => return Err(TableError::PlainMultiId),
                None => engineered(&mut hops, &table, more, &options)?,
            });
            locals.push(LocalRows::new(&bift, &hops.hops, sub_domain, table.encap));
            let plain_ids = table.first_id..table.first_id + u32::from(table.sets).min(256);
            let plain = (0..=u8::MAX).take(plain_ids.len()).map(|si| (plain_ids.clone(), Layout::Plain(si)));
            let ids = plain.chain(table.multi_id.map(|id| (id..id + 1, Layout::Multi)));
            bindings
                .extend(ids.map(|(ids, layout)| Binding::new(table.encap, ids, layout, index, bift.clone())));
            bifts.push(bift);
        }
        let mut pop_labels = spec.pop_labels;
        pop_labels.sort_unstable();
        Ok(Self {
            ids: Ids::new(bindings).map_err(TableError::RepeatedId)?,
            bifts: bifts.into(),
            locals: locals.into(),
            hops: hops.hops.into(),
            ports: spec.ports.into(),
            options: options.into(),
            pop_labels: pop_labels.into(),
            tunnel_ends: spec.tunnel_ends.into(),
            tunnel_sources: spec.tunnel_sources.into(),
        })
    }

    #[inline(always)]
    pub(crate) fn binding(&self, encap: Encap, id: u32) -> Option<&Binding> {
        self.ids.find(encap, id)
    }

    pub(crate) fn pops(&self, label: u32) -> bool {
        self.pop_labels.binary_search(&label).is_ok()
    }
}

/// A table of BIER-TE, whose hops are added to the others.
fn engineered(
    hops: &mut Hops,
    table: &TableSpec,
    more: TableOptions,
    ports: &[PortOptions],
) -> Result<Bift, TableError> {
    let (mut rows, mut ids) = (Vec::new(), Vec::new());
    for adjacency in &table.adjacencies {
        ids.push(hops.hops.len()..hops.hops.len() + adjacency.hops.len());
        for (adjacency, lan) in for_each_lan(adjacency.clone(), ports) {
            rows.push(hops.add(adjacency, lan, table.encap, table.bsl)?);
        }
    }
    for protection in more.protections {
        let (adjacency, member) = protection.hop;
        let id = ids.get(adjacency).and_then(|ids| ids.clone().nth(member)).ok_or(TableError::NoSuchHop)?;
        hops.protect(id, protection, (table.encap, table.bsl), more.bfir_id)?;
    }
    Ok(Bift::new(table.bsl, rows)?)
}

/// The same for plain BIER. A neighbor is one hop for each F-BM that it has.
fn plain(
    hops: &mut Hops,
    table: &TableSpec,
    spec: RoutesSpec,
    ports: &[PortOptions],
) -> Result<Bift, TableError> {
    let mut routes = Vec::new();
    for (adjacency, masks) in table.adjacencies.iter().zip(spec.masks) {
        for (adjacency, lan) in for_each_lan(adjacency.clone(), ports) {
            let mut added = HashMap::new();
            for (ecmp, mask) in masks.iter().enumerate().filter(|(_, mask)| !mask.is_empty()) {
                if !added.contains_key(mask) {
                    added.insert(
                        mask,
                        hops.add_route(adjacency.clone(), lan, mask, (table.encap, table.bsl))?,
                    );
                }
                routes.push(Route::new(ecmp, mask.clone(), added[mask].clone()));
            }
        }
    }
    Ok(Bift::plain(table.bsl, table.sets, spec.seed, routes)?)
}

/// A decap stands once for each LAN of its port, with that LAN's place there. They share its tally.
fn for_each_lan(
    adjacency: AdjacencySpec,
    ports: &[PortOptions],
) -> impl Iterator<Item = (AdjacencySpec, usize)> {
    let count = match adjacency.hops[..] {
        [HopSpec { action: Action::Decap, port, .. }] => ports.get(port).map_or(1, |port| port.lans.len()),
        _ => 1,
    };
    std::iter::repeat_n(adjacency, count).zip(0..)
}
