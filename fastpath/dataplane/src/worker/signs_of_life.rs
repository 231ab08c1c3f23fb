//! Telling failure detection who sends us data, as its own frames may be lost in a full RX ring.

use bier::{Encap, Mac};
use dpdk::Mbuf;

use crate::wire::array_at;
use crate::wire::ethernet::{self, Ethernet};
use crate::{Forwarding, Line};

/// `frames` are as they came off the wire, so none is out of a bypass.
#[cold]
pub(super) fn tell(line: &Line, forwarding: &Forwarding, port: usize, frames: &[Mbuf]) {
    let (rules, lanes) = (&forwarding.ports[port], forwarding.options[port].lanes.max(1));
    let is_ours = |link: Ethernet| {
        Encap::from_ethertype(link.ethertype).is_some()
            && (0..lanes).any(|lane| link.destination == rules.mac.lane(lane))
    };
    if let Some(frame) = frames.iter().find(|frame| Ethernet::parse(frame, &rules.vlans).is_ok_and(is_ours)) {
        line.tell_sender(Mac(array_at(frame, 6).unwrap_or_default()), ethernet::vlan(frame));
    }
}
