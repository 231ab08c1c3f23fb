//! The operator's changes. Each is first checked and made an [`Edit`], which the owner stores, and only then
//! applied.

use std::collections::BTreeSet;

use super::intent::{Edit, Ranges, Wish};
use super::joins::flow_named;
use super::network::Network;
use super::pairs::SUFFIX;
use super::{Controller, Managed, TreeId};
use crate::api::{Order, Service};
use crate::channel::Channel;
use crate::domain::Domain;

pub(super) const MAX_TREES: usize = 100_000;
pub(super) const MAX_CHANNELS: usize = 100_000;
const MAX_FLOWS_A_TREE: usize = 10_000;
const MAX_NAME_BYTES: usize = 255;

/// The trees that a change may have moved.
pub(crate) struct Touched {
    pub(super) revision: u64,
    pub(super) trees: Vec<TreeId>,
    /// The LSPs of a tree that was removed. The first has its name.
    pub(super) removed: Vec<TreeId>,
    /// The trees that joins had built, and that the change has ended.
    pub(super) withdrawn: Vec<TreeId>,
    /// So many of `trees` are known to have settled.
    pub(super) settled: usize,
}

impl Controller {
    pub(crate) fn prepare(&self, order: Order) -> Result<Edit, String> {
        let domain = &self.network.domain;
        let wish = |name: &str| {
            self.intent
                .trees
                .get(name)
                .cloned()
                .ok_or_else(|| format!("the operator has made no tree {name:?}"))
        };
        let redundant = matches!(order, Order::AddRedundantTree { .. });
        match order {
            Order::AddTree { name, request, flows } | Order::AddRedundantTree { name, request, flows } => {
                let request = request.spelt_as_in(domain)?;
                self.check_names(&name, &request.root, redundant)?;
                self.checked_tree(name, Wish { request, flows: flows.into_iter().collect(), redundant })
            }
            Order::RemoveTree { name } => wish(&name).map(|_| Edit::Tree { name, wish: None }),
            Order::Leaves { tree, routers, add } => {
                let mut wish = wish(&tree)?;
                let mut leaves = BTreeSet::from_iter(wish.request.leaves);
                // A leaf can be removed even after it has gone from the domain.
                let spelt = |text: String| match leaves.contains(&text) {
                    true => Ok(text),
                    false => domain.find(&text).map(|router| domain.name(router).to_owned()),
                };
                let routers: Vec<_> = routers.into_iter().map(spelt).collect::<Result<_, _>>()?;
                change(&mut leaves, routers, add)
                    .map_err(|name| format!("{name} is not a leaf of {tree:?}"))?;
                wish.request.leaves = leaves.into_iter().collect();
                self.checked_tree(tree, wish)
            }
            Order::Flows { tree, flows, add } => {
                let mut wish = wish(&tree)?;
                change(&mut wish.flows, flows, add).map_err(|flow| format!("{tree:?} has no flow {flow}"))?;
                self.checked_tree(tree, wish)
            }
            Order::Link { ends: [a, b], parallel, state } => {
                let [a, b] = domain.find_ends(&a, &b)?;
                let (count, mut ends) =
                    (domain.hops_between(a, b).count(), [a, b].map(|end| domain.name(end).to_owned()));
                ends.sort();
                match parallel {
                    None => Ok(Edit::Link { ends, parallel: (1..=count).collect(), state }),
                    Some(nth) if (1..=count).contains(&nth) => {
                        Ok(Edit::Link { ends, parallel: vec![nth], state })
                    }
                    Some(nth) => Err(format!("there is no link {nth} between them; use 1 to {count}")),
                }
            }
            Order::Router { name, drained } => {
                Ok(Edit::Router { name: domain.name(domain.find(&name)?).into(), drained })
            }
            Order::AddChannel { name, channel, replace } => {
                self.check_channel(&name, &channel, replace)?;
                Ok(Edit::Channel { name, channel: Some(channel.spelt_as_in(domain)?) })
            }
            Order::RemoveChannel { name } if self.intent.channels.contains_key(&name) => {
                Ok(Edit::Channel { name, channel: None })
            }
            Order::RemoveChannel { name } => Err(format!("there is no channel {name:?}")),
        }
    }

    fn check_channel(&self, name: &str, channel: &Channel, replace: bool) -> Result<(), String> {
        let (flows, exists) = (channel.flows()?, self.intent.channels.contains_key(name));
        let taken = flows
            .iter()
            .find_map(|flow| Some((flow, self.intent.allowed.exactly(*flow).filter(|it| *it != name)?)));
        if !is_name(name) {
            Err(format!("a channel's name has 1 to {MAX_NAME_BYTES} bytes and no control characters"))
        } else if exists && !replace {
            Err(format!("there is already a channel {name:?}; change it with --replace"))
        } else if let Some((flow, other)) = taken {
            Err(format!("channel {other:?} already decides on {flow}"))
        } else if channel.max_sources == 0 {
            Err("a channel needs at least one source a group; to have none, use --deny".into())
        } else if !exists && self.intent.channels.len() >= MAX_CHANNELS {
            Err(format!("there are already {MAX_CHANNELS} channels, the limit"))
        } else {
            Ok(())
        }
    }

    pub(super) fn check_names(&self, name: &str, root: &str, is_redundant: bool) -> Result<(), String> {
        self.check_new_tree(name, root)?;
        let second = is_redundant.then(|| self.check_new_tree(&format!("{name}{SUFFIX}"), root));
        second
            .unwrap_or(Ok(()))
            .map_err(|reason| format!("the second tree is named with {SUFFIX:?} added, but {reason}"))
    }

    fn check_new_tree(&self, name: &str, root: &str) -> Result<(), String> {
        let reported = self.peer_of(root).and_then(|peer| peer.lsps.named(name));
        let protected = name
            .strip_suffix(SUFFIX)
            .filter(|name| self.intent.trees.get(*name).is_some_and(|it| it.redundant));
        if !is_name(name) {
            Err(format!("a tree's name has 1 to {MAX_NAME_BYTES} bytes and no control characters"))
        } else if flow_named(name.strip_suffix(SUFFIX).unwrap_or(name)).is_some() {
            Err(format!("{name:?} is how joins name their trees; choose another name"))
        } else if self.intent.trees.contains_key(name) {
            Err(format!("there is already a tree {name:?}; change it with `leaf` and `flow`, or remove it"))
        } else if let Some(protected) = protected {
            Err(format!("{name:?} is the second tree of {protected:?}; choose another name"))
        } else if reported.is_some_and(|lsp| !lsp.is_initiated()) {
            Err(format!("{root} has a tree {name:?} in its own configuration; choose another name"))
        } else if self.intent.trees.len() >= MAX_TREES {
            Err(format!("there are already {MAX_TREES} trees, the limit"))
        } else {
            Ok(())
        }
    }

    /// Refuses a wish whose new leaves cannot be reached or whose flows cannot be had.
    fn checked_tree(&self, name: String, wish: Wish) -> Result<Edit, String> {
        let Wish { request, flows, redundant } = &wish;
        if request.leaves.is_empty() {
            return Err(format!("a tree needs a leaf; to be rid of {name:?}, remove the tree"));
        } else if flows.len() > MAX_FLOWS_A_TREE {
            return Err(format!("a tree has at most {MAX_FLOWS_A_TREE} flows"));
        }
        for &flow in flows {
            if let Some(other) = self.intent.carrier(&request.root, flow).filter(|&other| *other != name) {
                return Err(format!("flow {flow} already enters tree {other:?} at {}", request.root));
            }
        }
        let old = self.trees.get(&TreeId { root: request.root.clone(), name: name.clone() });
        let is_new = |leaf: &String| old.is_none_or(|old| old.request.leaves.binary_search(leaf).is_err());
        if request.leaves.iter().any(is_new) {
            let routers =
                [&request.root].into_iter().chain(request.leaves.iter().filter(|leaf| is_new(leaf)));
            self.lacks_redundancy(routers.filter(|_| *redundant)).map_or(Ok(()), Err)?;
            let placement = self.network.place(request, *redundant, old.map(|old| &old.placement));
            if let Some(shortfall) = placement.shortfall.as_ref().filter(|it| it.leaves.iter().any(is_new)) {
                return Err(shortfall.to_string());
            }
            let wants_two = old.is_none_or(|old| old.placement.protecting().is_some());
            if let Some(reason) = placement.why_unprotected().filter(|_| wants_two) {
                return Err(format!("no path: {reason}"));
            }
        }
        Ok(Edit::Tree { name, wish: Some(wish) })
    }

    pub(crate) fn apply(&mut self, edit: Edit) -> Touched {
        let mut touched = self.begin_change();
        let root_before = |name| self.intent.trees.get(name).map(|wish| wish.request.root.clone());
        let tree = match &edit {
            Edit::Tree { name, wish } => {
                let root = wish.as_ref().map(|wish| wish.request.root.clone()).or_else(|| root_before(name));
                Some(TreeId { root: root.unwrap_or_default(), name: name.clone() })
            }
            _ => None,
        };
        let frees = matches!(
            edit,
            Edit::Link { state: Service::Up | Service::Drained, .. } | Edit::Router { drained: false, .. }
        );
        let is_channel = matches!(edit, Edit::Channel { .. });
        let Ranges { taken, freed } = self.intent.apply_noting(edit);
        self.adoption.doubts_stand_ins |= is_channel && self.intent.has_stand_ins();
        // One tree must give up a flow before another asks for it.
        self.follow_ranges(&taken, &mut touched);
        if let Some(id) = tree {
            self.apply_to_tree(id, &mut touched);
        } else if !is_channel {
            self.joins.doubt_lans();
            self.network.take_outages(&self.intent);
            self.recompute(&mut touched, |network, Managed { request, placement, .. }| {
                frees && placement.is_detour || !network.is_in_service(request, placement.hops())
            });
        }
        self.follow_ranges(&freed, &mut touched);
        touched
    }

    fn apply_to_tree(&mut self, id: TreeId, touched: &mut Touched) {
        let had_bandwidth = self.trees.get(&id).is_some_and(|old| old.request.bandwidth.is_some());
        if let Some(wish @ Wish { request, .. }) = self.intent.trees.get(&id.name) {
            let is_new = !self.trees.contains_key(&id);
            let managed = self.trees.entry(id.clone()).or_insert_with(|| Managed::wished(wish));
            let must_move = is_new || managed.request != *request;
            (managed.request, managed.revision) = (request.clone(), self.revision);
            touched.trees.push(id.clone());
            if must_move {
                // At once, so that the bandwidth found for it is still there.
                self.compute(&id, None);
            }
        } else {
            touched.removed = self.withdraw(&id);
        }
        self.push(&id);
        if had_bandwidth {
            self.joins.note_room();
            touched.trees.extend(self.offer_bandwidth(Some(&id)));
        }
    }

    /// Has the trees computed again that lack bandwidth and are no channel's, and returns them.
    pub(super) fn offer_bandwidth(&mut self, except: Option<&TreeId>) -> Vec<TreeId> {
        let wanting =
            Vec::from_iter(self.queues.wanting_bandwidth().filter(|it| Some(*it) != except).cloned());
        for id in &wanting {
            self.trees.entry(id.clone()).and_modify(|managed| managed.is_inherited = false);
            self.queues.compute(id);
        }
        wanting
    }

    pub(super) fn begin_change(&mut self) -> Touched {
        self.revision += 1;
        Touched {
            revision: self.revision,
            trees: Vec::new(),
            removed: Vec::new(),
            withdrawn: Vec::new(),
            settled: 0,
        }
    }

    fn recompute(&mut self, touched: &mut Touched, is_touched: impl Fn(&Network, &Managed) -> bool) {
        for (id, managed) in &mut self.trees {
            if is_touched(&self.network, managed) {
                managed.is_inherited = false;
                self.queues.compute(id);
                touched.trees.push(id.clone());
            }
        }
    }

    /// Takes a new domain. A tree moves if its route has changed under it, or if it might now do better.
    pub(crate) fn reload(&mut self, domain: Domain) -> Touched {
        let mut touched = self.begin_change();
        let is_better = self.network.is_bettered_by(&domain);
        self.recompute(&mut touched, |_, managed| is_better || managed.placement.is_detour);
        touched.trees = self.trees.keys().cloned().collect();
        self.network = Network::new(domain, &self.intent);
        let domain = &self.network.domain;
        self.health.reload(domain, |router| {
            domain.with_prefix(router).is_some() || self.addresses.contains_key(&router)
        });
        for link in 0..domain.links.len() {
            self.network.learn(link, self.health.state(&self.network.domain, link));
        }
        for (id, managed) in &mut self.trees {
            managed.placement.forget_hops();
            self.queues.check(id);
        }
        self.joins.reconsider_all();
        self.review_sessions();
        touched
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.len() <= MAX_NAME_BYTES && !text.contains(char::is_control)
}

/// Adds or removes items. It fails with one that is to be removed and is not there.
fn change<T: Ord>(set: &mut BTreeSet<T>, items: Vec<T>, add: bool) -> Result<(), T> {
    if add {
        set.extend(items);
        return Ok(());
    }
    BTreeSet::from_iter(items).into_iter().find(|item| !set.remove(item)).map_or(Ok(()), Err)
}
