//! The routers' books, their buffers, and each process's memory, read while the streams pause.

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Context, Result, ensure};
use bier_lab::{Fault, Lab};
use bierd_api::{Drops, Pool, Topic, Worker};
use dataplane::DropReason;
use nix::unistd::Pid;

use crate::ask::{self, SOON, within};

/// The drops of a sound network, in which hosts chatter, join and leave.
const USUAL_DROPS: [&str; 5] = ["duplicate", "host_not_for_us", "host_bad_source", "no_tree", "not_joined"];

/// What the allocator may add to a process after its first audit.
const GROWTH_KIB: u64 = 1024;

/// One process of a router.
#[derive(Default)]
pub(crate) struct Books {
    pub(crate) received: u64,
    pub(crate) handled: u64,
    pub(crate) drops: Drops,
    pub(crate) buffers_in_use: usize,
}

impl Books {
    /// The counters are not read in one instant, and BFD never pauses.
    fn read(lab: &Lab, router: &str) -> Result<Self> {
        let frames = || -> Result<(u64, u64)> {
            let workers: Vec<Worker> = ask::router(lab, router, Topic::Workers)?;
            Ok((workers.iter().map(|it| it.packets).sum(), workers.iter().map(|it| it.handled).sum()))
        };
        let (received, handled) = frames()?;
        let drops = ask::router(lab, router, Topic::Drops)?;
        let pools: Vec<Pool> = ask::router(lab, router, Topic::Pools)?;
        ensure!(frames()? == (received, handled), "it does not fall quiet");
        let buffers_in_use = pools.iter().map(|pool| pool.buffers - pool.free).sum();
        Ok(Self { received, handled, drops, buffers_in_use })
    }

    /// Whole frames. A copy that is dropped belongs to a frame that was handled.
    pub(crate) fn dropped(&self) -> u64 {
        let of_frames = DropReason::ALL.iter().filter(|reason| !reason.is_of_copy());
        of_frames.filter_map(|reason| self.drops.get(reason.name())).sum()
    }

    fn judge(&self) -> Result<()> {
        let (Self { received, handled, buffers_in_use, .. }, dropped) = (self, self.dropped());
        ensure!(
            *received == handled + dropped,
            "of {received} frames it handled {handled}, and dropped {dropped}"
        );
        // A worker keeps up to one burst of spare buffers at hand.
        ensure!(*buffers_in_use <= dpdk::BURST, "{buffers_in_use} buffers are in use");
        Ok(())
    }

    fn require_explained_drops(&self, before: &Self, router: &str, faults: &[Fault]) -> Result<()> {
        let is_explained = |why: &str| match why {
            "link_down" => {
                faults.iter().any(|it| matches!(*it, Fault::Cut(a, b) if [a, b].contains(&router)))
            }
            // The kernel refuses what it cannot send, also before the router has heard of a lost carrier.
            "tx_full" => faults.iter().any(
                |it| matches!(*it, Fault::Cut(a, b) | Fault::SilentCut(a, b) if [a, b].contains(&router)),
            ),
            // A dead router's own packets are sent round the link to it, and meet it again.
            "bypass_failed" => faults.len() > 1 || faults.iter().any(|it| it.node().is_some()),
            // After a quick restart its neighbors still name its old sessions (RFC 5880 §6.8.6).
            "bfd_no_session" => faults.iter().any(|it| it.node() == Some(router)),
            _ => USUAL_DROPS.contains(&why),
        };
        let new = self.drops.iter().map(|(why, count)| (why, count - before.drops.get(why).unwrap_or(&0)));
        let odd = BTreeMap::from_iter(new.filter(|(why, count)| *count > 0 && !is_explained(why)));
        ensure!(odd.is_empty(), "no fault explains the drops {odd:?}");
        Ok(())
    }
}

/// A process's own memory, without the files that it maps.
pub(crate) struct Memory {
    pub(crate) node: String,
    pub(crate) audits: u32,
    pub(crate) first_kib: u64,
    pub(crate) last_kib: u64,
}

/// The last reading of every process that there has been.
#[derive(Default)]
pub(crate) struct Audit {
    pub(crate) books: BTreeMap<Pid, Books>,
    pub(crate) memory: BTreeMap<Pid, Memory>,
}

impl Audit {
    /// A router reads frames a moment before it takes BFD and LLDP, and until then drops them as foreign.
    pub(crate) fn open_books(&mut self, lab: &Lab, router: &str) -> Result<()> {
        let drops = ask::router(lab, router, Topic::Drops)?;
        self.books.insert(lab.pid(router)?, Books { drops, ..Books::default() });
        Ok(())
    }

    /// `faults` are the round's. A flooded router may drop for any reason.
    pub(crate) fn router(
        &mut self,
        lab: &Lab,
        router: &str,
        faults: &[Fault],
        is_flooded: bool,
    ) -> Result<()> {
        let books = within(SOON, || Books::read(lab, router).and_then(|it| it.judge().map(|()| it)))?;
        let before = self.books.get_mut(&lab.pid(router)?).context("they were never opened")?;
        if is_flooded {
            ensure!(books.drops.get("truncated") > before.drops.get("truncated"), "the flood did not arrive");
        } else {
            books.require_explained_drops(before, router, faults)?;
        }
        *before = books;
        Ok(())
    }

    pub(crate) fn memory(&mut self, lab: &Lab, node: &str) -> Result<()> {
        let pid = lab.pid(node)?;
        let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
        let kib = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.strip_suffix("kB"));
        let kib = kib.context("the kernel gives no RssAnon")?.trim().parse()?;
        let first = Memory { node: node.to_owned(), audits: 0, first_kib: kib, last_kib: kib };
        let memory = self.memory.entry(pid).or_insert(first);
        (memory.audits, memory.last_kib) = (memory.audits + 1, kib);
        ensure!(
            kib <= memory.first_kib + GROWTH_KIB,
            "its memory grew from {} to {kib} KiB",
            memory.first_kib
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_or_a_buffer_that_goes_missing_is_noticed() {
        let drops = Drops::from([("no_tree".into(), 3), ("duplicate".into(), 50)]);
        let books =
            |handled, buffers_in_use| Books { received: 100, handled, drops: drops.clone(), buffers_in_use };
        assert!(books(97, dpdk::BURST).judge().is_ok());
        for wrong in [books(96, 0), books(98, 0), books(97, dpdk::BURST + 1)] {
            assert!(wrong.judge().is_err());
        }
    }
}
