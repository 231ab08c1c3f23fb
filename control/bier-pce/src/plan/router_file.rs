//! Each router's configuration for `bierd`.
//!
//! Interface names and MACs are made of the router's BFR-id and the link's bit, so they are unique in the
//! domain and stay the same when it is planned again.

use std::collections::{HashMap, HashSet};
use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::path::PathBuf;

use bier::{Layout, Mac};
use serde::Serialize;
use toml::Value;

use crate::domain::{Domain, Hop};

const EDGE_PORT: &str = "lan";
const EDGE_MTU: u16 = 1500;
const JUMBO_MTU: u16 = 9000;
/// Sub-domain 0 has the BIFT-ids from here. Each has one for every possible set, then its multi-id.
const FIRST_BIFT_ID: u32 = 1000;
const BIFT_IDS_A_SUB_DOMAIN: u32 = 1000;
const AF_PACKET: &str = "net_af_packet{n},iface={iface}";

/// What the routers' files say that the domain does not.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "The routers' files")]
pub(crate) struct Site {
    /// Where the routers find their PCE; may be repeated, the preferred first
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:4189")]
    pce: Vec<SocketAddr>,
    /// The directory of the routers' control sockets, each NAME.sock
    #[arg(long, value_name = "DIR", default_value = "/run/bierd")]
    run_dir: PathBuf,
    /// How BIER is carried on the links
    #[arg(long, ignore_case = true, default_value = "ethernet", value_parser = ["ethernet", "mpls"])]
    encap: String,
    /// The MTU of the links [default: 1500 and the largest BIER header]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(576..=i64::from(JUMBO_MTU)))]
    mtu: Option<u16>,
    /// Deliver only the groups that hosts have joined
    #[arg(long)]
    snooping: bool,
    /// The DPDK device of a link's port. In braces, `n` is the port's number and `iface` a unique interface name
    #[arg(long, value_name = "TEMPLATE", default_value = AF_PACKET, value_parser = device_template)]
    core_device: String,
    /// The DPDK device of the port toward hosts
    #[arg(long, value_name = "TEMPLATE", default_value = AF_PACKET)]
    edge_device: String,
}

fn device_template(text: &str) -> Result<String, &'static str> {
    text.contains("{n}").then(|| text.into()).ok_or("it needs {n}, or all ports would have one device")
}

/// One port of one router, for whoever plugs it in.
#[derive(Debug, Serialize)]
pub(crate) struct Port {
    router: String,
    port: String,
    interface: String,
    mac: Mac,
    mtu: u16,
}

impl Site {
    pub(crate) fn socket(&self, name: &str) -> PathBuf {
        self.run_dir.join(format!("{name}.sock"))
    }

    pub(crate) fn edge_port(&self, domain: &Domain, router: usize) -> Option<Port> {
        let router = &domain.routers[router];
        let [high, low] = router.bfr_id.to_be_bytes();
        router.decap.map(|_| Port {
            router: router.name.clone(),
            port: EDGE_PORT.into(),
            interface: format!("b{}lan", router.bfr_id),
            mac: Mac([0x02, high, low, 0, 0, 0]),
            mtu: EDGE_MTU,
        })
    }

    /// The ports at the two ends of each link.
    pub(crate) fn core_ports(&self, domain: &Domain) -> Vec<[Port; 2]> {
        let sets = domain.sets();
        let layout = if domain.table.multi_bitstring && sets > 1 { Layout::Multi } else { Layout::Plain(0) };
        let roomy = usize::from(EDGE_MTU) + layout.header_len(domain.table.bsl, sets);
        let mtu = self.mtu.unwrap_or(roomy.min(JUMBO_MTU.into()) as u16);
        let (mut links_between, mut bits_used) = (HashMap::new(), HashSet::new());
        let mut port = |hop: Hop| {
            let parallel =
                links_between.entry((hop.from, hop.to)).and_modify(|count| *count += 1).or_insert(1);
            let suffix = if *parallel > 1 { format!(".{parallel}") } else { String::new() };
            let (interface, mac) = identity(domain, hop, bits_used.insert((hop.from, hop.bit)));
            let port = format!("to-{}{suffix}", domain.name(hop.to));
            Port { router: domain.name(hop.from).into(), port, interface, mac, mtu }
        };
        domain.links.iter().enumerate().map(|(n, link)| link.hops(n).map(&mut port)).collect()
    }

    pub(crate) fn router_file<'a>(
        &'a self,
        domain: &'a Domain,
        ports: &'a [[Port; 2]],
    ) -> impl Fn(usize) -> String {
        let sets = domain.sets();
        move |router| RouterFile { site: self, domain, ports, sets, router }.to_string()
    }
}

/// A port's interface name and MAC. Where a domain written by hand gives a router one bit for several
/// links, the link's number stands in for the bit.
fn identity(domain: &Domain, hop: Hop, is_bit_unique: bool) -> (String, Mac) {
    let id = domain.routers[hop.from].bfr_id;
    let ([id_high, id_low], si, position) = (id.to_be_bytes(), hop.bit.si(), hop.bit.position());
    if is_bit_unique {
        let [high, low] = position.to_be_bytes();
        (format!("b{id}s{si}p{position}"), Mac([0x02, id_high, id_low, si, high, low]))
    } else {
        let [.., high, middle, low] = hop.link.to_be_bytes();
        (format!("b{id}l{}", hop.link), Mac([0x06, id_high, id_low, high, middle, low]))
    }
}

struct RouterFile<'a> {
    site: &'a Site,
    domain: &'a Domain,
    ports: &'a [[Port; 2]],
    sets: usize,
    router: usize,
}

impl RouterFile<'_> {
    /// Each hop of this router, with its own port and the neighbor's.
    fn links(&self) -> impl Iterator<Item = (Hop, &Port, &Port)> {
        self.domain.hops_from(self.router).iter().map(|&hop| {
            let [a, b] = &self.ports[hop.link];
            if self.domain.links[hop.link].ends[0] == self.router { (hop, a, b) } else { (hop, b, a) }
        })
    }

    fn write_ports(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let site = self.site;
        let edge = site.edge_port(self.domain, self.router);
        let edge = edge.iter().map(|port| (port, "edge", &site.edge_device));
        let core = self.links().map(|(_, port, _)| (port, "core", &site.core_device));
        for (n, (Port { port, interface, mac, mtu, .. }, role, template)) in edge.chain(core).enumerate() {
            let device = Value::from(template.replace("{n}", &n.to_string()).replace("{iface}", interface));
            writeln!(f, "\n[[port]]\nname = \"{port}\"\ndevice = {device}\nrole = \"{role}\"")?;
            writeln!(f, "mac = \"{mac}\"\nmtu = {mtu}")?;
            if site.snooping && role == "edge" {
                writeln!(f, "snooping = true")?;
            }
        }
        for (_, own, peer) in self.links() {
            let (name, port, mac) = (neighbor_name(own), &own.port, peer.mac);
            writeln!(f, "\n[[neighbor]]\nname = \"{name}\"\nport = \"{port}\"\nmac = \"{mac}\"")?;
        }
        Ok(())
    }

    fn write_bift(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (table, encap) = (self.domain.table, self.site.encap.to_lowercase());
        let first_id = FIRST_BIFT_ID + BIFT_IDS_A_SUB_DOMAIN * u32::from(table.sub_domain);
        writeln!(
            f,
            "\n[[bift]]\nsub-domain = {}\nbsl = {}\nencap = \"{encap}\"",
            table.sub_domain, table.bsl
        )?;
        writeln!(f, "first-id = {first_id}\nsets = {}", self.sets)?;
        if table.multi_bitstring {
            writeln!(f, "multi-id = {}", first_id + BIFT_IDS_A_SUB_DOMAIN - 1)?;
        }
        writeln!(f, "adjacencies = [")?;
        if let Some(bit) = self.domain.routers[self.router].decap {
            writeln!(f, "  {{ bit = \"{bit}\", decap = [\"{EDGE_PORT}\"] }},")?;
        }
        for (hop, own, _) in self.links() {
            writeln!(f, "  {{ bit = \"{}\", connected = \"{}\" }},", hop.bit, neighbor_name(own))?;
        }
        writeln!(f, "]")
    }
}

fn neighbor_name(port: &Port) -> &str {
    port.port.strip_prefix("to-").unwrap_or(&port.port)
}

impl Display for RouterFile<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let router = &self.domain.routers[self.router];
        let socket = Value::from(self.site.socket(&router.name).display().to_string());
        writeln!(f, "[router]\nname = \"{}\"\nbfr-id = {}", router.name, router.bfr_id)?;
        writeln!(f, "prefix = \"{}\"\nsocket = {socket}", router.prefix)?;
        self.write_ports(f)?;
        self.write_bift(f)?;
        self.site.pce.iter().try_for_each(|address| writeln!(f, "\n[[pce]]\naddress = \"{address}\""))
    }
}
