//! A tree's bits as the routers and links that they stand for.

use anyhow::Result;
use bier::{Bit, BitSet};
use bier_lab::{PCE, Site};
use bier_ops::TextFile;
use serde::Deserialize;

#[derive(Deserialize)]
pub(super) struct Domain {
    router: Vec<Router>,
    link: Vec<Link>,
}

#[derive(Deserialize)]
struct Router {
    name: String,
    decap: Option<Bit>,
}

#[derive(Deserialize)]
struct Link {
    ends: [String; 2],
    bits: [Bit; 2],
}

impl Domain {
    pub(super) fn of(site: &Site) -> Result<Self> {
        Ok(TextFile::read(site.config_of(PCE))?.parse_toml()?)
    }

    /// From parent to child, sorted.
    pub(super) fn links_of(&self, tree: &BitSet) -> Vec<(String, String)> {
        self.hops(tree).into_iter().map(|(from, to, _)| (from.to_owned(), to.to_owned())).collect()
    }

    /// One branch a line, with each hop's bit on its arrow.
    pub(super) fn draw(&self, root: &str, tree: &BitSet) -> String {
        self.branch(root, tree, &mut self.hops(tree)).join("\n")
    }

    /// Uses `hops` up as it goes, as routers clear bits, so that it ends even on a loop.
    fn branch(&self, router: &str, tree: &BitSet, hops: &mut Vec<(&str, &str, Bit)>) -> Vec<String> {
        let decap = self.router.iter().find(|it| it.name == router).and_then(|it| it.decap);
        let mut children = Vec::new();
        children.extend(decap.filter(|&bit| tree.contains(bit)).map(|bit| (bit, vec!["host".to_owned()])));
        for (_, to, bit) in hops.extract_if(.., |(from, ..)| *from == router).collect::<Vec<_>>() {
            children.push((bit, self.branch(to, tree, hops)));
        }

        let mut lines = Vec::new();
        let margin = " ".repeat(router.chars().count());
        for (index, (bit, below)) in children.iter().enumerate() {
            let last = index + 1 == children.len();
            let (name, fork) = match (index, last) {
                (0, true) => (router, "──"),
                (0, false) => (router, "─┬"),
                (_, false) => (&*margin, " ├"),
                (_, true) => (&*margin, " └"),
            };
            let arrow = format!("─ {bit} ─▶ ");
            let under =
                format!("{margin}  {}{}", if last { ' ' } else { '│' }, " ".repeat(arrow.chars().count()));
            let lead = [format!("{name} {fork}{arrow}")].into_iter().chain(std::iter::repeat(under));
            lines.extend(lead.zip(below).map(|(lead, line)| lead + line));
        }
        if lines.is_empty() { vec![router.to_owned()] } else { lines }
    }

    fn hops(&self, tree: &BitSet) -> Vec<(&str, &str, Bit)> {
        let both_ways = self.link.iter().flat_map(|Link { ends: [near, far], bits: [out, back] }| {
            [(near.as_str(), far.as_str(), *out), (far.as_str(), near.as_str(), *back)]
        });
        let mut hops: Vec<_> = both_ways.filter(|&(.., bit)| tree.contains(bit)).collect();
        hops.sort_unstable();
        hops
    }
}
