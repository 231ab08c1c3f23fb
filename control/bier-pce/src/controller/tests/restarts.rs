//! A PCE or a router that has been away.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;
use crate::Planner;
use crate::bandwidth::Bandwidth;
use crate::testing::{planner, topology};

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
fn an_inherited_detour_is_kept_until_all_routers_have_reported() {
    let mut bench = Bench::new();
    bench.order(add("tv", "C"));
    bench.order(link("A", "B", Service::Down));
    bench.pce.session_down(ADDRESS);
    bench.order(link("A", "B", Service::Up));
    bench.restart(POLICY);
    bench.pce.work();
    bench.connect();
    ["B", "C", "D"].into_iter().for_each(|router| bench.arrives(router, &[]));
    bench.wait(30);
    assert_eq!((bench.heard(), bench.shows("tv")), (String::new(), up("AD DC")));
    bench.arrives("E", &[]);
    bench.wait(3);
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
fn a_standby_adopts_as_soon_as_the_router_reports_the_orphan() {
    let mut bench = Bench::new();
    bench.order(add("tv", "C"));
    bench.lsps.values_mut().for_each(|held| held.lsp.flags.remove(LspFlags::DELEGATE));
    bench.restart(POLICY);
    bench.refuses = true;
    bench.connect();
    for _ in 0..300 {
        bench.pce.tick();
        bench.run();
    }
    let tell = |bench: &mut Bench| {
        bench.heard.clear();
        let report = Change { srp: pcep::Srp::default(), ..bench.lsp("tv").clone() };
        bench.pce.receive(ADDRESS, Message::Report(report));
        bench.run();
        bench.heard()
    };
    assert_eq!([tell(&mut bench), tell(&mut bench)], ["adopt tv", ""], "at most once a second");
    bench.pce.tick();
    bench.run();
    bench.pce.tick();
    bench.refuses = false;
    assert_eq!((tell(&mut bench), bench.shows("tv")), ("adopt tv".into(), up("AB BC")));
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

#[test]
fn whatever_happens_in_whatever_order_the_router_ends_up_with_working_trees() {
    let random = &mut StdRng::seed_from_u64(1);
    let networks = [RING, "A B\nB C\nA D 2\nD C 2\nC E\nA E 9", "A D\nD C\nA B 3", "A B\nB C 7\nA C\nE C"];
    let replanned = |text, earlier: &Domain| {
        let mut domain =
            Planner { file_order: true, ..planner() }.plan(&topology(text), Some(earlier)).unwrap().domain;
        domain.links.iter_mut().for_each(|link| link.bandwidth = Some(Bandwidth(100)));
        domain
    };
    let mut bench = Bench::on(replanned(RING, &planned(RING)));
    for _ in 0..3000 {
        let [a, b] = [(); 2].map(|()| *["A", "B", "C", "D", "E"].choose(random).unwrap());
        let (tree, yes) = (*["one", "two", "three"].choose(random).unwrap(), random.random_bool(0.6));
        let order = match random.random_range(0..10) {
            0 => {
                let request = Request { bandwidth: yes.then_some(Bandwidth(60)), ..request(a) };
                Order::AddTree { name: tree.into(), request, flows: Vec::new() }
            }
            1 => remove(tree),
            2 => leaf(tree, a, yes),
            3 => bind(tree, "232.1.1.1", yes),
            4 => Order::Router { name: a.into(), drained: !yes },
            5 => link(a, b, *[Service::Down, Service::Drained].choose(random).unwrap()),
            6 | 7 => link(a, b, Service::Up),
            8 => {
                bench.pce.reload(replanned(networks.choose(random).unwrap(), &bench.pce.network.domain));
                continue;
            }
            _ if yes => {
                bench.restart(POLICY);
                continue;
            }
            _ => {
                bench.pce.take_actions();
                bench.pce.session_down(ADDRESS);
                continue;
            }
        };
        if let Ok(edit) = bench.pce.prepare(order) {
            bench.pce.apply(edit);
        }
        if random.random_bool(0.5) {
            bench.pce.work();
        } else {
            if bench.pce.peers.is_empty() {
                bench.connect();
            }
            bench.run();
            assert_settled(&bench);
        }
    }
}

fn assert_settled(bench: &Bench) {
    let (trees, links) = (bench.pce.trees(), bench.pce.links());
    for TreeRow { name, state, request, unreachable, tree, .. } in &trees {
        assert!(![TreeState::Pending, TreeState::Refused].contains(state), "{name} is {state:?}");
        if *state != TreeState::NoPath {
            let mut reached = request.clone();
            reached.leaves.retain(|leaf| !unreachable.contains(leaf));
            let installed = bench.lsp(name).path.tree().unwrap().bits.clone();
            let domain = &bench.pce.network.domain;
            assert_eq!(reached.met_by(domain, installed).map(|it| it.named(domain)).as_ref(), Some(tree));
        }
    }
    assert!(
        bench.lsps.values().all(|held| trees.iter().any(|row| held.lsp.name.as_ref() == Some(&row.name)))
    );
    assert!(links.iter().all(|link| link.state != LinkState::Down || link.trees == 0));
    let booked =
        trees.iter().map(|row| row.request.bandwidth.unwrap_or_default().0 * row.tree.links.len() as u64);
    assert_eq!(links.iter().flat_map(|link| link.reserved).sum::<u64>(), booked.sum::<u64>());
}

#[test]
fn a_standby_hands_back_what_a_router_without_terms_delegates_to_it() {
    let (mut bench, mut earlier) = (Bench::new(), Extensions::ALL);
    bench.order(add("tv", "C"));
    bench.restart(POLICY);
    bench.pce.stand_by();
    earlier.terms = false;
    bench.open_as("A", ADDRESS, earlier);
    let report = Change { srp: pcep::Srp::default(), ..bench.lsp("tv").clone() };
    for report in [report.clone(), Change::end_of_sync(), report] {
        bench.pce.receive(ADDRESS, Message::Report(report));
    }
    let [Action::Send(ADDRESS, Message::Update(Change { lsp, .. }))] = &bench.pce.take_actions()[..] else {
        panic!("it is returned once, and the session stays");
    };
    assert_eq!((lsp.plsp_id, lsp.flags.contains(LspFlags::DELEGATE)), (1, false));
}
