//! Which branch leads to which router. The ingress knows no topology, so this follows from the replies alone.

use std::cell::OnceCell;
use std::collections::HashMap;

use bier::BitSet;
use bierd_api::BranchState;

use super::Subject;
use super::witness::{Witness, Witnesses};
use crate::{Address, Branch, without};

/// The root is node 0, and the witnesses follow in their order.
pub(super) struct Map {
    pub(super) nodes: Vec<Node>,
}

pub(super) struct Node {
    hops: u8,
    took_padding: bool,
    /// By branch: its state, and the nodes that it leads to.
    pub(super) ways: Vec<(BranchState, Vec<usize>)>,
    /// By branch: whether one of those is the very next router.
    taken: Vec<bool>,
    /// It answered a frame for another router, which has answered too: a switch has flooded it.
    pub(super) is_bystander: bool,
}

/// A node, and the place of a branch among its own.
type Way = (usize, usize);

/// What a branch and the router that it leads to both know.
#[derive(PartialEq, Eq, Hash)]
enum Clue<'a> {
    Address(Address),
    Name(&'a str),
}

impl Map {
    /// With no branch leading anywhere yet.
    pub(super) fn blank(subject: &Subject, witnesses: &Witnesses) -> Self {
        let node = |hops, took_padding, branches: &[Branch]| {
            let ways = branches.iter().map(|branch| (branch.state, Vec::new())).collect();
            Node { hops, took_padding, ways, taken: vec![false; branches.len()], is_bystander: false }
        };
        let others = witnesses.iter().map(|it| node(it.hops, it.took_padding, &it.branches));
        Self { nodes: [node(0, true, &subject.root.branches)].into_iter().chain(others).collect() }
    }

    pub(super) fn new(subject: &Subject, witnesses: &Witnesses) -> Self {
        let mut map = Self::blank(subject, witnesses);
        let witnesses: Vec<_> = witnesses.iter().collect();
        let mut clues = HashMap::<_, Vec<Way>>::new();
        let branches = [&subject.root.branches].into_iter().chain(witnesses.iter().map(|it| &it.branches));
        for (at, branches) in branches.enumerate() {
            for (way, branch) in branches.iter().enumerate() {
                for clue in
                    branch.addressee.map(Clue::Address).into_iter().chain([Clue::Name(&branch.neighbor)])
                {
                    clues.entry((map.nodes[at].hops, clue)).or_default().push((at, way));
                }
            }
        }
        let ways_to =
            |child: &Witness, clue| clues.get(&(child.hops - 1, clue)).into_iter().flatten().rev().copied();
        let cleared = vec![OnceCell::new(); witnesses.len()];
        let cleared = |node: usize| {
            cleared[node - 1].get_or_init(|| without(&subject.bits, &witnesses[node - 1].incoming))
        };

        let mut unplaced: Vec<_> = (1..map.nodes.len()).collect();
        unplaced
            .sort_by_key(|node| (witnesses[node - 1].reception.is_misaddressed, witnesses[node - 1].hops));
        // The surest first, since a guess must not take a branch that is surely another's.
        let mut place_by = |find: &dyn Fn(&Self, usize) -> Option<Way>| {
            unplaced.retain(|&child| {
                let way = find(&map, child);
                way.map(|way| map.place(child, way, witnesses[child - 1].reception.is_misaddressed)).is_none()
            });
        };
        place_by(&|_, child| {
            let child = witnesses[child - 1];
            ways_to(child, Clue::Address(child.reception.addressee?)).next()
        });
        place_by(&|map, child| {
            let child = witnesses[child - 1];
            ways_to(child, Clue::Name(&child.reception.router)).find(|&(at, way)| !map.nodes[at].taken[way])
        });
        place_by(&|map, child| map.guess(child, cleared));
        map
    }

    fn place(&mut self, child: usize, (parent, way): Way, is_misaddressed: bool) {
        let is_next = self.nodes[parent].hops + 1 == self.nodes[child].hops;
        let children = &mut self.nodes[parent].ways[way].1;
        if is_misaddressed && !children.is_empty() {
            self.nodes[child].is_bystander = true;
        } else {
            children.push(child);
            self.nodes[parent].taken[way] |= is_next;
        }
    }

    /// The farthest branch on which no next router answers, and whose sender has `cleared` no bit that still
    /// arrives at the child.
    fn guess<'a>(&self, child: usize, cleared: impl Fn(usize) -> &'a BitSet) -> Option<Way> {
        let nearer = self.nodes.iter().enumerate().filter(|(_, node)| node.hops < self.nodes[child].hops);
        let best_ways = nearer.filter_map(|(at, node)| {
            let open = node.ways.iter().enumerate().filter(|(way, _)| !node.taken[*way]);
            let best = open.map(|(way, (_, children))| (node.hops, children.is_empty(), (at, way))).max()?;
            (at == 0 || cleared(at).iter().all(|bit| cleared(child).contains(bit))).then_some(best)
        });
        best_ways.max().map(|(.., way)| way)
    }

    /// How far the farthest router is, and whether the tree goes on from there.
    pub(super) fn frontier(&self) -> (u8, bool) {
        self.nodes.iter().map(|node| (node.hops, !node.ways.is_empty())).max().unwrap_or_default()
    }

    /// The distance of each router that should have answered, and has not.
    pub(super) fn missing_hops(&self, has_padding: bool) -> impl Iterator<Item = u8> {
        self.nodes.iter().flat_map(move |node| {
            let is_heard = move |state: BranchState, child: &Node| {
                (child.hops - 1 == node.hops || state == BranchState::Bypassed)
                    && (child.took_padding || !has_padding || !node.took_padding)
            };
            let sound = node
                .ways
                .iter()
                .filter(|(state, _)| matches!(state, BranchState::Up | BranchState::Bypassed));
            sound
                .filter(move |(state, children)| {
                    !children.iter().any(|it| is_heard(*state, &self.nodes[*it]))
                })
                .filter_map(|_| node.hops.checked_add(1))
        })
    }
}
