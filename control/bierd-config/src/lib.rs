//! The configuration of `bierd`: a file in, a checked [`Config`] out.
//!
//! Each module holds one section of the file: the resolved type, the section as it is written, and
//! the checks that lead from one to the other.
//!
//! Programs build [`Config`] and its parts by literals, so those never gain a field. Further keys stand in the
//! options of [`FullConfig`], which may grow.
//!
//! ```
//! let text = "[router]\nname = 'A'\nbfr-id = 1\nprefix = '192.0.2.1'";
//! let config = bierd_config::Config::parse(&bier_ops::TextFile::new("a.toml", text))?;
//! assert_eq!(config.router.bfr_id, 1);
//! # Ok::<(), bier_ops::FileError>(())
//! ```

mod adjacency;
mod bift;
mod bypass;
mod carriage;
mod check;
mod dpdk;
mod fit;
mod ids;
mod lan;
mod neighbor;
mod pcep;
mod port;
mod querier;
mod router;
mod routes;
mod sections;
mod tree;

use std::net::SocketAddr;
use std::ops::Deref;
use std::path::Path;

use bier::{BitSet, Bsl};
use bier_ops::{FileError, TextFile};

pub use adjacency::{Action, Adjacency, Hop, Tunnel, Via};
pub use bift::{Bift, BiftOptions};
pub use bypass::Bypass;
pub use carriage::{Carriage, Dscp, IpTtl};
pub use dpdk::{Dpdk, Hugepages, Idle, Vector};
pub use fit::TreeError;
pub use lan::{Lan, Oversize};
pub use neighbor::{Bfd, Neighbor, NeighborAddress, NeighborOptions};
pub use pcep::{Pce, Pcep};
pub use port::{Port, PortOptions, Role};
pub use router::{Router, RouterOptions};
pub use routes::Routes;
pub use tree::{Objective, Route, Tree, TreeOptions};

/// A whole configuration, with names resolved to indexes and defaults filled in. Lists keep the file's order.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub router: Router,
    pub dpdk: Dpdk,
    pub ports: Vec<Port>,
    pub neighbors: Vec<Neighbor>,
    pub bifts: Vec<Bift>,
    pub trees: Vec<Tree>,
    /// The first is preferred.
    pub pces: Vec<Pce>,
    pub pcep: Pcep,
    /// Where Prometheus metrics are served.
    pub metrics: Option<SocketAddr>,
}

impl Config {
    pub fn load(path: impl AsRef<Path>) -> Result<Self, FileError> {
        Self::parse(&TextFile::read(path)?)
    }

    /// Checks the whole file, and leaves out the options that [`FullConfig`] holds.
    pub fn parse(file: &TextFile) -> Result<Self, FileError> {
        FullConfig::parse(file).map(|full| full.base)
    }

    /// The index into [`Config::bifts`] of the table that sends this tree. `bsl` may be left out where the
    /// sub-domain has one table.
    pub fn check_tree(&self, sub_domain: u8, bsl: Option<Bsl>, bits: &BitSet) -> Result<usize, TreeError> {
        self.tables().check_tree(sub_domain, bsl, bits)
    }

    /// The longest IP packet that every branch of a tree takes here. `bift` is from [`Config::check_tree`].
    pub fn tree_room(&self, bift: usize, bits: &BitSet) -> u16 {
        self.tables().room(bift, bits)
    }

    fn tables(&self) -> fit::Tables<'_> {
        fit::Tables { bifts: &self.bifts, options: &[], neighbors: &self.neighbors, ports: &self.ports }
    }
}

/// A [`Config`], to which it dereferences, with the options of each port, neighbor, table and tree at that one's index.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FullConfig {
    pub base: Config,
    pub router_options: RouterOptions,
    pub port_options: Vec<PortOptions>,
    pub neighbor_options: Vec<NeighborOptions>,
    pub bift_options: Vec<BiftOptions>,
    pub tree_options: Vec<TreeOptions>,
}

impl FullConfig {
    pub fn load(path: impl AsRef<Path>) -> Result<Self, FileError> {
        Self::parse(&TextFile::read(path)?)
    }

    pub fn parse(file: &TextFile) -> Result<Self, FileError> {
        sections::parse(file)
    }

    /// As [`Config::check_tree`], which does not know the routes of plain BIER.
    pub fn check_tree(&self, sub_domain: u8, bsl: Option<Bsl>, bits: &BitSet) -> Result<usize, TreeError> {
        self.tables().check_tree(sub_domain, bsl, bits)
    }

    /// The same for [`Config::tree_room`].
    pub fn tree_room(&self, bift: usize, bits: &BitSet) -> u16 {
        self.tables().room(bift, bits)
    }

    /// Whether a table is of plain BIER.
    pub fn is_plain(&self, bift: usize) -> bool {
        self.tables().routes(bift).is_some()
    }

    fn tables(&self) -> fit::Tables<'_> {
        fit::Tables { options: &self.bift_options, ..self.base.tables() }
    }
}

impl Deref for FullConfig {
    type Target = Config;

    fn deref(&self) -> &Config {
        &self.base
    }
}
