//! The configuration, in the terms of the PCEP crates.

use std::path::Path;

use anyhow::{Context, Result};
use bierd_config::{Config, Pce};
use pcep::pcc::Settings;
use pcep::{Extensions, Offer, Open, Profile, Stateful};
use pcep_net::Target;

/// Making one reads every key and certificate, so that nothing can fail once a reload is under way.
pub(crate) struct Plan {
    pub(super) settings: Settings,
    pub(super) targets: Vec<(Target, Offer)>,
}

impl Plan {
    pub(crate) fn new(config: &Config, config_file: &Path) -> Result<Self> {
        let (router, pcep) = (&config.router, &config.pcep);
        let open = Open {
            dead_timer: pcep.dead_timer,
            stateful: Some(pcep.stateful),
            bier_te_update: pcep.stateful.contains(Stateful::UPDATE),
            speaker: Some(router.prefix.to_string()),
            ..Open::pcc(pcep.keepalive)
        };
        let folder = config_file.parent().unwrap_or(config_file);
        let target = |pce: &Pce| {
            let target = Target {
                address: pce.address,
                source: pce.source,
                profile: Profile { open: open.clone(), code_points: pce.code_points },
                security: pce.security(folder).with_context(|| format!("[[pce]] {}", pce.address))?,
            };
            Ok((target, Offer::new(Extensions::ALL, pce.topology_code_points)))
        };
        let settings = Settings {
            prefix: router.prefix,
            bfr_id: router.bfr_id,
            redelegation_timeout: pcep.redelegation_timeout,
            state_timeout: pcep.state_timeout,
            max_trees: router.max_trees,
        };
        Ok(Self { settings, targets: config.pces.iter().map(target).collect::<Result<_>>()? })
    }
}
