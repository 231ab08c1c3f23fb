//! The numbers that the draft leaves to IANA, which has assigned none of them.

use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{ErrorCode, Objective, SetupType};

// RFC 8306 §3.6.1
const SPT: u16 = 7;
const MCT: u16 = 8;

/// The draft's thirteen code points and the layout of its subobject. Both ends must agree on them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct CodePoints {
    pub path_setup_type: u8,
    pub capability_sub_tlv: u16,
    pub identifiers_tlv: u16,
    pub mbs_objective: u16,
    pub ero_subobject: u8,
    pub rro_subobject: u8,
    pub identifiers_missing: ErrorCode,
    pub capability_missing: ErrorCode,
    pub bsl_absent: ErrorCode,
    pub bitstring_absent: ErrorCode,
    pub si_absent: ErrorCode,
    pub invalid_bsl: ErrorCode,
    pub mixed_subobjects: ErrorCode,
    pub layout: Layout,
}

/// The draft draws a subobject that is no multiple of four octets, and demands that it be one. These are
/// the ways to read that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Layout {
    /// `Type Length BSL SD | SI 0 BitString 0 0`
    #[default]
    Padded,
    /// `Type Length 0 0 | BSL SD SI 0 | BitString`
    Words,
    /// `Type Length BSL SD | SI 0 0 0 | BitString`
    Widened,
    /// `Type Length BSL SD SI 0 BitString`
    Unpadded,
}

/// A code point that would be taken for something else on the wire.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key} = {value} is reserved, already assigned or too large; use {least} to {most}")]
struct CodePointsError {
    key: &'static str,
    value: u16,
    least: u16,
    most: u16,
}

impl Default for CodePoints {
    fn default() -> Self {
        Self {
            path_setup_type: 250,
            capability_sub_tlv: 65520,
            identifiers_tlv: 65521,
            mbs_objective: 32768,
            ero_subobject: 123,
            rro_subobject: 123,
            identifiers_missing: ErrorCode(6, 243),
            capability_missing: ErrorCode(10, 248),
            bsl_absent: ErrorCode(10, 249),
            bitstring_absent: ErrorCode(10, 250),
            si_absent: ErrorCode(10, 251),
            invalid_bsl: ErrorCode(10, 252),
            mixed_subobjects: ErrorCode(10, 253),
            layout: Layout::Padded,
        }
    }
}

impl CodePoints {
    pub(crate) fn setup_type(&self, code: u8) -> SetupType {
        if code == self.path_setup_type { SetupType::BierTe } else { SetupType::Other(code) }
    }

    pub(crate) fn setup_code(&self, setup: SetupType) -> u8 {
        match setup {
            SetupType::BierTe => self.path_setup_type,
            SetupType::Other(code) => code,
        }
    }

    pub(crate) fn objective(&self, code: u16) -> Objective {
        match code {
            SPT => Objective::Spt,
            MCT => Objective::Mct,
            _ if code == self.mbs_objective => Objective::Mbs,
            _ => Objective::Other(code),
        }
    }

    pub(crate) fn objective_code(&self, objective: Objective) -> u16 {
        match objective {
            Objective::Spt => SPT,
            Objective::Mct => MCT,
            Objective::Mbs => self.mbs_objective,
            Objective::Other(code) => code,
        }
    }

    /// Refuses numbers that collide with those this crate gives another meaning.
    fn check(&self) -> Result<(), CodePointsError> {
        let ranges = [
            ("path-setup-type", self.path_setup_type.into(), 2, 255),
            ("capability-sub-tlv", self.capability_sub_tlv, 27, u16::MAX),
            ("identifiers-tlv", self.identifiers_tlv, 25, u16::MAX),
            ("mbs-objective", self.mbs_objective, 9, u16::MAX),
            ("ero-subobject", self.ero_subobject.into(), 1, 127),
            ("rro-subobject", self.rro_subobject.into(), 1, 255),
        ];
        match ranges.into_iter().find(|(_, value, least, most)| value < least || value > most) {
            Some((key, value, least, most)) => Err(CodePointsError { key, value, least, most }),
            None => Ok(()),
        }
    }
}

impl<'de> Deserialize<'de> for CodePoints {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let points = Self::deserialize(deserializer)?;
        points.check().map_err(de::Error::custom)?;
        Ok(points)
    }
}

impl Serialize for CodePoints {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Layout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let word = String::deserialize(deserializer)?;
        match word.to_ascii_lowercase().as_str() {
            "padded" => Ok(Self::Padded),
            "words" => Ok(Self::Words),
            "widened" => Ok(Self::Widened),
            "unpadded" => Ok(Self::Unpadded),
            _ => Err(de::Error::unknown_variant(&word, &["padded", "words", "widened", "unpadded"])),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_overrides_only_what_it_names() {
        let points: CodePoints = toml::from_str("si-absent = [252, 1]\nlayout = 'Words'").unwrap();
        let expected = CodePoints { si_absent: ErrorCode(252, 1), layout: Layout::Words, ..<_>::default() };
        assert_eq!(points, expected);
    }

    #[test]
    fn colliding_numbers_are_refused_by_name() {
        for line in ["path-setup-type = 1", "ero-subobject = 128", "identifiers-tlv = 17"] {
            let error = toml::from_str::<CodePoints>(line).unwrap_err();
            assert!(error.message().starts_with(line), "{error}");
        }
    }
}
