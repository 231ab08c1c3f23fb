//! What a speaker offers, and what two of them agree on.

use crate::{Objective, SetupType};

/// The OPEN object and its capability TLVs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Open {
    /// The most seconds between the sender's messages; 0 if it sends no Keepalives.
    pub keepalive: u8,
    /// The seconds of silence after which the sender may be taken for dead.
    pub dead_timer: u8,
    pub session_id: u8,
    /// `None` from a stateless speaker.
    pub stateful: Option<Stateful>,
    /// Empty means RSVP-TE alone (RFC 8408 §3).
    pub setup_types: Vec<SetupType>,
    /// The U flag of the BIER-TE capability.
    pub bier_te_update: bool,
    /// The objective functions that a PCE knows.
    pub objectives: Vec<Objective>,
    /// A PCE computes P2MP paths (RFC 8306 §3.1.2).
    pub p2mp: bool,
    pub flowspec: bool,
    /// SPEAKER-ENTITY-ID (RFC 8232 §3.3.2). `bierd` gives its BFR-prefix.
    pub speaker: Option<String>,
}

bitflags::bitflags! {
    /// The flags of STATEFUL-PCE-CAPABILITY (RFC 8231, 8281 and 8623).
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Stateful: u32 {
        const UPDATE = 0x1;
        const INITIATE = 0x4;
        const P2MP_REPORT = 0x40;
        const P2MP_UPDATE = 0x80;
        const P2MP_INITIATE = 0x100;
    }
}

impl Open {
    /// A PCC with every capability, and the dead timer that RFC 5440 §7.3 recommends.
    pub fn pcc(keepalive: u8) -> Self {
        Self {
            keepalive,
            dead_timer: keepalive.saturating_mul(4),
            stateful: Some(Stateful::all()),
            setup_types: vec![SetupType::BierTe],
            bier_te_update: true,
            flowspec: true,
            ..Self::default()
        }
    }

    /// A PCE with every capability. To take SR-only PCCs too, add to its `setup_types`.
    pub fn pce(keepalive: u8) -> Self {
        let objectives = vec![Objective::Spt, Objective::Mct, Objective::Mbs];
        Self { objectives, p2mp: true, ..Self::pcc(keepalive) }
    }

    /// Whether a sender that keeps to its own Keepalive can outlive its own dead timer.
    pub(crate) fn has_sane_timers(&self) -> bool {
        self.keepalive == 0 || self.dead_timer == 0 || self.dead_timer >= self.keepalive
    }

    pub(crate) fn supports(&self, setup: SetupType) -> bool {
        self.setup_types.contains(&setup) || (self.setup_types.is_empty() && setup == SetupType::RSVP_TE)
    }
}

/// What a session may be used for, given both Opens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capabilities {
    /// The flags that both set; `None` unless both are stateful.
    pub stateful: Option<Stateful>,
    pub bier_te: bool,
    pub bier_te_update: bool,
    pub flowspec: bool,
    /// The peer's name for itself.
    pub speaker: Option<String>,
}

impl Capabilities {
    pub fn agreed(ours: &Open, theirs: &Open) -> Self {
        let bier_te = ours.supports(SetupType::BierTe) && theirs.supports(SetupType::BierTe);
        Self {
            stateful: ours.stateful.zip(theirs.stateful).map(|(ours, theirs)| ours & theirs),
            bier_te,
            bier_te_update: bier_te && ours.bier_te_update && theirs.bier_te_update,
            flowspec: ours.flowspec && theirs.flowspec,
            speaker: theirs.speaker.clone(),
        }
    }

    pub fn can_report_trees(&self) -> bool {
        self.bier_te && self.has(Stateful::P2MP_REPORT)
    }

    pub fn can_update_trees(&self) -> bool {
        self.bier_te_update && self.has(Stateful::UPDATE | Stateful::P2MP_REPORT | Stateful::P2MP_UPDATE)
    }

    pub fn can_initiate_trees(&self) -> bool {
        self.can_report_trees() && self.has(Stateful::INITIATE | Stateful::P2MP_INITIATE)
    }

    pub(crate) fn has(&self, flags: Stateful) -> bool {
        self.stateful.is_some_and(|agreed| agreed.contains(flags))
    }
}
