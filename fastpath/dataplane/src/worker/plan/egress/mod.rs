//! The packets that have a decap bit of this router's. Most hold IP. Others end a bypass here, or are of a
//! 1+1 tree, and for those the decision is made once a packet, before any port is looked at.

mod bypass_end;
mod eliminate;
mod payload;
mod streams;
mod window;

use bier::{Header, Lanes};

use self::payload::deliverable;
pub(super) use self::payload::read_payload;
pub(in crate::worker) use self::streams::Streams;
use crate::DropReason;
use crate::worker::batch::{Arrival, Batch, Packets, each};
use crate::worker::copies::CopyList;
use crate::worker::recorder::Recorder;

#[derive(Clone, Copy, Default)]
pub(super) struct Local {
    pub(super) packets: Packets,
    /// Those whose bit is a junction's, and leads to no port.
    pub(super) portless: Packets,
    /// Apart from those: the packets of plain BIER with a bit that leads nowhere.
    pub(super) unrouted: Packets,
}

/// Notes what each packet delivers, and takes the others from the edge ports. Returns how many were bypasses.
#[inline(always)]
pub(super) fn sort_out(
    lanes: impl Lanes,
    arrival: Arrival,
    (batch, local): (&mut Batch, Local),
    (list, streams): (&mut CopyList, &mut Streams),
    recorder: &mut Recorder,
) -> usize {
    let (mut unread, mut opened) = (local.packets, None);
    // The second time round, it reads the payloads behind the numbers.
    loop {
        let sound = lanes.apart(
            #[inline(always)]
            || deliverable(batch, &mut list.deliveries, unread),
        );
        let odd = local.packets & !sound | local.portless;
        if odd == 0 || opened.is_some() {
            return opened.unwrap_or(0);
        }
        let odd = Local { packets: odd, ..local };
        opened = Some(take_odd(arrival, (batch, odd), (list, streams), recorder));
        unread = batch.numbered;
    }
}

#[inline(never)]
fn take_odd(
    arrival: Arrival,
    (batch, odd): (&mut Batch, Local),
    (list, streams): (&mut CopyList, &mut Streams),
    recorder: &mut Recorder,
) -> usize {
    let hops = &*arrival.tables.forwarding.hops;
    let is_decap = |hop: u32| hops[hop as usize].delivers;
    let (mut delivered, mut forwarded, mut frames, mut labelled) = (0, 0, 0, 0);
    for copies in &list.by_hop {
        *if is_decap(copies.hop) { &mut delivered } else { &mut forwarded } |= copies.packets;
    }
    for index in each(odd.packets) {
        let proto = batch.header(index).map(|header| header.proto);
        frames |= Packets::from(proto == Some(Header::PROTO_ETHERNET)) << index;
        labelled |= Packets::from(proto == Some(Header::PROTO_UPSTREAM_LABEL)) << index;
    }
    let (opened, refused) = bypass_end::open(arrival, batch, (frames, forwarded), &mut list.opened, recorder);
    let withheld = eliminate::first_copies(arrival, batch, labelled & delivered, (list, streams), recorder);
    let stranded = odd.portless & !(delivered | opened | refused);
    recorder.drop_deliveries(DropReason::NoEdgePort, stranded.count_ones() as usize, hops);
    for copies in list.by_hop.iter_mut().filter(|copies| is_decap(copies.hop)) {
        copies.packets &= !(opened | refused | withheld);
    }
    opened.count_ones() as usize
}
