//! Why there is no session, and why keys and certificates cannot be used.

use std::io;

use bier_ops::FileError;
use pcep::Ending;

/// Why there is no session.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Session(#[from] Ending),
    #[error("the peer closed the connection")]
    Disconnected,
    #[error("TLS failed: {0}")]
    Tls(io::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Never quotes a file, which may hold a secret.
#[derive(Debug, thiserror::Error)]
pub enum SecurityError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("tls trusts nobody; give it `ca` or `fingerprints`")]
    NoTrust,
    #[error("tls has `peer-names`, which are checked only with `ca`; add `ca` or remove them")]
    NamesWithoutCa,
}

/// TLS 1.3 tells a client only at its first read that its certificate was refused.
pub(crate) fn read_failure(error: io::Error) -> Failure {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => Failure::Disconnected,
        io::ErrorKind::InvalidData => Failure::Tls(error),
        _ => Failure::Io(error),
    }
}
