//! BIER-TE (RFC 9262) without any I/O: bytes and a table in, a decision out.

mod bit;
mod bitset;
mod flow;
mod mac;

pub use bit::{Bit, BitError, Bsl, BslError};
pub use bitset::BitSet;
pub use flow::{Flow, FlowError, is_link_scope};
pub use mac::{Mac, MacError};
