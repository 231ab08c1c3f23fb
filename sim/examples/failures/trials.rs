//! Random trees against every single failure, and against several at once.

use anyhow::{Context, Result, ensure};
use bier::BitSet;
use bier_pce::{Objective, Request};
use bier_sim::{Damage, Hop, Network, send};
use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};

/// How many cases have passed.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) links: usize,
    pub(crate) routers: usize,
    pub(crate) several: usize,
    pub(crate) redundant: usize,
}

#[derive(Clone, Copy, Debug)]
enum Failure {
    Link(usize),
    Router(usize),
}

pub(crate) struct Trials<'a> {
    pub(crate) network: &'a Network,
    pub(crate) random: &'a mut StdRng,
    pub(crate) counts: Counts,
}

impl<'a> Trials<'a> {
    /// Tries one random tree, and a pair of trees to the same leaves.
    pub(crate) fn run(&mut self) -> Result<()> {
        let routers = &self.network.routers;
        let with_hosts = || (0..routers.len()).filter(|&router| routers[router].leaf_bit.is_some());
        let root = with_hosts().choose(self.random).context("no router has hosts")?;
        let parents = self.grow(root);
        let most = *[3, 10, 40].choose(self.random).unwrap_or(&1);
        let count = self.random.random_range(1..=most);
        let leaves = with_hosts()
            .filter(|&it| it == root || parents[it].is_some())
            .choose_multiple(self.random, count);
        let path = |&leaf: &usize| {
            let hops = std::iter::successors(parents[leaf], |(parent, _)| parents[*parent]);
            hops.map(|(_, hop)| hop.bit).chain(routers[leaf].leaf_bit)
        };
        let tree = BitSet::from_iter(leaves.iter().flat_map(path));

        let mut all = || {
            self.one_failure(root, &leaves, &tree)?;
            self.several_failures(root, &leaves, &tree)?;
            self.redundant(root, &leaves)
        };
        all().with_context(|| format!("from {}, {:?}", routers[root].name, Vec::from_iter(tree.iter())))
    }

    /// The parent of each router in a spanning tree: one of fewest hops, or one that wanders.
    fn grow(&mut self, root: usize) -> Vec<Option<(usize, &'a Hop)>> {
        let routers = &self.network.routers;
        let onward = |router: usize| routers[router].hops.iter().map(move |hop| (router, hop));
        let (mut parents, mut shore) = (vec![None; routers.len()], Vec::from_iter(onward(root)));
        let wanders = self.random.random_bool(0.5);
        while !shore.is_empty() {
            let (parent, hop) =
                shore.remove(if wanders { self.random.random_range(0..shore.len()) } else { 0 });
            if hop.to != root && parents[hop.to].is_none() {
                parents[hop.to] = Some((parent, hop));
                shore.extend(onward(hop.to));
            }
        }
        parents
    }

    /// Each link that one of these trees uses, and each router on one but the root.
    fn failures(&self, root: usize, trees: &[BitSet]) -> Vec<Failure> {
        let is_used = |hop: &&Hop| trees.iter().any(|tree| tree.contains(hop.bit));
        let mut failures = Vec::new();
        for (n, router) in self.network.routers.iter().enumerate() {
            let used = || router.hops.iter().filter(is_used);
            failures.extend(used().filter(|hop| hop.to > n).map(|hop| Failure::Link(hop.link)));
            failures.extend(used().next().filter(|_| n != root).map(|_| Failure::Router(n)));
        }
        failures
    }

    fn cuts(&self, failures: &[Failure]) -> Vec<bool> {
        let is_cut = |(link, ends): (usize, &[usize; 2])| {
            failures.iter().any(|failure| match failure {
                Failure::Link(cut) => *cut == link,
                Failure::Router(dead) => ends.contains(dead),
            })
        };
        self.network.links.iter().enumerate().map(is_cut).collect()
    }

    /// One copy for each leaf that is still connected.
    fn due(&self, root: usize, leaves: &[usize], is_cut: &[bool]) -> Vec<u32> {
        let (is_connected, mut due) =
            (self.network.connected(root, is_cut), vec![0; self.network.routers.len()]);
        leaves.iter().for_each(|&leaf| due[leaf] = is_connected[leaf].into());
        due
    }

    fn one_failure(&mut self, root: usize, leaves: &[usize], tree: &BitSet) -> Result<()> {
        let Network { routers, links, unprotected, .. } = self.network;
        for failure in self.failures(root, std::slice::from_ref(tree)) {
            let is_cut = &self.cuts(&[failure]);
            let delivered =
                send(self.network, root, tree, &Damage { is_cut, distrusts: &|_, link| is_cut[link] })?
                    .copies;
            ensure!(delivered == self.due(root, leaves, is_cut), "{failure:?} leaves {delivered:?}");

            let (count, dead, is_named) = match failure {
                Failure::Link(link) => {
                    let ends = links[link].map(|end| routers[end].name.clone());
                    (&mut self.counts.links, None, unprotected.links.contains(&ends))
                }
                Failure::Router(dead) => {
                    (&mut self.counts.routers, Some(dead), unprotected.routers.contains(&routers[dead].name))
                }
            };
            let is_harmless = leaves.iter().all(|&leaf| delivered[leaf] == 1 || Some(leaf) == dead);
            ensure!(is_harmless || is_named, "`plan` did not say that {failure:?} costs a leaf");
            *count += 1;
        }
        Ok(())
    }

    /// Up to four failures, with routers that are wrong about a tenth of their links. Packets may be lost.
    fn several_failures(&mut self, root: usize, leaves: &[usize], tree: &BitSet) -> Result<()> {
        let (links, on_tree) = (&self.network.links, self.failures(root, std::slice::from_ref(tree)));
        for _ in 0..20 {
            let [near, anywhere] = [(); 2].map(|()| self.random.random_range(0..=2));
            let mut failures = Vec::from_iter(on_tree.choose_multiple(self.random, near).copied());
            failures.extend(
                (0..links.len()).choose_multiple(self.random, anywhere).into_iter().map(Failure::Link),
            );
            let is_wrong =
                Vec::from_iter(links.iter().map(|_| [(); 2].map(|()| self.random.random_bool(0.1))));
            let is_cut = &self.cuts(&failures);
            let distrusts =
                &|router, link: usize| is_cut[link] ^ is_wrong[link][usize::from(links[link][1] == router)];
            let delivered = send(self.network, root, tree, &Damage { is_cut, distrusts })?.copies;
            let is_due = delivered.iter().zip(self.due(root, leaves, is_cut)).all(|(&got, due)| got <= due);
            ensure!(is_due, "{failures:?} leave {delivered:?}");
            self.counts.several += 1;
        }
        Ok(())
    }

    /// One of the two trees must reach each connected leaf before any router has noticed the failure.
    fn redundant(&mut self, root: usize, leaves: &[usize]) -> Result<()> {
        let name = |&router: &usize| self.network.routers[router].name.as_str();
        let request = Request::new(name(&root), leaves.iter().map(name), Objective::Spt);
        let pair = request.compute_pair(&self.network.domain)?.trees.map(|tree| tree.bits);
        for failure in self.failures(root, &pair) {
            let is_cut = &self.cuts(&[failure]);
            let send = |tree| send(self.network, root, tree, &Damage { is_cut, distrusts: &|_, _| false });
            let best = send(&pair[0])?
                .copies
                .into_iter()
                .zip(send(&pair[1])?.copies)
                .map(|(first, second)| first.max(second));
            ensure!(
                best.eq(self.due(root, leaves, is_cut)),
                "{failure:?} takes a leaf from both trees of 1+1"
            );
            self.counts.redundant += 1;
        }
        Ok(())
    }
}
