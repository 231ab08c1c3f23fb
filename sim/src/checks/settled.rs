//! What must come to hold: each listener has its best tree, and nothing is kept for anyone else.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use bier::BitSet;
use pcep::pcc::Control;
use serde_json::Value;

use super::paths::{Paths, distances};
use super::traffic::trees_of;
use crate::network::Hop;
use crate::schedule::PCES;
use crate::world::{World, pce_address};

/// While a fault lasts, it asks only that those who can be reached are served.
pub(crate) fn is_settled(world: &World) -> Result<()> {
    for stream in 0..world.schedule.streams.len() {
        is_served(world, stream).with_context(|| format!("stream {stream}"))?;
    }
    if world.faults.is_empty() { is_calm(world) } else { Ok(()) }
}

fn is_served(world: &World, number: usize) -> Result<()> {
    let (stream, lans, is_whole) =
        (&world.schedule.streams[number], &world.schedule.lans, world.faults.is_empty());
    let (is_channel, trees) = (stream.leaves.is_empty(), trees_of(world, stream));
    let is_wanted = |&router: &usize| match is_channel {
        true => world.listens(lans[router], number) && lans[router] != lans[stream.root],
        false => stream.leaves.contains(&router),
    };
    let reach = |root| {
        distances(world.network, root, |link| Some(world.metrics[link]).filter(|_| !world.is_cut[link]))
    };
    let lans_in_reach = |root| {
        let distances = reach(root);
        BTreeSet::from_iter(
            (0..lans.len()).filter(is_wanted).filter(|&it| distances[it].is_some()).map(|it| lans[it]),
        )
    };
    let [(root, members)] = &trees[..] else {
        ensure!(trees.is_empty(), "it has two roots");
        let mut roots =
            world.schedule.routers_on(lans[stream.root]).filter(|&it| is_channel || it == stream.root);
        ensure!(roots.all(|root| lans_in_reach(root).is_empty()), "it has listeners and no tree");
        return Ok(());
    };
    ensure!(members.len() == 1 + usize::from(stream.is_redundant), "it has {} trees", members.len());
    let leaves_of =
        |bits: &BitSet| Vec::from_iter((0..lans.len()).filter(|&it| world.network.is_leaf(it, bits)));
    let (leaves, distances) = (leaves_of(&members[0]), reach(*root));
    ensure!(members.iter().all(|bits| leaves_of(bits) == leaves), "its two trees differ in their leaves");
    ensure!(!is_whole || leaves.iter().all(is_wanted), "of its leaves {leaves:?}, one has no listener");

    let paths = Vec::from_iter(members.iter().map(|bits| Paths::of(world.network, *root, bits)));
    for lan in lans_in_reach(*root) {
        let serves = |&leaf: &usize| {
            let delivers = world.routers[leaf].as_ref().is_some_and(|router| router.delivers(stream.flow()));
            lans[leaf] == lan && distances[leaf].is_some() && delivers == world.listens(lan, number)
        };
        let leaf = leaves
            .iter()
            .copied()
            .find(serves)
            .with_context(|| format!("LAN {lan} is not served as it asks"))?;
        let is_twice = leaves.iter().filter(|leaf| serves(leaf)).count() > 1 && world.listens(lan, number);
        ensure!(!is_twice, "LAN {lan} is served twice");
        let ways =
            paths.iter().map(|paths| Some(Vec::from_iter(paths.to(leaf)?))).collect::<Option<Vec<_>>>();
        let ways = ways.with_context(|| format!("no bits lead to router {leaf}"))?;
        ensure!(
            ways.iter().flatten().all(|hop| !world.is_cut[hop.link]),
            "the way to router {leaf} is broken"
        );
        if let [working, protecting] = &ways[..] {
            ensure!(
                are_disjoint(world, *root, leaf, [working, protecting]),
                "the two ways to router {leaf} meet needlessly"
            );
        } else {
            let cost = ways[0].iter().map(|hop| world.metrics[hop.link]).sum();
            ensure!(
                Some(cost) == distances[leaf],
                "the way to router {leaf} costs {cost}, which is not the least"
            );
        }
    }
    for (bits, paths) in members.iter().zip(&paths).filter(|_| is_whole) {
        let needed =
            BTreeSet::from_iter(leaves.iter().flat_map(|&leaf| paths.to(leaf)).flatten().map(|hop| hop.bit));
        ensure!(bits.len() == needed.len() + leaves.len(), "its tree has a branch that leads to no leaf");
    }
    Ok(())
}

/// Whether two ways share only what every way must cross.
fn are_disjoint(world: &World, root: usize, leaf: usize, [first, second]: [&Vec<&Hop>; 2]) -> bool {
    let is_vital = |is_lost: &dyn Fn(usize) -> bool| {
        let is_cut = Vec::from_iter((0..world.is_cut.len()).map(|link| world.is_cut[link] || is_lost(link)));
        !world.network.connected(root, &is_cut)[leaf]
    };
    first.iter().all(|hop| {
        let shares_link = second.iter().any(|other| other.link == hop.link);
        let shares_router = hop.to != leaf && second.iter().any(|other| other.to == hop.to);
        (!shares_link || is_vital(&|link| link == hop.link))
            && (!shares_router || is_vital(&|link| world.network.links[link].contains(&hop.to)))
    })
}

/// Every session is up, the leader holds every tree, and all agree on what there is.
fn is_calm(world: &World) -> Result<()> {
    let (leader, mut installed) = (world.leader().context("no PCE leads")?, 0);
    for (number, router) in world.routers.iter().flatten().enumerate() {
        let is_held =
            router.pcc.trees().all(|tree| tree.control() == Control::Delegated(pce_address(leader)));
        ensure!(
            is_held && router.pcc.trees().count() == router.trees.by_name.len(),
            "router {number} has a stray tree"
        );
        let is_quiet =
            world.network.routers[number].hops.iter().all(|hop| !world.distrusts(number, hop.link));
        ensure!(is_quiet, "router {number} takes a whole link for dead");
        let is_needless = |(_, flow)| {
            let stream = world.schedule.streams.iter().position(|stream| stream.flow() == flow);
            !stream.is_some_and(|stream| world.listens(world.schedule.lans[number], stream))
        };
        ensure!(
            !router.members.withheld().any(is_needless),
            "router {number} withholds what nobody asks for"
        );
        installed += router.trees.by_name.len();
    }
    for pce in 0..PCES {
        let shown = shown_by(world, pce)?;
        let all_are = |topic, state: &str| rows(&shown, topic).iter().all(|row| row["state"] == state);
        let has_all = rows(&shown, "sessions").len() == world.routers.len();
        ensure!(has_all && all_are("sessions", "up"), "PCE {pce} lacks a session");
        ensure!(
            all_are("links", "up") && all_are("trees", "up"),
            "PCE {pce} shows a link or a tree that is not up"
        );
        let lsps: usize =
            rows(&shown, "trees").iter().map(|row| 1 + usize::from(row["redundant"] == true)).sum();
        ensure!(
            lsps == if pce == leader { installed } else { 0 },
            "PCE {pce} has {lsps} of the routers' {installed} trees"
        );
    }
    Ok(())
}

/// After the last leave, and the removal of the operator's trees.
pub(crate) fn all_is_gone(world: &World) -> Result<()> {
    is_calm(world)?;
    ensure!(
        world.routers.iter().flatten().all(|router| router.trees.by_name.is_empty()),
        "a router has a tree left"
    );
    for pce in 0..PCES {
        let shown = shown_by(world, pce)?;
        ensure!(rows(&shown, "listeners").is_empty(), "PCE {pce} has a listener left");
        let is_free = |link: &Value| link["reserved"] == serde_json::json!([0, 0]);
        ensure!(rows(&shown, "links").iter().all(is_free), "PCE {pce} has bandwidth reserved");
    }
    Ok(())
}

fn shown_by(world: &World, pce: usize) -> Result<Value> {
    Ok(world.pces[pce].as_ref().context("a PCE is down")?.controller.show())
}

fn rows<'a>(shown: &'a Value, topic: &str) -> &'a [Value] {
    shown[topic].as_array().map_or(&[], |rows| rows)
}
