//! The host's side of one protocol on one link (§5): reporting what the port itself has joined.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bier::Mac;

use super::Version;
use super::message::{Kind, Query, Record};
use crate::jitter::Jitter;

/// A change is reported so often, at most so far apart (§8.1, §8.11).
const REPORTS: u8 = 2;
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// The Older Version Querier Present Timeout, by the defaults (§8.12).
const OLDER_QUERIER_TIME: Duration = Duration::from_secs(260);
/// An IGMPv1 query gives no time to answer in (RFC 2236 §4).
const V1_RESPONSE: Duration = Duration::from_secs(10);
/// So many bytes of records fit the smallest MTU that either IP version counts on.
const REPORT_ROOM: usize = 540;
const SOURCES_PER_RECORD: usize = 32;

/// Groups, each with the sources that are wanted of it. No source stands for any.
pub(crate) type Joins = BTreeMap<IpAddr, BTreeSet<IpAddr>>;

#[derive(Default)]
pub(crate) struct Reporter {
    joins: Joins,
    changes: BTreeMap<IpAddr, Change>,
    next_changes: Option<Instant>,
    /// When to answer a General Query.
    next_all: Option<Instant>,
    /// The groups that were asked for by name, and when to answer for them.
    asked: BTreeSet<IpAddr>,
    next_asked: Option<Instant>,
    v1_querier_until: Option<Instant>,
    v2_querier_until: Option<Instant>,
    jitter: Jitter,
}

/// How many more reports must tell a group's filter mode, and each of some sources (§5.1).
#[derive(Default)]
struct Change {
    mode: u8,
    sources: BTreeMap<IpAddr, u8>,
}

impl Reporter {
    pub(crate) fn set(&mut self, joins: Joins, now: Instant) {
        let before = std::mem::replace(&mut self.joins, joins);
        self.note_changes(&before, now);
    }

    /// Reports all as if it were new.
    pub(crate) fn restart(&mut self, now: Instant) {
        self.note_changes(&Joins::new(), now);
    }

    fn note_changes(&mut self, before: &Joins, now: Instant) {
        let (none, is_any) =
            (BTreeSet::new(), |joined: Option<&BTreeSet<_>>| joined.is_some_and(BTreeSet::is_empty));
        for group in before.keys().chain(self.joins.keys()) {
            let (old, new) = (before.get(group), self.joins.get(group));
            if old == new {
                continue;
            }
            let change = self.changes.entry(*group).or_default();
            if is_any(old) != is_any(new) {
                *change = Change { mode: REPORTS, ..Change::default() };
            } else {
                let differing = old.unwrap_or(&none).symmetric_difference(new.unwrap_or(&none));
                change.sources.extend(differing.map(|&source| (source, REPORTS)));
            }
            self.next_changes = Some(now);
        }
    }

    /// §5.2. A query for some of a group's sources is answered for all of them.
    pub(crate) fn hear(&mut self, query: &Query, mac: Mac, now: Instant) {
        match query.version {
            Version::V1 => self.v1_querier_until = Some(now + OLDER_QUERIER_TIME),
            Version::V2 if query.group.is_none() => self.v2_querier_until = Some(now + OLDER_QUERIER_TIME),
            _ => {}
        }
        let timer = match query.group {
            None if !self.joins.is_empty() => &mut self.next_all,
            Some(group) if self.joins.contains_key(&group) => {
                self.asked.insert(group);
                &mut self.next_asked
            }
            _ => return,
        };
        // The second half of the time is left for the answer's way.
        let most = if query.version == Version::V1 { V1_RESPONSE } else { query.max_response } / 2;
        let due = now + self.jitter.up_to(most, mac);
        *timer = Some(timer.map_or(due, |earlier| earlier.min(due)));
    }

    /// The frames that are due.
    pub(crate) fn advance(&mut self, mac: Mac, source: IpAddr, now: Instant) -> Vec<Vec<u8>> {
        let is_due = |timer: &mut Option<Instant>| timer.take_if(|due| *due <= now).is_some();
        let (version, mut records) = (self.version(now), Vec::new());
        if is_due(&mut self.next_changes) {
            self.changes.retain(|&group, change| {
                records.extend(change.report(group, self.joins.get(&group), version));
                change.mode > 0 || !change.sources.is_empty()
            });
            self.next_changes =
                (!self.changes.is_empty()).then(|| now + self.jitter.up_to(REPORT_INTERVAL, mac));
        }
        let is_all_due = is_due(&mut self.next_all);
        if is_due(&mut self.next_asked) || is_all_due {
            let asked = std::mem::take(&mut self.asked);
            self.next_asked = None;
            let named = asked.iter().filter(|_| !is_all_due).filter_map(|it| self.joins.get_key_value(it));
            let joins = self.joins.iter().take_while(|_| is_all_due).chain(named);
            records.extend(joins.map(|(&group, sources)| {
                let kind = if sources.is_empty() { Kind::IsExclude } else { Kind::IsInclude };
                Record { version, kind, group, sources: sources.clone() }
            }));
        }
        match version {
            Version::V3 => pack(records).iter().map(|report| Record::emit_all(report, mac, source)).collect(),
            _ => records.iter().filter_map(|record| record.emit_older(mac, source)).collect(),
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        [self.next_changes, self.next_all, self.next_asked].into_iter().flatten().min()
    }

    /// §7.2.1.
    fn version(&self, now: Instant) -> Version {
        match (self.v1_querier_until > Some(now), self.v2_querier_until > Some(now)) {
            (true, _) => Version::V1,
            (_, true) => Version::V2,
            _ => Version::V3,
        }
    }
}

impl Change {
    /// Spends one report. `joined` is what is wanted of the group.
    fn report(&mut self, group: IpAddr, joined: Option<&BTreeSet<IpAddr>>, version: Version) -> Vec<Record> {
        let record = |kind, sources| Record { version, kind, group, sources };
        let is_wanted = |source: &IpAddr| joined.is_some_and(|sources| sources.contains(source));
        let (allowed, blocked) = self.sources.keys().copied().partition(is_wanted);
        let records = match joined {
            None if version < Version::V3 => vec![record(Kind::ToInclude, BTreeSet::new())],
            Some(sources) if version < Version::V3 || sources.is_empty() => {
                vec![record(Kind::ToExclude, BTreeSet::new())]
            }
            _ if self.mode > 0 => vec![record(Kind::ToInclude, joined.cloned().unwrap_or_default())],
            _ => [record(Kind::Allow, allowed), record(Kind::Block, blocked)]
                .into_iter()
                .filter(|record| !record.sources.is_empty())
                .collect(),
        };
        self.mode = self.mode.saturating_sub(1);
        self.sources.retain(|_, left| {
            *left -= 1;
            *left > 0
        });
        records
    }
}

/// Divides records among reports, and the sources of a long one among several records (§4.2.16).
fn pack(records: Vec<Record>) -> Vec<Vec<Record>> {
    let (mut reports, mut report, mut used) = (Vec::new(), Vec::new(), 0);
    for Record { version, kind, group, sources } in records {
        let sources = Vec::from_iter(sources);
        for part in sources.chunks(SOURCES_PER_RECORD).chain(sources.is_empty().then_some(&[][..])) {
            let record = Record { version, kind, group, sources: part.iter().copied().collect() };
            if used + record.len() > REPORT_ROOM {
                reports.push(std::mem::take(&mut report));
                used = 0;
            }
            used += record.len();
            report.push(record);
        }
    }
    reports.extend((!report.is_empty()).then_some(report));
    reports
}
