//! The Minimum Bit Sets objective of draft-ietf-pce-bier-te: the fewest SIs, then the least cost.

use std::collections::BTreeSet;

use super::graph::{Arc, Graph};
use super::problem::Problem;

/// With at most this many sets to choose among, every choice is tried.
const MAX_EXACT_SETS: usize = 16;
/// Bounds the local search's trials times arcs, for very large domains.
const EFFORT: usize = 50_000_000;
/// Where the cheapest tree is only estimated anyway, this many of the most promising choices get one.
const FINALISTS: usize = 2;

/// Some SIs.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Sets([u128; 2]);

impl Sets {
    fn has(self, si: u8) -> bool {
        self.0[usize::from(si / 128)] >> (si % 128) & 1 == 1
    }

    fn with(mut self, si: u8) -> Self {
        self.0[usize::from(si / 128)] |= 1 << (si % 128);
        self
    }

    fn without(mut self, si: u8) -> Self {
        self.0[usize::from(si / 128)] &= !(1 << (si % 128));
        self
    }

    fn and(self, sis: impl IntoIterator<Item = u8>) -> Self {
        sis.into_iter().fold(self, Self::with)
    }

    fn len(self) -> u32 {
        self.0[0].count_ones() + self.0[1].count_ones()
    }

    fn beyond(self, other: Self) -> impl DoubleEndedIterator<Item = u8> {
        (0..=u8::MAX).filter(move |&si| self.has(si) && !other.has(si))
    }
}

fn si(arc: &Arc) -> Option<u8> {
    arc.hop.map(|hop| hop.bit.si())
}

pub(super) struct FewestSets<'a> {
    problem: Problem<'a>,
    max_hops: usize,
    all: Sets,
    /// The sets of the decap bits, and those without which some leaf is cut off.
    needed: Sets,
}

impl<'a> FewestSets<'a> {
    pub(super) fn new(problem: Problem<'a>, max_hops: usize, decap_sets: impl Iterator<Item = u8>) -> Self {
        let needed = Sets::default().and(decap_sets);
        let all = needed.and(problem.graph.arcs.iter().filter_map(si));
        let this = Self { problem, max_hops, all, needed };
        Self { needed: needed.and(all.beyond(needed).filter(|&si| !this.suffice(all.without(si)))), ..this }
    }

    pub(super) fn solve(&self, exact_leaves: u8) -> Vec<Arc> {
        let is_few = self.all.beyond(self.needed).count() <= MAX_EXACT_SETS;
        let choices = if is_few { self.smallest() } else { self.small() };
        let is_exact = self.problem.is_exact(exact_leaves);
        let estimate = |sets| {
            let problem = Problem { graph: &self.graph_of(sets), ..self.problem };
            if is_exact {
                problem.dual_ascent().floor
            } else {
                problem.weight(&problem.nearest_first(|_| true))
            }
        };
        let ranked: BTreeSet<_> = choices.into_iter().map(|sets| (estimate(sets), sets)).collect();

        let mut best = (u64::MAX, Vec::new());
        for (estimate, sets) in ranked.into_iter().take(if is_exact { usize::MAX } else { FINALISTS }) {
            if is_exact && estimate >= best.0 {
                break;
            }
            let problem = Problem { graph: &self.graph_of(sets), ..self.problem };
            let arcs = problem.within(self.max_hops, |problem| problem.minimum_cost(exact_leaves));
            best = std::cmp::min_by_key(best, (arcs.iter().map(|arc| arc.weight).sum(), arcs), |tree| tree.0);
        }
        best.1
    }

    fn graph_of(&self, sets: Sets) -> Graph {
        self.problem.graph.filtered(|arc| si(arc).is_some_and(|si| sets.has(si)))
    }

    fn hops_with(&self, sets: Sets) -> Vec<usize> {
        let Problem { graph, root, .. } = self.problem;
        graph.breadth_first(root, |arc| si(&graph.arcs[arc]).is_some_and(|si| sets.has(si))).hops
    }

    fn leaves_missed(&self, hops: &[usize]) -> usize {
        self.problem.terminals.iter().filter(|&&leaf| hops[leaf] > self.max_hops).count()
    }

    fn suffice(&self, sets: Sets) -> bool {
        self.leaves_missed(&self.hops_with(sets)) == 0
    }

    /// The sets that would bring some router nearer. Whatever reaches more leaves has one of them.
    fn frontier(&self, sets: Sets, hops: &[usize]) -> impl Iterator<Item = u8> + use<> {
        let helps = |arc: &&Arc| hops[arc.from] < self.max_hops && hops[arc.from] + 1 < hops[arc.to];
        sets.and(self.problem.graph.arcs.iter().filter(helps).filter_map(si)).beyond(sets)
    }

    /// Every smallest choice, by adding one set at a time in all ways.
    fn smallest(&self) -> BTreeSet<Sets> {
        let (mut level, mut enough) = (BTreeSet::from([self.needed]), BTreeSet::new());
        while enough.is_empty() && !level.is_empty() {
            for sets in std::mem::take(&mut level) {
                let hops = self.hops_with(sets);
                if self.leaves_missed(&hops) == 0 {
                    enough.insert(sets);
                } else if enough.is_empty() {
                    level.extend(self.frontier(sets, &hops).map(|si| sets.with(si)));
                }
            }
        }
        enough
    }

    /// Choices of one size, which adding a set and then shedding others does not reduce.
    fn small(&self) -> BTreeSet<Sets> {
        let of_tree = |arcs: Vec<Arc>| self.needed.and(arcs.iter().filter_map(si));
        let starts = [
            self.greedy(),
            of_tree(self.problem.within(self.max_hops, |problem| problem.shortest_paths())),
            of_tree(self.problem.within(self.max_hops, |problem| problem.nearest_first(|_| true))),
        ];
        let mut untried: Vec<_> = starts.into_iter().map(|sets| self.shed(sets, self.needed)).collect();
        let mut found = BTreeSet::from_iter(untried.iter().copied());
        let mut trials_left = EFFORT / self.problem.graph.arcs.len().max(1);
        while let Some(sets) = untried.pop() {
            for si in self.all.beyond(sets) {
                trials_left = trials_left.saturating_sub(sets.beyond(self.needed).count());
                if trials_left == 0 {
                    break;
                }
                let other = self.shed(sets.with(si), self.needed.with(si));
                if other.len() <= sets.len() && found.insert(other) && other.len() < sets.len() {
                    untried.push(other);
                    break;
                }
            }
        }
        let fewest = found.iter().map(|sets| sets.len()).min();
        found.retain(|sets| Some(sets.len()) == fewest);
        found
    }

    /// Adds the set that reaches the most leaves, or else the most routers, until all leaves are reached.
    fn greedy(&self) -> Sets {
        let missed = |sets: &Sets| {
            let hops = self.hops_with(*sets);
            (self.leaves_missed(&hops), hops.iter().filter(|&&hops| hops > self.max_hops).count())
        };
        let mut sets = self.needed;
        while !self.suffice(sets) {
            let wider = self.frontier(sets, &self.hops_with(sets)).map(|si| sets.with(si));
            sets = wider.min_by_key(missed).unwrap_or(self.all);
        }
        sets
    }

    /// Drops each set, but those to `keep`, that the leaves can do without.
    fn shed(&self, sets: Sets, keep: Sets) -> Sets {
        let drop =
            |sets: Sets, si| Some(sets.without(si)).filter(|&fewer| self.suffice(fewer)).unwrap_or(sets);
        sets.beyond(keep).rev().fold(sets, drop)
    }
}
