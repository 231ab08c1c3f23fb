//! What planning gives and transmitting takes: for each hop, the packets of the batch that it gets a copy of.

use bier::MAX_ADJACENCIES;
use dpdk::{BURST, Burst, Mbuf};

use super::batch::Packets;

/// The copies for one hop.
#[derive(Clone, Copy)]
pub(super) struct HopCopies {
    pub(super) hop: u32,
    pub(super) port: u8,
    /// Whether each needs only a new link header and first word.
    pub(super) is_plain: bool,
    pub(super) packets: Packets,
    /// Those that no later hop wants.
    pub(super) last: Packets,
}

impl HopCopies {
    #[inline(always)]
    pub(super) fn new(hop: u32, port: u8, packets: Packets) -> Self {
        Self { hop, port, is_plain: false, packets, last: 0 }
    }
}

pub(super) struct CopyList {
    /// Those of one port stand together, in the order of their hops.
    pub(super) by_hop: Vec<HopCopies>,
    pub(super) deliveries: Deliveries,
    /// Packets that make a copy.
    pub(super) copied: Packets,
    /// Packets that make several.
    pub(super) replicated: Packets,
    /// Replicated packets whose copies are all the same.
    pub(super) alike: Packets,
    /// Packets with a copy that cannot share the BIER header.
    pub(super) altered: Packets,
    /// Packets that have only Ethernet's header before their BIER header, and need no padding.
    pub(super) even: Packets,
    /// The 1+1 packets that other workers are to deliver, and by packet, which worker.
    pub(super) handed: Packets,
    pub(super) owners: [u16; BURST],
    /// The frames that bypasses brought, each tagged with its port. They are received after the burst.
    pub(super) opened: Burst<Mbuf>,
}

impl CopyList {
    pub(super) fn new() -> Self {
        let by_hop = Vec::with_capacity(MAX_ADJACENCIES);
        let deliveries = Deliveries { of: [Delivery::default(); BURST], known: 0, padded: 0 };
        Self {
            by_hop,
            deliveries,
            copied: 0,
            replicated: 0,
            alike: 0,
            altered: 0,
            even: 0,
            handed: 0,
            owners: [0; BURST],
            opened: Burst::default(),
        }
    }
}

/// What a decapsulated copy needs to know of its payload.
#[derive(Clone, Copy, Default)]
pub(super) struct Delivery {
    /// Its MAC, with the first byte lowest.
    pub(super) group: u64,
    pub(super) ethertype: u16,
    /// Without what may follow the IP packet.
    pub(super) len: u16,
}

/// By packet, for those that were admitted to an edge port.
pub(super) struct Deliveries {
    pub(super) of: [Delivery; BURST],
    pub(super) known: Packets,
    /// Those among them whose frames go on after the IP packet.
    pub(super) padded: Packets,
}

/// How many copies these hops get of each packet `among` some. Written so that it becomes vector code.
#[inline(always)]
pub(super) fn counts(by_hop: &[HopCopies], among: Packets) -> [u16; BURST] {
    let mut counts = [0; BURST];
    for copies in by_hop {
        for (counts, quarter) in counts.as_chunks_mut::<16>().0.iter_mut().zip(0..) {
            let packets = ((copies.packets & among) >> (16 * quarter)) as u16;
            for (index, count) in counts.iter_mut().enumerate() {
                *count += u16::from(packets & 1 << index != 0);
            }
        }
    }
    counts
}
