//! Routers that share a LAN.

use pcep::topology::Party;
use serde_json::json;

use super::joins::{TREE, TV, address, leaves, mac, present, sends, wants};
use super::*;
use crate::api::ListenerState;

impl Bench {
    /// Connects two routers that hear each other, and the same hosts.
    fn share_a_lan(&mut self, [first, second]: [&str; 2], member: Member) {
        for (router, other) in [(first, second), (second, first)] {
            self.arrives(router, &[present(Party::Peer(mac(other))), member]);
        }
    }

    fn told_since(&mut self) -> Vec<(SocketAddr, Report)> {
        std::mem::take(&mut self.told)
    }
}

fn told(router: &str, member: Member) -> (SocketAddr, Report) {
    (address(router), Report::Members(vec![member]))
}

#[test]
fn of_two_routers_on_a_lan_one_is_told_to_withhold_until_it_takes_over() {
    let mut bench = Bench::broadcasting(planned(RING), json!({}));
    bench.arrives("D", &[present(Party::Peer(mac("C"))), wants(TV)]);
    assert_eq!(bench.standing("D", "232.1.1.1").1, "another router of the LAN has yet to report");
    bench.arrives("C", &[present(Party::Peer(mac("D")))]);
    bench.says("C", wants(TV));
    assert_eq!(
        bench.standing("C", "232.1.1.1"),
        (ListenerState::Standby, "D's port lan delivers to this LAN".into())
    );
    assert_eq!(bench.told.pop(), Some((address("C"), Report::Members(vec![wants(TV)]))));

    bench.pce.session_down(address("D"));
    bench.run();
    assert_eq!(bench.row(TREE).request.leaves, ["C"]);
    assert_eq!(bench.told.pop(), Some((address("C"), Report::Members(vec![leaves(TV)]))));
}

#[test]
fn a_pairs_new_forwarder_withholds_until_both_trees_have_left_the_old() {
    let mut bench = Bench::broadcasting(planned(RING), json!({ "redundant": true }));
    bench.share_a_lan(["C", "D"], wants(TV));
    bench.told_since();
    bench.pce.session_down(address("C"));
    for _tree in 0..2 {
        while bench.pce.has_work() {
            bench.pce.work();
        }
        let [update] = bench.pce.take_actions().try_into().unwrap();
        bench.answer(update);
    }
    assert_eq!((bench.told_since(), bench.row(TREE).state), (vec![], TreeState::Up));
    bench.run();
    assert_eq!(bench.told_since(), [told("D", leaves(TV))]);
}

#[test]
fn of_two_leaves_of_an_operators_tree_on_one_lan_one_withholds() {
    for joined in [TV, "232.1.1.1"] {
        let mut bench = Bench::new();
        bench.share_a_lan(["C", "D"], wants(joined));
        bench.order(Order::AddTree { name: "own".into(), request: request("C,D"), flows: vec![flow(TV)] });
        assert_eq!(bench.told_since(), [told("D", wants(TV)), told("C", leaves(TV))]);
        assert_eq!(
            bench.standing("D", "232.1.1.1"),
            (ListenerState::Standby, "C's port lan delivers to this LAN".into())
        );

        bench.order(leaf("own", "C", false));
        assert_eq!(bench.told_since(), [told("D", leaves(TV))]);
        bench.order(leaf("own", "C", true));
        assert_eq!(bench.told_since(), [told("D", wants(TV)), told("C", leaves(TV))]);
        bench.says("D", leaves(joined));
        assert_eq!(bench.told_since(), [told("D", leaves(TV))]);
    }
}

#[test]
fn a_forwarder_that_keeps_a_link_yields_if_that_leads_to_no_root() {
    let mut bench = Bench::broadcasting(planned("A B\nB C\nA D"), json!({}));
    bench.share_a_lan(["C", "D"], wants(TV));
    assert_eq!(bench.row(TREE).request.leaves, ["C"]);
    bench.order(link("A", "B", Service::Down));
    assert_eq!(bench.row(TREE).request.leaves, ["D"]);
}

#[test]
fn a_root_yields_to_one_that_reaches_more_listeners() {
    let mut bench = Bench::broadcasting(planned("A E\nE C\nB C\nC D"), json!({}));
    bench.share_a_lan(["B", "E"], sends(TV));
    bench.says("A", Member::Gone(pcep::topology::Lan { port: 1, vlan: None }, Party::Sender(flow(TV))));
    bench.arrives("D", &[]);
    bench.pce.receive_topology(address("D"), Report::Members(vec![wants(TV)]));
    let root = |pce: &mut Controller| {
        while pce.has_work() {
            pce.work();
        }
        pce.trees().pop().unwrap().request.root
    };
    let first = root(&mut bench.pce);
    bench.pce.apply(bench.pce.prepare(link(&first, "C", Service::Down)).unwrap());
    assert_eq!([first, root(&mut bench.pce)], ["E", "B"], "E still has its link to A");
}

#[test]
fn a_new_root_gets_its_tree_once_the_old_has_removed_its_own_or_has_had_its_time() {
    for answers in [true, false] {
        let mut bench = Bench::broadcasting(planned(RING), json!({}));
        bench.arrives("C", &[wants(TV)]);
        bench.arrives("D", &[sends(TV)]);
        let gone = Member::Gone(pcep::topology::Lan { port: 1, vlan: None }, Party::Sender(flow(TV)));
        bench.pce.receive_topology(ADDRESS, Report::Members(vec![gone]));
        let orders = |pce: &mut Controller| {
            while pce.has_work() {
                pce.work();
            }
            Vec::from_iter(pce.take_actions().into_iter().filter(|it| matches!(it, Action::Send(..))))
        };
        let [removal] = orders(&mut bench.pce).try_into().unwrap();
        match answers {
            true => bench.answer(removal),
            false => (0..2).for_each(|_| bench.pce.tick()),
        }
        assert!(matches!(orders(&mut bench.pce)[..], [Action::Send(to, _)] if to == address("D")));
    }
}
