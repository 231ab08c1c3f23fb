//! Passing ARP, IGMP, MLD and ND to the control thread, at a bounded rate.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dpdk::{Burst, Mbuf, Ring};

use crate::{DropReason, PortRules};

/// Each port has its own allowance, so that a flood on one cannot silence another.
const FRAMES_A_PERIOD: u32 = 512;
const PERIOD: Duration = Duration::from_millis(100);

pub(super) struct Punter {
    to_control: Arc<Ring<Mbuf>>,
    allowances: Box<[u32]>,
    refilled: Instant,
}

impl Punter {
    pub(super) fn new(to_control: Arc<Ring<Mbuf>>, ports: usize) -> Self {
        Self { to_control, allowances: vec![FRAMES_A_PERIOD; ports].into(), refilled: Instant::now() }
    }

    pub(super) fn refill(&mut self, now: Instant) {
        if now - self.refilled >= PERIOD {
            self.allowances.fill(FRAMES_A_PERIOD);
            self.refilled = now;
        }
    }

    pub(super) fn punt(&mut self, port: usize, rules: &PortRules, mut frame: Mbuf) -> Result<(), DropReason> {
        let allowance =
            self.allowances.get_mut(port).filter(|_| rules.punts).ok_or(DropReason::ControlUnused)?;
        *allowance = allowance.checked_sub(1).ok_or(DropReason::ControlLimit)?;
        frame.set_tag(port as u16);
        let mut one = Burst::default();
        if one.push(frame).is_ok() && self.to_control.push(&mut one) == 1 {
            Ok(())
        } else {
            Err(DropReason::ControlLimit)
        }
    }
}
