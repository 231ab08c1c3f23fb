//! What must hold. Nothing here changes the network, or uses the PCE's own computing.

mod paths;
mod settled;
mod traffic;

pub(crate) use settled::{all_is_gone, is_settled};
pub use traffic::Loss;
pub(crate) use traffic::Traffic;
