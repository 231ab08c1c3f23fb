//! The second step. It takes a batch, with the rows that each packet matched, and gives the packets that each hop gets.
//!
//! A row is so read once for the whole burst, and what follows is arithmetic on masks of packets.

mod admit;
mod ecmp;
mod egress;
mod oam;
mod repair;
mod snooping;
mod ttl;
mod unrouted;

use bier::{Adjacency, Lanes};
use dpdk::BURST;

use self::egress::Local;
pub(super) use self::egress::Streams;
use super::batch::{Arrival, Batch, Packets, Source, each, select};
use super::copies::{CopyList, HopCopies};
use super::recorder::Recorder;
use crate::Forwarding;
use crate::tables::{Front, Hop, Rewrite};
use crate::wire::ethernet;

/// The shortest body that fills a frame.
const MIN_BODY: u16 = (ethernet::MIN_FRAME - ethernet::HEADER_LEN - Rewrite::BODY_AT) as u16;

/// Lists every copy that can be sent, and counts the others. Returns how many packets are not handled after
/// all: those that expired, and bypasses, whose frames count in their place.
#[inline(always)]
pub(super) fn plan(
    lanes: impl Lanes,
    arrival: Arrival,
    batch: &mut Batch,
    (list, streams): (&mut CopyList, &mut Streams),
    recorder: &mut Recorder,
) -> usize {
    lanes.apart(
        #[inline(always)]
        || {
            let (hops, by_hop) = (&*arrival.tables.forwarding.hops, &mut list.by_hop);
            let mut local = list_hops(lanes, &arrival.tables.forwarding, batch, by_hop);
            if local.unrouted != 0 && arrival.source != Source::Handed {
                unrouted::count(arrival, batch, local.unrouted, recorder);
            }
            if batch.oam != 0 {
                oam::keep_in_domain(hops, batch, by_hop, &mut local);
            }
            if arrival.source == Source::Handed {
                by_hop.retain(|copies| hops[copies.hop as usize].delivers);
            }
            repair::bypass_failed(hops, batch, by_hop, recorder);
            let ports = by_hop.iter().fold(0u64, |ports, copies| ports | 1 << (copies.port % 64));
            if (ports.count_ones() as usize) < by_hop.len() || recorder.trace.is_some() {
                by_hop.sort_unstable_by_key(|copies| (copies.port, copies.hop));
            }
            if recorder.trace.is_some() {
                recorder.trace_copies(hops, by_hop.iter().map(|copies| copies.hop));
            }
            (list.deliveries.known, list.deliveries.padded, list.handed) = (0, 0, 0);
            let opened = match local.packets {
                0 => 0,
                _ => egress::sort_out(lanes, arrival, (batch, local), (list, streams), recorder),
            };

            let by_hop = &mut list.by_hop;
            let spent = ttl::spent(lanes, batch) & by_hop.iter().fold(0, |any, copies| any | copies.packets);
            let expired = if spent == 0 { 0 } else { ttl::expire(by_hop, hops, spent, recorder) };

            let short = select(lanes, &batch.body_lens, |len| len < MIN_BODY);
            list.even =
                select(lanes, &batch.bodies, |body| usize::from(body.at) == Front::UNTAGGED_LEN) & !short;
            let mut are_plain = true;
            for copies in by_hop {
                let limit = hops[copies.hop as usize].plain_limit;
                let too_long = select(lanes, &batch.body_lens, |len| len > limit);
                copies.is_plain = copies.packets & (spent | short | too_long) == 0;
                are_plain &= copies.is_plain;
            }
            if !are_plain {
                lanes.apart(
                    #[inline(always)]
                    || admit::admit_all(lanes, arrival, batch, list, recorder),
                );
            }
            compare_hops(list, hops);
            expired + opened
        },
    )
}

/// Turns the batch on its side.
#[inline(always)]
fn list_hops(
    lanes: impl Lanes,
    forwarding: &Forwarding,
    batch: &mut Batch,
    by_hop: &mut Vec<HopCopies>,
) -> Local {
    by_hop.clear();
    let mut local = Local::default();
    let mut add =
        |hop: u32, packets| by_hop.push(HopCopies::new(hop, forwarding.hops[hop as usize].port, packets));
    for at in 0..batch.columns.len() {
        let column = &batch.columns[at];
        let rows = forwarding.bifts[column.table as usize].rows(column.group as usize);
        let decaps =
            forwarding.locals[column.table as usize].masks.get(column.group as usize).copied().unwrap_or(0);
        let mut left = column.masks.iter().fold(0, |any, mask| any | mask);
        while left != 0 {
            // A shifted 1 would be compiled to slower vector code than the isolated bit is.
            let (position, bit) = (left.trailing_zeros(), left & left.wrapping_neg());
            let packets = lanes.having(&batch.columns[at].masks, bit);
            left ^= bit;
            local.packets |= if decaps & bit == 0 { 0 } else { packets };
            let adjacencies = &rows[position as usize].adjacencies;
            local.unrouted |= if adjacencies.is_empty() { packets } else { 0 };
            for adjacency in adjacencies {
                match adjacency {
                    Adjacency::Hop(hop) => add(hop.id, packets),
                    Adjacency::Ecmp { members, .. } if members.is_empty() => local.portless |= packets,
                    Adjacency::Ecmp { members, seed } => {
                        ecmp::split(lanes, (members, *seed), batch, packets, &mut add)
                    }
                }
            }
        }
    }
    local
}

/// Finds what each packet's copies have in common, which decides how they are made.
#[inline(always)]
fn compare_hops(list: &mut CopyList, hops: &[Hop]) {
    let (mut copied, mut replicated, mut altered, mut unlike) = (0, 0, 0, 0);
    for copies in list.by_hop.iter_mut().rev() {
        let hop = &hops[copies.hop as usize];
        copies.last = copies.packets & !copied;
        replicated |= copies.packets & copied;
        copied |= copies.packets;
        altered |= if hop.alters_header { copies.packets } else { 0 };
        unlike |= if hop.has_twin { 0 } else { copies.packets };
    }
    let candidates = replicated & !unlike;
    list.alike = if candidates == 0 { 0 } else { of_one_class(&list.by_hop, hops, candidates) };
    (list.copied, list.replicated, list.altered) = (copied, replicated, altered);
}

#[cold]
fn of_one_class(by_hop: &[HopCopies], hops: &[Hop], mut packets: Packets) -> Packets {
    let mut classes = [None; BURST];
    for copies in by_hop {
        let class = hops[copies.hop as usize].class;
        for index in each(copies.packets & packets) {
            packets &= !(Packets::from(*classes[index].get_or_insert(class) != class) << index);
        }
    }
    packets
}
