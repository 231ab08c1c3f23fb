//! The trees under a new configuration. They are made from a [`Snapshot`], on any thread, while the PCEs go on
//! changing the old ones; and then [catch up](Successor::catch_up) with those changes.

use std::sync::{Arc, PoisonError};

use anyhow::{Result, anyhow, bail};
use bier::Flow;
use bierd_api::Origin;
use bierd_config::{Bift, FullConfig, Route, Tree, TreeOptions};
use dataplane::FlowMap;

use super::differences::{Difference, Side};
use super::installed::by_name;
use super::owners::Owners;
use super::pairs::StreamPool;
use super::{Installed, Journal, Requested, TreeSpec, Trees};

/// To take a flow out of the workers' table costs about as much as to put so many in.
const REMOVAL_COST: usize = 16;

pub(crate) struct Snapshot {
    workers: usize,
    /// In the order of their names.
    trees: Vec<Arc<Installed>>,
    flows: FlowMap<dataplane::Tree>,
    streams: StreamPool,
    requested: Arc<Requested>,
    journal: Arc<Journal>,
}

pub(crate) struct Successor {
    trees: Trees,
    journal: Arc<Journal>,
}

impl Trees {
    /// Takes the trees that have bits out of `config`.
    pub(crate) fn start(config: &mut FullConfig, workers: usize) -> Result<Self> {
        Self { workers, ..Self::default() }.snapshot().trees_under(config)
    }

    pub(crate) fn snapshot(&mut self) -> Snapshot {
        let journal = Arc::default();
        self.journal = Arc::downgrade(&journal);
        Snapshot {
            workers: self.workers,
            trees: self.by_name.values().cloned().collect(),
            flows: self.for_workers(),
            streams: self.streams.clone(),
            requested: self.requested.clone(),
            journal,
        }
    }

    /// Takes over what PCEs have installed: the trees that they made, or else it fails; and their paths for the
    /// file's trees, as far as those still serve.
    fn inherit<'a>(
        &mut self,
        config: &FullConfig,
        old: impl Iterator<Item = &'a Arc<Installed>> + Clone,
        add: impl Fn(&mut Self, Arc<Installed>),
    ) -> Result<()> {
        for tree in old.clone().filter(|tree| tree.spec.origin == Origin::Pce) {
            let name = &tree.spec.name;
            if self.get(name).is_some() || self.requested(name).is_some() {
                bail!("a PCE has made a tree named {name:?}; rename the one in the file");
            }
            let made = self.make(config, tree.spec.clone(), None, |_| Some(tree)).map_err(|error| {
                anyhow!("tree {name:?}, which a PCE made, would stop: {error}; have the PCE change it first")
            })?;
            add(self, made);
        }
        let requested = self.requested.clone();
        for tree in old.filter(|tree| requested.contains_key(&tree.spec.name)) {
            match self.make(config, tree.spec.clone(), None, |_| Some(tree)) {
                Ok(made) => add(self, made),
                Err(error) => tracing::info!("tree {:?} needs a new path: {error}", tree.spec.name),
            }
        }
        Ok(())
    }

    /// A tree that has leaves goes on with no bits that were or would be BFR-ids, as those name no links.
    fn drop_plain_paths(&mut self, old: &FullConfig, new: &FullConfig) {
        let requested = self.requested.clone();
        for name in requested.keys() {
            let sub_domain = self.get(name).map(|tree| tree.spec.sub_domain);
            if sub_domain.is_some_and(|it| is_plain(old, it) || is_plain(new, it)) {
                self.remove(name);
            }
        }
    }

    /// Leaves the workers' table as it is.
    fn list_with_flows(&mut self, tree: Arc<Installed>) {
        tree.spec.flows.iter().for_each(|flow| self.owners.set(*flow, Some(tree.spec.name.clone())));
        self.list(tree);
    }
}

/// All tables of a sub-domain are of one mode.
fn is_plain(config: &FullConfig, sub_domain: u8) -> bool {
    let table = config.bifts.iter().position(|bift| bift.sub_domain == sub_domain);
    table.is_some_and(|table| config.is_plain(table))
}

impl Snapshot {
    /// Takes the trees that have bits out of `new`. Also says how the two files' trees differ.
    pub(crate) fn succeed(
        self,
        old: &FullConfig,
        new: &mut FullConfig,
    ) -> Result<(Successor, Vec<Difference>)> {
        let mut trees = self.trees_under(new)?;
        trees.drop_plain_paths(old, new);
        let after = Vec::from_iter(trees.by_name.values().cloned());
        let before = Side { config: old, installed: &self.trees, requested: &self.requested };
        let differences =
            before.against(&Side { config: new, installed: &after, requested: &trees.requested });
        Ok((Successor { trees, journal: self.journal }, differences))
    }

    fn trees_under(&self, config: &mut FullConfig) -> Result<Trees> {
        let owners = Owners::with_capacity(config.trees.iter().map(|tree| tree.flows.len()).sum());
        let mut trees =
            Trees { workers: self.workers, streams: self.streams.clone(), owners, ..Trees::default() };
        let written = std::mem::take(&mut config.base.trees).into_iter();
        for (tree, options) in written.zip(std::mem::take(&mut config.tree_options)) {
            self.take_on(&mut trees, config, tree, options)?;
        }
        trees.inherit(config, self.trees.iter(), Trees::list_with_flows)?;
        // A B-tree that is built at once has full nodes.
        trees.by_name = trees.by_name.into_iter().collect();
        // The list that the file's trees came in.
        heap::give_back();
        self.route(&mut trees);
        Ok(trees)
    }

    /// A tree that has leaves goes back into `config`.
    fn take_on(
        &self,
        trees: &mut Trees,
        config: &mut FullConfig,
        tree: Tree,
        options: TreeOptions,
    ) -> Result<()> {
        let name = Arc::<str>::from(tree.name.as_str());
        let Tree { route: Route::Bits(bits), bift, flows, ttl, .. } = tree else {
            Arc::make_mut(&mut trees.requested).insert(name, config.trees.len());
            config.base.trees.push(tree);
            config.tree_options.push(options);
            return Ok(());
        };
        let (Bift { sub_domain, bsl, .. }, earlier) = (&config.bifts[bift], by_name(&self.trees, &name));
        let (sub_domain, bsl, origin) = (*sub_domain, *bsl, Origin::Config);
        let name = earlier.map_or(name, |old| old.spec.name.clone());
        let spec = TreeSpec {
            name: name.clone(),
            origin,
            sub_domain,
            bsl,
            bits,
            flows: flows.into(),
            ttl,
            pair: None,
        };
        let made = trees.make(config, spec, Some(options), |_| earlier);
        trees.list_with_flows(made.map_err(|error| anyhow!("tree {name:?}: {error}"))?);
        Ok(())
    }

    /// Makes the workers' table, which shares with the old one what has not changed.
    fn route(&self, trees: &mut Trees) {
        let flows = self.trees.iter().flat_map(|tree| tree.spec.flows.iter().copied());
        let most = trees.owners.len() / REMOVAL_COST;
        let gone: Vec<Flow> = flows.filter(|flow| trees.owners.get(*flow).is_none()).take(most + 1).collect();
        let is_afresh = gone.len() > most;
        if !is_afresh {
            trees.for_workers = self.flows.clone();
            gone.into_iter().for_each(|flow| trees.route(flow, None));
        }
        let is_routed = |tree: &Arc<Installed>| {
            let is_same = || by_name(&self.trees, &tree.spec.name).is_some_and(|old| Arc::ptr_eq(old, tree));
            !is_afresh && tree.spec.pair.is_none() && is_same()
        };
        for tree in Vec::from_iter(trees.by_name.values().filter(|tree| !is_routed(tree)).cloned()) {
            trees.route_all(tree.spec.flows.iter().copied(), &tree.spec);
        }
        trees.for_workers();
    }
}

impl Successor {
    /// Takes on what the PCEs have done to the `present` trees since the snapshot.
    pub(crate) fn catch_up(self, config: &FullConfig, present: &Trees) -> Result<Trees> {
        let Self { mut trees, journal } = self;
        let names = journal.lock().unwrap_or_else(PoisonError::into_inner);
        // All go first, as they may have traded flows or places.
        names.iter().for_each(|name| trees.remove(name));
        let changed = names.iter().filter_map(|name| present.by_name.get(name));
        trees.inherit(config, changed, |trees, tree| trees.replace(&tree.spec.name.clone(), Some(tree)))?;
        trees.edition = present.edition + 1;
        Ok(trees)
    }
}
