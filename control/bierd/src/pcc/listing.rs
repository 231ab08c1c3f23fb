//! Keeping the PCC's list of the file's trees up to date, a few at a time where many have changed.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use bierd_config::{Bift, Objective, Route};
use pcep::pcc::{ConfiguredRoute, ConfiguredTree};

use crate::router::Router;
use crate::trees::Difference;

/// So many take about a millisecond.
const SLICE: usize = 256;

#[derive(Default)]
pub(super) struct Listing {
    /// The prefix and the BFR-id, which are in every report.
    identity: Option<(IpAddr, u16)>,
    plain_sub_domains: BTreeSet<u8>,
    /// Trees with bits, which the PCC knows as they were.
    behind: BTreeSet<Arc<str>>,
}

#[derive(Default)]
pub(super) struct Amendment {
    pub(super) removed: Vec<Arc<str>>,
    pub(super) trees: Vec<ConfiguredTree>,
}

impl Listing {
    /// What the PCC must learn at once of a new configuration, as a PCE could otherwise act on the old one.
    pub(super) fn follow(&mut self, router: &Router, differences: &[Difference]) -> Amendment {
        let config = router.config();
        let plain = config.bifts.iter().enumerate().filter(|(index, _)| config.is_plain(*index));
        let plain = BTreeSet::from_iter(plain.map(|(_, bift)| bift.sub_domain));
        let identity = (config.router.prefix, config.router.bfr_id);
        let before = self.identity.replace(identity);

        let names = |is_requested| {
            differences.iter().filter(move |it| it.is_requested == is_requested).map(|it| it.name.clone())
        };
        let mut urgent = Vec::from_iter(names(true));
        self.behind.append(&mut names(false).collect());
        if before != Some(identity) || plain != self.plain_sub_domains {
            let fixed = router.trees().iter().filter(|tree| tree.is_fixed);
            self.behind.append(&mut fixed.map(|tree| tree.spec.name.clone()).collect());
            urgent.retain(|name| router.trees().requested(name).is_none());
            urgent.extend(config.trees.iter().map(|tree| tree.name.as_str().into()));
        }
        self.plain_sub_domains = plain;
        let is_renamed = before.is_some_and(|before| before != identity);
        amendment(router, self.take(if is_renamed { usize::MAX } else { SLICE }).chain(urgent))
    }

    pub(super) fn has_begun(&self) -> bool {
        self.identity.is_some()
    }

    pub(super) fn is_behind(&self) -> bool {
        !self.behind.is_empty()
    }

    pub(super) fn next_slice(&mut self, router: &Router) -> Amendment {
        amendment(router, self.take(SLICE))
    }

    fn take(&mut self, most: usize) -> impl Iterator<Item = Arc<str>> {
        std::iter::from_fn(|| self.behind.pop_first()).take(most)
    }
}

fn amendment(router: &Router, names: impl Iterator<Item = Arc<str>>) -> Amendment {
    let mut amendment = Amendment::default();
    for name in names {
        match requested(router, &name).or_else(|| fixed(router, &name)) {
            Some(tree) => amendment.trees.push(tree),
            None => amendment.removed.push(name),
        }
    }
    amendment
}

fn requested(router: &Router, name: &str) -> Option<ConfiguredTree> {
    let tree = &router.config().trees[router.trees().requested(name)?];
    let Route::Leaves { leaves, objective } = tree.route.clone() else { return None };
    let objective = match objective {
        Objective::Spt => pcep::Objective::Spt,
        Objective::Mct => pcep::Objective::Mct,
        Objective::Mbs => pcep::Objective::Mbs,
    };
    let Bift { sub_domain, bsl, .. } = router.config().bifts[tree.bift];
    let (route, flows) = (ConfiguredRoute::Leaves { leaves, objective }, tree.flows.clone());
    Some(ConfiguredTree { name: name.to_owned(), sub_domain, bsl, route, flows, ttl: tree.ttl })
}

/// Those of plain BIER are no LSPs.
fn fixed(router: &Router, name: &str) -> Option<ConfiguredTree> {
    let spec = &router.trees().get(name).filter(|tree| tree.is_fixed)?.spec;
    let (config, sub_domain, bsl) = (router.config(), spec.sub_domain, spec.bsl);
    let bift = config.bifts.iter().position(|bift| bift.sub_domain == sub_domain)?;
    let (route, flows) = (ConfiguredRoute::Bits(spec.bits.clone()), spec.flows.to_vec());
    let tree = ConfiguredTree { name: name.to_owned(), sub_domain, bsl, route, flows, ttl: spec.ttl };
    (!config.is_plain(bift)).then_some(tree)
}
