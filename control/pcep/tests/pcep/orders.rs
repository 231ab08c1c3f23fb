//! A PCE creates, changes and removes trees.

use bier::{Bit, Bsl};
use pcep::LeafKind::{Add, Movable, Remove};
use pcep::pcc::ConfiguredTree;
use pcep::*;

use crate::rig::*;
use crate::support::*;

/// In FRR, an SRP-ID went into reports that did not answer it.
#[test]
fn a_new_tree_forwards_and_is_reported_to_every_pce() {
    let mut rig = Rig::up(2, Vec::new());
    let path = Path { flows: vec![spec(1, CHANNEL)], ..path(Add, &[F, D], "0:1 6:4") };
    let report = rig.initiate(0, Change::create(0, "tv", path)).unwrap();
    let installed = &rig.router.trees["tv"];
    assert_eq!(
        (&installed.tree, &installed.flows, installed.ttl),
        (&tree("0:1 6:4"), &vec![flow(CHANNEL)], 255)
    );

    assert_eq!(
        report.lsp.flags,
        LspFlags::P2MP | LspFlags::ADMIN_UP | LspFlags::CREATED | LspFlags::DELEGATE
    );
    assert_eq!(
        report.path.leaves,
        [Leaves { status: Some(Status::Up), ..Leaves::new(Movable, ip(ROOT), ips(&[D, F])) }]
    );
    assert_eq!((report.path.actual, report.path.flows), (report.path.route, vec![spec(1, CHANNEL)]));

    let other = rig.report(1);
    assert_eq!((other.srp.id, is_delegated(&other), other.path.leaves[0].kind), (0, false, LeafKind::Fixed));
    rig.disconnect(0);
    assert_eq!(only(rig.connect(0)).srp.id, 0);
}

#[test]
fn leaves_are_added_and_pruned() {
    let mut rig = Rig::up(1, Vec::new());
    let id = rig.create(0, "tv", Vec::new()).unwrap();
    let mut leaves_after =
        |path| rig.update(0, id, path).map(|report| Vec::from_iter(report.path.kept_leaves()));
    assert_eq!(leaves_after(path(Add, &[F], "0:1 0:2")), Ok(ips(&[D, F])));
    assert_eq!(leaves_after(path(Movable, &[F], "0:1 0:3")), Ok(ips(&[D, F])));
    assert_eq!(leaves_after(path(Remove, &[D], "0:3")), Ok(ips(&[F])));
    assert_eq!(leaves_after(path(Add, &[F], "0:9")), Err(ErrorCode(17, 4)));
    assert_eq!(rig.forwarded("tv"), Some(tree("0:3")));
}

#[test]
fn flows_are_added_replaced_and_removed() {
    let mut rig = Rig::up(1, Vec::new());
    let id = rig.create(0, "tv", vec![spec(1, CHANNEL)]).unwrap();
    rig.create(0, "radio", vec![spec(9, "* 239.9.9.9")]).unwrap();
    let mut flows_after =
        |flows| rig.update(0, id, Path { flows, ..path(Movable, &[D], "0:1") }).map(|r| r.path.flows);
    assert_eq!(flows_after(vec![]), Ok(vec![spec(1, CHANNEL)]));
    assert_eq!(flows_after(vec![spec(2, "* ff3e::1")]), Ok(vec![spec(1, CHANNEL), spec(2, "* ff3e::1")]));
    assert_eq!(
        flows_after(vec![spec(1, ""), spec(2, "* ff3e::2")]),
        Ok(vec![spec(2, "* ff3e::2"), spec(1, "")])
    );
    assert_eq!(flows_after(vec![spec(1, "")]), Err(ErrorCode(30, 4)));
    assert_eq!(flows_after(vec![spec(2, ""), spec(3, "* 239.9.9.9")]), Err(ErrorCode(30, 3)));
    assert_eq!(rig.router.trees["tv"].flows, [flow("* ff3e::2")]);
}

#[test]
fn an_empty_route_takes_a_tree_down_until_the_next() {
    let mut rig = Rig::up(1, Vec::new());
    let id = rig.create(0, "tv", vec![spec(1, CHANNEL)]).unwrap();
    let report = rig.update(0, id, path(Movable, &[D], "")).unwrap();
    assert_eq!((report.lsp.status, report.path.actual, rig.forwarded("tv")), (Status::Down, None, None));
    assert_eq!(rig.update(0, id, path(Movable, &[D], "0:2")).unwrap().lsp.status, Status::Up);
    assert_eq!(rig.router.trees["tv"].flows, [flow(CHANNEL)]);
}

#[test]
fn a_refused_tree_leaves_nothing_behind() {
    let mut rig = Rig::new(1, vec![by_bits("static", "0:1")]);
    rig.settings.max_trees = 3;
    rig.configure([0], vec![by_bits("static", "0:1")]);
    rig.connect(0);
    rig.create(0, "tv", vec![spec(1, CHANNEL)]).unwrap();
    let elsewhere =
        Path { route: Some(Route::Tree(Tree { sub_domain: 9, ..tree("0:1") })), ..path(Add, &[D], "") };
    assert_eq!(rig.initiate(0, Change::create(0, "x", elsewhere)), Err(ErrorCode(24, 1)));
    assert_eq!(rig.pcc.last_error(address(0)), Some("its order was refused: no table"));
    assert_eq!(rig.initiate(0, Change::create(0, "x", path(Add, &[D], ""))), Err(ErrorCode(24, 1)));
    assert_eq!(rig.create(0, "x", vec![spec(2, CHANNEL)]), Err(ErrorCode(30, 3)));
    for (name, code) in [("tv", (23, 1)), ("static", (23, 1)), ("a\nb", (24, 1)), (&"n".repeat(256), (24, 1))]
    {
        assert_eq!(rig.create(0, name, Vec::new()), Err(ErrorCode(code.0, code.1)), "{name}");
    }
    rig.create(0, "x", Vec::new()).unwrap();
    assert_eq!(rig.create(0, "y", Vec::new()), Err(ErrorCode(19, 6)));
}

#[test]
fn a_tree_has_only_so_many_leaves_and_flows() {
    let mut rig = Rig::up(1, Vec::new());
    let mut wide = path(Add, &[], "0:1");
    wide.leaves[0].addresses =
        (0..65_536).map(|n| std::net::Ipv4Addr::from_bits(10 << 24 | n).into()).collect();
    assert_eq!(rig.initiate(0, Change::create(0, "x", wide)), Err(ErrorCode(24, 1)));
    let one = spec(1, CHANNEL);
    assert_eq!(
        rig.create(0, "x", (1..=16_385).map(|id| FlowSpec { id, ..one.clone() }).collect()),
        Err(ErrorCode(19, 6))
    );
}

/// In FRR, an update for an unknown LSP aborted the daemon.
#[test]
fn a_refused_update_changes_nothing() {
    let mut rig = Rig::up(2, vec![by_bits("static", "0:7")]);
    let id = rig.create(0, "tv", Vec::new()).unwrap();
    let change = || path(Add, &[F], "0:2");
    assert_eq!(rig.update(0, id + 1, change()), Err(ErrorCode(19, 3)));
    assert_eq!(rig.update(1, id, change()), Err(ErrorCode(19, 1)));
    assert_eq!(rig.update(0, rig.pcc.tree("static").unwrap().plsp_id(), change()), Err(ErrorCode(19, 1)));

    let elsewhere = Some(Route::Tree(Tree { sub_domain: 9, ..tree("0:2") }));
    let report = rig.update(0, id, Path { route: elsewhere, ..change() }).unwrap();
    assert_eq!((report.lsp.error, report.path.tree()), (Some(4), Some(&tree("0:1"))));
    assert_eq!((rig.heard(1), rig.pcc.tree("tv").unwrap().leaves()), (vec![], &ips(&[D])[..]));
}

/// In FRR, removing an initiated LSP dropped the session.
#[test]
fn trees_are_removed_one_by_one_or_all_at_once() {
    let mut rig = Rig::up(2, vec![by_leaves("asked", &[D], &[])]);
    rig.reply(0, "0:1");
    let ids = ["a", "b", "c"].map(|name| rig.create(0, name, Vec::new()).unwrap());
    let theirs = rig.create(1, "theirs", Vec::new()).unwrap();

    let report = rig.initiate(0, Change::remove(0, ids[0])).unwrap();
    assert!(report.srp.remove && report.lsp.flags.contains(LspFlags::REMOVE) && rig.forwarded("a").is_none());
    assert!(rig.report(1).lsp.flags.contains(LspFlags::REMOVE));
    for (id, value) in [(ids[0], 3), (theirs, 1), (rig.pcc.tree("asked").unwrap().plsp_id(), 9)] {
        assert_eq!(rig.initiate(0, Change::remove(0, id)), Err(ErrorCode(19, value)));
    }

    rig.send(0, Message::Initiate(Change::remove(99, 0)));
    let removed: Vec<_> =
        rig.heard(0).into_iter().map(into_report).map(|r| (r.srp.id, r.lsp.plsp_id)).collect();
    assert_eq!(removed, [(99, ids[1]), (99, ids[2])]);
    assert!(rig.router.trees.keys().eq(["asked", "theirs"]));
    assert!(!ids.contains(&rig.create(0, "a", Vec::new()).unwrap()));
}

/// In FRR, IPv6 END-POINTS aborted the daemon.
#[test]
fn every_order_works_with_ipv6() {
    let over_ipv6 = |kind, leaf, bits| Path {
        leaves: vec![Leaves::new(kind, ip("2001:db8::1"), ips(&[leaf]))],
        ..path(kind, &[], bits)
    };
    let mut rig = Rig::up(1, Vec::new());
    let path = Path { flows: vec![spec(1, "2001:db8::a ff3e::1")], ..over_ipv6(Add, "2001:db8::4", "0:1") };
    let id = rig.initiate(0, Change::create(0, "tv", path)).unwrap().lsp.plsp_id;
    rig.update(0, id, over_ipv6(Add, "2001:db8::6", "0:1 0:2")).unwrap();
    let group = only(rig.update(0, id, over_ipv6(Remove, "2001:db8::4", "0:2")).unwrap().path.leaves);
    assert_eq!((group.root, group.addresses), (ip("2001:db8::1"), ips(&["2001:db8::6"])));
    rig.initiate(0, Change::remove(0, id)).unwrap();
    assert!(rig.router.trees.is_empty());
}

/// FRR once cut every ERO to nine subobjects. The report of the widest tree needs two fragments.
#[test]
fn a_tree_of_many_sets_is_installed_and_reported_whole() {
    let mut rig = Rig::up(1, Vec::new());
    for sets in [10, 64, 256] {
        let wide = Tree {
            sub_domain: 0,
            bsl: Bsl::B1024,
            bits: (0..=255).take(sets).filter_map(|si| Bit::new(si, 1024)).collect(),
        };
        let (name, route) = (sets.to_string(), Some(Route::Tree(wide.clone())));
        let report = rig
            .initiate(0, Change::create(0, &name, Path { route: route.clone(), ..path(Add, &[D], "") }))
            .unwrap();
        assert_eq!((report.path.actual, rig.forwarded(&name)), (route, Some(wide)));
    }
}

/// OpenDaylight once took every report after the marker for another marker.
#[test]
fn synchronisation_reports_every_tree_once_and_later_ones_follow() {
    let mut trees: Vec<_> = (0..600).map(|n| by_bits(&n.to_string(), "0:1")).collect();
    trees.push(ConfiguredTree { bsl: Bsl::B2048, ..by_bits("beyond PCEP", "0:2048") });
    let mut rig = Rig::new(1, trees);
    let reports = rig.connect(0);
    assert!(
        reports.iter().map(|report| report.lsp.name.clone().unwrap()).eq((0..600).map(|n| n.to_string()))
    );
    assert!(reports.iter().all(|report| report.lsp.flags.contains(LspFlags::SYNC) && !is_delegated(report)));

    let later = rig.initiate(0, Change::create(0, "later", path(Add, &[D], "0:1"))).unwrap();
    assert!(!later.is_end_of_sync() && !later.lsp.flags.contains(LspFlags::SYNC));
}

#[test]
fn a_pce_without_flowspec_is_told_of_no_flows() {
    let mut rig = Rig::up(1, Vec::new());
    rig.create(0, "tv", vec![spec(1, CHANNEL)]).unwrap();
    rig.disconnect(0);
    rig.connect_with(0, Open { flowspec: false, ..Open::pce(30) });
    assert_eq!(into_report(rig.heard(0).remove(0)).path.flows, []);
}

#[test]
fn a_root_of_zeros_is_the_router_itself() {
    let mut unrooted = path(Add, &[D], "0:1");
    unrooted.leaves[0].root = ip("0.0.0.0");
    let report = Rig::up(1, Vec::new()).initiate(0, Change::create(0, "tv", unrooted)).unwrap();
    assert_eq!(report.path.leaves[0].root, ip(ROOT));
}

#[test]
fn a_configured_tree_with_too_many_flows_to_report_is_reported_without_them() {
    let flows = (0..16_385).map(|n| flow(&format!("* ff3e::{n:x}"))).collect();
    let mut rig = Rig::new(1, vec![ConfiguredTree { flows, ..by_bits("static", "0:1") }]);
    assert_eq!(only(rig.connect(0)).path.flows, []);
}
