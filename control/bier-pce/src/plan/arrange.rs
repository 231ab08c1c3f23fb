//! An order for the bits in which trees need few sets.
//!
//! A depth-first walk of a shortest-path tree keeps neighbours together. Several walks are tried on a
//! sample of small trees, and the best is kept.

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

use super::Item;
use crate::compute::Paths;
use crate::domain::Domain;

const ROOTS: usize = 64;
const TREES_A_ROOT: usize = 16;
const LEAVES_A_TREE: usize = 3;

pub(super) fn order(domain: &Domain) -> Vec<Item> {
    let (paths, islands) = (Paths::new(domain), domain.islands());
    let mut random = StdRng::seed_from_u64(0);
    let roots: Vec<_> = islands[0].choose_multiple(&mut random, ROOTS).copied().collect();
    let sample: Vec<_> =
        roots.iter().flat_map(|&root| trees(domain, &paths, root, &islands[0], &mut random)).collect();
    let walks = roots.iter().map(|&root| walk(domain, &paths, root));
    walks.min_by_key(|order| sets_needed(domain, order, &sample)).unwrap_or_default()
}

fn trees(
    domain: &Domain,
    paths: &Paths,
    root: usize,
    island: &[usize],
    random: &mut StdRng,
) -> Vec<Vec<Item>> {
    let last_hop = paths.from(root);
    let mut tree = || {
        let mut items = Vec::new();
        for &leaf in island.choose_multiple(random, LEAVES_A_TREE) {
            items.extend(domain.routers[leaf].decap.map(|_| Item::Decap(leaf)));
            items.extend(
                std::iter::successors(last_hop[leaf], |hop| last_hop[hop.from])
                    .map(|hop| Item::Link(hop.link)),
            );
        }
        items
    };
    (0..TREES_A_ROOT).map(|_| tree()).collect()
}

fn sets_needed(domain: &Domain, order: &[Item], sample: &[Vec<Item>]) -> usize {
    let index = |item| match item {
        Item::Decap(router) => router,
        Item::Link(link) => domain.routers.len() + link,
    };
    let mut set_of = vec![0; domain.routers.len() + domain.links.len()];
    for (place, &item) in order.iter().enumerate() {
        set_of[index(item)] = place / usize::from(domain.table.bsl.bits());
    }
    let sets = |tree: &Vec<Item>| {
        let mut is_used = [false; 256];
        tree.iter().filter(|&&item| !std::mem::replace(&mut is_used[set_of[index(item)]], true)).count()
    };
    sample.iter().map(sets).sum()
}

/// Walks the shortest-path tree of `root`, then the other islands. A link off the tree joins its later end.
fn walk(domain: &Domain, paths: &Paths, root: usize) -> Vec<Item> {
    let last_hop = paths.from(root);
    let (mut order, mut is_visited) = (Vec::new(), vec![false; domain.routers.len()]);
    let mut stack: Vec<_> = (0..domain.routers.len()).rev().chain([root]).collect();
    while let Some(router) = stack.pop() {
        if std::mem::replace(&mut is_visited[router], true) {
            continue;
        }
        for &hop in domain.hops_from(router) {
            if is_visited[hop.to] {
                order.push(Item::Link(hop.link));
            } else if last_hop[hop.to].is_none_or(|last| last == hop) {
                stack.push(hop.to);
            }
        }
        order.extend(domain.routers[router].decap.map(|_| Item::Decap(router)));
    }
    order
}
