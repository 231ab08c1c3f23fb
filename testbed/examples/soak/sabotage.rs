//! Harm that the checks are not told of. Each kind must make one of them fail.

use std::net::Ipv4Addr;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use bier_lab::Lab;
use nix::sys::signal::Signal;

use crate::control::Control;
use crate::schedule::{self, Programme};

const OVER_A_RING: u32 = 3000;
const IN_NO_CHANNEL: Ipv4Addr = Ipv4Addr::new(239, 2, 2, 2);

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Sabotage {
    /// A listener's router has its decap adjacency twice
    Duplicate,
    /// A listener's router is cut off for a moment
    Loss,
    /// The links of a listener's router are taken down but for one
    Detour,
    /// A host sends with a TTL of 1
    Drop,
    /// A host sends more than its router holds, while that is frozen for a moment
    Cable,
    /// A router is given 16,000 groups to keep
    Memory,
}

impl Sabotage {
    /// To be done while the streams play.
    pub(crate) fn commit(self, lab: &Lab, control: &Control, programmes: &[&Programme]) -> Result<()> {
        let programme = programmes.iter().find(|it| !it.is_redundant).context("no stream is plain")?;
        let victim = *programme.listeners.first().context("nobody listens")?;
        let links = Vec::from_iter(schedule::links().into_iter().filter(|link| link.contains(&victim)));
        match self {
            Self::Duplicate => lab.change(victim, |file| {
                if let Some(adjacencies) = file["bift"][0]["adjacencies"].as_array_mut() {
                    adjacencies.push(adjacencies[0].clone());
                }
            }),
            Self::Loss => {
                links.iter().try_for_each(|[a, b]| lab.cut_silently(a, b))?;
                sleep(Duration::from_millis(200));
                links.iter().try_for_each(|[a, b]| lab.mend(a, b))
            }
            Self::Detour => {
                links[1..].iter().try_for_each(|[a, b]| control.order(lab, &format!("link down {a} {b}")))
            }
            Self::Drop => Ok(_ = lab.host(programme.root)?.sender(1)?.send_to(b"", (programme.group, 9))?),
            Self::Cable => {
                let is_idle = |it: &&String| programmes.iter().all(|programme| programme.root != *it);
                let router = lab.routers().keys().find(is_idle).context("every host sends")?;
                let socket = lab.host(router)?.sender(8)?;
                lab.signal(router, Signal::SIGSTOP)?;
                (0..OVER_A_RING).try_for_each(|_| socket.send_to(b"", (IN_NO_CHANNEL, 9)).map(drop))?;
                lab.signal(router, Signal::SIGCONT)
            }
            Self::Memory => {
                let groups = (0..16_000).map(|it| Ipv4Addr::from_bits(0xEF09_0000 + it).to_string());
                lab.change(victim, |file| {
                    if let Some(lan) = file["port"][0].as_table_mut() {
                        lan.insert("static-groups".into(), Vec::from_iter(groups).into());
                    }
                })
            }
        }
    }
}
