//! What a survey has found, as the operator is told.

use std::time::Duration;

use bierd_api::{Branch, BranchState, EchoReply, Fault, Half};

use super::map::{Map, Node};
use super::witness::Witness;
use super::{Method, Survey};
use crate::Code;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Findings {
    pub half: Half,
    /// The nearest first.
    pub replies: Vec<EchoReply>,
}

impl Findings {
    pub(super) fn of(survey: &Survey) -> Self {
        let (subject, is_traceroute) = (&survey.subject, survey.method == Method::Traceroute);
        let witnesses = Vec::from_iter(survey.witnesses.iter());
        // A ping needs the map only to tell bystanders.
        let map = match is_traceroute || witnesses.iter().any(|it| it.reception.is_misaddressed) {
            true => Map::new(subject, &survey.witnesses),
            false => Map::blank(subject, &survey.witnesses),
        };
        let branches = |branches: &[crate::Branch], node: &Node| {
            let shown = branches.iter().zip(&node.ways).map(|(branch, (_, children))| {
                let mut shown = Branch::new(branch.bit, branch.neighbor.clone(), branch.state, branch.mtu);
                shown.skipped = branch.skipped;
                // A ping does not hear the routers in between.
                shown
                    .leads_to
                    .extend(children.iter().filter(|_| is_traceroute).map(|it| witnesses[it - 1].prefix));
                shown
            });
            shown.collect()
        };

        let (mut replies, is_explained) = (Vec::new(), survey.is_explained());
        for (witness, node) in witnesses.iter().zip(&map.nodes[1..]) {
            if !(node.is_bystander || witness.reception.is_misaddressed && is_explained) {
                let mut reply = reply(witness, subject.ttl, survey.size.is_some());
                reply.branches = branches(&witness.branches, node);
                replies.push(reply);
            }
        }
        replies.sort_by_key(|reply| reply.hops);

        let mut half = Half::default();
        half.branches = branches(&subject.root.branches, &map.nodes[0]);
        (half.silent, half.unexplained) = (survey.silent(), survey.unexplained());
        if is_traceroute {
            half.unused.clone_from(&subject.root.unused);
            let headers = subject.header_len() as u16 + subject.numbering;
            let links = half.branches.iter().chain(replies.iter().flat_map(|reply| &reply.branches));
            let edges = replies.iter().filter_map(|reply| reply.edge_mtu).chain(subject.root.edge_mtu);
            half.largest_packet = links.map(|link| link.mtu.saturating_sub(headers)).chain(edges).min();
        }
        Self { half, replies }
    }
}

fn reply(witness: &Witness, ttl: u8, is_padded: bool) -> EchoReply {
    let (reception, mut reply) = (&witness.reception, EchoReply::new(witness.prefix));
    (reply.name, reply.port) = (reception.router.clone(), reception.port.clone());
    (reply.hops, reply.leaf, reply.edge_mtu) = (witness.hops, witness.code.delivers(), reception.edge_mtu);
    reply.unused.clone_from(&reception.unused);
    (reply.answered, reply.duplicates) = (witness.answered(), witness.duplicates);
    let mean = witness.round_trips.iter().sum::<Duration>().checked_div(witness.round_trips.len() as u32);
    reply.rtt_ms = mean.unwrap_or_default().as_micros() as f64 / 1e3;
    let goes_on = witness.branches.iter().any(|branch| branch.state != BranchState::TooBig);
    let faults = [
        (Fault::Miscabled, reception.is_misaddressed),
        (Fault::NoBits, witness.code == Code::NoMatch && !reception.is_misaddressed),
        (Fault::NoWayBack, reception.has_no_way_back),
        (Fault::OtherTable, witness.code == Code::SetMismatch),
        (Fault::NotUnderstood, matches!(witness.code, Code::Malformed | Code::Unsupported)),
        (Fault::TtlExpired, witness.hops >= ttl && goes_on),
        (Fault::OnlyShort, is_padded && !witness.took_padding),
    ];
    reply.faults = faults.into_iter().filter_map(|(fault, has)| has.then_some(fault)).collect();
    reply
}
