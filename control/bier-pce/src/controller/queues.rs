//! The trees that wait to be placed, and whose turn it is.

use std::collections::{BTreeMap, BTreeSet};

use super::TreeId;

/// What is put off waits for so many ticks, which is at least a second.
const DELAY: u8 = 2;

#[derive(Default)]
pub(super) struct Queues {
    /// Trees that keep their route if it still does its job. They go first, and so keep their bandwidth.
    to_check: BTreeSet<TreeId>,
    /// Trees on a link that has stopped working, each with whether any route will do for now.
    to_repair: BTreeMap<TreeId, bool>,
    to_compute: BTreeSet<TreeId>,
    /// Trees that serve as they are, each with the ticks until it is to be computed.
    later: BTreeMap<TreeId, u8>,
    /// Detours that an earlier PCE made. What they go round may be broken still, until all routers have reported.
    parked: BTreeSet<TreeId>,
    /// By name: a tree that waits for its namesake to leave another root, that root, and the ticks that are left.
    successors: BTreeMap<String, (TreeId, String, u8)>,
    /// Trees that more bandwidth might serve better.
    wanting: BTreeSet<TreeId>,
}

pub(super) enum Job {
    Check,
    /// Take the cheapest paths, whatever the objective.
    Rush,
    Compute,
}

impl Queues {
    pub(super) fn check(&mut self, id: &TreeId) {
        self.to_check.insert(id.clone());
    }

    pub(super) fn repair(&mut self, id: &TreeId, is_rushed: bool) {
        self.to_repair.insert(id.clone(), is_rushed);
    }

    pub(super) fn compute(&mut self, id: &TreeId) {
        self.to_compute.insert(id.clone());
    }

    pub(super) fn put_off(&mut self, id: &TreeId) {
        self.later.entry(id.clone()).or_insert(DELAY);
    }

    pub(super) fn park(&mut self, id: &TreeId) {
        self.parked.insert(id.clone());
    }

    pub(super) fn unpark_all(&mut self) {
        std::mem::take(&mut self.parked).iter().for_each(|id| self.put_off(id));
    }

    /// It does not wait for long, since a root that has lost its power keeps its session for minutes.
    pub(super) fn succeed(&mut self, id: &TreeId, old_root: &str) {
        self.successors.insert(id.name.clone(), (id.clone(), old_root.to_owned(), DELAY));
    }

    /// A router no longer has this tree.
    pub(super) fn vacate(&mut self, root: &str, name: &str) {
        if self.successors.get(name).is_some_and(|(_, old_root, _)| old_root == root) {
            self.to_check.extend(self.successors.remove(name).map(|(id, ..)| id));
        }
    }

    pub(super) fn want_bandwidth(&mut self, id: &TreeId) {
        self.wanting.insert(id.clone());
    }

    pub(super) fn wanting_bandwidth(&self) -> impl Iterator<Item = &TreeId> {
        self.wanting.iter()
    }

    /// The tree has the route that it should have.
    pub(super) fn placed(&mut self, id: &TreeId) {
        self.to_repair.remove(id);
        self.to_compute.remove(id);
        self.later.remove(id);
        self.parked.remove(id);
        self.wanting.remove(id);
    }

    pub(super) fn forget(&mut self, id: &TreeId) {
        self.to_check.remove(id);
        self.placed(id);
    }

    /// Whether the tree's placement is void, so that nothing may be sent for it.
    pub(super) fn holds(&self, id: &TreeId) -> bool {
        self.to_check.contains(id)
            || self.to_repair.contains_key(id)
            || self.to_compute.contains(id)
            || self.successors.get(&id.name).is_some_and(|(successor, ..)| successor == id)
    }

    pub(super) fn has_work(&self) -> bool {
        !(self.to_check.is_empty() && self.to_repair.is_empty() && self.to_compute.is_empty())
    }

    pub(super) fn next(&mut self) -> Option<(TreeId, Job)> {
        let job = |(id, is_rushed)| (id, if is_rushed { Job::Rush } else { Job::Compute });
        let checked = self.to_check.pop_first().map(|id| (id, Job::Check));
        checked
            .or_else(|| self.to_repair.pop_first().map(job))
            .or_else(|| self.to_compute.pop_first().map(|id| (id, Job::Compute)))
    }

    /// A second has passed.
    pub(super) fn tick(&mut self) {
        self.successors.retain(|_, (id, _, ticks)| {
            *ticks -= 1;
            self.to_check.extend((*ticks == 0).then(|| id.clone()));
            *ticks > 0
        });
        self.later.retain(|id, ticks| {
            *ticks -= 1;
            self.to_compute.extend((*ticks == 0).then(|| id.clone()));
            *ticks > 0
        });
    }
}
