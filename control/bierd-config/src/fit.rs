//! Whether a tree, of the file or of a PCE, can be sent with this router's tables.

use bier::{Bit, BitSet, Bsl, Layout};

use crate::adjacency::{Action, Adjacency, Hop};
use crate::bift::{Bift, BiftOptions};
use crate::neighbor::Neighbor;
use crate::port::Port;
use crate::routes::Routes;

/// An empty UDP datagram over IPv4.
const SMALLEST_PACKET: usize = 28;

/// Why a tree cannot be sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TreeError {
    #[error("no [[bift]] has sub-domain = {sub_domain}{}; add one", with_bsl(*.bsl))]
    NoTable { sub_domain: u8, bsl: Option<Bsl> },
    #[error("sub-domain = {sub_domain} has tables of several lengths; give the tree a bsl")]
    AmbiguousTable { sub_domain: u8 },
    #[error(
        "bit \"{bit}\" is outside a table with sets = {sets} and bsl = {bsl}; raise those or move the bit"
    )]
    BitOutOfRange { bit: Bit, sets: u16, bsl: Bsl },
    #[error("the bits lie in 256 sets, but a header holds 255; use fewer sets")]
    TooManySets,
    #[error(
        "the bits make {headers} bytes of headers, which leave no room in mtu = {mtu} of port {port:?}; use fewer \
         sets or raise the mtu"
    )]
    NoRoom { headers: usize, mtu: u16, port: String },
}

fn with_bsl(bsl: Option<Bsl>) -> String {
    bsl.map(|bsl| format!(" and bsl = {bsl}")).unwrap_or_default()
}

/// The sections that a tree is sent with.
pub(crate) struct Tables<'a> {
    pub(crate) bifts: &'a [Bift],
    /// Without them, every table is taken for one of BIER-TE.
    pub(crate) options: &'a [BiftOptions],
    pub(crate) neighbors: &'a [Neighbor],
    pub(crate) ports: &'a [Port],
}

impl Tables<'_> {
    /// The index of the table that sends this tree.
    pub(crate) fn check_tree(
        &self,
        sub_domain: u8,
        bsl: Option<Bsl>,
        bits: &BitSet,
    ) -> Result<usize, TreeError> {
        let is_match = |bift: &Bift| bift.sub_domain == sub_domain && bsl.is_none_or(|bsl| bsl == bift.bsl);
        let index = self.bifts.iter().position(is_match).ok_or(TreeError::NoTable { sub_domain, bsl })?;
        if self.bifts[index + 1..].iter().any(is_match) {
            return Err(TreeError::AmbiguousTable { sub_domain });
        }
        let bift = &self.bifts[index];
        if let Some(bit) = bits.iter().find(|bit| !bift.numbering().holds(*bit)) {
            return Err(TreeError::BitOutOfRange { bit, sets: bift.sets, bsl: bift.bsl });
        }
        let header = header_length(bift, bits.sets().count())?;
        for hop in self.taken(index, bits).into_iter().flat_map(|adjacency| adjacency.action.hops()) {
            let (port, headers) =
                (&self.ports[self.neighbors[hop.neighbor].port], hop.via.overhead() + header);
            if headers + SMALLEST_PACKET > port.mtu.into() {
                return Err(TreeError::NoRoom { headers, mtu: port.mtu, port: port.name.clone() });
            }
        }
        Ok(index)
    }

    pub(crate) fn routes(&self, bift: usize) -> Option<&Routes> {
        self.options.get(bift)?.routes.as_ref()
    }

    /// The adjacencies that a tree may take here.
    fn taken(&self, index: usize, bits: &BitSet) -> Vec<&Adjacency> {
        let bift = &self.bifts[index];
        let Some(routes) = self.routes(index) else {
            return bits.iter().flat_map(|bit| bift.adjacencies_of(bit)).collect();
        };
        let meets = |mask: &BitSet| {
            let (few, many) = if mask.len() < bits.len() { (mask, bits) } else { (bits, mask) };
            few.iter().any(|bit| many.contains(bit))
        };
        // The F-BMs of an adjacency lie in the set of its bit.
        let of_set = |si| {
            let from = bift.adjacencies.partition_point(|it| it.bit.si() < si);
            let rows = bift.adjacencies[from..].iter().zip(&routes.masks[from..]);
            rows.take_while(move |(it, _)| it.bit.si() == si)
        };
        bits.sets().flat_map(of_set).filter(|(_, masks)| masks.iter().any(meets)).map(|(it, _)| it).collect()
    }

    pub(crate) fn room(&self, index: usize, bits: &BitSet) -> u16 {
        let bift = &self.bifts[index];
        let header = header_length(bift, bits.sets().count()).unwrap_or_default();
        let of_hop = |hop: &Hop| {
            let mtu = self.ports[self.neighbors[hop.neighbor].port].mtu;
            usize::from(mtu).saturating_sub(hop.via.overhead() + header) as u16
        };
        let rooms = self.taken(index, bits).into_iter().filter_map(|adjacency| match &adjacency.action {
            Action::Decap(ports) => ports.iter().map(|&port| self.ports[port].mtu).min(),
            action => action.hops().iter().map(of_hop).min(),
        });
        rooms.min().unwrap_or(u16::MAX)
    }
}

fn header_length(bift: &Bift, sets: usize) -> Result<usize, TreeError> {
    match (bift.multi_id, sets) {
        (None, _) | (_, 0..=1) => Ok(Layout::Plain(0).header_len(bift.bsl, 1)),
        (_, 2..=Layout::MAX_SETS) => Ok(Layout::Multi.header_len(bift.bsl, sets)),
        _ => Err(TreeError::TooManySets),
    }
}
