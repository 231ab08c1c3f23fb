//! How a configuration file asks for PCEPS and TCP-MD5. Secrets stay in files of their own.

use std::fmt;
use std::path::PathBuf;

use ipnet::IpNet;
use rustls::pki_types::ServerName;
use serde::Deserialize;

/// PCEPS (RFC 8253). A peer is trusted if `ca` signed its certificate, or if `fingerprints` lists it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct TlsSettings {
    /// Our certificate, then any intermediates, as PEM.
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub ca: Option<PathBuf>,
    /// A certificate signed by `ca` must bear one of these. By default, the peer's IP address.
    #[serde(default)]
    pub peer_names: Vec<PeerName>,
    #[serde(default)]
    pub fingerprints: Vec<Fingerprint>,
}

/// A TCP-MD5 key (RFC 2385).
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Md5Settings {
    pub key_file: PathBuf,
    /// The peers that have this key; by default all. The longest prefix wins.
    pub peers: Option<IpNet>,
}

/// A DNS name or an IP address, as in a certificate's subjectAltName.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct PeerName(pub(crate) ServerName<'static>);

impl TryFrom<String> for PeerName {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let name = ServerName::try_from(text.as_str()).map(|name| Self(name.to_owned()));
        name.map_err(|_| format!("{text:?} is neither a DNS name nor an IP address"))
    }
}

/// The SHA-256 of a certificate, in hexadecimal with or without colons.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// Of a certificate in DER.
    pub fn of(certificate: &[u8]) -> Self {
        let mut fingerprint = [0; 32];
        fingerprint.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, certificate).as_ref());
        Self(fingerprint)
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let digits: Option<Vec<_>> =
            text.trim().chars().filter(|c| *c != ':').map(|c| c.to_digit(16)).collect();
        let digits = digits.filter(|digits| digits.len() == 64).ok_or_else(|| {
            format!(
                "{text:?} is not a SHA-256 fingerprint; `openssl x509 -noout -fingerprint -sha256` prints one"
            )
        })?;
        Ok(Self(std::array::from_fn(|at| (digits[2 * at] << 4 | digits[2 * at + 1]) as u8)))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02X}")).join(":"))
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fingerprints_are_read_as_tools_print_them() {
        let empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
        let fingerprint = Fingerprint::of(b"");
        assert_eq!(Fingerprint::try_from(empty.to_owned()), Ok(fingerprint));
        assert_eq!(Fingerprint::try_from(fingerprint.to_string()), Ok(fingerprint));
        for wrong in [&empty[2..], &empty.replace('e', "é"), ""] {
            assert!(Fingerprint::try_from(wrong.to_owned()).is_err(), "{wrong}");
        }
    }
}
