//! Messages as bytes.
//!
//! `frame` cuts bytes into messages, objects and TLVs. `open`, `ids`, `leaves`, `route`, `flowspec`,
//! `path`, `association`, `link_state`, `tables`, `members`, `term` and `notice` each read and write their
//! objects. `grammar` makes messages of them, `fragments` holds the pieces of long ones, and `decoder` and
//! `encoder` are the ways in and out.

mod association;
mod decoder;
mod encoder;
mod fault;
mod flowspec;
mod fragments;
mod frame;
mod grammar;
mod ids;
mod leaves;
mod link_state;
mod members;
mod notice;
mod open;
mod path;
mod route;
mod tables;
mod term;

pub use decoder::Decoder;
pub(crate) use encoder::encode_for;
pub use encoder::{Oversize, encode, encode_topology};
pub use fault::Fault;
pub(crate) use frame::kind;
