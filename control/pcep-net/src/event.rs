//! What sessions tell their owner.

use std::net::SocketAddr;

use pcep::Message;
use pcep::topology::Report;

use crate::{Failure, Link};

/// For each peer, `Up` comes first and `Down` last, before any `Up` of its next session.
#[derive(Debug)]
pub enum Event {
    Up(Link),
    Message(SocketAddr, Message),
    /// All is sent, as [`Link::tell_when_drained`] asked to hear.
    Drained(SocketAddr),
    /// A session ended, or an attempt to dial failed.
    Down(SocketAddr, Failure),
}

/// What a speaker that offers extensions may hear. Reports lie between their session's `Up` and `Down`.
#[derive(Debug)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "nearly all that is heard is a message")]
pub enum Heard {
    Base(Event),
    Topology(SocketAddr, Report),
}
