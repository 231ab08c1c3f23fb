//! What the operator has asked for. It alone outlives the process; all else is computed or reported.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

use bier::Flow;
use serde::{Deserialize, Serialize};

use super::matcher::Matcher;
use crate::api::Service;
use crate::channel::Channel;
use crate::compute::Request;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Intent {
    pub(super) trees: BTreeMap<String, Wish>,
    /// The links that are not up, by their ends in order and their number among parallel links.
    pub(super) links: BTreeMap<([String; 2], usize), Service>,
    pub(super) drained_routers: BTreeSet<String>,
    pub(super) channels: BTreeMap<String, Channel>,
    /// The flows of the channels, and of the trees.
    pub(super) allowed: Matcher,
    pub(super) carried: Matcher,
    /// The tree that carries each flow from each root.
    carriers: HashMap<(String, Flow), String>,
    /// The flows of the channels that stand in for lost ones. They yield to any of the operator's.
    stand_ins: Matcher,
    /// In a store that adopts, the routers whose trees it has taken.
    heard: Option<BTreeSet<IpAddr>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Wish {
    pub(super) request: Request,
    pub(super) flows: BTreeSet<Flow>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) redundant: bool,
}

/// One change, and one line of the state file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Edit {
    /// Without a wish, the tree is removed.
    Tree {
        name: String,
        wish: Option<Wish>,
    },
    Link {
        ends: [String; 2],
        parallel: Vec<usize>,
        state: Service,
    },
    Router {
        name: String,
        drained: bool,
    },
    /// Without a channel, it is removed.
    Channel {
        name: String,
        channel: Option<Channel>,
    },
    /// The store began empty, and adopts what each router has when it first reports.
    Adopting {},
    Heard {
        router: IpAddr,
    },
}

/// The flows that an edit takes from joins or gives a channel, and those that it may give back.
#[derive(Default)]
pub(super) struct Ranges {
    pub(super) taken: Vec<Flow>,
    pub(super) freed: Vec<Flow>,
}

pub(super) fn stand_in_name(flow: Flow) -> String {
    format!("adopted/{},{}", flow.source().unwrap_or(flow.group()), flow.group())
}

impl Intent {
    pub(crate) fn apply(&mut self, edit: Edit) {
        self.apply_noting(edit);
    }

    pub(super) fn apply_noting(&mut self, edit: Edit) -> Ranges {
        let mut ranges = Ranges::default();
        match edit {
            Edit::Tree { name, wish } => {
                for key in self.trees.remove(&name).iter().flat_map(Wish::carried) {
                    self.carried.remove(key.1, &name);
                    self.carriers.remove(&key);
                    ranges.freed.push(key.1);
                }
                ranges.taken.extend(wish.iter().flat_map(|wish| &wish.flows));
                ranges.taken.iter().for_each(|flow| self.carried.insert(*flow, &name));
                self.carriers.extend(wish.iter().flat_map(Wish::carried).map(|key| (key, name.clone())));
                self.trees.extend(wish.map(|wish| (name, wish)));
            }
            Edit::Link { ends, parallel, state } => {
                for key in parallel.into_iter().map(|nth| (ends.clone(), nth)) {
                    match state {
                        Service::Up => self.links.remove(&key),
                        _ => self.links.insert(key, state),
                    };
                }
            }
            Edit::Router { name, drained: true } => _ = self.drained_routers.insert(name),
            Edit::Router { name, drained: false } => _ = self.drained_routers.remove(&name),
            Edit::Channel { name, channel } => {
                let [old, new] = [self.channels.get(&name), channel.as_ref()]
                    .map(|it| it.and_then(|channel| channel.flows().ok()).unwrap_or_default());
                let is_stand_in = |flows: &[Flow]| matches!(flows, [flow] if stand_in_name(*flow) == name);
                for flow in &old {
                    self.allowed.remove(*flow, &name);
                    self.stand_ins.remove(*flow, &name);
                }
                let matcher = if is_stand_in(&new) { &mut self.stand_ins } else { &mut self.allowed };
                new.iter().for_each(|flow| matcher.insert(*flow, &name));
                ranges.taken = [old, new].concat();
                self.channels.remove(&name);
                self.channels.extend(channel.map(|channel| (name, channel)));
            }
            Edit::Adopting {} => _ = self.heard.get_or_insert_default(),
            Edit::Heard { router } => _ = self.heard.get_or_insert_default().insert(router),
        }
        ranges
    }

    /// Whether the operator has asked for nothing.
    pub(crate) fn is_empty(&self) -> bool {
        self.edits().all(|edit| matches!(edit, Edit::Adopting {} | Edit::Heard { .. }))
    }

    pub(super) fn awaits(&self, router: IpAddr) -> bool {
        self.heard.as_ref().is_some_and(|heard| !heard.contains(&router))
    }

    pub(super) fn has_stand_ins(&self) -> bool {
        self.stand_ins.entries().next().is_some()
    }

    /// The names of those on whose flow a channel of the operator's decides.
    pub(super) fn superseded_stand_ins(&self) -> impl Iterator<Item = String> {
        let all = self.stand_ins.entries();
        all.filter(|(groups, sources, _)| {
            self.allowed.find(sources.map(|it| it.addr()), groups.addr()).is_some()
        })
        .map(|(.., name)| name.clone())
    }

    /// The fewest edits that lead here from nothing.
    pub(crate) fn edits(&self) -> impl Iterator<Item = Edit> + '_ {
        let trees =
            self.trees.iter().map(|(name, wish)| Edit::Tree { name: name.clone(), wish: Some(wish.clone()) });
        let links = self.links.iter().map(|((ends, nth), &state)| Edit::Link {
            ends: ends.clone(),
            parallel: vec![*nth],
            state,
        });
        let routers =
            self.drained_routers.iter().map(|name| Edit::Router { name: name.clone(), drained: true });
        let channels = self
            .channels
            .iter()
            .map(|(name, it)| Edit::Channel { name: name.clone(), channel: Some(it.clone()) });
        let heard = self.heard.iter().flat_map(|heard| {
            [Edit::Adopting {}].into_iter().chain(heard.iter().map(|&router| Edit::Heard { router }))
        });
        trees.chain(links).chain(routers).chain(channels).chain(heard)
    }

    /// The channel that decides on a flow. For a (*,G), one that decides on some of its sources.
    pub(super) fn channel_of(&self, flow: Flow) -> Option<(&String, &Channel)> {
        let mut matchers = [&self.allowed, &self.stand_ins].into_iter();
        self.channels.get_key_value(matchers.find_map(|it| it.find(flow.source(), flow.group()))?)
    }

    /// The same for the operator's trees.
    pub(super) fn tree_of(&self, flow: Flow) -> Option<(&String, &Wish)> {
        self.trees.get_key_value(self.carried.find(flow.source(), flow.group())?)
    }

    pub(super) fn carrier(&self, root: &str, flow: Flow) -> Option<&String> {
        self.carriers.get(&(root.to_owned(), flow))
    }
}

impl Wish {
    fn carried(&self) -> impl Iterator<Item = (String, Flow)> + '_ {
        self.flows.iter().map(|&flow| (self.request.root.clone(), flow))
    }
}
