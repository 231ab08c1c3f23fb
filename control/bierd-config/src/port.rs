//! `[[port]]`: a DPDK device and its role.

use std::collections::HashMap;
use std::net::IpAddr;

use bier::{Dialect, Mac};
use bier_hosts::QuerierSettings;
use ipnet::IpNet;
use serde::Deserialize;
use toml::Spanned;

use crate::check::{self, Checked, Keyword, Names, Number, Prefixes, optional, refuse};
use crate::lan::{self, Lan, Oversize, Vlans};
use crate::querier;

const MAX_QUEUES: u16 = 128;

#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub name: String,
    /// A PCI address or a vdev, with its arguments, as DPDK spells it.
    pub device: String,
    pub role: Role,
    /// `None` is the device's own.
    pub mac: Option<Mac>,
    /// The most bytes after the Ethernet header.
    pub mtu: u16,
    pub queues: u16,
    pub rx_ring: u16,
    pub tx_ring: u16,
    /// Whether the port is sent chains. `None` is what the driver advertises.
    pub multi_segment: Option<bool>,
    /// Whether each queue's frames are handed to all workers by their entropy.
    pub spread: bool,
    pub addresses: Vec<IpNet>,
    /// Never set on a core port.
    pub snooping: bool,
    pub querier: QuerierSettings,
    /// Whether BIER is accepted only inside tunnels (RFC 9262 §6).
    pub tunnels_only: bool,
    pub dialect: Dialect,
}

/// The keys of a `[[port]]` that [`Port`] does not hold.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PortOptions {
    /// How many MACs the port takes BIER on, each with a queue of its own: a power of two, at most `queues`.
    pub lanes: u8,
    /// An edge port has one or more, and a core port none. These hold where [`Port`] has the same key.
    pub lans: Vec<Lan>,
    /// Whether a tagged copy has its BIER header's TC as its priority.
    pub vlan_priority: bool,
    /// Whether a kernel interface that is not there yet is waited for, and not an error.
    pub wait: bool,
    /// Whether a core port announces itself by LLDP, and reports whom it hears.
    pub lldp: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Faces other routers, and takes BIER.
    Core,
    /// Faces hosts, and takes IP multicast.
    Edge,
}

impl Port {
    /// The port's first address of the same family as `peer`.
    pub(crate) fn address_for(&self, peer: IpAddr) -> Option<IpAddr> {
        self.addresses.iter().map(IpNet::addr).find(|own| own.is_ipv4() == peer.is_ipv4())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case", expecting = "a [[port]] table")]
pub(crate) struct Section {
    name: Spanned<String>,
    device: Spanned<String>,
    role: Keyword<Role>,
    #[serde(default)]
    wait: bool,
    lldp: Option<Spanned<bool>>,
    mac: Option<Spanned<Mac>>,
    mtu: Option<Number>,
    queues: Option<Number>,
    lanes: Option<Number>,
    rx_ring: Option<Number>,
    tx_ring: Option<Number>,
    multi_segment: Option<bool>,
    #[serde(default)]
    spread: bool,
    address: Option<Spanned<Prefixes>>,
    #[serde(default)]
    snooping: bool,
    #[serde(default)]
    querier: querier::Section,
    vlan: Option<Spanned<Vlans>>,
    pub(crate) vlan_priority: Option<bool>,
    static_groups: Option<Spanned<Vec<Spanned<IpAddr>>>>,
    announce: Option<Spanned<bool>>,
    join: Option<Spanned<bool>>,
    oversize: Option<Spanned<Keyword<Oversize>>>,
    tunnels_only: Option<Spanned<bool>>,
    #[serde(default)]
    dialect: Keyword<Dialect>,
}

pub(crate) fn resolve(sections: Vec<Section>) -> Checked<(Vec<Port>, Vec<PortOptions>, Names)> {
    let mut all_options = Vec::new();
    let (mut ports, mut names, mut owners) = (Vec::new(), Names::new("port"), HashMap::new());
    for section in sections {
        let (name, device) = (names.define(&section.name)?, &section.device);
        if let Some(owner) = owners.insert(device_name(device)?, name.clone()) {
            refuse!(
                device,
                "device = {:?} is already port {owner:?}; give each port a device, or a vdev number, of its own",
                device.get_ref()
            );
        }
        let options = section.options()?;
        ports.push(section.resolve(name, &options)?);
        all_options.push(options);
    }
    Ok((ports, all_options, names))
}

impl Section {
    fn options(&self) -> Checked<PortOptions> {
        let vlan_priority = self.vlan_priority.unwrap_or_default();
        let lldp = match (self.lldp.as_ref().filter(|lldp| *lldp.get_ref()), self.role.0) {
            (Some(lldp), Role::Edge) => {
                refuse!(lldp, "lldp = true is for core ports, which face routers; remove it")
            }
            (lldp, _) => lldp.is_some(),
        };
        Ok(PortOptions { lanes: self.lanes()?, lans: self.lans()?, wait: self.wait, vlan_priority, lldp })
    }

    fn lans(&self) -> Checked<Vec<Lan>> {
        let keys = lan::Keys {
            id: None,
            address: self.address.clone(),
            snooping: Some(self.snooping),
            querier: Some(self.querier.clone()),
            static_groups: self.static_groups.clone(),
            announce: self.announce.clone(),
            join: self.join.clone(),
            oversize: self.oversize.clone(),
        };
        match self.role.0 {
            Role::Edge => lan::resolve(&keys, self.vlan.as_ref()),
            Role::Core => lan::check_core(&keys, self.vlan.as_ref()).map(|()| Vec::new()),
        }
    }

    fn lanes(&self) -> Checked<u8> {
        match (&self.lanes, self.role.0) {
            (Some(lanes), Role::Edge) => {
                refuse!(lanes, "lanes = {lanes} is for core ports, as an edge port takes no BIER; use queues")
            }
            (lanes, _) => check::lanes(lanes),
        }
    }

    fn queues(&self, lanes: u8) -> Checked<u16> {
        let queues = optional("queues", &self.queues, 1..=MAX_QUEUES)?.unwrap_or(lanes.into());
        match &self.queues {
            Some(written) if queues < lanes.into() => {
                refuse!(
                    written,
                    "queues = {queues} is too few for lanes = {lanes}; use {lanes} or more, or remove it"
                )
            }
            _ => Ok(queues),
        }
    }

    fn resolve(self, name: String, options: &PortOptions) -> Checked<Port> {
        let queues = self.queues(options.lanes)?;
        let role = self.role.0;
        let tunnels_only = self.tunnels_only.filter(|only| *only.get_ref());
        if let (Some(only), Role::Edge) = (&tunnels_only, role) {
            refuse!(only, "tunnels-only = true is for core ports, as an edge port takes no BIER; remove it");
        }
        Ok(Port {
            name,
            device: self.device.get_ref().trim().to_owned(),
            role,
            mac: self.mac.as_ref().map(check::unicast_mac).transpose()?,
            mtu: optional("mtu", &self.mtu, 68..=16000)?.unwrap_or(1500),
            queues,
            rx_ring: ring("rx-ring", &self.rx_ring)?,
            tx_ring: ring("tx-ring", &self.tx_ring)?,
            multi_segment: self.multi_segment,
            spread: self.spread,
            addresses: check::own_addresses(self.address.as_ref())?,
            snooping: self.snooping && role == Role::Edge,
            querier: self.querier.resolve()?,
            tunnels_only: tunnels_only.is_some(),
            dialect: self.dialect.0,
        })
    }
}

/// What tells devices apart: the part before the arguments, without PCI's default domain.
fn device_name(device: &Spanned<String>) -> Checked<String> {
    let text = device.get_ref();
    let name = text.split(',').next().unwrap_or_default().trim().to_ascii_lowercase();
    if name.is_empty() || text.contains('\0') {
        refuse!(
            device,
            "device = {text:?} names no device; use a PCI address, or a vdev such as \"net_tap0\""
        );
    }
    Ok(name.trim_start_matches("0000:").to_owned())
}

fn ring(key: &str, written: &Option<Number>) -> Checked<u16> {
    let size: u16 = optional(key, written, 64..=32768)?.unwrap_or(1024);
    match written {
        Some(number) if !size.is_power_of_two() => {
            refuse!(number, "{key} = {size} is not a power of two; use {}", size.next_power_of_two())
        }
        _ => Ok(size),
    }
}
