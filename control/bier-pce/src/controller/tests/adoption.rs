//! A PCE whose store was lost.

use super::*;
use crate::bandwidth::Bandwidth;

impl Bench {
    /// A new process on a new store, with `--adopt`.
    pub(super) fn lose_store(&mut self) {
        let mut intent = Intent::default();
        intent.apply(Edit::Adopting {});
        self.pce = Controller::new(self.pce.network.domain.clone(), intent, POLICY);
        self.heard.clear();
    }

    fn names(&self) -> Vec<String> {
        self.pce.trees().into_iter().map(|row| row.name).collect()
    }
}

#[test]
fn trees_and_pairs_become_the_intent_again_and_no_order_is_sent() {
    let mut bench = Bench::new();
    let bandwidth = Some(Bandwidth(100_000_000_000));
    let wide = Request { objective: Objective::Mct, bandwidth, ..request("C,D") };
    let flows = vec![flow("10.0.0.1,232.1.1.1"), flow("239.0.0.0/8")];
    bench.order(Order::AddTree { name: "tv".into(), request: wide, flows });
    let flows = vec![flow("232.2.2.2")];
    bench.order(Order::AddRedundantTree { name: "pair".into(), request: request("C"), flows });
    let before = bench.pce.intent().trees.clone();
    bench.lose_store();
    bench.connect();
    assert_eq!((bench.heard(), &bench.pce.intent().trees), (String::new(), &before));
    assert_eq!((bench.pce.tree_states(), bench.pce.counters().adoptions), (vec![TreeState::Up; 2], 2));

    bench.order(remove("pair"));
    bench.order(link("B", "C", Service::Down));
    assert_eq!((bench.shows("tv"), bench.lsps.len()), (up("AD DC"), 1));
}

#[test]
fn a_tree_removed_while_its_router_was_away_does_not_come_back() {
    let mut bench = Bench::new();
    bench.order(add("tv", "C"));
    bench.lose_store();
    // A restart before the router is heard does not end the adoption.
    bench.restart(POLICY);
    bench.connect();
    bench.pce.session_down(ADDRESS);
    bench.order(remove("tv"));
    bench.restart(POLICY);
    bench.connect();
    assert_eq!((bench.heard(), bench.names()), ("remove tv".into(), vec![]));
}

#[test]
fn until_the_store_takes_them_orphans_are_claimed_and_never_removed() {
    let mut bench = Bench::new();
    bench.order(add("tv", "C"));
    bench.lsps.values_mut().for_each(|held| held.lsp.flags.remove(LspFlags::DELEGATE));
    bench.lose_store();
    bench.is_store_full = true;
    bench.connect();
    bench.wait(3);
    assert_eq!((bench.heard(), bench.names()), ("adopt tv".into(), vec![]));
    bench.is_store_full = false;
    bench.run();
    assert_eq!((bench.heard(), bench.shows("tv")), (String::new(), up("AB BC")));
}

#[test]
fn what_the_operator_has_said_since_stands() {
    let mut bench = Bench::new();
    for order in [add("same", "C"), add("moved", "D"), add("old", "B"), bind("old", "232.1.1.1", true)] {
        bench.order(order);
    }
    bench.lose_store();
    let request = Request::new("B", ["C"], Objective::Spt);
    let elsewhere = Order::AddTree { name: "moved".into(), request, flows: Vec::new() };
    for order in [add("same", "E"), elsewhere, add("new", "B"), bind("new", "232.1.1.1", true)] {
        bench.order(order);
    }
    bench.connect();
    assert_eq!(bench.names(), ["moved@A", "new", "old", "same", "moved"]);
    assert_eq!((bench.shows("same"), bench.shows("moved@A")), (up("AB BC CE"), up("AD")));
    assert_eq!((bench.row("old").flows, bench.lsps.len()), (vec![], 4));
}

#[test]
fn a_leaf_that_the_domain_lacks_is_kept_under_its_prefix() {
    let mut bench = Bench::new();
    bench.order(add("tv", "C"));
    bench.lsps.values_mut().for_each(|held| held.path.leaves[0].addresses.push([192, 0, 2, 9].into()));
    bench.lose_store();
    bench.connect();
    assert_eq!(bench.row("tv").unreachable, ["192.0.2.9"]);
    bench.order(leaf("tv", "192.0.2.9", false));
    assert_eq!(bench.shows("tv"), up("AB BC"));
}
