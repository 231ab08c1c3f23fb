//! The one list of all tables' hops.

use std::collections::HashMap;

use bier::{Adjacency, Bit, BitSet, Bsl, Encap, Mac, Repair};

use super::{Action, AdjacencySpec, Guard, Hop, NextHop, PortOptions, PortRules, Protection, TableError};

/// All that a hop's bytes follow from: the source, the lanes, the priority and a LAN's VLAN too.
type Class = (Mac, u8, bool, Option<u16>, Encap, Action);

/// Numbers the hops of all tables, and sorts them into classes.
pub(super) struct Hops<'a> {
    ports: &'a [PortRules],
    options: &'a [PortOptions],
    pub(super) hops: Vec<Hop>,
    classes: HashMap<Class, u32>,
}

impl<'a> Hops<'a> {
    pub(super) fn new(ports: &'a [PortRules], options: &'a [PortOptions]) -> Self {
        Self { ports, options, hops: Vec::new(), classes: HashMap::new() }
    }

    pub(super) fn add(
        &mut self,
        adjacency: AdjacencySpec,
        lan: usize,
        encap: Encap,
        bsl: Bsl,
    ) -> Result<(Bit, Adjacency), TableError> {
        let AdjacencySpec { bit, hops, seed } = adjacency;
        let mut members = Vec::new();
        for spec in hops {
            let port = self.ports.get(spec.port).ok_or(TableError::NoSuchPort(bit))?;
            let options = &self.options[spec.port];
            let lan = &options.lans[lan];
            let (id, dnc) =
                (self.hops.len() as u32, matches!(&spec.action, Action::Forward(next) if next.dnc));
            let class = if dnc {
                id
            } else {
                let lanes = match &spec.action {
                    Action::Forward(next) => options.lanes_of(next.mac.unwrap_or_default()),
                    Action::Decap => 1,
                };
                *self
                    .classes
                    .entry((port.mac, lanes, options.vlan_priority, lan.vlan, encap, spec.action.clone()))
                    .or_insert(id)
            };
            self.hops.push(
                Hop::new(bit, (spec, None), (encap, bsl), (port, options, lan), class)
                    .ok_or(TableError::Tunnel(bit))?,
            );
            if class != id {
                [class, id].into_iter().for_each(|twin| self.hops[twin as usize].has_twin = true);
            }
            members.push(bier::Hop { id, dnc });
        }
        Ok(match members[..] {
            [hop] => (bit, Adjacency::Hop(hop)),
            _ => (bit, Adjacency::Ecmp { members, seed }),
        })
    }

    /// Adds a hop of plain BIER. One that forwards is in a class of its own, as no other has its F-BM.
    pub(super) fn add_route(
        &mut self,
        mut adjacency: AdjacencySpec,
        lan: usize,
        mask: &BitSet,
        (encap, bsl): (Encap, Bsl),
    ) -> Result<Adjacency, TableError> {
        let (bit, id) = (adjacency.bit, self.hops.len() as u32);
        let Some(spec) = adjacency.hops.pop_if(|spec| spec.action != Action::Decap) else {
            return self.add(adjacency, lan, encap, bsl).map(|(_, decap)| decap);
        };
        let port = self.ports.get(spec.port).ok_or(TableError::NoSuchPort(bit))?;
        let options = &self.options[spec.port];
        let hop = Hop::new(bit, (spec, None), (encap, bsl), (port, options, &options.lans[lan]), id);
        self.hops.push(hop.ok_or(TableError::Tunnel(bit))?.masking(mask.bitstring(bit.si(), bsl), bsl));
        Ok(Adjacency::to(id))
    }

    /// Adds the hops of a hop's bypasses, each in a class of its own.
    pub(super) fn protect(
        &mut self,
        id: usize,
        protection: Protection,
        table: (Encap, Bsl),
        bfir_id: u16,
    ) -> Result<(), TableError> {
        let (Protection { health, bypasses, .. }, Hop { bit, port, .. }) = (protection, &self.hops[id]);
        let (bit, from, first) = (*bit, self.ports[usize::from(*port)].mac, self.hops.len() as u32);
        let Action::Forward(NextHop { dnc, .. }) = self.hops[id].action else {
            return Err(TableError::Bypass(bit));
        };
        let repair = Repair::new(table.1, bypasses.iter().map(|bypass| &bypass.trigger));
        for (bypass, class) in bypasses.into_iter().zip(first..) {
            let (spec, tunnel) =
                bypass.into_hop(table, (bfir_id, from), dnc).ok_or(TableError::Bypass(bit))?;
            let port = self.ports.get(spec.port).ok_or(TableError::NoSuchPort(bit))?;
            let options = &self.options[spec.port];
            let hop = Hop::new(bit, (spec, Some(tunnel)), table, (port, options, &options.lans[0]), class);
            self.hops.push(hop.ok_or(TableError::Bypass(bit))?);
        }
        let bypasses = first..self.hops.len() as u32;
        self.hops[id].guard = (!bypasses.is_empty()).then(|| Guard { health, repair, bypasses }.into());
        Ok(())
    }
}
