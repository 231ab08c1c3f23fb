//! What goes into a cable that no fault has touched comes out of it, and its routers never doubt it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use anyhow::{Context, Result, ensure};
use bier_lab::{Fault, Site};
use bierd_api::{Neighbor, NeighborHealth, Port, Topic, With};

use crate::ask::{self, SOON, within};
use crate::schedule::{self, Router};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cable {
    Link([Router; 2]),
    ToHost(Router),
}

#[derive(Clone, Copy, Default, PartialEq)]
struct End {
    sent: u64,
    received: u64,
    /// How often its router has taken the other for dead.
    failures: u64,
}

#[derive(Default)]
pub(crate) struct Cables {
    last: BTreeMap<Cable, [End; 2]>,
    /// Those that were sent on untouched cables.
    pub(crate) frames: u64,
}

impl Cables {
    /// Compares each cable with the last time. `faults` are all that have struck since.
    pub(crate) fn audit(&mut self, site: &Site, faults: &[Fault]) -> Result<()> {
        let links = schedule::links();
        let to_hosts = links.iter().flatten().map(|router| Cable::ToHost(router));
        for cable in BTreeSet::from_iter(to_hosts.chain(links.iter().copied().map(Cable::Link))) {
            let (name, is_touched) = match cable {
                Cable::Link([a, b]) => (format!("{a} to {b}"), faults.iter().any(|it| it.breaks([a, b]))),
                Cable::ToHost(a) => {
                    (format!("{a} to its host"), faults.iter().any(|it| it.node() == Some(a)))
                }
            };
            let before = self.last.get(&cable).copied().filter(|_| !is_touched);
            // A frame that is on its way looks lost until it has been read.
            let now = within(SOON, || {
                let now = cable.read(site)?;
                ensure!(now == cable.read(site)?, "it does not fall quiet");
                before.map_or(Ok(()), |before| judge(before, now)).map(|()| now)
            });
            let now = now.with_context(|| format!("the cable from {name}"))?;
            self.frames += before.map_or(0, |[a, b]| now[0].sent - a.sent + now[1].sent - b.sent);
            self.last.insert(cable, now);
        }
        Ok(())
    }
}

fn judge(before: [End; 2], now: [End; 2]) -> Result<()> {
    for (from, to, way) in [(0, 1, "there"), (1, 0, "back")] {
        ensure!(now[from].failures == before[from].failures, "it was taken for failed, with no fault on it");
        let (sent, received) = (now[from].sent - before[from].sent, now[to].received - before[to].received);
        // One more may arrive, that was on its way the last time.
        ensure!(received >= sent, "of {sent} frames on the way {way}, {received} arrived");
    }
    Ok(())
}

impl Cable {
    fn read(self, site: &Site) -> Result<[End; 2]> {
        match self {
            Self::Link([a, b]) => {
                Ok([port(site, a, &format!("to-{b}"))?, port(site, b, &format!("to-{a}"))?])
            }
            Self::ToHost(router) => Ok([port(site, router, "lan")?, host(site, router)?]),
        }
    }
}

fn port(site: &Site, router: &str, name: &str) -> Result<End> {
    let ports: Vec<Port> = ask::router(site, router, Topic::Ports)?;
    let port =
        ports.iter().find(|port| port.name == name).with_context(|| format!("{router} has no {name}"))?;
    let neighbors: Vec<With<Neighbor, NeighborHealth>> = ask::router(site, router, Topic::Neighbors)?;
    let failures = neighbors.iter().filter(|it| it.row.port == name).map(|it| it.more.failures).sum();
    Ok(End { sent: port.tx_packets, received: port.rx_packets, failures })
}

fn host(site: &Site, name: &str) -> Result<End> {
    let table = site.host(name)?.namespace.enter(|| Ok(fs::read_to_string("/proc/thread-self/net/dev")?))?;
    let row = table.lines().find_map(|line| line.trim_start().strip_prefix("eth0:")).unwrap_or_default();
    let column =
        |at| row.split_whitespace().nth(at).and_then(|it| it.parse().ok()).context("eth0 has no counts");
    Ok(End { received: column(1)?, sent: column(9)?, failures: 0 })
}
