//! The forwarding plane: pinned workers that replicate frames by immutable [`Tables`].
//!
//! [`Devices::open`] starts DPDK and the ports, [`Dataplane::start`] the workers, and
//! [`Dataplane::publish`] swaps their tables without a lock.

mod assign;
mod counters;
mod devices;
mod driver;
mod drops;
mod handle;
mod health;
mod hugepages;
mod lines;
mod oam;
mod pools;
mod ports;
mod probe;
#[cfg(any(test, feature = "rig"))]
pub mod rig;
mod settings;
mod sighting;
mod start_error;
mod swap;
mod tables;
#[cfg(test)]
mod tests;
mod wire;
mod worker;

pub use counters::{MAX_STREAMS, PortCounts, StreamCounts, Tally, Traffic, WorkerCounts};
pub use devices::Devices;
pub use dpdk::STANDARD_MTU;
pub use dpdk::{Link, Pool, Port, PortStats};
pub use driver::{is_same_device, missing_nic_package};
pub use drops::DropReason;
pub use handle::{Dataplane, DeviceFault, PortChange, TendingWatch, WantedPort, WorkerFault};
pub use health::Health;
pub use lines::{CarrierWatch, Line};
pub use oam::{Addressee, OamPacket, OamQueues};
pub use probe::{Captured, Direction, Probe, Trace, TracedCopy, TracedHeader};
pub use settings::{DeviceOptions, PortFacts, PortSettings, Settings, Tuning};
pub use sighting::Sighting;
pub use start_error::StartError;
pub use tables::{
    Action, AdjacencySpec, BypassSpec, FlowMap, Forwarding, ForwardingSpec, HopSpec, LanRules, Listeners,
    NextHop, PortOptions, PortRules, Protection, Role, RoutesSpec, TableError, TableOptions, TableSpec,
    Tables, Tree, TreeRules, Tunnel,
};
pub use wire::number::STREAMS;
