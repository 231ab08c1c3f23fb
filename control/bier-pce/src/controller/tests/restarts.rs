//! A PCE or a router that has been away.

use super::*;

#[test]
fn a_restarted_pce_says_nothing_about_trees_that_are_right() {
    for computes_first in [false, true] {
        let mut bench = Bench::new();
        for order in [add("tv", "C"), bind("tv", "232.1.1.1", true), link("A", "B", Service::Drained)] {
            bench.order(order);
        }
        bench.restart(POLICY);
        if computes_first {
            bench.run();
        }
        bench.connect();
        assert_eq!((bench.heard(), bench.shows("tv")), (String::new(), up("AD DC")));
        bench.order(bind("tv", "232.1.1.2", true));
        assert_eq!(Vec::from_iter(bench.lsp("tv").path.flows.iter().map(|spec| spec.id)), [1, 2]);
    }
}

#[test]
fn a_route_that_works_is_kept_though_another_is_better() {
    let mut bench = Bench::new();
    bench.order(add("tv", "C"));
    bench.order(link("A", "B", Service::Down));
    bench.pce.session_down(ADDRESS);
    bench.order(link("A", "B", Service::Up));
    bench.restart(POLICY);
    bench.pce.work();
    bench.connect();
    assert_eq!((bench.heard(), bench.shows("tv")), (String::new(), up("AD DC")));
    bench.pce.reload(planned(RING));
    bench.run();
    assert_eq!(bench.shows("tv"), up("AB BC"));
}

#[test]
fn orphans_are_adopted_the_missing_created_and_the_unwanted_removed() {
    let mut bench = Bench::new();
    for order in [add("changed", "C"), add("kept", "D"), add("unwanted", "B")] {
        bench.order(order);
    }
    bench.pce.session_down(ADDRESS);
    for order in [leaf("changed", "E", true), remove("unwanted"), add("missing", "B")] {
        assert_eq!(bench.attempt(order).unwrap().pending.unwrap(), "A has no session");
    }
    bench.lsps.values_mut().for_each(|held| held.lsp.flags.remove(LspFlags::DELEGATE));
    bench.restart(POLICY);
    bench.connect();
    bench.heard.sort();
    let expected =
        "adopt changed, adopt kept, adopt unwanted, create missing, remove unwanted, update changed";
    assert_eq!(bench.heard(), expected);
    assert_eq!(bench.pce.tree_states(), [TreeState::Up; 3]);
}

#[test]
fn another_pces_orphans_can_be_left_alone() {
    let mut bench = Bench::new();
    bench.order(add("theirs", "C"));
    bench.lsps.values_mut().for_each(|held| held.lsp.flags.remove(LspFlags::DELEGATE));
    bench.pce = Controller::new(planned(RING), Intent::default(), Policy { leave_orphans: true, ..POLICY });
    bench.connect();
    assert_eq!(bench.heard(), "create theirs");
}

#[test]
fn a_restarted_router_gets_all_its_trees_back_a_window_at_a_time() {
    let mut bench = Bench::new();
    (0..100).for_each(|n| _ = bench.order(add(&n.to_string(), "C")));
    let anew = SocketAddr::new(ADDRESS.ip(), 2000);
    bench.open(anew);
    assert_eq!(bench.pce.take_actions(), [Action::Close(ADDRESS)]);
    bench.pce.session_down(ADDRESS);
    bench.pce.receive(anew, Message::Report(Change::end_of_sync()));
    assert_eq!(bench.pce.take_actions().len(), 64);

    bench.pce.session_down(anew);
    bench.lsps.clear();
    bench.connect();
    assert_eq!(bench.pce.tree_states(), [TreeState::Up; 100]);
}
