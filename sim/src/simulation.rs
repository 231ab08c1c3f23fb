//! One schedule from start to end, under the checks.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bier_ops::TextFile;
use serde_json::json;

use crate::checks::{Loss, Traffic, all_is_gone, is_settled};
use crate::network::Network;
use crate::schedule::{Fault, PCES, Schedule, Step};
use crate::world::{World, pce_address};

/// A router that lost its power is let in once the PCE has found its old session gone, which takes 30 s, or 60 s
/// if that was still opening. It dials every 16 s.
const SECONDS_TO_SETTLE: u64 = 80;
/// A PCE waits so long to use a link that has failed often.
const LONGEST_HOLD: u64 = 64;
/// Only a LAN's querier acts on a leave. While it is down, or has yet to hear its hosts' first answers, the other
/// router's group must run out (RFC 3376 §8.4).
const SECONDS_TO_EXPIRE: u64 = 260;
const FIRST_ANSWERS: Duration = Duration::from_secs(10);
const LOOK: Duration = Duration::from_millis(500);

/// Abilene, planned once for any number of schedules.
pub struct Simulation {
    pub(crate) network: Network,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Summary {
    pub simulated: Duration,
    pub faults: u64,
    /// The longest that it took from a fault's end until all was calm.
    pub slowest: Duration,
    /// Packets, counted once for each listener.
    pub delivered: u64,
    pub lost: BTreeMap<Loss, u64>,
    /// Of every byte of PCEP, and its time.
    pub digest: u64,
}

/// It prints as all that is needed to see it again.
pub struct Failure {
    pub error: anyhow::Error,
    schedule: Schedule,
    /// How many steps had begun.
    steps: usize,
    at: Duration,
}

impl Simulation {
    pub fn new() -> Result<Self> {
        let pces: [_; PCES] = std::array::from_fn(|pce| format!("--pce={}", pce_address(pce)));
        let options = Vec::from_iter(pces.iter().map(String::as_str).chain(["--snooping"]));
        let abilene = TextFile::new("abilene.txt", include_str!("../../testbed/networks/abilene.txt"));
        Ok(Self { network: Network::plan(&abilene, &options)? })
    }

    pub fn run(&self, seed: u64) -> Result<Summary, Box<Failure>> {
        self.play(&Schedule::new(seed, &self.network))
    }

    pub(crate) fn play(&self, schedule: &Schedule) -> Result<Summary, Box<Failure>> {
        let (mut run, mut steps) = (Run::new(&self.network, schedule), 0);
        let mut all = || {
            run.open()?;
            schedule.steps.iter().inspect(|_| steps += 1).try_for_each(|step| run.take(*step))?;
            run.close().context("after all had left")
        };
        match all() {
            Ok(()) => Ok(run.summary()),
            Err(error) => {
                Err(Failure { error, schedule: schedule.clone(), steps, at: run.world.elapsed() }.into())
            }
        }
    }
}

pub(crate) struct Run<'a> {
    pub(crate) world: World<'a>,
    traffic: Traffic,
    /// By link: how many faults have broken it.
    failures: Vec<u32>,
    /// When each router that has been down last started.
    started: BTreeMap<usize, Instant>,
    may_have_missed_a_leave: bool,
    faults: u64,
    slowest: Duration,
}

impl<'a> Run<'a> {
    pub(crate) fn new(network: &'a Network, schedule: &'a Schedule) -> Self {
        let (world, failures) = (World::new(network, schedule), vec![0; network.links.len()]);
        Self {
            world,
            traffic: Traffic::default(),
            failures,
            started: BTreeMap::new(),
            may_have_missed_a_leave: false,
            faults: 0,
            slowest: Duration::ZERO,
        }
    }

    /// The operator makes the trees and the channels.
    pub(crate) fn open(&mut self) -> Result<()> {
        self.wait(LOOK)?;
        let World { network, schedule, .. } = self.world;
        for (number, stream) in schedule.streams.iter().enumerate() {
            let (name, name_of) = (number.to_string(), |&router: &usize| &network.routers[router].name);
            self.world.order(if stream.leaves.is_empty() {
                let channel =
                    json!({ "groups": [stream.group], "bandwidth": "1M", "redundant": stream.is_redundant });
                json!({ "add-channel": { "name": name, "channel": channel, "replace": false } })
            } else {
                let leaves = Vec::from_iter(stream.leaves.iter().map(name_of));
                let request = json!({ "root": name_of(&stream.root), "leaves": leaves, "bandwidth": "1M" });
                let verb = if stream.is_redundant { "add-redundant-tree" } else { "add-tree" };
                json!({ verb: { "name": name, "request": request, "flows": [stream.flow()] } })
            })?;
        }
        Ok(())
    }

    pub(crate) fn take(&mut self, step: Step) -> Result<()> {
        tracing::info!(ms = self.world.elapsed().as_millis(), "{step:?}");
        match step {
            Step::Wait(milliseconds) => return self.wait(Duration::from_millis(milliseconds.into())),
            Step::Settle => return self.settle(is_settled),
            Step::Begin(fault) => self.begin(fault),
            Step::End(fault) => {
                self.started.extend(fault.router().map(|router| (router, self.world.now)));
                self.world.end(fault);
            }
            Step::Join { stream, lan } => self.world.set_listening(lan, stream, true),
            Step::Leave { stream, lan } => self.leave(lan, stream),
            Step::ReloadRouter(router) => self.world.load_router(router),
            Step::ReloadPce { link, percent } => {
                self.traffic.note_trouble(None, self.world.now);
                self.world.reload_pce(link, percent);
            }
        }
        self.traffic.watch(&self.world)
    }

    fn begin(&mut self, fault: Fault) {
        let was_cut = self.world.is_cut.clone();
        self.world.begin(fault);
        self.traffic.note_trouble(Some(fault), self.world.now);
        for (link, failures) in self.failures.iter_mut().enumerate() {
            *failures += u32::from(self.world.is_cut[link] && !was_cut[link]);
        }
        self.faults += 1;
    }

    fn leave(&mut self, lan: usize, stream: usize) {
        let world = &self.world;
        let is_new = |router: &usize| {
            world.routers[*router].is_none()
                || self.started.get(router).is_some_and(|at| world.now < *at + FIRST_ANSWERS)
        };
        let routers = Vec::from_iter(world.schedule.routers_on(lan));
        self.may_have_missed_a_leave |= routers.len() > 1 && routers.iter().any(is_new);
        self.world.set_listening(lan, stream, false);
    }

    /// Everyone leaves, and the operator removes the trees.
    pub(crate) fn close(&mut self) -> Result<()> {
        let schedule = self.world.schedule;
        for (stream, it) in schedule.streams.iter().enumerate() {
            (0..schedule.lans.len()).for_each(|lan| self.leave(lan, stream));
            if !it.leaves.is_empty() {
                self.world.order(json!({ "remove-tree": { "name": stream.to_string() } }))?;
            }
        }
        self.settle(all_is_gone)
    }

    fn wait(&mut self, time: Duration) -> Result<()> {
        self.world.run_until(self.world.now + time, |world| self.traffic.watch(world))
    }

    fn settle(&mut self, check: fn(&World) -> Result<()>) -> Result<()> {
        let hold = self.failures.iter().max().map_or(0, |failures| LONGEST_HOLD.min(1 << failures.min(&6)));
        let wait = if self.may_have_missed_a_leave { SECONDS_TO_EXPIRE } else { hold };
        let (start, limit) = (self.world.now, Duration::from_secs(SECONDS_TO_SETTLE + wait));
        // The last step may have yet to show. A leave takes the longest.
        self.wait(5 * LOOK)?;
        while let Err(error) = check(&self.world) {
            if self.world.now - start > limit {
                return Err(error.context(format!("not settled after {} s", limit.as_secs())));
            }
            self.wait(2 * LOOK)?;
        }
        if self.world.faults.is_empty() {
            self.slowest = self.slowest.max(self.world.now - start);
            self.traffic.note_calm(&self.world);
            self.may_have_missed_a_leave = false;
        }
        Ok(())
    }

    fn summary(self) -> Summary {
        let Self { world, traffic: Traffic { delivered, lost, .. }, faults, slowest, .. } = self;
        Summary { simulated: world.elapsed(), faults, slowest, delivered, lost, digest: world.digest() }
    }
}

impl Summary {
    pub fn add(&mut self, other: Self) {
        self.simulated += other.simulated;
        self.faults += other.faults;
        self.slowest = self.slowest.max(other.slowest);
        self.delivered += other.delivered;
        other.lost.into_iter().for_each(|(loss, count)| *self.lost.entry(loss).or_default() += count);
        self.digest ^= other.digest;
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Schedule { seed, lans, streams, steps } = &self.schedule;
        writeln!(
            f,
            "seed {seed} fails at {:.3} s: {:#}\n\nEach router's LAN: {lans:?}",
            self.at.as_secs_f64(),
            self.error
        )?;
        streams.iter().enumerate().try_for_each(|(number, stream)| writeln!(f, "{number}: {stream:?}"))?;
        steps[..self.steps].iter().try_for_each(|step| writeln!(f, "  {step:?}"))?;
        write!(f, "\nTo repeat it with its log: cargo run -p bier-sim --example chaos -- --seed {seed}")
    }
}
