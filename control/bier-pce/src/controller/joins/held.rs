//! The leaves of inherited trees that have yet to say whether they still listen.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bier::Flow;

#[derive(Default)]
pub(super) struct Held {
    /// Each with the second until which its leaves may stay silent.
    by_flow: BTreeMap<Flow, (BTreeSet<IpAddr>, u64)>,
    by_router: BTreeMap<IpAddr, Vec<Flow>>,
}

impl Held {
    pub(super) fn hold(&mut self, flow: Flow, leaves: BTreeSet<IpAddr>, until: u64) {
        leaves.iter().for_each(|leaf| self.by_router.entry(*leaf).or_default().push(flow));
        self.by_flow.extend((!leaves.is_empty()).then_some((flow, (leaves, until))));
    }

    pub(super) fn leaves(&self, flow: Flow) -> impl Iterator<Item = IpAddr> {
        self.by_flow.get(&flow).into_iter().flat_map(|(leaves, _)| leaves).copied()
    }

    /// A router has spoken. Returns the flows that held it.
    pub(super) fn release(&mut self, router: IpAddr) -> Vec<Flow> {
        let mut flows = self.by_router.remove(&router).unwrap_or_default();
        flows.retain(|flow| self.by_flow.get_mut(flow).is_some_and(|(leaves, _)| leaves.remove(&router)));
        flows
    }

    /// Returns the flows that have waited for a leaf for too long.
    pub(super) fn expire(&mut self, now: u64) -> Vec<Flow> {
        let mut flows = Vec::new();
        self.by_flow.retain(|flow, (leaves, until)| {
            flows.extend((*until <= now && !leaves.is_empty()).then_some(*flow));
            *until > now && !leaves.is_empty()
        });
        if self.by_flow.is_empty() {
            self.by_router.clear();
        }
        flows
    }
}
