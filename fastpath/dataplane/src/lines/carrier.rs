//! One port's link: asking its device, and keeping the answer where any thread can read it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use dpdk::{Link, Port};
use netdev::Interface;

use super::Bells;
use crate::Role;
use crate::ports::PortState;

/// Between two looks at a core port of which the kernel tells nothing, at any other such port, and at the rest.
const QUICK: Duration = Duration::from_millis(5);
const SLOW: Duration = Duration::from_millis(100);
pub(super) const RARE: Duration = Duration::from_secs(1);

pub(super) struct Carrier {
    /// Whether it is up, over its speed or zero.
    link: AtomicU64,
    is_of_nic: AtomicBool,
    is_doubted: AtomicBool,
    /// A look holds the lock, so that a device which is taken away closes there and then.
    sensor: Mutex<Sensor>,
    bells: Arc<Bells>,
}

struct Sensor {
    port: Option<Port>,
    /// The indexes of the kernel's interfaces under it.
    interfaces: Vec<u32>,
    /// Their drivers have said that they have no carrier.
    is_cut: bool,
    period: Duration,
    looked: Instant,
}

impl Carrier {
    pub(super) fn new(bells: Arc<Bells>) -> Self {
        let sensor = Sensor {
            port: None,
            interfaces: Vec::new(),
            is_cut: false,
            period: RARE,
            looked: Instant::now(),
        };
        Self {
            link: 0.into(),
            is_of_nic: false.into(),
            is_doubted: false.into(),
            sensor: sensor.into(),
            bells,
        }
    }

    pub(super) fn link(&self) -> Link {
        let word = self.link.load(Relaxed);
        Link { up: word >> 32 == 1, mbps: Some(word as u32).filter(|mbps| *mbps != 0) }
    }

    pub(super) fn is_of_nic(&self) -> bool {
        self.is_of_nic.load(Relaxed)
    }

    /// Takes the port's present device, or lets go of any.
    pub(super) fn attach(&self, state: Option<&PortState>) {
        let mut sensor = self.sensor();
        sensor.port = state.map(|state| state.port.clone());
        sensor.interfaces = state.map(PortState::interfaces).unwrap_or_default();
        let is_of_nic = state.is_some_and(|state| state.stack.nics().next().is_some());
        sensor.period = match state {
            _ if !sensor.interfaces.is_empty() && self.bells.events.hears_kernel() => RARE,
            Some(state) if state.settings.role == Role::Core => {
                let can_change = is_of_nic || !sensor.interfaces.is_empty() || state.driver.has_peer;
                if can_change { QUICK } else { SLOW }
            }
            _ => SLOW,
        };
        self.is_of_nic.store(is_of_nic, Relaxed);
        self.look_by(&mut sensor);
    }

    /// The kernel holds its news of a lost carrier back for up to a second after other news, so a refused frame
    /// has the drivers asked. That takes one system call, and no more until they have been.
    pub(super) fn doubt(&self) {
        if self.link().up && !self.is_doubted.load(Relaxed) {
            self.is_doubted.store(true, Release);
            self.bells.events.ring();
        }
    }

    /// Says whether there was a doubt, and it proved wrong.
    pub(super) fn settle_doubt(&self) -> bool {
        if !self.is_doubted.swap(false, Acquire) {
            return false;
        }
        let mut sensor = self.sensor();
        sensor.is_cut = true;
        self.look_by(&mut sensor);
        self.link().up
    }

    /// Looks if it is time, or if the kernel may have news. Returns when it is next time.
    pub(super) fn follow(&self, has_kernel_spoken: bool, now: Instant) -> Instant {
        let mut sensor = self.sensor();
        if sensor.looked + sensor.period <= now || has_kernel_spoken && !sensor.interfaces.is_empty() {
            self.look_by(&mut sensor);
            sensor.looked = now;
        }
        sensor.looked + sensor.period
    }

    pub(super) fn look(&self) {
        self.look_by(&mut self.sensor());
    }

    /// A link whose state cannot be read counts as down.
    fn look_by(&self, sensor: &mut Sensor) {
        let Some(port) = &sensor.port else { return };
        let mut link = port.link().unwrap_or_default();
        // Asking a driver waits for any change of any interface to end, and so is done only where it decides.
        let lacks_carrier =
            |index: &u32| Interface::at(*index).and_then(|it| it.has_carrier()).is_ok_and(|has| !has);
        let Sensor { interfaces, is_cut, .. } = sensor;
        *is_cut = *is_cut && link.up && !interfaces.is_empty() && interfaces.iter().all(lacks_carrier);
        link.up &= !*is_cut;
        let word = u64::from(link.up) << 32 | u64::from(link.mbps.unwrap_or(0));
        if self.link.swap(word, Relaxed) != word {
            self.bells.has_news.store(true, Release);
        }
    }

    fn sensor(&self) -> MutexGuard<'_, Sensor> {
        self.sensor.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
