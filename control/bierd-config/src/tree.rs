//! `[[tree]]`: the flows that enter the domain here, and their way through it.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash};
use std::net::IpAddr;
use std::ops::Range;

use bier::{BfrIds, BitSet, Bsl, Flow};
use bier_ops::Places;
use serde::Deserialize;
use toml::Spanned;

use crate::carriage::{Carriage, IpTtl};
use crate::check::{self, Checked, Keyword, Mistake, Number, family, optional, refuse, unicast};
use crate::fit::{Tables, TreeError};
use crate::router::Router;
use crate::routes;

#[derive(Clone, Debug, PartialEq)]
pub struct Tree {
    pub name: String,
    /// An index into [`Config::bifts`](crate::Config::bifts).
    pub bift: usize,
    pub route: Route,
    /// No flow stands in two trees.
    pub flows: Vec<Flow>,
    /// The BIER TTL on the first link.
    pub ttl: u8,
}

/// The keys of a `[[tree]]` that [`Tree`] does not hold.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TreeOptions {
    pub carriage: Carriage,
    /// Of a 1+1 tree: its second way to the same leaves.
    pub redundant_bits: Option<BitSet>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Route {
    Bits(BitSet),
    /// For a PCE to compute. The leaves are distinct, and of the family of the router's prefix.
    Leaves {
        leaves: Vec<IpAddr>,
        objective: Objective,
    },
}

/// What a PCE minimises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Objective {
    /// The cost of the path to each leaf.
    #[default]
    Spt,
    /// The cost of the whole tree.
    Mct,
    /// The number of sets.
    Mbs,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[tree]] table")]
pub(crate) struct Section {
    name: Spanned<String>,
    sub_domain: Option<Number>,
    bsl: Option<Bsl>,
    bits: Option<Spanned<BitSet>>,
    bfr_ids: Option<Spanned<BfrIds>>,
    redundant_bits: Option<Spanned<BitSet>>,
    leaves: Option<Spanned<Vec<Spanned<IpAddr>>>>,
    objective: Option<Spanned<Keyword<Objective>>>,
    #[serde(default)]
    flows: Vec<Spanned<Flow>>,
    ttl: Option<Number>,
    pub(crate) dscp: Option<Spanned<toml::Value>>,
    ip_ttl: Option<Keyword<IpTtl>>,
}

/// What trees depend on in the router that they start at.
pub(crate) struct Root<'a> {
    pub(crate) router: &'a Router,
    pub(crate) tables: Tables<'a>,
    pub(crate) carriage: Carriage,
    pub(crate) has_pce: bool,
}

/// The trees so far. Places are those in the file.
pub(crate) struct Forest<'a> {
    root: Root<'a>,
    trees: Vec<Tree>,
    options: Vec<TreeOptions>,
    /// Of all names and flows, which take far more room. The trees are searched where one comes again.
    hashes: HashSet<u64>,
    flows: usize,
    /// Also those after a mistake.
    count: usize,
    first_excess: Option<Range<usize>>,
    first_mistake: Option<Mistake>,
}

impl<'a> Forest<'a> {
    pub(crate) fn new(root: Root<'a>, expected: usize) -> Self {
        let room = expected.min(root.router.max_trees);
        Self {
            root,
            trees: Vec::with_capacity(room),
            options: Vec::with_capacity(room),
            hashes: HashSet::with_capacity(2 * room),
            flows: 0,
            count: 0,
            first_excess: None,
            first_mistake: None,
        }
    }

    pub(crate) fn add(&mut self, section: &Section, places: &Places) {
        self.count += 1;
        if self.count > self.root.router.max_trees {
            self.first_excess.get_or_insert_with(|| places.in_file(section.name.span()));
        } else if self.first_mistake.is_none() {
            self.first_mistake = self.check(section).err().map(|mistake| mistake.placed(places));
        }
    }

    pub(crate) fn finish(self) -> Checked<(Vec<Tree>, Vec<TreeOptions>)> {
        let (count, most) = (self.count, self.root.router.max_trees);
        let message = format!("there are {count} trees; raise max-trees = {most} in [router]");
        let excess = self.first_excess.map(|span| Mistake { span, message });
        excess.or(self.first_mistake).map_or(Ok((self.trees, self.options)), Err)
    }

    fn check(&mut self, section: &Section) -> Checked<()> {
        let name = check::name(&section.name)?;
        if self.may_repeat(&name) && self.trees.iter().any(|tree| tree.name == name) {
            return Err(check::taken("tree", &section.name));
        }
        let (root, max_flows) = (&self.root, self.root.router.max_flows);
        let tree = section.resolve(name, root)?;
        self.options.push(TreeOptions {
            carriage: root.carriage.with(&section.dscp, &section.ip_ttl)?,
            redundant_bits: section.redundant_bits(&tree, root)?,
        });
        for (at, flow) in section.flows.iter().enumerate() {
            if let Some(owner) = self.owner(*flow.get_ref(), (&tree.name, &tree.flows[..at])) {
                refuse!(
                    flow,
                    "flows lists {flow}, which already enters tree {owner:?}; keep it in one place"
                );
            }
            self.flows += 1;
            if self.flows > max_flows {
                refuse!(flow, "{flow} is one flow too many; raise max-flows = {max_flows} in [router]");
            }
        }
        self.trees.push(tree);
        Ok(())
    }

    /// Notes a flow of the `next` tree, which is given by its name and its flows before this one.
    fn owner<'n>(&'n mut self, flow: Flow, next: (&'n String, &'n [Flow])) -> Option<&'n String> {
        self.may_repeat(flow).then_some(())?;
        let mut all = self.trees.iter().map(|tree| (&tree.name, &tree.flows[..])).chain([next]);
        all.find(|(_, flows)| flows.contains(&flow)).map(|(name, _)| name)
    }

    fn may_repeat(&mut self, name_or_flow: impl Hash) -> bool {
        !self.hashes.insert(self.hashes.hasher().hash_one(name_or_flow))
    }
}

impl Section {
    fn resolve(&self, name: String, root: &Root<'_>) -> Checked<Tree> {
        let route = match &self.bfr_ids {
            Some(ids) => Route::Bits(self.bits_of(ids, root)?),
            None => self.route(root)?,
        };
        let none_yet = BitSet::default();
        let bift = self.table(if let Route::Bits(bits) = &route { bits } else { &none_yet }, root)?;
        if root.tables.routes(bift).is_some() && (self.leaves.is_some() || self.redundant_bits.is_some()) {
            refuse!(
                &self.name,
                "tree {name:?} is of plain BIER, which has no leaves or redundant-bits; give bfr-ids"
            );
        }
        let bsl = root.tables.bifts[bift].bsl;
        if let Some(leaves) = self.leaves.as_ref().filter(|_| bsl > ::pcep::Tree::MAX_BSL) {
            refuse!(
                leaves,
                "leaves need PCEP, which cannot carry bsl = {bsl}; use 1024 at most, or give bits"
            );
        }
        let flows = self.flows.iter().map(|flow| *flow.get_ref()).collect();
        Ok(Tree {
            name,
            bift,
            route,
            flows,
            ttl: optional("ttl", &self.ttl, 1..=u8::MAX)?.unwrap_or(u8::MAX),
        })
    }

    /// The index of the table that sends these bits.
    fn table(&self, bits: &BitSet, root: &Root<'_>) -> Checked<usize> {
        let sub_domain = optional("sub-domain", &self.sub_domain, 0..=u8::MAX)?.unwrap_or(0);
        root.tables.check_tree(sub_domain, self.bsl, bits).map_err(|error| Mistake {
            span: match error {
                TreeError::NoTable { .. } | TreeError::AmbiguousTable { .. } => {
                    self.sub_domain.as_ref().map(Spanned::span)
                }
                _ => self.bits.as_ref().map(Spanned::span),
            }
            .unwrap_or(self.name.span()),
            message: format!("tree {:?}: {error}", self.name.get_ref()),
        })
    }

    fn bits_of(&self, ids: &Spanned<BfrIds>, root: &Root<'_>) -> Checked<BitSet> {
        let bift = self.table(&BitSet::default(), root)?;
        if root.tables.routes(bift).is_none() {
            refuse!(
                ids,
                "bfr-ids are for a [[bift]] with mode = \"bier\"; name its sub-domain, or give bits"
            );
        } else if self.bits.is_some() || self.objective.is_some() {
            refuse!(ids, "bfr-ids stand beside bits or an objective; remove those");
        }
        routes::bits(ids, root.tables.bifts[bift].numbering())
    }

    fn redundant_bits(&self, tree: &Tree, root: &Root<'_>) -> Checked<Option<BitSet>> {
        let Some(written) = &self.redundant_bits else { return Ok(None) };
        let bift = &root.tables.bifts[tree.bift];
        match root.tables.check_tree(bift.sub_domain, Some(bift.bsl), written.get_ref()) {
            _ if self.bits.is_none() => refuse!(
                written,
                "redundant-bits is for a tree with bits; give those, as `bier-pce compute --redundant` prints them"
            ),
            Err(error) => refuse!(written, "tree {:?}: {error}", tree.name),
            Ok(_) => Ok(Some(written.get_ref().clone())),
        }
    }

    fn route(&self, root: &Root<'_>) -> Checked<Route> {
        match (&self.bits, &self.leaves, &self.objective) {
            (Some(bits), None, None) => Ok(Route::Bits(bits.get_ref().clone())),
            (Some(_), None, Some(objective)) => {
                refuse!(objective, "objective is for a tree with leaves, and this one has bits; remove it")
            }
            (None, Some(written), objective) => Ok(Route::Leaves {
                leaves: leaves(written, root)?,
                objective: objective.as_ref().map(|objective| objective.get_ref().0).unwrap_or_default(),
            }),
            _ => refuse!(
                &self.name,
                "tree {:?} needs bits or leaves; give one of the two",
                self.name.get_ref()
            ),
        }
    }
}

fn leaves(written: &Spanned<Vec<Spanned<IpAddr>>>, root: &Root<'_>) -> Checked<Vec<IpAddr>> {
    if written.get_ref().is_empty() {
        refuse!(written, "leaves = [] leads nowhere; list the prefix of an egress router");
    }
    if !root.has_pce {
        refuse!(written, "leaves need a PCE to compute the tree; add a [[pce]], or give bits");
    }
    let (root, mut seen) = (root.router.prefix, HashSet::new());
    let check = |written| match unicast("leaves", written)? {
        // RFC 8306 §3.3.2: one END-POINTS object holds the root and its leaves.
        leaf if leaf.is_ipv4() != root.is_ipv4() => {
            refuse!(written, "leaves lists {leaf}, but this router is {root}; use {} prefixes", family(root))
        }
        leaf if seen.insert(leaf) => Ok(leaf),
        leaf => refuse!(written, "leaves lists {leaf} twice; remove one"),
    };
    written.get_ref().iter().map(check).collect()
}
