//! The vector AND of a BitString with the router's own bits, at three widths.
#![allow(unsafe_code)]

use std::fmt;

/// A way to AND two BitStrings. Holding a value proves that the CPU has its instructions.
pub trait Lanes: Copy {
    /// Has bit `i` set where the `i`th eight bytes of `a` and `b` have a bit in common.
    fn common_words<const BYTES: usize>(self, a: &[u8; BYTES], b: &[u8; BYTES]) -> u64;

    /// Whether `a` and `b` have any bit in common.
    #[inline(always)]
    fn overlap<const BYTES: usize>(self, a: &[u8; BYTES], b: &[u8; BYTES]) -> bool {
        self.common_words(a, b) != 0
    }

    /// The bits of `word` that stand where `mask` has its own, packed at the low end.
    fn extract(self, word: u64, mask: u64) -> u64;

    /// Whether `a` and `b` are equal in all the bits of `mask`.
    #[inline(always)]
    fn agree(self, a: &[u8; 32], b: &[u8; 32], mask: &[u8; 32]) -> bool {
        let mut differences = *a;
        for (word, b) in differences.as_chunks_mut::<8>().0.iter_mut().zip(b.as_chunks().0) {
            *word = (u64::from_ne_bytes(*word) ^ u64::from_ne_bytes(*b)).to_ne_bytes();
        }
        !self.overlap(&differences, mask)
    }

    /// Has bit `i` set where `flags[i]` holds.
    fn mask(self, flags: &[bool; 64]) -> u64;

    /// Has bit `i` set where `words[i]` has this `bit`, which is the only one set in it.
    #[inline(always)]
    fn having(self, words: &[u64; 64], bit: u64) -> u64 {
        let mut flags = [false; 64];
        for (flag, word) in flags.iter_mut().zip(words) {
            *flag = word & bit != 0;
        }
        self.mask(&flags)
    }

    /// Runs `work` as a function of its own, with these instructions and all registers to itself.
    /// Mark the closure `#[inline(always)]`.
    fn apart<T>(self, work: impl FnOnce() -> T) -> T;
}

/// Work that is compiled once for each width. Mark `run`, and what it calls, `#[inline(always)]`:
/// only inlined code gets the wider instructions.
pub trait Kernel {
    type Output;
    fn run(self, lanes: impl Lanes) -> Self::Output;
}

/// Plain 64-bit code, for any CPU.
#[derive(Clone, Copy, Debug)]
pub struct Portable;

impl Lanes for Portable {
    #[inline(always)]
    fn common_words<const BYTES: usize>(self, a: &[u8; BYTES], b: &[u8; BYTES]) -> u64 {
        by_chunks(a, b, |a, b| u64::from(u64::from_ne_bytes(*a) & u64::from_ne_bytes(*b) != 0))
    }

    #[inline(always)]
    fn extract(self, word: u64, mask: u64) -> u64 {
        let (mut packed, mut mask, mut to) = (0, mask, 1u64);
        while mask != 0 {
            packed |= if word & mask & mask.wrapping_neg() == 0 { 0 } else { to };
            (mask, to) = (mask & (mask - 1), to << 1);
        }
        packed
    }

    #[inline(always)]
    fn mask(self, flags: &[bool; 64]) -> u64 {
        // The product gathers the low bits of eight bytes in its top byte.
        let gather = |flags: [bool; 8]| {
            u64::from_le_bytes(flags.map(u8::from)).wrapping_mul(0x0102_0408_1020_4080) >> 56
        };
        u64::from_le_bytes(std::array::from_fn(|at| gather(flags.as_chunks().0[at]) as u8))
    }

    #[inline(never)]
    fn apart<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }
}

#[inline(always)]
fn by_chunks<const WIDTH: usize>(
    a: &[u8],
    b: &[u8],
    test: impl Fn(&[u8; WIDTH], &[u8; WIDTH]) -> u64,
) -> u64 {
    let mut words = 0;
    for (index, (a, b)) in a.as_chunks().0.iter().zip(b.as_chunks().0).enumerate() {
        words |= test(a, b) << (index * WIDTH / 8);
    }
    words
}

/// A vector width that this CPU has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vector(Width);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Width {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Portable,
}

impl Vector {
    /// The widths that this CPU has, widest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let widths = [
            #[cfg(target_arch = "x86_64")]
            (Width::Avx512, x86::has_avx512()),
            #[cfg(target_arch = "x86_64")]
            (Width::Avx2, x86::has_avx2()),
            (Width::Portable, true),
        ];
        widths.into_iter().filter_map(|(width, present)| present.then_some(Self(width)))
    }

    pub fn widest() -> Self {
        Self::available().next().unwrap_or(Self(Width::Portable))
    }

    /// `avx512`, `avx2` or `portable`.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Width::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            Width::Avx2 => "avx2",
            Width::Portable => "portable",
        }
    }

    #[inline]
    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Vector` is only made for a width that the CPU has.
            Width::Avx512 => unsafe {
                x86::with_avx512(
                    #[inline(always)]
                    |lanes| kernel.run(lanes),
                )
            },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Width::Avx2 => unsafe {
                x86::with_avx2(
                    #[inline(always)]
                    |lanes| kernel.run(lanes),
                )
            },
            Width::Portable => Portable.apart(
                #[inline(always)]
                || kernel.run(Portable),
            ),
        }
    }
}

impl fmt::Display for Vector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::is_x86_feature_detected as has;
    use std::arch::x86_64::*;

    use super::{Lanes, Portable, by_chunks};

    pub(super) fn has_avx2() -> bool {
        has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt") && has!("movbe")
    }

    pub(super) fn has_avx512() -> bool {
        has_avx2() && has!("avx512f") && has!("avx512vl") && has!("avx512dq") && has!("avx512bw")
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt,movbe")]
    #[inline(never)]
    pub(super) fn with_avx2<T>(work: impl FnOnce(Avx2) -> T) -> T {
        work(Avx2(()))
    }

    #[target_feature(enable = "avx512f,avx512vl,avx512dq,avx512bw,bmi1,bmi2,popcnt,movbe")]
    #[inline(never)]
    pub(super) fn with_avx512<T>(work: impl FnOnce(Avx512) -> T) -> T {
        work(Avx512(()))
    }

    #[derive(Clone, Copy)]
    pub(super) struct Avx2(());

    impl Lanes for Avx2 {
        #[inline(always)]
        fn mask(self, flags: &[bool; 64]) -> u64 {
            let mut mask = 0;
            for (index, half) in flags.as_chunks::<32>().0.iter().enumerate() {
                // SAFETY: `Avx2` exists only inside `with_avx2`, and the load is of one whole array.
                let bits = unsafe {
                    let half = _mm256_loadu_si256(half.as_ptr().cast());
                    _mm256_movemask_epi8(_mm256_cmpgt_epi8(half, _mm256_setzero_si256()))
                };
                mask |= u64::from(bits as u32) << (32 * index);
            }
            mask
        }

        /// The compiler would take three times as many instructions to narrow the words to flags.
        #[inline(always)]
        fn having(self, words: &[u64; 64], bit: u64) -> u64 {
            let mut mask = 0;
            for (index, four) in words.as_chunks::<4>().0.iter().enumerate() {
                // SAFETY: `Avx2` exists only inside `with_avx2`, and the load is of one whole array.
                let signs = unsafe {
                    let (four, to_sign) =
                        (_mm256_loadu_si256(four.as_ptr().cast()), bit.leading_zeros().into());
                    _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_sllv_epi64(
                        four,
                        _mm256_set1_epi64x(to_sign),
                    )))
                };
                mask |= (signs as u64) << (4 * index);
            }
            mask
        }

        #[inline(always)]
        fn extract(self, word: u64, mask: u64) -> u64 {
            // SAFETY: `Avx2` exists only where the CPU has BMI2.
            unsafe { _pext_u64(word, mask) }
        }

        #[inline(always)]
        fn apart<T>(self, work: impl FnOnce() -> T) -> T {
            // SAFETY: `Avx2` exists only where the CPU has its instructions.
            unsafe {
                with_avx2(
                    #[inline(always)]
                    |_| work(),
                )
            }
        }

        #[inline(always)]
        fn common_words<const BYTES: usize>(self, a: &[u8; BYTES], b: &[u8; BYTES]) -> u64 {
            if BYTES < 32 {
                return Portable.common_words(a, b);
            }
            by_chunks::<32>(
                a,
                b,
                #[inline(always)]
                |a, b| {
                    // SAFETY: `Avx2` exists only inside `with_avx2`, and each load is of one whole array.
                    unsafe {
                        let (a, b) =
                            (_mm256_loadu_si256(a.as_ptr().cast()), _mm256_loadu_si256(b.as_ptr().cast()));
                        let empty = _mm256_cmpeq_epi64(_mm256_and_si256(a, b), _mm256_setzero_si256());
                        _mm256_movemask_pd(_mm256_castsi256_pd(empty)) as u64 ^ 0xF
                    }
                },
            )
        }
    }

    #[derive(Clone, Copy)]
    pub(super) struct Avx512(());

    impl Lanes for Avx512 {
        #[inline(always)]
        fn mask(self, flags: &[bool; 64]) -> u64 {
            // SAFETY: `Avx512` exists only inside `with_avx512`, and the load is of one whole array.
            unsafe {
                let flags = _mm512_loadu_si512(flags.as_ptr().cast());
                _mm512_test_epi8_mask(flags, flags)
            }
        }

        #[inline(always)]
        fn extract(self, word: u64, mask: u64) -> u64 {
            // SAFETY: `Avx512` exists only where the CPU has BMI2.
            unsafe { _pext_u64(word, mask) }
        }

        #[inline(always)]
        fn apart<T>(self, work: impl FnOnce() -> T) -> T {
            // SAFETY: `Avx512` exists only where the CPU has its instructions.
            unsafe {
                with_avx512(
                    #[inline(always)]
                    |_| work(),
                )
            }
        }

        #[inline(always)]
        fn common_words<const BYTES: usize>(self, a: &[u8; BYTES], b: &[u8; BYTES]) -> u64 {
            match BYTES {
                ..32 => Portable.common_words(a, b),
                // SAFETY: `Avx512` exists only inside `with_avx512`, and each load is of one whole array.
                32 => by_chunks::<32>(
                    a,
                    b,
                    #[inline(always)]
                    |a, b| unsafe {
                        let (a, b) =
                            (_mm256_loadu_si256(a.as_ptr().cast()), _mm256_loadu_si256(b.as_ptr().cast()));
                        _mm256_test_epi64_mask(a, b).into()
                    },
                ),
                // SAFETY: as above.
                _ => by_chunks::<64>(
                    a,
                    b,
                    #[inline(always)]
                    |a, b| unsafe {
                        let (a, b) =
                            (_mm512_loadu_si512(a.as_ptr().cast()), _mm512_loadu_si512(b.as_ptr().cast()));
                        _mm512_test_epi64_mask(a, b).into()
                    },
                ),
            }
        }
    }
}
