//! The namespaces, cables, switches and addresses that a set of router files calls for.

use std::collections::BTreeMap;
use std::fs;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use bier::Mac;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::router_file::{Driver, PortKeys, RouterFile, can_name_an_interface};
use crate::sandbox::Sandbox;
use crate::segments::segments;
use crate::service::PCE_ADDRESS;
use crate::site::{Port, Router};
use crate::{Host, Namespace, output};

/// Without snooping, and open to LLDP, so that it passes whatever a router sends, as a plain cable would.
const BRIDGE: &str = "type bridge mcast_snooping 0 group_fwd_mask 0x4000";

/// Where a cable ends: a namespace, and the name of the interface there.
type End = (Namespace, String);

pub(crate) struct Wiring<'a> {
    sandbox: &'a mut Sandbox,
    /// Holds the PCE, and the switch of each segment that is more than one cable.
    pub(crate) hub: Namespace,
    pub(crate) routers: BTreeMap<String, Router>,
    pub(crate) hosts: BTreeMap<String, Host>,
    pub(crate) cable_ends: Vec<End>,
    /// Lines for `ip -batch`: first those that make cables, then each namespace's own.
    cables: String,
    setup: Vec<(Namespace, String)>,
    switches: usize,
    taps: u16,
    edges: u8,
}

impl<'a> Wiring<'a> {
    /// Builds the network, and points at it the ports of each file that does not fit as it is.
    pub(crate) fn build(
        sandbox: &'a mut Sandbox,
        files: &mut [RouterFile],
        hosts_per_edge: u8,
        scratch: &Path,
    ) -> Result<Self> {
        let hub = add_machine(sandbox, NO_IPV6)?;
        let (routers, hosts, cable_ends, cables, setup) = Default::default();
        let mut wiring =
            Self { sandbox, hub, routers, hosts, cable_ends, cables, setup, switches: 0, taps: 0, edges: 0 };

        wiring.add_routers(files)?;
        for segment in segments(files) {
            let mtu = segment.iter().map(|&(router, port)| files[router].ports[port].mtu()).max();
            let mtu = mtu.unwrap_or_default();
            let members: Vec<_> = segment.iter().map(|&(router, _)| files[router].name.clone()).collect();
            let mut ends = Vec::new();
            for &(router, port) in &segment {
                ends.extend(wiring.add_port(&mut files[router], port, &members)?);
                if files[router].ports[port].is_edge() {
                    ends.extend(wiring.add_hosts(&mut files[router], port, hosts_per_edge)?);
                }
            }
            wiring.join(&ends, mtu);
        }
        wiring.apply(&scratch.join("ip.batch"))?;
        Ok(wiring)
    }

    /// Gives each router a namespace, with a cable to the management network.
    fn add_routers(&mut self, files: &[RouterFile]) -> Result<()> {
        let mut ends = vec![(self.hub.clone(), "management".to_owned())];
        for file in files {
            let namespace = add_machine(self.sandbox, NO_IPV6)?;
            ends.push((namespace.clone(), "management".to_owned()));
            self.routers.insert(file.name.clone(), Router { namespace, ports: Vec::new() });
        }
        self.join(&ends, 1500);
        for ((namespace, interface), address) in ends.iter().zip(PCE_ADDRESS.to_bits()..) {
            let address = Ipv4Addr::from_bits(address);
            self.configure(namespace, format!("address add {address}/24 dev {interface}"));
        }
        Ok(())
    }

    fn add_port(&mut self, file: &mut RouterFile, index: usize, members: &[String]) -> Result<Option<End>> {
        let keys = &file.ports[index];
        let Some(driver) = keys.driver() else { return Ok(None) };
        let (interface, mtu) = (interface_name(&keys.name, index), keys.mtu());
        let router = self.routers.get_mut(&file.name).context("a port has no router")?;
        let cable = if driver == Driver::Tap { format!("cable+{index}") } else { interface.clone() };
        router.ports.push(Port {
            name: keys.name.clone(),
            interface: interface.clone(),
            peers: members.iter().filter(|member| **member != file.name).cloned().collect(),
            driver,
            cable: cable.clone(),
        });
        let namespace = router.namespace.clone();
        // The interface answers to its port's name, and also to the one in the file.
        let alias = keys.interface().filter(|alias| file.fits_as_it_is() && *alias != interface);
        let alias = alias.map(|alias| format!("link property add dev {interface} altname {alias}"));
        if !file.fits_as_it_is() {
            file.set_on_port(index, "device", driver.device(index, &interface));
        }
        if driver != Driver::Tap {
            self.configure(&namespace, alias.unwrap_or_default());
            return Ok(Some((namespace, cable)));
        }

        // The driver gives its own MAC to the kernel's side too, where the bridge would claim its frames.
        self.taps += 1;
        if file.ports[index].mac.is_none() {
            let [high, low] = self.taps.to_be_bytes();
            file.set_on_port(index, "mac", Mac([2, b'L', b'A', b'B', high, low]).to_string());
        }
        // The TAP stays with its router, where the driver expects it, and outlasts the process.
        let bridge = format!("bridge+{index}");
        self.configure(&namespace, format!("tuntap add name {interface} mode tap multi_queue"));
        self.configure(&namespace, alias.unwrap_or_default());
        self.configure(&namespace, format!("link add name {bridge} up {BRIDGE}"));
        self.configure(&namespace, format!("link set dev {interface} mtu {mtu} master {bridge} up"));
        self.configure(&namespace, format!("link set dev {cable} master {bridge}"));
        Ok(Some((namespace, cable)))
    }

    /// Puts hosts behind an edge port, in its subnets, or in the lab's where it has none.
    fn add_hosts(&mut self, file: &mut RouterFile, index: usize, count: u8) -> Result<Vec<End>> {
        self.edges = self.edges.checked_add(1).context("a lab takes at most 255 edge ports")?;
        let keys = &file.ports[index];
        let (ipv4, ipv6) = subnets(keys, self.edges)?;
        let mut all = keys.addresses().to_vec();
        all.extend([ipv4.into(), ipv6.into()].iter().filter(|it| !keys.addresses().contains(it)));

        let free_ipv4 = ipv4.hosts().filter(|address| *address != ipv4.addr());
        let free_ipv6 = ipv6.hosts().skip(1).filter(|address| *address != ipv6.addr());
        let mut ends = Vec::new();
        for (own_ipv4, own_ipv6) in free_ipv4.zip(free_ipv6).take(count.into()) {
            let namespace = add_machine(self.sandbox, HOST)?;
            for line in [
                format!("address add {own_ipv4}/{} dev eth0", ipv4.prefix_len()),
                format!("address add {own_ipv6}/{} dev eth0", ipv6.prefix_len()),
                "link set dev eth0 up\nroute add 0.0.0.0/0 dev eth0\nroute add ::/0 dev eth0".to_owned(),
            ] {
                self.configure(&namespace, line);
            }
            ends.push((namespace.clone(), "eth0".to_owned()));
            let mut name = file.name.clone();
            for number in 2.. {
                if !self.hosts.contains_key(&name) {
                    break;
                }
                name = format!("{}/{number}", file.name);
            }
            self.hosts.insert(name, Host { namespace, ipv4: own_ipv4, ipv6: own_ipv6 });
        }
        ensure!(
            ends.len() == usize::from(count),
            "{}: {ipv4} or {ipv6} has no room for {count} hosts",
            file.name
        );
        if !file.fits_as_it_is() {
            file.set_on_port(index, "address", all.iter().map(IpNet::to_string).collect::<Vec<_>>());
        }
        Ok(ends)
    }

    /// Two ends get a cable, and any other number a switch.
    fn join(&mut self, ends: &[End], mtu: u32) {
        if let [near, far] = ends {
            return self.lay_cable(near, far, mtu);
        }
        self.switches += 1;
        let (hub, switch) = (self.hub.clone(), format!("switch{}", self.switches));
        self.configure(&hub, format!("link add name {switch} up {BRIDGE}"));
        for (number, end) in ends.iter().enumerate() {
            let socket = format!("{switch}p{number}");
            self.configure(&hub, format!("link set dev {socket} master {switch}"));
            self.lay_cable(end, &(hub.clone(), socket), mtu);
        }
    }

    fn lay_cable(&mut self, near: &End, far: &End, mtu: u32) {
        let [one, other] = [near, far].map(|(namespace, interface)| {
            self.configure(namespace, format!("link set dev {interface} up"));
            format!("name {interface} netns {} mtu {mtu}", namespace.network.display())
        });
        self.cable_ends.extend([near.clone(), far.clone()]);
        self.cables += &format!("link add {one} type veth peer {other}\n");
    }

    fn configure(&mut self, namespace: &Namespace, line: String) {
        match self.setup.iter_mut().find(|(known, _)| known == namespace) {
            Some((_, lines)) => *lines += &format!("{line}\n"),
            None => self.setup.push((namespace.clone(), format!("link set dev lo up\n{line}\n"))),
        }
    }

    fn apply(&self, batch: &Path) -> Result<()> {
        let setup = self.setup.iter().map(|(namespace, lines)| (namespace, lines));
        for (namespace, lines) in [(&self.hub, &self.cables)].into_iter().chain(setup) {
            fs::write(batch, lines)?;
            namespace.enter(|| output(Command::new("ip").arg("-batch").arg(batch)))?;
        }
        Ok(fs::remove_file(batch)?)
    }
}

/// Keeps the kernel's own chatter off the routers' links.
const NO_IPV6: &[(&str, &str)] = &[("ipv6/conf/default/disable_ipv6", "1")];

/// A host can use its addresses at once, whatever the machine's own settings.
const HOST: &[(&str, &str)] =
    &[("ipv6/conf/default/disable_ipv6", "0"), ("ipv6/conf/default/accept_dad", "0")];

fn add_machine(sandbox: &mut Sandbox, settings: &[(&str, &str)]) -> Result<Namespace> {
    let namespace = sandbox.add_network()?;
    settings.iter().try_for_each(|(key, value)| namespace.set(key, value))?;
    Ok(namespace)
}

/// The port's own name where the kernel and `ip` take it. The '+' keeps made-up names apart from those.
fn interface_name(port: &str, index: usize) -> String {
    if can_name_an_interface(port) { port.to_owned() } else { format!("port+{index}") }
}

/// An edge port's address in each family: its own, or the first of the lab's `number`th subnet.
fn subnets(port: &PortKeys, number: u8) -> Result<(Ipv4Net, Ipv6Net)> {
    let mut ipv4 = Ipv4Net::new(Ipv4Addr::new(198, 18, number, 1), 24)?;
    let mut ipv6 = Ipv6Net::new(Ipv6Addr::new(0x2001, 0xDB8, number.into(), 0, 0, 0, 0, 1), 64)?;
    for own in port.addresses().iter().rev() {
        match *own {
            IpNet::V4(own) => ipv4 = own,
            IpNet::V6(own) if !own.addr().is_unicast_link_local() => ipv6 = own,
            IpNet::V6(_) => {}
        }
    }
    Ok((ipv4, ipv6))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_name_that_no_interface_can_have_is_replaced() {
        assert_eq!(interface_name("to-B.2", 3), "to-B.2");
        for name in ["to-San-Francisco", "a b", "x\nlink del lo", "lo", "..", "", "port+1"] {
            assert_eq!(interface_name(name, 3), "port+3");
        }
    }
}
