//! What bierd is compared with. Each `rate` is in frames received a second, on the router's core.

pub(crate) mod replicate;
pub(crate) mod testpmd;
pub(crate) mod vpp;
