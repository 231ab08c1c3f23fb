//! A map of the network, as read from a file and before any bit is assigned.

mod builder;
mod edge_list;
mod gml;
mod graphml;
#[cfg(test)]
mod tests;
mod toml_file;

use std::net::IpAddr;
use std::ops::Range;

use bier::{Bit, Bsl};
use bier_ops::{FileError, TextFile};

use crate::bandwidth::Bandwidth;

/// Each router needs a BFR-id, which has 16 bits and is never 0.
const MAX_NODES: usize = u16::MAX as usize;
const MAX_EDGES: usize = 200_000;
/// How deep GML lists and XML elements may nest.
const MAX_DEPTH: usize = 64;

/// Nodes and the edges between them. Only a TOML file can fix what `plan` otherwise chooses.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub(crate) sub_domain: Option<u8>,
    pub(crate) bsl: Option<Bsl>,
    pub(crate) multi_bitstring: Option<bool>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) edges: Vec<Edge>,
    /// What the reader did that the file's author may not expect.
    pub(crate) notes: Vec<String>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Node {
    /// What the file's edges call it. Unlike the label, it is unique.
    pub(crate) id: String,
    pub(crate) label: Option<String>,
    pub(crate) position: Option<Position>,
    /// A meeting of links with no hosts behind it.
    pub(crate) junction: bool,
    pub(crate) prefix: Option<IpAddr>,
    pub(crate) bfr_id: Option<u16>,
    pub(crate) decap: Option<Bit>,
    pub(crate) span: Range<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Edge {
    pub(crate) ends: [usize; 2],
    pub(crate) metric: Option<u32>,
    pub(crate) bandwidth: Option<Bandwidth>,
    pub(crate) bits: Option<[Bit; 2]>,
    pub(crate) span: Range<usize>,
}

/// A place on Earth, in degrees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Position {
    pub(crate) longitude: f64,
    pub(crate) latitude: f64,
}

impl Position {
    fn new(longitude: f64, latitude: f64) -> Option<Self> {
        (longitude.abs() <= 360.0 && latitude.abs() <= 90.0).then_some(Self { longitude, latitude })
    }

    /// The great-circle distance.
    pub(crate) fn kilometres_to(self, other: Self) -> f64 {
        const EARTH_DIAMETER: f64 = 12_742.0;
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let chord = haversine(self.latitude - other.latitude)
            + narrowing * haversine(self.longitude - other.longitude);
        EARTH_DIAMETER * chord.sqrt().min(1.0).asin()
    }
}

impl Topology {
    /// Reads GML, GraphML, TOML or an edge list, whichever the text begins like.
    pub fn parse(file: &TextFile) -> Result<Self, FileError> {
        let mut lines = file.text().lines().map(str::trim);
        let first = lines.find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default();
        let (word, rest) = first.split_at(first.find([' ', '\t', '[', '=']).unwrap_or(first.len()));
        let opens_gml = ["graph", "creator", "version"].iter().any(|key| word.eq_ignore_ascii_case(key));
        if first.starts_with('<') {
            graphml::parse(file)
        } else if first.starts_with('[') || rest.trim_start().starts_with('=') {
            Self::parse_toml(file)
        } else if opens_gml && file.text().contains('[') {
            gml::parse(file)
        } else {
            edge_list::parse(file)
        }
    }
}
