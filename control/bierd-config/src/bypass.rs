//! The `bypass` of an adjacency: tunnels that stand in for it while its neighbor has failed.

use std::collections::HashSet;

use bier::{Bit, BitSet, Dialect, Mac, Trigger};
use serde::Deserialize;
use toml::Spanned;

use crate::adjacency::{Action, Adjacency, Hop, Via};
use crate::check::{self, Checked, Number, optional, refuse};
use crate::ids::{Numbering, first_ids, ids};
use crate::neighbor::Neighbor;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bypass {
    /// With `neighbor`, it names the hop that is protected.
    pub bit: Bit,
    /// An index into [`Config::neighbors`](crate::Config::neighbors).
    pub neighbor: usize,
    pub trigger: Trigger,
    /// From this router's own bit to the decap bit of the tunnel's end.
    pub path: Vec<Bit>,
    /// Where the first of those leads.
    pub first_hop: Hop,
    /// Of the end's core port that the inner frame is addressed to.
    pub mac: Mac,
    /// The end's BIFT-ids.
    pub first_id: u32,
    pub multi_id: Option<u32>,
}

impl Bypass {
    /// The bits of the outer header, as it leaves this router.
    pub fn outer_bits(&self) -> BitSet {
        self.path.iter().copied().skip(1).collect()
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a bypass in braces")]
pub(crate) struct Entry {
    skip: Option<Spanned<Bit>>,
    when: Option<Spanned<Vec<Spanned<Bit>>>>,
    path: Spanned<Vec<Spanned<Bit>>>,
    mac: Spanned<Mac>,
    first_id: Option<Number>,
    multi_id: Option<Number>,
}

/// One hop of a table whose adjacencies are all known.
pub(crate) struct Protected<'a> {
    pub(crate) bit: Bit,
    pub(crate) hop: &'a Hop,
    pub(crate) numbering: Numbering,
    pub(crate) adjacencies: &'a [Adjacency],
    pub(crate) neighbors: &'a [Neighbor],
}

impl Protected<'_> {
    pub(crate) fn resolve(&self, written: &[Spanned<Entry>]) -> Checked<Vec<Bypass>> {
        let (mut bypasses, mut triggers) = (Vec::new(), HashSet::new());
        for entry in written {
            let bypass = self.bypass(entry)?;
            if !triggers.insert(bypass.trigger.clone()) {
                refuse!(entry, "an earlier bypass is for the same packets; remove one of the two");
            }
            bypasses.push(bypass);
        }
        Ok(bypasses)
    }

    fn bypass(&self, written: &Spanned<Entry>) -> Checked<Bypass> {
        let (entry, table) = (written.get_ref(), self.numbering);
        let trigger = match (&entry.skip, &entry.when) {
            (Some(skip), Some(_)) => refuse!(skip, "skip stands beside when; give each a bypass of its own"),
            (Some(skip), None) => Trigger::Skip(self.skip(skip)?),
            (None, Some(when)) if when.get_ref().is_empty() => {
                refuse!(when, "when = [] takes no packet; list the neighbor's bits, or remove it to take all")
            }
            (None, Some(when)) => Trigger::When(self.foreign_bits("when", when.get_ref())?),
            (None, None) => Trigger::Always,
        };
        let (path, first_hop) = self.path(&entry.path)?;
        let spoken_to = [self.hop.neighbor, first_hop.neighbor].map(|neighbor| &self.neighbors[neighbor]);
        if let Some(Neighbor { name, .. }) =
            spoken_to.iter().find(|neighbor| neighbor.dialect != Dialect::Rfc)
        {
            refuse!(written, "neighbor {name:?} has a dialect, which no bypass speaks; remove the bypass");
        }
        let (first_id, multi_id) = match trigger {
            Trigger::Skip(_) => (table.first_id, table.multi_id),
            _ => (self.hop.first_id, self.hop.multi_id),
        };
        let written_first =
            optional("first-id", &entry.first_id, first_ids(table.encap, self.bit.si().into()))?;
        Ok(Bypass {
            bit: self.bit,
            neighbor: self.hop.neighbor,
            trigger,
            path,
            first_hop,
            mac: check::unicast_mac(&entry.mac)?,
            first_id: written_first.unwrap_or(first_id),
            multi_id: optional("multi-id", &entry.multi_id, ids(table.encap))?.or(multi_id),
        })
    }

    /// A skip gives each router one copy only where the packet's bits are a tree.
    fn skip(&self, written: &Spanned<Bit>) -> Checked<Bit> {
        match self.own(self.bit).collect::<Vec<_>>()[..] {
            [Action::Forward(hop)] if hop.via != Via::Connected { dnc: true } => {
                self.foreign_bit("skip", written)
            }
            _ => refuse!(
                written,
                "skip = \"{written}\" could make duplicates behind dnc, ecmp or a bit that stands twice; give \
                 one bypass with neither skip nor when"
            ),
        }
    }

    fn path(&self, written: &Spanned<Vec<Spanned<Bit>>>) -> Checked<(Vec<Bit>, Hop)> {
        let [first, rest @ ..] = &written.get_ref()[..] else {
            refuse!(written, "path = [] leads nowhere; list its links' bits, and then its end's decap bit");
        };
        let hop = match self.own(*first.get_ref()).collect::<Vec<_>>()[..] {
            [Action::Forward(hop)] if hop.via == Via::Connected { dnc: false } => hop,
            _ => refuse!(
                first,
                "path starts with \"{first}\"; start it with a bit that is one connected adjacency here"
            ),
        };
        if hop.neighbor == self.hop.neighbor {
            refuse!(
                first,
                "path starts with \"{first}\", to the neighbor that has failed; start it on another link"
            );
        }
        let rest = self.foreign_bits("path", rest)?;
        match BitSet::from(rest.clone()).sets().count() {
            0 => refuse!(written, "path has no end; add the decap bit of the router where it ends"),
            2.. if hop.multi_id.is_none() => {
                refuse!(written, "path has bits of several sets; give the [[bift]] a multi-id")
            }
            _ => Ok(([*first.get_ref()].into_iter().chain(rest).collect(), hop.clone())),
        }
    }

    fn foreign_bits(&self, key: &str, written: &[Spanned<Bit>]) -> Checked<Vec<Bit>> {
        written.iter().map(|bit| self.foreign_bit(key, bit)).collect()
    }

    fn foreign_bit(&self, key: &str, written: &Spanned<Bit>) -> Checked<Bit> {
        let (bit, Numbering { sets, bsl, .. }) = (*written.get_ref(), self.numbering);
        if !self.numbering.holds(bit) {
            refuse!(
                written,
                "{key} has \"{bit}\", outside a table with sets = {sets} and bsl = {bsl}; correct it"
            );
        }
        if self.own(bit).next().is_some() {
            refuse!(
                written,
                "{key} has \"{bit}\", which this router clears as its own; use a bit of another router"
            );
        }
        Ok(bit)
    }

    fn own(&self, bit: Bit) -> impl Iterator<Item = &Action> {
        crate::adjacency::of_bit(self.adjacencies, bit).map(|adjacency| &adjacency.action)
    }
}
