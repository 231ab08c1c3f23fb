//! One PCEP session: what its router has reported, and what it has been asked.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use pcep::topology::View;
use pcep::{Association, Capabilities, Change, Extensions, LspFlags, Message, Path, Route};

use super::lsps::Lsps;
use super::step::{SPEAKER, Step};

/// The most unanswered messages, which bounds what waits in the session's buffer.
const WINDOW: usize = 64;
const SECONDS_TO_ANSWER: u64 = 60;
const MAX_SECONDS_TO_RETRY: u64 = 256;

pub(super) struct Peer {
    pub(super) capabilities: Capabilities,
    pub(super) extensions: Extensions,
    /// Our address, which is the source of the groups that we make.
    local: IpAddr,
    /// Its topology, until all of it has come.
    pub(super) unfinished_view: Option<View>,
    /// The router that it is taken for, which need not be in the domain.
    pub(super) prefix: Option<IpAddr>,
    pub(super) is_synchronised: bool,
    /// Whether it has been given the whole list of what it must not deliver.
    pub(super) knows_withheld: bool,
    pub(super) seconds: u64,
    pub(super) lsps: Lsps,
    /// The names whose LSPs may differ from what is wanted.
    dirty: BTreeSet<String>,
    /// By SRP-ID; at most one for each name.
    asked: HashMap<u32, Asked>,
    refusals: HashMap<String, Refusal>,
    /// The names whose flows the router has refused, until they are as wanted.
    pub(super) refused_flows: HashSet<String>,
    /// The delegations that a standby has returned and that the router has yet to take back.
    handed_back: HashSet<u32>,
    /// Whether any was of the router's own trees.
    pub(super) has_declined: bool,
    last_srp_id: u32,
    last_flow_id: u32,
}

pub(super) struct Asked {
    pub(super) name: String,
    pub(super) step: Step,
    at: u64,
}

/// A step that the router would not take. It is tried again ever more seldom.
struct Refusal {
    step: Step,
    reason: String,
    at: u64,
    pause: u64,
    until: u64,
}

impl Peer {
    pub(super) fn new(capabilities: Capabilities, extensions: Extensions, local: IpAddr) -> Self {
        Self {
            is_synchronised: capabilities.stateful.is_none(),
            capabilities,
            extensions,
            local,
            unfinished_view: extensions.tables.then(View::default),
            prefix: None,
            knows_withheld: false,
            seconds: 0,
            lsps: Lsps::default(),
            dirty: BTreeSet::new(),
            asked: HashMap::new(),
            refusals: HashMap::new(),
            refused_flows: HashSet::new(),
            handed_back: HashSet::new(),
            has_declined: false,
            last_srp_id: 0,
            last_flow_id: 0,
        }
    }

    /// Takes a report, and returns the name of its LSP.
    pub(super) fn take(&mut self, report: &Change, association: Option<Association>) -> String {
        let ours = report.path.flows.iter().filter(|spec| spec.speaker == SPEAKER);
        self.last_flow_id = ours.map(|spec| spec.id).fold(self.last_flow_id, u32::max);
        if report.lsp.flags & (LspFlags::DELEGATE | LspFlags::REMOVE) != LspFlags::DELEGATE {
            self.handed_back.remove(&report.lsp.plsp_id);
        }
        self.lsps.take(report, association)
    }

    /// The message that returns an LSP's delegation, once.
    pub(super) fn hand_back(&mut self, name: &str) -> Option<Message> {
        let lsp =
            self.lsps.named(name).filter(|lsp| lsp.is_delegated() && self.handed_back.insert(lsp.plsp_id))?;
        self.has_declined |= !lsp.is_initiated();
        let path = Path { route: Some(Route::Empty), ..Path::default() };
        let mut change = Change::update(next_id(&mut self.last_srp_id), lsp.plsp_id, path);
        change.lsp.flags.remove(LspFlags::DELEGATE);
        Some(Message::Update(change))
    }

    /// A group that no LSP is in or has been asked to join. The search starts from the tree's name, so that
    /// a step that is tried again is the same step.
    pub(super) fn new_group(&self, tree: &str) -> Option<Association> {
        let mut hasher = DefaultHasher::new();
        tree.hash(&mut hasher);
        let first = (hasher.finish() % u64::from(Association::MAX_ID)) as u16 + 1;
        let is_asked = |place: Association| {
            let mut asked = self.asked.values().filter_map(|asked| asked.step.association());
            asked.any(|asked| asked == place || asked == place.partner())
        };
        let mut groups =
            (first..=Association::MAX_ID).chain(1..first).map(|id| Association::new(id, self.local, false));
        groups.find(|&place| !self.lsps.has_group(place) && !is_asked(place))
    }

    pub(super) fn mark(&mut self, name: &str) {
        self.dirty.insert(name.to_owned());
    }

    /// A name to look at, if a message about it could be sent now. One that waits for an answer is marked
    /// again when that comes.
    pub(super) fn next_dirty(&mut self) -> Option<String> {
        (self.is_synchronised && self.asked.len() < WINDOW).then_some(())?;
        loop {
            let name = self.dirty.pop_first()?;
            if !self.is_asked(&name) {
                return Some(name);
            }
        }
    }

    pub(super) fn is_asked(&self, name: &str) -> bool {
        self.asked.values().any(|asked| asked.name == name)
    }

    /// The message for the next step, unless there is none or it has just been refused.
    pub(super) fn ask(&mut self, name: String, step: Option<Step>) -> Option<(Message, Option<Association>)> {
        match self.refusals.get(&name) {
            Some(refusal) if Some(&refusal.step) != step.as_ref() => _ = self.refusals.remove(&name),
            Some(refusal) if refusal.until > self.seconds => return None,
            _ => {}
        }
        let Some(step) = step else {
            self.refused_flows.remove(&name);
            return None;
        };
        let srp_id = next_id(&mut self.last_srp_id);
        let message = step.message(srp_id, &name, self.lsps.named(&name), || next_id(&mut self.last_flow_id));
        let leaving = || self.lsps.named(&name)?.association.map(Association::leaving);
        let association =
            step.association().or_else(|| leaving().filter(|_| matches!(step, Step::Update(..))));
        self.asked.insert(srp_id, Asked { name, step, at: self.seconds });
        Some((message, association))
    }

    pub(super) fn answered(&mut self, srp_id: u32) -> Option<Asked> {
        self.asked.remove(&srp_id).inspect(|asked| self.mark(&asked.name))
    }

    pub(super) fn refused(&mut self, Asked { name, step, .. }: Asked, reason: String) {
        let pause = self.refusals.get(&name).map_or(1, |last| (2 * last.pause).min(MAX_SECONDS_TO_RETRY));
        if pause == 1 {
            tracing::warn!(router = self.prefix.map(tracing::field::display), tree = name, "{reason}");
        }
        self.refusals
            .insert(name, Refusal { step, reason, at: self.seconds, pause, until: self.seconds + pause });
    }

    /// The router has news of an LSP, such as that it is an orphan, so what it refused may now succeed.
    /// A refusal of this very second waits for the next, lest the two ends drive each other.
    pub(super) fn wake(&mut self, name: &str) {
        if let Some(refusal) = self.refusals.get_mut(name) {
            refusal.until = self.seconds.max(refusal.at + 1);
        }
    }

    /// Why the router would not take this very step.
    pub(super) fn refusal(&self, name: &str, step: &Step) -> Option<&str> {
        self.refusals.get(name).filter(|refusal| refusal.step == *step).map(|refusal| refusal.reason.as_str())
    }

    /// A second has passed.
    pub(super) fn tick(&mut self) {
        self.seconds += 1;
        let is_overdue = |_: &u32, asked: &mut Asked| asked.at + SECONDS_TO_ANSWER <= self.seconds;
        for (_, asked) in Vec::from_iter(self.asked.extract_if(is_overdue)) {
            self.mark(&asked.name);
            self.refused(asked, format!("the router did not answer within {SECONDS_TO_ANSWER} s"));
        }
        let due = self.refusals.iter().filter(|(_, refusal)| refusal.until == self.seconds);
        self.dirty.extend(due.map(|(name, _)| name.clone()));
    }
}

/// SRP-IDs and FS-IDs are never 0 or all ones.
fn next_id(last: &mut u32) -> u32 {
    *last = *last % (u32::MAX - 1) + 1;
    *last
}
