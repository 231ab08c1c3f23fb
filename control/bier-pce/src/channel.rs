//! Which flows the hosts' joins may build trees for. The command line, the API and the store all use this form.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use bier::Flow;
use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::bandwidth::Bandwidth;
use crate::domain::Domain;

const DEFAULT_MAX_SOURCES: u16 = 64;
/// Its groups times its sources.
const MAX_RANGES: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, clap::Args)]
pub(crate) struct Channel {
    /// Addresses or prefixes. Of the channels that hold a flow, the longest group prefix decides, then the
    /// longest source prefix
    #[arg(long, value_name = "PREFIX,...", value_delimiter = ',', required = true)]
    #[schemars(with = "Vec<String>")]
    pub(crate) groups: Vec<Prefix>,
    /// Only flows from these addresses or prefixes [default: any]
    #[arg(long, value_name = "PREFIX,...", value_delimiter = ',')]
    #[serde(default)]
    #[schemars(with = "Vec<String>")]
    pub(crate) sources: Vec<Prefix>,
    /// The routers behind which hosts may send [default: any]
    #[arg(long, value_name = "ROUTER,...", value_delimiter = ',')]
    #[serde(default)]
    pub(crate) roots: Vec<String>,
    /// The routers behind which hosts may listen [default: any]
    #[arg(long, value_name = "ROUTER,...", value_delimiter = ',')]
    #[serde(default)]
    pub(crate) leaves: Vec<String>,
    /// What each tree reserves on its links, in bits a second: 64k, 20M, 2.5G
    #[arg(long, value_name = "RATE")]
    #[schemars(with = "Option<String>")]
    pub(crate) bandwidth: Option<Bandwidth>,
    /// Send each packet on two trees (1+1)
    #[arg(long)]
    #[serde(default)]
    pub(crate) redundant: bool,
    /// The most sources of one group that have a tree
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MAX_SOURCES)]
    #[serde(default = "default_max_sources")]
    pub(crate) max_sources: u16,
    /// Build no trees for these flows, whatever a wider channel allows
    #[arg(long, conflicts_with_all = ["roots", "leaves", "bandwidth", "redundant"])]
    #[serde(default)]
    pub(crate) deny: bool,
}

fn default_max_sources() -> u16 {
    DEFAULT_MAX_SOURCES
}

impl Channel {
    /// One that allows just this flow.
    pub(crate) fn of_flow(flow: Flow) -> Self {
        Self {
            groups: vec![Prefix(flow.groups())],
            sources: flow.sources().map(Prefix).into_iter().collect(),
            roots: Vec::new(),
            leaves: Vec::new(),
            bandwidth: None,
            redundant: false,
            // The group's other sources may each have a channel like it.
            max_sources: u16::MAX,
            deny: false,
        }
    }

    /// Each of its groups with each source of that family.
    pub(crate) fn flows(&self) -> Result<Vec<Flow>, String> {
        if self.groups.is_empty() || self.groups.len() * self.sources.len().max(1) > MAX_RANGES {
            return Err(format!(
                "a channel has 1 to {MAX_RANGES} pairs of a group prefix and a source prefix"
            ));
        }
        let is_v4 = |prefix: &Prefix| prefix.0.addr().is_ipv4();
        let lone = |these: &[Prefix], those: &[Prefix]| {
            these.iter().copied().find(|this| those.iter().all(|that| is_v4(this) != is_v4(that)))
        };
        if !self.sources.is_empty()
            && let Some(lone) = lone(&self.groups, &self.sources).or(lone(&self.sources, &self.groups))
        {
            return Err(format!("{lone} needs both a group and a source of its own IP version"));
        }
        let ranges = self.groups.iter().flat_map(|group| {
            let sources = self.sources.iter().filter(|source| is_v4(source) == is_v4(group));
            let sources = sources.map(|source| Some(source.0)).chain(self.sources.is_empty().then_some(None));
            sources.map(|source| Flow::range(source, group.0).map_err(|error| error.to_string()))
        });
        ranges.collect()
    }

    /// The same channel with each router under its exact name.
    pub(crate) fn spelt_as_in(self, domain: &Domain) -> Result<Self, String> {
        let names = |texts: &[String]| -> Result<Vec<_>, String> {
            texts.iter().map(|text| Ok(domain.name(domain.find(text)?).to_owned())).collect()
        };
        Ok(Self { roots: names(&self.roots)?, leaves: names(&self.leaves)?, ..self })
    }

    pub(crate) fn admits_root(&self, router: &str) -> bool {
        self.roots.is_empty() || self.roots.iter().any(|root| root == router)
    }

    pub(crate) fn admits_leaf(&self, router: &str) -> bool {
        self.leaves.is_empty() || self.leaves.iter().any(|leaf| leaf == router)
    }
}

/// One address needs no length.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Prefix(pub(crate) IpNet);

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let prefix = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        prefix.map(Self).map_err(|_| bier::RangeError::Syntax(text.into()).to_string())
    }
}

impl TryFrom<String> for Prefix {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Prefix> for String {
    fn from(prefix: Prefix) -> Self {
        prefix.to_string()
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.prefix_len() == self.0.max_prefix_len() { self.0.addr().fmt(f) } else { self.0.fmt(f) }
    }
}
