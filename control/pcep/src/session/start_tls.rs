//! The one exchange in clear text before a PCEPS session (RFC 8253 §3.2, §3.3).
//!
//! Each side sends [`Message::StartTls`], the PCC first, and expects the same within [`WAIT`]. There is no
//! way on in clear text.

use std::time::Duration;

use super::Ending;
use crate::{ErrorCode, Fault, Message};

/// StartTLSWait.
pub const WAIT: Duration = Duration::from_secs(60);

/// Judges the peer's first message, or its silence. [`Ending::WeRefused`] holds the error to send.
pub fn judge(first: Option<Result<Message, Fault>>) -> Result<(), Ending> {
    Err(match first {
        Some(Ok(Message::StartTls)) => return Ok(()),
        Some(Ok(Message::Error(error))) => Ending::PeerRefused(error.code),
        Some(Ok(Message::Open(_)) | Err(Fault::Fatal(_))) => Ending::WeRefused(ErrorCode::INVALID_OPEN),
        Some(_) => Ending::WeRefused(ErrorCode::NOT_START_TLS),
        None => Ending::WeRefused(ErrorCode::NO_START_TLS),
    })
}
