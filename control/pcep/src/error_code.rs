//! The Error-Types and Error-values of IANA's registry that this crate and its users send.

use std::fmt;

use serde::{Deserialize, Serialize};

/// An Error-Type and its Error-value (RFC 5440 §7.15).
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ErrorCode(pub u8, pub u8);

macro_rules! error_codes {
    ($($name:ident = $kind:literal / $value:literal, $meaning:literal;)*) => {
        impl ErrorCode {
            $(#[doc = $meaning] pub const $name: Self = Self($kind, $value);)*

            fn meaning(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some($meaning),)*
                    _ => None,
                }
            }
        }
    };
}

error_codes! {
    INVALID_OPEN = 1 / 1, "invalid or unexpected Open";
    NO_OPEN = 1 / 2, "no Open in time";
    NEGOTIABLE_OPEN = 1 / 4, "unacceptable but negotiable session characteristics";
    SECOND_BAD_OPEN = 1 / 5, "second Open still unacceptable";
    BAD_PROPOSAL = 1 / 6, "unacceptable session characteristics proposed";
    NO_KEEPALIVE = 1 / 7, "no Keepalive in time";
    VERSION = 1 / 8, "PCEP version not supported";
    NOT_CAPABLE = 2 / 0, "capability not supported";
    UNKNOWN_CLASS = 3 / 1, "unknown object class";
    UNKNOWN_TYPE = 3 / 2, "unknown object type";
    UNSUPPORTED_CLASS = 4 / 1, "object class not supported";
    UNSUPPORTED_PARAMETER = 4 / 4, "parameter not supported";
    RP_MISSING = 6 / 1, "RP object missing";
    END_POINTS_MISSING = 6 / 3, "END-POINTS object missing";
    LSP_MISSING = 6 / 8, "LSP object missing";
    ERO_MISSING = 6 / 9, "ERO missing";
    SRP_MISSING = 6 / 10, "SRP object missing";
    S2LS_MISSING = 6 / 13, "S2LS object missing";
    UNKNOWN_REQUEST = 8 / 0, "unknown request";
    SECOND_SESSION = 9 / 1, "a session with this peer exists";
    P_FLAG_CLEAR = 10 / 1, "P flag not set";
    NAME_MISSING = 10 / 8, "SYMBOLIC-PATH-NAME missing";
    MALFORMED_OBJECT = 10 / 11, "malformed object";
    STATUS_MISMATCH = 10 / 22, "S2LS and LSP disagree on the status";
    INCONSISTENT_END_POINTS = 17 / 4, "inconsistent END-POINTS";
    FRAGMENTED_REQUEST = 18 / 1, "fragmented request failed";
    FRAGMENTED_REPORT = 18 / 2, "fragmented report failed";
    FRAGMENTED_UPDATE = 18 / 3, "fragmented update failed";
    FRAGMENTED_INITIATE = 18 / 4, "fragmented instantiation failed";
    NOT_DELEGATED = 19 / 1, "LSP not delegated";
    UPDATE_NOT_AGREED = 19 / 2, "update without the capability";
    UNKNOWN_LSP = 19 / 3, "unknown PLSP-ID";
    REPORT_NOT_AGREED = 19 / 5, "report without the stateful capability";
    LSP_LIMIT = 19 / 6, "limit of PCE-initiated LSPs reached";
    NONZERO_PLSP_ID = 19 / 8, "non-zero PLSP-ID in an instantiation";
    NOT_INITIATED = 19 / 9, "LSP is not PCE-initiated";
    P2MP_REPORT_NOT_AGREED = 19 / 11, "P2MP report without the capability";
    P2MP_UPDATE_NOT_AGREED = 19 / 12, "P2MP update without the capability";
    P2MP_INITIATE_NOT_AGREED = 19 / 13, "P2MP instantiation without the capability";
    INVALID_SPEAKER = 20 / 7, "invalid speaker entity identifier";
    UNSUPPORTED_SETUP_TYPE = 21 / 1, "path setup type not supported";
    MISMATCHED_SETUP_TYPE = 21 / 2, "mismatched path setup type";
    NAME_IN_USE = 23 / 1, "SYMBOLIC-PATH-NAME in use";
    UNACCEPTABLE_PARAMETERS = 24 / 1, "unacceptable instantiation parameters";
    LATE_START_TLS = 25 / 1, "StartTLS after other messages";
    NOT_START_TLS = 25 / 2, "first message is not StartTLS, Open or PCErr";
    NO_TLS = 25 / 4, "TLS is not configured";
    NO_START_TLS = 25 / 5, "no StartTLS in time";
    UNSUPPORTED_ASSOCIATION = 26 / 1, "association type not supported";
    UNKNOWN_ASSOCIATION = 26 / 4, "association unknown";
    ASSOCIATION_MISMATCH = 26 / 6, "association information mismatch";
    CANNOT_JOIN = 26 / 7, "cannot join the association group";
    TUNNEL_MISMATCH = 26 / 9, "tunnel or endpoints mismatch for path protection";
    GROUP_FULL = 26 / 10, "another working or protection LSP for path protection";
    UNSUPPORTED_PROTECTION = 26 / 11, "protection type not supported";
    UNSUPPORTED_FLOW = 30 / 1, "FlowSpec not supported";
    MALFORMED_FLOW = 30 / 2, "malformed FlowSpec";
    FLOW_CONFLICT = 30 / 3, "FlowSpec conflicts with another";
    UNKNOWN_FLOW = 30 / 4, "unknown FlowSpec";
    UNSUPPORTED_LPM = 30 / 5, "FlowSpec as a longest-prefix route not supported";
}

impl From<bytes::TryGetError> for ErrorCode {
    fn from(_: bytes::TryGetError) -> Self {
        Self::MALFORMED_OBJECT
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.0, self.1)?;
        self.meaning().map_or(Ok(()), |meaning| write!(f, " ({meaning})"))
    }
}

impl fmt::Debug for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
