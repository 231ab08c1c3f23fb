//! One ping or traceroute of one tree: which requests are due, and when all is known.

mod findings;
mod map;
mod witness;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant, SystemTime};

use bier::{BitSet, Layout};

pub use self::findings::Findings;
use self::map::Map;
use self::witness::{Sent, Witnesses};
use crate::{Decision, Reply, Request, Stamp, Table, without};

/// Between two pings, and how long a traceroute waits for a hop before it goes on.
const PAUSE: Duration = Duration::from_millis(200);
/// Every leaf answers each later round again, so rounds must keep within the routers' limits.
const LEAST_PAUSE: Duration = Duration::from_millis(20);
/// For duplicates, once every answer is in.
const GRACE: Duration = Duration::from_millis(100);
/// A router that does not answer may still forward.
const BLIND_HOPS: u8 = 2;

/// The tree that is asked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subject {
    pub table: Table,
    pub bits: BitSet,
    /// Whether one frame may carry several sets.
    pub is_multi: bool,
    /// The bit from child to parent of each link, and the ingress's decap bit.
    pub way_back: BitSet,
    /// What the ingress does with it.
    pub root: Decision,
    pub ttl: u8,
    /// The routers that should get it, as far as that is known.
    pub leaves: Vec<IpAddr>,
    /// The bytes between its BIER header and its IP packets.
    pub numbering: u16,
}

impl Subject {
    /// With one bit a link, the way back is the tree itself.
    pub fn new(table: Table, bits: BitSet, root: Decision) -> Self {
        let (way_back, leaves) = (bits.clone(), Vec::new());
        Self { table, bits, is_multi: true, way_back, root, ttl: u8::MAX, leaves, numbering: 0 }
    }

    pub fn header_len(&self) -> usize {
        match self.bits.sets().count() {
            sets @ 2.. if self.is_multi => Layout::Multi.header_len(self.table.bsl, sets),
            _ => Layout::Plain(0).header_len(self.table.bsl, 1),
        }
    }

    /// The bits of each frame that a packet becomes, and the way back for those.
    fn frames(&self) -> Vec<(BitSet, BitSet)> {
        let of_set = |bits: &BitSet, si| bits.iter().filter(|bit| bit.si() == si).collect();
        match self.is_multi {
            true => vec![(self.bits.clone(), self.way_back.clone())],
            false => {
                self.bits.sets().map(|si| (of_set(&self.bits, si), of_set(&self.way_back, si))).collect()
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    Ping { count: u16 },
    Traceroute,
}

/// Why a tree cannot be asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    #[error("no bit of set {0} leads back; give --return-bits in that set, or the table a multi-id")]
    NoWayBack(u8),
    #[error("a request for this tree cannot be padded to so little; use --size {0} or more")]
    TooSmall(usize),
}

/// A request to send, behind one BIER header.
#[derive(Debug)]
#[non_exhaustive]
pub struct Probe {
    pub bits: BitSet,
    pub ttl: u8,
    pub message: Vec<u8>,
}

pub struct Survey {
    subject: Subject,
    method: Method,
    /// Of the padded requests. A traceroute sends bare ones beside them.
    size: Option<usize>,
    timeout: Duration,
    handle: u32,
    /// By sequence number, from 1.
    sent: Vec<Sent>,
    /// How many rounds were sent, which in a traceroute is the highest TTL.
    rounds: u16,
    has_retried: bool,
    witnesses: Witnesses,
    /// Of the witnesses, until there is another reply.
    map: Option<Map>,
}

impl Survey {
    /// `size` is that of the IP packet that a request stands in for. `handle` should be random.
    pub fn new(
        subject: Subject,
        method: Method,
        size: Option<u16>,
        timeout: Duration,
        handle: u32,
    ) -> Result<Self, Refusal> {
        let numbering = usize::from(subject.numbering);
        let size = size.map(|size| usize::from(size) + numbering);
        for (bits, way_back) in subject.frames() {
            if way_back.is_empty() {
                return Err(Refusal::NoWayBack(bits.sets().next().unwrap_or_default()));
            }
            let stamp = Stamp::new(handle, 0, SystemTime::UNIX_EPOCH);
            let least = Request::new(stamp, subject.table, bits, way_back).least_size();
            if size.is_some_and(|size| size < least) {
                return Err(Refusal::TooSmall(least - numbering));
            }
        }
        let (sent, rounds, has_retried, witnesses, map) = Default::default();
        Ok(Self { subject, method, size, timeout, handle, sent, rounds, has_retried, witnesses, map })
    }

    /// Says whether the reply is for this survey. Any other is ignored (§4.6).
    pub fn receive(&mut self, reply: &Reply, now: Instant) -> bool {
        let sent = self.sent.get((reply.stamp.sequence as usize).wrapping_sub(1));
        let Some(sent) = sent.filter(|_| reply.stamp.handle == self.handle) else { return false };
        self.witnesses.add(sent, reply, now);
        self.map = None;
        true
    }

    /// The requests that are due, or `None` once the survey is over.
    pub fn poll(&mut self, now: Instant, clock: SystemTime) -> Option<Vec<Probe>> {
        let quiet = self.sent.last().map_or(Duration::MAX, |last| now.saturating_duration_since(last.time));
        let ttls = match self.method {
            Method::Ping { count } => self.next_ping(count, quiet),
            Method::Traceroute => self.next_hops(quiet),
        }?;
        Some(ttls.into_iter().flat_map(|ttl| self.round(ttl, now, clock)).collect())
    }

    fn next_ping(&mut self, count: u16, quiet: Duration) -> Option<Vec<u8>> {
        if self.rounds < count {
            self.rounds += u16::from(quiet >= PAUSE);
            return Some(Vec::from_iter((quiet >= PAUSE).then_some(self.subject.ttl)));
        }
        let is_whole = || self.is_explained() && self.witnesses.leaves().all(|leaf| leaf.answered() == count);
        let is_over = quiet >= self.timeout || quiet >= GRACE && is_whole();
        (!is_over).then(Vec::new)
    }

    fn next_hops(&mut self, quiet: Duration) -> Option<Vec<u8>> {
        let (subject, has_size, ttl) = (&self.subject, self.size.is_some(), self.rounds as u8);
        let map = self.map.get_or_insert_with(|| Map::new(subject, &self.witnesses));
        let missing: BTreeSet<_> = map.missing_hops(has_size).filter(|hops| *hops <= ttl).collect();
        let (deepest, goes_on) = map.frontier();
        let may_find_more = match missing.is_empty() {
            true => ttl == deepest && goes_on,
            false => ttl < deepest.saturating_add(BLIND_HOPS),
        };
        if may_find_more && ttl < subject.ttl {
            let is_due = quiet >= if deepest < ttl || missing.contains(&ttl) { PAUSE } else { LEAST_PAUSE };
            self.rounds += u16::from(is_due);
            return Some(Vec::from_iter(is_due.then_some(ttl + 1)));
        }
        if !missing.is_empty() && !self.has_retried {
            self.has_retried = quiet >= PAUSE;
            return Some(missing.into_iter().filter(|_| self.has_retried).collect());
        }
        let is_whole = missing.is_empty() && (deepest == ttl || self.is_explained());
        (quiet < if is_whole { GRACE } else { self.timeout }).then(Vec::new)
    }

    fn round(&mut self, ttl: u8, now: Instant, clock: SystemTime) -> Vec<Probe> {
        let bare = (self.size.is_none() || self.method == Method::Traceroute).then_some(None);
        let mut probes = Vec::new();
        for size in bare.into_iter().chain(self.size.map(Some)) {
            for (bits, way_back) in self.subject.frames() {
                let (round, is_padded) = (self.rounds, size.is_some());
                self.sent.push(Sent { time: now, round, ttl, is_padded, bits: bits.clone() });
                let stamp = Stamp::new(self.handle, self.sent.len() as u32, clock);
                let request = Request::new(stamp, self.subject.table, bits.clone(), way_back);
                probes.push(Probe { bits, ttl, message: request.to_bytes(size.unwrap_or(0)) });
            }
        }
        probes
    }

    fn silent(&self) -> Vec<IpAddr> {
        let heard: BTreeSet<_> = self.witnesses.leaves().map(|leaf| leaf.prefix).collect();
        self.subject.leaves.iter().copied().filter(|leaf| !heard.contains(leaf)).collect()
    }

    /// The tree's bits that no router is known to have taken.
    fn unexplained(&self) -> BitSet {
        let left = without(&self.subject.bits, &self.subject.root.matched);
        left.iter().filter(|bit| !self.witnesses.explains(*bit)).collect()
    }

    fn is_explained(&self) -> bool {
        self.unexplained().is_empty() && self.silent().is_empty()
    }

    pub fn findings(&self) -> Findings {
        Findings::of(self)
    }
}
