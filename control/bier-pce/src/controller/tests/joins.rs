//! Senders behind router A, and listeners behind the others.

use bier::Mac;
use pcep::topology::{Activity, Lan, Node, Party, Port, PortFlags, Reporter, Tables};
use serde_json::json;

use super::*;
use crate::api::ListenerState;

const LAN: Lan = Lan { port: 1, vlan: None };
pub(super) const TV: &str = "10.0.0.1,232.1.1.1";
pub(super) const TREE: &str = "auto/10.0.0.1,232.1.1.1";

pub(super) fn address(router: &str) -> SocketAddr {
    SocketAddr::new(ADDRESS.ip(), ADDRESS.port() + u16::from(router.as_bytes()[0] - b'A'))
}

pub(super) fn mac(router: &str) -> Mac {
    Mac([2, 0, 0, 0, 0, router.as_bytes()[0]])
}

pub(super) fn present(party: Party) -> Member {
    Member::Present(LAN, party, Activity::default())
}

pub(super) fn sends(text: &str) -> Member {
    present(Party::Sender(flow(text)))
}

pub(super) fn wants(text: &str) -> Member {
    present(Party::Listener(flow(text)))
}

pub(super) fn leaves(text: &str) -> Member {
    Member::Gone(LAN, Party::Listener(flow(text)))
}

fn channel(name: &str, channel: serde_json::Value) -> Order {
    Order::AddChannel { name: name.into(), channel: serde_json::from_value(channel).unwrap(), replace: true }
}

impl Bench {
    /// With a channel, and A's host sending.
    pub(super) fn broadcasting(domain: Domain, options: serde_json::Value) -> Self {
        let (mut bench, mut options) = (Self::on(domain), options);
        options["groups"] = json!(["232.0.0.0/8"]);
        bench.order(channel("tv", options));
        bench.says("A", sends(TV));
        bench
    }

    /// Connects a router with one edge port.
    pub(super) fn arrives(&mut self, router: &str, members: &[Member]) {
        self.open_as(router, address(router), Extensions::ALL);
        let port = Port::new(LAN.port, "lan".into(), PortFlags::EDGE | PortFlags::UP, 1500, mac(router));
        let (mut reporter, node) = (Reporter::default(), Node::new(String::new(), router.into(), vec![port]));
        let reports =
            [reporter.link_state(&node, &[]), reporter.tables(&Tables::new(0, self.prefix(router), vec![]))];
        for report in
            reports.into_iter().flatten().chain([Report::Members([members, &[Member::EndOfSync]].concat())])
        {
            self.pce.receive_topology(address(router), report);
        }
        self.pce.receive(address(router), Message::Report(Change::end_of_sync()));
        self.run();
    }

    pub(super) fn says(&mut self, router: &str, member: Member) {
        self.pce.receive_topology(address(router), Report::Members(vec![member]));
        self.run();
    }

    pub(super) fn standing(&self, router: &str, group: &str) -> (ListenerState, String) {
        let mut rows = self.pce.listeners().into_iter();
        let row = rows.find(|row| row.place.router == router && row.group.to_string() == group).unwrap();
        (row.state, row.detail.unwrap_or_default())
    }
}

#[test]
fn a_tree_is_built_grown_pruned_and_removed_by_its_listeners() {
    let mut bench = Bench::broadcasting(planned(RING), json!({}));
    assert_eq!(
        (bench.heard(), bench.pce.senders()[0].detail.as_deref()),
        (String::new(), Some("nobody listens"))
    );
    bench.arrives("C", &[wants(TV)]);
    assert_eq!(bench.shows(TREE), up("AB BC"));
    bench.arrives("D", &[wants("232.1.1.1"), wants("10.0.0.2,232.1.1.2")]);
    assert_eq!(bench.row(TREE).request.leaves, ["C", "D"]);
    assert_eq!(bench.standing("D", "232.1.1.2"), (ListenerState::Waiting, "no sender has been seen".into()));
    bench.says("C", leaves(TV));
    assert_eq!(bench.shows(TREE), up("AD"));
    bench.says("D", leaves("232.1.1.1"));
    assert_eq!(
        bench.heard(),
        ["create", "update", "update", "remove"].map(|verb| format!("{verb} {TREE}")).join(", ")
    );
}

#[test]
fn the_most_specific_channel_decides_and_an_operators_tree_comes_before_all() {
    let mut bench = Bench::broadcasting(planned(RING), json!({}));
    bench.arrives("C", &[wants(TV)]);
    bench.order(channel("no", json!({ "groups": ["232.1.0.0/16"], "deny": true })));
    assert_eq!(
        bench.standing("C", "232.1.1.1"),
        (ListenerState::Refused, "channel \"no\" denies the flow".into())
    );
    assert_eq!(
        bench.order(channel("yes", json!({ "groups": ["232.1.0.0/16"], "sources": ["10.0.0.1"] }))),
        TREE
    );
    let taken = bench.attempt(channel("again", json!({ "groups": ["232.1.0.0/16"] })));
    assert!(taken.unwrap_err().contains("\"no\" already decides"));

    bench.heard();
    bench.order(Order::AddTree { name: "own".into(), request: request("C"), flows: vec![flow(TV)] });
    assert_eq!(bench.heard(), format!("remove {TREE}, create own"));
    assert_eq!(bench.pce.listeners()[0].trees, ["own"]);
    bench.order(remove("own"));
    assert_eq!(bench.heard(), format!("remove own, create {TREE}"));
}

#[test]
fn a_source_past_the_limit_waits_for_a_place() {
    let mut bench = Bench::broadcasting(planned(RING), json!({ "max_sources": 1 }));
    bench.arrives("C", &[wants("232.1.1.1")]);
    bench.says("A", sends("9.0.0.1,232.1.1.1"));
    assert_eq!(bench.heard(), format!("create {TREE}"));
    assert!(bench.standing("C", "232.1.1.1").1.contains("raise --max-sources"));
    bench.says("A", Member::Gone(LAN, Party::Sender(flow(TV))));
    assert_eq!(bench.heard(), format!("remove {TREE}, create auto/9.0.0.1,232.1.1.1"));
}

#[test]
fn a_free_place_goes_past_sources_that_do_not_take_it() {
    let mut bench = Bench::broadcasting(planned(RING), json!({ "max_sources": 1 }));
    let [unwanted, second] = ["10.0.0.2,232.1.1.1", "10.0.0.3,232.1.1.1"];
    bench.arrives("C", &[wants(TV), wants(second)]);
    [unwanted, second].into_iter().for_each(|flow| bench.says("A", sends(flow)));
    bench.says("C", leaves(TV));
    assert_eq!(bench.heard(), format!("create {TREE}, remove {TREE}, create auto/{second}"));
}

#[test]
fn what_a_stranger_reported_goes_with_its_session() {
    let (mut bench, stranger) = (Bench::new(), address("Z"));
    let open = Open { speaker: Some("2001:db8::1".into()), ..Open::pcc(30) };
    bench.pce.session_up(
        stranger,
        Capabilities::agreed(&Open::pce(30), &open),
        Extensions::ALL,
        ADDRESS.ip(),
    );
    bench.says("Z", wants(TV));
    assert_eq!(bench.pce.listeners().len(), 1);
    bench.pce.session_down(stranger);
    assert_eq!(bench.pce.listeners().len(), 0);
}

#[test]
fn a_leaf_that_does_not_fit_waits_and_a_later_one_moves_nobody() {
    let mut domain = planned(RING);
    domain.links.iter_mut().for_each(|link| link.bandwidth = Some("10M".parse().unwrap()));
    let mut bench = Bench::broadcasting(domain, json!({ "bandwidth": "10M" }));
    let (second, other) = ("10.0.0.1,232.1.1.2", "auto/10.0.0.1,232.1.1.2");
    bench.says("A", sends(second));
    bench.arrives("E", &[wants(TV)]);
    bench.arrives("C", &[wants(second)]);
    bench.says("E", wants(second));
    assert_eq!(
        (bench.shows(TREE), bench.shows(other)),
        (up("AB BC CE"), (TreeState::Partial, "AD DC".into()))
    );
    assert_eq!(bench.standing("E", "232.1.1.2").0, ListenerState::Waiting);
    bench.says("E", leaves(TV));
    bench.wait(1);
    assert_eq!(bench.shows(other), up("AD DC CE"));
}

#[test]
fn a_tree_that_loses_its_link_takes_bandwidth_that_is_freed_later() {
    let mut domain = planned(RING);
    domain.links.iter_mut().for_each(|link| link.bandwidth = Some("10M".parse().unwrap()));
    let mut bench = Bench::broadcasting(domain, json!({ "bandwidth": "10M" }));
    let second = "10.0.0.1,232.1.1.2";
    bench.says("A", sends(second));
    bench.arrives("C", &[wants(TV)]);
    bench.says("C", wants(second));
    bench.order(link("A", "B", Service::Down));
    assert_eq!(bench.row(TREE).state, TreeState::NoPath);
    bench.says("C", leaves(second));
    bench.wait(1);
    assert_eq!(bench.shows(TREE), up("AD DC"));
}

#[test]
fn an_operators_tree_takes_bandwidth_that_a_leave_frees() {
    let mut domain = planned(RING);
    domain.links.iter_mut().for_each(|link| link.bandwidth = Some("10M".parse().unwrap()));
    let mut bench = Bench::broadcasting(domain, json!({ "bandwidth": "10M" }));
    bench.arrives("C", &[wants(TV)]);
    let mut request = request("C");
    request.bandwidth = Some("10M".parse().unwrap());
    bench.order(Order::AddTree { name: "own".into(), request, flows: Vec::new() });
    bench.order(link("A", "D", Service::Down));
    assert_eq!(bench.row("own").state, TreeState::NoPath);
    bench.says("C", leaves(TV));
    bench.wait(1);
    assert_eq!(bench.shows("own"), up("AB BC"));
}

#[test]
fn a_restart_prunes_a_leaf_only_once_that_has_spoken_or_has_long_been_silent() {
    let mut bench = Bench::broadcasting(planned(RING), json!({}));
    ["B", "C", "D"].into_iter().for_each(|router| bench.arrives(router, &[wants(TV)]));
    bench.restart(POLICY);
    bench.connect_with(vec![sends(TV)]);
    bench.arrives("C", &[wants(TV)]);
    assert_eq!(bench.heard(), "");
    bench.arrives("B", &[]);
    bench.wait(259);
    assert_eq!(bench.row(TREE).request.leaves, ["C", "D"]);
    bench.wait(1);
    assert_eq!(bench.row(TREE).request.leaves, ["C"]);

    bench.pce.session_down(address("C"));
    bench.wait(259);
    assert_eq!(bench.shows(TREE), up("AB BC"));
    bench.wait(1);
    assert!(bench.lsps.is_empty());
}

#[test]
fn a_standby_orders_nothing_and_takes_over_without_changing_a_tree() {
    let mut bench = Bench::broadcasting(planned(RING), json!({}));
    bench.arrives("C", &[wants(TV)]);
    bench.order(add("own", "D"));
    let (domain, intent) = (bench.pce.domain().clone(), bench.pce.intent().clone());
    bench.pce.lead(5, domain.clone(), intent.clone());
    bench.pce.receive_topology(ADDRESS, Report::Term(6));
    bench.heard();
    bench.wait(2);
    assert_eq!((bench.pce.role(), bench.heard()), (Role::Standby, String::new()));

    bench.pce.lead(7, domain, intent);
    bench.run();
    assert_eq!(
        (bench.shows(TREE), bench.shows("own"), bench.heard()),
        (up("AB BC"), up("AD"), String::new())
    );
    let terms = bench.told.iter().filter(|(to, _)| *to == ADDRESS).map(|(_, report)| report.clone());
    assert_eq!(Vec::from_iter(terms), [5, 0, 7].map(Report::Term));
}

#[test]
fn a_standby_does_not_collect_the_names_of_trees_that_have_gone() {
    let mut bench = Bench::broadcasting(planned(RING), json!({}));
    bench.arrives("C", &[wants(TV)]);
    bench.pce.stand_by();
    let mut report = bench.lsp(TREE).clone();
    report.lsp.flags |= LspFlags::REMOVE;
    bench.pce.receive_report(ADDRESS, &report, None);
    assert_eq!(bench.pce.peers.get_mut(&ADDRESS).unwrap().next_dirty(), None);
}

#[test]
fn after_a_lost_store_a_stand_in_keeps_a_tree_until_the_operator_gives_its_channel_again() {
    for redundant in [false, true] {
        let mut bench = Bench::broadcasting(planned(RING), json!({ "redundant": redundant }));
        ["B", "C"].into_iter().for_each(|router| bench.arrives(router, &[wants(TV)]));
        bench.lose_store();
        bench.connect_with(vec![sends(TV)]);
        ["B", "C", "D"].into_iter().for_each(|router| bench.arrives(router, &[wants(TV)]));
        assert_eq!((bench.heard(), bench.row(TREE).redundant), (String::new(), redundant));
        let refusal = format!("channel \"adopted/{TV}\" does not have D among its leaves");
        assert_eq!(bench.standing("D", "232.1.1.1"), (ListenerState::Refused, refusal));
        bench.says("B", leaves(TV));
        assert_eq!(bench.row(TREE).request.leaves, ["C"]);

        bench.order(channel("tv", json!({ "groups": ["232.0.0.0/8"], "redundant": redundant })));
        assert_eq!(bench.row(TREE).request.leaves, ["C", "D"]);
        assert_eq!(Vec::from_iter(bench.pce.channels().into_iter().map(|row| row.name)), ["tv"]);
        assert!(!bench.heard().contains("remove"));
    }
}
