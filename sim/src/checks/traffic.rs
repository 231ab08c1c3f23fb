//! What must hold of every packet: none comes twice, each loss has a name, and one fault costs what is promised.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bier::BitSet;

use super::paths::Paths;
use crate::packet::{Damage, Delivery, send};
use crate::schedule::{Fault, Stream};
use crate::world::World;

/// Three intervals of BFD, and two turns.
const DETECTION: Duration = Duration::from_millis(170);
/// A fault of control that lasts longer may run into the routers' `state-timeout`.
const PATIENCE: Duration = Duration::from_secs(60);

/// Why a listener did not get a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    /// No router of the sender's LAN runs, or has a tree for the flow.
    NoTree,
    /// No router of the listener's LAN is a leaf.
    NotALeaf,
    EgressDown,
    /// The leaf has yet to hear the join, or is told to withhold the flow.
    NotDelivered,
    /// It was sent into a link that carries nothing.
    DeadLink,
    /// Its bypass is broken too.
    SecondFailure,
}

#[derive(Default)]
pub(crate) struct Traffic {
    /// By stream: what decided the fate of its last packet.
    last: Vec<Option<State>>,
    /// The streams and LANs that were served when all was last calm, and have listened ever since.
    promised: BTreeSet<(usize, usize)>,
    /// The faults and new metrics since then, and when the first began.
    troubles: Vec<(Option<Fault>, Instant)>,
    /// A packet was lost to a fault that was yet to be detected, an excuse that runs out.
    is_repair_due: bool,
    pub(crate) delivered: u64,
    pub(crate) lost: BTreeMap<Loss, u64>,
}

/// Sending a packet again in the same state would tell nothing new.
#[derive(PartialEq)]
struct State {
    /// By router of the sender's LAN.
    trees: Vec<(usize, Vec<BitSet>)>,
    /// A bit for each: the links that carry nothing, the ports that know, the routers that deliver, the LANs that listen.
    masks: [u128; 4],
}

impl Traffic {
    /// With no fault, it is a new metric.
    pub(crate) fn note_trouble(&mut self, fault: Option<Fault>, now: Instant) {
        self.troubles.push((fault, now));
    }

    /// All is served, and nothing is broken.
    pub(crate) fn note_calm(&mut self, world: &World) {
        self.troubles.clear();
        for (number, stream) in world.schedule.streams.iter().enumerate() {
            let served = (0..world.routers.len()).filter(|&lan| is_due(world, number, lan));
            let is_in_tree = |lan: &usize| {
                stream.leaves.is_empty() || stream.leaves.iter().any(|it| world.schedule.lans[*it] == *lan)
            };
            self.promised.extend(served.filter(is_in_tree).map(|lan| (number, lan)));
        }
    }

    /// Sends a packet of each stream whose fate may have changed.
    pub(crate) fn watch(&mut self, world: &World) -> Result<()> {
        self.promised.retain(|&(stream, lan)| world.listens(lan, stream));
        self.last.resize_with(world.schedule.streams.len(), || None);
        let ports = world
            .network
            .links
            .iter()
            .enumerate()
            .flat_map(|(link, ends)| ends.map(|end| world.distrusts(end, link)));
        let (cuts, ports, is_repair_due) =
            (mask(world.is_cut.iter().copied()), mask(ports), std::mem::take(&mut self.is_repair_due));
        for (number, stream) in world.schedule.streams.iter().enumerate() {
            let delivering =
                mask(world.routers.iter().map(|it| it.as_ref().is_some_and(|it| it.delivers(stream.flow()))));
            let listening = mask((0..world.routers.len()).map(|lan| world.listens(lan, number)));
            let state = State { trees: trees_of(world, stream), masks: [cuts, ports, delivering, listening] };
            if is_repair_due || self.last[number].as_ref() != Some(&state) {
                self.send(world, number, &state.trees).with_context(|| format!("stream {number}"))?;
                self.last[number] = Some(state);
            }
        }
        Ok(())
    }

    fn send(&mut self, world: &World, number: usize, trees: &[(usize, Vec<BitSet>)]) -> Result<()> {
        let (stream, lans) = (&world.schedule.streams[number], &world.schedule.lans);
        let damage =
            Damage { is_cut: &world.is_cut, distrusts: &|router, link| world.distrusts(router, link) };
        // The sender's own LAN has had the packet from the sender.
        let (mut copies, mut sent) =
            (Vec::from_iter((0..lans.len()).map(|it| u32::from(it == lans[stream.root]))), Vec::new());
        for (root, members) in trees {
            let first = sent.len();
            for bits in members {
                sent.push((*root, bits, send(world.network, *root, bits, &damage)?));
            }
            for (number, router) in world.routers.iter().enumerate().filter(|(number, _)| number != root) {
                // An egress keeps one copy of the two that a pair brings.
                let arrived =
                    sent[first..].iter().map(|(.., delivery)| delivery.copies[number]).max().unwrap_or(0);
                copies[lans[number]] +=
                    if router.as_ref().is_some_and(|it| it.delivers(stream.flow())) { arrived } else { 0 };
            }
        }
        for (lan, &copies) in copies.iter().enumerate() {
            ensure!(
                copies <= 1 || is_unavoidable(world, stream, lan) || self.is_out_of_reach(world, stream, lan),
                "a duplicate: LAN {lan} gets {copies} copies"
            );
            if is_due(world, number, lan) && copies > 0 {
                self.delivered += 1;
            } else if is_due(world, number, lan) {
                let loss = explain(world, stream, lan, &sent)?;
                *self.lost.entry(loss).or_default() += 1;
                ensure!(
                    self.excuses(world, number, lan, loss),
                    "one fault at most, and LAN {lan} loses a packet: {loss:?}"
                );
            }
        }
        Ok(())
    }

    /// A pair moves to a LAN's other router one tree at a time. In between both deliver, if the PCE has lost touch
    /// with two of the routers on that LAN and on the root's.
    fn is_out_of_reach(&self, world: &World, stream: &Stream, lan: usize) -> bool {
        let lans = &world.schedule.lans;
        let silenced = self.troubles.iter().filter_map(|(fault, _)| match (*fault)? {
            Fault::Reset { router, .. } => Some(router),
            fault => fault.router(),
        });
        let unled = (0..lans.len())
            .filter(|&it| world.routers[it].as_ref().is_some_and(|it| it.pcc.leader().is_none()));
        let involved =
            silenced.chain(unled).filter(|&router| [lan, lans[stream.root]].contains(&lans[router]));
        stream.is_redundant
            && world.schedule.routers_on(lan).count() > 1
            && BTreeSet::from_iter(involved).len() > 1
    }

    fn excuses(&mut self, world: &World, number: usize, lan: usize, loss: Loss) -> bool {
        let (stream, lans) = (&world.schedule.streams[number], &world.schedule.lans);
        match self.troubles[..] {
            _ if !self.promised.contains(&(number, lan)) => true,
            [] | [(None, _)] => false,
            [(Some(fault), _)]
                if fault.router().is_some_and(|it| [lan, lans[stream.root]].contains(&lans[it])) =>
            {
                true
            }
            [(Some(fault), began)] if fault.is_physical() => {
                self.is_repair_due = true;
                !stream.is_redundant && loss == Loss::DeadLink && world.now <= began + DETECTION
            }
            // Another router of the LAN takes over from one that the PCE no longer hears.
            [(Some(Fault::Reset { router, .. }), _)] if lans[router] == lan && loss == Loss::NotDelivered => {
                world.schedule.routers_on(lan).count() > 1
            }
            [(Some(_), began)] => world.now >= began + PATIENCE,
            _ => true,
        }
    }
}

/// Two leaves of an operator's tree both deliver to their LAN until the PCE has told one not to.
fn is_unavoidable(world: &World, stream: &Stream, lan: usize) -> bool {
    stream.leaves.iter().filter(|&&leaf| world.schedule.lans[leaf] == lan).count() > 1
}

/// Whether a LAN listens to a stream from elsewhere.
fn is_due(world: &World, stream: usize, lan: usize) -> bool {
    world.listens(lan, stream) && lan != world.schedule.lans[world.schedule.streams[stream].root]
}

pub(super) fn trees_of(world: &World, stream: &Stream) -> Vec<(usize, Vec<BitSet>)> {
    let trees = |root: usize| {
        Some((root, Vec::from_iter(world.routers[root].as_ref()?.trees.carrying(stream.flow()).cloned())))
    };
    let roots = world.schedule.routers_on(world.schedule.lans[stream.root]);
    roots.filter_map(trees).filter(|(_, members)| !members.is_empty()).collect()
}

fn explain(world: &World, stream: &Stream, lan: usize, sent: &[(usize, &BitSet, Delivery)]) -> Result<Loss> {
    let mut loss = if sent.is_empty() { Loss::NoTree } else { Loss::NotALeaf };
    for (root, bits, delivery) in sent {
        let mut leaves =
            Vec::from_iter(world.schedule.routers_on(lan).filter(|&it| world.network.is_leaf(it, bits)));
        // The one that was to deliver has the last word.
        leaves.sort_by_key(|&leaf| world.routers[leaf].as_ref().is_some_and(|it| it.delivers(stream.flow())));
        for leaf in leaves {
            let paths = Paths::of(world.network, *root, bits);
            let on_the_way = |(link, _): &&(usize, bool)| {
                paths.to(leaf).is_some_and(|mut hops| hops.any(|hop| hop.link == *link))
            };
            loss = match delivery.lost.iter().find(on_the_way) {
                _ if world.routers[leaf].is_none() => Loss::EgressDown,
                _ if delivery.copies[leaf] > 0 => Loss::NotDelivered,
                Some((_, false)) => Loss::DeadLink,
                Some((_, true)) => Loss::SecondFailure,
                None => bail!("a packet for router {leaf} is lost for no known reason"),
            };
        }
    }
    Ok(loss)
}

fn mask(bits: impl Iterator<Item = bool>) -> u128 {
    bits.fold(0, |mask, bit| mask << 1 | u128::from(bit))
}
