//! A link, with the failure detection of the ports at its ends.

use std::time::{Duration, Instant};

use bier_links::{Identity, Monitor, Neighbor, Settings, Station, Timers};
use bierd_api::LldpNeighbor;
use bierd_config::{FullConfig, NeighborAddress};
use bierd_reports::PortState;

use super::router::blank_port;

/// Longer than any timer of BFD or LLDP. After so long without a change, the ends only repeat themselves.
const AWAKE: Duration = Duration::from_millis(4200);

pub(super) struct Cable {
    /// `None` while its router is down.
    ends: [Option<End>; 2],
    has_carrier: bool,
    is_cut: bool,
    /// How far its clock is behind, for all the time that it has slept.
    lag: Duration,
    awake_until: Instant,
    last_turn: Instant,
    pub(super) due: Option<Instant>,
}

struct End {
    monitor: Monitor,
    state: PortState,
    stations: Vec<Station>,
    has_failed: bool,
}

impl Cable {
    pub(super) fn new(now: Instant) -> Self {
        let (ends, lag) = Default::default();
        Self { ends, has_carrier: true, is_cut: false, lag, awake_until: now, last_turn: now, due: None }
    }

    /// Starts an end's detection, or gives it its settings again.
    pub(super) fn plug(&mut self, end: usize, (config, port): (&FullConfig, usize), seed: u64, now: Instant) {
        let (own_time, state) = (self.wake(now), blank_port(config, port));
        let mut settings = Settings::new(state.mac);
        let identity = || Identity::new(&config.router.prefix.to_string(), &state.name, &config.router.name);
        settings.lldp = config.port_options[port].lldp.then(identity);
        for (written, options) in config.neighbors.iter().zip(&config.neighbor_options) {
            if let (NeighborAddress::Mac(mac), true) = (written.address, written.port == port) {
                let mut neighbor = Neighbor::at(mac);
                neighbor.bfd = options.bfd.map(|bfd| Timers::new(bfd.interval, bfd.multiplier));
                settings.neighbors.push(neighbor);
            }
        }
        let End { monitor, .. } = self.ends[end].get_or_insert_with(|| End {
            monitor: Monitor::new(state.number, seed),
            state,
            stations: Vec::new(),
            has_failed: false,
        });
        monitor.set_carrier(self.has_carrier, own_time);
        monitor.reconfigure(settings, own_time);
        self.ends[end].as_mut().map(|end| end.look(self.has_carrier));
    }

    pub(super) fn unplug(&mut self, end: usize, now: Instant) {
        self.wake(now);
        self.ends[end] = None;
    }

    pub(super) fn set(&mut self, has_carrier: bool, is_cut: bool, now: Instant) {
        if (has_carrier, is_cut) != (self.has_carrier, self.is_cut) {
            self.wake(now);
            (self.has_carrier, self.is_cut) = (has_carrier, is_cut);
        }
    }

    /// Returns the time by its own clock.
    fn wake(&mut self, now: Instant) -> Instant {
        if self.due.is_none() {
            self.lag += now - std::mem::replace(&mut self.last_turn, now);
        }
        (self.due, self.awake_until) = (Some(now), now + AWAKE);
        now - self.lag
    }

    /// Says of each end whether what it knows has changed.
    pub(super) fn turn(&mut self, now: Instant) -> [bool; 2] {
        let own_time = now - self.lag;
        self.ends.iter_mut().flatten().for_each(|end| end.monitor.set_carrier(self.has_carrier, own_time));
        for from in 0..2 {
            let Some(End { monitor, .. }) = &mut self.ends[from] else { continue };
            monitor.advance(own_time);
            let frames = monitor.frames();
            if let Some(End { monitor, .. }) = self.ends[1 - from].as_mut().filter(|_| !self.is_cut) {
                // One for a session that has since started again is dropped, as it should be.
                frames.iter().for_each(|frame| _ = monitor.receive(frame, own_time));
            }
        }
        let news = self.ends.each_mut().map(|end| end.as_mut().is_some_and(|end| end.look(self.has_carrier)));
        if news.contains(&true) {
            self.awake_until = now + AWAKE;
        }
        let deadline = self.ends.iter().flatten().filter_map(|end| end.monitor.deadline()).min();
        self.due = deadline.map(|due| due + self.lag).filter(|_| now < self.awake_until);
        self.last_turn = now;
        news
    }

    pub(super) fn state(&self, end: usize) -> Option<&PortState> {
        Some(&self.ends[end].as_ref()?.state)
    }

    /// Whether this end's workers are told that their neighbor has failed.
    pub(super) fn has_failed(&self, end: usize) -> bool {
        self.ends[end].as_ref().is_some_and(|end| end.has_failed)
    }
}

impl End {
    /// Says whether anything has changed.
    fn look(&mut self, has_carrier: bool) -> bool {
        let (status, state) = (self.monitor.status(0), &mut self.state);
        let before = (self.has_failed, state.has_carrier, state.is_up, state.has_heard_lldp);
        let after = (status.has_failed, has_carrier, status.is_reachable, self.monitor.has_heard_lldp());
        (self.has_failed, state.has_carrier, state.is_up, state.has_heard_lldp) = after;
        if self.monitor.stations().eq(&self.stations) {
            return before != after;
        }
        self.stations = self.monitor.stations().cloned().collect();
        state.heard = self.stations.iter().cloned().map(heard).collect();
        true
    }
}

fn heard(Station { mac, chassis_id, port_id, .. }: Station) -> LldpNeighbor {
    let mut row = LldpNeighbor::default();
    (row.mac, row.chassis_id, row.port_id) = (mac, chassis_id, port_id);
    row
}
