//! All that lies under one port: its driver, a bond's members, and the kernel's interfaces.

use super::kernel::{BOND_IN_KERNEL, PCAP_INTERFACE_KEYS};
use super::memif::ServerPlan;
use super::{Devargs, Driver, Kernel, SocketPlan, WantedInterface};

#[derive(Clone, Debug)]
pub(crate) struct Stack {
    device: Devargs,
    /// A bond's, where the EAL's arguments make them.
    members: Vec<Devargs>,
    pub(crate) sockets: Option<SocketPlan>,
    pub(crate) server: Option<ServerPlan>,
}

impl Stack {
    /// The error says why no such port can work, and the cure.
    pub(crate) fn of(device: &str, eal_args: &[String]) -> Result<Self, String> {
        let made_by_eal = |name: &str| {
            Devargs::in_eal_args(eal_args).map(|(vdev, _)| vdev).find(|vdev| vdev.name() == name)
        };
        let device = Devargs::parse(device);
        let (device, server) = match made_by_eal(device.name()) {
            // One with arguments that only the driver knows stays with the driver.
            Some(device) => (device.clone(), (Driver::of(&device).server)(&device).unwrap_or_default()),
            None => (device.clone(), (Driver::of(&device).server)(&device)?),
        };
        let (members, sockets) = match Driver::of(&device).kernel {
            Kernel::Tun => return Err("a TUN interface has no Ethernet header; use net_tap".to_owned()),
            Kernel::Bond => {
                let names = device.args().filter(|(key, _)| ["slave", "member"].contains(key));
                let mut members: Vec<_> =
                    names.map(|(_, name)| made_by_eal(name).unwrap_or(Devargs::parse(name))).collect();
                members.sort_by_key(|member| Some(member.name()) != device.get("primary"));
                let sockets = sockets_of_bond(&device, &members)?;
                (members, sockets)
            }
            _ => (Vec::new(), SocketPlan::of(&device)?),
        };
        Ok(Self { device, members, sockets, server })
    }

    pub(crate) fn driver(&self) -> &'static Driver {
        Driver::of(&self.device)
    }

    /// What DPDK is to open for a port of so many queues and buffers of that room.
    pub(crate) fn prepare(&self, queues: u16, room: usize) -> Devargs {
        let mut device = if self.sockets.is_some() {
            self.device.without(&PCAP_INTERFACE_KEYS)
        } else {
            self.device.clone()
        };
        (self.driver().prepare)(&mut device, queues, room);
        device
    }

    /// Takes the vdevs that packet sockets or a server of ours stand in for out of the EAL's arguments.
    pub(crate) fn take_over(&self, eal_args: &mut Vec<String>) {
        for taken in self.layers().filter(|_| self.sockets.is_some() || self.server.is_some()) {
            let places =
                Devargs::in_eal_args(eal_args).find(|(vdev, _)| vdev == taken).map(|(_, places)| places);
            eal_args.drain(places.unwrap_or_default());
        }
    }

    pub(crate) fn interfaces(&self) -> Vec<WantedInterface> {
        match &self.sockets {
            Some(sockets) => sockets.interfaces.clone(),
            None => {
                Vec::from_iter(self.xdp().and_then(|xdp| xdp.get("iface")).map(WantedInterface::both_ways))
            }
        }
    }

    /// The device, if it is on AF_XDP.
    pub(crate) fn xdp(&self) -> Option<&Devargs> {
        (self.driver().kernel == Kernel::Xdp && self.sockets.is_none()).then_some(&self.device)
    }

    /// Has a packet socket stand in for AF_XDP.
    pub(crate) fn avoid_xdp(&mut self) {
        self.sockets = self.xdp().and_then(SocketPlan::for_xdp).or(self.sockets.take());
    }

    /// The TAPs whose other side is this machine's kernel, and not another interface.
    pub(crate) fn taps(&self) -> impl Iterator<Item = &Devargs> {
        self.layers().filter(|tap| Driver::of(tap).kernel == Kernel::Tap && tap.get("remote").is_none())
    }

    /// The PCI devices, which the EAL has to be told of.
    pub(crate) fn nics(&self) -> impl Iterator<Item = &Devargs> {
        self.layers().filter(|device| Driver::of(device).is_nic)
    }

    /// The buffers of the router's pool that one RX slot and one TX slot can hold, where `driver` is the device's.
    pub(crate) fn buffers_a_slot(&self, driver: &Driver) -> (usize, usize) {
        let of_members = self.members.iter().map(|member| Driver::of(member).buffers_a_slot);
        match self.sockets {
            Some(_) => (0, 0),
            None => of_members.reduce(|a, b| (a.0 + b.0, a.1 + b.1)).unwrap_or(driver.buffers_a_slot),
        }
    }

    /// Whether the driver takes frames while the link is down, and loses them.
    pub(crate) fn sends_blindly(&self) -> bool {
        self.sockets.is_none() && self.layers().any(|device| Driver::of(device).sends_blindly)
    }

    /// The buffer that the arguments ask for, whatever the MTU.
    pub(crate) fn least_room(device: &str) -> usize {
        Devargs::parse(device).get("framesz").and_then(|size| size.parse().ok()).unwrap_or(0)
    }

    fn layers(&self) -> impl Iterator<Item = &Devargs> {
        [&self.device].into_iter().chain(&self.members)
    }
}

fn sockets_of_bond(bond: &Devargs, members: &[Devargs]) -> Result<Option<SocketPlan>, String> {
    // DPDK's bond has to set its members' addresses, which af_xdp cannot do.
    let plan = |member| Ok(SocketPlan::of(member)?.or_else(|| SocketPlan::for_xdp(member)));
    let plans = members.iter().map(plan).collect::<Result<Vec<_>, String>>()?;
    match plans.into_iter().flatten().collect::<Vec<_>>() {
        plans if plans.is_empty() => Ok(None),
        plans if plans.len() == members.len() => SocketPlan::for_bond(bond, plans).map(Some),
        _ => Err(format!("a bond cannot mix kernel interfaces with other devices; {BOND_IN_KERNEL}")),
    }
}

/// Whether two values of a port's `device` mean the same. af_packet's number means nothing, and moves when a
/// planned router gains or loses a link.
pub fn is_same_device(a: &str, b: &str) -> bool {
    let [a, b] = [a, b].map(Devargs::parse);
    let is_packet = |device| Driver::of(device).kernel == Kernel::Packet && device.get("iface").is_some();
    a == b || is_packet(&a) && is_packet(&b) && a.args().eq(b.args())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<String> {
        line.split_whitespace().map(str::to_owned).collect()
    }

    /// Each interface with `r`, `o` for outgoing, and `w`; then what DPDK opens.
    fn summary(device: &str, eal_args: &str) -> String {
        let stack = Stack::of(device, &words(eal_args)).unwrap();
        let interfaces = stack.interfaces().into_iter().map(|it| {
            let flags = [(it.reads, "r"), (it.reads_outgoing, "o"), (it.writes, "w")];
            format!(
                "{}:{}",
                it.name,
                String::from_iter(flags.map(|(is_set, flag)| if is_set { flag } else { "" }))
            )
        });
        interfaces
            .chain(
                stack
                    .sockets
                    .as_ref()
                    .is_none_or(|it| it.writes_file)
                    .then(|| stack.prepare(2, 2048).to_string()),
            )
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn sockets_serve_every_spelling_of_an_interface_and_dpdk_the_rest() {
        for (device, wanted) in [
            ("net_af_packet0,iface=a,qpairs=1,framesz=2048", "a:row"),
            ("eth_af_packet0,iface=a", "a:row"),
            ("net_pcap0,iface=a", "a:row"),
            ("net_pcap0,rx_iface_in=a,tx_iface=a", "a:rw"),
            ("net_pcap0,rx_iface=a,tx_iface=b", "a:ro b:w"),
            ("net_pcap0,rx_iface=a,tx_pcap=out", "a:ro net_pcap0,tx_pcap=out"),
            ("net_pcap0,rx_pcap=in,tx_iface=a", "net_pcap0,rx_pcap=in,tx_iface=a"),
            ("net_af_xdp0,iface=a", "a:row net_af_xdp0,iface=a,queue_count=2"),
            ("net_tap0,iface=a", "net_tap0,iface=a"),
        ] {
            assert_eq!(summary(device, ""), wanted);
        }
    }

    #[test]
    fn a_bond_of_interfaces_takes_its_members_from_the_eal() {
        let line = "--vdev=net_af_packet0,iface=a --vdev net_pcap0,iface=b --vdev=net_null0 --no-hpet";
        let bond = "net_bonding0,mode=1,slave=net_af_packet0,slave=net_pcap0,primary=net_pcap0";
        assert_eq!(summary(bond, line), "b:row a:row");
        let mut eal_args = words(line);
        Stack::of(bond, &eal_args).unwrap().take_over(&mut eal_args);
        assert_eq!(eal_args, words("--vdev=net_null0 --no-hpet"));

        for (device, complaint) in [
            (&*bond.replace("mode=1", "mode=4"), "mode 0 to 3"),
            (&format!("{bond},slave=net_null0"), "cannot mix"),
            ("net_af_packet1", "add ,iface=NAME"),
            ("net_af_packet1,ifac=a", "no argument \"ifac\""),
            ("net_tun0", "use net_tap"),
        ] {
            let said = Stack::of(device, &words(line)).unwrap_err();
            assert!(said.contains(complaint), "{said}");
        }
    }

    /// DPDK's own server aborts the process if a client hangs up before it is greeted.
    #[test]
    fn a_memif_server_is_ours_even_where_the_eal_was_to_make_it() {
        let mut eal_args = words("--vdev=net_memif0,role=server --vdev=net_memif1,role=client");
        let stacks = ["net_memif0", "net_memif1"].map(|device| Stack::of(device, &eal_args).unwrap());
        stacks.iter().for_each(|stack| stack.take_over(&mut eal_args));
        assert_eq!(stacks.map(|stack| stack.server.is_some()), [true, false]);
        assert_eq!(eal_args, words("--vdev=net_memif1,role=client"));
    }

    #[test]
    fn a_bond_of_nics_needs_each_on_the_bus_and_buffers_for_each() {
        let bond = Stack::of("net_bonding0,mode=1,slave=0000:3b:00.0,slave=0000:3b:00.1", &[]).unwrap();
        assert_eq!((bond.nics().count(), bond.buffers_a_slot(bond.driver())), (2, (2, 2)));
    }

    #[test]
    fn only_af_packet_may_change_its_number() {
        assert!(is_same_device("net_af_packet2,iface=a", "net_af_packet1,iface=a"));
        assert!(!is_same_device("net_af_packet1,iface=a", "net_af_packet1,iface=b"));
        assert!(!is_same_device("net_null0", "net_null1"));
    }
}
