//! The nodes that are no routers: a lone PCE, or two and their etcd. They share one namespace.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;

use anyhow::Result;

use crate::program;

/// The PCE's address on the management network. The routers' follow it.
pub(crate) const PCE_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);

pub(crate) const PCE_ENDPOINT: SocketAddrV4 = SocketAddrV4::new(PCE_ADDRESS, 4189);

/// Names the PCE wherever a router's name may stand.
pub const PCE: &str = "pce";

/// The nodes that [`Lab::move_to_etcd`](crate::Lab::move_to_etcd) starts in its place.
pub const PCES: [&str; 2] = ["pce.0", "pce.1"];
pub const ETCD_MEMBERS: [&str; 3] = ["etcd.0", "etcd.1", "etcd.2"];

#[derive(Clone, Copy)]
pub(crate) enum Service {
    LonePce,
    /// These two have an index into their names.
    Pce(usize),
    Etcd(usize),
}

impl Service {
    /// A lab whose etcd has no members has only its lone PCE.
    pub(crate) fn named(node: &str, members: usize) -> Option<Self> {
        let among = |names: &[&str]| names.iter().position(|name| *name == node).filter(|_| members > 0);
        let lone = (node == PCE).then_some(Self::LonePce);
        lone.or(among(&PCES).map(Self::Pce)).or(among(&ETCD_MEMBERS[..members]).map(Self::Etcd))
    }

    pub(crate) fn program(self) -> Result<PathBuf> {
        program(if matches!(self, Self::Etcd(_)) { "etcd" } else { "bier-pce" })
    }

    /// All but those that name a PCE's files.
    pub(crate) fn arguments(self, members: usize) -> Vec<String> {
        let all = |word: fn(usize) -> String| Vec::from_iter((0..members).map(word)).join(",");
        let line = match self {
            Self::LonePce => format!("serve --listen {PCE_ENDPOINT}"),
            Self::Pce(index) => format!("serve --listen {} --etcd {}", endpoint(index), all(client_url)),
            Self::Etcd(index) => {
                let (name, clients, peers) = (ETCD_MEMBERS[index], client_url(index), peer_url(index));
                let cluster = all(|index| format!("{}={}", ETCD_MEMBERS[index], peer_url(index)));
                format!(
                    "--name {name} --data-dir {name}/data --initial-cluster {cluster} \
                     --listen-client-urls {clients} --advertise-client-urls {clients} \
                     --listen-peer-urls {peers} --initial-advertise-peer-urls {peers}"
                )
            }
        };
        line.split(' ').map(String::from).collect()
    }
}

/// Where one of [`PCES`] listens.
pub(crate) fn endpoint(index: usize) -> SocketAddrV4 {
    SocketAddrV4::new(PCE_ADDRESS, PCE_ENDPOINT.port() + 1 + index as u16)
}

fn client_url(member: usize) -> String {
    format!("http://127.0.0.1:237{member}")
}

fn peer_url(member: usize) -> String {
    format!("http://127.0.0.1:238{member}")
}
