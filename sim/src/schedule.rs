//! What a seed stands for: the streams, and what befalls the network.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bier::Flow;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};

use crate::network::Network;

pub(crate) const PCES: usize = 2;
const EPISODES: usize = 3;

/// Routers and links go by their numbers in the network, and a LAN by its first router's.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub(crate) seed: u64,
    /// Each router's LAN.
    pub(crate) lans: Vec<usize>,
    pub(crate) streams: Vec<Stream>,
    pub(crate) steps: Vec<Step>,
}

#[derive(Clone, Debug)]
pub(crate) struct Stream {
    pub(crate) source: IpAddr,
    pub(crate) group: IpAddr,
    /// Whether listeners leave the source open.
    pub(crate) is_any_source: bool,
    pub(crate) is_redundant: bool,
    /// The sender is on this router's LAN, and an operator's tree starts here.
    pub(crate) root: usize,
    /// Those of an operator's tree. Without any, it is a channel's.
    pub(crate) leaves: Vec<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    /// In milliseconds.
    Wait(u32),
    /// Waits until every listener that can be reached is served by its best tree.
    Settle,
    Begin(Fault),
    End(Fault),
    Join {
        stream: usize,
        lan: usize,
    },
    Leave {
        stream: usize,
        lan: usize,
    },
    ReloadRouter(usize),
    /// With this link's metric in so many percent of the planned one, and all others as planned.
    ReloadPce {
        link: usize,
        percent: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    /// Unless it is silent, both ends lose their carrier.
    Cut {
        link: usize,
        is_silent: bool,
    },
    /// The process dies: its connections are reset, and its links keep their carrier.
    Crash {
        router: usize,
    },
    /// Its links lose their carrier, and its PCEs are told nothing.
    PowerLoss {
        router: usize,
    },
    PceCrash {
        pce: usize,
    },
    /// It does nothing, and then goes on from where it was.
    PceHang {
        pce: usize,
    },
    /// It cannot reach etcd, and goes on as it is.
    StoreLost {
        pce: usize,
    },
    /// The session is reset, and so is each new one.
    Reset {
        router: usize,
        pce: usize,
    },
    /// What the two send each other waits.
    Stall {
        router: usize,
        pce: usize,
    },
}

impl Stream {
    pub(crate) fn flow(&self) -> Flow {
        Flow::new(Some(self.source), self.group).expect("a source and a group")
    }

    pub(crate) fn joined(&self) -> Flow {
        Flow::new(Some(self.source).filter(|_| !self.is_any_source), self.group).expect("a group")
    }
}

impl Fault {
    /// Whether it breaks links, as opposed to the control of trees alone.
    pub(crate) fn is_physical(self) -> bool {
        matches!(self, Self::Cut { .. } | Self::Crash { .. } | Self::PowerLoss { .. })
    }

    pub(crate) fn router(self) -> Option<usize> {
        if let Self::Crash { router } | Self::PowerLoss { router } = self { Some(router) } else { None }
    }

    /// Two faults of one thing never overlap.
    fn subject(self) -> (&'static str, usize) {
        match self {
            Self::Cut { link, .. } => ("link", link),
            Self::Crash { router } | Self::PowerLoss { router } => ("router", router),
            Self::PceCrash { pce } | Self::PceHang { pce } | Self::StoreLost { pce } => ("pce", pce),
            Self::Reset { router, pce } | Self::Stall { router, pce } => ("session", router * PCES + pce),
        }
    }
}

impl Schedule {
    pub(crate) fn new(seed: u64, network: &Network) -> Self {
        let (mut random, routers) = (StdRng::seed_from_u64(seed), network.routers.len());
        let mut lans = Vec::from_iter(0..routers);
        if let Some(&[a, b]) = network.links.choose(&mut random).filter(|_| random.random_bool(0.6)) {
            lans[a.max(b)] = a.min(b);
        }
        let mut author =
            Author { network, random, schedule: Self { seed, lans, streams: vec![], steps: vec![] } };
        author.add_streams();
        (0..EPISODES).for_each(|_| author.add_episode());
        author.schedule
    }

    /// The routers of a LAN.
    pub(crate) fn routers_on(&self, lan: usize) -> impl Iterator<Item = usize> {
        (0..self.lans.len()).filter(move |&router| self.lans[router] == lan)
    }
}

struct Author<'a> {
    network: &'a Network,
    random: StdRng,
    schedule: Schedule,
}

impl Author<'_> {
    /// The operator's plain tree and pair, and then those of channels. Groups that end in an even byte are 1+1.
    fn add_streams(&mut self) {
        let v4 =
            |first, last| (Ipv4Addr::new(10, 0, 0, last).into(), Ipv4Addr::new(first, 1, 1, last).into());
        let v6 =
            (Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 6), Ipv6Addr::new(0xff3e, 0, 0, 0, 0, 0, 0x8000, 6));
        let addresses =
            [v4(232, 1), v4(232, 2), v4(232, 3), v4(232, 4), v4(239, 5), (v6.0.into(), v6.1.into())];
        for (stream, (source, group)) in addresses.into_iter().enumerate() {
            let (root, lans) = (self.router(), self.schedule.lans.clone());
            let count = if stream < 2 { self.random.random_range(1..=4) } else { 0 };
            let others = (0..lans.len()).filter(|&it| lans[it] != lans[root]);
            let leaves = others.choose_multiple(&mut self.random, count);
            let listeners = Vec::from_iter(leaves.iter().copied().chain([(); 2].map(|()| self.router())));
            let joins = BTreeSet::from_iter(listeners.into_iter().map(|router| lans[router]));
            self.schedule.steps.extend(joins.into_iter().map(|lan| Step::Join { stream, lan }));
            let (is_any_source, is_redundant) = (stream == 4, stream % 2 == 1);
            self.schedule.streams.push(Stream { source, group, is_any_source, is_redundant, root, leaves });
        }
        self.schedule.steps.push(Step::Settle);
    }

    /// Up to three faults, with joins, leaves and reloads about their beginnings and their ends.
    fn add_episode(&mut self) {
        let mut faults = Vec::<Fault>::new();
        for _ in 0..*[1, 1, 1, 2, 2, 3].choose(&mut self.random).unwrap_or(&1) {
            let fault = self.fault();
            faults.extend(faults.iter().all(|other| other.subject() != fault.subject()).then_some(fault));
        }
        let mut events = Vec::new();
        if faults.iter().all(|fault| fault.is_physical()) && self.random.random_bool(0.4) {
            let begins = Vec::from_iter(faults.iter().map(|fault| (self.moment(), Step::Begin(*fault))));
            self.add_timeline(begins);
            self.schedule.steps.push(Step::Settle);
            events.extend(faults.iter().map(|fault| (self.moment(), Step::End(*fault))));
        } else {
            for fault in faults {
                let longest = *[200, 2000, 2000, 8000, 8000, 8000, 40_000, 300_000]
                    .choose(&mut self.random)
                    .unwrap_or(&1);
                let (begins, lasts) = (self.moment(), self.random.random_range(1..longest));
                events.extend([(begins, Step::Begin(fault)), (begins + lasts, Step::End(fault))]);
            }
        }
        self.add_timeline(events);
        self.schedule.steps.push(Step::Settle);
    }

    fn add_timeline(&mut self, mut events: Vec<(u32, Step)>) {
        for _ in 0..self.random.random_range(0..5) {
            let near = events.choose(&mut self.random).map_or(0, |(at, _)| *at);
            // A leave takes effect 2 s later.
            let spread = *[100, 2500].choose(&mut self.random).unwrap_or(&1);
            let at = (near + self.random.random_range(0..2 * spread)).saturating_sub(spread);
            events.push((at, self.change()));
        }
        events.sort_by_key(|(at, _)| *at);
        let mut now = 0;
        for (at, step) in events {
            self.schedule.steps.extend((at > now).then(|| Step::Wait(at - now)).into_iter().chain([step]));
            now = at;
        }
    }

    fn fault(&mut self) -> Fault {
        let (link, pce) = (self.link(), self.random.random_range(0..PCES));
        // Mostly one that has a part to play.
        let Schedule { streams, lans, .. } = &self.schedule;
        let shared = (0..lans.len()).filter(|&it| lans[it] != it).flat_map(|it| [it, lans[it]]);
        let notable = streams.iter().map(|stream| stream.root).chain(shared).choose(&mut self.random);
        let router = notable.filter(|_| self.random.random_bool(0.6)).unwrap_or_else(|| self.router());
        match self.random.random_range(0..11) {
            0..=3 => Fault::Cut { link, is_silent: self.random.random() },
            4 => Fault::Crash { router },
            5 => Fault::PowerLoss { router },
            6 => Fault::PceCrash { pce },
            7 => Fault::PceHang { pce },
            8 => Fault::StoreLost { pce },
            9 => Fault::Reset { router, pce },
            _ => Fault::Stall { router, pce },
        }
    }

    fn change(&mut self) -> Step {
        let (stream, router) = (self.random.random_range(0..self.schedule.streams.len()), self.router());
        let joined = self.schedule.steps.iter().filter_map(|step| match step {
            Step::Join { stream, lan } => Some(Step::Leave { stream: *stream, lan: *lan }),
            _ => None,
        });
        match self.random.random_range(0..10) {
            0..=4 => Step::Join { stream, lan: self.schedule.lans[router] },
            5..=7 => joined.choose(&mut self.random).unwrap_or(Step::Wait(0)),
            8 => Step::ReloadRouter(router),
            _ => Step::ReloadPce { link: self.link(), percent: self.random.random_range(20..400) },
        }
    }

    fn moment(&mut self) -> u32 {
        self.random.random_range(0..5000)
    }

    fn router(&mut self) -> usize {
        self.random.random_range(0..self.network.routers.len())
    }

    fn link(&mut self) -> usize {
        self.random.random_range(0..self.network.links.len())
    }
}
