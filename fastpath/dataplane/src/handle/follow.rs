//! Following each port's device: its link, and the coming and going of its kernel interface.

use std::time::{Duration, Instant};

use dpdk::Link;

use super::Dataplane;
use crate::StartError;
use crate::assign::PlacedPort;

/// Between two calls to a peer, and between two tries of a device.
const RETRY: Duration = Duration::from_secs(1);

/// A port that only a restart of the process brings back.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceFault {
    #[error("the device of port {name:?} was reset or removed")]
    Lost { name: String },
}

#[derive(Clone, Default)]
pub(super) struct Watch {
    link: Link,
    /// When the peer may next be called.
    call_due: Option<Instant>,
    /// Why the device last failed to open, and when it may next be tried.
    failure: Option<(String, Instant)>,
}

impl Dataplane {
    /// Looks at every device, and returns each port's link. A port whose interface was made again is opened again,
    /// and [`Self::facts`] are brought up to date. Call it several times a second.
    pub fn follow_ports(&mut self) -> Result<Vec<Link>, DeviceFault> {
        for index in 0..self.ports.len() {
            let state = &self.ports[index].state;
            let is_stale =
                state.anchors.as_ref().is_some_and(|anchors| anchors.are_stale(&state.stack, &state.port));
            if state.port.is_lost() {
                return Err(DeviceFault::Lost { name: state.settings.name.clone() });
            }
            if let Err(error) = self.follow_interface(index, is_stale) {
                let (watch, failure) = (&mut self.watches[index], error.to_string());
                if watch.failure.as_ref().is_none_or(|(last, _)| *last != failure) {
                    tracing::warn!("{failure}");
                }
                watch.failure = Some((failure, Instant::now() + RETRY));
            }
            self.ports[index].state.look();
            self.ports[index].state.port.flush();
            self.follow_link(index);
        }
        self.limit_sleep();
        Ok(self.watches.iter().map(|watch| watch.link).collect())
    }

    fn follow_interface(&mut self, index: usize, is_stale: bool) -> Result<(), StartError> {
        let state = &self.ports[index].state;
        let (name, pool) = (state.settings.name.clone(), self.pools()[state.pool]);
        if is_stale {
            tracing::warn!("port {name}: its interface is gone");
            self.replace_port(index, self.machine.stand_in(state, pool)?)?;
        }
        let (state, watch) = (&self.ports[index].state, &self.watches[index]);
        let is_due = watch.failure.as_ref().is_none_or(|(_, due)| *due <= Instant::now());
        if state.anchors.is_none()
            && is_due
            && let Some(open) = self.machine.reopen(state, pool)?
        {
            self.replace_port(index, open)?;
            self.watches[index].failure = None;
            tracing::info!("port {name}: its interface has come");
        }
        Ok(())
    }

    fn follow_link(&mut self, index: usize) {
        let (PlacedPort { state, placement, .. }, watch) = (&self.ports[index], &mut self.watches[index]);
        let (name, now) = (&state.settings.name, Instant::now());
        self.lines.refresh(&placement.line);
        watch.link = placement.line.link();
        // A call that stands is left to end by itself: a slow peer would never get to answer one in time.
        let is_cut_off = state.anchors.is_some() && !watch.link.up && !state.port.is_calling();
        if is_cut_off && watch.call_due.is_none_or(|due| due <= now) {
            if let Err(error) = state.port.redial() {
                tracing::debug!("port {name}: no answer from its peer: {error}");
            }
            watch.call_due = Some(now + RETRY);
        }
    }

    pub(super) fn limit_sleep(&self) {
        let ports = self.ports.iter().zip(&self.watches);
        self.sleep_limit.set(ports.filter_map(|(port, watch)| port.state.fill_time(watch.link.mbps)).min());
    }
}
