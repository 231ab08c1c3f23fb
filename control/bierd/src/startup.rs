//! The part of the configuration that is fixed when the daemon starts.

use anyhow::{Context, Result, bail};
use bier::Vector;
use bierd_config::{self as config, Config, Hugepages, Idle};
use dataplane::{PortSettings, STANDARD_MTU, Settings, Tuning};

use crate::compile;

pub(crate) fn settings(config: &Config) -> Settings {
    let port = |port: &config::Port| PortSettings {
        name: port.name.clone(),
        device: port.device.clone(),
        role: compile::role(port.role),
        mac: port.mac,
        mtu: port.mtu,
        queues: port.queues,
        rx_ring: port.rx_ring,
        tx_ring: port.tx_ring,
        chains: port.multi_segment,
    };
    Settings {
        cores: config.dpdk.cores.clone().unwrap_or_default(),
        hugepages: match config.dpdk.hugepages {
            Hugepages::Auto => None,
            Hugepages::On => Some(true),
            Hugepages::Off => Some(false),
        },
        memory_mib: config.dpdk.memory.map(|mib| mib as usize),
        buffers: config.dpdk.buffers.map(|buffers| buffers as usize),
        eal_args: config.dpdk.eal_args.clone(),
        ports: config.ports.iter().map(port).collect(),
    }
}

pub(crate) fn tuning(dpdk: &config::Dpdk) -> Result<Tuning> {
    let usual = Tuning::default();
    let name = match dpdk.vector {
        config::Vector::Auto => usual.vector.name(),
        config::Vector::Avx512 => "avx512",
        config::Vector::Avx2 => "avx2",
        config::Vector::Portable => "portable",
    };
    Ok(Tuning {
        vector: Vector::available()
            .find(|vector| vector.name() == name)
            .with_context(|| format!("this CPU lacks {name}; set vector = \"auto\" in [dpdk]"))?,
        copy_below: dpdk.copy_below.map_or(usual.copy_below, usize::from),
        sleeps: dpdk.idle == Idle::Sleep,
    })
}

/// Refuses a configuration that a router started with `started` cannot take on while it runs.
pub(crate) fn check_live(started: &Config, new: &Config) -> Result<()> {
    match needs_restart(started, new) {
        Some(what) => bail!("a restart is needed to change {what}; nothing was changed"),
        None => Ok(()),
    }
}

fn needs_restart(old: &Config, new: &Config) -> Option<String> {
    let first =
        |differences: &[(bool, &'static str)]| differences.iter().find(|(differs, _)| *differs).map(|d| d.1);
    let of_router = first(&[
        (old.dpdk.cores != new.dpdk.cores, "`cores` in [dpdk]"),
        (old.dpdk != new.dpdk, "[dpdk]"),
        (old.router.socket != new.router.socket, "`socket` in [router]"),
        (old.metrics != new.metrics, "[metrics]"),
        (old.ports.len() != new.ports.len(), "the number of ports"),
    ]);
    let of_port = |(old, new): (&config::Port, &config::Port)| {
        let key = first(&[
            (old.device != new.device, "`device`"),
            (old.queues != new.queues, "`queues`"),
            (old.rx_ring != new.rx_ring, "`rx-ring`"),
            (old.tx_ring != new.tx_ring, "`tx-ring`"),
            (old.multi_segment != new.multi_segment, "`multi-segment`"),
            (old.mtu.max(STANDARD_MTU) < new.mtu, "the largest `mtu`"),
        ])?;
        Some(format!("{key} of port {:?}", new.name))
    };
    of_router.map(str::to_owned).or_else(|| old.ports.iter().zip(&new.ports).find_map(of_port))
}
