//! PCEP sessions on tokio, in both roles, with PCEPS and TCP-MD5.
//!
//! A [`Speaker`] listens as a PCE or dials as a PCC, runs each [`pcep::Session`] in a task, and hands its
//! owner one stream of [`Event`]s. It works on any runtime, a current-thread one too.

mod connection;
mod dialer;
mod error;
mod event;
mod link;
mod listener;
mod owner;
mod security;
mod settings;
mod speaker;
mod stream;
mod tls;
mod trust;

pub use dialer::Target;
pub use error::{Failure, SecurityError};
pub use event::{Event, Heard};
pub use link::Link;
pub use security::Security;
pub use settings::{Fingerprint, Md5Settings, PeerName, TlsSettings};
pub use speaker::Speaker;
