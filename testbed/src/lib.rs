//! Networks of real `bierd` processes and hosts on one machine, and instruments to try them with.
//!
//! A [`Lab`] owns a network, and a [`Site`] is the way into one that runs. A [`Stream`] sends
//! numbered datagrams between hosts and counts them; a [`Wire`] collects the frames on a link. A [`Fault`]
//! takes a link or a node away, and gives it back.

mod cables;
mod fault;
mod folder;
mod host;
mod lab;
mod namespace;
mod network;
mod options;
mod placement;
mod process;
mod router_file;
mod sandbox;
mod segments;
mod service;
mod site;
mod stream;
mod tally;
mod wire;
mod wiring;

pub use fault::Fault;
pub use host::Host;
pub use lab::Lab;
pub use namespace::Namespace;
pub use options::Options;
pub use process::{Process, allowed_cores, output, program, wait_for};
pub use service::{ETCD_MEMBERS, PCE, PCES};
pub use site::{Port, Router, Site};
pub use stream::{Gap, Stream, Traffic};
pub use tally::Tally;
pub use wire::Wire;
