//! The Internet checksum (RFC 1071).

/// The sum of `bytes` as big-endian words, not yet folded.
#[inline(always)]
pub(crate) fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let mut sum = words.iter().map(|word| u64::from(u32::from_be_bytes(*word))).sum();
    for (at, byte) in rest.iter().enumerate() {
        sum += u64::from(*byte) << (24 - 8 * at);
    }
    sum
}

#[inline(always)]
pub(crate) fn fold(sum: u64) -> u16 {
    let (low, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let sum = low + u32::from(carry);
    (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
}

/// Whether bytes that hold their own checksum are intact.
#[inline(always)]
pub(crate) fn holds(sum: u64) -> bool {
    fold(sum) == 0xFFFF
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_match_the_example_of_rfc_1071() {
        assert_eq!(fold(sum(&[0x00, 0x01, 0xF2, 0x03, 0xF4, 0xF5, 0xF6, 0xF7])), 0xDDF2);
        assert_eq!(fold(sum(&[0xFF, 0xFF, 0x00, 0x02, 0x01])), 0x0102);
        assert_eq!(fold(u64::MAX), 0xFFFF);
    }
}
