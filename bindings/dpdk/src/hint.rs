//! Hints to the CPU and to the compiler.

/// Starts to bring the cache line at `address` in. Any address will do.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Marks the path that calls it as seldom taken.
#[cold]
#[inline(always)]
pub fn rarely() {}
