//! How many sources of each group have a tree, and which wait for a place among them.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use bier::Flow;

#[derive(Default)]
pub(super) struct Places {
    groups: HashMap<IpAddr, Group>,
    /// Of each flow that waits, its channel's limit.
    limits: HashMap<Flow, u16>,
}

#[derive(Default)]
struct Group {
    taken: usize,
    /// If the first does not fit, none does.
    waiting: BTreeSet<(Reverse<u16>, Flow)>,
}

impl Places {
    pub(super) fn taken(&self, group: IpAddr) -> usize {
        self.groups.get(&group).map_or(0, |group| group.taken)
    }

    /// Notes whether a flow had a tree and has one, and any limit that keeps it waiting. Returns the flow that is to
    /// be offered the place which this one has given up or not taken.
    pub(super) fn note(&mut self, flow: Flow, [had, has]: [bool; 2], limit: Option<u16>) -> Option<Flow> {
        let (mut group, before) =
            (self.groups.remove(&flow.group()).unwrap_or_default(), self.limits.remove(&flow));
        before.inspect(|limit| _ = group.waiting.remove(&(Reverse(*limit), flow)));
        group.waiting.extend(limit.map(|limit| (Reverse(limit), flow)));
        self.limits.extend(limit.map(|limit| (flow, limit)));
        group.taken = group.taken + usize::from(has) - usize::from(had);
        let next = group.waiting.first().filter(|_| had && !has || before.is_some() && limit.is_none());
        let next = next.map(|(_, flow)| *flow);
        self.groups.extend((group.taken + group.waiting.len() > 0).then_some((flow.group(), group)));
        next
    }
}
