//! The search for the highest rate at which nothing is lost (RFC 2544 §26.1).

use anyhow::Result;

/// The search ends when it has the rate to within this part of it.
const RESOLUTION: f64 = 0.03;
/// The lowest rate tried, as a part of the highest.
const FLOOR: f64 = 1.0 / 1024.0;

/// The highest rate up to `most` that `passes`, by bisection; `None` where none did.
pub(super) fn highest(most: f64, mut passes: impl FnMut(f64) -> Result<bool>) -> Result<Option<f64>> {
    let (mut passed, mut failed, mut rate) = (0.0, most, most);
    while failed - passed > failed * RESOLUTION && rate >= most * FLOOR {
        if passes(rate)? {
            passed = rate;
        } else {
            failed = rate;
        }
        rate = f64::midpoint(passed, failed);
    }
    Ok((passed > 0.0).then_some(passed))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_is_approached_from_below() {
        let find = |limit: f64| highest(16.0, |rate| Ok(rate <= limit)).unwrap();
        for limit in [0.1, 3.3, 15.0] {
            assert!((limit * (1.0 - RESOLUTION)..=limit).contains(&find(limit).unwrap()), "{limit}");
        }
        assert_eq!(find(99.0), Some(16.0));
        assert_eq!(find(0.0), None);
    }
}
