//! The rows of `show` about failures, and about what protects against them.

use std::collections::BTreeSet;

use bier::Trigger;
use bierd_api::{Bypass, LldpNeighbor, Member, Neighbor, NeighborHealth, OnPort, Redundancy, Stream, With};
use dataplane::{StreamCounts, Traffic};

use super::view::View;
use crate::hosts;
use crate::trees::Installed;

pub(super) fn neighbors(View { router, hosts, links, .. }: View) -> Vec<With<Neighbor, NeighborHealth>> {
    let bypasses = router.config().bift_options.iter().flat_map(|options| &options.bypasses);
    let protected = BTreeSet::from_iter(bypasses.map(|bypass| bypass.neighbor));
    let known = links.states().neighbors.into_iter().zip(links.statuses()).enumerate();
    let healths = known.map(|(index, (state, status))| {
        let mut health = NeighborHealth::default();
        (health.bfd, health.failed) = (state.bfd, state.has_failed);
        health.bypassed = state.has_failed && protected.contains(&index);
        (health.failures, health.bfd_downs) = (status.failures, status.bfd_downs);
        health
    });
    hosts::show::neighbors(router, hosts)
        .into_iter()
        .zip(healths)
        .map(|(row, more)| With::new(row, more))
        .collect()
}

pub(super) fn lldp(View { links, .. }: View) -> Vec<OnPort<LldpNeighbor>> {
    let ports = links.states().ports.into_iter();
    ports
        .flat_map(|port| port.heard.into_iter().map(move |row| OnPort::new(port.name.clone(), row)))
        .collect()
}

pub(super) fn bypasses(View { router, .. }: View) -> Vec<Bypass> {
    let name = |neighbor: usize| router.config().neighbors[neighbor].name.clone();
    let row = |(bift, bypass, traffic): (&bierd_config::Bift, &bierd_config::Bypass, Traffic)| {
        let mut row = Bypass::new(bift.sub_domain, bift.bsl, bypass.bit);
        (row.neighbor, row.via) = (name(bypass.neighbor), name(bypass.first_hop.neighbor));
        match &bypass.trigger {
            Trigger::Skip(bit) => row.skip = Some(*bit),
            Trigger::When(bits) => row.when = bits.clone(),
            _ => {}
        }
        (row.path, row.active) = (bypass.path.clone(), router.health(bypass.neighbor).has_failed());
        (row.packets, row.bytes) = (traffic.packets, traffic.bytes);
        row
    };
    router.bypasses().map(row).collect()
}

pub(super) fn streams(View { router, .. }: View) -> Vec<Stream> {
    let row = |counts: StreamCounts| {
        let mut row = Stream::default();
        (row.sub_domain, row.bfir_id, row.stream) = (counts.sub_domain, counts.bfir_id, counts.stream);
        ([row.working, row.protecting], row.delivered) = (counts.received, counts.delivered);
        let members = [Member::Working, Member::Protecting].into_iter().zip(counts.is_silent);
        row.silent = members.filter_map(|(member, is_silent)| is_silent.then_some(member)).collect();
        row
    };
    let mut rows: Vec<_> = router.dataplane().streams().into_iter().map(row).collect();
    rows.sort_by_key(|row| (row.sub_domain, row.bfir_id, row.stream));
    rows
}

pub(super) fn redundancy(tree: &Installed) -> Redundancy {
    let (pair, mut redundancy) = (tree.spec.pair.as_ref(), Redundancy::default());
    redundancy.redundant_bits = tree.redundant_bits.clone();
    redundancy.pair = pair.map(|pair| pair.group.to_string());
    redundancy.member = tree.member();
    redundancy
}
