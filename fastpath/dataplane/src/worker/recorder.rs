//! A worker's record of what it did: its counters, and the trace of the frame in hand.

use std::sync::Arc;
use std::time::SystemTime;

use bier::{Bit, BitSet, Header};
use dpdk::Received;

use crate::counters::WorkerCounters;
use crate::tables::{Binding, Hop};
use crate::wire::number::Number;
use crate::{Captured, Direction, DropReason, Tables, Trace, TracedCopy, TracedHeader};

pub(super) struct Recorder {
    pub(super) worker: usize,
    pub(super) counters: Arc<WorkerCounters>,
    pub(super) trace: Option<Box<Trace>>,
}

impl Recorder {
    pub(super) fn new(worker: usize, counters: Arc<WorkerCounters>) -> Self {
        Self { worker, counters, trace: None }
    }

    #[inline(always)]
    pub(super) fn received(&mut self, queue: usize, received: Received) {
        self.counters.rx[queue].add(received.frames, received.bytes);
        if received.too_long + received.no_buffer > 0 {
            self.drop_frames(DropReason::RxTooLong, received.too_long);
            self.drop_frames(DropReason::RxNoBuffer, received.no_buffer);
        }
    }

    #[inline(never)]
    pub(super) fn drop_frames(&mut self, reason: DropReason, count: usize) {
        self.counters.drops[reason as usize].add(count);
        if let Some(trace) = &mut self.trace {
            trace.dropped = Some(reason);
            trace.copies.iter_mut().for_each(|copy| copy.dropped = Some(reason));
        }
    }

    /// Counts a frame's drop, and returns 1 if it was handled instead.
    #[inline(always)]
    pub(super) fn settle(&mut self, outcome: Result<(), DropReason>) -> usize {
        outcome.map_err(|reason| self.drop_frames(reason, 1)).is_ok().into()
    }

    /// Counts a copy that was not made.
    #[inline(never)]
    pub(super) fn drop_copy(&mut self, reason: DropReason, port: usize, hop: u32) {
        self.count_copies(reason, port, 1);
        self.open_copies()
            .find(|copy| copy.hop == hop)
            .into_iter()
            .for_each(|copy| copy.dropped = Some(reason));
    }

    /// Counts the last copies for a port, which it did not take.
    #[cold]
    pub(super) fn drop_unsent(&mut self, reason: DropReason, port: usize, count: usize) {
        self.count_copies(reason, port, count);
        let unsent = self.open_copies().rev().filter(|copy| copy.port == port).take(count);
        unsent.for_each(|copy| copy.dropped = Some(reason));
    }

    /// Counts packets that are delivered to no port, each once.
    pub(super) fn drop_deliveries(&mut self, reason: DropReason, count: usize, hops: &[Hop]) {
        if count > 0 {
            self.counters.drops[reason as usize].add(count);
            self.open_deliveries(hops).for_each(|copy| copy.dropped = Some(reason));
            self.trace
                .iter_mut()
                .filter(|trace| trace.copies.is_empty())
                .for_each(|trace| trace.dropped = Some(reason));
        }
    }

    /// Counts the bits of a packet from `port` that have no route.
    pub(super) fn drop_unrouted(&mut self, port: usize, count: u32, bits: impl FnOnce() -> BitSet) {
        self.counters.drops[DropReason::NoRoute as usize].add(count as usize);
        if let Some(trace) = &mut self.trace
            && let bits = bits()
            && let Some(bit) = { bits.iter().next() }
        {
            let copy = TracedCopy::new(u32::MAX, bit, port, "no route".into()).carrying(bits);
            trace.copies.push(TracedCopy { dropped: Some(DropReason::NoRoute), ..copy });
        }
    }

    pub(super) fn withhold(&mut self, hop: u32) {
        self.open_copies().filter(|copy| copy.hop == hop).for_each(|copy| copy.withheld = true);
    }

    fn count_copies(&self, reason: DropReason, port: usize, count: usize) {
        self.counters.drops[reason as usize].add(count);
        self.counters.tx[port].dropped.add(count);
    }

    /// The traced copies that are still on their way.
    fn open_copies(&mut self) -> impl DoubleEndedIterator<Item = &mut TracedCopy> {
        let copies = self.trace.iter_mut().flat_map(|trace| &mut trace.copies);
        copies.filter(|copy| copy.dropped.is_none() && !copy.withheld)
    }

    fn open_deliveries(&mut self, hops: &[Hop]) -> impl Iterator<Item = &mut TracedCopy> {
        self.open_copies().filter(|copy| hops.get(copy.hop as usize).is_some_and(|hop| hop.delivers))
    }

    pub(super) fn start_trace(&mut self, port: usize, frame: &[u8]) {
        self.trace = Some(Box::new(Trace {
            time: SystemTime::now(),
            worker: self.worker,
            port,
            frame: frame.to_vec(),
            flow: None,
            headers: Vec::new(),
            copies: Vec::new(),
            dropped: None,
            punted: false,
        }));
    }

    /// `packet` starts with the BIER header.
    #[cold]
    pub(super) fn trace_header(&mut self, binding: &Binding, packet: &[u8]) {
        let (Some(trace), Some((header, rest))) = (&mut self.trace, packet.split_first_chunk()) else {
            return;
        };
        let (encap, bsl) = (binding.encap, binding.bift.bsl());
        let sets = binding.layout.decode(bsl, rest).unwrap_or_default();
        let sets: Vec<_> = sets.into_iter().map(|(si, bits)| BitSet::from_bitstring(si, bits)).collect();
        let bits = sets.iter().flat_map(BitSet::iter).collect();
        trace.headers.push(TracedHeader { encap, bsl, header: Header::parse(header), bits });
    }

    #[cold]
    pub(super) fn trace_copies(&mut self, hops: &[Hop], ids: impl Iterator<Item = u32>) {
        let Some(trace) = &mut self.trace else { return };
        let bits = BitSet::from_iter(trace.headers.iter().flat_map(|header| header.bits.iter()));
        trace.copies.extend(ids.map(|id| {
            let hop = &hops[id as usize];
            let mask = BitSet::from_bitstring(hop.bit.si(), hop.wrapping.mask());
            let carried = mask.iter().filter(|bit| bits.contains(*bit)).collect();
            TracedCopy::new(id, hop.bit, hop.port.into(), hop.label.clone()).carrying(carried)
        }));
    }

    #[cold]
    pub(super) fn trace_number(
        &mut self,
        Number { stream, member, sequence }: Number,
        owner: usize,
        hops: &[Hop],
    ) {
        let elsewhere = if owner == self.worker { "" } else { ", for the stream's worker to judge" };
        for copy in self.open_deliveries(hops) {
            copy.label += &format!(" (1+1 stream {stream}, tree {member}, packet {sequence}{elsewhere})");
        }
    }

    /// In place of the copies for the edge ports.
    #[cold]
    pub(super) fn trace_bypass_end(&mut self, bit: Bit, port: usize) {
        let Some(trace) = &mut self.trace else { return };
        trace.copies = vec![TracedCopy::new(u32::MAX, bit, port, TracedCopy::BYPASS_END.to_owned())];
    }

    pub(super) fn finish_trace(&mut self, tables: &Tables) {
        if let Some(trace) = self.trace.take() {
            tables.traces.iter().for_each(|probe| probe.offer(trace.port, || Trace::clone(&trace)));
        }
    }
}

/// Offers frames to the captures. A frame is copied only for one that has room for it.
#[cold]
pub(super) fn capture(
    tables: &Tables,
    port: usize,
    direction: Direction,
    frames: impl Iterator<Item = impl Fn() -> Vec<u8>>,
) {
    let time = SystemTime::now();
    for frame in frames {
        for probe in &tables.captures {
            probe.offer(port, || Captured { time, port, direction, frame: frame() });
        }
    }
}
