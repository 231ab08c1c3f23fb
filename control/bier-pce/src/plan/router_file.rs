//! Each router's configuration for `bierd`.

use std::fmt::{self, Display};

use bier::{Bit, Trigger};
use toml::Value;

use super::bypasses::Bypass;
use super::shortest_paths;
use super::site::{EDGE_PORT, Port, Protection, Site};
use crate::domain::{Domain, Hop};

/// Sub-domain 0 has the BIFT-ids from here. Each has one for every possible set, then its multi-id.
const FIRST_BIFT_ID: u32 = 1000;
const BIFT_IDS_A_SUB_DOMAIN: u32 = 1000;

impl Site {
    /// Gives the text for a router's number.
    pub(crate) fn router_file<'a>(
        &'a self,
        domain: &'a Domain,
        ports: &'a [[Port; 2]],
        protection: Option<&'a Protection>,
    ) -> impl Fn(usize) -> String {
        let (sets, pairs) =
            (domain.sets(), if self.no_reverse_bits { Vec::new() } else { domain.reverse_bits() });
        move |router| {
            RouterFile { site: self, domain, ports, protection, sets, reverse_bits: &pairs, router }
                .to_string()
        }
    }
}

struct RouterFile<'a> {
    site: &'a Site,
    domain: &'a Domain,
    ports: &'a [[Port; 2]],
    protection: Option<&'a Protection>,
    sets: usize,
    reverse_bits: &'a [[Bit; 2]],
    router: usize,
}

impl RouterFile<'_> {
    /// Each hop of this router, with its own port and the neighbor's.
    fn links(&self) -> impl Iterator<Item = (Hop, &Port, &Port)> {
        let hops = self.domain.hops_from(self.router).iter();
        hops.map(|&hop| (hop, self.port(hop.link, hop.from), self.port(hop.link, hop.to)))
    }

    fn port(&self, link: usize, router: usize) -> &Port {
        &self.ports[link][usize::from(self.domain.links[link].ends[1] == router)]
    }

    fn write_ports(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let site = self.site;
        let edge = site.edge_port(self.domain, self.router);
        let edge = edge.iter().map(|port| (port, "edge"));
        let core = self.links().map(|(_, port, _)| (port, "core"));
        let lanes = Some(site.lanes).filter(|&lanes| lanes > 1);
        for (Port { port, device, mac, mtu, .. }, role) in edge.chain(core) {
            let device = Value::from(device.as_str());
            writeln!(f, "\n[[port]]\nname = \"{port}\"\ndevice = {device}\nrole = \"{role}\"")?;
            writeln!(f, "mac = \"{mac}\"\nmtu = {mtu}")?;
            if let Some(lanes) = lanes.filter(|_| role == "core") {
                writeln!(f, "lanes = {lanes}\nqueues = {lanes}")?;
            }
            if site.snooping && role == "edge" {
                writeln!(f, "snooping = true")?;
            }
            if self.protection.is_some() && role == "core" {
                writeln!(f, "lldp = true")?;
            }
        }
        for (_, own, peer) in self.links() {
            let (name, port, mac) = (neighbor_name(own), &own.port, peer.mac);
            writeln!(f, "\n[[neighbor]]\nname = \"{name}\"\nport = \"{port}\"\nmac = \"{mac}\"")?;
            if let Some(lanes) = lanes {
                writeln!(f, "lanes = {lanes}")?;
            }
            if let Some(Protection { bfd_interval_ms, .. }) = self.protection {
                writeln!(f, "bfd = {{ interval-ms = {bfd_interval_ms}, multiplier = 3 }}")?;
            }
        }
        Ok(())
    }

    /// Gives the table's first BIFT-id.
    fn start_bift(&self, f: &mut fmt::Formatter<'_>, sub_domain: u8, sets: usize) -> Result<u32, fmt::Error> {
        let (bsl, encap) = (self.domain.table.bsl, self.site.encap.to_lowercase());
        let first_id = FIRST_BIFT_ID + BIFT_IDS_A_SUB_DOMAIN * u32::from(sub_domain);
        writeln!(f, "\n[[bift]]\nsub-domain = {sub_domain}\nbsl = {bsl}\nencap = \"{encap}\"")?;
        writeln!(f, "first-id = {first_id}\nsets = {sets}").map(|()| first_id)
    }

    fn write_routes(&self, f: &mut fmt::Formatter<'_>, (sub_domain, sets): (u8, usize)) -> fmt::Result {
        let router = &self.domain.routers[self.router];
        self.start_bift(f, sub_domain, sets)?;
        // With one seed, routers along a path would all pick alike.
        writeln!(f, "mode = \"bier\"\nseed = {}", router.bfr_id)?;
        if router.decap.is_some() {
            writeln!(f, "decap = [\"{EDGE_PORT}\"]")?;
        }
        let vias = Vec::from_iter(
            self.links().map(|(_, own, _)| format!("{{ connected = \"{}\" }}", neighbor_name(own))),
        );
        writeln!(f, "routes = [")?;
        for (ids, hops) in shortest_paths::routes(self.domain, self.router) {
            let (ids, via) = (Value::try_from(ids).or(Err(fmt::Error))?, hops.iter().map(|hop| &*vias[*hop]));
            writeln!(f, "  {{ bfr-ids = {ids}, via = [{}] }},", Vec::from_iter(via).join(", "))?;
        }
        writeln!(f, "]")
    }

    fn write_bift(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = self.domain.table;
        let first_id = self.start_bift(f, table.sub_domain, self.sets)?;
        if table.multi_bitstring {
            writeln!(f, "multi-id = {}", first_id + BIFT_IDS_A_SUB_DOMAIN - 1)?;
        }
        let pairs = self.reverse_bits;
        if !pairs.is_empty() {
            writeln!(f, "reverse-bits = [")?;
            pairs.iter().try_for_each(|[there, back]| writeln!(f, "  [\"{there}\", \"{back}\"],"))?;
            writeln!(f, "]")?;
        }
        writeln!(f, "adjacencies = [")?;
        if let Some(bit) = self.domain.routers[self.router].decap {
            writeln!(f, "  {{ bit = \"{bit}\", decap = [\"{EDGE_PORT}\"] }},")?;
        }
        if let Some(bit) = self.protection.and(self.domain.routers[self.router].bypass_decap) {
            writeln!(f, "  {{ bit = \"{bit}\", decap = [] }},")?;
        }
        for (hop, own, _) in self.links() {
            write!(f, "  {{ bit = \"{}\", connected = \"{}\"", hop.bit, neighbor_name(own))?;
            if let Some(bypasses @ [_, ..]) = self.protection.map(|it| it.bypasses.of(hop)) {
                writeln!(f, ", bypass = [")?;
                bypasses.iter().try_for_each(|bypass| self.write_bypass(f, bypass))?;
                write!(f, "  ]")?;
            }
            writeln!(f, " }},")?;
        }
        writeln!(f, "]")
    }

    fn write_bypass(&self, f: &mut fmt::Formatter<'_>, bypass: &Bypass) -> fmt::Result {
        let list = |bits: &[Bit]| Value::from(Vec::from_iter(bits.iter().map(Bit::to_string)));
        let trigger = match &bypass.trigger {
            Trigger::Skip(bit) => format!("skip = \"{bit}\", "),
            Trigger::When(bits) => format!("when = {}, ", list(bits)),
            _ => String::new(),
        };
        let Port { router, mac, .. } = self.port(bypass.replaces.link, bypass.replaces.to);
        writeln!(f, "    {{ {trigger}path = {}, mac = \"{mac}\" }}, # to {router}", list(&bypass.path))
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
        if self.site.is_engineered() {
            self.write_bift(f)?;
        }
        self.site.plain_table(self.domain).into_iter().try_for_each(|table| self.write_routes(f, table))?;
        let mut pces = self.site.pce.iter().filter(|_| self.site.is_engineered());
        pces.try_for_each(|address| writeln!(f, "\n[[pce]]\naddress = \"{address}\""))
    }
}
