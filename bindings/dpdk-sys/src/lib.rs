//! The system's DPDK, through the flat structs and functions of `shim/shim.h`. Use the `dpdk` crate.
#![allow(unsafe_code, non_camel_case_types, clippy::undocumented_unsafe_blocks)]

macro_rules! opaque {
    ($($name:ident),*) => {$(
        #[repr(C)]
        pub struct $name([u8; 0]);
    )*};
}

opaque!(rte_mbuf, rte_mempool, rte_ring);

include!(concat!(env!("OUT_DIR"), "/shim.rs"));
