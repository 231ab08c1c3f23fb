//! mimalloc, with the one call that its Rust wrapper lacks.
#![allow(unsafe_code)]

pub use mimalloc::MiMalloc;

// SAFETY: the signature is that of mimalloc.h, and any thread may make the call at any time.
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// Returns free memory to the kernel now. By itself mimalloc waits a second and then for further work, and
/// meanwhile does not make small blocks of large ones, so the peaks of a reload's steps would add up.
pub fn give_back() {
    mi_collect(true);
}
