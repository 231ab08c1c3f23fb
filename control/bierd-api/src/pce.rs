//! The rows of `show pce`, and PCEP's part of `show trees`.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

/// Counters cover all sessions since the PCE was configured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pce {
    pub address: SocketAddr,
    pub state: PceState,
    /// `none`, `md5`, `tls` or `tls+md5`.
    pub security: String,
    /// Seconds since the session came up.
    pub uptime: Option<u64>,
    /// Those of `report`, `update`, `initiate`, `flowspec` and the extensions that both ends agreed on, and
    /// `leader` for the PCE that leads.
    pub capabilities: Vec<String>,
    /// The trees that this PCE controls.
    pub delegated: usize,
    pub sessions: u64,
    /// Messages, the errors among them.
    pub received: u64,
    pub sent: u64,
    pub errors_received: u64,
    pub errors_sent: u64,
    /// Bytes that wait to be sent.
    pub backlog: usize,
    /// Why the last session ended, or the last attempt failed.
    pub last_failure: Option<String>,
    /// The last error that the PCE sent, or why an order of its was last refused.
    pub last_error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PceState {
    Connecting,
    Synchronising,
    Up,
}

/// A tree as PCEP knows it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lsp {
    pub state: TreeState,
    /// `None` on a router without a PCE, and for a tree of plain BIER.
    pub plsp_id: Option<u32>,
    pub delegated_to: Option<SocketAddr>,
    pub leaves: Vec<IpAddr>,
    /// Why it lacks the path that it should have.
    pub problem: Option<String>,
}

/// A tree forwards in the first three.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TreeState {
    #[default]
    Up,
    /// Its PCE has gone, and the state timeout runs.
    Orphan,
    /// Its path is for an earlier configuration, and a new one is wanted.
    Outdated,
    /// No PCE has answered yet.
    Waiting,
    NoPath,
    /// The PCE refused the request, or the router the path.
    Refused,
}
