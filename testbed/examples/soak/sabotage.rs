//! Harm that the checks are not told of. Each kind must make one of them fail.

use std::net::Ipv4Addr;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result};
use bier_lab::Lab;

use crate::control::Control;
use crate::schedule::{self, Programme};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub(crate) enum Sabotage {
    /// A listener's router has its decap adjacency twice
    Duplicate,
    /// A 1+1 listener's router is cut off for a moment
    Loss,
    /// The links of a listener's router are taken down but for one
    Detour,
    /// A host sends with a TTL of 1
    Drop,
    /// A link loses LLDP for two seconds, which nothing else notices
    Cable,
    /// A router is given 16,000 groups to keep
    Memory,
}

impl Sabotage {
    /// To be done while the streams play. The first programme is plain, and the second 1+1.
    pub(crate) fn commit(self, lab: &Lab, control: &Control, programmes: &[&Programme]) -> Result<()> {
        let programme = programmes[usize::from(matches!(self, Self::Loss))];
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
                let [a, b] = links[0];
                let port =
                    lab.routers()[a].ports.iter().find(|port| port.peers == [b]).context("no cable")?;
                let hook = format!("type filter hook egress device \"{}\" priority 0", port.interface);
                let chain =
                    format!("add chain netdev lossy out {{ {hook} ; ether type 0x88cc fwd to lo ; }}");
                lab.node(a)?.run(&format!("nft add table netdev lossy ; {chain}"))?;
                sleep(Duration::from_secs(2));
                lab.node(a)?.run("nft delete table netdev lossy").map(drop)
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
