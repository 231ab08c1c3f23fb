//! The trees that start at this router, whoever made them, and the flows that they own.

mod differences;
mod installed;
mod owners;
mod pairs;
mod succession;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Bound;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use bier::Flow;
use bierd_api::Origin;
use bierd_config::{Config, FullConfig, TreeOptions};
use dataplane::{FlowMap, Tally};

pub(crate) use self::differences::{Difference, Kind};
use self::installed::Recipe;
pub(crate) use self::installed::{Installed, TreeError, TreeSpec};
use self::owners::Owners;
pub(crate) use self::pairs::Pairing;
use self::pairs::StreamPool;
pub(crate) use self::succession::{Snapshot, Successor};

/// The names of the trees that have changed since some moment.
type Journal = Mutex<BTreeSet<Arc<str>>>;

/// The file's trees that have leaves, for a PCE to compute: the index of each in the configuration.
type Requested = HashMap<Arc<str>, usize>;

#[derive(Default)]
pub(crate) struct Trees {
    workers: usize,
    by_name: BTreeMap<Arc<str>, Arc<Installed>>,
    owners: Owners,
    /// By group: the working member and the protecting one.
    pairs: HashMap<Arc<str>, [Option<Arc<str>>; 2]>,
    streams: StreamPool,
    requested: Arc<Requested>,
    edition: u64,
    /// It lasts while a reload is being prepared.
    journal: Weak<Journal>,
    for_workers: FlowMap<dataplane::Tree>,
    /// The changes of ranges that `for_workers` has yet to take, so that it indexes them just once.
    pending: Vec<(Flow, Option<dataplane::Tree>)>,
}

impl Trees {
    pub(crate) fn get(&self, name: &str) -> Option<&Installed> {
        self.by_name.get(name).map(Arc::as_ref)
    }

    pub(crate) fn len(&self) -> usize {
        self.by_name.len()
    }

    /// It changes whenever a tree does.
    pub(crate) fn edition(&self) -> u64 {
        self.edition
    }

    /// In the order of their names.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Installed> {
        self.after(None)
    }

    /// The same, from the one after this name.
    pub(crate) fn after(&self, name: Option<&str>) -> impl Iterator<Item = &Installed> + use<'_> {
        let from = name.map_or(Bound::Unbounded, Bound::Excluded);
        self.by_name.range::<str, _>((from, Bound::Unbounded)).map(|(_, tree)| tree.as_ref())
    }

    /// The index in the configuration of a tree that has leaves.
    pub(crate) fn requested(&self, name: &str) -> Option<usize> {
        self.requested.get(name).copied()
    }

    /// The name of the tree that the workers send an (S,G)'s packets into.
    pub(crate) fn carrier(&self, packets: Flow) -> Option<&Arc<str>> {
        self.owners.of_packets(packets.source()?, packets.group())
    }

    pub(crate) fn for_workers(&mut self) -> FlowMap<dataplane::Tree> {
        self.for_workers.apply(std::mem::take(&mut self.pending));
        self.for_workers.clone()
    }

    /// Installs a PCE's path whole, in place of any tree of its name, or else changes nothing.
    pub(crate) fn install(&mut self, config: &FullConfig, spec: TreeSpec) -> Result<(), TreeError> {
        let tree = self.make(config, spec, None, |name| self.by_name.get(name))?;
        self.replace(&tree.spec.name.clone(), Some(tree));
        Ok(())
    }

    /// Removes a PCE's path.
    pub(crate) fn remove(&mut self, name: &str) {
        if self.get(name).is_some_and(|tree| !tree.is_fixed) {
            self.replace(name, None);
        }
    }

    /// Checks and builds a tree, which has options if it is `fixed`. It goes on with the counters and the numbers
    /// of its partner, or else of its `earlier` namesake, and is that very one if nothing differs.
    fn make<'a>(
        &self,
        config: &FullConfig,
        mut spec: TreeSpec,
        fixed: Option<TreeOptions>,
        earlier: impl FnOnce(&str) -> Option<&'a Arc<Installed>>,
    ) -> Result<Arc<Installed>, TreeError> {
        let mut flows = spec.flows.into_vec();
        flows.sort_unstable();
        flows.dedup();
        spec.flows = flows.into();
        let bift = config.check_tree(spec.sub_domain, Some(spec.bsl), &spec.bits)?;
        if spec.origin == Origin::Pce && config.is_plain(bift) {
            return Err(TreeError::Plain(spec.sub_domain));
        }
        self.check_room(config, &spec)?;
        let options = fixed.as_ref().or_else(|| Some(&config.tree_options[self.requested(&spec.name)?]));
        let carriage = options.map_or(config.router_options.carriage, |options| options.carriage);
        let (is_fixed, redundant_bits) = (fixed.is_some(), fixed.and_then(|options| options.redundant_bits));
        let recipe = Recipe::new(config, bift, carriage, [&spec.bits].into_iter().chain(&redundant_bits));

        // A tree that changes its group leaves the numbers to its old partner.
        let heir = earlier(&spec.name).filter(|old| old.spec.pair.is_none() || old.spec.pair == spec.pair);
        let wanted = (&spec, &redundant_bits, is_fixed, recipe);
        if let Some(same) =
            heir.filter(|old| (&old.spec, &old.redundant_bits, old.is_fixed, old.recipe) == wanted)
        {
            return Ok(same.clone());
        }
        let numbers = self.partner(&spec).or(heir.map(Arc::as_ref)).and_then(|tree| tree.numbers.clone());
        let tally = heir.map_or_else(|| Tally::new(self.workers), |old| old.tally.clone());
        let numbers = match numbers {
            _ if spec.pair.is_none() && redundant_bits.is_none() => None,
            Some(numbers) => Some(numbers),
            None => Some(
                (self.streams.take(self.workers, tally.clone()))
                    .ok_or(TreeError::NoStream { most: StreamPool::capacity(self.workers) })?,
            ),
        };
        let tally = numbers.as_ref().map_or(tally, |numbers| numbers.tally.clone());

        let build = |bits| recipe.build(&spec, bits, &tally);
        let alone = match numbers.as_ref().zip(redundant_bits.as_ref()) {
            Some((numbers, second)) => numbers.tree([Some(&build(&spec.bits)?), Some(&build(second)?)]),
            None => build(&spec.bits)?,
        };
        Ok(Arc::new(Installed { spec, tally, redundant_bits, is_fixed, recipe, numbers, alone }))
    }

    /// Whether its name, its flows, its place in a pair and the router's limits admit a tree.
    fn check_room(&self, config: &Config, spec: &TreeSpec) -> Result<(), TreeError> {
        let (router, old) = (&config.router, self.get(&spec.name));
        if old.is_some_and(|old| old.is_fixed) {
            return Err(TreeError::NameTaken);
        }
        let place = spec
            .pair
            .as_ref()
            .and_then(|pair| self.pairs.get(&pair.group)?[usize::from(pair.is_protecting)].as_ref());
        if let Some(holder) = place.filter(|holder| **holder != spec.name) {
            return Err(TreeError::PlaceTaken { holder: holder.clone() });
        }
        let (partner, old_partner) = (self.partner(spec), old.and_then(|old| self.partner(&old.spec)));
        for &flow in &spec.flows {
            let owner = old_partner
                .filter(|tree| tree.has(flow))
                .map(|tree| &tree.spec.name)
                .or(self.owners.get(flow));
            let is_ours = |owner: &Arc<str>| {
                *owner == spec.name || partner.is_some_and(|tree| tree.spec.name == *owner)
            };
            if let Some(owner) = owner.filter(|owner| !is_ours(owner)) {
                return Err(TreeError::FlowTaken { flow, owner: owner.clone() });
            }
        }
        if old.is_none() && self.by_name.len() >= router.max_trees {
            return Err(TreeError::Limit { what: "trees", most: router.max_trees });
        }
        let own = |spec: &TreeSpec, partner: Option<&Installed>| {
            spec.flows.iter().filter(|flow| partner.is_none_or(|partner| !partner.has(**flow))).count()
        };
        if self.owners.len() - old.map_or(0, |old| own(&old.spec, old_partner)) + own(spec, partner)
            > router.max_flows
        {
            return Err(TreeError::Limit { what: "flows", most: router.max_flows });
        }
        Ok(())
    }

    /// The other member of a tree's pair.
    pub(crate) fn partner(&self, spec: &TreeSpec) -> Option<&Installed> {
        let members = self.pairs.get(&spec.pair.as_ref()?.group)?;
        self.get(members.iter().flatten().find(|name| **name != spec.name)?)
    }

    /// Puts `new` in the place of any tree of this name, and routes the flows of both.
    fn replace(&mut self, name: &str, new: Option<Arc<Installed>>) {
        self.edition += 1;
        if let Some(journal) = self.journal.upgrade() {
            journal.lock().unwrap_or_else(PoisonError::into_inner).insert(name.into());
        }
        if let Some(old) = self.by_name.remove(name) {
            self.seat(old.spec.pair.as_ref(), None);
            let lost = old.spec.flows.iter().filter(|flow| new.as_ref().is_none_or(|new| !new.has(**flow)));
            self.route_all(lost.copied(), &old.spec);
        }
        if let Some(new) = new {
            self.list(new.clone());
            self.route_all(new.spec.flows.iter().copied(), &new.spec);
        }
    }

    fn list(&mut self, tree: Arc<Installed>) {
        self.seat(tree.spec.pair.as_ref(), Some(tree.spec.name.clone()));
        self.by_name.insert(tree.spec.name.clone(), tree);
    }

    fn seat(&mut self, pair: Option<&Pairing>, name: Option<Arc<str>>) {
        let Some(Pairing { group, is_protecting }) = pair else { return };
        let members = self.pairs.entry(group.clone()).or_default();
        members[usize::from(*is_protecting)] = name;
        if *members == [None, None] {
            self.pairs.remove(group);
        }
    }

    /// Gives each flow to what is installed of this tree, or of its pair, and has it.
    fn route_all(&mut self, flows: impl Iterator<Item = Flow>, spec: &TreeSpec) {
        let names = match &spec.pair {
            Some(pair) => self.pairs.get(&pair.group).cloned().unwrap_or_default(),
            None => [Some(spec.name.clone()), None],
        };
        for flow in flows {
            let members = names.each_ref().map(|name| self.get(name.as_ref()?).filter(|tree| tree.has(flow)));
            let carried = members.into_iter().flatten().next().map(|first| {
                let tree = match first.numbers.as_ref().filter(|_| first.redundant_bits.is_none()) {
                    Some(numbers) => numbers.tree(members.map(|member| Some(&member?.alone))),
                    None => first.alone.clone(),
                };
                (first.spec.name.clone(), tree)
            });
            let (owner, tree) = carried.unzip();
            self.owners.set(flow, owner);
            self.route(flow, tree);
        }
    }

    fn route(&mut self, flow: Flow, tree: Option<dataplane::Tree>) {
        if flow.is_range() { self.pending.push((flow, tree)) } else { self.for_workers.apply([(flow, tree)]) }
    }
}
