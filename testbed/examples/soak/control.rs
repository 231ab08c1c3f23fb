//! The two PCEs: who leads, what they believe, and the operator's orders.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bier_lab::{Fault, Lab, PCES, Site};
use serde::Deserialize;
use serde_json::Value;

use crate::ask::{self, SOON, within};
use crate::schedule::{PceFault, Programme};

/// A change is stored, but its ingress has not reported it.
const PENDING: i32 = 3;

/// A link that works again is held back for 2 s, and twice as long after each further failure.
const LONGEST_HOLD_SECONDS: u64 = 64;

#[derive(Deserialize)]
struct LinkRow {
    ends: [String; 2],
    state: String,
    detail: Option<String>,
    failures: u32,
}

#[derive(Deserialize)]
struct TreeRow {
    name: String,
    state: String,
    leaves: BTreeSet<String>,
}

#[derive(Deserialize)]
struct ListenerRow {
    router: String,
    group: IpAddr,
    state: String,
}

#[derive(Default)]
pub(crate) struct Control {
    fault: Option<Fault<'static>>,
}

impl Control {
    /// A standby refuses to show channels.
    pub(crate) fn leader(&self, site: &Site) -> Result<&'static str> {
        let mut awake = PCES.into_iter().filter(|pce| self.fault.is_none_or(|it| it.node() != Some(pce)));
        awake.find(|pce| site.ctl(pce, "show channels").is_ok()).context("no PCE leads")
    }

    pub(crate) fn strike(&mut self, lab: &mut Lab, fault: PceFault) -> Result<Fault<'static>> {
        let leader = within(SOON, || self.leader(lab))?;
        let fault = match fault {
            PceFault::KillLeader => Fault::Kill(leader),
            PceFault::StopLeader => Fault::Stop(leader),
            PceFault::FreezeLeader => Fault::Freeze(leader),
            PceFault::KillStandby => Fault::Kill(PCES[usize::from(leader == PCES[0])]),
        };
        self.fault.insert(fault).strike(lab).map(|()| fault)
    }

    pub(crate) fn undo(&mut self, lab: &mut Lab) -> Result<()> {
        self.fault.take().context("no PCE was struck")?.undo(lab)
    }

    /// Has an order stored, without waiting for the routers. It must do no harm twice.
    pub(crate) fn order(&self, site: &Site, words: &str) -> Result<()> {
        within(SOON, || give(site, self.leader(site)?, words))
    }

    /// Stores a programme's channel, or its tree with the listeners of the moment as its leaves.
    pub(crate) fn provide(&self, site: &Site, programme: &Programme) -> Result<()> {
        let Programme { name, group, root, listeners, .. } = programme;
        let kind = if programme.is_redundant { "--redundant" } else { "" };
        if programme.is_channel {
            return self.order(site, &format!("channel add {name} --groups {group} {kind} --replace"));
        }
        // An order that was not confirmed may have been stored, so each attempt looks first.
        within(SOON, || {
            let (leader, wanted) = (self.leader(site)?, BTreeSet::from_iter(listeners.iter().copied()));
            let trees: Vec<TreeRow> = ask::pce(site, leader, "trees")?;
            let Some(tree) = trees.iter().find(|tree| tree.name == *name) else {
                let leaves = Vec::from_iter(wanted).join(",");
                let order = format!("tree add {name} --root {root} --leaves {leaves} --flow {group} {kind}");
                return give(site, leader, &order);
            };
            let stored = BTreeSet::from_iter(tree.leaves.iter().map(String::as_str));
            stored.symmetric_difference(&wanted).try_for_each(|leaf| {
                let verb = if wanted.contains(leaf) { "add" } else { "remove" };
                give(site, leader, &format!("leaf {verb} {name} {leaf}"))
            })
        })
    }

    /// The most that a PCE may now hold a link back, by the failures that it has counted.
    pub(crate) fn longest_hold(site: &Site) -> Result<Duration> {
        let links = links_of_both(site)?;
        let failures = links.iter().filter(|(_, it)| it.state != "up").map(|(_, it)| it.failures).max();
        Ok(Duration::from_secs(2u64.saturating_pow(failures.unwrap_or(0)).min(LONGEST_HOLD_SECONDS)))
    }

    /// Requires that the leader uses no link which the fault breaks.
    pub(crate) fn knows_of(&self, site: &Site, fault: Fault) -> Result<()> {
        let links: Vec<LinkRow> = ask::pce(site, self.leader(site)?, "links")?;
        links.iter().try_for_each(|LinkRow { ends: [a, b], state, .. }| {
            ensure!(state != "up" || !fault.breaks([a, b]), "the leader still uses the link {a} {b}");
            Ok(())
        })
    }

    /// Requires that both PCEs have every session and every link. The lead may then pass at any moment.
    pub(crate) fn is_whole(site: &Site) -> Result<()> {
        for (pce, LinkRow { ends: [a, b], state, detail, .. }) in links_of_both(site)? {
            ensure!(state == "up", "{pce} has the link {a} {b} as {state}: {}", detail.unwrap_or_default());
        }
        PCES.into_iter().try_for_each(|pce| {
            let sessions: Vec<Value> = ask::pce(site, pce, "sessions")?;
            let (up, routers) =
                (sessions.iter().filter(|it| it["state"] == "up").count(), site.routers().len());
            ensure!(
                [up, sessions.len()] == [routers; 2],
                "{up} of {pce}'s {} sessions are up",
                sessions.len()
            );
            Ok(())
        })
    }

    /// Requires that the leader has one tree up for each programme, and serves the channels' listeners and no others.
    pub(crate) fn serves(&self, site: &Site, programmes: &[&Programme]) -> Result<()> {
        let leader = self.leader(site)?;
        let trees: Vec<TreeRow> = ask::pce(site, leader, "trees")?;
        ensure!(trees.len() == programmes.len(), "{leader} has {} trees", trees.len());
        for TreeRow { name, state, .. } in trees {
            ensure!(state == "up", "{leader} has the tree {name} as {state}");
        }
        let rows: Vec<ListenerRow> = ask::pce(site, leader, "listeners")?;
        programmes.iter().filter(|it| it.is_channel).try_for_each(
            |Programme { name, group, listeners, .. }| {
                let served = rows.iter().filter(|row| row.group == *group && row.state == "served");
                let served = BTreeSet::from_iter(served.map(|row| row.router.as_str()));
                ensure!(
                    served == *listeners,
                    "{leader} serves {name} to {served:?}, and not to {listeners:?}"
                );
                Ok(())
            },
        )
    }
}

fn links_of_both(site: &Site) -> Result<Vec<(&'static str, LinkRow)>> {
    let mut rows = Vec::new();
    for pce in PCES {
        rows.extend(ask::pce(site, pce, "links")?.into_iter().map(|link| (pce, link)));
    }
    Ok(rows)
}

fn give(site: &Site, pce: &str, words: &str) -> Result<()> {
    let output = site.controller(pce)?.args(words.split_whitespace()).arg("--wait=0").output()?;
    let is_stored = matches!(output.status.code(), Some(0 | PENDING));
    ensure!(is_stored, "{pce}: {words}: {}", String::from_utf8_lossy(&output.stderr).trim_end());
    Ok(())
}
