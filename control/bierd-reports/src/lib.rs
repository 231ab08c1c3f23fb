//! What a router and its PCEs say to each other besides trees: the leader's term, the router's ports and tables,
//! its [`Members`], and which of those another router is to serve.
//!
//! There is no socket here and no clock. [`Reports`] is told what the sessions hear, and gives what to send.

mod members;
mod numbers;
mod reports;
mod topology;
mod withheld;

pub use members::{LanKey, Members};
pub use reports::Reports;
pub use topology::PortState;
pub use withheld::Withholding;
