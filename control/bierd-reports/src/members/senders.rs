//! Senders, which are known by their traffic alone.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use bier::Flow;
use pcep::topology::{Activity, Party};

use super::LanKey;

pub(super) const MAX_SENDERS_A_PORT: usize = 1024;
const IDLE_AFTER: Duration = Duration::from_secs(3);
/// PIM's Keepalive_Period (RFC 7761 §4.11).
const GONE_AFTER: Duration = Duration::from_secs(210);

#[derive(Default)]
pub(super) struct Senders {
    all: BTreeMap<(LanKey, Flow), Sender>,
    by_port: HashMap<usize, usize>,
}

struct Sender {
    activity: Activity,
    seen: Instant,
    /// By its tree, when that was last looked at.
    carried: u64,
}

impl Senders {
    /// Says whether that is news, or `None` if its port has too many.
    pub(super) fn sight(
        &mut self,
        lan: LanKey,
        flow: Flow,
        activity: Activity,
        now: Instant,
    ) -> Option<bool> {
        if let Some(known) = self.all.get_mut(&(lan, flow)) {
            known.seen = now;
            return Some(std::mem::replace(&mut known.activity, activity) != activity);
        }
        let count = Some(self.by_port.entry(lan.0).or_default()).filter(|it| **it < MAX_SENDERS_A_PORT)?;
        *count += 1;
        self.all.insert((lan, flow), Sender { activity, seen: now, carried: 0 });
        Some(true)
    }

    /// Returns those that have changed or gone. A flow with a tree is not sighted, so its tree's count stands in.
    pub(super) fn age(
        &mut self,
        carried: impl Fn(Flow) -> Option<u64>,
        now: Instant,
    ) -> Vec<(LanKey, Party)> {
        let mut changed = Vec::new();
        self.all.retain(|&(lan, flow), sender| {
            let (before, carried) = (sender.activity, carried(flow).unwrap_or(0));
            if std::mem::replace(&mut sender.carried, carried) != carried && carried > 0 {
                (sender.seen, sender.activity.expires) = (now, false);
            }
            let silence = now.saturating_duration_since(sender.seen);
            sender.activity.is_idle = silence >= IDLE_AFTER;
            changed.extend(
                (sender.activity != before || silence >= GONE_AFTER).then_some((lan, Party::Sender(flow))),
            );
            silence < GONE_AFTER
        });
        self.recount();
        changed
    }

    pub(super) fn remove_if(&mut self, is_gone: impl Fn(LanKey, &Activity) -> bool) -> Vec<(LanKey, Party)> {
        let mut gone = Vec::new();
        self.all.retain(|&(lan, flow), sender| {
            let is_gone = is_gone(lan, &sender.activity);
            gone.extend(is_gone.then_some((lan, Party::Sender(flow))));
            !is_gone
        });
        self.recount();
        gone
    }

    pub(super) fn renumber(&mut self, moved: impl Fn(LanKey) -> Option<LanKey>) {
        let all = std::mem::take(&mut self.all).into_iter();
        self.all = all.filter_map(|((lan, flow), sender)| Some(((moved(lan)?, flow), sender))).collect();
        self.recount();
    }

    fn recount(&mut self) {
        self.by_port.clear();
        self.all.keys().for_each(|((port, _), _)| *self.by_port.entry(*port).or_default() += 1);
    }

    pub(super) fn get(&self, lan: LanKey, flow: Flow) -> Option<Activity> {
        self.all.get(&(lan, flow)).map(|sender| sender.activity)
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = (LanKey, Party)> {
        self.all.keys().map(|&(lan, flow)| (lan, Party::Sender(flow)))
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }
}
