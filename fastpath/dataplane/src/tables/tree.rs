//! A tree as its ingress needs it: the headers to impose.

use std::sync::Arc;

use bier::{BitSet, Encap, Header, Layout};

use super::{TableError, TableSpec};
use crate::Tally;

/// Small enough to lie in the flow table itself; clones share all.
#[derive(Clone, Debug)]
pub struct Tree {
    /// One multi-BitString header, or any number of plain ones, end to end. Entropy and Proto are zero.
    pub(crate) headers: Arc<[u8]>,
    pub(crate) tally: Tally,
}

impl Tree {
    /// Bits of one set get the plain header. Those of several get one multi-BitString header where
    /// the table has a `multi_id`, and else one plain header, and so one packet, for each set.
    pub fn new(
        table: &TableSpec,
        bits: &BitSet,
        ttl: u8,
        bfir_id: u16,
        tally: Tally,
    ) -> Result<Self, TableError> {
        if ttl == 0 {
            return Err(TableError::ZeroTtl);
        }
        let layouts: Vec<_> = match table.multi_id {
            Some(id) if bits.sets().count() > 1 => vec![(id, Layout::Multi)],
            _ => bits.sets().map(|si| (table.first_id + u32::from(si), Layout::Plain(si))).collect(),
        };
        let mut headers = Vec::new();
        for (id, layout) in layouts {
            headers.extend(
                Header { ttl, bfir_id, proto: 0, ..Header::new(table.encap, table.bsl, layout, id) }
                    .to_bytes(),
            );
            headers.extend(layout.encode(table.bsl, bits).ok_or(TableError::TooManySets)?);
        }
        Ok(Self { headers: headers.into(), tally })
    }

    /// The length of each header.
    #[inline(always)]
    pub(crate) fn header_len(&self) -> Option<usize> {
        let first = Header::parse(self.headers.first_chunk()?);
        // RFC 8296 §2.1.2: the code stands for 2 ^ (code + 5) bits.
        Some(if first.multi { self.headers.len() } else { Header::LEN + (4 << first.bsl_code) })
    }

    /// A header that we built says by its nibble how it is carried.
    #[inline(always)]
    pub(crate) fn encap_of(header: &Header) -> Encap {
        if header.nibble == Encap::Mpls.nibble() { Encap::Mpls } else { Encap::Ethernet }
    }
}
