//! The planner and the controller without files, sockets or a clock, for `bier-sim`. It is no stable interface.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use anyhow::{Error, Result};
use bier_ops::TextFile;
use clap::Parser;
use pcep::topology::Report;
use pcep::{Annex, Capabilities, CloseReason, Extensions, Message, Session};
use serde_json::{Value, json};

use crate::controller::{Action, Controller, Intent, Policy, Role};
use crate::plan::{Bypasses, Protection, Site};
use crate::{Domain, Planner, Topology};

pub struct Planned {
    pub domain: Domain,
    pub router_files: Vec<String>,
    /// Its `links` and what is `unprotected`, as in `plan --json`, and the links' `metrics`.
    pub wiring: Value,
}

/// As `plan --protect` does, with these further options.
pub fn plan(topology: &TextFile, options: &[&str]) -> Result<Planned> {
    #[derive(Parser)]
    struct Options {
        #[command(flatten)]
        planner: Planner,
        #[command(flatten)]
        site: Site,
    }
    let Options { planner, site } = Options::try_parse_from(["plan", "--protect"].iter().chain(options))?;
    let domain = planner.plan(&Topology::parse(topology)?, None)?.domain;
    let protection = Protection { bypasses: Bypasses::plan(&domain), bfd_interval_ms: 50 };
    let ports = site.core_ports(&domain, site.mtu(&domain, Some(&protection)).0);
    let router_files =
        (0..domain.routers.len()).map(site.router_file(&domain, &ports, Some(&protection))).collect();
    let wiring = json!({
        "links": Vec::from_iter(ports.iter().map(|ends| json!({ "ends": ends }))),
        "metrics": Vec::from_iter(domain.links.iter().map(|link| link.metric)),
        "unprotected": protection.bypasses.unprotected(&domain),
    });
    Ok(Planned { domain, router_files, wiring })
}

/// The same domain with another metric on one link.
pub fn with_metric(domain: &Domain, link: usize, metric: u32) -> Domain {
    let mut domain = domain.clone();
    domain.links[link].metric = metric;
    domain
}

/// What the PCEs keep in etcd.
pub struct Store {
    domain: Domain,
    intent: Intent,
}

impl Store {
    pub fn new(domain: Domain) -> Self {
        Self { domain, intent: Intent::default() }
    }
}

pub struct Pce(Controller);

impl Pce {
    pub fn standing_by(domain: Domain) -> Self {
        let policy = Policy { leave_orphans: false, max_session_bytes: 1 << 30 };
        let mut controller = Controller::new(domain, Intent::default(), policy);
        controller.stand_by();
        Self(controller)
    }

    pub fn is_standby(&self) -> bool {
        self.0.role() == Role::Standby
    }

    pub fn lead(&mut self, term: u64, store: &Store) {
        self.0.lead(term, store.domain.clone(), store.intent.clone());
    }

    pub fn stand_by(&mut self) {
        self.0.stand_by();
    }

    /// Takes an order as the control socket has it.
    pub fn order(&mut self, order: Value, store: &mut Store) -> Result<()> {
        let edit = self.0.prepare(serde_json::from_value(order)?).map_err(Error::msg)?;
        store.intent.apply(edit.clone());
        self.0.apply(edit);
        Ok(())
    }

    pub fn reload(&mut self, domain: Domain, store: &mut Store) {
        store.domain = domain.clone();
        self.0.reload(domain);
    }

    /// `local` is this PCE's address.
    pub fn session_up(
        &mut self,
        peer: SocketAddr,
        agreed: Capabilities,
        extensions: Extensions,
        local: IpAddr,
    ) {
        self.0.session_up(peer, agreed, extensions, local);
    }

    pub fn receive(&mut self, peer: SocketAddr, message: Message, annex: Annex) {
        match message {
            Message::Report(report) => self.0.receive_report(peer, &report, annex.association),
            message => self.0.receive(peer, message),
        }
    }

    pub fn receive_topology(&mut self, peer: SocketAddr, report: Report) {
        self.0.receive_topology(peer, report);
    }

    pub fn session_down(&mut self, peer: SocketAddr) {
        self.0.session_down(peer);
    }

    /// A second has passed.
    pub fn tick(&mut self) {
        self.0.tick();
    }

    pub fn has_work(&self) -> bool {
        self.0.has_work()
    }

    pub fn work(&mut self) {
        self.0.work();
    }

    /// Gives the sessions what the controller has to say.
    pub fn carry_out(&mut self, sessions: &mut BTreeMap<SocketAddr, Session>) {
        for action in self.0.take_actions() {
            match action {
                Action::Send(peer, message) => sessions.get_mut(&peer).map(|it| it.send(&message)),
                Action::SendAssociated(peer, message, association) => {
                    let mut annex = Annex::default();
                    annex.association = Some(association);
                    sessions.get_mut(&peer).map(|it| it.send_annexed(&message, annex))
                }
                Action::Report(peer, report) => sessions.get_mut(&peer).map(|it| it.send_topology(&report)),
                Action::Close(peer) => sessions.get_mut(&peer).map(|it| it.close(CloseReason::UNEXPLAINED)),
            };
        }
    }

    /// What `show` gives as JSON, by topic.
    pub fn show(&self) -> Value {
        let sessions = self.0.sessions(|_| pcep::Counters::default());
        json!({ "sessions": sessions, "trees": self.0.trees(), "links": self.0.links(), "listeners": self.0.listeners() })
    }
}
