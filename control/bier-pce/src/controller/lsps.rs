//! The LSPs that one router has reported.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use bier::Flow;
use bytes::Bytes;
use pcep::{Association, Change, LspFlags, Objective};

use super::matcher::Matcher;

/// What holding an LSP costs before its name, leaves, bits and flows, and what each of those costs, roughly.
const BYTES_AN_LSP: usize = 512;
const BYTES_AN_ELEMENT: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Lsp {
    pub(super) plsp_id: u32,
    pub(super) name: String,
    pub(super) flags: LspFlags,
    pub(super) is_up: bool,
    /// None if it has no route, or one of another setup type.
    pub(super) tree: Option<pcep::Tree>,
    pub(super) leaves: BTreeSet<IpAddr>,
    /// By speaker and id.
    pub(super) flows: BTreeMap<(Bytes, u32), Flow>,
    pub(super) objective: Option<Objective>,
    pub(super) bandwidth: Option<f32>,
    pub(super) metrics: Vec<pcep::Metric>,
    pub(super) association: Option<Association>,
    /// Kept as a sum, because a report changes only the flows that it names.
    flow_bytes: usize,
}

impl Lsp {
    pub(super) fn is_delegated(&self) -> bool {
        self.flags.contains(LspFlags::DELEGATE)
    }

    /// Whether a PCE made it, as opposed to the router's configuration.
    pub(super) fn is_initiated(&self) -> bool {
        self.flags.contains(LspFlags::CREATED)
    }

    fn take(&mut self, Change { lsp, path, .. }: &Change) {
        (self.plsp_id, self.flags, self.is_up) = (lsp.plsp_id, lsp.flags, lsp.status.is_up());
        (self.tree, self.objective, self.bandwidth) = (path.tree().cloned(), path.objective, path.bandwidth);
        self.leaves = path.kept_leaves().collect();
        self.metrics.clone_from(&path.metrics);
        if self.name.is_empty() {
            self.name = lsp.name.clone().unwrap_or_else(|| format!("#{}", lsp.plsp_id));
        }
        for spec in &path.flows {
            // A copy, so that a few bytes do not keep a whole receive buffer alive.
            let key = (Bytes::copy_from_slice(&spec.speaker), spec.id);
            let bytes = 4 * BYTES_AN_ELEMENT + spec.speaker.len();
            self.flow_bytes -= self.flows.remove(&key).map_or(0, |_| bytes);
            self.flow_bytes += spec.flow.map_or(0, |_| bytes);
            self.flows.extend(spec.flow.map(|flow| (key, flow)));
        }
    }

    fn bytes(&self) -> usize {
        let bits = self.tree.as_ref().map_or(0, |tree| tree.bits.len());
        let elements = self.leaves.len() + self.metrics.len() + bits / 8;
        BYTES_AN_LSP + 2 * self.name.len() + elements * BYTES_AN_ELEMENT + self.flow_bytes
    }
}

#[derive(Default)]
pub(super) struct Lsps {
    by_id: HashMap<u32, Lsp>,
    ids: HashMap<String, u32>,
    /// The flows of those that are not a PCE's, once they have been asked for.
    configured: OnceCell<Matcher>,
    /// The places in groups that they have.
    places: HashSet<Association>,
    /// An estimate of the memory that they hold.
    pub(super) bytes: usize,
}

impl Lsps {
    /// Takes a report, and returns the name of its LSP.
    pub(super) fn take(&mut self, report: &Change, association: Option<Association>) -> String {
        let id = report.lsp.plsp_id;
        let mut lsp = self.by_id.remove(&id).inspect(|old| self.bytes -= old.bytes()).unwrap_or_default();
        let was_configured = lsp.plsp_id != 0 && !lsp.is_initiated();
        lsp.take(report);
        if was_configured || !lsp.is_initiated() {
            self.configured.take();
        }
        lsp.association.inspect(|place| _ = self.places.remove(place));
        // A report that names no group leaves its LSP where it was (RFC 8697 §6.3.1).
        lsp.association = association.or(lsp.association).filter(|place| !place.remove);
        let name = lsp.name.clone();
        if !report.lsp.flags.contains(LspFlags::REMOVE) {
            self.bytes += lsp.bytes();
            self.places.extend(lsp.association);
            self.ids.insert(name.clone(), id);
            self.by_id.insert(id, lsp);
        } else if self.ids.get(&name) == Some(&id) {
            self.ids.remove(&name);
        }
        name
    }

    pub(super) fn named(&self, name: &str) -> Option<&Lsp> {
        self.by_id.get(self.ids.get(name)?)
    }

    /// The name of the tree in the router's own file that takes an (S,G).
    pub(super) fn configured_for(&self, flow: Flow) -> Option<&str> {
        let matcher = self.configured.get_or_init(|| {
            let mut matcher = Matcher::default();
            for lsp in self.iter().filter(|lsp| !lsp.is_initiated()) {
                lsp.flows.values().for_each(|flow| matcher.insert(*flow, &lsp.name));
            }
            matcher
        });
        matcher.find(flow.source(), flow.group())
    }

    pub(super) fn has_place(&self, place: Association) -> bool {
        self.places.contains(&place)
    }

    pub(super) fn has_group(&self, place: Association) -> bool {
        self.has_place(place) || self.has_place(place.partner())
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &Lsp> {
        self.by_id.values()
    }
}
