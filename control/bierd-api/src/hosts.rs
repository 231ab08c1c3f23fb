//! The rows of `show` about the other nodes of a port's link.

use std::net::IpAddr;

use bier::Mac;
use serde::{Deserialize, Serialize};

/// A group that hosts on a snooping port have joined.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub port: String,
    pub group: IpAddr,
    pub mode: FilterMode,
    pub sources: Vec<IpAddr>,
    /// The oldest that a listener speaks, such as `IGMPv2`.
    pub version: String,
    pub last_reporter: IpAddr,
    /// Seconds until the group goes, unless it is reported again.
    pub expires_in: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FilterMode {
    /// The sources listed are sent.
    Include,
    /// All but the sources listed are sent.
    Exclude,
}

/// IGMP or MLD on a snooping port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Querier {
    pub port: String,
    /// `IGMP` or `MLD`.
    pub protocol: String,
    /// The source of this router's queries.
    pub address: IpAddr,
    /// The router that won the election, unless this one did.
    pub other_querier: Option<IpAddr>,
    pub groups: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Neighbor {
    pub name: String,
    pub port: String,
    pub vlan: Option<u16>,
    pub address: Option<IpAddr>,
    pub mac: Option<Mac>,
    pub state: NeighborState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NeighborState {
    /// The configuration gives its MAC.
    Static,
    /// It does not answer, and copies for it are dropped.
    Unresolved,
    Reachable,
    /// Its MAC is still used, while it is asked whether that holds.
    Probing,
}
