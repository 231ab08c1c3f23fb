//! How the trees of two files differ.

use std::sync::Arc;

use bier::{BitSet, Bsl, Flow};
use bierd_config::{Carriage, FullConfig, Route};

use super::Requested;
use super::installed::{Installed, by_name};

pub(crate) struct Difference {
    pub(crate) name: Arc<str>,
    pub(crate) kind: Kind,
    /// Whether it has leaves in either file.
    pub(crate) is_requested: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Removed,
    Added,
    Changed,
}

/// One file's trees, where the router keeps them.
pub(super) struct Side<'a> {
    pub(super) config: &'a FullConfig,
    /// In the order of their names.
    pub(super) installed: &'a [Arc<Installed>],
    pub(super) requested: &'a Requested,
}

/// All that a file says of a tree.
#[derive(PartialEq)]
struct Written<'a> {
    table: (u8, Bsl),
    bits: Option<(&'a BitSet, &'a Option<BitSet>)>,
    leaves: Option<&'a Route>,
    flows: &'a [Flow],
    ttl: u8,
    carriage: Carriage,
}

impl Side<'_> {
    /// Those that are removed, and then the others, each by name.
    pub(super) fn against(&self, new: &Side) -> Vec<Difference> {
        let differ = |name: &Arc<str>, kind| {
            let is_requested = self.requested.contains_key(name) || new.requested.contains_key(name);
            Difference { name: name.clone(), kind, is_requested }
        };
        let removed = self.names().filter(|name| new.written(name).is_none());
        let mut all = Vec::from_iter(removed.map(|name| differ(name, Kind::Removed)));
        all.extend(new.names().filter_map(|name| match self.written(name) {
            None => Some(differ(name, Kind::Added)),
            before => (before != new.written(name)).then(|| differ(name, Kind::Changed)),
        }));
        let place = |it: &Difference| it.kind != Kind::Removed;
        all.sort_unstable_by(|a, b| (place(a), &a.name).cmp(&(place(b), &b.name)));
        all
    }

    fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        let fixed = self.installed.iter().filter(|tree| tree.is_fixed);
        fixed.map(|tree| &tree.spec.name).chain(self.requested.keys())
    }

    fn written(&self, name: &str) -> Option<Written<'_>> {
        if let Some(&index) = self.requested.get(name) {
            let tree = &self.config.trees[index];
            let bift = &self.config.bifts[tree.bift];
            return Some(Written {
                table: (bift.sub_domain, bift.bsl),
                bits: None,
                leaves: Some(&tree.route),
                flows: &tree.flows,
                ttl: tree.ttl,
                carriage: self.config.tree_options[index].carriage,
            });
        }
        let tree = by_name(self.installed, name).filter(|tree| tree.is_fixed)?;
        Some(Written {
            table: (tree.spec.sub_domain, tree.spec.bsl),
            bits: Some((&tree.spec.bits, &tree.redundant_bits)),
            leaves: None,
            flows: &tree.spec.flows,
            ttl: tree.spec.ttl,
            carriage: tree.recipe.carriage,
        })
    }
}
