//! What an interface asks of its owner, and tells it.

use std::net::IpAddr;

use bier::{Mac, SourceFilter};

use crate::{Neighbor, Protocol};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Send this Ethernet frame.
    Transmit(Vec<u8>),
    /// The link now wants these sources of a group, or none of it.
    Group(IpAddr, Option<SourceFilter>),
    /// A neighbor was found, moved, stopped answering, or is no longer wanted.
    Neighbor(Neighbor, Option<Mac>),
    /// Another router became the querier, or with `None`, this one took over.
    Querier(Protocol, Option<IpAddr>),
    /// A router queries in an older version than this port's, which the operator should hear of
    /// (RFC 3376 §7.3.1). It is told once, until that router has been silent for a while.
    OlderQuerier(Protocol, IpAddr),
}
