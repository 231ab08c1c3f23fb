//! The ways in which input can be wrong.

use crate::PcepError;

/// Input that makes no [`Message`](crate::Message), and so what its receiver must do.
#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// Answer with this error and carry on.
    Refused(PcepError),
    /// Answer with this error and close the session.
    Fatal(PcepError),
    /// A message of this unknown type (RFC 5440 §6.9).
    Unknown(u8),
    /// The framing is broken, and nothing more of the stream can be read.
    Malformed,
}
