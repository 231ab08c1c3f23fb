//! Which tree has each flow.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use bier::Flow;
use ipnet::IpNet;

#[derive(Default)]
pub(super) struct Owners {
    /// Either member of a pair may stand for both.
    names: HashMap<Flow, Arc<str>>,
    /// How many flows have each length of group and of source, in the order of their precedence.
    lengths: BTreeMap<(u8, Option<u8>), usize>,
}

impl Owners {
    pub(super) fn with_capacity(flows: usize) -> Self {
        Self { names: HashMap::with_capacity(flows), lengths: BTreeMap::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    pub(super) fn get(&self, flow: Flow) -> Option<&Arc<str>> {
        self.names.get(&flow)
    }

    /// The owner of the most specific flow that has these packets. It takes one look for each pair of lengths.
    pub(super) fn of_packets(&self, source: IpAddr, group: IpAddr) -> Option<&Arc<str>> {
        let prefix = |address, length| Some(IpNet::new(address, length).ok()?.trunc());
        self.lengths.keys().rev().find_map(|&(of_group, of_source)| {
            let sources = of_source.map_or(Some(None), |length| prefix(source, length).map(Some))?;
            self.get(Flow::range(sources, prefix(group, of_group)?).ok()?)
        })
    }

    pub(super) fn set(&mut self, flow: Flow, owner: Option<Arc<str>>) {
        let lengths = (flow.groups().prefix_len(), flow.sources().map(|sources| sources.prefix_len()));
        let count = self.lengths.entry(lengths).or_default();
        match owner {
            Some(owner) => *count += usize::from(self.names.insert(flow, owner).is_none()),
            None => *count -= usize::from(self.names.remove(&flow).is_some()),
        }
        if *count == 0 {
            self.lengths.remove(&lengths);
        }
    }
}
