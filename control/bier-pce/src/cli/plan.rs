//! `bier-pce plan`.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use bier_ops::{TextFile, printable};
use serde_json::{Value, json};

use super::{Output, write_file};
use crate::domain::Domain;
use crate::plan::{Bypasses, Plan, Planner, Port, Protection, Site};
use crate::topology::Topology;

const BANNER: &str = "# Written by `bier-pce plan`.\n\n";

#[derive(clap::Args)]
pub(super) struct Args {
    /// A list of links, TOML, GML, GraphML, GEXF, XGMML, DOT, node-link JSON or containerlab's YAML; a domain.toml keeps its bits
    topology: PathBuf,
    /// Where to write domain.toml and each router's NAME.toml
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Keep the bits and devices of this earlier domain [default: the domain.toml in DIR, if there is one]
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    /// Keep nothing of the domain.toml in DIR
    #[arg(long, conflicts_with = "from")]
    fresh: bool,
    #[command(flatten)]
    planner: Planner,
    /// With --protect, the milliseconds between BFD packets; three missed mean a failure
    #[arg(long, value_name = "MS", default_value_t = 50, requires = "protect")]
    #[arg(value_parser = clap::value_parser!(u16).range(10..=1000))]
    bfd_interval: u16,
    #[command(flatten)]
    site: Site,
    /// Add this file's TOML, such as a [dpdk] table, to every router's file
    #[arg(long, value_name = "FILE")]
    append: Option<PathBuf>,
}

impl Args {
    pub(super) fn run(self, output: Output) -> Result<()> {
        let topology = Topology::parse(&TextFile::read_foreign(&self.topology)?)?;
        let (earlier, appendix) = (self.earlier()?, self.appendix()?);
        let Plan { domain, mut notes } = self.planner.plan(&topology, earlier.as_ref())?;
        self.site.check_mode(&domain, self.planner.protect).map_err(anyhow::Error::msg)?;
        let protect = || Protection { bypasses: Bypasses::plan(&domain), bfd_interval_ms: self.bfd_interval };
        let protection = self.planner.protect.then(protect);
        let (mtu, needed) = self.site.mtu(&domain, protection.as_ref());
        if protection.is_some() && usize::from(mtu) < needed {
            notes.push(format!("the links' MTU is {mtu}, and the longest packets in a bypass need {needed}"));
        }
        let ports = self.site.core_ports(&domain, mtu);
        self.site.check_devices(&domain, &ports).map_err(anyhow::Error::msg)?;

        fs::create_dir_all(&self.out).with_context(|| format!("cannot create {:?}", self.out))?;
        let files: Vec<_> = domain.routers.iter().map(|router| self.file(&router.name)).collect();
        let router_file = self.site.router_file(&domain, &ports, protection.as_ref());
        if let Ok(topology) = self.topology.canonicalize() {
            let clash = files.iter().find(|file| file.canonicalize().is_ok_and(|file| file == topology));
            anyhow::ensure!(
                clash.is_none(),
                "a router's file would overwrite {topology:?}; choose another --out"
            );
        }
        for (router, file) in files.iter().enumerate() {
            write_file(file, format!("{BANNER}{}{appendix}", router_file(router)))?;
        }
        // Renamed into place, because it is the only record of the bits in use.
        let (draft, domain_file) = (self.out.join("domain.toml.new"), self.file("domain"));
        write_file(&draft, format!("{BANNER}{domain}"))?;
        let synced = fs::File::open(&draft).and_then(|file| file.sync_all());
        synced
            .and_then(|()| fs::rename(draft, &domain_file))
            .with_context(|| format!("cannot write {domain_file:?}"))?;

        let gone = earlier
            .iter()
            .flat_map(|earlier| &earlier.routers)
            .filter(|old| domain.named(&old.name).is_none());
        notes.extend(
            Some(gone.count()).filter(|&n| n > 0).map(|n| format!("routers gone, whose files stay: {n}")),
        );
        for note in &notes {
            eprintln!("note: {}", printable(note));
        }
        let (mut wiring, mut text) = (self.wiring(&domain, &ports, &notes), self.summary(&domain));
        if let Some(Protection { bypasses, .. }) = &protection {
            wiring["bypasses"] = bypasses.count().into();
            wiring["unprotected"] = json!(bypasses.unprotected(&domain));
            text += &protection_summary(&domain, bypasses, mtu);
        }
        output.print(&wiring, || text)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.out.join(format!("{name}.toml"))
    }

    fn earlier(&self) -> Result<Option<Domain>> {
        let in_place = Some(self.file("domain")).filter(|file| !self.fresh && file.exists());
        // A domain that is being planned in place may have new links that lack their bits.
        let in_place = in_place.filter(|file| file.canonicalize().ok() != self.topology.canonicalize().ok());
        let Some(file) = self.from.clone().or(in_place) else { return Ok(None) };
        let earlier = TextFile::read(file).and_then(|file| Domain::parse(&file));
        earlier.map(Some).context("cannot keep the earlier domain's bits (--fresh does without)")
    }

    fn appendix(&self) -> Result<String> {
        let Some(path) = &self.append else { return Ok(String::new()) };
        let file = TextFile::read(path)?;
        file.parse_toml::<toml::Table>()?;
        Ok(format!("\n{}", file.text()))
    }

    fn summary(&self, domain: &Domain) -> String {
        let (bsl, bits) = (domain.table.bsl, domain.bits().collect::<bier::BitSet>().len());
        let mut text = format!("routers  {}\nlinks    {}\n", domain.routers.len(), domain.links.len());
        if self.site.is_engineered() {
            text += &format!("bits     {bits}\nsets     {} of {bsl} bits\n", domain.sets());
        }
        if let Some((sub_domain, sets)) = self.site.plain_table(domain) {
            text +=
                &format!("plain    sub-domain {sub_domain}, {sets} of {bsl} bits; its routes are static\n");
        }
        text + &format!("files    {}\n", printable(&self.out.join("{domain,NAME}.toml").to_string_lossy()))
    }

    fn wiring(&self, domain: &Domain, ports: &[[Port; 2]], notes: &[String]) -> Value {
        let routers = domain.routers.iter().enumerate().map(|(n, router)| {
            json!({
                "name": router.name,
                "prefix": router.prefix,
                "bfr_id": router.bfr_id,
                "config": self.file(&router.name).to_string_lossy(),
                "socket": self.site.socket(&router.name).to_string_lossy(),
                "edge": self.site.edge_port(domain, n),
            })
        });
        json!({
            "domain": self.file("domain").to_string_lossy(),
            "bsl": domain.table.bsl,
            "sets": domain.sets(),
            "routers": Vec::from_iter(routers),
            "links": Vec::from_iter(ports.iter().map(|ends| json!({ "ends": ends }))),
            "notes": notes,
        })
    }
}

fn protection_summary(domain: &Domain, bypasses: &Bypasses, mtu: u16) -> String {
    let unprotected = bypasses.unprotected(domain);
    let links = unprotected.links.iter().map(|[a, b]| format!("  link {a} to {b}\n"));
    let routers = unprotected.routers.iter().map(|name| format!("  router {name}\n"));
    let verdict = match String::from_iter(links.chain(routers)) {
        none if none.is_empty() => "Every link and router has a way round it.\n".into(),
        list => format!("These cannot be protected, so the failure of one cuts other routers off:\n{list}"),
    };
    format!("bypasses {}\nmtu      {mtu}\n\n{verdict}", bypasses.count())
}
