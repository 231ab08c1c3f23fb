//! One tree: what is asked for, and what the workers are given.

use std::sync::Arc;

use bier::{BitSet, Bsl, Encap, Flow};
use bierd_api::{Member, Origin};
use bierd_config::{self as config, Carriage, Dscp, FullConfig, IpTtl};
use dataplane::{TableError, TableSpec, Tally, TreeRules};

use super::pairs::{Numbers, Pairing};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TreeSpec {
    pub(crate) name: Arc<str>,
    pub(crate) origin: Origin,
    pub(crate) sub_domain: u8,
    pub(crate) bsl: Bsl,
    pub(crate) bits: BitSet,
    pub(crate) flows: Box<[Flow]>,
    pub(crate) ttl: u8,
    pub(crate) pair: Option<Pairing>,
}

/// It never changes, so the trees before and after a reload share it.
pub(crate) struct Installed {
    pub(crate) spec: TreeSpec,
    pub(crate) tally: Tally,
    /// Of a 1+1 tree of the file, which is both members at once.
    pub(crate) redundant_bits: Option<BitSet>,
    /// The file gives its bits. The router's configuration then has no copy of it, and no PCE may touch it.
    pub(crate) is_fixed: bool,
    pub(super) recipe: Recipe,
    pub(super) numbers: Option<Arc<Numbers>>,
    /// As it would be sent with no partner. It is numbered only if it has `redundant_bits`.
    pub(super) alone: dataplane::Tree,
}

impl Installed {
    pub(crate) fn dscp(&self) -> Dscp {
        self.recipe.carriage.dscp
    }

    /// Its place in a pair that a PCE made.
    pub(crate) fn member(&self) -> Option<Member> {
        let pair = self.spec.pair.as_ref()?;
        Some(if pair.is_protecting { Member::Protecting } else { Member::Working })
    }

    pub(super) fn has(&self, flow: Flow) -> bool {
        self.spec.flows.binary_search(&flow).is_ok()
    }
}

/// Among trees that are in the order of their names.
pub(super) fn by_name<'a>(trees: &'a [Arc<Installed>], name: &str) -> Option<&'a Arc<Installed>> {
    trees.get(trees.binary_search_by_key(&name, |tree| &tree.spec.name).ok()?)
}

/// All that a tree's headers take from the configuration.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Recipe {
    pub(super) carriage: Carriage,
    encap: Encap,
    first_id: u32,
    multi_id: Option<u32>,
    bfr_id: u16,
    /// The longest packet that all its branches take.
    room: u16,
}

impl Recipe {
    pub(super) fn new<'a>(
        config: &FullConfig,
        bift: usize,
        carriage: Carriage,
        ways: impl Iterator<Item = &'a BitSet>,
    ) -> Self {
        let config::Bift { encap, first_id, multi_id, .. } = config.bifts[bift];
        let room = ways.map(|bits| config.tree_room(bift, bits)).min().unwrap_or(u16::MAX);
        Self { carriage, encap, first_id, multi_id, bfr_id: config.router.bfr_id, room }
    }

    pub(super) fn build(
        self,
        spec: &TreeSpec,
        bits: &BitSet,
        tally: &Tally,
    ) -> Result<dataplane::Tree, TableError> {
        let Self { carriage, encap, first_id, multi_id, bfr_id, room } = self;
        let mut rules = TreeRules::default();
        rules.dscp = if let Dscp::Fixed(dscp) = carriage.dscp { Some(dscp) } else { None };
        (rules.keeps_ip_ttl, rules.room) = (carriage.ip_ttl == IpTtl::Keep, room);
        let sets = bits.sets().last().map_or(1, |si| u16::from(si) + 1);
        let ids = TableSpec { encap, bsl: spec.bsl, first_id, sets, multi_id, adjacencies: Vec::new() };
        dataplane::Tree::with_rules(&ids, bits, spec.ttl, bfr_id, tally.clone(), rules)
    }
}

/// Why a tree was not installed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum TreeError {
    #[error(transparent)]
    Unfit(#[from] config::TreeError),
    #[error(transparent)]
    Table(#[from] TableError),
    #[error("flow {flow} belongs to tree {owner:?}")]
    FlowTaken { flow: Flow, owner: Arc<str> },
    #[error("the router has its limit of {most} {what}; raise max-{what} in [router]")]
    Limit { what: &'static str, most: usize },
    #[error("tree {holder:?} has that place in its 1+1 pair")]
    PlaceTaken { holder: Arc<str> },
    #[error("the router has its limit of {most} 1+1 trees")]
    NoStream { most: u32 },
    #[error("sub-domain {0} is of plain BIER, whose routes no PCE steers")]
    Plain(u8),
    #[error("the file has a tree of that name")]
    NameTaken,
}
