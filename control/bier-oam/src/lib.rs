//! Ping and traceroute for a tree (draft-ietf-bier-ping-23), given messages and the time.
//!
//! At the ingress a [`Survey`] sends requests along the tree and adds the replies up. Every router has a
//! [`Responder`]. Replies come back in BIER, on bits that the request supplies.

mod message;
mod responder;
mod survey;

use bier::{Bit, BitSet, Bsl};
use bierd_api::UnusedLink;

pub use message::{Address, Branch, Code, Discard, Reception, Reply, Request, Stamp};
pub use responder::{Answer, Arrival, Responder};
pub use survey::{Findings, Method, Probe, Refusal, Subject, Survey};

/// The table that a message's bits are of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Table {
    pub sub_domain: u8,
    pub bsl: Bsl,
}

/// What a router does with a packet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    /// The packet's bits that are this router's.
    pub matched: BitSet,
    /// Those among them that deliver it.
    pub decaps: BitSet,
    /// The least of the ports that it is delivered on.
    pub edge_mtu: Option<u16>,
    /// One for each copy.
    pub branches: Vec<Branch>,
    /// The links that get none. Where a bit is wrong, the tree should have gone on by one of them.
    pub unused: Vec<UnusedLink>,
}

fn without(bits: &BitSet, others: &BitSet) -> BitSet {
    let mut others = others.iter().peekable();
    let is_left = |bit: &Bit| {
        while others.next_if(|other| other < bit).is_some() {}
        others.peek() != Some(bit)
    };
    bits.iter().filter(is_left).collect()
}
