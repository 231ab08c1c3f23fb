//! `[[pce]]` and `[pcep]`: whom this router asks for trees, and the sessions' timers.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use crate::check::{Checked, Number, optional, refuse};

#[derive(Clone, Debug, PartialEq)]
pub struct Pce {
    pub address: SocketAddr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Pcep {
    /// In seconds; 0 sends none.
    pub keepalive: u8,
    pub redelegation_timeout: Duration,
    pub state_timeout: Duration,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[pce]] table")]
pub(crate) struct PceSection {
    address: Spanned<SocketAddr>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [pcep] table")]
pub(crate) struct Section {
    keepalive: Option<Number>,
    redelegation_timeout: Option<Number>,
    state_timeout: Option<Number>,
}

pub(crate) fn resolve_pces(sections: Vec<PceSection>) -> Checked<Vec<Pce>> {
    let mut pces: Vec<Pce> = Vec::new();
    for PceSection { address } in sections {
        if pces.iter().any(|pce| pce.address == *address.get_ref()) {
            refuse!(&address, "address = \"{address}\" is that of an earlier [[pce]]; remove one");
        }
        pces.push(Pce { address: address.into_inner() });
    }
    Ok(pces)
}

impl Section {
    pub(crate) fn resolve(self) -> Checked<Pcep> {
        let seconds = |key, number, default| {
            Ok(Duration::from_secs(optional(key, number, 0..=u32::MAX)?.unwrap_or(default).into()))
        };
        Ok(Pcep {
            keepalive: optional("keepalive", &self.keepalive, 0..=u8::MAX)?.unwrap_or(30),
            redelegation_timeout: seconds("redelegation-timeout", &self.redelegation_timeout, 30)?,
            state_timeout: seconds("state-timeout", &self.state_timeout, 60)?,
        })
    }
}
