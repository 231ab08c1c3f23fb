//! What a router remembers of one group: the tables of §6.4, and the queries of §6.6.3.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use bier::SourceFilter;

use super::message::{Kind, Record};
use super::{Membership, Version};
use crate::QuerierSettings;

/// The moment, and the router's standing at it.
#[derive(Clone, Copy)]
pub(super) struct Context {
    pub(super) now: Instant,
    pub(super) settings: QuerierSettings,
    pub(super) is_querier: bool,
}

/// A group, or one source of it, that is wanted for a while yet.
#[derive(Clone, Copy)]
struct Timer {
    expires: Instant,
    queries_left: u8,
}

#[derive(Default)]
pub(super) struct Group {
    /// The group timer, which runs in EXCLUDE mode alone.
    any_source: Option<Timer>,
    /// A source with no timer is excluded.
    sources: BTreeMap<IpAddr, Option<Timer>>,
    next_query: Option<Instant>,
    v1_hosts_until: Option<Instant>,
    v2_hosts_until: Option<Instant>,
    last_reporter: Option<IpAddr>,
}

/// A query that is due: for the whole group where it has no sources.
pub(super) struct Question {
    pub(super) sources: Vec<IpAddr>,
    pub(super) suppress: bool,
}

impl Timer {
    fn until(expires: Instant) -> Self {
        Self { expires, queries_left: 0 }
    }

    /// Restarts a timer. Its queries still go out, to tell other routers that there was an answer.
    fn renew(timer: &mut Option<Self>, expires: Instant) {
        timer.get_or_insert(Self::until(expires)).expires = expires;
    }

    /// Gives listeners one last chance to speak. Returns false if they already have it.
    fn doubt(&mut self, context: Context) -> bool {
        let expires = context.now + context.settings.leave_time();
        let is_news = context.is_querier && self.expires > expires;
        if is_news {
            *self = Self { expires, queries_left: context.settings.robustness };
        }
        is_news
    }

    /// Spends one of its queries, and returns that query's S flag.
    fn ask(&mut self, context: Context) -> Option<bool> {
        self.queries_left = self.queries_left.checked_sub(1)?;
        Some(self.expires > context.now + context.settings.leave_time())
    }
}

impl Group {
    pub(super) fn report(&mut self, reporter: IpAddr, mut record: Record, context: Context) {
        let renewed = context.now + context.settings.membership_time();
        match (record.version, record.kind) {
            (Version::V1, Kind::IsExclude) => self.v1_hosts_until = Some(renewed),
            (Version::V2, Kind::IsExclude) => self.v2_hosts_until = Some(renewed),
            _ => {}
        }
        // §7.3.2: older hosts could not answer the queries that these would start.
        match (self.version(context.now), record.kind) {
            (Version::V1 | Version::V2, Kind::Block) => return,
            (Version::V1, Kind::ToInclude) => record.kind = Kind::Allow,
            (Version::V1 | Version::V2, Kind::IsExclude | Kind::ToExclude) => record.sources.clear(),
            _ => {}
        }
        self.last_reporter = Some(reporter);
        self.apply(record.kind, &record.sources, renewed, context);
    }

    fn apply(&mut self, kind: Kind, listed: &BTreeSet<IpAddr>, renewed: Instant, context: Context) {
        match kind {
            Kind::IsInclude | Kind::Allow => self.include(listed, renewed),
            Kind::ToInclude => {
                self.include(listed, renewed);
                self.doubt_sources(|source| !listed.contains(source), context);
                if self.any_source.as_mut().is_some_and(|timer| timer.doubt(context)) {
                    self.next_query = Some(context.now);
                }
            }
            Kind::Block => {
                if let Some(group) = self.any_source {
                    self.add(listed, Some(group.expires));
                }
                self.doubt_sources(|source| listed.contains(source), context);
            }
            Kind::IsExclude => self.exclude(listed, self.any_source.map(|_| renewed), renewed),
            Kind::ToExclude => {
                self.exclude(listed, self.any_source.map(|group| group.expires), renewed);
                self.doubt_sources(|_| true, context);
            }
        }
    }

    fn include(&mut self, listed: &BTreeSet<IpAddr>, renewed: Instant) {
        for &source in listed {
            Timer::renew(self.sources.entry(source).or_default(), renewed);
        }
    }

    /// Keeps the listed sources alone. Those that are new flow until `grace`, for other hosts to claim.
    fn exclude(&mut self, listed: &BTreeSet<IpAddr>, grace: Option<Instant>, renewed: Instant) {
        self.sources.retain(|source, _| listed.contains(source));
        self.add(listed, grace);
        Timer::renew(&mut self.any_source, renewed);
    }

    fn add(&mut self, listed: &BTreeSet<IpAddr>, expires: Option<Instant>) {
        for &source in listed {
            self.sources.entry(source).or_insert(expires.map(Timer::until));
        }
    }

    fn doubt_sources(&mut self, is_in_doubt: impl Fn(&IpAddr) -> bool, context: Context) {
        for (source, timer) in &mut self.sources {
            if is_in_doubt(source) && timer.as_mut().is_some_and(|timer| timer.doubt(context)) {
                self.next_query = Some(context.now);
            }
        }
    }

    /// §6.6.1: follows another router's query for the group, or for some of its sources.
    pub(super) fn lower_timers(&mut self, sources: &BTreeSet<IpAddr>, expires: Instant) {
        let listed = self.sources.iter_mut().filter(|(source, _)| sources.contains(source));
        let whole = self.any_source.as_mut().filter(|_| sources.is_empty());
        for timer in listed.flat_map(|(_, timer)| timer).chain(whole) {
            timer.expires = timer.expires.min(expires);
        }
    }

    /// §6.3 and §6.5: a source that times out is excluded, and INCLUDE mode forgets the excluded.
    pub(super) fn expire(&mut self, now: Instant) {
        for timer in self.sources.values_mut().chain([&mut self.any_source]) {
            timer.take_if(|timer| timer.expires <= now);
        }
        if self.any_source.is_none() {
            self.sources.retain(|_, timer| timer.is_some());
        }
    }

    pub(super) fn due_questions(&mut self, context: Context) -> Vec<Question> {
        if self.next_query.take_if(|due| *due <= context.now).is_none() {
            return Vec::new();
        }
        let mut questions = [true, false].map(|suppress| Question { sources: Vec::new(), suppress });
        for (&source, timer) in &mut self.sources {
            if let Some(suppress) = timer.as_mut().and_then(|timer| timer.ask(context)) {
                questions[usize::from(!suppress)].sources.push(source);
            }
        }
        let whole = self.any_source.as_mut().and_then(|timer| timer.ask(context));
        if self.timers().any(|timer| timer.queries_left > 0) {
            self.next_query = Some(context.now + context.settings.leave_interval);
        }
        let whole = whole.map(|suppress| Question { sources: Vec::new(), suppress });
        questions.into_iter().filter(|question| !question.sources.is_empty()).chain(whole).collect()
    }

    /// `None` once the group has no listener.
    pub(super) fn deadline(&self) -> Option<Instant> {
        let expiry = self.timers().map(|timer| timer.expires).min()?;
        Some(self.next_query.map_or(expiry, |query| query.min(expiry)))
    }

    pub(super) fn filter(&self) -> Option<SourceFilter> {
        let sources = |wanted| {
            let chosen = self.sources.iter().filter(|(_, timer)| timer.is_some() == wanted);
            chosen.map(|(&source, _)| source).collect()
        };
        match self.any_source {
            Some(_) => Some(SourceFilter::Exclude(sources(false))),
            None if self.sources.is_empty() => None,
            None => Some(SourceFilter::Include(sources(true))),
        }
    }

    pub(super) fn membership(&self, group: IpAddr, now: Instant) -> Option<Membership> {
        Some(Membership {
            group,
            filter: self.filter()?,
            version: self.version(now),
            last_reporter: self.last_reporter?,
            expires: self.timers().map(|timer| timer.expires).max()?,
        })
    }

    pub(super) fn knows(&self, source: &IpAddr) -> bool {
        self.sources.contains_key(source)
    }

    pub(super) fn source_count(&self) -> usize {
        self.sources.len()
    }

    fn version(&self, now: Instant) -> Version {
        match (self.v1_hosts_until > Some(now), self.v2_hosts_until > Some(now)) {
            (true, _) => Version::V1,
            (_, true) => Version::V2,
            _ => Version::V3,
        }
    }

    fn timers(&self) -> impl Iterator<Item = &Timer> {
        self.sources.values().flatten().chain(&self.any_source)
    }
}
