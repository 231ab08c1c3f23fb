//! Taking on a configuration, at start and at each reload, with no more disturbance than it calls for.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use bier::Flow;
use bytes::Bytes;
use tracing::warn;

use super::attributes::Attributes;
use super::record::{Kind, Wish, add_removals};
use super::{
    ConfiguredRoute, ConfiguredTree, Control, Forwarding, PATIENCE, Pcc, Peer, Problem, Record, Settings,
};
use crate::{FlowSpec, Tree};

/// A tree that is to be reported anew, and the flows that its PCEs knew it by.
type Changed = (u32, Vec<FlowSpec>);

impl Pcc {
    /// `pces` are in order of preference. The router has already installed the trees that are given by
    /// their bits, and dropped whatever stood in their way.
    pub fn configure(
        &mut self,
        settings: Settings,
        pces: &[SocketAddr],
        trees: Vec<ConfiguredTree>,
        forwarding: &mut impl Forwarding,
        now: Instant,
    ) {
        let listed: HashSet<_> = trees.iter().map(|tree| tree.name.as_str()).collect();
        let unlisted = self.trees().filter(|record| !listed.contains(record.name()));
        let removed: Vec<_> = unlisted.map(|record| record.name.clone()).collect();
        self.amend(settings, pces, &removed, trees, forwarding, now);
    }

    /// The same, given only the trees that differ from the last configuration. Under a new prefix all do.
    pub fn amend(
        &mut self,
        settings: Settings,
        pces: &[SocketAddr],
        removed: &[Arc<str>],
        trees: Vec<ConfiguredTree>,
        forwarding: &mut impl Forwarding,
        now: Instant,
    ) {
        let renamed = (settings.prefix, settings.bfr_id) != (self.settings.prefix, self.settings.bfr_id);
        self.settings = settings;
        self.set_peers(pces, now);
        let mut changed = self.set_trees(removed, trees, forwarding);
        let revised: HashSet<_> = changed.iter().map(|(plsp_id, _)| *plsp_id).collect();
        let is_dropped = |record: &Record| {
            !matches!(record.kind, Kind::Fixed) && record.forwards() && !forwarding.holds(&record.name)
        };
        let others = self.trees().filter(|record| renamed || is_dropped(record)).map(Record::plsp_id);
        changed.extend(others.filter(|id| !revised.contains(id)).map(|plsp_id| (plsp_id, Vec::new())));
        self.carry_out(changed, forwarding);
        self.offer_all();
        self.ask(now);
    }

    /// Takes on more of a configuration that was [amended](Self::amend), and looks at no other tree. Trees that
    /// are given by their bits, before and after, can so follow a few at a time.
    pub fn amend_trees(
        &mut self,
        removed: &[Arc<str>],
        trees: Vec<ConfiguredTree>,
        forwarding: &mut impl Forwarding,
    ) {
        let changed = self.set_trees(removed, trees, forwarding);
        self.carry_out(changed, forwarding);
    }

    fn carry_out(&mut self, changed: Vec<Changed>, forwarding: &mut impl Forwarding) {
        self.reinstall(changed.iter().map(|(plsp_id, _)| *plsp_id), forwarding);
        for (plsp_id, flows_before) in changed {
            self.report_with(plsp_id, None, |report| add_removals(report, &flows_before));
        }
    }

    fn set_peers(&mut self, pces: &[SocketAddr], now: Instant) {
        // A PCE that is listed twice has its first place.
        let mut seen = HashSet::new();
        let pces = Vec::from_iter(pces.iter().copied().filter(|pce| seen.insert(*pce)));
        for (place, address) in pces.iter().enumerate() {
            let known = self.peers.iter().position(|peer| peer.address == *address);
            let peer =
                known.map_or_else(|| Peer::awaited(*address, now + PATIENCE), |at| self.peers.remove(at));
            self.peers.insert(place, peer);
        }
        for unlisted in &mut self.peers[pces.len()..] {
            (unlisted.session, unlisted.awaited_until) = (None, None);
        }
        for unlisted in pces.len()..self.peers.len() {
            self.withdraw_requests(self.peers[unlisted].address);
            self.revoke_all(unlisted, now);
        }
        self.peers.truncate(pces.len());
    }

    /// The configured trees among `removed` go, and so does a PCE's tree whose name the file now uses.
    fn set_trees(
        &mut self,
        removed: &[Arc<str>],
        trees: Vec<ConfiguredTree>,
        forwarding: &mut impl Forwarding,
    ) -> Vec<Changed> {
        let listed = trees.iter().map(|tree| (tree.name.as_str(), Some(&tree.route)));
        for (name, route) in removed.iter().map(|name| (&**name, None)).chain(listed) {
            let ousted = self.trees.named(name).filter(|record| record.is_initiated() == route.is_some());
            let Some(plsp_id) = ousted.map(Record::plsp_id) else { continue };
            if !matches!(route, Some(ConfiguredRoute::Bits(_))) {
                forwarding.remove(name);
            }
            self.cancel_request(plsp_id);
            self.retire(plsp_id, None);
        }
        let speaker = Bytes::from(self.settings.prefix.to_string());
        trees.into_iter().filter_map(|tree| self.set_tree(tree, &speaker, forwarding)).collect()
    }

    /// Brings a tree's record in line with the file. `None` if it was so already.
    fn set_tree(
        &mut self,
        configured: ConfiguredTree,
        speaker: &Bytes,
        forwarding: &mut impl Forwarding,
    ) -> Option<Changed> {
        let known = self.trees.named(&configured.name).map(Record::plsp_id);
        let Some(plsp_id) = known.or_else(|| self.trees.free_plsp_id()) else {
            warn!(
                tree = configured.name,
                "PCEP has no PLSP-ID left for this tree, so no PCE will know of it"
            );
            return None;
        };
        let mut record = self.record_of(plsp_id, configured, speaker);
        let Some(old) = self.trees.get(plsp_id) else {
            self.trees.insert(record);
            return Some((plsp_id, Vec::new()));
        };
        let same_table = (old.table, old.root) == (record.table, record.root);
        let (same_path, same_flows) = match (old.wish(), record.wish()) {
            (Some(old), Some(new)) => {
                ((&old.leaves, old.objective) == (&new.leaves, new.objective), old.flows == new.flows)
            }
            (None, None) => (old.tree == record.tree, old.flows == record.flows),
            _ => (false, false),
        };
        if same_table && same_path && same_flows && old.ttl == record.ttl {
            return None;
        }
        let flows_before = old.flows.clone();
        if record.wish().is_some() && old.table == record.table {
            // The old path serves until there is a new one.
            (record.tree, record.leaves) = (old.tree.clone(), old.leaves.clone());
            (record.branches, record.attributes) = (old.branches.clone(), old.attributes.clone());
            if same_table && same_path {
                (record.control, record.problem) = (old.control, old.problem.clone());
                if let (Some(old), Some(new)) = (old.wish(), record.wish_mut()) {
                    *new = Wish { flows: std::mem::take(&mut new.flows), ..old.clone() };
                }
            }
        } else if record.wish().is_some() {
            forwarding.remove(&record.name);
        }
        if record.control != old.control {
            self.cancel_request(plsp_id);
        }
        self.trees.insert(record);
        Some((plsp_id, flows_before))
    }

    /// The record that a tree would start with.
    fn record_of(&mut self, plsp_id: u32, configured: ConfiguredTree, speaker: &Bytes) -> Record {
        let ConfiguredTree { name, sub_domain, bsl, route, flows, ttl } = configured;
        let flows = self.name_flows(plsp_id, flows, speaker);
        let (kind, control, leaves, tree) = match route {
            ConfiguredRoute::Bits(bits) => {
                (Kind::Fixed, Control::Local, Vec::new(), Some(Tree { sub_domain, bsl, bits }))
            }
            ConfiguredRoute::Leaves { mut leaves, objective } => {
                leaves.sort_unstable();
                let wish = Wish {
                    leaves: leaves.clone(),
                    objective,
                    flows: flows.clone(),
                    is_overridden: false,
                    failures: 0,
                    unanswered: None,
                    declined_by: Vec::new(),
                };
                (Kind::Requested(Box::new(wish)), Control::Wanted, leaves, None)
            }
        };
        let (name, root, table) = (name.into(), self.settings.prefix, (sub_domain, bsl));
        Record {
            plsp_id,
            name,
            kind,
            control,
            root,
            leaves,
            table,
            tree,
            branches: Vec::new(),
            attributes: Attributes::default(),
            flows,
            ttl,
            problem: None,
            member: None,
        }
    }

    /// Gives each configured flow a speaker and an id, which it keeps for as long as it is in this tree.
    fn name_flows(&mut self, plsp_id: u32, mut flows: Vec<Flow>, speaker: &Bytes) -> Vec<FlowSpec> {
        let before =
            self.trees.get(plsp_id).map(|record| record.wish().map_or(&record.flows, |wish| &wish.flows));
        let before: HashMap<_, _> = before.into_iter().flatten().map(|spec| (spec.flow, spec)).collect();
        flows.sort_unstable();
        let name = |flow| {
            before.get(&Some(flow)).copied().cloned().unwrap_or_else(|| {
                self.last_flow_id = self.last_flow_id % (u32::MAX - 1) + 1;
                FlowSpec { speaker: speaker.clone(), id: self.last_flow_id, flow: Some(flow) }
            })
        };
        flows.into_iter().map(name).collect()
    }

    /// Installs these trees as their records now stand, or takes them down.
    fn reinstall(&mut self, plsp_ids: impl Iterator<Item = u32>, forwarding: &mut impl Forwarding) {
        // Trees that trade flows stand in each other's way until all of them have let go.
        let mut blocked = Vec::new();
        for plsp_id in plsp_ids {
            let Some(record) = self.trees.get(plsp_id) else { continue };
            if record.install_again(forwarding).is_err() {
                forwarding.remove(&record.name);
                blocked.push(plsp_id);
            }
        }
        for plsp_id in blocked {
            let Some(record) = self.trees.get_mut(plsp_id) else { continue };
            let Err(refusal) = record.install_again(forwarding) else { continue };
            warn!(tree = record.name(), "the new configuration takes this tree down: {}", refusal.reason);
            record.take_down(Some(Problem::Unfit(refusal.reason)), forwarding);
            if !record.is_initiated() {
                self.cancel_request(plsp_id);
                self.trees.set_control(plsp_id, Control::Wanted);
            }
        }
    }
}
