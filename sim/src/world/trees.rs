//! The trees that start at a router, under the rules by which `bierd` takes or refuses one.

use std::collections::BTreeMap;
use std::sync::Arc;

use bier::{BitSet, Flow};
use pcep::pcc::{Cause, Forwarding, Installation, Pairing, Refusal};

#[derive(Default)]
pub(crate) struct Trees {
    pub(crate) by_name: BTreeMap<Arc<str>, (Installation, Option<Pairing>)>,
    pub(super) has_changed: bool,
}

impl Trees {
    /// One tree, or the two of a pair.
    pub(crate) fn carrying(&self, flow: Flow) -> impl Iterator<Item = &BitSet> {
        self.by_name.values().filter(move |(tree, _)| tree.flows.contains(&flow)).map(|(it, _)| &it.tree.bits)
    }

    fn put(&mut self, tree: Installation, pair: Option<Pairing>) -> Result<(), Refusal> {
        for (other, its_pair) in self.by_name.values().filter(|(other, _)| other.name != tree.name) {
            let group = pair.as_ref().zip(its_pair.as_ref()).filter(|(a, b)| a.group == b.group);
            let cause = match group {
                Some((a, b)) if a.is_protecting == b.is_protecting => Cause::Unfit,
                None if other.flows.iter().any(|flow| tree.flows.contains(flow)) => Cause::FlowTaken,
                _ => continue,
            };
            return Err(Refusal { cause, reason: format!("tree {:?} is in its way", other.name) });
        }
        tracing::info!(
            "installs {}: {:?}",
            tree.name,
            Vec::from_iter(tree.tree.bits.iter().map(|it| it.position()))
        );
        self.has_changed = true;
        self.by_name.insert(tree.name.clone(), (tree, pair));
        Ok(())
    }
}

impl Forwarding for Trees {
    fn install(&mut self, installation: Installation) -> Result<(), Refusal> {
        self.put(installation, None)
    }

    fn install_paired(&mut self, installation: Installation, pairing: Pairing) -> Result<(), Refusal> {
        self.put(installation, Some(pairing))
    }

    fn remove(&mut self, name: &str) {
        tracing::info!("removes {name}");
        self.has_changed |= self.by_name.remove(name).is_some();
    }

    fn holds(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }
}
