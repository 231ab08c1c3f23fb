//! `[router]`: who this router is, and its limits.

use std::collections::HashSet;
use std::net::IpAddr;
use std::path::PathBuf;

use bierd_api::DEFAULT_SOCKET;
use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use crate::check::{self, Checked, LABELS, Number, Prefixes, optional, refuse, within};

const DEFAULT_LIMIT: usize = 1_000_000;

/// What fits in a `sockaddr_un`.
const MAX_SOCKET_PATH: usize = 107;

/// PCEP names a tree by 20 bits, and reserves the lowest and highest value (RFC 8231 §7.3).
const MAX_TREES: usize = (1 << 20) - 2;
const MAX_FLOWS: usize = 1 << 24;

#[derive(Clone, Debug, PartialEq)]
pub struct Router {
    pub name: String,
    pub bfr_id: u16,
    pub prefix: IpAddr,
    pub socket: PathBuf,
    /// Tunnel labels that end here.
    pub pop_labels: Vec<u32>,
    /// Whose GRE and UDP tunnels are accepted, besides the far ends of our own.
    pub tunnel_sources: Vec<IpNet>,
    /// Of the file and the PCEs together.
    pub max_trees: usize,
    /// Of all trees together.
    pub max_flows: usize,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [router] table")]
pub(crate) struct Section {
    name: Spanned<String>,
    bfr_id: Number,
    prefix: Spanned<IpAddr>,
    socket: Option<Spanned<String>>,
    #[serde(default)]
    pop_labels: Vec<Number>,
    tunnel_sources: Option<Prefixes>,
    max_trees: Option<Number>,
    max_flows: Option<Number>,
}

impl Section {
    pub(crate) fn resolve(self) -> Checked<Router> {
        Ok(Router {
            name: check::name(&self.name)?,
            bfr_id: within("bfr-id", &self.bfr_id, 1..=u16::MAX)?,
            prefix: check::unicast("prefix", &self.prefix)?,
            socket: self.socket.as_ref().map_or(Ok(DEFAULT_SOCKET.into()), socket)?,
            pop_labels: pop_labels(&self.pop_labels)?,
            tunnel_sources: self.tunnel_sources.map_or_else(Vec::new, |sources| sources.0),
            max_trees: optional("max-trees", &self.max_trees, 1..=MAX_TREES)?.unwrap_or(DEFAULT_LIMIT),
            max_flows: optional("max-flows", &self.max_flows, 1..=MAX_FLOWS)?.unwrap_or(DEFAULT_LIMIT),
        })
    }
}

fn socket(written: &Spanned<String>) -> Checked<PathBuf> {
    let path = written.get_ref();
    if path.is_empty() || path.len() > MAX_SOCKET_PATH || path.contains('\0') {
        refuse!(
            written,
            "socket = {path:?} cannot name a socket; use a path of 1 to {MAX_SOCKET_PATH} bytes"
        );
    }
    Ok(path.into())
}

fn pop_labels(written: &[Number]) -> Checked<Vec<u32>> {
    let mut seen = HashSet::new();
    let check = |number| match within("pop-labels", number, LABELS)? {
        label if seen.insert(label) => Ok(label),
        label => refuse!(number, "pop-labels lists {label} twice; remove one"),
    };
    written.iter().map(check).collect()
}
