//! The row that names the columns.

use crate::topology::attributes::{BANDWIDTH_KEYS, METRIC_KEYS};

/// Words that say what an end is, and not which.
const NOUNS: [&str; 13] = [
    "endpoint", "hostname", "device", "router", "switch", "host", "name", "node", "side", "site", "city",
    "end", "id",
];
const SOURCES: [&str; 7] = ["source", "from", "src", "origin", "local", "start", "von"];
const TARGETS: [&str; 10] =
    ["target", "to", "dst", "dest", "destination", "remote", "peer", "neighbor", "neighbour", "nach"];
/// These name an end only beside a noun, as in `Router A`.
const FIRSTS: [&str; 2] = ["a", "1"];
const SECONDS: [&str; 3] = ["b", "z", "2"];
/// Words that leave a metric a metric, as in `OSPF cost`.
const QUALIFIERS: [&str; 7] = ["link", "edge", "igp", "ospf", "isis", "is", "te"];

#[derive(Clone, PartialEq)]
pub(super) struct Heading {
    pub(super) cells: Vec<String>,
    pub(super) ends: [usize; 2],
    pub(super) metric: Option<usize>,
    pub(super) bandwidth: Option<usize>,
    /// Of the bandwidths that are bare numbers, such as `Gbps`.
    pub(super) unit: String,
}

impl Heading {
    /// The heading, if these cells name both ends.
    pub(super) fn of(cells: &[String]) -> Option<Self> {
        let column = |is: &dyn Fn(&str) -> bool| cells.iter().position(|cell| is(cell));
        let ends = [
            column(&|cell| names_end(cell, &SOURCES, &FIRSTS))?,
            column(&|cell| names_end(cell, &TARGETS, &SECONDS))?,
        ];
        let metric = METRIC_KEYS.iter().find_map(|key| column(&|cell| quantity(cell) == [*key]));
        let bandwidth = column(&|cell| match &quantity(cell)[..] {
            [word] => BANDWIDTH_KEYS.contains(&word.as_str()),
            [word, unit, ..] => word == "bandwidth" && unit.contains('b'),
            [] => false,
        });
        let unit = bandwidth.map(|column| unit_of(&cells[column])).unwrap_or_default();
        let has_number = cells.iter().any(|cell| cell.parse::<f64>().is_ok());
        (!has_number).then(|| Self { cells: cells.to_vec(), ends, metric, bandwidth, unit })
    }

    /// Whether this is rather a link like the other `rows`, between routers with names such as `node1`.
    pub(super) fn is_link_among(&self, rows: &[Vec<String>]) -> bool {
        let [a, b] = &self.cells[..] else { return false };
        let names = || rows.iter().filter(|row| **row != self.cells).flatten();
        let both_come_again = [a, b].iter().all(|end| names().any(|name| name == *end));
        let is_alone = names().next().is_none();
        both_come_again || is_alone && are_of_a_series(a, b) || names().any(|name| are_of_a_series(a, name))
    }

    /// The names of the columns that mean nothing here.
    pub(super) fn others(&self) -> Vec<&str> {
        let is_read =
            |column| self.ends.contains(&column) || [self.metric, self.bandwidth].contains(&Some(column));
        let others =
            self.cells.iter().enumerate().filter(|(column, cell)| !is_read(*column) && !cell.is_empty());
        others.map(|(_, cell)| cell.as_str()).collect()
    }
}

/// Whether two names differ only in a last number, as `node1` and `node27` do, or in a last letter.
fn are_of_a_series(name: &str, other: &str) -> bool {
    match name.strip_suffix('1') {
        Some(stem) => other.strip_prefix(stem).is_some_and(|number| number.parse::<u32>().is_ok()),
        None => name
            .strip_suffix(['a', 'A'])
            .and_then(|stem| other.strip_prefix(stem))
            .is_some_and(|letter| matches!(letter.as_bytes(), [letter] if letter.is_ascii_alphabetic())),
    }
}

fn names_end(cell: &str, words: &[&str], marks: &[&str]) -> bool {
    let letters = format!("{cell:.40}").to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    let mut rest = letters.as_str();
    while !words.contains(&rest)
        && let Some(shorter) =
            NOUNS.iter().find_map(|noun| rest.strip_prefix(noun).or(rest.strip_suffix(noun)))
    {
        rest = shorter;
    }
    words.contains(&rest) || rest != letters && marks.contains(&rest)
}

/// The words that name a quantity, without its qualifiers and what stands in brackets.
fn quantity(cell: &str) -> Vec<String> {
    let name = cell.split(['(', '[']).next().unwrap_or_default().to_lowercase();
    let words = name.split(|c: char| !c.is_alphanumeric());
    words.filter(|word| !word.is_empty() && !QUALIFIERS.contains(word)).map(str::to_owned).collect()
}

/// What follows the word, as in `Bandwidth (Gbit/s)` and `bandwidth_mbps`.
fn unit_of(cell: &str) -> String {
    let cell = cell.to_lowercase();
    let unit = cell.split_once("bandwidth").unwrap_or_default().1;
    format!("{:.20}", unit.trim_matches(|c: char| !c.is_alphanumeric()))
}
