//! Echo requests and replies (§3.2), as they follow a BIER header of Proto 5. Nothing here panics.

mod branch;
mod reply;
mod request;
mod tlv;

use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use bier::Mac;
use bytes::{Buf, BufMut, TryGetError};

pub use self::branch::Branch;
pub use self::reply::{Code, Reception, Reply};
pub use self::request::Request;

const FIXED_LEN: usize = 36;
/// The first word by Figure 2, which is sent, and by Figure 1.
const REQUEST: [u32; 2] = [0x1010_0000, 0x1040_0000];
const REPLY: [u32; 2] = [0x1020_0000, 0x1080_0000];
const NTP: u8 = 2;
const PTP: u8 = 3;
const NO_REPLY: u8 = 1;
const REPLY_IN_BIER: u8 = 3;

/// Why a message gets no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discard {
    Malformed,
    /// It names no way back, or wants its reply by UDP.
    Unanswerable,
}

impl Discard {
    pub const ALL: &[Self] = &[Self::Malformed, Self::Unanswerable];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Malformed => "echo_malformed",
            Self::Unanswerable => "echo_unanswerable",
        }
    }
}

impl From<TryGetError> for Discard {
    fn from(_: TryGetError) -> Self {
        Self::Malformed
    }
}

/// What a reply repeats of its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stamp {
    pub handle: u32,
    pub sequence: u32,
    format: u8,
    sent: u64,
}

impl Stamp {
    pub fn new(handle: u32, sequence: u32, sent: SystemTime) -> Self {
        Self { handle, sequence, format: NTP, sent: timestamp(sent) }
    }
}

/// Seconds since 1900, and a fraction of 2³² (RFC 8877 §4.2.1).
pub(crate) fn timestamp(time: SystemTime) -> u64 {
    const UNIX_EPOCH_IN_NTP: u64 = 2_208_988_800;
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    let fraction = (u64::from(since.subsec_nanos()) << 32) / 1_000_000_000;
    since.as_secs().wrapping_add(UNIX_EPOCH_IN_NTP) << 32 | fraction
}

/// What a copy is addressed to. Its sender and its receiver both report this, which ties one to the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Address {
    Mac(Mac),
    /// The end of an IP tunnel.
    Ip(IpAddr),
    /// The last label of a tunnel.
    Label(u32),
}

impl Address {
    /// The length tells the kind.
    fn parse(bytes: &[u8]) -> Option<Self> {
        match *bytes {
            [a, b, c] => Some(Self::Label(u32::from_be_bytes([0, a, b, c]))),
            [a, b, c, d] => Some(Self::Ip([a, b, c, d].into())),
            [a, b, c, d, e, f] => Some(Self::Mac(Mac([a, b, c, d, e, f]))),
            _ => <[u8; 16]>::try_from(bytes).ok().map(|octets| Self::Ip(octets.into())),
        }
    }

    fn put(self, out: &mut Vec<u8>) {
        match self {
            Self::Mac(mac) => out.put_slice(&mac.0),
            Self::Ip(IpAddr::V4(address)) => out.put_u32(address.to_bits()),
            Self::Ip(IpAddr::V6(address)) => out.put_u128(address.to_bits()),
            Self::Label(label) => out.put_uint(label.into(), 3),
        }
    }
}

/// The part before the TLVs.
struct Fixed {
    mode: u8,
    code: u8,
    stamp: Stamp,
    /// Zero in a request.
    received: u64,
}

impl Fixed {
    /// Also gives the length that the message claims.
    fn parse(mut bytes: &[u8], kind: [u32; 2]) -> Result<(Self, usize), Discard> {
        let (first, len) = (bytes.try_get_u32()?, bytes.try_get_u32()?);
        let [formats, mode, code, _] = bytes.try_get_u32()?.to_be_bytes();
        let (handle, sequence, sent) = (bytes.try_get_u32()?, bytes.try_get_u32()?, bytes.try_get_u64()?);
        let stamp = Stamp { handle, sequence, format: formats >> 4, sent };
        let fixed = Self { mode, code, stamp, received: bytes.try_get_u64()? };
        // The low 14 bits are reserved.
        if kind.contains(&(first & !0x3FFF)) { Ok((fixed, len as usize)) } else { Err(Discard::Malformed) }
    }

    fn message(self, kind: [u32; 2], tlvs: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let (mut out, Stamp { handle, sequence, format, sent }) = (Vec::new(), self.stamp);
        out.put_u64(u64::from(kind[0]) << 32);
        out.put_slice(&[format << 4 | if kind == REPLY { NTP } else { 0 }, self.mode, self.code, 0]);
        out.put_u32(handle);
        out.put_u32(sequence);
        out.put_u64(sent);
        out.put_u64(self.received);
        tlvs(&mut out);
        let len = out.len() as u32;
        out[4..8].copy_from_slice(&len.to_be_bytes());
        out
    }
}
