//! Rates as people write them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const UNITS: [(char, u64); 4] =
    [('T', 1_000_000_000_000), ('G', 1_000_000_000), ('M', 1_000_000), ('k', 1_000)];

/// Bits a second, written as a number with an optional `k`, `M`, `G` or `T`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "String")]
pub(crate) struct Bandwidth(pub(crate) u64);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a bandwidth; write bits a second, such as 64000, \"20M\" or \"2.5G\"")]
pub(crate) struct BandwidthError(String);

impl Bandwidth {
    pub(crate) const MAX: f64 = 1e18;
}

impl FromStr for Bandwidth {
    type Err = BandwidthError;

    fn from_str(text: &str) -> Result<Self, BandwidthError> {
        let lower = text.trim().to_ascii_lowercase();
        let bare = ["bit/s", "bps", "b/s"].iter().find_map(|unit| lower.strip_suffix(unit)).unwrap_or(&lower);
        let (number, scale) = UNITS
            .iter()
            .find_map(|(unit, scale)| Some((bare.strip_suffix(unit.to_ascii_lowercase())?, *scale)))
            .unwrap_or((bare, 1));
        let rate = number.trim().parse().map(|number: f64| (number * scale as f64).round());
        match rate {
            Ok(rate) if (0.0..=Self::MAX).contains(&rate) => Ok(Self(rate as u64)),
            _ => Err(BandwidthError(text.to_owned())),
        }
    }
}

impl TryFrom<toml::Value> for Bandwidth {
    type Error = BandwidthError;

    fn try_from(value: toml::Value) -> Result<Self, BandwidthError> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

impl From<Bandwidth> for String {
    fn from(bandwidth: Bandwidth) -> Self {
        bandwidth.to_string()
    }
}

impl fmt::Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|(_, scale)| self.0 >= *scale && self.0.is_multiple_of(*scale)) {
            Some((unit, scale)) => write!(f, "{}{unit}", self.0 / scale),
            None => self.0.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_read_in_any_usual_spelling_and_written_exactly() {
        for (text, written) in [("2.5G", "2500M"), ("10 Gbit/s", "10G"), ("1e7", "10M"), ("64001", "64001")] {
            assert_eq!(text.parse::<Bandwidth>().unwrap().to_string(), written);
        }
        for text in ["", "fast", "-1M", "nan", "inf", "1e30"] {
            assert!(text.parse::<Bandwidth>().is_err(), "{text}");
        }
    }
}
