//! The configuration changes under running sessions.

use pcep::pcc::{ConfiguredTree, Control};
use pcep::*;

use crate::rig::*;
use crate::support::*;

const OTHER: &str = "* 239.1.1.1";

fn tv() -> ConfiguredTree {
    by_leaves("tv", &[D], &[CHANNEL])
}

fn with_tv() -> Rig {
    let mut rig = Rig::up(1, vec![tv()]);
    rig.reply(0, "0:1");
    rig.heard(0);
    rig
}

#[test]
fn only_what_changed_is_reported() {
    let mut rig = with_tv();
    rig.create(0, "theirs", Vec::new()).unwrap();
    rig.configure([0], vec![tv()]);
    assert_eq!(rig.heard(0), []);
    for bits in ["0:1", "0:2"] {
        rig.configure([0], vec![by_bits("static", bits), tv()]);
        assert_eq!(rig.report(0).path.tree(), Some(&tree(bits)));
    }
    rig.configure([0], vec![by_bits("static", "0:2")]);
    assert!(rig.report(0).lsp.flags.contains(LspFlags::REMOVE));
    assert!(rig.router.trees.keys().eq(["static", "theirs"]));
}

#[test]
fn new_leaves_are_requested_while_the_old_tree_forwards() {
    let mut rig = with_tv();
    rig.configure([0], vec![by_leaves("tv", &[D, F], &[CHANNEL])]);
    let [Message::Report(revoked), Message::Request(request)] = &rig.heard(0)[..] else { panic!() };
    assert!(!is_delegated(revoked) && request.path.kept_leaves().eq(ips(&[D, F])));
    assert_eq!(rig.forwarded("tv"), Some(tree("0:1")));
    rig.send(0, Message::Reply(request.reply(Ok(path(LeafKind::Add, &[D, F], "0:1 0:2")))));
    let report = rig.report(0);
    assert!(is_delegated(&report) && report.path.kept_leaves().eq(ips(&[D, F])));
}

#[test]
fn a_request_for_leaves_that_changed_since_is_cancelled() {
    let mut rig = Rig::up(1, vec![tv()]);
    let stale = rig.request(0);
    rig.configure([0], vec![by_leaves("tv", &[F], &[])]);
    assert!(matches!(&rig.heard(0)[0], Message::Notification(cancel) if cancel.requests == [stale.id]));
    rig.send(0, Message::Reply(stale.reply(Ok(path(LeafKind::Add, &[D], "0:1")))));
    assert_eq!(rig.forwarded("tv"), None);
}

#[test]
fn trees_trade_flows_without_a_new_request() {
    let mut rig = with_tv();
    rig.configure([0], vec![tv(), by_leaves("radio", &[F], &[OTHER])]);
    rig.reply(0, "0:2");
    rig.heard(0);
    rig.configure([0], vec![by_leaves("tv", &[D], &[OTHER]), by_leaves("radio", &[F], &[CHANNEL])]);
    let reports: Vec<_> = rig.heard(0).into_iter().map(into_report).collect();
    assert!(reports.len() == 2 && reports.iter().all(is_delegated));
    assert!(reports[0].path.flows.iter().map(|spec| spec.flow).eq([Some(flow(OTHER)), None]));
    assert_eq!(rig.router.trees["radio"].flows, [flow(CHANNEL)]);
}

#[test]
fn a_tree_changes_between_bits_and_leaves_without_a_gap() {
    let mut rig = with_tv();
    rig.configure([0], vec![by_bits("tv", "0:7")]);
    assert!(!is_delegated(&rig.report(0)));
    rig.router.trees.clear();
    rig.configure([0], vec![tv()]);
    assert_eq!(rig.forwarded("tv"), Some(tree("0:7")));
    rig.reply(0, "0:2");
    assert_eq!(rig.forwarded("tv"), Some(tree("0:2")));
}

#[test]
fn the_file_wins_a_name_from_a_pce() {
    let mut rig = Rig::up(1, Vec::new());
    let id = rig.create(0, "tv", Vec::new()).unwrap();
    rig.configure([0], vec![by_bits("tv", "0:7")]);
    let removal = into_report(rig.heard(0).remove(0)).lsp;
    assert!(removal.plsp_id == id && removal.flags.contains(LspFlags::REMOVE));
    assert_eq!(rig.forwarded("tv"), Some(tree("0:7")));
}

#[test]
fn trees_that_no_longer_fit_are_reported_down() {
    let mut rig = with_tv();
    rig.create(0, "theirs", Vec::new()).unwrap();
    rig.router = Router { has_no_tables: true, ..Router::default() };
    rig.configure([0], vec![tv()]);
    let [Message::Report(ours), Message::Report(theirs), Message::Request(_)] = &rig.heard(0)[..] else {
        panic!()
    };
    assert_eq!(
        (ours.lsp.status, theirs.lsp.status, is_delegated(theirs)),
        (Status::Down, Status::Down, true)
    );
}

#[test]
fn a_pce_that_is_unlisted_loses_its_trees_at_once() {
    let mut rig = with_tv();
    rig.create(0, "theirs", Vec::new()).unwrap();
    rig.configure([0, 1], vec![tv()]);
    rig.connect(1);
    rig.configure([1], vec![tv()]);
    assert_eq!(rig.pcc.tree("tv").unwrap().control(), Control::Delegated(address(1)));
    assert!(matches!(rig.pcc.tree("theirs").unwrap().control(), Control::Orphan { .. }));
    assert_eq!((rig.heard(0), rig.router.trees.len()), (vec![], 2));
}

#[test]
fn a_pce_that_is_listed_twice_counts_once() {
    let mut rig = with_tv();
    rig.configure([0, 0], vec![tv()]);
    assert_eq!(rig.pcc.tree("tv").unwrap().control(), Control::Delegated(address(0)));
    assert_eq!(rig.heard(0), []);
}
