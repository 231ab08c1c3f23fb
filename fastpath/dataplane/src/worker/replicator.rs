//! From decisions to packets on their ports.
//!
//! Copies are first listed by port, and then made and sent a port at a time. So buffers are taken
//! and sent in bulk, and only one port's worth of them is in the cache at once.

use bier::{MAX_ADJACENCIES, Ones, Replica};
use dpdk::{BURST, Mbuf, Pool, Stash};

use super::copy::{Likeness, Original, Shape, Source};
use super::forwarder::Arrival;
use super::special::{self, Details, Unsent};
use super::{Books, Outlet};
use crate::tables::{Hop, Rewrite};
use crate::wire::ethernet;
use crate::{Action, DropReason};

/// The shortest body that fills a frame.
const MIN_BODY: usize = ethernet::MIN_FRAME - ethernet::HEADER_LEN - Rewrite::BODY_AT;

/// One copy to make.
#[derive(Clone, Copy)]
struct Job {
    source: u32,
    replica: Replica,
}

pub(super) struct Replicator {
    pub(super) outlets: Box<[Outlet]>,
    /// By port. No list grows past the capacity that it starts with.
    jobs: Box<[Vec<Job>]>,
    job_count: usize,
    /// A bit for each port that has jobs or packets waiting.
    busy_ports: u64,
    sources: Vec<Source>,
    /// By source.
    details: Box<[Option<Details>; BURST]>,
    /// By pool.
    stashes: Box<[Stash]>,
    copy_below: usize,
}

impl Replicator {
    pub(super) fn new(outlets: Vec<Outlet>, pools: &[Pool], copy_below: usize) -> Self {
        Self {
            jobs: outlets.iter().map(|_| Vec::with_capacity(MAX_ADJACENCIES)).collect(),
            outlets: outlets.into(),
            job_count: 0,
            busy_ports: 0,
            sources: Vec::with_capacity(BURST),
            details: Box::new([const { None }; BURST]),
            stashes: pools.iter().copied().map(Stash::new).collect(),
            copy_below,
        }
    }

    /// Arranges for the copies of one packet. They leave by the next [`Self::flush`].
    #[inline(always)]
    pub(super) fn fan_out(
        &mut self,
        arrival: Arrival,
        mut original: Original,
        replicas: &[Replica],
        books: &mut Books,
    ) -> Result<(), DropReason> {
        let hops = &*arrival.tables.forwarding.hops;
        let [first, others @ ..] = replicas else { return Err(DropReason::NoAdjacency) };
        if books.trace.is_some() {
            books.trace_copies(&arrival.tables.forwarding, replicas);
        }
        let (hop, len) = (&hops[first.id as usize], original.frame.len() - original.body_at);
        let port = usize::from(hop.port);
        // A lone plain copy skips the list, unless it would overtake copies that are on it.
        if others.is_empty() && is_plain(hop, len, original.rewrite) && self.jobs[port].is_empty() {
            let frame = original.frame.replace_front(original.body_at, hop.front_len.into());
            hop.write_plain(frame.ok_or(DropReason::NoRoomForHeader)?, original.rewrite);
            hop.tally.count(books.worker, usize::from(hop.front_len) + len);
            self.busy_ports |= 1 << port;
            self.outlets[port].push(original.frame.into(), arrival.tables, books);
            return Ok(());
        }
        if original.rewrite.is_expired()
            && !replicas.iter().any(|r| hops[r.id as usize].action == Action::Decap)
        {
            return Err(DropReason::TtlExpired);
        }
        if self.sources.len() == BURST || self.job_count + replicas.len() > MAX_ADJACENCIES {
            self.flush_early(arrival, books);
        }
        let (source, class) = (self.sources.len(), hop.class);
        let (mut differences, mut alters_header, mut ports) = (0, false, 0);
        for &replica in replicas {
            let hop = &hops[replica.id as usize];
            differences |= hop.class ^ class;
            alters_header |= hop.alters_header;
            ports |= 1 << hop.port;
            self.jobs[usize::from(hop.port)].push(Job { source: source as u32, replica });
        }
        let likeness = match (differences, alters_header) {
            (0, _) => Likeness::Everything,
            (_, false) => Likeness::Body,
            (_, true) => Likeness::Payload,
        };
        self.busy_ports |= ports;
        self.job_count += replicas.len();
        self.details[source % BURST] = None;
        self.sources.push(Source::new(original, replicas.len(), likeness, self.copy_below));
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn flush_early(&mut self, arrival: Arrival, books: &mut Books) {
        self.flush(arrival, books);
    }

    /// Makes and sends all the copies that were arranged for.
    #[inline(always)]
    pub(super) fn flush(&mut self, arrival: Arrival, books: &mut Books) {
        let hops = &*arrival.tables.forwarding.hops;
        for port in Ones(std::mem::take(&mut self.busy_ports)) {
            let (outlet, jobs) = (&mut self.outlets[port as usize], &mut self.jobs[port as usize]);
            let (stash, chains) = (&mut self.stashes[outlet.pool], outlet.chains);
            for &Job { source: index, replica } in jobs.iter() {
                let (source, hop) = (&mut self.sources[index as usize], &hops[replica.id as usize]);
                let (len, rewrite) = (source.len.into(), source.rewrite);
                let made = if is_plain(hop, len, rewrite) {
                    let shape = Shape { front: hop.front_len.into(), skip: 0, len, may_chain: chains };
                    source
                        .copy(
                            shape,
                            stash,
                            #[inline(always)]
                            |head| hop.write_plain(head, rewrite),
                        )
                        .ok_or(Unsent::Dropped(DropReason::NoBuffer))
                } else {
                    let details = &mut self.details[index as usize % BURST];
                    special::copy(arrival, source, details, (hop, replica), chains, stash)
                };
                match made {
                    Ok(packet) => {
                        hop.tally.count(books.worker, packet.len());
                        outlet.push(packet, arrival.tables, books);
                    }
                    Err(Unsent::Dropped(reason)) => books.drop_copy(reason, outlet.port, replica.id),
                    Err(Unsent::Withheld) => books.withhold(replica.id),
                }
            }
            jobs.clear();
            outlet.send(arrival.tables, books);
        }
        self.sources.clear();
        self.job_count = 0;
    }

    /// A new buffer, near `port`, with these bytes.
    pub(super) fn duplicate(&mut self, port: usize, bytes: &[u8]) -> Option<Mbuf> {
        self.stashes[self.outlets[port].pool].take()?.with_bytes(bytes)
    }

    #[cfg(any(test, feature = "rig"))]
    pub(super) fn release_buffers(&mut self) {
        self.stashes.iter_mut().for_each(Stash::clear);
    }
}

/// Whether a copy needs only a new link header and first word, and fits its port with no padding.
#[inline(always)]
fn is_plain(hop: &Hop, body_len: usize, rewrite: Rewrite) -> bool {
    (MIN_BODY..=hop.plain_limit.into()).contains(&body_len) && !rewrite.is_expired()
}
