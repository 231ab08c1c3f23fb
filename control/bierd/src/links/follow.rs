//! Following the ports' devices, on the control thread, and telling detection, the hosts, the switches and the
//! log of what changes.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};
use std::time::{Duration, Instant};

use dataplane::DeviceFault;

use super::Links;
use crate::hosts::Hosts;
use crate::router::Router;

const PERIOD: Duration = Duration::from_millis(100);
/// A tenth of the time after which a switch forgets an address.
const LANE_PERIOD: Duration = Duration::from_secs(30);

/// Returns only for a device that needs a restart.
pub(crate) async fn watch(
    router: &RefCell<Router>,
    hosts: &RefCell<Hosts>,
    detection: &Links,
) -> DeviceFault {
    let mut states = detection.subscribe();
    let (mut announced, mut last) = (HashSet::new(), Instant::now());
    loop {
        {
            let (mut router, mut hosts) = (router.borrow_mut(), hosts.borrow_mut());
            let (links, has_changed) = match router.follow_ports() {
                Ok(found) => found,
                Err(fault) => return fault,
            };
            if has_changed {
                hosts.reconfigure(&mut router);
                router.publish();
            }
            detection.follow(&router, &hosts);
            links.iter().enumerate().for_each(|(port, link)| hosts.set_link(port, link.up));

            if last.elapsed() >= LANE_PERIOD {
                (announced, last) = (HashSet::new(), Instant::now());
            }
            let due =
                (0..links.len()).filter(|port| links[*port].up).flat_map(|port| lane_frames(&router, port));
            announced =
                due.filter(|it| announced.contains(it) || router.dataplane().send(it.0, &it.1)).collect();
        }
        detection.log();
        let _either_will_do = tokio::time::timeout(PERIOD, states.changed()).await;
    }
}

/// A switch floods the frames for an address until it has seen one from it, and nothing else is sent from a
/// lane's. These go to their own source, so the first switch learns from them and drops them.
fn lane_frames(router: &Router, port: usize) -> Vec<(usize, Vec<u8>)> {
    const TAG: [u8; 2] = [0x81, 0x00];
    const LOOPBACK: [u8; 2] = [0x90, 0x00];
    let lanes = router.config().port_options[port].lanes;
    if lanes == 1 {
        return Vec::new();
    }
    let neighbors = router.config().neighbors.iter().filter(|neighbor| neighbor.port == port);
    let vlans = BTreeSet::from_iter(neighbors.map(|neighbor| neighbor.vlan).chain([None]));
    let frame = |lane, vlan: Option<u16>| {
        let (mac, tag) = (router.mac(port).lane(lane).0, vlan.map(|id| [TAG, id.to_be_bytes()].concat()));
        (port, [&mac[..], &mac, &tag.unwrap_or_default(), &LOOPBACK].concat())
    };
    vlans.into_iter().flat_map(|vlan| (0..lanes).map(move |lane| frame(lane, vlan))).collect()
}
