//! Known departures from RFC 8296, undone on the way in and redone on the way out.

use serde::{Deserialize, Serialize};

use crate::{Encap, Header};

const PROTO_OAM: u8 = 5;
const VPP_PROTOS: [(u8, u8); 3] = [(Header::PROTO_IPV6, 5), (7, 6), (PROTO_OAM, 8)];

/// The header that a neighbour speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Dialect {
    #[default]
    Rfc,
    /// BSL codes are one too low, and IPv6, VXLAN and OAM have other Proto values.
    Vpp,
    /// The nibble is 0101 without MPLS too.
    Freertr,
}

impl Dialect {
    /// The standard header that `header` from such a neighbour stands for.
    pub fn to_rfc(self, encap: Encap, header: Header) -> Header {
        match (self, encap) {
            (Self::Vpp, _) => Header {
                bsl_code: header.bsl_code.wrapping_add(1),
                proto: VPP_PROTOS.iter().find(|(_, vpp)| *vpp == header.proto).map_or(header.proto, |p| p.0),
                ..header
            },
            (Self::Freertr, Encap::Ethernet) => Header { nibble: encap.nibble(), ..header },
            _ => header,
        }
    }

    /// A standard header as such a neighbour needs it.
    pub fn speak(self, header: Header) -> Header {
        match self {
            Self::Rfc => header,
            Self::Vpp => Header {
                bsl_code: header.bsl_code.wrapping_sub(1),
                proto: VPP_PROTOS.iter().find(|(rfc, _)| *rfc == header.proto).map_or(header.proto, |p| p.1),
                ..header
            },
            Self::Freertr => Header { nibble: Encap::Mpls.nibble(), ..header },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Bsl, Layout};

    #[test]
    fn each_departure_is_made_and_undone() {
        let rfc = Header { proto: 6, ..Header::new(Encap::Ethernet, Bsl::B256, Layout::Plain(0), 1) };
        let vpp = Header { bsl_code: 2, proto: 5, ..rfc };
        for (dialect, spoken) in [(Dialect::Vpp, vpp), (Dialect::Freertr, Header { nibble: 5, ..rfc })] {
            assert_eq!(dialect.speak(rfc), spoken);
            assert_eq!(dialect.to_rfc(Encap::Ethernet, spoken), rfc);
        }
    }
}
