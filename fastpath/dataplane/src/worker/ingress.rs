//! Frames from edge ports: find the flow's tree, impose its header, and replicate.
//!
//! Each step is a pass over the burst. With many flows both the look-up and the tree miss the cache,
//! so each is prefetched one pass ahead.

use bier::{Flow, Header, Lanes, Portable};
use dpdk::{BURST, Burst, Mbuf};

use super::alike::{self, Likeness, Pending};
use super::batch::{Packets, each};
use super::copy::copy_bytes;
use super::datagram::Datagram;
use super::forwarder::{Arrival, Forwarder};
use crate::tables::{Binding, Rewrite};
use crate::wire::ip::{self, Ip};
use crate::wire::{array_at, put};
use crate::{DropReason, Tree};

/// An imposed header lies where a received one would, so that the copies of both are made alike.
const HEADER_AT: usize = alike::BARE;

impl Forwarder {
    /// Returns how many frames were handled.
    #[inline(always)]
    pub(super) fn ingress_burst(
        &mut self,
        lanes: impl Lanes,
        arrival: Arrival,
        burst: &mut Burst<Mbuf>,
    ) -> usize {
        let routable = lanes.apart(
            #[inline(always)]
            || self.inspect(arrival, burst),
        );
        if self.books.trace.is_some() || self.finishes_checksums(arrival.port) {
            each(routable).for_each(|index| self.trace_and_finish(arrival, &mut burst[index], index));
        }
        let mut trees = [None; BURST];
        for index in each(routable) {
            trees[index] = arrival.tables.flows.most_specific(&self.datagrams[index].key);
            if let Some(tree) = trees[index] {
                dpdk::prefetch(tree.headers.as_ptr());
                dpdk::prefetch(tree.headers.as_ptr_range().end.wrapping_sub(1));
                tree.tally.prefetch(self.books.worker);
            }
        }
        let (mut imposed, mut handled) = (0, 0);
        for ((mut frame, tree), index) in burst.drain().zip(&trees).zip(0..BURST) {
            // Only trees that are sent set by set can fill the batch before the burst ends.
            if self.replicator.batch.len == BURST {
                handled += self.flush_early(arrival, &mut imposed);
            }
            let datagram = &self.datagrams[index];
            let Some(tree) = tree.filter(|_| datagram.ttl > 1) else {
                let outcome = self.refuse(arrival, frame, routable >> index & 1 == 1, tree.is_some());
                handled += self.settle(outcome);
                continue;
            };
            tree.tally.add(self.books.worker, 1, datagram.bytes().len());
            if tree.header_len() != Some(tree.headers.len()) {
                handled += self.enter_set_by_set(arrival, &mut imposed, &frame, index, tree);
            } else if let Err(reason) = impose(&mut frame, datagram, &tree.headers) {
                self.books.drop_frames(reason, 1);
            } else {
                imposed |= 1 << self.replicator.batch.push(frame);
            }
        }
        handled + self.enter_all(lanes, arrival, imposed)
    }

    /// Notes the packets that can be routed, and lowers their TTL: the domain is one IP hop.
    #[inline(always)]
    fn inspect(&mut self, Arrival { tables, rules, .. }: Arrival, burst: &mut [Mbuf]) -> Packets {
        let mut routable = 0;
        for (index, (frame, noted)) in burst.iter_mut().zip(&mut *self.datagrams).enumerate() {
            _ = Datagram::inspect(
                rules,
                frame,
                #[inline(always)]
                |datagram, packet| {
                    ip::lower_ttl(datagram.family, packet);
                    tables.flows.prefetch(&datagram.key);
                    // The header will reach into the headroom.
                    dpdk::prefetch(packet.as_ptr().wrapping_sub(64));
                    *noted = datagram;
                    routable |= 1 << index;
                },
            );
        }
        routable
    }

    #[inline(never)]
    fn trace_and_finish(&mut self, arrival: Arrival, frame: &mut [u8], index: usize) {
        let datagram = &self.datagrams[index];
        let packet = &mut frame[datagram.bytes()];
        let Some(ip) = Ip::parse(datagram.family, packet) else { return };
        if self.finishes_checksums(arrival.port) {
            ip.finish_udp_checksum(packet);
        }
        if let Some(trace) = &mut self.books.trace {
            trace.flow = Flow::new(Some(ip.source), ip.destination).ok();
        }
    }

    /// Finds out why a frame enters no tree.
    #[cold]
    #[inline(never)]
    fn refuse(
        &mut self,
        arrival: Arrival,
        mut frame: Mbuf,
        is_routable: bool,
        has_tree: bool,
    ) -> Result<(), DropReason> {
        if !is_routable && let Err(why) = Datagram::inspect(arrival.rules, &mut frame, |_, _| ()) {
            return self.divert(arrival, frame, why);
        }
        Err(if has_tree { DropReason::IpTtlExpired } else { DropReason::NoTree })
    }

    /// One packet for each set (RFC 9262 §5.3.1). The frame is handled if any of them is.
    /// Returns how many frames were, with any of those `imposed` before it.
    #[inline(never)]
    fn enter_set_by_set(
        &mut self,
        arrival: Arrival,
        imposed: &mut Packets,
        frame: &[u8],
        index: usize,
        tree: &Tree,
    ) -> usize {
        let (mut outcome, mut handled) = (Err(DropReason::NoAdjacency), 0);
        for header in tree.headers.chunks(tree.header_len().unwrap_or(Header::LEN)) {
            if self.replicator.batch.len == BURST {
                handled += self.flush_early(arrival, imposed);
            }
            let Some(mut copy) = self.replicator.duplicate(arrival.port, frame) else {
                self.books.counters.drops[DropReason::NoBuffer as usize].add(1);
                outcome = Ok(());
                continue;
            };
            let place =
                impose(&mut copy, &self.datagrams[index], header).map(|()| self.replicator.batch.push(copy));
            outcome = outcome.or(place.and_then(|place| self.enter(Portable, arrival, place)));
        }
        handled + self.settle(outcome)
    }

    /// Takes the bits of packets whose headers have been imposed, and returns how many were handled.
    #[inline(always)]
    fn enter_all(&mut self, lanes: impl Lanes, arrival: Arrival, imposed: Packets) -> usize {
        let (mut pending, mut handled) = (Pending::new(imposed), 0);
        while let Some(index) = pending.first() {
            if let Ok((binding, _)) = binding(arrival, self.replicator.batch.frame(index)) {
                handled += self.take_alike(lanes, &Likeness::imposed(binding), binding, &mut pending);
            }
            if pending.remove(index) {
                let outcome = self.enter(lanes, arrival, index);
                handled += self.settle(outcome);
            }
        }
        handled
    }

    /// The same for any one of them.
    #[inline(always)]
    fn enter(&mut self, lanes: impl Lanes, arrival: Arrival, index: usize) -> Result<(), DropReason> {
        let batch = &mut self.replicator.batch;
        let (binding, rewrite) = binding(arrival, batch.frame(index))?;
        if self.books.trace.is_some() {
            self.books.trace_header(binding, &batch.frame(index)[HEADER_AT..]);
        }
        batch.take(lanes, index, HEADER_AT, binding, rewrite)
    }

    /// Returns how many of those `imposed` were handled. None expires, since a tree's TTL is never zero.
    #[cold]
    #[inline(never)]
    fn flush_early(&mut self, arrival: Arrival, imposed: &mut Packets) -> usize {
        let handled = self.enter_all(Portable, arrival, std::mem::take(imposed));
        self.replicator.flush(Portable, arrival, &mut self.books);
        handled
    }
}

#[inline(always)]
fn impose(frame: &mut Mbuf, datagram: &Datagram, header: &[u8]) -> Result<(), DropReason> {
    let template = header.first_chunk().ok_or(DropReason::Truncated)?;
    let frame =
        frame.reframe(datagram.bytes(), HEADER_AT + header.len()).ok_or(DropReason::NoRoomForHeader)?;
    copy_bytes(&mut frame[HEADER_AT..], header);
    put(frame, HEADER_AT + Rewrite::BODY_AT, datagram.complete(template));
    Ok(())
}

#[inline(always)]
fn binding<'a>(arrival: Arrival<'a>, frame: &[u8]) -> Result<(&'a Binding, Rewrite), DropReason> {
    let fixed = array_at(frame, HEADER_AT).ok_or(DropReason::Truncated)?;
    let header = Header::parse(&fixed);
    let binding = arrival.tables.forwarding.binding(Tree::encap_of(&header), header.bift_id);
    let binding = binding.ok_or(DropReason::UnknownBiftId)?;
    Ok((binding, binding.rewrite(&fixed, 0)))
}
