//! Which router of a link sends the queries (§6.6.2), and when the next General Query is due.

use std::net::IpAddr;
use std::time::Instant;

use super::message::Query;
use crate::QuerierSettings;

pub(super) enum Election {
    Won { next_query: Instant, startup_queries: u8 },
    Lost { to: IpAddr, until: Instant, adopted: QuerierSettings },
}

impl Election {
    /// Every router starts as the querier, with a few queries in quick succession (§8.6).
    pub(super) fn start(own: &QuerierSettings, now: Instant) -> Self {
        Self::Won { next_query: now, startup_queries: own.robustness }
    }

    pub(super) fn hear(
        &mut self,
        query: &Query,
        from: IpAddr,
        us: IpAddr,
        own: &QuerierSettings,
        now: Instant,
    ) {
        if rank(from) < rank(us) {
            // §4.1.6 and §4.1.7: time listeners out at the pace at which they are being asked.
            let adopted = QuerierSettings {
                robustness: if query.robustness == 0 { own.robustness } else { query.robustness },
                interval: if query.interval.is_zero() { own.interval } else { query.interval },
                response: own.response.max(query.max_response),
                ..*own
            };
            *self = Self::Lost { to: from, until: now + adopted.other_querier_time(), adopted };
        }
    }

    /// Returns whether to send a General Query now.
    pub(super) fn advance(&mut self, own: &QuerierSettings, now: Instant) -> bool {
        if now < self.deadline() {
            return false;
        }
        let startup_queries = match self {
            Self::Won { startup_queries, .. } => startup_queries.saturating_sub(1),
            Self::Lost { .. } => 0,
        };
        let pause = if startup_queries > 0 { own.interval / 4 } else { own.interval };
        *self = Self::Won { next_query: now + pause, startup_queries };
        true
    }

    pub(super) fn deadline(&self) -> Instant {
        match *self {
            Self::Won { next_query: deadline, .. } | Self::Lost { until: deadline, .. } => deadline,
        }
    }

    pub(super) fn other_querier(&self) -> Option<IpAddr> {
        match *self {
            Self::Won { .. } => None,
            Self::Lost { to, .. } => Some(to),
        }
    }
}

/// The lowest wins. 0.0.0.0 is no router's address and beats nobody (RFC 4541 §2.1.1); MLD compares
/// interface identifiers alone (RFC 3810 §7.6.2).
fn rank(address: IpAddr) -> u64 {
    match address {
        IpAddr::V4(address) if address.is_unspecified() => u64::MAX,
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits() as u64,
    }
}
