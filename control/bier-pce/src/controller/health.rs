//! Which links work, by what the routers report. It is learnt, and never stored.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use bier::Bit;
use pcep::topology::View;
use tracing::{info, warn};

use super::verdict::{self, Fault, Verdict};
use crate::api::LinkState;
use crate::domain::Domain;

/// A link that works again is used after so many seconds. Each failure doubles them, until it has been in
/// use for the longest hold.
const FIRST_HOLD: u64 = 2;
const LONGEST_HOLD: u64 = 64;

#[derive(Default)]
pub(super) struct Health {
    /// Each router's last word, which outlasts its session.
    views: HashMap<IpAddr, View>,
    links: HashMap<Key, History>,
    seconds: u64,
}

/// What names a link across reloads: each end's prefix and bit, in order.
type Key = [(IpAddr, Bit); 2];

#[derive(Default)]
struct History {
    /// It lasts through the hold.
    fault: Option<Fault>,
    held_until: Option<u64>,
    hold: u64,
    /// Since when it has been in use, if it ever was.
    used_since: Option<u64>,
    failures: u64,
    warning: Option<String>,
}

/// A link whose learnt state has changed.
pub(super) struct News {
    pub(super) link: usize,
    pub(super) before: LinkState,
    pub(super) after: LinkState,
}

impl Health {
    pub(super) fn view(&self, router: IpAddr) -> Option<&View> {
        self.views.get(&router)
    }

    pub(super) fn view_mut(&mut self, router: IpAddr) -> Option<&mut View> {
        self.views.get_mut(&router)
    }

    pub(super) fn set_view(&mut self, router: IpAddr, view: Option<View>) {
        self.views.remove(&router);
        self.views.extend(view.map(|view| (router, view)));
    }

    /// Judges a router's links anew.
    pub(super) fn review(&mut self, domain: &Domain, router: IpAddr) -> Vec<News> {
        let hops = domain.with_prefix(router).map_or(&[][..], |router| domain.hops_from(router));
        hops.iter().filter_map(|hop| self.judge(domain, hop.link)).collect()
    }

    /// Takes a new domain, and forgets the links that it lacks and the routers that are not `wanted`.
    pub(super) fn reload(&mut self, domain: &Domain, wanted: impl Fn(IpAddr) -> bool) {
        self.views.retain(|router, _| wanted(*router));
        let mut before = std::mem::take(&mut self.links);
        for link in 0..domain.links.len() {
            self.links.extend(before.remove_entry(&key(domain, link)));
            self.judge(domain, link);
        }
    }

    /// A second has passed.
    pub(super) fn tick(&mut self, domain: &Domain) -> Vec<News> {
        self.seconds += 1;
        let is_due = |history: &History| history.held_until.is_some_and(|until| until <= self.seconds);
        let due = BTreeSet::from_iter(
            self.links.iter().filter(|(_, it)| is_due(it)).map(|([(router, _), _], _)| *router),
        );
        due.into_iter().flat_map(|router| self.review(domain, router)).collect()
    }

    fn judge(&mut self, domain: &Domain, link: usize) -> Option<News> {
        let view = |router: usize| self.views.get(&domain.routers[router].prefix);
        let (verdict, warning) =
            (verdict::of_link(domain, link, view), verdict::mtu_warning(domain, link, view));
        let history = self.links.entry(key(domain, link)).or_default();
        let [a, b] = domain.links[link].ends.map(|end| domain.name(end));
        if let Some(warning) = warning.as_ref().filter(|_| history.warning.is_none()) {
            warn!("link {a} to {b}: {warning}");
        }
        history.warning = warning;
        let before = history.state();
        history.take(verdict, self.seconds);
        let after = history.state();
        match &history.fault {
            _ if before == after => return None,
            Some(Fault { .. }) if history.held_until.is_some() => {
                info!("link {a} to {b} is cabled as planned")
            }
            Some(Fault { is_miscabled: true, reason }) => warn!("link {a} to {b} is miscabled: {reason}"),
            Some(Fault { reason, .. }) => warn!("link {a} to {b} has failed: {reason}"),
            None => info!("link {a} to {b} is up again"),
        }
        Some(News { link, before, after })
    }

    pub(super) fn state(&self, domain: &Domain, link: usize) -> LinkState {
        self.links.get(&key(domain, link)).map_or(LinkState::Up, History::state)
    }

    /// Whether it works again, and is not used yet.
    pub(super) fn is_held(&self, domain: &Domain, link: usize) -> bool {
        self.links.get(&key(domain, link)).is_some_and(|history| history.held_until.is_some())
    }

    /// How often it has stopped working since the PCE started.
    pub(super) fn failures(&self, domain: &Domain, link: usize) -> u64 {
        self.links.get(&key(domain, link)).map_or(0, |history| history.failures)
    }

    pub(super) fn detail(&self, domain: &Domain, link: usize) -> Option<String> {
        let history = self.links.get(&key(domain, link))?;
        match (history.held_until, &history.fault) {
            (Some(until), _) => Some(format!("it works again, and is used in {} s", until - self.seconds)),
            (None, Some(fault)) => Some(fault.reason.clone()),
            (None, None) => history.warning.clone(),
        }
    }
}

impl History {
    fn state(&self) -> LinkState {
        match &self.fault {
            None => LinkState::Up,
            Some(fault) if fault.is_miscabled && self.held_until.is_none() => LinkState::Miscabled,
            Some(_) => LinkState::Failed,
        }
    }

    fn take(&mut self, verdict: Verdict, now: u64) {
        match verdict {
            Verdict::Broken(fault) => {
                let was_held = self.held_until.take().is_some();
                let was_in_use = self.fault.replace(fault).is_none();
                // A link that is only now coming up has not failed, and is used as soon as it works.
                if let Some(since) = self.used_since.filter(|_| was_in_use || was_held) {
                    let was_steady = was_in_use && now >= since + LONGEST_HOLD;
                    self.hold =
                        if was_steady { FIRST_HOLD } else { (2 * self.hold).clamp(FIRST_HOLD, LONGEST_HOLD) };
                    self.failures += 1;
                }
            }
            Verdict::Sound if self.fault.is_none() => _ = self.used_since.get_or_insert(now),
            Verdict::Unknown if self.fault.is_none() => {}
            // Part of the present second has gone already.
            Verdict::Sound if self.hold > 0 && now < *self.held_until.get_or_insert(now + self.hold + 1) => {}
            Verdict::Sound | Verdict::Unknown => {
                (self.fault, self.held_until, self.used_since) = (None, None, Some(now));
            }
        }
    }
}

fn key(domain: &Domain, link: usize) -> Key {
    let mut ends = domain.links[link].hops(link).map(|hop| (domain.routers[hop.from].prefix, hop.bit));
    ends.sort_unstable();
    ends
}
