//! A lab's hosts, and their ordinary sockets.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use anyhow::Result;
use nix::sys::socket::{setsockopt, sockopt};
use serde::{Deserialize, Serialize};

use crate::Namespace;

/// Holds seconds of a stream whose reader gets no CPU.
const RECEIVE_BUFFER: usize = 16 << 20;

/// A namespace with one interface, `eth0`, behind an edge port.
#[derive(Serialize, Deserialize)]
pub struct Host {
    pub namespace: Namespace,
    pub ipv4: Ipv4Addr,
    pub ipv6: Ipv6Addr,
}

impl Host {
    /// A socket that sends to groups of either family with this TTL.
    pub fn sender(&self, ttl: u8) -> Result<UdpSocket> {
        let socket = self.namespace.enter(|| Ok(UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?))?;
        socket.set_multicast_ttl_v4(ttl.into())?;
        setsockopt(&socket, sockopt::Ipv6MulticastHops, &ttl.into())?;
        Ok(socket)
    }

    /// A socket that has joined a group, from any source. It does not block.
    pub fn listener(&self, group: impl Into<SocketAddr>) -> Result<UdpSocket> {
        let group = group.into();
        let socket = self.namespace.enter(|| Ok(UdpSocket::bind(group)?))?;
        setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)?;
        socket.set_nonblocking(true)?;
        match group.ip() {
            IpAddr::V4(group) => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?,
            IpAddr::V6(group) => socket.join_multicast_v6(&group, 0)?,
        }
        Ok(socket)
    }
}
