//! A network of routers and two PCEs in one thread, under a simulated clock, with a seeded schedule of faults.
//!
//! | The product's own code | Modelled here |
//! |---|---|
//! | `plan --protect --snooping`, and the reading of its files | Cables, LANs, and TCP with its delays and resets |
//! | PCEP's sessions, byte for byte; the PCC; the router's reports | Dialling, and the router's table of trees |
//! | The PCE's controller | etcd: one store, one lease, and the election's timers |
//! | BFD and LLDP; IGMP, MLD and router discovery, frame for frame, at hosts too | |
//! | The BIFT's decision, and repair | The workers: a packet takes no time, and 1+1 keeps one of two copies |
//!
//! Nothing of DPDK, threads, TLS or load is here. A cable's clock stands still while nothing has happened to it for
//! longer than any timer of BFD or LLDP, which is what makes a schedule take milliseconds.
//!
//! Each stream sends a packet after every change to any router's forwarding, so no state is missed however short.

mod checks;
mod network;
mod packet;
mod schedule;
mod simulation;
#[cfg(test)]
mod tests;
mod world;

pub use checks::Loss;
pub use network::{Hop, Network, Router, Unprotected};
pub use packet::{Damage, Delivery, send};
pub use simulation::{Failure, Simulation, Summary};
