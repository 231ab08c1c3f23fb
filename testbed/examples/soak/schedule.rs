//! All that a seed decides: the streams, and round after round of what is done to them.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use bier_lab::Fault;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rand::{Rng, SeedableRng};

pub(crate) type Router = &'static str;
pub(crate) type Link = [Router; 2];

const FIRST_LISTENERS: usize = 3;
const MOST_LISTENERS: usize = 5;

/// Abilene's.
pub(crate) fn links() -> Vec<Link> {
    let lines = include_str!("../../networks/abilene.txt").lines().filter(|line| !line.starts_with('#'));
    lines.map(str::split_whitespace).filter_map(|mut words| Some([words.next()?, words.next()?])).collect()
}

/// A stream, as it begins.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Programme {
    pub(crate) name: &'static str,
    pub(crate) group: IpAddr,
    /// Its tree follows the joins. Otherwise the operator adds and removes the leaves.
    pub(crate) is_channel: bool,
    pub(crate) is_redundant: bool,
    pub(crate) root: Router,
    pub(crate) listeners: BTreeSet<Router>,
}

/// Which PCE has which part is known only when its time comes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PceFault {
    KillLeader,
    StopLeader,
    FreezeLeader,
    KillStandby,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    Strike(Fault<'static>),
    /// Waits until the streams flow again, while the round's only fault of the network lasts.
    AwaitRepair,
    Undo(Fault<'static>),
    StrikePce(PceFault),
    UndoPce,
    Reload(Router),
    ReloadPce,
    /// These two have the index of a programme.
    Join(usize, Router),
    Leave(usize, Router),
}

/// What a round does to the network. Each takes its turn before any comes again.
#[derive(Clone, Copy)]
enum Theme {
    Cut,
    SilentCut,
    Kill,
    Stop,
    /// Undone at any moment, perhaps before anybody has noticed.
    Blip,
    TwoFaults,
}

pub(crate) struct Schedule {
    rng: StdRng,
    links: Vec<Link>,
    routers: Vec<Router>,
    themes: Vec<Theme>,
    pce_faults: Vec<Option<PceFault>>,
    /// A router that is never ended, so that one process's memory is seen over the whole run.
    pub(crate) survivor: Router,
    /// With the listeners that they have after the rounds so far.
    pub(crate) programmes: Vec<Programme>,
}

impl Schedule {
    pub(crate) fn new(seed: u64) -> Self {
        let (mut rng, links) = (StdRng::seed_from_u64(seed), links());
        let routers = Vec::from_iter(BTreeSet::from_iter(links.iter().flatten().copied()));
        let survivor = routers[rng.random_range(0..routers.len())];
        let ipv4 = |last| IpAddr::from(Ipv4Addr::new(239, 1, 1, last));
        let ipv6 = |last| IpAddr::from(Ipv6Addr::new(0xFF1E, 0, 0, 0, 0, 0, 0, last));
        let kinds = [
            ("tree", ipv4(1), false, false),
            ("tree-1+1", ipv4(2), false, true),
            ("channel", ipv4(3), true, false),
            ("channel-1+1", ipv4(4), true, true),
            ("channel6", ipv6(5), true, false),
            ("channel6-1+1", ipv6(6), true, true),
        ];
        let programmes = kinds.map(|(name, group, is_channel, is_redundant)| {
            let mut cast = routers.clone();
            cast.shuffle(&mut rng);
            let listeners = cast[1..=FIRST_LISTENERS].iter().copied().collect();
            Programme { name, group, is_channel, is_redundant, root: cast[0], listeners }
        });
        let (themes, pce_faults) = Default::default();
        Self { rng, links, routers, themes, pce_faults, survivor, programmes: programmes.into() }
    }

    /// Each step with the pause before it. All that is struck is undone.
    pub(crate) fn next_round(&mut self) -> Vec<(Duration, Step)> {
        use PceFault::{FreezeLeader, KillLeader, KillStandby, StopLeader};
        use Theme::{Blip, Cut, Kill, SilentCut, Stop, TwoFaults};

        let theme = deal(&mut self.themes, &[Cut, SilentCut, Kill, Stop, Blip, TwoFaults], &mut self.rng);
        let fault = self.fault(theme);
        let mut steps = vec![Step::Strike(fault), Step::Undo(fault)];
        match theme {
            Blip => {}
            TwoFaults => {
                let second = self.fault_apart_from(fault);
                self.interleave(&mut steps, &[Step::Strike(second), Step::Undo(second)]);
            }
            _ => steps.insert(1, Step::AwaitRepair),
        }
        let deck = [Some(KillLeader), Some(StopLeader), Some(FreezeLeader), Some(KillStandby), None, None];
        if let Some(fault) = deal(&mut self.pce_faults, &deck, &mut self.rng) {
            self.interleave(&mut steps, &[Step::StrikePce(fault), Step::UndoPce]);
        }
        let is_struck = |it: &Router| {
            steps.iter().any(|step| matches!(step, Step::Strike(fault) if fault.node() == Some(it)))
        };
        let running = self.routers.iter().copied().filter(|it| !is_struck(it));
        let reloaded = running.choose_multiple(&mut self.rng, 1).into_iter().chain([self.survivor]);
        let mut chores = Vec::from_iter(reloaded.map(Step::Reload).chain([Step::ReloadPce]));
        for programme in (0..self.programmes.len()).choose_multiple(&mut self.rng, 4) {
            chores.extend(self.change_of_audience(programme));
        }
        chores.into_iter().for_each(|chore| self.interleave(&mut steps, &[chore]));
        steps.into_iter().map(|step| (self.pause(), step)).collect()
    }

    /// Half are next to nothing, so that steps meet.
    fn pause(&mut self) -> Duration {
        let longest = if self.rng.random() { 20 } else { 1200 };
        Duration::from_millis(self.rng.random_range(0..longest))
    }

    fn fault(&mut self, theme: Theme) -> Fault<'static> {
        let mut link = self.links[self.rng.random_range(0..self.links.len())];
        link.shuffle(&mut self.rng);
        let [a, b] = link;
        let mortal = if a == self.survivor { b } else { a };
        match theme {
            Theme::Cut => Fault::Cut(a, b),
            Theme::SilentCut => Fault::SilentCut(a, b),
            Theme::Kill => Fault::Kill(mortal),
            Theme::Stop => Fault::Stop(mortal),
            Theme::Blip | Theme::TwoFaults => {
                [Fault::Cut(a, b), Fault::SilentCut(a, b), Fault::Kill(mortal)][self.rng.random_range(0..3)]
            }
        }
    }

    /// One that shares no cable with it, so that either can be undone alone.
    fn fault_apart_from(&mut self, first: Fault) -> Fault<'static> {
        loop {
            let second = self.fault(Theme::TwoFaults);
            if !self.links.iter().any(|&link| first.breaks(link) && second.breaks(link)) {
                return second;
            }
        }
    }

    fn change_of_audience(&mut self, index: usize) -> Option<Step> {
        let Programme { root, listeners, .. } = &mut self.programmes[index];
        if self.rng.random_range(1..MOST_LISTENERS) < listeners.len() {
            let host = *listeners.iter().choose(&mut self.rng)?;
            listeners.remove(host);
            return Some(Step::Leave(index, host));
        }
        let others = Vec::from_iter(self.routers.iter().filter(|it| *it != root && !listeners.contains(*it)));
        let host = **others.choose(&mut self.rng)?;
        listeners.insert(host);
        Some(Step::Join(index, host))
    }

    /// Puts more steps among those there are, in their order.
    fn interleave(&mut self, steps: &mut Vec<Step>, more: &[Step]) {
        let mut earliest = 0;
        for &step in more {
            let at = self.rng.random_range(earliest..=steps.len());
            steps.insert(at, step);
            earliest = at + 1;
        }
    }
}

fn deal<T: Copy>(hand: &mut Vec<T>, deck: &[T], rng: &mut StdRng) -> T {
    if hand.is_empty() {
        hand.extend(deck);
        hand.shuffle(rng);
    }
    hand.remove(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rounds(seed: u64) -> Vec<Vec<(Duration, Step)>> {
        let mut schedule = Schedule::new(seed);
        (0..200).map(|_| schedule.next_round()).collect()
    }

    #[test]
    fn a_seed_gives_its_own_rounds_again() {
        assert!(rounds(1) == rounds(1) && rounds(1) != rounds(2));
    }

    #[test]
    fn a_round_undoes_its_faults_and_leaves_every_stream_a_listener() {
        let mut schedule = Schedule::new(3);
        for _ in 0..1000 {
            let mut lasting = Vec::new();
            for (_, step) in schedule.next_round() {
                match step {
                    Step::Strike(fault) => lasting.push(fault),
                    Step::Undo(fault) => {
                        _ = lasting.remove(lasting.iter().position(|it| *it == fault).unwrap())
                    }
                    _ => {}
                }
                assert!(lasting.iter().all(|fault| fault.node() != Some(schedule.survivor)));
            }
            assert_eq!(lasting, []);
            assert!(schedule.programmes.iter().all(|it| (1..=MOST_LISTENERS).contains(&it.listeners.len())));
        }
    }
}
