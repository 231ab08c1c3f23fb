//! One stream and its listeners: what each is owed, and whether it has got that.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, ensure};
use bier::BitSet;
use bier_lab::{Fault, Site, Stream, Tally, Traffic};
use bierd_api::{Topic, Tree};
use serde::Deserialize;

use crate::ask::{self, SOON, within};
use crate::schedule::{Programme, Router};

#[derive(Deserialize)]
struct Computed {
    bits: BitSet,
    links: Vec<[String; 2]>,
}

/// What the listeners of a stream have had in the rounds so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Score {
    /// Datagrams that had to arrive and did, one for each listener.
    pub(crate) owed: u64,
    /// Datagrams that a fault was allowed to cost, and did.
    pub(crate) excused: u64,
    /// The most that one listener missed for one fault on its way.
    pub(crate) longest_gap: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum Claim {
    /// To every datagram from this number on.
    From(u64),
    /// To none until the network has repaired the one fault on its way.
    AfterRepair,
    /// To none in this round: it has just joined, it or the sender has no router, or there are two faults.
    NextRound,
}

pub(crate) struct Audience {
    pub(crate) programme: Programme,
    pub(crate) score: Score,
    stream: Stream,
    /// The number of the round's first datagram.
    first: u64,
    /// Of those who have listened since then.
    claims: BTreeMap<Router, Claim>,
    /// The bits of the best tree, or pair, to the listeners.
    best: Vec<BitSet>,
}

impl Audience {
    pub(crate) fn open(site: &Site, programme: Programme, pace: Duration) -> Result<Self> {
        let traffic = Traffic { sizes: 8..=1452, ..Traffic::to(programme.group) };
        let stream =
            Stream::open(site, traffic, programme.root, &Vec::from_iter(programme.listeners.clone()))?;
        stream.set_pace(pace);
        let best = best_trees(site, &programme)?;
        Ok(Self { programme, score: Score::default(), stream, first: 0, claims: BTreeMap::new(), best })
    }

    /// Without keeping pace with anybody, as no real sender does.
    pub(crate) fn play(&self) -> Result<()> {
        self.stream.play_to(&[])
    }

    pub(crate) fn sent(&self) -> u64 {
        self.stream.sent()
    }

    pub(crate) fn join(&mut self, site: &Site, host: Router) -> Result<()> {
        self.stream.join(site, host)?;
        self.programme.listeners.insert(host);
        best_trees(site, &self.programme).map(|best| self.best = best)
    }

    pub(crate) fn leave(&mut self, site: &Site, host: Router) -> Result<()> {
        let tally = self.stream.leave(host)?;
        self.require_no_extras(host, &tally)?;
        self.programme.listeners.remove(host);
        self.claims.remove(host);
        best_trees(site, &self.programme).map(|best| self.best = best)
    }

    /// Takes from the listeners the claims that a fault voids. A plain stream must not suffer from one that is off its way.
    pub(crate) fn excuse(&mut self, site: &Site, fault: Fault, is_second: bool) -> Result<()> {
        let Programme { root, is_redundant, .. } = self.programme;
        for (&host, claim) in &mut self.claims {
            if is_second || fault.node().is_some_and(|node| node == root || node == host) {
                *claim = Claim::NextRound;
            } else if !is_redundant {
                let way = Computed::deserialize(site.compute(&format!("--root {root} --leaves {host}"))?)?;
                if way.links.iter().any(|[a, b]| fault.breaks([a, b])) {
                    *claim = Claim::AfterRepair;
                }
            }
        }
        Ok(())
    }

    /// Waits until those whom the fault has cut off are reached again. From then on, no move may cost them a datagram.
    pub(crate) fn await_repair(&mut self) -> Result<()> {
        let (now, cut_off) = (self.sent(), self.claims.iter().filter(|(_, it)| **it == Claim::AfterRepair));
        for host in Vec::from_iter(cut_off.map(|(host, _)| *host)) {
            let end = within(SOON, || self.reaches(host, now))?;
            self.claims.insert(host, Claim::From(end));
        }
        Ok(())
    }

    /// Requires that the ingress has the best tree or pair and no other, and that all get what is sent from `number` on.
    pub(crate) fn is_best_served(&self, site: &Site, number: u64) -> Result<()> {
        let Programme { name, root, group, listeners, .. } = &self.programme;
        let trees: Vec<Tree> = ask::router(site, root, Topic::Trees)?;
        // A pair's protecting tree has the flows too.
        let own = trees.iter().filter(|tree| tree.flows.iter().any(|flow| flow.group() == *group));
        let (installed, best) = (spelt(own.map(|tree| &tree.bits)), spelt(self.best.iter()));
        ensure!(
            installed == best,
            "{root} sends {name} by {installed:?}; the best to {listeners:?} is {best:?}"
        );
        listeners.iter().try_for_each(|host| self.reaches(host, number).map(drop))
    }

    pub(crate) fn pause(&self) -> Result<()> {
        self.stream.pause().map(drop)
    }

    /// Judges the round of a paused stream. In the next, every listener has a claim to all of it.
    pub(crate) fn close_round(&mut self) -> Result<()> {
        let (name, end) = (self.programme.name, self.sent());
        for (&host, &claim) in &self.claims {
            if let Claim::From(start) = claim {
                // The last ones may still be on their way.
                within(SOON, || {
                    let missing = self.stream.tally(host)?.missing(start..end);
                    ensure!(
                        missing.is_empty(),
                        "{host} lacks {missing:?} of {name}, and was owed {start}..{end}"
                    );
                    Ok(())
                })?;
                self.score.owed += end - start;
            }
            let gap = self.stream.gap(host, self.first..end)?;
            self.score.excused += gap.datagrams;
            if claim != Claim::NextRound {
                self.score.longest_gap = self.score.longest_gap.max(gap.time);
            }
        }
        for host in &self.programme.listeners {
            self.require_no_extras(host, &self.stream.tally(host)?)?;
        }
        self.first = end;
        self.claims = self.programme.listeners.iter().map(|&host| (host, Claim::From(end))).collect();
        Ok(())
    }

    /// Gives the number after the host's latest datagram.
    fn reaches(&self, host: &str, number: u64) -> Result<u64> {
        let end = self.stream.tally(host)?.end();
        ensure!(end > number, "{host} has had nothing of {} since datagram {end}", self.programme.name);
        Ok(end)
    }

    fn require_no_extras(&self, host: &str, tally: &Tally) -> Result<()> {
        let name = self.programme.name;
        ensure!(tally.duplicated + tally.damaged == 0, "{host} got duplicates or damage of {name}: {tally}");
        Ok(())
    }
}

fn best_trees(site: &Site, programme: &Programme) -> Result<Vec<BitSet>> {
    let leaves = Vec::from_iter(programme.listeners.iter().copied()).join(",");
    let request = format!("--root {} --leaves {leaves}", programme.root);
    let trees = match programme.is_redundant {
        true => Vec::deserialize(&site.compute(&format!("{request} --redundant"))?["trees"])?,
        false => vec![Computed::deserialize(site.compute(&request)?)?],
    };
    Ok(trees.into_iter().map(|tree| tree.bits).collect())
}

/// In an order that does not tell which of a pair is the working one.
fn spelt<'a>(trees: impl Iterator<Item = &'a BitSet>) -> Vec<String> {
    let mut words =
        Vec::from_iter(trees.map(|bits| Vec::from_iter(bits.iter().map(|bit| bit.to_string())).join(" ")));
    words.sort();
    words
}
