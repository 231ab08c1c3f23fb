//! What the routers' files need beyond the domain: options, ports and MTUs.
//!
//! Interface names and MACs are made of the router's BFR-id and the link's bit, so they are unique in the
//! domain and stay the same when it is planned again.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::path::PathBuf;

use bier::{Layout, Mac};
use serde::Serialize;

use super::bypasses::Bypasses;
use crate::domain::{Domain, Hop};

pub(super) const EDGE_PORT: &str = "lan";
const EDGE_MTU: u16 = 1500;
const JUMBO_MTU: u16 = 9000;
/// The label and the control word of a 1+1 tree's packet.
const NUMBERING: usize = 8;
const AF_PACKET: &str = "net_af_packet{n},iface={iface}";

/// What the routers' files say that the domain does not.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "The routers' files")]
pub(crate) struct Site {
    /// Which tables the routers get
    #[arg(long, value_enum, ignore_case = true, default_value = "te")]
    mode: Mode,
    /// Where the routers find their PCE; may be repeated, the preferred first
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:4189")]
    pub(super) pce: Vec<SocketAddr>,
    /// The directory of the routers' control sockets, each NAME.sock
    #[arg(long, value_name = "DIR", default_value = "/run/bierd")]
    run_dir: PathBuf,
    /// How BIER is carried on the links
    #[arg(long, ignore_case = true, default_value = "ethernet", value_parser = ["ethernet", "mpls"])]
    pub(super) encap: String,
    /// The MTU of the links [default: 1500 and the largest BIER header; with --protect, also what tunnels and 1+1 add]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(576..=i64::from(JUMBO_MTU)))]
    mtu: Option<u16>,
    /// Spread each link's frames over this many queues of the receiving port: 1, 2, 4, 8 or 16
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = lanes)]
    pub(super) lanes: u8,
    /// Deliver only the groups that hosts have joined
    #[arg(long)]
    pub(super) snooping: bool,
    /// Leave out `reverse-bits`, for routers of a release that refuses the key
    #[arg(long)]
    pub(super) no_reverse_bits: bool,
    /// The DPDK device of a link's port, unless the domain gives it. In braces, `n` is the port's number and `iface` a unique interface name
    #[arg(long, value_name = "TEMPLATE", default_value = AF_PACKET, value_parser = device_template)]
    core_device: String,
    /// The DPDK device of the port toward hosts, unless the domain gives it
    #[arg(long, value_name = "TEMPLATE", default_value = AF_PACKET)]
    edge_device: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Mode {
    /// BIER-TE
    Te,
    /// Plain BIER, with static routes along the shortest paths, and no PCE
    Bier,
    /// BIER-TE, and plain BIER in the next sub-domain
    Both,
}

fn device_template(text: &str) -> Result<String, &'static str> {
    text.contains("{n}").then(|| text.into()).ok_or("it needs {n}, or all ports would have one device")
}

fn lanes(text: &str) -> Result<u8, &'static str> {
    text.parse().ok().filter(|lanes| [1, 2, 4, 8, 16].contains(lanes)).ok_or("use 1, 2, 4, 8 or 16")
}

/// What `--protect` adds to the files.
pub(crate) struct Protection {
    pub(crate) bypasses: Bypasses,
    pub(crate) bfd_interval_ms: u16,
}

/// One port of one router, for whoever plugs it in.
#[derive(Debug, Serialize)]
pub(crate) struct Port {
    pub(super) router: String,
    pub(super) port: String,
    interface: String,
    pub(super) mac: Mac,
    pub(super) mtu: u16,
    pub(super) device: String,
}

impl Site {
    pub(crate) fn socket(&self, name: &str) -> PathBuf {
        self.run_dir.join(format!("{name}.sock"))
    }

    pub(crate) fn edge_port(&self, domain: &Domain, router: usize) -> Option<Port> {
        let router = &domain.routers[router];
        let [high, low] = router.bfr_id.to_be_bytes();
        let interface = format!("b{}lan", router.bfr_id);
        router.decap.map(|_| Port {
            router: router.name.clone(),
            port: EDGE_PORT.into(),
            device: fill(router.device.as_ref().unwrap_or(&self.edge_device), 0, &interface),
            interface,
            mac: Mac([0x02, high, low, 0, 0, 0]),
            mtu: EDGE_MTU,
        })
    }

    /// The MTU of the links, and the one that the hosts' longest packets need at worst.
    pub(crate) fn mtu(&self, domain: &Domain, protection: Option<&Protection>) -> (u16, usize) {
        let sets = if self.is_engineered() { domain.sets() } else { 1 };
        let layout = if domain.table.multi_bitstring && sets > 1 { Layout::Multi } else { Layout::Plain(0) };
        let added = protection.map_or(0, |it| NUMBERING + it.bypasses.overhead(domain));
        let roomy = usize::from(EDGE_MTU) + layout.header_len(domain.table.bsl, sets) + added;
        (self.mtu.unwrap_or(roomy.min(JUMBO_MTU.into()) as u16), roomy)
    }

    /// The ports at the two ends of each link.
    pub(crate) fn core_ports(&self, domain: &Domain, mtu: u16) -> Vec<[Port; 2]> {
        let (mut links_between, mut bits_used) = (HashMap::new(), HashSet::new());
        let mut numbers =
            Vec::from_iter(domain.routers.iter().map(|router| usize::from(router.decap.is_some())..));
        let mut port = |hop: Hop| {
            let parallel =
                links_between.entry((hop.from, hop.to)).and_modify(|count| *count += 1).or_insert(1);
            let suffix = if *parallel > 1 { format!(".{parallel}") } else { String::new() };
            let (interface, mac) = self.identity(domain, hop, bits_used.insert((hop.from, hop.bit)));
            let link = &domain.links[hop.link];
            let template =
                link.devices[usize::from(link.ends[1] == hop.from)].as_ref().unwrap_or(&self.core_device);
            let device = fill(template, numbers[hop.from].next().unwrap_or_default(), &interface);
            let port = format!("to-{}{suffix}", domain.name(hop.to));
            Port { router: domain.name(hop.from).into(), port, interface, mac, mtu, device }
        };
        domain.links.iter().enumerate().map(|(n, link)| link.hops(n).map(&mut port)).collect()
    }

    /// The sub-domain of plain BIER, and how many sets its BFR-ids fill.
    pub(crate) fn plain_table(&self, domain: &Domain) -> Option<(u8, usize)> {
        let last = domain.routers.iter().map(|router| router.bfr_id).max().unwrap_or(1);
        let sets = last.div_ceil(domain.table.bsl.bits()).into();
        match self.mode {
            Mode::Te => None,
            Mode::Bier => Some((domain.table.sub_domain, sets)),
            Mode::Both => Some((domain.table.sub_domain.wrapping_add(1), sets)),
        }
    }

    pub(crate) fn check_mode(&self, domain: &Domain, is_protected: bool) -> Result<(), String> {
        match self.plain_table(domain) {
            Some((_, 257..)) => Err("the BFR-ids fill more than 256 sets; use a larger --bsl".into()),
            _ if is_protected && self.mode == Mode::Bier => {
                Err("--protect is for BIER-TE; leave it out, or use --mode both".into())
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn is_engineered(&self) -> bool {
        self.mode != Mode::Bier
    }

    /// Refuses a router with one device on two ports, which `bierd` would not start with.
    pub(crate) fn check_devices(&self, domain: &Domain, core_ports: &[[Port; 2]]) -> Result<(), String> {
        let edge_ports =
            Vec::from_iter((0..domain.routers.len()).filter_map(|router| self.edge_port(domain, router)));
        let mut owners = HashMap::new();
        for Port { router, port, device, .. } in edge_ports.iter().chain(core_ports.iter().flatten()) {
            let name = device.split(',').next().unwrap_or_default().trim().to_ascii_lowercase();
            if let Some(owner) = owners.insert((router, name.trim_start_matches("0000:").to_owned()), port) {
                return Err(format!(
                    "ports {owner} and {port} of {router} both have device {name:?}; give each its own"
                ));
            }
        }
        Ok(())
    }

    /// A port's interface name and MAC. Where a domain written by hand gives a router one bit for several
    /// links, the link's number stands in for the bit.
    fn identity(&self, domain: &Domain, hop: Hop, is_bit_unique: bool) -> (String, Mac) {
        let id = domain.routers[hop.from].bfr_id;
        let ([id_high, id_low], si, position) = (id.to_be_bytes(), hop.bit.si(), hop.bit.position());
        if is_bit_unique {
            let [high, low] = position.to_be_bytes();
            (format!("b{id}s{si}p{position}"), Mac([0x02, id_high, id_low, si, high, low]))
        } else {
            // Lanes take bits 2 to 5 of the first byte, so 06 would be lane 1 of a port that has 02.
            let first = if self.lanes > 1 { 0x42 } else { 0x06 };
            let [.., high, middle, low] = hop.link.to_be_bytes();
            (format!("b{id}l{}", hop.link), Mac([first, id_high, id_low, high, middle, low]))
        }
    }
}

/// The device of a router's port with this number and interface.
fn fill(template: &str, number: usize, interface: &str) -> String {
    template.replace("{n}", &number.to_string()).replace("{iface}", interface)
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::testing::domain;

    #[derive(Parser)]
    struct Options {
        #[command(flatten)]
        site: Site,
    }

    #[test]
    fn no_port_has_the_mac_of_another_ports_lane() {
        // A's second port is told by its link's number, 1, and its first by its bit, 0:1.
        let domain = domain(
            "bsl = 64
             router = [{ name = 'A', prefix = '::1', bfr-id = 1, decap = 9 }, { name = 'B', prefix = '::2', bfr-id = 2 }]
             link = [{ ends = ['A', 'B'], bits = [1, 2] }, { ends = ['A', 'B'], bits = [1, 3] }]",
        );
        let site = Options::parse_from(["plan", "--lanes", "16"]).site;
        let ports =
            site.core_ports(&domain, EDGE_MTU).into_iter().flatten().chain(site.edge_port(&domain, 0));
        let lanes =
            |Port { mac: Mac([first, rest @ ..]), .. }| (0..16).map(move |lane| (first ^ (lane << 2), rest));
        assert_eq!(ports.flat_map(lanes).collect::<HashSet<_>>().len(), 5 * 16);
    }
}
