//! How long a PCE takes to move the trees off a link that fails.
//!
//! A trial lasts from the moment that a link's ends report its ports down until no router has a tree on it. Then the
//! link is mended, and the trees return.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bier::{Bit, BitSet, Bsl};
use pcep::pcc::{Forwarding, Installation, Refusal};
use pcep::topology::{self, Action, Adjacency, Node, Port, PortFlags, Reporter, Tables};
use rand::prelude::*;
use serde_json::{Value, json};

use crate::stand_in::{Domain, PlannedLink, Router, until};
use crate::table::Table;

const BSL: Bsl = Bsl::B256;

#[derive(clap::Args)]
pub(crate) struct Failure {
    /// Any file that `bier-pce plan` reads
    topology: PathBuf,
    /// How many random trees there are
    #[arg(long, default_value_t = 10_000)]
    trees: u32,
    /// The leaves of each
    #[arg(long, default_value_t = 10)]
    leaves: usize,
    /// Start all trees at so few routers [default: at any]
    #[arg(long)]
    roots: Option<usize>,
    /// As for `bier-pce compute`
    #[arg(long, default_value = "spt", value_parser = ["spt", "mct", "mbs"])]
    objective: String,
    /// As for `bier-pce plan`
    #[arg(long, default_value = "distance")]
    metric: String,
    /// Fail so many links in turn: those with the most trees that have a way round
    #[arg(long, default_value_t = 5)]
    links: usize,
}

/// The trees of all routers.
#[derive(Default)]
struct Installed {
    trees: RefCell<HashMap<String, BitSet>>,
    /// The bit of the link on trial, how many trees have it, and when that last changed.
    watched: Cell<Option<(Bit, usize, Instant)>>,
}

impl Forwarding for &Installed {
    fn install(&mut self, Installation { name, tree, .. }: Installation) -> Result<(), Refusal> {
        let mut trees = self.trees.borrow_mut();
        if let Some((bit, count, _)) = self.watched.get() {
            let had = trees.get(&*name).is_some_and(|old| old.contains(bit));
            if had != tree.bits.contains(bit) {
                self.watched.set(Some((bit, if had { count - 1 } else { count + 1 }, Instant::now())));
            }
        }
        trees.insert(name.to_string(), tree.bits);
        Ok(())
    }

    fn remove(&mut self, name: &str) {
        self.trees.borrow_mut().remove(name);
    }

    fn holds(&self, name: &str) -> bool {
        self.trees.borrow().contains_key(name)
    }
}

/// What a router says of its links. It has a port for each, which is named by the link's bit.
struct LinkState<'a> {
    router: &'a Router,
    node: Node,
    reporter: Reporter,
}

impl<'a> LinkState<'a> {
    fn first_report(router: &'a Router, links: &[PlannedLink]) -> Self {
        let own =
            links.iter().filter(|link| link.ends.contains(&router.name)).map(|link| link.bits[0]).zip(1..);
        let port = |(bit, number): (Bit, u16)| {
            Port::new(number, bit.to_string(), PortFlags::UP, 9000, <_>::default())
        };
        let rows = own.clone().map(|(bit, number)| Adjacency::new(bit, Action::Connected, number, None));
        let tables = Tables::new(0, router.prefix, vec![topology::Table::new(0, BSL, rows.collect())]);
        let node = Node::new(router.prefix.to_string(), router.name.clone(), own.map(port).collect());
        let mut reporter = Reporter::default();
        [reporter.link_state(&node, &[]), reporter.tables(&tables)]
            .iter()
            .flatten()
            .for_each(|it| router.report(it));
        Self { router, node, reporter }
    }

    fn set_carrier(&mut self, bit: Bit, is_up: bool) {
        for port in self.node.ports.iter_mut().filter(|port| port.name == bit.to_string()) {
            port.flags.set(PortFlags::UP, is_up);
        }
        self.reporter.link_state(&self.node, &[]).iter().for_each(|report| self.router.report(report));
    }
}

impl Failure {
    pub(crate) fn table(&self) -> Result<Table> {
        let domain = Domain::plan(&self.topology, &format!("--bsl {BSL} --metric {}", self.metric))?;
        let installed = &Installed::default();
        let state = self.random_trees(&domain)?.into_iter();
        let trials = domain.serve(state, || installed, async |_| self.measure(&domain, installed).await)?;
        let title =
            format!("Moving trees off a failed link, of {} on {} routers", self.trees, domain.routers.len());
        Ok(Table::new("failure", &title, "link", trials.iter().map(|(link, ..)| link))
            .column("all moved", "ms", trials.iter().map(|(.., time)| time.as_secs_f64() * 1e3))
            .column("trees on it", "", trials.iter().map(|(_, trees, _)| *trees as f64)))
    }

    /// The same on every run, and all on the network's largest island.
    fn random_trees(&self, domain: &Domain) -> Result<Vec<Value>> {
        let mut seen = BTreeSet::new();
        let islands = domain.routers.iter().filter_map(|router| {
            let island = (!seen.contains(&router.name)).then(|| reach(&router.name, domain.links.iter()))?;
            seen.extend(island.iter().copied());
            Some(island)
        });
        let mut island = Vec::from_iter(islands.max_by_key(BTreeSet::len).unwrap_or_default());
        let random = &mut StdRng::seed_from_u64(1);
        island.shuffle(random);
        let roots = &island[..self.roots.unwrap_or(usize::MAX).min(island.len())];
        let tree = |number| {
            let leaves = Vec::from_iter(island.choose_multiple(random, self.leaves));
            let root = roots.choose(random).context("there is no router to start a tree at")?;
            let request = json!({ "root": root, "leaves": leaves, "objective": self.objective });
            let wish = json!({ "request": request, "flows": [{ "group": Ipv4Addr::from_bits(0xE801_0000 + number) }] });
            Ok(json!({ "tree": { "name": format!("t{number}"), "wish": wish } }))
        };
        (0..self.trees).map(tree).collect()
    }

    /// Each link that failed, the trees that were on it, and how long they took to leave.
    async fn measure(
        &self,
        domain: &Domain,
        installed: &Installed,
    ) -> Result<Vec<(String, usize, Duration)>> {
        let links = &domain.links;
        let mut states = Vec::from_iter(domain.routers.iter().map(|it| LinkState::first_report(it, links)));
        until("the trees", || installed.trees.borrow().len() == self.trees as usize).await?;

        let load = |bit| installed.trees.borrow().values().filter(|tree| tree.contains(bit)).count();
        let mut busiest = Vec::from_iter(links.iter().map(|link| (load(link.bits[0]), link)));
        busiest.sort_by_key(|(trees, _)| std::cmp::Reverse(*trees));
        let has_way_round = |(_, link): &(usize, &PlannedLink)| {
            reach(&link.ends[0], links.iter().filter(|other| other.bits != link.bits)).contains(&link.ends[1])
        };
        let mut trials = Vec::new();
        for (trees, PlannedLink { ends, bits: [bit, _] }) in
            busiest.into_iter().filter(has_way_round).take(self.links)
        {
            let mut set_carrier = |is_up| {
                let at_ends = states.iter_mut().filter(|state| ends.contains(&state.router.name));
                at_ends.for_each(|state| state.set_carrier(*bit, is_up));
            };
            let has = |wanted| installed.watched.get().is_some_and(|(_, count, _)| count == wanted);
            // The PCE has then done with the routers' answers.
            tokio::time::sleep(Duration::from_secs(1)).await;
            let start = Instant::now();
            installed.watched.set(Some((*bit, trees, start)));
            set_carrier(false);
            until("the trees to move", || has(0)).await?;
            trials.push((
                ends.join(" to "),
                trees,
                installed.watched.get().map_or(start, |(.., last)| last) - start,
            ));
            set_carrier(true);
            until("the trees to return", || has(trees)).await?;
        }
        Ok(trials)
    }
}

/// The routers that these links join to one.
fn reach<'a>(from: &'a String, links: impl Iterator<Item = &'a PlannedLink> + Clone) -> BTreeSet<&'a String> {
    let mut reached = BTreeSet::from([from]);
    while let Some(link) =
        links.clone().find(|PlannedLink { ends: [a, b], .. }| reached.contains(a) != reached.contains(b))
    {
        reached.extend(&link.ends);
    }
    reached
}
