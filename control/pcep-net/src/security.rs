//! Keys and certificates, read from their files.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use bier_ops::{FileError, TextFile};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use tokio::net::TcpSocket;

use crate::tls::Tls;
use crate::{Md5Settings, SecurityError, TlsSettings};

/// How connections are protected; by default, not at all. Two are equal if their settings are.
#[derive(Clone, Default)]
pub struct Security {
    pub(crate) tls: Option<Arc<Tls>>,
    md5: Vec<(Md5Settings, Arc<[u8]>)>,
}

impl Security {
    /// Relative paths start from `folder`. With any key in `md5`, a peer that has none is refused.
    pub fn load(
        tls: Option<&TlsSettings>,
        md5: &[Md5Settings],
        folder: &Path,
    ) -> Result<Self, SecurityError> {
        let md5 =
            md5.iter().map(|settings| Ok((settings.clone(), read_key(&folder.join(&settings.key_file))?)));
        Ok(Self {
            tls: tls.map(|settings| Tls::load(settings, folder).map(Arc::new)).transpose()?,
            md5: md5.collect::<Result<_, FileError>>()?,
        })
    }

    pub(crate) fn sign(&self, socket: &TcpSocket, ipv6_socket: bool) -> io::Result<()> {
        let everyone = [IpNet::V4(Ipv4Net::default()), IpNet::V6(Ipv6Net::default())];
        for (settings, key) in &self.md5 {
            let peers = settings.peers.as_ref().map_or(&everyone[..], std::slice::from_ref);
            for peers in peers.iter().filter(|peers| ipv6_socket || peers.addr().is_ipv4()) {
                tcp_md5::set_key(socket, ipv6_socket, peers.trunc(), key).map_err(|error| {
                    io::Error::new(error.kind(), format!("cannot turn TCP-MD5 on: {error}"))
                })?;
            }
        }
        Ok(())
    }

    /// The kernel lets in, unsigned, a peer for which it has no key.
    pub(crate) fn admits(&self, peer: IpAddr) -> bool {
        let covers = |peers: IpNet| peers.contains(&peer.to_canonical());
        self.md5.is_empty() || self.md5.iter().any(|(settings, _)| settings.peers.is_none_or(covers))
    }

    fn settings(&self) -> (Option<&TlsSettings>, Vec<&Md5Settings>) {
        (self.tls.as_ref().map(|tls| &tls.settings), self.md5.iter().map(|(settings, _)| settings).collect())
    }
}

fn read_key(path: &Path) -> Result<Arc<[u8]>, FileError> {
    let file = TextFile::read(path)?;
    let key = file.text().trim_end_matches(['\r', '\n']).as_bytes();
    if key.is_empty() || key.len() > tcp_md5::MAX_KEY || key.contains(&b'\n') {
        return Err(file.error(format!("a TCP-MD5 key is one line of 1 to {} bytes", tcp_md5::MAX_KEY)));
    }
    Ok(key.into())
}

impl PartialEq for Security {
    fn eq(&self, other: &Self) -> bool {
        self.settings() == other.settings()
    }
}

impl Eq for Security {}

/// One of `none`, `md5`, `tls` and `tls+md5`.
impl fmt::Display for Security {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match (self.tls.is_some(), !self.md5.is_empty()) {
            (false, false) => "none",
            (false, true) => "md5",
            (true, false) => "tls",
            (true, true) => "tls+md5",
        })
    }
}

impl fmt::Debug for Security {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
