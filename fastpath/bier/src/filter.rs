//! The sources of a group that a link's hosts want.

use std::net::IpAddr;

/// The router's view of an IGMPv3 or MLDv2 source filter (RFC 3376 §6.3). Sources are in ascending order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SourceFilter {
    /// These sources alone.
    Include(Box<[IpAddr]>),
    /// Every source but these.
    Exclude(Box<[IpAddr]>),
}

impl SourceFilter {
    #[inline]
    pub fn admits(&self, source: IpAddr) -> bool {
        match self {
            Self::Include(sources) => sources.binary_search(&source).is_ok(),
            Self::Exclude(sources) => sources.binary_search(&source).is_err(),
        }
    }
}
