//! The routers that have answered, each with all that it has said.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use bier::{Bit, BitSet};
use bierd_api::BranchState;

use crate::{Branch, Code, Reception, Reply, without};

/// One request.
pub(super) struct Sent {
    pub(super) time: Instant,
    pub(super) round: u16,
    pub(super) ttl: u8,
    pub(super) is_padded: bool,
    pub(super) bits: BitSet,
}

pub(super) struct Witness {
    pub(super) prefix: IpAddr,
    /// From the reply that took the fewest hops.
    pub(super) hops: u8,
    pub(super) code: Code,
    pub(super) incoming: BitSet,
    pub(super) reception: Reception,
    pub(super) branches: Vec<Branch>,
    pub(super) round_trips: Vec<Duration>,
    pub(super) duplicates: u32,
    pub(super) took_padding: bool,
    /// The place of each branch, by its bit, skipped bit and neighbor.
    places: HashMap<(Bit, Option<Bit>, String), usize>,
    /// The rounds that it has answered.
    rounds: BTreeSet<u16>,
    /// Each reply's sequence number and part.
    seen: HashSet<(u32, u16)>,
}

impl Witness {
    pub(super) fn answered(&self) -> u16 {
        self.rounds.len() as u16
    }

    /// A router answers for each set that is sent alone, and in parts where it has many branches.
    fn learn(&mut self, reply: &Reply) {
        if reply.code.delivers() && !self.code.delivers() {
            self.code = reply.code;
        }
        if let Some(told) = &reply.reception {
            self.reception.edge_mtu = self.reception.edge_mtu.or(told.edge_mtu);
            if self.reception.unused.is_empty() {
                self.reception.unused.clone_from(&told.unused);
            }
        }
        if self.incoming != reply.incoming {
            self.incoming = self.incoming.iter().chain(reply.incoming.iter()).collect();
        }
        for branch in &reply.branches {
            let key = (branch.bit, branch.skipped, branch.neighbor.clone());
            let place = *self.places.entry(key).or_insert(self.branches.len());
            match self.branches.get_mut(place) {
                Some(known) if known.state == BranchState::TooBig => {}
                Some(known) => known.clone_from(branch),
                None => self.branches.push(branch.clone()),
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Witnesses {
    /// A router that is also sent another's frames is two witnesses.
    by_router: BTreeMap<(IpAddr, bool), Witness>,
    /// The bits that some witness, or a router on the way to it, has taken.
    explained: HashSet<Bit>,
}

impl Witnesses {
    pub(super) fn add(&mut self, sent: &Sent, reply: &Reply, now: Instant) {
        let reception =
            reply.reception.clone().unwrap_or_else(|| Reception { ttl: 1, ..Reception::default() });
        let hops = sent.ttl.saturating_sub(reception.ttl).saturating_add(1);
        self.explained.extend(without(&sent.bits, &reply.incoming).iter().chain(reception.matched.iter()));
        let (part, held) = (reception.part, reception.held);
        let witness =
            self.by_router.entry((reply.prefix, reception.is_misaddressed)).or_insert_with(|| Witness {
                prefix: reply.prefix,
                hops,
                code: reply.code,
                incoming: reply.incoming.clone(),
                reception: reception.clone(),
                branches: Vec::new(),
                round_trips: Vec::new(),
                duplicates: 0,
                took_padding: false,
                places: HashMap::new(),
                rounds: BTreeSet::new(),
                seen: HashSet::new(),
            });
        if hops < witness.hops {
            (witness.hops, witness.reception) = (hops, reception);
        }
        witness.learn(reply);
        witness.took_padding |= sent.is_padded;
        witness.rounds.insert(sent.round);
        match witness.seen.insert((reply.stamp.sequence, part)) {
            _ if part > 0 => {}
            true => witness.round_trips.push(now.saturating_duration_since(sent.time).saturating_sub(held)),
            false => witness.duplicates += 1,
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Witness> {
        self.by_router.values()
    }

    pub(super) fn leaves(&self) -> impl Iterator<Item = &Witness> {
        self.iter().filter(|witness| witness.code.delivers())
    }

    pub(super) fn explains(&self, bit: Bit) -> bool {
        self.explained.contains(&bit)
    }
}
