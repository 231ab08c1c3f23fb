//! One [`Interface`], and the carrying out of what it asks for.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use bier::Mac;
use bier_hosts::{Event, Interface, MAX_JOINS, Neighbor, Services, Settings};

use super::settings::{Wanted, to_resolve};
use crate::router::Router;

#[derive(Default)]
pub(super) struct Lan {
    pub(super) interface: Interface,
    pub(super) vlan: Option<u16>,
    /// Whether it joins the trees' flows.
    pub(super) joins: bool,
    has_left_out_flows: bool,
}

impl Lan {
    pub(super) fn reconfigure(&mut self, Wanted { settings, services, joins }: Wanted, now: Instant) {
        (self.vlan, self.joins) = (services.vlan, joins);
        if !joins {
            self.interface.join([], now);
        }
        self.interface.reconfigure_with(settings, services, now);
    }

    /// Has it take its leave, and give up its groups.
    pub(super) fn close(&mut self, mac: Mac, now: Instant) {
        let (settings, mut services) = (Settings { mac, ..Settings::default() }, Services::default());
        services.vlan = self.vlan;
        self.reconfigure(Wanted { settings, services, joins: false }, now);
    }

    pub(super) fn join_trees(&mut self, router: &Router, port: usize, now: Instant) {
        let flows = router.trees().iter().flat_map(|tree| tree.spec.flows.iter().copied());
        let leaves_out = !self.interface.join(flows, now);
        if leaves_out && !self.has_left_out_flows {
            tracing::warn!(
                "port {}: some flows are not joined: there are over {MAX_JOINS}, or a range has over 256 groups",
                self.name(router, port)
            );
        }
        self.has_left_out_flows = leaves_out;
    }

    /// Carries out its events, and gives its frames to `send`. Returns whether the tables have changed.
    pub(super) fn act(&mut self, router: &mut Router, port: usize, mut send: impl FnMut(Vec<u8>)) -> bool {
        let mut has_changed = self.tell_peers(router, port);
        let mut resolved = BTreeMap::new();
        for event in self.interface.events() {
            let name = || self.name(router, port);
            match event {
                Event::Transmit(frame) => send(frame),
                Event::Group(group, filter) => {
                    tracing::debug!("port {}: group {group} is now {filter:?}", name());
                    router.set_filter((port, self.vlan), group, filter);
                    has_changed = true;
                }
                Event::Neighbor(neighbor, mac) => {
                    resolved.insert((neighbor.address, neighbor.vlan), mac);
                    router.resolve((port, neighbor.vlan, neighbor.address), mac);
                    has_changed = true;
                }
                Event::Querier(protocol, Some(other)) => {
                    tracing::info!("port {}: {other} is the {protocol} querier", name())
                }
                Event::Querier(protocol, None) => {
                    tracing::info!("port {}: this router is the {protocol} querier again", name())
                }
                Event::OlderQuerier(protocol, other) => tracing::warn!(
                    "port {}: {other} queries in an older version of {protocol}; \
                     upgrade it, or set `querier.legacy` on the port",
                    name()
                ),
            }
        }
        if !resolved.is_empty() {
            log_resolutions(router, port, &resolved);
        }
        has_changed
    }

    /// Returns whether they have changed.
    fn tell_peers(&self, router: &mut Router, port: usize) -> bool {
        let peers: Vec<_> = self.interface.peers().collect();
        let has_changed = router.set_peers((port, self.vlan), &peers);
        if has_changed {
            let macs: Vec<_> = peers.iter().map(Mac::to_string).collect();
            tracing::info!(
                "port {}: the domain's other routers here are [{}]",
                self.name(router, port),
                macs.join(", ")
            );
        }
        has_changed
    }

    fn name(&self, router: &Router, port: usize) -> String {
        bierd_api::lan_name(&router.config().ports[port].name, self.vlan)
    }
}

/// A neighbor that a reload took away has no name any more, and goes unsaid.
fn log_resolutions(router: &Router, port: usize, resolved: &BTreeMap<(IpAddr, Option<u16>), Option<Mac>>) {
    for neighbor in router.config().neighbors.iter().filter(|neighbor| neighbor.port == port) {
        let Some(Neighbor { address, vlan }) = to_resolve(neighbor) else { continue };
        match resolved.get(&(address, vlan)) {
            Some(Some(mac)) => tracing::info!("neighbor {}: {address} is at {mac}", neighbor.name),
            Some(None) => tracing::warn!("neighbor {}: {address} no longer answers", neighbor.name),
            None => {}
        }
    }
}
