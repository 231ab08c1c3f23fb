//! Turning a batch on its side: from the rows that each packet matched to the packets that each hop takes.
//!
//! A row is so read once for the whole burst, and what follows is arithmetic on masks of packets.

use bier::{Adjacency, Lanes, MAX_ADJACENCIES};
use dpdk::BURST;

use super::Books;
use super::admit::{Deliveries, admit};
use super::batch::{Batch, Packets, each, those};
use super::forwarder::Arrival;
use crate::tables::{Hop, Rewrite};
use crate::wire::ethernet;
use crate::{Action, DropReason};

/// The shortest body that fills a frame.
const MIN_BODY: u16 = (ethernet::MIN_FRAME - ethernet::HEADER_LEN - Rewrite::BODY_AT) as u16;

/// The copies for one hop.
#[derive(Clone, Copy)]
pub(super) struct Task {
    pub(super) hop: u32,
    pub(super) port: u8,
    /// Whether each needs only a new link header and first word.
    pub(super) is_plain: bool,
    pub(super) packets: Packets,
    /// Those that no later task wants.
    pub(super) last: Packets,
}

pub(super) struct Plan {
    /// Those of one port stand together, in the order of their hops.
    pub(super) tasks: Vec<Task>,
    pub(super) deliveries: Deliveries,
    /// Packets that make a copy.
    pub(super) copied: Packets,
    /// Packets that make several.
    pub(super) replicated: Packets,
    /// Replicated packets whose copies are all the same.
    pub(super) alike: Packets,
    /// Packets with a copy that cannot share the BIER header.
    pub(super) altered: Packets,
}

impl Plan {
    pub(super) fn new() -> Self {
        let (tasks, deliveries) = (Vec::with_capacity(MAX_ADJACENCIES), Deliveries::new());
        Self { tasks, deliveries, copied: 0, replicated: 0, alike: 0, altered: 0 }
    }

    /// Plans every copy that can be sent, and counts the others. Returns how many packets expired.
    #[inline(always)]
    pub(super) fn make(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival,
        batch: &Batch,
        books: &mut Books,
    ) -> usize {
        let hops = &*arrival.tables.forwarding.hops;
        self.list_tasks(lanes, arrival, batch);
        let ports = self.tasks.iter().fold(0u64, |ports, task| ports | 1 << (task.port % 64));
        if (ports.count_ones() as usize) < self.tasks.len() || books.trace.is_some() {
            self.tasks.sort_unstable_by_key(|task| (task.port, task.hop));
        }
        if books.trace.is_some() {
            books.trace_copies(hops, self.tasks.iter().map(|task| task.hop));
        }
        let spent = those(lanes, &batch.rewrites, Rewrite::is_spent)
            & self.tasks.iter().fold(0, |any, task| any | task.packets);
        let expired = if spent == 0 { 0 } else { self.expire(hops, spent, books) };

        let unusual = spent | those(lanes, &batch.body_lens, |len| len < MIN_BODY);
        self.deliveries.forget();
        for task in &mut self.tasks {
            let hop = &hops[task.hop as usize];
            let too_long = those(lanes, &batch.body_lens, |len| len > hop.plain_limit);
            task.is_plain = task.packets & (unusual | too_long) == 0;
            if !task.is_plain {
                task.packets = admit(lanes, arrival, batch, &mut self.deliveries, task, books);
            }
        }
        self.compare_tasks(hops);
        expired
    }

    #[inline(always)]
    fn list_tasks(&mut self, lanes: impl Lanes, arrival: Arrival, batch: &Batch) {
        let (forwarding, tasks) = (&*arrival.tables.forwarding, &mut self.tasks);
        tasks.clear();
        let mut add = |hop: u32, packets| {
            let port = forwarding.hops[hop as usize].port;
            tasks.push(Task { hop, port, is_plain: false, packets, last: 0 });
        };
        for column in &batch.columns {
            let rows = forwarding.bifts[column.table as usize].rows(column.group as usize);
            let mut left = column.masks.iter().fold(0, |any, mask| any | mask);
            while left != 0 {
                // A shifted 1 would be compiled to slower vector code than the isolated bit is.
                let (position, bit) = (left.trailing_zeros(), left & left.wrapping_neg());
                let packets = those(lanes, &column.masks, |mask| mask & bit != 0);
                left ^= bit;
                for adjacency in &rows[position as usize].adjacencies {
                    match adjacency {
                        Adjacency::Hop(hop) => add(hop.id, packets),
                        Adjacency::Ecmp { .. } => {
                            split_by_entropy(lanes, adjacency, batch, packets, &mut add)
                        }
                    }
                }
            }
        }
    }

    /// Drops the packets whose TTL is spent, but for those that are delivered here.
    #[cold]
    fn expire(&mut self, hops: &[Hop], spent: Packets, books: &mut Books) -> usize {
        let decaps = self.tasks.iter().filter(|task| hops[task.hop as usize].action == Action::Decap);
        let expired = decaps.fold(spent, |expired, task| expired & !task.packets);
        self.tasks.iter_mut().for_each(|task| task.packets &= !expired);
        each(expired).map(|_| books.drop_frames(DropReason::TtlExpired, 1)).count()
    }

    #[inline(always)]
    fn compare_tasks(&mut self, hops: &[Hop]) {
        let (mut copied, mut replicated, mut altered, mut unlike) = (0, 0, 0, 0);
        for task in self.tasks.iter_mut().rev() {
            let hop = &hops[task.hop as usize];
            task.last = task.packets & !copied;
            replicated |= task.packets & copied;
            copied |= task.packets;
            altered |= if hop.alters_header { task.packets } else { 0 };
            unlike |= if hop.has_twin { 0 } else { task.packets };
        }
        let candidates = replicated & !unlike;
        self.alike = if candidates == 0 { 0 } else { self.of_one_class(hops, candidates) };
        (self.copied, self.replicated, self.altered) = (copied, replicated, altered);
    }

    #[cold]
    fn of_one_class(&self, hops: &[Hop], mut packets: Packets) -> Packets {
        let mut classes = [None; BURST];
        for task in &self.tasks {
            let class = hops[task.hop as usize].class;
            for index in each(task.packets & packets) {
                packets &= !(Packets::from(*classes[index].get_or_insert(class) != class) << index);
            }
        }
        packets
    }
}

/// How many copies these tasks make of each packet `among` some. Written so that it becomes vector code.
#[inline(always)]
pub(super) fn counts(tasks: &[Task], among: Packets) -> [u16; BURST] {
    let mut counts = [0; BURST];
    for task in tasks {
        for (counts, quarter) in counts.as_chunks_mut::<16>().0.iter_mut().zip(0..) {
            let packets = ((task.packets & among) >> (16 * quarter)) as u16;
            for (index, count) in counts.iter_mut().enumerate() {
                *count += u16::from(packets & 1 << index != 0);
            }
        }
    }
    counts
}

#[inline(always)]
fn split_by_entropy(
    lanes: impl Lanes,
    ecmp: &Adjacency,
    batch: &Batch,
    mut packets: Packets,
    add: &mut impl FnMut(u32, Packets),
) {
    let mut picks = [0; BURST];
    for index in each(packets) {
        match ecmp.resolve(batch.header(index).entropy) {
            Some(member) => picks[index] = member.id,
            None => packets &= !(1 << index),
        }
    }
    while let Some(first) = each(packets).next() {
        let same = packets & those(lanes, &picks, |pick| pick == picks[first]);
        add(picks[first], same);
        packets &= !same;
    }
}
