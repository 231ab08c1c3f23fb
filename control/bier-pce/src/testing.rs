//! Networks for the tests.

use std::fmt::Write;

use bier::Bsl;
use bier_ops::TextFile;
use rand::Rng;

use crate::{Domain, Planner, Topology};

pub(crate) fn topology(text: &str) -> Topology {
    Topology::parse(&TextFile::new("net", text)).unwrap()
}

pub(crate) fn domain(text: &str) -> Domain {
    Domain::parse(&TextFile::new("domain.toml", text)).unwrap()
}

pub(crate) fn planner() -> Planner {
    Planner { bsl: Some(Bsl::B64), ..Planner::default() }
}

/// In file order, which takes no time.
pub(crate) fn planned(text: &str) -> Domain {
    Planner { file_order: true, ..planner() }.plan(&topology(text), None).unwrap().domain
}

/// An edge list like a carrier's network: each router joins its nearest elder, and some a second near one.
pub(crate) fn carrier(random: &mut impl Rng, routers: usize, most_metric: u32) -> String {
    let places: Vec<[f64; 2]> = (0..routers).map(|_| random.random()).collect();
    let mut text = String::new();
    for (router, [x, y]) in places.iter().enumerate().skip(1) {
        let mut elders: Vec<_> = (0..router).collect();
        elders.sort_by_key(|&elder| ((places[elder][0] - x).hypot(places[elder][1] - y) * 1e9) as u64);
        for elder in &elders[..router.min(if random.random_bool(0.4) { 2 } else { 1 })] {
            writeln!(text, "r{elder} r{router} {}", random.random_range(1..=most_metric)).unwrap();
        }
    }
    text
}
