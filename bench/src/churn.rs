//! Joins and leaves at a steady rate, against a real PCE.
//!
//! A join lasts from when it was due until its root has a tree with the leaf's bit.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::io::Write;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::Result;
use bier::{Bit, Flow};
use pcep::pcc::{Forwarding, Installation, Refusal};
use pcep::topology::{Activity, Lan, Member, Party, Report};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;
use tokio::time::sleep_until;

use crate::process::Process;
use crate::setup::{Setup, progress};
use crate::stand_in::{Domain, Router, until};
use crate::table::Table;

const ROUTERS: usize = 100;
const EVENTS_A_SECOND: u32 = 1000;
const VIEWERS_A_CHANNEL: usize = 3;
const PARTS: u32 = 3;
const LAN: Lan = Lan { port: 1, vlan: None };

/// The joins that no tree serves yet, and how long the others took.
#[derive(Default)]
struct Joins {
    open: RefCell<HashMap<Flow, Vec<(Bit, Instant)>>>,
    times: RefCell<Vec<Duration>>,
}

struct Ingress<'a> {
    joins: &'a Joins,
    names: HashSet<String>,
}

impl Forwarding for Ingress<'_> {
    fn install(&mut self, Installation { name, tree, flows, .. }: Installation) -> Result<(), Refusal> {
        let open = &mut *self.joins.open.borrow_mut();
        for flow in flows {
            let (served, rest): (Vec<_>, Vec<_>) =
                open.remove(&flow).into_iter().flatten().partition(|(bit, _)| tree.bits.contains(*bit));
            self.joins.times.borrow_mut().extend(served.iter().map(|(_, due)| due.elapsed()));
            open.extend((!rest.is_empty()).then_some((flow, rest)));
        }
        self.names.insert(name.to_string());
        Ok(())
    }

    fn remove(&mut self, name: &str) {
        self.names.remove(name);
    }

    fn holds(&self, name: &str) -> bool {
        self.names.contains(name)
    }
}

fn report(router: &Router, member: Member) {
    router.report(&Report::Members(vec![member]));
}

/// Who watches what, as a channel and a router. Channel n is sent at router n modulo their number.
struct Viewers<'a> {
    routers: &'a [Router],
    flows: &'a [Flow],
    joins: &'a Joins,
    watching: Vec<(usize, usize)>,
    /// Also those that have left: a tree that still had the bit would need no update to be timed by.
    ever: HashSet<(usize, usize)>,
    random: StdRng,
}

impl Viewers<'_> {
    fn join(&mut self, due: Instant) {
        let viewer @ (channel, router) = loop {
            let viewer =
                (self.random.random_range(0..self.flows.len()), self.random.random_range(0..ROUTERS));
            if viewer.0 % ROUTERS != viewer.1 && self.ever.insert(viewer) {
                break viewer;
            }
        };
        let (flow, router) = (self.flows[channel], &self.routers[router]);
        self.watching.push(viewer);
        self.joins.open.borrow_mut().entry(flow).or_default().push((router.decap, due));
        report(router, Member::Present(LAN, Party::Listener(flow), Activity::default()));
    }

    /// One that has yet to be served stays.
    fn leave(&mut self) {
        let at = self.random.random_range(0..self.watching.len());
        if !self.joins.open.borrow().contains_key(&self.flows[self.watching[at].0]) {
            let (channel, router) = self.watching.swap_remove(at);
            report(&self.routers[router], Member::Gone(LAN, Party::Listener(self.flows[channel])));
        }
    }

    async fn times(&self) -> Result<Vec<Duration>> {
        until("every join to be served", || self.joins.open.borrow().is_empty()).await?;
        Ok(self.joins.times.take())
    }
}

pub(crate) fn table(setup: &Setup) -> Result<Table> {
    // A run too short for figures only shows that the benchmark works.
    let (channels, events) = if setup.seconds < 0.1 { (100, 100) } else { (10_000, 20 * EVENTS_A_SECOND) };
    let flow =
        |n: u32| Flow::new(Some([198, 51, 100, 1].into()), Ipv4Addr::from_bits(0xE801_0000 + n).into());
    let flows = (0..channels).map(flow).collect::<Result<Vec<_>, _>>()?;
    let channel =
        |it: &Flow| json!({ "channel": { "name": it.group(), "channel": { "groups": [it.group()] } } });

    let (domain, joins) = (ring_with_chords()?, &Joins::default());
    let (watching, ever, random) = (Vec::new(), HashSet::new(), StdRng::seed_from_u64(1));
    let viewers = Viewers { routers: &domain.routers, flows: &flows, joins, watching, ever, random };
    let ingress = || Ingress { joins, names: HashSet::new() };
    let parts =
        domain.serve(flows.iter().map(channel), ingress, async |pce| measure(viewers, events, pce).await)?;
    let (times, memory): (_, Vec<_>) = parts.into_iter().unzip();
    let title = format!(
        "{EVENTS_A_SECOND} joins and leaves a second, over {channels} channels and {ROUTERS} routers"
    );
    Ok(Table::new("churn", &title, "part", 1..=PARTS).delays(times).column("the PCE's memory", "MiB", memory))
}

async fn measure(mut viewers: Viewers<'_>, events: u32, pce: &Process) -> Result<Vec<(Vec<Duration>, f64)>> {
    viewers.routers.iter().for_each(|router| report(router, Member::EndOfSync));
    for (flow, router) in viewers.flows.iter().zip(viewers.routers.iter().cycle()) {
        report(router, Member::Present(LAN, Party::Sender(*flow), Activity::default()));
    }
    (0..viewers.flows.len() * VIEWERS_A_CHANNEL).for_each(|_| viewers.join(Instant::now()));
    viewers.times().await?;

    let mut parts = Vec::new();
    for part in 1..=PARTS {
        progress(format_args!("churn: {part} of {PARTS}"));
        let start = Instant::now();
        for event in 0..events {
            let due = start + Duration::from_secs(1) * event / EVENTS_A_SECOND;
            sleep_until(due.into()).await;
            if event % 2 == 0 { viewers.join(due) } else { viewers.leave() }
        }
        parts.push((viewers.times().await?, pce.resident_bytes()? / f64::from(1 << 20)));
    }
    Ok(parts)
}

fn ring_with_chords() -> Result<Domain> {
    let chords = (0..ROUTERS).step_by(3).map(|n| (n, (n + 17) % ROUTERS));
    let mut file = tempfile::NamedTempFile::new()?;
    for (a, b) in (0..ROUTERS).map(|n| (n, (n + 1) % ROUTERS)).chain(chords) {
        writeln!(file, "R{a} R{b}")?;
    }
    Domain::plan(file.path(), "--bsl 256")
}
