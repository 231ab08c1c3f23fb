//! The IP multicast traffic that enters a tree.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// An (S,G), or a (*,G) where there is no source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "Addresses")]
pub struct Flow {
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<IpAddr>,
    group: IpAddr,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Addresses {
    source: Option<IpAddr>,
    group: IpAddr,
}

/// Why two addresses make no flow.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FlowError {
    #[error("group {0} is not a multicast address; use one in 224.0.0.0/4 or ff00::/8")]
    NotMulticast(IpAddr),
    #[error("group {0} is of link scope or less and never leaves its link; use a wider scope")]
    LinkScope(IpAddr),
    #[error("source {0} is not a unicast address; leave the source out to take any")]
    Source(IpAddr),
    #[error("source {0} and group {1} must both be IPv4 or both be IPv6")]
    Families(IpAddr, IpAddr),
}

impl Flow {
    pub fn new(source: Option<IpAddr>, group: IpAddr) -> Result<Self, FlowError> {
        match source {
            _ if !group.is_multicast() => Err(FlowError::NotMulticast(group)),
            _ if is_link_scope(group) => Err(FlowError::LinkScope(group)),
            Some(source) if source.is_ipv4() != group.is_ipv4() => Err(FlowError::Families(source, group)),
            Some(source) if source.is_multicast() || source.is_unspecified() => {
                Err(FlowError::Source(source))
            }
            _ => Ok(Self { source, group }),
        }
    }

    pub fn source(&self) -> Option<IpAddr> {
        self.source
    }

    pub fn group(&self) -> IpAddr {
        self.group
    }
}

/// Whether a group is one that no router forwards: 224.0.0.0/24, or an IPv6 scope up to link-local.
#[inline]
pub fn is_link_scope(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => group.to_bits() >> 8 == 0xE0_0000,
        IpAddr::V6(group) => group.octets()[1] & 0x0F <= 2,
    }
}

impl TryFrom<Addresses> for Flow {
    type Error = FlowError;

    fn try_from(Addresses { source, group }: Addresses) -> Result<Self, FlowError> {
        Self::new(source, group)
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.source {
            Some(source) => write!(f, "({source},{})", self.group),
            None => write!(f, "(*,{})", self.group),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flow(source: &str, group: &str) -> Result<Flow, FlowError> {
        Flow::new(source.parse().ok(), group.parse().unwrap())
    }

    #[test]
    fn only_routable_groups_make_flows() {
        assert_eq!(flow("*", "224.0.1.1").unwrap().to_string(), "(*,224.0.1.1)");
        assert_eq!(flow("2001:db8::1", "ff33::1").unwrap().to_string(), "(2001:db8::1,ff33::1)");
        for group in ["224.0.0.251", "ff02::fb", "ff31::1", "ff00::1"] {
            assert!(matches!(flow("*", group), Err(FlowError::LinkScope(_))), "{group}");
        }
        assert!(matches!(flow("*", "192.0.2.1"), Err(FlowError::NotMulticast(_))));
        assert!(matches!(flow("0.0.0.0", "232.1.1.1"), Err(FlowError::Source(_))));
        assert!(matches!(flow("192.0.2.1", "ff3e::1"), Err(FlowError::Families(..))));
    }
}
