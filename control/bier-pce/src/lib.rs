//! A path computation element for BIER-TE.
//!
//! ```
//! use bier_ops::TextFile;
//! use bier_pce::{Objective, Planner, Request, Topology};
//!
//! # fn main() -> anyhow::Result<()> {
//! let topology = Topology::parse(&TextFile::new("ring", "A B\nB C\nC D\nD A 5"))?;
//! let domain = Planner::default().plan(&topology, None)?.domain;
//! let tree = Request::new("A", ["C", "D"], Objective::Mct).compute(&domain)?;
//! assert_eq!(tree.links, [["A", "B"], ["B", "C"], ["C", "D"]]);
//! # Ok(())
//! # }
//! ```

mod api;
mod bandwidth;
mod bifts;
mod channel;
mod cli;
mod compute;
mod controller;
mod domain;
mod plan;
#[cfg(feature = "rig")]
#[doc(hidden)]
pub mod rig;
mod serve;
mod svg;
#[cfg(test)]
mod testing;
mod topology;

pub use cli::main;
pub use compute::{NoPath, Objective, Pair, Request, Shared, Tree};
pub use domain::Domain;
pub use plan::{Metric, Plan, PlanError, Planner};
pub use topology::Topology;
