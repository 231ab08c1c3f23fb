//! A router's books, read while nothing moves.

use std::fs;

use anyhow::{Context, Result};
use bier_lab::{Lab, wait_for};
use bierd_api::{Drops, Pool, Worker};
use dataplane::DropReason;
use serde::de::DeserializeOwned;

#[derive(Default, PartialEq)]
pub(crate) struct Audit {
    pub(crate) received: u64,
    pub(crate) handled: u64,
    /// Whole frames. A copy that is dropped belongs to a frame that was handled.
    pub(crate) dropped: u64,
    pub(crate) buffers_in_use: usize,
    pub(crate) resident_kib: u64,
    pub(crate) busy_seconds: f64,
}

impl Audit {
    /// Reads until two readings agree, since the counters are not read in one instant.
    pub(crate) fn of(lab: &Lab, router: &str) -> Result<Self> {
        let mut last = Self::default();
        wait_for(&format!("{router} to fall quiet"), || {
            let before = std::mem::replace(&mut last, Self::read(lab, router)?);
            Ok(before == last)
        })?;
        Ok(last)
    }

    fn read(lab: &Lab, router: &str) -> Result<Self> {
        let workers: Vec<Worker> = show(lab, router, "workers")?;
        let drops: Drops = show(lab, router, "drops")?;
        let pools: Vec<Pool> = show(lab, router, "pools")?;
        let of_frames = DropReason::ALL.iter().filter(|reason| !reason.is_of_copy());
        let status = fs::read_to_string(format!("/proc/{}/status", lab.pid(router)?))?;
        let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
        Ok(Self {
            received: workers.iter().map(|worker| worker.packets).sum(),
            handled: workers.iter().map(|worker| worker.handled).sum(),
            dropped: of_frames.filter_map(|reason| drops.get(reason.name())).sum(),
            buffers_in_use: pools.iter().map(|pool| pool.buffers - pool.free).sum(),
            resident_kib: resident.context("the kernel gives no VmRSS")?.trim().parse()?,
            busy_seconds: workers.iter().map(|worker| worker.busy_seconds).sum(),
        })
    }
}

fn show<T: DeserializeOwned>(lab: &Lab, router: &str, topic: &str) -> Result<T> {
    Ok(serde_json::from_value(lab.ctl(router, &format!("show {topic}"))?)?)
}
